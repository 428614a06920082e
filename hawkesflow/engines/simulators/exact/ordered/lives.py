"""The life of a new case: its stages, its tests and its candidate infections.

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
from hawkesflow.engines.numerics.outcome_chain import ACTIVE, DETECTED, DOSED, INFECTED
from hawkesflow.engines.numerics.streams import Key, derive, exponential, uniform
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.exact.ordered.calendar import (
    IS_FULL,
    EventCalendar,
    Note,
    add,
)
from hawkesflow.engines.simulators.exact.ordered.tables import Lives, Profiles, Targets, piece_at
from hawkesflow.engines.simulators.exact.plain.life_tables import EXPONENTIAL, NO_LAW, TRIANGLE
from hawkesflow.model.fields import Array

# A label is the group, plus one of these times `KINDS`. The last two happen to a known case.
CONTACT, IMPORT, FIRST_CASE, LISTED, WHOLE_DAY, TEST_EVENT, FINDING = range(7)
KINDS = 1 << 16
# The last row of the tallies has the susceptible at the start, and what flows add to them.
JOINED = -1

# What a case's key is asked for. Stage s takes _STAGES + 2s for its length, and the next for its
# candidates.
PERSON, TARGET, _TIMING, _CLASS, _TEST, _FACTOR, _LATER_TESTS, _STAGES = range(8)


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
    is_found: NDArray[np.bool_]  # by case: by a rule's test or with tracing; otherwise empty
    is_dosed: NDArray[np.bool_]  # as long as that: it had a dose before its infection


# The `kind` is the class, plus the group times the number of classes. Only tracing fills in when
# and by which route a case was `found`, and whether it `is_interviewed`.
CASE = np.dtype(
    [
        *((name, float) for name in ("time", "exit", "found")),
        *((name, np.uint64) for name in ("key", "parent")),
        ("kind", np.int64),
        *((name, bool) for name in ("detected", "is_interviewed", "is_dosed")),
        ("route", np.uint8),
    ],
    align=True,
)


@inlined
def draw_from(laws: Lookup, formulas: Array, law: int, key: Key) -> float:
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
def level_at(profiles: Profiles, profile: int, time: float) -> float:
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
def tally_event(
    world: LifeTables,
    record: Record,
    group: int,
    time: float,
    row: int,
    count: float,
    is_dosed: bool,
) -> None:
    """Count an event. Under ACTIVE, that is a case that ends without being detected."""
    if time < world.end:
        record.tallies[row, group, locate(world.days, time)] += count
        if len(record.events):
            node = max(math.ceil((time - world.start - INSTANT) * world.cells_per_day), 0)
            node = min(node, record.events.shape[2] - 1)
            if row <= ACTIVE:
                record.events[ACTIVE, group, node] += count if row == INFECTED else -count
            if row != ACTIVE:
                record.events[row + DOSED * (is_dosed and row < ACTIVE), group, node] += count


@inlined
def detect(
    world: LifeTables, record: Record, case: int, group: int, leaves: float, row: int, time: float
) -> None:
    """Its end was counted in advance, under `row`. That never comes, or else is counted no more."""
    if time != leaves or row != DETECTED:
        tally_event(world, record, group, max(leaves, time), row, -1.0, record.is_dosed[case])
        tally_event(world, record, group, time, signed(DETECTED), 1.0, record.is_dosed[case])
    record.is_found[case] = True
    if case < len(record.tree):
        record.tree[case].exit, record.tree[case].detected = min(leaves, time), True


@inner
def plan_test(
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
def live(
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
    is_dosed: bool,
) -> tuple[float, int, bool]:
    """Draw a new case's life and its candidates, and record it.

    A negative `mark` is drawn too. No test finds a case that `is_spent`.
    Returns when it is to leave, under which row, and whether by a test.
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
        reach *= draw_from(laws, formulas, own.factor_law, derive(key, _FACTOR))
    for place in range(unsigned(lives.classes[kind].first), unsigned(lives.classes[kind].stop)):
        stage = lives.stages[place]
        length = stage.days
        if stage.law != NO_LAW:
            length = draw_from(laws, formulas, stage.law, derive(key, ask))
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
                    when = clock + draw_from(laws, formulas, own.timing_law, derive(child, _TIMING))
                else:
                    when = clock + followed * uniform(child)
                if not when < stop:
                    continue
                pair = _pair_of(targets.pairs, own.first_pair, own.pairs, child)
                target = unsigned(targets.pairs[pair].group)
                other = targets.groups[target]
                if not targets.is_constant:
                    level = level_at(profiles, own.modulation, when + INSTANT)
                    level *= level_at(profiles, targets.pairs[pair].modulation, when + INSTANT)
                    level *= level_at(profiles, other.susceptibility, when + INSTANT)
                person = uniform(derive(child, PERSON)) * other.size
                may_take = other.wanes or person < susceptible[target, 0] + susceptible[target, 1]
                if may_take and height < level * own.most_scale:
                    origin = (case * KINDS + targets.pairs[pair].layer) * KINDS + signed(group)
                    add(calendar, when, child, signed(target), (key, height / level, origin))
                    most = 0.0 if calendar.counters[IS_FULL] else most
            tried += number // 2
        clock, ask = clock + length, ask + 2
    leaves, is_found = min(clock, tested), tested < clock or lives.classes[kind].is_detected
    row = DETECTED if is_found else ACTIVE
    tally_event(world, record, group, time, signed(INFECTED), 1.0, is_dosed)
    tally_event(world, record, group, leaves, row, 1.0, is_dosed)
    if case < len(record.is_found):
        record.is_found[case], record.is_dosed[case] = False, is_dosed
        label = TEST_EVENT * KINDS + signed(group)
        note = key, time if is_spent else min(leaves, world.end), (case * KINDS + row) * KINDS
        if own.most_testing > own.least_testing:
            plan_test(profiles, calendar, own, label, time, derive(key, _LATER_TESTS), note)
    elif len(record.is_found):
        calendar.counters[IS_FULL] = 1
    if case < len(record.tree):
        entry = record.tree[case]
        entry.time, entry.exit, entry.key, entry.parent = time, leaves, key, parent
        entry.kind, entry.detected = signed(kind) + len(lives.classes) * signed(group), is_found
        entry.is_dosed = is_dosed
    record.counts[0] += 1
    record.counts[1] += tried
    record.counts[2] = time
    return leaves, row, tested < clock
