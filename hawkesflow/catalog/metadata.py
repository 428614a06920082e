"""Say what a catalog entry holds about a store: description, axes, variables and provenance."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from hawkesflow.store.axes import axes_of, parameters_of
from hawkesflow.store.variables.kinds import kind_of

if TYPE_CHECKING:
    import xarray as xr

_LISTED_VALUES = 30
_SHORT_TEXT = 400
_NOT_PROVENANCE = (
    "name",
    "description",
    "kind",
    "spec",
    "model",
    "time",
    "anchors",
    "warnings",
    "verdict",
    "results",
    "kernels",
    "headline_day",
)


def describe_store(store: str) -> dict[str, Any]:
    """The metadata of a store's catalog entry."""
    from hawkesflow.store import reader

    dataset = reader.open(store)
    return {
        # intake takes any text that begins with `data(` for a reference to another entry.
        "description": re.sub(
            r"^(\{?data)\(", r"\1 (", str(dataset.attrs.get("description") or "")
        ),
        "kind": kind_of(dataset).name,
        "axes": {name: _describe_axis(dataset, name) for name in axes_of(dataset)},
        "variables": sorted(str(name) for name in dataset.data_vars),
        "provenance": provenance_of(dataset),
    }


def provenance_of(dataset: xr.Dataset) -> dict[str, str]:
    """The library versions and the other short facts in a store's attributes."""
    facts: dict[str, str] = {}
    for key, value in dataset.attrs.items():
        if key == "versions":
            with suppress(ValueError, TypeError):
                versions = json.loads(value) if isinstance(value, str) else value
                facts |= {str(name): str(version) for name, version in dict(versions).items()}
        elif key not in _NOT_PROVENANCE and isinstance(value, str | int | float):
            facts[str(key)] = str(value)[:_SHORT_TEXT]
    return facts


def _describe_axis(dataset: xr.Dataset, name: str) -> dict[str, Any]:
    about: dict[str, Any] = {"size": int(dataset.sizes[name])}
    if parameters := parameters_of(dataset, name):
        about["parameters"] = parameters
    elif about["size"] <= _LISTED_VALUES:
        about["values"] = dataset[name].values.tolist()
    else:
        about["first"], about["last"] = dataset[name].values[[0, -1]].tolist()
    return about
