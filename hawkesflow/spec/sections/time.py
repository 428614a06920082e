"""A spec's `time` section."""

import datetime as dt
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from hawkesflow.model.fields import Array, Part, Positive
from hawkesflow.spec.document import Document
from hawkesflow.spec.sections.values import LIST, NearDay, Origin

MAX_DAYS = 20_000


class TimeOrigin(Part):
    """The origin alone, which must be known before the dates beside it can be read."""

    model_config = Part.model_config | {"extra": "ignore"}
    origin: Origin | None = None


class Time(Part):
    """When the epidemic starts and ends, and the days on which it is recorded."""

    start: NearDay = Field(0.0, description="The day on which the first cases arrive.")
    end: NearDay | None = Field(None, description="The last day. By default, the last of `days`.")
    origin: Origin | None = Field(None, description="The date of day 0.")
    every: Positive | None = Field(None, description="Days between records. By default 1.")
    days: Annotated[tuple[NearDay, ...], Field(min_length=1), *LIST] | None = Field(
        None, description="The days to record, instead of `every`."
    )
    headline: NearDay | None = Field(None, description="The day that headline tables show.")

    @classmethod
    def of(cls, document: Document, keys: tuple[str, ...] = ("time",)) -> Self:
        """A spec's time, with its dates as days."""
        return document.validate(cls, keys, document.validate(TimeOrigin, keys).origin)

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

    def shown(self, day: float) -> str:
        """A day as a message gives it: as a date, if there are dates."""
        return str(self.origin + dt.timedelta(day)) if self.origin else f"day {day:g}"

    def recorded(self) -> Array:
        """The days to record, rounded so that `.sel(day=0.3)` finds 0.3."""
        if self.days is not None:
            return np.sort(np.array(self.days, dtype=float))
        every = self.every or 1.0
        count = int((self.last - self.start) / every + 1e-9) + 1
        return np.clip(np.round(self.start + every * np.arange(count), 9), self.start, self.last)
