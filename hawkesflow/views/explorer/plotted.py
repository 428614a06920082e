"""The numbers that the explorer has plotted: all of them for a file, and one day's for the page."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.text import spreadsheet_text, terminal_text
from hawkesflow.views.phrases import date_of, day_words, rough
from hawkesflow.views.plots import marks
from hawkesflow.views.plots.charts import Chart, Panels, Plot
from hawkesflow.views.plots.readings import BAND_ENDS, charts_in, readings
from hawkesflow.views.plots.scenarios import time_axis
from hawkesflow.views.report.page import Section

_PLACES = ("day", "date", "until", "x", "y")
_ORDER = ("plot", "variable", "baseline", "line", "name", *_PLACES, "value", *BAND_ENDS)


def heading_of(plot: Plot) -> tuple[str, str]:
    """Its title and its note."""
    whole = plot if isinstance(plot, Panels) else charts_in(plot)[0].frame
    return whole.title, whole.note


def is_timed(plot: Plot, dataset: xr.Dataset) -> bool:
    first = charts_in(plot)[0]
    return "day" in dataset.dims and not first.cells and first.frame.x == time_axis(dataset)[1]


def _by_day(plot: Plot, dataset: xr.Dataset) -> pd.DataFrame:
    table = readings(plot)
    if not is_timed(plot, dataset) or "x" not in table:
        return table
    if (origin := date_of(dataset, 0)) is None:
        return table.rename(columns={"x": "day"})
    dates = pd.to_datetime(table.pop("x"))
    return table.assign(date=dates, day=(dates - origin) / pd.Timedelta(days=1))


def named_numbers(
    plot: Plot, dataset: xr.Dataset, by: str | None, scenario: Mapping[str, Any], **names: str
) -> pd.DataFrame:
    """Each row says what it is of. `scenario` has the axes that all lines share."""
    table, chart = _by_day(plot, dataset), charts_in(plot)[0]
    title, note = heading_of(plot)
    units = (
        chart.cells.label if chart.cells else chart.frame.x if chart.frame.rows else chart.frame.y
    )
    axes = dict(scenario)
    if by and "at" in table:
        axes[by] = table["at"]
    if "panel" in table:
        axes["group"] = table["panel"]
    table = table.assign(plot=title, units=units, note=note, **names)
    table = table[[name for name in (*_ORDER, "units", "note") if name in table]]
    if chart.cells or chart.frame.rows:
        x, y = (chart.frame.x, chart.frame.y) if chart.cells else ("group", "")
        table = table.rename(columns={"x": x, "y": y})
    table = table.rename(columns={name: f"{name}_result" for name in axes})
    return pd.concat([pd.DataFrame(axes, index=table.index), table], axis=1)


def csv_text(table: pd.DataFrame) -> str:
    """No spreadsheet takes a label in it for a formula."""

    def cell(value: Any) -> Any:
        return spreadsheet_text(terminal_text(value)) if isinstance(value, str) else value

    safe = table.map(cell).rename(columns=cell)
    return safe.to_csv(index=False, lineterminator="\n", float_format="%.10g")


def values_on(
    plot: Plot, dataset: xr.Dataset, day: float, digits: int = 4
) -> tuple[float, pd.DataFrame] | None:
    """The plot's nearest day and its lines then, as text. None if it does not reach the day."""
    table = _by_day(plot, dataset).reindex(columns=["panel", "line", "day", "value", *BAND_ENDS])
    table = table.dropna(subset=["day", "value"])
    if not table["day"].min() <= day <= table["day"].max():
        return None
    nearest = table["day"].iloc[np.abs(table["day"] - day).argmin()]
    table = table[table["day"] == nearest].fillna({"panel": ""})
    texts = [
        rough(value, digits)
        + f" ({rough(low, digits)} to {rough(high, digits)})" * bool(low < high)
        for value, low, high in table[["value", "low", "high"]].to_numpy(float)
    ]
    return nearest, table[["panel", "line"]].assign(text=texts)


def brackets(lines: pd.DataFrame) -> str:
    return " In brackets: the plot's band." * any("(" in text for text in lines["text"])


def day_section(plot: Plot, dataset: xr.Dataset, day: float) -> Section:
    title, frame = heading_of(plot)[0], charts_in(plot)[0].frame
    if (found := values_on(plot, dataset, day)) is None:
        return Section("", f"This plot has no value on {day_words(dataset, day)}.")
    nearest, lines = found
    text = f"{title}, on {day_words(dataset, nearest)}"
    text += ", the nearest day that is plotted" * bool(nearest != day) + "."
    text += brackets(lines)
    lines = lines.set_axis(["Group", frame.key or "Line", frame.y], axis=1)
    lines = lines.loc[:, (lines != "").any().to_numpy()]
    return Section("", text, table=lines, keys=lines.shape[1] - 1)


def with_day_marked(plot: Plot, dataset: xr.Dataset, day: float) -> Plot:
    date = date_of(dataset, day)
    place = day if date is None else date.to_datetime64()
    label = f"Chosen, {day_words(dataset, day, short=True)}"
    line = marks.moment(np.array([place]), label, marks.GREY, "solid")

    def marked(chart: Chart) -> Chart:
        places = [each.x for each in chart.marks if each.kind in ("line", "dots") and each.x.size]
        if places and min(x.min() for x in places) <= place <= max(x.max() for x in places):
            return replace(chart, marks=[*chart.marks, line])
        return chart

    charts = [marked(each) for each in charts_in(plot)]
    return replace(plot, charts=charts) if isinstance(plot, Panels) else charts[0]
