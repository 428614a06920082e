"""Read a contact matrix from a table, square or long, with labels or without."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hawkesflow.data.groups.labels import match_groups, why_unmatched
from hawkesflow.data.groups.rows import numbers_in, rows_to_add
from hawkesflow.data.tables.cells import fold
from hawkesflow.data.tables.header import Table, listing
from hawkesflow.data.tables.long_tables import choose_rows
from hawkesflow.data.tables.numbers import is_number, is_numeric
from hawkesflow.data.tables.options import Source, unused
from hawkesflow.data.tables.overlaps import is_total
from hawkesflow.errors import InputError
from hawkesflow.text import counted

# What R, pandas and spreadsheets call columns that have no names: X1, V1, [,1], ...1 or 0.
_POSITION = re.compile(r"(?:[xv]|var|col(?:umn)?|row|unnamed:|\.+|\[,?)? ?(\d+)(?:,?\])?")
_CONTACT = re.compile(
    r"contact(?!or)|kontakt|contatt|cnt|\b(to|nach|vers|j)\b|dest|ziel|target|work"
)
_PERSON = re.compile(r"from|\b(von|ego|part|i)\b|particip|respond|orig|source|home|resid")
_VALUE = re.compile("contact|^value$|^mean$|^rate$|^flow$|^commuters$")


def read_matrix(
    table: Table, source: Source, groups: Sequence[str], pair: Sequence, notes: list[str]
) -> tuple[np.ndarray, bool]:
    """The entries in the groups' order, and whether the table has labels.

    `pair` may name a long table's columns of the person and the contact.
    """
    if not _has_header(table, groups):
        lines, texts = np.r_[table.head, table.lines], np.vstack([table.header, table.texts])
        table = replace(table, header=[""] * len(table.header), lines=lines, texts=texts)
    table = table.only(choose_rows(table, source.where, notes))
    notes += table.notes
    if any(pair) or source.column or _is_long(table, groups):
        return _long(table, source, groups, pair, notes), True
    notes += [unused("sum", "the matrix is square")] * source.sum
    return _square(table, source, groups, notes)


def _has_header(table: Table, groups: Sequence[str]) -> bool:
    over = [title for i, title in enumerate(table.header) if is_numeric(table.cells(i)[:20])]
    if not table.head or not any(map(is_number, table.header)) or not is_numeric(over):
        return True
    # Labels may be numbers. Then there is a row too many for the entries to begin with them.
    is_counting = _are_positions(table.header[not is_number(table.header[0]) :])
    are_labels = is_counting or _all_match(table.header[-len(groups) :], groups)
    return are_labels and len(table.lines) + 1 != len(groups)


def _are_positions(labels: Sequence[str]) -> bool:
    numbers = [int(found[1]) for label in labels if (found := _POSITION.fullmatch(fold(label)))]
    return bool(labels) and any(numbers == [*range(n, n + len(labels))] for n in (0, 1, 2))


def _all_match(labels: Sequence[str], groups: Sequence[str]) -> bool:
    return len(match_groups(labels, groups)) == len(set(labels))


def _label_columns(table: Table, groups: Sequence[str]) -> list[int]:
    """The columns that vary and hold words or groups, those with the most groups first."""
    shares = {}
    for i in range(len(table.header)):
        cells = table.cells(i)
        distinct = list(dict.fromkeys(cells))
        if is_numeric(cells) and not any(name.isdecimal() for name in groups):
            continue
        share = len(match_groups(distinct[: 2 * len(groups)], groups)) / len(distinct)
        if share > 0.5 or (len(distinct) > 1 and not is_numeric(cells)):
            shares[i] = share
    return sorted(shares, key=lambda i: -shares[i])


def _is_long(table: Table, groups: Sequence[str]) -> bool:
    last = table.header[-len(groups) :]
    if 2 * len(match_groups(last, groups)) > len(last) or _are_positions(table.header[1:]):
        return False
    labels = _label_columns(table, groups)
    if not any(table.header):
        return sum(not is_numeric(table.cells(i)) for i in labels) > 1
    return len(labels) > 1 and len(table.header) - len(labels) < max(len(table.lines), 4)


def _square(
    table: Table, source: Source, groups: Sequence[str], notes: list[str]
) -> tuple[np.ndarray, bool]:
    height, size, every = len(table.lines), len(groups), range(len(table.header))
    titled = match_groups(table.header, groups)
    columns = [i for i in every if table.header[i] in titled or is_numeric(table.cells(i))]
    if len(columns) == height + 1:
        cells = table.cells(columns[0])
        columns = columns[_are_positions(cells) or _all_match(cells, groups) :]
    if len(columns) < 2 < height:
        raise InputError(
            f"{table.at(table.head)}: this is no matrix. It needs a column of numbers for each "
            "group, or else two columns of groups and one of numbers."
        )
    contacts = _groups_of(table, [(table.head, table.header[i]) for i in columns], groups)
    people = []
    if others := table.others(*columns):
        column = max(others, key=lambda i: (len(match_groups(table.cells(i), groups)), i))
        people = _groups_of(table, [*zip(table.lines, table.cells(column), strict=True)], groups)
    if (height, len(columns)) != (size, size):
        named = min(people or groups, contacts or groups, key=len)
        absent = [name for name in groups if name not in named]
        mend = f"Add {listing(map(repr, absent))}" if absent else "Give one of each for each group"
        raise InputError(
            f"{table.at(table.head)}: the matrix has {counted(height, 'row')} and "
            f"{counted(len(columns), 'column')}, but there are {size:,} groups. {mend}."
        )
    sides = people or contacts or groups, contacts or people or groups
    order = np.ix_(*([*map(side.index, groups)] for side in sides))
    return _entries(table, columns, source, notes)[order], bool(people or contacts)


def _groups_of(table: Table, labels: list[tuple[int, str]], groups: Sequence[str]) -> list[str]:
    """The groups along one side of a square, or none if it has no labels."""
    texts = [label for _, label in labels]
    if not any(texts) or (_are_positions(texts) and not _all_match(texts, groups)):
        return []
    seen: dict[str, tuple[int, str]] = {}
    for (line, label), group in zip(labels, _matched(table, labels, groups), strict=True):
        if earlier := seen.get(group):
            other = f" on line {earlier[0]}" if earlier[0] != line else ""
            raise InputError(
                f"{table.at(line)}: {label!r} names the group {group!r}, and so does "
                f"{earlier[1]!r}{other}. Keep one{', or choose rows with `where`' * bool(other)}."
            )
        seen[group] = line, label
    return list(seen)


def _matched(table: Table, labels: list[tuple[int, str]], groups: Sequence[str]) -> list[str]:
    """The group of each label, which comes with its line."""
    matched = match_groups((label for _, label in labels), groups)
    for line, label in (each for each in labels if each[1] not in matched):
        reason = why_unmatched(label, groups) if label else "a label is blank. Name its group."
        if is_total(label):
            reason = f"{label!r} matches no group. Remove the totals."
        elif not matched:
            reason = reason.replace("no group.", "no group, nor does any other.")
        raise InputError(f"{table.at(line)}: {reason}")
    return [matched[label] for _, label in labels]


def _entries(table: Table, columns: list[int], source: Source, notes: list[str]) -> np.ndarray:
    values = numbers_in(table, columns, source, notes)
    for row, column in np.argwhere(values < 0)[:1]:
        raise InputError(
            f"{table.at(table.lines[row], columns[column])} has {values[row, column]:g}, but "
            "contacts cannot be negative. Correct it, or write 0 for none."
        )
    return values


def _long(
    table: Table, source: Source, groups: Sequence[str], pair: Sequence, notes: list[str]
) -> np.ndarray:
    sides = _pair_columns(table, groups, (*pair, source.column))
    labels = ([*zip(table.lines, table.cells(i), strict=True)] for i in sides)
    pairs = list(zip(*(_matched(table, each, groups) for each in labels), strict=True))
    column = _value_column(table, source.column, sides)
    values = _entries(table, [column], source, notes)[:, 0]
    names = [f"the pair {one!r}, {other!r}" for one, other in pairs]
    entries, place = np.zeros((len(groups),) * 2), {name: i for i, name in enumerate(groups)}
    for row in rows_to_add(table.without(*sides, column), names, values, source, notes):
        entries[place[pairs[row][0]], place[pairs[row][1]]] += values[row]
    if (absent := entries.size - len(seen := set(pairs))) and not source.absent_zero:
        one, other = next((a, b) for a in groups for b in groups if (a, b) not in seen)
        notes.append(
            f"there is no row for {counted(absent, 'pair')}, such as {one!r}, {other!r}, "
            "so their contacts are 0. If that is right, add `absent_zero: true`."
        )
    return entries


def _pair_columns(table: Table, groups: Sequence[str], names: Sequence) -> tuple[int, int]:
    """The person's column comes before the contact's, unless their titles say otherwise."""
    person, contact, column = (None if name is None else table.index(name) for name in names)
    free = [i for i in _label_columns(table, groups) if i not in (person, contact, column)]
    free = sorted(free[: [person, contact].count(None)])
    titles = [fold(re.sub("(?<=[a-z])(?=[A-Z])", " ", title)) for title in table.header]
    free.sort(key=lambda i: bool(_CONTACT.search(titles[i])) - bool(_PERSON.search(titles[i])))
    if person is None and free:
        person = free.pop(0)
    if contact is None and free:
        contact = free.pop(0)
    if person is None or contact is None or person == contact:
        raise InputError(
            f"{table.name}: a long table needs two columns of groups. Name them with `person` and "
            "`contact`, or remove these keys and `column` if the matrix is square."
        )
    return person, contact


def _value_column(table: Table, name: str | None, labels: tuple[int, int]) -> int:
    if name is not None:
        return table.index(name)
    others = [i for i in range(len(table.header)) if i not in labels]
    numeric = [i for i in others if is_numeric(table.cells(i))]
    numeric = [i for i in numeric if table.header[i]] or numeric
    likely = [i for i in numeric if _VALUE.search(fold(table.header[i]))] or numeric
    if len(likely) != 1:
        titles = listing(repr(table.header[i]) for i in numeric) or "none"
        raise InputError(
            f"{table.name}: the columns of numbers are: {titles}. "
            "Name the one that holds the contacts with `column`."
        )
    return likely[0]
