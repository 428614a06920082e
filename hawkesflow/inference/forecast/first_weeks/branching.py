"""The model's branching process, in whole cases: what μ its past shows, and how it goes on.

Each case's infectiousness is a gamma mark with mean 1 and shape k, the dispersion. The n cases of
a day have one mark together, of shape k n. docs/forecast-method.md says what the constants were
chosen on.
"""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from hawkesflow.inference.forecast.first_weeks.cases import PastCases
from hawkesflow.inference.forecast.first_weeks.youth import generation_days
from hawkesflow.inference.forecast.future import heavy_tails
from hawkesflow.inference.forecast.records import GivenDisease
from hawkesflow.inference.forecast.transmission import MOST_LOG, Renewal, Transmission
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Kernel
from hawkesflow.model.shapes import Shape

DISPERSION = 0.5
_FIRST_R, _FIRST_WEIGHT = 2.0, 3.0  # the mean and shape of R's gamma prior
_CHANGE, _COMING_CHANGE = 0.1, 0.15  # the variance that log R gains in a generation
_FADING, _FADED = 1.5, 1.1  # the generations in which log R's gap falls by e, and to which R
_SOONEST = 14  # days of that fading, since people react no sooner to a faster disease
_TAILS = 5.0  # degrees of freedom
_STRAY = 0.05  # cases a day that come from outside, though nothing marks them
_QUIET = 0.01  # cases' infectiousness a generation, below which R is not put to the test
_IMPORT_MEMORY = 14  # days, or a generation if that is longer
_SAME_DAY = 8  # generations


class Chains(NamedTuple):
    """One future, by day and draw."""

    spread: Transmission  # in whole cases
    mean: Array  # of each day's infections, given the days before it
    uncounted: Array  # the infections that are not among the counts
    to_come: Array  # the mean number that the cases so far will still infect


def dispersion_of(kernel: Kernel) -> float:
    """Stages give each case its own infectiousness, and k is that of a gamma that varies alike."""
    expanded = kernel.expand()
    if isinstance(expanded, Shape):
        return expanded.dispersion or DISPERSION
    mean = square = 0.0
    for each in expanded.present().values():
        own = sum(stage.rate * stage.duration.expectation() for stage in each.stages)
        variance = sum(stage.rate**2 * stage.duration.variance() for stage in each.stages)
        mean += each.probability * own
        square += each.probability * (own**2 + variance)
    return 1 / max(square / mean**2 - 1, 1e-6)


def dying_out(to_come: Array, rt: Array, dispersion: float) -> Array:
    """The chance that all lines end. A new case's goes on with s = 1 − (1 + R s / k)^−k."""
    going_on = np.ones_like(rt)
    for _ in range(50):
        base = 1 + rt * going_on / dispersion
        slope = (1 - rt * base ** (-dispersion - 1)).clip(1e-12)
        going_on = (going_on - (going_on - 1 + base**-dispersion) / slope).clip(0, 1)
    return np.exp(-to_come * going_on * (rt > 1))


