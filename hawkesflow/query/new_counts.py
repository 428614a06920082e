"""The daily and weekly counts of a cumulative variable: their names, days and titles."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from hawkesflow.spec.measures import is_measure, parse_measure
from hawkesflow.store.variables.sweeps import CURRENT, DAYS

DAILY, WEEKLY = "daily_", "weekly_"
PERIODS = {DAILY: 1, WEEKLY: 7}

_NAME = re.compile(r"(.+?)((?:_sim)?_mean)?(_by_group)?")
_COUNTS = {"infected": "infections", "detected": "detected cases"}
_SLACK = 1e-9


def split_period(name: str) -> tuple[str, str]:
    """`daily_` or `weekly_` or nothing, and the rest of a name."""
    prefix = next(filter(name.startswith, PERIODS), "")
    return prefix, name.removeprefix(prefix)


def per_period(prefix: str, name: str) -> str:
    """The name of a variable's daily or weekly counts, or of the same measure of those."""
    if is_measure(name):
        measure = parse_measure(name)
        return str(replace(measure, variable=per_period(prefix, measure.variable)))
    return prefix + name.removeprefix(prefix)


def is_cumulative(dataset: xr.Dataset, name: str) -> bool:
    """Whether a stored variable is a running total, in each run or in the mean.

    Only its title tells an outcome named `deaths` from an inversion's daily `deaths`.
    """
    if name not in dataset.data_vars or is_measure(name):
        return False
    stem = name_parts(name)[0]
    is_fits_total = stem.startswith(("observed_total", "fitted_total"))
    if is_fits_total or stem.endswith(("_sd", "_quantile", "_band", CURRENT)):
        return False
    title = str(dataset[name].attrs.get("long_name", "")).lower()
    if stem.endswith(DAYS):
        return "in force" in title
    return stem in _COUNTS or "cumulative" in title


def period_starts(days: np.ndarray, prefix: str) -> np.ndarray:
    """For each output day, the position of the one that its count runs from, or -1.

    That is the day before for a daily count, and the latest that is a week before or more for a
    weekly one.
    """
    if prefix == DAILY:
        return np.arange(days.size) - 1
    return np.searchsorted(days, days - PERIODS[prefix] + _SLACK) - 1


def period_attrs(prefix: str, total: xr.DataArray) -> dict[str, str]:
    stem, mean, by_group = name_parts(str(total.name))
    what = f"{prefix[:-1]} {_COUNTS.get(stem, stem.replace('_', ' '))}"
    title = f"Mean {what}" if mean else what[0].upper() + what[1:]
    return {
        "long_name": title + ", by group" * bool(by_group),
        "units": f"{total.attrs.get('units', 'cases')} per {'day' if prefix == DAILY else 'week'}",
    }


def sibling(name: str, ending: str) -> str:
    """The variable that is stored beside a mean, such as its `_sd`."""
    stem, mean, by_group = name_parts(name)
    return stem + mean.removesuffix("_mean") + ending + by_group


def name_parts(name: str) -> tuple[str, ...]:
    """What is counted; `_mean`, `_sim_mean` or nothing; and `_by_group` or nothing."""
    match = _NAME.fullmatch(name)
    return match.groups("") if match else (name, "", "")
