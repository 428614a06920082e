"""For each kind of result: its findings, its plots and its sections of a report."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import xarray as xr

from hawkesflow.query.variables import Selection
from hawkesflow.store.variables.kinds import FIT, FORECAST, INVERSION, OUTBREAK, RT, SEARCH, kind_of
from hawkesflow.views.brief.forecasts import forecast_brief
from hawkesflow.views.brief.page import Brief
from hawkesflow.views.findings import estimates as told
from hawkesflow.views.plots import observations as drawn
from hawkesflow.views.plots.forecasts import Picture, forecast_pictures
from hawkesflow.views.plots.outbreaks import outbreak_pictures
from hawkesflow.views.report.outbreaks import case_sections, facts_section, outbreak_findings
from hawkesflow.views.report.page import Section
from hawkesflow.views.report.tables import Results, basis_section, cut_sections, weeks_section


class KindView(NamedTuple):
    """A result that has all it `needs` is shown against its data, and any other as a sweep."""

    needs: str = ""
    findings: Callable[[xr.Dataset], Iterable[str]] = lambda result: ()
    pictures: Callable[[xr.Dataset, xr.DataArray], dict[str, Picture]] = lambda result, x: {}
    latest_r: Callable[[xr.Dataset], told.Reproduction | None] = lambda result: None
    group_findings: Callable[[Results], Iterable[str]] = lambda results: ()
    sections: Callable[[Selection, Results], list[Section]] = lambda selection, results: []
    table: Callable[[Results], Section] | None = None  # in place of the headline table
    headings: Mapping[str, str] = {}  # in place of the usual ones, or by a picture's name
    leading: tuple[str, ...] = ()  # the pictures that open an overview of groups
    has_measures: bool = False  # whether the days on which its model changes are marked
    first_sections: Callable[[Results], list[Section]] = lambda results: []  # before its table
    brief: Callable[[Results], Brief] | None = None


def _search_sections(selection: Selection, _: Results) -> list[Section]:
    # Its import brings in the engines, which no other report needs.
    from hawkesflow.views.report.searches import search_sections

    return search_sections(selection)


_VIEWS = {
    FIT.name: KindView(
        "observed_count fitted_count infected_mean detected_mean modulation detection_rate",
        told.of_fit,
        drawn.fit_pictures,
        told.fit_r,
        has_measures=True,
    ),
    INVERSION.name: KindView(
        "infections detections deaths fitted_deaths modulation detection_rate",
        told.of_inversion,
        drawn.inversion_pictures,
        told.inversion_r,
        leading=("infections",),
    ),
    RT.name: KindView("observed_count rt rt_low rt_high", told.of_rt, drawn.rt_pictures, told.rt_r),
    FORECAST.name: KindView(
        "rt rt_above_1 growth_rate infections week_last_day",
        told.of_forecast,
        forecast_pictures,
        told.forecast_r,
        told.next_week,
        lambda _, results: [basis_section(results)] if results else [],
        weeks_section,
        {"Against the data": "Forecast", "Transmission and testing": "R over time"},
        first_sections=cut_sections,
        brief=forecast_brief,
    ),
    OUTBREAK.name: KindView(
        " ".join(OUTBREAK.variables),
        outbreak_findings,
        outbreak_pictures,
        sections=case_sections,
        table=facts_section,
        headings={"onsets": "Cases by day", "tree": "Chains", "over": "Is it over?"},
    ),
    SEARCH.name: KindView(sections=_search_sections),
}


def view_of(dataset: xr.Dataset) -> KindView:
    return _VIEWS.get(kind_of(dataset).name, KindView())


def has_evidence(dataset: xr.Dataset) -> bool:
    """Whether a dataset is a result from data that still has its data."""
    return {*dataset.data_vars} >= {*view_of(dataset).needs.split(" ")}
