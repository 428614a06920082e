"""The laws that a stage's length may follow. To add one, name it in `Duration` too."""

import math
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from hawkesflow.model.fields import Array, NonNegative, Positive, bare_number_is
from hawkesflow.model.laws import Law


class Fixed(Law):
    """Always `value` days."""

    type: Literal["fixed"] = "fixed"
    value: NonNegative

    def survival(self, age: Array) -> Array:
        return (age < self.value).astype(float)

    def excess(self, age: Array) -> Array:
        return np.maximum(self.value - age, 0.0)

    def outlived_by(self, share: Array) -> Array:
        return np.full_like(share, self.value)

    def support(self) -> tuple[float, float]:
        return self.value, self.value

    def log_laplace(self, rate: Array) -> Array:
        return -rate * self.value


class _Bounded(Law):
    low: NonNegative
    high: Positive

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        if self.high <= self.low:
            raise ValueError(
                f"high ({self.high:g}) must be above low ({self.low:g}). "
                "For a fixed length, give a bare number"
            )
        return self

    def support(self) -> tuple[float, float]:
        return self.low, self.high


class Uniform(_Bounded):
    """Equally likely anywhere from `low` to `high`."""

    type: Literal["uniform"] = "uniform"

    def survival(self, age: Array) -> Array:
        return np.clip((self.high - age) / (self.high - self.low), 0.0, 1.0)

    def excess(self, age: Array) -> Array:
        inside = (self.high - self.low) * self.survival(age) ** 2 / 2
        return inside + np.maximum(self.low - age, 0.0)

    def outlived_by(self, share: Array) -> Array:
        return self.high - share * (self.high - self.low)


class Triangular(_Bounded):
    """A triangle from `low` to `high`, placed by its `mean` or by its `mode`."""

    type: Literal["triangular"] = "triangular"
    mean: Positive | None = None
    mode: NonNegative | None = None

    @model_validator(mode="after")
    def _peak_is_inside(self) -> Self:
        if (self.mean is None) == (self.mode is None):
            raise ValueError("a triangular duration needs either mean or mode")
        third = (self.high - self.low) / 3
        name, value, margin = (
            ("mode", self.mode, 0.0) if self.mean is None else ("mean", self.mean, third)
        )
        least, most = self.low + margin, self.high - margin
        if not least - 1e-9 <= (value or 0.0) <= most + 1e-9:
            raise ValueError(
                f"the {name} of a triangle from {self.low:g} to {self.high:g} must lie "
                f"between {least:.6g} and {most:.6g}, not at {value:g}"
            )
        return self

    def corners(self) -> tuple[float]:
        peak = (self.mode or 0.0) if self.mean is None else 3 * self.mean - self.low - self.high
        return (min(max(peak, self.low), self.high),)

    def _sides(self) -> tuple[float, float, float]:
        """The peak, and the width times the length of each side (never quite 0: they divide)."""
        (peak,) = self.corners()
        width = self.high - self.low
        return peak, max(width * (peak - self.low), 1e-100), max(width * (self.high - peak), 1e-100)

    def survival(self, age: Array) -> Array:
        peak, rising, falling = self._sides()
        age = np.clip(age, self.low, self.high)
        late = (self.high - age) ** 2 / falling
        return np.where(age < peak, 1 - (age - self.low) ** 2 / rising, late)

    def excess(self, age: Array) -> Array:
        peak, rising, falling = self._sides()
        mean = (self.low + peak + self.high) / 3
        early = mean - age + np.maximum(age - self.low, 0.0) ** 3 / (3 * rising)
        return np.where(age < peak, early, np.maximum(self.high - age, 0.0) ** 3 / (3 * falling))

    def outlived_by(self, share: Array) -> Array:
        peak, rising, falling = self._sides()
        late = self.high - np.sqrt(share * falling)
        is_late = share * (self.high - self.low) <= self.high - peak
        return np.where(is_late, late, self.low + np.sqrt((1 - share) * rising))


class Exponential(Law):
    """Memoryless, with this `mean`."""

    type: Literal["exponential"] = "exponential"
    mean: Positive

    def survival(self, age: Array) -> Array:
        return np.exp(-age / self.mean)

    def excess(self, age: Array) -> Array:
        return self.mean * self.survival(age)

    def outlived_by(self, share: Array) -> Array:
        return -self.mean * np.log(share)

    def tail_rate(self) -> float:
        return 1 / self.mean

    def log_laplace(self, rate: Array) -> Array:
        return -np.log1p(rate * self.mean)


