"""R, the growth rate and μ that go with daily infections, given testing and a population."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.course import cell_survival
from hawkesflow.inference.forecast.records import GivenDisease
from hawkesflow.inference.forecast.smoothing.delays import lagged, offspring_by_lag, undetected
from hawkesflow.model.fields import Array
from hawkesflow.model.population import Population
from hawkesflow.model.profiles import Piecewise

LEAST_SUSCEPTIBLE = 1e-3  # as a share, so that a draw which exhausts its people keeps a finite μ
LEAST_LOG, MOST_LOG = -30.0, 30.0  # of daily infections
_LEAST_LOCAL = 0.01  # of the infections, so that R keeps a log
_BLOCK = 30_000  # values that stay in the processor's cache
_FAR, _GRID = 20.0, 4001  # a log of R, and the points up to it on both sides


class Transmission(NamedTuple):
    """By day and draw."""

    infections: Array
    rt: Array
    growth_rate: Array
    modulation: Array
    susceptible: Array | None


class Renewal:
    """Measured infections, by day and draw, and the ways to go on from them through all `days`.

    `outside` has those of each of the days that were not caused here.
    """

    def __init__(
        self, infections: Array, disease: GivenDisease, days: Array, outside: Array | None = None
    ) -> None:
        self._outside = outside
        self._tables, (measured, draws) = _offspring_tables(disease), infections.shape
        self._weights = self._tables[np.arange(draws) % len(self._tables)].T
        self._survival = undetected(disease.detection, days, len(self._weights))
        self._testing, self._seen = disease.detection(days - 0.5)[:, None], measured - 1
        self._people = (
            _Susceptibles(disease.population, days, draws) if disease.population else None
        )
        self._open = np.ones((len(days), draws if self._people else 1))
        for day in range(measured if self._people else 0):
            self._open[day] = self._people.advance(infections[day], day)  # type: ignore[union-attr]
        ratio = self._ratio(infections, 0)
        self.measured = Transmission(
            infections,
            *self._rates(ratio, self._open, 0),
            self._people.susceptible[:measured] if self._people else None,
        )

    def following(self, projected: Array) -> Transmission:
        """With later infections that know of no change in testing or in the susceptible.

        Their μ is kept, and the infections are those that this μ gives with the changes.
        """
        seen, people, open_share = self._seen, deepcopy(self._people), self._open.copy()
        projected = np.r_[self.measured.infections, projected]
        infections = projected.copy()
        is_bent = people or np.ptp(self._survival[seen:], axis=0).any()
        for day in range(seen + 1, len(infections) if is_bent else 0):
            assumed = self._pressure(projected, day, self._survival[seen]) * open_share[seen]
            infections[day] *= infections[day - 1] / projected[day - 1]
            force = projected[day] / assumed * self._pressure(infections, day, self._survival[day])
            infections[day] = (people.infected_by(force, day) if people else force).clip(1e-100)
            if people:
                open_share[day] = people.advance(infections[day], day)
        return self._joined(infections, self._ratio(infections, seen + 1), open_share, people)

    def held(self, scale: Array) -> Transmission:
        """With each draw's last measured μ, times the `scale` of each later one of the days."""
        seen, people, open_share = self._seen, deepcopy(self._people), self._open.copy()
        modulation = scale[:, None] * self.measured.modulation[-1]
        infections = np.zeros_like(modulation)
        infections[: seen + 1] = self.measured.infections
        for day in range(seen + 1, len(infections)):
            # Some of a day's infections are caused by that day's own.
            own = modulation[day] * open_share[day - 1] * self._survival[day, 0] * self._weights[0]
            force = modulation[day] * self._pressure(infections, day, self._survival[day])
            force = force if self._outside is None else force + self._outside[day]
            force /= (1 - own).clip(1e-3)
            force = people.infected_by(force, day) if people else force
            infections[day] = force.clip(1e-100, np.exp(MOST_LOG))
            if people:
                open_share[day] = people.advance(infections[day], day)
        return self._joined(infections, (modulation * open_share)[seen + 1 :], open_share, people)

    def _pressure(self, infections: Array, day: int, survival: Array) -> Array:
        """The day's infections at a μ of 1, if all were susceptible."""
        return survival @ (self._weights * infections[(day - np.arange(len(survival))).clip(0)])

    def _ratio(self, infections: Array, since: int) -> Array:
        """Those that were caused here over their pressure, from day number `since` on."""
        first = max(since - len(self._weights), 0)
        window, survival = infections[first:], self._survival[first : len(infections)]
        pressure = np.empty_like(window)
        for number, table in enumerate(self._tables):
            draws = np.s_[:, number :: len(self._tables)]
            pressure[draws] = lagged(np.ascontiguousarray(window[draws]), table * survival)
        if self._outside is not None:
            local = window - self._outside[first : len(infections), None]
            window = np.maximum(local, _LEAST_LOCAL * window)
        return np.divide(window, pressure, out=pressure)[since - first :]

    def _rates(self, ratio: Array, open_share: Array, since: int) -> tuple[Array, Array, Array]:
        """R, the growth rate and μ."""
        days = slice(since, since + len(ratio))
        rt, growth = np.empty((2, *ratio.shape), np.float32)
        for number, table in enumerate(self._tables):
            draws = np.s_[:, number :: len(self._tables)]
            growth[draws] = _euler_lotka(table, ratio[draws])
            rt[draws] = (ratio[draws] * (self._survival[days] @ table)[:, None]).clip(max=1e30)
        growth -= self._testing[days]
        return rt, growth, ratio / open_share[days] if self._people else ratio

    def _joined(
        self, infections: Array, ratio: Array, open_share: Array, people: "_Susceptibles | None"
    ) -> Transmission:
        later = self._rates(ratio, open_share, self._seen + 1)
        rt, growth, modulation = map(np.concatenate, zip(self.measured[1:4], later, strict=True))
        left = people.susceptible if people else None
        return Transmission(infections, rt, growth, modulation, left)


