"""An engine's arrays as a Dataset, in a fraction of the time of xarray's constructor."""

import datetime as dt
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.model.counts import Count
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model
from hawkesflow.store.attributes import day_coordinates
from hawkesflow.store.variables.meaning import describe
from hawkesflow.store.variables.registry import COORDINATES, Variable


def dataset_of(
    model: Model,
    values: Mapping[str, Any],
    days: Array,
    origin: dt.date | None,
    inner: dict[str, Array],
    status: str,
) -> xr.Dataset:
    """`inner` has the coordinates besides the days and the groups."""
    if model.groups:
        inner = inner | {"group": np.array(list(model.groups), dtype=object)}
    coordinates = {name: (name, labels, COORDINATES[name]) for name, labels in inner.items()}
    coordinates |= day_coordinates(days, origin)
    attrs = {"status": status, "model": _as_json(model, id(model))}
    declared = _declared(tuple(values), tuple(model.counts.values()))
    variables: dict[Hashable, xr.Variable] = {
        name: xr.Variable(each.dims, np.asarray(values[name]), each.attrs(), fastpath=True)
        for name, each in zip(values, declared, strict=True)
    }
    # The constructor aligns and merges what cannot differ here, which takes longer than most
    # solves. The short cut is private to xarray, so a release may be without it.
    if not hasattr(xr.Dataset, "_construct_direct"):
        return xr.Dataset(variables, coordinates, attrs)
    indexes: dict[Hashable, xr.Index] = {}
    for name, (dim, labels, own) in coordinates.items():
        variables[name] = xr.Variable((dim,), labels, own, fastpath=True)
        if name == dim:
            key = tuple(labels) if labels.dtype == object else labels.tobytes()
            index = _index(dim, labels.dtype, key).copy(deep=True)
            indexes[name] = xr.indexes.PandasIndex(index, dim, labels.dtype, fastpath=True)
            variables |= indexes[name].create_variables(variables)
    return xr.Dataset._construct_direct(variables, set(coordinates), attrs=attrs, indexes=indexes)


@lru_cache(maxsize=8)
def _index(dim: str, dtype: np.dtype[Any], labels: tuple[str, ...] | bytes) -> pd.Index:
    values = np.frombuffer(labels, dtype) if isinstance(labels, bytes) else labels
    return pd.Index(values, dtype, name=dim)


@lru_cache(maxsize=4)
def _as_json(model: Model, _address: int) -> str:
    """Equal models may be written differently, so the address is part of the key."""
    return model.model_dump_json()


@lru_cache(maxsize=32)
def _declared(names: tuple[str, ...], counts: tuple[Count, ...]) -> list[Variable]:
    by_name = {count.name: count for count in counts}
    return [describe(name, by_name).variable for name in names]
