"""One case after another, in time order: whether a candidate takes, and the life that follows.

A case's candidate infections are drawn as in `branching`, and each is aimed at a group. When its
time comes, it takes with the chance S/size. What rules will do is not known in advance, so
candidate infections and tests come at the highest rate that rules allow, and are thinned then.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.curve import BEFORE, integral_in, time_of_integral, value_in
from hawkesflow.engines.numerics.lookup import Lookup, locate, value_at
from hawkesflow.engines.numerics.outcome_chain import ACTIVE, DETECTED, INFECTED
from hawkesflow.engines.numerics.rule_tables import (
    CONTACTS,
    DETECTION,
    MODULATION,
    Control,
    scale_at,
)
from hawkesflow.engines.numerics.streams import Key, derive, exponential, uniform
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.exact.ordered.calendar import (
    IS_FULL,
    NONE,
    EventCalendar,
    Note,
    add,
    take,
)
from hawkesflow.engines.simulators.exact.ordered.tables import Lives, Profiles, Targets, piece_at
from hawkesflow.engines.simulators.exact.plain.branching import FINISHED, STACK_FULL, TOO_MANY
from hawkesflow.engines.simulators.exact.plain.life_tables import EXPONENTIAL, NO_LAW, TRIANGLE
from hawkesflow.engines.simulators.immunity import (
    UNVACCINATED,
    VACCINATED,
    Immunity,
    susceptible_in,
)
from hawkesflow.model.fields import Array

# A label is the group, plus one of these times `KINDS`.
CONTACT, IMPORT, FIRST_CASE, _TEST_EVENT, WHOLE_DAY, LISTED = range(6)
KINDS = 1 << 16
# `work_through` may also end with this.
DAY_IS_OVER = -1
# The last row of the tallies has the susceptible at the start, and what flows add to them.
JOINED = ACTIVE + 1

# What a case's key is asked for. Stage s takes _STAGES + 2s for its length, and the next for its
# candidates.
_PERSON, TARGET, _TIMING, _CLASS, _TEST, _FACTOR, _LATER_TESTS, _STAGES = range(8)


class LifeTables(NamedTuple):
    """What a case's life depends on."""

    lives: Lives
    profiles: Profiles
    targets: Targets
    start: float
    end: float
    longest: float  # no spell of infectiousness need be followed for longer
    days: Lookup  # piece d holds the times that output day d is the first to count
    cells_per_day: float  # of the finer record that outcomes and rules need
    has_rules: bool


class Record(NamedTuple):
    """What a run leaves."""

    tallies: Array  # by row, group and output day
    events: Array  # as `Follower` has them
    tree: Array  # of `CASE`, parents first; empty unless it is wanted
    counts: Array  # infections, candidates, and the time of the latest infection
    is_found: NDArray[np.bool_]  # by case: by a test that a rule brought; empty if none can be


# The `kind` is the class, plus the group times the number of classes.
CASE = np.dtype(
    [
        *((name, float) for name in ("time", "exit")),
        *((name, np.uint64) for name in ("key", "parent")),
        ("kind", np.int64),
        ("detected", bool),
    ],
    align=True,
)


@inlined
def _draw(laws: Lookup, formulas: Array, law: int, key: Key) -> float:
    row = unsigned(law)
    if formulas[row, 0] == EXPONENTIAL:
        return formulas[row, 1] * exponential(key)
    if formulas[row, 0] == TRIANGLE:
        low, peak, high = formulas[row, 1], formulas[row, 2], formulas[row, 3]
        later = (high - low) * uniform(key)
        if later <= high - peak:
            return high - math.sqrt(later * (high - peak))
        return low + math.sqrt(max((high - low - later) * (peak - low), 0.0))
    return max(value_at(laws, law + uniform(key)), 0.0)


@inlined
def _level(profiles: Profiles, profile: int, time: float) -> float:
    if profiles.constant[unsigned(profile)] >= 0:
        return profiles.constant[unsigned(profile)]
    return value_in(profiles.curves, piece_at(profiles, profile, time), time)


@inner
def _test_time(profiles: Profiles, profile: int, time: float, hazard: float) -> float:
    """When ∫ρ since `time` passes `hazard`, or infinity."""
    rate = profiles.constant[unsigned(profile)]
    if rate >= 0:
        return time + hazard / rate if rate > 0 else np.inf
    curve = profiles.curves[profiles.first_piece[profile] : profiles.first_piece[profile + 1]]
    target = hazard + integral_in(profiles.curves, piece_at(profiles, profile, time), time)
    return max(time_of_integral(curve, target), time) if target < curve[-1, BEFORE] else np.inf


