"""The period that each count covers: a day, a week, a month, or the days since the last count.

Periods are given by their edges: period i is the days after `edges[i]`, up to `edges[i + 1]`.
"""

import datetime
import re
from dataclasses import dataclass, replace
from statistics import median_low, mode

import numpy as np

from hawkesflow.data.tables.cells import fold
from hawkesflow.data.tables.column import Column, every_unit
from hawkesflow.data.tables.header import listing
from hawkesflow.data.tables.options import MONTH, SINCE_LAST, unused
from hawkesflow.data.tables.timeline import show_day, show_rows
from hawkesflow.errors import InputError

_START = r"start|begin|commenc|anfang|debut|ini[cz]io|^s ?date$|開始|开始|начал"
_IF_DAYS = "If each is one day's count, give --period day (period: day in a spec)."
# A count after a gap of n days is a sum if it is over n to this power times a single day's. It is
# under a half, since weekends have fewer cases than other days.
_POWER = 0.35


@dataclass(frozen=True)
class DeclaredPeriods:
    """What the user has said of the counts. None leaves it to the dates."""

    period: int | str | None = None
    starts: bool | None = None  # a date is the first day of its period
    cumulative: bool = False
    leaves_out_zeros: bool = False
    is_line_list: bool = False


def find_periods(
    column: Column, known: DeclaredPeriods, notes: list[str]
) -> tuple[np.ndarray, Column]:
    """The periods' edges, and the column with each row dated by the last day of its period."""
    if (part := column.days % 1 != 0).any():
        raise InputError(f"{column.place}: day {column.days[part][0]:g} is not a whole day.")
    if column.unit != "day":
        return _named(column, known, notes), column
    if known.period in (None, 7):
        column = _without_idle_days(column, known.cumulative, notes)
    # In a file with a row for every day, the days without a report are blank.
    is_daily = len(column.days) > 1 and (np.diff(column.days) == 1).mean() >= 0.9
    reports = column.only(~np.isnan(column.values)) if is_daily else column
    period = known.period
    if period is None and (len(reports.days) >= 4 or not (is_daily or known.is_line_list)):
        period = _steady_period(reports, known)
    if period not in (None, 1, SINCE_LAST):
        return _steady(reports, period, known, notes)
    if period == SINCE_LAST or (period is None and not known.leaves_out_zeros):
        edges, reports = _uneven(reports, known, notes)
        if (np.diff(edges) > 1).any():
            return edges, reports
    if known.starts is not None:
        notes.append(unused("week_start", "each count is one day's"))
    return np.arange(column.days[0] - 1, column.days[-1] + 1), column


def _named(column: Column, known: DeclaredPeriods, notes: list[str]) -> np.ndarray:
    """The edges for rows that are named as weeks or months."""
    if known.period not in (None, SINCE_LAST, 7 if column.weekly else MONTH):
        raise InputError(
            f"{column.place}: its rows are named as {column.unit}s, so --period (period: in a "
            f"spec) can only be {column.unit} or {SINCE_LAST}."
        )
    if known.starts is not None:
        notes.append(unused("week_start", f"the rows are named as {column.unit}s, not by dates"))
    notes.append(
        f"the counts are {column.unit}ly. Each is dated by the last day of its {column.unit}."
    )
    edges = every_unit(column.days, column.unit)[:-1]
    return np.r_[edges[0], column.days] if known.period == SINCE_LAST else edges


def _due(days: np.ndarray, period: int | str) -> tuple[np.ndarray, np.ndarray]:
    """The days on which rows are due, beyond both ends, and the one that each row is nearest."""
    if isinstance(period, int):
        first = days[0] - (days[0] - mode(days % period)) % period
        due = np.arange(first - period, days[-1] + 2 * period + 1, period)
    else:
        due = every_unit(days[[0, -1]] + [-62, 62], MONTH)
        if np.isin(days, due).mean() < 0.5:
            due += min(mode(datetime.date.fromordinal(int(day)).day for day in days), 28)
    return due, np.searchsorted((due[1:] + due[:-1]) / 2, days)


