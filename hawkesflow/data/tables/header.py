"""Finding the table in a sheet: its header below the titles, and its columns by name."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median_high, median_low
from typing import Any

import numpy as np
import pandas as pd

from hawkesflow.data.tables.cells import Row, each, fold
from hawkesflow.data.tables.dates import is_date, to_month
from hawkesflow.data.tables.numbers import is_missing, is_number, no_percent
from hawkesflow.errors import InputError

_TITLE_ROWS = 200
_COMMENT = re.compile(r"(?i)#(?!N/A|\d+$)|```")
_NOTE = re.compile(r"(?i)^[*†(]|:|\.$|\S+( \S+){4}|^(source|note|end|total)s?\b")
Doubt = tuple[float, str]  # the last day that can be trusted, and why later ones cannot


@dataclass
class Table:
    """Columns of text. A sheet has no header yet, and None for the cells that a short row lacks."""

    name: str
    header: list[str]
    lines: np.ndarray  # where each row is in the file
    texts: np.ndarray  # by row and column
    wide: bool = False  # it was given with a column a date, and has been stacked
    notes: tuple[str, ...] = ()
    known: np.ndarray | None = None  # the day on which each row was reported, if the file says
    by_delay: str = ""  # "added" or "totals", if it had a column a delay and has been stacked
    part_of: str = ""  # for the rows of one group, the column that names it
    span: tuple[float, float] | None = None  # for some of a file's rows, the days that it covers
    doubts: tuple[Doubt, ...] = ()  # for the rows of one group, those on the whole file's end
    encoding: str = ""  # its code page, if that is only a guess
    head: int = 0  # the header's line

    @classmethod
    def of(cls, name: str, header: list[str], rows: Sequence[Row]) -> "Table":
        texts = np.array([row.cells for row in rows], object, ndmin=2)[: len(rows)]
        return cls(name, header, np.array([row.line for row in rows], int), texts)

    @cached_property
    def rows(self) -> list[Row]:
        """For small tables. Large ones are worked on by columns."""
        rows = zip(self.lines.tolist(), self.texts.tolist(), strict=True)
        return [Row(line, [cell for cell in cells if cell is not None]) for line, cells in rows]

    @property
    def today(self) -> float:
        """The last day that the file knows of, where its own dates do not tell."""
        known = [-np.inf] if self.known is None else self.known
        return self.span[1] if self.span else np.nanmax(known)

    def at(self, line: int, column: int | None = None) -> str:
        """Such as `ages.csv:7`, or `ages.csv:7: the column 'people'`."""
        place = f"{self.name}:{line}".removesuffix(":0")
        if column is None:
            return place
        title = self.header[column][:60]
        return f"{place}: the column {title!r}" if title else f"{place}: column {column + 1}"

    def doubts_on(self, names: Iterable[str]) -> list[str]:
        """A warning if these names may be garbled."""
        if not (self.encoding and (odd := [name for name in names if not name.isascii()])):
            return []
        return [
            f"the file is not in UTF-8. Read as {self.encoding}, it has the name {odd[0]!r}. Give "
            f"--encoding (encoding: in a spec), as {self.encoding} if that is right."
        ]

    def cells(self, column: int) -> list[str]:
        return self.texts[:, column].tolist()

    def only(self, rows: Any) -> "Table":
        known = None if self.known is None else self.known[rows]
        return replace(self, lines=self.lines[rows], texts=self.texts[rows], known=known)

    def others(self, *columns: int | None) -> list[int]:
        return [i for i in range(len(self.header)) if i not in columns]

    def without(self, *columns: int) -> "Table":
        kept = self.others(*columns)
        return replace(self, header=[self.header[i] for i in kept], texts=self.texts[:, kept])

    def extended(self, columns: dict[str, np.ndarray]) -> "Table":
        """Each row repeated for every cell in its row of the new columns."""
        times = next(iter(columns.values())).shape[1]
        texts = np.column_stack([self.texts.repeat(times, 0), *map(np.ravel, columns.values())])
        header = [*self.header, *columns]
        return replace(self, header=header, lines=self.lines.repeat(times), texts=texts)

    def index(self, name: str) -> int:
        """The column with this name, in any letter case."""
        found = [i for i, title in enumerate(self.header) if title == name] or [
            i for i, title in enumerate(self.header) if fold(title) == fold(name)
        ]
        if not found:
            raise InputError(f"{self.name}: has no column {name!r}. {choices(name, self.header)}")
        if any(self.cells(i) != self.cells(found[0]) for i in found[1:]):
            raise InputError(f"{self.name}: {len(found)} columns are named {name!r}. Rename one.")
        return found[0]


Sheets = dict[str, Table]


def listing(items: Iterable[object], most: int = 8) -> str:
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def choices(name: str, known: Iterable[str]) -> str:
    """What to say after a name that was not found."""
    by_fold = {fold(item): item for item in known if item}
    close = difflib.get_close_matches(fold(name), by_fold, n=1)
    guess = f"Did you mean {by_fold[close[0]]!r}? " if close else ""
    names = listing((repr(item[:60]) for item in by_fold.values()), 25)
    return f"{guess}There are: {names}." if names else "Its cells are all empty."


def named_sheet(sheets: Sheets, name: str, sheet: str | None) -> Sheets:
    """The sheet that the user named, or all if none."""
    chosen = {t: rows for t, rows in sheets.items() if sheet is None or fold(t) == fold(sheet)}
    if sheet is not None and not chosen:
        known = choices(sheet, sheets) if any(sheets) else "It is not a workbook."
        raise InputError(f"{name}: has no sheet {sheet!r}. {known}")
    return chosen


def find_table(
    sheets: Sheets, name: str, column: str | None, *, line_list: bool, dated: bool
) -> Table:
    """The table that holds `column`, from the only sheet that has it."""
    tables = {}
    for title, sheet in sheets.items():
        sheet = replace(sheet, name=f"{name}[{title}]" if len(sheets) > 1 else name)
        if table := _table(sheet, column, line_list) if dated else _undated(sheet, column):
            tables[title] = table
    if not tables and not dated:
        raise InputError(f"{name}: holds no numbers. Check that it is the right file.")
    if not tables and line_list:
        raise InputError(f"{name}: holds no cases. It needs a row for each, with its date.")
    if not tables:
        raise InputError(
            f"{name}: holds no table. It needs a column of dates and a column of numbers, "
            "separated by commas, semicolons or tabs. If it has only the date of each case, "
            "give --count-rows (count_rows: true in a spec)."
        )
    titles = [t for t in tables if column and fold(column) in map(fold, tables[t].header)]
    # A sheet of notes may have numbers too, but no column of dates.
    timed = [t for t in tables if dated and sum(map(_is_time, tables[t].texts[:9].flat)) > 2]
    if len(titles := titles or timed or list(tables)) > 1:
        problem = f"several sheets could be meant: {listing(map(repr, titles))}"
        raise InputError(f"{name}: {problem}. Choose one with --sheet (sheet: in a spec).")
    return tables[titles[0]]


def _is_time(cell: str) -> bool:
    return bool(is_date(cell) or to_month(cell) or re.fullmatch(r"\d{4}[-/_ ]\d\d?", cell))


def _is_value(cell: str) -> bool:
    return is_number(cell) or _is_time(cell)


def _values(row: Row) -> int:
    return sum(map(_is_value, row.cells))


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _titles(row: Row) -> list[str]:
    """A header's names. It may be written as a comment."""
    return [row.cells[0].lstrip("# ") if row.line else row.cells[0], *row.cells[1:]]


