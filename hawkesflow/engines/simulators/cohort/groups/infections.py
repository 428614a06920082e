"""A cell's new cases in all groups: the imports, and the infections of the cases' pressure."""

import math

from hawkesflow.engines.numerics.compiled import inlined, inner, unsigned
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.mixing import Mixing, spread
from hawkesflow.engines.numerics.outcome_chain import INFECTED
from hawkesflow.engines.numerics.streams import Key, derive
from hawkesflow.engines.simulators.binomials import draw_parts
from hawkesflow.engines.simulators.cohort.groups.lanes import StageLanes
from hawkesflow.engines.simulators.cohort.groups.moves import (
    CATCHING,
    CHANCE,
    DEPLETES,
    DRAWN,
    EXPECTED,
    FORCE,
    LATER_FORCE,
    OWED,
    PAST_INTEGRAL,
    PRESSURE,
    SOURCE,
    SPREADING,
    WAITING,
    ActiveCases,
    send_on,
)
from hawkesflow.engines.simulators.cohort.groups.stages import BIRTH
from hawkesflow.engines.simulators.immunity import (
    UNVACCINATED,
    VACCINATED,
    Immunity,
    part_of,
    susceptible_in,
)
from hawkesflow.engines.simulators.samplers import poisson
from hawkesflow.model.fields import Array

# From this many expected infections in a round, the later ones of its cell are anticipated.
_MANY = 30.0
# No correction is larger. Past it, the step is too long or the solver's path has no cases.
_MOST_CORRECTION = 1.25
# Below this force, a series gives the chance of being infected to 1e-12 of itself.
_WEAK = 0.125


@inlined
def _take(cases: ActiveCases, state: Immunity, group: int, dose: int, count: float) -> None:
    state.susceptible[dose, group] -= count
    state.newly[dose, group] += count
    cases.waiting[BIRTH, group] += count


@inner
def admit_imports(
    normal: Lookup, cases: ActiveCases, state: Immunity, imports: Array, key: Key, random: bool
) -> None:
    """Let the cell's imports wait to be sent on, while there are susceptible.

    They are its part of a given past's fixed number, and a Poisson number for the rest of it.
    """
    rows = cases.rows
    for group in range(len(imports)):
        count, own = imports[group], derive(key, group)
        if random and count > 0:
            left, given = rows[PAST_INTEGRAL, group], 0.0
            past = min(count, left)
            if past > 0:
                given = part_of(normal, derive(own, 2), rows[OWED, group], past / left, random)
                rows[PAST_INTEGRAL, group] -= past
                rows[OWED, group] -= given
            count = given + poisson(normal, derive(own, 0), count - past)
        if not rows[DEPLETES, group]:
            cases.waiting[BIRTH, group] += count
        elif count > 0 and susceptible_in(state, group) > 0:
            susceptible = susceptible_in(state, group)
            count, dosed = min(count, susceptible), state.susceptible[VACCINATED, group]
            some = part_of(normal, derive(own, 1), count, dosed / susceptible, random)
            some = max(min(some, dosed), count - state.susceptible[UNVACCINATED, group])
            _take(cases, state, group, VACCINATED, some)
            _take(cases, state, group, UNVACCINATED, count - some)


@inner
def _infect(normal: Lookup, cases: ActiveCases, state: Immunity, key: Key, random: bool) -> float:
    """Draw the infections of the force. Returns the cases now to be sent on."""
    rows, groups, others, dosed, total = cases.rows, unsigned(cases.rows.shape[1]), 0, 0.0, 0.0
    for group in range(groups):
        x = rows[FORCE, group] if rows[FORCE, group] > 0 else 0.0
        series = 1 / 24 - x * (1 / 120 - x * (1 / 720 - x * (1 / 5040 - x / 40320)))
        rows[CHANCE, group] = x * (1 - x * (1 / 2 - x * (1 / 6 - x * series)))
        others += (x > _WEAK) | (rows[DEPLETES, group] == 0)
        dosed += state.susceptible[VACCINATED, group]
    for group in range(groups if others else unsigned(0)):
        force = rows[FORCE, group]
        if force > 0 and not rows[DEPLETES, group]:
            count, rows[CHANCE, group] = force * state.susceptible[UNVACCINATED, group], 0.0
            count = poisson(normal, derive(derive(key, 2), group), count) if random else count
            cases.waiting[BIRTH, group] += count
        elif force > _WEAK:
            rows[CHANCE, group] = -math.expm1(-force)
    for dose in range(1 + (dosed > 0)):
        ask, trials = derive(key, dose), state.susceptible[dose]
        draw_parts(normal, ask, trials, rows[CHANCE], rows[DRAWN], cases.room, random)
        for group in range(groups):
            _take(cases, state, group, unsigned(dose), rows[DRAWN, group])
    for group in range(groups):
        rows[INFECTED, group] += cases.waiting[BIRTH, group]
        total += cases.waiting[BIRTH, group]
    return total


