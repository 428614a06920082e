"""The coordinates and attributes that all Datasets and stores share."""

import datetime as dt
import json
import platform
from collections.abc import Mapping
from functools import cache, lru_cache
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import hawkesflow
from hawkesflow.store.variables.registry import COORDINATES, FORMAT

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


def dates_problem(dates: np.ndarray) -> str | None:
    """Why a store cannot hold these dates, if it cannot: xarray reads them as nanoseconds."""
    if np.datetime64("1678-01-01") <= dates.min() and dates.max() < np.datetime64("2262-01-01"):
        return None
    return "a store can hold dates from 1678 to 2261 only. Use day numbers, with no origin."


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


def json_attribute(dataset: Any, key: str) -> dict[str, Any]:
    """An attribute that is JSON, or nothing. Callers share it, and must not change it."""
    return _parsed(dataset.attrs.get(key) or "{}")


# A spec may hold a matrix of a million numbers, and a report asks for it hundreds of times.
_parsed = lru_cache(maxsize=8)(json.loads)


@cache
def _versions() -> dict[str, str]:
    own = {"hawkesflow": hawkesflow.__version__, "python": platform.python_version()}
    return own | {library: version(library) for library in _LIBRARIES}
