"""What a store holds about people: its groups, outcomes and rules, and counts as rates."""

from __future__ import annotations

import math
import re

import xarray as xr

from hawkesflow.errors import InputError
from hawkesflow.query.chunks import part_of
from hawkesflow.query.new_counts import is_cumulative, name_parts
from hawkesflow.store.attributes import json_attribute
from hawkesflow.store.axes import axes_of
from hawkesflow.store.variables.registry import COUNTS
from hawkesflow.store.variables.sweeps import BY_GROUP, CURRENT, DAYS


def has_groups(dataset: xr.Dataset) -> bool:
    """Whether `group` lies inside each scenario. An axis may have that name too."""
    return "group" in dataset.dims and "group" not in axes_of(dataset)


def has_totals(dataset: xr.Dataset) -> bool:
    """Whether the variables by group come with their totals, as an export's need not."""
    return any(f"{name}{BY_GROUP}" in dataset.data_vars for name in dataset.data_vars)


def has_population(dataset: xr.Dataset) -> bool:
    return any(name in dataset.data_vars for name in ("population", "population" + BY_GROUP))


def outcomes_of(dataset: xr.Dataset) -> list[str]:
    """The outcomes that are counted, such as `deaths`, in the spec's order."""
    return [stem for stem in _stems(dataset, cumulative=True) if not stem.endswith(DAYS)]


def levels_of(dataset: xr.Dataset) -> list[str]:
    """The outcomes that last, such as `admissions_current`."""
    return [stem for stem in _stems(dataset, cumulative=False) if stem.endswith(CURRENT)]


def rules_of(dataset: xr.Dataset) -> list[str]:
    """The counts of days in force, such as `lockdown_days`."""
    return [stem for stem in _stems(dataset, cumulative=True) if stem.endswith(DAYS)]


def _stems(dataset: xr.Dataset, cumulative: bool) -> list[str]:
    names = [str(n) for n in dataset.data_vars if is_cumulative(dataset, str(n)) == cumulative]
    stems = sorted({name_parts(name)[0] for name in names} - {*COUNTS})
    model = json_attribute(dataset, "spec").get("model") or {}
    order = [*(model.get("outcomes") or ()), *(model.get("rules") or ())]
    place = {name + end: at for at, name in enumerate(order) for end in ("", CURRENT, DAYS)}
    return sorted(stems, key=lambda stem: place.get(stem, len(order)))


def counts_people(array: xr.DataArray) -> bool:
    """Whether a variable can be given for so many people, as R and a rate cannot."""
    is_count = re.fullmatch(r"(cases|people)( per (day|week))?", array.attrs.get("units", ""))
    return bool(is_count) and not str(array.name).startswith("population")


def rate_ending(array: xr.DataArray) -> str:
    """`_per_100000` for a rate, so that whoever gets it in a file does not take it for a count."""
    match = re.search(r"per (\d[\d,.]*)", array.attrs.get("units", ""))
    return f"_per_{match[1].replace(',', '')}" if match else ""


def check_per(dataset: xr.Dataset, per: float) -> None:
    if not (isinstance(per, int | float) and math.isfinite(per) and per > 0):
        raise InputError(f"--per (per in Python) is {per!r}. Give a number, such as 100000.")
    if not has_population(dataset):
        raise InputError(
            f"A rate per {per:,.10g} people needs a population, and this store has none. "
            "Give the model a `population` or `groups`, or remove --per (per in Python)."
        )


def as_rate(array: xr.DataArray, dataset: xr.Dataset, chosen: dict, per: float) -> xr.DataArray:
    """A count for every `per` people of its scenario, or of its group."""
    if not counts_people(array):
        return array
    name = "population" + BY_GROUP * str(array.name).endswith(BY_GROUP)
    if name not in dataset.data_vars:
        raise InputError(f"A rate of {array.name} needs {name}, which this store lacks.")
    rate = array * (per / part_of(dataset[name], chosen).variable)
    units = f"{array.attrs['units']} per {per:,.10g}"
    return rate.rename(array.name).assign_attrs(array.attrs | {"units": units})
