"""Who is susceptible in a run: first cases, doses and waning, for both engines.

Doses are counted out among those who have had none. The susceptible and the immune are each
counted in two pools, without and with a dose. Immunity is counted by its age in cells.
"""

import math
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.compiled import inlined, inner, unsigned
from hawkesflow.engines.numerics.course import cell_survival
from hawkesflow.engines.numerics.group_tables import GroupTables, Indices
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.streams import Key, derive, uniform
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.binomials import ROOM_ROWS, draw_parts
from hawkesflow.engines.simulators.samplers import (
    binomial,
    burst_size,
    hypergeometric,
    normal_quantiles,
)
from hawkesflow.model.durations import Exponential
from hawkesflow.model.fields import Array
from hawkesflow.model.laws import Law

UNVACCINATED, VACCINATED = range(2)

# The share of a duration's law past which its hazard is taken to stay the same.
TAIL = 1e-7
# Doses take their random numbers from far along a replicate's stream.
_DOSES = 1 << 41


class ImmunityFlows(NamedTuple):
    """How people leave and join the susceptible without being infected."""

    normal: Lookup
    is_used: bool
    undosed: Array  # by half a cell's start and group: those with no dose; no rows if all are
    efficacy: Array  # by group
    law: Indices  # by group: of waning, or −1
    first: Indices  # law n has the ages from first[n] to first[n + 1]
    leaving: Array  # by age: the chance that immunity ends in the next cell
    skip: Array  # by law: that it ends in the cell where it began
    oldest_leaving: Array  # by law and cell: that immunity from the start ends


class Immunity(NamedTuple):
    """A run's people, by dose and group."""

    susceptible: Array
    newly: Array  # immune since this cell
    returning: Array  # no longer immune, but not yet among the susceptible
    immune: Array  # by group, dose and age. Age 0 has those immune from the start or for good.
    room: Array  # for drawing whose immunity ends: the last row has them, by age


class Beginning(NamedTuple):
    """The model's first cases, which are shared out by size, and what each group starts with."""

    shared: float
    is_poisson: bool
    groups: Array


_GROUP = np.dtype(
    [(name, float) for name in ("size", "share", "susceptible", "first")]
    + [("is_poisson", bool), ("depletes", bool)],
    align=True,
)


def beginning_of(tables: GroupTables) -> Beginning:
    people, first, groups = tables.people, tables.first_cases, np.zeros(tables.count, _GROUP)
    for name in ("size", "share", "susceptible", "depletes"):
        groups[name] = getattr(people, name)
    groups["first"], groups["is_poisson"] = first.own, first.own_is_poisson
    return Beginning(first.shared, first.shared_is_poisson, groups)


def hazards_by_age(law: Law, step: float, cells: int) -> tuple[float, Array]:
    """For a time that begins anywhere in a cell: the chance that it ends there, and later."""
    if isinstance(law, Exponential):
        leaving = -math.expm1(-step / law.mean)
        return 1 - leaving * law.mean / step, np.array([leaving])
    survival = cell_survival(law, step, min(math.ceil(law.reach(TAIL) / step), cells) + 2)
    return 1 - survival[0], hazards_of(survival)


def hazards_of(survival: Array) -> Array:
    """The chance of ending before each next entry, for as long as anybody is left."""
    count = max(min(int(np.count_nonzero(survival)), len(survival) - 1), 1)
    return 1 - survival[1 : count + 1] / np.maximum(survival[:count], 1e-300)


def flows_of(tables: GroupTables, unvaccinated: Array, step: float, cells: int) -> ImmunityFlows:
    """`unvaccinated` is that of `Levels`."""
    undosed = np.repeat(unvaccinated * tables.people.size, 2, axis=0)
    undosed = (undosed[:-1] + undosed[1:]) / 2
    laws = [hazards_by_age(law, step, cells) for law in tables.wanings]
    oldest = np.ones((len(laws), cells))
    for row, law in zip(oldest, tables.wanings, strict=True):
        hazards = hazards_of(np.append(1.0, law.survival(step * np.arange(1, cells + 1) + INSTANT)))
        row[: len(hazards)] = hazards
    return ImmunityFlows(
        normal_quantiles(),
        bool(laws) or len(undosed) > 0,
        undosed,
        tables.people.efficacy,
        tables.people.waning,
        np.cumsum([0] + [len(leaving) for _, leaving in laws]),
        np.concatenate([np.zeros(0), *(leaving for _, leaving in laws)]),
        np.array([skip for skip, _ in laws], dtype=float),
        oldest,
    )


def new_immunity(flows: ImmunityFlows) -> Immunity:
    groups, ages = len(flows.law), int(np.diff(flows.first).max(initial=0))
    immune, room = np.zeros((groups, 2, 1 + ages)), np.zeros((ROOM_ROWS + 1, ages))
    return Immunity._make([*np.zeros((3, 2, groups)), immune, room])


@inner
def part_of(normal: Lookup, key: Key, count: float, chance: float, random: bool) -> float:
    """How many of `count` are chosen, each with this chance; without `random`, their mean."""
    return binomial(normal, key, count, chance) if random else count * min(chance, 1.0)


