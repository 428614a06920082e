"""Answers on the day when a threshold is passed: their dates, and the runs that never pass it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from hawkesflow.query.measures import chance_dimensions, is_day
from hawkesflow.query.tables import Columns
from hawkesflow.query.variables import Selection
from hawkesflow.query.wording import day_text
from hawkesflow.spec.measures import Measure


def over_capacity(selection: Selection, level: str, given: float | None = None) -> str | None:
    """The measure of the day on which a level passes a given capacity, or else the model's."""
    if given is None and not (selection.offers(level) and selection.capacity(level) is not None):
        return None
    return str(Measure("first", level, sign=">", threshold=given))


def never_counts(selection: Selection, name: str, over: str | None = None) -> Columns:
    """For a `first(...)`: how many runs and draws `never` pass, and of how many `runs`."""
    measure = selection.measure(name)
    if not (measure and measure.is_day):
        return {}
    days = selection.read(str(replace(measure, percentile=None)))
    axes = [each for each in days.dims if each == over or each in chance_dimensions(days)]
    never = (days == np.inf).where(days.notnull()).sum(axes, skipna=False).drop_attrs(deep=False)
    runs = xr.full_like(never, math.prod(days.sizes[axis] for axis in axes), int)
    return {
        "never": never.assign_attrs(long_name="Runs that never pass"),
        "runs": runs.assign_attrs(long_name="Runs in all"),
    }


def on_never(selection: Selection, name: str) -> Iterator[str]:
    """The same in words, for all of the chosen scenarios together."""
    if counts := never_counts(selection, name):
        never, runs = (int(each.sum()) for each in counts.values())
        last = day_text(selection.at(day=selection.along("day")[-1]).coordinate("day"))
        if never and runs > 1:
            yield f"{never:,} of {runs:,} runs never pass, up to {last}"


def with_dates(answer: xr.Dataset) -> xr.Dataset:
    """Beside each variable of days its `_date`, if there are dates. Never has none."""
    found = {}
    for name, days in answer.items():
        found[name] = days
        if is_day(days) and (origin := days.attrs.get("origin")):
            dates = xr.apply_ufunc(
                _dates,
                days,
                kwargs={"origin": origin},
                dask="parallelized",
                output_dtypes=["M8[ns]"],
            )
            title = f"{days.attrs.get('long_name', name)}, as a date"
            found[f"{name}_date"] = dates.drop_attrs(deep=False).assign_attrs(long_name=title)
    return xr.Dataset(found, answer.coords, answer.attrs)


def _dates(days: np.ndarray, origin: str) -> np.ndarray:
    seconds = np.where(np.isfinite(days), np.round(days * 86400), np.nan).astype("m8[s]")
    return np.asarray(np.datetime64(origin, "s") + seconds).astype("M8[ns]")
