"""Draws the lives of a batch of new cases of one class, for the exact engine.

Each loop takes a vector of cases at a time. None branches on a random value, which would cost
more than the draw itself. The lanes past the batch's end hold leftovers, and are never kept.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inlined, unsigned
from hawkesflow.engines.numerics.curve import END, integral_in
from hawkesflow.engines.numerics.lookup import locate
from hawkesflow.engines.numerics.streams import Key, Keys, skip
from hawkesflow.engines.numerics.vectors.operations import Floats, greater, lesser, where, whole
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.exact.plain.curves import integrals_in, invert, values_in
from hawkesflow.engines.simulators.exact.plain.draws import add_draws, add_exponentials
from hawkesflow.engines.simulators.exact.plain.lanes import (
    WIDTH,
    append,
    counting_from,
    first_lanes,
    load,
    store,
)
from hawkesflow.engines.simulators.exact.plain.life_tables import (
    FEW_PIECES,
    NO_LAW,
    Biography,
    RunTables,
)
from hawkesflow.model.fields import Array

# The rows of the tallies. Their last column takes what rounding puts after the last day.
INFECTED, OVER, DETECTED = range(3)
Tallies = NDArray[np.int64]

# What a case's key is asked for. Stage s takes _STAGES + 2s for its length, and the next for the
# first height of a spell that begins with it. The spell's other draws lie far along that stream.
CLASS, TIMING, _TEST, _FACTOR, _STAGES = range(5)


class Spells(NamedTuple):
    """Stretches of cases' lives at one rate, each with a candidate infection still to try.

    Heights are multiplied by the spell's weight, so that the gaps between them have mean 1.
    """

    height: Array
    weight: Array  # the spell's mean offspring where μ is 1
    bound: Array  # no higher candidate can infect
    begin: Array
    length: Array  # not kept for a shape
    stop: Array  # the case's detection, or the end of the run; kept only if there is testing
    key: Keys
    owner: Keys  # the case's key; empty unless a family tree is wanted


class Scratch(NamedTuple):
    """Room for one batch."""

    clock: Array  # when each stage begins, and the last one ends
    stop: Array
    numbers: Array  # three rows
    zeros: Array
    times: Array  # of new cases
    keys: Keys
    parents: Keys
    indices: Keys  # twice as long as the others


@inlined
def draw_stages(
    life: Biography, kind: int, times: Array, keys: Keys, count: int, work: Scratch
) -> None:
    """Fill `work.clock`."""
    first = life.first_stage[kind]
    for at in range(0, count, WIDTH):
        store(work.clock[0], at, load(times, at))
    for stage in range(life.first_stage[kind + 1] - first):
        law, days = life.stage_law[first + stage], life.stage_days[first + stage]
        before, after = work.clock[stage], work.clock[stage + 1]
        if law == NO_LAW:
            for at in range(0, count, WIDTH):
                store(after, at, load(before, at) + days)
        else:
            add_draws(life, law, keys, count, _STAGES + 2 * stage, before, after)


@inlined
def draw_tests(
    world: RunTables, times: Array, keys: Keys, count: int, ends: Array, work: Scratch
) -> None:
    """Fill `work.stop` with the time when ∫ρ since infection passes an exponential draw.

    It is the end of the run for a case that no test finds while it lasts.
    """
    curve, found = world.detection.curve, 0
    is_short, targets, totals = len(curve) <= FEW_PIECES, work.numbers[0], work.numbers[1]
    add_exponentials(keys, count, _TEST, 1.0, work.zeros, targets)
    for i in range(unsigned(0 if is_short else count)):
        last = min(ends[i], world.end)
        targets[i] += integral_in(curve, locate(world.detection, times[i]), times[i])
        totals[i] = integral_in(curve, locate(world.detection, last), last)
    for at in range(0, count, WIDTH):
        if is_short:
            target = load(targets, at) + integrals_in(curve, load(times, at))
            total = integrals_in(curve, lesser(load(ends, at), world.end))
        else:
            target, total = load(targets, at), load(totals, at)
        is_found = (target < total) & first_lanes(count - at)
        store(work.stop, at, world.end)
        append(work.indices, found, is_found, counting_from(at))
        found = append(targets, found, is_found, target)
    invert(curve, targets, found)
    for i in range(unsigned(found)):
        case = work.indices[i]
        work.stop[case] = max(targets[i], times[case])


@inlined
def _even_days(world: RunTables, times: Floats) -> Floats:
    """The first output day that counts each time, but for a fraction."""
    days = (times - world.bins.curve[0, END]) * (1 / world.days_per_bin) + 1.0
    return lesser(greater(days, 0.0), len(world.bins.curve) - 1.0)


@inlined
def tally(
    world: RunTables,
    times: Array,
    count: int,
    ends: Array,
    at_end: bool,
    work: Scratch,
    tallies: Tallies,
    latest: Floats,
) -> Floats:
    """Count the infections and the exits by output day, and return each lane's latest infection."""
    is_even, events, days = world.days_per_bin > 0, count, tallies.shape[1]
    for at in range(0, count, WIDTH):
        time = load(times, at)
        latest = where(first_lanes(count - at), greater(time, latest), latest)
        if is_even:
            store(work.indices, at, whole(_even_days(world, time)))
    for at in range(0, count if is_even else 0, WIDTH):
        stop, row = load(work.stop, at), days * (DETECTED if at_end else OVER)
        exit = where(stop < world.end, stop, load(ends, at))
        first = whole(where(stop < world.end, days * DETECTED, row))
        is_over = (exit < world.end) & first_lanes(count - at)
        events = append(work.indices, events, is_over, first + whole(_even_days(world, exit)))
    flat = tallies.flat
    for i in range(unsigned(events if is_even else 0)):
        flat[work.indices[i]] += 1
    for i in range(unsigned(0 if is_even else count)):
        is_found = work.stop[i] < world.end
        tallies[INFECTED, locate(world.bins, times[i])] += 1
        day = locate(world.bins, work.stop[i] if is_found else ends[i])
        tallies[DETECTED if at_end or is_found else OVER, day] += 1
    return latest


