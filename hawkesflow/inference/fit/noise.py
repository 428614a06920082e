"""How noisy the reports are, beyond the chance that is in the epidemic itself.

A report is the true count times two factors with mean 1: a gamma factor of its own, and a
lognormal one that drifts over weeks, which also stands for a model that is slightly off.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, null_space

from hawkesflow.inference.fit.likelihood import Likelihood
from hawkesflow.inference.fit.multistart import jacobian
from hawkesflow.inference.fit.series import FittedSeries

_DRIFT_DAYS = 14.0
_LARGE_SAY = 0.25  # as a share of all that the data say of a direction
# The sds that are weighed. Beforehand each is as likely, but no drift is as likely as any drift.
_SCATTERS = np.geomspace(0.01, 2, 200)
_DRIFTS = np.r_[0, np.geomspace(0.02, 1, 12)]


class Noise(NamedTuple):
    """The two factors' standard deviations, one pair a draw."""

    scatter: np.ndarray
    drift: np.ndarray

    def factors(self, days: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """A row of factors for each draw, on the last days of the periods."""
        shape = (len(self.scatter), len(days))
        kept = np.exp(-np.diff(days, prepend=days[0]) / _DRIFT_DAYS)
        walk = random.standard_normal(shape)
        for i in range(1, len(days)):
            walk[:, i] = kept[i] * walk[:, i - 1] + np.sqrt(1 - kept[i] ** 2) * walk[:, i]
        variance, drift = self.scatter[:, None] ** 2, self.drift[:, None]
        return random.gamma(1 / variance, variance, shape) * np.exp(drift * walk - drift**2 / 2)


def draw_noises(
    likelihood: Likelihood,
    point: np.ndarray,
    runs: Sequence[np.ndarray],
    random: np.random.Generator,
) -> list[Noise]:
    """For each series, its noise's size, once for each of its simulated `runs` of spans."""
    problem = likelihood.problem

    def means(point: np.ndarray) -> np.ndarray:
        return np.concatenate(likelihood.span_means(problem.curves(point), problem.observed.cases))

    cuts = np.cumsum([len(each) for each in problem.observed.cases])[:-1]
    mean, slopes = np.split(means(point), cuts), np.split(jacobian(means, point), cuts)
    if len(slopes) > 1:
        slopes = _own_directions(slopes, mean, likelihood.overdispersions)
    return [
        _draw_noise(*each, random) for each in zip(problem.series, mean, slopes, runs, strict=True)
    ]


def _own_directions(
    slopes: list[np.ndarray], means: list[np.ndarray], overdispersions: Sequence[float]
) -> list[np.ndarray]:
    """Each series' slopes along the directions that it has a large say in.

    A misfit along any other could not be absorbed, since the other series hold the parameters.
    """
    weights = [1 / (m + phi * m**2) for m, phi in zip(means, overdispersions, strict=True)]
    own = [each.T * weight @ each for each, weight in zip(slopes, weights, strict=True)]
    whole, found = sum(own) + np.eye(len(own[0])), []
    for each, information in zip(slopes, own, strict=True):
        shares, directions = eigh(information, whole)
        found.append(each @ directions[:, shares > _LARGE_SAY])
    return found


def _draw_noise(
    series: FittedSeries,
    mean: np.ndarray,
    slopes: np.ndarray,
    runs: np.ndarray,
    random: np.random.Generator,
) -> Noise:
    """Draw the noise's size from its posterior.

    A short series says little about it, and one estimate would make the intervals too narrow. The
    likelihood is the restricted one: a normal law for what no change of the parameters could
    absorb, with the runs' covariance plus the noise's. All is in units of Poisson's sd.
    """
    counts, sd = series.counts, np.sqrt(mean)
    weekday = counts.end[:, None] % 7 == np.arange(7) if series.has_weekdays else 1
    # A series whose size the others hold may be off by a factor, and that is noise too.
    sizes = weekday * sd[:, None] if slopes.size or series.has_weekdays else np.zeros((len(sd), 1))
    free = null_space(np.c_[slopes / sd[:, None], sizes].T, rcond=1e-5)
    # Each run is first brought to the real size, which a large stroke of luck needs.
    resized = runs * mean.sum() / runs.sum(axis=1, keepdims=True).clip(1)
    chance = _covariance((resized - mean) / sd @ free)
    residual = (counts.count - mean) / sd @ free
    scaled = sd[:, None] * free
    drifting = scaled.T @ np.exp(-np.abs(counts.end[:, None] - counts.end) / _DRIFT_DAYS) @ scaled

    log_weights = np.zeros((len(_DRIFTS), len(_SCATTERS)))
    log_weights[0] = np.log(len(_DRIFTS) - 1)
    for row, drift in zip(log_weights, _DRIFTS if free.size else (), strict=False):
        # In this basis the scatter only adds its variance to every eigenvalue.
        variances, axes = eigh(chance + drift**2 * drifting, scaled.T @ scaled)
        total = variances.clip(0) + _SCATTERS[:, None] ** 2
        row -= (np.log(total) + (residual @ axes) ** 2 / total).sum(axis=1) / 2
    weights = np.exp(log_weights - log_weights.max()).ravel()
    drawn = random.choice(weights.size, len(runs), p=weights / weights.sum())
    drifts, scatters = np.unravel_index(drawn, log_weights.shape)
    return Noise(_SCATTERS[scatters], _DRIFTS[drifts])


def _covariance(rows: np.ndarray) -> np.ndarray:
    """The identity, plus the directions in which the rows vary by more than sampling explains.

    That limit is Marchenko and Pastur's, since there may be fewer runs than counts.
    """
    number, size = rows.shape
    _, singular, axes = np.linalg.svd(rows, full_matrices=False)
    variances = singular**2 / number
    real = variances > (1 + np.sqrt(size / number)) ** 2
    return np.eye(size) + axes[real].T * (variances[real] - 1) @ axes[real]
