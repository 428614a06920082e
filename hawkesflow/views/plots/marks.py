"""The lines, bands, dots and cells that charts are made of, and their colours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from bokeh.palettes import Viridis256
from numpy.typing import ArrayLike

from hawkesflow.query.wording import number_text

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9",
)  # fmt: skip
INK, GREY = "#1f2933", "#66717e"
_DISTINCT = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK, "#999999")


@dataclass(frozen=True, eq=False)
class Mark:
    """A band runs from `y` to `high`. A strip has its two edges in `x`.

    A level is a line across at `y`, and a moment an upright one at `x`. A lane is a thick line
    above the data, and `y` is its number from the top. `names` tell dots apart in tooltips.

    For whoever reads the values: a strip or lane `says` what holds on its days, a scenario's line
    is `at` a value of an axis, and `unclipped` is the mark before it was fitted to a log scale.
    """

    kind: Literal["line", "band", "dots", "strip", "level", "moment", "lane"]
    x: np.ndarray = field(default_factory=lambda: np.zeros(0))
    y: np.ndarray = field(default_factory=lambda: np.zeros(0))
    high: np.ndarray = field(default_factory=lambda: np.zeros(0))
    colour: str = GREY
    label: str = ""
    dash: str = "solid"
    size: float = 1
    alpha: float = 1
    names: Sequence[str] = ()
    says: str = ""
    at: Any = None
    unclipped: Mark | None = None


@dataclass(frozen=True, eq=False)
class Cells:
    """A heat map's values by row and column, with the edges of the cells and the colour scale.

    Equal tiles have `names` for their columns and rows, and are centred on 0, 1, 2 and so on.
    """

    values: np.ndarray
    x_edges: np.ndarray
    y_edges: np.ndarray
    limits: tuple[float, float]
    log: bool
    label: str
    names: tuple[Sequence[str], Sequence[str]] | None = None
    has_bar: bool = True

    def is_dark(self) -> np.ndarray:
        """Where writing on a cell must be white."""
        low, high = self.limits
        middle = np.sqrt(low * high) if self.log else (low + high) / 2
        return (self.values < middle) & ((self.values > 0) | (not self.log))


def cell_text(value: float) -> str:
    """Three digits, which is as many as a colour or a mean of runs can tell."""
    return number_text(float(f"{value:.3g}"))


def colours(count: int, *, ordered: bool = False) -> list[str]:
    """Distinct colours, or steps of viridis (short of its pale end) for values in an order."""
    if count <= 2 or (not ordered and count <= len(_DISTINCT)):
        return list(_DISTINCT[:count])
    if not ordered:
        return [_DISTINCT[index % len(_DISTINCT)] for index in range(count)]
    return [Viridis256[int(256 * share)].lower() for share in np.linspace(0.03, 0.8, count)]


def colours_of(values: np.ndarray) -> list[str]:
    """A colour for each of an axis's values: by rank if they are numbers."""
    if values.dtype.kind not in "iuf":
        return colours(values.size)
    palette = colours(values.size, ordered=True)
    return [palette[rank] for rank in values.argsort().argsort()]


def line(x: ArrayLike, y: ArrayLike, colour: str, label: str = "", dash: str = "solid") -> Mark:
    size = 2.2 if dash == "solid" else 1.6
    return Mark("line", np.asarray(x), _finite(y), colour=colour, label=label, dash=dash, size=size)


def band(x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, label: str = "") -> list[Mark]:
    """One area for each stretch without a NaN, since an area cannot have gaps."""
    places, lows, highs = np.asarray(x), _finite(low), _finite(high)
    return [
        Mark("band", places[part], lows[part], highs[part], colour, label, alpha=0.22)
        for part in _stretches(np.isfinite(lows + highs))
    ]


def dots(
    x: ArrayLike,
    y: ArrayLike,
    colour: str = INK,
    label: str = "",
    size: float = 4,
    names: Sequence[str] = (),
) -> Mark:
    places, values = np.asarray(x), _finite(y)
    return Mark(
        "dots", places, values, colour=colour, label=label, size=size, alpha=0.8, names=names
    )


def shading(x: ArrayLike, where: np.ndarray) -> list[Mark]:
    """A grey strip over each stretch of evenly spaced x on which something holds."""
    places = np.asarray(x)
    half = (places[1] - places[0]) / 2 if places.size > 1 else places[0] - places[0]
    return [
        Mark("strip", np.array([places[part][0] - half, places[part][-1] + half]), alpha=0.13)
        for part in _stretches(where)
    ]


def periods(
    x: ArrayLike, shares: ArrayLike, colour: str, says: str, lane: int | None = None
) -> list[Mark]:
    """Shade from each x to the next, the darker the greater its share, in fifths.

    With a `lane`, the shading is a bar above the data, so that several scenarios' can be compared.
    In `says`, {share} stands for the share.
    """
    places, drawn = np.asarray(x), []
    fifths = np.round(5 * np.nan_to_num(np.asarray(shares, dtype=float)))
    for fifth in range(1, 6):
        ends = [places[[part.start, part.stop]] for part in _stretches(fifths == fifth)]
        look: dict[str, Any] = {"colour": colour, "says": says.replace("{share}", f"{20 * fifth}%")}
        if lane is None:
            drawn += [Mark("strip", each, alpha=0.04 * fifth, **look) for each in ends]
        elif ends:
            broken = np.concatenate([each[[0, 1, 1]] for each in ends])
            height = np.tile([lane, lane, np.nan], len(ends))
            drawn.append(Mark("lane", broken, height, size=6, alpha=fifth / 5, **look))
    return drawn


def rule(level: float) -> Mark:
    """A line across at a level that matters, such as R = 1."""
    return Mark("level", y=np.array([level]), dash="dotted")


def limit(level: float, label: str, colour: str = VERMILION) -> Mark:
    """A line across with a name, such as the capacity of hospitals."""
    return Mark("level", y=np.array([level]), colour=colour, label=label, dash="dashed", size=1.6)


def moment(x: ArrayLike, label: str = "", colour: str = GREY, dash: str = "dashed") -> Mark:
    """An upright line on a day that matters, such as the data's last."""
    return Mark("moment", np.atleast_1d(x), colour=colour, label=label, dash=dash, size=1.3)


def _finite(values: ArrayLike) -> np.ndarray:
    numbers = np.asarray(values, dtype=float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _stretches(where: np.ndarray) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.r_[False, where, False])).reshape(-1, 2)
    return [slice(int(first), int(after)) for first, after in edges]
