"""The cohort engine's loop in a population: one step after another, for all groups at once.

A step tests for half a cell, moves every case on, infects, and tests for the other half. Without
`random`, draws are replaced by their means, and the corrections are set along the solver's path.
"""

import math
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.compiled import in_place, inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.group_tables import FirstCases, Levels, People
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.mixing import Mixing, modulate, spread
from hawkesflow.engines.numerics.outcome_chain import INFECTED
from hawkesflow.engines.numerics.rule_tables import (
    CONTACTS,
    Control,
    rescale,
)
from hawkesflow.engines.numerics.streams import Key, Keys, derive, uniform
from hawkesflow.engines.simulators.cohort.groups.dosed_cases import (
    MeanCases,
    count_dosed,
    split_by_dose,
)
from hawkesflow.engines.simulators.cohort.groups.moves import (
    ACTIVE,
    CATCHING,
    DEPLETES,
    EXPECTED,
    FORCE,
    IMPORTS,
    LATER_FORCE,
    OWED,
    PAST_INTEGRAL,
    PRESSURE,
    SOURCE,
    SPREADING,
    ActiveCases,
    clear_cases,
    draw_imports,
    find_by_tests,
    move_on,
    quick_part,
    read_profiles,
    read_tests,
    send_on,
)
from hawkesflow.engines.simulators.cohort.groups.stages import BIRTH, BURST, GroupStages
from hawkesflow.engines.simulators.consequences import Followed, Follower, end_day, end_run
from hawkesflow.engines.simulators.immunity import (
    UNVACCINATED,
    VACCINATED,
    Immunity,
    ImmunityFlows,
    begin,
    part_of,
    rejoin,
    settle,
    susceptible_in,
    vaccinate,
    wane,
)
from hawkesflow.engines.simulators.samplers import poisson
from hawkesflow.engines.solvers.plain.volterra import mean_survival
from hawkesflow.model.fields import Array

# What a step's key is asked for. Round r of infections takes _ROUNDS + 2r and the next.
_TESTS, _BY_DOSE, _REJOIN = 0, 2, 4
_MOVES, _ENTRIES, _WANING, _SETTLING, _IMPORTS, _LAST, _ROUNDS = range(6, 13)

# From this many expected infections in a round, the later ones of its cell are anticipated.
_MANY = 30.0
# No correction is larger. Past it, the step is too long or the solver's path has no cases.
_MOST_CORRECTION = 1.25


class GroupScheme(NamedTuple):
    """A model at one step."""

    people: People
    first_cases: FirstCases
    mixing: Mixing
    levels: Levels
    stages: GroupStages
    flows: ImmunityFlows
    testing: Array  # by cell, half and group: the hazard of being found; no rows if there is none
    has_imports: bool
    step: float
    has_delta: bool
    target: Array  # by cell and group: the solver's infections
    corrections: Array  # by cell and group: the factor on the force that gives them
    unruled: Array  # the same if no rule is ever called, for runs in which none has been
    past: Array  # as `given_past` has it


@inner
def _find_force(mixing: Mixing, entries: Array, rows: Array, into: int) -> None:
    """Turn the pressure into the force on each susceptible. A pressure that is owed stays so."""
    for group in range(unsigned(rows.shape[1])):
        rows[SOURCE, group] = rows[SPREADING, group] * max(rows[PRESSURE, group], 0.0)
        rows[PRESSURE, group] = min(rows[PRESSURE, group], 0.0)
    spread(mixing, entries, rows[SOURCE], rows[into])
    for group in range(unsigned(rows.shape[1])):
        rows[into, group] *= rows[CATCHING, group]


@inlined
def _take(cases: ActiveCases, state: Immunity, group: int, column: int, count: float) -> None:
    state.susceptible[group, column] -= count
    state.newly[group, column] += count
    cases.waiting[group, BIRTH] += count


