"""One series of all groups, as one table of events by week."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hawkesflow.inference.forecast.records import KnownSeries
from hawkesflow.inference.forecast.smoothing.nowcast import expected_counts
from hawkesflow.inference.forecast.smoothing.spans import Spans, daily_rates, usable_spans
from hawkesflow.inference.forecast.units import in_events
from hawkesflow.model.fields import Array

_MOST_WEEKS = 53 * 15
_FEWEST_DAYS = 5  # that stand for their week
_OPEN, _EARLIER = 4, 30  # weeks that are corrected, and the earlier ones that tell by how much
_KEPT, _LENT = (
    0.9,
    2.0,
)  # of a revision's weight in a week, and the weeks that all groups' count for
_USUAL_REVISION, _SLIGHT = 0.05, 1.5  # on the log scale, and as the most that is a mere revision


def spans_of(groups: Sequence[KnownSeries]) -> list[Spans]:
    """As the smoother takes them, with what the last counts are likely to become."""
    groups = list(map(in_events, groups))
    finals = [
        counts.count if by_delay is None else expected_counts(counts.begin, counts.end, by_delay)
        for counts, by_delay, *_ in groups
    ]
    weekly = [n for n, g in enumerate(groups) if g.by_delay is not None and g.counts.period == 7]
    gains = [(finals[n][-1] + 1) / (abs(groups[n].counts.count[-1]) + 1) for n in weekly]
    if weekly and np.median(gains) < _SLIGHT:
        for number, final in zip(weekly, _revised([groups[n] for n in weekly]), strict=True):
            finals[number] = final
    return [usable_spans(replace(g.counts, count=f)) for g, f in zip(groups, finals, strict=True)]


def _revised(groups: Sequence[KnownSeries]) -> list[Array]:
    """Weekly counts with their usual revision, where a nowcast would add the mean one.

    Most are slight, and a few are large. So the mean is too much nearly every time.
    """
    sizes, weights = np.array([_revisions(each) for each in groups]).transpose(1, 0, 2, 3)
    means = np.array([np.abs(each.counts.count[-8:]).mean() for each in groups])
    limit, usual = np.hypot(_USUAL_REVISION, (means + 1) ** -0.5)[:, None, None], 0 * sizes[..., 0]
    for _ in range(4):
        used = weights * limit / np.maximum(np.abs(sizes - usual[..., None]), limit)
        total, weight = (used * sizes).sum(axis=2), used.sum(axis=2)
        usual = (total + _LENT * total.sum(axis=0) / (weight.sum(axis=0) + 1)) / (weight + _LENT)
    found = [each.counts.count.astype(float) for each in groups]
    for count, gains in zip(found, usual, strict=True):
        last = count[::-1][:_OPEN]
        last += last * np.expm1(gains[: len(last)]) * (last > 0)
    return found


def _revisions(series: KnownSeries) -> Array:
    """For each open week, the log of what earlier ones have gained since its age, and weights."""
    assert series.by_delay is not None
    found, end = np.zeros((2, _OPEN, _EARLIER)), series.counts.end[::-1]
    so_far, is_past = np.nancumsum(series.by_delay[::-1], axis=1), ~np.isnan(series.by_delay[-1])
    today = end[0] + np.flatnonzero(is_past).max(initial=0)
    for week, age in enumerate((today - end[:_OPEN]).astype(int)):
        earlier = slice(week + 1, week + 1 + _EARLIER)
        then, now = so_far[earlier, min(age, len(is_past) - 1)], so_far[earlier, -1]
        since = (end[week] - end[earlier]) / 7
        found[0, week, : len(now)] = np.log1p(now.clip(0)) - np.log1p(then.clip(0))
        found[1, week, : len(now)] = _KEPT**since * (1 - 0.5**since) * (then > 0)
    return found


def weekly_table(groups: Sequence[Spans], ahead: int) -> tuple[Array, np.ndarray]:
    """Events by group and week, with NaN for unknown weeks and those `ahead`; and each one's last.

    A group's weeks end on the weekday of its own last count.
    """
    ends = np.array([each.end[-1] for each in groups])
    weeks = min((ends.max() - min(each.begin[0] for each in groups)) // 7 + 1, _MOST_WEEKS)
    lasts = (weeks - 1 - (ends.max() - ends + 3) // 7).clip(0)
    table = np.full((len(groups), weeks + ahead), np.nan)
    for row, spans, last in zip(table, groups, lasts, strict=True):
        rates = daily_rates(spans, spans.end[-1] + np.arange(-7 * last - 6, 1)).reshape(-1, 7)
        days = np.isfinite(rates).sum(axis=1)
        row[: last + 1] = 7 * np.nansum(rates, axis=1) / np.where(days < _FEWEST_DAYS, np.nan, days)
    return table, lasts
