"""The negative binomial likelihood of counts over periods, with weekday effects.

A count with mean m has variance m + φ m². φ, the overdispersion, is estimated with the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln, xlogy

from hawkesflow.inference.fit.multistart import Minimum, descend
from hawkesflow.inference.fit.problem import Curves, FitProblem, ObservedCounts
from hawkesflow.inference.fit.series import FittedSeries

# A case reported where the model allows none must be unlikely, not impossible.
LEAST_MEAN = 1e-3
_FIRST_OVERDISPERSION = 0.1


def deviance_residuals(count: np.ndarray, mean: np.ndarray, overdispersion: float) -> np.ndarray:
    """Residuals whose sum of squares is −2 log likelihood, up to a constant."""
    size = 1 / overdispersion
    half = xlogy(count, count / mean) - (count + size) * np.log1p((count - mean) / (mean + size))
    return np.sign(count - mean) * np.sqrt(2 * np.maximum(half, 0))


def best_overdispersion(count: np.ndarray, mean: np.ndarray) -> float:
    """The φ of greatest likelihood."""

    def cost(log_size: float) -> float:
        size = np.exp(log_size)
        ways = -betaln(count + 1, size) - np.log(count + size)
        return -np.sum(ways - size * np.log1p(mean / size) + xlogy(count, mean / (mean + size)))

    return float(np.exp(-minimize_scalar(cost, bounds=(-4, 14), method="bounded").x))


@dataclass(frozen=True)
class Reporting:
    """How one series scatters around the model's mean."""

    series: FittedSeries
    overdispersion: float

    @cached_property
    def weekdays(self) -> np.ndarray:
        """The weekday of each period, from 0 for Monday. Undated day 0 counts as a Monday."""
        origin = self.series.counts.origin
        return (self.series.period_ends.astype(int) + (origin.weekday() if origin else 0)) % 7

    @cached_property
    def _single_days(self) -> tuple[np.ndarray, np.ndarray]:
        counts = self.series.counts
        single = counts.single
        return single, np.searchsorted(self.series.period_ends, counts.end[single])

    def effects(self, by_period: np.ndarray, count: np.ndarray) -> np.ndarray:
        """Each weekday's likeliest factor on the counts, scaled so that their mean is 1."""
        effects = np.ones(7)
        if not self.series.has_weekdays:
            return effects
        single, periods = self._single_days
        weekday, mean = self.weekdays[periods], by_period[periods] + LEAST_MEAN
        for _ in range(3):
            weight = 1 / (1 + self.overdispersion * mean * effects[weekday])
            seen, expected = (np.bincount(weekday, weight * x, 7) for x in (count[single], mean))
            effects = (seen + LEAST_MEAN) / (expected + LEAST_MEAN)
        return effects / effects.mean()

    def expected(self, curve: np.ndarray, count: np.ndarray) -> np.ndarray:
        """The mean of each period's report, with the weekday effects that suit `count`."""
        by_period = self.series.by_period(curve)
        if not self.series.has_weekdays:
            return by_period
        return by_period * self.effects(by_period, count)[self.weekdays]

    def span_means(self, curve: np.ndarray, count: np.ndarray) -> np.ndarray:
        return self.series.by_span(self.expected(curve, count)) + LEAST_MEAN


@dataclass(frozen=True)
class Likelihood:
    """Series are independent given the mean, and each has a φ of its own."""

    problem: FitProblem
    overdispersions: tuple[float, ...]

    @cached_property
    def reportings(self) -> list[Reporting]:
        return list(map(Reporting, self.problem.series, self.overdispersions))

    def span_means(self, curves: Curves, cases: Sequence[np.ndarray]) -> list[np.ndarray]:
        return list(map(Reporting.span_means, self.reportings, curves.counted, cases))

    def residuals(self, observed: ObservedCounts, point: np.ndarray) -> np.ndarray:
        curves = self.problem.curves(point)
        means = self.span_means(curves, observed.cases)
        return np.concatenate(
            (
                *map(deviance_residuals, observed.cases, means, self.overdispersions),
                self.problem.anchor_residuals(curves.infected, observed.anchors),
            )
        )


def first_likelihood(problem: FitProblem) -> Likelihood:
    return Likelihood(problem, (_FIRST_OVERDISPERSION,) * len(problem.series))


def fit_likelihood(
    problem: FitProblem, starts: list[np.ndarray]
) -> tuple[Likelihood, list[Minimum]]:
    """The likelihood with its best φ, and the minimum from each start, best first."""
    likelihood, points, cases = first_likelihood(problem), starts, problem.observed.cases
    for _ in range(10):
        residuals = partial(likelihood.residuals, problem.observed)
        found = sorted((descend(residuals, each) for each in points), key=lambda m: m.cost)
        points = [each.point for each in found if each.cost <= found[0].cost + 50]
        means = likelihood.span_means(problem.curves(points[0]), cases)
        best = tuple(map(best_overdispersion, cases, means))
        if not np.abs(np.log(np.divide(best, likelihood.overdispersions))).max() > 0.01:
            break
        likelihood = Likelihood(problem, best)
    return likelihood, found
