"""Sets each step's rates so that the cohort scheme's own mean is the solver's.

The moves are those of a run, with every draw replaced by its mean.
"""

from typing import Any

import numpy as np

from hawkesflow.engines.numerics.age_buckets import BIRTH
from hawkesflow.engines.numerics.compiled import in_place, inner, unsigned
from hawkesflow.engines.simulators.cohort.plain.scheme import Scheme
from hawkesflow.engines.solvers.plain.volterra import ACTIVE, INFECTED, ONSETS, TESTED
from hawkesflow.model.fields import Array

# How far detections may be from the solver's before they, rather than active cases, decide how
# many of a node's onsets count as before it.
_DETECTED_SLACK = 1e-3


def calibrate(scheme: Scheme, target: Array) -> Array:
    """Set the scheme's rates from `target`, the solver's counts by node.

    Returns the mean that the scheme then has: infected, detected and ended undetected, by node.
    """
    totals, cases = np.zeros((3, len(scheme.cells) + 1)), np.zeros(scheme.rows)
    totals[0, 0] = cases[scheme.burst_row] = scheme.burst
    _calibrate(scheme, cases, np.ascontiguousarray(target), totals)
    return totals


@inner
def _share(wanted: float, available: float) -> float:
    return min(max(wanted / available, 0.0), 1.0) if available > 0 else 0.5


@inner
def _send_on(cases: Array, stages: Any, skip: Array, row: int) -> None:
    for number in range(len(stages)):
        stage = stages[number]
        entering = cases[stage.source] * stage.share
        skipping = entering * skip[row, number]
        cases[stage.first] += entering - skipping
        finished = cases[stage.finished] = cases[stage.finished] + skipping
        cases[stage.exits] += finished * stage.onset_share
        cases[stage.exits + 1] += finished * stage.end_share
    for number in range(len(stages)):
        cases[stages[number].source] = cases[stages[number].finished] = 0.0


@in_place
def _calibrate(scheme: Scheme, cases: Array, target: Array, totals: Array) -> None:
    stages, last_row, exits = scheme.stages, len(scheme.skip) - 1, scheme.stages[0].exits
    _send_on(cases, stages, scheme.skip, 0)
    for node in range(len(scheme.cells)):
        cell, row = scheme.cells[node], min(node, last_row)
        births = max(target[INFECTED, node + 1] - target[INFECTED, node], cell.imports)
        cases[BIRTH] = cell.early_births * births
        _send_on(cases, stages, scheme.skip, row)
        active = pressure = 0.0
        for bucket in range(unsigned(scheme.rate.shape[1])):
            active += cases[bucket]
            pressure += cases[bucket] * scheme.rate[row, bucket]
        tests = target[TESTED, node + 1] - target[TESTED, node]
        testing = cell.testing = _share(tests, active) if tests > 0 else 0.0
        pressure *= 1 - testing / 2
        contact = (births - cell.imports) / pressure if pressure > 0 else 0.0
        # The generations within one cell must die out, even at a step that is then rejected.
        cell.contact = min(contact, 1 / max(cell.entry_rate, 1e-300))
        births = cell.imports + cell.contact * pressure
        infected = totals[0, node] + births
        detected = totals[1, node] + cases[exits] + testing * active
        ended = totals[2, node] + cases[exits + 1]
        cases[exits] = cases[exits + 1] = 0.0

        for number in range(len(stages)):
            stage, finished, staying = stages[number], 0.0, 0.0
            for bucket in range(stage.first, stage.last + 1):
                count, cases[bucket] = cases[bucket] * (1 - testing), staying
                leaving = count * scheme.leaving[row, bucket]
                finished, staying = finished + leaving, count - leaving
            cases[stage.last] += staying
            cases[stage.finished] = finished
        cases[BIRTH] = (1 - cell.early_births) * births
        _send_on(cases, stages, scheme.skip, min(node + 1, last_row))
        for number in range(len(stages)):
            if stages[number].fixed_end <= node + 1:
                held = stages[number].exits
                detected, ended = detected + cases[held], ended + cases[held + 1]
                cases[held] = cases[held + 1] = 0.0

        onsets, ends = cases[exits], cases[exits + 1]
        leaving = infected - detected - ended - target[ACTIVE, node + 1]
        wanted = target[TESTED, node + 1] + target[ONSETS, node + 1]
        early, slack = _share(leaving, onsets + ends) * onsets, _DETECTED_SLACK * wanted
        early = min(max(early, wanted - detected - slack), wanted - detected + slack)
        cell.early_onsets = _share(early, onsets)
        early = cell.early_onsets * onsets
        cell.early_ends = _share(leaving - early, ends)
        cases[exits], cases[exits + 1] = onsets - early, (1 - cell.early_ends) * ends
        totals[0, node + 1], totals[1, node + 1] = infected, detected + early
        totals[2, node + 1] = ended + cell.early_ends * ends
