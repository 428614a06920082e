"""`hf.read_counts`: a file's counts as a Dataset."""

import datetime
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hawkesflow.data.by_group import groups_of
from hawkesflow.data.counts import Counts, Reading, When, as_date, load_counts, on_days
from hawkesflow.data.periods import DeclaredPeriods, find_periods
from hawkesflow.data.tables.column import Column
from hawkesflow.data.tables.header import Table
from hawkesflow.data.tables.options import FileOrFrame, Source
from hawkesflow.errors import InputError, warn_of
from hawkesflow.store.attributes import day_coordinates
from hawkesflow.store.stacks import warn_of_trouble
from hawkesflow.store.stacks.shelf import Shelf, ShelvedResult
from hawkesflow.store.stacks.stacking import StackEntry, stacked
from hawkesflow.text import say

_PERIOD_DAYS = {"long_name": "Days in the period"}


def read_counts(
    path: FileOrFrame,
    column: str | None = None,
    *,
    date: str | None = None,
    where: Mapping[str, Any] | None = None,
    sum: bool = False,
    cumulative: bool = False,
    start: When = None,
    end: When = None,
    spread_back: bool = False,
    origin: datetime.date | str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    week_start: bool | None = None,
    absent_zero: bool = False,
    refresh: bool = False,
    count_rows: bool = False,
    period: int | str | None = None,
    week_system: str | None = None,
    by: str | None = None,
    reported: str | None = None,
    revised: bool | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read counts from a file, a URL or a pandas DataFrame.

    >>> import hawkesflow as hf
    >>> import pandas as pd
    >>> table = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=3), "cases": [5, 3, 8]})
    >>> hf.read_counts(table, "cases")["count"].values
    array([5., 3., 8.])

    Returns `count` along `day`, NaN where it is not known, with `date` if the file has dates, and
    `total` too if the column is `cumulative`. A count is dated by the last day of its period. The
    attribute `period` is the usual length in days, and where lengths differ the coordinate
    `period_days` has each. Day 0 is `origin`, or else the file's first date. The other arguments
    are the options of `hawkesflow data`; `start` and `end` are its `--from` and `--to`.

    With `by`, each value of that column is a `group`, and `status` says which could be read.
    """
    options = {key: value for key, value in locals().items() if key not in ("path", "column", "by")}
    source, reading, zero = reading_of(path, column, options)
    if by is not None:
        return _by_group(source, reading, zero, by)
    counts = load_counts(source, reading, zero)
    warn_of(counts.notes)
    if counts.choice and not isinstance(path, Table):
        say(counts.choice)
    return _dataset(counts)


def reading_of(
    path: FileOrFrame, column: str | None, options: Mapping[str, Any]
) -> tuple[Source, Reading, datetime.date | None]:
    """What the arguments of `read_counts` stand for, and the origin among them."""
    how = {each.name: options[each.name] for each in fields(Reading) if each.name in options}
    rest = {k: v for k, v in options.items() if k not in (*how, "origin") and v is not None}
    origin = as_date(options["origin"], "origin") if options.get("origin") else None
    return Source(path, column, **rest), Reading(**how), origin


def _by_group(
    source: Source, reading: Reading, origin: datetime.date | None, by: str
) -> xr.Dataset:
    parts, origin = groups_of(source, reading, origin, by)
    outcomes: dict[str, Counts | InputError] = {}
    for label, part in parts.items():
        try:
            outcomes[label] = load_counts(replace(source, path=part), reading, origin)
        except InputError as error:
            outcomes[label] = error
    read = [each for each in outcomes.values() if isinstance(each, Counts)]
    is_even = len({length for each in read for length in each.lengths}) == 1

    def result(counts: Counts) -> ShelvedResult:
        lengths = {} if is_even else {"period_days": ("day", counts.lengths * 1.0, _PERIOD_DAYS)}
        return Shelf().result(
            _dataset(counts).drop_vars("period_days", errors="ignore").assign(lengths)
        )

    whole = stacked(
        [
            StackEntry({"group": label}, result(each) if isinstance(each, Counts) else each)
            for label, each in outcomes.items()
        ]
    )
    warn_of_trouble(whole)
    return whole


def _dataset(counts: Counts) -> xr.Dataset:
    days = counts.days
    variables = {"count": ("day", counts.by_period(days), {"long_name": "New in the period"})}
    if counts.first_total is not None:
        totals = counts.first_total + np.r_[0, counts.count.cumsum()]
        total = on_days(days, np.r_[counts.begin[0], counts.end], totals)
        variables["total"] = ("day", total, {"long_name": "Cumulative count"})
    attrs = {"source": counts.place, "period": counts.period, "warnings": list(counts.notes)}
    coordinates = day_coordinates(days, counts.origin)
    if not counts.is_even:
        coordinates["period_days"] = ("day", counts.lengths.astype(int), _PERIOD_DAYS)
    return xr.Dataset(variables, coordinates, attrs)


def as_counts(given: xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series | ArrayLike) -> Counts:
    """Counts from what `read_counts` returned or takes, a series by date or day, or a number a day.

    What had to be assumed on the way is warned of, and kept in `notes`.
    """
    if isinstance(given, pd.DataFrame):
        read = read_counts(given)
        return replace(as_counts(read), notes=tuple(read.attrs["warnings"]))
    origin, lengths, place, total = None, None, "counts", None
    if isinstance(given, xr.DataArray) and given.dims == ("day",):
        given = given.to_dataset(name="count")
    elif isinstance(given, xr.DataArray) and given.ndim == 1:
        given = given.to_series()
    if isinstance(given, xr.Dataset):
        if "count" not in given or given["count"].dims != ("day",):
            raise InputError("A Dataset of counts needs `count` along `day`. Choose one variable.")
        given = given.sortby("day") if "day" in given.coords else given
        days, values = given["day"].values.astype(float), given["count"].values
        place, lengths = given.attrs.get("source", place), given.attrs.get("period")
        lengths = given["period_days"].values if "period_days" in given.coords else lengths
        total = given["total"].dropna("day") if "total" in given else None
        if "date" in given.coords:
            origin = pd.Timestamp(given["date"].values[0]).date() - datetime.timedelta(days[0])
    elif isinstance(given, pd.Series) and len(given):
        days, origin = _days_of(given.index)
        order = np.argsort(days, kind="stable")
        days, values = days[order], given.to_numpy(float, na_value=np.nan)[order]
    else:
        values, lengths = np.asarray(given, float), 1
        days = np.arange(float(values.size))
    has_numbers = np.isfinite(values).any() or (total is not None and len(total) > 1)
    if values.ndim != 1 or not has_numbers or (days % 1).any():
        raise InputError(
            "counts must be a file, a DataFrame, what read_counts returns, or one number a day."
        )
    if not np.diff(days).all():
        raise InputError(f"{place}: some days have several counts. Add them up, or keep one.")
    notes: list[str] = []
    if lengths is None:
        edges, values = _periods_of(days, values, origin, notes)
        days = edges[1:]
    else:
        if (np.diff(days) < np.broadcast_to(lengths, days.shape)[1:]).any():
            raise InputError(f"{place}: its days are closer together than its periods are long.")
        edges = np.union1d(days - lengths, days)
    known = np.isfinite(values)
    end, count = days[known], values[known]
    begin = edges[np.searchsorted(edges, end) - 1]
    if total is not None and len(total):
        # Totals also tell the sum over each gap.
        totalled = total["day"].values.astype(float)
        early = end <= totalled[0]
        begin, end = np.r_[begin[early], totalled[:-1]], np.r_[end[early], totalled[1:]]
        count = np.r_[count[early], np.diff(total.values)]
    notes = [f"{place}: {note}" for note in notes]
    warn_of(notes)
    return Counts(place, days, edges, begin, end, count, None, origin, tuple(notes))


def _periods_of(
    days: np.ndarray, values: np.ndarray, origin: datetime.date | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The edges of a bare series' periods, found as a file's are, and the count of each."""
    gaps = np.diff(days)
    if len(gaps) and (gaps == 7).all():
        return np.r_[days[0] - 7, days], values
    zero = origin.toordinal() if origin else 0
    values = np.where(np.isfinite(values), values, np.nan)
    column = Column("counts", "", "", days + zero, values, np.arange(len(days)) + 1, bool(origin))
    edges, column = find_periods(column, DeclaredPeriods(), notes)
    if notes:
        notes[-1] += " To give options, pass the series as a DataFrame."
    return edges - zero, on_days(edges[1:], column.days, column.values)


def _days_of(index: pd.Index) -> tuple[np.ndarray, datetime.date | None]:
    """The day of each entry of a Series, and the date of day 0 if it has dates."""
    if pd.api.types.is_numeric_dtype(index):
        if index.name == "day":
            return index.to_numpy(float), None
        if (np.abs(np.diff(index)) == 1).all():
            return np.arange(float(len(index))), None
        raise InputError(
            "The counts' index skips numbers, which may be days or the rows of a larger table. "
            "Name the index `day`, index them by date, or give their .values for one a day."
        )
    try:
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp(how="end")
        dates = pd.to_datetime(index, format="ISO8601").date
        origin = min(dates)
        return np.array([(date - origin).days for date in dates], float), origin
    except (ValueError, TypeError):
        raise InputError(
            f"The counts' index begins with {index[0]!r}. Index them by dates like 2020-03-31."
        ) from None
