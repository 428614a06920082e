"""The one table that a reader of a store wants first."""

from __future__ import annotations

import math
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.analysis.comparison import compare
from hawkesflow.analysis.conditions import Where
from hawkesflow.analysis.milestones import day_below
from hawkesflow.analysis.reading import Selection, replicates_of
from hawkesflow.analysis.statistics import pooled, summarise, summarise_runs
from hawkesflow.analysis.tables import flag_texts, frames, row_dimensions
from hawkesflow.analysis.wording import day_text, long_name
from hawkesflow.errors import HawkesflowWarning
from hawkesflow.store.catalog_metadata import axes_of, parameters_of
from hawkesflow.text import counted

_MOST_ROWS = 40
_SCALARS = ("reproduction_number", "growth_rate", "extinction_probability")


class Headline(NamedTuple):
    """`keys` counts the leading columns that say what a row is about."""

    caption: str
    table: pd.DataFrame
    keys: int


def headline(selection: Selection, baseline: Where = None) -> Headline:
    """With a baseline, a sweep's rows also hold their infections as a multiple of its."""
    dataset = selection.dataset
    kind = dataset.attrs.get("kind", "sweep")
    if kind == "fit" and "estimate" in dataset:
        return _estimates(dataset)
    if kind in ("inversion", "rt") and "day" in dataset.dims:
        return _by_day(selection, kind)
    last = selection.on_headline_day() if "day" in dataset.dims else selection
    when = f" on {day_text(last.coordinate('day'))}" if "day" in dataset.dims else ""
    points = math.prod(selection.along(axis).size for axis in axes_of(dataset))
    sampled = [axis for axis in axes_of(dataset) if parameters_of(dataset, axis)]
    samples = math.prod(selection.along(axis).size for axis in sampled)
    if samples > 1 and 1 < points // samples <= _MOST_ROWS:
        caption = f"Each scenario{when}: the median of {samples:,} parameter samples, 5% and 95%."
        return _over_samples(last, sampled, caption)
    if points > _MOST_ROWS:
        return _across_points(last, f"The range of the {points:,} scenarios{when}.")
    return _by_scenario(selection, last, f"Each scenario{when}.", baseline)


def _outcomes(last: Selection) -> dict[str, xr.DataArray]:
    """A value a scenario for each main variable, by the name of its column."""
    names = [n for n in ("infected", "detected") if last.has(n) or last.has(f"{n}_sim_mean")]
    names += [n for n in ("infected_mean", "detected_mean", *_SCALARS) if last.has(n)]
    if not names:
        stored = last.dataset.data_vars.items()
        names = [str(name) for name, each in stored if "flag_meanings" not in each.attrs]
    outcomes = {name: summarise(last, name, "mean")["mean"].compute() for name in names}
    # A model that detects nobody needs no column of zeros.
    detected = [name for name in outcomes if name.startswith("detected")]
    if len(detected) < len(outcomes) and not any((outcomes[name] > 0).any() for name in detected):
        outcomes = {name: values for name, values in outcomes.items() if name not in detected}
    return outcomes


def _by_scenario(selection: Selection, last: Selection, caption: str, baseline: Where) -> Headline:
    columns, runs = {}, replicates_of(selection.dataset)
    for name, value in _outcomes(last).items():
        if name in ("infected", "detected"):
            columns[name.capitalize()] = value
            if runs > 1 and (last.has(name) or last.has(f"{name}_sim_sd")):
                interval = summarise(last, name, "ci")
                columns[f"± {name}"] = (interval["ci_high"] - interval["ci_low"]) / 2
        elif name.removesuffix("_mean") in ("infected", "detected"):
            columns[f"{name.removesuffix('_mean').capitalize()}, solver"] = value
        else:
            columns["R" if name == "reproduction_number" else long_name(last.read(name))] = value
    if {"Infected", "Detected"} & {*columns}:
        caption += f" Counts are cumulative: the mean of {counted(runs, 'run')}"
        caption += ", ± half of its 95% confidence interval." if runs > 1 else "."
    if baseline and last.offers("infected"):
        columns["Infected / baseline"] = compare(last, "infected", baseline, 0.95)["ratio"]
    if selection.has("reproduction_number") and selection.along("day").size > 1:
        with warnings.catch_warnings(record=True) as coarse:
            warnings.simplefilter("always", HawkesflowWarning)
            fall = day_below(selection, "reproduction_number", 1.0)
        columns |= {} if coarse else {"R < 1 from day": fall}
    if selection.unfinished():
        columns["Status"] = selection.read("status")
    return _as_rows(last, columns, caption)


