"""A brief on one sheet of A4, drawn by Matplotlib. Its type shrinks until all of it fits."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

import hawkesflow
from hawkesflow.errors import warn_of
from hawkesflow.query.output_files import written
from hawkesflow.text import terminal_text
from hawkesflow.views.brief.page import ASSUMED, DOUBTS, Brief
from hawkesflow.views.plots.charts import Chart
from hawkesflow.views.plots.marks import BLUE, GREY, INK, ORANGE, Mark
from hawkesflow.views.rendering.plain_axes import draw_chart, legend_key

# In points. US Letter is shorter and wider, and the margins allow for printing on it.
_WIDTH, _HEIGHT, _MARGIN = 595.0, 842.0, 44.0
_LINE, _LEADING, _FONT = _WIDTH - 2 * _MARGIN, 1.35, "DejaVu Sans"
_LEAST_CHART, _MOST_CHART = 150.0, 215.0
_RULE = "#d5dae1"


def write_sheet(brief: Brief, path: Path) -> Path:
    """As PDF. A picture, as PNG or SVG, ends where the page's text does."""
    fonts = _fonts("".join(_texts(brief)))
    style: Any = {
        "font.family": fonts,
        "text.parse_math": False,
        "text.usetex": False,
        "pdf.fonttype": 42,
    }
    with mpl.rc_context(style), warnings.catch_warnings(), written(path) as draft:
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        for scale in (0.96**step for step in itertools.count()):
            room = _HEIGHT - _MARGIN - _laid_out(brief, _Sheet(fonts, scale), 0).y
            if room >= _LEAST_CHART * scale:
                break
        sheet = _laid_out(brief, _Sheet(fonts, scale), min(room, _MOST_CHART))
        is_pdf = path.suffix.lower() == ".pdf"
        height = _HEIGHT if is_pdf else sheet.y + _MARGIN / 2
        figure = Figure(figsize=(_WIDTH / 72, height / 72), facecolor="white")
        page = figure.add_axes((0, 0, 1, 1), xlim=(0, _WIDTH), ylim=(height, 0))
        page.set_axis_off()
        for step in sheet.steps:
            step(page)
        about = {"Title": terminal_text(brief.title)}
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=130, metadata=about)
    return path


def _texts(brief: Brief) -> Iterator[str]:
    yield from (brief.title, brief.subtitle, brief.caption, brief.credit, brief.chart.frame.title)
    yield from (
        *brief.answer,
        *brief.assumed,
        *brief.doubts,
        *brief.table,
        *brief.table.values.flat,
    )
    yield from (mark.label for mark in brief.chart.marks)


def _fonts(text: str) -> tuple[str, ...]:
    """Matplotlib's own, and those of this machine that have the letters which it lacks."""
    names = [_FONT]
    lacking = {c for c in terminal_text(text) if not (c.isspace() or _has(_face(_FONT, False), c))}
    installed = font_manager.fontManager.ttflist if lacking else []
    others = sorted({entry.name for entry in installed if entry.weight == 400})
    # The fonts that come for mathematics put other shapes in letters' places.
    for name in (each for each in others if not each.startswith(("Last Resort", "cm", "STIX"))):
        if found := {c for c in lacking if _has(_face(name, False), c)}:
            names.append(name)
            lacking -= found
    if lacking:
        letters = "".join(sorted(lacking)[:10])
        mend = "Install one that does, or write the page as .html."
        warn_of([f"no font here has the letters {letters}, so the page shows boxes. {mend}"])
    return tuple(names)


@cache
def _face(name: str, is_bold: bool) -> Any:
    wanted = font_manager.FontProperties(family=[name], weight="bold" if is_bold else "normal")
    return font_manager.get_font(font_manager.findfont(wanted))


def _has(face: Any, letter: str) -> bool:
    return bool(face.get_char_index(ord(letter)))


@cache
def _advance(letter: str, is_bold: bool, fonts: tuple[str, ...]) -> float:
    """A letter's width, in sizes of its type."""
    for face in (_face(name, is_bold) for name in fonts):
        if _has(face, letter):
            face.set_size(100, 72)
            glyph = face.load_char(ord(letter))
            return glyph.linearHoriAdvance / 65536 / 100
    return 1.2


class _Sheet:
    """Steps of drawing, from the top down to `y`. Sizes are multiplied by `scale`."""

    def __init__(self, fonts: tuple[str, ...], scale: float) -> None:
        self.fonts, self.scale, self.y = fonts, scale, _MARGIN
        self.steps: list[Callable[[Any], Any]] = []

    def skip(self, points: float) -> None:
        self.y += points * self.scale

    def width(self, text: str, size: float, is_bold: bool = False) -> float:
        return size * self.scale * sum(_advance(c, is_bold, self.fonts) for c in _shown(text))

    def lines(self, text: str, size: float, room: float, is_bold: bool = False) -> list[str]:
        """A word that is longer than a line is broken."""
        found = [""]
        for word in _shown(text).split():
            if self.width(joined := f"{found[-1]} {word}".strip(), size, is_bold) <= room:
                found[-1] = joined
                continue
            found += [""] * bool(found[-1])
            for letter in word:
                if found[-1] and self.width(found[-1] + letter, size, is_bold) > room:
                    found.append("")
                found[-1] += letter
        return found

    def write(
        self,
        text: str,
        size: float,
        colour: str = INK,
        is_bold: bool = False,
        left: float = _MARGIN,
        room: float = _LINE,
    ) -> None:
        style = {
            "size": size * self.scale,
            "color": colour,
            "weight": "bold" if is_bold else "normal",
        }
        for line in self.lines(text, size, room, is_bold) if text else ():
            at = (left, self.y + size * self.scale, line)
            self.steps.append(partial(lambda page, at: page.text(*at, **style), at=at))
            self.skip(size * _LEADING)

    def add(self, artist: Any) -> None:
        self.steps.append(lambda page: page.add_artist(artist))

    def rule(self, width: float) -> None:
        self.add(Line2D([_MARGIN, _WIDTH - _MARGIN], [self.y] * 2, color=_RULE, linewidth=width))

    def panel(self, top: float, colour: str) -> None:
        """Behind what has been written since `top`."""
        for width, alpha in ((_LINE, 0.08), (3, 1)):
            self.add(Rectangle((_MARGIN, top), width, self.y - top, fc=colour, alpha=alpha, lw=0))


