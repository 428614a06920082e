"""The mean stay that explains a level by its admissions, and the noise that is left."""

from typing import NamedTuple

import numpy as np

from hawkesflow.inference.forecast.smoothing.delays import staying_by_lag
from hawkesflow.inference.forecast.smoothing.level_equations import (
    NOISE,
    chance_variance,
    shares_kept,
)
from hawkesflow.inference.forecast.smoothing.readings import Readings, spaced
from hawkesflow.model.fields import Array
from hawkesflow.model.laws import Law

_FACTORS = np.geomspace(1 / 8, 8, 43)  # on the stay that was given
_DOUBT = 0.5  # the sd of the log of the mean that was given
_MEMORY = 28  # days over which a reading's weight falls by the factor e
_NOISES = np.geomspace(0.002, 0.15, 40) ** 2  # equally likely, before the data
_NOISE_MEMORY, _NOISE_TAILS = 56, 10.0
_TAILS = 4.0  # degrees of freedom
_LENGTHS = ("value", "low", "high", "mean", "mode", "sd", "scale")


class EstimatedStay(NamedTuple):
    law: Law
    doubt: float  # the sd of the log of its mean


def estimated_stay(given: Law, admissions: Array, readings: Readings) -> EstimatedStay:
    """The given law, stretched to fit the last weeks' readings. `admissions` are by day."""
    used = spaced(readings)
    kept = shares_kept(used.day, staying_by_lag(given))
    misses = np.array(
        [
            _misses(used, mean_level(admissions, staying_by_lag(stretched(given, factor))), kept)
            for factor in _FACTORS
        ]
    )
    variance = chance_variance(used.level + 1, kept) + NOISE * _gaps(used) * used.level**2
    weights = np.exp((used.day - used.day[-1]) / _MEMORY)
    weights[0] = 0  # It is of those who came before the data.
    # Misses are smooth in the factor, where their likelihood may be sharper than the grid.
    coarse = np.log(_FACTORS)
    logs = np.linspace(coarse[0], coarse[-1], 20 * (len(coarse) - 1) + 1)
    fine = np.array([np.interp(logs, coarse, each) for each in misses.T]).T
    cost = (_TAILS + 1) / 2 * np.log1p(fine**2 / variance / _TAILS) @ weights
    cost += logs**2 / _DOUBT**2 / 2
    chances = np.exp(cost.min() - cost)
    centre = np.average(logs, weights=chances)
    doubt = np.sqrt(np.average((logs - centre) ** 2, weights=chances))
    return EstimatedStay(stretched(given, float(np.exp(centre))), float(doubt))


def level_noise(readings: Readings, mean: Array, stay: Array) -> float:
    """The variance that the level's log has lately gained in a day, beyond chance."""
    used = spaced(readings)
    kept, level = shares_kept(used.day, stay), (used.level + mean[used.day]) / 2 + 1
    chance, scale = chance_variance(level, kept), _gaps(used) * level**2
    variance = chance + _NOISES[:, None] * scale
    recency = np.exp((used.day - used.day[-1]) / _NOISE_MEMORY) * (kept > 0)
    surprise = np.log1p(_misses(used, mean, kept) ** 2 / variance / _NOISE_TAILS)
    cost = (np.log(variance) + (_NOISE_TAILS + 1) * surprise) @ recency / 2
    return float(np.exp(np.average(np.log(_NOISES), weights=np.exp(cost.min() - cost))))


def mean_level(admissions: Array, stay: Array) -> Array:
    """By day, for admissions that were level before the first."""
    return np.convolve(np.pad(admissions, (len(stay) - 1, 0), mode="edge"), stay, "valid")


def stretched(law: Law, factor: float) -> Law:
    """The law of `factor` times the duration."""
    given = {key: value for key, value in law if value is not None}
    changes = {key: given[key] * factor for key in _LENGTHS if key in given}
    return law.model_copy(update=changes | {k: given[k] / factor for k in given.keys() & {"rate"}})


def _misses(readings: Readings, mean: Array, kept: Array) -> Array:
    excess = readings.level - mean[readings.day]
    return excess - kept * np.r_[0, excess[:-1]]


def _gaps(readings: Readings) -> Array:
    return np.diff(readings.day, prepend=-np.inf).clip(max=28)
