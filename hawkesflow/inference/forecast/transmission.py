"""R, the growth rate and μ that go with daily infections, given testing and a population."""

from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.course import cell_survival
from hawkesflow.inference.forecast.records import GivenDisease
from hawkesflow.inference.forecast.smoothing.delays import lagged, offspring_by_lag, undetected
from hawkesflow.model.fields import Array
from hawkesflow.model.population import Population

LEAST_SUSCEPTIBLE = 1e-3  # as a share, so that a draw which exhausts its people keeps a finite μ


class Transmission(NamedTuple):
    """By day and draw."""

    infections: Array
    rt: Array
    growth_rate: Array
    modulation: Array
    susceptible: Array | None


def transmission(infections: Array, disease: GivenDisease, days: Array, seen: int) -> Transmission:
    """What explains these infections.

    After day number `seen` they are a projection that knows of no change in testing or in the
    susceptible. Its μ is kept, and the infections are those that this μ gives with the changes.
    """
    tables = _offspring_tables(disease)
    survival = undetected(disease.detection, days, tables.shape[1])
    open_share: Array = np.ones((len(days), 1))
    susceptible = None
    if disease.population is not None or np.ptp(survival[seen:], axis=0).any():
        infections = infections.copy()
        open_share, susceptible = _march(infections, tables, survival, disease, days, seen)
    pressure, potential = np.empty((2, *infections.shape))
    growth = np.empty_like(infections)
    for number, table in enumerate(tables):
        draws = np.s_[:, number :: len(tables)]
        pressure[draws] = lagged(np.ascontiguousarray(infections[draws]), table * survival)
        potential[draws] = (survival @ table)[:, None]
        growth[draws] = _euler_lotka(table, infections[draws] / pressure[draws])
    growth -= disease.detection(days - 0.5)[:, None]
    ratio = infections / pressure
    return Transmission(infections, ratio * potential, growth, ratio / open_share, susceptible)


def _offspring_tables(disease: GivenDisease) -> Array:
    """By kernel and lag."""
    each = [offspring_by_lag(kernel) for kernel in disease.kernels or (disease.kernel,)]
    lags = max(2, *map(len, each))
    return np.array([np.pad(table, (0, lags - len(table))) for table in each])


def _euler_lotka(table: Array, factor: Array) -> Array:
    """The r for which factor · Σ table[k] exp(−r k) = 1."""
    rates = np.sinh(np.linspace(-4, 4, 401)) / 16
    logs = -np.log(np.exp(-np.outer(rates, np.arange(len(table)))) @ table + 1e-300)
    return np.interp(np.log(factor), logs, rates)


def _march(
    infections: Array, tables: Array, survival: Array, disease: GivenDisease, days: Array, seen: int
) -> tuple[Array, Array | None]:
    """Rewrite the infections after `seen`. Gives the share that they take in, and who is left."""
    draws, lags = infections.shape[1], tables.shape[1]
    weights = tables[np.arange(draws) % len(tables)].T
    people = disease.population and _Susceptibles(disease.population, days, draws)
    projected, open_share = infections.copy(), np.ones_like(infections)
    for day in range(len(days)):
        if day > seen:
            earlier = (day - np.arange(lags)).clip(0)
            assumed = survival[seen] @ (weights * projected[earlier]) * open_share[seen]
            modulation = projected[day] / assumed
            infections[day] *= infections[day - 1] / projected[day - 1]
            force = modulation * (survival[day] @ (weights * infections[earlier]))
            infections[day] = (people.infected_by(force, day) if people else force).clip(1e-100)
        if people:
            open_share[day] = people.advance(infections[day], day)
    return open_share, people.susceptible if people else None


class _Susceptibles:
    """The susceptible of each draw, a day at a time."""

    def __init__(self, population: Population, days: Array, draws: int) -> None:
        assert population.size is not None
        self._size, self._depletes = population.size, population.depletion
        self._catching = population.susceptibility(days - 0.5)
        self._share = np.full(draws, 1 - population.immune)
        self._unvaccinated_share = self._share.copy()  # of them, who is susceptible
        self.susceptible = np.empty((len(days), draws))
        self._protecting = np.zeros(len(days))
        if vaccination := population.vaccination:
            given = (vaccination.doses(days - 0.5).cumsum() / self._size).clip(
                max=vaccination.coverage
            )
            self._protecting = vaccination.efficacy * np.diff(given, prepend=0)
        self._waning, self._first_returns = np.zeros(0), np.zeros(len(days))
        if population.waning is not None:
            lags = min(int(population.waning.reach(1e-4)) + 2, len(days))
            self._waning = -np.diff(cell_survival(population.waning, 1.0, lags), prepend=1)
            lasting = population.waning.survival(np.arange(len(days) + 1.0))
            self._first_returns = -population.immune * np.diff(lasting)
        self._losses = np.zeros((len(days), 2, draws))  # of the two shares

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
