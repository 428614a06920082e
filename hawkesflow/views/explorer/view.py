"""What the explorer shows and downloads for one setting of its widgets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.query.headline import headline
from hawkesflow.query.populations import (
    has_groups,
    has_population,
    levels_of,
    outcomes_of,
    rate_ending,
    tracing_of,
)
from hawkesflow.query.variables import Selection, variable_names
from hawkesflow.query.wording import long_name, scenario_text
from hawkesflow.store.variables.meaning import counts_in
from hawkesflow.store.variables.names import BY_GROUP, DAILY, parse_name
from hawkesflow.views.estimates.charts import Charts, charts_of, chosen_results
from hawkesflow.views.estimates.sections import findings_of, table_of
from hawkesflow.views.explorer import plotted
from hawkesflow.views.findings.capacity import capacity_findings
from hawkesflow.views.findings.sweeps import sweep_findings
from hawkesflow.views.kinds import has_evidence
from hawkesflow.views.phrases import day_words, scenario_words
from hawkesflow.views.plots.charts import Chart, Panels, Plot, chart, limits_of
from hawkesflow.views.plots.fans import Look, comparison_chart, fan_chart
from hawkesflow.views.plots.groups import attack_rate_chart, contact_chart, contact_settings
from hawkesflow.views.plots.landmarks import checked_capacity
from hawkesflow.views.plots.maps import colour_scale
from hawkesflow.views.plots.readings import charts_in
from hawkesflow.views.plots.scenarios import held_words, point_of
from hawkesflow.views.report.page import Section
from hawkesflow.views.report.tables import results_section

ATTACK_RATES, CONTACTS = "attack rates", "contact matrix"


@dataclass(frozen=True)
class View:
    """`shown` is a variable, or the name of a chart: a fit's, a forecast's or one of groups.

    The capacity in `look` is a number of people, whatever the plot's units.
    """

    selection: Selection
    shown: str
    by: str | None
    look: Look
    baseline: dict[str, Any] | None
    day: float | None = None

    @property
    def is_estimate(self) -> bool:
        return has_evidence(self.selection.dataset)

    @property
    def is_curve(self) -> bool:
        """Whether it shows a sweep's variable over time."""
        return not self.is_estimate and self.shown not in (ATTACK_RATES, CONTACTS, None)

    @cached_property
    def results(self) -> dict[str, xr.Dataset]:
        return chosen_results(self.selection)

    @cached_property
    def evidence(self) -> Charts:
        return charts_of(self.selection, self.results, log=self.look.log)

    @cached_property
    def plots(self) -> list[Plot]:
        """The chosen plot and, with a baseline, the comparison."""
        plots = list(self._plots()) if self.shown else []
        return list(map(_on_log_scale, plots)) if self.look.log else plots

    def _plots(self) -> Iterator[Plot]:
        selection = self.selection
        if self.is_estimate:
            yield self.evidence.get(self.shown, next(iter(self.evidence.values())))[1]()
        elif self.shown == CONTACTS:
            yield contact_chart(selection, None)
        elif self.shown == ATTACK_RATES:
            by = None if self.by == "group" else self.by
            yield attack_rate_chart(selection.as_rates(selection.per or 100), "infected", by)
        else:
            yield fan_chart(selection, self.shown, self.by, replace(self.look, capacity=self._line))
            if self.baseline:
                yield comparison_chart(selection, self.shown, self.baseline, self.by)

    @cached_property
    def _line(self) -> float | None:
        """The capacity in the plot's units, if that is the same for all its lines."""
        capacity, per = checked_capacity(self.look.capacity), self.selection.per
        if capacity is None or per is None:
            return capacity
        sizes = np.unique(self.selection.read("population").values)
        return float(capacity * per / sizes[0]) if sizes.size == 1 else None

    def _is_dated(self, plot: Plot) -> bool:
        return self.day is not None and plotted.is_timed(plot, self.selection.dataset)

    def drawn(self) -> list[Plot]:
        dataset, day = self.selection.dataset, self.day or 0
        return [
            plotted.with_day_marked(each, dataset, day) if self._is_dated(each) else each
            for each in self.plots
        ]

    def unheeded(self) -> Iterator[str]:
        """Why a setting does not show in the plot."""
        if not self.plots:
            return
        first, look, selection = charts_in(self.plots[0])[0], self.look, self.selection
        if look.log and first.frame.rows:
            yield "This plot has no log scale, since its bars are read from zero."
        elif look.log and any((m.unclipped.y < 0).any() for m in first.marks if m.unclipped):
            yield "A log scale leaves out the values below zero."
        if self.is_estimate and self.day is not None and not self._is_dated(self.plots[0]):
            yield "This plot is not over time, so the day does not change it."
        if self.is_estimate:
            return
        if not self.is_curve:
            yield from ["This plot cannot be compared. Show a count."] * bool(self.baseline)
            return
        array = selection.read(self.shown)
        if look.capacity and self._line is None:
            yield (
                "The capacity is not drawn: these lines are for populations of different sizes, so "
                "it is another rate for each. Show one line, or counts."
            )
        if selection.per and not rate_ending(array):
            yield f"{long_name(array)} is no count of people, so it is not given per 100,000."
        if selection.is_split and "group" not in array.dims:
            yield f"{long_name(array)} is for all groups together."

    def findings(self) -> list[str]:
        selection = self.selection
        if self.is_estimate:
            return findings_of(selection, self.results)
        subject = parse_name((self.shown or "").removeprefix(DAILY)).subject
        limits = {subject: checked_capacity(self.look.capacity)}
        count = counts_in(selection.dataset).get(subject)
        about = count.of if count and count.is_level else subject
        found = list(capacity_findings(selection.as_rates(None), limits))
        # The usual sentences have a baseline of their own, which need not be the chosen one.
        return found + (
            list(self._ratios()) if self.plots[1:] else sweep_findings(selection, about)
        )

    def _ratios(self) -> Iterator[str]:
        selection, dataset = self.selection, self.selection.dataset
        day = selection.on_headline_day().coordinate("day").item()
        what, held = long_name(selection.read(self.shown)), held_words(selection, self.by)
        text = f"{what} on {day_words(dataset, day)}" + f", at {held}" * bool(held)
        text += (
            f", as a multiple of the baseline's ({scenario_words(dataset, self.baseline or {})})"
        )
        found = plotted.values_on(self.plots[1], dataset, day, digits=3)
        if found is None or found[0] != day:
            yield f"{text}: there is no ratio, since the baseline has none on that day."
            return
        key = charts_in(self.plots[1])[0].frame.key
        ratios = [
            ratio + f" with {f'{key} = ' * bool(key)}{line}" * bool(line)
            for _, line, ratio in found[1].to_numpy()
        ]
        yield f"{text}: {'; '.join(ratios)}.{plotted.brackets(found[1])}"

    def day_values(self) -> list[Section]:
        """The first plot's values on the chosen day."""
        dataset, day = self.selection.dataset, self.day or 0
        if not self.plots or not self._is_dated(self.plots[0]):
            return []
        section = plotted.day_section(self.plots[0], dataset, day)
        # Lines that coincide are drawn as one.
        if self.by and all(mark.at is None for mark in charts_in(self.plots[0])[0].marks):
            section.text += f" It is the same for every {long_name(dataset[self.by])}."
        return [section]

    def table(self) -> Section:
        if self.is_estimate:
            return table_of(self.selection, self.results)
        return results_section(headline(self.selection, self.baseline), self.selection.dataset)

    def numbers(self) -> pd.DataFrame:
        """The numbers that are plotted, each with what it is of."""
        selection, dataset = self.selection, self.selection.dataset
        held = [name for name in selection.chosen if selection.along(name).size == 1]
        scenario = point_of(selection, [name for name in held if name != self.by])
        by = self.by if self.is_curve or self.by != "group" else None
        if not (self.is_estimate or self.is_curve):
            scenario.pop("group", None)
        names = [{"variable": selection.resolve(self.shown)} if self.is_curve else {}]
        names.append(names[0] | {"baseline": scenario_text(self.baseline or {})})
        tables = [
            plotted.named_numbers(plot, dataset, by, scenario, **about)
            for plot, about in zip(self.plots, names, strict=False)
        ]
        columns = dict.fromkeys(name for table in tables[::-1] for name in table)
        return pd.concat(tables, ignore_index=True)[list(columns)]


