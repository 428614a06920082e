"""The past infections that explain the counts, with their uncertainty.

The unknowns are each day's log infections and, for each series after the first, the log of its
probability's drift in each week. Gauss-Newton steps on the equations of the counts and the priors
find the mode. Between steps, each variance moves toward the maximum of the marginal likelihood
near each day (Fellner and Schall's update). Draws come from the curvature at the mode.
"""

from typing import NamedTuple

import numpy as np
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
from hawkesflow.model.fields import Array

_ROUNDS, _SHARPENING_ROUNDS = 11, 6
_WIDER = 1.1  # for the doubt about the variances, which the curvature leaves out


class Fitted(NamedTuple):
    """A series at the mode."""

    expected: Array  # by span
    weight: Array  # by span: 1, but near 0 for a count that was set aside
    noise: Array  # by day: the squared coefficient of variation of a day's reports, beyond Poisson
    drift_change: float  # the variance of a week's change of the log drift, at the end


class Smoother:
    """Fits on creation. `generation` is the share of a case's offspring by lag."""

    def __init__(self, series: list[ObservedSeries], generation: Array, first: int) -> None:
        days = self._days = len(series[0].table)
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
        self._blurred = self._fit()
        changes = [0.0, *(float(each.variance[-1]) for each in drifts)]
        self.fitted = [
            Fitted(
                c.expected, c.weight, np.interp(np.arange(days), c.pattern.days, c.noise), change
            )
            for c, change in zip(counts, changes, strict=True)
        ]

    def draw(self, normals: Array, errors: list[Array | None]) -> tuple[Array, list[Array]]:
        """Log infections, and the later series' log drifts by day of report, by day and draw.

        `errors` are draws of what a nowcast's log counts lack, by span. Call it only once: it
        moves the mode to where large changes of R are sudden, for three draws in four.
        """
        draws = self._around_mode(normals, errors, slice(None))
        if self._blurred.any():
            for _ in range(_SHARPENING_ROUNDS):
                self._r.sharpen(self._mode, self._blurred)
                self._step()
            (sudden,) = np.nonzero(np.arange(normals.shape[1]) // 2 % 4)
            draws[:, sudden] = self._around_mode(normals, errors, sudden)
        knot, part = between(self._knots, np.arange(self._days))
        return draws[self._infections], [
            draws[drift[knot]] * (1 - part[:, None]) + draws[drift[knot + 1]] * part[:, None]
            for drift in self._drifts
        ]

    def _around_mode(
        self, normals: Array, errors: list[Array | None], chosen: slice | np.ndarray
    ) -> Array:
        normals = normals[:, chosen]
        is_nowcast = any(each is not None for each in errors)
        misses = np.zeros((self._edges[-1], normals.shape[1] if is_nowcast else 1))
        for first, error in zip(self._edges, errors, strict=False):
            if error is not None:
                misses[first : first + len(error)] = error[:, chosen]
        changes = self._system.solve(misses, _WIDER * normals)
        # Few counts bound a rate more tightly from above than a normal law of its log does. This
        # is Wilson and Hilferty's correction for a gamma law.
        return self._mode[:, None] + np.minimum(changes, 3 * np.log1p(np.abs(changes) / 3))

    def _first_guess(self, series: list[ObservedSeries], times: list[np.ndarray]) -> Array:
        days, guess = np.arange(self._days), np.empty(self.unknowns)
        first, *later = (_rough_log_infections(each) for each in series)
        guess[self._infections] = first
        for level, drift, infected in zip(later, self._drifts, times, strict=True):
            guess[drift] = np.interp(infected, days, level - first)
        return guess

    def _fit(self) -> np.ndarray:
        """Find the mode and the variances. Gives the days on which R may have changed suddenly."""
        self._step()
        for _ in range(_ROUNDS):
            self._step()
            leverages = np.split(self._system.leverages().clip(0, 1), self._edges[1:-1])
            for part, leverage in zip(self._parts, leverages, strict=True):
                part.reweigh(self._mode, leverage)
        self._step()
        self._step()
        return self._r.blurred_days(self._mode, leverages[-1])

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
