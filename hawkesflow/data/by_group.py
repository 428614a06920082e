"""A table's rows by group, as `by` asks: each value of a column gets a table of its own."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from hawkesflow.data.counts import Counts, Reading, load_counts
from hawkesflow.data.tables.cells import each, fold
from hawkesflow.data.tables.endings import doubts_of
from hawkesflow.data.tables.header import Table, listing
from hawkesflow.data.tables.loading import load_table
from hawkesflow.data.tables.long_tables import choose_rows
from hawkesflow.data.tables.options import Source
from hawkesflow.data.tables.report_dates import with_report_dates
from hawkesflow.data.tables.timeline import timeline_of
from hawkesflow.errors import InputError
from hawkesflow.text import say


def groups_of(
    source: Source, reading: Reading, origin: datetime.date | None, by: str
) -> tuple[dict[str, Table], datetime.date | None]:
    """Each group's table, from one reading of the file, and the day 0 of them all."""
    parts = split(load_table(source), source, by)

    def read(label: str) -> Counts:
        return load_counts(replace(source, path=parts[label]), reading)

    return parts, origin or common_origin(parts, source, read)


def split(table: Table, source: Source, by: str) -> dict[str, Table]:
    """The groups that have rows among those of `where`, in the file's order."""
    table = with_report_dates(table, source)
    at, notes = table.index(by), list(table.notes)
    days, timeline = timeline_of(table, source)
    if at in timeline.columns or fold(by) == fold(source.column or ""):
        raise InputError(
            f"{table.name}: {by!r} holds the {'dates' if at in timeline.columns else 'counts'}. "
            "--by (by: in a spec) names the column of regions or other groups."
        )
    chosen = choose_rows(table, source.where, []) & ~np.isnan(days)
    keys, labels = each(fold, table.texts[:, at]), dict[str, str]()
    for cell in pd.unique(table.texts[chosen & (keys != ""), at]):
        labels.setdefault(fold(cell), cell)
    if not labels:
        raise InputError(f"{table.name}: column {by!r} is empty. Name the column of the groups.")
    if len(blank := table.lines[chosen & (keys == "")]):
        notes.append(f"lines {listing(blank, 4)} have no {by}, and are left out.")
    doubts = doubts_of(table, timeline, chosen, source.count_rows, notes)
    span = days[chosen].min(), (days if table.known is None else table.known)[chosen].max()
    table = replace(table, notes=tuple(notes), part_of=table.header[at], span=span, doubts=doubts)
    rows = pd.Series(keys).groupby(keys).indices
    return {label: table.only(rows[key]) for key, label in labels.items()}


def common_origin(
    parts: Mapping[str, Table], source: Source, read: Callable[[str], Counts]
) -> datetime.date | None:
    """Day 0 of the earliest group that can be read, which then serves all. None if none can."""
    firsts = {}
    for label, part in parts.items():
        firsts[label] = first = np.nanmin(timeline_of(part, source)[0])
        if part.span and first <= part.span[0] and (counts := _tried(read, label)):
            return counts.origin
    tried = (_tried(read, label) for label in sorted(firsts, key=firsts.__getitem__))
    return next((counts.origin for counts in tried if counts), None)


def _tried(read: Callable[[str], Counts], label: str) -> Counts | None:
    """A group's own trouble is reported when its turn comes."""
    try:
        counts = read(label)
    except InputError:
        return None
    if counts.choice:
        say(counts.choice)
    return counts
