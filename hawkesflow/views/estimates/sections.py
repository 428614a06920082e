"""Choose the plots and tables of a forecast, a fit, an inversion or an estimate of R."""

from __future__ import annotations

import warnings

import pandas as pd
import xarray as xr

from hawkesflow.errors import HawkesflowWarning, InputError
from hawkesflow.query.forecasts.outlook import without_total
from hawkesflow.query.forecasts.scores import score
from hawkesflow.query.headline import headline
from hawkesflow.query.variables import Selection
from hawkesflow.views.estimates.charts import (
    MOST_GROUPS,
    charts_of,
    chosen_stack,
    evidence_charts,
    on_chosen_days,
)
from hawkesflow.views.findings.estimates import backtest_findings, group_findings
from hawkesflow.views.kinds import view_of
from hawkesflow.views.phrases import day_words
from hawkesflow.views.report.page import Plots, Section
from hawkesflow.views.report.tables import Results, results_section

# The sections, by how the names of their charts begin.
_SECTIONS = {
    **dict.fromkeys(("counts", "weeks", "history", "totals", "deaths"), "Against the data"),
    "cuts": "With less transmission",
    "years": "Past years",
    "capacity": "Capacity",
    **dict.fromkeys(("reproduction", "modulation", "detection"), "Transmission and testing"),
    "infections": "Infections",
    "groups": "By group",
}


def findings_of(selection: Selection, results: Results) -> list[str]:
    view = view_of(selection.dataset)
    if len(results) > 1:
        groups = without_total(results)
        known = {name: now for name, each in groups.items() if (now := view.latest_r(each))}
        count = selection.along("group").size - len(results) + len(groups)
        found = group_findings(groups, known, count)
        found += view.group_findings(results)
    else:
        ((group, result),) = results.items()
        found = list(view.findings(result))
        found[:1] = [f"{group}: {each}" if group else each for each in found[:1]]
    stack = chosen_stack(selection)
    # One date's few weeks say nothing of how good the forecasts are.
    scored = backtest_findings(stack) if stack.sizes.get("as_of", 1) > 1 else []
    return [*scored, *found][:3]


def estimate_sections(selection: Selection, results: Results) -> list[Section]:
    charts, view = charts_of(selection, results), view_of(selection.dataset)
    sections: dict[str, Section] = {}
    for name, (title, draw) in charts.items():
        part = name.split(":")[0]
        heading = _SECTIONS.get(part, "") if len(results) == 1 else "All groups"
        heading = "Backtest" if part == "backtest" else heading
        heading = view.headings.get(heading or part, heading)
        sections.setdefault(heading, Section(heading, controls=("Show",))).plots[title,] = draw
    if "Backtest" in sections:
        _add_scores(sections["Backtest"], selection)
    ordered = list(sections.values())
    # Whoever looks for one region should not have to pass the charts of all.
    place = 0 if len(results) > 1 else 1 + ("Backtest" in sections)
    ordered.insert(place + (_SECTIONS["cuts"] in sections), table_of(selection, results))
    ordered[place:place] = view.first_sections(results)
    if len(results) > 1:
        ordered.append(_each_group(selection, results))
    return ordered + view.sections(selection, results)


def table_of(selection: Selection, results: Results) -> Section:
    first = next(iter(results.values()))
    if own := view_of(first).table:
        return own(results)
    if len(results) == 1:
        result = on_chosen_days(selection, first)
        chosen = {k: at for k, at in selection.chosen.items() if k in ("parameter", "draw")}
        return results_section(headline(Selection(result, chosen)), result)
    return Section(
        "Results", "Each group's latest R.", table=pd.DataFrame(map(_row, results.items()))
    )


def _add_scores(section: Section, selection: Selection) -> None:
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", HawkesflowWarning)
        try:
            scores = score(chosen_stack(selection))
        except InputError:  # No week has come yet.
            return
    section.text = (
        "The score is the weighted interval score, over that of a forecast that repeats the last "
        "week. Under 1 is better than that forecast."
    )
    ours = [each.message for each in doubts if each.category is HawkesflowWarning]
    section.text += "".join(f" Caution: {message}" for message in ours)
    table = scores[["outcome", "horizon"]].set_axis(["Of", "Weeks ahead"], axis=1)
    for name, title in (("ratio", "Score"), ("log_ratio", "Score, on a log scale")):
        table[title] = scores[name].map("{:.2f}".format)
    for level in (50, 95):
        table[f"In the {level}% interval"] = scores[f"coverage_{level}"].map("{:.0%}".format)
    section.table, section.keys = table, 2


def _row(item: tuple[str, xr.Dataset]) -> dict[str, object]:
    group, result = item
    row: dict[str, object] = {"Group": group, "R": "–", "Interval": "", "On": ""}
    if now := view_of(result).latest_r(result):
        row |= {"R": f"{now.value:.2f}", "On": day_words(result, now.day, short=True)}
        row["Interval"] = now.interval().strip(" ()").replace(" interval", "")
    if "estimate" in result:
        row |= zip(result["parameter"].values, result["estimate"].values, strict=True)
    return row


def _each_group(selection: Selection, results: Results) -> Section:
    plots: Plots = {}
    for group, result in list(results.items())[:MOST_GROUPS]:
        charts = evidence_charts(on_chosen_days(selection, result).isel(day=slice(-400, None)))
        names = [name for name in charts if name.split(":")[0] in ("counts", "deaths")][:2]
        cuts = [name for name in charts if name.split(":")[0] == "cuts"][:1]
        for name in [*cuts, *names, "reproduction"]:
            plots[group, charts[name][0]] = charts[name][1]
    text = f"The first {MOST_GROUPS}. --where group=NAME reports on any other."
    return Section("One group", text * (len(results) > MOST_GROUPS), ("Group", "Show"), plots)
