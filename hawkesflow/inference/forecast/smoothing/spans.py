"""Counts made fit to smooth: days without a report are told from days without a case."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hawkesflow.data.counts import Counts
from hawkesflow.model.fields import Array

# Zeros are no report where the counts before them would have given this many within a week.
# After a week with 10, chance gives a week with none about once in a thousand times.
_TOO_MANY_TO_MISS = 10
_LONGEST_SILENCE = 28  # days
_LEAP = 30  # a day


class Spans(NamedTuple):
    """`events[i]` fell after day `begin[i]`, up to and including day `end[i]`."""

    begin: np.ndarray
    end: np.ndarray
    events: Array
    source: np.ndarray  # the span of the counts that ends on the same day
    silent: np.ndarray  # the days without a report, whose events a later report holds

    @property
    def length(self) -> np.ndarray:
        return self.end - self.begin


def usable_spans(counts: Counts) -> Spans:
    """The counts without negative ones, and with each silence joined to the report that ends it."""
    begin, end = (np.ceil(days).astype(int) for days in (counts.begin, counts.end))
    count, kept = counts.count.astype(float), (counts.count >= 0) & (end > begin)
    rates = _recent_rates(begin, end, count)
    is_silent = _off_weekdays(begin, end, count)
    for first, after in _runs(count == 0):
        days = end[after - 1] - begin[first]
        expected = rates[first] * min(days, max(7, end[first] - begin[first]))
        has_resumed = after < len(count) and count[after] >= _TOO_MANY_TO_MISS
        if first == 0 and after < len(count):
            # Counts that leap from nothing had not been reported until then.
            is_silent[:after] |= count[after] >= _LEAP * (end[after] - begin[after])
        elif expected >= _TOO_MANY_TO_MISS and (days <= _LONGEST_SILENCE or has_resumed):
            is_silent[first:after] = True
    is_silent &= not counts.true_zeros
    kept &= ~is_silent
    joined = begin.copy()
    silent: list[int] = []
    for first, after in _runs(is_silent):
        days = end[after - 1] - begin[first]
        if first == 0 and after < len(count):
            # Nothing tells how many days the first report holds.
            kept[after] &= not (kept & (count > 0))[after + 1 :].any()
            continue
        if after < len(count):
            is_unbroken = (begin[first + 1 : after + 1] == end[first:after]).all()
            # After a long silence, a report of the usual size shows that those days are lost.
            usual = rates[first] * (end[after] - begin[after] + days / 3)
            # But where most days around it have no report, each report holds several.
            around = count[max(first - 7, 0) : first], count[after + 1 : after + 8]
            is_lost = any(2 * np.count_nonzero(side) >= max(len(side), 3) for side in around)
            if not is_unbroken or (days >= 7 and count[after] < usual and is_lost):
                continue
            kept[after] &= days <= _LONGEST_SILENCE
            # The report that ends a long silence often comes in parts, on days that follow.
            final = after
            while days >= 3 and _goes_on(final, end, kept) and end[final] < end[after] + 2:
                count[final + 1] += count[final]
                kept[final], final = False, final + 1
            joined[final] = begin[first]
            silent += range(end[after], end[final])
        silent += range(begin[first] + 1, end[after - 1] + 1)
    return Spans(joined[kept], end[kept], count[kept], np.flatnonzero(kept), np.array(silent, int))


def daily_rates(spans: Spans, days: np.ndarray) -> Array:
    """Each span's count shared evenly among its days. NaN on days that are in none."""
    span = np.searchsorted(spans.end, days).clip(max=len(spans.end) - 1)
    inside = (days > spans.begin[span]) & (days <= spans.end[span])
    return np.where(inside, (spans.events / spans.length)[span], np.nan)


def _goes_on(span: int, end: np.ndarray, kept: np.ndarray) -> bool:
    """Whether the span is in use, and the very next day has a report too."""
    is_followed = span + 1 < len(end) and end[span + 1] == end[span] + 1
    return bool(is_followed and kept[span] and kept[span + 1])


def _runs(flags: np.ndarray) -> np.ndarray:
    """The first place of each run of true flags, and the place after it."""
    return np.flatnonzero(np.diff(np.r_[0, flags, 0])).reshape(-1, 2)


def _recent_rates(begin: np.ndarray, end: np.ndarray, count: Array) -> Array:
    """The count a day in the week before each span. One backlog in it does not raise that."""
    totals, days = np.r_[0, count.clip(0).cumsum()], np.r_[0, (end - begin).cumsum()]

    def rate(week: int) -> Array:
        first, after = (np.searchsorted(end, begin - 7 * k, side="right") for k in (week + 1, week))
        return (totals[after] - totals[first]) / np.maximum(days[after] - days[first], 1)

    last, earlier = rate(0), np.max([rate(week) for week in range(1, 6)], axis=0)
    last = np.where(last > 0, last, rate(1))
    cautious = np.min([last, (last + earlier) / 2, 4 * earlier], axis=0)
    return np.where((end - begin < 7) & (begin >= begin[0] + 14), cautious, last)


def _off_weekdays(begin: np.ndarray, end: np.ndarray, count: Array) -> np.ndarray:
    """Zeros on a weekday that has had no report for four weeks, while others had too many."""
    is_daily = end - begin == 1
    reports = np.zeros(end[-1] - end[0] + 28)
    reports[end - end[0] + 27] = count.clip(0)
    # The first days are judged by the first four weeks.
    judged = (end - end[0]).clip(min(27, end[-1] - end[0]))
    weeks = sliding_window_view(reports, 28)[judged].reshape(-1, 4, 7)
    is_used = weeks.any(axis=1)
    used = is_used.sum(axis=1)
    surprise = weeks.sum(axis=(1, 2)) * np.log(7 / used.clip(1))
    is_habit = (weeks > 0).sum(axis=(1, 2)) >= 2.5 * used
    is_off = ~is_used[np.arange(len(end)), (end - end[0] - judged - 1) % 7]
    return is_daily & is_off & is_habit & (surprise >= _TOO_MANY_TO_MISS)
