"""A fit's uncertainty, from simulating the fitted epidemic and fitting each run again.

The likelihood takes counts to be independent around the mean. An epidemic's are not: luck in its
first generations moves every later count. The likelihood's curvature would therefore give
intervals that are too narrow, while refitted runs scatter as much as estimates really do.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hawkesflow.engines.simulators.simulator import simulate
from hawkesflow.errors import RunError
from hawkesflow.inference.fit.likelihood import Likelihood, Reporting
from hawkesflow.inference.fit.multistart import descend, jacobian
from hawkesflow.inference.fit.noise import Noise, draw_noises
from hawkesflow.inference.fit.possible_sizes import (
    fewest_infections,
    infections_per_case,
    most_infections,
    possible,
)
from hawkesflow.inference.fit.problem import Curves, FitProblem, ObservedCounts
from hawkesflow.inference.fit.series import FittedSeries
from hawkesflow.progress import Progress

# Past this `chance` no mean follows a run, so the size is taken from the cases that were counted.
MUCH_CHANCE = 0.5


class ParameterDraws(NamedTuple):
    """One row a draw."""

    points: np.ndarray
    counts: list[np.ndarray]  # for each series: predicted reports, by period
    infected: np.ndarray  # this epidemic's cumulative infections, by day
    noises: list[Noise]
    chance: float  # the sd of the runs' reported totals, over their mean


def quantiles(draws: np.ndarray, levels: ArrayLike) -> np.ndarray:
    """Quantiles over the rows, placed so that one more draw falls below each with that chance."""
    # A run that passed the engines' limit is larger than any other, not absent.
    found = np.quantile(
        np.nan_to_num(draws, nan=1e300), np.asarray(levels, float), axis=0, method="weibull"
    )
    return np.where(found < 1e200, found, np.nan)


def draw(
    likelihood: Likelihood, point: np.ndarray, number: int, seed: int, stages: Progress
) -> ParameterDraws:
    """Refit `number` simulated epidemics, reported as noisily as the real one was."""
    problem, random = likelihood.problem, np.random.default_rng([seed, 1])
    stages.begin("simulating the fitted epidemic")
    runs, chance = _surviving_runs(problem, point, number, seed)
    reports, noises = _reported(likelihood, point, runs, random)
    survey_errors = np.array([(each.sd or 0) / each.infected for each in problem.anchors])
    slopes = jacobian(partial(likelihood.residuals, problem.observed), point)
    pull_matters = np.diag(np.linalg.inv(slopes.T @ slopes + np.eye(len(point)))).max() > 0.02

    def outcome(point: np.ndarray, cases: Sequence[np.ndarray]) -> np.ndarray:
        infected, counted = problem.curves(point)
        expected = map(Reporting.expected, likelihood.reportings, counted, cases)
        return np.concatenate((*expected, infected)) + 1

    def per_case(outcome: np.ndarray) -> np.ndarray:
        *counts, infected = np.split(outcome - 1, cuts)
        return infections_per_case(problem, infected, counts)

    own, cuts = (
        outcome(point, problem.observed.cases),
        np.cumsum([each.shape[1] for each in reports]),
    )
    points, outcomes, ratios = [], [], []
    stages.begin("draws", number)
    for *report, run in zip(*reports, runs.infected, strict=True):
        surveyed = (problem.at_anchors(run) + 1e-9) * random.lognormal(0, survey_errors)
        data = ObservedCounts(list(map(FittedSeries.by_span, problem.series, report)), surveyed)
        points.append(_refit(likelihood, data, point, random.random(len(point))))
        pulled = refitted = outcome(points[-1], data.cases)
        if pull_matters:
            refitted = outcome(_refit(likelihood, data, point, point), data.cases)
        # The ratio of this run to its own fit is one that the real epidemic may have to the real
        # fit. What the pull changed is no error to be undone, but another way that things may be.
        whole = np.concatenate((*report, run)) + 1
        outcomes.append(whole * (own / refitted) * (pulled / refitted) - 1)
        ratios.append(per_case(whole) * per_case(own) * per_case(pulled) / per_case(refitted) ** 2)
        stages.advance()
    *counts, infected = np.split(np.maximum(outcomes, 0).round(), cuts, axis=1)
    if chance > MUCH_CHANCE:
        sizes = np.array(ratios) * (fewest_infections(problem) + 1) - 1
        infected = np.minimum.accumulate(sizes[:, ::-1], axis=1)[:, ::-1].round()
    # Ratios know nothing of how many cases were counted, nor of how many people there are.
    models = [problem.model(each) for each in points]
    for series, each in zip(problem.series, counts, strict=True):
        np.minimum(each, [[most_infections(model, series.group)] for model in models], out=each)
    infected = possible(problem, infected, np.c_[[most_infections(model) for model in models]])
    return ParameterDraws(np.array(points), counts, infected, noises, chance)


def _reported(
    likelihood: Likelihood, point: np.ndarray, runs: Curves, random: np.random.Generator
) -> tuple[list[np.ndarray], list[Noise]]:
    """For each series, the runs' reports by period, and the noise that they were given."""
    problem, exact, spans = likelihood.problem, [], []
    for reporting, fitted, own in zip(
        likelihood.reportings, problem.curves(point).counted, runs.counted, strict=True
    ):
        series = reporting.series
        effects = reporting.effects(series.by_period(fitted), series.counts.count)
        exact.append(series.by_period(own) * effects[reporting.weekdays])
        spans.append(np.array([series.by_span(run) for run in exact[-1]]))
    noises, reports = draw_noises(likelihood, point, spans, random), []
    for series, counts, noise in zip(problem.series, exact, noises, strict=True):
        factors = noise.factors(series.period_ends, random)
        reports.append(np.floor(counts * factors + random.random(counts.shape)))
    return reports, noises