def _table(sheet: Table, column: str | None, is_line_list: bool) -> Table | None:
    top = sheet.only(np.s_[:_TITLE_ROWS]).rows
    values = [_values(row) for row in top]
    is_typed = bool(top) and top[0].line == 0
    if not any(values[is_typed:]) and len(top) < _TITLE_ROWS:
        return None
    named = [i for i, row in enumerate(top) if column and fold(column) in map(fold, _titles(row))]
    if is_line_list:
        # A case may lack any value, so the header is the first of the fullest rows above the cases.
        # A title such as "Updated, 2020-05-01" has a date too, but little else.
        is_case = [_filled(row) > 2 or _is_value(row.cells[0]) for row in top]
        cases = (i for i, n in enumerate(values) if n and is_case[i])
        heads = [i for i in named if not values[i]]
        heads = heads or [i for i in range(next(cases, len(top))) if not values[i]]
        at = max(heads, key=lambda i: sum(not is_missing(c) for c in top[i].cells), default=None)
        return _under(sheet, 0 if is_typed else at, top, column)
    named = [i for i in named if _filled(top[i]) > 1]
    for i, row in enumerate(top[:1] if is_typed else top[:-1]):
        if _is_wide_header(row, top[i + 1]) and not any(j < i and not values[j] for j in named):
            dated = [j for j, cell in enumerate(row.cells) if _is_time(cell)]
            return _stacked(_under(sheet, i, top, None), dated, "date", row.line)
    # A title such as "Updated, 2020-05-01" holds one value at most; a row of data holds two.
    first = 0 if is_typed else next((i for k in (2, 1) for i, n in enumerate(values) if n >= k), 0)
    head, numbered = top[first], _numbered(top[first])
    if numbered and not any(_filled(row) >= _filled(head) for row in top[:first]):
        if _has_time_below(head, top[min(first + 1, len(top) - 1)], numbered):
            return _under(sheet, first, top, column)
        if len(numbered) > 4:
            # Numbers of five digits are the dates of a spreadsheet that lost their format.
            time = "date" if len(head.cells[numbered[0]]) == 5 else "day"
            return _stacked(_under(sheet, first, top, None), numbered, time, head.line)
    above = [i for i in range(first) if _filled(top[i]) > 1 and not any(map(is_date, top[i].cells))]
    later = [i for i in named if not values[i] and sum(values[i + 1 : i + 2]) > 1]
    heads = [0] if is_typed else [i for i in named if i <= first] or later[:1] or above
    if not heads and (_filled(head) < 2 or not values[first]):
        return None
    at = max(heads, key=lambda i: (not values[i], _filled(top[i]), i), default=None)
    return _under(sheet, at, top, column)


