"""Fan charts: a variable over time, one line and band a scenario."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.errors import InputError, warn_of
from hawkesflow.query.comparison import compare
from hawkesflow.query.conditions import Where, parse_conditions
from hawkesflow.query.measures import draw_axes, is_day
from hawkesflow.query.passages import on_never
from hawkesflow.query.statistics import pooled, summarise, summarise_runs
from hawkesflow.query.tables import Columns
from hawkesflow.query.variables import Selection, needs, replicates_of
from hawkesflow.query.wording import axis_label, long_name
from hawkesflow.store.variables.meaning import is_cumulative
from hawkesflow.store.variables.names import (
    PERIODS,
    SIMULATED,
    SOLVED,
    Name,
    parse_name,
    split_period,
)
from hawkesflow.text import counted
from hawkesflow.views.phrases import day_words, rough, scenario_words
from hawkesflow.views.plots import landmarks, marks
from hawkesflow.views.plots.charts import WIDE, Frame, layout, spans_decades
from hawkesflow.views.plots.scenarios import (
    MOST_LINES,
    Arrangement,
    arrange,
    draw_lines,
    point_of,
    time_axis,
    with_widgets,
)

MOST_DAYS = 1000
_RATES = ("reproduction_number", "modulation", "detection_rate")
_LEVELS = {"reproduction_number": 1.0, "growth_rate": 0.0}


@dataclass(frozen=True)
class Look:
    """A fan chart's options, which `ds.hawkes.plot` explains.

    With `context`, it also shows the data that the sweep started from, and its measures' dates.
    """

    band: str | None = "runs"
    log: bool = False
    solver: bool = False
    dates: bool = True
    observed: Any = None
    capacity: float | None = None
    context: bool = False


def fan_chart(selection: Selection, name: str, by: str | None, look: Look) -> Any:
    selection = selection.showing(name, by)
    array = needs(selection.read(name), "day", "A plot over time")
    if "group" not in array.dims and by != "group":
        selection = selection.whole()
    arrangement = arrange(selection.thinned("day", MOST_DAYS), by)
    moving = with_widgets(arrangement, lambda one: fan_chart(one, name, arrangement.by, look))
    if moving is not None:
        return moving
    if arrangement.by is not None and arrangement.by not in array.dims:
        raise InputError(f"{array.name} is the same for every {arrangement.by}. Leave `by` out.")
    stored, ranges = str(array.name), dict[str, xr.DataArray]()
    if arrangement.by == "group" and selection.along("group").size > MOST_LINES:
        arrangement, ranges = _notable_groups(arrangement, name)
    selection = arrangement.selection
    curves, note = centre_and_band(arrangement, name, None if ranges else look.band)
    if look.solver:
        curves["_solver"] = _solver_mean(arrangement, stored)
    shares = landmarks.shares_in_force(selection, stored, arrangement.pooled)
    curves = curves.assign(ranges | shares).compute()
    x, x_label = time_axis(curves, look.dates)
    extra = [marks.rule(_LEVELS[name])] if name in _LEVELS else []
    if look.observed is not None:
        extra.append(_observations(look.observed, selection.dataset, stored, curves, x))
    elif look.context:
        extra += landmarks.source_data(selection, stored, x)
    if capacity := look.capacity or landmarks.capacity_of(selection, stored):
        extra.append(marks.limit(capacity, f"Capacity, {rough(capacity, 6)}", marks.INK))
    note = f"{note} {arrangement.note}".strip()
    y_label = axis_label(array).replace(", by group", "")
    frame = Frame(long_name(array), x_label, y_label, note, log=look.log)
    annotate = partial(_annotations, selection, stored, x, look)
    return draw_lines(curves, x, arrangement, frame, extra + _branch(selection, x), True, annotate)


def _branch(selection: Selection, x: xr.DataArray) -> list[marks.Mark]:
    attrs = selection.dataset.attrs
    if "branch" in attrs:
        return landmarks.day_line(x, attrs["branch"], "Scenarios part")
    return landmarks.day_line(x, attrs.get("last_day"), "Data end")


def _annotations(
    selection: Selection, name: str, x: xr.DataArray, look: Look, lines: landmarks.Lines
) -> tuple[list[marks.Mark], str]:
    drawn, note = landmarks.rules_in_force(lines, x)
    dated, when = landmarks.measures(selection, lines, x) if look.context else ([], "")
    drawn += [] if look.capacity else landmarks.capacities(selection, name, lines, x)
    return drawn + dated + landmarks.thresholds(selection, name, lines), f"{note} {when}".strip()


def _notable_groups(
    arrangement: Arrangement, name: str
) -> tuple[Arrangement, dict[str, xr.DataArray]]:
    """Of too many groups, those with the highest and lowest peaks, and the range of them all."""
    at = arrangement.given.along("group")
    every = replace(arrangement, selection=arrangement.selection.at(group=at))
    curves = centre_and_band(every, name, None)[0]["_centre"].compute()
    peaks = curves.fillna(-np.inf).max([each for each in curves.dims if each != "group"]).values
    order = np.argsort(-peaks, kind="stable")
    shown = every.selection.at(group=at[np.sort(np.r_[order[:4], order[-2:]])])
    note = f"Shown: the 4 highest and 2 lowest of {at.size:,} groups, by their peaks."
    ranges = {"_least": curves.min("group"), "_most": curves.max("group")}
    return replace(arrangement, selection=shown, note=note), ranges


def centre_and_band(
    arrangement: Arrangement, name: str, band: str | None
) -> tuple[xr.Dataset, str]:
    """The lines and bands of a variable, and the sentence that says what they are."""
    if band not in ("runs", "mean", None):
        raise InputError(f"band is {band!r}. Use 'runs' (their spread), 'mean' (its CI) or None.")
    selection = arrangement.selection
    array = selection.read(name)
    name = str(array.name)
    parts = parse_name(name)
    has_runs, has_sd = "replicate" in array.dims, selection.has(parts.beside("_sd"))
    simulated = has_runs or parts.ending == SIMULATED
    has_interval = (has_runs or (simulated and has_sd)) and not arrangement.pooled
    if band == "mean" and not has_interval:
        advice = "Choose a simulated variable, or another band."
        if arrangement.pooled:
            advice = f"Here {arrangement.pooled[0]} is pooled, so the band is the spread over it."
        why = "the uncertainty of the mean needs the runs of single scenarios."
        warn_of([f"band='mean' is not used: {why} {advice}"])
    if is_day(array) and "quantile" not in array.dims:
        return _days_of_passing(arrangement, array, band)
    if "quantile" in array.dims:
        return _between_quantiles(array, arrangement.pooled, band)
    if samples := tuple(axis for axis in arrangement.pooled if axis in array.dims):
        # A measure is the mean over a fit's draws, here as in every table.
        is_mean = selection.measure(name) and {*samples} <= {*draw_axes(array)}
        return _over_samples(array, samples, band, "mean" if is_mean else "median")
    count = array.sizes["replicate"] if has_runs else replicates_of(selection.dataset)
    line = f"Line: mean of {counted(count, 'run')}." if simulated else ""
    if parts.ending == SOLVED:
        line = "Line: the solver's mean."
    has_levels = selection.has(parts.beside("_quantile"))
    stored = selection.dataset["quantile"].values if has_levels else np.zeros(0)
    ends, says = {}, ""
    if band is None or (simulated and count < 2):
        pass
    elif band == "mean":
        if has_interval:
            ends = {"ci_low": "_low", "ci_high": "_high"}
            says = "uncertainty of the mean (95% confidence interval)"
    elif has_runs or len(stored) > 1:
        low, high = (0.05, 0.95) if has_runs or {0.05, 0.95} <= {*stored} else stored[[0, -1]]
        ends = {f"{100 * low:g}%": "_low", f"{100 * high:g}%": "_high"}
        says = f"spread of runs ({100 * low:g}% to {100 * high:g}%)"
        if has_runs and arrangement.by is None:
            ends |= {"25%": "_inner_low", "75%": "_inner_high"}
            says = "spread of runs (5% to 95%; darker, 25% to 75%)"
    elif has_sd:
        mean, sd = summarise(selection, name, ["mean", "sd"]).values()
        curves = xr.Dataset({"_centre": mean, "_low": (mean - sd).clip(0), "_high": mean + sd})
        return curves, f"{line} Band: spread of runs (± 1 sd)."
    wanted = ["mean", *(["ci"] if "ci_low" in ends else ends)]
    curves = _curves(summarise(selection, name, wanted), {"mean": "_centre"} | ends)
    return curves, f"{line} Band: {says}." if says else line


def rates_chart(selection: Selection, by: str | None, dates: bool) -> Any:
    """R(t), μ(t) and ρ(t), one above the other, with widgets for the other axes."""
    names = [name for name in _RATES if selection.has(name)]
    if not names:
        raise InputError("This store has no R, μ or ρ. Add `mean` or `reproduction` to `solve`.")
    arrangement = arrange(selection, by)
    moving = with_widgets(arrangement, lambda one: rates_chart(one, arrangement.by, dates), 1)
    if moving is not None:
        return moving
    charts = [fan_chart(selection, name, by, Look(dates=dates)) for name in names]
    return layout([replace(c, frame=replace(c.frame, size=(WIDE[0], 280))) for c in charts], 1)


def comparison_chart(
    selection: Selection, name: str, baseline: Where, by: str | None, dates: bool = True
) -> Any:
    """The ratio of each scenario's mean to the baseline's, over time."""
    selection = selection.showing(name, by, *(each.name for each in parse_conditions(baseline)))
    array = needs(selection.read(name), "day", "A plot over time")
    arrangement = arrange(selection.thinned("day", MOST_DAYS), by)
    moving = with_widgets(
        arrangement, lambda one: comparison_chart(one, name, baseline, arrangement.by, dates)
    )
    if moving is not None:
        return moving
    compared = compare(arrangement.selection, name, baseline, level=0.95)
    if arrangement.pooled:
        curves, note = _over_samples(compared["ratio"], arrangement.pooled, "runs")
    elif "ratio_low" in compared:
        curves = _curves(compared, {"ratio": "_centre", "ratio_low": "_low", "ratio_high": "_high"})
        note = "Line: ratio of means. Band: its uncertainty (95% interval, from paired runs)."
    else:
        curves, note = xr.Dataset({"_centre": compared["ratio"]}), ""
    curves = curves.compute()
    x, x_label = time_axis(curves, dates)
    base = Selection.of(selection.dataset, baseline)
    against = scenario_words(base.dataset, point_of(base, list(base.chosen)))
    frame = Frame(f"{long_name(array)} over the baseline", x_label, "Ratio to the baseline")
    note = f"Baseline: {against}. {note}"
    log = spans_decades(curves["_centre"].values)
    frame = replace(frame, note=f"{note} {arrangement.note}".strip(), log=log)
    return draw_lines(curves, x, arrangement, frame, [marks.rule(1.0), *_branch(selection, x)])


def _curves(columns: Columns, parts: dict[str, str]) -> xr.Dataset:
    """Some columns under the names that `draw_lines` takes."""
    return xr.Dataset({part: columns[name] for name, part in parts.items()})


def _over_samples(
    array: xr.DataArray, axes: tuple[str, ...], band: str | None, centre: str = "median"
) -> tuple[xr.Dataset, str]:
    """A sampled axis has no lines of its own: its samples, and their runs, make one fan."""
    ends = {"q5": "_low", "q95": "_high", "q25": "_inner_low", "q75": "_inner_high"} if band else {}
    levels = summarise_runs(pooled(array, axes), [centre, *ends])
    count = int(np.prod([array.sizes[axis] for axis in axes]))
    what = f"{count:,} {'draws' if {*axes} <= {*draw_axes(array)} else 'parameter samples'}"
    what += " and their runs" * ("replicate" in array.dims)
    note = f"Line: {centre} of {what}."
    if band:
        note += " Band: their spread (5% to 95%; darker, 25% to 75%)."
    return _curves(levels, {centre: "_centre"} | ends), note


def _days_of_passing(
    arrangement: Arrangement, days: xr.DataArray, band: str | None
) -> tuple[xr.Dataset, str]:
    """The median day, which is missing where it never comes. A band stops at the last day."""
    selection = arrangement.selection
    axes = [*{*arrangement.pooled, *draw_axes(days)} & {*map(str, days.dims)}]
    known, note = selection.ahead().coordinate("day").values, ""
    if axes or "replicate" in days.dims:
        ends = {"q5": "_low", "q95": "_high"} if band else {}
        levels = summarise_runs(pooled(days, axes) if axes else days, ["median", *ends])
        curves = _curves(levels, {"median": "_centre"} | ends).compute()
        note = "Line: the median day." + " Band: 5% to 95%, up to the last day." * bool(band)
    else:
        curves = xr.Dataset({"_centre": days}).compute()
    is_never = curves["_centre"] == np.inf
    curves = curves.clip(max=known[-1]).assign(_centre=curves["_centre"].where(~is_never))
    if "date" in selection.dataset.coords:
        note += f" Day {known[0]:g} is {day_words(selection.dataset, known[0], short=True)}."
    note += " Left out: where it never comes." * bool(is_never.any())
    note += "".join(f" In all, {each}." for each in on_never(selection, str(days.name)))
    return curves, note.strip()


def _between_quantiles(
    array: xr.DataArray, axes: tuple[str, ...], band: str | None
) -> tuple[xr.Dataset, str]:
    """Stored quantiles as a fan: the one nearest the median, between the outer two."""
    if axes:
        raise InputError(f"Quantiles cannot be pooled over {axes[0]}. Choose one with `where`.")
    levels, is_of_runs = (
        array["quantile"].values,
        parse_name(array.name).ending in ("_quantile", "_sim_quantile"),
    )
    parts = {"_centre": int(np.abs(levels - 0.5).argmin())}
    note = f"Line: the {100 * levels[parts['_centre']]:g}% quantile."
    if band == "runs" and levels.size > 1:
        low, high = (int(np.abs(levels - end).argmin()) for end in (0.025, 0.975))
        low, high = (0, -1) if is_of_runs else (low, high)
        parts |= {"_low": low, "_high": high}
        what = "spread of runs" if is_of_runs else "uncertainty"
        note += f" Band: {what} ({100 * levels[low]:g}% to {100 * levels[high]:g}%)."
    return xr.Dataset({key: array.isel(quantile=at, drop=True) for key, at in parts.items()}), note


def _solver_mean(arrangement: Arrangement, name: str) -> xr.DataArray:
    solved = str(Name(parse_name(name).subject, SOLVED, parse_name(name).by_group))
    if not arrangement.selection.has(solved):
        raise InputError(
            f"The solver is drawn beside a simulated variable, and this store has no {solved}. "
            "Plot infected, detected or active, from a spec that has `mean` in `solve`."
        )
    mean = arrangement.selection.read(solved)
    if arrangement.pooled:
        return _over_samples(mean, arrangement.pooled, None)[0]["_centre"]
    return mean


def _observations(
    observed: Any, dataset: xr.Dataset, name: str, curves: xr.Dataset, x: xr.DataArray
) -> Any:
    """Dots for a series by date or by day, or for what `read_counts` gives."""
    if isinstance(observed, xr.Dataset):
        given = observed["count"]
        counts = given / observed.get("period_days", observed.attrs.get("period", 1))
        totals = observed.get("total", given.cumsum().where(given.notnull()))
        counts *= PERIODS.get(split_period(name)[0], 1)
        observed = totals if is_cumulative(dataset, name) else counts
    if isinstance(observed, xr.DataArray) and observed.ndim == 1:
        along = "date" if "date" in observed.coords else observed.dims[0]
        observed = pd.Series(observed.values, index=observed[along].values)
    if not isinstance(observed, pd.Series):
        raise InputError("`observed` must be a pandas Series or a DataArray, by date or by day.")
    is_dated = not pd.api.types.is_numeric_dtype(observed.index)
    if is_dated and "date" not in curves.coords:
        raise InputError("`observed` has dates, but the store has none. Index it by day number.")
    days = curves["day"].values
    when = observed.index.to_numpy()
    if is_dated:
        when = days[0] + (pd.to_datetime(when) - curves["date"].values[0]) / pd.Timedelta(days=1)
    inside = (when >= days[0]) & (when <= days[-1])
    if not inside.any():
        raise InputError(f"No observation falls in the store's days, {days[0]} to {days[-1]}.")
    if x.name == "date":
        when = x.values[0] + pd.to_timedelta(when - days[0], unit="D")
    return marks.dots(when[inside], observed.to_numpy(dtype=float)[inside], label="Observed")
