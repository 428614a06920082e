"""A fit's uncertainty, from simulating the fitted epidemic and fitting each run again.

The likelihood takes counts to be independent around the mean. An epidemic's are not: luck in its
first generations moves every later count. The likelihood's curvature would therefore give
intervals that are too narrow, while refitted runs scatter as much as estimates really do.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import gammaincinv, ndtr

from hawkesflow.engines.simulating import simulate
from hawkesflow.errors import RunError
from hawkesflow.inference.likelihood import Likelihood
from hawkesflow.inference.problem import Curves, Observed, Problem
from hawkesflow.inference.search import descend, jacobian

_CORRELATIONS = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95])


class Noise(NamedTuple):
    """The scatter of the reports beyond the epidemic's own: a gamma factor with mean 1."""

    variance: float
    correlation: float  # from one period to the next


class Draws(NamedTuple):
    """One row a draw."""

    points: np.ndarray
    counts: np.ndarray  # predicted reports, by period
    infected: np.ndarray  # this epidemic's cumulative infections, by day
    noise: Noise
    chance: float  # the sd of the runs' reported totals, over their mean


def draw(likelihood: Likelihood, point: np.ndarray, number: int, seed: int) -> Draws:
    """Refit `number` simulated epidemics, reported as noisily as the real one was."""
    problem, random = likelihood.problem, np.random.default_rng([seed, 1])
    fitted, count = problem.curves(point), problem.observed.cases
    effects = likelihood.effects(problem.by_period(fitted.detected), count)[likelihood.weekdays]
    runs, chance = _surviving_runs(problem, point, number, seed)
    reports = problem.by_period(runs.detected) * effects
    noise = _reporting_noise(likelihood, point, reports)
    reports = np.floor(
        reports * _factors(noise, reports.shape, random) + random.random(reports.shape)
    )
    survey_errors = np.array([(each.sd or 0) / each.infected for each in problem.anchors])
    expected = likelihood.expected(fitted.detected, count)
    points, counts, infected = [], [], []
    for report, run in zip(reports, runs.infected, strict=True):
        surveyed = (problem.at_anchors(run) + 1e-9) * random.lognormal(0, survey_errors)
        data = Observed(problem.by_span(report), surveyed)
        points.append(_refit(likelihood, data, point, random.random(len(point))))
        refitted = problem.curves(points[-1])
        # The real epidemic is taken to stand to the fit as this run stands to its own.
        counts.append(
            _carried(report, likelihood.expected(refitted.detected, data.cases), expected)
        )
        infected.append(_carried(run, refitted.infected, fitted.infected))
    return Draws(np.array(points), np.array(counts), np.array(infected), noise, chance)


def _carried(run: np.ndarray, refitted: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return np.maximum((run + 1) * (fitted + 1) / (refitted + 1) - 1, 0).round()


def _refit(
    likelihood: Likelihood, data: Observed, start: np.ndarray, pull: np.ndarray
) -> np.ndarray:
    """A faint pull to a random point spreads out the parameters that the data do not hold.

    Without it they would stay at the start, and look perfectly known.
    """

    def residuals(point: np.ndarray) -> np.ndarray:
        return np.concatenate((likelihood.residuals(data, point), point - pull))

    return descend(residuals, start, 1e-4).point


def _surviving_runs(
    problem: Problem, point: np.ndarray, number: int, seed: int
) -> tuple[Curves, float]:
    """Runs of the fitted model that did not die out early, as the real one did not."""
    model = problem.build(problem.values(point).tolist())
    assert model is not None
    first, last = problem.counts.begin[0], problem.counts.end[-1]
    within = ((problem.period_ends > first) & (problem.period_ends <= last)).nonzero()[0]
    least = problem.by_period(problem.curves(point).detected)[within].sum() / 20
    kept = np.empty((2, 0, len(problem.days)))
    totals = np.empty(0)
    for batch in range(20):
        replicates = range(batch * number, (batch + 1) * number)
        values = simulate(model, problem.start, problem.days, replicates=replicates, seed=seed)[0]
        total = problem.by_period(values["detected"])[:, within].sum(axis=1)
        totals = np.r_[totals, total]
        runs = np.stack([values["infected"], values["detected"]])
        kept = np.concatenate([kept, runs[:, total >= least]], axis=1)
        if kept.shape[1] >= number:
            return Curves(*kept[:, :number]), float(np.nanstd(totals) / np.nanmean(totals))
    raise RunError(
        "the fitted model's epidemic nearly always dies out, so its mean does not describe these "
        "data. Start it later with more first cases, or set fit.draws to 0 for the estimate alone."
    )


def _reporting_noise(likelihood: Likelihood, point: np.ndarray, reports: np.ndarray) -> Noise:
    """The noise that makes the runs' residuals as large, and as persistent, as the real ones.

    The runs' residuals come from a refit to first order. Persistence is measured by moving sums
    over a week, in which a weekday pattern cancels and a lasting misfit adds up.
    """
    problem, count = likelihood.problem, likelihood.problem.observed.cases

    def means(point: np.ndarray) -> np.ndarray:
        return likelihood.span_means(problem.curves(point).detected, count)

    mean = means(point)
    sd = np.sqrt(mean + likelihood.overdispersion * mean**2)
    slopes = jacobian(means, point) / sd[:, None]
    if likelihood.weekly_cycle:
        weekday = problem.counts.end[:, None] % 7 == np.arange(7)
        slopes = np.c_[slopes, weekday * (mean / sd)[:, None]]
    # Anchors are left out of this: a run's own anchor would move with it.
    basis, strengths, _ = np.linalg.svd(slopes, full_matrices=False)
    basis = basis[:, strengths > 1]

    def left_over(errors: np.ndarray) -> np.ndarray:
        return errors - errors @ basis @ basis.T

    def squares(residuals: np.ndarray) -> np.ndarray:
        running = np.c_[np.zeros(len(residuals)), residuals.cumsum(axis=1)]
        width = min(7 if problem.counts.period == 1 else 3, len(count))
        moving = running[:, width:] - running[:, :-width]
        return np.array([np.square(each).sum(axis=1).mean() for each in (residuals, moving)])

    spans = np.array([problem.by_span(report) for report in reports])
    # Each run is first brought to the real size, which a large stroke of luck needs.
    spans *= mean.sum() / spans.sum(axis=1, keepdims=True).clip(1)
    excess = squares(((count - mean) / sd)[None]) - squares(left_over((spans - mean) / sd))
    if excess[0] <= 0:
        return Noise(0.0, 0.0)
    random = np.random.default_rng(0)
    white = random.standard_normal((200, len(count)))
    unit = np.array([squares(left_over(_persist(white, c) * mean / sd)) for c in _CORRELATIONS])
    unit = np.maximum(unit, 1e-9)
    best = np.abs(unit[:, 1] / unit[:, 0] - excess[1] / excess[0]).argmin()
    return Noise(float(min(excess[0] / unit[best, 0], 10)), float(_CORRELATIONS[best]))


def _persist(white: np.ndarray, correlation: float) -> np.ndarray:
    """Standard normal rows, made a stationary autoregression."""
    shocks = white * np.sqrt(1 - correlation**2)
    shocks[:, 0] = white[:, 0]
    return lfilter([1], [1, -correlation], shocks)


def _factors(noise: Noise, shape: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    if noise.variance < 1e-9:
        return np.ones(shape)
    normal = _persist(random.standard_normal(shape), noise.correlation)
    return gammaincinv(1 / noise.variance, ndtr(normal)) * noise.variance
