"""Draws of a level on every day: through its readings, and on from the last."""

import numpy as np

from hawkesflow.inference.forecast.future import heavy_tails
from hawkesflow.inference.forecast.levels.stays import level_noise
from hawkesflow.inference.forecast.smoothing.delays import lagged
from hawkesflow.inference.forecast.smoothing.history import SeriesPast, opposite_pairs
from hawkesflow.inference.forecast.smoothing.level_equations import NOISE
from hawkesflow.inference.forecast.smoothing.readings import Readings
from hawkesflow.model.fields import Array

_KEPT = 0.97  # of the noise beyond chance, from day to day
_TAILS = 4.0  # degrees of freedom
_WIDER = 1.8  # the expected future's noise, over one between the past's and the usual
_MOST = 1e15
_MONTH, _MONTHS = 28, 4  # days, and how many such spans tell how far a drift wanders


def draw_level(
    admissions: Array,
    stay: Array,
    readings: Readings | None,
    last: int,
    is_unchanged: bool,
    rng: np.random.Generator,
) -> Array:
    """Whole numbers by day and draw, from the expected `admissions` and `staying_by_lag`.

    A level with no readings has only the noise of chance, and is drawn afresh up to day `last`.
    """
    # With a stream each, a day's numbers do not depend on how many days follow it.
    of_past, of_chance, of_noise = rng.spawn(3)
    mean = lagged(admissions, np.broadcast_to(stay, (len(admissions), len(stay)))).clip(
        1e-99, _MOST
    )
    entering = np.minimum(stay[0] * admissions, mean)
    staying = np.r_[0 * mean[:1], (mean - entering)[1:] / mean[:-1]].clip(0, 1)
    levels = np.empty_like(mean)
    if readings is None:
        levels[: last + 1] = of_past.poisson(mean[: last + 1])
    else:
        last = int(readings.day[-1])
        noise = level_noise(readings, np.median(mean[: last + 1, :100], axis=1), stay)
        levels[: last + 1] = _through(readings, mean[: last + 1], stay.sum(), noise, of_past)
    for day in range(last + 1, len(mean)):
        stayed = of_chance.binomial(np.round(levels[day - 1]).astype(np.int64), staying[day])
        levels[day] = (stayed + of_chance.poisson(entering[day])).clip(max=_MOST)
    if readings is not None:
        draws = mean.shape[1]
        noise = noise if is_unchanged else _WIDER**2 * (noise + NOISE) / 2
        size, walk = np.sqrt(noise) * heavy_tails(_TAILS, draws, of_noise), np.zeros(draws)
        for day in range(last + 1, len(mean)):
            walk = _KEPT * walk + size * opposite_pairs((draws,), of_noise)
            levels[day] = np.round(levels[day] * np.exp(walk.clip(-3, 3)))
    return levels


def wandering(past: SeriesPast, days: int, rng: np.random.Generator) -> Array:
    """By day and draw, a walk of a log drift after the data, as wide as it has lately moved.

    The chance of a bed moves with who is infected and who is tested, even if contacts do not.
    """
    assert past.log_drift is not None
    first, last = past.observed.spans.end[[0, -1]]
    drift = past.log_drift[max(first, last - _MONTHS * _MONTH) : last + 1, :100]
    span = min(_MONTH, len(drift) - 1)
    moves = drift[span:] - drift[: len(drift) - span]
    seen, doubt = np.mean(np.median(moves, axis=1) ** 2), moves.var(axis=1).mean()
    # Moves that are smaller than the doubt about them may be chance's.
    variance = seen**3 / (seen**2 + doubt**2 + 1e-30) / max(span, 1)
    draws = past.log_drift.shape[1]
    size = np.sqrt(variance) * heavy_tails(_TAILS, draws, rng)
    walk = size * opposite_pairs((days - last - 1, draws), rng).cumsum(axis=0)
    return np.r_[np.zeros((last + 1, draws)), walk.clip(-3, 3)]


def _through(
    readings: Readings, mean: Array, stay: float, noise: float, rng: np.random.Generator
) -> Array:
    """The readings on their days, and around the mean's shape between them."""
    levels, days = np.empty_like(mean), np.arange(len(mean))
    levels[readings.day] = readings.level[:, None]
    days = days[~np.isin(days, readings.day)]
    after = np.searchsorted(readings.day, days)
    before = (after - 1).clip(0)
    ahead = (readings.day[after] - days)[:, None]
    behind = np.where(after > 0, days - readings.day[before], np.inf)[:, None]
    ratios = np.log((readings.level[:, None] + 1) / (mean[readings.day] + 1))
    # An autoregression that is tied at both ends.
    near, far = np.exp(-behind / stay), np.exp(-ahead / stay)
    share = 1 - (near * far) ** 2
    pull = near * (1 - far**2) * ratios[before] + far * (1 - near**2) * ratios[after]
    centre = (mean[days] + 1) * np.exp(pull / share) - 1
    freedom = (1 - near**2) * (1 - far**2) / share
    spread = np.sqrt(freedom * (centre.clip(0) + noise * stay / 2 * centre**2))
    levels[days] = np.round(centre + spread * opposite_pairs(centre.shape, rng)).clip(0)
    return levels
