"""Decide which scenarios become the lines of a chart, and which become its panels."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.errors import InputError
from hawkesflow.query.scenario_models import reference_position
from hawkesflow.query.variables import Selection
from hawkesflow.query.wording import long_name, value_text
from hawkesflow.store.axes import is_sampled
from hawkesflow.text import suggestion
from hawkesflow.views.phrases import axis_value, scenario_words
from hawkesflow.views.plots import marks
from hawkesflow.views.plots.charts import Frame, Moving, facets

MOST_LINES = 8
_MOST_PANELS = 9
_MOST_SAMPLES = 2048

Annotate = Callable[[list[tuple[str, xr.Dataset]]], tuple[list[marks.Mark], str]]


@dataclass(frozen=True)
class Arrangement:
    """`by` gives the colours, `panels` the small charts, and `pooled` dimensions make the bands.

    `selection` is what is drawn of the one that was `given`.
    """

    given: Selection
    selection: Selection
    by: str | None
    panels: tuple[str, ...]
    pooled: tuple[str, ...]
    note: str


def arrange(selection: Selection, by: str | None, used: Sequence[str] = ()) -> Arrangement:
    """Give each axis that is not `used` for something else its part in the picture."""
    given, dataset = selection, selection.dataset
    free = [axis for axis in selection.axes() if axis not in used]
    if by is not None and by not in free:
        hint = suggestion(by, free) if free else "There is none to spare here, so leave `by` out."
        raise InputError(f"`by` takes the name of one axis, and {by!r} is not one. {hint}")
    varied = [axis for axis in free if selection.along(axis).size > 1]
    pooled = [axis for axis in varied if axis != by and is_sampled(dataset, axis)]
    grid = [axis for axis in varied if axis not in pooled]
    by = by or ("group" if selection.is_split and "group" in grid else next(iter(grid), None))
    note = ""
    if by is not None and (count := selection.along(by).size) > MOST_LINES:
        selection = selection.thinned(by, MOST_LINES - 1)
        note = f"Shown: {MOST_LINES - 1} of the {count:,} values of {long_name(dataset[by])}."
    for axis in pooled:
        selection = selection.thinned(axis, _MOST_SAMPLES)
    panels = tuple(axis for axis in grid if axis != by)
    return Arrangement(given, selection, by, panels, tuple(pooled), note)


def grid_axes(selection: Selection) -> list[str]:
    """The axes that vary, and are not sampled."""
    varied = [axis for axis in selection.axes() if selection.along(axis).size > 1]
    return [axis for axis in varied if not is_sampled(selection.dataset, axis)]


def holding(selection: Selection, *free: str | None) -> Selection:
    """The other grid axes at the model's own values, or else in their middles."""
    held = [axis for axis in grid_axes(selection) if axis not in free]
    return selection.at(**{axis: reference_position(selection, axis) for axis in held})


def point_of(selection: Selection, axes: Sequence[str]) -> dict[str, Any]:
    """The first chosen value of each of these axes."""
    return {axis: selection.dataset[axis].values[selection.along(axis)[0]] for axis in axes}


def held_words(selection: Selection, *free: str | None) -> str:
    """The scenario that a text is about, on every axis that could have been another."""
    held = [a for a in selection.axes() if a not in free and selection.along(a).size == 1]
    held = [a for a in held if selection.dataset.sizes[a] > 1]
    return scenario_words(selection.dataset, point_of(selection, held))


def with_widgets(
    arrangement: Arrangement, draw: Callable[[Selection], Any], most: int = _MOST_PANELS
) -> Moving | None:
    """If the panels are too many, one chart that widgets move, reading a scenario at a time."""
    selection, axes = arrangement.given, arrangement.panels
    if math.prod(selection.along(axis).size for axis in axes) <= most:
        return None
    values = {axis: selection.coordinate(axis).values.tolist() for axis in axes}

    def one_panel(*point: Any) -> Any:
        pairs = zip(axes, point, strict=True)
        return draw(selection.at(**{a: selection.along(a)[values[a].index(v)] for a, v in pairs}))

    return Moving(values, one_panel)


def panels_of(data: xr.Dataset, arrangement: Arrangement) -> dict[str, xr.Dataset]:
    """The data of each panel, under a name that gives every axis which the panel holds still."""
    dataset = arrangement.selection.dataset
    still = [
        axis
        for axis in arrangement.selection.axes()
        if axis in arrangement.panels or (axis != arrangement.by and data.sizes.get(axis) == 1)
    ]
    panels = {}
    for at in itertools.product(*(range(data.sizes[axis]) for axis in still)):
        panel = data.isel(dict(zip(still, at, strict=True)))
        panels[scenario_words(dataset, {a: panel[a].values[()] for a in still})] = panel
    return panels


