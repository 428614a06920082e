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

from hawkesflow.engines.numerics.compiled import in_place, inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.curve import BEFORE
from hawkesflow.engines.numerics.lookup import value_at
from hawkesflow.engines.numerics.streams import Key, Keys, derive, exponential, skip, uniform
from hawkesflow.engines.numerics.vectors.operations import Words, multiply_add
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.exact.plain.curves import invert, values_in
from hawkesflow.engines.simulators.exact.plain.draws import (
    add_draws,
    add_exponentials,
    derive_all,
    uniforms,
)
from hawkesflow.engines.simulators.exact.plain.lanes import (
    WIDTH,
    append,
    counting_from,
    filled,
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
from hawkesflow.engines.simulators.exact.plain.lives import (
    CLASS,
    TIMING,
    Scratch,
    Spells,
    Tallies,
    draw_stages,
    draw_tests,
    push_spells,
    tally,
)
from hawkesflow.model.fields import Array

BATCH = 768
# A class's queue holds less than a batch, and then one of children and one of immigrants.
ROOM = 3 * BATCH + WIDTH + 8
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
    for at in range(0, count, WIDTH):
        time, key = load(work.times, at), load(work.keys, at)
        draw = uniforms(derive_all(key, CLASS) if len(queues.size) > 1 else key)
        for kind in range(unsigned(len(queues.size))):
            is_own = (life.thresholds[kind] <= draw) & (draw < life.thresholds[kind + unsigned(1)])
            is_own, slot = is_own & first_lanes(count - at), queues.size[kind]
            if len(queues.parent):
                append(queues.parent[kind], slot, is_own, load(work.parents, at))
            append(queues.time[kind], slot, is_own, time)
            queues.size[kind] = append(queues.key[kind], slot, is_own, key)


@inlined
def _try_candidates(
    life: Biography, world: RunTables, stack: Spells, base: int, top: int, work: Scratch
) -> int:
    """Try a candidate of each spell from `base` on. Returns the births, left in `work`."""
    count, births, curve = top - base, signed(0), world.modulation.curve
    is_short, modulations = len(curve) <= FEW_PIECES, work.numbers[0]
    for at in range(0, count, WIDTH):
        key = derive_all(load(stack.key, base + at), 0)
        store(work.keys, at, key)
        if life.timing_law == NO_LAW:
            begin, length = load(stack.begin, base + at), load(stack.length, base + at)
            store(work.times, at, multiply_add(uniforms(key), length, begin))
    if life.timing_law != NO_LAW:
        add_draws(life, life.timing_law, work.keys, count, TIMING, stack.begin[base:], work.times)
    for i in range(unsigned(0 if is_short else count)):
        modulations[i] = value_at(world.modulation, work.times[i] + INSTANT)
    for at in range(0, count, WIDTH):
        time = load(work.times, at)
        if is_short:
            modulation = values_in(curve, 0, len(curve) - 1, time + INSTANT)
        else:
            modulation = load(modulations, at)
        infects = load(stack.height, base + at) < load(stack.weight, base + at) * modulation
        is_free = time < load(stack.stop, base + at) if world.testing else time < world.end
        infects = infects & is_free & first_lanes(count - at)
        if len(stack.owner):
            append(work.parents, births, infects, load(stack.owner, base + at))
        append(work.keys, births, infects, load(work.keys, at))
        births = append(work.times, births, infects, time)
    return births


@inlined
def _raise_candidates(life: Biography, world: RunTables, stack: Spells, base: int, top: int) -> int:
    """Give each spell from `base` on its next candidate, or drop it. Returns the new top."""
    to, heights = base, stack.height[base:]
    add_exponentials(stack.key[base:], top - base, 1, 1.0, heights, heights)
    for at in range(base, top, WIDTH):
        key, height, bound = load(stack.key, at), load(stack.height, at), load(stack.bound, at)
        is_kept = (height < bound) & first_lanes(top - at)
        if life.timing_law == NO_LAW:
            append(stack.length, to, is_kept, load(stack.length, at))
        if world.testing:
            append(stack.stop, to, is_kept, load(stack.stop, at))
        if len(stack.owner):
            append(stack.owner, to, is_kept, load(stack.owner, at))
        append(stack.height, to, is_kept, height)
        append(stack.weight, to, is_kept, load(stack.weight, at))
        append(stack.bound, to, is_kept, bound)
        append(stack.begin, to, is_kept, load(stack.begin, at))
        to = append(stack.key, to, is_kept, key + skip(Key(0), 2))
    return to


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
    times, gap_keys, count = work.times[births:], work.keys[births:], signed(0)
    while count < BATCH and total <= world.imports[-1, BEFORE]:
        store(gap_keys, 0, _skip_many(derive(key, 0), done + count))
        add_exponentials(gap_keys, WIDTH, 0, 1.0, work.zeros, times[count:])
        for i in range(unsigned(count), unsigned(count + WIDTH)):
            total = times[i] = total + times[i]
        count += WIDTH
    invert(world.imports, times, count)
    _give_keys(derive(key, 1), done, count, births, work)
    while count and not times[count - 1] < world.end:
        count, total = count - 1, np.inf
    return count, total if total <= world.imports[-1, BEFORE] else np.inf


@inlined
def _skip_many(key: Key, first: int) -> Words:
    return counting_from(first) * skip(Key(0), 1) + key


@inner
def _give_keys(key: Key, first: int, count: int, births: int, work: Scratch) -> None:
    """The keys of immigrants, who come after the `births` in `work`."""
    for at in range(0, count, WIDTH):
        store(work.keys, births + at, derive_all(_skip_many(key, first + at), 0))
        store(work.parents, births + at, 0)


@in_place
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
        import_total, last, outcome = 0.0, filled(-np.inf), FINISHED
        for kind in range(len(queues.size)):
            queues.size[kind] = 0
        while (top or burst or import_total < np.inf) and outcome == FINISHED:
            tried += min(top, BATCH)
            base = (max(top - BATCH, 0) + 7) & ~7  # on a cache line
            births = _try_candidates(life, world, stack, base, top, work)
            top = _raise_candidates(life, world, stack, base, top)
            running_dry = top < BATCH
            if running_dry and burst:
                count = min(burst, BATCH)
                _give_keys(burst_key, burst - count, count, births, work)
                for at in range(births, births + count, WIDTH):
                    store(work.times, at, world.start)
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
                if top + count * len(work.clock) + WIDTH > len(stack.height):
                    outcome = STACK_FULL
                    break
                times, own = queues.time[kind], queues.key[kind]
                draw_stages(life, kind, times, own, count, work)
                ends = work.clock[life.first_stage[kind + 1] - life.first_stage[kind]]
                if world.testing:
                    draw_tests(world, times, own, count, ends, work)
                last = tally(world, times, count, ends, at_end, work, tallies[replicate], last)
                _record(tree, infections, queues, kind, ends, work.stop, at_end)
                top = push_spells(life, world, kind, own, count, work, stack, top)
                infections, queues.size[kind] = infections + count, 0
            # A towering spike in μ can make nearly all candidates fail, and that must end too.
            if infections > most or tried > 1000 * infections + 1e9:
                outcome = TOO_MANY
        store(work.times, 0, last)
        latest[replicate], outcomes[replicate] = work.times[0] if infections else np.nan, outcome
        for lane in range(WIDTH if infections else 0):
            latest[replicate] = max(latest[replicate], work.times[lane])
