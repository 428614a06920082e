"""The cells of a table that has no dates: its sheet, without titles and notes, and its numbers."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from typing import Any

import pandas as pd

from hawkesflow.data.tables.cells import Row
from hawkesflow.data.tables.downloads import fetch
from hawkesflow.data.tables.formats import frame_sheet, read_sheets
from hawkesflow.data.tables.header import Sheets, Table, listing, named_sheet
from hawkesflow.data.tables.loading import name_of
from hawkesflow.data.tables.long_tables import choose_rows
from hawkesflow.data.tables.numbers import is_missing, is_number, settle_mark, to_number
from hawkesflow.data.tables.options import FileOrFrame
from hawkesflow.errors import InputError

# A matrix may have millions of cells. So many tell its decimal mark, and most are plain.
_SAMPLE = 10_000
_PLAIN = re.compile(r"[0-9]{1,20}(\.[0-9]*)?")
_NOTE = re.compile(r"^[#*†(]|:|\.$|\S+( \S+){4}|^(source|note|end|total)s?\b", re.IGNORECASE)


@dataclass
class Sheet:
    """Where a table is, and how to read it. `notes` collects what the user should be told."""

    path: FileOrFrame
    sheet: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return name_of(self.path) + (f"[{self.sheet}]" if self.sheet else "")

    def at(self, row: Row) -> str:
        """Such as `ages.csv:7`."""
        return f"{self.name}:{row.line}" if row.line else self.name

    def rows(self, wanted: Iterable[str]) -> list[Row]:
        """The header, if any, and the body, all equally wide. `wanted` tell the code page."""
        if isinstance(self.path, pd.DataFrame):
            return self._body({"": frame_sheet(_with_named_index(self.path))})
        words = (*wanted, *self.where, *re.findall(r"\w+", str(list(self.where.values()))))
        accented = tuple(word for word in words if not word.isascii())
        return fetch(self.path, lambda data: self._body(_sheets(data, self.name, accented)))

    def chosen(self, header: list[str], body: list[Row]) -> Table:
        """The rows that `where` keeps."""
        table = Table.of(self.name, header, [row for row in body if row.cells != header])
        if not table.rows:
            raise InputError(f"{self.name}: has a header, but no rows under it. Add them.")
        return table.only(choose_rows(table, self.where, self.notes))

    def numbers(
        self, table: Table, columns: Sequence[int], *, whole: bool = False
    ) -> list[list[float]]:
        """The numbers in some columns, by row. `whole` says that they should be counts."""
        cells = [row.cells[i].removesuffix("%").strip() for row in table.rows for i in columns]
        mark = self.decimal
        if mark is None:
            if len(cells) > _SAMPLE:
                cells = [cell for cell in cells if "." in cell or "," in cell][:_SAMPLE]
            others = (cell for row in table.rows for cell in row.cells)
            mark, doubtful = settle_mark(cells, islice(others, _SAMPLE), whole=whole)
            if doubtful and not any(re.search(r"\d([.,])\d{3}\1\d", cell) for cell in cells):
                self.notes.append(
                    f"{self.name}: {doubtful!r} is read as {to_number(doubtful, mark):.10g}. "
                    "Say which is the decimal mark, with `decimal: '.'` or `decimal: ','`."
                )
        return [[self._number(table, row, i, mark) for i in columns] for row in table.rows]

    def _number(self, table: Table, row: Row, column: int, mark: str) -> float:
        cell = row.cells[column]
        if mark == "." and _PLAIN.fullmatch(cell):
            return float(cell)
        if (value := to_number(cell.removesuffix("%").strip(), mark)) is not None:
            return value / 100 if cell.endswith("%") else value
        start = f"{self.at(row)}: {column_name(table, column)}"
        if is_missing(cell):
            found = f"has {cell!r}" if cell else "is blank"
            raise InputError(f"{start} {found}. Give a number, or 0 for none.")
        if is_number(cell):
            raise InputError(f"{start} has {cell!r}, but the decimal mark is {mark!r}. Correct it.")
        raise InputError(f"{start} has {cell[:40]!r}, which is not a number. Correct it.")

    def _body(self, sheets: Sheets) -> list[Row]:
        name = name_of(self.path)
        sheets = named_sheet(sheets, name, self.sheet)
        tables = {t: each.rows for t, each in sheets.items() if any(map(has_numbers, each.rows))}
        if not tables:
            raise InputError(f"{self.name}: holds no numbers. Check that it is the right file.")
        if len(tables) > 1:
            titles = [repr(title) for title in tables]
            raise InputError(f"{name}: has the sheets {listing(titles)}. Choose one with `sheet`.")
        return self._squared(_without_notes(*tables.values()))

    def _squared(self, rows: list[Row]) -> list[Row]:
        width = _usual_width(rows)
        # R writes no cell above the rows' names.
        if len(rows[0].cells) == width - 1 and rows[0].line:
            below = [row.cells[0] for row in rows[1:]]
            if not any(map(is_number, below)) or not has_numbers(rows[0]):
                rows = [Row(rows[0].line, ["", *rows[0].cells]), *rows[1:]]
        if not has_numbers(rows[0]):
            width = max(width, len(rows[0].cells))
        for row in rows:
            if len(row.cells) > width:
                raise InputError(
                    f"{self.at(row)}: has {len(row.cells)} cells, but the other rows have {width}. "
                    'Remove one, or quote any cell that holds the separator, as in "[0,5)".'
                )
        padded = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]
        used = [i for i in range(width) if any(row.cells[i] for row in padded)]
        return [Row(row.line, [row.cells[i] for i in used]) for row in padded]


def column_name(table: Table, column: int) -> str:
    title = table.header[column]
    return f"the column {title[:60]!r}" if title else f"column {column + 1}"


def has_numbers(row: Row) -> bool:
    return any(is_number(cell.removesuffix("%").strip()) for cell in row.cells)


def is_numeric(cells: Sequence[str]) -> bool:
    """Whether these are numbers, but for a few mistakes."""
    given = [cell for cell in cells[:200] if not is_missing(cell)]
    return 2 * sum(is_number(cell.removesuffix("%").strip()) for cell in given) >= len(given)


@lru_cache(maxsize=8)
def _sheets(content: bytes, name: str, wanted: tuple[str, ...]) -> Sheets:
    """A workbook of many countries takes a second to read, and a spec may name it many times."""
    return read_sheets(content, name, wanted)


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """An index of numbers holds labels too, if the columns have the same ones."""
    is_mirrored = frame.index.nlevels == 1 and set(frame.index) == set(frame.columns)
    return frame.rename_axis(frame.index.name or "group") if is_mirrored else frame


def _without_notes(rows: list[Row]) -> list[Row]:
    """Without comments, titles above, notes below, and the blank cells that end a row."""
    rows = [Row(row.line, _trimmed(row.cells)) for row in rows if any(row.cells)]
    rows = [row for row in rows if not row.cells[0].startswith("```")] or rows
    width = _usual_width(rows)
    # A header may leave its corner blank.
    filled = [_filled(row) + (not row.cells[0] and len(row.cells) == width) for row in rows]
    if max(filled) == 1 or not rows[0].line:
        return rows
    usual = Counter(n for n in filled if n > 1).most_common(1)[0][0]
    first = next(i for i, n in enumerate(filled) if n > 1 and (n >= usual - 1 or _is_data(rows[i])))
    while first + 1 < len(rows) and _is_title(rows[first], rows[first + 1], width):
        first += 1
    head, *body = rows[first:]
    body = [row for row in body if not re.match(r"#(?!N/A|\d)", row.cells[0])]
    while body and _is_note(body[-1], body[-2] if len(body) > 1 else head):
        body.pop()
    corner = head.cells[0] if is_missing(head.cells[0]) else head.cells[0].lstrip("# ")
    return [Row(head.line, [corner, *head.cells[1:]]), *body]


def _is_data(row: Row) -> bool:
    return sum(map(is_number, row.cells)) > 1


def _is_title(row: Row, below: Row, width: int) -> bool:
    """Words above other words, which are then the header."""
    if _is_data(row) or has_numbers(below) or any(map(is_missing, below.cells[1:])):
        return False
    return len(below.cells) >= width - 1 and _filled(row) < _filled(below)


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_note(row: Row, above: Row) -> bool:
    """A group whose numbers are all blank is no note, and is refused later."""
    is_apart = row.line > above.line + 1
    if has_numbers(row):
        return is_apart and bool(_NOTE.search(row.cells[0]))
    return is_apart or bool(_NOTE.search(" ".join(row.cells).strip()))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(i for i, cell in enumerate(cells) if cell) + 1]


def _usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows if has_numbers(row))
    return max(widths, key=lambda width: (widths[width], width))