def _undated(sheet: Table, column: str | None) -> Table | None:
    """A table of groups, or a matrix. If it has no header, its first row stands as one."""
    sheet = replace(sheet, texts=sheet.texts[:, sheet.texts.astype(bool).any(axis=0)])
    top = sheet.only(np.s_[:_TITLE_ROWS]).rows
    if not (full := [i for i, row in enumerate(top) if _numbers(row)]):
        return None
    usual = median_high(_filled(top[i]) for i in full)
    first = next(i for i in full if _filled(top[i]) >= usual or _numbers(top[i]) > 1)
    # A header may leave its corner blank.
    heads = [i for i in range(first) if _filled(top[i]) + (not top[i].cells[0]) >= max(usual, 2)]
    heads = heads or [i for i in range(first) if _filled(top[i]) >= max(usual - 1, 2)]
    named = [i for i in [*heads, first] if column and fold(column) in map(fold, _titles(top[i]))]
    at = max(named or heads, key=lambda i: _filled(top[i]), default=first) if top[0].line else 0
    # R writes no cell above the rows' names.
    head, below = top[at], [top[i] for i in full if i > at] or top[at:]
    has_names = not any(is_number(row.cells[0]) for row in below)
    is_short = _reach(head) == median_high(map(_reach, below)) - 1
    if head.line and is_short and (has_names or not _numbers(head)):
        top[at] = Row(head.line, ["", *head.cells[: _reach(head)]])
    table = _under(sheet, at, top, column)
    # A row whose numbers are blank is no footnote, and is refused later.
    for end in range(len(table.lines), 1, -1):
        above, row = table.only([end - 2, end - 1]).rows
        signs = row.line > above.line + 1, bool(_NOTE.search(" ".join(row.cells).strip()))
        if not (all(signs) if _numbers(row) else any(signs)):
            return table.only(np.s_[:end])
    return table.only(np.s_[:1])


def _numbers(row: Row) -> int:
    return sum(is_number(no_percent(cell)) for cell in row.cells)


def _reach(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row.cells) if cell), default=0)


