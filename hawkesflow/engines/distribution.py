"""The law of the number infected by a day, by Fourier inversion of its generating function.

A *window* is a range of counts. The generating function on a circle of radius below 1 gives the
window's probabilities by FFT, and the radius damps what would wrap around from above it. A short
window takes every frequency, and is exact. A long one takes only the low frequencies, which is
enough where the law is smooth; quantiles too near its lower edge get a shorter window of their own.
"""

import math
from collections.abc import Callable

import numpy as np

from hawkesflow.engines.backward.clusters import (
    Questions,
    about_infections,
    clusters,
    is_affordable,
    log_transform,
    richardson,
)
from hawkesflow.engines.backward.lanes import Complex
from hawkesflow.engines.mean import Mean
from hawkesflow.engines.solving import checked_days
from hawkesflow.engines.variance import EPSILON
from hawkesflow.errors import InputError, RunError
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

LogTransform = Callable[[Complex], Complex]

# The radius is exp(−_DAMPING / length), and only the lower half of a window is read.
_DAMPING = 12.0
_FREQUENCIES = (64, 128, 256, 512, 1024)
_READINGS = 2048
_NEGLIGIBLE = 1e-6
MOST_PROBABILITIES = 100_000


def size_quantiles(
    model: Model, start: float, days: Array, mean: Mean, quantiles: Array, tolerance: float
) -> tuple[Array, float]:
    """The least count whose distribution function reaches each quantile, by quantile and day.

    The estimated error is the larger of the law's relative error in scale and that in probability.
    """
    if not (len(quantiles) and (quantiles >= 1e-4).all() and (quantiles <= 1 - 1e-4).all()):
        raise InputError("give one quantile or more, each between 0.0001 and 0.9999")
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
    levels, moments, errors = _choose_levels(
        model, start, days[solved], mean.infected[solved], tolerance
    )
    least = 0 if model.immigrants.poisson else math.floor(model.immigrants.count)
    for i, day in enumerate(solved):
        centre, spread = moments[0, i], math.sqrt(max(moments[1, i], 0.0))
        # Sums of positive clusters have a lower tail thinner than a normal law's, so nothing
        # that the damping would magnify lies 8 deviations below the mean.
        low = max(least, math.floor(centre - 8 * spread))
        transform = _transform(model, start, days[day], levels[i])
        counts[:, day], error = _invert(
            transform, low, 2 * (centre + 4 * spread - low), quantiles, tolerance
        )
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
    length = 3 * count + 8
    z = (-1.5 * _DAMPING + 2j * np.pi * np.arange(length // 2 + 1)) / length
    questions = about_infections(day, z)
    fine, level, estimates = clusters(model, start, questions, 0), 1, []
    while level < 3 or is_affordable(model, start, questions, level):
        coarse, fine = fine, clusters(model, start, questions, level)
        with np.errstate(all="ignore"):
            values = np.exp(log_transform(model.immigrants, richardson(model, coarse, fine)))
        estimates.append(
            np.fft.irfft(values.conj(), length)[:count] * np.exp(-z[0].real * np.arange(count))
        )
        if level > 1 and np.abs(estimates[-1] - estimates[-2]).max() <= 3e-6:
            return np.clip(estimates[-1], 0.0, 1.0)
        level += 1
    raise RunError(
        "the probabilities cannot be found accurately: the model changes too fast for so long a "
        "run. Take an earlier day or a smaller up_to"
    )


def _transform(model: Model, start: float, day: float, level: int) -> LogTransform:
    def transform(z: Complex) -> Complex:
        return _extrapolated(model, start, about_infections(day, z), level)

    return transform


def _extrapolated(model: Model, start: float, questions: Questions, level: int) -> Complex:
    with np.errstate(all="ignore"):
        passes = (clusters(model, start, questions, each) for each in (level - 1, level))
        return log_transform(model.immigrants, richardson(model, *passes))


def _choose_levels(
    model: Model, start: float, days: Array, means: Array, tolerance: float
) -> tuple[list[int], Array, Array]:
    """For each day, the level at which the law has the right mean and deviation.

    Also returns that level's own mean and variance, and its error.
    """

    def moments_at(which: np.ndarray, level: int) -> Array:
        z = np.full(len(which), 1j * EPSILON)
        logs = _extrapolated(model, start, about_infections(days[which], z), level)
        return np.array([logs.imag / EPSILON, -2 * logs.real / EPSILON**2])

    which, level = np.arange(len(days)), 1
    levels, moments, errors = np.ones(len(days), int), moments_at(which, 1), np.zeros(len(days))
    while len(which):
        finer = moments_at(which, level + 1)
        spreads = np.sqrt(np.abs([moments[1, which], finer[1]]))
        # A deviation that is small beside the mean moves the quantiles that much less.
        shift = np.abs(spreads[0] - spreads[1]) / np.maximum(spreads[1], means[which] / 3)
        errors[which] = np.nan_to_num(
            np.maximum(np.abs(moments[0, which] / means[which] - 1), shift), nan=np.inf
        )
        level, is_poor = level + 1, errors[which] > tolerance
        which = which[is_poor]
        levels[which], moments[:, which] = level, finer[:, is_poor]
        one_day = about_infections(
            days[which].max(initial=start), np.zeros(16 * _FREQUENCIES[0], complex)
        )
        if not is_affordable(model, start, one_day, level + 1):
            break
    return levels.tolist(), moments, errors


def _invert(
    transform: LogTransform, low: int, length: float, quantiles: Array, tolerance: float
) -> tuple[Array, float]:
    """Quantiles of a law with no mass below `low`, starting from a window of this length."""
    counts, error = np.full(len(quantiles), np.nan), 0.0
    windows = [(length, np.arange(len(quantiles)))]
    for _ in range(60):
        if not windows:
            return counts, error
        length, which = windows.pop()
        found, doubts, length = _search(transform, low, length, quantiles[which], tolerance)
        if np.isnan(found).any():
            break
        counts[which] = low + found
        above = found == np.inf
        below = ~above & (doubts > tolerance) & (found < length / 16)
        error = max(error, doubts[~above & ~below].max(initial=0.0))
        windows += [(4 * length, which[above])] * bool(above.any())
        windows += [(6 * (found[below].max(initial=0) + length / 128), which[below])] * bool(
            below.any()
        )
    return np.where(np.isfinite(counts), counts, np.nan), math.inf


def _search(
    transform: LogTransform, low: int, wanted: float, quantiles: Array, tolerance: float
) -> tuple[Array, Array, int]:
    """The quantiles above `low` in one window, their errors in probability, and its length."""
    length = 2 * max(math.ceil(wanted / 2), 8)
    terms = np.empty(0, complex)
    for frequencies in _FREQUENCIES:
        is_exact = length // 2 < 2 * frequencies
        count = length // 2 + 1 if is_exact else frequencies
        z = (-_DAMPING + 2j * np.pi * np.arange(len(terms), count)) / length
        # Dividing by 1 − e^z turns the probabilities into their running sums.
        terms = np.append(terms, np.exp(transform(z) - z * low) / -np.expm1(z))
        if not np.isfinite(terms).all():
            return np.full(len(quantiles), np.nan), np.full(len(quantiles), np.inf), length
        if is_exact:
            sums = np.fft.irfft(terms.conj(), length) * np.exp(
                _DAMPING * np.arange(length) / length
            )
            found = np.searchsorted(np.maximum.accumulate(sums[: length // 2]), quantiles - 1e-7)
            return np.where(found < length // 2, found, np.inf), np.zeros(len(quantiles)), length
        places = np.arange(_READINGS // 2) * (length / _READINGS)
        sums, rougher = _smooth_sums(terms, length), _smooth_sums(terms[: 2 * count // 3], length)
        found = np.interp(quantiles, np.maximum.accumulate(sums), places, right=np.inf)
        doubts = np.array([_gap_near(np.abs(sums - rougher), place / places[1]) for place in found])
        # Within a few wavelengths of the edge, both sums blur the same atoms in the same way.
        doubts[found < 2 * length / count] = 1.0
        if ((doubts <= tolerance) | (found < length / 16)).all():
            break
    return np.ceil(found), doubts, length


def _smooth_sums(terms: Complex, length: int) -> Array:
    """The distribution function over a window's lower half, from its low frequencies alone."""
    taper = np.exp(-16 * (np.arange(len(terms)) / len(terms)) ** 8)
    sums = np.fft.irfft((terms * taper).conj(), _READINGS)[: _READINGS // 2] * _READINGS / length
    return sums * np.exp(_DAMPING * np.arange(_READINGS // 2) / _READINGS)


def _gap_near(gaps: Array, reading: float) -> float:
    if reading == np.inf:
        return 0.0
    return float(gaps[max(int(reading) - 16, 0) : int(reading) + 17].max())
