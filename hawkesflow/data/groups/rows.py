"""What tables of groups and matrices share: their numbers, and the rows that name the same."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hawkesflow.data.tables.cells import each
from hawkesflow.data.tables.header import Table, listing
from hawkesflow.data.tables.long_tables import part_keys
from hawkesflow.data.tables.numbers import decimal_mark, is_missing, no_percent, to_numbers
from hawkesflow.data.tables.options import Source
from hawkesflow.data.tables.overlaps import counted_twice, sums_by, total_of
from hawkesflow.errors import InputError

_SAMPLE = 10_000  # A matrix may have millions of cells, and so many tell its decimal mark.


def numbers_in(
    table: Table, columns: Sequence[int], source: Source, notes: list[str], *, whole: bool = False
) -> np.ndarray:
    """By row and column. `whole` says that they should be counts."""
    cells = table.texts[:, columns]
    bare = each(no_percent, cells)
    sample = [cell for cell in bare.flat if bare.size < _SAMPLE or "." in cell or "," in cell]
    others = table.texts.flat[:_SAMPLE]
    mark = source.decimal or decimal_mark(sample[:_SAMPLE], others, whole, notes)
    values = to_numbers(bare, mark) / np.where(bare == cells, 1, 100)
    if source.absent_zero:
        values[each(is_missing, cells, bool)] = 0
    for row, column in np.argwhere(np.isnan(values))[:1]:
        cell, mend = cells[row, column], "Give a number, or 0 for none."
        found = f"has {cell[:40]!r}, which is not a number with {mark!r} as the decimal mark"
        place = table.at(table.lines[row], columns[column])
        raise InputError(f"{place} {found if cell else 'is blank'}. {mend}")
    return values


def rows_to_add(
    table: Table, names: list[str], values: np.ndarray, source: Source, notes: list[str]
) -> pd.Index:
    """The rows whose sums by name count nothing twice. `table` has only the other columns."""
    # The checks of a long table take each name for a day.
    rows = pd.DataFrame({"day": names, "value": values})
    if rows.day.is_unique:
        return rows.index
    labels = pd.DataFrame(dict(zip(table.header, table.texts.T, strict=True)), rows.index)
    keys = part_keys(rows, labels)
    if not source.sum:
        name = names[second := int(rows.day.duplicated().argmax())]
        mend = "Remove one"
        if keys:
            cells = labels[keys[0]].unique()
            mend = f"Choose among {listing(cells, 4)} with `where: {{{keys[0]}: {cells[0]}}}`"
        raise InputError(
            f"{table.at(table.lines[second])}: {name} is also on line "
            f"{table.lines[names.index(name)]}. {mend}, or add them up with `sum: true`."
        )
    for key in (key for key in keys if key not in source.where):
        if (total := total_of(sums_by(rows, labels[key]), surely=True)) is not None:
            is_total = labels[key] == total
            kept = is_total | ~is_total.groupby(rows.day).transform("any")
            rows, labels = rows[kept], labels[kept]
            notes.append(
                f"{key}={total} is the total of the other rows, so they are not added to it. "
                f"To choose for yourself, list the values under `where: {{{key}: [...]}}`."
            )
    notes += counted_twice(rows, labels, part_keys(rows, labels))
    return rows.index