@inlined
def _look_up_bounds(
    world: RunTables, begins: Array, ends: Array, count: int, work: Scratch, out: Array
) -> None:
    """Bounds on μ in the spells, from the table by first and last cell."""
    for at in range(0, count, WIDTH):
        stop = load(work.stop, at)
        since = lesser(load(begins, at), stop) - world.start
        until = lesser(load(ends, at), stop) + (2 * INSTANT - world.start)
        first, last = (
            whole(since * world.bound_cells_per_day),
            whole(until * world.bound_cells_per_day),
        )
        store(work.indices, at, first * len(world.bounds) + last)
    bounds = world.bounds.flat
    for i in range(unsigned(count)):
        out[i] = bounds[work.indices[i]]


@inlined
def push_spells(
    life: Biography,
    world: RunTables,
    kind: int,
    keys: Keys,
    count: int,
    work: Scratch,
    stack: Spells,
    top: int,
) -> int:
    """Push the cases' spells, but not the many whose lowest candidate is already too high."""
    first, is_shape, curve = (
        life.first_stage[kind],
        life.timing_law != NO_LAW,
        world.modulation.curve,
    )
    stages, stage = life.first_stage[kind + 1] - first, 0
    factors, bounds, heights = work.numbers[0], work.numbers[1], work.numbers[2]
    if life.factor_law != NO_LAW:
        add_draws(life, life.factor_law, keys, count, _FACTOR, work.zeros, factors)
    while stage < stages:
        rate, begins, ask = life.stage_rate[first + stage], work.clock[stage], _STAGES + 2 * stage
        while stage < stages and life.stage_rate[first + stage] == rate:
            stage += 1
        if rate == 0:
            continue
        ends = work.clock[stage]
        add_exponentials(keys, count, ask + 1, 1.0, work.zeros, heights)
        if world.never_rises:
            for at in range(0, count, WIDTH):
                store(bounds, at, values_in(curve, 0, len(curve) - 1, load(begins, at)))
        else:
            _look_up_bounds(world, begins, ends, count, work, bounds)
        for at in range(0, count, WIDTH):
            key, begin, stop = load(keys, at), load(begins, at), load(work.stop, at)
            height, length = load(heights, at), lesser(load(ends, at) - begin, world.longest)
            weight = rate * where(is_shape, 1.0, length)
            if life.factor_law != NO_LAW:
                weight = weight * load(factors, at)
            bound = weight * load(bounds, at)
            is_kept = (height < bound) & (begin < stop) & first_lanes(count - at)
            if not is_shape:
                append(stack.length, top, is_kept, length)
            if world.testing:
                append(stack.stop, top, is_kept, stop)
            if len(stack.owner):
                append(stack.owner, top, is_kept, key)
            append(stack.height, top, is_kept, height)
            append(stack.weight, top, is_kept, weight)
            append(stack.bound, top, is_kept, bound)
            append(stack.begin, top, is_kept, begin)
            top = append(stack.key, top, is_kept, key + skip(Key(0), ask << 40))
    return top
