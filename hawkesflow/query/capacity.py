"""The capacity that a result's model gives a level, such as its beds."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.model.capacity import capacities_of
from hawkesflow.model.process import Model
from hawkesflow.query.scenario_models import model_at, origin_of
from hawkesflow.store.variables.kinds import FORECAST, kind_of
from hawkesflow.store.variables.meaning import meaning_if_any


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
