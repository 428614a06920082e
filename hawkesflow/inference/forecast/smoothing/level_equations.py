"""The smoother's equations for a level: each reading is what is left of the last, and newcomers.

Chance puts a level off its mean for as long as its people stay. So an equation is for a reading
less the share of the one before that is still there, whose errors are nearly independent.
"""

import numpy as np
from scipy import sparse

from hawkesflow.inference.forecast.smoothing.count_equations import (
    ObservedSeries,
    Pattern,
    between,
    nearby,
)
from hawkesflow.inference.forecast.smoothing.delays import lag_quantile, occupancy
from hawkesflow.model.fields import Array

# The variance that a level's log is assumed to gain in a day beyond chance, and for how many
# readings that stands.
NOISE, NOISE_WEIGHT = 0.02**2, 2.0
_MOST_NOISE = 0.05
_ODD_SQUARE = 4.0  # beyond this squared miss, in standard deviations, a reading's weight falls
_LEAST_LEVEL = 0.1  # added to readings, so that the log of a run of zeros is finite
_FORGOTTEN = 0.05  # a share of the reading before, under which it is left out


def shares_kept(days: np.ndarray, stay: Array) -> Array:
    """The share of the reading before that is still there at each, in a steady state."""
    remaining = np.r_[stay[::-1].cumsum()[::-1], 0] / stay.sum()
    kept = np.r_[0, remaining[np.diff(days).clip(max=len(stay))]]
    return kept * (kept > _FORGOTTEN)


def chance_variance(levels: Array, kept: Array) -> Array:
    """Of a reading given the one before: Poisson's of who comes, the binomial's of who stays."""
    before = kept * np.r_[0, levels[:-1]]
    return np.maximum(levels - before, (1 - kept) * levels / 4) + (1 - kept) * before


class LevelEquations:
    """As `CountEquations`. The drift is that of the admissions, by the day on which they come."""

    def __init__(
        self,
        series: ObservedSeries,
        infections: np.ndarray,
        knots: np.ndarray,
        drift: np.ndarray | None,
    ) -> None:
        assert series.stay is not None
        ends, days = series.spans.end, np.arange(len(infections))
        table = occupancy(series.table, series.stay)[ends]
        reading, lag = np.indices(table.shape).reshape(2, -1)
        places = reading, (ends[reading] - lag).clip(0)
        self._shares = sparse.csr_array((table.ravel(), places), (len(ends), len(days)))
        self._kept = shares_kept(ends, series.stay)
        before = self._shares[np.arange(len(ends)) - 1] * self._kept[:, None]
        new = self._new = (self._shares - before).tocoo()
        self._infections, self._level = infections, series.spans.events + _LEAST_LEVEL
        self._gaps = np.diff(ends, prepend=ends[0] - len(series.stay)).clip(
            max=series.stay.sum() + 7
        )
        rows, columns = new.row, infections[new.col]
        self._drift, self._parts = np.zeros((2, len(days), 0), int)
        self._knot_entries = np.zeros(0, int)
        if drift is not None:
            knot, part = between(knots, (days + lag_quantile(series.table, 0.5)).clip(max=days[-1]))
            self._drift, self._parts = drift[np.c_[knot, knot + 1]], np.c_[1 - part, part]
            size = int(drift.max()) + 1
            pairs = new.row[:, None].astype(int) * size + self._drift[new.col]
            pairs, self._knot_entries = np.unique(pairs.ravel(), return_inverse=True)
            rows, columns = np.r_[rows, pairs // size], np.r_[columns, pairs % size]
        self.pattern = Pattern(rows, columns, ends)
        # It starts high, so that few readings are set aside before the curve has come near them.
        self.noise = np.full(len(ends), 4 * NOISE)
        self.expected, self.weight = self._level, np.ones(len(ends))

    def linearised(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """The entries, misses and precisions."""
        entering, misses, _ = self._evaluate(unknowns)
        slopes = self._new.data * entering[self._new.col]
        of_knots = np.bincount(
            self._knot_entries, (slopes[:, None] * self._parts[self._new.col]).ravel()
        )
        return np.r_[slopes, of_knots], misses, self.weight / self._variance(self.expected)

    def reweigh(self, unknowns: Array, leverage: Array) -> None:
        *_, squares = self._evaluate(unknowns)
        own = self.noise * self._gaps * self.expected**2 / self._variance(self.expected)
        total, freedom = nearby(
            self.pattern.days, own * self.weight * squares, own * (1 - leverage)
        )
        noise = (self.noise * total + NOISE_WEIGHT * NOISE) / (freedom + NOISE_WEIGHT)
        self.noise = noise.clip(max=_MOST_NOISE)

    def _variance(self, levels: Array) -> Array:
        return chance_variance(levels, self._kept) + self.noise * self._gaps * levels**2

    def _evaluate(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """Set `expected` and `weight`. Gives the drifted infections, the misses, their squares."""
        drift = (unknowns[self._drift] * self._parts).sum(axis=1)
        entering = np.exp(unknowns[self._infections] + drift)
        self.expected = self._shares @ entering
        excess = self._level - self.expected
        misses = excess - self._kept * np.r_[0, excess[:-1]]
        # With the mean's variance alone, a curve that starts far too low would never rise.
        squares = misses**2 / self._variance((self.expected + self._level) / 2)
        self.weight = _ODD_SQUARE / np.maximum(_ODD_SQUARE, squares)
        return entering, misses, squares
