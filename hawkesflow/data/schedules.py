"""Telling a reporting schedule, such as weekdays only, from days that are missing."""

from statistics import median_low

import numpy as np

# A count after a gap of n days is a sum if it is over n to this power times a single day's. It is
# under a half, since weekends have fewer cases than other days.
_POWER = 0.35


def is_rare(values: np.ndarray) -> bool:
    """Whether these may be a few cases, in a file that leaves out the days with none."""
    known = values[~np.isnan(values)]
    return bool(len(known) and known.all() and np.median(known) < 5)


def days_covered(days: np.ndarray, values: np.ndarray, *, cumulative: bool) -> np.ndarray:
    """The days that each count covers: 1, unless its gap is a habit and its size agrees."""
    gaps = np.diff(days, prepend=days[0] - 1)
    cover = np.ones(len(days))
    (habits,) = np.nonzero(_is_habit(days, gaps, not cumulative and is_rare(values)))
    pauses = (days - gaps)[habits[1:]] - days[habits[:-1]] > 14
    for stretch in np.split(habits, np.flatnonzero(pauses) + 1) if len(habits) else []:
        if cumulative or not _are_single_days(stretch, days, gaps, values):
            first, last = (days - gaps)[stretch[0]], days[stretch[-1]]
            for i in np.flatnonzero((days > first - 7) & (days - gaps < last + 7) & (gaps > 1)):
                cover[i] = gaps[i] if cumulative else _likeliest_cover(int(i), days, gaps, values)
    return cover


def _is_habit(days: np.ndarray, gaps: np.ndarray, rare: bool) -> np.ndarray:
    """The gaps that come back week after week, or follow each other."""
    long, gap_to = gaps > 1, dict(zip(days.tolist(), gaps.tolist(), strict=True))
    two_before, before, after, two_after = (
        gaps == [gap_to.get(day + shift, 0) for day in days.tolist()] for shift in (-14, -7, 7, 14)
    )
    weekly = (two_before & before) | (before & after) | (after & two_after)
    # A short file cannot repeat itself three times, but it may never have a Sunday.
    weekdays = set(days % 7)
    never = np.array(
        [
            gap < 8 and weekdays.isdisjoint(np.arange(day - gap + 1, day) % 7)
            for day, gap in zip(days, gaps, strict=True)
        ]
    )
    weekly |= never & (before | after)
    if rare:
        return long & weekly
    weekly |= never & (gaps >= 3) & (days[-1] - days[0] >= 11)
    mostly = long.sum() >= max(3, 0.75 * (len(days) - 1)) or (len(days) == 3 and gaps[1:].min() > 2)
    return long & (weekly | mostly | _in_a_run(long, 5) | _in_a_run(gaps >= 6, 3))


def _in_a_run(marks: np.ndarray, length: int) -> np.ndarray:
    box = np.ones(length)
    return np.convolve(np.convolve(marks, box) == length, box, "valid") > 0


def _are_single_days(
    rows: np.ndarray, days: np.ndarray, gaps: np.ndarray, values: np.ndarray
) -> bool:
    """Whether the counts after these gaps are no larger than the one-day counts around them."""
    single = (gaps == 1) & ~np.isnan(values) & (days > days[0])
    evidence = []
    for i in rows[~np.isnan(values[rows])]:
        near = values[single & (days > days[i] - gaps[i] - 7) & (days < days[i] + 7)]
        if len(near) >= 2:
            level = max(np.median(near), near.mean() / 2, 0)
            evidence.append((values[i], level, level * gaps[i] ** _POWER))
    if not evidence:
        return False
    seen, as_days, bar = np.sum(evidence, axis=0)
    return bool(seen <= max(bar, as_days + 2 * np.sqrt(as_days)))


def _likeliest_cover(i: int, days: np.ndarray, gaps: np.ndarray, values: np.ndarray) -> float:
    """All of a gap, unless a report was due in it, and this count is too small to hold both."""
    distance = np.abs(days - days[i])
    near = (distance > 0) & (distance <= 28 + gaps[i]) & (days > days[0]) & ~np.isnan(values)
    if not near.any():
        return gaps[i]
    alike = gaps[near & (distance % 7 == 0)]
    if len(alike) and 2 * (alike == median_low(alike)).sum() > len(alike):
        usual = median_low(alike)
    elif gaps[i] > 1.8 * gaps[near].max():
        usual = median_low(gaps[near])
    else:
        return gaps[i]
    if gaps[i] - usual < gaps[near].min():
        return gaps[i]
    nearest = np.flatnonzero(near)[np.argsort(distance[near], kind="stable")[:4]]
    rate = np.median(values[nearest] / gaps[nearest])
    return gaps[i] if values[i] > rate * np.sqrt(gaps[i] * usual) else usual
