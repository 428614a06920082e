"""Reading a curve at a vector of times.

With few pieces, trying each on all times beats finding each time's own.
"""

from hawkesflow.engines.numerics.compiled import inlined, inner, unsigned
from hawkesflow.engines.numerics.curve import BEFORE, BEGIN, POWERS, time_of_integral
from hawkesflow.engines.numerics.vectors.operations import (
    Floats,
    greater,
    multiply_add,
    root,
    where,
)
from hawkesflow.engines.simulators.exact.plain.lanes import WIDTH, load, store
from hawkesflow.engines.simulators.exact.plain.life_tables import FEW_PIECES
from hawkesflow.model.fields import Array


@inlined
def values_in(curve: Array, first: int, stop: int, times: Floats) -> Floats:
    """The curve's values at times that lie in the pieces from `first` to `stop`."""
    values = times
    for piece in range(unsigned(first), unsigned(stop)):
        since, c, d = (
            times - curve[piece, BEGIN],
            curve[piece, POWERS + 2],
            curve[piece, POWERS + 3],
        )
        if c == 0 and d == 0:
            value = multiply_add(since, curve[piece, POWERS + 1], curve[piece, POWERS])
        else:
            value = multiply_add(since, multiply_add(since, d, c), curve[piece, POWERS + 1])
            value = multiply_add(since, value, curve[piece, POWERS])
        values = where(curve[piece, BEGIN] <= times, value, values)
    return greater(values, 0.0)


@inlined
def integrals_in(curve: Array, times: Floats) -> Floats:
    """The curve's integral up to times that lie before its last row."""
    integrals = times
    for piece in range(unsigned(len(curve) - 1)):
        since = times - curve[piece, BEGIN]
        mean = multiply_add(since, curve[piece, POWERS + 3] / 4, curve[piece, POWERS + 2] / 3)
        mean = multiply_add(since, mean, curve[piece, POWERS + 1] / 2)
        mean = multiply_add(since, mean, curve[piece, POWERS])
        integral = multiply_add(since, mean, curve[piece, BEFORE])
        integrals = where(curve[piece, BEGIN] <= times, integral, integrals)
    return integrals


@inner
def invert(curve: Array, amounts: Array, count: int) -> None:
    """Replace the first `count` amounts by their `time_of_integral`."""
    is_simple = len(curve) <= FEW_PIECES
    for piece in range(unsigned(len(curve) if is_simple else 0)):
        is_simple &= (curve[piece, POWERS + 2] == 0) & (curve[piece, POWERS + 3] == 0)
    for i in range(unsigned(0 if is_simple else count)):
        amounts[i] = time_of_integral(curve, amounts[i])
    for at in range(0, count if is_simple else 0, WIDTH):
        wanted = begin = before = level = slope = load(amounts, at)
        for piece in range(unsigned(len(curve))):
            is_reached = curve[piece, BEFORE] <= wanted
            begin = where(is_reached, curve[piece, BEGIN], begin)
            before = where(is_reached, curve[piece, BEFORE], before)
            level = where(is_reached, curve[piece, POWERS], level)
            slope = where(is_reached, curve[piece, POWERS + 1], slope)
        twice = 2.0 * (wanted - before)
        then = root(greater(multiply_add(slope, twice, level * level), 0.0))
        store(amounts, at, begin + twice / greater(level + then, 1e-300))
