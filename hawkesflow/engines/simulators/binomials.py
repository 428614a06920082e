"""Binomial draws, each with its own chance, in loops that become vector instructions.

They invert the same uniform numbers as `samplers.binomial`, which is left the far tails.
"""

import math

import numpy as np

from hawkesflow.engines.numerics.compiled import inlined, inner, unsigned
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.streams import Key, derive, uniform
from hawkesflow.engines.simulators.samplers import LARGE, binomial
from hawkesflow.model.fields import Array

# The rows of `room`. A small count is found by taking its masses from the rest of its share.
_REST, _MASS, _ODDS, _WAY, ROOM_ROWS = range(5)
_TAIL = 0.003
_FEW = 3
_UNKNOWN = -1.0


@inlined
def _score(share: float) -> float:
    """The normal quantile to 1e-6, but for the tails. It is a minimax fit in share·(1 − share)."""
    t = share * (1 - share)
    top = 37502532.78 + t * (209679349.5 + t * 109119627.7)
    top = 7.214359434 + t * (8074.96693 + t * 1239891.613) + t * t * t * top
    bottom = 10513427.99 + t * (88130798.01 + t * 111847738.4)
    bottom = 1 + t * (1401.739798 + t * 266395.6155) + t * t * t * bottom
    return (share - 0.5) * top / bottom


@inlined
def _eighth_power(number: float) -> float:
    square = number * number
    return (square * square) * (square * square)


@inlined
def _chance_of_none(trials: float, chance: float) -> float:
    """(1 − chance) ** trials to 1e-7 of itself, for a chance up to ½ and a mean up to 32."""
    ratio = chance / (2 - chance)
    square = ratio * ratio
    series = 1 / 7 + square * (1 / 9 + square * (1 / 11 + square * (1 / 13 + square / 15)))
    log = -trials * ratio * (1 + square * (1 / 3 + square * (1 / 5 + square * series))) / 256
    mass = 1 + log * (
        1 + log * (1 / 2 + log * (1 / 6 + log * (1 / 24 + log * (1 / 120 + log / 720))))
    )
    return _eighth_power(_eighth_power(_eighth_power(mass)))


@inner
def _count_small(trials: Array, chances: Array, counts: Array, room: Array) -> int:
    """Find the unknown counts whose variance is small. Returns how many others are left."""
    left = 0
    for each in range(unsigned(len(counts))):
        share, most, known = room[_REST, each], trials[each], counts[each]
        is_most, chance = chances[each] > 0.5, min(chances[each], 1 - chances[each])
        share, mass = 1 - share if is_most else share, _chance_of_none(most, chance)
        is_small = (most * chance * (1 - chance) < LARGE) & (share < 1 - _TAIL) & (known < 0)
        room[_REST, each] = share - mass if is_small else 0.0
        room[_MASS, each] = mass if is_small else 0.0
        room[_ODDS, each], room[_WAY, each] = chance / (1 - chance), -1.0 if is_most else 1.0
        known = counts[each] = (most if is_most else 0.0) if is_small else known
        left += known < 0
    first, going = 0.0, 1
    while going and first < 8 * LARGE:
        going = 0
        for each in range(unsigned(len(counts))):
            rest, mass, more = room[_REST, each], room[_MASS, each], 0.0
            for count in range(8):
                more += 1.0 if rest > 0 else 0.0
                mass *= room[_ODDS, each] * (trials[each] - (first + count)) / (first + count + 1)
                rest -= mass
            room[_REST, each], room[_MASS, each] = rest, mass
            counts[each] += room[_WAY, each] * more
            going += rest > 0
        first += 8
    return left


@inner
def draw_parts(
    normal: Lookup,
    key: Key,
    trials: Array,
    chances: Array,
    counts: Array,
    room: Array,
    random: bool,
) -> None:
    """Fill `counts` with the successes of as many `trials`; without `random`, with their means."""
    size, left = unsigned(len(counts)), len(counts)
    if not random:
        for each in range(size):
            counts[each] = trials[each] * min(chances[each], 1.0)
        return
    if len(counts) > _FEW:
        left = 0
        for each in range(size):
            share, most, chance = uniform(derive(key, each)), trials[each], chances[each]
            mean, skew, score = most * chance, 1 - 2 * chance, _score(share)
            variance = mean * (1 - chance)
            spread = math.sqrt(abs(variance - 1 / 12 - skew * skew / 18))
            count = np.floor(mean + spread * score + skew * (score * score - 1) / 6 + 0.5)
            count = count if (variance >= LARGE) & (abs(share - 0.5) < 0.5 - _TAIL) else _UNKNOWN
            count = 0.0 if share < 1 - mean else most if share > most - mean else count
            counts[each], room[_REST, each] = count, share
            left += count == _UNKNOWN
        if left >= _FEW:
            left = _count_small(trials, chances, counts, room)
    for each in range(size if left else unsigned(0)):
        if counts[each] == _UNKNOWN or size <= _FEW:
            counts[each] = binomial(normal, derive(key, each), trials[each], chances[each])
