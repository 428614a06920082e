"""Hand charts to a browser as JSON, for `charts.js` to draw with BokehJS.

Building Bokeh's models in Python takes a third of a second a chart. The browser builds them
only for the charts that it shows, and knows how wide its window is.
"""

from __future__ import annotations

from importlib.resources import files
from typing import Any

import numpy as np

from hawkesflow.text import terminal_text
from hawkesflow.views.plots.charts import Chart, Panels, Plot
from hawkesflow.views.plots.marks import Cells, Mark, cell_text
from hawkesflow.views.plots.readings import owners

_MOST_WRITTEN = 256


def as_json(plot: Plot) -> dict[str, Any]:
    """A heading, and the charts under it."""
    if isinstance(plot, Chart):
        return {"columns": 1, "charts": [_chart(plot)]}
    assert isinstance(plot, Panels), "a page holds the other axes still"
    heading = {"title": terminal_text(plot.title), "note": terminal_text(plot.note)}
    return heading | {"columns": plot.columns, "charts": [_chart(each) for each in plot.charts]}


def bokeh_script(name: str) -> str:
    """`bokeh`, or `bokeh-api`, as the installed Bokeh has it."""
    return (files("bokeh") / f"server/static/js/{name}.min.js").read_text(encoding="utf-8")


def chart_script() -> str:
    """What defines `drawPlot`."""
    return asset("readout.js") + asset("charts.js")


def asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _chart(chart: Chart) -> dict[str, Any]:
    frame = chart.frame
    places = [mark.x for mark in chart.marks if mark.x.size]
    categories = list(dict.fromkeys(x for each in places if each.dtype.kind in "UOT" for x in each))
    words = {key: terminal_text(getattr(frame, key)) for key in ("title", "note", "x", "y", "key")}
    # Most marks of a chart share their places, which are written once.
    distinct = {mark.x.tobytes(): mark.x for mark in chart.marks}
    return words | {
        "places": [_places(x, categories) for x in distinct.values()],
        "log": bool(frame.log),
        "logX": bool(frame.log_x),
        "limits": frame.limits and [float(each) for each in frame.limits],
        "height": frame.size[1],
        "dated": any(each.dtype.kind == "M" for each in places),
        "columns": _texts(categories),
        "reach": frame.reach,
        "rows": _texts(frame.rows),
        "marks": [
            _mark(mark.unclipped or mark, list(distinct).index(mark.x.tobytes())) | {"owner": owner}
            for mark, owner in zip(chart.marks, owners(chart), strict=True)
        ],
        "cells": chart.cells and _cells(chart.cells),
    }


def _places(x: np.ndarray, categories: list[str]) -> list[Any]:
    if x.dtype.kind == "M":
        return x.astype("datetime64[ms]").astype(np.int64).tolist()
    return [categories.index(each) for each in x] if x.dtype.kind in "UOT" else _numbers(x, 8)


def _mark(mark: Mark, x: int) -> dict[str, Any]:
    look = {key: getattr(mark, key) for key in ("kind", "colour", "dash", "size", "alpha")}
    words = {key: terminal_text(getattr(mark, key)) for key in ("label", "says")}
    numbers = {"x": x, "y": _numbers(mark.y), "high": _numbers(mark.high)}
    return look | words | numbers | {"names": _texts(mark.names)}


def _cells(cells: Cells) -> dict[str, Any]:
    is_written = cells.names is not None and cells.values.size <= _MOST_WRITTEN
    return {
        "values": _numbers(cells.values),
        "x": _numbers(cells.x_edges, digits=8),
        "y": _numbers(cells.y_edges, digits=8),
        "limits": cells.limits,
        "log": bool(cells.log),
        "label": terminal_text(cells.label),
        "names": cells.names and [_texts(names) for names in cells.names],
        "texts": list(map(cell_text, cells.values.ravel())) if is_written else [],
        "dark": cells.is_dark().ravel().tolist() if is_written else [],
    }


def _texts(names: Any) -> list[str]:
    return [terminal_text(str(name)) for name in names]


def _numbers(values: np.ndarray, digits: int = 5) -> list[float | None]:
    """Short numbers, with null for those that JSON cannot hold."""
    numbers = np.where(np.isfinite(values), values, np.nan).ravel().tolist()
    return [float(f"{each:.{digits}g}") if each == each else None for each in numbers]
