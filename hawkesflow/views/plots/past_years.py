"""This year's weeks and their forecast, over the same weeks of past years."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from hawkesflow.query.forecasts.rates import per_week
from hawkesflow.views.plots import landmarks, marks
from hawkesflow.views.plots.marks import Mark

_YEAR, _BEFORE, _AFTER = 365.25, 245, 119  # days, around the data's end
_MOST_YEARS = 10


def weekly_sums(data: xr.Dataset, name: str, ends: np.ndarray) -> np.ndarray:
    """The reports of the weeks that end on these days, or NaN where they are not all known."""
    days, counts = data["day"].values, data[f"{name}_observed"].values
    lengths = data.get(f"{name}_period_days", xr.ones_like(data["day"])).values
    sums, known = (
        np.r_[0, np.where(np.isfinite(counts), each, 0).cumsum()] for each in (counts, lengths)
    )
    first, after = (np.searchsorted(days, each, side="right") for each in (ends - 7, ends))
    is_whole = known[after] - known[first] == 7
    return np.where(is_whole, sums[after] - sums[first], np.nan) * per_week(data, name)


def year_marks(data: xr.Dataset, x: xr.DataArray, name: str) -> list[Mark]:
    """A line for each past year and dots for this one. Nothing, with under a year of data."""
    last = data.attrs["last_day"]
    ends = np.arange(last, data["day"].values[0], -7)[::-1]
    sums = weekly_sums(data, name, ends)
    if np.ptp(ends[np.isfinite(sums)] if np.isfinite(sums).any() else 0) < 364:
        return []
    drawn = []
    for years in range(_MOST_YEARS, 0, -1):
        days = ends + round(years * _YEAR)
        shown = (days >= last - _BEFORE) & (days <= last + _AFTER)
        if np.isfinite(sums[shown]).any():
            colour, label = (marks.BLUE, "A year before") if years == 1 else (marks.GREY, "Earlier")
            line = marks.line(landmarks.place(x, days[shown]), sums[shown], colour, label)
            drawn.append(replace(line, size=1.6, alpha=1 if years == 1 else 0.35))
    shown = ends >= last - _BEFORE
    return [
        *drawn,
        marks.dots(landmarks.place(x, ends[shown]), sums[shown], label="This year", size=6),
    ]
