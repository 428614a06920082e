"""The cohorts of all groups as they age, are found and change stage."""

from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.compiled import inlined, inner, unsigned
from hawkesflow.engines.numerics.group_tables import Indices, Levels, People
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.outcome_chain import DETECTED
from hawkesflow.engines.numerics.rule_tables import DETECTION, MODULATION, SUSCEPTIBILITY
from hawkesflow.engines.numerics.streams import Key, derive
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
    GroupStages,
)
from hawkesflow.engines.simulators.immunity import part_of
from hawkesflow.engines.simulators.samplers import binomial, factor_share, poisson, total_factor
from hawkesflow.engines.solvers.plain.volterra import mean_survival
from hawkesflow.model.fields import Array

# What a run keeps for each group, after its infected and its detected so far.
(
    ACTIVE,
    PRESSURE,  # the cases' kernels, summed over the cell, that have yet to infect
    TESTING,  # the chance of being found in this half of the cell
    DEPLETES,
    SPREADING,  # the cell's μ
    CATCHING,  # its susceptibility, times its correction
    IMPORTS,
    PAST_INTEGRAL,  # what is left of a given past's ∫σ
    OWED,  # and of its imports
    NEWLY_DOSED,  # the cell's new cases that had a dose
    EXPECTED,
    SOURCE,
    FORCE,
    LATER_FORCE,
    _ROWS,
) = range(DETECTED + 1, DETECTED + 16)


class ActiveCases(NamedTuple):
    """A run's active cases."""

    counts: Array  # by group and age, in one dimension
    factors: Array  # the same: the sum of their gamma factors, if there is dispersion
    present: Array  # by group and stage
    waiting: Array  # by group and place: cases that have yet to be sent on
    rows: Array
    used: Indices  # by group: its stages, less the first cases' copy once that is empty for good


def new_cases(stages: GroupStages, is_needed: bool = True) -> ActiveCases:
    groups, most = len(stages.kernel) * is_needed, int(np.diff(stages.first_stage).max())
    size = int(stages.offsets[-1] + stages.first_age[stages.first_stage[stages.kernel[-1] + 1]])
    size *= is_needed
    shapes = (size,), (size,), (groups, most), (groups, FIRST_STAGE + most), (_ROWS, groups)
    return ActiveCases._make([*(np.zeros(shape) for shape in shapes), np.zeros(groups, np.int64)])


@inner
def clear_cases(stages: GroupStages, cases: ActiveCases) -> None:
    for values in (cases.counts, cases.factors):
        values[:] = 0.0
    for table in (cases.present, cases.waiting, cases.rows):
        table[:] = 0.0
    for group, kernel in enumerate(stages.kernel):
        cases.used[group] = stages.first_stage[kernel + 1] - stages.first_stage[kernel]


@inlined
def read_profiles(people: People, levels: Levels, scales: Array, rows: Array, cell: int) -> None:
    factors, integrals = levels.factors[cell], levels.integrals[cell]
    for group in range(unsigned(rows.shape[1])):
        modulation = factors[unsigned(people.modulation[group])]
        rows[SPREADING, group] = modulation * scales[MODULATION, group]
        catching = factors[unsigned(people.susceptibility[group])]
        rows[CATCHING, group] = catching * scales[SUSCEPTIBILITY, group]
        shared = integrals[people.shared_imports] * people.share[group]
        rows[IMPORTS, group] = shared + integrals[unsigned(people.own_imports[group])]


@inlined
def read_tests(hazards: Array, scales: Array, rows: Array) -> None:
    for group, hazard in enumerate(hazards):
        hazard *= scales[DETECTION, group]
        rows[TESTING, group] = hazard * mean_survival(hazard)


@inlined
def quick_part(normal: Lookup, key: Key, count: float, chance: float, random: bool) -> float:
    """`part_of`, for the few places where a call would take as long as the draw."""
    return binomial(normal, key, count, chance) if random else count * min(chance, 1.0)


@inner
def draw_imports(normal: Lookup, rows: Array, group: int, key: Key) -> float:
    """The cell's part of a given past's fixed number, and a Poisson number for the rest of it."""
    left, given = rows[PAST_INTEGRAL, group], 0.0
    past = min(rows[IMPORTS, group], left)
    if past > 0:
        given = binomial(normal, derive(key, 2), rows[OWED, group], past / left)
        rows[PAST_INTEGRAL, group] -= past
        rows[OWED, group] -= given
    return given + poisson(normal, derive(key, 0), rows[IMPORTS, group] - past)


@inner
def _factors_of(
    normal: Lookup, key: Key, some: float, count: float, factors: float, dispersion: float
) -> float:
    return factors * factor_share(normal, key, some, count, dispersion) if some > 0 else 0.0


