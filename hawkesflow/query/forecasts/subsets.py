"""Whether a part of a backtest still has all that its scores rest on."""

import json

import numpy as np
import xarray as xr

from hawkesflow.errors import InputError, warn_of
from hawkesflow.inference.forecast.results import QUANTILES
from hawkesflow.store import stacks

_WHOLE = "Score the whole backtest, or choose only among its dates, groups and horizons."


def scorable(dataset: xr.Dataset, names: list[str]) -> xr.Dataset:
    """The variables to score, with their dimensions in the stored order and their days rising."""
    for name in (n for n in ("as_of", "horizon", "quantile", "day") if n not in dataset.coords):
        raise InputError(f"This backtest has lost its {name}. {_WHOLE}")
    if "quantile" not in dataset.dims or "day" not in dataset.dims:
        raise InputError(f"A score needs more than one quantile and day. {_WHOLE}")
    records = stacks.records_of(dataset) if stacks.is_stack(dataset) else [{"attrs": {}}]
    results = [dataset.attrs | each["attrs"] for each in records if not each.get("error")]
    outer = [dim for dim in stacks.DIMENSIONS if dim in dataset.dims]
    weeks, parts = ["horizon"] * ("horizon" in dataset.dims), {}
    for name in names:
        needed = {"_weekly": [*weeks, "quantile"], "_weekly_observed": weeks, "_observed": ["day"]}
        if f"{name}_period_days" in dataset or _had_periods(dataset, name, results):
            needed["_period_days"] = ["day"]
        for ending, inner in needed.items():
            if name + ending not in dataset or {*dataset[name + ending].dims} != {*outer, *inner}:
                raise InputError(f"{name}{ending} is missing or has other dimensions. {_WHOLE}")
            part = dataset[name + ending].transpose(*outer, *inner)
            if not weeks and "day" not in inner:
                part = part.expand_dims("horizon", len(outer))
            parts[name + ending] = (
                part if "day" not in inner else part.drop_vars("horizon", errors="ignore")
            )
    _require_days(dataset["day"].values, results)
    if len(levels := dataset["quantile"].values) != len(QUANTILES):
        warn_of(
            [
                f"the scores are over {len(levels)} of the {len(QUANTILES)} quantiles, and cannot "
                "be compared with others. An interval that lacks an end has no coverage."
            ]
        )
    whole = xr.Dataset(parts, attrs=dataset.attrs)
    return whole if whole.get_index("day").is_monotonic_increasing else whole.sortby("day")


def _had_periods(dataset: xr.Dataset, name: str, results: list[dict]) -> bool:
    if stacks.is_stack(dataset):
        return f"{name}_period_days" in json.loads(dataset.attrs["results"])["variables"]
    return name == dataset.attrs["series"][0] and results[0]["period"] > 1


def _require_days(days: np.ndarray, results: list[dict]) -> None:
    """The flat forecast starts from the last week, and takes its steps from all before."""
    if not results:
        return
    first = min(json.loads(each["time"])["start"] for each in results) + 1
    wanted = np.arange(first, max(each["last_day"] for each in results) + 1)
    if (lacking := np.setdiff1d(wanted, days)).size or len(set(days)) < len(days):
        raise InputError(
            f"The flat forecast needs each day of the data once, and {len(lacking):,} of the "
            f"{len(wanted):,} are missing. {_WHOLE}"
        )