def _keeps_to(days: np.ndarray, period: int | str, share: float) -> bool:
    due, nearest = _due(days, period)
    return bool(np.diff(nearest).all() and (due[nearest] == days).mean() >= share)


def _steady_period(column: Column, known: DeclaredPeriods) -> int | str | None:
    """The period of rows that come at even steps, though a few may be late or absent."""
    days, gaps = column.days, np.diff(column.days)
    if not len(gaps):
        return None
    usual = int(median_low(gaps))
    if column.dated and 26 <= gaps.min() <= 31 and _keeps_to(days, MONTH, 0.7):
        return MONTH
    may_be_zeros = known.leaves_out_zeros or (_is_rare(column.values) and not known.cumulative)
    if usual > 1 and len(gaps) >= 3 and (gaps == usual).mean() >= 0.6 and not may_be_zeros:
        if not (gaps % usual).any():
            return usual
        if usual in (7, 14, 21, 28) and (gaps % 7).any() and _keeps_to(days, usual, 0.7):
            return usual
    is_weekly = not (gaps % 7).any() or (6 <= usual <= 8 and _keeps_to(days, 7, 0.7))
    return 7 if is_weekly else None


def _starts(column: Column, known: DeclaredPeriods) -> bool:
    if known.starts is not None:
        return known.starts
    if column.starts is not None:
        return column.starts
    if column.dated and not known.cumulative:
        # Months and quarters are named by their first day, while a total is as of its date.
        firsts = [datetime.date.fromordinal(int(day)).day == 1 for day in column.days]
        if np.mean(firsts) >= 0.7 and (len(firsts) > 1 or known.period == MONTH):
            return True
    return bool(re.search(_START, fold(column.time_title)))


def _steady(
    column: Column, period: int | str, known: DeclaredPeriods, notes: list[str]
) -> tuple[np.ndarray, Column]:
    if period == MONTH and not column.dated:
        raise InputError(f"{column.place}: months need dates, and it has day numbers.")
    unit = {7: "week", MONTH: "month"}.get(period, "period")
    due, nearest = _due(column.days, period)
    if not np.diff(nearest).all():
        pair = column.lines[np.argmin(np.diff(nearest)) :][:2]
        raise InputError(
            f"{column.place}: lines {pair[0]} and {pair[1]} fall in the same {unit}. --period "
            f"(period: in a spec) says what one row covers. Try {SINCE_LAST}, or leave it out."
        )
    starts = _starts(column, known)
    if known.starts is None:
        kind = f"of {period} days each" if unit == "period" else f"{unit}ly"
        doubt = "" if known.period or known.cumulative or period == 7 else f" {_IF_DAYS}"
        notes.append(
            f"the counts are {kind}. The file's dates are taken as the "
            f"{'first' if starts else 'last'} day of each {unit}; if not, give "
            f"--week-{'end' if starts else 'start'} (week_start: {not starts} in a spec).{doubt}"
        )
    elif known.period is None and period != 7 and not known.cumulative:
        notes.append(f"each count is taken as the sum over a {unit}. {_IF_DAYS}")
    if (odd := due[nearest] != column.days).any():
        which = listing(show_rows(column.lines[odd], column.days[odd], column.dated))
        note = f"the date is out of step with the other {unit}s on {which}."
        if known.period or starts or (not known.cumulative and _is_only_late(column, odd)):
            note += f" The count is taken as that of the nearest whole {unit}."
            other = "the sum since the date before it", SINCE_LAST
        else:
            due[nearest] = column.days
            note += " Each count is taken as the sum since the date before it."
            other = f"that of a whole {unit}", str(period if unit == "period" else unit)
        advice = f" If it is {other[0]}, give --period {other[1]} (period: {other[1]} in a spec)."
        notes.append(note if known.period or starts else note + advice)
    edges = due[nearest[0] - 1 + starts : nearest[-1] + 1 + starts] - starts
    return edges, replace(column, days=edges[nearest - nearest[0] + 1])


