"""One cell of the backward pass for a block: groups that have the same kernel and detection.

A lane is a group and a question. The groups meet only in W(t) = Σᵢ Mᵢ(t) (Gᵢ(t) − 1), where Mᵢ is
what one unit of this group's kernel infects in group i. Given W's mean over each cell, a case's
equation is that of a single group with μ (G − 1) = W.

A block's rows are a ring of W by cell, two rows of G − 1 (for any case born on the node, and for
one of the burst), and then what its kind of kernel needs.
"""

import math
from typing import NamedTuple

from hawkesflow.engines.numerics.age_buckets import BIRTH, Buckets, Indices
from hawkesflow.engines.numerics.compiled import inlined, inner
from hawkesflow.engines.solvers.backward.complex_lanes import (
    Lanes,
    expm1_lanes,
    get,
    offspring_lanes,
    put,
    scaled,
    times,
)
from hawkesflow.engines.solvers.backward.shape_pass import Ages, add_found, add_unfound
from hawkesflow.engines.solvers.backward.staged_pass import (
    StageBuckets,
    Values,
    gain_and_carry,
    node_values,
)
from hawkesflow.model.fields import Array

STAGED, SHAPE, DELTA = 0, 1, 2
# The rows of a shape or a delta kernel after its ring, but for the latter's atoms.
OWN_ROWS = 6


class KernelTables(NamedTuple):
    """By kernel. Every field of `stages` and `ages` has that dimension first, and is padded."""

    kind: Indices
    stages: StageBuckets
    sizes: Indices  # the lengths of its parent, rate, rates, newborn and newborn_rates
    ages: Ages
    ring: Indices  # how many cells of W it needs
    newborn_weight: Array  # its integral over a case's first cell
    lag: Array  # the delta kernel's generation time, in steps


@inlined
def stages_of(kernels: KernelTables, kernel: int) -> StageBuckets:
    each, stacked, sizes = kernels.stages, kernels.stages.buckets, kernels.sizes[kernel]
    buckets = Buckets(
        stacked.parent[kernel, : sizes[0]],
        stacked.share[kernel],
        stacked.onset_share[kernel],
        stacked.skip[kernel],
        stacked.first[kernel],
        stacked.rate[kernel, : sizes[1]],
        stacked.leaving[kernel],
        stacked.fixed_end[kernel],
        stacked.burst_entry[kernel],  # type: ignore[index]
    )
    return StageBuckets(
        buckets,
        each.rates[kernel, : sizes[2]],
        each.rate_index[kernel],
        kernels.newborn_weight[kernel],
        each.newborn[kernel, : sizes[3]],
        each.newborn_rates[kernel, : sizes[4]],
    )


@inlined
def values_of(stages: StageBuckets, rows: Array) -> Values:
    """A staged block's rows by name. W takes the place of `later`."""
    exits = 3 + len(stages.buckets.rate)
    gain = exits + len(stages.buckets.parent)
    carry = gain + len(stages.rates)
    births = rows[1 : 2 if stages.buckets.burst_entry == BIRTH else 3]
    return Values(rows[3:exits], rows[exits:gain], rows[gain:carry], rows[carry:], births, rows[0])


@inlined
def ages_of(kernels: KernelTables, kernel: int) -> Ages:
    each = kernels.ages
    return Ages(
        each.early[kernel, : kernels.ring[kernel]],
        each.late[kernel],
        each.beyond[kernel],
        each.ongoing[kernel],
        each.endless[kernel],  # type: ignore[index]
        each.dispersion[kernel],  # type: ignore[index]
    )


@inner
def staged_node(
    stages: StageBuckets,
    rates: Indices,
    which: Indices,
    values: Values,
    lanes: Lanes,
    found: float,
    cell: int,
    count: int,
) -> None:
    """The values of the stages `which`, whose rates are `rates`, at the cell's beginning."""
    for index in rates:
        gain, weight = values.gain[index], stages.rates[index] / 2
        for lane in range(count):
            put(gain, lane, scaled(weight, get(values.later, lane)))
        gain_and_carry(gain, values.carry[index], lanes, found, cell, count)
    node_values(stages, which, values, lanes, cell, count)


@inner
def shape_node(ages: Ages, found: Array, lanes: Lanes, rows: Array, node: int, count: int) -> None:
    """G − 1 for a case born on the node, as a sum over the cell in which a test finds it."""
    ring = len(ages.early)
    born, work, guess = rows[ring], rows[ring + 2 : ring + 5], rows[ring + 5]
    total, exposure, term = work[0], work[1], work[2]
    for lane in range(count):
        put(total, lane, 0j)
        put(exposure, lane, 0j)
        put(guess, lane, get(rows[node % ring], lane))
    untested, last = 1.0, min(len(found), node + ring)
    if lanes.afterwards == 0:
        last = min(last, int(lanes.horizon[0]))
    for cell in range(node, last):
        children, weight = rows[cell % ring], ages.early[cell - node] + ages.late[cell - node]
        chance = untested * found[cell] * ages.ongoing[cell - node]
        for lane in range(count):
            put(exposure, lane, get(exposure, lane) + scaled(weight, get(children, lane)))
        if chance > 0:
            for lane in range(count):
                put(term, lane, get(exposure, lane) - scaled(weight / 2, get(children, lane)))
            add_found(ages, lanes, cell, chance, count, work)
            untested -= chance
            if untested < 1e-13:
                break
    if lanes.afterwards != 0:
        children, weight = rows[(last - 1) % ring], ages.beyond[last - node]
        for lane in range(count):
            put(exposure, lane, get(exposure, lane) + scaled(weight, get(children, lane)))
    add_unfound(ages, found, lanes, last, untested, count, work)
    for lane in range(count):
        put(total, lane, times(get(total, lane), get(lanes.infected, lane)))
        put(born, lane, get(total, lane))


@inner
def mend_shape_node(weight: float, ring: int, rows: Array, node: int, count: int) -> None:
    """Correct `shape_node` for what W in the node's own cell has changed since."""
    born, total, change, guess = rows[ring], rows[ring + 2], rows[ring + 4], rows[ring + 5]
    for lane in range(count):
        put(change, lane, scaled(weight, get(rows[node % ring], lane) - get(guess, lane)))
    expm1_lanes(change, count)
    for lane in range(count):
        put(born, lane, times(get(total, lane), get(change, lane)))


@inner
def add_delta_case(
    ages: Ages,
    hazards: Array,
    lanes: Lanes,
    rows: Array,
    children: int,
    life: tuple[float, float],
    share: float,
    count: int,
) -> None:
    """Add a share of G − 1 for a case whose children, if any count, have their W in that row.

    `life` is ∫ρ at its birth and at theirs, and `hazards` is ∫ρ by node.
    """
    born, term = rows[len(ages.early)], rows[len(ages.early) + 2]
    for lane in range(count):
        put(term, lane, scaled(ages.beyond[0], get(rows[children], lane)) if children >= 0 else 0j)
    offspring_lanes(term, count, ages.dispersion)
    untested = math.exp(life[0] - life[1])
    for lane in range(count):
        counted = min(life[1], hazards[max(int(lanes.horizon[lane]), 0)]) - life[0]
        found = -math.expm1(-counted) if counted > 0 else 0.0
        own = scaled(untested, get(term, lane)) + scaled(found, get(lanes.detected, lane))
        put(born, lane, get(born, lane) + scaled(share, times(own, get(lanes.infected, lane))))