class Branching(Renewal):
    """`noise` is that of a day's reports, and `told` the first and last day they speak for."""

    def __init__(
        self,
        cases: PastCases,
        disease: GivenDisease,
        days: Array,
        noise: float,
        told: tuple[int, int],
        rng: np.random.Generator,
    ) -> None:
        first, seen = max(told[0], 0), told[1]
        past = (cases.counted + cases.uncounted)[: seen + 1]
        super().__init__(past.clip(1e-100), disease, days)
        self.dispersion = dispersion_of(disease.kernel)
        self._cases, self._generation = cases, generation_days(disease.kernel)
        self._potential = self._survival @ self._weights
        pressure = np.array([self._pressure(past, t, self._survival[t]) for t in range(seen + 1)])
        first = min(first, seen)
        modulation, caused = self._measure(past, pressure, noise, first, rng)
        ratio = modulation * self._open[: seen + 1]
        self.measured = Transmission(past, *self._rates(ratio, self._open, 0), self.measured[-1])
        self._marks = self._drawn_marks(past, ratio, caused / pressure.clip(1e-12), rng)
        self.imports = self._import_rate(past - caused, first, rng)

    def fading(self, rng: np.random.Generator) -> Array:
        """The factor on μ by day and draw, if growth fades and transmission wanders."""
        gap = np.log(self.measured.rt[-1].clip(0.1) / _FADED)
        logs = np.zeros(self._potential.shape)
        kept = np.exp(-1 / max(_FADING * self._generation, _SOONEST))
        step = np.sqrt(_COMING_CHANGE / self._generation) * heavy_tails(_TAILS, len(gap), rng)
        for day in range(self._seen + 1, len(logs)):
            logs[day] = kept * (logs[day - 1] + gap) - gap + step * rng.standard_normal(len(gap))
        return np.exp(logs)

    def chains(self, scale: Array, rng: np.random.Generator) -> Chains:
        """With each draw's last μ times the `scale` of each later day. Imports go on coming."""
        seen, people, open_share = self._seen, deepcopy(self._people), self._open.copy()
        modulation, k = scale * self.measured.modulation[-1], self.dispersion
        counted, uncounted, mean, marks = (
            np.pad(each, ((0, len(modulation) - len(each)), (0, 0)))
            for each in (*self._cases[:3], self._marks)
        )
        missed, to_come = self.missed, np.zeros_like(marks)
        for day in range(seen + 1, len(modulation)):
            force = modulation[day] * self._pressure(marks, day, self._survival[day])
            force = self.imports + (people.infected_by(force, day) if people else force)
            # Some of a day's infections are caused by that day's own.
            own = modulation[day] * open_share[day - 1] * self._survival[day, 0] * self._weights[0]
            room = np.floor(people.susceptible[day - 1]) if people else np.exp(MOST_LOG)
            known = counted[day]
            for _ in range(_SAME_DAY):
                left = (room - counted[day] - uncounted[day]).clip(0)
                force = np.minimum(force * missed[day], left)
                new = np.minimum(rng.poisson(force), np.floor(left))
                mark = rng.standard_gamma(k * (new + known)) / k
                mean[day] += force
                uncounted[day] += new
                marks[day] += mark
                force, known = own * mark, 0 * known
                if not force.any():
                    break
            if people:
                open_share[day] = people.advance(counted[day] + uncounted[day], day)
        ratio = modulation * open_share
        ratio[seen] = self.measured.modulation[-1] * open_share[seen]
        for day in range(len(self._cases.missed) - 1, len(ratio)):
            offspring = self._survival[day, :, None] * self._weights
            later = offspring[::-1].cumsum(axis=0)[::-1] - offspring
            to_come[day] = ratio[day] * (later * marks[day::-1][: len(later)]).sum(axis=0)
        spread = self._joined(counted + uncounted, ratio[seen + 1 :], open_share, people)
        return Chains(spread, mean, uncounted, to_come)

    @property
    def missed(self) -> Array:
        """For each of the days, the chance that an infection is not among the counts."""
        known = self._cases.missed
        return np.r_[known, np.ones(len(self._survival) - len(known))]

    def _measure(
        self, past: Array, pressure: Array, noise: float, first: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """μ by day and draw, and the infections that were caused here.

        μ has a gamma law, which each day's cases narrow and each day's change widens again. A day
        counts for less as far as the marks and the reports' noise make it vary more than Poisson's.
        The draws are taken from the last day back, so that each day learns from the later ones.
        """
        exposure = pressure * self._open[: len(past)]
        shapes, rates, kept = np.ones((3, *past.shape))
        local = past - self._cases.imported[: len(past)]
        own = self._survival[: len(past), :1] * self._weights[0] * past * self._open[: len(past)]
        shape = np.full(past.shape[1], _FIRST_WEIGHT)
        rate = shape / _FIRST_R * self._potential[first] * self._open[first]
        for day in range(first, len(past)):
            is_tested = pressure[day] * self._generation > _QUIET * self._potential[day]
            kept[day] = 1 / (1 + shape * is_tested * _CHANGE / self._generation)
            usual = shape / rate
            due = usual * (exposure[day] - own[day]).clip(0)
            local[day] *= due / (due + _STRAY)
            weight = 1 / (1 + usual * self._potential[day] / self.dispersion + noise * due)
            shapes[day] = shape = kept[day] * shape + weight * local[day]
            rates[day] = rate = kept[day] * rate + weight * exposure[day]
        found = np.empty_like(past)
        found[-1] = rng.standard_gamma(shape) / rate
        for day in range(len(past) - 2, first - 1, -1):
            fresh = rng.standard_gamma((1 - kept[day + 1]) * shapes[day]) / rates[day]
            found[day] = kept[day + 1] * found[day + 1] + fresh
        found[:first] = found[first]
        return found.clip(1e-6), local

    def _drawn_marks(
        self, past: Array, ratio: Array, yields: Array, rng: np.random.Generator
    ) -> Array:
        """Each day's, given the offspring that it had and those that a mark of 1 would have had."""
        had, due = np.zeros((2, *past.shape))
        for lag, weights in enumerate(self._weights[: len(past)]):
            offspring = self._survival[lag : len(past), lag, None] * weights
            had[: len(past) - lag] += offspring * yields[lag:]
            due[: len(past) - lag] += offspring * ratio[lag:]
        return rng.standard_gamma(past * (self.dispersion + had)) / (self.dispersion + due)

    def _import_rate(self, outside: Array, first: int, rng: np.random.Generator) -> Array:
        """By draw, from the late cases that nobody here infected. The first case tells of none."""
        marked = self._cases.imported[first : len(outside)]
        stray = (outside[first:] - marked).clip(0)
        stray = np.diff((stray.cumsum(axis=0) - 1).clip(0), axis=0, prepend=0)
        weights = np.exp(-np.arange(len(stray))[::-1] / max(_IMPORT_MEMORY, self._generation))
        return rng.standard_gamma(weights @ (marked + stray)) / weights.sum()
