"""Minimising a sum of squares over the unit cube, from several starts."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from hawkesflow.errors import RunError
from hawkesflow.inference.fit.problem import FitProblem
from hawkesflow.progress import Progress

Residuals = Callable[[np.ndarray], np.ndarray]
_NUDGE = 1e-6
_SCREENED_PER_START = 12


class Minimum(NamedTuple):
    point: np.ndarray
    cost: float  # the sum of squares
    converged: bool


def jacobian(function: Residuals, point: np.ndarray, here: np.ndarray | None = None) -> np.ndarray:
    """Forward differences that step the other way at a bound, or where the model is invalid."""
    here = function(point) if here is None else here
    columns = np.zeros((len(point), len(here)))
    for i, step in enumerate(np.eye(len(point)) * _NUDGE):
        for sign in (1, -1):
            if 0 <= point[i] + sign * _NUDGE <= 1:
                slope = (function(point + sign * step) - here) / (sign * _NUDGE)
                if np.isfinite(slope).all():
                    columns[i] = slope
                    break
    return columns.T


def descend(residuals: Residuals, point: np.ndarray, tolerance: float = 1e-8) -> Minimum:
    """The nearest minimum, by SciPy's trust region method. Its cost is inf if it cannot start."""
    latest: dict[bytes, np.ndarray] = {}

    def remembered(point: np.ndarray) -> np.ndarray:
        if (key := point.tobytes()) not in latest:
            latest.clear()
            latest[key] = residuals(point)
        return latest[key]

    point = point.clip(1e-6, 1 - 1e-6)
    if not np.isfinite(remembered(point)).all():
        return Minimum(point, np.inf, False)
    # SciPy's first step is as long as the start is far from 0, so the cube is moved away from it.
    found = least_squares(
        lambda moved: remembered(moved - 1),
        point + 1,
        lambda moved: jacobian(residuals, moved - 1, remembered(moved - 1)),
        bounds=(1, 2),
        ftol=tolerance,
        xtol=1e-9,
        max_nfev=300,
    )
    return Minimum((found.x - 1).clip(0, 1), 2 * found.cost, found.status > 0)


def with_step_for(problem: FitProblem, point: np.ndarray, tolerance: float) -> FitProblem:
    """The problem with the solver's step held where it is fine enough at `point`."""
    model = problem.model(point)
    assert model is not None
    return replace(problem, level=problem.level_for(model, tolerance))


def rough_minima(
    problem: FitProblem, guess: np.ndarray, starts: int, seed: int, stages: Progress
) -> list[np.ndarray]:
    """Distinct points at which the logarithms of the counts fit well, best first.

    An epidemic is exponential in its parameters, so far from the answer only logarithms show the
    way. The starts are `guess` and the best points of a Latin hypercube.
    """
    observed = problem.observed
    target = np.log1p(np.maximum(np.concatenate(observed.cases), 0))

    def residuals(point: np.ndarray) -> np.ndarray:
        infected, counted = problem.curves(point)
        pairs = zip(problem.series, counted, strict=True)
        means = [series.by_span(series.by_period(curve)) for series, curve in pairs]
        misfit = np.log1p(np.concatenate(means)) - target
        anchors = problem.anchor_residuals(infected, observed.anchors)
        return np.concatenate((misfit, anchors * np.minimum(10 * problem.anchor_errors, 0.3)))

    random = np.random.default_rng(seed)
    size = _SCREENED_PER_START * starts
    strata = random.permuted(np.tile(np.arange(size), (len(guess), 1)), axis=1).T
    points = np.vstack([guess, (strata + random.random(strata.shape)) / size])
    if (model := problem.model(guess)) is not None:
        # A wild point would be refined at great cost, only to be thrown away.
        problem = replace(problem, level=min(problem.level_for(model, 1e-2), 4))
    costs = np.array([np.square(residuals(point)).sum() for point in points])
    order = np.r_[0, 1 + np.argsort(costs[1:])]
    usable = order[np.isfinite(costs[order])][:starts]
    if not len(usable):
        raise RunError(
            f"at all {len(points)} points tried within the bounds, the model is invalid or its "
            "epidemic runs away. Narrow the bounds, or put likelier values in the model."
        )
    problem = with_step_for(problem, points[usable[np.argmin(costs[usable])]], 1e-2)
    stages.begin("rough fits from each start", len(usable))
    found = []
    for start in points[usable]:
        found.append(descend(residuals, start, 1e-4))
        stages.advance()
    distinct: list[np.ndarray] = []
    for point, cost, _ in sorted(found, key=lambda each: each.cost):
        if np.isfinite(cost) and all(np.abs(point - other).max() > 0.03 for other in distinct):
            distinct.append(point)
    return distinct or [points[usable[0]]]
