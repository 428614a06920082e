"""A spec with data: loading it, reading its columns, and storing what comes of it."""

import datetime
import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.catalog.publication import publish
from hawkesflow.cluster.connection import Where
from hawkesflow.data.as_known import ReportHistory
from hawkesflow.data.by_group import groups_of
from hawkesflow.data.counts import Counts, Reading, load_counts
from hawkesflow.data.tables.cells import fold
from hawkesflow.data.tables.header import Table
from hawkesflow.data.tables.loading import load_table, name_of
from hawkesflow.data.tables.options import FileOrFrame, Source
from hawkesflow.errors import InputError, warn_of
from hawkesflow.inference.datasets import warn_of_idle_overwrite
from hawkesflow.inference.tasks import StudyOptions, StudyTask, fingerprint, run_tasks
from hawkesflow.model.process import Model
from hawkesflow.spec import loader
from hawkesflow.spec.document import Document
from hawkesflow.spec.sections.data import Data
from hawkesflow.spec.sections.time import MAX_DAYS, Time, TimeOrigin
from hawkesflow.spec.sections.top_level import Spec
from hawkesflow.store.attributes import store_attrs
from hawkesflow.store.folder import Folder
from hawkesflow.store.variables.sweeps import CURRENT
from hawkesflow.store.writer import refuse_existing, store_path
from hawkesflow.text import is_url, say

PathLike = str | os.PathLike[str]
# Stands in for day 0 while dates are checked, until the data have given the true one.
ANY_ORIGIN = datetime.date(2000, 1, 1)


@dataclass
class Study:
    """`notes` gathers what the user must be told; they are warnings now and attributes later."""

    document: Document
    spec: Spec
    time: Time
    data: Data
    origin: datetime.date | None
    data_path: FileOrFrame | None
    store: Folder | None
    overwrite: bool
    notes: list[str]
    frames: dict[str, pd.DataFrame]  # those in the spec, by the names that stand for them there
    group: str | None = None  # the value of `data.by` that this study is about, if only one
    refresh: bool = False
    has_spec: bool = True  # if not, the user gave options and knows no keys
    files: dict[tuple[object, str | None], Table] = field(default_factory=dict)  # by path and sheet
    tables: dict[str, Table] = field(default_factory=dict)  # by the name of their column
    parts: dict[str, dict[str, Table]] = field(default_factory=dict)  # the same, and by group

    def note(self, *notes: str) -> None:
        warn_of(notes)
        self.notes += notes

    def refuse_existing_store(self) -> None:
        """Before the work, for a result that is written whole."""
        if self.store is not None and not self.overwrite:
            refuse_existing(self.store)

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
        column, is_level = own.model_copy(update=shared), name.endswith(CURRENT)
        # As written, a date can be used before day 0 is known.
        start, end = (
            self.document.get(("data", *[name] * (own_key in own.model_fields_set), key))
            for own_key, key in (("from_", "from"), ("to", "to"))
        )
        totals = column.cumulative and not is_level
        reading = Reading(
            totals, start, end, column.spread_back, column.week_start, is_level=is_level
        )
        options: dict[str, Any] = {
            "period": column.period or (1 if is_level else None),
            "refresh": self.refresh,
        }
        options |= column.reading() | {"reported": column.reported, "revised": column.revised}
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
        # With no time.origin, the first date that is read becomes day 0.
        self.origin = counts.origin
        self.note(*(note if group is None else f"{group}: {note}" for note in counts.notes))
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

    def of_group(self, group: str) -> "Study":
        """The same study of one group's rows. It needs no file of counts, and writes no store."""
        tables = {name: self._part(name, group) for name in self.data.series}
        data_path = None if self.data_path is None else name_of(self.data_path)
        emptied: dict[str, Any] = {"notes": [], "frames": {}, "files": {}, "parts": {}}
        return replace(self, data_path=data_path, store=None, group=group, tables=tables, **emptied)

    def settle_origin(self) -> None:
        """Find day 0 from the data, for a spec that may have dates but no time.origin."""
        if self.data.by is None:
            name = next(iter(self.data.series))
            source, reading = self._source(name)
            with self.errors_at(name):
                counts = load_counts(source, reading, self.origin)
            self.origin = counts.origin
            if counts.choice:
                say(counts.choice)
        self.data = Data.of(self.document, self.origin)

    def attributes(self, kind: str, sections: Mapping[str, Any]) -> dict[str, Any]:
        """What a store says about itself, with the spec as it was used."""
        data = self.data.resolved()
        if self.data_path is not None:
            data["path"] = name_of(self.data_path)
        for each in (data, *data.values()):
            if isinstance(each, dict) and each.get("path"):
                path = each["path"]
                each["path"] = name_of(path) if is_url(path) else PurePath(path).name
        name, description = self.spec.name or kind, self.spec.description or ""
        resolved = {"name": name, "description": description, "time": {"origin": self.origin}}
        attrs = store_attrs(kind, name, description, resolved | {"data": data} | dict(sections))
        return attrs | ({"data_credit": self.data.credit} if self.data.credit else {})

    def finish(
        self, result: xr.Dataset, kind: str, model: Model, sections: Mapping[str, Any]
    ) -> xr.Dataset:
        """Give a result its attributes, and write it if there is a store."""
        time = self.time.model_dump(mode="json") | {"origin": self.origin}
        span = {"start": self.time.start, "end": self.time.last, "origin": self.origin}
        result.attrs |= self.attributes(kind, {"time": time, **sections}) | {
            "model": model.model_dump_json(),
            "time": json.dumps(span, default=str),
            "warnings": self.notes,
        }
        if self.store is not None:
            publish(result, self.store, overwrite=self.overwrite)
        return result

    def for_each_group(
        self,
        compute: Callable[["Study"], xr.Dataset],
        model: dict[str, Any],
        seconds: float,
        where: Where,
        progress: bool,
    ) -> xr.Dataset:
        """What `compute` gives for each value of `data.by`, in one store.

        `model` is the spec's with its files read, since workers may not see them.
        """
        labels, tasks = self.groups(), []
        self.document.tree["model"] = model
        spec = {key: value for key, value in self.document.tree.items() if key != "data"}
        spec["data"] = json.loads(self.attributes("", {})["spec"])["data"]
        for label in labels:
            try:
                own = self.of_group(label)
            except InputError as error:
                tasks.append(StudyTask({"group": label}, error))
            else:
                mark = fingerprint(spec, self.origin, list(own.tables.values()), compute)
                tasks.append(StudyTask({"group": label}, partial(compute, own), mark))
        options = StudyOptions(where, self.store, self.overwrite, progress)
        return run_tasks(tasks, options, str(self.spec.name), seconds)


