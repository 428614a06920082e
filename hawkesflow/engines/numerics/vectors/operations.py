"""What compiled code can do with vectors, besides + − * / < <= > and the operators on bits.

A place counts through the whole of a contiguous array, whatever its shape. Only with numba turned
off are bounds checked, so an array needs room for a vector past the items in use.
"""

import ctypes
import math
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import int32_t

from hawkesflow.engines.numerics.vectors.declaring import (
    VectorType,
    address,
    call,
    operation,
    shuffled,
)
from hawkesflow.model.fields import Array

# For annotations.
Floats = Any
Words = Any  # of uint64
Mask = Any


def aligned_zeros(*shape: int) -> Array:
    """An array that begins on a cache line, so that no vector of eight lies across two."""
    size = math.prod(shape)
    room = np.zeros(size + 8)
    first = -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) // 8 % 8
    return room[first : first + size].reshape(shape)


def _load(builder: Any, kind: VectorType, data: Any, place: Any) -> Any:
    held = ir.VectorType(data.type.pointee, kind.width)
    return builder.load(address(builder, data, place, held), align=8)


def _store(builder: Any, _: VectorType, data: Any, place: Any, vector: Any) -> None:
    builder.store(vector, address(builder, data, place, vector.type), align=8)


def _gather(builder: Any, kind: VectorType, data: Any, first: Any, numbers: Any, place: Any) -> Any:
    found = ir.VectorType(data.type.pointee, kind.width)(ir.Undefined)
    data, numbers = builder.gep(data, [first]), builder.gep(numbers, [place])
    for lane in map(int32_t, range(kind.width)):
        value = builder.load(builder.gep(data, [builder.load(builder.gep(numbers, [lane]))]))
        found = builder.insert_element(found, value, lane)
    return found


def _first_lanes(builder: Any, kind: VectorType, count: Any) -> Any:
    one, most = count.type(1), count.type(kind.width)
    lanes = builder.select(builder.icmp_signed("<", count, most), count, most)
    bits = builder.trunc(builder.sub(builder.shl(one, lanes), one), ir.IntType(kind.width))
    return builder.bitcast(bits, ir.VectorType(ir.IntType(1), kind.width))


def vectors_of(width: int, as_written: bool) -> SimpleNamespace:
    """The operations that must be told the width and the rounding. Items have 64 bits."""
    sized = partial(operation, like=VectorType(types.float64, width, as_written))

    @sized("floats -> floats", lambda b, _, vector: vector)
    def filled(value: float) -> Floats:
        return np.full(width, value, float)

    @sized("array int -> items", _load)
    def load(values: Array, place: int) -> Any:
        return values.reshape(-1)[int(place) + np.arange(width)]

    @sized("array int items -> none", _store)
    def store(values: Array, place: int, vector: Any) -> None:
        values.reshape(-1)[int(place) + np.arange(width)] = vector

    @sized("array int array int -> items", _gather)
    def gathered(values: Array, first: int, numbers: Array, place: int) -> Any:
        return values.reshape(-1)[first + load(numbers, place)]

    @sized("words -> words", lambda b, _, first: b.add(first, first.type(list(range(width)))))
    def counting_from(first: int) -> Words:
        return np.arange(width, dtype=np.uint64) + np.uint64(first)

    @sized("int -> mask", _first_lanes)
    def first_lanes(count: int) -> Mask:
        return np.arange(width) < count

    made = filled, load, store, gathered, counting_from, first_lanes
    return SimpleNamespace(**{each.__name__: each for each in made})


@operation("mask floats floats -> floats", lambda b, _, *values: b.select(*values))
def where(mask: Mask, yes: Floats, no: Floats) -> Floats:
    return np.where(mask, yes, no)


@operation("floats floats -> floats", lambda b, _, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
def lesser(a: Floats, b: Floats) -> Floats:
    """It is `b` if either is NaN, and so is `greater`."""
    return np.where(a < b, a, b)


@operation("floats floats -> floats", lambda b, _, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
def greater(a: Floats, b: Floats) -> Floats:
    return np.where(a > b, a, b)


def _any_lane(builder: Any, kind: VectorType, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(kind.width))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@operation("mask -> bool", _any_lane)
def any_lane(mask: Mask) -> bool:
    return bool(mask.any())


def _calling(name: str) -> Callable[..., Any]:
    return lambda builder, kind, *values: call(
        builder, f"{name}.v{kind.width}f64", values[0].type, *values
    )


@operation("floats floats floats -> floats", _calling("fmuladd"))
def multiply_add(a: Floats, b: Floats, c: Floats) -> Floats:
    """With one rounding, if the processor has an instruction for that."""
    return a * b + c


@operation("floats -> floats", _calling("sqrt"))
def root(a: Floats) -> Floats:
    return np.sqrt(a)


@operation("floats -> floats", _calling("fabs"))
def magnitude(a: Floats) -> Floats:
    return np.abs(a)


def _like(vector: Any, item: Any) -> Any:
    return ir.VectorType(item, vector.type.count)


def _whole(builder: Any, _: VectorType, a: Any) -> Any:
    return builder.zext(builder.fptosi(a, _like(a, int32_t)), _like(a, ir.IntType(64)))


@operation("floats -> words", _whole)
def whole(a: Floats) -> Words:
    """Round down numbers from 0 to 2³¹."""
    return a.astype(np.uint64)


@operation("words -> floats", lambda b, _, bits: b.bitcast(bits, _like(bits, ir.DoubleType())))
def from_bits(bits: Words) -> Floats:
    return bits.view(float)


@operation("floats -> words", lambda b, _, a: b.bitcast(a, _like(a, ir.IntType(64))))
def to_bits(a: Floats) -> Words:
    return a.view(np.uint64)


def _fold(builder: Any, kind: VectorType, vector: Any, period: Any) -> Any:
    gap = kind.width
    while gap := gap // 2:
        other = shuffled(builder, vector, [lane ^ gap for lane in range(kind.width)])
        is_folded = builder.icmp_signed("<=", period, period.type(gap))
        vector = builder.select(is_folded, builder.fadd(vector, other, flags=kind.flags), vector)
    return vector


@operation("floats int -> floats", _fold)
def folded(vector: Floats, period: int) -> Floats:
    """Each lane's sum with those that are whole periods away. The period is a power of 2."""
    return np.resize(vector.reshape(-1, period).sum(axis=0), len(vector))


def _total(builder: Any, kind: VectorType, vector: Any) -> Any:
    return builder.extract_element(_fold(builder, kind, vector, int32_t(1)), int32_t(0))


@operation("floats -> float", _total)
def total(vector: Floats) -> float:
    return float(vector.sum())
