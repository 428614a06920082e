"""Choose the plots of a sweep's beds, rules and groups."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from hawkesflow.engines.passage import day_quantile
from hawkesflow.errors import InputError
from hawkesflow.query.passages import over_capacity
from hawkesflow.query.populations import has_groups, levels_of, outcomes_of, rules_of
from hawkesflow.query.statistics import summarise
from hawkesflow.query.stored_model import model_at
from hawkesflow.query.variables import Selection
from hawkesflow.store.axes import is_sampled
from hawkesflow.store.variables.meaning import count_in
from hawkesflow.store.variables.names import DAILY, WEEKLY
from hawkesflow.text import capital, suggestion
from hawkesflow.views.phrases import (
    axis_title,
    axis_value,
    between,
    day_words,
    noun,
    people,
    rough,
    share_text,
    since_words,
    spoken,
)
from hawkesflow.views.plots.fans import Look, fan_chart
from hawkesflow.views.plots.groups import attack_rate_chart, contact_chart, contact_settings
from hawkesflow.views.plots.landmarks import capacity_of, checked_capacity
from hawkesflow.views.plots.maps import heat_map
from hawkesflow.views.plots.scenarios import MOST_LINES, grid_axes, held_words, holding, point_of
from hawkesflow.views.report.page import Plots, Section

View = tuple[Selection, str | None]
Capacity = float | Mapping[str, float] | None

_PER, _MOST_DAYS = 100_000, 400
_MOST_OUTCOMES, _MOST_SETTINGS, _MOST_ROWS = 4, 6, 25
# Beyond so many values by group in one scenario, the solver's mean stands in for the runs.
_MOST_RUN_VALUES, _MOST_SAMPLES = 2e6, 40


def capacities(selection: Selection, given: Capacity) -> dict[str, float | None]:
    """By level. A bare number is for the first, and an outcome's name stands for its level."""
    levels = levels_of(selection.dataset)
    if given is not None and not levels:
        raise InputError("A capacity needs an outcome with a `stay`, such as beds. Remove it.")
    named = given if isinstance(given, Mapping) else {"": given}
    found = {}
    for name, value in named.items():
        meant = (n for n in levels if name in ("", count_in(selection.dataset, n).of))
        level = next(meant, name)
        if value is not None and level not in levels:
            raise InputError(f"There is no {level} to have a capacity. {suggestion(level, levels)}")
        found[level] = checked_capacity(value)
    return {level: found.get(level) or capacity_of(selection, level) for level in levels}


def beds_section(views: dict[str, View], limits: dict[str, float | None]) -> Section:
    section = Section("Beds and other levels", controls=("Show", "Compare"))
    # A level with a capacity comes first.
    first = next(iter(views.values()))[0]
    limits = dict(sorted(limits.items(), key=lambda pair: not over_capacity(first, *pair)))
    for name, capacity in list(limits.items())[:_MOST_OUTCOMES]:
        for label, (view, by) in views.items():
            choice, look = (capital(noun(name)), label), Look(capacity=capacity, context=True)
            drawn = view.thinned("day", _MOST_DAYS)
            section.plots[choice] = partial(fan_chart, drawn, name, by, look)
            held = held_words(view, by)
            caption = (
                f"The peak of {noun(name)}{since_words(view)}" + f", at {held}" * bool(held) + "."
            )
            section.tables[choice] = caption, peaks_table(view, by, name, capacity)
    return section


def peaks_table(view: Selection, by: str | None, name: str, capacity: float | None) -> pd.DataFrame:
    """The height and the day of each curve's own peak, and the day that it passes capacity."""
    dataset, rows, view = view.dataset, [], view.ahead()
    sampled = [axis for axis in view.axes() if is_sampled(dataset, axis)]
    for axis in sampled:
        view = view.thinned(axis, 500)
    for one in (
        [view.at(**{by: at}) for at in view.thinned(by, MOST_LINES).along(by)] if by else [view]
    ):
        curves, days = one.read(name).transpose(..., "day"), one.coordinate("day").values
        runs = curves.values.reshape(-1, days.size)
        peaks, row = runs.max(axis=1), {}
        if by:
            row[axis_title(dataset, by)] = axis_value(dataset, by, point_of(one, [by])[by], False)
        row[f"Peak of {noun(name)}"] = people(np.median(peaks) if sampled else peaks.mean())
        if peaks.size > 1:
            row["5% to 95%"] = between(*np.quantile(peaks, [0.05, 0.95]))
        row["Around"] = "–"
        if np.isfinite(peaks).all():
            day = float(day_quantile(days[runs.argmax(axis=1)], 0.5))
            row["Around"] = day_words(dataset, day, short=True) + " or later" * bool(
                day == days[-1]
            )
        if measure := over_capacity(one, name, capacity):
            limit = "capacity" if capacity is None else rough(capacity, 6)
            row |= _passing(one, one.read(measure).values.ravel(), limit)
        rows.append(row)
    return pd.DataFrame(rows).fillna("–")


def _passing(one: Selection, days: np.ndarray, limit: str) -> dict[str, str]:
    if np.isnan(days).any():
        return {}
    share, median = float(np.isfinite(days).mean()), float(day_quantile(days, 0.5))
    when = day_words(one.dataset, median, short=True) if np.isfinite(median) else "never"
    if days.size == 1:
        return {f"Over {limit}": "yes" if share else "no", "First over": when}
    return {f"Ever over {limit}": share_text(share), "First over (median)": when}


