"""The expected numbers infected, detected and active, to a stated accuracy."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.compiled import compiled, inlined
from hawkesflow.engines.course import course
from hawkesflow.engines.curve import profile_curves
from hawkesflow.engines.grid import Grid, extrapolate, grids
from hawkesflow.engines.lattice import is_lattice, lattice_mean
from hawkesflow.engines.result import MOST_INFECTIONS, SMALL_SHARE
from hawkesflow.engines.volterra import ACTIVE, INFECTED, ONSETS, TESTED, march
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

# Refinement stops before a pass of more cells, or more multiplications, than this: a few seconds.
_MOST_CELLS = 2**20
_MOST_WORK = 3e10


class Mean(NamedTuple):
    """Expected counts by day, NaN from the day when infections pass `MOST_INFECTIONS`."""

    infected: Array
    detected: Array
    active: Array
    error: float  # estimated, relative
    level: int  # how often the coarsest step was halved


def solve_mean(
    model: Model, start: float, days: Array, tolerance: float = 1e-4, level: int | None = None
) -> Mean:
    """Halve the step until two successive extrapolations agree within `tolerance`.

    Given a `level` from an earlier result, the step is held there, so that the counts are smooth
    functions of the parameters, as an optimiser needs. `error` then tells if it was fine enough.
    """
    if is_lattice(model):
        counts, error = lattice_mean(model, start, days, tolerance)
        level = 2
    elif len(groups := grids(start, days)) == 1:
        counts, error, level = _refine(model, start, groups[0], tolerance, level)
    else:
        parts, errors, levels = zip(
            *(_refine(model, start, grid, tolerance, level) for grid in groups), strict=True
        )
        counts, error, level = np.hstack(parts), max(errors), max(levels)
    _tidy(counts)
    return Mean(counts[0], counts[1], counts[2], error, level)


def march_model(model: Model, start: float, step: float, cells: int) -> Array:
    """`march` for a model: one pass at a fixed step."""
    tables, burst = course(model.kernel, step, cells), float(model.immigrants.count)
    return march(tables, *profile_curves(model, start, start + step * cells), burst, step, cells)


def _refine(
    model: Model, start: float, grid: Grid, tolerance: float, held: int | None
) -> tuple[Array, float, int]:
    passes: list[Array] = []
    level = 0 if held is None else max(held - 2, 0)
    last_node, burst, earlier = int(grid.nodes[-1]), float(model.immigrants.count), 0.0
    curves = profile_curves(model, start, start + grid.step * last_node)
    while True:
        step, cells = grid.step / 2**level, last_node << level
        tables = course(model.kernel, step, cells)
        passes.append(march(tables, *curves, burst, step, cells))
        if len(passes) >= 3:
            counts, error = _limit(passes[-3], passes[-2], passes[-1], grid.nodes << (level - 2))
            # No halving gains more than 16-fold; one that seems to is luck.
            error, earlier = max(error, earlier / 16), error if math.isfinite(error) else 0.0
            if error <= tolerance or held is not None:
                return counts, error, level
            work = 4 * cells * max(tables.head, len(tables.spread_onsets))
            if 2 * cells > _MOST_CELLS or work > _MOST_WORK:
                return counts, error, level
        level += 1


@inlined
def _count(counts: Array, row: int, node: int) -> float:
    if row == 1:
        return counts[TESTED, node] + counts[ONSETS, node]
    return counts[INFECTED if row == 0 else ACTIVE, node]


@inlined
def _runaway_node(counts: Array) -> float:
    for node, infected in enumerate(counts[INFECTED]):
        if infected > MOST_INFECTIONS:
            return node
    return np.nan


@compiled
def _limit(
    coarse: Array, middle: Array, fine: Array, nodes: NDArray[np.int64]
) -> tuple[Array, float]:
    """The extrapolated counts at the coarse pass's `nodes`, and their largest relative error."""
    counts = np.full((3, len(nodes)), np.nan)
    error = 0.0
    for day, node in enumerate(nodes):
        if not fine[INFECTED, 4 * node] <= 10 * MOST_INFECTIONS:
            # The epidemic ran away, unless that came of too long a step.
            sooner, later = 2 * _runaway_node(middle), _runaway_node(fine)
            return counts, error if abs(later - sooner) <= 0.1 * min(later, sooner) + 4 else np.inf
        for row in range(3):
            halfway = _count(middle, row, 2 * node)
            before = extrapolate(_count(coarse, row, node), halfway)
            value = counts[row, day] = extrapolate(halfway, _count(fine, row, 4 * node))
            gap = abs(value - before)
            # Where extrapolation gains little, a jump lies off the grid, and its error is erratic
            # enough for two results to agree by chance.
            if gap > 0.1 * abs(value - _count(fine, row, 4 * node)):
                gap *= 3
            gap /= max(value, SMALL_SHARE * counts[0, day], 1e-300)
            error = max(error, gap) if math.isfinite(gap) else np.inf
    return counts, error


@compiled
def _tidy(counts: Array) -> None:
    """Blank what is past the limit, and undo what errors within the tolerance did to the order."""
    infected = detected = 0.0
    for day in range(counts.shape[1]):
        if not counts[0, day] <= MOST_INFECTIONS:
            counts[:, day:] = np.nan
            return
        infected = counts[0, day] = max(counts[0, day], infected)
        detected = counts[1, day] = min(max(counts[1, day], detected), infected)
