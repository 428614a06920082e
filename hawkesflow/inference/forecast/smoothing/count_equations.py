"""The smoother's equations for a series: each count is near what the infections give."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from hawkesflow.inference.forecast.smoothing.spans import Spans
from hawkesflow.model.fields import Array

_MEMORY = 40  # days over which a variance forgets, by the factor e
# The coefficient of variation that is assumed beyond Poisson's, of a day's count and of a longer
# span's, and for how many counts that stands.
_DAILY_NOISE, _LUMPED_NOISE, _NOISE_WEIGHT = 0.035, 0.1, 2.0
_MOST_NOISE = 2.0  # the square of it
_ODD_DEVIANCE = 2.5  # beyond it, a count's weight falls
_LEAST_RATE = 0.01  # events a day, added to counts so that the log of a run of zeros is finite


class ObservedSeries(NamedTuple):
    """A series as the smoother takes it. Days are numbered from the first unknown one."""

    spans: Spans
    table: Array  # see `delays`
    weekdays: Array  # by day, for a week beyond the table's
    doubt: Array  # by span: the variance of the log count, where it is a nowcast
    # A level's `staying_by_lag`. Its table is its admissions', and each span ends on a reading.
    stay: Array | None = None
    unit: float | None = None  # of a rate, which its spans and its table are divided by


class Pattern(NamedTuple):
    """The equation and the unknown of each entry, and the day of each equation."""

    rows: np.ndarray
    columns: np.ndarray
    days: np.ndarray


class CountEquations:
    """Counts are negative binomial, but one with a large deviance loses weight.

    `infections` and `drift` are the places of those unknowns, by day and by weekly knot.
    """

    def __init__(
        self,
        series: ObservedSeries,
        infections: np.ndarray,
        knots: np.ndarray,
        drift: np.ndarray | None,
    ) -> None:
        spans, shares = series.spans, _span_shares(series, len(infections))
        self._span, self._sources, self._shares = shares.row, infections[shares.col], shares.data
        self._length, self._doubt = spans.length, series.doubt
        self._count = spans.events + _LEAST_RATE * spans.length
        rows, columns = self._span, self._sources
        self._drift, self._parts = np.zeros((2, len(spans.end), 0), int)
        if drift is not None:
            knot, part = between(knots, (spans.begin + 1 + spans.end) / 2)
            self._drift, self._parts = drift[np.c_[knot, knot + 1]], np.c_[1 - part, part]
            rows = np.r_[rows, np.repeat(np.arange(len(knot)), 2)]
            columns = np.r_[columns, self._drift.ravel()]
        self.pattern = Pattern(rows, columns, spans.end)
        self._usual = np.where(self._length > 3, _LUMPED_NOISE, _DAILY_NOISE) ** 2 * self._length
        # By span: the squared coefficient of variation of each of its days. It starts high, so
        # that few counts are set aside before the curve has come near them.
        self.noise = 4 * self._usual
        self.expected, self.weight = self._count, np.ones(len(self._count))

    def linearised(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """The entries, misses and precisions, on the log scale."""
        slopes, _ = self._evaluate(unknowns)
        precision = self.weight / (1 / self.expected + self._spread())
        return np.r_[slopes, self._parts.ravel()], self._count / self.expected - 1, precision

    def reweigh(self, unknowns: Array, leverage: Array) -> None:
        _, deviance = self._evaluate(unknowns)
        own = self.noise / self._length / (1 / self.expected + self._spread())
        squares, freedom = nearby(
            self.pattern.days, own * self.weight * deviance, own * (1 - leverage)
        )
        noise = (self.noise * squares + _NOISE_WEIGHT * self._usual) / (freedom + _NOISE_WEIGHT)
        self.noise = noise.clip(max=_MOST_NOISE * self._length)

    def _spread(self) -> Array:
        return self.noise / self._length + self._doubt

    def _evaluate(self, unknowns: Array) -> tuple[Array, Array]:
        """Set `expected` and `weight`. Gives each day's share in its span, and the deviances."""
        terms = self._shares * np.exp(unknowns)[self._sources]
        sums = np.bincount(self._span, terms, len(self._count))
        mean = self.expected = sums * np.exp((unknowns[self._drift] * self._parts).sum(axis=1))
        count, size = self._count, 1 / self._spread()
        deviance = 2 * (
            xlogy(count, count / mean) - (count + size) * np.log((count + size) / (mean + size))
        )
        # Poisson's part of the noise has no heavy tail.
        limit = _ODD_DEVIANCE * (1 + 2 * size / (size + mean))
        self.weight = limit / np.maximum(limit, deviance)
        return terms / sums[self._span], deviance.clip(0)


def between(knots: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, Array]:
    """The weekly knot before each day, and the part of the way to the next."""
    knot = ((days - knots[0]) // 7).astype(int).clip(max=len(knots) - 2)
    return knot, (days - knots[knot]) / 7


def nearby(days: np.ndarray, *values: Array) -> list[Array]:
    """Sums around each of `days`, with weights that fall with the distance."""
    reach = 5 * _MEMORY
    weights = np.exp(-np.abs(np.arange(-reach, reach + 1)) / _MEMORY)
    return [np.convolve(np.bincount(days, each), weights)[days + reach] for each in values]


def _span_shares(series: ObservedSeries, days: int) -> sparse.coo_array:
    """The reports in each span for each infection of each day."""
    spans, lags = series.spans, series.table.shape[1]
    span = np.repeat(np.arange(len(spans.end)), spans.length)
    day = np.arange(len(span)) + (spans.end + 1 - spans.length.cumsum())[span]
    shares = series.table[day] * series.weekdays[day, None]
    places = np.repeat(span, lags), (day[:, None] - np.arange(lags)).clip(0).ravel()
    return sparse.csr_array((shares.ravel(), places), (len(spans.end), days)).tocoo()
