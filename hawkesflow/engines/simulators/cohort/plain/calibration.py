"""Sets each step's rates so that the cohort scheme's own mean is the solver's."""

import numpy as np

from hawkesflow.engines.numerics.age_buckets import BIRTH
from hawkesflow.engines.numerics.compiled import in_place, inlined
from hawkesflow.engines.simulators.cohort.plain.moves import (
    Scheme,
    State,
    age_all,
    collect,
    find_by_tests,
    new_state,
    release,
    send_on,
)
from hawkesflow.engines.solvers.plain.volterra import ACTIVE, INFECTED, ONSETS, TESTED
from hawkesflow.model.fields import Array

# How far detections may be from the solver's before they, rather than active cases, decide how
# many of a node's onsets count as before it.
_DETECTED_SLACK = 1e-3


@inlined
def _share(wanted: float, available: float) -> float:
    return min(max(wanted / available, 0.0), 1.0) if available > 0 else 0.5


def calibrate(scheme: Scheme, target: Array, entry_rate: float) -> Array:
    """Set the scheme's rates from `target`, the solver's counts by node.

    Returns the mean that the scheme then has: infected, detected and ended undetected, by node.
    `entry_rate` is the mean rate of a case in its first cell.
    """
    totals = np.zeros((3, len(scheme.imports) + 1))
    _calibrate(scheme, new_state(scheme.buckets), target, entry_rate, totals)
    return totals


@in_place
def _calibrate(
    scheme: Scheme, state: State, target: Array, entry_rate: float, totals: Array
) -> None:
    key, cells = np.uint64(0), len(scheme.imports)
    totals[0, 0] = state.finished[scheme.buckets.burst_entry] = scheme.burst
    random = cells < 0  # False, but not a constant, for which numba would compile everything again
    send_on(scheme, state, key, 0.0, random)
    for cell in range(cells):
        births = max(target[INFECTED, cell + 1] - target[INFECTED, cell], scheme.imports[cell])
        state.finished[BIRTH] = scheme.early_births[cell] * births
        send_on(scheme, state, key, 0.0, random)
        tests = target[TESTED, cell + 1] - target[TESTED, cell]
        scheme.testing[cell] = _share(tests, state.cases.sum()) if tests > 0 else 0.0
        pressure = find_by_tests(scheme, state, key, cell, random)
        contact = (births - scheme.imports[cell]) / pressure if pressure > 0 else 0.0
        # The generations within one cell must die out, even at a step that is then rejected.
        scheme.contact[cell] = min(contact, 1 / max(entry_rate, 1e-300))
        births = scheme.imports[cell] + scheme.contact[cell] * pressure
        onsets, ends, tests = collect(state)
        detected, ended = totals[1, cell] + onsets + tests, totals[2, cell] + ends

        age_all(scheme, state, key, cell, random)
        state.finished[BIRTH] = (1 - scheme.early_births[cell]) * births
        send_on(scheme, state, key, 0.0, random)
        onsets, ends, _ = collect(state)
        sharp_onsets, sharp_ends = release(scheme.buckets, state, cell + 1)
        detected, ended = detected + sharp_onsets, ended + sharp_ends
        leaving = state.cases.sum() + state.held.sum() + onsets + ends - target[ACTIVE, cell + 1]
        wanted = target[TESTED, cell + 1] + target[ONSETS, cell + 1]
        early, slack = _share(leaving, onsets + ends) * onsets, _DETECTED_SLACK * wanted
        early = min(max(early, wanted - detected - slack), wanted - detected + slack)
        scheme.early_onsets[cell] = _share(early, onsets)
        early = scheme.early_onsets[cell] * onsets
        scheme.early_ends[cell] = _share(leaving - early, ends)
        state.exits[0], state.exits[1] = onsets - early, (1 - scheme.early_ends[cell]) * ends
        totals[0, cell + 1] = totals[0, cell] + births
        totals[1, cell + 1] = detected + early
        totals[2, cell + 1] = ended + ends - state.exits[1]
