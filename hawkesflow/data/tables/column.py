"""One value a day out of a file: the reader behind every command and the `table` profile."""

import datetime
import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from hawkesflow.data.tables import endings, line_lists, long_tables
from hawkesflow.data.tables.cells import each
from hawkesflow.data.tables.header import Doubt, Table, choices, listing
from hawkesflow.data.tables.loading import load_table
from hawkesflow.data.tables.long_tables import IF_LINE_LIST, add_up, choose_rows, matching
from hawkesflow.data.tables.numbers import decimal_mark, is_missing, is_number, to_numbers
from hawkesflow.data.tables.options import MONTH, Source, unused
from hawkesflow.data.tables.overlaps import names_a_total
from hawkesflow.data.tables.report_dates import collapsed, with_report_dates
from hawkesflow.data.tables.timeline import Timeline, has_rivals, read_timeline, show_day
from hawkesflow.errors import InputError


@dataclass(frozen=True)
class Column:
    """Values in order of time, NaN where a row has none."""

    place: str
    title: str
    time_title: str
    days: np.ndarray  # ordinals of dates if `dated`, else the file's own day numbers
    values: np.ndarray
    lines: np.ndarray  # the first line of each day
    dated: bool
    unit: str = "day"  # or week or month, if the rows are named as such; `days` are their last
    notes: tuple[str, ...] = ()
    choice: str = ""  # a sentence that names the columns, if the reader chose one
    added: pd.DataFrame | None = None  # with report dates: each `day`, `known` and `value` added
    starts: bool | None = None  # whether each date begins its period, if another column shows it
    doubts: tuple[Doubt, ...] = ()

    @property
    def weekly(self) -> bool:
        return self.unit == "week"

    def only(self, rows: np.ndarray) -> "Column":
        return replace(self, days=self.days[rows], values=self.values[rows], lines=self.lines[rows])


def every_unit(days: np.ndarray, unit: str) -> np.ndarray:
    """The last day of each day, week or month, from the one before `days` to the one after."""
    if unit != MONTH:
        step = 7 if unit == "week" else 1
        return np.arange(days[0] - step, days[-1] + step + 1, step)
    dates = map(datetime.date.fromordinal, range(int(days[0]) - 31, int(days[-1]) + 33))
    return np.array([date.toordinal() - 1.0 for date in dates if date.day == 1])


def read_column(source: Source, *, whole: bool, totals: bool = False) -> Column:
    """Read a column. `whole` says that it should hold counts, which makes 1.234 a thousand."""
    table = with_report_dates(load_table(source), source)
    return column_of(table, source, whole=whole, totals=totals)


def column_of(table: Table, source: Source, *, whole: bool, totals: bool = False) -> Column:
    """The column that `source` chooses from a table, which may serve any number of choices.

    Of running `totals`, a later report always replaces the earlier.
    """
    keep = choose_rows(table, source.where, notes := list(table.notes))
    if table.wide or table.by_delay:
        value: int | None = len(table.header) - 1
        keep &= _named_row(table, source, notes)
    else:
        value = table.index(source.column) if source.column else None
    timeline = read_timeline(table, source, value, keep, notes)
    time_title, added, starts = table.header[timeline.columns[0]], None, None
    if source.revised is not None and (source.count_rows or table.known is None):
        notes.append(unused("revised", "no column of counts has report dates"))
    doubts = endings.doubts_of(table, timeline, keep, source.count_rows, notes)
    if source.count_rows:
        rows = line_lists.cases(table, timeline, keep, notes)
        if table.known is not None:
            added = rows.assign(known=table.known[rows.index], value=1)
        values, title = rows.groupby("day").size(), f"rows by {time_title}"
        choice = f"counted the rows by column {time_title!r}" if not source.date else ""
    else:
        is_chosen = not (source.date or table.wide) and has_rivals(table, timeline)
        if value is None:
            is_chosen, value = True, _only_numbers(table, timeline, source)
        title = (source.column if table.wide else None) or table.header[value]
        choice = f"read column {title!r} by column {time_title!r}" if is_chosen else ""
        rows = _parse(table, timeline, value, keep, source, whole, notes)
        told = replace(source, revised=True) if totals else source
        values, rows, added = _by_day(table, timeline, value, rows, told, whole, notes)
        starts, short = endings.other_edge(table, timeline, rows)
        if table.known is None:
            doubts += short + endings.provisional(table, timeline, value, rows, notes)
    if source.leaves_out_zeros and not totals and np.isfinite(table.today):
        values = _with_zeros(values, table, timeline.unit)
    # Notes end up in stores that are shared, so they leave out the folder.
    name, days = PurePath(table.name).name, values.index.to_numpy(float)
    lines = rows.groupby("day").line.min().reindex(days).ffill().bfill().to_numpy(int)
    said = tuple(f"{name}, {title}: {note}" for note in notes)
    series = days, values.to_numpy(float, copy=True), lines, timeline.dated, timeline.unit
    more = said, choice and f"{name}: {choice}.", added, starts, doubts
    return Column(f"{name}, {title}", title, time_title, *series, *more)


