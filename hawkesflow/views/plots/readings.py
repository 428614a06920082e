"""The numbers that a chart shows, as a table: each line's values, with its bands."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hawkesflow.views.plots.charts import Chart, Panels, Plot
from hawkesflow.views.plots.marks import Cells, Mark

BAND_ENDS = ("low", "high", "inner_low", "inner_high")


def charts_in(plot: Plot) -> Sequence[Chart]:
    assert isinstance(plot, Chart | Panels), "a page holds the other axes still"
    return [plot] if isinstance(plot, Chart) else plot.charts


def owners(chart: Chart) -> list[int]:
    """For each mark, the position of the one that it is read with, which may be its own.

    A band, or the bar of a row, goes with the next line or dots of its colour and name. Dots that
    only repeat the line before them go with that line.
    """
    marks, found = chart.marks, []
    for at, mark in enumerate(marks):
        is_bar = mark.kind == "line" and bool(chart.frame.rows)
        later = (
            place
            for place in range(at + 1, len(marks) * (is_bar or mark.kind == "band"))
            if marks[place].kind in ("line", "dots")
            and marks[place].colour == mark.colour
            and (is_bar or marks[place].label == mark.label)
        )
        found.append(at - 1 if at and _repeats(mark, marks[at - 1]) else next(later, at))
    return found


def _repeats(dots: Mark, line: Mark) -> bool:
    is_pair = (dots.kind, line.kind, dots.label) == ("dots", "line", line.label)
    return is_pair and np.array_equal(dots.y, line.y, equal_nan=True)


def readings(plot: Plot) -> pd.DataFrame:
    """A row for each point, at `x`. The days of a rule run from `x` to `until`."""
    tables = [
        table.assign(panel=chart.frame.title) if isinstance(plot, Panels) else table
        for chart in charts_in(plot)
        for table in ([_cells(chart.cells)] if chart.cells else _series(chart))
        if len(table)
    ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame({"x": []})


def _series(chart: Chart) -> Iterator[pd.DataFrame]:
    marks, owned = [mark.unclipped or mark for mark in chart.marks], owners(chart)
    for at, mark in enumerate(marks):
        if owned[at] != at:
            continue
        others = [each for n, each in enumerate(marks) if owned[n] == at != n]
        columns: dict[str, Any]
        if mark.says:
            columns = {"x": mark.x[0::3], "until": mark.x[1::3]}
        elif mark.kind == "level" and mark.label:
            columns = {"value": mark.y}
        elif mark.kind == "band":
            columns = {"x": mark.x, "low": mark.y, "high": mark.high}
        elif mark.kind not in ("line", "dots"):
            continue
        elif chart.frame.rows:
            columns = {"x": [chart.frame.rows[round(row)] for row in mark.y], "value": mark.x}
            for bar in others:
                columns |= {"low": bar.x[0::3], "high": bar.x[1::3]}
        else:
            columns = {"x": mark.x, "value": mark.y} | _bands(mark, others)
        columns |= {"name": list(mark.names)} if len(mark.names) else {}
        table = pd.DataFrame({"line": mark.says or mark.label, "at": mark.at, **columns})
        numbers = table.columns.intersection(["value", "low"])
        yield table.dropna(subset=numbers, how="all") if numbers.size else table


def _bands(line: Mark, others: list[Mark]) -> dict[str, np.ndarray]:
    """A band with gaps is several marks, and the outer band's come first."""
    ends = np.full((len(BAND_ENDS), line.x.size), np.nan)
    for band in (each for each in others if each.kind == "band"):
        _, here, there = np.intersect1d(line.x, band.x, return_indices=True)
        row = 2 * np.isfinite(ends[0, here])
        ends[row, here], ends[row + 1, here] = band.y[there], band.high[there]
    return {name: row for name, row in zip(BAND_ENDS, ends, strict=True) if np.isfinite(row).any()}


def _cells(cells: Cells) -> pd.DataFrame:
    x, y = cells.names or [(edges[1:] + edges[:-1]) / 2 for edges in (cells.x_edges, cells.y_edges)]
    places = {"x": np.tile(x, len(y)), "y": np.repeat(y, len(x))}
    return pd.DataFrame(places | {"value": cells.values.ravel()})
