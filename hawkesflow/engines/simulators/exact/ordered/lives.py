"""The lives of new cases: their classes, their stages and their tests.

Tests that depend on rules come at the highest rate that those allow, and are thinned in time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hawkesflow.engines.numerics.compiled import inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.curve import BEFORE, integral_in, time_of_integral, value_in
from hawkesflow.engines.numerics.lookup import Lookup, value_at
from hawkesflow.engines.numerics.streams import Key, derive, exponential, uniform
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.exact.ordered.batch import EventBatch, draw
from hawkesflow.engines.simulators.exact.ordered.calendar import EventCalendar, Note, add_event
from hawkesflow.engines.simulators.exact.ordered.tables import Lives, Profiles, Targets, piece_at
from hawkesflow.engines.simulators.exact.plain.life_tables import EXPONENTIAL, NO_LAW, TRIANGLE

# A label is the group, plus one of these times `KINDS`. The last two happen to a known case.
CONTACT, IMPORT, FIRST_CASE, LISTED, WHOLE_DAY, TEST_EVENT, FINDING = range(7)
KINDS = 1 << 16

# What a case's key is asked for. Stage s takes _STAGES + 2s for its length, and the next for its
# candidates.
PERSON, TARGET, TIMING, _CLASS, _TEST, _FACTOR, LATER_TESTS, _STAGES = range(8)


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
    real_from: float  # earlier contacts infect nobody, and are only the sources of a given past


@inlined
def _quantile(tables: Any, law: int, share: float, gap: float) -> float:
    """A law's draw, from a uniform number and its negative log."""
    formulas, row = tables.formulas, unsigned(law)
    if formulas[row, 0] == EXPONENTIAL:
        return formulas[row, 1] * gap
    if formulas[row, 0] == TRIANGLE:
        low, peak, high = formulas[row, 1], formulas[row, 2], formulas[row, 3]
        later = (high - low) * share
        if later <= high - peak:
            return high - math.sqrt(later * (high - peak))
        return low + math.sqrt(max((high - low - later) * (peak - low), 0.0))
    return max(value_at(tables.laws, law + share), 0.0)


@inlined
def draw_from(tables: Any, law: int, key: Key) -> float:
    """`tables` has the `laws` and their `formulas`."""
    is_exponential = tables.formulas[unsigned(law), 0] == EXPONENTIAL
    return _quantile(tables, law, uniform(key), exponential(key) if is_exponential else 0.0)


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
    first = unsigned(begins * targets.bound_cells_per_day)
    if ends >= span:
        return targets.bounds[profile, 1, first]
    last, bound = unsigned((ends + 2 * INSTANT) * targets.bound_cells_per_day), 0.0
    for cell in range(first, last + unsigned(1)):
        bound = max(bound, targets.bounds[profile, 0, cell])
    return bound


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
        add_event(calendar, time, derive(key, LATER_TESTS), label, note)


@inlined
def _begin_life(world: LifeTables, event: Any, key: Key) -> None:
    """Draw a case's class, its test and its factor. No test finds a listed case that is spent."""
    lives, own = world.lives, world.targets.groups[unsigned(event.label % KINDS)]
    kind, is_listed = unsigned(own.first_class), event.label // KINDS == LISTED
    if lives.classes[kind].threshold < 1:
        share = uniform(derive(key, _CLASS))
        while lives.classes[kind].threshold <= share:
            kind += unsigned(1)
    event.kind, event.stages = kind, lives.classes[kind].stop - lives.classes[kind].first
    event.ends, event.tested, event.reach = event.time, np.inf, own.reach
    if world.profiles.constant[unsigned(own.detection)] != 0 and not (is_listed and event.origin):
        hazard = exponential(derive(key, _TEST)) / own.least_testing
        event.tested = _test_time(world.profiles, own.detection, event.time, hazard)
    if is_listed:
        event.reach *= event.number
    elif own.factor_law != NO_LAW:
        event.reach *= draw_from(lives, own.factor_law, derive(key, _FACTOR))


@inner
def draw_lives(world: LifeTables, batch: EventBatch, count: int) -> int:
    """Of the first `count` events, if they are cases. Returns the number of their spells."""
    lives, targets, draws, deepest = world.lives, world.targets, batch.draws, 0
    for number in range(unsigned(count)):
        event = batch.events[number]
        event.stages = 0
        if event.is_case:
            _begin_life(world, event, batch.keys[number])
        deepest = max(deepest, event.stages)
    spells = unsigned(0)
    for depth in range(deepest):
        draw(batch.keys, signed(0), count, _STAGES + 2 * depth, draws)
        for number in range(unsigned(count)):
            event = batch.events[number]
            if depth >= event.stages:
                continue
            stage = lives.stages[unsigned(lives.classes[unsigned(event.kind)].first + depth)]
            begins, length, stop = event.ends, stage.days, min(event.tested, world.end)
            if stage.law != NO_LAW:
                length = _quantile(lives, stage.law, draws.shares[number], draws.gaps[number])
            event.ends = begins + length
            if stage.rate > 0 and event.reach > 0 and begins < stop:
                own, spell = targets.groups[unsigned(event.label % KINDS)], batch.spells[spells]
                spell.begins, spell.stop, spell.event = begins, stop, number
                spell.length = 1.0 if own.timing_law != NO_LAW else min(length, world.longest)
                spell.mean, spell.group = (
                    event.reach * stage.rate * spell.length,
                    event.label % KINDS,
                )
                bound = own.highest
                if not targets.is_constant:
                    since, until = begins - world.start, min(event.ends, stop) - world.start
                    bound = _bound(targets, own.modulation, since, until, world.end - world.start)
                spell.most = spell.mean * bound * own.most_scale
                batch.contacts[spells].spell, batch.contacts[spells].number = spells, 0.0
                batch.streams[spells], spells = draws.keys[number], spells + unsigned(1)
    return signed(spells)
