"""`hf.Model`, and the checks of what a direct call is given."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import PrivateAttr

from hawkesflow.direct.summary import as_html, as_text, summary_of
from hawkesflow.errors import InputError
from hawkesflow.model import process
from hawkesflow.spec.document import document_of
from hawkesflow.spec.populations.idle_parts import idle_parts
from hawkesflow.spec.sections.time import Time, TimeOrigin
from hawkesflow.spec.table_files import read_model

DayOrDate = float | str | dt.date
ModelLike = process.Model | Mapping[str, Any]


class Model(process.Model):
    """A model, from the keys of a spec's `model` section.

    >>> import hawkesflow as hf
    >>> town = {"size": 50_000, "immune": 0.8}
    >>> print(hf.Model(immigrants={"count": 1}, kernel={"type": "measles"}, population=town))
    R0               15
    Generation time  11.7 days on average
    Detected         0% of cases
    Population       50,000; 80% immune

    `origin`, the date of day 0, lets dates stand for days, here and in the functions that take the
    model. A matrix may be an array or a DataFrame, and so may `groups` be a DataFrame.
    """

    _origin: dt.date | None = PrivateAttr(None)

    def __init__(self, *, origin: str | dt.date | None = None, **parts: Any) -> None:
        document = document_of({"model": parts, "time": {"origin": origin}})
        day_zero = document.validate(TimeOrigin, ("time",)).origin
        super().__init__(**dict(read_model(document, day_zero)))
        self._origin = day_zero
        if not self.is_plain:
            document.warn_of_unused(idle_parts(self))

    @property
    def origin(self) -> dt.date | None:
        return self._origin

    def _repr_html_(self) -> str:
        return as_html(summary_of(self))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __str__(self) -> str:
        return as_text(summary_of(self))


def prepared(
    model: ModelLike, origin: str | dt.date | None, **time: Any
) -> tuple[process.Model, Time]:
    """A caller's model and times, validated."""
    if isinstance(model, Mapping):
        model = Model(origin=origin, **model)
    if not isinstance(model, process.Model):
        raise InputError(f"The model must be a hawkesflow.Model, not {type(model).__name__}.")
    own = getattr(model, "origin", None)
    checked = Time.of(document_of(time | {"origin": origin or own}), ())
    if own is not None and checked.origin != own:
        raise InputError(f"The model counts its days from {own}, not {origin}. Leave origin out.")
    return model, checked


def checked_whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
