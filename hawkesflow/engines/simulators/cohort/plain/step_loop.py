"""The cohort engine's loop over steps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.age_buckets import BIRTH
from hawkesflow.engines.numerics.compiled import in_place, inner, signed, unsigned
from hawkesflow.engines.numerics.streams import Keys, derive, uniform
from hawkesflow.engines.simulators.cohort.plain.moves import (
    NO_DRAW,
    Cohorts,
    rekey,
    send_on,
    split,
)
from hawkesflow.engines.simulators.cohort.plain.scheme import (
    DETECTED,
    INFECTED,
    LATE,
    PRESSURE,
    Scheme,
)
from hawkesflow.engines.simulators.samplers import burst_size, normal_quantiles, poisson
from hawkesflow.model.fields import Array

# What a run's key is asked for; cell c takes _CELLS + c. Then, what a cell's key is asked for.
_BURST, _BURST_ENTRY, _CELLS = range(3)
_TESTS, _LEAVERS, _ENTRY, _EARLY_ONSETS, _EARLY_ENDS, _LAST, _ROUNDS = range(7)
_LANES = 128


def run_cohorts(scheme: Scheme, keys: Keys, most: float) -> tuple[Array, Array]:
    """Simulate a replicate for each key: infected, detected and ended undetected, by node.

    They are NaN from the node at which a replicate passes `most` infections. With them comes the
    last infection, in cells from the start.
    """
    totals, latest = np.zeros((len(keys), 3, len(scheme.cells) + 1)), np.empty(len(keys))
    for first in range(0, len(keys), _LANES):
        some = slice(first, first + _LANES)
        cases = np.zeros((scheme.rows, len(keys[some])))
        factors = np.zeros_like(cases[: 0 if scheme.dispersion == np.inf else None])
        scratch = keys[some].copy(), np.zeros_like(cases[:3])
        runs = Cohorts(cases, factors, *scratch, normal_quantiles(), scheme.dispersion)
        is_used = np.zeros(scheme.rate.shape[1], bool)
        is_used[scheme.stages["first"]] = True
        _run(scheme, runs, keys[some], keys[some].copy(), is_used, most, totals[some], latest[some])
    np.copyto(totals, np.nan, where=~(totals[:, :1] <= most))
    return totals, latest


@inner
def _infect(runs: Cohorts, keys: Keys, ask: int, cell: Any, imports: float, most: float) -> bool:
    """Draw the infections that the pressure causes. Are any rounded to the cell's start?

    Those cause more infections in the same cell. A run that has passed `most` has no more.
    """
    cases, are_any = runs.cases, False
    for lane in range(unsigned(len(keys))):
        expected = imports + cell.contact * cases[PRESSURE, lane]
        expected = expected if expected < 2 * most else 2 * most
        expected = expected if cases[INFECTED, lane] <= most else 0.0
        late = poisson(runs.normal, derive(keys[lane], ask), (1 - cell.early_births) * expected)
        early = poisson(runs.normal, derive(keys[lane], ask + 1), cell.early_births * expected)
        cases[BIRTH, lane], cases[PRESSURE, lane] = early, 0.0
        cases[LATE, lane] += late
        cases[INFECTED, lane] += early + late
        are_any |= early > 0
    return are_any


@in_place
def _run(
    scheme: Scheme,
    runs: Cohorts,
    roots: Keys,
    keys: Keys,
    is_used: NDArray[np.bool_],
    most: float,
    totals: Array,
    latest: Array,
) -> None:
    """`is_used` marks the buckets that may hold a case, and `keys` are the cell's."""
    stages, cases, lanes = scheme.stages, runs.cases, unsigned(len(roots))
    exits, last_row = stages[0].exits, len(scheme.skip) - 1
    for lane in range(lanes):
        key = derive(roots[lane], _BURST)
        burst = burst_size(runs.normal, key, scheme.burst, scheme.poisson_burst)
        cases[scheme.burst_row, lane] = cases[INFECTED, lane] = totals[lane, 0, 0] = burst
    rekey(roots, _BURST_ENTRY, runs.keys)
    send_on(runs, stages, scheme.skip[0], scheme.rate[0], 0.0)
    for node in range(len(scheme.cells)):
        cell, row = scheme.cells[node], min(node, last_row)
        skip, rate = scheme.skip[row], scheme.rate[row]
        rekey(roots, _CELLS + node, keys)
        rekey(keys, _TESTS, runs.keys)
        for lane in range(lanes):
            cases[PRESSURE, lane] = 0.0
        for bucket in range(unsigned(len(is_used))):
            if is_used[bucket]:
                own = signed(bucket)
                split(runs, own, own, cell.testing, DETECTED, own, rate[bucket])
        ask, imports = _ROUNDS, cell.imports
        while _infect(runs, keys, ask, cell, imports, most):
            rekey(keys, ask + 2, runs.keys)
            send_on(runs, stages, skip, rate, cell.testing)
            ask, imports = ask + 3, 0.0
        for event in range(2):
            split(runs, NO_DRAW, exits + event, 1.0, DETECTED + event, exits + event, 0.0)

        rekey(keys, _LEAVERS, runs.keys)
        for number in range(len(stages)):
            stage = stages[number]
            for bucket in range(min(stage.last, stage.first + node), stage.first - 1, -1):
                if is_used[bucket]:
                    leaving, older = scheme.leaving[row, bucket], min(bucket + 1, stage.last)
                    is_used[bucket] = bucket == stage.first
                    if split(runs, bucket, bucket, leaving, stage.finished, older, 0.0):
                        is_used[older] = True
        split(runs, NO_DRAW, LATE, 1.0, BIRTH, LATE, 0.0)
        rekey(keys, _ENTRY, runs.keys)
        send_on(runs, stages, scheme.skip[min(node + 1, last_row)], rate, 0.0)

        rekey(roots, _CELLS + node, runs.keys)
        for event in range(2):
            early, source = cell.early_ends if event else cell.early_onsets, exits + event
            split(runs, _EARLY_ONSETS + event, source, early, DETECTED + event, source, 0.0)
            for number in range(len(stages)):
                if stages[number].fixed_end <= node + 1:
                    source = stages[number].exits + event
                    split(runs, NO_DRAW, source, 1.0, DETECTED + event, source, 0.0)
        for lane in range(lanes):
            for event in range(3):
                totals[lane, event, node + 1] = cases[INFECTED + event, lane]

    for lane in range(lanes):
        node = len(scheme.cells)
        while node > 0 and totals[lane, 0, node] == totals[lane, 0, node - 1]:
            node -= 1
        latest[lane] = 0.0 if totals[lane, 0, 0] > 0 else np.nan
        if node > 0:
            # The latest of n times that are uniform in the cell.
            share = uniform(derive(derive(roots[lane], _CELLS + node - 1), _LAST))
            births = totals[lane, 0, node] - totals[lane, 0, node - 1]
            latest[lane] = node - 1 + share ** (1 / births)
