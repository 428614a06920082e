"""R in a population: the spectral radius of the next-generation matrix."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.activity import report
from hawkesflow.engines.numerics.course import course, reach, total_offspring
from hawkesflow.engines.numerics.group_tables import GroupTables, Indices
from hawkesflow.engines.numerics.jumps import has_jump_between_nodes, kernel_miss, near_miss
from hawkesflow.engines.numerics.time_grid import TimeGrid, grids
from hawkesflow.engines.numerics.time_scale import is_on_node
from hawkesflow.engines.solvers.groups.jumps import (
    DELTA_WORK,
    delta_error,
    fitted_step,
    may_straddle_a_jump,
    meeting_times,
    sudden_returns,
    sudden_times,
    switches,
)
from hawkesflow.engines.solvers.groups.march import pass_work
from hawkesflow.engines.solvers.groups.offspring import Integrand, integrand_of, offspring, work_of
from hawkesflow.engines.solvers.groups.routes import Routes, routes_of
from hawkesflow.engines.solvers.groups.rule_calls import looking_ahead, ruled_tables
from hawkesflow.engines.solvers.plain.reproduction import LOOK_AHEAD
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

# The share of a kernel that is taken to meet the same people as its last part does.
_TAIL = 1e-8
_MOST_VALUES = 2**24
_MOST_WORK = 3e10


class _Halving(NamedTuple):
    """What all days share at one step."""

    integrand: Integrand
    hidden_error: float  # what the passes have in common
    is_last: bool


def group_reproduction(
    model: Model, start: float, days: Array, tolerance: float
) -> tuple[Array, float]:
    """R(t) and its estimated error.

    Entry (i, j) of the matrix is the infections in group i by a case of j that was infected on day
    t: ∫ μⱼ(t + a) · exp(−∫ρⱼ) · ν̄ⱼ(a) · C[i][j](t + a) · susceptibilityᵢ · Sᵢ(t + a) / sizeⱼ da.
    """
    tables = ruled_tables(model, start, float(days[-1]), tolerance)
    tables = looking_ahead(tables, start, days[-1] + _longest(tables) + 2, tolerance)
    routes = routes_of(tables)
    parts = [_refine(tables, routes, start, grid, tolerance) for grid in grids(start, days)]
    error = max(_unseen_share(tables), *(error for _, error in parts))
    return np.concatenate([numbers for numbers, _ in parts]), error


def _longest(tables: GroupTables) -> float:
    """A kernel of years is followed further than others, but only while a millionth is left."""
    whole, most = (max(reach(each, tail) for each in tables.kernels) for tail in (_TAIL, 1e-6))
    return max(min(whole, LOOK_AHEAD), min(most, 4 * LOOK_AHEAD))


def _unseen_share(tables: GroupTables) -> float:
    """The most of a kernel that lies past `_longest`, where the people that it meets may change."""
    ages = _longest(tables)
    slow = [each for each in tables.kernels if reach(each, 1e-6) > ages and total_offspring(each)]
    seen = [course(k, ages / 256, 256).offspring[:256].sum() / total_offspring(k) for k in slow]
    return 1 - min(seen, default=1.0)


def _refine(
    tables: GroupTables, routes: Routes, start: float, grid: TimeGrid, tolerance: float
) -> tuple[Array, float]:
    end = start + grid.step * grid.nodes[-1] + _longest(tables)
    first_step = fitted_step(tables, start, end, grid.step)
    is_erratic = has_jump_between_nodes(tables.model, start, end, first_step)
    is_erratic |= not is_on_node(switches(tables), first_step).all()
    if not is_erratic:
        # A step that has a fixed waning on its nodes costs less than doing without extrapolation.
        returns = sudden_returns(tables, end - start, first_step)
        fits = [n for n in (1, 2, 4, 5, 8, 10) if is_on_node(returns, first_step / n).all()]
        first_step, is_erratic = first_step / min(fits, default=1), not fits
    first_nodes = grid.nodes * round(grid.step / first_step)
    first_ages, has_delta = (
        math.ceil(_longest(tables) / first_step) + 1,
        tables.people.is_delta.any(),
    )

    @cache
    def halving(level: int) -> _Halving:
        step, nodes, ages = first_step / 2**level, first_nodes << level, first_ages << level
        cells, hidden = int(nodes[-1]) + ages, 0.0
        integrand = integrand_of(tables, routes, start, step, cells, ages)
        if level < 2:
            return _Halving(integrand, hidden, False)
        if has_delta:
            hidden = delta_error(tables, start, end, step, np.zeros(0))
            hidden += may_straddle_a_jump(tables, start, end, step, step * nodes)
        elif is_erratic:
            hidden = _near_miss(tables, start, end, step)
        work = pass_work(tables, step, cells) + len(nodes) * work_of(routes, integrand)
        is_last = 2 * cells * (tables.count + 8) > _MOST_VALUES
        is_last |= 4 * work > (DELTA_WORK if has_delta and hidden else _MOST_WORK)
        return _Halving(integrand, hidden, is_last)

    found, parts = [], routes.parts(len(first_nodes))
    for part in parts:
        if len(parts) > 1:
            report(f"reproduction number, day {part.start + 1:,} of {len(first_nodes):,}")
        found.append(
            _on_some_days(tables, routes, halving, first_nodes[part], is_erratic, tolerance)
        )
    return np.concatenate([numbers for numbers, _ in found]), max(error for _, error in found)


def _on_some_days(
    tables: GroupTables,
    routes: Routes,
    halving: Callable[[int], _Halving],
    nodes: Indices,
    is_erratic: bool,
    tolerance: float,
) -> tuple[Array, float]:
    """R and its error on days whose matrices fit in memory. `nodes` are for the first step."""
    has_delta = tables.people.is_delta.any()
    # The radius grows with each entry, and in proportion to them all.
    small = np.maximum(1e-3 * tables.people.size, 1e-300)[routes.routes[:, 1]]
    fine = limit = offspring(routes, halving(0).integrand, nodes)
    change, level = 0.0, 0
    while True:
        level += 1
        integrand, hidden_error, is_last = halving(level)
        coarse, fine, before = fine, offspring(routes, integrand, nodes << level), limit
        limit = fine + (fine - coarse) / (1 if has_delta else 3)
        if level < 2:
            continue
        size = np.maximum(limit, small)
        earlier, change = change, _largest_gap(limit, before, size)
        error = max(change, hidden_error)
        if is_erratic and not has_delta:
            # Extrapolation may then gain nothing, and two of them agree by chance.
            error = max(error, 2 * change, earlier / 4, 2 * _largest_gap(limit, fine, size))
        if error <= tolerance or is_last:
            return routes.radii(len(nodes), np.maximum(limit, 0.0).__getitem__), error


def _largest_gap(some: Array, others: Array, size: Array) -> float:
    with np.errstate(invalid="ignore"):
        return float(np.fmax.reduce(np.abs(some - others) / size, axis=None, initial=0.0))


def _near_miss(tables: GroupTables, start: float, end: float, step: float) -> float:
    """The error that passes have in common, where two factors of the integrand jump in one cell."""
    sudden = sudden_times(tables, start, end, step)
    meeting = meeting_times(tables, start, end, step)
    return max(
        max(
            min(near_miss(each, sudden, step), kernel_miss(each, step)),
            near_miss(each, meeting, step),
        )
        for each in tables.kernels
    )
