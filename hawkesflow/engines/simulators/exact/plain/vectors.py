"""A numba type for `WIDTH` numbers that are worked on at once, and its operations.

They are LLVM's generic vectors, which it splits for any processor. One holds several of the
processor's own, whose long chains of instructions then overlap. Every rounding is as written, so
no result depends on the width. Arrays need room for `WIDTH` items past those in use.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

# numba keys its cache on these features, so code for one processor is never run on another.
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
PACKED_AT_ONCE = 8 if "+avx512f" in _FEATURES else 4 if "+avx2" in _FEATURES else 1
WIDTH = 32 if PACKED_AT_ONCE == 8 else 16
# numba lets LLVM reorder and fuse all arithmetic that has no flags of its own.
_AS_WRITTEN = ("nsz",)

# Callers leave out an intrinsic's first argument, which its annotations do not say.
_intrinsic: Callable[[Any], Any] = intrinsic

# For annotations.
Floats = Any
Words = Any  # of uint64
Mask = Any


class WideVector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"WideVector({dtype})")


@register_model(WideVector)
class _WideVectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: WideVector) -> None:
        item = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(item, WIDTH))


_FLOATS, _WORDS, _MASK = (WideVector(each) for each in (types.float64, types.uint64, types.boolean))


def _of(item: Any, width: int = WIDTH) -> Any:
    return ir.VectorType(item, width)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: WideVector) -> Any:
    """A single number stands for the same in all lanes."""
    if isinstance(kind, WideVector):
        return value
    item = context.cast(builder, value, kind, wanted.dtype)
    first = builder.insert_element(_of(item.type)(ir.Undefined), item, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, _of(cgutils.int32_t)(None))


def _call(builder: Any, name: str, result: Any, *values: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, name), values, **options
    )


def _define(function: Any, instruction: str) -> None:
    """Give vectors an operator. The instruction is a method of LLVM's builder, or a comparison."""
    compares = not instruction.isidentifier()

    class _OperatorTyping(AbstractTemplate):
        def generic(self, arguments: Any, _: Any) -> Any:
            vectors = {each for each in arguments if isinstance(each, WideVector)}
            if len(vectors) == 1:
                return (_MASK if compares else vectors.pop())(*arguments)
            return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = next(each for each in signature.args if isinstance(each, WideVector))
        pairs = zip(values, signature.args, strict=True)
        a, b = (_as_vector(context, builder, *pair, kind) for pair in pairs)
        if compares:
            compare = builder.fcmp_ordered if kind == _FLOATS else builder.icmp_unsigned
            return compare(instruction, a, b)
        if kind == _FLOATS:
            return getattr(builder, f"f{instruction}")(a, b, flags=_AS_WRITTEN)
        return getattr(builder, instruction)(a, b)

    infer_global(function)(_OperatorTyping)
    for kinds in (WideVector, WideVector), (WideVector, types.Number), (types.Number, WideVector):
        lower_builtin(function, *kinds)(emit)


for _name, _instruction in [
    *[(name, name) for name in ("add", "sub", "mul", "and_", "or_", "xor")],
    *[("truediv", "div"), ("rshift", "lshr"), ("lshift", "shl"), ("lt", "<"), ("le", "<=")],
]:
    _define(getattr(operator, _name), _instruction)


