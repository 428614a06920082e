"""Complex arithmetic on many arguments at once, for the backward solvers.

Values near 1 are held as their difference from 1. A tiny imaginary argument iε then keeps its
first-order term in the imaginary part and its second-order term in the real part, both to full
precision, which is how means and variances come from the generating function.

A *row* holds one complex number for each of `WIDTH` lanes: all real parts, then all imaginary
parts, which is the layout that SIMD code needs.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inlined, inner, unsigned
from hawkesflow.engines.numerics.vectors.operations import Floats, magnitude, multiply_add, where
from hawkesflow.engines.solvers.backward.packs import PACK, Pack, PackRow, over_lanes
from hawkesflow.engines.solvers.backward.packs import WIDTH as WIDTH
from hawkesflow.model.fields import Array

Complex = NDArray[Any]
ROW = 2 * WIDTH
_TINY = 1e-8


class Lanes(NamedTuple):
    """Questions E[exp(z₁·infected + z₂·detected)] about a cluster, latest horizon first."""

    used: int
    horizon: Array  # a node, by lane; −1 in unused lanes
    infected: Array  # a row of exp(z₁) − 1
    detected: Array  # a row of exp(z₂) − 1
    afterwards: float  # G − 1 past the horizon: 0 to ignore later infections, −1 to forbid them


class CellProfiles(NamedTuple):
    """The profiles over each cell."""

    modulation: Array  # the mean of μ
    found: Array  # 1 − exp(−∫ρ)
    imports: Array  # ∫σ


def to_rows(values: Complex) -> Array:
    """The rows that hold these values one after another, and then zeros."""
    padded = np.zeros(-(-len(values) // WIDTH) * WIDTH, complex)
    padded[: len(values)] = values
    return padded.view(float).reshape(-1, WIDTH, 2).transpose(0, 2, 1).reshape(-1, ROW)


def from_rows(rows: Array, count: int) -> Complex:
    """The first values of each series of rows."""
    return (rows[..., :WIDTH] + 1j * rows[..., WIDTH:]).reshape(len(rows), -1)[:, :count]


@inlined
def get(row: Array, lane: int) -> complex:
    """A lane's value."""
    return complex(row[lane], row[lane + unsigned(WIDTH)])


@inlined
def put(row: Array, lane: int, value: complex) -> None:
    """Set a lane's value."""
    row[lane], row[lane + unsigned(WIDTH)] = value.real, value.imag


@inlined
def lanes_from(lanes: Lanes, node: int) -> int:
    """How many lanes have a horizon on or after a node, rounded up to whole packs."""
    count = 0
    while count < lanes.used and lanes.horizon[count] >= node:
        count += PACK
    return unsigned(count)


@inlined
def times(a: complex, b: complex) -> complex:
    """(1 + a)(1 + b) − 1."""
    return a + b + a * b


@inlined
def scaled(factor: float, a: complex) -> complex:
    """factor · a, in two multiplications where numba would take four."""
    return complex(factor * a.real, factor * a.imag)


@over_lanes
def _largest(row: PackRow) -> Floats:
    """|real| + |imag|, but for the values that have diverged."""
    x = row.get()
    size = magnitude(x.real) + magnitude(x.imag)
    return where(size < 1e140, size, 0.0)


@over_lanes
def _short_series(row: PackRow) -> None:
    x = row.get()
    row.put(Pack(multiply_add((x * x).real, 0.5, x.real), multiply_add(x.real, x.imag, x.imag)))


@over_lanes
def _bound(row: PackRow) -> None:
    """Below −50 the exponential is as good as 0, and from 300 on it has diverged."""
    x = row.get()
    is_gone, is_finite = x.real < -50.0, x.real < 300.0
    real = where(is_gone, -50.0, where(is_finite, x.real, math.nan))
    row.put(Pack(real, where(is_gone, 0.0, where(is_finite, x.imag, 0.0))))


@over_lanes
def _long_series(row: PackRow, shrink: Floats, eighth: Floats, ninth: Floats) -> None:
    x = row.get().scaled(shrink)
    series = x * Pack(multiply_add(ninth, x.real, eighth), ninth * x.imag)
    for order in range(7, 2, -1):
        series = series.plus(1 / math.factorial(order)) * x
    series, square = series.plus(0.5), x * x
    # x + series · square. Another order of the roundings would change the released numbers.
    real = multiply_add(series.real, square.real, multiply_add(-series.imag, square.imag, x.real))
    row.put(Pack(real, x.plus_product(series, square).imag))


@over_lanes
def _square(row: PackRow) -> None:
    row.put(row.get().squared())


@inner
def expm1_lanes(row: Array, count: int) -> None:
    """Replace x by exp(x) − 1: a series at x / 2ⁿ, squared n times."""
    if _largest(count, row) <= _TINY:
        _short_series(count, row)
        return
    _bound(count, row)
    largest, halvings, shrink = _largest(count, row), 0, 1.0
    while largest * shrink > 0.2:
        halvings, shrink = halvings + 2, shrink / 4
    _long_series(count, row, shrink, 1 / 40320, 1 / 362880)
    for _ in range(halvings):
        _square(count, row)


@inner
def offspring_lanes(row: Array, count: int, dispersion: float) -> None:
    """Replace x by E[exp(ξx)] − 1 for a gamma factor ξ: (1 − x/k)^(−k) − 1, or NaN if infinite."""
    if dispersion < np.inf:
        for lane in range(count):
            x = scaled(-1 / dispersion, get(row, lane))
            put(row, lane, x if x.real > -1 else complex(np.nan, 0))
        # log(1 + x) is 2ⁿ times the log of the n-th square root, which is near enough to 1.
        factor = -dispersion
        while _largest(count, row) > 0.1:
            factor *= 2
            for lane in range(count):
                x = get(row, lane)
                real = math.sqrt((math.sqrt((1 + x.real) ** 2 + x.imag**2) + 1 + x.real) / 2)
                put(row, lane, _divide(x, complex(1 + real, x.imag / (2 * real))))
        for lane in range(count):
            ratio = _divide(get(row, lane), 2 + get(row, lane))
            square = ratio * ratio
            series = 1 / 3 + square * (1 / 5 + square * (1 / 7 + scaled(1 / 9, square)))
            put(row, lane, scaled(2 * factor, ratio + ratio * square * series))
    expm1_lanes(row, count)


@inlined
def _divide(a: complex, b: complex) -> complex:
    return scaled(1 / (b.real**2 + b.imag**2), a * b.conjugate())


@inlined
def passes(feedback: float) -> int:
    """How often to iterate on a node's own value, if a pass shrinks its error by `feedback`."""
    # Even with no feedback, as after a latent stage, the older cases' exposure in the cell needs
    # the node's own value. Giving them the next node's would make the method of first order.
    if feedback < 1e-12:
        return 1
    # Two passes or more leave an error of third order, which does not disturb the extrapolation.
    return min(max(math.ceil(math.log(1e-3) / math.log(min(feedback, 0.7))), 2), 20)
