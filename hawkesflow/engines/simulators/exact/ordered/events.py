"""One event after another, in time order: whether a candidate takes, and who is found.

For a model without tracing the `team` is None, and numba leaves out all that depends on it.
"""

from hawkesflow.engines.numerics.compiled import inner, signed, unsigned
from hawkesflow.engines.numerics.outcome_chain import DETECTED
from hawkesflow.engines.numerics.rule_tables import (
    CONTACTS,
    DETECTION,
    MODULATION,
    SUSCEPTIBILITY,
    Control,
    scale_at,
)
from hawkesflow.engines.numerics.streams import derive, uniform
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.exact.ordered.calendar import IS_FULL, NONE, EventCalendar, take
from hawkesflow.engines.simulators.exact.ordered.lives import (
    CONTACT,
    FINDING,
    FIRST_CASE,
    IMPORT,
    KINDS,
    LISTED,
    PERSON,
    TEST_EVENT,
    WHOLE_DAY,
    LifeTables,
    Record,
    detect,
    live,
    plan_test,
)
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

# `work_through` may also end with this.
DAY_IS_OVER = -1


@inner
def work_through(
    world: LifeTables,
    calendar: EventCalendar,
    state: Immunity,
    control: Control,
    team: Team | None,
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
        person, elapsed = uniform(derive(key, PERSON)), time - world.start
        if kind == WHOLE_DAY:
            return DAY_IS_OVER
        is_about_a_case = kind == CONTACT or kind >= TEST_EVENT
        if is_about_a_case and len(record.is_found) and record.is_found[case]:
            continue
        if kind == TEST_EVENT:
            scale = scale_at(control, signed(DETECTION), signed(group), elapsed)
            if person * (own.most_testing - own.least_testing) >= scale - own.least_testing:
                plan_test(world.profiles, calendar, own, label, time, key, (parent, number, origin))
                continue
            if team is None:
                detect(world, record, case, signed(group), number, row, time)
                continue
            kind, row = signed(FINDING), signed(BY_TEST)
        if team is not None and kind == FINDING:
            find(world, team, calendar, control, record, case, row, time)
            continue
        if kind == CONTACT and world.has_rules:
            scale = scale_at(control, signed(MODULATION), source, elapsed)
            if own.is_shielded:
                scale *= scale_at(control, signed(SUSCEPTIBILITY), signed(group), elapsed)
            if not number < scale * scale_at(control, CONTACTS + row, source, elapsed):
                continue
        if team is not None and kind == CONTACT and time + INSTANT < team.given_until:
            # The past's infections are given, as imports. This only says whose the next one is.
            team.sources[group] = case
            continue
        is_dosed = False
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
        leaves, row, is_tested = live(
            world,
            calendar,
            state.susceptible,
            record,
            group,
            time,
            key,
            parent,
            mark,
            is_spent,
            is_dosed,
        )
        if calendar.counters[IS_FULL]:
            return STACK_FULL
        if team is not None:
            infector = case if kind == CONTACT else NONE
            if kind == IMPORT and time < team.given_until:
                infector = team.sources[group]
            route = BY_TEST if is_tested else BY_SYMPTOMS if row == DETECTED else UNFOUND
            new, leaving = int(record.counts[0]) - 1, (leaves, row, route)
            open_file(team, calendar, world.end, new, infector, group, time, key, leaving)
        # A towering spike in μ can make nearly all candidates fail, and that must end too.
        if record.counts[0] > most or record.counts[1] >= 1000 * record.counts[0] + 1e8:
            return TOO_MANY
