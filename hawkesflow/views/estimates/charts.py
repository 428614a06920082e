"""The charts of results from data: each on its own, and many groups or dates as small charts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from hawkesflow.errors import InputError
from hawkesflow.query.selection import take
from hawkesflow.query.variables import Selection
from hawkesflow.store import stacks
from hawkesflow.store.variables.meaning import series_with
from hawkesflow.views.kinds import view_of
from hawkesflow.views.plots import landmarks, marks
from hawkesflow.views.plots.charts import chart, facets
from hawkesflow.views.plots.forecasts import Picture, backtest_picture, readable
from hawkesflow.views.plots.observations import group_pictures
from hawkesflow.views.plots.scenarios import time_axis

MOST_GROUPS = 60
_COUNTS = ("counts", "weeks", "years", "history", "totals", "infections", "deaths")
Charts = dict[str, tuple[str, Callable[[], Any]]]


def chosen_results(selection: Selection) -> dict[str, xr.Dataset]:
    """Each chosen group's result of the latest chosen date, with all its days, in memory.

    A store without groups has one, under no name. Of a forecast's cuts, no change always stays.
    """
    results = _results(selection)
    if "cut" not in selection.chosen:
        return results
    cuts = sorted({0.0, *selection.coordinate("cut").values.tolist()})
    return {label: each.sel(cut=cuts) for label, each in results.items()}


def _results(selection: Selection) -> dict[str, xr.Dataset]:
    dataset = selection.dataset
    dataset = dataset.drop_vars(
        [name for name, each in dataset.items() if {"draw", "day"} <= {*each.dims}]
    )
    if not stacks.is_stack(dataset):
        kept = {key: at for key, at in selection.chosen.items() if key == "group"}
        return {"": take(dataset, kept).compute()}
    part = chosen_stack(replace(selection, dataset=dataset))
    done = [record for record in stacks.records_of(part) if not record["error"]]
    if not done:
        raise InputError(f"There is no result for {stacks.errors_of(part)[0]}")
    day = done[-1]["labels"].get("as_of")
    part = (part.sel(as_of=[day]) if "as_of" in part.dims else part).compute()
    return {
        str(record["labels"].get("group", "")): stacks.unstacked(part, record)
        for record in done
        if record["labels"].get("as_of") == day
    }


def chosen_stack(selection: Selection) -> xr.Dataset:
    kept = {key: at for key, at in selection.chosen.items() if key in stacks.DIMENSIONS}
    return take(selection.dataset, kept)


def on_chosen_days(selection: Selection, result: xr.Dataset) -> xr.Dataset:
    """A result on the chosen days, or on all if it has none of those."""
    if "day" not in selection.chosen:
        return result
    kept = result["day"].isin(selection.coordinate("day").values).values
    return result.isel(day=kept) if kept.any() else result


def charts_of(
    selection: Selection, results: Mapping[str, xr.Dataset], dates: bool = True, log: bool = False
) -> Charts:
    """A backtest's charts; then the one result's, or the small charts of several."""
    shown = {group: on_chosen_days(selection, each) for group, each in results.items()}
    if len(shown) > 1:
        return backtest_charts(selection) | overview_charts(shown, dates, log)
    (result,) = shown.values()
    own = evidence_charts(result, dates, log) | joint_fit_charts(result, dates)
    return backtest_charts(selection) | own


def evidence_charts(dataset: xr.Dataset, dates: bool = True, log: bool = False) -> Charts:
    """For each chart of one result, its title and what draws it."""
    data = dataset.compute()
    pictures = pictures_of(data, dates, log)
    if view_of(data).has_measures:
        x, one_line = time_axis(data, dates)[0], [(marks.GREY, xr.Dataset())]
        pictures["counts"][0].extend(landmarks.measures(Selection.of(data), one_line, x)[0])
    return {
        name: (frame.title, partial(chart, drawn, frame))
        for name, (drawn, frame) in pictures.items()
    }


def pictures_of(data: xr.Dataset, dates: bool, log: bool = False) -> dict[str, Picture]:
    """The marks and frame of each chart. After a colon, its name says which series it is of."""
    x, x_label = time_axis(data, dates)
    pictures = {}
    for name, (drawn, frame) in view_of(data).pictures(data, x).items():
        part = name.split(":")[0]
        frame = replace(frame, x=x_label)
        frame = replace(frame, log=True, limits=None) if log and part in _COUNTS else frame
        has_data = part in ("counts", "weeks", "history", "totals")
        pictures[name] = drawn, readable(drawn, frame) if has_data else frame
    return pictures


def overview_charts(
    results: Mapping[str, xr.Dataset], dates: bool = True, log: bool = False
) -> Charts:
    """Small charts of every group's counts, each on its own scale, and of its R, on one."""
    shown = dict(list(results.items())[:MOST_GROUPS])
    each = {group: pictures_of(result, dates, log) for group, result in shown.items()}
    first = next(iter(each.values()))
    # A week's sum is easier to read in a small chart than its days are.
    counts = [name for name in first if name.split(":")[0] in ("counts", "deaths")]
    names = [w if (w := name.replace("counts:", "weeks:")) in first else name for name in counts]
    names = [*view_of(next(iter(results.values()))).leading, *names, "reproduction"]
    return {
        name: _small_charts(
            {group: pictures[name] for group, pictures in each.items() if name in pictures},
            len(results),
        )
        for name in names
    }


