"""Choose the plots that suit a sweep's axes and variables.

A report shows a bounded number of views, days and lines, so its size does not grow with the store.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from hawkesflow.errors import InputError
from hawkesflow.model.counts import CASES
from hawkesflow.query.populations import (
    has_population,
    levels_of,
    outcomes_of,
    rules_of,
    tracing_of,
)
from hawkesflow.query.sensitivity import indexed_axis, sensitivity
from hawkesflow.query.statistics import summarise
from hawkesflow.query.variables import Selection
from hawkesflow.query.wording import long_name
from hawkesflow.store.attributes import json_attribute
from hawkesflow.store.axes import axes_of, is_sampled, parameters_of
from hawkesflow.store.variables.names import DAILY
from hawkesflow.views.phrases import scenario_words
from hawkesflow.views.plots.charts import spans_decades
from hawkesflow.views.plots.fans import Look, fan_chart
from hawkesflow.views.plots.indices import index_chart
from hawkesflow.views.plots.maps import heat_map, response_chart
from hawkesflow.views.plots.scenarios import MOST_LINES, grid_axes, holding, point_of
from hawkesflow.views.report.page import Plots, Section
from hawkesflow.views.report.populations import (
    Capacity,
    View,
    beds_section,
    capacities,
    group_sections,
    rules_section,
)

_MOST_DAYS, _MOST_VIEWS, _MOST_SCATTERS = 300, 4, 12
_FEW_DAYS, _MOST_OUTCOMES = 12, 4
_RATES = (
    "reproduction_number",
    "modulation",
    "detection_rate",
    "growth_rate",
    "extinction_probability",
)


def sweep_sections(selection: Selection, capacity: Capacity = None) -> list[Section]:
    """What the sweep was made for comes first: indices, a map if it has few days, or curves."""
    limits = capacities(selection, capacity)
    if "day" not in selection.dataset.dims:
        return []
    sections = [_sensitivity(selection), _across_scenarios(selection)]
    groups = group_sections(selection)
    if (days := selection.along("day").size) > 1:
        # A peak may lie on any day, so only the drawing is thinned for beds.
        views = _views(selection)
        people = [beds_section(views, limits), rules_section(views), *groups]
        selection = selection.thinned("day", _MOST_DAYS)
        at = 1 if days > _FEW_DAYS else 2
        sections[at:at] = [_curves(selection), *people]
        sections += [_solver(selection), _rates(selection)]
    else:
        sections += groups
    return [section for section in sections if section.plots or section.skipped]


def _views(selection: Selection) -> dict[str, View]:
    """Each grid axis in turn as the lines; then the first at other values of the second."""
    grid = grid_axes(selection)
    views = [(holding(selection, axis), axis) for axis in grid]
    if len(grid) > 1:
        others = selection.thinned(grid[1], _MOST_VIEWS - 1).along(grid[1])
        views += [(views[0][0].at(**{grid[1]: at}), grid[0]) for at in others]
    named: dict[str, View] = {}
    for view, by in views:
        held = scenario_words(view.dataset, point_of(view, [axis for axis in grid if axis != by]))
        title = long_name(view.dataset[by])
        named.setdefault(f"{title}, at {held}" if held else title, (view, by))
    return dict(list(named.items())[:_MOST_VIEWS]) or {"": (selection, None)}


def _counts(selection: Selection) -> list[str]:
    """The counts that the store has, but for detections in a model that detects nobody."""
    names = [name for name in ("infected", "detected") if selection.offers(name)]
    if len(names) == 2 and (_final(selection, "detected") == 0).all():
        names = ["infected"]
    names += outcomes_of(selection.dataset)[:_MOST_OUTCOMES] + tracing_of(selection.dataset)
    others = ["active", "infected_quantile", *(f"{count}_sim_quantile" for count in CASES)]
    return names or [name for name in others if selection.offers(name)][:1]


def _final(selection: Selection, name: str) -> Any:
    for axis in selection.axes():
        most = 200 if is_sampled(selection.dataset, axis) else MOST_LINES
        selection = selection.thinned(axis, most)
    last = selection if selection.measure(name) else selection.at(day=selection.along("day")[-1])
    return summarise(last, name, "mean")["mean"].values


def _needs_log(selection: Selection, name: str) -> bool:
    """Whether the lowest curve would lie flat on a linear axis."""
    is_capped = "capped" in (selection.unfinished() or "")
    return is_capped or spans_decades(_final(selection, name), factor=50)


def _curves(selection: Selection) -> Section:
    """Daily counts come first, and among them those that have data to be seen against."""
    names = _counts(selection)
    if selection.dataset["day"].diff("day").values.max() <= 7:
        observed = json_attribute(selection.dataset, "observed")
        daily = [DAILY + name for name in sorted(names, key=lambda name: name not in observed)]
        names = [*filter(selection.offers, daily), *names]
    names += ["susceptible"] * selection.offers("susceptible")
    views, plots = _views(selection), Plots()
    totals = dict.fromkeys(name.removeprefix(DAILY) for name in names)
    for label, (view, by) in views.items():
        is_log = {n: by is not None and n != "susceptible" and _needs_log(view, n) for n in totals}
        for name in names:
            look = Look(log=is_log[name.removeprefix(DAILY)], context=True)
            plots[long_name(view.read(name)), label] = partial(fan_chart, view, name, by, look)
    return Section("Over time", controls=("Show", "Compare"), plots=plots)


def _across_scenarios(selection: Selection) -> Section:
    grid, dataset = grid_axes(selection), selection.dataset
    names = _counts(selection) or [name for name in _RATES if selection.has(name)][:2]
    names += ["growth_rate"] * (selection.has("growth_rate") and "growth_rate" not in names)
    names += [f"max({name})" for name in levels_of(dataset)[:2]]
    names += rules_of(dataset)[:2]
    numeric = [axis for axis in grid if dataset[axis].dtype.kind in "iuf"]
    plots: Plots = {}
    for name in names:
        title = long_name(selection.read(name))
        if len(grid) > 1 and (len(numeric) != 1 or selection.along(numeric[0]).size < 4):
            pairs = [(x, y) for at, x in enumerate(grid) for y in grid[at + 1 :]]
            for x, y in pairs[:3]:
                plots[title, f"{long_name(dataset[x])} and {long_name(dataset[y])}"] = partial(
                    heat_map, holding(selection, x, y), name, x, y, None
                )
        elif grid:
            x = (numeric or grid)[0]
            by = next((axis for axis in grid if axis != x), None)
            view = holding(selection, x, by)
            log = _needs_log(view, name)
            plots[title, long_name(dataset[x])] = partial(response_chart, view, name, x, by, log)
        sampled = [p for axis in axes_of(dataset) for p in parameters_of(dataset, axis)]
        for x in sampled[: _MOST_SCATTERS * (not grid)]:
            log = _needs_log(selection, name)
            plots[title, x] = partial(response_chart, selection, name, x, None, log)
    return Section("Across scenarios", controls=("Show", "Against"), plots=plots)


def _sensitivity(selection: Selection) -> Section:
    section = Section("Sensitivity", "Which parameters the outcome depends on.", ("Of", "Index"))
    if (axis := indexed_axis(selection.dataset)) is None:
        return section
    view = holding(selection.thinned("day", _MOST_DAYS))
    is_sobol = view.dataset[axis].attrs["design"] == "saltelli"
    indices = {"Total": "total", "First-order": "first"} if is_sobol else {"μ*": "mu_star"}
    names = _counts(selection) or [name for name in _RATES if selection.has(name)][:1]
    for name in names:
        try:
            found = sensitivity(view, name, level=0.95)
            one_day = sensitivity(holding(selection).on_headline_day(), name, level=0.95)
        except InputError as error:
            return replace(section, plots={}, skipped=str(error))
        title = long_name(view.read(name))
        is_timed = next(iter(found.values())).sizes["day"] > 1
        spans = {"on one day": one_day} | ({"over time": found} if is_timed else {})
        for label, index in indices.items():
            for span, values in spans.items():
                section.plots[title, f"{label}, {span}"] = partial(
                    index_chart, values, title, index
                )
    return section


def _solver(selection: Selection) -> Section:
    view, by = next(iter(_views(selection).values()))
    # Runs that are pooled over samples have no confidence interval.
    is_pooled = any(is_sampled(view.dataset, a) and view.along(a).size > 1 for a in view.axes())
    band, plots = "runs" if is_pooled else "mean", Plots()
    for name in _counts(selection):
        if view.offers(f"{name}_mean") and view.resolve(name) != view.resolve(f"{name}_mean"):
            look = Look(band=band, solver=True, log=_needs_log(view, name))
            plots[(long_name(view.read(name)),)] = partial(fan_chart, view, name, by, look)
    text = "The solver's mean should mostly lie in the runs' band."
    if has_population(view.dataset) or rules_of(view.dataset):
        text = (
            "The solver follows an epidemic without chance. The runs' mean differs from it where "
            "chance moves their peaks or their rules' dates, or ends some of them early."
        )
    return Section("Simulation and solver", text, ("Show",), plots)


def _rates(selection: Selection) -> Section:
    """Each rate along the first axis that changes it."""
    selection = selection.whole()
    views = list(_views(selection).values())
    plots: Plots = {}
    for name in filter(selection.has, _RATES):
        for view, by in views:
            rate = view.read(name) if by is None else view.thinned(by, MOST_LINES).read(name)
            if by is not None and bool((rate.max(by) > rate.min(by)).any()):
                break
        else:
            view, by = holding(selection), None
        if name != "detection_rate" or bool(view.read(name).any()):
            plots[(long_name(view.read(name)),)] = partial(fan_chart, view, name, by, Look())
    return Section("Transmission and testing", controls=("Show",), plots=plots)
