"""A cohort run's counts on days that may lie inside its cells."""

import numpy as np

from hawkesflow.engines.numerics.compiled import in_place, signed
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.streams import Keys, derive
from hawkesflow.engines.simulators.samplers import binomial, normal_quantiles
from hawkesflow.model.fields import Array

_FOR_DAYS, FOR_NODES = range(2)


def read_days(keys: Keys, totals: Array, cells: Array, shares: Array) -> Array:
    """Infected, detected and active by replicate and day."""
    counts = read_cells(keys, _FOR_DAYS, totals, cells, shares)
    infected, detected, ended = counts
    is_lost = np.isnan(infected + detected + ended)
    counts[2] = np.maximum(infected - detected - ended, 0.0)
    counts[1] = np.minimum(detected, infected)
    counts[:, is_lost] = np.nan
    return counts


def read_cells(keys: Keys, ask: int, totals: Array, cells: Array, shares: Array) -> Array:
    """The totals by event, replicate and day.

    By day d, each event of cell `cells[d]` has happened with the chance `shares[event, d]`.
    """
    counts = np.ascontiguousarray(totals.swapaxes(0, 1)[:, :, cells.astype(np.intp)])
    if shares.any():
        _read_inside_cells(normal_quantiles(), keys, ask, totals, cells, shares, counts)
    return counts


@in_place
def _read_inside_cells(
    normal: Lookup, keys: Keys, ask: int, totals: Array, cells: Array, shares: Array, counts: Array
) -> None:
    for replicate, root in enumerate(keys):
        key = derive(derive(root, signed(0)), ask)
        for event in range(3):
            cell, count, share = -1, 0.0, 0.0
            for day in range(len(cells)):
                if int(cells[day]) != cell:
                    cell, share = int(cells[day]), 0.0
                    count = totals[replicate, event, cell]
                if shares[event, day] > share:
                    rest = totals[replicate, event, cell + 1] - count
                    chance = (shares[event, day] - share) / (1 - share)
                    count += (
                        binomial(normal, derive(key, 3 * day + event), rest, chance)
                        if rest >= 0
                        else np.nan
                    )
                    share = shares[event, day]
                counts[event, replicate, day] = count