def _over_samples(last: Selection, sampled: list[str], caption: str) -> Headline:
    columns: dict[str, xr.DataArray] = {}
    for name, values in list(_outcomes(last).items())[:2]:
        title = name.removesuffix("_mean").replace("_", " ").capitalize()
        levels = summarise_runs(pooled(values, sampled), ["median", "q5", "q95"]).values()
        columns |= dict(zip([title, f"{title}, 5%", f"{title}, 95%"], levels, strict=True))
    return _as_rows(last, columns, caption)


def _as_rows(last: Selection, columns: dict[str, xr.DataArray], caption: str) -> Headline:
    data = xr.Dataset(columns)
    data = data.isel(day=0, drop=True) if "day" in data.dims else data
    table = next(frames(data, row_dimensions(data, last.dataset)))
    return Headline(caption, table, table.shape[1] - len(columns))


def _across_points(last: Selection, caption: str) -> Headline:
    rows = []
    for name, value in _outcomes(last).items():
        values = value.values.astype(float)
        known = values[np.isfinite(values)]
        levels = np.quantile(known, [0, 0.05, 0.5, 0.95, 1]) if known.size else [np.nan] * 5
        array = last.read(name)
        rows.append([long_name(array) + ", mean of runs" * ("replicate" in array.dims), *levels])
    if last.unfinished():
        caption += " Scenarios with no value are left out."
    columns = ["Variable", "Least", "5%", "Median", "95%", "Most"]
    return Headline(caption, pd.DataFrame(rows, columns=columns), 1)


def _estimates(fit: xr.Dataset) -> Headline:
    columns = {"Parameter": fit["parameter"].values, "Sets": fit["path"].values}
    columns["Estimate"] = fit["estimate"].values
    caption = f"The fitted parameters, by {fit.attrs.get('objective', 'fit').replace('_', ' ')}."
    if "draws" in fit:
        from hawkesflow.inference.bootstrap import quantiles

        draws = fit["draws"].transpose("draw", "parameter").values
        columns["5%"], columns["95%"] = quantiles(draws, [0.05, 0.95])
    if "rmse" in fit.attrs:
        caption += f" The RMSE of cumulative detections is {fit.attrs['rmse']:,.0f}."
    if "parameter_flag" in fit and fit["parameter_flag"].values.any():
        columns["Warning"] = flag_texts(fit["parameter_flag"])
    return Headline(caption, pd.DataFrame(columns), 2)


def _by_day(selection: Selection, kind: str) -> Headline:
    names = {
        "inversion": {
            "infections": "Infections",
            "detections": "Detected",
            "deaths": "Deaths",
            "modulation": "μ",
            "detection_rate": "ρ",
            "reproduction_number": "R",
            "inversion_flag": "Flags",
        },
        "rt": {
            "observed_count": "Cases",
            "rt": "R",
            "rt_low": "Low",
            "rt_high": "High",
            "rt_flag": "Flags",
        },
    }[kind]
    days = selection.along("day")
    step = 1 if days.size <= 20 else 7 * math.ceil(days.size / 7 / 20)
    spaced = selection.at(day=days[::-step][::-1])
    data = xr.Dataset({label: spaced.read(n) for n, label in names.items() if selection.has(n)})
    table = next(frames(data))
    caption = "The estimates" + (f", every {step} days." if step > 1 else " by day.")
    return Headline(caption, table, table.shape[1] - len(data.data_vars))
