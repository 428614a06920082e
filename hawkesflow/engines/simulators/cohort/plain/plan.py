"""A model on some cells of the cohort engine: its calibrated scheme, and the bias that is left."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.course import total_offspring
from hawkesflow.engines.numerics.curve import cell_integrals, profile_curve
from hawkesflow.engines.result import INSTANT, MOST_INFECTIONS, SMALL_SHARE
from hawkesflow.engines.simulators.cohort.plain.calibration import calibrate
from hawkesflow.engines.simulators.cohort.plain.scheme import Scheme, scheme_of
from hawkesflow.engines.simulators.cohort.plain.steps import (
    StepSizes,
    buckets_by_cell,
    places_among,
)
from hawkesflow.engines.solvers.plain.mean import march_model
from hawkesflow.engines.solvers.plain.volterra import ACTIVE, INFECTED, ONSETS, TESTED
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model
from hawkesflow.model.shapes import Shape


class CohortPlan(NamedTuple):
    scheme: Scheme
    sizes: StepSizes
    nodes: NDArray[np.int64]  # in the shortest cells
    quarters: Array  # the solver's infected, detected and ended undetected, by quarter of a cell
    day_cells: Array
    day_shares: Array
    totals: Array  # the scheme's mean infected, detected and ended undetected, by node
    biases: Array  # by output day: the largest in infected, detected and active


def planner(
    model: Model, start: float, days: Array, truth: Array
) -> Callable[[StepSizes], CohortPlan]:
    """Makes the plan for any steps. `truth` is the mean infected, detected and active by day."""
    solved = lru_cache(4)(partial(_solved, model, start))
    return lru_cache(4)(partial(_make_plan, model, start, days, truth, solved))


def _make_plan(
    model: Model,
    start: float,
    days: Array,
    truth: Array,
    solved: Callable[[float, int], tuple[Array, ...]],
    sizes: StepSizes,
) -> CohortPlan:
    steps = max(math.ceil((days[-1] - start - INSTANT) / sizes.step), 1)
    imports, early_births, target, quarters = solved(sizes.step, steps)
    if early := sizes.early:
        first = solved(sizes.shortest, early * sizes.parts)
        imports = np.append(first[0], imports[early:])
        early_births = np.append(first[1], early_births[early:])
        target = np.hstack((first[2], target[:, early + 1 :]))
        later = quarters[:, 4 * early + 1 :] - quarters[:, 4 * early, None]
        quarters = np.hstack((first[3], first[3][:, -1:] + later))
    kernel = model.kernel.expand()
    scheme = scheme_of(
        buckets_by_cell(model.kernel, sizes, steps),
        imports,
        early_births,
        (kernel.dispersion if isinstance(kernel, Shape) else None) or math.inf,
        model.immigrants.count,
        model.immigrants.poisson,
    )
    totals, nodes = calibrate(scheme, target), sizes.nodes(steps)

    day_cells, shares = place_days(quarters, places_among(nodes, (days - start) / sizes.shortest))
    after = np.minimum(day_cells + 1, len(imports))
    infected, detected, ended = (1 - shares) * totals[:, day_cells] + shares * totals[:, after]
    with np.errstate(invalid="ignore"):
        gaps = np.abs([infected, detected, infected - detected - ended] - truth)
        gaps /= np.maximum(truth, SMALL_SHARE * truth[0] + 1e-300)
    biases = np.where(np.isnan(gaps), np.inf, gaps).max(axis=0)
    biases[~(truth[0] <= MOST_INFECTIONS)] = 0.0
    return CohortPlan(
        scheme, sizes, nodes, quarters, day_cells.astype(float), shares, totals, biases
    )


def _solved(model: Model, start: float, step: float, cells: int) -> tuple[Array, ...]:
    """On equal cells: their imports and early births, the counts to reach, and `quarters`."""
    # The target comes from fixed steps, not from the solver's own choice, which depends on the
    # whole run. Scenarios therefore get the very same rates for as long as they are the same.
    half = march_model(model, start, step / 2, 2 * cells)
    quarter = march_model(model, start, step / 4, 4 * cells)
    arrivals = profile_curve(model.immigrants.rate, start, start + step * cells)
    detected = quarter[TESTED] + quarter[ONSETS]
    return (
        cell_integrals(arrivals, step, cells),
        _early_births(half[INFECTED], _roundings(model)),
        np.nan_to_num((4 * quarter[:, ::4] - half[:, ::2]) / 3),
        np.array([quarter[INFECTED], detected, quarter[INFECTED] - detected - quarter[ACTIVE]]),
    )


def _early_births(infected: Array, roundings: float) -> Array:
    """The share of each cell's infections to round to its start, from the counts by half cell.

    Rounding a time speeds up growth g a step by g²/12, and so does ignoring that a growing cell's
    infections come late in it. Rounding more of them late makes up for both. Left to the contact
    rate, that would take offspring from every case, and so add to the chance of dying out.
    """
    first, second = np.nan_to_num(np.diff(infected)).reshape(-1, 2).T
    growth = 4 * (second - first) / np.maximum(first + second, 1e-300)
    return np.clip(0.5 - growth * (2 + roundings) / 12, 0.2, 0.8)


def _roundings(model: Model) -> float:
    """How many random durations come before an infection, on average. A stage's own is half."""
    kernel, total = model.kernel.expand(), total_offspring(model.kernel)
    if isinstance(kernel, Shape) or total == 0:
        return 0.0
    weighted = 0.0
    for each in kernel.present().values():
        before = 0.0
        for stage in each.stages:
            own = not stage.duration.is_fixed()
            weighted += (
                each.probability * stage.rate * stage.duration.expectation() * (before + own / 2)
            )
            before += own
    return weighted / total


def place_days(quarters: Array, positions: Array) -> tuple[np.ndarray, Array]:
    """The cell of each day, and the share of the cell's events of each kind that precede it."""
    on_node = np.abs(positions - np.round(positions)) <= 1e3 * INSTANT
    cells = np.where(on_node, np.round(positions), np.floor(positions)).astype(np.int64)
    shares = np.zeros((3, len(positions)))
    if not on_node.all():
        inside = cells[~on_node]
        for share, events in zip(shares, quarters, strict=True):
            so_far = np.interp(4 * positions[~on_node], np.arange(len(events)), events)
            whole = np.maximum(events[4 * inside + 4] - events[4 * inside], 1e-300)
            share[~on_node] = np.clip(np.nan_to_num((so_far - events[4 * inside]) / whole), 0, 1)
    return cells, shares
