"""The groups' mean under given decisions of the rules: passes at ever shorter steps."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.course import course
from hawkesflow.engines.numerics.curve import integral_at, profile_curve
from hawkesflow.engines.numerics.group_tables import GroupTables
from hawkesflow.engines.numerics.outcome_chain import (
    ACTIVE,
    DETECTED,
    DOSED,
    FIRST_FREE_ROW,
    INFECTED,
    Chain,
    chain_of,
    node_after,
)
from hawkesflow.engines.numerics.rule_tables import DETECTION, control_of, scales_between
from hawkesflow.engines.numerics.time_grid import TimeGrid, grids
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.solvers.groups.jumps import DELTA_WORK, delta_error, step_for_outcomes
from hawkesflow.engines.solvers.groups.limit import COUNTS, Limit, tidy_counts
from hawkesflow.engines.solvers.groups.march import (
    SPARE,
    detections_of,
    march_groups,
    pass_work,
)
from hawkesflow.engines.solvers.groups.outcomes import outcome_work, outcomes_at
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Kernel
from hawkesflow.model.staged import Staged

# Refinement stops before a pass that holds more values, or takes more multiplications, than this.
_MOST_VALUES = 2**24
_MOST_WORK = 3e10


class GroupMean(NamedTuple):
    """Expected counts by name, each by group and day. They are NaN past `MOST_INFECTIONS`."""

    counts: dict[str, Array]
    error: float  # estimated, relative
    level: int  # how often the coarsest step was halved
    infections: Array  # in each of some equal spans of time, all groups together
    step: float  # the length of those spans


def mean_on_days(
    tables: GroupTables, start: float, days: Array, tolerance: float, level: int | None
) -> GroupMean:
    parts = [_refine(tables, start, grid, tolerance, level) for grid in grids(start, days)]
    values, last = parts[-1]
    if len(parts) > 1:
        values = np.concatenate([*(each[:-SPARE] for each, _ in parts[:-1]), values])
        error, level = max(x.error for _, x in parts), max(x.level for _, x in parts)
        last = last._replace(error=error, level=level)
    return last._replace(counts=tidy_counts(tables, values))


def _refine(
    tables: GroupTables, start: float, grid: TimeGrid, tolerance: float, held: int | None
) -> tuple[Array, GroupMean]:
    """The limit's counts, and the rest of what is known of it."""
    if (grid.nodes[1:] == grid.nodes[:-1]).any():
        # Days such as 0.3 and 0.1 + 0.2 share a node, and what follows needs each node once.
        nodes, which = np.unique(grid.nodes, return_inverse=True)
        values, rest = _refine(tables, start, grid._replace(nodes=nodes), tolerance, held)
        return values[np.append(which, [0] * SPARE)], rest
    model, end = tables.model, start + grid.step * grid.nodes[-1]
    first_step = step_for_outcomes(tables, start, end, grid.step)
    first_nodes = grid.nodes * round(grid.step / first_step)
    limit, has_onsets = Limit(tables, start, end, first_step), _has_onsets(tables.kernels)
    level = first_level = 0 if held is None else max(held - 2, 0)
    while True:
        step, nodes = first_step / 2**level, first_nodes << level
        cells = max(int(nodes[-1]), 1)
        every = 2**level if nodes[-1] else 1
        on_pass = _with_outcomes if model.outcomes else _without_outcomes
        by_span, values = on_pass(tables, start, step, cells, every, first_nodes)
        for age, onsets in _sudden_onsets(tables, start, step, cells).items() if has_onsets else ():
            values[:-SPARE][nodes >= node_after(age, step), DETECTED] += onsets
        limit.add(values, step)
        if level >= first_level + 2:
            rounding = delta_error(tables, start, end, step, step * nodes)
            error, most_work = max(limit.error, rounding), DELTA_WORK if rounding else _MOST_WORK
            if error <= tolerance or held is not None or _is_last(tables, step, cells, most_work):
                so_far = np.einsum("ij->i", by_span[:-SPARE, INFECTED])
                infections = so_far[1:] - so_far[:-1]
                return limit.counts, GroupMean({}, error, level, infections, every * step)
        level += 1


