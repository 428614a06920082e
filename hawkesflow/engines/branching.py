"""The exact simulator's inner loops: every case is drawn, with no time step and no event queue.

A *spell* is a stretch of a case's life at one rate. Its candidate infections are a Poisson process
in time and in a height, drawn lowest first; a candidate infects if its height is below μ at its
time. Candidates do not depend on μ, and every draw is keyed by its case's ancestry, so scenarios
share their cases and the order of work is free. The loops use that freedom: they take a batch from
a stack of spells, and keep or drop items by advancing a counter rather than by branching.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.biography import NO_LAW, Biography, World
from hawkesflow.engines.compiled import compiled, inlined, inner
from hawkesflow.engines.curve import integral_in, locate, time_of_integral, value_at
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.streams import Key, Keys, derive, exponential, uniform
from hawkesflow.model.fields import Array

BATCH = 512
FINISHED, STACK_FULL, TOO_MANY = range(3)
INFECTED, OVER, DETECTED = range(3)

# What a case's key is asked for. Stage s takes _STAGES + 3s for its length, and the next two for
# the first height and the key of a spell that begins with it.
_CLASS, _TEST, _FACTOR, _STAGES = range(4)
_U = np.uint64


class Cases(NamedTuple):
    """Newly infected cases."""

    time: Array
    key: Keys
    parent: Keys


class Spells(NamedTuple):
    """Spells that each have a candidate still to try."""

    height: Array
    spacing: Array  # the mean gap between heights
    bound: Array  # μ stays below this during the spell
    begin: Array
    length: Array
    stop: Array  # the case's detection, or the end of the run
    key: Keys
    owner: Keys


class Tree(NamedTuple):
    """One row a case, in no order. With no rows, nothing is recorded."""

    cases: Cases
    kind: NDArray[np.int64]
    exit: Array
    detected: NDArray[np.bool_]


class _Scratch(NamedTuple):
    members: Cases  # the new cases of one class
    clock: Array  # when each of their stages begins
    stop: Array
    draws: Array
    gaps: Array
    spacing: Array
    keys: Keys
    picked: NDArray[np.uint32]


def empty_cases(size: int) -> Cases:
    """Room for cases."""
    return Cases(np.empty(size), np.empty(size, np.uint64), np.empty(size, np.uint64))


def empty_tree(size: int) -> Tree:
    """Room for a family tree."""
    return Tree(empty_cases(size), np.empty(size, np.int64), np.empty(size), np.empty(size, bool))


def empty_spells(size: int) -> Spells:
    """Room for the stack. The odd row length keeps its columns out of each other's cache sets."""
    return Spells(*np.empty((6, size + 72)), *np.empty((2, size + 72), np.uint64))


def scratch(life: Biography) -> tuple[Cases, _Scratch]:
    """Room for one batch: the children of BATCH spells, and BATCH immigrants of either kind."""
    size = 3 * BATCH + 8
    clock = np.empty((int(np.diff(life.first_stage).max()) + 1, size))
    stop, draws, gaps, spacing = np.empty((4, size))
    keys, picked = np.empty(size, np.uint64), np.empty(size, np.uint32)
    return empty_cases(size), _Scratch(
        empty_cases(size), clock, stop, draws, gaps, spacing, keys, picked
    )


@inlined
def _draw_from_law(life: Biography, law: int, keys: Keys, count: int, ask: int, out: Array) -> None:
    for i in range(_U(count)):
        out[i] = law + uniform(derive(keys[i], ask))
    for i in range(_U(count)):
        out[i] = max(value_at(life.laws, out[i]), 0.0)


@inner
def _try_candidates(
    life: Biography, world: World, stack: Spells, top: int, born: Cases, work: _Scratch
) -> tuple[int, int]:
    """Try one candidate of each of the top spells. Returns the new top and the number born."""
    base = _U(max(top - BATCH, 0))
    count = _U(top) - base
    times, gaps, keys = work.draws, work.gaps, work.keys
    for i in range(count):
        keys[i] = derive(stack.key[base + i], 0)
        times[i] = uniform(keys[i])
    for i in range(count):
        gaps[i] = exponential(derive(stack.key[base + i], 1))
    if life.timing_law != NO_LAW:
        for i in range(count):
            times[i] = max(value_at(life.laws, life.timing_law + times[i]), 0.0)
    births = _U(0)
    for i in range(count):
        time = stack.begin[base + i] + times[i] * stack.length[base + i]
        born.time[births], born.key[births] = time, keys[i]
        born.parent[births] = stack.owner[base + i]
        below = stack.height[base + i] < value_at(world.modulation, time + INSTANT)
        births += _U(below & (time < stack.stop[base + i]))
    kept = base
    for i in range(count):
        spell = base + i
        height, bound = stack.height[spell] + gaps[i] * stack.spacing[spell], stack.bound[spell]
        stack.height[kept], stack.spacing[kept] = height, stack.spacing[spell]
        stack.bound[kept], stack.begin[kept] = bound, stack.begin[spell]
        stack.length[kept], stack.stop[kept] = stack.length[spell], stack.stop[spell]
        stack.key[kept], stack.owner[kept] = derive(stack.key[spell], 2), stack.owner[spell]
        kept += _U(height < bound)
    return np.int64(kept), np.int64(births)  # type: ignore[return-value]


