"""Draws of counts and of gammas from a key, at a cost that does not grow with the count.

Counts are drawn by inversion, so a slightly different mean gives a slightly different count, and
scenarios that share keys stay close after they part. Below a variance of `LARGE` the inversion is
exact. Above it, it is the Cornish-Fisher expansion, which has the right mean, variance and skew.
"""

import math
from functools import cache

import numpy as np
from scipy import special

from hawkesflow.engines.numerics.compiled import inlined, inner
from hawkesflow.engines.numerics.curve import fit_curve
from hawkesflow.engines.numerics.lookup import Lookup, value_at, with_guide
from hawkesflow.engines.numerics.streams import Key, derive, exponential, uniform

LARGE = 16.0


@cache
def normal_quantiles() -> Lookup:
    """The standard normal's quantile function, which every sampler here takes."""
    return with_guide(fit_curve(special.ndtri, np.array([0.0, 0.5, 1.0]), 1e-7, 1.0))


@inlined
def nearly_normal(normal: Lookup, share: float, mean: float, variance: float, skew: float) -> float:
    score = value_at(normal, share)
    # Rounding adds a variance of 1/12, and the skew term skew²/18.
    spread = math.sqrt(variance - 1 / 12 - skew * skew / 18)
    return max(np.floor(mean + spread * score + skew * (score * score - 1) / 6 + 0.5), 0.0)


@inlined
def binomial(normal: Lookup, key: Key, trials: float, chance: float) -> float:
    """The number of successes."""
    if trials <= 0 or chance <= 0:
        return 0.0
    if chance >= 1:
        return trials
    share, variance = uniform(key), trials * chance * (1 - chance)
    if variance >= LARGE:
        return min(nearly_normal(normal, share, trials * chance, variance, 1 - 2 * chance), trials)
    if chance > 0.5:
        return trials - _count_rare(1 - share, trials, 1 - chance)
    return 0.0 if share < 1 - trials * chance else _count_rare(share, trials, chance)


@inlined
def _log_complement(chance: float) -> float:
    """log(1 − chance). Most chances are small, and a series is then several times faster."""
    if chance > 0.25:
        return math.log(1 - chance)
    ratio = chance / (2 - chance)
    square = ratio * ratio
    series = 1 / 7 + square * (1 / 9 + square * (1 / 11 + square * (1 / 13 + square / 15)))
    return -2 * ratio * (1 + square * (1 / 3 + square * (1 / 5 + square * series)))


@inlined
def _count_rare(share: float, trials: float, chance: float) -> float:
    count, mass, odds = 0.0, math.exp(trials * _log_complement(chance)), chance / (1 - chance)
    while share > mass and count < trials and (mass > 1e-17 or count < trials * chance):
        share -= mass
        count += 1
        mass *= odds * (trials - count + 1) / count
    return count


@inner
def hypergeometric(normal: Lookup, key: Key, some: float, total: float, taken: float) -> float:
    """How many of `some` people are among the `taken`, who are chosen at random from `total`."""
    if min(some, taken) <= 0 or max(some, taken) >= total:
        return max(min(some, taken), 0.0)
    share, chance, least = uniform(key), some / total, max(some + taken - total, 0.0)
    mean, most = taken * chance, min(some, taken)
    variance = mean * (1 - chance) * (total - taken) / (total - 1)
    if variance >= LARGE:
        skew = (1 - 2 * chance) * (total - 2 * taken) / (total - 2)
        return min(max(nearly_normal(normal, share, mean, variance, skew), least), most)
    # Count from the nearer end, with masses relative to that one's: first to sum them.
    end, way = (least, 1.0) if mean - least <= most - mean else (most, -1.0)
    share, count, wanted = share if way > 0 else 1 - share, end, np.inf
    for _ in range(2 if share > 1 - abs(mean - end) else 0):
        count, mass, summed = end, 1.0, 1.0
        while summed < wanted and mass > 1e-17 * summed and least <= count + way <= most:
            low = min(count, count + way)
            ratio = (some - low) * (taken - low) / ((low + 1) * (total - some - taken + low + 1))
            mass *= ratio if way > 0 else 1 / ratio
            count, summed = count + way, summed + mass
        wanted = share * summed
    return count


@inner
def poisson(normal: Lookup, key: Key, mean: float) -> float:
    """The number of events."""
    share = uniform(key)
    if mean >= LARGE:
        return nearly_normal(normal, share, mean, mean, 1.0)
    if share < 1 - mean:
        return 0.0
    count, mass = 0.0, math.exp(-mean)
    while share > mass and mass > 1e-17:
        share -= mass
        count += 1
        mass *= mean / count
    return count


@inner
def log_gamma(normal: Lookup, key: Key, shape: float) -> float:
    """The log of a gamma draw with scale 1, by the method of Marsaglia and Tsang (2000)."""
    boost = 0.0
    if shape < 1:
        boost = -exponential(derive(key, 0)) / shape
        shape += 1
    centre, attempt = shape - 1 / 3, 1
    while True:
        score = value_at(normal, uniform(derive(key, attempt)))
        offset = score / math.sqrt(9 * centre)
        if offset > -1:
            log_cube = 3 * math.log1p(offset)
            limit = score * score / 2 + centre * (log_cube - math.expm1(log_cube))
            if -exponential(derive(key, attempt + 1)) < limit:
                return math.log(centre) + log_cube + boost
        attempt += 2


@inlined
def total_factor(normal: Lookup, key: Key, cases: float, dispersion: float) -> float:
    """The sum of the cases' gamma factors, each with mean 1."""
    if cases <= 0 or dispersion == np.inf:
        return cases
    return math.exp(log_gamma(normal, key, cases * dispersion)) / dispersion


@inner
def factor_share(normal: Lookup, key: Key, some: float, cases: float, dispersion: float) -> float:
    """The share of the cases' summed factors that `some` of them hold."""
    if some >= cases:
        return 1.0
    theirs = log_gamma(normal, derive(key, 0), some * dispersion)
    others = log_gamma(normal, derive(key, 1), (cases - some) * dispersion)
    return 1 / (1 + math.exp(others - theirs))


@inlined
def burst_size(normal: Lookup, key: Key, count: float, is_poisson: bool) -> float:
    """The number of first cases. A fractional fixed count is rounded at random."""
    if is_poisson:
        return poisson(normal, key, count)
    return np.floor(count) + (uniform(key) < count - np.floor(count))