def _is_only_late(column: Column, odd: np.ndarray) -> bool:
    """Whether the counts run more smoothly as whole periods than as the days between the dates."""
    if (odd[1:] & odd[:-1]).any():
        return False
    gaps = np.diff(column.days)
    usual = np.median(gaps)
    # A gap of about two periods has an absent row in it.
    stretch = np.r_[1, gaps / usual - np.maximum(np.round(gaps / usual) - 1, 0)]
    level = np.log(np.abs(column.values) + 0.5)
    whole, between = (np.nansum(np.abs(np.diff(x, 2))) for x in (level, level - np.log(stretch)))
    return bool(whole <= between)


def _uneven(column: Column, known: DeclaredPeriods, notes: list[str]) -> tuple[np.ndarray, Column]:
    """Periods that reach back to the row before, or on to the next if the dates are their first."""
    sign = -1 if _starts(column, known) else 1
    days, values = sign * column.days[::sign], column.values[::sign]
    gaps = np.diff(days, prepend=days[0] - 1)
    cover = gaps if known.period else _days_covered(days, values, cumulative=known.cumulative)
    if len(days) > 1:
        # The first count has no row before it, and is taken to cover what the like one does later.
        cover[0] = cover[np.argmax(days == days[0] + 7) or 1]
    before = np.r_[days[0] - cover[0], days[:-1]]
    edges = np.unique(np.concatenate([before, *map(np.arange, days, before, -cover)]))
    if known.period is None and (longer := cover > 1).any():
        shortest, longest = cover[longer].min(), cover.max()
        apart = "a week or more" if shortest >= 7 else f"up to {longest:g} days"
        since = np.maximum(days - cover, days[0])[longer][0] if sign > 0 else -days[longer][-1]
        meaning = "since the one before" if sign > 0 else "up to the next one"
        notes.append(
            f"from {show_day(since, column.dated)} the values are {apart} apart. Each count is "
            f"taken as the sum {meaning}.{'' if known.cumulative else ' ' + _IF_DAYS}"
        )
    if sign > 0:
        return edges, column
    return -edges[::-1] - 1, replace(column, days=column.days + cover[::-1] - 1)


def _without_idle_days(column: Column, cumulative: bool, notes: list[str]) -> Column:
    """Only the weekly rows of a file that has a row a day, but reports on one weekday alone."""
    known = ~np.isnan(column.values)
    days, values = column.days[known], column.values[known]
    new = np.diff(values, prepend=values[0]) if cumulative else values
    reported, sizes = days[new != 0], new[new != 0]
    # Larger counts do not fall a week apart by chance.
    is_weekly = (np.diff(reported) == 7) & (sizes[1:] >= 5)
    runs = is_weekly[2:] & is_weekly[1:-1] & is_weekly[:-2]
    if not runs.any() or not (np.diff(column.days) % 7).any():
        return column
    if (np.diff(reported) % 7).any():
        first = reported[runs.argmax()]
        if (new[(days > first) & (days < first + 21)] == 0).any():
            notes.append(
                f"from {show_day(first, column.dated)} there are weeks whose "
                "counts all fall on one day, and each is read as that day's. If they are weekly "
                "sums, keep only those rows of a cumulative column, or read the weeks apart."
            )
        return column
    weeks, kept = column.days.copy(), (column.days - reported[0]) % 7 == 0
    if cumulative and not kept[0]:
        # The first total has stood since the report before it.
        weeks[0], kept[0] = weeks[0] - (weeks[0] - reported[0]) % 7, True
    return replace(column, days=weeks).only(kept)


def _is_rare(values: np.ndarray) -> bool:
    """Whether these may be a few cases, in a file that leaves out the days with none."""
    known = values[~np.isnan(values)]
    return bool(len(known) and known.all() and np.median(known) < 5)


def _days_covered(days: np.ndarray, values: np.ndarray, *, cumulative: bool) -> np.ndarray:
    """The days that each count covers: 1, unless its gap is a habit and its size agrees."""
    gaps = np.diff(days, prepend=days[0] - 1)
    cover = np.ones(len(days))
    (habits,) = np.nonzero(_is_habit(days, gaps, not cumulative and _is_rare(values)))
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
    skipped = (np.arange(day - gap + 1, day) % 7 for day, gap in zip(days, gaps, strict=True))
    never = (gaps < 8) & list(map(weekdays.isdisjoint, skipped))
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
