"""Matplotlib's axes without HoloViews, whose import takes longer than a whole page does."""

from __future__ import annotations

from typing import Any

from matplotlib import dates, ticker
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from hawkesflow.views.plots.charts import Chart
from hawkesflow.views.plots.marks import INK, Mark

GRID, AXIS = "#e8ebef", "#aab2bd"
# What stands at the end of an axis whose ticks are years, months, days and so on.
_OFFSETS = ["", "%Y", "%Y", *["%d %b %Y"] * 3]


def shorten_dates(axis: Any) -> None:
    if isinstance(axis.get_major_formatter(), dates.DateFormatter | dates.AutoDateFormatter):
        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=4, maxticks=8))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator, offset_formats=_OFFSETS))


def log_ticks(low: Any, high: Any) -> list[float]:
    """Round values that are spread evenly on a log scale."""
    steps = (1, 2, 5) if high < 300 * low else (1,)
    locator = MaxNLocator(6) if high < 4 * low else LogLocator(subs=steps)
    return [float(tick) for tick in locator.tick_values(low, high) if low <= tick <= high]


def format_numbers(axis: Any) -> None:
    """1,500,000 and not 1.5e6, as far as that stays short."""
    axis.set_major_formatter(lambda value, _: f"{value + 0.0:,.10g}".replace("-", "−"))
    axis.set_minor_formatter(ticker.NullFormatter())
    if axis.get_scale() == "log":
        axis.set_major_locator(ticker.FixedLocator(log_ticks(*axis.get_view_interval())))


def draw_chart(axes: Any, chart: Chart, size: float) -> None:
    """A chart's marks over time, with no title or legend. `size` is that of the type."""
    for mark in chart.marks:
        look = {"color": mark.colour, "alpha": mark.alpha}
        stroke = look | {"linewidth": 0.8 * mark.size, "linestyle": mark.dash}
        if mark.kind == "band":
            axes.fill_between(mark.x, mark.y, mark.high, linewidth=0, **look)
        elif mark.kind == "strip":
            axes.axvspan(*mark.x, linewidth=0, **look)
        elif mark.kind == "dots":
            axes.plot(mark.x, mark.y, "o", markersize=0.7 * mark.size, markeredgewidth=0, **look)
        elif mark.kind == "level":
            axes.axhline(mark.y[0], **stroke)
        elif mark.kind == "moment":
            axes.axvline(mark.x[0], **stroke | {"linewidth": 0.7})
        else:
            axes.plot(mark.x, mark.y, solid_capstyle="butt", **stroke)
    axes.set(yscale="log" if chart.frame.log else "linear", ylim=chart.frame.limits, xmargin=0.01)
    axes.set_xlabel(chart.frame.x, size=size, color=INK)
    axes.set_axisbelow(True)
    axes.grid(True, axis="y", color=GRID)
    for side, spine in axes.spines.items():
        spine.set(visible=side == "bottom", color=AXIS)
    axes.tick_params(color=AXIS, labelcolor=INK, labelsize=size)
    axes.tick_params(axis="y", which="both", length=0)
    format_numbers(axes.yaxis)
    if isinstance(axes.xaxis.get_major_locator(), dates.DateLocator):
        _name_dates(axes.xaxis)


def _name_dates(axis: Any) -> None:
    """Every tick has its month. Over a few months they are weeks apart, and so never crowd."""
    first, last = axis.get_view_interval()
    if last - first > 200:
        axis.set_major_locator(dates.AutoDateLocator(minticks=4, maxticks=8))
        axis.set_major_formatter(dates.DateFormatter("%b %Y"))
        return
    axis.set_major_locator(dates.WeekdayLocator(0, interval=int((last - first) // 63) + 1))
    axis.set_major_formatter(lambda day, _: f"{dates.num2date(day):%d %b}".lstrip("0"))


def legend_key(mark: Mark, x: float, y: float, length: float) -> Line2D:
    """What stands for a mark beside its label, on axes that are measured in points."""
    if mark.kind == "dots":
        return Line2D([x + length / 2], [y], marker="o", markersize=3, color=mark.colour)
    look: dict[str, Any] = {"color": mark.colour, "linestyle": mark.dash, "solid_capstyle": "butt"}
    if mark.kind == "moment":
        return Line2D([x + length / 2] * 2, [y - 5, y + 5], linewidth=0.7, **look)
    width, alpha = (7, mark.alpha) if mark.kind == "band" else (0.8 * mark.size, 1)
    return Line2D([x, x + length], [y, y], linewidth=width, alpha=alpha, **look)
