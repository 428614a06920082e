"""Contact tracing in a run: each case's file, and the interview of one that is found."""

import math

import numpy as np

from hawkesflow.engines.numerics.compiled import inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.outcome_chain import TRACED, UNTRACED
from hawkesflow.engines.numerics.rule_tables import Control, scale_at
from hawkesflow.engines.numerics.streams import Key, derive, uniform
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.exact.ordered.calendar import (
    NONE,
    EventCalendar,
    add_event,
    list_places,
    prefetch,
    shorten,
)
from hawkesflow.engines.simulators.exact.ordered.lives import (
    FINDING,
    KINDS,
    TEST_EVENT,
    LifeTables,
    draw_from,
    level_at,
)
from hawkesflow.engines.simulators.exact.ordered.record import Record, detect, tally_event
from hawkesflow.engines.simulators.exact.ordered.team import (
    BACKWARD,
    CAPACITY,
    DELAY,
    PROBABILITY,
    WINDOW,
    Team,
)
from hawkesflow.engines.simulators.exact.plain.life_tables import NO_LAW

# How a case is found. Its own end is its `symptoms`, if its class is `detected_at_end`.
ROUTES = (None, "symptoms", "test", "forward tracing", "backward tracing")
UNFOUND, BY_SYMPTOMS, BY_TEST, _FORWARD, _BACKWARD = range(5)

# A file's key lies far along its case's stream. Tracing by route r along the link to the case's
# infector asks it for 2r, and the next for the delay.
_FILE, _ROUNDING = 1 << 32, 0


@inlined
def start_work(team: Team) -> None:
    team.today[0] = -1.0
    for group in range(len(team.sources)):
        team.sources[group] = NONE


@inner
def drop_isolated(team: Team, calendar: EventCalendar, record: Record, number: int) -> None:
    """Rid the next bin of the contacts, tests and findings of cases that are already found.

    They would come to nothing, and may be half of all. This costs less than sorting them.
    """
    candidates, notes, places, kept = calendar.candidates, calendar.notes, calendar.slots, 0
    for each in range(unsigned(list_places(calendar, number, places))):
        place, to = np.uint32(places[each]), np.uint32(places[unsigned(kept)])
        label, case = candidates[place].label, unsigned(notes[place].origin // KINDS**2)
        # It is moved in any case, and stays only if it is counted: a branch would cost more.
        candidates[to], notes[to] = candidates[place], notes[place]
        kept += 1 - (((label < KINDS) | (label >= TEST_EVENT * KINDS)) & record.is_found[case])
    shorten(calendar, number, kept)
    # The others' files will soon be read. One may lie across two lines of the cache.
    for each in range(unsigned(kept)):
        case = notes[np.uint32(places[each])].origin // KINDS**2
        prefetch(team.files, case)
        prefetch(team.files, case + 1)


@inlined
def _plan_finding(calendar: EventCalendar, end: float, time: float, case: int, route: int) -> None:
    if time < end:
        note = np.uint64(0), 0.0, (case * KINDS + route) * KINDS
        add_event(calendar, time, np.uint64(0), signed(FINDING * KINDS), note)


@inlined
def open_file(
    team: Team,
    calendar: EventCalendar,
    end: float,
    case: int,
    parent: int,
    group: int,
    time: float,
    key: Key,
    leaving: tuple[float, int, int],
) -> None:
    """Remember a new case. `leaving` is when, in which row, and by which route if it is found."""
    own, (leaves, row, route) = team.files[case], leaving
    own.time, own.leaves, own.key, own.group, own.row = time, leaves, derive(key, _FILE), group, row
    own.parent, own.youngest, own.elder = parent, NONE, NONE
    if parent != NONE:
        own.elder = team.files[parent].youngest
        team.files[parent].youngest = case
    if route != UNFOUND:
        _plan_finding(calendar, end, leaves, case, route)


@inlined
def find(
    world: LifeTables,
    team: Team,
    calendar: EventCalendar,
    control: Control,
    record: Record,
    case: int,
    route: int,
    time: float,
) -> None:
    """Isolate a case that was not known, and interview it if the day's capacity allows."""
    files, today, now, own = team.files, team.today, team.now, team.files[case]
    group, is_in_tree = signed(own.group), case < len(record.tree)
    detect(world, record, case, group, own.leaves, signed(own.row), time)
    if is_in_tree:
        record.tree[case].route, record.tree[case].found = route, time
    if route >= _FORWARD:
        tally_event(world, record, group, time, signed(TRACED), 1.0, record.is_dosed[case])
    if time < team.given_until + INSTANT or own.time < team.spent_before:
        return
    for which in range(len(now)):
        now[which] = scale_at(control, team.first_factor + which, group, time - world.start)
        if which <= CAPACITY:
            now[which] *= level_at(world.profiles, team.first_profile + which, time + INSTANT)
    # A day ends with its own instant. A share of an interview is a chance of one.
    day = math.ceil(time - world.start - INSTANT)
    if day != today[0]:
        today[0], today[1] = day, uniform(derive(own.key, _ROUNDING))
    if not today[1] < now[CAPACITY]:
        tally_event(world, record, group, time, signed(UNTRACED), 1.0, record.is_dosed[case])
        return
    today[1] += 1
    if is_in_tree:
        record.tree[case].is_interviewed = True
    since = time - team.window * now[WINDOW]
    for way in range(_FORWARD, _BACKWARD + 1):
        # A link goes by the one who was infected through it.
        link = signed(own.youngest) if way == _FORWARD else case
        chance = now[PROBABILITY] if way == _FORWARD else now[BACKWARD]
        while chance > 0 and link != NONE and files[link].time > since - INSTANT:
            key, contact = files[link].key, link if way == _FORWARD else signed(own.parent)
            is_named = contact != NONE and uniform(derive(key, 2 * way)) < chance
            if is_named and not record.is_found[contact]:
                delay = team.delay
                if team.law != NO_LAW:
                    delay = draw_from(team, team.law, derive(key, 2 * way + 1))
                _plan_finding(calendar, world.end, time + now[DELAY] * delay, contact, way)
            link = signed(files[link].elder if way == _FORWARD else NONE)
