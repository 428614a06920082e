"""Say what a catalog entry holds about a store: description, axes, variables and provenance."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from hawkesflow.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

# The dimensions inside one scenario. Every other dimension is an axis of the sweep.
INNER_DIMENSIONS = ("replicate", "day", "quantile", "parameter", "draw")
_LISTED_VALUES = 30
_SHORT_TEXT = 200


def describe_store(store: str) -> dict[str, Any]:
    """The metadata of a store's catalog entry."""
    import xarray as xr

    try:
        dataset = xr.open_zarr(store, chunks=None)
    except Exception as error:  # zarr and each fsspec back end have errors of their own.
        raise InputError(f"{store} is not a Zarr store that can be read.") from error
    if "hawkesflow_format" not in dataset.attrs:
        raise InputError(f"{store} is a Zarr store, but hawkesflow did not write it.")
    return {
        "description": str(dataset.attrs.get("description") or ""),
        "kind": str(dataset.attrs.get("kind", "sweep")),
        "axes": {name: _describe_axis(dataset, name) for name in axes_of(dataset)},
        "variables": sorted(str(name) for name in dataset.data_vars),
        "provenance": provenance_of(dataset),
    }


def axes_of(data: xr.Dataset | xr.DataArray) -> list[str]:
    """The dimensions along which scenarios differ, in the spec's order."""
    ordered = data["status"].dims if "status" in getattr(data, "data_vars", ()) else ()
    names = dict.fromkeys(str(name) for name in (*ordered, *data.dims))
    return [name for name in names if name not in INNER_DIMENSIONS]


def provenance_of(dataset: xr.Dataset) -> dict[str, str]:
    """The library versions and the other short facts in a store's attributes."""
    facts = {}
    for key, value in dataset.attrs.items():
        if key == "versions":
            with suppress(ValueError, TypeError):
                versions = json.loads(value) if isinstance(value, str) else value
                facts |= {str(name): str(version) for name, version in dict(versions).items()}
        elif key not in ("name", "description", "kind", "spec", "model", "time"):
            if isinstance(value, str | int | float) and len(str(value)) <= _SHORT_TEXT:
                facts[str(key)] = str(value)
    return facts


def _describe_axis(dataset: xr.Dataset, name: str) -> dict[str, Any]:
    about: dict[str, Any] = {"size": int(dataset.sizes[name])}
    parameters = [str(c) for c in dataset.coords if c != name and dataset[c].dims == (name,)]
    if parameters:
        about["parameters"] = parameters
    elif about["size"] <= _LISTED_VALUES:
        about["values"] = dataset[name].values.tolist()
    else:
        about["first"], about["last"] = dataset[name].values[[0, -1]].tolist()
    return about
