"""Counts over periods, out of a column of new counts or totals, with its gaps kept as gaps."""

import datetime
import re
from dataclasses import dataclass, replace
from statistics import median_low

import numpy as np
from scipy.interpolate import PchipInterpolator

from hawkesflow.data import corrections
from hawkesflow.data.periods import DeclaredPeriods, find_periods
from hawkesflow.data.plausibility import stray_dates, total_as_level, wrong_kind
from hawkesflow.data.tables.column import Column, every_unit, read_column
from hawkesflow.data.tables.header import listing
from hawkesflow.data.tables.options import MONTH, SINCE_LAST, Source, unused
from hawkesflow.data.tables.timeline import show_day
from hawkesflow.errors import InputError

MAX_DAYS = 40_000
When = datetime.date | str | float | None


@dataclass(frozen=True)
class Reading:
    """What a column's numbers mean, and which of them to use."""

    cumulative: bool = False
    start: When = None
    end: When = None
    spread_back: bool = False
    week_start: bool | None = None
    since: float = -np.inf  # what happened up to this day is left out, from totals too
    until: float = np.inf  # and so is what happened after this one
    is_robust: bool = False  # its user copes with backlogs and corrections, so they need no note
    is_level: bool = False  # such as beds in use, which no report adds to or corrects
    true_zeros: bool = False  # a 0 is never a day without a report
    imported: str | None = None  # a column of cases infected elsewhere, or COLUMN=VALUE
    imported_apart: bool | None = None  # the counts leave those out
    gaps_are: str = "missing, not zero"  # what its user makes of the days with no value


