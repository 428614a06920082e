"""Least squares on cumulative detections, as in the paper, and the range that fits as well."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hawkesflow.inference.fit.multistart import Minimum, descend, jacobian
from hawkesflow.inference.fit.possible_sizes import most_infections, possible
from hawkesflow.inference.fit.problem import FitProblem
from hawkesflow.inference.fit.series import FittedSeries

_REWEIGHINGS = 4


class Ranges(NamedTuple):
    """What the data leave open: a row of lower ends and a row of upper ends."""

    points: np.ndarray
    size: np.ndarray  # infections up to the data's last day


def totals(series: FittedSeries, curve: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The days with a cumulative count or a level, its value, and the model's.

    New counts are summed over the known periods on both sides, so a missing day adds to neither.
    """
    counts, by_span = series.counts, series.by_span(series.by_period(curve))
    if series.is_level:
        return counts.end, counts.count, by_span
    observed, fitted = counts.count.cumsum(), by_span.cumsum()
    if counts.first_total is None:
        return counts.end, observed, fitted
    before = np.interp(counts.begin[0], series.days, curve, left=0)
    skip = int(counts.begin[0] < counts.days[0])
    return (
        np.concatenate((counts.begin[:1], counts.end))[skip:],
        counts.first_total + np.concatenate(([0], observed))[skip:],
        before + np.concatenate(([0], fitted))[skip:],
    )


def rmse(series: FittedSeries, curve: np.ndarray) -> float:
    _, observed, fitted = totals(series, curve)
    return float(np.sqrt(np.mean((fitted - observed) ** 2)))


def _noises(problem: FitProblem, point: np.ndarray) -> list[float]:
    """Each series' misfit at `point`, or the counting noise of its size if that is more."""
    noises = []
    for series, curve in zip(problem.series, problem.curves(point).counted, strict=True):
        counts = np.abs(series.counts.count)
        counting = np.sqrt((counts.max() if series.is_level else counts.sum()) + 1) / 2
        noises.append(float(np.fmax(rmse(series, curve), counting)))
    return noises


def _residuals(problem: FitProblem, noises: list[float], point: np.ndarray) -> np.ndarray:
    """Errors in a running total persist, so each whole curve weighs as one measurement."""
    infected, counted = problem.curves(point)
    misfits = [
        (fitted - observed) / (noise * np.sqrt(len(observed)))
        for (_, observed, fitted), noise in zip(
            map(totals, problem.series, counted), noises, strict=True
        )
    ]
    return np.concatenate((*misfits, problem.anchor_residuals(infected, problem.observed.anchors)))


def fit_squares(problem: FitProblem, starts: list[np.ndarray]) -> list[Minimum]:
    """The minimum from each start, best first."""
    # Anchors, and the series among themselves, are weighed by the misfit that the data leave.
    free, alone = replace(problem, anchors=()), starts[0]
    for _ in range(1 if len(problem.series) == 1 else _REWEIGHINGS):
        alone = descend(partial(_residuals, free, _noises(free, alone)), alone, 1e-4).point
    residuals = partial(_residuals, problem, _noises(free, alone))
    return sorted((descend(residuals, each) for each in starts), key=lambda found: found.cost)


def nearly_as_good(problem: FitProblem, point: np.ndarray) -> Ranges:
    """The ranges within which the curve moves by less than its own misfit, to first order.

    They are a diagnostic and not confidence intervals.
    """
    slopes = jacobian(partial(_residuals, problem, _noises(problem, point)), point)
    # The bounds keep a parameter that changes nothing to half the cube on either side.
    covariance = np.linalg.inv(slopes.T @ slopes + 4 * np.eye(len(point)))
    last = problem.days == problem.last_day

    def log_size(point: np.ndarray) -> np.ndarray:
        return np.log(problem.curves(point).infected[last] + 1e-9)

    gradient = jacobian(log_size, point)[0]
    signs = np.array([-1, 1])
    points = (point + np.outer(signs, np.sqrt(np.diag(covariance)))).clip(0, 1)
    sizes = np.exp(log_size(point) + signs * np.sqrt(gradient @ covariance @ gradient))
    # The population may be fitted too.
    most = max(most_infections(each) for each in map(problem.model, (point, *points)) if each)
    return Ranges(points, possible(problem, sizes[:, None], most)[:, last].ravel())
