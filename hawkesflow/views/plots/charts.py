"""Put marks in a frame with a title and axes, and charts side by side."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hawkesflow.views.plots.marks import Cells, Mark

# Below this share of the top, a log axis shows only noise. But it always reaches one case.
_LOG_DEPTH = 1e-9
_LANE_HEIGHT = 0.028
WIDE = (860, 430)


@dataclass(frozen=True)
class Frame:
    """The words and scales around a chart. The note says what its lines and bands are.

    With `rows`, the y axis has these names at 0, 1, 2 and so on, and x runs from zero to `reach`.
    `key` says what the legend's entries are values of.
    """

    title: str
    x: str
    y: str
    note: str = ""
    log: bool = False
    log_x: bool = False
    limits: tuple[float, float] | None = None
    legend: bool = True
    size: tuple[int, int] = WIDE
    rows: Sequence[str] = ()
    reach: float = 1
    key: str = ""


@dataclass(frozen=True)
class Chart:
    """Marks, or the cells of a heat map, in a frame."""

    marks: Sequence[Mark]
    frame: Frame
    cells: Cells | None = None


@dataclass(frozen=True)
class Panels:
    """Charts in a grid, under one heading."""

    charts: Sequence[Chart]
    columns: int
    title: str
    note: str
    aspect: float


@dataclass(frozen=True)
class Moving:
    """A plot with a widget for each axis. `draw` takes one value of each."""

    axes: dict[str, list[Any]]
    draw: Callable[..., Chart | Panels]


Plot = Chart | Panels | Moving


def chart(marks: Sequence[Mark], frame: Frame) -> Chart:
    low, high = frame.limits or limits_of(marks, frame.log)
    if frame.log:
        marks = [_above_zero(mark, low) for mark in marks]
    lanes = max((np.nanmax(mark.y) + 1 for mark in marks if mark.kind == "lane"), default=0)

    def above(steps: Any) -> Any:
        share = 1 + _LANE_HEIGHT * steps
        return low * (high / low) ** share if frame.log else low + (high - low) * share

    placed = [
        replace(mark, y=above(lanes - mark.y - 0.5)) if mark.kind == "lane" else mark
        for mark in marks
    ]
    return Chart(placed, replace(frame, limits=(low, float(above(lanes)) if lanes else high)))


def facets(
    panels: dict[str, list[Mark]], frame: Frame, scales: dict[str, Frame] | None = None
) -> Chart | Panels:
    """One small chart for each named list of marks: all on one scale, or each on its frame's."""
    if len(panels) == 1:
        ((name, marks),) = panels.items()
        return chart(
            marks, replace(frame, title=f"{frame.title} ({name})" if name else frame.title)
        )
    columns = panel_columns(len(panels))
    every = [mark for marks in panels.values() for mark in marks]
    shared = replace(frame, limits=frame.limits or limits_of(every, frame.log))
    height = frame.size[1] if frame.rows else 320 if len(panels) <= 9 else 230
    labelled = any(mark.label for mark in every)
    charts = []
    for index, (name, marks) in enumerate(panels.items()):
        legend, first = index == columns - 1 and labelled, index % columns == 0
        size = (840 // columns + 150 * legend + 25 * first, height)
        small = replace(scales[name] if scales else shared, title=name, note="", size=size)
        charts.append(chart(marks, replace(small, y=frame.y if first else "", legend=legend)))
    return layout(charts, columns, frame.title, frame.note, aspect=1.2)


def panel_columns(count: int) -> int:
    return 2 if count in (2, 4) else 3


def layout(
    charts: Sequence[Any], columns: int, title: str = "", note: str = "", aspect: float = 2.6
) -> Chart | Panels:
    return charts[0] if len(charts) == 1 else Panels(charts, columns, title, note, aspect)


def limits_of(marks: Sequence[Mark], log: bool) -> tuple[float, float]:
    """A range for all the marks. A linear axis includes zero, so that heights can be compared."""
    columns = [each for mark in marks if mark.kind != "lane" for each in (mark.y, mark.high)]
    values = np.concatenate([[], *columns])
    values = values[np.isfinite(values) & ((values > 0) | (not log))]
    if not values.any():
        return (1.0, 10.0) if log else (0.0, 1.0)
    if log:
        low, high = max(values.min(), min(values.max() * _LOG_DEPTH, 0.5)), values.max()
        margin = max((high / low) ** 0.04, 1.05)
        return low / margin, high * margin
    low, high = min(values.min(), 0.0), max(values.max(), 0.0)
    margin = 0.05 * (high - low)
    return low - margin * (low < 0), high + margin


def spans_decades(values: np.ndarray, factor: float = 20) -> bool:
    """Whether positive values differ so much that only a log scale shows them all."""
    values = values[np.isfinite(values)]
    return bool(values.size and values.min() > 0 and values.max() > factor * values.min())


def ticks_of(names: Sequence[str], most: int) -> list[tuple[int, str]]:
    """Places and names along an axis of tiles or rows: every one, or an even choice."""
    return list(enumerate(names))[:: -(-len(names) // most)]


def _above_zero(mark: Mark, floor: float) -> Mark:
    """On a log axis a band runs down to the frame, and a line has a gap at zero."""
    if mark.kind == "band":
        return replace(mark, y=mark.y.clip(floor), high=mark.high.clip(floor), unclipped=mark)
    if mark.kind == "lane":
        return mark
    return replace(mark, y=np.where(mark.y > 0, mark.y, np.nan), unclipped=mark)