def _operation(result: WideVector, *wanted: WideVector) -> Callable[[Callable[..., Any]], Any]:
    """Declare a function of vectors, which is given LLVM's builder and emits its instructions."""

    def declare(body: Callable[..., Any]) -> Any:
        def emit(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = cgutils.unpack_tuple(builder, packed[0])
            given = zip(values, signature.args[0], wanted, strict=True)
            return body(builder, *(_as_vector(context, builder, *each) for each in given))

        def typing(context: Any, *kinds: Any) -> Any:
            return result(types.StarArgTuple.from_types(kinds)), emit

        return _intrinsic(typing)

    return declare


@_operation(_FLOATS, _FLOATS)
def in_all_lanes(builder: Any, a: Floats) -> Floats:
    return a


@_operation(_FLOATS, _MASK, _FLOATS, _FLOATS)
def where(builder: Any, mask: Mask, a: Floats, b: Floats) -> Floats:
    return builder.select(mask, a, b)


@_operation(_FLOATS, _FLOATS, _FLOATS)
def lesser(builder: Any, a: Floats, b: Floats) -> Floats:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_operation(_FLOATS, _FLOATS, _FLOATS)
def greater(builder: Any, a: Floats, b: Floats) -> Floats:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_operation(_FLOATS, _FLOATS, _FLOATS, _FLOATS)
def multiply_add(builder: Any, a: Floats, b: Floats, c: Floats) -> Floats:
    """a · b + c, with one rounding if the processor has an instruction for that."""
    return _call(builder, f"llvm.fmuladd.v{WIDTH}f64", a.type, a, b, c, fastmath=_AS_WRITTEN)


@_operation(_FLOATS, _FLOATS)
def root(builder: Any, a: Floats) -> Floats:
    return _call(builder, f"llvm.sqrt.v{WIDTH}f64", a.type, a, fastmath=_AS_WRITTEN)


@_operation(_WORDS, _FLOATS)
def whole(builder: Any, a: Floats) -> Words:
    """Round down numbers from 0 to 2³¹."""
    return builder.zext(builder.fptosi(a, _of(ir.IntType(32))), _of(ir.IntType(64)))


@_operation(_FLOATS, _WORDS)
def from_bits(builder: Any, bits: Words) -> Floats:
    return builder.bitcast(bits, _of(ir.DoubleType()))


@_operation(_WORDS, _FLOATS)
def to_bits(builder: Any, a: Floats) -> Words:
    return builder.bitcast(a, _of(ir.IntType(64)))


@_operation(_WORDS, _WORDS)
def counting_from(builder: Any, first: Words) -> Words:
    return builder.add(first, first.type(list(range(WIDTH))))


@_intrinsic
def first_lanes(typing: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        one, most = values[0].type(1), values[0].type(WIDTH)
        lanes = builder.select(builder.icmp_signed("<", values[0], most), values[0], most)
        bits = builder.trunc(builder.sub(builder.shl(one, lanes), one), ir.IntType(WIDTH))
        return builder.bitcast(bits, _of(ir.IntType(1)))

    return _MASK(types.intp), emit


def _place(context: Any, builder: Any, kind: Any, array: Any, at: Any, held: Any) -> Any:
    assert (kind.ndim, kind.layout) == (1, "C")
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    return builder.bitcast(first, held.as_pointer())


@_intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        held = context.get_value_type(signature.return_type)
        return builder.load(_place(context, builder, array, values[0], values[1], held), align=8)

    return WideVector(array.dtype)(array, types.intp), emit


@_intrinsic
def store(typing: Any, array: Any, at: Any, items: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _as_vector(context, builder, values[2], items, WideVector(array.dtype))
        place = _place(context, builder, array, values[0], values[1], vector.type)
        builder.store(vector, place, align=8)

    return types.void(array, types.intp, items), emit


def _compressed(builder: Any, eight: Any, flags: Any, bits: Any) -> Any:
    name = "llvm.x86.avx512.mask.compress.v8i64"
    return _call(builder, name, eight.type, eight, eight.type(None), flags)


def _permuted(builder: Any, four: Any, flags: Any, bits: Any) -> Any:
    """AVX2 can reorder halves of numbers. A table has the order for each choice of four."""
    halves = _of(cgutils.int32_t, 8)
    is_dropped = ~np.arange(16)[:, None] >> np.arange(8) // 2 & 1
    orders = np.argsort(is_dropped, kind="stable").tolist()
    table = builder.module.globals.get("orders") or cgutils.global_constant(
        builder, "orders", ir.Constant.literal_array([halves(order) for order in orders])
    )
    order = builder.load(builder.gep(table, [bits.type(0), bits]))
    return _call(builder, "llvm.x86.avx2.permd", halves, builder.bitcast(four, halves), order)


# By the number of lanes that they take: ways to move the chosen ones to the front.
_PACKERS = {8: _compressed, 4: _permuted, 1: lambda builder, one, flags, bits: one}


def appender(lanes: int) -> Any:
    """`append`, for a processor that can pack so many lanes at once."""

    def append(typing: Any, array: Any, at: Any, mask: Any, items: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            target, to, chosen, vector = values
            vector = builder.bitcast(vector, _of(ir.IntType(64)))
            for first in range(0, WIDTH, lanes):
                part = _of(cgutils.int32_t, lanes)(list(range(first, first + lanes)))
                some, flags = (builder.shuffle_vector(v, v, part) for v in (vector, chosen))
                bits = builder.zext(builder.bitcast(flags, ir.IntType(lanes)), to.type)
                some = _PACKERS[lanes](builder, some, flags, bits)
                builder.store(some, _place(context, builder, array, target, to, some.type), align=8)
                to = builder.add(to, builder.ctpop(bits))
            return to

        return types.intp(array, types.intp, _MASK, WideVector(array.dtype)), emit

    return _intrinsic(append)


# append(array, at, mask, vector) stores only the chosen lanes, and returns where they end. It may
# overwrite what follows, up to `at + WIDTH`.
append: Callable[[Any, int, Mask, Any], int] = appender(PACKED_AT_ONCE)