def open_study(
    spec: loader.Source,
    section: str,
    out: PathLike | None,
    data: FileOrFrame | None,
    overrides: Mapping[str, Any] | None,
    overwrite: bool,
) -> Study:
    """Load a spec for `fit`, `invert` or `forecast`."""
    frames: dict[str, pd.DataFrame] = {}
    if isinstance(spec, Mapping) and "data" in spec:
        spec = {**spec, "data": _without_frames(spec["data"], frames)}
    overrides = {
        key: _without_frames(value, frames) if str(key).split(".")[0] == "data" else value
        for key, value in (overrides or {}).items()
    }
    document = loader.load(spec, overrides, out or "results")
    if section == "forecast":
        document.tree["forecast"] = document.get(("forecast",)) or {}
        origin = document.validate(TimeOrigin, ("time",)).origin
        time = Time.model_validate({"origin": origin, "end": MAX_DAYS})
    top = Spec.of(document)
    time = time if section == "forecast" else Time.of(document)
    for key in (section, "data"):
        # Given infections, an inversion needs no key of its own.
        is_needed = key != "invert" or document.get(("data", "infected")) is None
        if is_needed and getattr(top, key) is None:
            raise document.error(
                (key,), f"is missing. `hawkesflow examples` lists specs for `{section}` to copy."
            )
    if np.floor(time.last) - np.ceil(time.start) < 2:
        raise document.error(("time",), "spans under two days. Move its start or end.")
    store = None if out is None else store_path(out, top.name or section)
    columns = Data.of(document, time.origin or (ANY_ORIGIN if section == "forecast" else None))
    warn_of_idle_overwrite(out, overwrite)
    if data is not None and all(each.path is not None for each in columns.series.values()):
        advice = "every column has a path of its own. Remove those paths."
        warn_of([f"--data (data in Python) is not used: {advice}"])
    return Study(document, top, time, columns, time.origin, data, store, overwrite, [], frames)


def _without_frames(node: Any, frames: dict[str, pd.DataFrame], depth: int = 0) -> Any:
    """A `data` section with a name in place of each DataFrame, since a spec holds plain values."""
    if isinstance(node, pd.DataFrame):
        name = f"DataFrame {len(frames) + 1}" if frames else "DataFrame"
        frames[name] = node
        return name
    if isinstance(node, Mapping) and depth < 2:
        return {key: _without_frames(value, frames, depth + 1) for key, value in node.items()}
    return node
