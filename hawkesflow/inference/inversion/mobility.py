"""A mobility series on an inversion's days, to set beside its μ."""

import numpy as np

from hawkesflow.data.counts import on_days
from hawkesflow.data.tables.cells import fold
from hawkesflow.data.tables.column import read_column
from hawkesflow.data.tables.header import Table
from hawkesflow.data.tables.loading import load_table
from hawkesflow.data.tables.options import FileOrFrame, Source, unused
from hawkesflow.errors import InputError
from hawkesflow.inference.study import Study


def load_mobility(study: Study, path: FileOrFrame | None) -> FileOrFrame | Table | None:
    """The mobility's table, read once for all groups."""
    options = study.data.mobility
    if options is None or (path is None and options.path is None):
        return path
    path = study.columns.table_at("mobility", "path") if path is None else path
    return load_table(Source(path, options.column[0], **options.reading()))


def read_mobility(
    study: Study, path: FileOrFrame | Table | None, days: np.ndarray
) -> dict[str, np.ndarray]:
    """The variable `mobility`, or nothing if no file is named."""
    options = study.data.mobility
    if path is None and (options is None or options.path is None):
        if options is not None:
            study.note("data.mobility is not used, since it has no path. Give --mobility FILE.")
        return {}
    if options is None:
        raise study.document.error(
            ("data", "mobility"), "is missing. Name the file's column there."
        )
    path = study.columns.table_at("mobility", "path") if path is None else path
    if options.absent_zero and not options.sum:
        study.note(f"mobility: {unused('absent_zero', 'it is a level, and is not added up')}")
    series, reading = [], options.reading()
    if isinstance(path, Table) and fold(study.data.by or "") in map(fold, path.header):
        reading["where"] = options.where | {study.data.by: study.columns.group}
    for name in options.column:
        column = read_column(Source(path, name, **reading), whole=False)
        study.note(*column.notes)
        if column.dated and study.origin is None:
            raise InputError(f"{column.place}: has dates, so day 0 needs one. Set time.origin.")
        zero = study.origin.toordinal() if study.origin and column.dated else 0
        series.append(on_days(days, column.days - zero, column.values))
    mean = np.mean(series, axis=0)
    if np.isnan(mean).all():
        study.note(f"{column.place}: has no value on any day of the inversion.")
    # A level of exactly nothing, among levels that are otherwise well above it, is a filler.
    if (blank := mean == 0).any() and not (mean < 0).any():
        study.note(f"mobility is exactly 0 on {blank.sum()} of the days, and is left out there.")
        mean[blank] = np.nan
    return {"mobility": mean}
