"""The exact simulator with feedback: the loop over replicates and the calendar's bins.

Doses and waning act at the middle of every two bins. The loop is compiled in three forms, since
numba leaves out what an argument of None rules out: without `flows`, with them, and with a `team`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import in_place, inlined, inner, signed
from hawkesflow.engines.numerics.curve import time_of_integral
from hawkesflow.engines.numerics.group_tables import Indices
from hawkesflow.engines.numerics.lookup import Lookup, locate
from hawkesflow.engines.numerics.rule_tables import Control
from hawkesflow.engines.numerics.streams import Key, Keys, derive, exponential, uniform
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.consequences import Followed, Follower, end_day, end_run
from hawkesflow.engines.simulators.exact.ordered.batch import EventBatch
from hawkesflow.engines.simulators.exact.ordered.calendar import (
    IS_FULL,
    WAITING,
    EventCalendar,
    add_event,
    clear,
    open_bin,
)
from hawkesflow.engines.simulators.exact.ordered.events import (
    DAY_IS_OVER,
    NEARLY_ALL_FAIL,
    work_through,
)
from hawkesflow.engines.simulators.exact.ordered.lives import (
    FIRST_CASE,
    IMPORT,
    KINDS,
    LISTED,
    TARGET,
    WHOLE_DAY,
    LifeTables,
)
from hawkesflow.engines.simulators.exact.ordered.record import JOINED, Record
from hawkesflow.engines.simulators.exact.ordered.tables import Profiles
from hawkesflow.engines.simulators.exact.ordered.team import Team
from hawkesflow.engines.simulators.exact.ordered.tracing import drop_isolated, start_work
from hawkesflow.engines.simulators.exact.plain.branching import FINISHED, STACK_FULL
from hawkesflow.engines.simulators.immunity import (
    Beginning,
    Immunity,
    ImmunityFlows,
    begin,
    rejoin,
    settle,
    susceptible_in,
    vaccinate,
    wane,
)
from hawkesflow.model.fields import Array

# Compiled code cannot be interrupted, so a call ends after the run that passes so many infections.
_INFECTIONS_A_CALL = 4e6
# An importer's stream: the number drawn, ∫σ at the latest, and its time. Then, of a given past:
# this run's imports, and as `given_past` has them, ∫σ and all infections.
DRAWN, INTEGRAL, TIME, OWED, PAST_INTEGRAL, PAST_INFECTIONS, STREAM = range(7)


class Arrivals(NamedTuple):
    """Who is there at the start, and who comes without being infected by a case."""

    beginning: Beginning
    normal: Lookup
    importers: Indices  # rows of a profile and its group, or −1 for everybody
    shares: Array  # of all people, summed over the groups so far
    listed: Array  # of `ARRIVAL`, by replicate and listed case


class OrderedRuns(NamedTuple):
    """By replicate. `latest` is the last infection, or where a run was cut."""

    tallies: Array
    latest: Array
    outcomes: Indices
    followed: Followed


@inlined
def _arrive(calendar: EventCalendar, time: float, key: Key, label: int) -> None:
    add_event(calendar, time, key, label, (np.uint64(0), 0.0, signed(0)))


@inner
def _add_imports(
    profiles: Profiles,
    importers: Indices,
    calendar: EventCalendar,
    streams: Array,
    shares: Array,
    key: Key,
    until: float,
    end: float,
) -> bool:
    """Add the imports before `until`, at exponential gaps in ∫σ. Returns whether more will come.

    Those of a given past are a fixed number, and so uniform in ∫σ. Each is the least of the rest.
    """
    goes_on = False
    for row in range(len(importers)):
        profile, group = importers[row, 0], importers[row, 1]
        curve = profiles.curves[profiles.first_piece[profile] : profiles.first_piece[profile + 1]]
        own = derive(key, 1 + group)
        while streams[row, TIME] < min(until, end) and not calendar.counters[IS_FULL]:
            number = int(streams[row, DRAWN])
            if number:
                case, target = derive(own, 2 * number + 1), max(group, 0)
                share = uniform(derive(case, TARGET))
                while group < 0 and target < len(shares) - 1 and shares[target] < share:
                    target += 1
                _arrive(calendar, streams[row, TIME], case, IMPORT * KINDS + target)
            gap, owed = exponential(derive(own, 2 * number)), streams[row, OWED] - number
            rest = max(streams[row, PAST_INTEGRAL] - streams[row, INTEGRAL], 0.0)
            streams[row, DRAWN] += 1
            streams[row, INTEGRAL] += -rest * math.expm1(-gap / owed) if owed > 0 else rest + gap
            streams[row, TIME] = time_of_integral(curve, streams[row, INTEGRAL])
        goes_on |= streams[row, TIME] < end
    return goes_on


@inner
def _flow(
    flows: ImmunityFlows, state: Immunity, joined: Array, root: Key, number: int, day: int
) -> None:
    """Doses and waning, at the beginning of bin `number`."""
    cell, random, key = number // 2, number >= 0, derive(derive(root, 2), number)
    for group in range(len(flows.law)):
        joined[group, day] -= susceptible_in(state, group)
    if number % 2:
        vaccinate(flows, state, root, 2 * cell, random)
        wane(flows, state, derive(key, 1), cell, random)
        rejoin(flows, state, derive(key, 2), 1.0, random)
        vaccinate(flows, state, root, 2 * cell + 1, random)
    else:
        settle(flows, state, key, random)
    for group in range(len(flows.law)):
        joined[group, day] += susceptible_in(state, group)


@in_place
def run_in_order(
    world: LifeTables,
    arrivals: Arrivals,
    calendar: EventCalendar,
    batch: EventBatch,
    state: Immunity,
    follower: Follower,
    control: Control,
    keys: Keys,
    first: int,
    most: float,
    tree: Array,
    flags: NDArray[np.bool_],
    scratch: tuple[Array, Array, Array],
    runs: OrderedRuns,
    flows: ImmunityFlows | None,
    team: Team | None,
) -> int:
    """Simulate a replicate for each key from the `first`, and return the next that is to be done.

    `scratch` has room for the first cases, the streams of `_add_imports` and the record's counts.
    `flags` has a row for each of the record's.
    """
    beginning, importers, start = arrivals.beginning, arrivals.importers, world.start
    (burst, streams, counts), shares = scratch, arrivals.shares
    infections = 0.0
    for replicate in range(first, len(keys)):
        root = keys[replicate]
        record = Record(runs.tallies[replicate], follower.events, tree, counts, flags[0], flags[1])
        outcome, day, followed_to = signed(FINISHED), signed(0), signed(0)
        counts[0], counts[1], counts[2] = 0.0, 0.0, np.nan
        clear(calendar)
        if team is not None:
            start_work(team)
        random, joined = replicate >= 0, record.tallies[JOINED]
        begin(beginning, arrivals.normal, state, derive(root, 0), burst, random)
        for row in range(len(streams)):
            streams[row, DRAWN], streams[row, INTEGRAL], streams[row, TIME] = 0.0, 0.0, -np.inf
            streams[row, OWED] = streams[row, PAST_INFECTIONS] - burst[max(importers[row, 1], 0)]
        for group, count in enumerate(burst):
            joined[group, 0] = (
                susceptible_in(state, group) + count * beginning.groups[group].depletes
            )
            for number in range(int(count)):
                key = derive(derive(derive(root, 1), group), number)
                _arrive(calendar, start, key, FIRST_CASE * KINDS + group)
        for number in range(arrivals.listed.shape[1]):
            case, key = arrivals.listed[replicate, number], derive(derive(root, 4), number)
            note = np.uint64(0), case.mark, case.is_spent
            add_event(calendar, case.time, key, signed(LISTED * KINDS), note)
        if world.has_rules:
            _arrive(calendar, start + INSTANT / 2, root, signed(WHOLE_DAY * KINDS))
        for number in range(len(calendar.bins)):
            time, goes_on = start + number / calendar.bins_per_day, False
            if flows is not None and flows.is_used:
                _flow(flows, state, joined, root, number, locate(world.days, time))
                goes_on = True
            if len(streams):
                key, until = derive(root, 3), time + 1 / calendar.bins_per_day
                counts[1] -= calendar.counters[WAITING]
                goes_on |= _add_imports(
                    world.profiles, importers, calendar, streams, shares, key, until, world.end
                )
                counts[1] += calendar.counters[WAITING]
            if team is not None and not calendar.counters[IS_FULL]:
                drop_isolated(team, calendar, record, number)
            if calendar.counters[IS_FULL]:
                outcome = signed(STACK_FULL)
            elif calendar.bins[number].count:
                open_bin(calendar, number)
                outcome = signed(DAY_IS_OVER)
            while outcome == DAY_IS_OVER:
                outcome = work_through(world, calendar, batch, state, control, team, record, most)
                if outcome == DAY_IS_OVER:
                    stop = round(day * world.cells_per_day) + 1
                    end_day(follower, control, root, day, followed_to, stop)
                    day, followed_to = day + 1, stop
                    # The day's own instant is part of it.
                    if start + day + INSTANT / 2 < world.end:
                        _arrive(
                            calendar, start + day + INSTANT / 2, root, signed(WHOLE_DAY * KINDS)
                        )
            goes_on |= calendar.counters[WAITING] > 0
            if outcome != FINISHED or not goes_on:
                break
        runs.latest[replicate], runs.outcomes[replicate] = counts[2], outcome
        if len(follower.events):
            end_run(follower, control, root, followed_to, runs.followed, replicate)
        infections += counts[0]
        if outcome in (STACK_FULL, NEARLY_ALL_FAIL):
            return replicate
        if infections > _INFECTIONS_A_CALL:
            return replicate + 1
    return len(keys)
