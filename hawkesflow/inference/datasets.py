"""Labelling results as the registry declares, and passing their notes on to the user."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hawkesflow.data.counts import Counts, on_days
from hawkesflow.errors import warn_of
from hawkesflow.store.attributes import day_coordinates
from hawkesflow.store.variables.registry import VARIABLES, Variable


def labelled(
    values: Mapping[str, Any],
    days: np.ndarray,
    origin: datetime.date | None,
    declared: Mapping[str, Variable] = VARIABLES,
) -> xr.Dataset:
    """A Dataset along `day`. A flag variable is given as a mapping from meaning to where."""
    variables = {}
    for name, value in values.items():
        variable = declared[name]
        attrs = variable.attrs()
        if variable.flags:
            # Several flags can hold at once, so they are bits.
            attrs["flag_masks"] = [1 << bit for bit in attrs.pop("flag_values")]
            value = sum(value[flag] << bit for bit, flag in enumerate(variable.flags))
        variables[name] = (variable.dims, np.asarray(value, variable.dtype), attrs)
    return xr.Dataset(variables, day_coordinates(days, origin))


def uneven_periods(counts: Counts, days: np.ndarray, ends: ArrayLike = ()) -> dict[str, np.ndarray]:
    """The variable `period_days`, if periods differ in length. `ends` goes on past the file's."""
    if counts.is_even:
        return {}
    edges = np.union1d(counts.edges, ends)
    return {"period_days": on_days(days, edges[1:], np.diff(edges))}


def warn_of_idle_overwrite(out: object, overwrite: bool) -> None:
    if overwrite and out is None:
        warn_of(["--overwrite (overwrite in Python) is not used: no store is written. Give --out."])
