"""Tell a store's axes, along which scenarios differ, from the dimensions inside a scenario."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from hawkesflow.store.variables.kinds import kind_of

if TYPE_CHECKING:
    import xarray as xr


# The dimensions inside one scenario. Every other dimension is an axis of the sweep.
_INNER_DIMENSIONS = (
    "replicate",
    "day",
    "quantile",
    "parameter",
    "draw",
    "weekday",
    "group",
    "horizon",
    "sample",
)


def axes_of(dataset: xr.Dataset) -> list[str]:
    """The dimensions along which scenarios differ, in the spec's order."""
    if "status" in dataset:
        return [str(name) for name in dataset["status"].dims]
    inner = (*_INNER_DIMENSIONS, *kind_of(dataset).inner)
    return [str(name) for name in dataset.dims if name not in inner]


def parameters_of(dataset: xr.Dataset, axis: str) -> list[str]:
    """The parameters that vary along a sampled axis. A grid axis has none."""
    along = [str(name) for name, each in dataset.coords.items() if each.dims == (axis,)]
    in_order = json.loads(dataset[axis].attrs.get("parameters", "{}"))
    return [name for name in dict.fromkeys([*in_order, *along]) if name in along and name != axis]


def is_sampled(dataset: xr.Dataset, axis: str) -> bool:
    """Whether an axis holds samples or draws, which are pooled, and not values to compare."""
    return dataset[axis].attrs.get("design") == "draws" or bool(parameters_of(dataset, axis))
