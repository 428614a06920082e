"""Quantiles of a count from its generating function, over windows of counts.

The generating function on a circle of radius below 1 gives a window's probabilities by FFT, and the
radius damps what would wrap around from above it. A short window takes every frequency, and is
exact. A long one takes only the low frequencies, which is enough where the law is smooth. Quantiles
above a window get a longer one, and those too near its lower edge a shorter one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.solvers.backward.complex_lanes import Complex
from hawkesflow.model.fields import Array

LogTransform = Callable[[Complex], Complex]

# The radius is exp(−DAMPING / length).
DAMPING = 12.0
_FREQUENCIES = (64, 128, 256, 512, 1024, 2048)
_SHORT = 250
# A long window is read at this many places, but only from a sixteenth of the way to half way.
_READINGS = 8192
_EDGE, _TOP = _READINGS // 16, _READINGS // 2


class _QuantileReading(NamedTuple):
    """By quantile: its count above the window's beginning, and the error in probability there."""

    counts: Array
    errors: Array
    is_below: np.ndarray
    is_above: np.ndarray


def invert(
    transform: LogTransform, least: int, mean: float, sd: float, quantiles: Array, tolerance: float
) -> tuple[Array, float]:
    """The quantiles of a count that is never below `least`, and their error in probability."""
    low = max(least, math.floor(mean - 8 * sd))
    length = _rounded(2 * (mean + 4 * sd - low))
    if low > least and not _is_empty_below(transform, low, length):
        low, length = least, _rounded(2 * (mean + 4 * sd - least))
    counts, errors, is_below, is_above = _read(transform, low, length, quantiles, tolerance)

    # Each search only ever goes one way, and keeps within what the last window showed.
    longer = length
    while is_above.any() and longer < 1e25:
        longer *= 4
        found = _read(transform, low, longer, quantiles[is_above], tolerance)
        counts[is_above] = np.maximum(found.counts, counts[is_above])
        errors[is_above], is_above[is_above] = found.errors, found.is_above
    if is_below.any() and length > 6 * _SHORT:
        # Most are the sizes of outbreaks that died out early, so try the shortest window first.
        found = _read(transform, low, _SHORT, quantiles[is_below], tolerance)
        counts[is_below] = np.where(found.is_above, counts[is_below], found.counts)
        errors[is_below], is_below[is_below] = found.errors, found.is_above
    while is_below.any():
        length /= 6
        found = _read(transform, low, length, quantiles[is_below], tolerance)
        counts[is_below] = np.minimum(found.counts, counts[is_below])
        errors[is_below], is_below[is_below] = found.errors, found.is_below
    return low + counts, float(errors.max())


def _rounded(length: float) -> float:
    """One of six lengths an octave, so that days with like laws ask for the same frequencies."""
    return 2 ** (math.ceil(6 * math.log2(max(length, 1.0))) / 6)


def _is_empty_below(transform: LogTransform, low: int, length: float) -> bool:
    """Whether Chernoff's bound rules out mass below a window, which the damping would magnify."""
    rate = 4 * DAMPING / length
    log_bound = transform(np.array([-rate + 0j]))[0].real + rate * (low - length / 2)
    return bool(-np.inf < log_bound < -DAMPING + math.log(1e-6))


def _read(
    transform: LogTransform, low: int, wanted: float, quantiles: Array, tolerance: float
) -> _QuantileReading:
    length = 2 * max(math.ceil(wanted / 2), 8)
    nowhere = np.zeros(len(quantiles), bool)
    values = np.empty(0, complex)
    for frequencies in _FREQUENCIES:
        is_exact = length // 2 < 2 * frequencies
        z = (
            -DAMPING + 2j * np.pi * np.arange(length // 2 + 1 if is_exact else frequencies)
        ) / length
        new = z[len(values) :]
        with np.errstate(all="ignore"):
            values = np.append(values, np.exp(transform(new) - new * low))
        if not np.isfinite(values).all():
            return _QuantileReading(quantiles * np.nan, quantiles * np.inf, nowhere, nowhere.copy())
        if is_exact:
            # Dividing by 1 − e^z turns the probabilities into their running sums.
            sums = np.fft.irfft((values / -np.expm1(z)).conj(), length)[: length // 2]
            sums *= np.exp(DAMPING * np.arange(length // 2) / length)
            counts = np.searchsorted(np.maximum.accumulate(sums), quantiles - 1e-7).astype(float)
            return _QuantileReading(counts, 0 * quantiles, nowhere, counts == length // 2)
        sums, fewer = _smooth_sums(values, z, length), 2 * frequencies // 3
        gaps = np.abs(sums - _smooth_sums(values[:fewer], z[:fewer], length))
        places = np.interp(quantiles, np.maximum.accumulate(sums), np.arange(len(sums)))
        near = _READINGS // frequencies
        errors = np.array([gaps[max(i - near, 0) : i + near + 1].max() for i in places.astype(int)])
        is_below, is_above = quantiles < sums[0] - errors, quantiles > sums[-1] + errors
        if (is_below | is_above | (errors <= tolerance)).all():
            break
    return _QuantileReading(
        np.ceil((places + _EDGE) * (length / _READINGS)), errors, is_below, is_above
    )


def _smooth_sums(values: Complex, z: Complex, length: int) -> Array:
    """The distribution function from `_EDGE` to `_TOP`, from the low frequencies alone."""
    # The mass at the very edge would ring. It is what the highest frequencies still see.
    edge = values[-len(values) // 4 :].real.mean()
    taper = np.exp(-16 * (np.arange(len(values)) / len(values)) ** 8)
    terms = taper * (values - edge) / -np.expm1(z)
    sums = np.fft.irfft(terms.conj(), _READINGS)[_EDGE:_TOP] * (_READINGS / length)
    return edge + sums * np.exp(DAMPING * np.arange(_EDGE, _TOP) / _READINGS)