def _on_log_scale(plot: Plot) -> Plot:
    charts = charts_in(plot)
    # Small charts that shared a scale go on sharing one.
    is_shared = len({each.frame.limits for each in charts}) == 1
    shared = (
        limits_of([mark for each in charts for mark in each.marks], True) if is_shared else None
    )

    def rescaled(one: Chart) -> Chart:
        if cells := one.cells:
            return replace(
                one, cells=replace(cells, **colour_scale(cells.values, True, cells.label))
            )
        if one.frame.log or one.frame.rows:
            return one
        return chart(one.marks, replace(one.frame, log=True, limits=shared))

    scaled = list(map(rescaled, charts))
    return replace(plot, charts=scaled) if isinstance(plot, Panels) else scaled[0]


def showable(dataset: xr.Dataset) -> dict[str, str]:
    """What a sweep can show, by title. Groups are chosen apart from the variable."""
    whole = Selection.of(dataset)
    names = variable_names(dataset)
    by_group = {name + BY_GROUP for name in names}
    names = [n for n in names if n not in by_group]
    curves = [each for each in map(whole.read, names) if "day" in each.dims]

    order = [
        "infected",
        "detected",
        *outcomes_of(dataset),
        *levels_of(dataset),
        *tracing_of(dataset),
    ]

    def rank(array: xr.DataArray) -> tuple[bool, bool, int, str]:
        name = str(array.name).removeprefix(DAILY)
        stem = parse_name(name).subject
        place = order.index(stem) if stem in order else len(order)
        return stem not in order, "replicate" not in array.dims, place, name

    shown = {long_name(each): str(each.name) for each in sorted(curves, key=rank)}
    if has_groups(dataset) and has_population(dataset) and whole.offers("infected" + BY_GROUP):
        shown["Attack rates by group"] = ATTACK_RATES
    return shown | ({"Contacts between groups": CONTACTS} if contact_settings(whole) else {})