@inner
def _select_class(life: Biography, kind: int, born: Cases, births: int, work: _Scratch) -> int:
    """Copy the cases of one class to `work.members`, and count them."""
    low, high = life.thresholds[kind], life.thresholds[kind + 1]
    members, count = work.members, _U(0)
    for i in range(_U(births)):
        work.draws[i] = uniform(derive(born.key[i], _CLASS))
    for i in range(_U(births)):
        work.picked[count] = i
        count += _U((low <= work.draws[i]) & (work.draws[i] < high))
    for i in range(count):
        case = work.picked[i]
        members.time[i], members.key[i] = born.time[case], born.key[case]
        members.parent[i] = born.parent[case]
    return np.int64(count)  # type: ignore[return-value]


@inner
def _draw_stages(life: Biography, kind: int, cases: Cases, count: int, work: _Scratch) -> None:
    """Fill `work.clock` with the time at which each stage begins, and the last one ends."""
    first, clock = life.first_stage[kind], work.clock
    for i in range(_U(count)):
        clock[0, i] = cases.time[i]
    for stage in range(life.first_stage[kind + 1] - first):
        law, days = life.stage_law[first + stage], life.stage_days[first + stage]
        before, after = clock[stage], clock[stage + 1]
        if law == NO_LAW:
            for i in range(_U(count)):
                after[i] = before[i] + days
        else:
            _draw_from_law(life, law, cases.key, count, _STAGES + 3 * stage, after)
            for i in range(_U(count)):
                after[i] += before[i]


@inner
def _draw_tests(world: World, cases: Cases, count: int, ends: Array, work: _Scratch) -> None:
    """Fill `work.stop` with the time when ∫ρ since infection passes an exponential draw.

    It is the end of the run for a case that no test finds while it lasts.
    """
    for i in range(_U(count)):
        work.stop[i] = world.end
    if not world.testing:
        return
    rho, targets, found = world.detection, work.draws, _U(0)
    for i in range(_U(count)):
        targets[i] = exponential(derive(cases.key[i], _TEST))
    for i in range(_U(count)):
        time, last = cases.time[i], min(ends[i], world.end)
        targets[i] += integral_in(rho.curve, locate(rho, time), time)
        work.picked[found] = i
        found += _U(targets[i] < integral_in(rho.curve, locate(rho, last), last))
    for i in range(found):
        case = work.picked[i]
        work.stop[case] = max(time_of_integral(rho.curve, targets[case]), cases.time[case])


@inner
def _tally(
    world: World, cases: Cases, count: int, ends: Array, stop: Array, at_end: bool, tallies: Array
) -> float:
    """Count the infections and the exits by output day, and return the latest infection."""
    latest = -np.inf
    for i in range(_U(count)):
        latest = max(latest, cases.time[i])
        tallies[INFECTED, locate(world.bins, cases.time[i])] += 1
        how = _U(OVER) + _U(at_end | (stop[i] < ends[i]))
        tallies[how, locate(world.bins, min(stop[i], ends[i]))] += 1
    return latest


@inner
def _push_spells(
    life: Biography,
    world: World,
    kind: int,
    cases: Cases,
    count: int,
    work: _Scratch,
    stack: Spells,
    top: int,
) -> int:
    """Push the cases' spells, but not the many whose lowest candidate is already too high."""
    first, is_shape = life.first_stage[kind], life.timing_law != NO_LAW
    stages, stage, slot = life.first_stage[kind + 1] - first, 0, _U(top)
    spacings, lengths, heights = work.spacing, work.draws, work.gaps
    while stage < stages:
        rate, begins, ask = life.stage_rate[first + stage], work.clock[stage], _STAGES + 3 * stage
        while stage < stages and life.stage_rate[first + stage] == rate:
            stage += 1
        if rate == 0:
            continue
        ends = work.clock[stage]
        for i in range(_U(count)):
            lengths[i] = 1.0 if is_shape else min(ends[i] - begins[i], world.longest)
            spacings[i] = 1 / (rate * lengths[i])
        if life.factor_law != NO_LAW:
            _draw_from_law(life, life.factor_law, cases.key, count, _FACTOR, heights)
            for i in range(_U(count)):
                spacings[i] /= heights[i]
        for i in range(_U(count)):
            heights[i] = spacings[i] * exponential(derive(cases.key[i], ask + 1))
        for i in range(_U(count)):
            work.keys[i] = derive(cases.key[i], ask + 2)
        for i in range(_U(count)):
            stop = work.stop[i]
            since = (min(begins[i], stop) - world.start) * world.bound_cells_per_day
            until = (min(ends[i], stop) + 2 * INSTANT - world.start) * world.bound_cells_per_day
            bound = world.bounds[np.uint32(since), np.uint32(until)]
            stack.height[slot], stack.spacing[slot] = heights[i], spacings[i]
            stack.bound[slot], stack.begin[slot] = bound, begins[i]
            stack.length[slot], stack.stop[slot] = lengths[i], stop
            stack.key[slot], stack.owner[slot] = work.keys[i], cases.key[i]
            slot += _U((heights[i] < bound) & (begins[i] < stop))
    return np.int64(slot)  # type: ignore[return-value]


