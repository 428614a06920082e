"""Which of a cell's infections and detections are of cases that had a dose, for their outcomes.

Cohorts mix cases with and without one, since a dose does not change their course. So the run's
own infections of each kind are followed in the mean, and its detections are shared out as theirs.
"""

from hawkesflow.engines.numerics.compiled import inner
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.outcome_chain import DETECTED, DOSED, INFECTED
from hawkesflow.engines.numerics.streams import Key, derive
from hawkesflow.engines.simulators.cohort.groups.lanes import StageLanes
from hawkesflow.engines.simulators.cohort.groups.moves import (
    NEWLY_DOSED,
    WAITING,
    ActiveCases,
    clear_cases,
    find_by_tests,
    move_on,
    send_on,
)
from hawkesflow.engines.simulators.cohort.groups.stages import BIRTH, BURST
from hawkesflow.engines.simulators.immunity import VACCINATED, part_of
from hawkesflow.model.fields import Array

# The cases without a dose and with one, in the mean. They have no groups if no outcome needs them.
MeanCases = tuple[ActiveCases, ActiveCases]


@inner
def count_dosed(rows: Array, newly: Array) -> None:
    """Called before and after a cell's infections, it leaves those of the dosed in their row."""
    for group in range(newly.shape[1]):
        rows[NEWLY_DOSED, group] = newly[VACCINATED, group] - rows[NEWLY_DOSED, group]


@inner
def split_by_dose(
    lanes: StageLanes,
    normal: Lookup,
    testing: Array,
    scales: Array,
    rows: Array,
    means: MeanCases,
    events: Array,
    key: Key,
    node: int,
) -> None:
    """Move the node's events of dosed cases to their own rows. A run begins with node 0."""
    random, cell, groups = node < 0, node - 1, means[0].rows.shape[1]
    for group in range(events.shape[1]):
        events[DOSED + INFECTED, group, node] = rows[NEWLY_DOSED, group]
        events[INFECTED, group, node] -= rows[NEWLY_DOSED, group]
        rows[NEWLY_DOSED, group] = 0.0
    place, factors = BIRTH if node else BURST, rows[:0]
    for has_dose in range(2 if groups else 0):
        cases = means[has_dose]
        if node == 0:
            clear_cases(cases)
        for group in range(groups):
            cases.rows[DETECTED, group] = 0.0
            new = events[DOSED * has_dose + INFECTED, group, node]
            cases.waiting[place, group] = new
            cases.loads[WAITING, place] += new
        for half in range(2):
            if node and len(testing):
                hazards = testing[cell, half]
                find_by_tests(lanes, normal, cases, factors, hazards, scales, key, cell, random)
            if half == 0:
                move_on(lanes, normal, cases, factors, key, cell, random)
                send_on(lanes, normal, cases, factors, key, random)
    for group in range(groups):
        others, theirs = means[0].rows[DETECTED, group], means[1].rows[DETECTED, group]
        chance, found = theirs / max(others + theirs, 1e-300), events[DETECTED, group, node]
        dosed = part_of(normal, derive(key, group), found, chance, not random)
        events[DOSED + DETECTED, group, node], events[DETECTED, group, node] = dosed, found - dosed
