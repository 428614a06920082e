"""The one table that a reader of a store wants first."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.errors import HawkesflowWarning
from hawkesflow.query.comparison import compare
from hawkesflow.query.conditions import Where
from hawkesflow.query.measures import draw_axes
from hawkesflow.query.milestones import day_below
from hawkesflow.query.populations import (
    has_population,
    levels_of,
    outcomes_of,
    rules_of,
    tracing_of,
)
from hawkesflow.query.spans import span_text, start_of
from hawkesflow.query.statistics import pooled, summarise, summarise_runs
from hawkesflow.query.tables import Columns, as_dataset, flag_texts, frames, row_dimensions
from hawkesflow.query.variables import Selection, replicates_of
from hawkesflow.query.wording import column_title, day_text
from hawkesflow.store.axes import axes_of, is_sampled
from hawkesflow.store.variables.kinds import kind_of
from hawkesflow.store.variables.names import SIMULATED, parse_name
from hawkesflow.text import counted

_MOST_ROWS, _MOST_GROUP_ROWS = 40, 5000
_KEYS = ("parameter", "path")
_SCALARS = ("reproduction_number", "growth_rate", "extinction_probability")


class Headline(NamedTuple):
    """`keys` counts the leading columns that say what a row is about."""

    caption: str
    table: pd.DataFrame
    keys: int

    def titled(self) -> pd.DataFrame:
        """The table for people. Its own column names are for programs, and are kept for good."""
        names = list(self.table.columns)
        is_axis = [at < self.keys and name not in _KEYS for at, name in enumerate(names)]
        titles = [n if axis else column_title(n) for n, axis in zip(names, is_axis, strict=True)]
        table = self.table.set_axis(titles, axis=1)
        if names[:2] == ["variable", "min"]:
            table = table.rename(columns={"variable": "Variable"})
            table["Variable"] = table["Variable"].map(column_title)
        return table


def headline(selection: Selection, baseline: Where = None) -> Headline:
    """With a baseline, a sweep's rows also hold their infections as a multiple of its."""
    dataset = selection.dataset
    kind = kind_of(dataset)
    if kind.has_parameters and "estimate" in dataset:
        return _estimates(selection.everything())
    if kind.by_day and "day" in dataset.dims:
        return _by_day(selection, kind.by_day.split())
    last = selection.on_headline_day() if "day" in dataset.dims else selection
    when = f" on {day_text(last.coordinate('day'))}" if "day" in dataset.dims else ""
    points = math.prod(selection.along(axis).size for axis in axes_of(dataset))
    sampled = [axis for axis in axes_of(dataset) if is_sampled(dataset, axis)]
    samples = math.prod(selection.along(axis).size for axis in sampled)
    groups = selection.along("group").size if selection.is_split else 1
    most = min(_MOST_ROWS, _MOST_GROUP_ROWS // groups)
    when = " and group" * selection.is_split + when
    when += f", per {selection.per:,.10g} people" if selection.per else ""
    span = _span(selection)
    if samples > 1 and (points > samples or groups > 1) and points // samples <= most:
        what = "draws" if sampled == draw_axes(dataset) else "parameter samples"
        caption = f"Each scenario{when}: the median of {samples:,} {what}, 5% and 95%.{span}"
        return _over_samples(selection, last, sampled, caption)
    if points > most:
        when = when.replace(" and group", " and their groups")
        caption = f"The range of the {points:,} scenarios{when}.{span}"
        return _across_points(selection, last, caption)
    return _by_scenario(selection, last, f"Each scenario{when}.{span}", baseline)


def _span(selection: Selection) -> str:
    dataset = selection.dataset
    if start_of(dataset) is None or "day" not in dataset.dims or not levels_of(dataset):
        return ""
    return f" Peaks are those of {span_text(selection.ahead().coordinate('day'))}."


def headline_dimensions(dataset: xr.Dataset) -> set[Any]:
    """The dimensions along which a choice changes the headline table."""
    if kind_of(dataset).has_parameters and "estimate" in dataset:
        return {"parameter", "draw"}
    return {*dataset.dims} - {"quantile"}


def _main_variables(selection: Selection, last: Selection) -> dict[str, tuple[Selection, str]]:
    """For each column of a sweep's table, the days and the variable that it is of."""
    dataset, found = selection.dataset, {}
    for source in ("", "_mean"):
        for name in (f"{count}{source}" for count in ("infected", "detected")):
            if last.offers(name):
                found[parse_name(last.resolve(name)).subject + _source(last, name)] = last, name
    for name in (*outcomes_of(dataset), *tracing_of(dataset), *rules_of(dataset)):
        found[name + _source(last, name)] = last, name
    for name in levels_of(dataset) if "day" in dataset.dims else ():
        found[f"peak_{name}{_source(last, name)}"] = selection, f"max({name})"
    if not selection.is_split:
        found |= {name: (last, name) for name in _SCALARS if last.has(name)}
    stored = [str(name) for name, each in dataset.items() if "flag_meanings" not in each.attrs]
    return found or {name: (last, name) for name in stored}


def _source(selection: Selection, name: str) -> str:
    """The ending that says whether a variable is the solver's or the runs'."""
    return parse_name(selection.resolve(name)).ending or SIMULATED


def _outcomes(selection: Selection, last: Selection) -> Columns:
    """A value a scenario for each main variable, by its column's name."""
    outcomes = {}
    for column, (days, name) in _main_variables(selection, last).items():
        values = days.read(name)
        values = values.mean("replicate", skipna=False) if "replicate" in values.dims else values
        outcomes[column] = values.compute()
    # A model that detects nobody needs no column of zeros.
    detected = [name for name in ("detected_sim_mean", "detected_mean") if name in outcomes]
    if len(detected) < len(outcomes) and not any((outcomes[name] > 0).any() for name in detected):
        outcomes = {name: values for name, values in outcomes.items() if name not in detected}
    return outcomes


def _by_scenario(selection: Selection, last: Selection, caption: str, baseline: Where) -> Headline:
    columns, runs = {}, replicates_of(selection.dataset)
    variables = _main_variables(selection, last)
    for column, value in _outcomes(selection, last).items():
        columns[column] = value
        days, name = variables[column]
        has_sd = not days.measure(name) and days.has(parse_name(days.resolve(name)).beside("_sd"))
        is_simulated = parse_name(column).ending == SIMULATED and runs > 1
        if is_simulated and (has_sd or "replicate" in days.read(name).dims):
            low, high = summarise(days, name, "ci").values()
            columns[parse_name(column).beside("_margin")] = (high - low) / 2
    if has_population(selection.dataset) and last.offers("infected") and not selection.per:
        columns["attack_rate"] = summarise(last.as_rates(100), "infected", "mean")["mean"]
    if any(parse_name(column).ending == SIMULATED for column in columns):
        caption += f" Counts are cumulative. Simulated ones are the mean of {counted(runs, 'run')}"
        caption += ", ± half of its 95% confidence interval." if runs > 1 else "."
    if baseline and last.offers("infected"):
        columns["infected_ratio"] = compare(last, "infected", baseline, 0.95)["ratio"]
    has_r = selection.has("reproduction_number") and not selection.is_split
    if has_r and selection.ahead().along("day").size > 1:
        with warnings.catch_warnings(record=True) as coarse:
            warnings.simplefilter("always", HawkesflowWarning)
            fall = day_below(selection, "reproduction_number", 1.0)
        columns |= {} if coarse else {"day_below": fall}
    if selection.unfinished():
        columns["status"] = selection.read("status")
    return _as_rows(last, columns, caption)


def _over_samples(
    selection: Selection, last: Selection, sampled: list[str], caption: str
) -> Headline:
    columns: Columns = {}
    for at, (name, values) in enumerate(_outcomes(selection, last).items()):
        stem = parse_name(name).subject
        if f"{stem}_median" not in columns and (at < 2 or name not in _SCALARS):
            levels = summarise_runs(pooled(values, sampled), ["median", "q5", "q95"])
            columns |= {f"{stem}_{key}": each for key, each in levels.items()}
    return _as_rows(last, columns, caption)


def _as_rows(last: Selection, columns: Columns, caption: str) -> Headline:
    data = as_dataset(columns)
    data = data.isel(day=0, drop=True) if "day" in data.dims else data
    table = next(frames(data, row_dimensions(data, last.dataset)))
    return Headline(caption, table, table.shape[1] - len(columns))


def _across_points(selection: Selection, last: Selection, caption: str) -> Headline:
    rows = []
    for name, value in _outcomes(selection, last).items():
        values = value.values.astype(float)
        known = values[np.isfinite(values)]
        levels = np.quantile(known, [0, 0.05, 0.5, 0.95, 1]) if known.size else [np.nan] * 5
        rows.append([name, *levels])
    if last.unfinished():
        caption += " Scenarios with no value are left out."
    columns = ["variable", "min", "q5", "median", "q95", "max"]
    return Headline(caption, pd.DataFrame(rows, columns=columns), 1)


def _estimates(fit: xr.Dataset) -> Headline:
    if "group" in fit["estimate"].dims:
        done = (g for g in fit["group"].values if fit["estimate"].sel(group=g).notnull().any())
        tables = {group: _estimates(fit.sel(group=group)).table for group in done}
        table = pd.concat(tables or {"": pd.DataFrame()}, names=["group"]).reset_index("group")
        table = table.fillna({"parameter_flag": ""}).reset_index(drop=True)
        return Headline("The parameters that were fitted to each group.", table, 3)
    columns = {"parameter": fit["parameter"].values, "path": fit["path"].values}
    columns["estimate"] = fit["estimate"].values
    caption = f"The fitted parameters, by {fit.attrs.get('objective', 'fit').replace('_', ' ')}."
    caption = fit.attrs.get("verdict", caption)
    if "draws" in fit:
        from hawkesflow.inference.fit.bootstrap import quantiles

        draws = fit["draws"].transpose("draw", "parameter").values
        columns["q5"], columns["q95"] = quantiles(draws, [0.05, 0.95])
    if "rmse" in fit.attrs:
        name = np.atleast_1d(fit.attrs.get("series", "detected"))[0].replace(
            "detected", "detections"
        )
        what = "cumulative " * ("observed_total" in fit) + name
        caption += f" The RMSE of {what} is {fit.attrs['rmse']:,.0f}."
    if "parameter_flag" in fit and fit["parameter_flag"].values.any():
        columns["parameter_flag"] = flag_texts(fit["parameter_flag"])
    return Headline(caption, pd.DataFrame(columns), 2)


def _by_day(selection: Selection, names: list[str]) -> Headline:
    days = selection.along("day")
    step = 1 if days.size <= 20 else 7 * math.ceil(days.size / 7 / 20)
    spaced = selection.at(day=days[::-step][::-1])
    data = xr.Dataset({name: spaced.read(name) for name in names if selection.has(name)})
    table = next(frames(data))
    caption = "The estimates" + (f", every {step} days." if step > 1 else " by day.")
    return Headline(caption, table, table.shape[1] - len(data.data_vars))
