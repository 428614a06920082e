"""Draws of the expected future, moved toward what the weeks' own record says.

The infections take the smooth part of the move, so that R goes with the weeks. The reports take
the rest: dips, and noise. Each draw keeps its rank among the others.
"""

import numpy as np
from scipy.special import stdtrit

from hawkesflow.inference.forecast.records import Guide
from hawkesflow.inference.forecast.smoothing.banded import fading_sums
from hawkesflow.inference.forecast.smoothing.delays import lag_quantile, lagged
from hawkesflow.inference.forecast.smoothing.history import InfectionHistory
from hawkesflow.inference.forecast.transmission import LEAST_LOG, MOST_LOG
from hawkesflow.model.fields import Array

_TAILS = 4  # degrees of freedom, with which Student's t has a mean absolute value of 1
_KEPT = 0.6  # from day to day, of what the infections still lack of their move
_LEAST_SHARE = 0.4  # of an error, that is neither chance nor noise
_DISAGREEMENT = 0.5  # the error that is added for each unit that the median stays off the guide's
_SET_ASIDE, _RECENT = 0.15, 21  # a count's weight, and the days in which that misleads the guide
_ABOVE_MEDIAN = 0.15  # a Poisson count's mean


class Steering:
    """`projected` has the log infections after the history's, through the guide's weeks."""

    def __init__(self, history: InfectionHistory, projected: Array, guide: Guide) -> None:
        past = next(iter(history.series.values()))
        spans, table = past.observed.spans, past.observed.table
        self._history, self._guide, self._last = history, guide, spans.end[-1]
        self._delay, self._weight = table[self._last], guide.in_median
        if (
            guide.is_daily
            and (past.fitted.weight[spans.end > self._last - _RECENT] < _SET_ASIDE).any()
        ):
            self._weight = guide.in_median * (guide.gain > 0.05)
        self._before = self._means(projected)
        weeks = np.log(self._before.sum(axis=1) + 1)
        usual = np.median(weeks, axis=1)
        moves = self._weight * (guide.logs - guide.dips[-len(usual) :] - usual)
        noise = past.fitted.noise[self._last] / 7 + np.exp(-guide.logs)
        own = np.abs(weeks - usual[:, None]).mean(axis=1) + 1e-6
        # Later series have a noise of their own, and must not take on the first one's.
        widest = 2 if len(history.series) == 1 else 1
        ratios = (_without(guide.errors, noise) / own).clip(0.02, widest) ** guide.in_spread
        middles = self._last + 4 + 7 * np.arange(len(usual)) - lag_quantile(table, 0.5)
        middles -= len(history.log_infections) - 1
        move, ratio = (_by_day(middles, each, len(projected)) for each in (moves, np.log(ratios)))
        apart = projected - np.median(projected, axis=1, keepdims=True)
        self.logs = projected + move[:, None] + np.expm1(ratio)[:, None] * apart
        self._after = self._means(self.logs)

    def adjusted(self, factors: Array) -> Array:
        """The first series' factors by day and draw, with which its weeks are as the guide says."""
        weeks, draws = min(len(factors) // 7, len(self._before)), factors.shape[1]
        guide, shaped = self._guide, factors[: 7 * weeks].reshape(weeks, 7, draws)
        before, after = (
            (each[:weeks] * shaped).sum(axis=1) for each in (self._before, self._after)
        )
        logs = np.log1p(before)
        order, usual = logs.argsort(axis=1), np.median(logs, axis=1)
        gap, weight = guide.logs[:weeks] - usual, self._weight[:weeks]
        middle = usual + weight * gap + (1 - weight) * guide.dips[-len(guide.logs) :][:weeks]
        errors = np.hypot(guide.errors[:weeks], _DISAGREEMENT * (1 - weight) * gap)
        ranks = stdtrit(_TAILS, (np.arange(draws) + 0.5) / draws)
        own, share = np.abs(np.sort(logs, axis=1) - usual[:, None]), guide.in_spread[:weeks, None]
        told = np.outer(
            _without(errors, np.exp(-middle) * -np.expm1(-middle.clip(0))), np.abs(ranks)
        )
        ordered = middle[:, None] + np.sign(ranks) * own ** (1 - share) * told**share
        np.put_along_axis(logs, order, ordered, axis=1)
        # Below one event a week, log(1 + x) says too little, and the draws stay nearer their own.
        wanted = np.expm1(logs.clip(0, MOST_LOG)) + np.minimum(
            _ABOVE_MEDIAN * weight[:, None], before
        )
        wanted = np.maximum(wanted, np.minimum(before, _ABOVE_MEDIAN))
        shaped = shaped * (wanted / after.clip(1e-100))[:, None]
        return np.r_[shaped.reshape(-1, draws), factors[7 * weeks :]]

    def _means(self, projected: Array) -> Array:
        """Expected events by week, day and draw, if the chance of a report stays as it is."""
        first = max(min(self._last + 2 - len(self._delay), len(self._history.log_infections)), 0)
        logs = np.r_[self._history.log_infections[first:], projected].clip(LEAST_LOG, MOST_LOG)
        means = lagged(np.exp(logs), np.broadcast_to(self._delay, (len(logs), len(self._delay))))
        weeks = len(self._guide.logs)
        return means[self._last + 1 - first :][: 7 * weeks].reshape(weeks, 7, -1)


def in_season(guide: Guide, means: Array, factors: Array) -> Array:
    """A later series' factors, with its own dips and a share of its own season.

    `means` and `factors` are by day and draw, after its last count. All draws move alike.
    """
    weeks = min(len(means) // 7, len(guide.logs))
    sums = (means[: 7 * weeks] * factors[: 7 * weeks]).reshape(weeks, 7, -1).sum(axis=1)
    usual, dips = np.log1p(np.median(sums, axis=1)), guide.dips[-len(guide.logs) :][:weeks]
    moves = dips + guide.in_median[:weeks] * (guide.logs[:weeks] - dips - usual)
    return factors * np.exp(moves.take(np.arange(len(factors)) // 7, mode="clip"))[:, None]


def _without(errors: Array, variance: Array) -> Array:
    """What is left of mean absolute errors without a normal noise."""
    return np.sqrt(np.maximum(errors**2 - 2 / np.pi * variance, (_LEAST_SHARE * errors) ** 2))


def _by_day(days: np.ndarray, values: Array, length: int) -> Array:
    """A smooth course from 0 on day 0, near `values` on those of their `days` that are later."""
    days, values = np.r_[0, days[days > 2]], np.r_[0, values[days > 2]]
    wanted = np.interp(np.arange(length) + 1 / (1 - _KEPT), days, values)
    return (1 - _KEPT) * fading_sums(wanted, _KEPT)
