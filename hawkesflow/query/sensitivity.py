"""Sobol and Morris indices of a variable, for all days and grid scenarios at once."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.errors import InputError
from hawkesflow.query.chunks import in_blocks
from hawkesflow.query.measures import draw_axes, is_day
from hawkesflow.query.new_counts import period_starts
from hawkesflow.query.statistics import critical_value, typical
from hawkesflow.query.tables import Columns
from hawkesflow.query.variables import Selection
from hawkesflow.store.variables.names import split_period

SOBOL = ("first", "first_low", "first_high", "total", "total_low", "total_high")
MORRIS = ("mu", "sigma", "mu_star", "mu_star_low", "mu_star_high")
# Rounding alone moves a constant by less than this share of its size.
_NOISE = 1e-12
_NEVER = "There it is never passed. Make time.end later, or ask for the peak."


def indexed_axis(dataset: xr.Dataset) -> str | None:
    """The axis whose design gives indices, if there is one."""
    designs = {str(name): each.attrs.get("design") for name, each in dataset.coords.items()}
    return next((name for name in designs if designs[name] in ("saltelli", "morris")), None)


def sensitivity(selection: Selection, name: str, level: float) -> Columns:
    """Indices along `parameter`. A simulated variable's are those of its mean over the runs.

    Where the variable does not vary at all, as on the first day, Sobol indices are NaN.
    """
    axis = indexed_axis(selection.dataset)
    if axis is None:
        raise InputError(
            "Sensitivity indices need an axis with `design: saltelli` (Sobol indices) or "
            "`design: morris`, and this store has none. Add one to the spec's `sweep`."
        )
    design = selection.dataset[axis].attrs
    parameters = list(json.loads(design["parameters"]))
    is_sobol = design["design"] == "saltelli"
    rows = design["n"] * (len(parameters) + (2 if is_sobol else 1))
    array = selection.about([name]).read(name)
    if axis not in array.dims or not np.array_equal(array[axis].values, np.arange(rows)):
        raise InputError(
            f"The indices need all {rows:,} rows of {axis}, in order, and "
            f"{array.sizes.get(axis, 1):,} are here. Choose only along the other axes."
        )
    if design["n"] < 2:
        raise InputError("Indices need a design with `n` of 2 or more.")
    z = critical_value(level)
    why = selection.unfinished()
    if is_day(array):
        array, why = typical(selection, name), why or _NEVER
    if "replicate" in array.dims:
        array = array.mean("replicate", skipna=False)
    if selection.measure(name):
        array = array.mean(draw_axes(array), skipna=False)
    if prefix := split_period(str(array.name))[0]:
        starts = period_starts(selection.dataset["day"].values, prefix)[selection.along("day")]
        if starts[-1] < 0:
            raise InputError(f"The first day has no {prefix[:-1]} count. Choose a later one.")
        array = array.isel(day=slice(np.count_nonzero(starts < 0), None))
    if is_sobol:
        estimate = partial(_sobol, count=len(parameters), z=z)
    else:
        inputs = np.column_stack([array[parameter].values for parameter in parameters])
        estimate = partial(_morris, inputs=inputs, levels=design.get("levels", 4), level=level)
    names = SOBOL if is_sobol else MORRIS
    indices = xr.apply_ufunc(
        partial(_of_complete_rows, estimate, f"{array.name}", why),
        in_blocks(array, axis),
        input_core_dims=[[axis]],
        output_core_dims=[["_index", "parameter"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"_index": len(names), "parameter": len(parameters)}},
        keep_attrs=False,
    )
    indices = indices.assign_coords(parameter=parameters).transpose("parameter", ...)
    # The result is small, and a missing row must be an error here and not in a later compute.
    indices = indices.compute()
    return {index: indices.isel(_index=at) for at, index in enumerate(names)}


def _of_complete_rows(
    estimate: Callable[[np.ndarray], np.ndarray], name: str, why: str | None, block: np.ndarray
) -> np.ndarray:
    missing = ~np.isfinite(block).reshape(-1, block.shape[-1]).all(axis=0)
    if missing.any():
        raise InputError(
            f"{name} has no value in {missing.sum():,} of the design's {missing.size:,} rows, "
            "and indices from the rest would be wrong. "
            + (why or "Choose days on which it has one everywhere, or narrow the bounds.")
        )
    return np.apply_along_axis(estimate, -1, block)


def _sobol(values: np.ndarray, count: int, z: float) -> np.ndarray:
    """Saltelli's (2010) estimators, from rows in SALib's order: A, AB₁ … AB_count, B.

    Each index is a ratio of means, S = mean(u) / mean(v), so the delta method gives its standard
    error, sd(u − S·v) / (√n mean(v)). That is what a bootstrap tends to, at none of its cost.
    """
    from SALib.analyze.sobol import first_order, total_order

    table = values.reshape(-1, count + 2)
    if np.ptp(table[:, [0, -1]]) <= _NOISE * np.abs(values).max():
        return np.full((len(SOBOL), count), np.nan)
    table = (table - values.mean()) / values.std()
    a, mixed, b = table[:, :1], table[:, 1:-1], table[:, -1:]
    centre = table[:, [0, -1]].mean()
    variance = ((a - centre) ** 2 + (b - centre) ** 2) / 2
    result = []
    for estimator, terms in ((first_order, b * (mixed - a)), (total_order, (a - mixed) ** 2 / 2)):
        index = estimator(np.repeat(a, count, axis=1), mixed, np.repeat(b, count, axis=1))
        error = (terms - index * variance).std(axis=0, ddof=1) / len(table) ** 0.5 / variance.mean()
        result += [index, index - z * error, index + z * error]
    return np.array(result)


def _morris(values: np.ndarray, inputs: np.ndarray, levels: int, level: float) -> np.ndarray:
    """Elementary effects, in the variable's units per whole range of a parameter."""
    from SALib.analyze.morris import analyze

    count = inputs.shape[1]
    problem: dict[str, Any] = {"num_vars": count, "names": [f"p{i}" for i in range(count)]}
    found = analyze(
        problem, inputs, values.astype(float), conf_level=level, num_levels=levels, seed=1
    )
    size, half = np.asarray(found["mu_star"]), np.asarray(found["mu_star_conf"])
    return np.array([found["mu"], found["sigma"], size, size - half, size + half])
