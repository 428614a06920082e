"""Finish a Bokeh figure: type, grid, tick formats, the note under the title, and tooltips."""

from __future__ import annotations

from typing import Any

from bokeh import models
from bokeh.models.annotations.labels import Title
from bokeh.models.annotations.legends import ColorBar
from bokeh.models.renderers.glyph_renderer import GlyphRenderer

from hawkesflow.views.plots.marks import GREY, INK, Mark
from hawkesflow.views.rendering.plain_axes import AXIS, GRID, log_ticks

_FONT = "system-ui, Helvetica, Arial, sans-serif"
_NARROW = 600
DASHES = {"solid": [], "dashed": [6, 4], "dotted": [2, 3]}


def restyle(plot: Any, _element: Any, *, title: str, note: str, keys: dict[str, Mark]) -> None:
    """A HoloViews hook. It runs again whenever a widget redraws the plot."""
    figure = plot.state
    figure.title.update(text=title, text_font=_FONT, text_font_size="15px", text_color=INK)
    if not figure.select(name="note"):
        for label, mark in keys.items():
            style = {"color": mark.colour, "line_dash": DASHES[mark.dash], "line_width": mark.size}
            figure.line([], [], legend_label=label, **style)
        _style_once(figure, has_note=bool(note))
    for under_title in figure.select(name="note"):
        under_title.text = note


def _style_once(figure: Any, has_note: bool) -> None:
    # WebGL needs one more script, and browsers allow a page only a few of its contexts.
    figure.update(output_backend="canvas", outline_line_color=None)
    figure.toolbar.update(logo=None, autohide=True, active_scroll=None)
    note = Title(name="note", text_font=_FONT, text_font_size="12px", visible=has_note)
    note.update(text_font_style="normal", text_color=GREY, standoff=8)
    figure.title.standoff = 4 if has_note else 10
    figure.add_layout(note, "above")
    is_map = bool(figure.select(type=ColorBar))
    figure.xgrid.visible = False
    figure.ygrid.update(visible=not is_map, grid_line_color=GRID, grid_line_alpha=1)
    for axis, scale in ((figure.xaxis[0], figure.x_range), (figure.yaxis[0], figure.y_range)):
        axis.update(axis_line_color=AXIS, major_tick_line_color=AXIS, minor_tick_line_color=None)
        axis.update(axis_label_text_font=_FONT, axis_label_text_font_style="normal")
        axis.update(axis_label_text_font_size="13px", axis_label_text_color=INK)
        axis.update(major_label_text_font=_FONT, major_label_text_font_size="12px")
        if isinstance(axis, models.DatetimeAxis):
            year = " %Y" if figure.width > _NARROW else ""
            axis.formatter = models.DatetimeTickFormatter(days="%d %b" + year, months="%b" + year)
            axis.ticker.desired_num_ticks = 6 if year else 4
        elif isinstance(scale, models.Range1d) and not axis.major_label_overrides:
            _format_numbers(axis, scale.start, scale.end)
    for bar in figure.select(type=ColorBar):
        bar.update(bar_line_color=None, width=14, major_tick_line_color=None)
        bar.update(title_text_font=_FONT, title_text_font_style="normal", title_standoff=8)
        if isinstance(bar.color_mapper, models.LogColorMapper):
            bar.ticker = models.FixedTicker(
                ticks=log_ticks(bar.color_mapper.low, bar.color_mapper.high)
            )
        _format_numbers(bar, bar.color_mapper.low, bar.color_mapper.high)
    for legend in figure.legend:
        legend.update(border_line_color=None, location="top_left", label_text_font=_FONT)
        legend.update(label_text_font_size="12px", label_text_color=INK, margin=6, padding=6)
    if not is_map:
        _add_tooltips(figure)


def _format_numbers(axis: Any, low: Any, high: Any) -> None:
    """1,500,000 and not 1.5e+6, as far as that stays short."""
    is_log = isinstance(axis.ticker, models.LogTicker)
    if 1e-4 < max(abs(low), abs(high)) < 1e12 and not (is_log and low < 1e-5):
        axis.formatter = models.NumeralTickFormatter(format="0,0.[000000]")
    # Over so few decades, Bokeh would leave most of a log axis without ticks.
    if is_log and high < 300 * low:
        axis.ticker = models.FixedTicker(ticks=log_ticks(low, high))


def _add_tooltips(figure: Any) -> None:
    for item in (item for legend in figure.legend for item in legend.items):
        for renderer in item.renderers:
            renderer.name = item.label.value
    glyphs = [each for each in figure.renderers if isinstance(each, GlyphRenderer)]
    drawn: list[Any] = [
        each for each in glyphs if isinstance(each.glyph, models.Line | models.Scatter)
    ]
    is_dated = isinstance(figure.xaxis[0], models.DatetimeAxis)
    along = ("Date", "@x{%F}") if is_dated else (figure.xaxis[0].axis_label, "@x")
    rows = [along, ("Value", "@value{0,0.[0000]}")]
    for renderer in drawn:
        renderer.name = renderer.name or figure.title.text
    hover = models.HoverTool(renderers=drawn, tooltips=[("Curve", "$name"), *rows], visible=False)
    hover.formatters = {"@x": "datetime"} if is_dated else {}
    figure.add_tools(hover)
