"""The smoother's priors, as equations: R and the drifts seldom change by much."""

from abc import ABC, abstractmethod

import numpy as np

from hawkesflow.inference.forecast.smoothing.count_equations import Pattern, nearby
from hawkesflow.inference.forecast.smoothing.delays import by_whole_days
from hawkesflow.model.durations import Gamma
from hawkesflow.model.fields import Array

_TAILS = 2.5  # degrees of freedom
# The scale that is assumed for a day's change of the growth rate and for a week's change of a log
# drift, and for how many well-measured changes that stands.
_GROWTH_CHANGE, _DRIFT_CHANGE, _CHANGE_WEIGHT = 0.01, 0.08, 5.0
_KEPT = 0.99  # of log R, from day to day
# Before the data, R is nearer to 1 and freer to change, since nothing is known of it.
_KEPT_BEFORE, _SCALE_BEFORE = 0.9, 2.0
_LARGE = 1.5  # a change of R that may have been sudden, over the usual one of 9 days
_SLACK = 0.05  # the share of a usual change that is left while nothing changes


class Changes(ABC):
    """Changes that follow Student's t around 0, with a scale that is learnt near each day."""

    def __init__(self, pattern: Pattern, usual: float) -> None:
        self.pattern, self._usual = pattern, usual**2
        self.variance = np.full(len(pattern.days), self._usual)
        self._weight = np.ones(len(pattern.days))

    @abstractmethod
    def changes(self, unknowns: Array) -> tuple[Array, Array]:
        """The changes, and the entries of their derivative."""

    def linearised(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """The entries, misses and precisions."""
        changes, entries = self.changes(unknowns)
        return entries, -changes, self._weight / self.variance

    def steady(self, unknowns: Array) -> tuple[Array, Array]:
        """The mean and the variance of the changes, while nothing changes."""
        none = np.zeros(len(self.variance))
        return none, none + _SLACK**2 * self._usual

    def reweigh(self, unknowns: Array, leverage: Array) -> None:
        squares = self.changes(unknowns)[0] ** 2
        unseen = leverage * self.variance / self._weight
        total, freedom = nearby(self.pattern.days, self._weight * squares, 1 - leverage)
        self.variance = (total + _CHANGE_WEIGHT * self._usual) / (freedom + _CHANGE_WEIGHT)
        self._weight = (_TAILS + 1) / (_TAILS + (squares + unseen) / self.variance)


class ChangesOfR(Changes):
    """R is the day's infections over their mean in the generation before, so they jump with it.

    The generation is made broad, since a narrow one would tie each day to a single earlier day
    and not to its neighbours. The data speak for the days from number `first`.
    """

    def __init__(self, generation: Array, infections: np.ndarray, first: int) -> None:
        lags = np.arange(len(generation))
        mean = float(generation @ lags)
        spread = np.clip(np.sqrt(generation @ (lags - mean) ** 2) / max(mean, 1e-9), 0.5, 0.7)
        mean = min(max(mean, 2), 12)
        self._generation = np.r_[by_whole_days(Gamma(mean=mean, sd=spread * mean)), 0]
        earlier = np.arange(len(infections))[:, None] - np.arange(len(self._generation))
        self._earlier, self._inside = infections[earlier.clip(0)], earlier[1:] >= 0
        self._is_first = earlier[1:] == 0
        days = np.arange(1, len(infections))
        self._scale = np.where(days < first, _SCALE_BEFORE, 1.0)
        self._kept = np.where(days < first, _KEPT_BEFORE, _KEPT)
        pattern = Pattern(np.nonzero(self._inside)[0], self._earlier[1:][self._inside], days)
        super().__init__(pattern, mean * _GROWTH_CHANGE)

    def changes(self, unknowns: Array) -> tuple[Array, Array]:
        terms = np.exp(unknowns)[self._earlier] * self._generation
        pressure = terms.sum(axis=1)
        log_r, slopes = unknowns[self._earlier[:, 0]] - np.log(pressure), -terms / pressure[:, None]
        slopes[:, 0] += 1
        entries = slopes[1:].copy()
        entries[:, 1:] -= self._kept[:, None] * slopes[:-1, :-1]
        # Days before the first unknown one are taken as equal to it.
        entries += self._is_first * (entries * ~self._inside).sum(axis=1, keepdims=True)
        changes = log_r[1:] - self._kept * log_r[:-1]
        return changes / self._scale, (entries / self._scale[:, None])[self._inside]

    def steady(self, unknowns: Array) -> tuple[Array, Array]:
        """R then stays, where the prior would have it fade."""
        pressure = np.exp(unknowns)[self._earlier] @ self._generation
        log_r = unknowns[self._earlier[:, 0]] - np.log(pressure)
        return (1 - self._kept) * log_r[:-1] / self._scale, super().steady(unknowns)[1]

    def large_changes(self, unknowns: Array, apart: int) -> np.ndarray:
        """The equations at the middles of large changes, at least this far apart."""
        total = np.abs(np.convolve(self.changes(unknowns)[0], np.ones(9), "same"))
        total *= (total > _LARGE * np.sqrt(9 * self.variance)) & (self._scale == 1)
        found = []
        while total.any():
            found.append(middle := int(total.argmax()))
            total[max(middle - apart + 1, 0) : middle + apart] = 0
        return np.array(found, int)


class ChangesOfDrift(Changes):
    def __init__(self, knots: np.ndarray, drift: np.ndarray) -> None:
        self._drift, rows = drift, np.repeat(np.arange(len(knots) - 1), 2)
        pattern = Pattern(rows, np.c_[drift[:-1], drift[1:]].ravel(), knots[1:])
        super().__init__(pattern, _DRIFT_CHANGE)

    def changes(self, unknowns: Array) -> tuple[Array, Array]:
        return np.diff(unknowns[self._drift]), np.tile([-1.0, 1.0], len(self._drift) - 1)