def joint_fit_charts(fit: xr.Dataset, dates: bool = True) -> Charts:
    """For each series of a fit to several groups at once, small charts of those with data."""
    found = group_pictures(fit, dates, MOST_GROUPS)
    return {f"groups:{name}": _small_charts(each, count) for name, (each, count) in found.items()}


def backtest_charts(selection: Selection) -> Charts:
    """For each series of a backtest, every chosen group's forecasts over what came."""
    stack, ending = chosen_stack(selection), "_weekly_observed"
    names = sorted(series_with(stack, ending))
    if stack.sizes.get("as_of", 1) < 2 and not any(stack[n + ending].count() for n in names):
        return {}
    x, charts = time_axis(stack)[0], {}
    count = stack.sizes.get("group", 1)
    for name in names:
        data = stack[[f"{name}_weekly", name + ending, "week_last_day"]]
        data = data if "as_of" in data.dims else data.expand_dims("as_of")
        data = data.isel(group=slice(MOST_GROUPS), missing_dims="ignore").compute()
        groups = data["group"].values if "group" in data.dims else [""]
        pictures = {
            str(group): backtest_picture(data.isel(group=at, missing_dims="ignore"), name, x)
            for at, group in enumerate(groups)
        }
        charts[f"backtest:{name}"] = _small_charts(pictures, count)
    return charts


def _small_charts(pictures: dict[str, Picture], count: int) -> tuple[str, Callable[[], Any]]:
    frames = {group: frame for group, (_, frame) in pictures.items()}
    frame = next(iter(frames.values()))
    if len(pictures) == 1:
        return frame.title, partial(facets, {g: drawn for g, (drawn, _) in pictures.items()}, frame)
    note = frame.note.replace(" The band runs off the top.", "").replace(" Log scale.", "")
    if frame.title.startswith("Reproduction"):
        tops = sorted(each.limits[1] for each in frames.values() if each.limits) or [2]
        frames = dict.fromkeys(frames, replace(frame, limits=(0, tops[len(tops) * 9 // 10])))
    else:
        note += " Each chart has its own scale."
    note += f" Shown: the first {len(pictures)} of {count:,} groups." * (count > MOST_GROUPS)
    panels = {group: drawn for group, (drawn, _) in pictures.items()}
    return frame.title, partial(facets, panels, replace(frame, note=note.strip()), frames)