@inner
def find_by_tests(
    stages: GroupStages, normal: Lookup, cases: ActiveCases, key: Key, cell: int, random: bool
) -> None:
    """Take out the cases that are found, each with its group's chance."""
    for group, kernel in enumerate(stages.kernel):
        chance = cases.rows[TESTING, group]
        if chance == 0:
            continue
        own, first = derive(key, group), stages.first_stage[unsigned(kernel)]
        dispersion = stages.dispersion[kernel] if random else np.inf
        for stage in range(first, first + cases.used[group]):
            if cases.present[group, stage - first] == 0:
                continue
            low, total = stages.first_age[stage], 0.0
            for age in range(min(stages.first_age[stage + 1] - low, cell + 2)):
                place = unsigned(stages.offsets[group] + low + age)
                count = cases.counts[place]
                if count == 0:
                    continue
                ask = derive(own, ((stage - first) << 32) + age)
                found = quick_part(normal, ask, count, chance, random)
                if dispersion < np.inf:
                    cases.factors[place] -= _factors_of(
                        normal, ask, found, count, cases.factors[place], dispersion
                    )
                cases.counts[place], total = count - found, total + found
            cases.present[group, stage - first] -= total
            cases.rows[DETECTED, group] += total


@inner
def move_on(
    stages: GroupStages, normal: Lookup, cases: ActiveCases, key: Key, cell: int, random: bool
) -> None:
    """Make everybody a cell older, less those who finish their stage, and sum their kernels."""
    for group, kernel in enumerate(stages.kernel):
        own, first, pressure = derive(key, group), stages.first_stage[unsigned(kernel)], 0.0
        dispersion, offset = stages.dispersion[kernel] if random else np.inf, stages.offsets[group]
        for stage in range(first, first + cases.used[group]):
            if cases.present[group, unsigned(stage - first)] == 0:
                continue
            low, last = stages.first_age[stage], stages.first_age[stage + 1] - 1
            gone = present = 0.0
            for age in range(min(last, low + cell), low - 1, -1):
                row, place = unsigned(age), unsigned(offset + age)
                count = cases.counts[place]
                if count == 0:
                    continue
                older, leaving = unsigned(offset + min(age + 1, last)), 0.0
                weight, leaving_weight = count, 0.0
                if dispersion < np.inf:
                    weight, cases.factors[place] = cases.factors[place], 0.0
                if stages.ages[row, LEAVING] > 0:
                    ask = derive(own, ((stage - first) << 32) + age - low)
                    leaving = quick_part(normal, ask, count, stages.ages[row, LEAVING], random)
                    leaving_weight = leaving
                    if dispersion < np.inf:
                        leaving_weight = _factors_of(
                            normal, ask, leaving, count, weight, dispersion
                        )
                if dispersion < np.inf:
                    cases.factors[older] += weight - leaving_weight
                pressure += stages.ages[row, STAY_WEIGHT] * (weight - leaving_weight)
                pressure += stages.ages[row, LEAVE_WEIGHT] * leaving_weight
                cases.counts[place] = 0.0
                cases.counts[older] += count - leaving
                gone, present = gone + leaving, present + (count - leaving)
            cases.waiting[group, unsigned(FIRST_STAGE + stage - first)] = gone
            cases.present[group, unsigned(stage - first)] = present
        cases.rows[PRESSURE, group] += pressure


@inner
def send_on(
    stages: GroupStages, normal: Lookup, cases: ActiveCases, key: Key, random: bool
) -> None:
    """Send the waiting cases to their next stage, or out. Their kernels add to the pressure."""
    waiting, groups, most = cases.waiting, unsigned(len(cases.used)), 0
    for count in cases.used:
        most = max(most, count)
    # A stage's draw waits for the one before it, but the groups' draws can overlap.
    for number in range(unsigned(most)):
        for group in range(groups):
            if number >= unsigned(cases.used[group]):
                continue
            kernel = unsigned(stages.kernel[group])
            stage = unsigned(stages.first_stage[kernel]) + number
            parent = unsigned(stages.parent[stage])
            entering = waiting[group, parent]
            if entering == 0:
                continue
            ask, dispersion = derive(derive(key, group), number), stages.dispersion[kernel]
            if stages.facts[stage, SHARE] < 1:
                share = stages.facts[stage, SHARE]
                entering = part_of(normal, derive(ask, 0), entering, share, random)
            waiting[group, parent] -= entering
            skipping = quick_part(normal, ask, entering, stages.facts[stage, SKIP], random)
            waiting[group, unsigned(FIRST_STAGE) + number] += skipping
            staying = weight = entering - skipping
            place = unsigned(stages.offsets[group] + stages.first_age[stage])
            if random and dispersion < np.inf:
                weight = total_factor(normal, derive(ask, 1), staying, dispersion)
                skipping = total_factor(normal, derive(ask, 2), skipping, dispersion)
                cases.factors[place] += weight
            cases.counts[place] += staying
            cases.present[group, number] += staying
            pressure = stages.facts[stage, ENTRY_WEIGHT] * weight
            cases.rows[PRESSURE, group] += pressure + stages.facts[stage, SKIP_WEIGHT] * skipping
    for group in range(groups if stages.has_onsets else unsigned(0)):
        first = unsigned(stages.first_stage[unsigned(stages.kernel[group])])
        for number in range(unsigned(cases.used[group])):
            ending = waiting[group, unsigned(FIRST_STAGE) + number]
            share = stages.facts[first + number, ONSET_SHARE]
            if share > 0 and ending > 0:
                ask = derive(derive(derive(key, group), number), 3)
                cases.rows[DETECTED, group] += part_of(normal, ask, ending, share, random)
    for number in range(unsigned(most)):
        for group in range(groups):
            waiting[group, unsigned(FIRST_STAGE) + number] = 0.0
