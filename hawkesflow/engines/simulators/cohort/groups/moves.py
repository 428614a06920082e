"""The cohorts of all groups as they age, are found and change stage.

`factors` has the sum of the gamma factors of each cohort's cases. It has no rows, or is None, if
there is no dispersion or nothing is drawn.
"""

from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.compiled import inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.outcome_chain import DETECTED
from hawkesflow.engines.numerics.rule_tables import DETECTION
from hawkesflow.engines.numerics.streams import Key, derive
from hawkesflow.engines.simulators.binomials import ROOM_ROWS, draw_parts
from hawkesflow.engines.simulators.cohort.groups.lanes import StageLanes
from hawkesflow.engines.simulators.cohort.groups.stages import (
    ENTRY_WEIGHT,
    FIRST_STAGE,
    LEAVE_WEIGHT,
    LEAVING,
    ONSET_SHARE,
    SHARE,
    SKIP,
    SKIP_WEIGHT,
    STAY_WEIGHT,
)
from hawkesflow.engines.simulators.samplers import factor_share, total_factor
from hawkesflow.engines.solvers.plain.volterra import mean_survival
from hawkesflow.model.fields import Array

# What a run keeps for each group, after its infected and its detected so far.
(
    ACTIVE,
    PRESSURE,  # the cases' kernels, summed over the cell, that have yet to infect
    DEPLETES,
    SPREADING,  # the cell's μ
    CATCHING,  # its susceptibility, times its correction
    PAST_INTEGRAL,  # what is left of a given past's ∫σ
    OWED,  # and of its imports
    NEWLY_DOSED,  # the cell's new cases that had a dose
    EXPECTED,
    SOURCE,
    FORCE,
    LATER_FORCE,
    CHANCE,
    DRAWN,
    _ENTERING,
    _ROWS,
) = range(DETECTED + 1, DETECTED + 17)
# And for each age and group: the cases, those who leave their stage, and a test's chance and finds.
_CASES, _GONE, _TESTING, _FOUND = range(4)
# And for each place: whether any wait there, and whether any are in its stage.
WAITING, _PRESENT = range(2)
_FEW_AGES = 16


class ActiveCases(NamedTuple):
    """A run's active cases."""

    cohorts: Array
    waiting: Array  # by place and group: cases that have yet to be sent on
    loads: Array
    rows: Array
    room: Array  # for `draw_parts`


def new_cases(lanes: StageLanes, is_needed: bool = True) -> ActiveCases:
    groups, size = len(lanes.dispersion) * is_needed, lanes.ages.shape[1] * is_needed
    places = FIRST_STAGE + len(lanes.stages)
    shapes = (4, size), (places, groups), (2, places), (_ROWS, groups), (ROOM_ROWS, size + 32)
    return ActiveCases._make(map(np.zeros, shapes))


@inner
def empty(table: Array) -> None:
    for row in range(len(table)):
        for place in range(unsigned(table.shape[1])):
            table[row, place] = 0.0


@inner
def clear_cases(cases: ActiveCases) -> None:
    for table in (cases.cohorts, cases.waiting, cases.loads, cases.rows):
        empty(table)


@inner
def _split_factors(
    lanes: StageLanes,
    normal: Lookup,
    cohorts: Array,
    row: int,
    factors: Array,
    key: Key,
    ages: tuple[int, int],
) -> None:
    """Take the factors of the cases in this row out of their cohorts, into the second row."""
    for place in range(ages[0], ages[1]):
        some, count = cohorts[row, place], cohorts[_CASES, place]
        dispersion, share = lanes.dispersion[place % len(lanes.dispersion)], 0.0
        if some > 0 and dispersion < np.inf:
            share = factor_share(normal, derive(key, place - ages[0]), some, count, dispersion)
        factors[1, place] = share * factors[0, place] if dispersion < np.inf else some
        factors[0, place] -= factors[1, place]


