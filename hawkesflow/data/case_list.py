"""A line list case by case: each one's id, its days of onset and report, and its infector."""

import re
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from hawkesflow.data.tables.cells import fold
from hawkesflow.data.tables.header import Table, listing
from hawkesflow.data.tables.line_lists import has_no_date, is_identifier
from hawkesflow.data.tables.loading import load_table
from hawkesflow.data.tables.long_tables import choose_rows, matching
from hawkesflow.data.tables.numbers import is_missing
from hawkesflow.data.tables.options import Source
from hawkesflow.data.tables.timeline import read_timeline
from hawkesflow.errors import InputError
from hawkesflow.text import counted

MOST_CASES = 200_000
IMPORTED, NOT_KNOWN = -1, -2

_FAMILY_TREE = {"case", "parent", "infected_day"}
_REPORT = re.compile(r"report|notif|meld")
_SEVERAL = re.compile(r"[\s,;/|&+]+")
_YES = {"1", "1.0", "y", "yes", "t", "true", "x", "imported", "import", "abroad"}
_NO = {"0", "0.0", "n", "no", "f", "false", "local", "domestic"}


@dataclass(frozen=True)
class CaseList:
    """Days are whole or NaN: ordinals of dates if `dated`, and else the file's own numbers."""

    name: str
    ids: np.ndarray
    lines: np.ndarray
    onset: np.ndarray
    reported: np.ndarray
    infector: np.ndarray  # its place in the list, IMPORTED or NOT_KNOWN
    dated: bool
    notes: tuple[str, ...] = ()

    def only(self, kept: np.ndarray, lost_infector: int) -> "CaseList":
        """Some of the cases. One whose infector is not among them gets `lost_infector`."""
        places = np.r_[np.where(kept, kept.cumsum() - 1, lost_infector), NOT_KNOWN, IMPORTED]
        parts = {key: getattr(self, key)[kept] for key in ("ids", "lines", "onset", "reported")}
        return replace(self, infector=places[self.infector[kept]], **parts)

    def named(self, which: np.ndarray) -> str:
        """Such as `2 cases (lines 4, 9)`."""
        lines = self.lines[which].tolist()
        return f"{counted(len(lines), 'case')} (line{'s' * (len(lines) > 1)} {listing(lines, 4)})"


def read_cases(
    source: Source, id: str | None, infector: str | None, imported: str | None
) -> CaseList:
    """`imported` is a column of yes and no, or `COLUMN=VALUE`."""
    table = load_table(replace(source, count_rows=True))
    if {*table.header} >= _FAMILY_TREE:
        source = replace(source, date=source.date or "infected_day")
        id, infector = id or "case", infector or "parent"
    notes = list(table.notes)
    table = _without_footnotes(table)
    keep = choose_rows(table, source.where, notes)
    if keep.sum() > MOST_CASES:
        raise InputError(
            f"{table.name}: has {keep.sum():,} cases, and the limit is {MOST_CASES:,}. Choose some "
            "with --where, or count them by day with `hawkesflow forecast --count-rows`."
        )
    onset, dated = _days(table, source, keep, notes)
    reported = _reports(table, source, onset, dated, keep, notes)
    lines = table.lines
    ids = _ids(table, id, infector is not None, keep)
    marked = marked_imports(table, imported, keep) if imported else np.zeros(len(ids), bool)
    links = np.where(marked, IMPORTED, NOT_KNOWN)
    if infector is not None:
        links = _links(table, table.index(infector), ids, marked, keep)
    every = CaseList(PurePath(table.name).name, ids, lines, onset, reported, links, dated)
    _refuse_circles(table, every)
    if (both := marked & keep & (links >= 0)).any():
        notes.append(
            f"an infector on the list counts for more than being imported, in {every.named(both)}."
        )
    if (outer := keep & (links >= 0) & ~keep[links.clip(0)]).any():
        notes.append(f"--where leaves out the infector of {every.named(outer)}: taken as imported.")
    return replace(every.only(keep, IMPORTED), notes=tuple(dict.fromkeys(notes)))


def _without_footnotes(table: Table) -> Table:
    first, *others = map(table.cells, range(len(table.header)))
    is_filled = [any(cells) for cells in zip(first, *others, strict=True)]
    last = len(first) - 1
    while (
        last and others and not any(each[last] for each in others) and " " in (first[last] or " ")
    ):
        last -= 1
    return table.only([row for row in range(last + 1) if is_filled[row]])


def _days(
    table: Table, source: Source, keep: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, bool]:
    timeline = read_timeline(table, source, None, keep, notes)
    title, days = table.header[timeline.columns[0]], np.array(timeline.days, dtype=float)
    if timeline.unit != "day":
        raise InputError(
            f"{table.name}: column {title!r} has {timeline.unit}s. Give each case's day."
        )
    for row in np.flatnonzero(keep & np.isnan(days)):
        if not has_no_date(cell := timeline.cells[row]):
            raise InputError(
                f"{table.name}:{table.lines[row]}: {cell!r} in column {title!r} is not a date "
                "like the others. Correct it, or leave it empty."
            )
    # As in every count, a day takes the times since the one before it.
    return np.ceil(days - 1e-9) + 0.0, timeline.dated


