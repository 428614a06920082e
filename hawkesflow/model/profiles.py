"""Profiles: the functions of time μ(t), ρ(t) and σ(t).

To add one, subclass `BaseProfile` here and name it in `Profile`.
"""

import math
from abc import abstractmethod
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from hawkesflow.model.fields import (
    Array,
    Day,
    NonNegative,
    Number,
    Part,
    Positive,
    Probability,
    bare_number_is,
    problem_at,
)
from hawkesflow.model.points import Points

# Profiles level off here, far beyond any epidemic, so that sums and products stay finite.
CEILING = 1e30


class BaseProfile(Part):
    """A non-negative function of time. At a jump it has the later value."""

    shift: Number = 0.0
    scale: NonNegative = 1.0

    @abstractmethod
    def formula(self, day: Array) -> Array:
        """The values before `shift` and `scale`."""

    def corners(self, first: float, last: float) -> ArrayLike:
        """The days, before `shift`, that cut the formula into smooth pieces without wiggles."""
        return ()

    def __call__(self, day: ArrayLike) -> Array:
        values = self.formula(np.asarray(day, dtype=float) - self.shift)
        return np.minimum(self.scale * values, CEILING)

    def breaks(self, first: float, last: float) -> Array:
        """The corners strictly between two days, after `shift`, in order."""
        corners = np.asarray(self.corners(first - self.shift, last - self.shift), dtype=float)
        days = corners + self.shift
        return days[(first < days) & (days < last)]


class Constant(BaseProfile):
    """The same value on every day."""

    type: Literal["constant"] = "constant"
    value: NonNegative

    def formula(self, day: Array) -> Array:
        return np.full_like(day, self.value)


class Ramp(BaseProfile):
    """`before` until `start`, `after` from `end`, and a straight line between them."""

    type: Literal["ramp"] = "ramp"
    start: Day
    end: Day
    before: NonNegative
    after: NonNegative

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"end ({self.end:g}) must not come before start ({self.start:g})")
        return self

    def formula(self, day: Array) -> Array:
        if self.start == self.end:
            return np.where(day < self.start, self.before, self.after)
        return np.interp(day, (self.start, self.end), (self.before, self.after))

    def corners(self, first: float, last: float) -> ArrayLike:
        return sorted({self.start, self.end})


class Linear(BaseProfile):
    """Zero until `start`, then rising by `slope` a day."""

    type: Literal["linear"] = "linear"
    start: Day = 0.0
    slope: NonNegative

    def formula(self, day: Array) -> Array:
        return self.slope * np.maximum(day - self.start, 0.0)

    def corners(self, first: float, last: float) -> ArrayLike:
        return (self.start,)


class _ThroughPoints(BaseProfile, Points):
    def formula(self, day: Array) -> Array:
        days, values = self.columns()
        if self.interpolation == "linear":
            return np.interp(day, days, values)
        return values[np.maximum(np.searchsorted(days, day, side="right") - 1, 0)]

    def corners(self, first: float, last: float) -> ArrayLike:
        return self.columns()[0]


class Piecewise(_ThroughPoints):
    """Lines or steps through `points`, and level outside them."""

    type: Literal["piecewise"] = "piecewise"


class TableProfile(_ThroughPoints):
    """The same through a column of a file, which is read into `points` when a spec is loaded."""

    type: Literal["table"] = "table"


class ExponentialProfile(BaseProfile):
    """value · exp(rate · (t − start)), for all t."""

    type: Literal["exponential"] = "exponential"
    value: NonNegative = 1.0
    rate: Number
    start: Day = 0.0

    def formula(self, day: Array) -> Array:
        return self.value * np.exp(np.minimum(self.rate * (day - self.start), 200.0))

    def corners(self, first: float, last: float) -> ArrayLike:
        # Without them, a fast decay could fall between the samples of a long piece.
        if self.rate == 0:
            return ()
        return np.sort(self.start + np.arange(-200, 201, 4) / self.rate)


class Seasonal(BaseProfile):
    """mean · (1 + amplitude · cos(2π (t − peak) / period))."""

    type: Literal["seasonal"] = "seasonal"
    mean: NonNegative = 1.0
    amplitude: Probability
    period: Annotated[Positive, Field(ge=0.5)] = 365.25
    peak: Day = 0.0

    def formula(self, day: Array) -> Array:
        phase = 2 * np.pi * (day - self.peak) / self.period
        return self.mean * (1 + self.amplitude * np.cos(phase))

    def corners(self, first: float, last: float) -> ArrayLike:
        quarter = self.period / 4
        since, until = (first - self.peak) / quarter, (last - self.peak) / quarter
        return self.peak + quarter * np.arange(math.floor(since), math.ceil(until) + 1)


class Product(BaseProfile):
    """The product of several profiles."""

    type: Literal["product"] = "product"
    profiles: tuple["Profile", ...] = Field(min_length=1)

    def formula(self, day: Array) -> Array:
        product = np.ones_like(day)
        for profile in self.profiles:
            product = np.minimum(product * profile(day), CEILING)
        return product

    def corners(self, first: float, last: float) -> ArrayLike:
        return np.unique(np.concatenate([each.breaks(first, last) for each in self.profiles]))


class Switch(BaseProfile):
    """One profile until `day`, and another from then on."""

    type: Literal["switch"] = "switch"
    day: Day
    before: "Profile"
    after: "Profile"

    def formula(self, day: Array) -> Array:
        return np.where(day < self.day, self.before(day), self.after(day))

    def corners(self, first: float, last: float) -> ArrayLike:
        earlier = self.before.breaks(first, max(min(self.day, last), first))
        return np.r_[earlier, self.day, self.after.breaks(min(max(self.day, first), last), last)]


Profile = Annotated[
    Constant
    | Ramp
    | Linear
    | Piecewise
    | TableProfile
    | ExponentialProfile
    | Seasonal
    | Product
    | Switch,
    Field(discriminator="type"),
    bare_number_is("constant"),
]
Product.model_rebuild()
Switch.model_rebuild()


def check_chance(key: str, chance: BaseProfile) -> None:
    # Other profiles may pass 1 only outside the run, and are checked when its days are known.
    if isinstance(chance, Constant | Ramp | Points):
        days = np.append(chance.breaks(-np.inf, np.inf), (-1e9, 1e9))
        if (highest := chance(days).max()) > 1 + 1e-12:
            raise problem_at((key,), f"must be at most 1, not {highest:g}. Write 3% as 0.03")