@inlined
def _bound(targets: Targets, profile: int, begins: float, ends: float, span: float) -> float:
    """No modulation is higher between two times since the start."""
    if targets.is_constant:
        return targets.bounds[profile, 1, 0]
    first = unsigned(begins * targets.bound_cells_per_day)
    if ends >= span:
        return targets.bounds[profile, 1, first]
    last, bound = unsigned((ends + 2 * INSTANT) * targets.bound_cells_per_day), 0.0
    for cell in range(first, last + unsigned(1)):
        bound = max(bound, targets.bounds[profile, 0, cell])
    return bound


@inlined
def _pair_of(pairs: Array, first: int, count: int, key: Key) -> int:
    """Whom a candidate is aimed at."""
    pair = unsigned(first)
    if count > 1:
        share = uniform(derive(key, TARGET))
        pair = unsigned(pairs[pair + unsigned(share * count)].guide)
        while pairs[pair].threshold < share:
            pair += unsigned(1)
    return pair


@inlined
def _tally(
    world: LifeTables, record: Record, group: int, time: float, row: int, count: float
) -> None:
    """Count an infection, or a case that stops being active: by detection, or under ACTIVE."""
    if time < world.end:
        record.tallies[row, group, locate(world.days, time)] += count
        if len(record.events):
            node = max(math.ceil((time - world.start - INSTANT) * world.cells_per_day), 0)
            node = min(node, record.events.shape[2] - 1)
            record.events[ACTIVE, group, node] += count if row == INFECTED else -count
            if row != ACTIVE:
                record.events[row, group, node] += count


@inner
def _plan_test(
    profiles: Profiles,
    calendar: EventCalendar,
    own: Any,
    label: int,
    time: float,
    key: Key,
    note: Note,
) -> None:
    """Add a case's next test that depends on the rules, if it comes before the note's number."""
    hazard = exponential(derive(key, _TEST)) / (own.most_testing - own.least_testing)
    time = _test_time(profiles, own.detection, time, hazard)
    if time < note[1]:
        add(calendar, time, derive(key, _LATER_TESTS), label, note)


@inlined
def _live(
    world: LifeTables,
    calendar: EventCalendar,
    susceptible: Array,
    record: Record,
    group: int,
    time: float,
    key: Key,
    parent: Key,
    mark: float,
    is_spent: bool,
) -> None:
    """Draw a new case's life and its candidates, and record it.

    A negative `mark` is drawn too. No test finds a case that `is_spent`.
    """
    lives, targets, profiles, case = (
        world.lives,
        world.targets,
        world.profiles,
        int(record.counts[0]),
    )
    own, laws, formulas = targets.groups[group], lives.laws, lives.formulas
    kind = unsigned(own.first_class)
    if lives.classes[kind].threshold < 1:
        share = uniform(derive(key, _CLASS))
        while lives.classes[kind].threshold <= share:
            kind += unsigned(1)
    tested = np.inf
    if profiles.constant[unsigned(own.detection)] != 0 and not is_spent:
        hazard = exponential(derive(key, _TEST)) / own.least_testing
        tested = _test_time(profiles, own.detection, time, hazard)
    stop, clock, reach, ask, tried = min(tested, world.end), time, own.reach, _STAGES, 0
    if mark >= 0:
        reach *= mark
    elif own.factor_law != NO_LAW:
        reach *= _draw(laws, formulas, own.factor_law, derive(key, _FACTOR))
    for place in range(unsigned(lives.classes[kind].first), unsigned(lives.classes[kind].stop)):
        stage = lives.stages[place]
        length = stage.days
        if stage.law != NO_LAW:
            length = _draw(laws, formulas, stage.law, derive(key, ask))
        followed = 1.0 if own.timing_law != NO_LAW else min(length, world.longest)
        mean = reach * stage.rate * followed
        if mean > 0 and clock < stop:
            stream, number, start = derive(key, ask + 1), 0, world.start
            ends = min(clock + length, stop) - start
            bound = _bound(targets, own.modulation, clock - start, ends, world.end - start)
            total, most = exponential(derive(stream, 0)), mean * bound * own.most_scale
            while total < most and number < 2e9:
                child, height, level = derive(stream, number + 1), total / mean, bound
                number += 2
                total += exponential(derive(stream, number))
                if own.timing_law != NO_LAW:
                    when = clock + _draw(laws, formulas, own.timing_law, derive(child, _TIMING))
                else:
                    when = clock + followed * uniform(child)
                if not when < stop:
                    continue
                pair = _pair_of(targets.pairs, own.first_pair, own.pairs, child)
                target = unsigned(targets.pairs[pair].group)
                other = targets.groups[target]
                if not targets.is_constant:
                    level = _level(profiles, own.modulation, when + INSTANT)
                    level *= _level(profiles, targets.pairs[pair].modulation, when + INSTANT)
                    level *= _level(profiles, other.susceptibility, when + INSTANT)
                person = uniform(derive(child, _PERSON)) * other.size
                may_take = other.wanes or person < susceptible[target, 0] + susceptible[target, 1]
                if may_take and height < level * own.most_scale:
                    origin = (case * KINDS + targets.pairs[pair].layer) * KINDS + signed(group)
                    add(calendar, when, child, signed(target), (key, height / level, origin))
            tried += number // 2
        clock, ask = clock + length, ask + 2
    leaves, is_found = min(clock, tested), tested < clock or lives.classes[kind].is_detected
    row = DETECTED if is_found else ACTIVE
    _tally(world, record, group, time, signed(INFECTED), 1.0)
    _tally(world, record, group, leaves, row, 1.0)
    if case < len(record.is_found):
        record.is_found[case], label = False, _TEST_EVENT * KINDS + signed(group)
        note = key, time if is_spent else min(leaves, world.end), (case * KINDS + row) * KINDS
        _plan_test(profiles, calendar, own, label, time, derive(key, _LATER_TESTS), note)
    elif len(record.is_found):
        calendar.counters[IS_FULL] = 1
    if case < len(record.tree):
        entry = record.tree[case]
        entry.time, entry.exit, entry.key, entry.parent = time, leaves, key, parent
        entry.kind, entry.detected = signed(kind) + len(lives.classes) * signed(group), is_found
    record.counts[0] += 1
    record.counts[1] += tried
    record.counts[2] = time


