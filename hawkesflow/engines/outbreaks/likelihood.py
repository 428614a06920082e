"""The likelihood of a tree of cases, with their gamma marks integrated out.

A case with n offspring, of which A were expected by the list's end, has the factor
Γ(k + n) / Γ(k) · kᵏ / (k + A)ᵏ⁺ⁿ, and each link the factor R · w(serial interval). The marks of
one day's cases add up to a gamma too, so an unknown link needs only its infector's day. That
makes k mix many times faster than it would given whole trees.
"""

import math
from typing import NamedTuple

from hawkesflow.engines.numerics.compiled import inner
from hawkesflow.model.fields import Array

R, DISPERSION, MEAN, SD, R_AFTER = range(5)
# The least chance of any serial interval, so that one before 0 or a mistyped one sways nothing.
STRAY = 1e-6
_TAIL = 1e-7


class DayTallies(NamedTuple):
    """All that the likelihood needs of a tree."""

    cases: Array  # by day of onset
    known: Array  # the same: the offspring that the list gives them
    guessed: Array  # the same: their other offspring
    lags: Array  # the links, by their days
    with_more: Array  # at m: the cases to which the list gives over m offspring


@inner
def fill_intervals(mean: float, sd: float, shares: Array) -> int:
    """At each lag, the chance that two onsets' dates differ by at most that. Returns its reach.

    The first onset is anywhere in its day, so this is the gamma's distribution function averaged
    from the lag to the next. Entries past the reach are not written.
    """
    shape, scale, area_before = (mean / sd) ** 2, sd * sd / mean, 0.0
    log_norm = math.lgamma(shape + 1)
    for lag in range(len(shares)):
        x, below, first = (lag + 1) / scale, 1.0, 0.0
        if x < shape + 10 * math.sqrt(shape) + 30:
            first = math.exp(shape * math.log(x) - x - log_norm)
            below, term, order = 0.0, first, shape
            while term > 1e-15 * below:
                below, order = below + term, order + 1
                term *= x / order
        area = (lag + 1) * below - mean * (below - first)
        shares[lag], area_before = area - area_before, area
        if shares[lag] > 1 - _TAIL:
            return lag
    return len(shares) - 1


@inner
def interval_chance(shares: Array, reach: int, lag: int) -> float:
    if not 0 <= lag <= reach:
        return STRAY
    return max(shares[lag] - (shares[lag - 1] if lag else 0.0), STRAY)


@inner
def exposure(values: Array, shares: Array, reach: int, age: int, age_at_change: int) -> float:
    """A: the offspring that are expected of a case by an age. R is R_AFTER past the other age."""
    before = shares[min(age, age_at_change, reach)] if age_at_change >= 0 else 0.0
    return values[R] * before + values[R_AFTER] * (shares[min(age, reach)] - before)


@inner
def log_exposures(
    values: Array, shares: Array, reach: int, change: int, tallies: DayTallies
) -> float:
    """The terms in A. `change` is the first day with R_AFTER."""
    k, last, total = values[DISPERSION], len(tallies.cases) - 1, 0.0
    for day in range(last + 1):
        if tallies.cases[day]:
            expected = exposure(values, shares, reach, last - day, change - 1 - day)
            weight = k * tallies.cases[day] + tallies.known[day] + tallies.guessed[day]
            total -= weight * math.log(k + expected)
    return total


@inner
def log_offspring(k: float, tallies: DayTallies) -> float:
    """The terms in k alone."""
    total, cases = 0.0, 0.0
    for day in range(len(tallies.cases)):
        cases += tallies.cases[day]
        if tallies.guessed[day]:
            shape = k * tallies.cases[day] + tallies.known[day]
            total += math.lgamma(shape + tallies.guessed[day]) - math.lgamma(shape)
    for number in range(len(tallies.with_more)):
        total += tallies.with_more[number] * math.log(k + number)
    return total + cases * k * math.log(k)


@inner
def log_intervals(shares: Array, reach: int, tallies: DayTallies) -> float:
    """The terms in w, over what they would be if every link were a stray."""
    total = 0.0
    for lag in range(min(reach + 1, len(tallies.lags))):
        if tallies.lags[lag]:
            total += tallies.lags[lag] * math.log(interval_chance(shares, reach, lag) / STRAY)
    return total
