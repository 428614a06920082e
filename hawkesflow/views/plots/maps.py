"""One day across scenarios: a heat map over two axes, or a curve along one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.errors import InputError
from hawkesflow.query.measures import is_day
from hawkesflow.query.variables import Selection, needs
from hawkesflow.query.wording import axis_label, long_name
from hawkesflow.store.axes import is_sampled, parameters_of
from hawkesflow.text import suggestion
from hawkesflow.views.phrases import axis_title, axis_value, day_words
from hawkesflow.views.plots.charts import WIDE, Chart, Frame, layout, panel_columns, spans_decades
from hawkesflow.views.plots.fans import centre_and_band
from hawkesflow.views.plots.marks import Cells
from hawkesflow.views.plots.scenarios import (
    arrange,
    draw_lines,
    panels_of,
    time_axis,
    with_widgets,
)

_MOST_CELLS, _MOST_LABELS, _MOST_WRITTEN = 101, 30, 10
_MOST_POINTS = 2000


def heat_map(
    selection: Selection, name: str, x: str | None, y: str | None, log: bool | None
) -> Any:
    selection, dataset = selection.showing(name, x, y), selection.dataset
    grid = [axis for axis in selection.axes() if not is_sampled(dataset, axis)]
    if x == "day":
        needs(selection.read(name), "day", "A map over time")
        grid.insert(0, "day")
    else:
        selection = _on_one_day(selection, name)
    for given in (x, y):
        if given is not None and given not in grid:
            raise InputError(f"{given!r} is not a grid axis. {suggestion(given, grid)}")
    spare = sorted((a for a in grid if a not in (x, y)), key=lambda a: selection.along(a).size < 2)
    if x == y is not None or len(spare) < (x, y).count(None):
        raise InputError(f"A heat map needs two grid axes. Here: {', '.join(grid) or 'none'}.")
    x = x or spare.pop(0)
    y = y or spare.pop(0)
    smooth = all(dataset[axis].dtype.kind in "iuf" for axis in (x, y))
    smooth &= max(selection.along(axis).size for axis in (x, y)) > _MOST_WRITTEN
    smooth &= min(selection.along(axis).size for axis in (x, y)) > 1
    smooth &= x != "day"
    thinned = ""
    for axis in (x, y):
        most = _MOST_CELLS if smooth or axis in ("day", "group") else _MOST_LABELS
        if (count := selection.along(axis).size) > most and dataset[axis].dtype.kind not in "iuf":
            thinned += f" Shown: {most} of the {count:,} values of {long_name(dataset[axis])}."
        selection = selection.thinned(axis, most)
    arrangement = arrange(selection, None, used=(x, y))
    others = tuple(axis for axis in spare if selection.along(axis).size > 1)
    # A map has no lines, so an axis that was thinned to make lines gets its values back.
    restored = arrangement.selection.at(**{axis: selection.along(axis) for axis in others})
    arrangement = replace(arrangement, selection=restored, by=None, panels=others)
    moving = with_widgets(arrangement, lambda one: heat_map(one, name, x, y, log))
    if moving is not None:
        return moving
    array = selection.read(name)
    cells, note = centre_and_band(arrangement, name, None)
    cells = (cells.squeeze("day") if "day" in cells.dims and x != "day" else cells).compute()
    values = cells["_centre"].values
    label = "Day" if is_day(array) else axis_label(array).replace(", by group", "")
    log = spans_decades(values) and x != "day" and not is_day(array) if log is None else log
    scale = colour_scale(values, log, label)
    note = note.replace("Line:", "Colour:").replace("Left out:", "Grey:")
    note += " Grey: no value." * bool(np.isnan(values).any() and "Grey:" not in note)
    x_title = time_axis(cells)[1] if x == "day" else axis_title(dataset, x)
    frame = Frame(_title(array), x_title, axis_title(dataset, y), (note + thinned).strip())
    if not smooth:
        cells = cells.assign_coords({axis: _labels(dataset, cells[axis]) for axis in (x, y)})
        frame = replace(frame, size=(WIDE[0], 560 if cells.sizes[y] > 20 else WIDE[1]))
    panels = panels_of(cells.rename({x: "_x", y: "_y"}), arrangement)
    draw = _mesh if smooth else tiles
    if len(panels) == 1:
        ((point, panel),) = panels.items()
        title = f"{frame.title} ({point})" if point else frame.title
        return draw(panel["_centre"], scale, replace(frame, title=title))
    columns, charts = panel_columns(len(panels)), []
    for index, (point, panel) in enumerate(panels.items()):
        has_bar = index == columns - 1
        small = replace(frame, title=point, note="", size=(960 // columns + 110 * has_bar, 340))
        charts.append(draw(panel["_centre"], scale | {"has_bar": has_bar}, small))
    return layout(charts, columns, frame.title, frame.note, aspect=1.2)


def response_chart(selection: Selection, name: str, x: str, by: str | None, log: bool) -> Any:
    """A variable on one day against an axis, or against a sampled parameter."""
    selection = _on_one_day(selection.showing(name, x, by), name)
    dataset = selection.dataset
    choices = {p: a for a in selection.axes() for p in parameters_of(dataset, a) or [a]}
    if x not in choices:
        raise InputError(f"{x!r} is not an axis or a sampled parameter. {suggestion(x, choices)}")
    along = choices[x]
    if dataset[along].attrs.get("design") == "saltelli":
        # Only the first and last row of each group are independent; the rest would draw stripes.
        rows, group = selection.along(along), len(parameters_of(dataset, along)) + 2
        independent = rows[np.isin(dataset[along].values[rows] % group, (0, group - 1))]
        selection = selection.at(**{along: independent}) if independent.size else selection
    arrangement = arrange(selection.thinned(along, _MOST_POINTS), by, used=[along])
    moving = with_widgets(
        arrangement, lambda one: response_chart(one, name, x, arrangement.by, log)
    )
    if moving is not None:
        return moving
    array = selection.read(name)
    numeric = dataset[x].dtype.kind in "iuf"
    curves, note = centre_and_band(arrangement, name, "runs" if numeric and along == x else None)
    curves = (curves.squeeze("day") if "day" in curves.dims else curves).compute()
    curves = curves.sortby(x) if numeric else curves
    places = curves[x] if numeric else curves[x].copy(data=_labels(dataset, curves[x]))
    note = f"{note} {arrangement.note}".strip()
    frame = Frame(_title(array), axis_title(dataset, x), axis_label(array), note, log=log)
    frame = replace(frame, log_x=numeric and _is_geometric(places.values))
    curves = curves.rename({along: "_x"})
    if along == x and numeric:
        return draw_lines(curves, places, arrangement, frame, [])
    frame = replace(frame, note=note.replace("Line:", "Dot:"))
    return draw_lines(curves, places, arrangement, frame, [], joined=False)


def _on_one_day(selection: Selection, name: str) -> Selection:
    array = selection.read(name)
    return selection.on_headline_day() if "day" in array.dims else selection


def _title(array: xr.DataArray) -> str:
    is_dated = array.sizes.get("day") == 1
    return long_name(array) + (f", {day_words(array, array['day'].item())}" if is_dated else "")


def _labels(dataset: xr.Dataset, along: xr.DataArray) -> list[str]:
    if along.name == "day":
        return [day_words(dataset, day, short=True).removeprefix("day ") for day in along.values]
    return [axis_value(dataset, str(along.name), value, units=False) for value in along.values]


def _is_geometric(values: np.ndarray) -> bool:
    """Whether values are spread evenly on a log scale rather than on a linear one."""
    if not spans_decades(values):
        return False
    return bool(np.median(values) ** 2 < 4 * values.min() * values.max())


def colour_scale(values: np.ndarray, log: bool, label: str) -> dict[str, Any]:
    known = values[np.isfinite(values) & ((values > 0) | (not log))]
    low, high = (known.min(), known.max()) if known.size else (1.0, 2.0)
    limits = (float(low), float(high if high > low else low + abs(low) + 1))
    return {"label": label, "log": log, "limits": limits}


def tiles(cells: xr.DataArray, scale: dict[str, Any], frame: Frame) -> Chart:
    """Equal tiles over `_x` and `_y`, whatever their spacing."""
    x, y = ([str(label) for label in cells[name].values] for name in ("_x", "_y"))
    values = cells.transpose("_y", "_x").values.astype(float)
    x_edges, y_edges = (np.arange(len(names) + 1) - 0.5 for names in (x, y))
    drawn = Cells(values, x_edges, y_edges, names=(x, y), **scale)
    return Chart([], replace(frame, legend=False), drawn)


def _mesh(cells: xr.DataArray, scale: dict[str, Any], frame: Frame) -> Chart:
    """A picture on true axes."""
    cells = cells.sortby(["_x", "_y"]).transpose("_y", "_x")
    x, y = cells["_x"].values.astype(float), cells["_y"].values.astype(float)
    log_x, log_y = (_is_geometric(axis) for axis in (x, y))
    drawn = Cells(cells.values.astype(np.float32), _edges(x, log_x), _edges(y, log_y), **scale)
    return Chart([], replace(frame, legend=False, log_x=log_x, log=log_y), drawn)


def _edges(centres: np.ndarray, log: bool) -> np.ndarray:
    if log:
        return np.exp(_edges(np.log(centres), log=False))
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]
