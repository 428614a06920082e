"""The capacity that a result's model gives a level, such as its beds."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.model.capacity import capacities_of
from hawkesflow.model.process import Model
from hawkesflow.query.selection import take
from hawkesflow.query.stored_model import model_at, origin_of, setting_axes, settings_of
from hawkesflow.store.axes import axes_of
from hawkesflow.store.variables.kinds import FORECAST, kind_of
from hawkesflow.store.variables.meaning import meaning_if_any
from hawkesflow.store.variables.names import BY_GROUP


def declared_capacity(
    dataset: xr.Dataset, name: str, point: Mapping[str, Any] | None = None
) -> xr.DataArray | None:
    """By day, for any variable of a level, such as `icu_current_mean`. None if there is none.

    A variable by group, and a forecast of several, get one by group too, NaN for a group that has
    none. `point` has values of a sweep's axes, which may set the capacity.
    """
    found = meaning_if_any(dataset, name)
    count = found and found.counted
    if not found or not count or not count.is_level or count.part != "outcomes":
        return None
    if kind_of(dataset) is FORECAST:
        stored = dataset.get(f"{count.of}_capacity")
        return stored if stored is not None and stored.notnull().any() else None
    days = dataset["day"]
    # A store of a later release may hold a model that this one cannot read.
    with suppress(ValueError, KeyError):
        dump = model_at(dataset, point or {})
        if "capacity" not in repr(dump):
            return None
        model = Model.model_validate(dump, context={"origin": origin_of(dataset)})
        whole, own = capacities_of(model, count.of)
        if found.name.by_group and own:
            curves = [
                days.copy(data=own[each](days.values) if each in own else days.values * np.nan)
                for each in np.atleast_1d(dataset["group"].values)
            ]
            return xr.concat(curves, dataset["group"]).drop_attrs().rename("capacity")
        if whole and not found.name.by_group:
            total = np.sum([each(days.values) for each in whole], axis=0)
            return days.copy(data=total).drop_attrs().rename("capacity")
    return None


def capacities_at(
    dataset: xr.Dataset, name: str, chosen: dict[str, np.ndarray], per: float | None = None
) -> xr.DataArray | None:
    """The same at some positions, along each axis that sets it, and for every `per` people."""
    labels = {}
    for axis in setting_axes(dataset):
        values = np.atleast_1d(take(dataset[axis], chosen).values).tolist()
        if "capacity" in repr(settings_of(dataset, axis, values)):
            labels[axis] = values
    points = [dict(zip(labels, each, strict=True)) for each in product(*labels.values())]
    curves = [declared_capacity(dataset, name, point) for point in points]
    some = next((each for each in curves if each is not None), None)
    # A sampled parameter's values are not in the spec.
    is_sampled = any("capacity" in dataset[a].attrs.get("parameters", "") for a in axes_of(dataset))
    if some is None or is_sampled:
        return None
    found = take(some, chosen)
    if labels:
        table = np.array([found * np.nan if c is None else take(c, chosen) for c in curves])
        shape = (*map(len, labels.values()), *found.shape)
        found = xr.DataArray(
            table.reshape(shape), {**found.coords, **labels}, (*labels, *found.dims)
        )
        found = found.squeeze([axis for axis in labels if axis not in dataset.dims])
    if per is not None:
        people = dataset["population" + BY_GROUP * ("group" in found.dims)]
        found = found * per / take(people, chosen)
    return found