@inner
def _spread(mixing: Mixing, entries: Array, source: Array, force: Array) -> None:
    spread(mixing, entries, source, force)


@inlined
def _find_force(mixing: Mixing, entries: Array, cases: ActiveCases, state: Immunity) -> float:
    """Turn the pressure into the force on each susceptible. A pressure that is owed stays so.

    Each group's expected new cases go in their row, and their sum is returned.
    """
    rows, total = cases.rows, 0.0
    for group in range(unsigned(rows.shape[1])):
        rows[SOURCE, group] = rows[SPREADING, group] * max(rows[PRESSURE, group], 0.0)
        rows[PRESSURE, group] = min(rows[PRESSURE, group], 0.0)
    _spread(mixing, entries, rows[SOURCE], rows[FORCE])
    for group in range(unsigned(rows.shape[1])):
        force = rows[FORCE, group] = rows[FORCE, group] * rows[CATCHING, group]
        force /= 1 + rows[DEPLETES, group] * force / 2
        expected = force * susceptible_in(state, group) + cases.waiting[BIRTH, group]
        rows[EXPECTED, group], total = expected, total + expected
    return total


@inlined
def _anticipate(
    lanes: StageLanes, mixing: Mixing, entries: Array, rows: Array, state: Immunity, expected: float
) -> bool:
    """Add the force of the cell's own cases before they are drawn, if it is a small part of all.

    Their expected pressure is owed. What they really bring pays it back, and the difference goes
    into the next cell, so that every case has its own offspring. Returns whether it was done.
    """
    later = 0.0
    for group in range(unsigned(rows.shape[1])):
        rows[EXPECTED, group] *= lanes.entry_weight[group]
        rows[SOURCE, group] = rows[SPREADING, group] * rows[EXPECTED, group]
    _spread(mixing, entries, rows[SOURCE], rows[LATER_FORCE])
    for group in range(unsigned(rows.shape[1])):
        rows[LATER_FORCE, group] *= rows[CATCHING, group]
        later += rows[LATER_FORCE, group] * susceptible_in(state, group)
    if not later < expected / 4:
        return False
    gain = 1 / (1 - later / expected)
    for group in range(unsigned(rows.shape[1])):
        rows[FORCE, group] += gain * rows[LATER_FORCE, group]
        rows[PRESSURE, group] -= gain * rows[EXPECTED, group]
    return True


@inner
def _correct(cases: ActiveCases, state: Immunity, target: Array, corrections: Array) -> None:
    """Set a cell's corrections so that its mean infections are the solver's, and apply them."""
    for group in range(unsigned(len(target))):
        susceptible, depletes = susceptible_in(state, group), cases.rows[DEPLETES, group] > 0
        wanted = (target[group] - cases.waiting[BIRTH, group]) / susceptible
        force = cases.rows[FORCE, group]
        correction = (-math.log1p(-wanted) if depletes else wanted) / force
        correction = min(max(correction, 1 / _MOST_CORRECTION), _MOST_CORRECTION)
        is_known = force * susceptible > 1e-9 * target[group]
        is_known = is_known and wanted > 1e-200 and (wanted < 1 or not depletes)
        corrections[group] = correction if is_known else 1.0
        cases.rows[FORCE, group] *= corrections[group]


@inner
def infect_in_rounds(
    lanes: StageLanes,
    normal: Lookup,
    mixing: Mixing,
    entries: Array,
    cases: ActiveCases,
    factors: Array | None,
    state: Immunity,
    target: Array,
    corrections: Array,
    key: Key,
    random: bool,
) -> float:
    """A cell's new cases infect within it, and so do theirs. Returns the number of them all."""
    rows, total, ask = cases.rows, 0.0, 0
    for group in range(unsigned(0 if random else len(target))):
        pressure = max(rows[PRESSURE, group], 0.0)
        rows[PRESSURE, group] = pressure + lanes.entry_weight[group] * target[group]
    while True:
        expected, is_last = _find_force(mixing, entries, cases, state), not random
        if not random:
            _correct(cases, state, target, corrections)
        elif expected > _MANY:
            is_last = _anticipate(lanes, mixing, entries, rows, state, expected)
        births = _infect(normal, cases, state, derive(key, ask), random) if expected > 0 else 0.0
        total, ask = total + births, ask + 2
        if births == 0 or not total < 1e17:
            return total
        cases.loads[WAITING, BIRTH] = births
        send_on(lanes, normal, cases, factors, derive(key, ask - 1), random)
        if is_last:
            for group in range(unsigned(0 if random else len(target))):
                rows[PRESSURE, group] = 0.0
            return total