def _shown(text: str) -> str:
    return terminal_text(text).replace("\n", " ").replace("\t", " ")


def _laid_out(brief: Brief, sheet: _Sheet, chart_height: float) -> _Sheet:
    sheet.write(brief.title, 17, is_bold=True)
    sheet.write(brief.subtitle, 9, GREY)
    sheet.skip(7)
    top = sheet.y
    for number, sentence in enumerate(brief.answer):
        sheet.skip(6)
        sheet.write(sentence, 10.5, is_bold=not number, left=_MARGIN + 12, room=_LINE - 22)
    sheet.skip(6)
    sheet.panel(top, BLUE)
    sheet.skip(12)
    _chart(brief.chart, sheet, chart_height)
    _table([list(brief.table), *brief.table.values.tolist()], sheet)
    sheet.skip(4)
    sheet.write(brief.caption, 7.5, GREY)
    for heading, items in ((DOUBTS, brief.doubts), (ASSUMED, brief.assumed)):
        _list(heading, items, sheet, is_marked=heading == DOUBTS)
    sheet.skip(8)
    credit = f"Data: {brief.credit.rstrip('.')}. " * bool(brief.credit)
    sheet.write(f"{credit}Made by hawkesflow {hawkesflow.__version__}.", 7, GREY)
    return sheet


def _list(heading: str, items: Sequence[str], sheet: _Sheet, is_marked: bool) -> None:
    if not items:
        return
    sheet.skip(9)
    top, left = sheet.y, _MARGIN + 12 * is_marked
    sheet.skip(4 * is_marked)
    sheet.write(heading, 9.5, is_bold=True, left=left)
    for item in items:
        sheet.skip(1.5)
        y = sheet.y
        sheet.write("•", 8, GREY, left=left)
        sheet.y = y
        sheet.write(item, 8, left=left + 9, room=_WIDTH - _MARGIN - left - 14)
    if is_marked:
        sheet.skip(4)
        sheet.panel(top, ORANGE)


def _chart(chart: Chart, sheet: _Sheet, height: float) -> None:
    frame = chart.frame
    sheet.write(frame.title, 10.5, is_bold=True)
    sheet.write(frame.note + f" Colours: {frame.key}." * bool(frame.key), 7.5, GREY)
    sheet.skip(3)
    keys: dict[str, Mark] = {}
    for mark in sorted(chart.marks, key=lambda mark: mark.kind == "band"):
        keys.setdefault(mark.label, mark)
    left = _MARGIN
    for label, mark in (pair for pair in keys.items() if pair[0]):
        width = 18 + sheet.width(label, 8)
        if left > _MARGIN and left + width > _WIDTH - _MARGIN:
            left = _MARGIN
            sheet.skip(8 * _LEADING)
        y = sheet.y
        sheet.add(legend_key(mark, left, y + 5.3 * sheet.scale, 14))
        sheet.write(label, 8, left=left + 18)
        sheet.y, left = y, left + width + 12
    sheet.skip(8 * _LEADING + 7)
    indent = sheet.width(f"{(frame.limits or (0, 1))[1]:,.0f}.0", 8) + 4
    box = (_MARGIN + indent, sheet.y, _LINE - indent, height)

    def draw(page: Any) -> None:
        axes = page.inset_axes(box, transform=page.transData)
        draw_chart(axes, chart, 8 * sheet.scale)

    sheet.steps.append(draw)
    sheet.y += height
    sheet.skip(38 if frame.x else 30)


def _table(rows: list[list[str]], sheet: _Sheet) -> None:
    """Columns have their cells' width, and share what is left. Headings wrap."""
    size, gap = 8.0, 9.0
    columns = list(zip(*rows, strict=True))

    def widest(at: int, words: Sequence[str], cells: Sequence[str]) -> float:
        own = [sheet.width(cell, size, not at) for cell in cells]
        return max(own + [sheet.width(word, size, True) for word in words]) + gap + 0.1

    least = np.array([widest(at, c[0].split(), c[1:]) for at, c in enumerate(columns)])
    wanted = np.array([widest(at, c[:1], c[1:]) for at, c in enumerate(columns)]) - least + 10
    spare = _LINE - least.sum()
    widths = least + spare * wanted / wanted.sum() if spare > 0 else least * _LINE / least.sum()
    lefts = _MARGIN + widths.cumsum() - widths
    for number, row in enumerate(rows):
        sheet.skip(2.5)
        top, bottom = sheet.y, sheet.y
        for at, cell in enumerate(row):
            sheet.y = top
            sheet.write(cell, size, INK, not (number and at), lefts[at], widths[at] - gap)
            bottom = max(bottom, sheet.y)
        sheet.y = bottom
        sheet.skip(1.5)
        sheet.rule(0.5 if number else 1.2)
