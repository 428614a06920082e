"""How infections and probabilities go on after the last day that the data speak for.

docs/forecast-method.md says what the constants were chosen on.
"""

import numpy as np

from hawkesflow.inference.forecast.smoothing.history import (
    InfectionHistory,
    SeriesPast,
    opposite_pairs,
)
from hawkesflow.inference.forecast.trends import Trend
from hawkesflow.model.fields import Array

_LAST_DAYS = 0.7  # their weight in the growth rate, beside that of the last two weeks
_FADING, _STEADY_FADING = 4.0, 0.4  # what 1 / |growth rate| gains in a day
_STEADY = 0.3  # the growth rate's sd over its mean, in the last four weeks
_PULL, _PULL_FROM, _PULL_UP_TO = 0.00095, 1.4, 12.0  # a day², and in the year's mean levels
_PULL_IN_DECLINE = 0.3  # the share of a downward pull that acts once growth has ended
_GROUP_SCATTER = 0.0125  # the sd of a group's growth rate about the shared one
_SHOCK, _FAST_SHOCK, _SHOCK_KEPT = 0.012, 0.03, 0.96  # to the growth rate, a day
_LEVEL_SHOCK = 0.025  # to log infections, a day
_GAP_KEPT = 0.8  # from day to day, of the gap between the measured level and the one projected from
_TAILS, _DRIFT_TAILS = 5.0, 2.5  # degrees of freedom
# A later series' log drift for each unit of its log count, and the squared changes that stands for.
_RESPONSE, _RESPONSE_WEIGHT = -0.25, 5.0
_MOST_WALK = 3.0  # of a log drift
_WIDER_DRIFT = 1.15  # than its past changes


def project_infections(
    history: InfectionHistory, days: int, peers: Trend | None, rng: np.random.Generator
) -> Array:
    """Log infections on the `days` after the history's, by day and draw."""
    # In real epidemics, the last days tell more of the next weeks than a steady spell does.
    past = history.log_wandering
    weeks = np.pad(past[-28:], ((max(28 - len(past), 0), 0), (0, 0)), mode="edge")
    weeks = weeks.reshape(4, 7, -1).mean(axis=1)
    growths = np.r_[np.diff(weeks, axis=0) / 7, [(past[-1] - weeks[-1]) / 3]]
    growth = _LAST_DAYS * growths[-1] + (1 - _LAST_DAYS) * growths[-2]
    usual = np.median(growths, axis=1)
    steadiness = usual.mean() ** 2 / (usual.mean() ** 2 + usual.var() / _STEADY**2 + 1e-12)
    fading = _FADING + steadiness * (_STEADY_FADING - _FADING)
    shared = 0.0
    if peers is not None:
        doubt = np.var((past[-1] - past[-8]) / 7)
        growth += peers.trust * doubt / (doubt + _GROUP_SCATTER**2) * (peers.growth - growth)
        shared = peers.trust * peers.growth / 2
    year, has_waves = _last_year(history)
    scale = heavy_tails(_TAILS, past.shape[1], rng)
    shock_size = scale * (_SHOCK + _FAST_SHOCK * abs(usual[-2:].mean()))
    level, own, shock = past[-1], growth - shared, np.zeros_like(growth)
    future = np.empty((days, past.shape[1]))
    for day in range(days):
        height = np.exp(np.minimum(level - year, np.log(_PULL_UP_TO)))
        pull = has_waves * _PULL * (height - _PULL_FROM)
        pull[(pull > 0) & (shared + own + shock < 0)] *= _PULL_IN_DECLINE
        own = own / (1 + fading * np.abs(own)) - pull
        shared /= 1 + abs(shared)
        normals = opposite_pairs((2, len(level)), rng)
        shock = _SHOCK_KEPT * shock + shock_size * normals[0]
        level = future[day] = level + shared + own + shock + _LEVEL_SHOCK * scale * normals[1]
    return future + np.outer(
        _GAP_KEPT ** np.arange(1, days + 1), history.log_infections[-1] - past[-1]
    )


def project_drift(series: SeriesPast, undrifted: Array, rng: np.random.Generator) -> Array:
    """A series' log drift on all days of `undrifted`, the log reports that no drift would give.

    It is a random walk. Deaths rise and fall less than cases do, so it also answers to
    `undrifted`, as far as it did in the last year.
    """
    assert series.log_drift is not None
    spans, variance = series.observed.spans, series.fitted.drift_change
    past = series.log_drift[: spans.end[-1] + 1]
    months = np.arange(spans.end[-1], spans.begin[0], -28)[:14]
    moved, cause = (np.diff(np.median(each[months], axis=1)) for each in (past, undrifted))
    response = (moved @ cause + _RESPONSE_WEIGHT * _RESPONSE) / (cause @ cause + _RESPONSE_WEIGHT)
    change = undrifted[len(past) :] - undrifted[len(past) - 1]
    size = _WIDER_DRIFT * np.sqrt(variance / 7) * heavy_tails(_DRIFT_TAILS, past.shape[1], rng)
    walk = size * opposite_pairs(change.shape, rng).cumsum(axis=0)
    return np.r_[
        past, past[-1] + np.clip(response, -1, 1) * change + walk.clip(-_MOST_WALK, _MOST_WALK)
    ]


def heavy_tails(freedom: float, draws: int, rng: np.random.Generator) -> Array:
    """A factor for each pair of draws that makes normal shocks Student's t."""
    return np.sqrt(freedom / rng.chisquare(freedom, (draws + 1) // 2)).repeat(2)[:draws]


def _last_year(history: InfectionHistory) -> tuple[float, float]:
    """The log of the mean daily infections, and how far they have both risen and fallen (0 to 1).

    Until there has been a whole wave, nothing tells how high one gets.
    """
    logs = history.log_infections
    days = np.clip(len(logs) - history.first, 7, 365)
    daily = np.exp(np.median(logs[-days:, :100], axis=1))
    chance = next(iter(history.series.values())).observed.table.sum(axis=1).max()
    reports = np.log1p(chance * np.convolve(daily, np.full(7, 1 / 7), "valid"))
    fall = (np.maximum.accumulate(reports) - reports).max()
    rise = (reports - np.minimum.accumulate(reports)).max()
    return float(np.log(daily.mean())), float(min(fall, rise, 1))
