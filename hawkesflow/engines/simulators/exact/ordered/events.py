"""One event after another, in time order: whether a candidate takes, and who is found.

For a model without tracing the `team` is None, and numba leaves out all that depends on it.
"""

from typing import Any

import numpy as np

from hawkesflow.engines.numerics.compiled import inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.outcome_chain import ACTIVE, DETECTED, INFECTED
from hawkesflow.engines.numerics.rule_tables import (
    CONTACTS,
    DETECTION,
    MODULATION,
    SUSCEPTIBILITY,
    Control,
    scale_at,
)
from hawkesflow.engines.numerics.streams import Key, derive, uniform
from hawkesflow.engines.simulators.exact.ordered.batch import MOST_EVENTS, EventBatch
from hawkesflow.engines.simulators.exact.ordered.calendar import (
    IS_FULL,
    NONE,
    WAITING,
    EventCalendar,
    is_overtaken,
    place_of,
    prefetch,
    put_back,
    take,
)
from hawkesflow.engines.simulators.exact.ordered.contacts import (
    add_contacts,
    aim_contacts,
    draw_contacts,
)
from hawkesflow.engines.simulators.exact.ordered.lives import (
    CONTACT,
    FINDING,
    FIRST_CASE,
    IMPORT,
    KINDS,
    LATER_TESTS,
    LISTED,
    PERSON,
    TEST_EVENT,
    WHOLE_DAY,
    LifeTables,
    draw_lives,
    plan_test,
)
from hawkesflow.engines.simulators.exact.ordered.record import Record, detect, tally_event
from hawkesflow.engines.simulators.exact.ordered.team import Team
from hawkesflow.engines.simulators.exact.ordered.tracing import (
    BY_SYMPTOMS,
    BY_TEST,
    UNFOUND,
    find,
    open_file,
)
from hawkesflow.engines.simulators.exact.plain.branching import FINISHED, STACK_FULL, TOO_MANY
from hawkesflow.engines.simulators.immunity import (
    UNVACCINATED,
    VACCINATED,
    Immunity,
    susceptible_in,
)

# `work_through` may also end with these.
DAY_IS_OVER, NEARLY_ALL_FAIL = -1, -2
# A run is refused once it has drawn so many contacts and imports for each case, and so many more.
TRIES_A_CASE, _SPARE_TRIES = 1000, 2**23


@inlined
def _is_thinned(control: Control, own: Any, event: Any, elapsed: float) -> bool:
    """Whether the rules in force stop a contact."""
    source, layer = event.origin % KINDS, event.origin // KINDS % KINDS
    scale = scale_at(control, signed(MODULATION), source, elapsed)
    if own.is_shielded:
        scale *= scale_at(control, signed(SUSCEPTIBILITY), event.label, elapsed)
    return not event.number < scale * scale_at(control, CONTACTS + layer, source, elapsed)


