"""Line lists, with a row a case: counting their rows, and not taking their ages for counts."""

import re

import numpy as np
import pandas as pd

from hawkesflow.data.tables.cells import fold
from hawkesflow.data.tables.header import Table, listing
from hawkesflow.data.tables.long_tables import IF_LINE_LIST, has_parts
from hawkesflow.data.tables.options import Source
from hawkesflow.data.tables.timeline import Timeline
from hawkesflow.errors import InputError
from hawkesflow.text import counted

_CASE = r"(case|patient|person|record)? ?id|(case|patient|record) (no\.?|number)"
_PERSONAL = r"\b(age|edad|eta|idade|alter|leeftijd|ct|bmi|height|zip|postcode|sex)\b"
_COUNTS = (
    r"^n$|count(?!r?y)|case|death|total|new|confirm|positi|admi|incid|infect|visit|caso|casi|\bcas\b|"
    r"anzahl|falle|aantal|obito|deces|muert"
)


def is_identifier(title: str) -> bool:
    return re.fullmatch(rf"{_CASE}|(.* |row)id|row|index", fold(title)) is not None


def check_counts(
    table: Table, title: str, rows: pd.DataFrame, labels: pd.DataFrame, source: Source
) -> list[str]:
    """Refuse a column that the reader chose if it says something of each case, such as its age or
    its number in the list. Warn if the sum of a column may not be a count."""
    is_count = re.search(_COUNTS, fold(title))
    is_chosen = not (source.column or table.wide or table.by_delay)
    # The areas of a long table come back every day, so their days are all as full.
    counts_up = len(rows) > 4 and (rows.value.diff()[1:] == 1).all()
    is_personal = counts_up and rows.day.value_counts().nunique() > 1
    is_personal = is_personal or (re.search(_PERSONAL, fold(title)) and not is_count)
    has_ids = any(is_identifier(key) and labels[key].is_unique for key in labels)
    has_ids = has_ids and not rows.day.is_unique
    if is_chosen and (is_personal or (has_ids and not is_count and rows.value.max() > 1)):
        raise InputError(
            f"{table.name}: looks like a line list, and {title!r}, its only column of numbers, "
            f"does not look like counts. {IF_LINE_LIST} To read {title!r}, name it with --column."
        )
    in_doubt = source.sum and ((has_ids or not is_count) if is_chosen else is_personal)
    if in_doubt and not (rows.value.dropna() == 1).all() and not has_parts(rows, labels):
        return [f"column {title!r} is added up as counts. {IF_LINE_LIST}"]
    return []


def has_no_date(cell: str) -> bool:
    """Whether the cell is blank or says "unknown", as opposed to a mistyped date."""
    return not re.search(r"\d", cell)


def left_out(lines: np.ndarray) -> str:
    if len(lines) == 1:
        return f"1 row has no date, and is left out (line {lines[0]})."
    return f"{len(lines):,} rows have no date, and are left out (lines {listing(lines, 4)})."


def cases(table: Table, timeline: Timeline, keep: np.ndarray, notes: list[str]) -> pd.DataFrame:
    """The line and day of each kept row that has a date."""
    is_dated = ~np.isnan(timeline.days)
    if not len(dated := np.flatnonzero(keep & is_dated)):
        title = table.header[timeline.columns[0]]
        raise InputError(f"{table.name}: none of these rows has a date in column {title!r}.")
    is_undated = keep & ~is_dated
    for i in range(np.flatnonzero(is_dated)[-1], len(keep)):
        is_undated[i] &= " " not in table.texts[i, 0] or any(table.texts[i, 1:])  # else a footnote
    if len(undated := np.flatnonzero(is_undated)):
        notes.append(f"{left_out(table.lines[undated])} The other {len(dated):,} are counted.")
        if odd := [i for i in undated if not has_no_date(timeline.cells[i])]:
            notes[-1] += (
                f" The date cannot be read in {counted(len(odd), 'row')}, such as "
                f"{timeline.cells[odd[0]]!r} on line {table.lines[odd[0]]}."
            )
    for column, title in enumerate(table.header):
        if re.fullmatch(_CASE, fold(title)):
            codes, ids = pd.factorize(table.texts[dated, column])
            if twice := list(filter(None, ids[np.bincount(codes) > 1])):
                notes.append(f"{title} repeats for {listing(twice, 4)}. Every row is counted.")
    return pd.DataFrame({"line": table.lines[dated], "day": timeline.days[dated]}, dated)
