"""Long tables: choosing among the rows that share a date, or adding them up."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hawkesflow.data.tables.cells import each, fold
from hawkesflow.data.tables.header import Table, choices, listing
from hawkesflow.data.tables.numbers import is_number, to_number
from hawkesflow.data.tables.overlaps import counted_twice
from hawkesflow.errors import InputError

IF_LINE_LIST = "If each row is one case, give --count-rows (count_rows: true in a spec)."


def choose_rows(table: Table, where: Mapping[str, Any], notes: list[str]) -> np.ndarray:
    """Which rows meet every condition. A list of values takes the rows that have any of them."""
    keep = np.ones(len(table.lines), bool)
    for key, wanted in where.items():
        cells = table.texts[:, table.index(str(key))]
        known = list(pd.unique(cells))
        accepted: set[str] = set()
        for value in wanted if isinstance(wanted, list | tuple | set) else [wanted]:
            text = "" if value is None else str(value)
            # A group need not have every value that the file has.
            if not (found := matching(text, known)) and not table.part_of:
                raise InputError(f"{table.name}: no row has {key}={text}. {choices(text, known)}")
            accepted |= found
        if "" not in accepted and 3 * (blank := (cells == "").sum()) > len(cells):
            notes.append(
                f"{blank} rows have no {key}, and are left out. If each belongs to the label "
                "above it, fill the labels down."
            )
        if near := [cell for cell in known if cell.rstrip(".*") in accepted - {cell, ""}]:
            notes.append(f"the rows with {key}={near[0]!r} are left out. Is that label mistyped?")
        keep &= each(accepted.__contains__, cells, bool)
    if not keep.any():
        conditions = " and ".join(f"{key}={value}" for key, value in where.items())
        raise InputError(f"{table.name}: no row has {conditions} together. Loosen --where.")
    return keep


def matching(text: str, known: list[str]) -> set[str]:
    """The labels that `text` names, in any case. 1 finds 01: spreadsheets drop the zero."""
    number = to_number(text, ".")
    return {label for label in known if fold(label) == fold(text)} or {
        label for label in known if number is not None and to_number(label, ".") == number
    }


def without_copies(
    rows: pd.DataFrame, labels: pd.DataFrame, name: str, show: Callable, may_split: bool = False
) -> pd.Series:
    """Which rows are no copy of another. Stop if a day still has several."""
    kept = ~pd.concat([rows[["day", "value"]], labels], axis=1).duplicated()
    rows, labels = rows[kept], labels[kept]
    if (repeated := rows[rows.day.duplicated(keep=False)]).empty:
        return kept
    first = repeated[repeated.day == repeated.day.iloc[0]]
    start = f"{name}: {show(first.day.iloc[0])} has {len(first)} rows"
    keys = part_keys(rows, labels)
    if not keys:
        raise InputError(
            f"{start} (lines {listing(first.line, 4)}) with nothing to tell them apart. "
            "Remove the wrong ones, or add them up with --sum (sum: true in a spec). "
            f"{IF_LINE_LIST}"
        )
    apart = "; ".join(f"{key!r} ({listing(labels[key].unique(), 4)})" for key in keys)
    otherwise = "" if has_parts(rows, labels) else f" {IF_LINE_LIST}"
    if may_split and not otherwise:
        otherwise = f" --by {keys[0]!r} (by:) gives each its own results."
    raise InputError(
        f"{start}, which differ in {apart}. Choose with --where "
        f"'{keys[0]}={labels[keys[0]].iloc[0]}', or add them up with --sum "
        f"(where: and sum: true in a spec).{otherwise}"
    )


def add_up(
    rows: pd.DataFrame, labels: pd.DataFrame, show: Callable, absent_zero: bool, notes: list[str]
) -> pd.Series:
    """Each day's sum. It has none if a regular part is absent, as cases would seem to fall."""
    # Spellings that differ only in case or spacing are one part.
    labels = labels.apply(lambda key: key.groupby(key.map(fold)).transform("first"))
    keys = part_keys(rows, labels)
    notes += counted_twice(rows, labels, keys)
    part = pd.Series(map(" ".join, labels[keys].to_numpy()), index=rows.index)
    if keys and (twice := pd.concat([rows.day, part], axis=1).duplicated()).any():
        notes.append(f"lines {listing(rows.line[twice])} repeat a day and part; all are added.")
    parts = rows.value.groupby([rows.day, part]).sum(min_count=1).unstack()
    sums = parts.sum(axis=1, min_count=1)
    if absent_zero:
        return sums.mask(rows.value.isna().groupby(rows.day).any())
    regular = parts.notna().mean() >= 0.5
    if occasional := [label for label in parts.columns[~regular] if parts[label].any()]:
        notes.append(
            f"{listing(map(repr, occasional))} have a value on under half of the days, "
            "and are added on those only."
        )
    absent = parts.loc[:, regular].isna()
    incomplete = absent.any(axis=1) & sums.notna()
    if incomplete.any():
        notes.append(
            f"the sum is missing on {listing(map(show, parts.index[incomplete]))}, for want of "
            f"{listing(map(repr, absent.columns[absent[incomplete].any()]), 4)}. If the file "
            "leaves out rows whose count is 0, give --absent-zero (absent_zero: true in a spec)."
        )
    return sums.mask(incomplete)


def has_parts(rows: pd.DataFrame, labels: pd.DataFrame) -> bool:
    """Whether the rows of a day are those of areas or the like, which come back on other days."""
    return not pd.concat([rows.day, labels[part_keys(rows, labels)]], axis=1).duplicated().any()


def part_keys(rows: pd.DataFrame, labels: pd.DataFrame) -> list[str]:
    """The columns that say which part a row is about, as opposed to other measurements."""
    busiest = rows.day.value_counts().max()
    keys: list[str] = []
    told_apart = rows.day.nunique()
    for key in sorted(labels, key=lambda key: all(map(is_number, labels[key].head(20)))):
        trial = labels[[*keys, key]]
        distinct = len(pd.concat([rows.day, trial], axis=1).drop_duplicates())
        if distinct > told_apart and len(trial.drop_duplicates()) <= 2 * busiest:
            keys.append(key)
            told_apart = distinct
    return keys
