"""For each group, what the weeks so far say of its next ones, and how much that counts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hawkesflow.inference.forecast.records import Guide, KnownSeries
from hawkesflow.inference.forecast.smoothing.spans import Spans
from hawkesflow.inference.forecast.weekly.predictors import Predictors
from hawkesflow.inference.forecast.weekly.regression import weeks_ahead
from hawkesflow.inference.forecast.weekly.seasons import YEAR
from hawkesflow.inference.forecast.weekly.table import spans_of, weekly_table
from hawkesflow.model.fields import Array

_BEYOND = 3  # weeks after the forecast's, whose reports come from its last infections
_WIDER = 1.1  # than the errors that it was fitted to
# The guide's weight in the median of weekly counts, with a season, and in the spread.
_WEEKLY, _MOST, _SPREAD = 0.8, 0.9, 0.85
_FEW_WEEKS, _FEW_ERRORS = 35.0, 10.0  # weeks of record that give 70% of the former and the latter
_STEADY = 0.04  # a week's error, below which the days add little to the weeks
_LEAST_GAIN, _FULL_GAIN, _STRONG_GAIN = 0.01, 0.08, 0.5  # from past years
# A sudden fall on the log scale and over the usual surprises, and the weeks that must tell those.
_FALL, _SURPRISE, _RECORD = 0.2, 6.0, 12
# The same for a leap in a new file: its least size, the groups that tell, and the file's weeks.
_LEAP, _MANY, _NEW = 1.0, 10, 4
_UNDER_WAY = 10  # events in a group's first week
_PASSING = 2 / 3  # the share of a sudden fall that is taken to pass


def guides_of(
    groups: Mapping[Any, Mapping[str, KnownSeries]], weeks: int, has_season: bool
) -> dict[Any, Guide]:
    """Of the first series, if that has new events at least weekly and its last week is known."""
    firsts = {label: next(iter(each.values())) for label, each in groups.items()}
    firsts = {k: s for k, s in firsts.items() if s.level_of is None and s.counts.period <= 7}
    found = zip(firsts, spans_of(list(firsts.values())), strict=True)
    spans = {label: each for label, each in found if each.events.any()}
    if not spans:
        return {}
    table, lasts = weekly_table(list(spans.values()), weeks + _BEYOND)
    is_known = np.isfinite(table)
    years = np.ptp(np.flatnonzero(is_known.any(axis=0))) / YEAR if is_known.any() else 0.0
    known = Predictors(table, has_season and years >= 1)
    falls = np.array([_fall(row[: n + 1]) for row, n in zip(known.level, lasts, strict=True)])
    is_weekly = np.array(list(map(_is_weekly, spans.values())))
    slips = _slips(known.level, lasts) * is_weekly
    passing, doubt = _PASSING * falls + slips, np.abs(falls + slips / 2) * (1 - _PASSING)
    if passing.any():
        table[np.arange(len(table)), lasts] *= np.exp(-passing)
        known = Predictors(table, has_season and years >= 1)
    told = weeks_ahead(known, lasts, weeks + _BEYOND)
    logs, errors, of_season, of_groups, gains = map(np.array, zip(*told, strict=True))
    gain = gains[:4].mean()
    seasonal = np.clip((np.maximum(gains, gain) - _LEAST_GAIN) / _FULL_GAIN, 0, 1)
    most = _MOST + (1 - _MOST) * np.clip(gain / _STRONG_GAIN, 0, 1)
    ahead, tried = np.arange(1, len(gains) + 1), (is_known.sum() - len(table)) * len(table) ** 0.5
    # Far ahead, only a record that reaches as far can speak.
    reach = np.maximum((4 / ahead).clip(max=1), min(years / 2, 1))
    trust, in_spread = (reach * tried / np.hypot(tried, few) for few in (_FEW_WEEKS, _FEW_ERRORS))
    opening = table[np.arange(len(table)), is_known.argmax(axis=1)]
    is_established = len(table) >= _MANY and np.mean(opening >= _UNDER_WAY) >= 0.75
    guides = {}
    for number, (label, own) in enumerate(spans.items()):
        has_levels = any(each.level_of for each in groups[label].values())
        if not is_known[number, lasts[number]] or (has_levels and gain < _LEAST_GAIN):
            continue
        error = _WIDER * errors[:, number]
        share = np.maximum(_WEEKLY * is_weekly[number], 1 / (1 + error**2 / ahead / _STEADY**2))
        dips = known.dips[number, : lasts[number] + len(ahead) + 1]
        guides[label] = Guide(
            last=int(own.end[-1]),
            logs=logs[:, number],
            errors=np.hypot(error, doubt[number]),
            of_season=of_season[:, number],
            of_groups=of_groups[:, number],
            in_median=trust * (share + (most - share).clip(0) * seasonal),
            in_spread=in_spread * _SPREAD,
            dips=dips,
            passing=float(passing[number]),
            years=float(years),
            gain=float(gain),
            is_daily=not is_weekly[number],
            is_established=bool(is_established and opening[number] > 0),
        )
    return guides


def _is_weekly(spans: Spans) -> bool:
    return bool(np.median(spans.length[-5:]) >= 7)


def _slips(logs: Array, lasts: np.ndarray) -> Array:
    """How far a group with no record yet has leapt in its last week, if no other comes near."""
    rows = np.arange(len(logs))
    last, before = logs[rows, lasts], logs[rows, lasts - 1]
    if np.isfinite(last - before).sum() < _MANY:
        return np.zeros(len(logs))
    apart = last - before - np.nanmedian(last - before)
    usual = np.hypot(np.nanmedian(np.abs(apart)), np.exp(-before / 2))
    is_new = np.isfinite(logs).sum(axis=1) <= _NEW
    return np.where(is_new & (apart > np.maximum(_LEAP, _SURPRISE / 2 * usual)), apart, 0)


def _fall(logs: Array) -> float:
    """The last week's, if it is far beyond any that the weeks before let one expect. Else 0."""
    growth = np.diff(logs[-_RECORD - 2 :])
    if len(growth) <= _RECORD or np.isnan(growth).any():
        return 0.0
    fall = growth[-1] - min(growth[-3:-1].mean(), 0)
    usual = max(np.abs(growth[:-1]).mean(), np.exp(-logs[-2] / 2))
    return float(fall) if fall < -max(_FALL, _SURPRISE * usual) else 0.0
