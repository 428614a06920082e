"""What the engines need to know of the probability law of a length of time."""

import math
from abc import abstractmethod
from functools import lru_cache

import numpy as np

from hawkesflow.model.fields import Array, Part


class Law(Part):
    """The law of a non-negative time D, in days."""

    @abstractmethod
    def survival(self, age: Array) -> Array:
        """P(D > age), for ages from 0."""

    @abstractmethod
    def excess(self, age: Array) -> Array:
        """E[max(D − age, 0)], the integral of `survival` onwards, for ages from 0."""

    @abstractmethod
    def outlived_by(self, share: Array) -> Array:
        """The age that this share of all times exceeds: the inverse of `survival`."""

    def support(self) -> tuple[float, float]:
        """The least and the greatest possible time."""
        return 0.0, math.inf

    def corners(self) -> tuple[float, ...]:
        """Ages inside the support at which the density jumps or bends."""
        return ()

    def tail_rate(self) -> float:
        """The least r for which E[exp(r D)] is infinite."""
        return math.inf if self.support()[1] < math.inf else 0.0

    def expectation(self) -> float:
        """E[D]."""
        return float(self.excess(np.zeros(1))[0])

    def variance(self) -> float:
        """Var D."""
        times, weights = _quadrature(self)
        return float((times - self.expectation()) ** 2 @ weights)

    def is_fixed(self) -> bool:
        """Whether D always has the same value."""
        low, high = self.support()
        return low == high

    def reach(self, tail: float) -> float:
        """The greatest time, or, if there is none, the age that only `tail` of them exceed."""
        high = self.support()[1]
        return high if high < math.inf else float(self.outlived_by(np.array([tail]))[0])

    def log_laplace(self, rate: Array) -> Array:
        """log E[exp(−rate · D)], for rates above minus `tail_rate`, accurate near 0 too."""
        times, weights = _quadrature(self)
        exponents = -rate[..., None] * times
        small = np.expm1(np.minimum(exponents, 700.0)) @ weights
        terms = exponents + np.log(weights)
        top = terms.max(axis=-1)
        large = top + np.log(np.exp(terms - top[..., None]).sum(axis=-1))
        return np.where(np.abs(large) < 0.1, np.log1p(np.maximum(small, -0.5)), large)


@lru_cache(maxsize=64)
def _quadrature(law: Law) -> tuple[Array, Array]:
    """Times and weights for expectations: Gauss panels in the logit of the share outlived."""
    farthest = -36.0 if law.support()[1] < math.inf else -600.0
    outer = np.geomspace(8.0, 600.0, 40)
    edges = np.concatenate([-outer[-outer >= farthest], np.arange(-7.0, 8.0), outer[outer < 36]])
    shares = law.survival(np.array(law.corners(), dtype=float))
    shares = shares[(shares > 0) & (shares < 1)]
    edges = np.unique(np.concatenate([edges, np.log(shares / (1 - shares))]))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    logit = (edges[:-1, None] + half * (1 + nodes)).ravel()
    share = 1 / (1 + np.exp(-logit))
    mass = (half * weights).ravel() * share / (1 + np.exp(logit))
    return law.outlived_by(share), mass / mass.sum()
