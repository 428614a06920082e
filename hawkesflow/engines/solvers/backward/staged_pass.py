"""The generating function of a cluster under a staged kernel, solved backward in time.

G(t) = e^z₁ · E[exp(∫ μ ν (G − 1)) · e^(z₂ if detected)]. The expectation is taken one stage at a
time, last to first, with testing as a competing exit. Each bucket holds it for a case that is in
that bucket's stage and age, so the square of a case's infectiousness is averaged over its marks,
rather than taken after averaging.
"""

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.age_buckets import BIRTH, Buckets, Indices
from hawkesflow.engines.numerics.compiled import in_place, inlined, signed
from hawkesflow.engines.numerics.vectors.operations import Floats, aligned_zeros, where
from hawkesflow.engines.solvers.backward.complex_lanes import (
    ROW,
    CellProfiles,
    Lanes,
    expm1_lanes,
    lanes_from,
    passes,
)
from hawkesflow.engines.solvers.backward.packs import Index, Pack, PackRow, over_lanes
from hawkesflow.model.fields import Array


class StageBuckets(NamedTuple):
    """A kernel's buckets, with what the solver needs to share work between them."""

    buckets: Buckets
    rates: Array  # the distinct rates, times the step
    rate_index: Indices  # by stage
    entry_rate: float  # of a case in its first cell, times the step
    newborn: Indices  # the stages that a case can be in during its first cell, in order
    newborn_rates: Indices


class Values(NamedTuple):
    """Rows of differences from 1, but for `carry`."""

    within: Array  # by bucket: what follows this cell, for a case that spends it in the bucket
    exits: Array  # by stage: for a case that finishes it on this node
    gain: Array  # by rate: the cell's own part in the value of a case that spends it at that rate
    carry: Array  # by rate: the factor on what follows the cell
    births: Array  # for a case born on this node, as any case and as one of the burst
    later: Array  # for a case born on the next node


@over_lanes
def _age(
    within: PackRow,
    leaving: PackRow,
    low: Index,
    stop: Index,
    last: Index,
    gain: PackRow,
    carry: PackRow,
    exits: PackRow,
) -> None:
    own, factor, finishing = gain.get(), carry.get(), exits.get()
    for bucket in low.until(stop):
        rest = within[bucket.next_up_to(last)].get()
        # own + factor · rest. Another order of the roundings would change the released numbers.
        staying = Pack((factor * rest).real + own.real, own.plus_product(factor, rest).imag)
        within[bucket].put(staying.plus_scaled(leaving.entry(bucket), finishing - staying))


@inlined
def step_back(stages: StageBuckets, values: Values, oldest: int, count: int) -> None:
    """Move one cell earlier: a case then either finishes its stage, or goes up a bucket."""
    buckets = stages.buckets
    for stage in range(len(buckets.parent)):
        low, last = buckets.first[stage], buckets.first[stage + 1] - 1
        stop, rate = min(last, low + oldest) + 1, stages.rate_index[stage]
        gain, carry, exits = values.gain[rate], values.carry[rate], values.exits[stage]
        _age(count, values.within, buckets.leaving, low, stop, last, gain, carry, exits)


@over_lanes
def _expose(
    gain: PackRow,
    born: PackRow,
    later: PackRow,
    weight: Floats,
    horizon: PackRow,
    cell: Floats,
    afterwards: Floats,
) -> None:
    average, end = (born.get() + later.get()).scaled(0.5), horizon.reals()
    real, imag = where(end > cell, average.real, afterwards), where(end > cell, average.imag, 0.0)
    gain.put(Pack(real, imag).scaled(weight))


@over_lanes
def _test(
    gain: PackRow, carry: PackRow, found: Floats, detected: PackRow, horizon: PackRow, cell: Floats
) -> None:
    half, missed = gain.get(), -found + 1.0
    whole = half.squared().scaled(missed)
    reward = detected.get().scaled(where(horizon.reals() > cell, 1.0, 0.0))
    carry.put(whole.plus(missed))
    gain.put(whole.plus_scaled(found, half.times(reward)))


@inlined
def gain_and_carry(
    gain: Array, carry: Array, lanes: Lanes, found: float, cell: int, count: int
) -> None:
    """Find both from `gain`, which comes holding ∫ μ ν (G − 1) over half of the cell.

    A case that a test finds is taken to be found half way through.
    """
    expm1_lanes(gain, count)
    _test(count, gain, carry, found, lanes.detected, lanes.horizon, cell)


@over_lanes
def _end(
    exits: PackRow, share: Floats, detected: PackRow, horizon: PackRow, first: Floats, last: Floats
) -> None:
    counted = where(horizon.reals() > last, share, where(horizon.reals() > first, share * 0.5, 0.0))
    exits.put(detected.get().scaled(counted))


