"""The draws of `streams`, and those from a kernel's laws, for a vector of keys."""

import math

import numpy as np

from hawkesflow.engines.numerics.compiled import inlined, inner, unsigned
from hawkesflow.engines.numerics.lookup import value_at
from hawkesflow.engines.numerics.streams import Key, Keys, skip
from hawkesflow.engines.numerics.vectors.operations import (
    Floats,
    Words,
    from_bits,
    greater,
    multiply_add,
    root,
    to_bits,
    where,
)
from hawkesflow.engines.simulators.exact.plain.curves import values_in
from hawkesflow.engines.simulators.exact.plain.lanes import WIDTH, load, store
from hawkesflow.engines.simulators.exact.plain.life_tables import (
    EXPONENTIAL,
    FEW_PIECES,
    TRIANGLE,
    Biography,
)
from hawkesflow.model.fields import Array

_ONE, _ROOT_HALF, _TWO_TO_52 = np.array([1.0, math.sqrt(0.5), 2.0**52]).view(np.uint64)
_FIRST_FACTOR, _SECOND_FACTOR = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@inlined
def derive_all(keys: Words, index: int) -> Words:
    bits = keys + skip(Key(0), index + 1)
    bits = (bits ^ (bits >> 30)) * _FIRST_FACTOR
    bits = (bits ^ (bits >> 27)) * _SECOND_FACTOR
    return bits ^ (bits >> 31)


@inlined
def uniforms(bits: Words) -> Floats:
    return from_bits((bits >> 12) | _ONE) - (1 - 2.0**-53)


@inner
def add_exponentials(
    keys: Keys, count: int, ask: int, mean: float, before: Array, out: Array
) -> None:
    """Add an exponential draw to each of `before`, and put the sums in `out`.

    In a loop with more to do, its long chain of instructions would hold up the rest.
    """
    for at in range(0, count, WIDTH):
        raw = to_bits(uniforms(derive_all(load(keys, at), ask)))
        exponent = (raw + (_ONE - _ROOT_HALF)) >> 52
        mantissa = from_bits(raw + _ONE - (exponent << 52))  # from √½ to √2
        halves = (2.0**52 + 1023) - from_bits(exponent | _TWO_TO_52)
        ratio = (1.0 - mantissa) / (1.0 + mantissa)
        square = ratio * ratio
        series = multiply_add(square, multiply_add(square, 2 / 15, 2 / 13), 2 / 11)
        series = multiply_add(square, multiply_add(square, series, 2 / 9), 2 / 7)
        series = multiply_add(square, multiply_add(square, series, 2 / 5), 2 / 3)
        drawn = multiply_add(halves, math.log(2), ratio * multiply_add(square, series, 2.0))
        store(out, at, load(before, at) + mean * drawn)


@inner
def add_draws(
    life: Biography, law: int, keys: Keys, count: int, ask: int, before: Array, out: Array
) -> None:
    """Add a draw from law number `law` to each of `before`, and put the sums in `out`."""
    formula, first, stop = life.formulas[law, 0], life.first_piece[law], life.first_piece[law + 1]
    if formula == EXPONENTIAL:
        add_exponentials(keys, count, ask, life.formulas[law, 1], before, out)
    elif formula == TRIANGLE:
        low, peak, high = life.formulas[law, 1], life.formulas[law, 2], life.formulas[law, 3]
        for at in range(0, count, WIDTH):
            later = (high - low) * uniforms(derive_all(load(keys, at), ask))
            is_late = later <= high - peak
            area = where(is_late, later * (high - peak), (high - low - later) * (peak - low))
            side = root(greater(area, 0.0))
            store(out, at, load(before, at) + where(is_late, high - side, low + side))
    else:
        is_short = stop - first <= FEW_PIECES
        for at in range(0, count, WIDTH):
            bits = derive_all(load(keys, at), ask)
            places = from_bits((bits >> 12) | _ONE) - 1.0 + (law + 2.0**-53)
            if is_short:
                places = load(before, at) + values_in(life.laws.curve, first, stop, places)
            store(out, at, places)
        for i in range(unsigned(0 if is_short else count)):
            out[i] = before[i] + max(value_at(life.laws, out[i]), 0.0)
