"""A table's rows by group, as `by` asks: each value of a column gets a table of its own."""

import datetime
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from hawkesflow.data.counts import Reading, load_counts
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

MOST_GROUPS = 10_000


def groups_of(
    source: Source, reading: Reading, origin: datetime.date | None, by: str, most: int = MOST_GROUPS
) -> tuple[dict[str, Table], datetime.date | None]:
    """The table of each group that `where` keeps, in the file's order, and the day 0 of all."""
    table = with_report_dates(load_table(source), source)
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
    if len(labels) > most:
        raise InputError(
            f"{table.name}: column {by!r} has {len(labels):,} groups, and the limit is {most:,}. "
            "Give --by (by: in a spec) a column of larger regions, or choose some with --where."
        )
    if len(blank := table.lines[chosen & (keys == "")]):
        notes.append(f"lines {listing(blank, 4)} have no {by}, and are left out.")
    notes += table.doubts_on(labels.values())
    doubts = doubts_of(table, timeline, chosen, source.count_rows, notes)
    span = days[chosen].min(), (days if table.known is None else table.known)[chosen].max()
    table = replace(table, notes=tuple(notes), part_of=table.header[at], span=span, doubts=doubts)
    groups = pd.Series(days).groupby(keys)
    parts = {label: table.only(groups.indices[key]) for key, label in labels.items()}
    # Day 0 is that of the earliest group that can be read. The others' trouble is told in its turn.
    firsts = groups.min().clip(lower=span[0])
    for key in [] if origin else sorted(labels, key=firsts.get):
        with suppress(InputError):
            counts = load_counts(replace(source, path=parts[labels[key]]), reading)
            if counts.choice:
                say(counts.choice)
            return parts, counts.origin
    return parts, origin
