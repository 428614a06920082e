"""Write a plot as PNG or SVG, with no browser, or as a page that works offline."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import Any

import holoviews as hv
import matplotlib as mpl
from holoviews.plotting.mpl import MPLRenderer

from hawkesflow.errors import InputError
from hawkesflow.query.output_files import written
from hawkesflow.views.rendering import SUFFIXES
from hawkesflow.views.rendering.plain_axes import shorten_dates

_DOTS_PER_INCH = 160


def save_plot(plot: Any, path: str | os.PathLike[str]) -> Path:
    """Write a plot as .png, .svg, .pdf or .html, replacing the file if it exists."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"Cannot save a plot as {path}. End the name with {', '.join(SUFFIXES)}.")
    moving = plot.traverse(specs=[hv.HoloMap])
    if axes := ", ".join(dict.fromkeys(axis.name for each in moving for axis in each.kdims)):
        raise InputError(f"This plot has widgets for {axes}. Choose values with `where` or `sel`.")
    content = _page(plot) if suffix == ".html" else _picture(plot, suffix[1:])
    with written(path) as draft:
        draft.write_bytes(content)
    return path


def _page(plot: Any) -> bytes:
    """Bokeh's own `file_html` would add Panel's scripts, one of which is fetched from a server."""
    from bokeh.embed import components
    from bokeh.resources import Resources

    script, holder = components(hv.render(plot, backend="bokeh"))
    libraries = Resources("inline", components=["bokeh", "bokeh-widgets"]).js_raw
    head = '<meta charset="utf-8"><title>hawkesflow</title><link rel="icon" href="data:,">'
    head += "".join(f"<script>{library}</script>" for library in libraries)
    return f"<!DOCTYPE html><html><head>{head}</head><body>{holder}{script}</body></html>".encode()


def _picture(plot: Any, form: str) -> bytes:
    content = io.BytesIO()
    # A label is the user's text, and dollar signs in it are not mathematics.
    with mpl.rc_context({"text.parse_math": False}):
        figure = MPLRenderer.instance().get_plot(plot).state
        for axes in figure.axes:
            shorten_dates(axes.xaxis)
        figure.savefig(content, format=form, dpi=_DOTS_PER_INCH, bbox_inches="tight")
    return content.getvalue()
