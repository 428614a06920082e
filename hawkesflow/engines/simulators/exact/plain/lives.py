"""Draws the lives of a batch of new cases of one class, for the exact engine.

Each loop does one thing to the whole batch, so that most become SIMD code. None branches on a
random value, which would cost more than the draw itself.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.curve import END, time_of_integral
from hawkesflow.engines.numerics.lookup import integrals_at, locate, values_at
from hawkesflow.engines.numerics.streams import Keys, derive, exponential, skip, uniform
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.exact.plain.compaction import pack, pick, pick_positions
from hawkesflow.engines.simulators.exact.plain.life_tables import (
    EXPONENTIAL,
    NO_LAW,
    TRIANGLE,
    Biography,
    RunTables,
)
from hawkesflow.model.fields import Array

# The rows of the tallies.
INFECTED, OVER, DETECTED = range(3)
Tallies = NDArray[np.int64]
# Exits after the last day are spread over this many columns, or each would wait for the last.
SPARE_DAYS = 8

# What a case's key is asked for. Stage s takes _STAGES + 2s for its length, and the next for the
# first height of a spell that begins with it. The spell's other draws lie far along that stream.
CLASS, _TIMING, _TEST, _FACTOR, _STAGES = range(5)


class Spells(NamedTuple):
    """Stretches of cases' lives at one rate, each with a candidate infection still to try."""

    height: Array
    spacing: Array  # the mean gap between heights
    bound: Array  # μ stays below this during the spell
    begin: Array
    length: Array
    stop: Array  # the case's detection, or the end of the run
    key: Keys
    owner: Keys  # the case's key; empty unless a family tree is wanted


class Scratch(NamedTuple):
    """Room for one batch."""

    clock: Array  # when each stage begins, and the last one ends
    stop: Array
    numbers: Array  # four rows
    times: Array  # of new cases
    keys: Keys
    parents: Keys
    indices: NDArray[np.uint32]  # two rows


@inner
def _draw(life: Biography, law: int, keys: Keys, ask: int, spare: Array, out: Array) -> None:
    """A draw from law number `law` for each key."""
    count, formula = len(keys), life.formulas[law]
    if formula[0] == EXPONENTIAL:
        mean = formula[1]
        for i in range(unsigned(count)):
            out[i] = mean * exponential(derive(keys[i], ask))
    elif formula[0] == TRIANGLE:
        low, peak, high = formula[1], formula[2], formula[3]
        for i in range(unsigned(count)):
            later = (high - low) * uniform(derive(keys[i], ask))
            is_late = later <= high - peak
            area = later * (high - peak) if is_late else (high - low - later) * (peak - low)
            root = math.sqrt(max(area, 0.0))
            out[i] = high - root if is_late else low + root
    else:
        for i in range(unsigned(count)):
            spare[i] = law + uniform(derive(keys[i], ask))
        values_at(life.laws, life.first_piece[law], life.first_piece[law + 1], spare, count, out)


@inlined
def draw_positions(life: Biography, keys: Keys, spare: Array, out: Array) -> None:
    """Where in its spell each candidate falls: a share of a stage, or a shape's generation time."""
    if life.timing_law != NO_LAW:
        _draw(life, life.timing_law, keys, signed(_TIMING), spare, out)
        return
    for i in range(unsigned(len(keys))):
        out[i] = uniform(keys[i])


@inlined
def draw_stages(life: Biography, kind: int, times: Array, keys: Keys, work: Scratch) -> None:
    """Fill `work.clock`."""
    first, count, drawn = life.first_stage[kind], unsigned(len(times)), work.numbers[1]
    for i in range(count):
        work.clock[0, i] = times[i]
    for stage in range(life.first_stage[kind + 1] - first):
        law, days = life.stage_law[first + stage], life.stage_days[first + stage]
        before, after = work.clock[stage], work.clock[stage + 1]
        if law == NO_LAW:
            for i in range(count):
                after[i] = before[i] + days
        else:
            _draw(life, law, keys, _STAGES + 2 * stage, work.numbers[0], drawn)
            for i in range(count):
                after[i] = before[i] + drawn[i]


@inlined
def draw_tests(world: RunTables, times: Array, keys: Keys, ends: Array, work: Scratch) -> None:
    """Fill `work.stop` with the time when ∫ρ since infection passes an exponential draw.

    It is the end of the run for a case that no test finds while it lasts.
    """
    count, stop, picked = unsigned(len(times)), work.stop, work.indices[0]
    for i in range(count):
        stop[i] = world.end
    if not world.testing:
        return
    targets, lasts, totals = work.numbers[0], work.numbers[1], work.numbers[2]
    integrals_at(world.detection, times, len(times), targets)
    for i in range(count):
        targets[i] += exponential(derive(keys[i], _TEST))
        lasts[i] = min(ends[i], world.end)
    integrals_at(world.detection, lasts, len(times), totals)
    for i in range(count):
        picked[i] = targets[i] < totals[i]
    for case in picked[: pick_positions(picked, len(times))]:
        stop[case] = max(time_of_integral(world.detection.curve, targets[case]), times[case])


