"""Reduce curves to measures, lazily: over days, and then over runs and draws."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from hawkesflow.errors import InputError
from hawkesflow.query.chunks import in_blocks
from hawkesflow.query.wording import day_text, long_name
from hawkesflow.spec.measures import Measure
from hawkesflow.store.variables.names import SIMULATED, parse_name

_WORDS = {"max": "Peak of", "min": "Low point of", "mean": "Average over days of"}


def draw_axes(data: xr.Dataset | xr.DataArray) -> list[str]:
    """The axes whose points are a fit's draws: they differ by doubt, and not by choice."""
    return [str(name) for name in data.dims if data[name].attrs.get("design") == "draws"]


def chance_dimensions(array: xr.DataArray) -> list[str]:
    """The dimensions that a measure is averaged over."""
    return [*draw_axes(array), *(["replicate"] if "replicate" in array.dims else [])]


def measured(
    measure: Measure, curves: xr.DataArray, has_gaps: bool, is_total: bool
) -> xr.DataArray:
    """A value for each run and draw, or their percentile if the measure has one.

    In a sweep a NaN may hide the peak, and spoils the measure. Estimates from data have gaps on
    the days that the data cannot speak for, and those are left out.
    """
    what = long_name(curves)
    if measure.reduction == "last":
        values = curves.isel(day=-1, drop=True)
        title = f"{what} {'by' if is_total else 'on'} {day_text(curves.isel(day=[-1]))}"
    else:
        values = getattr(curves, measure.reduction)("day", skipna=has_gaps)
        title = f"{_WORDS[measure.reduction]} {what[0].lower()}{what[1:]}"
    if measure.percentile is not None:
        values = _percentile(measure, values)
        title += f", {measure.percentile:g}% quantile"
    values = values.rename(str(measure))
    values.attrs = {"long_name": title, "units": curves.attrs.get("units", "1")}
    return values


def _percentile(measure: Measure, values: xr.DataArray) -> xr.DataArray:
    assert measure.percentile is not None
    over = chance_dimensions(values)
    if not over:
        raise InputError(
            f"{measure} is a quantile of runs or of a fit's draws, and {measure.variable} has "
            "neither. Name a simulated variable, from a spec with `simulate` that keeps its runs, "
            f"or leave q{measure.percentile:g} out."
        )
    return xr.apply_ufunc(
        partial(np.quantile, q=measure.percentile / 100, axis=tuple(range(-len(over), 0))),
        in_blocks(values, *over),
        input_core_dims=[over],
        dask="parallelized",
        output_dtypes=[float],
    )


def doubts_on(measure: Measure, days: np.ndarray, is_cumulative: bool) -> Iterator[str]:
    """Why a measure of a variable that is recorded on these days may be off."""
    gaps = np.diff(days)
    if measure.reduction == "last":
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
            "To measure each run, keep the runs: remove simulate.summary from the spec."
        )
