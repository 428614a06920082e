"""The exact simulator's main loop: every case is drawn, with no time step and no event queue.

A *spell* is a stretch of a case's life at one rate. Its candidate infections are a Poisson process
in time and in a height, drawn lowest first; a candidate infects if its height is below μ at its
time. Candidates do not depend on μ, and every draw is keyed by its case's ancestry, so scenarios
share their cases and the order of work is free. The loop works in batches from a stack of spells,
and its memory is that stack, not the epidemic.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import compiled, inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.curve import time_of_integral
from hawkesflow.engines.numerics.lookup import values_at
from hawkesflow.engines.numerics.streams import Key, Keys, derive, exponential, skip, uniform
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.exact.plain.compaction import pack, pick
from hawkesflow.engines.simulators.exact.plain.life_tables import Biography, RunTables
from hawkesflow.engines.simulators.exact.plain.lives import (
    CLASS,
    Scratch,
    Spells,
    Tallies,
    draw_positions,
    draw_stages,
    draw_tests,
    push_spells,
    tally,
)
from hawkesflow.model.fields import Array

BATCH = 768
# A class's queue holds less than a batch, and then one of children and one of immigrants.
ROOM = 3 * BATCH + 8
FINISHED, STACK_FULL, TOO_MANY = range(3)


class Queues(NamedTuple):
    """New cases, by class, that wait for their lives to be drawn."""

    size: NDArray[np.int64]
    time: Array
    key: Keys
    parent: Keys  # empty unless a family tree is wanted


class Tree(NamedTuple):
    """One row a case, parents first. With no rows, nothing is recorded."""

    time: Array
    exit: Array
    key: Keys
    parent: Keys
    kind: NDArray[np.int64]
    detected: NDArray[np.bool_]


@inlined
def _enqueue(life: Biography, count: int, work: Scratch, queues: Queues) -> None:
    """Draw the classes of the new cases in `work.times`, `work.keys` and `work.parents`."""
    draws, flags = work.numbers[0], work.indices[0]
    for i in range(unsigned(count if len(life.thresholds) > 2 else 0)):
        draws[i] = uniform(derive(work.keys[i], CLASS))
    for kind in range(len(queues.size)):
        low, high, slot = life.thresholds[kind], life.thresholds[kind + 1], queues.size[kind]
        for i in range(unsigned(count)):
            flags[i] = (len(life.thresholds) == 2) | ((low <= draws[i]) & (draws[i] < high))
        kept = pick(flags, count)
        pack(flags, count, kept, work.times, queues.time[kind, slot:])
        pack(flags, count, kept, work.keys, queues.key[kind, slot:])
        if len(queues.parent):
            pack(flags, count, kept, work.parents, queues.parent[kind, slot:])
        queues.size[kind] += kept


@inlined
def _try_candidates(
    life: Biography, world: RunTables, stack: Spells, top: int, work: Scratch
) -> tuple[int, int]:
    """Try a candidate of each top spell. Returns the new top, and the births, left in `work`."""
    base = (max(top - BATCH, 0) + 7) & ~7  # on a cache line
    height, spacing, bound = stack.height[base:], stack.spacing[base:], stack.bound[base:]
    begin, length, stop = stack.begin[base:], stack.length[base:], stack.stop[base:]
    key, owner, count = stack.key[base:], stack.owner[base:], top - base
    times, nudged, modulations = work.times, work.numbers[1], work.numbers[2]
    flags = work.indices[0]
    for i in range(unsigned(count)):
        work.keys[i] = derive(key[i], 0)
    draw_positions(life, work.keys[:count], nudged, times)
    for i in range(unsigned(count)):
        times[i] = begin[i] + times[i] * length[i]
        nudged[i] = times[i] + INSTANT
    pieces = len(world.modulation.curve) - 1
    values_at(world.modulation, signed(0), pieces, nudged, count, modulations)
    for i in range(unsigned(count)):
        flags[i] = (height[i] < modulations[i]) & (times[i] < stop[i])
    births = pick(flags, count)
    pack(flags, count, births, times, times)
    pack(flags, count, births, work.keys, work.keys)
    if len(stack.owner):
        pack(flags, count, births, owner, work.parents)

    for i in range(unsigned(count)):
        higher = height[i] + spacing[i] * exponential(derive(key[i], 1))
        height[i], key[i], flags[i] = higher, skip(key[i], 2), higher < bound[i]
    kept = pick(flags, count)
    for column in (height, spacing, bound, begin, length, stop):
        pack(flags, count, kept, column, column)
    pack(flags, count, kept, key, key)
    if len(stack.owner):
        pack(flags, count, kept, owner, owner)
    return base + kept, births


@inlined
def _record(
    tree: Tree, row: int, queues: Queues, kind: int, ends: Array, stop: Array, at_end: bool
) -> None:
    for i in range(min(queues.size[kind], len(tree.kind) - row)):
        tree.time[row + i], tree.exit[row + i] = queues.time[kind, i], min(stop[i], ends[i])
        tree.key[row + i], tree.parent[row + i] = queues.key[kind, i], queues.parent[kind, i]
        tree.kind[row + i], tree.detected[row + i] = kind, at_end or stop[i] < ends[i]


@inner
def _burst_size(world: RunTables, key: Key) -> int:
    if not world.poisson_burst:
        return int(world.burst) + (uniform(key) < world.burst % 1)
    size, elapsed = 0, exponential(derive(key, 0))
    while elapsed < world.burst:
        size += 1
        elapsed += exponential(derive(key, size))
    return size


@inner
def _add_imports(
    world: RunTables, key: Key, done: int, total: float, births: int, work: Scratch
) -> tuple[int, float]:
    """Add the next imports, at exponential gaps in ∫σ. Returns how many, and ∫σ at the last."""
    gap_key, case_key, times = derive(key, 0), derive(key, 1), work.times[births:]
    keys, parents = work.keys[births:], work.parents[births:]
    for i in range(BATCH):
        times[i] = exponential(derive(gap_key, done + i))
        keys[i], parents[i] = derive(case_key, done + i), 0
    for i in range(BATCH):
        total += times[i]
        times[i] = time_of_integral(world.imports, total)
        if not times[i] < world.end:
            return i, np.inf
    return BATCH, total


@inner
def _add_burst(
    world: RunTables, key: Key, first: int, count: int, births: int, work: Scratch
) -> None:
    for i in range(count):
        work.times[births + i], work.keys[births + i] = world.start, derive(key, first + i)
        work.parents[births + i] = 0


@compiled
def run_replicates(
    life: Biography,
    world: RunTables,
    keys: Keys,
    most: float,
    stack: Spells,
    queues: Queues,
    work: Scratch,
    tree: Tree,
    tallies: Tallies,
    latest: Array,
    outcomes: NDArray[np.int64],
) -> None:
    """Simulate a replicate for each key, adding to `tallies` by replicate, event and day."""
    for replicate, key in enumerate(keys):
        burst, burst_key = _burst_size(world, derive(key, 0)), derive(key, 1)
        top = infections = tried = imported = signed(0)
        import_total, last, outcome = 0.0, -np.inf, FINISHED
        for kind in range(len(queues.size)):
            queues.size[kind] = 0
        while (top or burst or import_total < np.inf) and outcome == FINISHED:
            tried += min(top, BATCH)
            top, births = _try_candidates(life, world, stack, top, work)
            running_dry = top < BATCH
            if running_dry and burst:
                count = min(burst, BATCH)
                _add_burst(world, burst_key, burst - count, count, births, work)
                burst, births = burst - count, births + count
            elif running_dry and import_total < np.inf:
                count, import_total = _add_imports(
                    world, derive(key, 2), imported, import_total, births, work
                )
                imported, births = imported + count, births + count
            _enqueue(life, births, work, queues)
            for kind, at_end in enumerate(life.detected_at_end):
                count = queues.size[kind]
                if count < (1 if running_dry else BATCH):
                    continue
                if top + count * len(work.clock) + 8 > len(stack.height):
                    outcome = STACK_FULL
                    break
                times, keys = queues.time[kind, :count], queues.key[kind, :count]
                draw_stages(life, kind, times, keys, work)
                ends = work.clock[life.first_stage[kind + 1] - life.first_stage[kind]]
                draw_tests(world, times, keys, ends, work)
                last = max(last, tally(world, times, ends, at_end, work, tallies[replicate]))
                _record(tree, infections, queues, kind, ends, work.stop, at_end)
                top = push_spells(life, world, kind, keys, work, stack, top)
                infections, queues.size[kind] = infections + count, 0
            # A towering spike in μ can make nearly all candidates fail, and that must end too.
            if infections > most or tried > 1000 * infections + 1e9:
                outcome = TOO_MANY
        latest[replicate], outcomes[replicate] = last if infections else np.nan, outcome
