"""The keys that a spec may have outside its model, with their types, defaults and limits."""

import datetime as dt
import re
from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hawkesflow.engines import SOLVERS
from hawkesflow.model.fields import Array, Day, Number, Part, Positive
from hawkesflow.store.registry import COUNTS, STATISTICS
from hawkesflow.store.writing import NAME_PATTERN
from hawkesflow.sweep.document import Document

MAX_DAYS = 20_000
MAX_POINTS = 20_000_000
MAX_REPLICATES = 10_000_000


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a whole number, not {str(value).lower()}")
    return value


def as_list(value: Any) -> Any:
    """Let one item stand for a list of it."""
    return [value] if isinstance(value, str | int | float | dict) else value


def _as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


def _no_repeats(values: tuple[Any, ...]) -> tuple[Any, ...]:
    for first, second in pairwise(sorted(values)):
        if first == second:
            raise ValueError(f"{first!r} is given twice. Keep one")
    return values


def _date_only(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError(f"must be a date like 2020-02-24, not {value}")
    return value


def _safe_name(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError(
            "must be a plain file name, since the store is named after it. "
            "Use up to 100 letters, digits, `-`, `_` and `.`, beginning with a letter or digit"
        )
    return name


Whole = Annotated[int, BeforeValidator(_no_boolean)]
Text = Annotated[str, BeforeValidator(_as_text)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
Origin = Annotated[dt.date, BeforeValidator(_date_only)]
NearDay = Annotated[Day, Field(ge=-1e6, le=1e6)]
_LIST = (AfterValidator(_no_repeats), BeforeValidator(as_list))


class FileOptions(Part):
    """How to read a file."""

    path: str | None = Field(None, description="A CSV, TSV or xlsx file, or its URL.")
    date: Text | None = Field(None, description="The column of dates or day numbers.")
    where: dict[str, Text | bool | list[Text] | None] = Field(
        default_factory=dict, description="Keep the rows with these values."
    )
    sum: bool = Field(False, description="Add up the rows that share a date.")
    absent_zero: bool = Field(False, description="The file leaves out rows whose count is 0.")
    dayfirst: bool | None = Field(None, description="Whether 01/02/2020 is in February.")
    decimal: Literal[".", ","] | None = None
    sheet: Text | None = None

    def reading(self) -> dict[str, Any]:
        """The arguments of the reader's `Source`, but for the path and the column."""
        return {key: getattr(self, key) for key in FileOptions.model_fields if key != "path"}


class TableFile(FileOptions):
    """The keys that a `table` may have in place of `points`."""

    column: Text | None = None


class Calendar(Part):
    """The origin alone, which must be known before the dates beside it can be read."""

    model_config = Part.model_config | {"extra": "ignore"}
    origin: Origin | None = None


class Time(Part):
    """When the epidemic starts and ends, and the days on which it is recorded."""

    start: NearDay = Field(0.0, description="The day on which the first cases arrive.")
    end: NearDay | None = Field(None, description="The last day. By default, the last of `days`.")
    origin: Origin | None = Field(None, description="The date of day 0.")
    every: Positive | None = Field(None, description="Days between records. By default 1.")
    days: Annotated[tuple[NearDay, ...], Field(min_length=1), *_LIST] | None = Field(
        None, description="The days to record, instead of `every`."
    )
    headline: NearDay | None = Field(None, description="The day that headline tables show.")

    @classmethod
    def of(cls, document: Document, keys: tuple[str, ...] = ("time",)) -> Self:
        """A spec's time, with its dates as days."""
        return document.validate(cls, keys, document.validate(Calendar, keys).origin)

    @model_validator(mode="after")
    def _is_a_span(self) -> Self:
        if self.end is None and self.days is None:
            raise ValueError("the last day is missing. Give `end`, or a list of `days`")
        if self.every is not None and self.days is not None:
            raise ValueError("give either `every` or `days`, not both")
        if self.end is not None and self.end <= self.start:
            raise ValueError(f"end ({self.end:g}) must come after start ({self.start:g})")
        for day in self.days or ():
            if self.end is None and day < self.start:
                raise ValueError(f"day {day:g} comes before start ({self.start:g}). Move one")
            if not self.start <= day <= self.last:
                raise ValueError(
                    f"day {day:g} is outside {self.start:g} to {self.last:g}. "
                    "Remove it, or move start or end"
                )
        span = self.last - self.start
        if max(span, len(self.days or ()) or span / (self.every or 1)) > MAX_DAYS:
            raise ValueError(
                f"the limit is {MAX_DAYS:,} days, both from start to end and recorded. "
                "Shorten the span, or record less often"
            )
        if self.headline is not None and self.headline < self.start:
            raise ValueError(f"headline ({self.headline:g}) must not come before start")
        return self

    @property
    def last(self) -> float:
        return max(self.days or ()) if self.end is None else self.end

    def recorded(self) -> Array:
        """The days to record, rounded so that `.sel(day=0.3)` finds 0.3."""
        if self.days is not None:
            return np.sort(np.array(self.days, dtype=float))
        every = self.every or 1.0
        count = int((self.last - self.start) / every + 1e-9) + 1
        return np.clip(np.round(self.start + every * np.arange(count), 9), self.start, self.last)


def _all_statistics(value: Any) -> Any:
    return {True: list(STATISTICS), False: []}[value] if isinstance(value, bool) else value


def _with_mean(statistics: tuple[str, ...]) -> tuple[str, ...]:
    """A question about `infected` finds a summary by its mean."""
    return statistics if not statistics or "mean" in statistics else ("mean", *statistics)


class Simulate(Part):
    """Random runs of each point."""

    replicates: Annotated[Whole, Field(ge=1, le=MAX_REPLICATES)] = Field(
        100, description="Runs of each point."
    )
    seed: Seed = Field(0, description="With a replicate's number, it fixes the random numbers.")
    engine: Literal["auto", "exact", "cohort"] = "auto"
    keep: Annotated[
        tuple[Literal["infected", "detected", "active", "last_infection"], ...],
        Field(min_length=1),
        *_LIST,
    ] = Field(
        ("infected", "detected", "active"), description="The counts to store or to summarise."
    )
    summary: Annotated[
        tuple[Literal["mean", "sd", "quantiles"], ...],
        *_LIST,
        BeforeValidator(_all_statistics),
        AfterValidator(_with_mean),
    ] = Field((), description="Statistics to store in place of the replicates.")
    independent: bool = Field(False, description="Give each point random numbers of its own.")
    step: Annotated[Number, Field(ge=0.001)] | None = Field(
        None, description="The cohort engine's step, in days."
    )
    max_infections: Annotated[Number, Field(ge=1, le=1e15)] | None = Field(
        None, description="Days on which more infections are expected are NaN."
    )

    @model_validator(mode="after")
    def _can_be_summarised(self) -> Self:
        if "sd" in self.summary and self.replicates < 2:
            raise ValueError("an sd needs 2 replicates or more")
        if self.summary and not self.counts:
            raise ValueError("a summary is of infected, detected or active. Add one to `keep`")
        return self

    @property
    def counts(self) -> tuple[str, ...]:
        return tuple(name for name in COUNTS if name in self.keep)


class Range(Part):
    """Evenly spaced values, both ends included."""

    start: Day
    stop: Day
    num: Annotated[Whole, Field(ge=1, le=MAX_POINTS)] | None = None
    step: Positive | None = None
    log: bool = False

    @model_validator(mode="after")
    def _is_spaced(self) -> Self:
        if (self.num is None) == (self.step is None):
            raise ValueError("give either `num`, the number of values, or `step`")
        if self.log and (self.step is not None or min(self.start, self.stop) <= 0):
            raise ValueError("a log range needs `num`, and a start and a stop above 0")
        if self.step is not None and abs(self.stop - self.start) / self.step > MAX_POINTS:
            raise ValueError(f"this is over {MAX_POINTS:,} values. Take a longer step")
        return self


class Parameter(Part):
    """A number in the model that a sampled design varies."""

    set: str = Field(description="A dotted path into the model.")
    low: Day
    high: Day
    log: bool = Field(False, description="Sample evenly in the logarithm.")

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        if self.high <= self.low:
            raise ValueError(f"high ({self.high:g}) must be above low ({self.low:g})")
        if self.log and self.low <= 0:
            raise ValueError("with log: true, low must be above 0")
        return self


class AxisSpec(Part):
    """One dimension: `set` with `values` or a `range`; `cases`; a `design`; or a fit's `draws`."""

    set: str | None = Field(None, description="A dotted path into the model.")
    values: Any = Field(None, description="A list, or a mapping from labels to values.")
    range: Range | None = None
    cases: Annotated[dict[str, dict[str, Any] | None], Field(min_length=1)] | None = Field(
        None, description="For each label, paths and the values that they take together."
    )
    design: Literal["saltelli", "sobol", "lhs", "morris"] | None = None
    n: Annotated[Whole, Field(ge=1)] | None = Field(None, description="The design's base size.")
    seed: Seed = 0
    levels: Annotated[Whole, Field(ge=2, le=1000, multiple_of=2)] = 4
    parameters: dict[str, Parameter] = Field(default_factory=dict, max_length=100)
    draws: Annotated[Whole, Field(ge=1)] | Literal["all"] | None = Field(
        None, description="How many draws to take from the fit named by `from`."
    )
    long_name: Text | None = Field(None, description="The axis's title in plots.")
    units: Text | None = None


class Spec(Part):
    """An experiment. Sections that depend on others are checked after these keys."""

    name: Annotated[Text, AfterValidator(_safe_name)] | None = Field(
        None, description="The store is NAME.zarr. By default, the spec's file name."
    )
    description: Text | None = None
    extends: str | None = Field(None, description="A spec to start from.")
    from_: str | None = Field(None, alias="from", description="A fit or inversion to start from.")
    time: dict[str, Any]
    model: dict[str, Any] | None = None
    sweep: dict[str, Any] | None = None
    simulate: Simulate | None = None
    solve: Annotated[tuple[Literal[SOLVERS], ...], *_LIST] = Field(  # type: ignore[valid-type]
        ("mean", "reproduction"), description="What to compute without simulating."
    )
    tolerance: Annotated[Number, Field(ge=1e-10, le=0.01)] = Field(
        1e-4, description="The solvers' relative error."
    )
    quantiles: (
        Annotated[tuple[Annotated[Number, Field(gt=0, lt=1)], ...], Field(min_length=1), *_LIST]
        | None
    ) = Field(None, description="The levels of `distribution` and of summaries.")
    data: dict[str, Any] | None = None
    fit: dict[str, Any] | None = None
    invert: dict[str, Any] | None = None

    @classmethod
    def of(cls, document: Document) -> Self:
        """A spec's top level, named after its file if it has no name."""
        spec = document.validate(cls, ())
        if spec.name is not None:
            return spec
        with suppress(ValueError):
            return spec.model_copy(update={"name": _safe_name(document.default_name)})
        raise document.error(("name",), "is missing, and the file's name will not do. Add one.")