@inner
def _import(normal: Lookup, cases: ActiveCases, state: Immunity, key: Key, random: bool) -> None:
    """Let the cell's imports wait to be sent on, while there are susceptible."""
    for group in range(len(cases.waiting)):
        count, own = cases.rows[IMPORTS, group], derive(key, group)
        count = draw_imports(normal, cases.rows, group, own) if random else count
        if not cases.rows[DEPLETES, group]:
            cases.waiting[group, BIRTH] += count
        elif count > 0 and susceptible_in(state, group) > 0:
            susceptible = susceptible_in(state, group)
            count, dosed = min(count, susceptible), state.susceptible[group, VACCINATED]
            some = part_of(normal, derive(own, 1), count, dosed / susceptible, random)
            some = max(min(some, dosed), count - state.susceptible[group, UNVACCINATED])
            _take(cases, state, group, signed(VACCINATED), some)
            _take(cases, state, group, signed(UNVACCINATED), count - some)


@inner
def _infect(normal: Lookup, cases: ActiveCases, state: Immunity, key: Key, random: bool) -> float:
    """Draw the infections of the force. Returns the cases now to be sent on."""
    total, rows = 0.0, cases.rows
    for group in range(unsigned(rows.shape[1])):
        force = rows[FORCE, group]
        if force > 0 and rows[DEPLETES, group]:
            chance = force * mean_survival(force)
            for column in range(2):
                susceptible = state.susceptible[group, column]
                if susceptible > 0:
                    ask = derive(key, 2 * signed(group) + column)
                    count = quick_part(normal, ask, susceptible, chance, random)
                    _take(cases, state, signed(group), column, count)
        elif force > 0:
            count = force * state.susceptible[group, UNVACCINATED]
            count = poisson(normal, derive(key, 2 * signed(group)), count) if random else count
            cases.waiting[group, BIRTH] += count
        rows[INFECTED, group] += cases.waiting[group, BIRTH]
        total += cases.waiting[group, BIRTH]
    return total


@inlined
def _anticipate(
    stages: GroupStages,
    mixing: Mixing,
    entries: Array,
    cases: ActiveCases,
    state: Immunity,
    expected: float,
) -> bool:
    """Add the force of the cell's own cases before they are drawn, if it is a small part of all.

    Their expected pressure is owed. What they really bring pays it back, and the difference goes
    into the next cell, so that every case has its own offspring. Returns whether it was done.
    """
    rows, later = cases.rows, 0.0
    for group in range(unsigned(rows.shape[1])):
        rows[EXPECTED, group] *= stages.entry_weight[unsigned(stages.kernel[group])]
        rows[SOURCE, group] = rows[SPREADING, group] * rows[EXPECTED, group]
    spread(mixing, entries, rows[SOURCE], rows[LATER_FORCE])
    for group in range(unsigned(rows.shape[1])):
        rows[LATER_FORCE, group] *= rows[CATCHING, group]
        later += rows[LATER_FORCE, group] * susceptible_in(state, signed(group))
    if not later < expected / 4:
        return False
    gain = 1 / (1 - later / expected)
    for group in range(unsigned(rows.shape[1])):
        rows[FORCE, group] += gain * rows[LATER_FORCE, group]
        rows[PRESSURE, group] -= gain * rows[EXPECTED, group]
    return True


@inlined
def _expect(cases: ActiveCases, state: Immunity) -> float:
    """Put each group's expected new cases in their row, and return their sum."""
    rows, total = cases.rows, 0.0
    for group in range(unsigned(rows.shape[1])):
        force = rows[FORCE, group] / (1 + rows[DEPLETES, group] * rows[FORCE, group] / 2)
        expected = force * susceptible_in(state, signed(group)) + cases.waiting[group, BIRTH]
        rows[EXPECTED, group], total = expected, total + expected
    return total


@inner
def _correct(cases: ActiveCases, state: Immunity, target: Array, corrections: Array) -> None:
    """Set a cell's corrections so that its mean infections are the solver's, and apply them."""
    for group, force in enumerate(cases.rows[FORCE]):
        susceptible, depletes = susceptible_in(state, group), cases.rows[DEPLETES, group] > 0
        wanted = (target[group] - cases.waiting[group, BIRTH]) / susceptible
        correction = (-math.log1p(-wanted) if depletes else wanted) / force
        correction = min(max(correction, 1 / _MOST_CORRECTION), _MOST_CORRECTION)
        is_known = force * susceptible > 1e-9 * target[group]
        is_known = is_known and wanted > 1e-200 and (wanted < 1 or not depletes)
        corrections[group] = correction if is_known else 1.0
        cases.rows[FORCE, group] *= corrections[group]


