"""The expected numbers infected, detected and active, to a stated accuracy."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import compiled, in_place, inlined
from hawkesflow.engines.numerics.course import Course, course, reach
from hawkesflow.engines.numerics.curve import BEGIN, cell_integrals, integral_at, profile_curve
from hawkesflow.engines.numerics.delta_kernel import is_lattice, lattice_mean
from hawkesflow.engines.numerics.jumps import burst_errors, kernel_miss, profile_jumps
from hawkesflow.engines.numerics.time_grid import extrapolate, grids
from hawkesflow.engines.numerics.time_scale import corners, first_steps, is_on_node, stencils
from hawkesflow.engines.result import MOST_INFECTIONS, SMALL_SHARE
from hawkesflow.engines.solvers.plain.volterra import ACTIVE, INFECTED, ONSETS, TESTED, march
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

Indices = NDArray[np.int64]
# Output days that are solved together, and their first step.
_Groups = list[tuple[NDArray[np.intp], float]]

# Refinement stops before a pass of more cells, or more multiplications, than this: a few seconds.
_MOST_CELLS = 2**20
_MOST_WORK = 3e10
# Above this much work in the third pass, the step follows the model instead of the output days.
_LIGHT_WORK = 1e9
# Compiled code cannot be interrupted, so one call takes no more models than make this much work.
_WORK_A_CALL = 1e9


class Mean(NamedTuple):
    """Expected counts by day, NaN from the day when infections pass `MOST_INFECTIONS`."""

    infected: Array
    detected: Array
    active: Array
    error: float  # estimated, relative
    level: int  # how often the coarsest step was halved


class Means(NamedTuple):
    """The same for several models."""

    counts: Array  # by model, by infected, detected and active, and by day
    errors: Array
    levels: Indices

    def of(self, model: int) -> Mean:
        infected, detected, active = self.counts[model]
        return Mean(infected, detected, active, float(self.errors[model]), int(self.levels[model]))


class _Drivers(NamedTuple):
    """All of several models but their kernel."""

    curves: Array  # the distinct ones, end to end
    rows: Indices  # by model: where its curves of μ, ρ and σ begin and end
    bursts: Array


class _MeanPass(NamedTuple):
    """What `march` gave for each model, at one step."""

    counts: Array  # as in `Means`
    runaway: Array  # the node at which infections passed the limit, or NaN


def solve_mean(
    model: Model, start: float, days: Array, tolerance: float = 1e-4, level: int | None = None
) -> Mean:
    """`solve_means` for one model."""
    return solve_means([model], start, days, tolerance, level).of(0)


def solve_means(
    models: Sequence[Model], start: float, days: Array, tolerance: float, level: int | None = None
) -> Means:
    """Halve each model's step until two successive extrapolations agree within `tolerance`.

    The models share one kernel. They go through compiled code together, which spares a sweep most
    of its Python, but no model's numbers depend on the others.

    Given a `level` from an earlier result, the step is held there, so that the counts are smooth
    functions of the parameters, as an optimiser needs. The error then tells if it was fine enough.
    """
    if is_lattice(models[0]):
        each = [lattice_mean(model, start, days, tolerance) for model in models]
        counts, errors = map(np.array, zip(*each, strict=True))
        means = Means(counts, errors, np.full(len(models), 2))
    else:
        groups = [(grid.days, grid.step) for grid in grids(start, days)]
        if _is_within(models[0], days - start, groups, _LIGHT_WORK):
            means = _by_group(models, start, days, groups, tolerance, level)
        else:
            alone = (
                _by_group([model], start, days, _longer_steps(model, start, days), tolerance, level)
                for model in models
            )
            means = Means(*map(np.concatenate, zip(*alone, strict=True)))
    _tidy(means.counts)
    return means


def _is_within(model: Model, elapsed: Array, groups: _Groups, most_work: float) -> bool:
    """Whether the third passes from these first steps stay within the limits."""
    sizes = [
        (4 * elapsed[some[-1]] / step, 4 * reach(model.kernel) / step) for some, step in groups
    ]
    work = sum(cells * min(cells, ages) for cells, ages in sizes)
    return max(sizes)[0] <= _MOST_CELLS and work <= most_work


def _longer_steps(model: Model, start: float, days: Array) -> _Groups:
    steps = first_steps(model, start, days)
    while True:
        groups = [(np.flatnonzero(steps == step), step) for step in np.unique(steps).tolist()]
        if _is_within(model, days - start, groups, _MOST_WORK):
            return groups
        cells = (days - start) / steps
        is_long = cells >= cells.max() / 2
        steps[is_long] = 2 ** np.floor(np.log2(steps[is_long]) + 1)


def _by_group(
    models: Sequence[Model],
    start: float,
    days: Array,
    groups: _Groups,
    tolerance: float,
    held: int | None,
) -> Means:
    parts = [
        _refine(models, start, days[some] - start, step, tolerance, held) for some, step in groups
    ]
    if len(parts) == 1:
        return parts[0]
    counts, errors, levels = zip(*parts, strict=True)
    order = np.argsort(np.concatenate([some for some, _ in groups]))
    in_order = np.ascontiguousarray(np.concatenate(counts, axis=2)[:, :, order])
    return Means(in_order, np.max(errors, axis=0), np.max(levels, axis=0))


def march_model(model: Model, start: float, step: float, cells: int) -> Array:
    """`march` for a model: one pass at a fixed step."""
    tables, drivers = (
        course(model.kernel, step, cells),
        _drivers([model], start, start + step * cells),
    )
    last = _MeanPass(np.empty((1, 3, 1)), np.empty(1))
    return _march_each(
        tables, drivers, np.zeros(1, np.int64), step, np.full(1, cells, np.int64), last
    )


def _drivers(models: Sequence[Model], first: float, last: float) -> _Drivers:
    curves, rows, size = [], list[int](), 0
    # A sweep's points share their parts, and an address is much quicker to hash than a part.
    places: dict[int, tuple[int, int]] = {}
    for model in models:
        for profile in (model.modulation, model.detection, model.immigrants.rate):
            if (place := places.get(id(profile))) is None:
                curves.append(profile_curve(profile, first, last))
                place = places[id(profile)] = (size, size := size + len(curves[-1]))
            rows += place
    bursts = np.array([model.immigrants.count for model in models], float)
    return _Drivers(np.concatenate(curves), np.array(rows, np.int64).reshape(-1, 3, 2), bursts)


def _refine(
    models: Sequence[Model],
    start: float,
    elapsed: Array,
    first_step: float,
    tolerance: float,
    held: int | None,
) -> Means:
    """Days between nodes come only with a single model."""
    shape, on_nodes = (len(models), 3, len(elapsed)), is_on_node(elapsed, first_step).all()
    last_node = round(elapsed[-1] / first_step) + (0 if on_nodes else 4)
    drivers = _drivers(models, start, start + first_step * last_node)
    means = Means(np.empty(shape), np.empty(len(models)), np.empty(len(models), np.int64))
    earlier, unsettled = np.zeros(len(models)), np.arange(len(models))
    passes: list[_MeanPass] = []
    level = 0 if held is None else max(held - 2, 0)
    while len(unsettled):
        step, cells = first_step / 2**level, last_node << level
        tables = course(models[0].kernel, step, cells)
        work = cells * max(tables.head, len(tables.spread_onsets))
        passes = [*passes[-2:], _MeanPass(np.empty(shape), np.empty(len(models)))]
        if on_nodes:
            nodes = np.round(elapsed / first_step).astype(np.int64) << level
            size = int(_WORK_A_CALL / (work + 100 * cells + 1)) + 1
            for first in range(0, len(unsettled), size):
                some = unsettled[first : first + size]
                _march_each(tables, drivers, some, step, nodes, passes[-1])
        else:
            edges = corners(models[0], start, start + elapsed[-1])
            passes[-1] = _between_nodes(tables, drivers, step, *stencils(elapsed, edges, step))
        if len(passes) == 3:
            _limits(passes[0], passes[1], passes[2], unsettled, earlier, means.counts, means.errors)
            for model in unsettled.tolist() if kernel_miss(models[0].kernel, step) else ():
                hidden = _hidden_error(models[model], start, start + elapsed[-1], step)
                means.errors[model] = max(means.errors[model], hidden)
            means.levels[unsettled] = level
            if held is not None or 2 * cells > _MOST_CELLS or 4 * work > _MOST_WORK:
                break
            unsettled = unsettled[means.errors[unsettled] > tolerance]
        level += 1
    return means


def _hidden_error(model: Model, start: float, end: float, step: float) -> float:
    """The error that passes have in common, if a profile and the burst's rate jump in one cell."""
    sudden = profile_jumps(model, start, end, step)
    errors = burst_errors(model.kernel, sudden[~is_on_node(sudden, step)], step)
    return float(errors.max(initial=0.0)) if model.immigrants.count else 0.0