@over_lanes
def _fill(row: PackRow, real: Floats, imag: Floats) -> None:
    row.put(Pack(real, imag))


@over_lanes
def _enter(
    into: PackRow,
    youngest: PackRow,
    gain: PackRow,
    carry: PackRow,
    staying: Floats,
    exits: PackRow,
    skipping: Floats,
) -> None:
    value = gain.get().plus_product(carry.get(), youngest.get())
    into.put(into.get().plus_scaled(staying, value).plus_scaled(skipping, exits.get()))


@over_lanes
def _count_itself(born: PackRow, infected: PackRow) -> None:
    born.put(born.get().times(infected.get()))


@inlined
def node_values(
    stages: StageBuckets, which: Indices, values: Values, lanes: Lanes, node: int, count: int
) -> None:
    """The values of finishing the stages `which` on this node, and of being born on it."""
    buckets = stages.buckets
    for index in range(len(which)):
        stage = which[index]
        end, share = buckets.fixed_end[stage], buckets.onset_share[stage]
        # Half of the onsets that are rounded to the horizon came before it.
        first, last = (node - 0.5, node + 0.5) if math.isnan(end) else (end, end)
        _end(count, values.exits[stage], share, lanes.detected, lanes.horizon, first, last)
    for copy in range(len(values.births)):
        _fill(count, values.births[copy], 0.0, 0.0)
    for index in range(len(which) - 1, -1, -1):
        stage = which[index]
        parent, rate = buckets.parent[stage], stages.rate_index[stage]
        into = values.exits[parent] if parent >= 0 else values.births[BIRTH - parent]
        exits, youngest = values.exits[stage], values.within[buckets.first[stage]]
        skipping = buckets.share[stage] * buckets.skip[stage]
        staying = buckets.share[stage] - skipping
        _enter(
            count, into, youngest, values.gain[rate], values.carry[rate], staying, exits, skipping
        )
    for copy in range(len(values.births)):
        _count_itself(count, values.births[copy], lanes.infected)


@over_lanes
def _copy(into: PackRow, row: PackRow) -> None:
    into.put(row.get())


@over_lanes
def _import(
    imported: PackRow, born: PackRow, later: PackRow, weight: Floats, horizon: PackRow, cell: Floats
) -> None:
    part, end = (born.get() + later.get()).scaled(weight), horizon.reals()
    counted = Pack(where(end > cell, part.real, 0.0), where(end > cell, part.imag, 0.0))
    imported.put(imported.get() + counted)


def staged_clusters(stages: StageBuckets, cells: CellProfiles, lanes: Lanes, margin: int) -> Array:
    """The rows of G − 1 for a case of the burst, and of ∫σ(G − 1).

    Each lane starts `margin` cells or more past its horizon.
    """
    buckets, rates = stages.buckets, len(stages.rates)
    sizes = len(buckets.rate), len(buckets.parent), rates, rates, 1 + (buckets.burst_entry != BIRTH)
    rows, ends = aligned_zeros(sum(sizes) + 2, ROW), [0, *accumulate(sizes)]
    within, exits, gain, carry, births = (rows[first:stop] for first, stop in pairwise(ends))
    values = Values(within, exits, gain, carry, births, later=rows[-1])
    _solve_cells(stages, cells, lanes, margin, values, rows[-2], np.arange(len(exits)))
    return rows[-3:-1]


@in_place
def _solve_cells(
    stages: StageBuckets,
    cells: CellProfiles,
    lanes: Lanes,
    margin: int,
    values: Values,
    imported: Array,
    every_stage: Indices,
) -> None:
    born, later, horizon = values.births[0], values.later, lanes.horizon
    for cell in range(signed(horizon[0]) + margin - 1, -1, -1):
        count, modulation = lanes_from(lanes, cell + 1 - margin), cells.modulation[cell]
        step_back(stages, values, cell, count)
        _copy(count, later, born)
        feedback = stages.entry_rate * modulation / 2 if cell < horizon[0] else 0.0
        # Only the last round need serve the older cases too.
        for left in range(passes(feedback), -1, -1):
            for index in range(len(stages.newborn_rates) if left else len(stages.rates)):
                rate = stages.newborn_rates[index] if left else index
                gain, weight = values.gain[rate], stages.rates[rate] * modulation / 2
                _expose(count, gain, born, later, weight, horizon, cell, lanes.afterwards)
                gain_and_carry(gain, values.carry[rate], lanes, cells.found[cell], cell, count)
            node_values(stages, stages.newborn if left else every_stage, values, lanes, cell, count)
        _import(count, imported, born, later, cells.imports[cell] / 2, horizon, cell)