@inner
def work_through(
    world: LifeTables,
    calendar: EventCalendar,
    state: Immunity,
    control: Control,
    record: Record,
    most: float,
) -> int:
    """Try the present bin's candidates, until there are none or a whole day is over."""
    while True:
        place = take(calendar)
        if place == NONE:
            return STACK_FULL if calendar.counters[IS_FULL] else FINISHED
        candidate = calendar.candidates[unsigned(place)]
        time, key, label = candidate.time, candidate.key, candidate.label
        kind, group = label // KINDS, unsigned(label % KINDS)
        own, parent, number, origin = world.targets.groups[group], key, 0.0, signed(0)
        if len(calendar.notes):
            note = calendar.notes[unsigned(place)]
            parent, number, origin = note.parent, note.number, note.origin
        case, row, source = origin // KINDS**2, origin // KINDS % KINDS, origin % KINDS
        person, elapsed = uniform(derive(key, _PERSON)), time - world.start
        if kind == WHOLE_DAY:
            return DAY_IS_OVER
        if kind == _TEST_EVENT:
            scale = scale_at(control, signed(DETECTION), signed(group), elapsed)
            if person * (own.most_testing - own.least_testing) >= scale - own.least_testing:
                _plan_test(
                    world.profiles, calendar, own, label, time, key, (parent, number, origin)
                )
                continue
            # Its end, which was counted in advance, never comes.
            _tally(world, record, group, number, row, -1.0)
            _tally(world, record, group, time, signed(DETECTED), 1.0)
            record.is_found[case] = True
            if case < len(record.tree):
                record.tree[case].exit, record.tree[case].detected = time, True
            continue
        if kind == CONTACT and world.has_rules:
            scale = scale_at(control, signed(MODULATION), source, elapsed)
            if not number < scale * scale_at(control, CONTACTS + row, source, elapsed):
                continue
            if len(record.is_found) and record.is_found[case]:
                continue
        if kind == CONTACT or (kind != FIRST_CASE and own.depletes):
            susceptible = susceptible_in(state, group)
            person *= own.size if kind == CONTACT else susceptible
            if not person < susceptible:
                continue
            if own.depletes:
                is_dosed = person >= state.susceptible[group, UNVACCINATED]
                state.susceptible[group, VACCINATED if is_dosed else UNVACCINATED] -= 1
                state.newly[group, VACCINATED if is_dosed else UNVACCINATED] += 1
        mark, is_spent = number if kind == LISTED else -1.0, kind == LISTED and origin > 0
        _live(world, calendar, state.susceptible, record, group, time, key, parent, mark, is_spent)
        if calendar.counters[IS_FULL]:
            return STACK_FULL
        # A towering spike in μ can make nearly all candidates fail, and that must end too.
        if record.counts[0] > most or record.counts[1] >= 1000 * record.counts[0] + 1e8:
            return TOO_MANY
