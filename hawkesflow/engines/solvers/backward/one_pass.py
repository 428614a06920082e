"""One backward pass at a given step: its tables, its lanes, and its cost."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import special

from hawkesflow.engines.numerics.age_buckets import buckets, entry_chances, entry_rate
from hawkesflow.engines.numerics.course import TAIL, cell_survival, course, reach
from hawkesflow.engines.numerics.curve import cell_integrals, profile_curves
from hawkesflow.engines.solvers.backward.complex_lanes import (
    WIDTH,
    CellProfiles,
    Complex,
    Lanes,
    from_rows,
    to_rows,
)
from hawkesflow.engines.solvers.backward.shape_pass import Ages, shape_clusters
from hawkesflow.engines.solvers.backward.staged_pass import StageBuckets, staged_clusters
from hawkesflow.model.durations import Exponential
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Kernel, Model
from hawkesflow.model.shapes import Shape
from hawkesflow.model.staged import Staged


def in_lanes(
    solver: Callable[[Lanes], Array], horizons: Array, z: Complex, extinct: bool
) -> Complex:
    """What a compiled pass gives for each horizon and column (z₁, z₂), `WIDTH` at a time."""
    values, order = np.empty((2, len(horizons)), complex), np.argsort(-horizons, kind="stable")
    infected, detected = map(to_rows, special.expm1(z[:, order]))
    ends, found = np.full((len(infected), WIDTH), -1.0), np.empty((2, *infected.shape))
    ends.flat[: len(order)] = horizons[order]
    for call, first in enumerate(range(0, len(order), WIDTH)):
        used, afterwards = min(len(order) - first, WIDTH), -1.0 if extinct else 0.0
        found[:, call] = solver(Lanes(used, ends[call], infected[call], detected[call], afterwards))
    values[:, order] = from_rows(found, len(order))
    return values


def one_pass(
    model: Model,
    start: float,
    step: float,
    horizons: Array,
    z: Complex,
    ahead: float | None = None,
    importing: int | None = None,
) -> Complex:
    """G − 1 for a case of the burst, and ∫σ(G − 1) over the first `importing` cells, or all.

    The horizons are nodes. If `ahead` is given, infections are forbidden for so many days after.
    """
    kernel, margin = model.kernel.expand(), margin_of(model.kernel, step, ahead)
    count = int(horizons.max()) + margin
    modulation, hazards, imports = (
        cell_integrals(curve, step, count)
        for curve in profile_curves(model, start, start + step * count)
    )
    imports[count if importing is None else importing :] = 0.0
    if not imports.any() and not model.immigrants.count:
        return np.zeros((2, len(horizons)), complex)
    cells = CellProfiles(modulation / step, -np.expm1(-hazards), imports)
    # Tables are built for a round number of cells, so that other horizons find them cached.
    enough = 2 ** math.ceil(math.log2(count))
    if isinstance(kernel, Shape):
        solver = partial(shape_clusters, shape_tables(kernel, step, enough), cells)
    else:
        stages = staged_tables(model.kernel, step, enough)
        solver = partial(staged_clusters, stages, cells, margin=margin)
    return in_lanes(solver, horizons, z, ahead is not None)


@lru_cache(maxsize=256)
def margin_of(kernel: Kernel, step: float, ahead: float | None) -> int:
    """How many cells past its horizon a question must start."""
    expanded = kernel.expand()
    # Rounding may put a case's end a node later for each of its stages.
    classes = expanded.present().values() if isinstance(expanded, Staged) else ()
    margin = 2 + max((len(each.stages) for each in classes if each.fixed_length()), default=0)
    return margin + math.ceil((ahead or 0.0) / step)


def pass_work(kernel: Kernel, steps: Array, days: Array, ahead: float, testing: bool) -> Array:
    """About how many values a lane updates in passes over these numbers of days."""
    cells, further, expanded = days / steps + 1, ahead / steps, kernel.expand()
    if isinstance(expanded, Shape):
        # Each cell in which a test may come takes an exponential, and a gamma factor a logarithm.
        weight = (4 if testing else 1) * (1 if expanded.dispersion is None else 2 + 2 * testing)
        return weight * cells * (np.minimum(cells / 2 + further, reach(kernel) / steps) + 20)
    cells = cells + further
    return cells * (np.minimum(cells / 2, _stage_reaches(expanded) / steps).sum(axis=0) + 50)


@lru_cache(maxsize=32)
def _stage_reaches(kernel: Staged) -> Array:
    """A column of the days of age that each stage's buckets cover."""
    classes = kernel.present().values()
    laws = {
        each.stages[: index + 1]: stage.duration
        for each in classes
        for index, stage in enumerate(each.stages)
    }
    days = [0.0 if isinstance(law, Exponential) else law.reach(TAIL) for law in laws.values()]
    copies = 2 if any(each.fixed_length() for each in classes) else 1
    return np.array(copies * days)[:, None]


@lru_cache(maxsize=32)
def shape_tables(shape: Shape, step: float, cells: int) -> Ages:
    """What `shape_clusters` needs of a kernel."""
    tables, law = course(shape, step, cells), shape.generation_time()
    count = len(tables.offspring)
    early = shape.r0 * (law.survival(step * np.arange(count)) - cell_survival(law, step, count))
    early = np.clip(early, 0.0, tables.offspring)
    ongoing = np.ones(count) if tables.endless else tables.ongoing
    return Ages(
        early=early,
        late=tables.offspring - early,
        beyond=shape.r0 * law.survival(step * np.arange(count + 1)),
        ongoing=ongoing,
        endless=tables.endless,
        dispersion=shape.dispersion or math.inf,
    )


@lru_cache(maxsize=32)
def staged_tables(kernel: Kernel, step: float, cells: int) -> StageBuckets:
    """What `staged_clusters` needs of a kernel."""
    tables = buckets(kernel, step, cells)
    rates, rate_index = np.unique(step * tables.rate[tables.first[:-1]], return_inverse=True)
    newborn = np.flatnonzero(entry_chances(tables))
    return StageBuckets(
        buckets=tables,
        rates=rates,
        rate_index=rate_index,
        entry_rate=step * entry_rate(tables),
        newborn=newborn,
        newborn_rates=np.unique(rate_index[newborn]),
    )