def legend_title(arrangement: Arrangement) -> str:
    """What the colours stand for, if the spec gives their axis a title."""
    by, dataset = arrangement.by, arrangement.selection.dataset
    return str(dataset[by].attrs.get("long_name", "")) if by is not None else ""


def lines_of(panel: xr.Dataset, arrangement: Arrangement) -> list[tuple[str, str, xr.Dataset]]:
    """The label, colour and data of each line of a panel."""
    by, dataset = arrangement.by, arrangement.selection.dataset
    if by is None:
        return [("", marks.BLUE, panel)]
    values = panel[by].values
    labels = [axis_value(dataset, by, value) for value in values]
    speaks = values.dtype.kind not in "iuf" and not {*labels} <= {"true", "false"}
    if not (speaks or legend_title(arrangement)):
        labels = [f"{by} = {label}" for label in labels]
    palette = marks.colours_of(values)
    return [(label, palette[i], panel.isel({by: i})) for i, label in enumerate(labels)]


def draw_lines(
    curves: xr.Dataset,
    x: xr.DataArray,
    arrangement: Arrangement,
    frame: Frame,
    extra: list[marks.Mark],
    joined: bool = True,
    annotate: Annotate | None = None,
) -> Any:
    """Draw `_centre` and, if they exist, `_solver`, and three bands.

    Those run from `_low` to `_high`, from `_inner_low` to `_inner_high`, and in grey from `_least`
    to `_most`. No axis can have such a name. `annotate` adds to each panel, and to the note.
    """
    by, notes = arrangement.by, [frame.note]
    if by is not None and curves.sizes[by] > 1 and _coincide(curves, by):
        notes.append(f"The same for every {long_name(curves[by])}.")
        curves, arrangement = curves.isel({by: 0}, drop=True), replace(arrangement, by=None)
    # A lone line needs a name only if something else in the chart has one.
    lone = "Simulated" if "_solver" in curves else "Model" * any(mark.label for mark in extra)
    panels = {}
    for name, panel in panels_of(curves, arrangement).items():
        bands, lines, each = [], [], lines_of(panel, arrangement)
        for label, colour, curve in each:
            label = label or lone
            for low, high in (("_low", "_high"), ("_inner_low", "_inner_high")):
                if low in curve:
                    bands += marks.band(x, curve[low], curve[high], colour, label)
            if joined:
                lines.append(marks.line(x, curve["_centre"], colour, label))
            if x.size <= 12 or not joined:
                size = 7 if x.size <= 50 else 4
                lines.append(marks.dots(x, curve["_centre"], colour, label, size))
        if "_least" in panel:
            bands += marks.band(x, panel["_least"], panel["_most"], marks.GREY, "All groups")
        if "_solver" in panel:
            solved = [curve["_solver"] for _, _, curve in each]
            lines += [marks.line(x, one, marks.INK, "Solver's mean", "dashed") for one in solved]
        added, note = annotate([line[1:] for line in each]) if annotate else ([], "")
        panels[name] = _of_scenarios(bands + lines, each, arrangement.by) + extra
        panels[name] += _of_scenarios(added, each, arrangement.by)
        notes.append(note)
    note = " ".join(filter(None, dict.fromkeys(notes)))
    return facets(panels, replace(frame, note=note, key=legend_title(arrangement)))


def _of_scenarios(
    drawn: list[marks.Mark], lines: list[tuple[str, str, xr.Dataset]], by: str | None
) -> list[marks.Mark]:
    """Tell each line, and each bar of a rule, whose it is."""
    owners = {colour: (label, curve[by].values[()]) for label, colour, curve in lines if by}

    def told(mark: marks.Mark) -> marks.Mark:
        if mark.kind == "strip" or mark.colour not in owners:
            return mark
        label, value = owners[mark.colour]
        return replace(mark, at=value, says=mark.says and f"{mark.says} ({label})")

    return list(map(told, drawn))


def _coincide(curves: xr.Dataset, by: str) -> bool:
    parts = [each.variable.transpose(by, ...).values for each in curves.values() if by in each.dims]
    return all(np.allclose(each, each[0], rtol=1e-9, atol=0, equal_nan=True) for each in parts)


def time_axis(data: xr.Dataset | xr.DataArray, dates: bool = True) -> tuple[xr.DataArray, str]:
    """Dates where there are any, and the axis's label."""
    if dates and "date" in data.coords:
        return data["date"], "Date"
    if "date" not in data.coords:
        return data["day"], "Day"
    first = data["date"].values[0] - np.timedelta64(round(86400 * data["day"].item(0)), "s")
    return data["day"], f"Day (0 is {value_text(first)})"
