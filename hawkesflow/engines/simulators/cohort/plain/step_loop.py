"""The cohort engine's loop over replicates and steps."""

import numpy as np

from hawkesflow.engines.numerics.age_buckets import BIRTH
from hawkesflow.engines.numerics.compiled import in_place, inner, signed
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.streams import Key, Keys, derive, uniform
from hawkesflow.engines.simulators.cohort.plain.moves import (
    Scheme,
    State,
    age_all,
    clear,
    collect,
    find_by_tests,
    new_state,
    release,
    send_on,
    split,
)
from hawkesflow.engines.simulators.samplers import binomial, burst_size, poisson
from hawkesflow.model.fields import Array

# What a step's key is asked for.
_TESTS, _LEAVERS, _ENTRY, _EARLY_ONSETS, _EARLY_ENDS, _LAST, _ROUNDS = range(7)


@inner
def _infect(scheme: Scheme, state: State, key: Key, cell: int, random: bool) -> tuple[float, float]:
    """Draw a cell's infections. Returns how many, and how many are rounded to its end.

    The others are rounded to its start, and so cause more infections in the same cell.
    """
    pressure = find_by_tests(scheme, state, derive(key, signed(_TESTS)), cell, random)
    share = scheme.early_births[cell]
    expected = scheme.imports[cell] + scheme.contact[cell] * pressure
    births = late = poisson(scheme.normal, derive(key, signed(_ROUNDS)), (1 - share) * expected)
    ask = signed(_ROUNDS + 1)
    while expected > 0:
        early = poisson(scheme.normal, derive(key, ask), share * expected)
        if early == 0:
            break
        state.finished[BIRTH] = early
        pressure = send_on(scheme, state, derive(key, ask + 1), scheme.testing[cell], random)
        expected = scheme.contact[cell] * pressure
        more = poisson(scheme.normal, derive(key, ask + 2), (1 - share) * expected)
        births, late, ask = births + early + more, late + more, ask + 3
    return births, late


def run_cohorts(scheme: Scheme, keys: Keys, most: float, totals: Array, latest: Array) -> None:
    """Simulate a replicate for each key: infected, detected and ended undetected, by node.

    `totals` keeps its NaN from the node at which a replicate passes `most` infections. `latest`
    is the last infection, in steps from the start.
    """
    _run(scheme, new_state(scheme.buckets), keys, most, totals, latest)


@in_place
def _run(
    scheme: Scheme, state: State, keys: Keys, most: float, totals: Array, latest: Array
) -> None:
    random = len(keys) >= 0  # True; see `_calibrate`
    for replicate, root in enumerate(keys):
        clear(state)
        counts = totals[replicate]
        burst = burst_size(
            scheme.normal, derive(root, signed(0)), scheme.burst, scheme.poisson_burst
        )
        counts[0, 0], counts[1, 0], counts[2, 0] = burst, 0, 0
        state.finished[scheme.buckets.burst_entry] = burst
        send_on(scheme, state, derive(root, signed(1)), 0.0, random)
        last_cell, last_births = -1, 0.0
        for cell in range(len(scheme.imports)):
            key = derive(root, 2 + cell)
            births, late = _infect(scheme, state, key, cell, random)
            if not counts[0, cell] + births <= most:
                break
            if births > 0:
                last_cell, last_births = cell, births
            earlier_onsets, earlier_ends, tests = collect(state)
            age_all(scheme, state, derive(key, signed(_LEAVERS)), cell, random)
            state.finished[BIRTH] = late
            send_on(scheme, state, derive(key, signed(_ENTRY)), 0.0, random)
            onsets, ends, _ = collect(state)
            early_onsets = split(
                scheme, key, signed(_EARLY_ONSETS), onsets, scheme.early_onsets[cell], random
            )
            early_ends = split(
                scheme, key, signed(_EARLY_ENDS), ends, scheme.early_ends[cell], random
            )
            state.exits[0], state.exits[1] = onsets - early_onsets, ends - early_ends
            sharp_onsets, sharp_ends = release(scheme.buckets, state, cell + 1)
            counts[0, cell + 1] = counts[0, cell] + births
            counts[1, cell + 1] = (
                counts[1, cell] + earlier_onsets + tests + early_onsets + sharp_onsets
            )
            counts[2, cell + 1] = counts[2, cell] + earlier_ends + early_ends + sharp_ends
        if last_cell < 0:
            latest[replicate] = 0.0 if burst > 0 else np.nan
        else:
            # The latest of n times that are uniform in the cell.
            share = uniform(derive(derive(root, 2 + last_cell), signed(_LAST)))
            latest[replicate] = last_cell + share ** (1 / last_births)


def read_days(normal: Lookup, keys: Keys, totals: Array, cells: Array, shares: Array) -> Array:
    """Infected, detected and active by replicate, on days that may lie inside cells.

    By day d, each event of cell `cells[d]` has happened with the chance `shares[event, d]`.
    """
    counts = np.ascontiguousarray(totals.swapaxes(0, 1)[:, :, cells.astype(np.intp)])
    if shares.any():
        _read_inside_cells(normal, keys, totals, cells, shares, counts)
    infected, detected, ended = counts
    is_lost = np.isnan(infected + detected + ended)
    counts[2] = np.maximum(infected - detected - ended, 0.0)
    counts[1] = np.minimum(detected, infected)
    counts[:, is_lost] = np.nan
    return counts


@in_place
def _read_inside_cells(
    normal: Lookup, keys: Keys, totals: Array, cells: Array, shares: Array, counts: Array
) -> None:
    for replicate, root in enumerate(keys):
        key = derive(derive(root, signed(0)), signed(0))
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