@inner
def _infect_in_rounds(
    stages: GroupStages,
    normal: Lookup,
    mixing: Mixing,
    entries: Array,
    cases: ActiveCases,
    state: Immunity,
    target: Array,
    corrections: Array,
    key: Key,
    random: bool,
) -> float:
    """A cell's new cases infect within it, and so do theirs. Returns the number of them all."""
    rows, total, ask = cases.rows, 0.0, _ROUNDS
    for group, kernel in enumerate(stages.kernel):
        if random:
            rows[CATCHING, group] *= corrections[group]
        else:
            rows[PRESSURE, group] = max(rows[PRESSURE, group], 0.0)
            rows[PRESSURE, group] += stages.entry_weight[kernel] * target[group]
    while True:
        _find_force(mixing, entries, rows, signed(FORCE))
        expected, is_last = _expect(cases, state), not random
        if not random:
            _correct(cases, state, target, corrections)
        elif expected > _MANY:
            is_last = _anticipate(stages, mixing, entries, cases, state, expected)
        births = _infect(normal, cases, state, derive(key, ask), random) if expected > 0 else 0.0
        total, ask = total + births, ask + 2
        if births == 0 or not total < 1e17:
            return total
        send_on(stages, normal, cases, derive(key, ask - 1), random)
        if is_last:
            for group in range(0 if random else rows.shape[1]):
                rows[PRESSURE, group] = 0.0
            return total


@inlined
def _record(
    stages: GroupStages,
    cases: ActiveCases,
    state: Immunity,
    node: int,
    counts: Array,
    events: Array,
) -> bool:
    """Returns whether any case may still infect."""
    rows, goes_on = cases.rows, False
    for group in range(unsigned(rows.shape[1])):
        own, active, first = stages.own_stages[unsigned(stages.kernel[group])], 0.0, 0.0
        for stage in range(unsigned(own)):
            active += cases.present[group, stage]
        for stage in range(unsigned(own), unsigned(cases.used[group])):
            first += cases.present[group, stage]
        if first == 0:
            cases.used[group] = own
        rows[ACTIVE, group] = active + first
        goes_on |= (active + first != 0) | (rows[PRESSURE, group] > 0)
        counts[node, 3, group] = susceptible_in(state, signed(group))
    for row in range(ACTIVE + 1):
        for group in range(unsigned(rows.shape[1])):
            counts[node, row, group] = rows[row, group]
        for group in range(unsigned(rows.shape[1] if len(events) else 0)):
            before = counts[node - 1, row, group] if node else 0.0
            events[row, group, node] = rows[row, group] - before
    return goes_on