def _by_day(
    table: Table, time: Timeline, value: int, rows: Any, source: Source, whole: bool, notes: list
) -> tuple[pd.Series, pd.DataFrame, pd.DataFrame | None]:
    """Each day's one value or the sum of its rows, the rows in use, and what each report added."""
    others, show = table.others(value, *time.columns), partial(show_day, dated=time.dated)
    columns = {table.header[i]: table.texts[rows.index, i] for i in others}
    labels, added, is_revised = pd.DataFrame(columns, rows.index, dtype=object), None, True
    if table.known is not None:
        rows, added, is_revised = collapsed(table, rows, labels, source, show, notes)
        labels = labels.loc[rows.index]
    notes += line_lists.check_counts(table, table.header[value], rows, labels, source)
    if source.sum:
        # A part that has reported nothing yet has added nothing.
        return add_up(rows, labels, show, source.absent_zero or not is_revised, notes), rows, added
    kept = long_tables.without_copies(rows, labels, table.name, show, whole and not table.part_of)
    if lines := listing(rows.line[~kept]):
        advice = f" {IF_LINE_LIST}" if (rows.value == 1).all() else ""
        notes.append(f"lines {lines} repeat others, and count once.{advice}")
    return rows[kept].set_index("day").value.sort_index(), rows, added


def _with_zeros(values: pd.Series, table: Table, unit: str) -> pd.Series:
    """A group with no cases of late has no rows there, yet its series goes on to the file's end."""
    days = values.index.to_numpy(float)
    first = min(table.span[0], days[0]) if table.span and table.known is None else days[0]
    last = max(table.today, days[-1])
    step = 7 if unit == "week" or (len(days) > 2 and not (np.diff(days) % 7).any()) else 1
    every = np.arange(first + (days[0] - first) % step, last + 1, step)
    every = every_unit(np.array([first, last]), unit) if unit == MONTH else every
    every = every[(every >= first) & (every <= last)]
    ends = [every[0], every[-1], *(day for day, _ in table.doubts if day in every)]
    return values.reindex(np.union1d(days, ends), fill_value=0)


def _named_row(table: Table, source: Source, notes: list[str]) -> np.ndarray:
    """In a table with a column a date, `column` names a row."""
    if source.column:
        labels = list(pd.unique(table.texts[:, :-2].ravel()))
        if found := matching(source.column, labels):
            return each(found.__contains__, table.texts[:, :-2], int).sum(axis=1) > 0
    if source.column and source.column != "value":
        problem = f"has a column a date, and no row named {source.column!r}."
        if labels and not source.where and not source.sum:
            raise InputError(f"{table.name}: {problem} {choices(source.column, labels)}")
        notes.append(f"the file {problem} That name is not used.")
    return np.ones(len(table.lines), bool)


def _only_numbers(table: Table, timeline: Timeline, source: Source) -> int:
    choosers = (table.index(str(key)) for key in [*source.where, *filter(None, [table.part_of])])
    others = table.others(*timeline.columns, *choosers)
    numeric = [i for i in others if table.header[i] and any(map(is_number, table.cells(i)))]
    found = [i for i in numeric if not line_lists.is_identifier(table.header[i])]
    if not found:
        advice = "".join(f" To read {table.header[i]!r}, name it with --column." for i in numeric)
        raise InputError(
            f"{table.name}: has no column that looks like counts.{advice} {IF_LINE_LIST}"
        )
    if len(found) != 1:
        names = listing((repr(table.header[i]) for i in found), 25)
        repeats = len(np.unique(timeline.days)) < len(timeline.days)
        raise InputError(
            f"{table.name}: name the column to read with --column (column: in a spec). "
            f"Those with numbers are: {names}.{f' {IF_LINE_LIST}' if repeats else ''}"
        )
    return found[0]


def _parse(
    table: Table, time: Timeline, value: int, keep: Any, source: Source, whole: bool, notes: list
) -> pd.DataFrame:
    """The line, day and value of the kept rows, less footnotes and totals."""
    cells, title, is_timed = table.texts[:, value], table.header[value], ~np.isnan(time.days)
    timed = np.flatnonzero(is_timed)
    others = table.texts[timed[:500]].flat
    mark = source.decimal or decimal_mark(list(cells[timed]), others, whole, notes)
    numbers, undated = to_numbers(cells, mark), []
    # These rows have a time but no number, or the reverse.
    for i in np.flatnonzero(keep & (is_timed == np.isnan(numbers))):
        line, written = table.lines[i], time.cells[i]
        if is_timed[i] and not is_missing(cells[i]):
            raise InputError(
                f"{table.name}:{line}: {cells[i]!r} in column {title!r} is not a number with "
                f"{mark!r} as the decimal mark. Correct it, leave it empty, or give --decimal "
                "(decimal: in a spec)."
            )
        if is_timed[i] or any(map(names_a_total, table.texts[i])):
            continue
        if source.sum and line_lists.has_no_date(written):
            undated.append(i)
        elif re.match(r"\d+[-/.]\d", written) or not len(timed) or timed[0] < i < timed[-1]:
            raise InputError(
                f"{table.name}:{line}: {written!r} is not a date like the others. "
                "Correct it, or check --date and --dayfirst (date: and dayfirst: in a spec)."
                f"{' ' + IF_LINE_LIST if line_lists.has_no_date(written) else ''}"
            )
        else:
            notes.append(f"line {line} has the value {cells[i]} but no date, and is left out.")
    if undated:
        total = numbers[undated].sum()
        notes.append(f"{line_lists.left_out(table.lines[undated])} That is {total:.10g} in all.")
    if np.isnan(numbers[keep & is_timed]).all():
        raise InputError(f"{table.name}: column {title!r} holds no numbers here.")
    rows = pd.DataFrame({"line": table.lines, "day": time.days, "value": numbers})
    return rows[keep & is_timed]
