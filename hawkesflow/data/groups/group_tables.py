"""Read a table with a row for each group, and columns of numbers such as sizes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hawkesflow.data.groups.labels import age_bands, looks_like_a_date, match_groups
from hawkesflow.data.groups.rows import numbers_in, rows_to_add
from hawkesflow.data.tables.cells import fold
from hawkesflow.data.tables.header import Table, listing
from hawkesflow.data.tables.loading import load_table
from hawkesflow.data.tables.long_tables import choose_rows
from hawkesflow.data.tables.numbers import is_numeric
from hawkesflow.data.tables.options import Source
from hawkesflow.data.tables.overlaps import is_total
from hawkesflow.errors import InputError


class GroupRow(NamedTuple):
    place: str  # such as ages.csv:7
    values: dict[str, float]  # by column


def read_groups(
    source: Source, name: str | None, columns: Mapping[str, bool], notes: list[str]
) -> dict[str, GroupRow]:
    """Each group's numbers, in the table's order. `columns` tells which of them hold counts."""
    source = replace(source, column=next(iter(columns), name))
    table = load_table(source, [name or "", *columns], dated=False)
    indices = {title: table.index(title) for title in columns}
    table = table.only(choose_rows(table, source.where, notes))
    key, spelled = _name_column(table, name, list(indices.values())), dict[str, str]()
    names = [spelled.setdefault(fold(cell), cell) for cell in table.cells(key)]
    if "" in names:
        place = table.at(table.lines[names.index("")])
        raise InputError(f"{place}: the group has no name. Name it, or remove it.")
    notes += [*table.notes, *table.doubts_on(names)]
    numbers = {
        title: numbers_in(table, [indices[title]], source, notes, whole=is_count)[:, 0]
        for title, is_count in columns.items()
    }
    rest, first = table.without(key, *indices.values()), [*numbers.values(), np.ones(len(names))][0]
    groups: dict[str, GroupRow] = {}
    for row in rows_to_add(rest, [f"the group {n!r}" for n in names], first, source, notes):
        values = groups.setdefault(names[row], GroupRow(table.at(table.lines[row]), {})).values
        for title in columns:
            values[title] = values.get(title, 0.0) + float(numbers[title][row])
    return groups


def _name_column(table: Table, name: str | None, numbers: list[int]) -> int:
    if name is not None:
        return table.index(name)
    others = [i for i in range(len(table.header)) if i not in numbers]
    words = [i for i in others if not is_numeric(table.cells(i))] or others
    varying = [i for i in words if len(set(table.cells(i))) > 1] or words
    if len(varying) != 1:
        titles = listing(repr(title) for title in table.header)
        raise InputError(
            f"{table.name}: say which column has the groups' names, with `name`. "
            f"There are: {titles}."
        )
    return varying[0]


def check_names(groups: Mapping[str, GroupRow], size: str | None, notes: list[str]) -> None:
    """Refuse or note the rows that would count people twice. `size` is the column of sizes."""
    bands = age_bands(groups)
    sizes = np.array([row.values[size] if size else 0 for row in groups.values()])
    for at, (name, row) in enumerate(groups.items()):
        remove = f'Remove the row, or write `"{name}": null` beside `path`'
        if len(groups) > 2 and is_total(name) and sizes[at] == sizes.max():
            raise InputError(f"{row.place}: {name!r} is a total, and no group. {remove}.")
        if size and _is_a_sum(sizes, at, is_odd=bool(bands) and name not in bands):
            notes.append(f"{name!r} is the sum of other rows, and may be their total. {remove}.")
        if bands and looks_like_a_date(name):
            raise InputError(
                f"{row.place}: {name!r} looks like an age band that a spreadsheet has made a date. "
                "Write the band again."
            )
    ordered = sorted(bands, key=bands.__getitem__)
    for one, other in pairwise(ordered):
        if size and bands[one].overlaps(bands[other]):
            notes.append(
                f"the ages of {other!r} overlap {one!r}, so some people may be counted twice. "
                "Keep one set of bands."
            )
            break


def _is_a_sum(sizes: np.ndarray, at: int, *, is_odd: bool) -> bool:
    """Of all the others, or of a run of rows beside it. Round or small sizes add up by chance."""
    is_telling = is_odd or len(f"{sizes[at]:.0f}".rstrip("0")) > 2
    if abs(2 * sizes[at] - sizes.sum()) < 1e-3 * sizes[at]:
        return len(sizes) > (2 if is_telling else 3)
    runs = np.r_[sizes[at + 1 :].cumsum()[1:], sizes[:at][::-1].cumsum()[1:]]
    return is_telling and sizes[at] in runs and np.median(sizes) > 100 * len(sizes)


def rows_for(
    groups: Sequence[str], rows: Mapping[str, GroupRow], file: str, *, is_count: bool
) -> dict[str, GroupRow]:
    """The row of another table for each group. A wider age band serves, but not for a count."""
    found: dict[str, GroupRow] = {}
    for label, group in match_groups(rows, groups).items():
        if found.setdefault(group, rows[label]) is not rows[label]:
            raise InputError(
                f"{rows[label].place}: the group {group!r} has a row already. Keep one."
            )
    ours, theirs = age_bands(groups), age_bands(rows)
    for group in (name for name in groups if name not in found):
        near = [each for each in theirs if group in ours and theirs[each].overlaps(ours[group])]
        if len(near) == 1 and theirs[near[0]].holds(ours[group]) and not is_count:
            found[group] = rows[near[0]]
            continue
        problem, mend = f"{file}: has no row for the group {group!r}", "Give it a row"
        if near:
            others, mend = " and ".join(map(repr, near)), "Give the table of groups `bands`"
            problem = f"{rows[near[0]].place}: the group {group!r} has other ages than {others}"
        raise InputError(f"{problem}. {mend}, or write its value under its name in `groups`.")
    return found
