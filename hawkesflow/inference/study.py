"""A spec with data: loading it, and saying in a result what it came from."""

import datetime
import json
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.data.counts import Counts
from hawkesflow.data.tables.options import FileOrFrame
from hawkesflow.errors import InputError, warn_of
from hawkesflow.inference.columns import SpecColumns
from hawkesflow.inference.datasets import warn_of_idle_overwrite
from hawkesflow.inference.stored_work import Labels, StackPlan, StudyTask, fingerprint
from hawkesflow.model.process import Model
from hawkesflow.spec import loader
from hawkesflow.spec.document import Document
from hawkesflow.spec.sections.data import Data
from hawkesflow.spec.sections.time import MAX_DAYS, Time, TimeOrigin
from hawkesflow.spec.sections.top_level import Spec
from hawkesflow.store.attributes import store_attrs
from hawkesflow.store.folder import Folder
from hawkesflow.store.writer import store_path

PathLike = str | os.PathLike[str]
# Stands in for day 0 while dates are checked, until the data have given the true one.
ANY_ORIGIN = datetime.date(2000, 1, 1)


@dataclass
class Study:
    """`notes` gathers what the user must be told; they are warnings now and attributes later."""

    document: Document
    spec: Spec
    time: Time
    columns: SpecColumns
    store: Folder | None
    overwrite: bool
    notes: list[str] = field(default_factory=list)

    @property
    def data(self) -> Data:
        return self.columns.data

    @property
    def origin(self) -> datetime.date | None:
        return self.columns.origin

    def note(self, *notes: str) -> None:
        warn_of(notes)
        self.notes += notes

    def counts(self, name: str, since: float, until: float, group: str | None = None) -> Counts:
        """Read a column, and note what is doubtful in it."""
        counts = self.columns.counts(name, since, until, group)
        self.note(*(note if group is None else f"{group}: {note}" for note in counts.notes))
        return counts

    def attributes(self, kind: str, sections: Mapping[str, Any]) -> dict[str, Any]:
        """What a store says about itself, with the spec as it was used."""
        data = self.columns.resolved()
        name, description = self.spec.name or kind, self.spec.description or ""
        resolved = {"name": name, "description": description, "time": {"origin": self.origin}}
        attrs = store_attrs(kind, name, description, resolved | {"data": data} | dict(sections))
        return attrs | ({"data_credit": self.data.credit} if self.data.credit else {})

    def finish(
        self, result: xr.Dataset, kind: str, model: Model, sections: Mapping[str, Any]
    ) -> xr.Dataset:
        """Give a result its attributes."""
        time = self.time.model_dump(mode="json") | {"origin": self.origin}
        span = {"start": self.time.start, "end": self.time.last, "origin": self.origin}
        result.attrs |= self.attributes(kind, {"time": time, **sections}) | {
            "model": model.model_dump_json(),
            "time": json.dumps(span, default=str),
            "warnings": self.notes,
        }
        return result

    def by_group(
        self, kind: str, compute: Callable[["Study"], xr.Dataset], model: Any, seconds: float
    ) -> StackPlan:
        """`model` is the spec's with its files read, since workers may not see them."""
        groups = self.columns.groups()
        self.document.tree["model"] = model
        spec = {key: value for key, value in self.document.tree.items() if key != "data"}
        spec["data"] = json.loads(self.attributes("", {})["spec"])["data"]

        def tasks(labels: Labels) -> Iterator[StudyTask]:
            for label in labels["group"]:
                try:
                    own = replace(self, columns=self.columns.of_group(label), notes=[])
                except InputError as error:
                    yield StudyTask({"group": label}, error)
                else:
                    mark = fingerprint(spec, self.origin, [*own.columns.tables.values()], compute)
                    yield StudyTask({"group": label}, partial(compute, own), mark)

        return StackPlan(kind, str(self.spec.name), {"group": groups}, tasks, seconds)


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
    document = loader.load(spec, overrides, out)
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
    refuse_tracing(document, section)
    if np.floor(time.last) - np.ceil(time.start) < 2:
        raise document.error(("time",), "spans under two days. Move its start or end.")
    store = None if out is None else store_path(out, top.name or section)
    columns = Data.of(document, time.origin or (ANY_ORIGIN if section == "forecast" else None))
    warn_of_idle_overwrite(out, overwrite)
    if data is not None and all(each.path is not None for each in columns.series.values()):
        advice = "every column has a path of its own. Remove those paths."
        warn_of([f"--data (data in Python) is not used: {advice}"])
    reader = SpecColumns(document, columns, time.origin, data, frames)
    return Study(document, top, time, reader, store, overwrite)


def refuse_tracing(document: Document, section: str) -> None:
    if document.get(("model", "tracing")) is not None:
        raise document.error(
            ("model", "tracing"),
            f"needs `simulate`, and `{section}` uses the solvers. Let `detection` stand for it "
            "here, and add tracing in a sweep that starts `from` the result.",
        )


def _without_frames(node: Any, frames: dict[str, pd.DataFrame], depth: int = 0) -> Any:
    """A `data` section with a name in place of each DataFrame, since a spec holds plain values."""
    if isinstance(node, pd.DataFrame):
        name = f"DataFrame {len(frames) + 1}" if frames else "DataFrame"
        frames[name] = node
        return name
    if isinstance(node, Mapping) and depth < 2:
        return {key: _without_frames(value, frames, depth + 1) for key, value in node.items()}
    return node
