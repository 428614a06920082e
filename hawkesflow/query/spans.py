"""The days that a measure covers: in a what-if, those that a scenario can still change."""

import numpy as np
import xarray as xr

from hawkesflow.query.wording import day_text
from hawkesflow.spec.measures import Measure
from hawkesflow.store.variables.kinds import FORECAST, kind_of
from hawkesflow.store.variables.meaning import meaning_if_any
from hawkesflow.store.variables.registry import CUT, UNCHANGED

SLACK = 1e-9


def is_of_draws(dataset: xr.Dataset, measure: Measure) -> bool:
    """Whether it asks what a forecast's draws go on to do, and so pools them."""
    if kind_of(dataset) is not FORECAST:
        return False
    found = meaning_if_any(dataset, measure.variable)
    is_level = found and found.counted and found.counted.is_level
    return measure.is_day or bool(found and is_level and "draw" in found.variable.dims)


def start_of(dataset: xr.Dataset, measure: Measure | None = None) -> float | None:
    """Where the shared past ends: at the branch, or with a forecast's data."""
    if measure is None or not is_of_draws(dataset, measure):
        return dataset.attrs.get("branch")
    if "last_day" in dataset.data_vars:
        return float(dataset["last_day"].min())
    return dataset.attrs.get("last_day")


def span_text(days: xr.DataArray) -> str:
    """`day 3 (2020-02-27) to day 9 (2020-03-04)`."""
    return " to ".join(day_text(days.isel(day=[at])) for at in np.unique([0, days.size - 1]))


def span_note(
    dataset: xr.Dataset, names: list[str], measure: Measure | None, days: xr.DataArray
) -> str:
    """Which days some measures like this one cover, for whoever reads their values."""
    start, is_forecast = start_of(dataset, measure) or 0, kind_of(dataset) is FORECAST
    text = f"{' and '.join(names)} cover{'s' * (len(names) == 1)} {span_text(days)}"
    if days.values[0] < start - SLACK:
        return f"{text}, with days from before the {'forecast' if is_forecast else 'branch'}."
    if np.any((dataset["day"].values >= start - SLACK) & (dataset["day"].values < days.values[0])):
        return f"{text}."
    if is_forecast:
        is_expected = any(UNCHANGED not in name and CUT not in name for name in names)
        future = f" A variable gives the expected future, unless it ends in {UNCHANGED}."
        return f"{text}, from the end of the data on.{future * is_expected}"
    return f"{text}, from the branch on. For the whole course, add --where 'day>=first'."