def dosed_share(population: Population, days: Array, infections: Array) -> Piecewise:
    """The share of the susceptible, and so of new cases, that had a dose."""
    people, points = _Susceptibles(population, days, 1), [(days[0] - 1, 0.0)]
    for number, day in enumerate(days):
        people.advance(infections[[number]], number)
        points.append((day, people.dosed(number).item()))
    return Piecewise(points=tuple(points))


def bend(infections: Array, disease: GivenDisease, days: Array) -> Array:
    """By day, the log of R over μ: what testing and immunity do to one course of infections."""
    one = Renewal(infections[:, None], disease._replace(kernels=()), days).measured
    return np.log((one.rt / one.modulation)[:, 0].clip(1e-9))


def _offspring_tables(disease: GivenDisease) -> Array:
    """By kernel and lag."""
    each = [offspring_by_lag(kernel) for kernel in disease.kernels or (disease.kernel,)]
    lags = max(2, *map(len, each))
    return np.array([np.pad(table, (0, lags - len(table))) for table in each])


def _euler_lotka(table: Array, factor: Array) -> Array:
    """The r for which factor · Σ table[k] exp(−r k) = 1."""
    rates = np.sinh(np.linspace(-4, 4, 401)) / 16
    logs = -np.log(np.exp(-np.outer(rates, np.arange(len(table)))) @ table + 1e-300)
    # An even grid needs no search.
    even, step = np.linspace(max(logs[0], -_FAR), min(logs[-1], _FAR), _GRID, retstep=True)
    rates = np.interp(even, logs, rates)
    found, slopes = np.empty(factor.shape, np.float32), np.diff(rates, append=0)
    for days in np.array_split(np.arange(len(factor)), factor.size // _BLOCK + 1):
        places = ((np.log(factor[days]) - even[0]) / step).clip(0, _GRID - 1)
        below = places.astype(np.intp)
        found[days] = rates.take(below) + (places - below) * slopes.take(below)
    return found


class _Susceptibles:
    """The susceptible of each draw, a day at a time."""

    def __init__(self, population: Population, days: Array, draws: int) -> None:
        assert population.size is not None
        self._size, self._depletes = population.size, population.depletion
        self._catching = population.susceptibility(days - 0.5)
        self._share = np.full(draws, 1 - population.immune)
        self._unvaccinated_share = self._share.copy()  # of them, who is susceptible
        self.susceptible = np.empty((len(days), draws))
        self._protecting = self._given = np.zeros(len(days))
        if vaccination := population.vaccination:
            given = (vaccination.doses(days - 0.5).cumsum() / self._size).clip(
                max=vaccination.coverage
            )
            self._protecting, self._given = vaccination.efficacy * np.diff(given, prepend=0), given
        self._waning, self._first_returns = np.zeros(0), np.zeros(len(days))
        if population.waning is not None:
            lags = min(int(population.waning.reach(1e-4)) + 2, len(days))
            self._waning = -np.diff(cell_survival(population.waning, 1.0, lags), prepend=1)
            lasting = population.waning.survival(np.arange(len(days) + 1.0))
            self._first_returns = -population.immune * np.diff(lasting)
        self._losses = np.zeros((len(days), 2, draws))  # of the two shares

    def dosed(self, day: int) -> Array:
        """The share of them that has had a dose, once this day is over."""
        undosed = self._unvaccinated_share * (1 - self._given[day])
        return (1 - undosed / self._share.clip(1e-300)).clip(0, 1)

    def infected_by(self, force: Array, day: int) -> Array:
        """The day's infections, if `force` were those among people who are all susceptible."""
        aimed = force * self._catching[day]
        if self._depletes:
            aimed = -self._size * np.expm1(-aimed / self._size)
        return aimed * self._share

    def advance(self, infections: Array, day: int) -> Array:
        """Take the day's infections away, and give the share that was open to them."""
        before = self._share
        if self._depletes:
            struck = (infections / self._size / before.clip(1e-12)).clip(max=1)
            protected = self._protecting[day] * self._unvaccinated_share * (1 - struck)
            losses = self._losses[day]
            losses[:] = struck * before + protected, struck * self._unvaccinated_share
            lags = min(day + 1, len(self._waning))
            returns = np.tensordot(
                self._waning[:lags][::-1], self._losses[day + 1 - lags :][:lags], 1
            )
            shares = (
                [before, self._unvaccinated_share] - losses + returns + self._first_returns[day]
            )
            self._share, self._unvaccinated_share = shares.clip(0, 1)
        self.susceptible[day] = self._size * self._share
        return (self._catching[day] * (before + self._share) / 2).clip(LEAST_SUSCEPTIBLE)
