"""The cases and the imported cases that `hf.estimate_rt` is given, as counts on the same days."""

import os
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hawkesflow.data.as_known import KnownCounts, ReportHistory
from hawkesflow.data.counts import Counts
from hawkesflow.data.read_counts import as_counts, read_counts, reading_of
from hawkesflow.data.tables.cells import fold
from hawkesflow.data.tables.header import Table
from hawkesflow.data.tables.long_tables import matching
from hawkesflow.errors import InputError, warn_of
from hawkesflow.text import say

Series: TypeAlias = xr.Dataset | xr.DataArray | pd.Series | ArrayLike
_TABLES = (str, os.PathLike, pd.DataFrame, Table)


def read_cases(given: Any, column: str | None, reading: dict[str, Any]) -> Counts:
    """Counts, with all that was said on reading them as their notes."""
    if isinstance(given, _TABLES):
        given = read_counts(given, column, **reading)
    elif column or reading:
        raise InputError(
            f"{', '.join(reading) or 'column'} can only be given with a file or a DataFrame."
        )
    counts = as_counts(given)
    said = given.attrs.get("warnings", ()) if isinstance(given, xr.Dataset) else ()
    return replace(counts, notes=(*said, *counts.notes))


def read_known(given: Any, column: str | None, reading: dict[str, Any]) -> KnownCounts:
    """Counts as a forecast reads them, with their delays if the table has report dates."""
    if not isinstance(given, _TABLES):
        return KnownCounts(read_cases(given, column, reading), None)
    known = ReportHistory(*reading_of(given, column, reading)).as_of(None)
    warn_of(known.counts.notes)
    if known.counts.choice and not isinstance(given, Table):
        say(known.counts.choice)
    return known


def chooses_rows(imported: str | Series) -> bool:
    """Whether the imported cases are given as COLUMN=VALUE: some of the rows that are counted."""
    return isinstance(imported, str) and "=" in imported


def are_left_out(imported: str, reading: dict[str, Any]) -> bool:
    """Whether `where` keeps the rows COLUMN=VALUE out of the counts."""
    key, value = _condition(imported)
    wanted = {fold(str(name)): each for name, each in (reading.get("where") or {}).items()}
    kept = wanted.get(fold(key), value)
    labels = kept if isinstance(kept, list | tuple | set) else [kept]
    return not matching(value, ["" if each is None else str(each) for each in labels])


def _condition(imported: str) -> tuple[str, str]:
    key, _, value = imported.partition("=")
    return key.strip(), value.strip()


def read_imports(
    imported: str | Series, cases: Counts, given: Any, column: str | None, reading: dict[str, Any]
) -> Counts:
    """The imported cases, out of the table that gave the `cases` or from a series of their own."""
    if not isinstance(imported, str):
        return _on_days_of(cases, replace(read_cases(imported, None, {}), place="imported"))
    if not isinstance(given, _TABLES):
        raise InputError("imported names a column, but the counts are no table. Give a series.")
    options = reading | {"origin": cases.origin, "refresh": False}
    if cases.lengths.max() == 1:
        # Imports are often so sparse that their own dates would suggest another period.
        options["period"] = 1
    if chooses_rows(imported):
        key, value = _condition(imported)
        where = reading.get("where") or {}
        others = {name: each for name, each in where.items() if fold(str(name)) != fold(key)}
        options["where"] = others | {key: value}
        options["absent_zero"] = not (reading.get("cumulative") or reading.get("count_rows"))
        return read_cases(given, column, options)
    if reading.get("count_rows"):
        raise InputError(
            f"Each row is a case, so say which are imported, as in --imported '{imported}=yes'."
        )
    return read_cases(given, imported, options)


def _on_days_of(cases: Counts, series: Counts) -> Counts:
    if series.origin and cases.origin:
        shift = (series.origin - cases.origin).days
        moved = {name: getattr(series, name) + shift for name in ("days", "edges", "begin", "end")}
        return replace(series, origin=cases.origin, **moved)
    if series.origin or not np.isin(series.days, cases.days).all():
        raise InputError("`imported` is not on the days of the counts. Index both by date.")
    if len(series.days) != len(cases.days):
        raise InputError(
            f"`imported` has {len(series.days)} values, and the counts have {len(cases.days)}. "
            "Give one for each, or index both by date."
        )
    return series
