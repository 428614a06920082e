"""A capacity as a line, and the chance that a forecast passes it."""

from __future__ import annotations

import numpy as np
import xarray as xr

from hawkesflow.model.counts import Count
from hawkesflow.query.forecasts.levels import in_use
from hawkesflow.store.variables.registry import UNCHANGED
from hawkesflow.views.phrases import rough
from hawkesflow.views.plots import marks
from hawkesflow.views.plots.charts import Frame
from hawkesflow.views.plots.marks import Mark

CAPACITY = "Capacity"


def capacity_line(
    x: xr.DataArray, capacity: xr.DataArray | None, colour: str = marks.INK
) -> list[Mark]:
    """For a capacity on the days of `x`."""
    if capacity is None or capacity.isnull().all():
        return []
    if capacity.min() == capacity.max():
        size = float(capacity.max())
        return [marks.limit(size, f"{CAPACITY}, {rough(size, 6)}", colour)]
    return [marks.line(x, capacity.values, colour, CAPACITY, "dashed")]


def passing_picture(
    forecast: xr.Dataset, x: xr.DataArray, level: Count
) -> tuple[list[Mark], Frame]:
    is_ahead = x["day"].values >= forecast.attrs["last_day"]
    futures = ((UNCHANGED, marks.PURPLE, "If nothing changes"), ("", marks.VERMILION, "Expected"))
    drawn = [
        marks.line(
            x.values[is_ahead],
            100 * np.asarray(forecast[f"{level.of}_over_capacity{ending}"])[is_ahead],
            colour,
            label,
        )
        for ending, colour, label in futures
    ]
    title = f"Chance that {in_use(level)} have passed capacity"
    note = "On any day from the data's last up to this one."
    return drawn, Frame(title, "", "Chance (%)", note, limits=(0, 104))
