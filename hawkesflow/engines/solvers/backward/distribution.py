"""The law of the number infected by a day, by Fourier inversion of its generating function."""

import math

import numpy as np

from hawkesflow.engines.activity import report
from hawkesflow.engines.arguments import checked_days, quantiles_problem
from hawkesflow.engines.result import HOPELESS
from hawkesflow.engines.solvers.backward.branching import branching_model
from hawkesflow.engines.solvers.backward.complex_lanes import Complex
from hawkesflow.engines.solvers.backward.first_cases import fewest_first_cases, log_transform
from hawkesflow.engines.solvers.backward.fourier_inversion import DAMPING, LogTransform, invert
from hawkesflow.engines.solvers.backward.generating_function import (
    GeneratingFunction,
    Questions,
    about_infections,
)
from hawkesflow.engines.solvers.backward.variance import EPSILON
from hawkesflow.engines.solvers.plain.mean import Mean
from hawkesflow.errors import InputError, RunError
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

_NEGLIGIBLE = 1e-6
# About how many values of the generating function a day's quantiles take.
_LANES = 128
MOST_PROBABILITIES = 100_000


def size_quantiles(
    model: Model, start: float, days: Array, mean: Mean, quantiles: Array, tolerance: float
) -> tuple[Array, float]:
    """The least count whose distribution function reaches each quantile, by quantile and day.

    The estimated error is the larger of the law's relative error in scale and that in probability.
    """
    if problem := quantiles_problem(quantiles.tolist()):
        raise InputError(f"quantiles {problem}")
    counts = np.full((len(quantiles), len(days)), np.nan)
    counts[:, mean.infected == 0] = 0
    (known,) = np.nonzero(mean.infected > 0)
    if not len(known):
        return counts, 0.0
    # The chance of an infection between two days is at most their expected number. Where that is
    # next to nothing, as after an epidemic, the later day has the earlier one's law.
    _, firsts, same_as = np.unique(
        np.floor(mean.infected[known] / _NEGLIGIBLE), return_index=True, return_inverse=True
    )
    solved = known[firsts]
    function = GeneratingFunction(model, start, days[solved], _LANES, negligible=tolerance / 30)
    levels, moments, errors = _choose_levels(
        function, days[solved], mean.infected[solved], tolerance
    )
    least = fewest_first_cases(model)
    for i, day in enumerate(solved):
        report(f"distribution, day {i + 1:,} of {len(solved):,}")
        if errors[i] < HOPELESS:
            centre, spread = moments[0, i], math.sqrt(max(moments[1, i], 0.0))
            transform = _transform(function, days[day], levels[i])
            counts[:, day], error = invert(transform, least, centre, spread, quantiles, tolerance)
            errors[i] = max(errors[i], error)
    counts[:, known] = counts[:, solved[same_as]]
    return counts, float(errors.max())


def size_probabilities(model: Model, start: float, day: float, up_to: int) -> Array:
    """P(N(day) = n) for n from 0 to `up_to`, each within about 1e-6."""
    if not 0 <= up_to <= MOST_PROBABILITIES or up_to != int(up_to):
        raise InputError(
            f"up_to must be a whole number from 0 to {MOST_PROBABILITIES:,}. "
            "For larger outbreaks, solve for the distribution's quantiles"
        )
    start, day, count = float(start), float(checked_days(start, day)[0]), int(up_to) + 1
    model, length = branching_model(model, "size_probabilities"), 3 * count + 8
    z = (-1.5 * DAMPING + 2j * np.pi * np.arange(length // 2 + 1)) / length
    questions = about_infections(day, z)
    days = np.array([day])
    function = GeneratingFunction(model, start, days, len(z))
    fine, level, estimates = function.clusters(questions, 0), 1, []
    while level < 3 or function.is_affordable(days, level, len(z)):
        report(f"pass {level + 1}")
        coarse, fine = fine, function.clusters(questions, level)
        with np.errstate(all="ignore"):
            values = np.exp(log_transform(model, function.limit(coarse, fine)))
        estimates.append(
            np.fft.irfft(values.conj(), length)[:count] * np.exp(-z[0].real * np.arange(count))
        )
        changes = np.abs(np.diff(estimates[-3:], axis=0)).max(axis=1)
        # No halving gains more than 16-fold; one that seems to is luck.
        is_settled = level > 1 and changes[-1] <= 3e-6 and changes[0] <= 16 * 3e-6
        if is_settled and function.is_resolved(days, np.array([level]))[0]:
            return np.clip(estimates[-1], 0.0, 1.0)
        level += 1
    raise RunError(
        "the probabilities cannot be found accurately: the model changes too fast for so long a "
        "run. Take an earlier day or a smaller up_to"
    )


def _transform(function: GeneratingFunction, day: float, level: int) -> LogTransform:
    def transform(z: Complex) -> Complex:
        return _extrapolated(function, about_infections(day, z), level)

    return transform


def _extrapolated(function: GeneratingFunction, questions: Questions, level: int) -> Complex:
    with np.errstate(all="ignore"):
        passes = (function.clusters(questions, each) for each in (level - 1, level))
        return log_transform(function.model, function.limit(*passes))


def _choose_levels(
    function: GeneratingFunction, days: Array, means: Array, tolerance: float
) -> tuple[list[int], Array, Array]:
    """For each day, the level at which the law has the right mean and deviation.

    Also returns that level's own mean and variance, and its error.
    """

    def moments_at(which: np.ndarray, level: int) -> Array:
        z = np.full(len(which), 1j * EPSILON)
        logs = _extrapolated(function, about_infections(days[which], z), level)
        return np.array([logs.imag / EPSILON, -2 * logs.real / EPSILON**2])

    which, level = np.arange(len(days)), 1
    levels, moments, errors = np.ones(len(days), np.intp), moments_at(which, 1), np.zeros(len(days))
    while True:
        finer = moments_at(which, level + 1)
        spreads = np.sqrt(np.abs([moments[1, which], finer[1]]))
        # A deviation that is small beside the mean moves the quantiles that much less.
        shift = np.abs(spreads[0] - spreads[1]) / np.maximum(spreads[1], means[which] / 3)
        gaps = np.maximum(np.abs(moments[0, which] / means[which] - 1), shift)
        # The outer quantiles move further than the mean and the deviation.
        is_known = function.is_resolved(days[which], levels[which]) & ~np.isnan(gaps)
        errors[which] = np.where(is_known, 2 * gaps, np.inf)
        level, is_poor = level + 1, errors[which] > tolerance
        which = which[is_poor]
        if not len(which) or (level > 2 and not function.is_affordable(days[which], level, _LANES)):
            return levels.tolist(), moments, errors
        levels[which], moments[:, which] = level, finer[:, is_poor]