@inner
def begin(
    first: Beginning, normal: Lookup, state: Immunity, key: Key, burst: Array, random: bool
) -> None:
    """Draw who is susceptible at the start, and take the first cases out of them into `burst`.

    A fixed count for the whole model is shared out at even spacing, so that its total is kept.
    """
    offset, shared = uniform(derive(key, 0)), 0.0
    for group in range(len(burst)):
        own, own_key = first.groups[group], derive(key, 1 + group)
        count, susceptible = first.shared * own.share, own.susceptible
        if not random:
            count += own.first
        else:
            before, shared = shared, shared + count if group < len(burst) - 1 else first.shared
            if first.is_poisson:
                count = burst_size(normal, derive(own_key, 0), count, first.is_poisson)
            else:
                count = np.floor(shared + offset) - np.floor(before + offset)
            count += burst_size(normal, derive(own_key, 1), own.first, own.is_poisson)
            if own.depletes:
                susceptible = np.floor(susceptible + uniform(derive(own_key, 2)))
                susceptible = min(susceptible, np.floor(own.size))
        if own.depletes:
            count = min(count, susceptible)
            susceptible -= count
        for dose in range(2):
            state.susceptible[dose, group] = state.newly[dose, group] = 0.0
            state.returning[dose, group] = 0.0
            for age in range(state.immune.shape[2]):
                state.immune[group, dose, age] = 0.0
        burst[group], state.susceptible[UNVACCINATED, group] = count, susceptible
        everybody = np.floor(own.size) if random else own.size
        state.immune[group, UNVACCINATED, 0] = everybody - susceptible


@inner
def vaccinate(flows: ImmunityFlows, state: Immunity, root: Key, half: int, random: bool) -> None:
    """Give the doses of half a cell. A fraction of one is rounded alike throughout a run."""
    for group in range(len(flows.law) if len(flows.undosed) else 0):
        own, wanted = derive(derive(root, _DOSES), group), flows.undosed[half + 1, group]
        if wanted == flows.undosed[half, group]:
            continue
        wanted = np.floor(wanted + uniform(derive(own, 0))) if random else wanted
        key, immune, left = derive(own, 1 + half), state.immune[group], 0.0
        pools = state.newly, state.returning, state.susceptible
        ages = min(immune.shape[1], half // 2 + 2)
        for pool in pools:
            left += pool[UNVACCINATED, group]
        for age in range(ages):
            left += immune[UNVACCINATED, age]
        doses = left - wanted
        for number in range(len(pools) + ages):
            if doses <= 0 or left <= 0:
                break
            age = number - len(pools)
            some = pools[number][UNVACCINATED, group] if age < 0 else immune[UNVACCINATED, age]
            dosed = some * min(doses / left, 1.0)
            if random and some > 0:
                dosed = hypergeometric(flows.normal, derive(key, 1 + number), some, left, doses)
            left, doses = left - some, doses - dosed
            if age < 0:
                pools[number][UNVACCINATED, group] -= dosed
                pools[number][VACCINATED, group] += dosed
            else:
                immune[UNVACCINATED, age] -= dosed
                immune[VACCINATED, age] += dosed
            if age == -1:  # the susceptible
                works = part_of(flows.normal, derive(key, 0), dosed, flows.efficacy[group], random)
                state.susceptible[VACCINATED, group] -= works
                state.newly[VACCINATED, group] += works


@inner
def wane(flows: ImmunityFlows, state: Immunity, key: Key, cell: int, random: bool) -> None:
    """Age all immunity by a cell, and put those whose immunity ends in `returning`."""
    for group, law in enumerate(flows.law):
        if law < 0:
            continue
        last, chances = flows.first[law + 1] - flows.first[law], flows.leaving[flows.first[law] :]
        ended = state.room[ROOM_ROWS, : min(last, cell)]
        for dose in range(2 if len(flows.undosed) else 1):
            own, immune = derive(key, 2 * group + dose), state.immune[group, dose]
            draw_parts(flows.normal, derive(own, 0), immune[1:], chances, ended, state.room, random)
            oldest = flows.oldest_leaving[law, cell]
            back = part_of(flows.normal, derive(own, 1), immune[0], oldest, random)
            immune[0] -= back
            for age in range(len(ended), 0, -1):
                count, immune[unsigned(age)] = immune[unsigned(age)], 0.0
                immune[unsigned(min(age + 1, last))] += count - ended[unsigned(age - 1)]
                back += ended[unsigned(age - 1)]
            state.returning[dose, group] += back


@inner
def rejoin(flows: ImmunityFlows, state: Immunity, key: Key, share: float, random: bool) -> None:
    """Let this share of the returning be susceptible."""
    for group in range(len(flows.law) if len(flows.skip) else 0):
        for dose in range(2):
            own, waiting = derive(key, 2 * group + dose), state.returning[dose, group]
            back = part_of(flows.normal, own, waiting, share, random)
            state.returning[dose, group] -= back
            state.susceptible[dose, group] += back


@inner
def settle(flows: ImmunityFlows, state: Immunity, key: Key, random: bool) -> None:
    """End a cell: start the clock of those who became immune in it."""
    for group, law in enumerate(flows.law):
        for dose in range(2):
            newly, state.newly[dose, group] = state.newly[dose, group], 0.0
            if law >= 0:
                own = derive(key, 2 * group + dose)
                back = part_of(flows.normal, own, newly, flows.skip[law], random)
                state.susceptible[dose, group] += back
                state.immune[group, dose, 1] += newly - back
            else:
                state.immune[group, dose, 0] += newly


@inlined
def susceptible_in(state: Immunity, group: int) -> float:
    return state.susceptible[UNVACCINATED, group] + state.susceptible[VACCINATED, group]
