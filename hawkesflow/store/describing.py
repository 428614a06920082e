"""The coordinates and attributes that all Datasets and stores share."""

import datetime as dt
import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import hawkesflow
from hawkesflow.store.registry import COORDINATES, FORMAT

_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "zarr", "dask", "distributed", "pydantic")


def day_coordinates(days: ArrayLike, origin: dt.date | None) -> dict[str, Any]:
    """`day`, in whole numbers if it can be, and `date` along it if day 0 has a date."""
    values = np.asarray(days, dtype=float)
    whole = values.astype(np.int64) if (values == np.round(values)).all() else values
    coordinates = {"day": ("day", whole, COORDINATES["day"])}
    if origin is not None:
        dates = np.datetime64(origin, "s") + np.round(values * 86400).astype("timedelta64[s]")
        coordinates["date"] = ("day", dates, COORDINATES["date"])
    return coordinates


def store_attrs(kind: str, name: str, description: str, spec: Mapping[str, Any]) -> dict[str, Any]:
    """What a store says about itself. Nested values are JSON text, which NetCDF can hold too."""
    return {
        "hawkesflow_format": FORMAT,
        "kind": kind,
        "name": name,
        "description": description,
        "spec": json.dumps(spec, default=str),
        "versions": json.dumps(_versions()),
    }


@cache
def _versions() -> dict[str, str]:
    own = {"hawkesflow": hawkesflow.__version__, "python": platform.python_version()}
    return own | {library: version(library) for library in _LIBRARIES}
