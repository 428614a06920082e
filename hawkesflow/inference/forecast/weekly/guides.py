"""For each group, what the weeks so far say of its next ones, and how much that counts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hawkesflow.inference.forecast.records import Guide, KnownSeries
from hawkesflow.inference.forecast.smoothing.spans import Spans
from hawkesflow.inference.forecast.weekly.predictors import Predictors
from hawkesflow.inference.forecast.weekly.regression import weeks_ahead
from hawkesflow.inference.forecast.weekly.seasons import YEAR, at_turn_of_year
from hawkesflow.inference.forecast.weekly.table import spans_of, weekly_table
from hawkesflow.model.fields import Array

_BEYOND = 3  # weeks after the forecast's, whose reports come from its last infections
_WIDER = 1.1  # than the errors that it was fitted to
# The guide's weight in the median of weekly counts, and with a season. Its weight in the spread
# goes from the first to the second of the others, as that rises.
_WEEKLY, _MOST, _SPREAD = 0.7, 0.9, (0.5, 0.85)
_LATER = 0.5  # in the median of a later series with a season
_FEW_WEEKS, _FEW_ERRORS = 35.0, 10.0  # weeks of record that give 70% of the former and the latter
_STEADY = 0.04  # a week's error, below which the days add little to the weeks
_LEAST_GAIN, _FULL_GAIN, _STRONG_GAIN = 0.01, 0.08, 0.5  # from past years
# A sudden fall on the log scale and over the usual surprises, and the weeks that must tell those.
_FALL, _SURPRISE, _RECORD = 0.2, 6.0, 12
# The same for a leap in a new file: its least size, the groups that tell, and the file's weeks.
_LEAP, _MANY, _NEW = 1.0, 10, 4
_PASSING = 2 / 3  # the share of a sudden fall that is taken to pass


def guides_of(
    groups: Mapping[Any, Mapping[str, KnownSeries]], weeks: int, has_season: bool
) -> dict[Any, dict[str, Guide]]:
    """By group and series, if that has new events at least weekly and its last week is known."""
    found: dict[Any, dict[str, Guide]] = {label: {} for label in groups}
    every = next(iter(groups.values()), {})
    has_levels = any(each.level_of for each in every.values())
    for number, name in enumerate(list(every)[: None if has_season else 1]):
        series = {label: each[name] for label, each in groups.items()}
        for label, guide in _guides(series, weeks, has_season, is_first=not number).items():
            if number or not has_levels or guide.gain >= _LEAST_GAIN:
                found[label][name] = guide
    return found


def _guides(
    series: Mapping[Any, KnownSeries], weeks: int, has_season: bool, is_first: bool
) -> dict[Any, Guide]:
    """The first series tells a later one's trend sooner, so that needs a guide for its season."""
    series = {k: s for k, s in series.items() if s.level_of is None and s.counts.period <= 7}
    if not is_first and all(s.counts.end[-1] - s.counts.begin[0] < 365 for s in series.values()):
        return {}
    found = zip(series, spans_of(list(series.values())), strict=True)
    spans = {label: each for label, each in found if each.events.any()}
    if not spans:
        return {}
    table, lasts = weekly_table(list(spans.values()), weeks + _BEYOND)
    is_known = np.isfinite(table)
    years = np.ptp(np.flatnonzero(is_known.any(axis=0))) / YEAR if is_known.any() else 0.0
    if not is_first and years < 1:
        return {}
    holidays = np.zeros(table.shape[1], bool)
    if origin := next(iter(series.values())).counts.origin:
        latest = np.datetime64(origin) + max(each.end[-1] for each in spans.values())
        holidays = at_turn_of_year(latest + 7 * (np.arange(len(holidays)) - lasts.max()))
    known = Predictors(table, holidays, has_season and years >= 1)
    falls = np.array([_fall(row[: n + 1]) for row, n in zip(known.level, lasts, strict=True)])
    is_weekly = np.array(list(map(_is_weekly, spans.values())))
    slips = _slips(known.level, lasts) * is_weekly
    passing, doubt = _PASSING * falls + slips, np.abs(falls + slips / 2) * (1 - _PASSING)
    if is_first and passing.any():
        table[np.arange(len(table)), lasts] *= np.exp(-passing)
        known = Predictors(table, holidays, has_season and years >= 1)
    told = weeks_ahead(known, lasts, weeks + _BEYOND)
    logs, errors, of_season, of_groups, gains = map(np.array, zip(*told, strict=True))
    gain = gains[:4].mean()
    seasonal = np.clip((np.maximum(gains, gain) - _LEAST_GAIN) / _FULL_GAIN, 0, 1)
    most = np.interp(gain, (0, _STRONG_GAIN), (_MOST if is_first else _LATER, 1))
    ahead, tried = np.arange(1, len(gains) + 1), (is_known.sum() - len(table)) * len(table) ** 0.5
    # Far ahead, only a record that reaches as far can speak.
    reach = np.maximum((4 / ahead).clip(max=1), min(years / 2, 1))
    trust, in_spread = (reach * tried / np.hypot(tried, few) for few in (_FEW_WEEKS, _FEW_ERRORS))
    guides = {}
    for number, (label, own) in enumerate(spans.items()):
        if not is_known[number, lasts[number]]:
            continue
        error = _WIDER * errors[:, number]
        share = np.maximum(_WEEKLY * is_weekly[number], 1 / (1 + error**2 / ahead / _STEADY**2))
        share = share + (most - share).clip(0) * seasonal if is_first else most * seasonal
        dips = known.dips[number, : lasts[number] + len(ahead) + 1]
        guides[label] = Guide(
            last=int(own.end[-1]),
            logs=logs[:, number],
            errors=np.hypot(error, doubt[number]),
            of_season=of_season[:, number],
            of_groups=of_groups[:, number],
            in_median=trust * share,
            in_spread=in_spread * np.interp(share, (0, _WEEKLY), _SPREAD),
            dips=dips,
            passing=float(passing[number] * is_first),
            years=float(years),
            gain=float(gain),
            is_daily=not is_weekly[number],
            is_established=bool(known.is_established and known.opening[number] > 0),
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