@inlined
def _take_events(
    world: LifeTables,
    calendar: EventCalendar,
    batch: EventBatch,
    state: Immunity,
    control: Control,
    record: Record,
    wanted: int,
) -> int:
    """Fill the batch as far as a whole day, leaving out what must fail. Returns their number."""
    count, label = 0, 0
    while count < wanted and label != WHOLE_DAY * KINDS:
        rank = take(calendar)
        if rank == NONE:
            break
        place, event = place_of(calendar, rank), batch.events[unsigned(count)]
        candidate = calendar.candidates[place]
        time, label, person = candidate.time, candidate.label, candidate.person
        event.time, event.label, event.person, event.rank = time, label, person, rank
        event.case, event.is_case = NONE, label < WHOLE_DAY * KINDS and time >= world.real_from
        batch.keys[unsigned(count)], group = candidate.key, unsigned(label % KINDS)
        if len(calendar.notes):
            note = calendar.notes[place]
            event.parent, event.number, event.origin = note.parent, note.number, note.origin
        if label >= KINDS:
            event.is_case = label < WHOLE_DAY * KINDS
            if label // KINDS == IMPORT and world.targets.groups[group].depletes:
                person = 0.0
        elif len(record.is_found) and record.is_found[unsigned(event.origin // KINDS**2)]:
            continue
        elif world.has_rules:
            own = world.targets.groups[group]
            person = np.inf if _is_thinned(control, own, event, time - world.start) else person
        count += person < susceptible_in(state, signed(group))
    return count


@inlined
def _takes(own: Any, state: Immunity, event: Any, key: Key) -> tuple[bool, bool]:
    """Take a new case out of the susceptible. Returns whether there was one, and it had a dose."""
    kind, group, person = event.label // KINDS, unsigned(event.label % KINDS), event.person
    if kind == FIRST_CASE or not own.depletes:
        return True, False
    susceptible = susceptible_in(state, signed(group))
    if kind != CONTACT:
        person = uniform(derive(key, PERSON)) * susceptible
    if not person < susceptible:
        return False, False
    is_dosed = person >= state.susceptible[UNVACCINATED, group]
    state.susceptible[VACCINATED if is_dosed else UNVACCINATED, group] -= 1
    state.newly[VACCINATED if is_dosed else UNVACCINATED, group] += 1
    return True, is_dosed


@inlined
def _infect(
    world: LifeTables,
    calendar: EventCalendar,
    state: Immunity,
    team: Team | None,
    record: Record,
    event: Any,
    key: Key,
) -> None:
    """Record a case, if it takes."""
    kind, group, time = event.label // KINDS, event.label % KINDS, event.time
    own, classes = world.targets.groups[unsigned(group)], world.lives.classes
    takes, is_dosed = _takes(own, state, event, key)
    if not takes:
        return
    case = event.case = int(record.counts[0])
    leaves, is_tested = min(event.ends, event.tested), event.tested < event.ends
    is_found = is_tested | classes[unsigned(event.kind)].is_detected
    row = DETECTED if is_found else ACTIVE
    record.counts[0], record.counts[2] = case + 1, time
    tally_event(world, record, group, time, signed(INFECTED), 1.0, is_dosed)
    tally_event(world, record, group, leaves, row, 1.0, is_dosed)
    if case < len(record.tree):
        entry = record.tree[case]
        entry.time, entry.exit, entry.key, entry.parent = time, leaves, key, event.parent
        entry.kind, entry.detected = event.kind + len(classes) * group, is_found
        entry.is_dosed = is_dosed
    if case >= len(record.is_found):
        if len(record.is_found):
            calendar.counters[IS_FULL] = 1
        return
    record.is_found[case], record.is_dosed[case] = False, is_dosed
    if own.most_testing > own.least_testing and not (kind == LISTED and event.origin):
        note = key, min(leaves, world.end), (case * KINDS + row) * KINDS
        label, later = TEST_EVENT * KINDS + group, derive(key, LATER_TESTS)
        plan_test(world.profiles, calendar, own, label, time, later, note)
    if team is not None:
        infector = event.origin // KINDS**2 if kind == CONTACT else NONE
        if kind == IMPORT and time < team.given_until:
            infector = team.sources[group]
        route = BY_TEST if is_tested else BY_SYMPTOMS if is_found else UNFOUND
        open_file(team, calendar, world.end, case, infector, group, time, key, (leaves, row, route))


@inner
def _test(
    world: LifeTables, calendar: EventCalendar, control: Control, event: Any, key: Key
) -> bool:
    """Whether the rules in force let a test be made. If not, the next is planned."""
    group = event.label % KINDS
    own = world.targets.groups[group]
    scale = scale_at(control, signed(DETECTION), group, event.time - world.start)
    share = uniform(derive(key, PERSON))
    if share * (own.most_testing - own.least_testing) < scale - own.least_testing:
        return True
    note = event.parent, event.number, event.origin
    plan_test(world.profiles, calendar, own, event.label, event.time, key, note)
    return False


@inlined
def _happen(
    world: LifeTables,
    calendar: EventCalendar,
    state: Immunity,
    control: Control,
    team: Team | None,
    record: Record,
    event: Any,
    key: Key,
) -> None:
    kind, group, case = event.label // KINDS, event.label % KINDS, event.origin // KINDS**2
    if len(record.is_found) and (kind == CONTACT or kind >= TEST_EVENT) and record.is_found[case]:
        return
    row = event.origin // KINDS % KINDS
    if event.is_case:
        _infect(world, calendar, state, team, record, event, key)
    elif kind == FINDING or (kind == TEST_EVENT and _test(world, calendar, control, event, key)):
        if team is None:
            detect(world, record, case, group, event.number, row, event.time)
        if team is not None:
            route = row if kind == FINDING else BY_TEST
            find(world, team, calendar, control, record, case, route, event.time)
    elif team is not None and kind == CONTACT and event.person < susceptible_in(state, group):
        # The past's infections are given, as imports. This only says whose the next one is.
        team.sources[group] = case


@inner
def work_through(
    world: LifeTables,
    calendar: EventCalendar,
    batch: EventBatch,
    state: Immunity,
    control: Control,
    team: Team | None,
    record: Record,
    most: float,
) -> int:
    """Try the present bin's candidates, until there are none or a whole day is over.

    A batch ends early at an event before which one of its own cases has put another.
    """
    wanted, counts = MOST_EVENTS // 8, record.counts
    while not calendar.counters[IS_FULL]:
        count = _take_events(world, calendar, batch, state, control, record, wanted)
        if counts[1] >= _SPARE_TRIES + TRIES_A_CASE * counts[0]:
            return NEARLY_ALL_FAIL
        if count == 0:
            return FINISHED
        if team is not None:
            for number in range(count):
                prefetch(team.files, batch.events[number].origin // KINDS**2)
        spells = draw_lives(world, batch, count)
        stop = draw_contacts(batch, spells)
        if stop < 0:
            calendar.counters[WAITING] -= stop
            return STACK_FULL if -stop < _SPARE_TRIES // 2 else NEARLY_ALL_FAIL
        (kept, earliest), done = aim_contacts(world, batch, state.susceptible, spells, stop), 0
        while done < count:
            event = batch.events[unsigned(done)]
            if done and (event.time > earliest or is_overtaken(calendar, event.rank)):
                break
            _happen(
                world, calendar, state, control, team, record, event, batch.keys[unsigned(done)]
            )
            if counts[0] > most:
                return TOO_MANY
            done += 1
        for number in range(done, count):
            put_back(calendar, batch.events[number].rank)
        add_contacts(world.targets.pairs, batch, calendar, kept)
        counts[1] += (stop - spells) * done / count
        if batch.events[unsigned(done - 1)].label == WHOLE_DAY * KINDS:
            return DAY_IS_OVER
        wanted = min(2 * done, MOST_EVENTS)
    return STACK_FULL