@inner
def find_by_tests(
    lanes: StageLanes,
    normal: Lookup,
    cases: ActiveCases,
    factors: Array | None,
    hazards: Array,
    scales: Array,
    key: Key,
    cell: int,
    random: bool,
) -> None:
    """Take out the cases that are found in half a cell, each with its group's chance."""
    cohorts, rows, groups = cases.cohorts, cases.rows, len(hazards)
    for group in range(unsigned(groups)):
        hazard = hazards[group] * scales[DETECTION, group]
        rows[CHANCE, group] = hazard * mean_survival(hazard)
    for number in range(len(lanes.stages)):
        if cases.loads[_PRESENT, FIRST_STAGE + number] == 0:
            continue
        low, own = lanes.stages[number].first, derive(key, number)
        high = min(lanes.stages[number].stop, low + (cell + 2) * groups)
        for group in range(groups):
            for place in range(low + group, high, groups):
                cohorts[_TESTING, unsigned(place)] = rows[CHANCE, group]
        trials, chances = cohorts[_CASES, low:high], cohorts[_TESTING, low:high]
        draw_parts(normal, own, trials, chances, cohorts[_FOUND, low:high], cases.room, random)
        if factors is not None and len(factors):
            _split_factors(lanes, normal, cohorts, _FOUND, factors, derive(own, -1), (low, high))
        for group in range(groups):
            found = 0.0
            for place in range(low + group, high, groups):
                cohorts[_CASES, unsigned(place)] -= cohorts[_FOUND, unsigned(place)]
                found += cohorts[_FOUND, unsigned(place)]
            rows[DETECTED, group] += found
            rows[ACTIVE, group] -= found


@inner
def _age_factors(
    lanes: StageLanes, factors: Array, rows: Array, low: int, high: int, stop: int
) -> None:
    """As `move_on` does with the cases, once the factors of those who leave are set apart."""
    groups = rows.shape[1]
    for place in range(high - 1, low - 1, -1):
        staying, factors[0, place] = factors[0, place], 0.0
        factors[0, place + groups if place + groups < stop else place] += staying
        pressure = lanes.ages[STAY_WEIGHT, place] * staying
        rows[PRESSURE, place % groups] += (
            pressure + lanes.ages[LEAVE_WEIGHT, place] * factors[1, place]
        )


@inlined
def _occupied(counts: Array, low: int, high: int, groups: int) -> tuple[int, int]:
    """Leave out the empty ages at either end. The first cases, say, all have the same age."""
    while low < high - 1 and counts[unsigned(low)] == 0:
        low += 1
    while high - 1 > low and counts[unsigned(high - 1)] == 0:
        high -= 1
    return low // groups * groups, (high + groups - 1) // groups * groups


@inner
def move_on(
    lanes: StageLanes,
    normal: Lookup,
    cases: ActiveCases,
    factors: Array | None,
    key: Key,
    cell: int,
    random: bool,
) -> None:
    """Make everybody a cell older, less those who finish their stage, and sum their kernels."""
    cohorts, rows, ages, groups = cases.cohorts, cases.rows, lanes.ages, cases.rows.shape[1]
    for group in range(unsigned(groups)):
        rows[ACTIVE, group] = 0.0
    for number in range(len(lanes.stages)):
        stage, place, own = (
            lanes.stages[number],
            unsigned(FIRST_STAGE + number),
            derive(key, number),
        )
        if cases.loads[_PRESENT, place] == 0:
            continue
        low, high = stage.first_leaving, min(stage.stop, stage.first + (cell + 1) * groups)
        trials, chances = cohorts[_CASES, low:high], ages[LEAVING, low:high]
        draw_parts(normal, own, trials, chances, cohorts[_GONE, low:high], cases.room, random)
        low, weight, present, gone = stage.first, 1.0, 0.0, 0.0
        if factors is not None and len(factors):
            _split_factors(lanes, normal, cohorts, _GONE, factors, derive(own, -1), (low, high))
            _age_factors(lanes, factors, rows, low, high, stage.stop)
            weight = 0.0
        if high - low > _FEW_AGES * groups:
            low, high = _occupied(cohorts[_CASES], low, high, groups)
        for first in range(low, high, groups):
            for group in range(unsigned(groups)):
                at = unsigned(first) + group
                leaving = cohorts[_GONE, at]
                staying = cohorts[_CASES, at] = cohorts[_CASES, at] - leaving
                pressure = ages[STAY_WEIGHT, at] * staying + ages[LEAVE_WEIGHT, at] * leaving
                rows[PRESSURE, group] += weight * pressure
                rows[ACTIVE, group] += staying
                cases.waiting[place, group] += leaving
                present, gone = present + staying, gone + leaving
        cases.loads[_PRESENT, place], cases.loads[WAITING, place] = present, gone
        # The last age keeps its own, and the first is left empty.
        last = stage.stop - groups
        for at in range(min(high, last) - 1, low - 1, -1):
            older = unsigned(at + groups)
            kept = cohorts[_CASES, older] if at + groups >= last else 0.0
            cohorts[_CASES, older] = kept + cohorts[_CASES, unsigned(at)]
        for at in range(unsigned(low), unsigned(min(low + groups, last))):
            cohorts[_CASES, at] = 0.0


