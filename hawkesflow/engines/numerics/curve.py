"""Functions as piecewise cubics, which compiled code can evaluate, integrate and invert.

A curve is an array with one row a piece. Its last row has no end, and holds the last value.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from hawkesflow.engines.numerics.compiled import compiled, in_place, inlined, inner
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import BaseProfile

# Columns: where the piece begins and ends, the integral before it, and four coefficients in the
# time since its beginning.
BEGIN, END, BEFORE, POWERS = 0, 1, 2, 3

# Chebyshev nodes to fit on, then two to check on. None is an end, where a jump may be.
_NODES = np.append((1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2, (0.5, 0.15))
_FIT = np.linalg.inv(np.vander(_NODES[:4], increasing=True))


def fit_curve(
    function: Callable[[Array], Array], edges: Array, tolerance: float, small: float
) -> Array:
    """Halve the pieces between `edges` until a cubic fits each to `tolerance`.

    The error is relative to the piece's values plus `small`. Lines and their products come out
    exact.
    """
    begins, ends = edges[:-1], edges[1:]
    done = []
    while len(begins):
        samples = function((begins[:, None] + (ends - begins)[:, None] * _NODES).ravel())
        rows, halves = np.zeros((len(begins), 8)), np.empty((2, 2 * len(begins)))
        kept, split = _fit_pieces(
            begins.copy(), ends.copy(), samples, tolerance, small, rows, halves
        )
        rows, begins, ends = rows[:kept], halves[0, :split], halves[1, :split]
        done.append(rows)
    if len(done) > 1:
        rows = np.concatenate(done)
        rows = rows[np.argsort(rows[:, BEGIN])]
    curve = np.zeros((len(rows) + 1, 8))
    _join(rows, curve)
    return curve


@in_place
def _fit_pieces(
    begins: Array,
    ends: Array,
    samples: Array,
    tolerance: float,
    small: float,
    rows: Array,
    halves: Array,
) -> tuple[int, int]:
    """Write and count the rows of the pieces that fit, and the halves of those that do not."""
    kept = split = 0
    for piece in range(len(begins)):
        begin, end = begins[piece], ends[piece]
        values, row = samples[6 * piece : 6 * piece + 6], rows[kept]
        size = max(abs(values[0]), abs(values[3])) + small
        for power in range(4):
            term = 0.0
            for node in range(1, 4):
                term += _FIT[power, node] * (values[node] - values[0])
            row[POWERS + power] = term if abs(term) > 1e-13 * size else 0.0
        row[POWERS] += values[0]
        error = max(
            abs(_cubic(rows, kept, _NODES[4]) - values[4]),
            abs(_cubic(rows, kept, _NODES[5]) - values[5]),
        )
        if error > tolerance * size and end - begin > 1e-12 * max(1.0, abs(begin)):
            halves[0, split], halves[1, split + 1] = begin, end
            halves[1, split] = halves[0, split + 1] = (begin + end) / 2
            split += 2
        elif end > begin:
            row[BEGIN], row[END] = begin, end
            for power in range(1, 4):
                row[POWERS + power] /= max(end - begin, 1e-30) ** power
            kept += 1
    return kept, split


@in_place
def _join(rows: Array, curve: Array) -> None:
    for piece in range(len(rows)):
        for column in range(8):
            if column != BEFORE:
                curve[piece, column] = rows[piece, column]
        width = curve[piece, END] - curve[piece, BEGIN]
        curve[piece + 1, BEFORE] = curve[piece, BEFORE] + max(_area(curve, piece, width), 0.0)
    curve[-1, BEGIN], curve[-1, END] = curve[-2, END], np.inf
    curve[-1, POWERS] = max(_cubic(curve, len(rows) - 1, curve[-2, END] - curve[-2, BEGIN]), 0.0)


@lru_cache(maxsize=2048)
def profile_curve(profile: BaseProfile, first: float, last: float) -> Array:
    """A profile from day `first` to a little past `last`, so that a jump on `last` is in it."""
    edges = np.concatenate(((first,), profile.breaks(first, last + 1), (last + 1,)))
    return fit_curve(profile, edges, tolerance=1e-8, small=1e-12)


def profile_curves(model: Model, first: float, last: float) -> tuple[Array, Array, Array]:
    """The curves of μ, ρ and σ."""
    return (
        profile_curve(model.modulation, first, last),
        profile_curve(model.detection, first, last),
        profile_curve(model.immigrants.rate, first, last),
    )


@inlined
def _cubic(curve: Array, piece: int, since: float) -> float:
    high = curve[piece, POWERS + 2] + since * curve[piece, POWERS + 3]
    return curve[piece, POWERS] + since * (curve[piece, POWERS + 1] + since * high)


@inlined
def _area(curve: Array, piece: int, since: float) -> float:
    high = curve[piece, POWERS + 2] / 3 + since * curve[piece, POWERS + 3] / 4
    return since * (curve[piece, POWERS] + since * (curve[piece, POWERS + 1] / 2 + since * high))


@inlined
def value_in(curve: Array, piece: int, time: float) -> float:
    """The curve's value at a time in this piece."""
    return _cubic(curve, piece, time - curve[piece, BEGIN])


