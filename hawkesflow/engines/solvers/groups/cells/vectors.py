"""Eight numbers at a time in compiled code, with + − × ÷ and the functions here.

The compiler's own SIMD makes three versions of each loop, which take long to compile and, over a
few groups, longer to start than to run. These are LLVM's generic vectors, which it splits to suit
any processor. Each function's body says what it does, and runs only with numba turned off.

A place counts through the whole of a contiguous array, whatever its shape. A plain number stands
for eight of it.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from hawkesflow.engines.numerics.compiled import Function
from hawkesflow.model.fields import Array

WIDTH = 8
Vector = Any


class _VectorType(types.Type):
    pass


_VECTOR, _DOUBLES = _VectorType("eight_doubles"), ir.VectorType(ir.DoubleType(), WIDTH)
_LANE = ir.IntType(32)


@register_model(_VectorType)
class _EightDoubles(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def aligned_zeros(*shape: int) -> Array:
    """An array that begins on a cache line, so that no vector lies across two."""
    size = math.prod(shape)
    room = np.zeros(size + WIDTH)
    first = -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) // 8 % WIDTH
    return room[first : first + size].reshape(shape)


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_LANE, WIDTH), lanes))


def _emitted(
    result: Any, kinds: str, emit: Callable[..., Any], is_operator: bool = False
) -> Callable[[Function], Function]:
    """Let compiled code call a function. Each argument is a vector, an array or an integer."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = []
        for letter, kind, value in zip(kinds, signature.args, values, strict=True):
            if letter == "a":
                value = context.make_array(kind)(context, builder, value).data
            elif letter == "v" and kind != _VECTOR:
                value = builder.insert_element(_DOUBLES(ir.Undefined), value, _LANE(0))
                value = _shuffled(builder, value, [0] * WIDTH)
            arguments.append(value)
        emitted = emit(builder, *arguments)
        return context.get_dummy_value() if result == types.void else emitted

    class Typing(AbstractTemplate):
        key: Any

        def generic(self, given: Any, _: Any) -> Any:
            if is_operator and _VECTOR not in given:
                return None
            taken = []
            for letter, kind in zip(kinds, given, strict=True):
                if letter == "a" and not (isinstance(kind, types.Array) and kind.layout == "C"):
                    return None
                number = _VECTOR if kind == _VECTOR else types.float64
                taken.append({"a": kind, "i": types.intp, "v": number}[letter])
            return result(*taken)

    def register(function: Function) -> Function:
        Typing.key = staticmethod(function)
        infer_global(function, types.Function(Typing))
        pairs = [(_VECTOR, _VECTOR), (_VECTOR, types.float64), (types.float64, _VECTOR)]
        for taken in pairs if is_operator else [(types.VarArg(types.Any),)]:
            lower_builtin(function, *taken)(lower)
        return function

    return register


_emitted(_VECTOR, "vv", ir.IRBuilder.fadd, is_operator=True)(operator.add)
_emitted(_VECTOR, "vv", ir.IRBuilder.fsub, is_operator=True)(operator.sub)
_emitted(_VECTOR, "vv", ir.IRBuilder.fmul, is_operator=True)(operator.mul)
_emitted(_VECTOR, "vv", ir.IRBuilder.fdiv, is_operator=True)(operator.truediv)


def _pointer(builder: Any, data: Any, place: Any) -> Any:
    return builder.bitcast(builder.gep(data, [place]), _DOUBLES.as_pointer())


def _where_above(builder: Any, value: Any, limit: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", value, limit), yes, no)


def _any_above(builder: Any, value: Any, limit: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", value, limit), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _gathered(builder: Any, values: Any, first: Any, numbers: Any, place: Any) -> Any:
    found = _DOUBLES(ir.Undefined)
    values, numbers = builder.gep(values, [first]), builder.gep(numbers, [place])
    for lane in map(_LANE, range(WIDTH)):
        value = builder.load(builder.gep(values, [builder.load(builder.gep(numbers, [lane]))]))
        found = builder.insert_element(found, value, lane)
    return found


def _folded(builder: Any, vector: Any, period: Any) -> Any:
    for gap in (4, 2, 1):
        other = _shuffled(builder, vector, [lane ^ gap for lane in range(WIDTH)])
        is_folded = builder.icmp_signed("<=", period, period.type(gap))
        vector = builder.select(is_folded, builder.fadd(vector, other), vector)
    return vector


@_emitted(_VECTOR, "v", lambda _, value: value)
def filled(value: float) -> Vector:
    return np.full(WIDTH, value, float)


@_emitted(_VECTOR, "ai", lambda b, *where: b.load(_pointer(b, *where), align=8))
def load(values: Array, place: int) -> Vector:
    return values.reshape(-1)[place + np.arange(WIDTH)]


@_emitted(types.void, "aiv", lambda b, data, at, v: b.store(v, _pointer(b, data, at), align=8))
def store(values: Array, place: int, vector: Vector) -> None:
    values.reshape(-1)[place + np.arange(WIDTH)] = vector


@_emitted(_VECTOR, "aiai", _gathered)
def gathered(values: Array, first: int, numbers: Array, place: int) -> Vector:
    return values.reshape(-1)[first + load(numbers, place)]


@_emitted(_VECTOR, "vvvv", _where_above)
def where_above(value: Vector, limit: Vector, yes: Vector, no: Vector) -> Vector:
    return np.where(value > limit, yes, no)


@_emitted(_VECTOR, "vv", lambda b, value, floor: _where_above(b, floor, value, floor, value))
def at_least(value: Vector, floor: Vector) -> Vector:
    return np.where(floor > value, floor, value)


@_emitted(_VECTOR, "vv", lambda b, value, most: _where_above(b, value, most, most, value))
def at_most(value: Vector, most: Vector) -> Vector:
    return np.where(value > most, most, value)


@_emitted(types.boolean, "vv", _any_above)
def any_above(value: Vector, limit: Vector) -> bool:
    return bool((value > limit).any())


@_emitted(_VECTOR, "vi", _folded)
def folded(vector: Vector, period: int) -> Vector:
    """Each lane's sum with those that are whole periods away. The period is 1, 2, 4 or 8."""
    return np.resize(vector.reshape(-1, period).sum(axis=0), WIDTH)


@_emitted(types.float64, "v", lambda b, v: b.extract_element(_folded(b, v, _LANE(1)), _LANE(0)))
def total(vector: Vector) -> float:
    return float(vector.sum())