@inner
def _draw_factors(
    lanes: StageLanes, normal: Lookup, rows: Array, factors: Array, number: int, key: Key
) -> None:
    """Give the cases that enter a stage their factors, and add their kernels to the pressure."""
    for group, dispersion in enumerate(lanes.dispersion):
        own, skipping = derive(key, group), rows[DRAWN, group]
        staying = total_factor(
            normal, derive(own, 0), rows[_ENTERING, group] - skipping, dispersion
        )
        skipping = total_factor(normal, derive(own, 1), skipping, dispersion)
        factors[0, lanes.stages[number].first + group] += staying
        rows[PRESSURE, group] += lanes.facts[number, ENTRY_WEIGHT, group] * staying
        rows[PRESSURE, group] += lanes.facts[number, SKIP_WEIGHT, group] * skipping


@inner
def send_on(
    lanes: StageLanes,
    normal: Lookup,
    cases: ActiveCases,
    factors: Array | None,
    key: Key,
    random: bool,
) -> None:
    """Send the waiting cases to their next stage, or out. Their kernels add to the pressure."""
    waiting, loads, rows, facts = cases.waiting, cases.loads, cases.rows, lanes.facts
    entering, drawn, groups = rows[_ENTERING], rows[DRAWN], unsigned(rows.shape[1])
    for number in range(unsigned(len(lanes.stages))):
        stage, place, own = (
            lanes.stages[number],
            unsigned(FIRST_STAGE) + number,
            derive(key, number),
        )
        parent = unsigned(stage.parent)
        if loads[WAITING, parent] == 0:
            continue
        if stage.has_share:
            ask, shares = derive(own, -1), facts[number, SHARE]
            draw_parts(normal, ask, waiting[parent], shares, entering, cases.room, random)
        else:
            loads[WAITING, parent] = 0.0
        for group in range(groups):
            entering[group] = entering[group] if stage.has_share else waiting[parent, group]
            waiting[parent, group] -= entering[group]
        draw_parts(normal, own, entering, facts[number, SKIP], drawn, cases.room, random)
        weight, present, gone, first = 1.0, 0.0, 0.0, unsigned(stage.first)
        if factors is not None and len(factors):
            _draw_factors(lanes, normal, rows, factors, signed(number), derive(own, -2))
            weight = 0.0
        for group in range(groups):
            skipping, staying = drawn[group], entering[group] - drawn[group]
            waiting[place, group] += skipping
            cases.cohorts[_CASES, first + group] += staying
            rows[ACTIVE, group] += staying
            pressure = facts[number, ENTRY_WEIGHT, group] * staying
            rows[PRESSURE, group] += weight * (
                pressure + facts[number, SKIP_WEIGHT, group] * skipping
            )
            present, gone = present + staying, gone + skipping
        loads[_PRESENT, place] += present
        loads[WAITING, place] += gone
    for place in range(len(waiting)):
        if loads[WAITING, place] == 0:
            continue
        number, loads[WAITING, place] = place - FIRST_STAGE, 0.0
        has_onsets = number >= 0 and lanes.stages[number].has_onsets
        if has_onsets:
            ask, shares = derive(derive(key, number), -3), facts[number, ONSET_SHARE]
            draw_parts(normal, ask, waiting[place], shares, drawn, cases.room, random)
        for group in range(groups):
            rows[DETECTED, group] += drawn[group] if has_onsets else 0.0
            waiting[unsigned(place), group] = 0.0