def rules_section(views: dict[str, View]) -> Section:
    """What each rule watches, against its threshold; and its days so far."""
    first = next(iter(views.values()))[0]
    rules, plots = model_at(first.dataset, {}).get("rules") or {}, Plots()
    for days in rules_of(first.dataset)[:_MOST_OUTCOMES]:
        rule = rules.get(own := count_in(first.dataset, days).of, {})
        watched = rule.get("watch", "")
        if not count_in(first.dataset, watched).is_level:
            watched = (WEEKLY if rule.get("window") in (None, 7) else DAILY) + watched
        shown = {f"What {spoken(own)} watches": watched, capital(noun(days)): days}
        # Beds have a section of their own, with the same threshold.
        for title, name in ((t, n) for t, n in shown.items() if n not in levels_of(first.dataset)):
            for label, (view, by) in views.items() if first.offers(name) else ():
                view = view.as_rates(rule.get("per")) if "population" in view.dataset else view
                plots[title, label] = partial(fan_chart, view, name, by, Look())
    return Section("Rules", controls=("Show", "Compare"), plots=plots)


def group_sections(selection: Selection) -> list[Section]:
    """Attack rates and a table; the groups over time; and the contacts."""
    dataset = selection.dataset
    if not has_groups(dataset) or "population_by_group" not in dataset:
        return []
    grid = [axis for axis in grid_axes(selection.whole()) if axis != "group"]
    every = selection.split().as_rates(selection.per or _PER)
    for axis in (axis for axis in every.axes() if is_sampled(dataset, axis)):
        every = every.thinned(axis, _MOST_SAMPLES)
    by = next(iter(grid), None)
    base, compared = holding(every, "group"), holding(every, "group", by)
    stems = ["infected", *outcomes_of(dataset)[-_MOST_OUTCOMES:], *levels_of(dataset)[:2]]
    names = {stem: name for stem in stems if (name := _by_group(base, stem))}
    rates, curves = Plots(), Plots()
    for stem, name in names.items():
        is_level, title = count_in(dataset, stem).is_level, capital(noun(stem))
        view = compared.as_rates(100) if stem == "infected" else compared
        measure = f"max({name})" if is_level else name
        rates["Peak of " + noun(stem) if is_level else title,] = partial(
            attack_rate_chart, view, measure, by
        )
        if selection.along("day").size > 2:
            timed = name if is_level else DAILY + name
            if base.along("group").size > MOST_LINES:
                curves[title, "Map"] = partial(heat_map, base, timed, "day", "group", False)
            curves[title, "Curves"] = partial(fan_chart, base, timed, "group", Look(context=True))
    totals = Section("By group", controls=("Show",), plots=rates)
    if names:
        totals.table, totals.text = _group_table(base, names)
    settings = list(contact_settings(selection))
    choices = {"All settings": None} | dict(
        zip(settings, settings, strict=True) if settings[1:] else ()
    )
    contacts: Plots = {
        (title,): partial(contact_chart, selection, setting)
        for title, setting in list(choices.items())[: _MOST_SETTINGS * bool(settings)]
        if dataset.sizes["group"] == len(model_at(dataset, {})["groups"])
    }
    return [
        totals,
        Section("Groups over time", controls=("Show", "As"), plots=curves),
        Section("Contacts", controls=("Setting",), plots=contacts),
    ]


def _by_group(base: Selection, stem: str) -> str | None:
    if not base.offers(stem) or "group" not in (array := base.read(stem)).dims:
        return None
    solved = f"{stem}_mean_by_group"
    return solved if array.size > _MOST_RUN_VALUES and base.has(solved) else str(array.name)


def _group_table(base: Selection, names: dict[str, str]) -> tuple[pd.DataFrame, str]:
    last = base.on_headline_day()

    def by_group(selection: Selection, name: str) -> np.ndarray:
        mean = summarise(selection, name, "mean")["mean"]
        return mean.mean([each for each in mean.dims if each != "group"], skipna=False).values

    table = pd.DataFrame({"Group": base.coordinate("group").values})
    table["People"] = [f"{size:,.0f}" for size in by_group(base, "population_by_group")]
    per, columns = f"per {base.per:,.10g}", {}
    for stem, name in names.items():
        if stem == "infected":
            columns["Infections per 100"] = by_group(last.as_rates(100), name)
        elif count_in(base.dataset, stem).is_level:
            columns[f"Peak of {noun(stem)} {per}"] = by_group(base, f"max({name})")
        else:
            columns[f"{capital(noun(stem))} {per}"] = by_group(last, name)
    table = table.assign(**{title: list(map(rough, each)) for title, each in columns.items()})
    for stem, name in names.items():
        if measure := over_capacity(base, name):
            days = base.read(measure).transpose("group", ...).values.reshape(len(table), -1)
            cells = (next(iter(_passing(base, each, "").values()), "–") for each in days)
            table[f"{capital(noun(stem))} over capacity"] = list(cells)
    scenario = held_words(base, "group")
    text = f"Up to {day_words(base.dataset, last.coordinate('day').item())}."
    has_peaks = any(count_in(base.dataset, stem).is_level for stem in names)
    text += f" Peaks are those{since_words(base)}." * bool(has_peaks and since_words(base))
    text += f" The table is for {scenario}." * bool(scenario)
    if len(table) > _MOST_ROWS:
        text += f" It has the {_MOST_ROWS} hardest hit of {len(table):,} groups."
        table = table.iloc[np.argsort(-next(iter(columns.values())))[:_MOST_ROWS]]
    return table, text
