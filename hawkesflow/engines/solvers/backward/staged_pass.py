"""The generating function of a cluster under a staged kernel, solved backward in time.

G(t) = e^z₁ · E[exp(∫ μ ν (G − 1)) · e^(z₂ if detected)]. The expectation is taken one stage at a
time, last to first, with testing as a competing exit. Each bucket holds it for a case that is in
that bucket's stage and age, so the square of a case's infectiousness is averaged over its marks,
rather than taken after averaging.
"""

from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.age_buckets import BIRTH, Buckets, Indices
from hawkesflow.engines.numerics.compiled import compiled, inlined, inner
from hawkesflow.engines.solvers.backward.complex_lanes import (
    ROW,
    CellProfiles,
    Lanes,
    expm1_lanes,
    get,
    lanes_from,
    passes,
    put,
    scaled,
    times,
)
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


@inner
def step_back(stages: StageBuckets, values: Values, oldest: int, count: int) -> None:
    """Move one cell earlier: a case then either finishes its stage, or goes up a bucket."""
    buckets = stages.buckets
    for stage in range(len(buckets.parent)):
        low, last = buckets.first[stage], buckets.first[stage + 1] - 1
        exits, rate = values.exits[stage], stages.rate_index[stage]
        gain, carry = values.gain[rate], values.carry[rate]
        for bucket in range(low, min(last, low + oldest) + 1):
            leaving, here = buckets.leaving[bucket], values.within[bucket]
            # Two loops, or the compiler would find that rows may overlap and not use SIMD.
            if bucket == last:
                for lane in range(count):
                    staying = get(gain, lane) + get(carry, lane) * get(here, lane)
                    put(here, lane, staying + scaled(leaving, get(exits, lane) - staying))
            else:
                older = values.within[bucket + 1]
                for lane in range(count):
                    staying = get(gain, lane) + get(carry, lane) * get(older, lane)
                    put(here, lane, staying + scaled(leaving, get(exits, lane) - staying))


@inlined
def gain_and_carry(
    gain: Array, carry: Array, lanes: Lanes, found: float, cell: int, count: int
) -> None:
    """Find both from `gain`, which comes holding ∫ μ ν (G − 1) over half of the cell.

    A case that a test finds is taken to be found half way through.
    """
    expm1_lanes(gain, count)
    for lane in range(count):
        half = get(gain, lane)
        whole = scaled(1 - found, times(half, half))
        reward = scaled(1.0 if cell < lanes.horizon[lane] else 0.0, get(lanes.detected, lane))
        put(carry, lane, 1 - found + whole)
        put(gain, lane, whole + scaled(found, times(half, reward)))


@inner
def _cell_factors(
    stages: StageBuckets,
    which: Indices,
    values: Values,
    lanes: Lanes,
    cells: CellProfiles,
    cell: int,
    count: int,
) -> None:
    """The gain and carry of a cell at the rates `which`, from G − 1 at its two ends."""
    found, born, later = cells.found[cell], values.births[0], values.later
    for index in which:
        gain, carry = values.gain[index], values.carry[index]
        weight = stages.rates[index] * cells.modulation[cell] / 2
        for lane in range(count):
            average = scaled(0.5, get(born, lane) + get(later, lane))
            average = average if cell < lanes.horizon[lane] else complex(lanes.afterwards, 0)
            put(gain, lane, scaled(weight, average))
        gain_and_carry(gain, carry, lanes, found, cell, count)


@inner
def node_values(
    stages: StageBuckets, which: Indices, values: Values, lanes: Lanes, node: int, count: int
) -> None:
    """The values of finishing the stages `which` on this node, and of being born on it."""
    buckets = stages.buckets
    for stage in which:
        exits, end, share = (
            values.exits[stage],
            buckets.fixed_end[stage],
            buckets.onset_share[stage],
        )
        # Half of the onsets that are rounded to the horizon came before it.
        edge, sharpness = (node - 0.5, 1.0) if np.isnan(end) else (end, 1e30)
        for lane in range(count):
            counted = min(max(sharpness * (lanes.horizon[lane] - edge), 0.0), 1.0)
            put(exits, lane, scaled(share * counted, get(lanes.detected, lane)))
    for born in values.births:
        for lane in range(count):
            put(born, lane, 0j)
    for stage in which[::-1]:
        parent, rate = buckets.parent[stage], stages.rate_index[stage]
        into = values.exits[parent] if parent >= 0 else values.births[BIRTH - parent]
        exits, youngest = values.exits[stage], values.within[buckets.first[stage]]
        gain, carry = values.gain[rate], values.carry[rate]
        skipping = buckets.share[stage] * buckets.skip[stage]
        staying = buckets.share[stage] - skipping
        for lane in range(count):
            value = scaled(staying, get(gain, lane) + get(carry, lane) * get(youngest, lane))
            put(into, lane, get(into, lane) + scaled(skipping, get(exits, lane)) + value)
    for born in values.births:
        for lane in range(count):
            put(born, lane, times(get(born, lane), get(lanes.infected, lane)))


@compiled
def staged_clusters(stages: StageBuckets, cells: CellProfiles, lanes: Lanes, margin: int) -> Array:
    """The rows of G − 1 for a case of the burst, and of ∫σ(G − 1).

    Each lane starts `margin` cells or more past its horizon.
    """
    kernels = 1 if stages.buckets.burst_entry == BIRTH else 2
    values = Values(
        np.zeros((len(stages.buckets.rate), ROW)),
        np.zeros((len(stages.buckets.parent), ROW)),
        np.zeros((len(stages.rates), ROW)),
        np.zeros((len(stages.rates), ROW)),
        np.zeros((kernels, ROW)),
        np.zeros(ROW),
    )
    result, born, later = np.zeros((2, ROW)), values.births[0], values.later
    imported = result[1]
    every_stage, every_rate = np.arange(len(values.exits)), np.arange(len(stages.rates))
    for cell in range(int(lanes.horizon[0]) + margin - 1, -1, -1):
        count = lanes_from(lanes, cell + 1 - margin)
        step_back(stages, values, cell, count)
        for lane in range(count):
            put(later, lane, get(born, lane))
        feedback = (
            stages.entry_rate * cells.modulation[cell] / 2 if cell < lanes.horizon[0] else 0.0
        )
        for left in range(passes(feedback), -1, -1):
            rates, which = (
                (stages.newborn_rates, stages.newborn) if left else (every_rate, every_stage)
            )
            _cell_factors(stages, rates, values, lanes, cells, cell, count)
            node_values(stages, which, values, lanes, cell, count)
        for lane in range(count):
            part = scaled(cells.imports[cell] / 2, get(born, lane) + get(later, lane))
            put(imported, lane, get(imported, lane) + (part if cell < lanes.horizon[lane] else 0j))
    for entry in range(ROW):
        result[0, entry] = values.births[-1, entry]
    return result
