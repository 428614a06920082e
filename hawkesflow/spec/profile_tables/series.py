"""The arithmetic from a column to points: where a period's level stands, and counts as rates."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from hawkesflow.data.counts import Reading, counts_of, spread_back, without_doubtful_end
from hawkesflow.data.periods import DeclaredPeriods, find_periods
from hawkesflow.data.plausibility import RUNNING_TOTAL, stray_dates, wrong_kind
from hawkesflow.data.tables.cells import fold
from hawkesflow.data.tables.column import Column, every_unit
from hawkesflow.data.tables.options import Source
from hawkesflow.errors import InputError
from hawkesflow.model.fields import Array
from hawkesflow.spec.sections.files import TableFile

Run = tuple[float, float] | None  # its first and last day


def is_sparse(column: Column) -> bool:
    """Whether the rows are mostly not a day apart, so that a count and a rate differ."""
    return len(column.days) > 1 and bool(np.median(np.diff(column.days)) != 1)


def levels(
    column: Column,
    source: Source,
    options: TableFile,
    origin: dt.date | None,
    run: Run,
    notes: list[str],
    *,
    steps: bool,
) -> list[list[float]]:
    """A level's points, for lines or for `steps`."""
    zero = origin.toordinal() if origin and column.dated else 0
    first = -np.inf if options.from_ is None else options.from_
    last = np.inf if options.to is None else options.to
    notes += column.notes
    # The last value holds for good, so it had better be sound.
    column = without_doubtful_end(column, zero + last, options.to is not None, notes)
    if sentence := stray_dates(column)[1]:
        notes.append(f"{sentence}. Is the date mistyped?")
    edges = every_unit(column.days, column.unit) if column.unit != "day" else None
    if options.period is not None or options.week_start is not None:
        declared = DeclaredPeriods(source.period, options.week_start)
        edges, column = find_periods(column, declared, notes)
    days, values = column.days, column.values
    if source.leaves_out_zeros:
        every = np.union1d(days, every_unit(days, column.unit) if edges is None else edges)
        days, values = every, pd.Series(values, days).reindex(every, fill_value=0).to_numpy()
    used = ~np.isnan(values) & (days - zero >= first) & (days - zero <= last)
    if not used.any():
        raise InputError(f"{column.place}: has no value between `from` and `to`. Check them.")
    # A period is named by its last day. Its level begins on its first, and a line has it in the
    # middle.
    if edges is not None:
        edges = np.r_[2 * edges[0] - edges[1], edges]
        days = days - (days - edges[np.searchsorted(edges, days) - 1] - 1) / (1 if steps else 2)
    days, values = days[used] - zero, values[used]
    if values.min() < 0:
        found = f"has {values.min():g} on day {days[values.argmin()]:g}"
        raise InputError(f"{column.place}: {found}. Use a column that is never negative.")
    if column.dated:
        notes += _outside(days, run, "one constant")
    return np.c_[days, values].tolist()


def why_totals(columns: list[Column], people: Callable[[], float]) -> str:
    """A campaign that gathers pace never falls either, so there must be a second sign."""
    values = [each.values[~np.isnan(each.values)] for each in columns]
    title = columns[0].title
    if 2 * sum(bool(wrong_kind(each, title, False)) for each in values) < len(values):
        return ""
    if RUNNING_TOTAL.search(fold(title)):
        return f"{title!r} hardly ever falls, and is named as a total"
    if sum(each[-1] for each in values) <= people() < sum(each.sum() for each in values):
        return f"{title!r} hardly ever falls, and adds up to more doses than there are people"
    return ""


def rates(
    column: Column,
    source: Source,
    options: TableFile,
    origin: dt.date | None,
    run: Run,
    notes: list[str],
) -> list[list[float]]:
    """Steps that share each count evenly over its period, and are 0 outside the periods."""
    # To set an incomplete end aside would leave fewer still.
    if options.to is None:
        notes += [f"{why}. They are used; `to` ends before them." for _, why in column.doubts]
    gaps = "in the next total" if options.cumulative else "taken as 0"
    reading = Reading(options.cumulative, options.from_, options.to, options.spread_back)
    reading = replace(reading, week_start=options.week_start, is_robust=True, gaps_are=gaps)
    counts = counts_of(replace(column, doubts=()), source, reading, origin)
    is_settled = "cumulative" in options.model_fields_set and not options.cumulative
    notes += [note for note in counts.notes if not (is_settled and "looks cumulative" in note)]
    if (negative := counts.count < 0).any():
        notes.append(f"corrections on {counts.show(counts.end[negative])} lower the earlier days.")
        counts = spread_back(counts, negative)
    begin, end, count = counts.begin, counts.end, counts.count
    if counts.first_total and options.from_ is None:
        before = counts.edges[np.searchsorted(counts.edges, begin[0]) - 1]
        if counts.first_total / (begin[0] - before) > 3 * (count / (end - begin)).max():
            total, day = f"{counts.first_total:,.10g}", counts.show(begin[:1])
            notes.append(f"the first total, {total}, all falls in the period that ends on {day}.")
        begin, end, count = (
            np.r_[before, begin],
            np.r_[begin[0], end],
            np.r_[counts.first_total, count],
        )
    if outside := _outside(np.r_[begin[0], end[-1]], run, "nothing"):
        notes += outside
    elif run and (early := count[end < run[0]].sum()):
        mend = "Begin earlier, or give those who are protected already as `immune`"
        notes.append(f"{early:,.10g} come before time.start, and are left out. {mend}.")
    return steps_of(begin, end, count / (end - begin))


def steps_of(begin: Array, end: Array, rate: Array) -> list[list[float]]:
    """The points of steps with these rates from each `begin` to its `end`, and otherwise 0."""
    days = np.union1d(np.r_[begin[0] - 1, begin], end)
    values = pd.Series(rate, begin).reindex(days, fill_value=0).to_numpy()
    return np.c_[days, values][np.r_[True, np.diff(values) != 0]].tolist()


def _outside(days: Array, run: Run, gets: str) -> list[str]:
    if run is None or (days[-1] >= run[0] and days[0] <= run[1]):
        return []
    return [
        f"it runs from day {days[0]:g} to {days[-1]:g}, wholly outside the run, which gets {gets} "
        "from it. Check time.origin."
    ]
