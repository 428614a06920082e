"""What follows from a run's infections and detections: its outcomes, and the rules that it calls.

An outcome's draws depend only on the events that it follows, and not on when they are made. So
they are the same whether a rule needs them day by day, or they wait for the run's end.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import compiled, inner, signed, unsigned
from hawkesflow.engines.numerics.group_tables import GroupTables
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.outcome_chain import (
    ACTIVE,
    CHANCES,
    FIRST,
    GROUP,
    HIGH,
    LOW,
    PURPOSE,
    SOURCE,
    STOP,
    TARGET,
    Chain,
    chain_of,
)
from hawkesflow.engines.numerics.rule_tables import Control, control_of, observe
from hawkesflow.engines.numerics.streams import Key, Keys, derive, uniform
from hawkesflow.engines.numerics.time_scale import is_on_node
from hawkesflow.engines.simulators.samplers import binomial, normal_quantiles
from hawkesflow.model.fields import Array

# Outcomes take their random numbers from far along a replicate's stream, where no engine does.
_OUTCOMES, _LOOSE = 1 << 40, (1 << 40) + 1
# Up to this many events each draw their own delay, which is quicker than a draw for each lag.
_FEW = 24


class Follower(NamedTuple):
    """Follows one run after another. `events` is empty if there are no outcomes and no rules."""

    chain: Chain
    normal: Lookup
    events: Array  # by row, group and node; the engine fills in the rows that have names
    places: Array  # of the output days, in steps from the start


class Followed(NamedTuple):
    """By replicate."""

    outcomes: Array  # by count, group and output day
    called: NDArray[np.bool_]  # as in `Control`


def places_of(elapsed: Array, step: float) -> Array:
    """Times since the start in steps: whole numbers for those on nodes."""
    return np.where(is_on_node(elapsed, step), np.round(elapsed / step), elapsed / step)


def follower_of(
    tables: GroupTables, start: float, days: Array, step: float, at_ends: bool
) -> tuple[Follower, Control]:
    model, places = tables.model, places_of(days - start, step)
    cells = max(int(np.ceil(places[-1])), 1)
    # By dose even without protection, so that adding it to one outcome changes no other's draws.
    chain = chain_of(model, start, step, cells, at_ends, tables.is_vaccinated)
    rows = chain.signs.shape[1] if model.outcomes or model.rules else 0
    follower = Follower(
        chain, normal_quantiles(), np.zeros((rows, tables.count, cells + 1)), places
    )
    return follower, control_of(tables, chain, start, cells * step)


def for_one_call(
    follower: Follower, control: Control, runs: int
) -> tuple[Follower, Control, Followed]:
    """Copies that a thread can write to, and room for the results."""
    shape = len(follower.chain.signs) - ACTIVE - 1, follower.events.shape[1], len(follower.places)
    followed = Followed(np.empty((runs, *shape)), np.zeros((runs, *control.called.shape), bool))
    copies = (each.copy() if isinstance(each, np.ndarray) else each for each in control)
    return follower._replace(events=np.zeros_like(follower.events)), Control._make(copies), followed


@inner
def _scatter(normal: Lookup, key: Key, left: float, survival: Array, later: Array) -> None:
    """Give each event a lag: lag by lag while they are many, and then one by one."""
    lag, before, stop = 0, 1.0, min(len(later), len(survival))
    while left > _FEW and lag < stop:
        count = binomial(normal, derive(key, _FEW + lag), left, 1 - survival[lag] / before)
        later[lag] += count
        left, before, lag = left - count, survival[lag], lag + 1
    for event in range(int(left) if left <= _FEW and lag < stop else 0):
        share, low, count = (
            before * uniform(derive(key, event)),
            unsigned(lag),
            unsigned(stop - lag),
        )
        while count > 1:
            half = count >> unsigned(1)
            low += half if survival[low + half - unsigned(1)] >= share else unsigned(0)
            count -= half
        later[low] += survival[low] < share


@inner
def _push(follower: Follower, root: Key, first: int, stop: int) -> None:
    """Make every move of the events of these nodes."""
    chain, events = follower.chain, follower.events
    for move in chain.moves:
        own = derive(derive(derive(root, _OUTCOMES), move[PURPOSE]), move[GROUP])
        for node in range(max(first, move[LOW]), min(stop, move[HIGH] + 1)):
            count = events[move[SOURCE], move[GROUP], node]
            if count > 0:
                chance = chain.chances[move[CHANCES], node]
                count = binomial(follower.normal, derive(own, 2 * node), count, chance)
            if count > 0:
                survival = chain.lags[0, move[FIRST] : move[STOP]]
                later = events[move[TARGET], move[GROUP], node:]
                _scatter(follower.normal, derive(own, 2 * node + 1), count, survival, later)


@inner
def end_day(
    follower: Follower, control: Control, root: Key, day: int, first: int, stop: int
) -> None:
    """Follow the events of the nodes up to a whole day, and let the rules decide."""
    _push(follower, root, first, stop)
    observe(control, follower.events, day, first, stop)


@inner
def end_run(
    follower: Follower, control: Control, root: Key, first: int, into: Followed, replicate: int
) -> None:
    """Follow the rest of the events, keep the results, and make ready for the next run.

    Between two nodes a count changes evenly, and is rounded at random.
    """
    events, signs, outcomes = follower.events, follower.chain.signs, into.outcomes[replicate]
    for day in range(len(control.called) if len(control.facts) else 0):
        for rule in range(len(control.facts)):
            for lane in range(control.called.shape[2]):
                into.called[replicate, day, rule, lane] = control.called[day, rule, lane]
                control.called[day, rule, lane] = False
    _push(follower, root, first, signed(events.shape[2]))
    offset = uniform(derive(derive(derive(root, _LOOSE), 0), 0))
    for count in range(len(outcomes)):
        for group in range(events.shape[1]):
            # The row of active cases has served its purpose.
            changes, total, node = events[ACTIVE, group], 0.0, 0
            changes[:] = 0.0
            for row, sign in enumerate(signs[ACTIVE + 1 + count]):
                for each in range(unsigned(len(changes) if sign else 0)):
                    changes[each] += sign * events[row, group, each]
            for day, place in enumerate(follower.places):
                while node <= place:
                    total, node = total + changes[node], node + 1
                change = changes[node] * (place + 1 - node) if place + 1 > node else 0.0
                part = np.sign(change) * np.floor(abs(change) + offset)
                outcomes[count, group, day] = total + part
    for row in range(len(events)):
        for group in range(events.shape[1]):
            for node in range(unsigned(events.shape[2])):
                events[row, group, node] = 0.0


@compiled
def follow_finished(
    follower: Follower, control: Control, keys: Keys, nodes: Array, into: Followed
) -> None:
    """For runs with no feedback. `nodes` has their infected and detected, by replicate and node."""
    for replicate, root in enumerate(keys):
        for row in range(2):
            before = 0.0
            for node in range(follower.events.shape[2]):
                count = nodes[row, replicate, node]
                if count > before:
                    follower.events[row, 0, node], before = count - before, count
        end_run(follower, control, root, signed(0), into, replicate)


@compiled
def uniforms(keys: Keys, purpose: int, count: int) -> Array:
    """So many rows of uniform numbers, with a column for each key."""
    shares = np.empty((count, len(keys)))
    for column, root in enumerate(keys):
        for row in range(count):
            shares[row, column] = uniform(derive(derive(derive(root, _LOOSE), purpose), row))
    return shares
