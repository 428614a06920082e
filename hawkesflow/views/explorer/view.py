"""What the explorer shows and downloads for one setting of its widgets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.query.comparison import compare
from hawkesflow.query.headline import headline
from hawkesflow.query.populations import (
    has_groups,
    has_population,
    levels_of,
    outcomes_of,
    rate_ending,
    tracing_of,
)
from hawkesflow.query.statistics import summarise
from hawkesflow.query.tables import as_dataset
from hawkesflow.query.variables import Selection, variable_names
from hawkesflow.query.wording import long_name
from hawkesflow.store.variables.names import BY_GROUP, DAILY, parse_name
from hawkesflow.views.estimates.charts import Charts, charts_of, chosen_results
from hawkesflow.views.estimates.sections import findings_of, table_of
from hawkesflow.views.findings.sweeps import sweep_findings
from hawkesflow.views.kinds import has_evidence
from hawkesflow.views.plots.fans import Look, comparison_chart, fan_chart
from hawkesflow.views.plots.groups import attack_rate_chart, contact_chart, contact_settings
from hawkesflow.views.report.page import Section
from hawkesflow.views.report.tables import results_section

ATTACK_RATES, CONTACTS = "attack rates", "contact matrix"


@dataclass(frozen=True)
class View:
    """`shown` is a variable, or the name of a chart: a fit's, a forecast's or one of groups."""

    selection: Selection
    shown: str
    by: str | None
    look: Look
    baseline: dict[str, Any] | None

    @cached_property
    def results(self) -> dict[str, xr.Dataset]:
        return chosen_results(self.selection)

    @cached_property
    def evidence(self) -> Charts:
        return charts_of(self.selection, self.results, log=self.look.log)

    def charts(self) -> list[Any]:
        selection = self.selection
        if has_evidence(selection.dataset):
            return [self.evidence.get(self.shown, next(iter(self.evidence.values())))[1]()]
        if self.shown == CONTACTS:
            return [contact_chart(selection, None)]
        if self.shown == ATTACK_RATES:
            by = None if self.by == "group" else self.by
            return [attack_rate_chart(selection.as_rates(selection.per or 100), "infected", by)]
        charts = [fan_chart(selection, self.shown, self.by, self.look)]
        if self.baseline:
            charts.append(comparison_chart(selection, self.shown, self.baseline, self.by))
        return charts

    def findings(self) -> list[str]:
        """They are about all scenarios, and so stay as they are while the widgets move."""
        if has_evidence(self.selection.dataset):
            return findings_of(self.selection, self.results)
        return sweep_findings(Selection.of(self.selection.dataset))

    def table(self) -> Section:
        if has_evidence(self.selection.dataset):
            return table_of(self.selection, self.results)
        return results_section(headline(self.selection, self.baseline), self.selection.dataset)

    def numbers(self) -> xr.Dataset:
        """The numbers behind the charts."""
        selection, shown = self.selection, self.shown
        if has_evidence(selection.dataset):
            parts = [_by_day(each) for each in self.results.values()]
            groups = pd.Index(list(self.results), name="group")
            return xr.concat(parts, groups, join="outer") if groups[0] else parts[0]
        if shown == CONTACTS:
            cells = contact_chart(selection, None).cells
            assert cells is not None and cells.names is not None
            groups = {"group": list(cells.names[0]), "contact": list(cells.names[1])}
            return xr.Dataset({"contacts": (("group", "contact"), cells.values.T)}, groups)
        if shown == ATTACK_RATES:
            selection = selection.split().as_rates(selection.per or 100).on_headline_day()
            shown = "infected"
        array = selection.read(shown)
        numbers = {str(array.name): array}
        if "replicate" in array.dims:
            numbers = summarise(selection, shown, "mean sd ci q5 median q95")
        numbers = {name + rate_ending(array): each for name, each in numbers.items()}
        if self.baseline:
            numbers |= compare(selection, shown, self.baseline, 0.95)
        return as_dataset(numbers)


def _by_day(result: xr.Dataset) -> xr.Dataset:
    """A result's curves, with a column for each of a band's usual quantiles."""
    columns = {}
    for name, each in result.items():
        if each.dims == ("day",):
            columns[name] = each
        elif each.dims == ("quantile", "day"):
            for level in np.intersect1d(each["quantile"], [0.025, 0.05, 0.5, 0.95, 0.975]):
                columns[f"{name}_q{100 * level:g}"] = each.sel(quantile=level, drop=True)
    return xr.Dataset(columns)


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