def _between_nodes(
    tables: Course, drivers: _Drivers, step: float, nodes: Indices, weights: Array
) -> _MeanPass:
    """One model's pass, read through `stencils`."""
    every = np.arange(nodes.max() + 1)
    whole = _MeanPass(np.empty((1, 3, len(every))), np.empty(1))
    _march_each(tables, drivers, np.zeros(1, np.int64), step, every, whole)
    counts = np.maximum((whole.counts[:, :, nodes] * weights).sum(axis=-1), 0.0)
    return _MeanPass(np.ascontiguousarray(counts), whole.runaway)


@compiled
def _march_each(
    tables: Course, drivers: _Drivers, models: Indices, step: float, nodes: Indices, out: _MeanPass
) -> Array:
    """Fill in the models' counts on the nodes. Returns all that `march` gave for the last."""
    cells, atoms = nodes[-1], np.zeros(len(tables.atom_ages))
    counts = np.zeros((4, cells + 1))
    for index in range(len(models)):
        model = models[index]
        rows, curves = drivers.rows[model], drivers.curves
        detection = curves[rows[1, 0] : rows[1, 1]]
        modulations = cell_integrals(curves[rows[0, 0] : rows[0, 1]], step, cells)
        hazards = cell_integrals(detection, step, cells)
        arrivals = cell_integrals(curves[rows[2, 0] : rows[2, 1]], step, cells)
        for atom in range(len(atoms)):
            atoms[atom] = detection[0, BEGIN] + tables.atom_ages[atom]
        at_atoms, burst, history = (
            integral_at(detection, atoms),
            drivers.bursts[model],
            np.zeros(cells),
        )
        march(tables, modulations, hazards, arrivals, at_atoms, burst, step, history, counts)
        for day in range(len(nodes)):
            node = nodes[day]
            out.counts[model, 0, day] = counts[INFECTED, node]
            out.counts[model, 1, day] = counts[TESTED, node] + counts[ONSETS, node]
            out.counts[model, 2, day] = counts[ACTIVE, node]
        out.runaway[model] = _runaway_node(counts)
    return counts