def _under(sheet: Table, at: int | None, top: list[Row], column: str | None) -> Table:
    """The table whose header is the row `at`. If it has none, its columns are named 1, 2, 3."""
    usual = median_low(len(row.cells) for row in top[0 if at is None else at + 1 :] or top)
    header = [str(i + 1) for i in range(usual)] if at is None else _titles(top[at])
    table = replace(sheet.only(np.s_[0 if at is None else at + 1 :]), header=header)
    table.head = top[at or 0].line
    if top[0].line == 0:
        return table
    # An unquoted 1,234 pushes the later cells along, perhaps only into empty ones.
    width, named = len(header), _reach(Row(0, header))
    is_pushed = pd.notna(table.texts[:, max(width, usual) :]).any(axis=1)
    is_pushed |= table.texts[:, named:].astype(bool).any(axis=1)
    kept, notes = _body(table, column)
    for row in table.only(is_pushed & kept).rows:
        split = re.search(r"(^|;)\d{1,3};\d{3}(;|$)", ";".join(row.cells[1:]))
        if (split or any(row.cells[width:])) and _values(row) > 1:
            raise InputError(
                f"{table.name}:{row.line}: has {len(row.cells)} cells, but the header names "
                f"{named}. Name every column, and quote any cell that holds the separator, as "
                'in "1,234".'
            )
    texts = table.texts[kept, :width]
    texts[~texts.astype(bool)] = ""
    return replace(table, lines=table.lines[kept], texts=texts, notes=notes)


def _body(table: Table, column: str | None) -> tuple[np.ndarray, tuple[str, ...]]:
    """Which rows are neither comments nor repeats of the header, up to that of another table.

    That is a row of words between rows of values, which begins as this header does.
    """
    titles = [fold(title) for title in table.header]
    wanted = [titles.index(fold(column))] if column and fold(column) in titles else None
    kept = np.array([c[:1] not in "#`" or not _COMMENT.match(c) for c in table.cells(0)], bool)
    key = next((i for i, title in enumerate(titles) if title), 0)
    corner = table.header[key].casefold()
    for i in [i for i, cell in enumerate(table.cells(key)) if cell and cell.casefold() == corner]:
        row, *below = table.only(np.s_[i : i + 2]).rows
        if _values(row) or _filled(row) < 2:
            continue
        kept[i], own = False, [fold(cell) for cell in row.cells] + [""] * len(titles)
        is_other = any(own[j] != titles[j] for j in wanted or range(len(titles)))
        above = table.only(np.s_[: min(i, _TITLE_ROWS)])
        if is_other and any(map(_values, below)) and any(map(_values, above.rows)):
            if wanted and titles[wanted[0]] in own:
                problem = "another table begins here. Keep one in each file."
                raise InputError(f"{table.name}:{row.line}: {problem}")
            kept[i:] = False
            return kept, (f"line {row.line} begins another table, which is not read.",)
    return kept, ()


def _is_wide_header(row: Row, below: Row) -> bool:
    dated = [i for i, cell in enumerate(row.cells) if _is_time(cell)]
    under = [below.cells[i] for i in dated if i < len(below.cells)]
    is_wide = len(dated) > (1 if any(map(is_number, under)) else 4)
    is_wide = is_wide and not any(map(_is_time, under))
    return is_wide and not any(is_number(cell) and not is_date(cell) for cell in row.cells)


def _numbered(row: Row) -> list[int]:
    """Where the row counts one by one or by weeks, as a header of days or of delays does."""
    found = [i for i, cell in enumerate(row.cells) if cell.isdecimal() and len(cell) < 9]
    steps = set(np.diff([int(row.cells[i]) for i in found]))
    return found if len(found) > 2 and steps in ({1}, {7}) else []


def _has_time_below(head: Row, below: Row, numbered: list[int]) -> bool:
    """Whether the rows are dates or days, so that the numbered columns cannot be."""
    return int(head.cells[numbered[0]]) < 2 and any(
        (_is_time(cell) and not _is_value(title))
        or (is_number(cell) and fold(title) in ("day", "week"))
        for title, cell in zip(head.cells, below.cells, strict=False)
    )


def _stacked(table: Table, dated: list[int], time: str, line: int) -> Table:
    """A row for each cell of a table with a column a date."""
    between = range(dated[0], dated[-1] + 1)
    for cell in (table.header[i] for i in between if i not in dated):
        if cell[:1].isdigit():
            raise InputError(f"{table.name}:{line}: {cell!r} is not a date. Correct it.")
    table = table.only(each(is_number, table.texts[:, dated], bool).any(axis=1))
    values = table.texts[:, dated]
    times = np.broadcast_to(np.array(table.header, object)[dated], values.shape)
    return replace(table.without(*between).extended({time: times, "value": values}), wide=True)
