"""The candidate infections of a batch of cases: how many, when, and at whom.

They are drawn as in `branching`. When a candidate's time comes, it takes with the chance S/size.
What rules will do is not known in advance, so candidates come at the highest rate that rules
allow, and are thinned then.
"""

import numpy as np

from hawkesflow.engines.numerics.compiled import inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.streams import derive, uniform
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.exact.ordered.batch import EventBatch, draw
from hawkesflow.engines.simulators.exact.ordered.calendar import NONE, EventCalendar, add
from hawkesflow.engines.simulators.exact.ordered.lives import (
    KINDS,
    PERSON,
    TIMING,
    LifeTables,
    draw_from,
    level_at,
)
from hawkesflow.engines.simulators.exact.plain.life_tables import NO_LAW
from hawkesflow.engines.simulators.immunity import UNVACCINATED, VACCINATED
from hawkesflow.model.fields import Array


@inlined
def draw_contacts(batch: EventBatch, spells: int) -> int:
    """Give each spell a further contact until none has one. Returns where the contacts stop.

    If they may not have had room, so many are returned as a negative number.
    """
    contacts, draws, first, stop, ask = batch.contacts, batch.draws, signed(0), spells, signed(0)
    while first < stop:
        if 2 * stop - first > len(contacts):
            return -stop
        draw(batch.streams, first, stop, ask, draws)
        made = unsigned(stop)
        for place in range(unsigned(first), made):
            spell, total = contacts[place].spell, contacts[place].number + draws.gaps[place]
            # It is written in any case, and stays only if it is counted: a branch would cost more.
            contacts[made].spell, contacts[made].number = spell, total
            batch.streams[made], batch.children[made] = batch.streams[place], draws.keys[place]
            made += unsigned(total < batch.spells[np.uint32(spell)].most)
        first, stop, ask = stop, signed(made), ask + 2
    return stop


@inner
def aim_contacts(
    world: LifeTables, batch: EventBatch, susceptible: Array, first: int, stop: int
) -> tuple[int, float]:
    """Returns how many of them are `kept` since they may take, and the earliest time of those."""
    targets, profiles, pairs, draws = (
        world.targets,
        world.profiles,
        world.targets.pairs,
        batch.draws,
    )
    draw(batch.children, first, stop, signed(PERSON), draws)
    for place in range(unsigned(first), unsigned(stop)):
        contact, share = batch.contacts[place], uniform(draws.keys[place])
        own = targets.groups[unsigned(batch.spells[np.uint32(contact.spell)].group)]
        cell = own.first_guide + int(share * own.guides)
        pair = unsigned(targets.guide[unsigned(cell)])
        pair += unsigned(pairs[pair].threshold < share)
        while pairs[pair].threshold < share:
            pair += unsigned(1)
        contact.pair = pair
    for place in range(unsigned(first), unsigned(stop)):
        contact, child = batch.contacts[place], batch.children[place]
        spell, pair = batch.spells[np.uint32(contact.spell)], pairs[np.uint32(contact.pair)]
        own, other = targets.groups[unsigned(spell.group)], targets.groups[unsigned(pair.group)]
        if own.timing_law == NO_LAW:
            when = spell.begins + spell.length * uniform(child)
        else:
            when = spell.begins + draw_from(world.lives, own.timing_law, derive(child, TIMING))
        level, height = own.highest, contact.number / spell.mean
        if not targets.is_constant and when < spell.stop:
            level = level_at(profiles, own.modulation, when + INSTANT)
            level *= level_at(profiles, pair.modulation, when + INSTANT)
            level *= level_at(profiles, other.susceptibility, when + INSTANT)
        target, person = unsigned(pair.group), draws.shares[place] * other.size
        is_open = person < susceptible[UNVACCINATED, target] + susceptible[VACCINATED, target]
        may_take = (is_open | other.wanes) & (height < level * own.most_scale) & (when < spell.stop)
        contact.time, contact.person, contact.number = when, person, height / level
        batch.kept[place] = may_take
    kept, earliest = unsigned(0), np.inf
    for place in range(unsigned(first), unsigned(stop)):
        batch.kept[kept], kept = place, kept + unsigned(batch.kept[place])
    for number in range(kept):
        earliest = min(earliest, batch.contacts[np.uint32(batch.kept[number])].time)
    return signed(kept), earliest


@inlined
def add_contacts(pairs: Array, batch: EventBatch, calendar: EventCalendar, kept: int) -> None:
    """Put in the calendar those whose source took."""
    for number in range(unsigned(kept)):
        place = np.uint32(batch.kept[number])
        contact = batch.contacts[place]
        spell, pair = batch.spells[np.uint32(contact.spell)], pairs[np.uint32(contact.pair)]
        case = batch.events[unsigned(spell.event)].case
        if case != NONE:
            origin = (case * KINDS + pair.layer) * KINDS + spell.group
            note = batch.keys[unsigned(spell.event)], contact.number, origin
            add(calendar, contact.time, batch.children[place], pair.group, contact.person, note)