def _refit(
    likelihood: Likelihood, data: ObservedCounts, start: np.ndarray, pull: np.ndarray
) -> np.ndarray:
    """A faint pull to a random point spreads out the parameters that the data do not hold.

    Without it they would stay at the start, and look perfectly known.
    """

    def residuals(point: np.ndarray) -> np.ndarray:
        return np.concatenate((likelihood.residuals(data, point), point - pull))

    return descend(residuals, start, 1e-4).point


def _surviving_runs(
    problem: FitProblem, point: np.ndarray, number: int, seed: int
) -> tuple[Curves, float]:
    """Runs of the fitted model that did not die out early, as the real one did not."""
    model = problem.model(point)
    assert model is not None

    def total(curves: Curves) -> np.ndarray:
        """All that is reported within the data's days."""
        sums = []
        for series, curve in zip(problem.series, curves.counted, strict=True):
            ends, counts = series.period_ends, series.counts
            (within,) = np.nonzero((ends > counts.begin[0]) & (ends <= counts.end[-1]))
            sums.append(series.by_period(curve)[..., within].sum(axis=-1))
        return np.sum(sums, axis=0)

    least, totals = total(problem.curves(point)) / 20, np.empty(0)
    kept = np.empty((1 + len(problem.series), 0, len(problem.days)))
    for batch in range(20):
        replicates = range(batch * number, (batch + 1) * number)
        values = simulate(model, problem.start, problem.days, replicates=replicates, seed=seed)[0]
        runs = problem.curves_of(values)
        totals = np.r_[totals, sizes := total(runs)]
        survivors = np.stack([runs.infected, *runs.counted])[:, sizes >= least]
        kept = np.concatenate([kept, survivors], axis=1)
        if kept.shape[1] >= number:
            infected, *counted = kept[:, :number]
            return Curves(infected, counted), float(np.nanstd(totals) / np.nanmean(totals))
    raise RunError(
        "the fitted model's epidemic nearly always dies out, so its mean does not describe these "
        "data. Start it later with more first cases, or set fit.draws to 0 for the estimate alone."
    )
