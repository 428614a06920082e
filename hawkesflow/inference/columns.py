"""Read the columns that a spec's `data` names, for all its groups or for one."""

import datetime
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import PurePath
from typing import Any

import pandas as pd

from hawkesflow.data.as_known import ReportHistory
from hawkesflow.data.by_group import groups_of
from hawkesflow.data.counts import Counts, Reading, load_counts
from hawkesflow.data.tables.cells import fold
from hawkesflow.data.tables.header import Table
from hawkesflow.data.tables.loading import load_table, name_of
from hawkesflow.data.tables.options import FileOrFrame, Source
from hawkesflow.errors import InputError
from hawkesflow.spec.document import Document
from hawkesflow.spec.sections.data import Data
from hawkesflow.text import is_url, say


@dataclass
class SpecColumns:
    """With no time.origin, `origin` becomes the first date that is read."""

    document: Document
    data: Data
    origin: datetime.date | None
    data_path: FileOrFrame | None
    frames: dict[str, pd.DataFrame]  # those in the spec, by the names that stand for them there
    group: str | None = None  # the value of `data.by` that this study is about, if only one
    refresh: bool = False
    has_spec: bool = True  # if not, the user gave options and knows no keys
    files: dict[tuple[object, str | None], Table] = field(default_factory=dict)  # by path and sheet
    tables: dict[str, Table] = field(default_factory=dict)  # by the name of their column
    parts: dict[str, dict[str, Table]] = field(default_factory=dict)  # the same, and by group

    def table_at(self, *keys: str) -> FileOrFrame:
        """The file, URL or DataFrame at these keys under `data`."""
        name = self.document.get(("data", *keys))
        return self.frames[name] if name in self.frames else self.document.location(("data", *keys))

    @contextmanager
    def errors_at(self, name: str) -> Iterator[None]:
        """Say which column of the spec an error of reading is about."""
        try:
            yield
        except InputError as error:
            raise (
                self.document.error(("data", name), f": {error}") if self.has_spec else error
            ) from None

    def _source(self, name: str) -> tuple[Source, Reading]:
        """How to read a column of `data`. Its file is loaded the first time."""
        if (own := self.data.series.get(name)) is None:
            raise self.document.error(("data", name), "is missing. Name its column.")
        inherited = self.data.model_fields_set & type(own).model_fields.keys()
        inherited -= own.model_fields_set
        shared = {key: getattr(self.data, key) for key in inherited}
        # A file of its own need not have the columns that choose rows in the common one.
        if own.path is None:
            shared["where"] = self.data.where | own.where
        column, is_level = own.model_copy(update=shared), self.data.is_level(name)
        # As written, a date can be used before day 0 is known.
        start, end = (
            self.document.get(("data", *[name] * (own_key in own.model_fields_set), key))
            for own_key, key in (("from_", "from"), ("to", "to"))
        )
        totals = column.cumulative and not is_level
        spread = column.spread_back and not is_level
        reading = Reading(totals, start, end, spread, column.week_start, is_level=is_level)
        imported = column.imported if name == next(iter(self.data.series)) else None
        apart, true_zeros = column.imported_apart, column.true_zeros
        reading = replace(reading, imported=imported, imported_apart=apart, true_zeros=true_zeros)
        options: dict[str, Any] = {
            "period": column.period or (1 if is_level else None),
            "refresh": self.refresh,
        }
        options |= column.reading() | {"reported": column.reported, "revised": column.revised}
        if is_level and column.reported and column.revised is None:
            options["revised"] = True  # A later reading of a day is not added to the earlier.
        path = self.tables.get(name) or self._path(name, own.path is not None)
        with self.errors_at(name):
            source = Source(path, column.column, **options)
            self.tables[name] = self._loaded(source)
        return replace(source, path=self.tables[name]), reading

    def _path(self, name: str, is_own: bool) -> FileOrFrame:
        if is_own:
            return self.table_at(name, "path")
        if self.data_path is not None:
            return self.data_path
        if self.data.path is None:
            raise self.document.error(("data", "path"), "is missing. Add it, or give --data FILE.")
        return self.table_at("path")

    def _loaded(self, source: Source) -> Table:
        """Columns that lie in one table share one reading of its file."""
        if isinstance(source.path, Table):
            return source.path
        key = id(source.path) if isinstance(source.path, pd.DataFrame) else os.fspath(source.path)
        table = self.files.get((key, source.sheet))
        if table is None or not (table.wide or source.column in table.header):
            table = self.files[key, source.sheet] = load_table(source)
        return table

    def counts(self, name: str, since: float, until: float, group: str | None = None) -> Counts:
        """A column of `data`, after day `since` and up to day `until`, for one of `groups`."""
        source, reading = self._source(name)
        source = source if group is None else replace(source, path=self._part(name, group))
        with self.errors_at(name):
            counts = load_counts(source, replace(reading, since=since, until=until), self.origin)
        self.origin = counts.origin
        if counts.choice and self.data.by is None:
            say(counts.choice)
        return counts

    def history(self, name: str) -> ReportHistory:
        """A column of `data`, to be read as it was known on any day."""
        source, reading = self._source(name)
        with self.errors_at(name):
            return ReportHistory(source, reading, self.origin)

    def groups(self) -> list[str]:
        """The values of `data.by`, as the first column that has each spells it."""
        assert self.data.by is not None
        for name in (name for name in self.data.series if name not in self.parts):
            source, reading = self._source(name)
            with self.errors_at(name):
                self.parts[name], self.origin = groups_of(
                    source, reading, self.origin, self.data.by
                )
        labels: dict[str, str] = {}
        for label in chain(*self.parts.values()):
            labels.setdefault(fold(label), label)
        return list(labels.values())

    def _part(self, name: str, group: str) -> Table:
        if name not in self.parts:
            self.groups()
        parts = self.parts[name]
        found = parts.get(group) or next((parts[k] for k in parts if fold(k) == fold(group)), None)
        if found is None:
            raise self.document.error(("data", name), f"has no rows for {group!r}.")
        return found

    def of_group(self, group: str) -> "SpecColumns":
        """One group's rows, which need no file."""
        tables = {name: self._part(name, group) for name in self.data.series}
        data_path = None if self.data_path is None else name_of(self.data_path)
        emptied: dict[str, Any] = {"frames": {}, "files": {}, "parts": {}}
        return replace(self, data_path=data_path, group=group, tables=tables, **emptied)

    def settle_origin(self) -> None:
        """Find day 0 from the data, for a spec that may have dates but no time.origin."""
        if self.data.by is None:
            name = next(iter(self.data.series))
            source, reading = self._source(name)
            with self.errors_at(name):
                counts = load_counts(source, replace(reading, is_robust=True), self.origin)
            self.origin = counts.origin
            if counts.choice:
                say(counts.choice)
        self.data = Data.of(self.document, self.origin)

    def resolved(self) -> dict[str, Any]:
        """`data` as it was used, with no folders in its paths."""
        data = self.data.resolved()
        if self.data_path is not None:
            data["path"] = name_of(self.data_path)
        for each in (data, *data.values()):
            if isinstance(each, dict) and each.get("path"):
                path = each["path"]
                each["path"] = name_of(path) if is_url(path) else PurePath(path).name
        return data