class Gamma(Law):
    """A gamma law, by `mean` and `sd`, or by `shape` with `rate` or `scale`."""

    type: Literal["gamma"] = "gamma"
    mean: Positive | None = None
    sd: Positive | None = None
    shape: Positive | None = None
    rate: Positive | None = None
    scale: Positive | None = None

    @model_validator(mode="after")
    def _has_one_pair(self) -> Self:
        self.shape_and_scale()
        return self

    def shape_and_scale(self) -> tuple[float, float]:
        """The two parameters, however they were given."""
        match self.mean, self.sd, self.shape, self.rate, self.scale:
            case float(mean), float(sd), None, None, None:
                return (mean / sd) ** 2, sd**2 / mean
            case None, None, float(shape), float(rate), None:
                return shape, 1 / rate
            case None, None, float(shape), None, float(scale):
                return shape, scale
        raise ValueError("a gamma needs mean and sd, or shape with either rate or scale")

    def survival(self, age: Array) -> Array:
        shape, scale = self.shape_and_scale()
        return special.gammaincc(shape, age / scale)

    def excess(self, age: Array) -> Array:
        shape, scale = self.shape_and_scale()
        return shape * scale * special.gammaincc(shape + 1, age / scale) - age * self.survival(age)

    def outlived_by(self, share: Array) -> Array:
        shape, scale = self.shape_and_scale()
        return scale * special.gammainccinv(shape, share)

    def tail_rate(self) -> float:
        return 1 / self.shape_and_scale()[1]

    def log_laplace(self, rate: Array) -> Array:
        shape, scale = self.shape_and_scale()
        return -shape * np.log1p(rate * scale)


class Lognormal(Law):
    """A lognormal law with this `mean` and `sd` (of the time, not of its logarithm)."""

    type: Literal["lognormal"] = "lognormal"
    mean: Positive
    sd: Positive

    def _log_moments(self) -> tuple[float, float]:
        variance = math.log1p((self.sd / self.mean) ** 2)
        return math.log(self.mean) - variance / 2, math.sqrt(variance)

    def _score(self, age: Array) -> Array:
        centre, spread = self._log_moments()
        return (centre - np.log(np.maximum(age, 1e-300))) / spread

    def survival(self, age: Array) -> Array:
        return special.ndtr(self._score(age))

    def excess(self, age: Array) -> Array:
        score, spread = self._score(age), self._log_moments()[1]
        return self.mean * special.ndtr(score + spread) - age * special.ndtr(score)

    def outlived_by(self, share: Array) -> Array:
        centre, spread = self._log_moments()
        return np.exp(centre - spread * special.ndtri(share))


class Weibull(Law):
    """A Weibull law with this `mean` and `sd`."""

    type: Literal["weibull"] = "weibull"
    mean: Positive
    sd: Positive

    @model_validator(mode="after")
    def _spread_is_possible(self) -> Self:
        if not 0.001 <= self.sd / self.mean <= 100:
            raise ValueError("a weibull's sd must lie between 0.001 and 100 times its mean")
        return self

    def shape_and_scale(self) -> tuple[float, float]:
        """The usual two parameters."""
        shape = _weibull_shape(self.sd / self.mean)
        return shape, self.mean / math.gamma(1 + 1 / shape)

    def _hazard(self, age: Array) -> Array:
        shape, scale = self.shape_and_scale()
        with np.errstate(over="ignore"):
            return (age / scale) ** shape

    def survival(self, age: Array) -> Array:
        return np.exp(-self._hazard(age))

    def excess(self, age: Array) -> Array:
        hazard = self._hazard(age)
        later = self.mean * special.gammaincc(1 + 1 / self.shape_and_scale()[0], hazard)
        return later - age * np.exp(-hazard)

    def outlived_by(self, share: Array) -> Array:
        shape, scale = self.shape_and_scale()
        return scale * np.abs(np.log(share)) ** (1 / shape)

    def tail_rate(self) -> float:
        if self.sd == self.mean:
            return 1 / self.mean
        return math.inf if self.sd < self.mean else 0.0

    def log_laplace(self, rate: Array) -> Array:
        if self.sd == self.mean:
            return Exponential(mean=self.mean).log_laplace(rate)
        return super().log_laplace(rate)


@lru_cache(maxsize=256)
def _weibull_shape(variation: float) -> float:
    from scipy.optimize import brentq

    def gap(shape: float) -> float:
        second_moment = math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)
        return second_moment - math.log1p(variation**2)

    return float(brentq(gap, 0.05, 5000.0, xtol=1e-14))


Duration = Annotated[
    Fixed | Uniform | Triangular | Exponential | Gamma | Lognormal | Weibull,
    Field(discriminator="type"),
    bare_number_is("fixed"),
]