@dataclass(frozen=True)
class Counts:
    """`count[i]` events fell after day `begin[i]`, up to and including day `end[i]`.

    Time is cut into periods, which may differ in length. A span is one period, or several where a
    cumulative column skips dates.
    """

    place: str
    days: np.ndarray  # the last day of every period in use, known or not
    edges: np.ndarray  # the day before the file's first period, and the last day of each
    begin: np.ndarray
    end: np.ndarray
    count: np.ndarray
    first_total: float | None  # a cumulative column's value on day begin[0]
    origin: datetime.date | None
    notes: tuple[str, ...] = ()
    too_early: float = 0.0  # the count that `Reading.since` left out
    choice: str = ""  # a sentence that names the columns, if the reader chose one
    true_zeros: bool = False
    imports: tuple[np.ndarray, np.ndarray] | None = None  # spans' last days, and their imported

    def show(self, days: np.ndarray) -> str:
        """Days as a message lists them."""
        zero = self.origin.toordinal() if self.origin else 0
        return listing(show_day(day + zero, self.origin is not None) for day in days)

    @property
    def lengths(self) -> np.ndarray:
        """The days in the period that ends on each of `days`."""
        return self.days - self.edges[np.searchsorted(self.edges, self.days) - 1]

    @property
    def period(self) -> int:
        """The usual length of a period."""
        return int(median_low(self.lengths))

    @property
    def is_even(self) -> bool:
        """Whether all periods have the same length."""
        return bool((self.lengths == self.lengths[0]).all())

    @property
    def single(self) -> np.ndarray:
        """Which spans are one period long."""
        return self.begin == self.edges[np.searchsorted(self.edges, self.end) - 1]

    def in_days(self) -> "Counts":
        """The same spans, with every day as a period."""
        days = np.arange(self.days[0] - self.lengths[0], self.days[-1]) + 1
        return replace(self, days=days, edges=np.arange(self.edges[0], self.edges[-1] + 1))

    def only(self, spans: np.ndarray) -> "Counts":
        """The same counts with the other spans missing."""
        kept = {name: getattr(self, name)[spans] for name in ("begin", "end", "count")}
        return replace(self, **kept)

    def by_period(self, days: np.ndarray) -> np.ndarray:
        """The count of the period that ends on each of `days`, NaN where it is not known."""
        return on_days(days, self.end[self.single], self.count[self.single])

    def daily(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every day's count from the first known to the last, and which days were filled in.

        A longer span's count is shared out along a smooth curve that keeps its sum. A day that
        is in no span is interpolated between its neighbours.
        """
        days = np.arange(self.begin[0] + 1, self.end[-1] + 1)
        values = np.full(len(days), np.nan)
        breaks = np.flatnonzero(self.begin[1:] != self.end[:-1]) + 1
        for run in np.split(np.arange(len(self.end)), breaks):
            edges = np.r_[self.begin[run[0]], self.end[run]]
            running = PchipInterpolator(edges, np.r_[0, self.count[run].cumsum()])
            inside = np.arange(edges[0], edges[-1] + 1)
            values[(inside[1:] - days[0]).astype(int)] = np.diff(running(inside)).round(9)
        known = ~np.isnan(values)
        filled = ~np.isin(days, self.end[self.end - self.begin == 1])
        return days, np.interp(days, days[known], values[known]), filled


def on_days(days: np.ndarray, known_days: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values` placed along `days`, with NaN on the others."""
    order = np.argsort(known_days, kind="stable")
    known, values = np.r_[np.nan, known_days[order]], np.r_[np.nan, values[order]]
    at = np.searchsorted(known[1:], days, side="right")
    return np.where(known[at] == days, values[at], np.nan)


def load_counts(source: Source, reading: Reading, origin: datetime.date | None = None) -> Counts:
    """Read counts. Days are counted from `origin`, or else from the file's first date."""
    column = read_column(source, whole=True, totals=reading.cumulative)
    return counts_of(column, source, reading, origin)


def counts_of(
    column: Column, source: Source, reading: Reading, origin: datetime.date | None = None
) -> Counts:
    """The counts of a column that was read from `source`."""
    notes: list[str] = []
    if reading.cumulative and source.count_rows:
        raise InputError(f"{column.place}: counted rows are not cumulative. Leave that option out.")
    if reading.cumulative and source.absent_zero and not source.sum:
        notes.append(unused("absent_zero", "an absent total is not 0"))
    if reading.cumulative and source.revised is False:
        raise InputError(f"{column.place}: a later total replaces the earlier. Leave out --added.")
    zeros = source.leaves_out_zeros and not reading.cumulative
    # A level is read on one day, which for a row named as a week is the week's last.
    period = None if reading.is_level and column.unit != "day" else source.period
    told = DeclaredPeriods(period, reading.week_start, reading.cumulative, zeros, source.count_rows)
    edges, column = find_periods(_without_slips(column, reading, origin, notes), told, notes)
    ends = column.days
    if column.dated:
        origin = origin or datetime.date.fromordinal(int(ends[0]))
        edges, ends = edges - origin.toordinal(), ends - origin.toordinal()
    if zeros:
        to = as_day(reading.end, origin, "to", -np.inf)
        edges = _up_to(min(to, reading.until), edges, column, origin, notes)
    days = edges[1:]
    values = on_days(days, ends, column.values)
    if zeros:
        values[~np.isin(days, ends)] = 0
    if reading.is_level:
        notes += total_as_level(days[~np.isnan(values)], values[~np.isnan(values)])
    elif not source.count_rows:
        notes += wrong_kind(values[~np.isnan(values)], column.title, reading.cumulative)

    first = as_day(reading.start, origin, "from", -np.inf)
    last = min(as_day(reading.end, origin, "to", np.inf), reading.until)
    known = ~np.isnan(values)
    begin, end, count, before = edges[:-1][known], days[known], values[known], None
    early = count[end <= reading.since]
    too_early = float((early[-1:] if reading.cumulative else early).sum())
    if reading.cumulative:
        count = count - too_early
        # What came before the first total is not known, unless that total is 0.
        skip = int(count[0] != 0)
        before = np.r_[0, count[:-1]][skip:]
        begin, end, count = np.r_[begin[0], end[:-1]][skip:], end[skip:], count[skip:] - before
    first_end = edges[np.searchsorted(edges, begin, side="right")]
    used = (first_end >= first) & (end > reading.since) & (end <= last)
    shown = (days >= first) & (days > reading.since) & (days <= last)
    everything = Counts(column.place, days, edges, begin, end, count, None, origin)
    if not used.any():
        raise InputError(
            f"{column.place}: has no count in the days asked for. It runs from "
            f"{everything.show(days[:1])} to {everything.show(days[-1:])}"
            f"{', and a count needs two totals' if reading.cumulative else ''}."
        )
    counts = replace(
        everything,
        days=days[shown],
        begin=begin[used],
        end=end[used],
        count=count[used],
        first_total=None if before is None else float(before[used][0]),
        too_early=too_early if first <= reading.since else 0.0,
        choice=column.choice,
        true_zeros=reading.true_zeros or source.count_rows,
    )
    is_sparse_level = reading.is_level and 2 * known[shown].sum() < shown.sum()
    if (missing := days[shown & ~known]).size and not is_sparse_level:
        after = ", and so is the count after each gap" if reading.cumulative else ""
        after *= reading.gaps_are == Reading.gaps_are
        notes.append(f"no value for {counts.show(missing)}. They are {reading.gaps_are}{after}.")
        if source.period is None and not zeros and not np.isin(missing, ends).all():
            notes[-1] += _other_meanings(reading.cumulative)
    if reading.spread_back or not (reading.is_level or reading.is_robust):
        counts = _corrected(counts, reading.spread_back, notes)
    return replace(counts, notes=(*column.notes, *(f"{column.place}: {note}" for note in notes)))


def _up_to(
    last: float, edges: np.ndarray, column: Column, origin: datetime.date | None, notes: list[str]
) -> np.ndarray:
    """With the whole periods up to the `last` day, for a file that has no rows where none came."""
    if last <= edges[-1]:
        return edges
    if last - edges[0] > MAX_DAYS:
        raise InputError(
            f"{column.place}: --to (to: in a spec) is over {MAX_DAYS:,} days after the first row. "
            "Give the last day on which a case would have been seen."
        )
    zero, step = origin.toordinal() if origin and column.dated else 0, edges[-1] - edges[-2]
    later = np.arange(edges[-1], last + 1, step)
    if column.unit == MONTH:
        later = every_unit(np.array([edges[-1], last]) + zero, MONTH) - zero
    if len(later := later[(later > edges[-1]) & (later <= last)]):
        after = show_day(edges[-1] + zero, column.dated)
        notes.append(f"no row comes after {after}, so the days from then up to --to had no cases.")
    return np.r_[edges, later]


def _other_meanings(cumulative: bool) -> str:
    option = f"--period {SINCE_LAST} (period: {SINCE_LAST} in a spec)"
    if cumulative:
        return f" To see the sum over each gap, give {option}."
    return (
        f" If the next count holds theirs, give {option}; if rows of 0 are left out, "
        "--absent-zero (absent_zero: true)."
    )


def _without_slips(
    column: Column, reading: Reading, origin: datetime.date | None, notes: list[str]
) -> Column:
    """Set aside an end that is in doubt, unless the user gave one. Refuse a date that is surely
    mistyped, unless it is outside the days asked for."""
    if column.dated and not origin:
        origin = datetime.date.fromordinal(int(column.days[~stray_dates(column)[0]][0]))
    zero = origin.toordinal() if origin and column.dated else 0
    first = zero + as_day(reading.start, origin, "from", -np.inf)
    last = zero + min(as_day(reading.end, origin, "to", np.inf), reading.until)
    column = without_doubtful_end(column, last, reading.end is not None, notes)
    stray, sentence, is_sure = stray_dates(column)
    if is_sure:
        days = column.days[stray]
        if ((days >= first) & (days > zero + reading.since) & (days <= last)).any():
            raise InputError(
                f"{column.place}: {sentence}. Correct the date, or leave it out with --from or "
                "--to (from: and to: in a spec)."
            )
        notes.append(f"{sentence}, and is left out. Is the date mistyped?")
        column = column.only(~stray)
    elif sentence:
        notes.append(f"{sentence}. Is the date mistyped?")
    if column.days[-1] - column.days[0] > MAX_DAYS:
        first_day, last_day = (show_day(day, column.dated) for day in column.days[[0, -1]])
        raise InputError(
            f"{column.place}: runs from {first_day} (line {column.lines[0]}) to {last_day} (line "
            f"{column.lines[-1]}), over {MAX_DAYS:,} days. Is one mistyped?"
        )
    return column


def without_doubtful_end(column: Column, last: float, is_kept: bool, notes: list[str]) -> Column:
    """Doubts after the `last` day in use do not count."""
    for day, reason in column.doubts:
        if column.days[0] <= day < min(column.days[-1], last):
            after = f"the counts after {show_day(day, column.dated)}"
            if is_kept:
                notes.append(f"{reason}, but --to keeps {after}. They may be too low.")
            else:
                mend = "To keep them, give --to with a later date (to: in a spec)."
                notes.append(f"{reason}, so {after} are set aside. {mend}")
                column = column.only(column.days <= day)
    return column


def as_date(when: datetime.date | str, option: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(when)[:10])
    except ValueError:
        raise InputError(f"{option} is {when!r}. Write a date as 2020-03-31.") from None


def as_day(when: When, origin: datetime.date | None, option: str, default: float) -> float:
    """A day number, from a day number or a date."""
    if when is None:
        return default
    if not isinstance(when, datetime.date) and re.fullmatch(r"-?\d+(\.\d*)?", str(when)):
        return float(when)
    date = as_date(when if isinstance(when, datetime.date) else str(when), option)
    if origin is None:
        raise InputError(f"{option} is a date, but the days have no dates. Give a day number.")
    return float((date - origin).days)


def _corrected(counts: Counts, spread: bool, notes: list[str]) -> Counts:
    """Report negative corrections and backlogs, and spread them back if asked."""
    length = (counts.end - counts.begin) / counts.lengths.min()
    negative = counts.count < 0
    backlog = corrections.find_backlogs(counts.count / length, counts.period) & counts.single
    remedy = "--spread-back (spread_back: true in a spec) moves them to the days before."
    remedy = "Spread back over the days before, with the total kept." if spread else remedy
    for found, what in ((negative, "negative corrections"), (backlog, "likely backlogs")):
        if found.any():
            spans = zip(counts.end[found, None], counts.count[found], strict=True)
            each = [f"{counts.show(end)} ({count:+.10g})" for end, count in spans]
            notes.append(f"{what} on {listing(each, 12)}. {remedy}")
    return spread_back(counts, negative | backlog) if spread else counts


def spread_back(counts: Counts, which: np.ndarray) -> Counts:
    """The same total, with the excess or deficit of the spans in `which` moved to earlier ones."""
    if counts.count.sum() < 0:
        raise InputError(f"{counts.place}: the counts add up to less than 0. Check the column.")
    length = None if counts.is_even else counts.end - counts.begin
    return replace(counts, count=corrections.spread_back(counts.count, which, length))