def _reports(
    table: Table, source: Source, onset: np.ndarray, dated: bool, keep: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The days of report. Where onsets are missing, a column that is named as those will do."""
    days, quiet = np.full(len(onset), np.nan), list[str]()
    if source.reported:
        days, is_dated = _days(table, replace(source, date=source.reported), keep, quiet)
        if is_dated != dated:
            raise InputError(f"{table.name}: write onsets and reports alike, as dates or as days.")
    elif np.isnan(onset[keep]).any():
        for title in (title for title in table.header if _REPORT.search(fold(title))):
            try:
                found, is_dated = _days(table, replace(source, date=title), keep, quiet)
            except InputError:
                continue
            if dated and is_dated and not np.isnan(found[keep & np.isnan(onset)]).all():
                notes.append(f"column {title!r} is taken for the dates of report (--reported).")
                return found
    if np.isnan(np.fmin(onset, days)[keep]).all():
        raise InputError(f"{table.name}: none of these cases has a date.")
    return days


def _ids(table: Table, title: str | None, is_needed: bool, keep: np.ndarray) -> np.ndarray:
    """A case with no id is named after its line."""
    if title is None and is_needed:
        title, *others = [*filter(is_identifier, table.header)] or [""]
        if not title or others:
            raise InputError(f"{table.name}: name the column of the cases' ids with --id (id).")
    cells = table.cells(table.index(title)) if title else [""] * len(keep)
    ids = [cell or f"line {line}" for cell, line in zip(cells, table.lines, strict=True)]
    seen: dict[str, int] = {}
    for row in np.flatnonzero(keep).tolist():
        if (earlier := seen.setdefault(ids[row], row)) != row:
            raise InputError(
                f"{table.name}:{table.lines[row]}: the id {ids[row]!r} is on line "
                f"{table.lines[earlier]} too. Give each case one row and an id of its own."
            )
    return np.array(ids, dtype=object)


def marked_imports(table: Table, imported: str, keep: np.ndarray) -> np.ndarray:
    title, equals, value = (part.strip() for part in imported.partition("="))
    if equals and imported not in table.header:
        return choose_rows(table, {title: value}, [])
    cells = table.cells(table.index(imported))
    for row in np.flatnonzero(keep):
        if fold(cell := cells[row]) not in _YES and fold(cell) not in _NO and not is_missing(cell):
            raise InputError(
                f"{table.name}:{table.lines[row]}: {cell!r} in column {imported!r} is neither "
                f"yes nor no. Name the value of an import, as in --imported '{imported}={cell}'."
            )
    return np.array([fold(cell) in _YES for cell in cells])


def _links(
    table: Table, column: int, ids: np.ndarray, marked: np.ndarray, keep: np.ndarray
) -> np.ndarray:
    # The ids of rows that are left out may repeat those that are kept.
    order = np.argsort(keep, kind="stable")
    places = {"-1": IMPORTED} | dict(zip(ids[order], order.tolist(), strict=True))
    links, cells = np.where(marked, IMPORTED, NOT_KNOWN), table.cells(column)
    for row in np.flatnonzero(keep).tolist():
        # A program writes 7.0 for 7 in a column with gaps.
        cell = cells[row] if cells[row] in places else cells[row].removesuffix(".0")
        if cell in places:
            links[row] = places[cell]
        elif not (is_missing(cell) or marked[row]):
            problem = _why_no_infector(cells[row], places)
            raise InputError(f"{table.name}:{table.lines[row]}: {problem}")
    return links


def _why_no_infector(cell: str, places: dict[str, int]) -> str:
    parts = {part.strip() for part in re.split(r"[,;/|&+]| or | and ", cell)} - {""}
    if len(parts) > 1 or len({*_SEVERAL.split(cell)} & places.keys()) > 1:
        return (
            f"{cell!r} names several infectors. Keep the likeliest, or leave the cell empty to "
            "have the infector estimated."
        )
    alike = sorted(matching(cell, list(places)))
    guess = f" Ids are text: did you mean {alike[0]!r}?" if alike else ""
    return (
        f"the infector {cell!r} is not in the list.{guess} Correct it, add its row, leave the cell "
        "empty, or mark the case with --imported."
    )


def _refuse_circles(table: Table, cases: CaseList) -> None:
    ancestor = cases.infector.copy()
    for _ in range(len(ancestor).bit_length()):
        ancestor = np.where(ancestor >= 0, ancestor[ancestor.clip(0)], ancestor)
    if (ancestor < 0).all():
        return
    circle = [int(ancestor[ancestor >= 0].min())]
    while (case := int(cases.infector[circle[-1]])) != circle[0]:
        circle.append(case)
    ids = [repr(cases.ids[case]) for case in circle]
    problem = f"{ids[0]} is its own infector"
    if len(circle) > 1:
        lines = listing(cases.lines[circle])
        problem = f"{listing(ids)} (lines {lines}) infect one another in a circle"
    raise InputError(f"{table.name}:{cases.lines[circle[0]]}: {problem}. Remove one link.")