@in_place
def run_groups(
    scheme: GroupScheme,
    cases: ActiveCases,
    means: MeanCases,
    state: Immunity,
    follower: Follower,
    control: Control,
    factors: Array,
    entries: Array,
    keys: Keys,
    most: float,
    random: bool,
    counts: Array,
    latest: Array,
    followed: Followed,
) -> None:
    """Simulate a replicate for each key: infected, detected, active and susceptible.

    `counts` is by replicate, node, count and group, and is NaN from the node at which a replicate
    passes `most` infections. `latest` has the cell of the last infection, or −1 for the start, and
    the share of that cell's force that came before it.
    """
    people, mixing, stages, flows = scheme.people, scheme.mixing, scheme.stages, scheme.flows
    normal, rows, first, events = flows.normal, cases.rows, signed(0), follower.events
    is_split, testing = random and len(events) > 0 and len(flows.undosed) > 0, scheme.testing
    has_rules, a_day = len(control.facts) > 0, round(1 / scheme.step)
    span = 1e-6 if scheme.has_delta else scheme.step  # over which the rules' factors are averaged
    for replicate, root in enumerate(keys):
        clear_cases(stages, cases)
        begin(people, scheme.first_cases, normal, state, derive(root, 0), rows[INFECTED], random)
        total, last_cell, last_births, followed_to = 0.0, -1, 0.0, first
        path = scheme.unruled if random else scheme.corrections
        for group, count in enumerate(rows[INFECTED]):
            cases.waiting[group, BURST], total = count, total + count
            rows[PAST_INTEGRAL, group] = scheme.past[0, group]
            rows[OWED, group] = max(scheme.past[1, group] - count, 0.0)
            rows[DEPLETES, group] = people.depletes[group]
        send_on(stages, normal, cases, derive(root, 1), random)
        # Their stages count the first cell's pressure themselves.
        rows[PRESSURE] = 0.0
        goes_on = _record(stages, cases, state, first, counts[replicate], events)
        if is_split:
            split_by_dose(stages, normal, testing, control.scales, rows, means, events, root, first)
        for cell in range(len(scheme.corrections)):
            key, has_changed, ends = derive(root, 2 + cell), False, scheme.step * (cell + 1)
            if has_rules and random and cell % a_day == 0:
                end_day(follower, control, root, cell // a_day, followed_to, cell + 1)
                followed_to = cell + 1
            if has_rules:
                has_changed = rescale(control, ends - span, ends)
            if not (goes_on or scheme.has_imports or flows.is_used):
                _record(stages, cases, state, cell + 1, counts[replicate], follower.events)
                # The rules may have changed what the next replicate's contacts are.
                factors[0] = np.nan
                continue
            for target in range(len(control.scales) if has_changed or cell == 0 else 0):
                for group in range(len(stages.kernel)):
                    if control.scales[target, group] != 1:
                        path = scheme.corrections
            for layer, profile in enumerate(people.layer_modulation):
                has_changed |= factors[layer] != scheme.levels.factors[cell, profile]
                factors[layer] = scheme.levels.factors[cell, profile]
            if has_changed:
                modulate(mixing, factors, control.scales[CONTACTS:], entries)
            read_profiles(people, scheme.levels, control.scales, rows, cell)
            if len(scheme.testing):
                read_tests(testing[cell, 0], control.scales, rows)
                find_by_tests(stages, normal, cases, derive(key, _TESTS), cell, random)
            move_on(stages, normal, cases, derive(key, _MOVES), cell, random)
            send_on(stages, normal, cases, derive(key, _ENTRIES), random)
            if flows.is_used:
                vaccinate(flows, state, root, 2 * cell, random)
                wane(flows, state, derive(key, _WANING), cell, random)
                rejoin(flows, state, derive(key, _REJOIN), 0.5, random)
                count_dosed(rows, state.newly)
            if scheme.has_imports:
                _import(normal, cases, state, derive(key, _IMPORTS), random)
            wanted, corrections = scheme.target[cell], path[cell]
            births = _infect_in_rounds(
                stages, normal, mixing, entries, cases, state, wanted, corrections, key, random
            )
            total = total + births
            if not total <= most:
                counts[replicate, cell + 1 :] = np.nan
                break
            if births > 0:
                last_cell, last_births = cell, births
            if flows.is_used:
                count_dosed(rows, state.newly)
                rejoin(flows, state, derive(key, _REJOIN + 1), 1.0, random)
                vaccinate(flows, state, root, 2 * cell + 1, random)
                settle(flows, state, derive(key, _SETTLING), random)
            if len(scheme.testing):
                read_tests(testing[cell, 1], control.scales, rows)
                find_by_tests(stages, normal, cases, derive(key, _TESTS + 1), cell, random)
            goes_on = _record(stages, cases, state, cell + 1, counts[replicate], events)
            if is_split:
                ask, scales = derive(key, _BY_DOSE), control.scales
                split_by_dose(stages, normal, testing, scales, rows, means, events, ask, cell + 1)
        if len(follower.events) and random:
            end_run(follower, control, root, followed_to, followed, replicate)
        # The latest of n times that are uniform in the cell's force.
        share = uniform(derive(derive(root, 2 + last_cell), _LAST)) ** (1 / max(last_births, 1.0))
        latest[replicate, 0], latest[replicate, 1] = last_cell if total > 0 else np.nan, share
