"""Reduce curves to measures, lazily: over days, and then over runs and draws."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.engines.passage import day_quantile, first_day
from hawkesflow.errors import InputError
from hawkesflow.query.chunks import reduced
from hawkesflow.query.wording import day_text, long_name
from hawkesflow.spec.measures import CAPACITY, Measure
from hawkesflow.store.stacks import origin_of
from hawkesflow.store.variables.names import SIMULATED, parse_name

_WORDS = {"max": "Peak of", "min": "Low point of", "mean": "Average over days of"}
_SIDES = {">": "above", ">=": "at or above", "<": "below", "<=": "at or below"}
_KEEP_RUNS = "To measure each run, keep the runs: remove simulate.summary from the spec."
DAY_ATTRS = ("never", "origin")


def day_attrs(origin: dt.date | None) -> dict[str, str]:
    """Values that are days say what stands for never, and the date of day 0 if it has one."""
    return {"units": "1", "never": "inf"} | ({"origin": str(origin)} if origin else {})


def is_day(values: xr.DataArray) -> bool:
    return "never" in values.attrs


def draw_axes(data: xr.Dataset | xr.DataArray) -> list[str]:
    """The axes whose points are a fit's draws: they differ by doubt, and not by choice."""
    return [str(name) for name in data.dims if data[name].attrs.get("design") == "draws"]


def chance_dimensions(array: xr.DataArray) -> list[str]:
    """The dimensions that a measure is averaged over."""
    return [*draw_axes(array), *(["replicate"] if "replicate" in array.dims else [])]


def measured(
    measure: Measure,
    curves: xr.DataArray,
    has_gaps: bool,
    is_total: bool,
    has_past: bool = False,
    capacity: xr.DataArray | None = None,
) -> xr.DataArray:
    """A value for each run and draw, or their percentile if the measure has one.

    In a sweep a NaN may hide the peak, and spoils the measure. Estimates from data have gaps on
    the days that the data cannot speak for, and those are left out. If the store `has_past`, the
    title says where the days begin.
    """
    what = long_name(curves).removeprefix("Draws of ")
    attrs = {"units": curves.attrs.get("units", "1")}
    if measure.reduction == "last":
        values = curves.isel(day=-1, drop=True)
        title = f"{what} {'by' if is_total else 'on'} {day_text(curves.isel(day=[-1]))}"
    elif measure.is_day:
        values = _first(measure, curves, has_gaps, capacity)
        limit = CAPACITY if measure.threshold is None else f"{measure.threshold:,.12g}"
        title = f"First day with {what[0].lower()}{what[1:]} {_SIDES[measure.sign]} {limit}"
        attrs = day_attrs(origin_of(curves.coords.to_dataset()))
    else:
        values = getattr(curves, measure.reduction)("day", skipna=has_gaps)
        title = f"{_WORDS[measure.reduction]} {what[0].lower()}{what[1:]}"
    if has_past and measure.reduction != "last":
        attrs["since"] = day_text(curves.isel(day=[0]))
        title += f", from {attrs['since']}"
    if measure.percentile is not None:
        values = _percentile(measure, values)
        title += f", {measure.percentile:g}% quantile"
    values = values.rename(str(measure))
    values.attrs = {"long_name": title} | attrs
    return values


def _first(
    measure: Measure, curves: xr.DataArray, has_gaps: bool, capacity: xr.DataArray | None
) -> xr.DataArray:
    days = curves["day"].values
    if measure.threshold is not None:
        threshold = xr.Variable("day", np.full(days.size, measure.threshold))
    elif capacity is not None:
        threshold = capacity.sel(day=days).variable.compute()
    else:
        raise InputError(
            f"{measure} needs a capacity, and {measure.variable} has none here. Give a number in "
            "its place, or give the spec's outcome a `stay` and a `capacity`."
        )
    passage = partial(first_day, days=days, sign=measure.sign, has_gaps=has_gaps)
    return reduced(passage, ["day"], curves, threshold)


def _percentile(measure: Measure, values: xr.DataArray) -> xr.DataArray:
    assert measure.percentile is not None
    over = chance_dimensions(values)
    if not over:
        raise InputError(
            f"{measure} is a quantile of runs or of a fit's draws, and {measure.variable} has "
            "neither. Name a simulated variable, from a spec with `simulate` that keeps its runs, "
            f"or leave q{measure.percentile:g} out."
        )
    quantile: Any = day_quantile if measure.is_day else np.quantile
    share, axes = measure.percentile / 100, tuple(range(-len(over), 0))
    return reduced(lambda block: quantile(block, share, axis=axes), over, values)


def doubts_on(measure: Measure, days: np.ndarray, is_cumulative: bool) -> Iterator[str]:
    """Why a measure of a variable that is recorded on these days may be off."""
    gaps = np.diff(days)
    if measure.reduction == "last":
        return
    if measure.is_day:
        if gaps.max(initial=0) > 1 + 1e-9:
            yield (
                f"{measure} is found among days that are up to {gaps.max():g} apart, so it may be "
                "late, or missed. To record every day, give the spec `time.every: 1`."
            )
        if parse_name(measure.variable).ending == SIMULATED:
            yield f"{measure} is the day of the runs' mean, and not of each run. {_KEEP_RUNS}"
        return
    # A running total is at its least and its most on the first and last days.
    is_extreme = measure.reduction != "mean" and not is_cumulative
    what = "peak" if measure.reduction == "max" else "low point"
    if is_extreme and days.size < 3:
        yield (
            f"{measure} is taken over {'one day' if days.size == 1 else 'two days'}, too few to "
            f"see a {what}. Choose more days, or record more with the spec's time.every."
        )
    elif is_extreme and gaps.max() > 1 + 1e-9:
        yield (
            f"{measure} is taken over days that are up to {gaps.max():g} apart, and misses a "
            f"{what} between them. To record every day, give the spec `time.every: 1`."
        )
    elif measure.reduction == "mean" and gaps.size and np.ptp(gaps) > 1e-9:
        yield f"{measure} gives each day the same weight, though they are not evenly spaced."
    if parse_name(measure.variable).ending == SIMULATED and is_extreme:
        yield (
            f"{measure} is the {what} of the runs' mean, which is milder than the runs' own. "
            + _KEEP_RUNS
        )
