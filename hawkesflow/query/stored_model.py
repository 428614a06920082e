"""Recover from a store's spec the model of each of its scenarios."""

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.spec.axes import label_of
from hawkesflow.spec.paths import PathError, with_settings
from hawkesflow.store.attributes import json_attribute


def model_at(dataset: xr.Dataset, point: Mapping[str, Any]) -> dict[str, Any]:
    """The model as the spec writes it, at some values of its grid axes; empty if not recorded."""
    settings: dict[str, Any] = {}
    for axis in (axis for axis in setting_axes(dataset) if axis in point):
        labels = np.atleast_1d(dataset[axis].values)
        settings |= settings_of(dataset, axis, labels[labels == point[axis]].tolist())[0]
    try:
        return with_settings(base_model(dataset) or {}, settings, origin_of(dataset))
    except (PathError, ValueError):
        return {}


def origin_of(dataset: xr.Dataset) -> dt.date | None:
    """The date of day 0, as the spec gives it."""
    origin = (json_attribute(dataset, "spec").get("time") or {}).get("origin")
    return origin and dt.date.fromisoformat(origin)


def base_model(dataset: xr.Dataset) -> dict[str, Any] | None:
    return json_attribute(dataset, "model") or json_attribute(dataset, "spec").get("model")


def setting_axes(dataset: xr.Dataset) -> list[str]:
    """The grid axes, of which the spec says what each value sets."""
    axes = json_attribute(dataset, "spec").get("sweep") or {}
    return [
        name
        for name, axis in axes.items()
        if name in dataset.coords and (axis.get("set") or axis.get("cases"))
    ]


def settings_of(dataset: xr.Dataset, name: str, labels: Iterable[Any]) -> list[dict[str, Any]]:
    """What each of some values of a grid axis sets in the model."""
    axis = json_attribute(dataset, "spec")["sweep"][name]
    if axis.get("cases"):
        return [axis["cases"][label] or {} for label in labels]
    values = axis.get("values")
    if isinstance(values, list):
        values = {label_of(value): value for value in values}
    return [{axis["set"]: (values or {}).get(label, label)} for label in labels]
