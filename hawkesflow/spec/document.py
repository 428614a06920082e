"""A spec as plain data that remembers where each value was written, for the sake of errors."""

import datetime as dt
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from hawkesflow.errors import InputError, warn_of
from hawkesflow.model.groups import MOST_GROUPS
from hawkesflow.spec.messages import Keys, dotted, explain
from hawkesflow.spec.sources.stores import SourceStore
from hawkesflow.spec.unused_keys import Lineage, SpecSection, Unused, value_at
from hawkesflow.text import is_url

MAX_DEPTH = 32
_MAX_PYTHON_VALUES = 3_000_000
Checked = TypeVar("Checked", bound=BaseModel)


@dataclass(frozen=True)
class Place:
    """`label` is such as `wave.yaml:7`. Paths written there are relative to `folder`."""

    label: str
    folder: Path = Path()


class FrameRows(list[Any]):
    """A DataFrame's rows. Groups and matrices need its labels too, so it is kept in `frame`."""

    frame: Any


@dataclass
class Document:
    """Mappings, lists, numbers and text. A value with no place of its own has its parent's."""

    tree: dict[str, Any]
    places: dict[Keys, Place] = field(default_factory=dict)
    default_name: str = "sweep"
    lineage: Lineage | None = None  # None if nothing was inherited or set
    source: SourceStore | None = None  # what it starts `from`

    @property
    def is_branched(self) -> bool:
        source = self.source
        return self.get(("branch",)) is not None or bool(
            source and (source.is_forecast or source.is_outbreak)
        )

    def get(self, keys: Keys) -> Any:
        """The value at some keys, or None."""
        return value_at(self.tree, keys)

    def place(self, keys: Keys) -> Place:
        for length in range(len(keys), -1, -1):
            if keys[:length] in self.places:
                return self.places[keys[:length]]
        return Place("")

    def error(self, keys: Keys, problem: str) -> InputError:
        """An error that reads `file:line: dotted.keys problem`."""
        label = self.place(keys).label
        sentence = f"{dotted(keys)}{'' if problem.startswith(':') else ' '}{problem}".lstrip(": ")
        return InputError(f"{label}: {sentence}" if label else sentence)

    def warn_at(self, keys: Keys, notes: Iterable[str]) -> None:
        warn_of(str(self.error(keys, f": {note}")) for note in notes)

    def validate(self, kind: type[Checked], keys: Keys, origin: dt.date | None = None) -> Checked:
        """Check the value at some keys against a pydantic class. `origin` makes dates days.

        A `SpecSection` is about to be acted on, so the keys that it leaves unused are warned of.
        """
        valid = self.checked(kind, self.get(keys), keys, origin)
        if isinstance(valid, SpecSection):
            self.warn_of_unused(valid.unused(self.tree, keys))
        return valid

    def warn_of_unused(self, candidates: Iterable[Unused]) -> None:
        """Warn of those that the spec has, unless they ask for nothing or were only inherited."""
        lineage = self.lineage or Lineage((self.tree,))
        warn_of(
            str(self.error(each.keys, f"is not used: {each.advice}"))
            for each in candidates
            if self.get(each.keys) and lineage.is_a_mistake(each)
        )

    def checked(
        self, kind: type[Checked], value: Any, keys: Keys, origin: dt.date | None = None
    ) -> Checked:
        """The same for a value that stands in for the one at those keys."""
        try:
            return kind.model_validate({} if value is None else value, context={"origin": origin})
        except ValidationError as error:
            inner, problem = explain(error, kind, value, keys)
            raise self.error(inner, problem) from None

    def location(self, keys: Keys) -> str:
        """The URL or the path at some keys. A path starts from the file that gave it."""
        text = self.get(keys)
        if not isinstance(text, str) or not text.strip() or "\0" in text:
            raise self.error(keys, "must be the path of a file.")
        if is_url(text):
            return text
        folder = self.place(keys).folder
        path = folder / Path(text).expanduser()
        as_on_windows = folder / text.replace("\\", "/")
        return str(as_on_windows if not path.exists() and as_on_windows.exists() else path)


def document_of(spec: Mapping[str, Any], label: str = "") -> Document:
    """A document from Python values, among them arrays, dates, paths and parts of models."""
    budget = _MAX_PYTHON_VALUES

    def plain(value: Any, depth: int) -> Any:
        nonlocal budget
        budget -= 1
        if depth > MAX_DEPTH or budget < 0:
            raise InputError(
                f"The spec is nested over {MAX_DEPTH} deep, holds itself, or has over "
                f"{_MAX_PYTHON_VALUES:,} values. Use `range` for long axes."
            )
        if isinstance(value, FrameRows):
            return value
        if getattr(value, "ndim", 0) == 2 and len(getattr(value, "indexes", ())) == 2:
            value = value.to_pandas()
        elif hasattr(value, "toarray"):
            value = value.toarray()
        if hasattr(value, "columns") and hasattr(value, "iloc"):
            rows = FrameRows(plain(np.asarray(value), depth))
            rows.frame = value
            return rows
        if isinstance(value, BaseModel):
            value = value.model_dump(mode="json")
        elif hasattr(value, "__array__"):
            array = np.asarray(value)
            # The largest matrix has more entries than the rest of a spec may.
            if array.ndim == 2 and array.dtype.kind in "iuf" and max(array.shape) <= MOST_GROUPS:
                budget -= len(array)
                return array.tolist()
            value = (array.astype("datetime64[s]") if array.dtype.kind == "M" else array).tolist()
        if isinstance(value, Mapping):
            return {str(key): plain(item, depth + 1) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [plain(item, depth + 1) for item in value]
        if isinstance(value, dt.date):
            return value.isoformat().removesuffix("T00:00:00")
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return Document(plain(spec, 0), {(): Place(label)})