@inlined
def _find_days(world: RunTables, times: Array, count: int, out: NDArray[np.uint32]) -> None:
    """The first output day that counts each time."""
    if world.days_per_bin == 0:
        for i in range(unsigned(count)):
            out[i] = locate(world.bins, times[i])
        return
    first, last = world.bins.curve[0, END], len(world.bins.curve) - 1.0
    for i in range(unsigned(count)):
        out[i] = np.uint32(min(max((times[i] - first) / world.days_per_bin + 1, 0.0), last))


@inlined
def tally(
    world: RunTables, times: Array, ends: Array, at_end: bool, work: Scratch, tallies: Tallies
) -> float:
    """Count the infections and the exits by output day, and return the latest infection."""
    count, stop, exits = unsigned(len(times)), work.stop, work.numbers[0]
    infected_on, left_on, days = work.indices[0], work.indices[1], np.uint32(tallies.shape[1])
    never = days - SPARE_DAYS
    for i in range(count):
        exits[i] = stop[i] if stop[i] < world.end else ends[i]
    _find_days(world, times, len(times), infected_on)
    _find_days(world, exits, len(times), left_on)
    for i in range(count):
        spare = np.uint32(i % unsigned(SPARE_DAYS)) if left_on[i] == never else np.uint32(0)
        left_on[i] += spare + days * (DETECTED if at_end or stop[i] < world.end else OVER)
    flat, latest = tallies.flat, -np.inf
    for i in range(count):
        flat[infected_on[i]] += 1
        flat[left_on[i]] += 1
        latest = max(latest, times[i])
    return latest


@inlined
def _find_bounds(world: RunTables, begins: Array, ends: Array, count: int, work: Scratch) -> None:
    """Put the place of each spell's bound in `work.indices[0]`; for no spell, that of a 0."""
    size, cells, stop = len(world.bounds), work.indices[0], work.stop
    for i in range(unsigned(count)):
        since = (min(begins[i], stop[i]) - world.start) * world.bound_cells_per_day
        until = (min(ends[i], stop[i]) + 2 * INSTANT - world.start) * world.bound_cells_per_day
        cell = np.uint32(since) * np.uint32(size) + np.uint32(until)
        cells[i] = cell if begins[i] < stop[i] else np.uint32(size)


@inlined
def push_spells(
    life: Biography, world: RunTables, kind: int, keys: Keys, work: Scratch, stack: Spells, top: int
) -> int:
    """Push the cases' spells, but not the many whose lowest candidate is already too high."""
    first, count, is_shape = life.first_stage[kind], unsigned(len(keys)), life.timing_law != NO_LAW
    stages, stage = life.first_stage[kind + 1] - first, 0
    spacings, lengths, heights = work.numbers[1], work.numbers[2], work.numbers[3]
    cells, flags = work.indices[0], work.indices[1]
    bounds, highest = world.bounds.flat, work.numbers[0]
    while stage < stages:
        rate, begins, ask = life.stage_rate[first + stage], work.clock[stage], _STAGES + 2 * stage
        while stage < stages and life.stage_rate[first + stage] == rate:
            stage += 1
        if rate == 0:
            continue
        ends = work.clock[stage]
        for i in range(count):
            lengths[i] = 1.0 if is_shape else min(ends[i] - begins[i], world.longest)
            spacings[i] = 1 / (rate * lengths[i])
        if life.factor_law != NO_LAW:
            _draw(life, life.factor_law, keys, signed(_FACTOR), work.numbers[0], heights)
            for i in range(count):
                spacings[i] /= heights[i]
        for i in range(count):
            heights[i] = spacings[i] * exponential(derive(keys[i], ask + 1))
        _find_bounds(world, begins, ends, len(keys), work)
        for i in range(count):
            highest[i] = bounds[cells[i]]
        for i in range(count):
            flags[i], work.keys[i] = heights[i] < highest[i], skip(keys[i], ask << 40)
        kept = pick(flags, len(keys))
        pack(flags, len(keys), kept, heights, stack.height[top:])
        pack(flags, len(keys), kept, spacings, stack.spacing[top:])
        pack(flags, len(keys), kept, highest, stack.bound[top:])
        pack(flags, len(keys), kept, begins, stack.begin[top:])
        pack(flags, len(keys), kept, lengths, stack.length[top:])
        pack(flags, len(keys), kept, work.stop, stack.stop[top:])
        pack(flags, len(keys), kept, work.keys, stack.key[top:])
        if len(stack.owner):
            pack(flags, len(keys), kept, keys, stack.owner[top:])
        top += kept
    return top
