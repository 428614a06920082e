"""Rules as arrays: when they are called along one path, and what they then multiply.

Days are counted from the start. A decision of day d holds from just after d + delay. A lane is a
group if any rule follows each group, and otherwise there is one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.group_tables import GroupTables
from hawkesflow.engines.numerics.outcome_chain import Chain, chain_counts
from hawkesflow.engines.result import INSTANT
from hawkesflow.model.fields import Array

# What a rule multiplies. Layer n of the contacts is CONTACTS + n, by the group that infects.
MODULATION, DETECTION, SUSCEPTIBILITY, CONTACTS = range(4)
# What is known of a rule in a lane, and what a path keeps of it. Thresholds are counts.
_ABOVE, _BELOW, DELAY, _MIN_DAYS, _WINDOW, _EARLIEST, _EACH_GROUP, _SINCE, _SHARE = range(9)


class Control(NamedTuple):
    """A model's rules, and their course along one path."""

    facts: Array  # by rule and lane
    factors: Array  # by rule, what it multiplies, and group
    signs: Array  # by rule and row of events: the count that it watches
    totals: Array  # by day, rule and lane: that count
    called: NDArray[np.bool_]  # the same: whether the rule is called, after the day's decision
    known: int  # the decisions of so many days are given
    scales: Array  # by what is multiplied and group: the product over the rules in force


def control_of(tables: GroupTables, chain: Chain | None, start: float, elapsed: float) -> Control:
    """For a path of this length. It begins with the decisions that `tables` has, if any."""
    model, sizes = tables.model, tables.people.size
    rules, names = list((model.rules or {}).values()), chain_counts(model)
    lanes = tables.count if any(rule.each_group for rule in rules) else 1
    facts = np.zeros((len(rules), lanes, _SHARE + 1))
    signs = np.zeros((len(rules), 0 if chain is None else chain.signs.shape[1]))
    for own, row, rule in zip(facts, signs, rules, strict=True):
        people = (sizes if rule.each_group else sizes.sum()) if rule.per else 1.0
        own[:, _ABOVE] = rule.above * people / (rule.per or 1.0)
        own[:, _BELOW] = -np.inf if rule.below is None else rule.below * people / (rule.per or 1.0)
        earliest = 0.0 if rule.start is None else rule.start - start - INSTANT
        own[:, DELAY:_SINCE] = (
            rule.delay,
            rule.min_days,
            rule.days_summed(model.counts),
            earliest,
            rule.each_group,
        )
        row[:] = () if chain is None else chain.signs[names.index(rule.watch)]
    shape = (int(elapsed + INSTANT) + 1, len(rules), lanes)
    called, given = np.zeros(shape, bool), tables.called[: shape[0]]
    called[: len(given)] = given
    factors, scales = tables.rule_factors, np.ones(tables.rule_factors.shape[1:])
    return Control(facts, factors, signs, np.zeros(shape), called, len(given), scales)


def time_in_force(control: Control, called: NDArray[np.bool_], elapsed: Array) -> Array:
    """The days in force by these times, from `called` with any first dimensions.

    The last dimensions are rule, lane and time.
    """
    found = []
    for rule, facts in enumerate(control.facts[:, 0]):
        own = np.moveaxis(called[..., rule, :], -2, -1)
        own = own if facts[_EACH_GROUP] else np.broadcast_to(own[..., :1, :], own.shape)
        since = np.maximum(elapsed - facts[DELAY], 0.0)
        day = np.minimum(since.astype(np.int64), own.shape[-1] - 1)
        found.append(own.cumsum(axis=-1)[..., day] + own[..., day] * (since - day - 1))
    return np.stack(found, axis=-3)


def scales_between(control: Control, target: int, begins: Array, ends: Array) -> Array:
    """By group and span of time: the mean factor on μ, ρ or a layer, for known decisions."""
    before, after = (time_in_force(control, control.called, each) for each in (begins, ends))
    shares = np.round((after - before) / (ends - begins), 6)
    return np.prod(1 + shares * (control.factors[:, target, :, None] - 1), axis=0)


def scales_on_days(tables: GroupTables, start: float, days: Array, target: int) -> Array:
    """By group and day: that factor just after each day, as a profile has its later value."""
    control, after = control_of(tables, None, start, days[-1] - start), days - start + 2 * INSTANT
    return scales_between(control, target, after, after + 1e-4)


@inner
def decide(control: Control, day: int) -> None:
    """Call rules and call them off, by the day's `totals`."""
    for rule in range(len(control.facts)):
        for lane in range(control.facts.shape[1] if control.facts[rule, 0, _EACH_GROUP] else 1):
            facts, was = control.facts[rule, lane], day > 0 and control.called[day - 1, rule, lane]
            if day >= control.known:
                level, window = control.totals[day, rule, lane], int(facts[_WINDOW])
                if 0 < window <= day:
                    level -= control.totals[day - window, rule, lane]
                if was:
                    is_over = level < facts[_BELOW] and day - facts[_SINCE] >= facts[_MIN_DAYS]
                    control.called[day, rule, lane] = not is_over
                else:
                    is_due = level > facts[_ABOVE] and day >= facts[_EARLIEST]
                    control.called[day, rule, lane] = is_due
            if not was:
                facts[_SINCE] = day


@inner
def observe(control: Control, events: Array, day: int, first: int, stop: int) -> None:
    """Add the events of the day's nodes to what the rules watch, and decide."""
    totals = control.totals
    for rule in range(len(control.facts)):
        each = signed(control.facts[rule, 0, _EACH_GROUP])
        for lane in range(totals.shape[2]):
            totals[day, rule, lane] = totals[day - 1, rule, lane] if day else 0.0
        for row, sign in enumerate(control.signs[rule]):
            for group in range(events.shape[1] if sign else 0):
                for node in range(unsigned(first), unsigned(stop)):
                    totals[day, rule, each * group] += sign * events[row, group, node]
    decide(control, day)


@inner
def rescale(control: Control, begins: float, ends: float) -> bool:
    """Set `scales` to their means between two times. Returns whether they changed."""
    has_changed, facts, last = False, control.facts, len(control.called) - 1
    for rule in range(len(facts)):
        low, high = begins - facts[rule, 0, DELAY], ends - facts[rule, 0, DELAY]
        first, stop = math.floor(low + 2 * INSTANT), math.ceil(high - 2 * INSTANT)
        for lane in range(facts.shape[1] if facts[rule, 0, _EACH_GROUP] else 1):
            share = 0.0
            for day in range(max(first, 0), stop):
                part = (min(high, day + 1) - max(low, day)) / (high - low)
                share += control.called[min(day, last), rule, lane] * (
                    1 if stop - first == 1 else part
                )
            has_changed |= share != facts[rule, lane, _SHARE]
            facts[rule, lane, _SHARE] = share
    for target in range(len(control.scales) if has_changed else 0):
        for group in range(control.scales.shape[1]):
            scale = 1.0
            for rule in range(len(facts)):
                share = facts[rule, signed(facts[rule, 0, _EACH_GROUP]) * group, _SHARE]
                scale *= 1 - share + share * control.factors[rule, target, group]
            control.scales[target, group] = scale
    return has_changed


@inlined
def scale_at(control: Control, target: int, group: int, elapsed: float) -> float:
    """The product of the factors in force at one time."""
    scale = 1.0
    for rule in range(len(control.facts)):
        since = elapsed - control.facts[rule, 0, DELAY] - 2 * INSTANT
        lane = signed(control.facts[rule, 0, _EACH_GROUP]) * group
        if since > 0 and control.called[int(since), rule, lane]:
            scale *= control.factors[rule, target, group]
    return scale
