"""Finish a Matplotlib figure: type, grid, tick formats, the note under the title, the legend."""

from __future__ import annotations

from typing import Any

import holoviews as hv
from matplotlib import dates, ticker
from matplotlib.category import StrCategoryLocator
from matplotlib.transforms import Bbox

from hawkesflow.views.plots.marks import GREY, INK
from hawkesflow.views.rendering.plain_axes import AXIS, GRID, format_numbers, shorten_dates

_BAR = Bbox.from_bounds(1.025, 0, 0.03, 1)
_CORNER = {"xy": (0, 1), "xycoords": "axes fraction", "textcoords": "offset points"}


def restyle(plot: Any, element: Any, *, title: str, note: str, legend: bool) -> None:
    """A HoloViews hook."""
    axes = plot.handles["axis"]
    # HoloViews's own `aspect` goes by the data's ranges, and flattens a chart with a log axis.
    axes.set_aspect("auto")
    axes.set_box_aspect(1 / plot.aspect)
    note_lines = len(note.splitlines())
    axes.set_title("")
    axes.set_title(title, loc="left", size=12, weight="bold", color=INK, pad=8 + 12 * note_lines)
    if note and "note" not in plot.handles:
        plot.handles["note"] = axes.annotate(note, xytext=(0, 7), size=8.5, color=GREY, **_CORNER)
    is_map = isinstance(element.get(0), hv.Raster | hv.QuadMesh)
    # HoloViews stacks marks from 0, under where Matplotlib puts its grid.
    axes.yaxis.set_zorder(-1)
    if not is_map:
        axes.grid(True, axis="y", color=GRID)
        axes.grid(False, axis="x")
    for side, spine in axes.spines.items():
        spine.set(visible=side in ("left", "bottom"), color=AXIS)
    axes.tick_params(color=AXIS, labelcolor=INK, labelsize=9)
    axes.tick_params(which="minor", length=0)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set(size=10, color=INK)
        shorten_dates(axis)
        labelled = ticker.FixedLocator | StrCategoryLocator | dates.DateLocator
        if not isinstance(axis.get_major_locator(), labelled):
            format_numbers(axis)
    for mark in plot.subplots.values():
        if bar := mark.handles.get("cbar"):
            bar.ax.set_axes_locator(
                lambda *_: _BAR.transformed(axes.transAxes - axes.figure.transFigure)
            )
            bar.outline.set_visible(False)
            bar.ax.tick_params(which="both", length=0, labelsize=9)
            bar.ax.yaxis.label.set(size=10, color=INK)
            format_numbers(bar.ax.yaxis)
    _legend(plot, legend)
    for text in axes.figure.findobj(lambda artist: hasattr(artist, "set_parse_math")):
        text.set_parse_math(False)


def head(plot: Any, _element: Any, *, title: str, note: str) -> None:
    """A hook for the first of several panels, which writes the heading of them all."""
    axes, style = plot.handles["axis"], {"parse_math": False, **_CORNER}
    axes.annotate(
        title, xytext=(0, 34 + 16 * bool(note)), size=15, weight="bold", color=INK, **style
    )
    axes.annotate(note, xytext=(0, 34), size=10, color=GREY, **style)


def _legend(plot: Any, wanted: bool) -> None:
    """One entry a label, with a line drawn over its band, outside the data."""
    axes = plot.handles["axis"]
    if axes.get_legend():
        axes.get_legend().remove()
    entries: dict[str, tuple[Any, ...]] = {}
    for mark in plot.subplots.values():
        label = mark.current_frame.label
        artist = next(iter(mark.handles.get("annotations", ())), mark.handles.get("artist"))
        if label and not any(type(each) is type(artist) for each in entries.get(label, ())):
            entries[label] = (*entries.get(label, ()), artist)
    if wanted and entries:
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
        axes.legend(entries.values(), entries, frameon=False, fontsize=9, labelcolor=INK, **place)