@inlined
def _runaway_node(counts: Array) -> float:
    if not counts[INFECTED, -1] <= MOST_INFECTIONS:
        for node in range(counts.shape[1]):
            if counts[INFECTED, node] > MOST_INFECTIONS:
                return node
    return np.nan


@in_place
def _limits(
    coarse: _MeanPass,
    middle: _MeanPass,
    fine: _MeanPass,
    models: Indices,
    earlier: Array,
    counts: Array,
    errors: Array,
) -> None:
    """Fill in the models' counts and errors. `earlier` keeps each error for the next level."""
    for index in range(len(models)):
        model = models[index]
        sooner, later = 2 * middle.runaway[model], fine.runaway[model]
        # An epidemic runs away on the same day at both steps, unless that came of their length.
        may_run_away = abs(later - sooner) <= 0.1 * min(later, sooner) + 4
        passes = coarse.counts[model], middle.counts[model], fine.counts[model]
        error = _limit(passes[0], passes[1], passes[2], may_run_away, counts[model])
        # No halving gains more than 16-fold; one that seems to is luck.
        errors[model] = max(error, earlier[model] / 16)
        earlier[model] = error if math.isfinite(error) else 0.0


@inlined
def _blank(counts: Array, first: int) -> None:
    for day in range(first, counts.shape[1]):
        counts[0, day] = counts[1, day] = counts[2, day] = np.nan


@inlined
def _limit(coarse: Array, middle: Array, fine: Array, may_run_away: bool, counts: Array) -> float:
    """Fill in one model's extrapolated counts, and return their largest relative error."""
    error = 0.0
    for day in range(counts.shape[1]):
        if not fine[0, day] <= 10 * MOST_INFECTIONS:
            _blank(counts, day)
            return error if may_run_away else np.inf
        for row in range(3):
            before = extrapolate(coarse[row, day], middle[row, day])
            value = counts[row, day] = extrapolate(middle[row, day], fine[row, day])
            gap = abs(value - before)
            # Where extrapolation gains little, a jump lies off the grid, and its error is erratic
            # enough for two results to agree by chance.
            if gap > 0.1 * abs(value - fine[row, day]):
                gap *= 3
            gap /= max(value, SMALL_SHARE * counts[0, day], 1e-300)
            error = max(error, gap) if math.isfinite(gap) else np.inf
    return error


@in_place
def _tidy(means: Array) -> None:
    """Blank what is past the limit, and undo what errors within the tolerance did to the order."""
    for model in range(len(means)):
        counts, infected, detected = means[model], 0.0, 0.0
        for day in range(counts.shape[1]):
            if not counts[0, day] <= MOST_INFECTIONS:
                _blank(counts, day)
                break
            infected = counts[0, day] = max(counts[0, day], infected)
            detected = counts[1, day] = min(max(counts[1, day], detected), infected)
