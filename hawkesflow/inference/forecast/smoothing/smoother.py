"""The past infections that explain the counts, with their uncertainty.

The unknowns are each day's log infections and, for each series after the first, the log of its
probability's drift in each week. Gauss-Newton steps on the equations of the counts and the priors
find the mode. Between steps, each variance moves toward the maximum of the marginal likelihood
near each day (Fellner and Schall's update). Draws come from the curvature at the mode.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import convolve1d, median_filter

from hawkesflow.inference.forecast.smoothing.banded import BandedSystem
from hawkesflow.inference.forecast.smoothing.count_equations import (
    CountEquations,
    ObservedSeries,
    between,
)
from hawkesflow.inference.forecast.smoothing.delays import lag_quantile
from hawkesflow.inference.forecast.smoothing.level_equations import LevelEquations
from hawkesflow.inference.forecast.smoothing.priors import Changes, ChangesOfDrift, ChangesOfR
from hawkesflow.inference.forecast.smoothing.spans import daily_rates
from hawkesflow.inference.forecast.smoothing.steadiness import LONGEST, steadying
from hawkesflow.inference.forecast.smoothing.sudden_changes import REACH, with_ramps
from hawkesflow.model.fields import Array

_ROUNDS, _AT_ONCE = 11, 8
_NEGLIGIBLE = 1e-5  # of a change's largest covariance
_BLOCK = 32  # days whose draws stay in the processor's cache
_WIDER = 1.1  # for the doubt about the variances, which the curvature leaves out


class Fitted(NamedTuple):
    """A series at the mode."""

    expected: Array  # by span
    weight: Array  # by span: 1, but near 0 for a count that was set aside
    noise: Array  # by day: the squared coefficient of variation of a day's reports, beyond Poisson
    drift_change: float  # the variance of a week's change of the log drift, at the end


class Smoother:
    """Fits on creation. `generation` is the share of a case's offspring by lag.

    The data speak for the days from number `first` to number `seen`.
    """

    def __init__(
        self, series: list[ObservedSeries], generation: Array, first: int, seen: int
    ) -> None:
        days = self._days = len(series[0].table)
        self._first, self._seen = first, seen
        self._knots = np.arange((days - 1) % 7 - 7, days, 7)
        # A drift stands among the infections that its reports come from, to keep the band narrow.
        times = [self._knots - lag_quantile(each.table, 0.5) for each in series[1:]]
        places = np.concatenate([np.arange(days), *times]).argsort(kind="stable").argsort()
        self.unknowns, self._infections = len(places), places[:days]
        self._drifts = list(places[days:].reshape(-1, len(self._knots)))
        counts = [
            (CountEquations if each.stay is None else LevelEquations)(
                each, self._infections, self._knots, drift
            )
            for each, drift in zip(series, [None, *self._drifts], strict=True)
        ]
        drifts = [ChangesOfDrift(self._knots, drift) for drift in self._drifts]
        self._r = ChangesOfR(generation, self._infections, first)
        self._parts: list[CountEquations | LevelEquations | Changes] = [*counts, *drifts, self._r]
        patterns = [part.pattern for part in self._parts]
        self._edges = np.cumsum([0, *(len(each.days) for each in patterns)])
        self._system = BandedSystem(
            np.concatenate([p.rows + e for p, e in zip(patterns, self._edges, strict=False)]),
            np.concatenate([p.columns for p in patterns]),
            len(places),
        )
        self._mode = self._first_guess(series, times)
        self._fit()
        changes = [0.0, *(float(each.variance[-1]) for each in drifts)]
        self.fitted = [
            Fitted(
                c.expected, c.weight, np.interp(np.arange(days), c.pattern.days, c.noise), change
            )
            for c, change in zip(counts, changes, strict=True)
        ]

    @property
    def infections(self) -> Array:
        """By day, at the mode."""
        return np.exp(self._mode[self._infections])

    def draw(
        self, normals: Callable[[int], Array], errors: list[Array | None], bend: Array
    ) -> tuple[Array, Array, list[Array]]:
        """By day and draw: log infections, the same if R never holds, and later series' log drifts.

        `normals` gives that many for each draw. `errors` are draws of what a nowcast's log counts
        lack, by span. `bend` is the log of R over μ by day: what the model itself does to R.
        """
        is_nowcast, wide = any(each is not None for each in errors), _WIDER * normals(self.unknowns)
        misses = np.zeros((self._edges[-1], wide.shape[1] if is_nowcast else 1))
        for first, error in zip(self._edges, errors, strict=False):
            if error is not None:
                misses[first : first + len(error)] = error
        moves = self._sharpened(self._system.solve(misses, wide), normals)
        del wide
        draws, wandering = self._steadied(moves, normals, bend), moves
        for each in (draws, wandering):
            # Few counts bound a rate more tightly from above than a normal law of its log does.
            # This is Wilson and Hilferty's correction for a gamma law.
            for first in range(0, len(each), _BLOCK):
                block = each[first : first + _BLOCK]
                block[:] = block.clip(max=0) + 3 * np.log1p(block.clip(0) / 3)
            each += self._mode[:, None]
        knot, part = between(self._knots, np.arange(self._days))
        return (
            draws[self._infections],
            wandering[self._infections],
            [
                draws[drift[knot]] * (1 - part[:, None]) + draws[drift[knot + 1]] * part[:, None]
                for drift in self._drifts
            ],
        )

    def _sharpened(self, moves: Array, normals: Callable[[int], Array]) -> Array:
        """Draws' distances from the mode, once some take large changes of R as sudden."""
        slopes, mode, precision = self._linear(self._r)
        middles = self._r.large_changes(self._mode, 2 * REACH + 1)
        windows = [np.arange(max(m - REACH, 0), min(m + REACH + 1, len(mode))) for m in middles]
        for near, covariances in self._near(windows, precision):
            own, drawn = slopes[near] @ covariances, slopes[near] @ moves
            usual, is_over = self._r.variance[near], near[-1] < self._seen
            ramped = with_ramps(
                own, 1 / precision[near], usual, mode[near], drawn, normals(1)[0], is_over
            )
            # Only nearby days move, which keeps the work in proportion to the days.
            size = np.abs(covariances).max(axis=1)
            first, last = np.flatnonzero(size > _NEGLIGIBLE * size.max())[[0, -1]]
            pulls = np.linalg.solve(own, ramped - mode[near, None] - drawn)
            moves[first : last + 1] += covariances[first : last + 1] @ pulls
        return moves

    def _steadied(self, moves: Array, normals: Callable[[int], Array], bend: Array) -> Array:
        """The same, once some take the last weeks as free of any change."""
        columns, slopes = [], []
        for part, first in zip(self._parts, self._edges, strict=False):
            if isinstance(part, Changes):
                own, changes, precision = self._linear(part)
                days, (mean, slack) = part.pattern.days, part.steady(self._mode)
                mean += np.diff(bend) if part is self._r else 0
                slopes.append(own)
                columns.append(
                    [days, first + np.arange(len(days)), precision, slack, changes - mean]
                )
        table = np.hstack(columns)
        order = np.argsort(-table[0], kind="stable")
        order = order[table[0, order] > max(self._seen - LONGEST, self._first)]
        days, equations, precision, slack, mode = table[:, order]
        design = sparse.vstack(slopes).tocsr()[order]
        covariances = self._covariances(equations.astype(int), precision)
        ages, drawn = self._seen - days, mode[:, None] + design @ moves
        drawn += np.sqrt(slack)[:, None] * normals(len(order))
        return moves - covariances @ steadying(
            ages, design @ covariances, 1 / precision, slack, mode, drawn
        )

    def _near(
        self, windows: list[np.ndarray], precision: Array
    ) -> Iterator[tuple[np.ndarray, Array]]:
        """Each window of R's changes with their covariances, solved for several at a time."""
        for first in range(0, len(windows), _AT_ONCE):
            some = windows[first : first + _AT_ONCE]
            near = np.concatenate(some)
            covariances = self._covariances(self._edges[-2] + near, precision[near])
            edges = np.cumsum([len(each) for each in some])[:-1]
            yield from zip(some, np.split(covariances, edges, axis=1), strict=True)

    def _linear(self, part: Changes) -> tuple[sparse.csr_array, Array, Array]:
        """Changes' slopes by unknown, their values at the mode, and their prior's precisions."""
        entries, misses, precision = part.linearised(self._mode)
        shape = len(misses), self.unknowns
        return sparse.csr_array((entries, part.pattern[:2]), shape), -misses, precision

    def _covariances(self, equations: np.ndarray, precision: Array) -> Array:
        """Of each unknown with each of these equations' values."""
        pulls = np.zeros((self._edges[-1], len(equations)))
        pulls[equations, np.arange(len(equations))] = 1 / precision
        return self._system.solve(pulls)

    def _first_guess(self, series: list[ObservedSeries], times: list[np.ndarray]) -> Array:
        days, guess = np.arange(self._days), np.empty(self.unknowns)
        first, *later = (_rough_log_infections(each) for each in series)
        guess[self._infections] = first
        for level, drift, infected in zip(later, self._drifts, times, strict=True):
            guess[drift] = np.interp(infected, days, level - first)
        return guess

    def _fit(self) -> None:
        """Find the mode and the variances."""
        self._step()
        for _ in range(_ROUNDS):
            self._step()
            leverages = np.split(self._system.leverages().clip(0, 1), self._edges[1:-1])
            for part, leverage in zip(self._parts, leverages, strict=True):
                part.reweigh(self._mode, leverage)
        self._step()
        self._step()

    def _step(self) -> None:
        linear = [part.linearised(self._mode) for part in self._parts]
        entries, misses, weights = (np.concatenate(each) for each in zip(*linear, strict=True))
        self._system.factor(entries, weights)
        self._mode += self._system.solve(misses[:, None])[:, 0].clip(-1, 1)


def _rough_log_infections(series: ObservedSeries) -> Array:
    """A running median of the reports, moved back by their delay. Backlogs do not show in it."""
    days = np.arange(len(series.table))
    chance = series.table.sum(axis=1) * series.weekdays[days]
    rates = daily_rates(series.spans, days) if series.stay is None else _entering(series, days)
    known = np.isfinite(rates) & (chance > 0)
    logs = median_filter(np.log((rates[known] + 0.2) / chance[known]), 7, mode="mirror")
    logs = convolve1d(logs, np.full(5, 0.2), mode="nearest")
    return np.interp(days + lag_quantile(series.table, 0.5), days[known], logs)


def _entering(level: ObservedSeries, days: np.ndarray) -> Array:
    """Roughly the admissions: the level of half a stay later, over the stay."""
    assert level.stay is not None
    stay = level.stay.sum()
    return np.interp(days + stay / 2, level.spans.end, level.spans.events) / stay
