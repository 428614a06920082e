"""The trend that the groups of one date share."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hawkesflow.inference.forecast.records import KnownSeries
from hawkesflow.inference.forecast.smoothing.readings import sound_readings
from hawkesflow.inference.forecast.smoothing.spans import Spans, daily_rates, usable_spans

_WEEKS = 26
_SCATTER = 0.03  # the variance of a group's weekly growth about the shared one, beside Poisson's
_FEWEST_GROUPS = 3
_CLOSE_AGREEMENT = 0.2  # a correlation


class Trend(NamedTuple):
    """Of the groups' first series."""

    growth: float  # a day
    trust: float  # from 0 to 1, as far as the groups have risen and fallen together


def shared_trend(groups: Sequence[Mapping[str, KnownSeries]]) -> Trend | None:
    """The mean growth of the last week, carried on by half of its change. None if few tell it."""
    spans = list(map(_leading_spans, groups))
    latest = max((each.end[-1] for each in spans if len(each.end)), default=0)
    current = [each for each in spans if len(each.end) and each.end[-1] > latest - 14]
    if len(current) < _FEWEST_GROUPS:
        return None
    rates = [daily_rates(each, each.end[-1] - np.arange(7 * _WEEKS)) for each in current]
    weeks = np.reshape(rates, (len(current), _WEEKS, 7)).sum(axis=2) + 1
    growth = np.nan_to_num(np.log(weeks[:, :-1] / weeks[:, 1:]).clip(-1, 1))
    weights = np.nan_to_num(1 / (_SCATTER + 1 / weeks[:, :-1] + 1 / weeks[:, 1:]))
    if np.count_nonzero(weights[:, 0]) < _FEWEST_GROUPS:
        return None
    pulls, total = weights * growth, weights.sum(axis=0)
    last, before = (pulls.sum(axis=0) / total.clip(1e-9))[:2]
    together = (pulls * (pulls.sum(axis=0) - pulls)).sum()
    alone = (pulls * growth * (total - weights)).sum()
    trust = np.clip(together / (alone + 1e-9) / _CLOSE_AGREEMENT, 0, 1)
    return Trend(float(last + (last - before) / 2 * (total[1] > 0)) / 7, float(trust))


def _leading_spans(series: Mapping[str, KnownSeries]) -> Spans:
    """Of the first series of new events. Failing one, a level stands for each day up to it."""
    first = min(series.values(), key=lambda each: each.level_of is not None)
    if first.level_of is None:
        return usable_spans(first.counts)
    day, level = sound_readings(first.counts)
    return Spans(day[:-1], day[1:], level[1:] * np.diff(day), np.arange(1, len(day)), day[:0])
