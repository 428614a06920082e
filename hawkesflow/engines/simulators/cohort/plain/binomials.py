"""The draws of `samplers.binomial` for many counts with one chance, mostly in SIMD."""

import math

from hawkesflow.engines.numerics.compiled import inner, unsigned
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.streams import Keys, derive, uniform
from hawkesflow.engines.simulators.samplers import LARGE, nearly_normal
from hawkesflow.model.fields import Array

_COUNT, _SHARE, _MASS = range(3)


@inner
def binomials(
    normal: Lookup, keys: Keys, ask: int, trials: Array, chance: float, drawn: Array
) -> None:
    """Put each lane's successes in `drawn[0]`. It has three rows."""
    lanes, rarer = unsigned(len(keys)), min(chance, 1 - chance)
    if not rarer > 0:
        for lane in range(lanes):
            drawn[_COUNT, lane] = trials[lane] if chance > 0 else 0.0
        return
    variance, log_mass, busy = chance * (1 - chance), math.log1p(-rarer) / 256, 0
    for lane in range(lanes):
        share, is_small = uniform(derive(keys[lane], ask)), trials[lane] * variance < LARGE
        share = 1 - share if is_small and chance > 0.5 else share
        # The chance of none, without the library call that would keep the loop scalar.
        x = max(trials[lane] * log_mass, -1.0)
        mass = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x / 40320)))
        mass = (1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * mass)))) ** 256 if is_small else 0.0
        drawn[_COUNT, lane], drawn[_SHARE, lane], drawn[_MASS, lane] = 0.0, share, mass
        busy += is_small
    count = 0.0
    while busy:
        busy, factor = 0, rarer / (1 - rarer) / (count + 1)
        for lane in range(lanes):
            mass = drawn[_MASS, lane]
            share = drawn[_SHARE, lane] - mass
            goes_on = (share > 0) & (mass > 1e-25)  # The first mass is above 2⁻⁶⁴.
            drawn[_COUNT, lane] += 1.0 if goes_on else 0.0
            drawn[_SHARE, lane], drawn[_MASS, lane] = share, mass * factor * (trials[lane] - count)
            busy += goes_on
        count += 1
    for lane in range(lanes):
        count = trials[lane]
        if count * variance >= LARGE:
            mean, skew = count * chance, 1 - 2 * chance
            found = nearly_normal(normal, drawn[_SHARE, lane], mean, count * variance, skew)
            drawn[_COUNT, lane] = min(found, count)
        elif chance > 0.5:
            drawn[_COUNT, lane] = count - drawn[_COUNT, lane]
