"""What a store holds about people: its groups, outcomes and rules, and counts as rates."""

from __future__ import annotations

import math
import re

import xarray as xr

from hawkesflow.errors import InputError
from hawkesflow.model.counts import CASES, SUSCEPTIBLE, Count
from hawkesflow.query.chunks import part_of
from hawkesflow.store.axes import axes_of
from hawkesflow.store.variables.meaning import counts_in, meaning_if_any
from hawkesflow.store.variables.names import BY_GROUP, parse_name

_EVERYWHERE = (*CASES.values(), SUSCEPTIBLE)


def has_groups(dataset: xr.Dataset) -> bool:
    """Whether `group` lies inside each scenario. An axis may have that name too."""
    return "group" in dataset.dims and "group" not in axes_of(dataset)


def has_totals(dataset: xr.Dataset) -> bool:
    """Whether the variables by group come with their totals, as an export's need not."""
    return any(f"{name}{BY_GROUP}" in dataset.data_vars for name in dataset.data_vars)


def has_population(dataset: xr.Dataset) -> bool:
    return any(name in dataset.data_vars for name in ("population", "population" + BY_GROUP))


def outcomes_of(dataset: xr.Dataset) -> list[str]:
    """The totals besides cases that are counted, such as `deaths`, in the spec's order."""
    totals = ((name, count) for name, count in _held(dataset) if not count.is_level)
    return [name for name, count in totals if count.part not in ("rules", "tracing")]


def tracing_of(dataset: xr.Dataset) -> list[str]:
    """The counts of contact tracing. Fewer is not better, as it is of outcomes."""
    return [name for name, count in _held(dataset) if count.part == "tracing"]


def levels_of(dataset: xr.Dataset) -> list[str]:
    """The outcomes that last, such as `admissions_current`, and any other level of its own."""
    return [name for name, count in _held(dataset) if count.is_level and count not in _EVERYWHERE]


def rules_of(dataset: xr.Dataset) -> list[str]:
    """The counts of days in force, such as `lockdown_days`."""
    return [name for name, count in _held(dataset) if count.part == "rules"]


def _held(dataset: xr.Dataset) -> list[tuple[str, Count]]:
    """The counts that have runs or a mean here, by the names that a question gives them."""
    found, order = {}, list(counts_in(dataset))
    for name in {parse_name(name).subject: name for name in dataset.data_vars}.values():
        each = meaning_if_any(dataset, name)
        if each and each.counted and each.name.subject == each.counted.name:
            found[parse_name(name).subject] = each.counted
    held = (pair for pair in found.items() if pair[0] not in CASES)
    return sorted(held, key=lambda pair: (order.index(pair[1].name), pair[0]))


def counts_people(dataset: xr.Dataset, name: str) -> bool:
    """Whether a stored variable can be given for so many people, as R and a rate cannot."""
    found = meaning_if_any(dataset, name)
    units = found.variable.units if found else dataset[name].attrs.get("units", "")
    is_count = re.fullmatch(r"(cases|people)( per (day|week))?", units)
    return bool(is_count) and parse_name(name).stem != "population"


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
    if not counts_people(dataset, str(array.name)):
        return array
    name = "population" + BY_GROUP * parse_name(array.name).by_group
    if name not in dataset.data_vars:
        raise InputError(f"A rate of {array.name} needs {name}, which this store lacks.")
    rate = array * (per / part_of(dataset[name], chosen).variable)
    units = f"{array.attrs.get('units', 'cases')} per {per:,.10g}"
    return rate.rename(array.name).assign_attrs(array.attrs | {"units": units})
