"""The generating function of a cluster under a shape kernel, solved backward in time.

G(t) = e^z₁ · E[L(∫ μ ν (G − 1) up to the case's detection) · e^(z₂ if detected)], where L is exp,
or the gamma factor's generating function. Every cell in which a test may come is one term.
"""

from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.compiled import in_place, inlined, inner, unsigned
from hawkesflow.engines.numerics.vectors.operations import aligned_zeros
from hawkesflow.engines.solvers.backward.complex_lanes import (
    ROW,
    CellProfiles,
    Lanes,
    expm1_lanes,
    get,
    lanes_from,
    offspring_lanes,
    passes,
    put,
    scaled,
    times,
)
from hawkesflow.model.fields import Array


class Ages(NamedTuple):
    """A shape by cell of age. G is linear within a cell, so the mass is shared between its ends."""

    early: Array
    late: Array
    beyond: Array  # the mass from the cell on
    ongoing: Array  # the share of the cell in which a test can find the case
    endless: bool  # tests can find it after the table's end too
    dispersion: float  # infinite for none


@inlined
def add_found(ages: Ages, lanes: Lanes, cell: int, chance: float, count: int, work: Array) -> None:
    """Add to `work[0]` the cases that a test finds in this cell. `work[2]` is their exposure."""
    total, term = work[0], work[2]
    offspring_lanes(term, count, ages.dispersion)
    for lane in range(count):
        reward = scaled(1.0 if cell < lanes.horizon[lane] else 0.0, get(lanes.detected, lane))
        put(total, lane, get(total, lane) + scaled(chance, times(get(term, lane), reward)))


@inlined
def add_unfound(
    ages: Ages, found: Array, lanes: Lanes, last: int, untested: float, count: int, work: Array
) -> None:
    """Add those that no test has found before the cell `last`. `work[1]` is their exposure."""
    total, exposure = work[0], work[1]
    # Past the kernel's end, only the chance of a test before each lane's horizon is left.
    offspring_lanes(exposure, count, ages.dispersion)
    cell, missed = last, 1.0
    for earlier in range(count):
        lane = count - unsigned(1) - earlier
        while ages.endless and cell < lanes.horizon[lane]:
            cell, missed = cell + 1, missed * (1 - found[cell])
        reward = scaled(1 - missed, get(lanes.detected, lane))
        put(total, lane, get(total, lane) + scaled(untested, times(get(exposure, lane), reward)))


@inner
def _case_value(
    ages: Ages,
    cells: CellProfiles,
    lanes: Lanes,
    history: Array,
    node: int,
    count: int,
    work: Array,
) -> None:
    """Put G − 1 for a case born on `node`, before its own count, in `work[0]`."""
    total, exposure, term = work[0], work[1], work[2]
    for lane in range(count):
        put(total, lane, 0j)
        put(exposure, lane, 0j)
    untested, last = 1.0, min(len(cells.found), node + len(ages.early))
    if lanes.afterwards == 0:
        last = min(last, int(lanes.horizon[0]))
    for cell in range(node, last):
        age, now, then = cell - node, history[cell], history[cell + 1]
        early, late = (
            cells.modulation[cell] * ages.early[age],
            cells.modulation[cell] * ages.late[age],
        )
        for lane in range(count):
            part = scaled(early, get(now, lane)) + scaled(late, get(then, lane))
            part = (
                part
                if cell < lanes.horizon[lane]
                else complex((early + late) * lanes.afterwards, 0)
            )
            put(term, lane, get(exposure, lane) + scaled(0.5, part))
            put(exposure, lane, get(exposure, lane) + part)
        chance = untested * cells.found[cell] * ages.ongoing[age]
        if chance > 0:
            add_found(ages, lanes, cell, chance, count, work)
            untested -= chance
            if untested < 1e-13:
                return
    rest = lanes.afterwards * cells.modulation[last - 1] * ages.beyond[max(last - node, 0)]
    for lane in range(count):
        put(exposure, lane, get(exposure, lane) + rest)
    add_unfound(ages, cells.found, lanes, last, untested, count, work)


@inner
def _mend_first_cell(
    lanes: Lanes, node: int, feedback: float, born: Array, count: int, work: Array
) -> None:
    """Find `born`, the node's own value, from `work[0]`, which rests on a guess at it."""
    total, change, guess = work[0], work[1], work[2]
    for lane in range(count):
        put(total, lane, times(get(total, lane), get(lanes.infected, lane)))
        put(guess, lane, get(born, lane))
        put(born, lane, get(total, lane))
    for _ in range(passes(feedback) + 1):
        for lane in range(count):
            gap = scaled(feedback, get(born, lane) - get(guess, lane))
            put(change, lane, gap if node < lanes.horizon[lane] else 0j)
        expm1_lanes(change, count)
        for lane in range(count):
            put(born, lane, times(get(total, lane), get(change, lane)))


def shape_clusters(ages: Ages, cells: CellProfiles, lanes: Lanes) -> Array:
    """The rows of G − 1 for a case of the burst, and of ∫σ(G − 1)."""
    rows = aligned_zeros(len(cells.found) + 5, ROW)
    _solve_nodes(ages, cells, lanes, rows[4:], rows[:3], rows[3])
    return rows[[4, 3]]


@in_place
def _solve_nodes(
    ages: Ages, cells: CellProfiles, lanes: Lanes, history: Array, work: Array, imported: Array
) -> None:
    for node in range(int(lanes.horizon[0]), -1, -1):
        count, born, later = lanes_from(lanes, node), history[node], history[node + 1]
        for lane in range(count):
            put(born, lane, get(later, lane))
        feedback = cells.modulation[node] * ages.early[0]
        # The mending is exact for a plain exponential, but with a gamma factor only nearly so.
        for _ in range(2 if ages.dispersion < np.inf and feedback > 0 else 1):
            _case_value(ages, cells, lanes, history, node, count, work)
            _mend_first_cell(lanes, node, feedback, born, count, work)
        for lane in range(count):
            part = scaled(cells.imports[node] / 2, get(born, lane) + get(later, lane))
            put(imported, lane, get(imported, lane) + (part if node < lanes.horizon[lane] else 0j))
