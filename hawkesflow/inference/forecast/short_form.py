"""The options of `forecast` as the keys of a spec, and the spec that a bare file stands for."""

import os
from collections.abc import Mapping
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.data.read_counts import read_counts
from hawkesflow.data.tables.loading import name_of
from hawkesflow.errors import InputError
from hawkesflow.inference.forecast import short_beds
from hawkesflow.inference.option_ranges import check_ranges, flag
from hawkesflow.spec.sections.forecast import Forecast

READING = tuple(signature(read_counts).parameters)[2:]
_KEYS = {
    **{key: f"data.{key}" for key in READING},
    **{key: f"forecast.{key}" for key in Forecast.model_fields},
    "start": "data.from",
    "end": "data.to",
    "origin": "time.origin",
    "mean": "model.kernel.mean",
    "sd": "model.kernel.sd",
    "population": "model.population.size",
    "dispersion": "model.kernel.dispersion",
    **{key: f"data.{key}" for key in ("imported", "imported_apart", "true_zeros")},
    "name": "name",
}
_OF_CASES = ("column", "delay_mean", "delay_sd", "probability", *short_beds.OPTIONS)
OPTIONS = (*_KEYS, *_OF_CASES)


def is_spec(source: object) -> bool:
    if isinstance(source, xr.Dataset):
        return False
    is_path = isinstance(source, str | os.PathLike)
    return isinstance(source, Mapping) or (
        is_path and str(source).lower().endswith((".yaml", ".yml"))
    )


def as_overrides(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options that were given beside a spec, by the keys that they change."""
    for key in (key for key in _OF_CASES if key in options):
        raise InputError(
            f"{flag(key)} is for a file of counts. A spec says "
            "that under `data` and model.outcomes, which --set (overrides) can change."
        )
    check_ranges(options)
    return {_KEYS[key]: value for key, value in options.items()}


def as_spec(source: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """One outcome, named `cases`, with probability 1 and no delay unless the options give them.

    `beds` adds an outcome of that name, and gives the cases a usual delay.
    """
    if not {"mean", "sd"} <= options.keys():
        raise InputError(
            "Give the generation time in days, as in --mean 4.8 --sd 2.3 (mean and sd in Python)."
        )
    check_ranges(options)
    if "beds" in options and "delay_mean" not in options:
        options = {**short_beds.CASE_DELAY, **options}
    cases = {"probability": options.get("probability", 1)}
    mean, sd = options.get("delay_mean"), options.get("delay_sd")
    if sd and not mean:
        raise InputError("--delay-sd (delay_sd in Python) needs a --delay-mean above 0. Add one.")
    if mean:
        cases["delay"] = short_beds.duration(mean, sd)
    table = _as_table(source)
    column = options.get("column", None if table is source else "cases")
    spec: dict[str, Any] = {
        "name": "forecast",
        "description": f"Forecast from {os.path.split(name_of(table))[1]}",
        "model": {"kernel": {"type": "gamma"}, "outcomes": {"cases": cases}},
        "data": {"path": table, "cases": {"column": column}},
    }
    short_beds.add_beds(spec, options)
    for key in options.keys() - _OF_CASES:
        *path, last = _KEYS[key].split(".")
        node = spec
        for step in path:
            node = node.setdefault(step, {})
        node[last] = options[key]
    return spec


def _as_table(source: Any) -> Any:
    """A file or DataFrame as it is, and a DataFrame for a series."""
    if isinstance(source, str | os.PathLike | pd.DataFrame):
        return source
    if isinstance(source, xr.Dataset) and "count" in source:
        source = source["count"]
    if isinstance(source, xr.DataArray):
        source = (
            source.swap_dims(day="date")
            if "date" in source.coords and "day" in source.dims
            else source
        )
        return source.to_series().rename("cases").reset_index()
    if isinstance(source, pd.Series) and not isinstance(source.index, pd.RangeIndex):
        return source.to_frame("cases")
    try:
        return pd.DataFrame({"day": np.arange(len(source)), "cases": np.asarray(source, float)})
    except (TypeError, ValueError):
        raise InputError(
            f"Give a file, a DataFrame, a series or a spec, not a {type(source).__name__}."
        ) from None
