"""Counts as they were known on some day, and how late each of them came.

Later rows are dropped before anything is read, so that no guess or correction rests on them.
"""

import datetime
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hawkesflow.data.counts import Counts, Reading, counts_of
from hawkesflow.data.imports import imports_source, with_imports
from hawkesflow.data.tables.column import Column, column_of
from hawkesflow.data.tables.loading import load_table
from hawkesflow.data.tables.options import Source
from hawkesflow.data.tables.report_dates import with_report_dates
from hawkesflow.data.tables.timeline import show_day, timeline_of
from hawkesflow.errors import InputError

LONGEST_DELAY = 120
# A pause is a gap between reports that is longer than a long weekend, and than so many usual gaps.
_LONG_WEEKEND, _USUAL_GAPS = 4, 1.75
_LEAST_HELD_BACK = 10  # events, below which a silence may be chance


class KnownCounts(NamedTuple):
    """`by_delay[i, k]` was added to span i k days after its end.

    It is NaN for days to come, and for those of a pause in publishing.
    """

    counts: Counts
    by_delay: np.ndarray | None


class ReportHistory:
    """One series' rows, with the day on which each became known: by default, its own."""

    def __init__(self, source: Source, reading: Reading, origin: datetime.date | None) -> None:
        self.source, self.reading, self.origin = source, replace(reading, is_robust=True), origin
        self.table = with_report_dates(load_table(source), source)
        self.days, timeline = timeline_of(self.table, source)
        self.dated = timeline.dated
        if not self.table.wide and source.date is None:
            # Looking for the column of dates again on every date would take as long as the rest.
            self.source = replace(source, date=self.table.header[timeline.columns[0]])
        named = reading.imported
        self._imports = imports_source(self.table, self.source, named) if named else None

    def as_of(self, day: float | None) -> KnownCounts:
        """What was known at the end of a day, counted from the origin. None stands for today."""
        table, reading = self.table, self.reading
        if day is not None:
            today = day + (self.origin.toordinal() if self.origin and self.dated else 0)
            known = self.days if table.known is None else np.fmax(table.known, self.days)
            if not (known <= today).any():
                raise InputError(
                    f"{table.name}: no row was known on {show_day(today, self.dated)}. "
                    "Choose a later date."
                )
            span = (table.span[0] if table.span else np.inf, today)
            table = replace(table.only(known <= today), span=span)
            # A row that is dated by the first day of its week is not whole before the last.
            reading = replace(reading, until=day)
        column = column_of(table, self.source, whole=True, totals=reading.cumulative)
        counts = counts_of(column, self.source, reading, self.origin)
        if reading.imported:
            counts = with_imports(counts, table, self.source, self._imports, reading)
        if table.known is None or reading.cumulative:
            return KnownCounts(counts, None)
        is_silence_news = self.source.leaves_out_zeros and table.span is not None
        today = table.span[1] if table.span and is_silence_news else np.nanmax(table.known)
        firsts = pd.Series(self.table.known).groupby(self.days).min()
        return KnownCounts(counts, _by_delay(counts, column, today, firsts))


def _by_delay(counts: Counts, column: Column, today: float, firsts: pd.Series) -> np.ndarray | None:
    """`firsts` has the day of each day's first report."""
    assert column.added is not None
    zero = counts.origin.toordinal() if counts.origin and column.dated else 0
    day, known, value = column.added[["day", "known", "value"]].to_numpy(float).T
    today = max(today, counts.end[-1] + zero) if counts.true_zeros else today
    span = np.searchsorted(counts.end, day - zero).clip(max=len(counts.end) - 1)
    used = (day - zero > counts.begin[span]) & (day - zero <= counts.end[span]) & (value != 0)
    delay = (known - zero - counts.end[span]).clip(0, LONGEST_DELAY).astype(int)[used]
    if not delay.any():
        return None
    added = np.zeros((len(counts.end), delay.max() + 1))
    np.add.at(added, (span[used], delay), value[used])
    # Whatever was spread back to a span counts as known from the start.
    added[:, 0] += counts.count - added.sum(axis=1)
    added[np.arange(added.shape[1]) > np.maximum(today - zero - counts.end, 0)[:, None]] = np.nan
    published = np.fmax(known, firsts.reindex(day).to_numpy())[used] - zero
    dates = counts.end[:, None] + np.arange(added.shape[1])
    is_paused = np.isin(dates, _paused_days(published, np.abs(value[used]))) & (added == 0)
    added[:, 1:][is_paused[:, 1:]] = np.nan
    return added


def _paused_days(published: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The days within unusual gaps between reports, whose silence says nothing of delays."""
    days = np.unique(published)
    if len(gaps := np.diff(days)) < 2:
        return np.zeros(0)
    usual = np.quantile(gaps, 0.8, method="lower")
    # An archive's first report holds all that came before it.
    rate = sizes[published > days[0]].sum() / gaps.sum()
    is_pause = gaps > max(_LONG_WEEKEND, _USUAL_GAPS * usual, usual + _LEAST_HELD_BACK / rate)
    pauses = zip(days[:-1][is_pause], days[1:][is_pause], strict=True)
    return np.array([day for before, after in pauses for day in np.arange(before + 1, after)])