@inner
def _record(
    tree: Tree,
    row: int,
    cases: Cases,
    count: int,
    kind: int,
    ends: Array,
    stop: Array,
    at_end: bool,
) -> None:
    for i in range(min(count, len(tree.kind) - row)):
        tree.cases.time[row + i], tree.cases.key[row + i] = cases.time[i], cases.key[i]
        tree.cases.parent[row + i], tree.kind[row + i] = cases.parent[i], kind
        tree.exit[row + i] = min(stop[i], ends[i])
        tree.detected[row + i] = at_end or stop[i] < ends[i]


@inner
def _burst_size(world: World, key: Key) -> int:
    if not world.poisson_burst:
        return int(world.burst + uniform(key))
    size, elapsed = 0, exponential(derive(key, 0))
    while elapsed < world.burst:
        size += 1
        elapsed += exponential(derive(key, size))
    return size


@inner
def _add_imports(
    world: World, key: Key, done: int, total: float, born: Cases, births: int, work: _Scratch
) -> tuple[int, float]:
    """Add the next imports, at exponential gaps in ∫σ. Returns how many, and ∫σ at the last."""
    gap_key, case_key = derive(key, 0), derive(key, 1)
    for i in range(BATCH):
        work.gaps[i] = exponential(derive(gap_key, done + i))
    for i in range(BATCH):
        total += work.gaps[i]
        time = time_of_integral(world.imports, total)
        if not time < world.end:
            return i, np.inf
        born.time[births + i], born.key[births + i] = time, derive(case_key, done + i)
        born.parent[births + i] = 0
    return BATCH, total


@compiled
def run_replicates(
    life: Biography,
    world: World,
    keys: Keys,
    most: float,
    stack: Spells,
    born: Cases,
    work: _Scratch,
    tree: Tree,
    tallies: Array,
    latest: Array,
    outcomes: NDArray[np.int64],
) -> None:
    """Simulate a replicate for each key, adding to `tallies` by replicate, event and day."""
    room = len(stack.height) - len(born.time) * len(work.clock)
    for replicate, key in enumerate(keys):
        burst, burst_key = _burst_size(world, derive(key, 0)), derive(key, 1)
        top = infections = tried = imported = 0
        import_total, last, outcome = 0.0, -np.inf, FINISHED
        while (top or burst or import_total < np.inf) and outcome == FINISHED:
            tried += min(top, BATCH)
            top, births = _try_candidates(life, world, stack, top, born, work)
            if top < BATCH:
                for _ in range(min(burst, BATCH)):
                    burst -= 1
                    born.time[births], born.key[births] = world.start, derive(burst_key, burst)
                    born.parent[births] = 0
                    births += 1
                if import_total < np.inf:
                    added, import_total = _add_imports(
                        world, derive(key, 2), imported, import_total, born, births, work
                    )
                    imported, births = imported + added, births + added
            for kind, at_end in enumerate(life.detected_at_end):
                cases, count = born, births
                if len(life.detected_at_end) > 1:
                    cases, count = work.members, _select_class(life, kind, born, births, work)
                if count == 0:
                    continue
                _draw_stages(life, kind, cases, count, work)
                ends = work.clock[life.first_stage[kind + 1] - life.first_stage[kind]]
                _draw_tests(world, cases, count, ends, work)
                last = max(
                    last, _tally(world, cases, count, ends, work.stop, at_end, tallies[replicate])
                )
                _record(tree, infections, cases, count, kind, ends, work.stop, at_end)
                top = _push_spells(life, world, kind, cases, count, work, stack, top)
                infections += count
            if infections > most or tried > 100 * most + 1e8:
                outcome = TOO_MANY
            elif top > room:
                outcome = STACK_FULL
        latest[replicate], outcomes[replicate] = last if infections else np.nan, outcome