@inlined
def integral_in(curve: Array, piece: int, time: float) -> float:
    """The curve's integral from its beginning to a time in this piece."""
    return curve[piece, BEFORE] + _area(curve, piece, time - curve[piece, BEGIN])


@inlined
def _last_at_most(curve: Array, column: int, target: float) -> int:
    low, count = 0, len(curve)
    while count > 1:
        half = count // 2
        low += half if curve[low + half, column] <= target else 0
        count -= half
    return low


@compiled
def integral_at(curve: Array, times: Array) -> Array:
    """The curve's integral from its beginning to each time."""
    integrals = np.empty(len(times))
    for i, time in enumerate(times):
        integrals[i] = integral_in(curve, _last_at_most(curve, BEGIN, time), time)
    return integrals


@compiled
def cell_integrals(curve: Array, step: float, cells: int) -> Array:
    """The curve's integral over each of `cells` steps from its beginning."""
    integrals = np.zeros(cells)
    first = curve[0, BEGIN]
    for piece in range(len(curve)):
        begin, end = curve[piece, BEGIN] - first, min(curve[piece, END] - first, cells * step)
        for cell in range(int(begin / step), min(math.ceil(end / step), cells)):
            low, high = max(cell * step, begin) - begin, min((cell + 1) * step, end) - begin
            integrals[cell] += max(_area(curve, piece, high) - _area(curve, piece, low), 0.0)
    return integrals


def cell_maxima(curve: Array, step: float, cells: int) -> Array:
    """An upper bound of the curve on each of `cells` steps from its beginning."""
    _find_maxima(curve, step, maxima := np.zeros(cells))
    return maxima


@in_place
def _find_maxima(curve: Array, step: float, maxima: Array) -> None:
    first, cells = curve[0, BEGIN], len(maxima)
    for piece in range(len(curve)):
        begin, end = curve[piece, BEGIN] - first, min(curve[piece, END] - first, cells * step)
        for cell in range(int(begin / step), min(math.ceil(end / step), cells)):
            low, high = max(cell * step, begin) - begin, min((cell + 1) * step, end) - begin
            # A function rises above its chord by at most an eighth of its bend times width².
            bend = 2 * abs(curve[piece, POWERS + 2]) + 6 * high * abs(curve[piece, POWERS + 3])
            top = max(_cubic(curve, piece, low), _cubic(curve, piece, high))
            maxima[cell] = max(maxima[cell], top + bend * (high - low) ** 2 / 8)


@inlined
def time_of_integral(curve: Array, target: float) -> float:
    """The time at which the curve's integral reaches `target`; infinity if it never does."""
    piece = _last_at_most(curve, BEFORE, target)
    rest = target - curve[piece, BEFORE]
    level, slope = curve[piece, POWERS], curve[piece, POWERS + 1]
    since = 2 * rest / max(level + math.sqrt(max(level * level + 2 * slope * rest, 0.0)), 1e-300)
    if curve[piece, POWERS + 2] != 0 or curve[piece, POWERS + 3] != 0:
        since = _polish(curve, piece, rest, since)
    return curve[piece, BEGIN] + since


@inner
def _polish(curve: Array, piece: int, rest: float, since: float) -> float:
    """Newton's method, which falls back on bisection where it would leave its bracket."""
    low, high = 0.0, curve[piece, END] - curve[piece, BEGIN]
    for _ in range(60):
        if not low <= since <= high:
            since = (low + high) / 2
        gap = _area(curve, piece, since) - rest
        low, high = (low, since) if gap > 0 else (since, high)
        change = gap / _cubic(curve, piece, since)
        if abs(change) < 1e-10:
            break
        since -= change
    return since if low <= since <= high else (low + high) / 2
