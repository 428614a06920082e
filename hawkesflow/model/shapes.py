"""Shape kernels: `r0` times the density of a generation time.

To add one, subclass `Shape` here and name it in `AnyShape`. It either returns a law that exists
from `generation_time`, or is a `Law` itself.
"""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hawkesflow.model import durations
from hawkesflow.model.fields import Array, NonNegative, Part, Positive
from hawkesflow.model.laws import Law
from hawkesflow.model.points import Points


class Shape(Part):
    """A kernel that is the same for every case, but for a gamma factor with mean 1."""

    r0: NonNegative = 1.0
    dispersion: Positive | None = None

    def generation_time(self) -> Law:
        """The law of the time from a case's infection to an infection that it causes."""
        assert isinstance(self, Law)
        return self

    def expand(self) -> "Shape":
        """The kernel as the engines see it."""
        return self


class Delta(Shape):
    """All infections happen exactly `mean` days after the case's own."""

    type: Literal["delta"] = "delta"
    mean: Annotated[Positive, Field(ge=0.01)]

    def generation_time(self) -> Law:
        return durations.Fixed(value=self.mean)


class UniformShape(Shape):
    """Equally infectious from age 0 to twice the `mean`."""

    type: Literal["uniform"] = "uniform"
    mean: Positive

    def generation_time(self) -> Law:
        return durations.Uniform(low=0, high=2 * self.mean)


class Erlang(Shape):
    """The sum of `shape` exponential times."""

    type: Literal["erlang"] = "erlang"
    mean: Positive
    shape: Annotated[int, Field(ge=1)] = 2

    def generation_time(self) -> Law:
        return durations.Gamma(shape=self.shape, scale=self.mean / self.shape)


class ExponentialShape(Shape, durations.Exponential):
    """An exponential generation time: in the mean, the SIR model."""


class GammaShape(Shape, durations.Gamma):
    """A gamma generation time, by `mean` and `sd`, or by `shape` with `rate` or `scale`."""


class LognormalShape(Shape, durations.Lognormal):
    """A lognormal generation time with this `mean` and `sd`."""


class WeibullShape(Shape, durations.Weibull):
    """A Weibull generation time with this `mean` and `sd`."""


class Hyperexponential(Shape, Law):
    """A mixture of two exponentials with an overall `mean`: by their `means`, or `family` and `z`.

    With p₁/p₂ = z, family 1 has rates in the ratio z and family 2 in the ratio z².
    """

    type: Literal["hyperexponential"] = "hyperexponential"
    mean: Positive
    means: tuple[Positive, Positive] | None = None
    family: Literal[1, 2] | None = None
    z: Annotated[Positive, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _is_a_mixture(self) -> Self:
        self.mixture()
        return self

    def mixture(self) -> tuple[Array, Array]:
        """The weights and the means of the two exponentials."""
        if self.means is not None and self.family is None and self.z is None:
            short, long = sorted(self.means)
            if not short < self.mean < long:
                raise ValueError(f"mean ({self.mean:g}) must lie between the two means")
            weight = (long - self.mean) / (long - short)
        elif self.means is None and self.family is not None and self.z is not None:
            weight = self.z / (1 + self.z)
            long = self.mean * ((1 + self.z) / 2 if self.family == 1 else self.z)
            short = long / self.z**self.family
        else:
            raise ValueError("a hyperexponential needs either means: [a, b], or family and z")
        return np.array([weight, 1 - weight]), np.array([short, long])

    def survival(self, age: Array) -> Array:
        weights, means = self.mixture()
        return np.exp(-age[..., None] / means) @ weights

    def excess(self, age: Array) -> Array:
        weights, means = self.mixture()
        return np.exp(-age[..., None] / means) @ (weights * means)

    def outlived_by(self, share: Array) -> Array:
        # The log of the survival is convex, so Newton's method climbs from 0 without overshoot.
        weights, means = self.mixture()
        age = np.zeros_like(share)
        for _ in range(40):
            terms = weights * np.exp(-age[..., None] / means)
            survival = terms.sum(axis=-1)
            age += np.log(survival / share) * survival / (terms / means).sum(axis=-1)
        return np.maximum(age, 0.0)

    def tail_rate(self) -> float:
        return float(1 / self.mixture()[1][1])

    def log_laplace(self, rate: Array) -> Array:
        weights, means = self.mixture()
        scaled = rate[..., None] * means
        return np.log1p(-(scaled / (1 + scaled)) @ weights)


class TableShape(Shape, Points, Law):
    """A density through `points` (lag, weight), zero outside them and rescaled to total 1.

    With `interpolation: step`, each weight holds until the next lag, and the last one for as
    long as the one before it. A `mean` stretches the lags to that mean.
    """

    type: Literal["table"] = "table"
    mean: Positive | None = None

    @model_validator(mode="after")
    def _is_a_density(self) -> Self:
        lags, weights = self.columns()
        if len(lags) < 2 or lags[0] < 0 or not weights.any():
            raise ValueError(
                "a table kernel needs two points or more, no negative lag, and a weight above 0"
            )
        return self

    def _spline(self) -> Any:
        """P(D > age) as a piecewise polynomial on the support."""
        from scipy.interpolate import PPoly

        lags, weights = self.columns()
        if self.interpolation == "step":
            lags = np.append(lags, 2 * lags[-1] - lags[-2])
            pieces = np.array([np.zeros_like(weights), weights])
        else:
            pieces = np.array([np.diff(weights) / np.diff(lags), weights[:-1]])
        used = np.flatnonzero(pieces.any(axis=0))
        lags, pieces = lags[used[0] : used[-1] + 2], pieces[:, used[0] : used[-1] + 1]
        spline = PPoly(pieces, lags).antiderivative()
        spline.c /= -spline(lags[-1])
        spline.c[-1] += 1
        if self.mean is None:
            return spline
        stretch = self.mean / (lags[0] + spline.integrate(lags[0], lags[-1]))
        return PPoly(spline.c / stretch ** np.array([[2], [1], [0]]), lags * stretch)

    def support(self) -> tuple[float, float]:
        lags = self._spline().x
        return float(lags[0]), float(lags[-1])

    def corners(self) -> tuple[float, ...]:
        return tuple(self._spline().x[1:-1])

    def survival(self, age: Array) -> Array:
        spline = self._spline()
        inside = np.clip(spline(np.maximum(age, spline.x[0])), 0.0, 1.0)
        return np.where(age < spline.x[-1], inside, 0.0)

    def excess(self, age: Array) -> Array:
        area = self._spline().antiderivative()
        low, high = area.x[0], area.x[-1]
        return area(high) - area(np.clip(age, low, high)) + np.maximum(low - age, 0.0)

    def outlived_by(self, share: Array) -> Array:
        spline = self._spline()
        piece = np.maximum(np.searchsorted(-spline.c[2], -share, side="right") - 1, 0)
        bend, slope, top = spline.c[:, piece]
        drop = np.maximum(top - share, 0.0)
        root = np.sqrt(np.maximum(slope**2 - 4 * bend * drop, 0.0))
        step = 2 * drop / np.maximum(root - slope, math.ulp(0.0))
        return np.minimum(spline.x[piece] + step, spline.x[piece + 1])


AnyShape = (
    Delta
    | ExponentialShape
    | UniformShape
    | Erlang
    | GammaShape
    | LognormalShape
    | WeibullShape
    | Hyperexponential
    | TableShape
)