def _is_last(tables: GroupTables, step: float, cells: int, most_work: float) -> bool:
    work, lanes = pass_work(tables, step, cells), tables.count + 8
    if tables.model.outcomes:
        work += outcome_work(tables.model, step, cells) * (1 + tables.is_protected)
        lanes += tables.count * (len(tables.model.outcome_names) // 4)
    return 2 * cells * lanes > _MOST_VALUES or 4 * work > most_work


def _sudden_onsets(
    tables: GroupTables, start: float, step: float, cells: int
) -> dict[float, Array]:
    """By age and group: the detections of the first cases whose stages all have fixed lengths."""
    onsets: dict[float, Array] = {}
    for number, kernel in enumerate(tables.kernels if _has_onsets(tables.kernels) else ()):
        each = course(kernel, step, cells)
        for age, share in zip(each.atom_ages.tolist(), each.atom_shares.tolist(), strict=True):
            if age <= cells * step + INSTANT:
                counts = tables.burst * share * (tables.people.kernel == number)
                onsets[age] = onsets.get(age, 0.0) + counts * _untested(tables, start, age)
    return onsets


@lru_cache(maxsize=64)
def _has_onsets(kernels: tuple[Kernel, ...]) -> bool:
    expanded = (kernel.expand() for kernel in kernels)
    classes = (c for each in expanded if isinstance(each, Staged) for c in each.classes.values())
    return any(each.detected_at_end for each in classes)


def _untested(tables: GroupTables, start: float, age: float) -> Array:
    """By group: the chance that no test has found a first case by this age."""
    # Rules change their factors only at whole days plus their delays.
    delays = [rule.delay % 1 for rule in (tables.model.rules or {}).values()]
    switches = np.add.outer(np.arange(math.ceil(age)), delays).ravel()
    edges = np.unique(np.append(switches[switches < age], (0.0, age)))
    distinct, which = np.unique(tables.people.detection, return_inverse=True)
    curves = (profile_curve(tables.profiles[each], start, start + age) for each in distinct)
    hazards = np.diff([integral_at(curve, start + edges) for curve in curves])[which]
    if delays:
        control = control_of(tables, None, start, age)
        hazards = hazards * scales_between(control, DETECTION, edges[:-1], edges[1:])
    return np.exp(-hazards.sum(axis=1))


def chain_and_events(
    tables: GroupTables, start: float, step: float, cells: int
) -> tuple[Chain, Array]:
    """The outcomes' moves, and room for the events, with the sudden onsets filled in."""
    onsets, at_ends = _sudden_onsets(tables, start, step, cells), bool(tables.people.is_delta.all())
    chain = chain_of(tables.model, start, step, cells, at_ends, tables.is_protected, list(onsets))
    events = np.zeros((chain.signs.shape[1], tables.count, cells + 1))
    for row, (age, counts) in enumerate(onsets.items(), FIRST_FREE_ROW):
        events[row, :, node_after(age, step)] = counts
    return chain, events


def _on_days(by_span: Array, spans: Array) -> Array:
    if len(spans) == len(by_span) - SPARE:
        return by_span
    return by_span[np.append(spans, [0] * SPARE)]


def _without_outcomes(
    tables: GroupTables, start: float, step: float, cells: int, every: int, spans: Array
) -> tuple[Array, Array]:
    """The totals after each span of `every` cells, and after those that end on the days."""
    by_span = march_groups(tables, start, step, cells, every, totals=True)[0].counts
    return by_span, _on_days(by_span, spans)


def _with_outcomes(
    tables: GroupTables, start: float, step: float, cells: int, every: int, spans: Array
) -> tuple[Array, Array]:
    """The same, with the outcomes' rows on the days."""
    one, _, dosed = march_groups(tables, start, step, cells)
    chain, events = chain_and_events(tables, start, step, cells)
    events[INFECTED], events[DETECTED] = one.infections.T, one.detections.T
    by_span = one.counts[np.append(np.arange(0, cells + 1, every), [0] * SPARE)]
    new = np.einsum("rgsc->srg", events[:ACTIVE, :, 1:].reshape(2, tables.count, -1, every))
    by_span[1:-SPARE, :ACTIVE] = by_span[0, :ACTIVE] + new.cumsum(axis=0)
    if len(dosed):
        events[DOSED + INFECTED] = dosed.T
        if tables.follows_detections:
            events[DOSED + DETECTED] = detections_of(tables, start, step, dosed).T
        events[:ACTIVE] -= events[DOSED:]
    outcomes = outcomes_at(chain, events, spans * every)
    values = np.zeros((len(spans) + SPARE, len(COUNTS) + outcomes.shape[1], tables.count))
    values[:, : len(COUNTS)], values[:-SPARE, len(COUNTS) :] = _on_days(by_span, spans), outcomes
    return by_span, values
