"""The cases that were infected elsewhere: a column that counts them, or the rows that it marks."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hawkesflow.data.case_list import marked_imports
from hawkesflow.data.counts import Counts, Reading
from hawkesflow.data.tables.cells import fold
from hawkesflow.data.tables.column import column_of
from hawkesflow.data.tables.header import Table, choices
from hawkesflow.data.tables.long_tables import choose_rows, matching
from hawkesflow.data.tables.numbers import is_missing, is_number
from hawkesflow.data.tables.options import Source
from hawkesflow.errors import InputError


def imports_source(table: Table, source: Source, imported: str) -> Source | None:
    """How to read them from a series' whole table. None if it has none."""
    title, equals, value = (part.strip() for part in imported.partition("="))
    if not equals or imported in table.header:
        if table.wide:
            return replace(source, column=imported)
        title, equals = imported, ""
    cells = table.cells(at := table.index(title))
    if source.column and at == table.index(source.column):
        raise InputError(f"{table.name}: {title!r} holds the cases themselves. Name the imports.")
    if equals:
        labels = matching(value, known := list(pd.unique(table.texts[:, at])))
        if not labels and not table.part_of:
            raise InputError(f"{table.name}: no row has {title}={value}. {choices(value, known)}")
    elif source.count_rows or not all(is_number(cell) or is_missing(cell) for cell in cells):
        labels = {*table.texts[marked_imports(table, title, np.ones(len(cells), bool)), at]}
    else:
        return replace(source, column=title)
    others = {key: each for key, each in source.where.items() if fold(str(key)) != fold(title)}
    return replace(source, where={**others, title: sorted(labels)}) if labels else None


def with_imports(
    counts: Counts, table: Table, cases: Source, source: Source | None, reading: Reading
) -> Counts:
    """The counts with their `imports`, which are added to them if they were apart."""
    if source is None or not _has_any(table, source):
        return replace(counts, imports=(np.zeros(0), np.zeros(0)))
    column = column_of(table, source, whole=True, totals=reading.cumulative)
    known = ~np.isnan(column.values)
    days, values = column.days[known], column.values[known]
    days = days - (counts.origin.toordinal() if counts.origin and column.dated else 0)
    values = np.diff(values, prepend=0) if reading.cumulative else values
    span = np.searchsorted(counts.end, days).clip(max=len(counts.end) - 1)
    used = (days > counts.begin[span]) & (days <= counts.end[span])
    found = np.bincount(span[used], values[used], len(counts.end)).clip(0)
    is_apart, notes = reading.imported_apart, counts.notes
    if is_apart is None and source.column == cases.column:
        is_apart = not (_rows(table, cases) & _rows(table, source)).any()
    elif is_apart is None:
        is_apart = "local" in fold(cases.column or "")
    if is_apart:
        notes += (
            f"{counts.place}: the imported cases are added to these, and the forecast is of both. "
            "If they are among them already, give --imported-within (imported_apart: false).",
        ) * (reading.imported_apart is None)
    elif (over := found > counts.count.clip(0)).any():
        raise InputError(
            f"{counts.place}: more cases were imported than counted, on "
            f"{counts.show(counts.end[over])}. If the counts leave the imported out, give "
            "--imported-apart (imported_apart: true in a spec)."
        )
    whole = counts.count + found * is_apart
    return replace(counts, count=whole, imports=(counts.end, found), notes=notes)


def _rows(table: Table, source: Source) -> np.ndarray:
    try:
        return choose_rows(table, source.where, [])
    except InputError:
        return np.zeros(len(table.lines), bool)  # The first import may be still to come.


def _has_any(table: Table, source: Source) -> bool:
    rows = _rows(table, source)
    if source.column is None or table.wide:
        return bool(rows.any())
    return not all(map(is_missing, table.texts[rows, table.index(source.column)]))
