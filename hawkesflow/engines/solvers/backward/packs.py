"""Loops over the lanes of rows, written as SIMD instructions on a pack of eight lanes.

numba takes long to find such instructions in a plain loop, and keeps a scalar copy beside them.
These are LLVM's generic vectors, which it splits for any processor. Every rounding is as written.
"""

from collections.abc import Callable, Iterator
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

PACK = 8
WIDTH = 17 * PACK  # not a power of 2, or all rows would compete for the same cache sets
_VECTOR = ir.VectorType(ir.DoubleType(), PACK)
# numba lets LLVM reorder and fuse all arithmetic that has no flags of its own.
_AS_WRITTEN = ("nsz",)


class Reals:
    """A number for each lane of a pack. Arithmetic on it emits instructions."""

    def __init__(self, builder: Any, vector: Any) -> None:
        self.builder, self.vector = builder, vector

    def of(self, other: "Reals | float") -> Any:
        return other.vector if isinstance(other, Reals) else ir.Constant(_VECTOR, [other] * PACK)

    def __add__(self, other: "Reals | float") -> "Reals":
        return Reals(
            self.builder, self.builder.fadd(self.vector, self.of(other), flags=_AS_WRITTEN)
        )

    def __sub__(self, other: "Reals") -> "Reals":
        return Reals(self.builder, self.builder.fsub(self.vector, other.vector, flags=_AS_WRITTEN))

    def __mul__(self, other: "Reals | float") -> "Reals":
        return Reals(
            self.builder, self.builder.fmul(self.vector, self.of(other), flags=_AS_WRITTEN)
        )

    def __neg__(self) -> "Reals":
        return Reals(self.builder, self.builder.fneg(self.vector, flags=_AS_WRITTEN))

    def __abs__(self) -> "Reals":
        return Reals(self.builder, _call(self.builder, "fabs", _VECTOR, self.vector))

    def plus_product(self, a: "Reals", b: "Reals | float") -> "Reals":
        """self + a · b, with one rounding if the processor has an instruction for that."""
        terms = a.vector, self.of(b), self.vector
        return Reals(self.builder, _call(self.builder, "fmuladd", _VECTOR, *terms))

    def if_above(
        self, limit: "Reals | float", then: "Reals | float", otherwise: "Reals | float"
    ) -> "Reals":
        above = self.builder.fcmp_ordered(">", self.vector, self.of(limit))
        return Reals(self.builder, self.builder.select(above, self.of(then), self.of(otherwise)))


class Pack:
    """A complex number for each lane of a pack."""

    def __init__(self, real: Reals, imag: Reals) -> None:
        self.real, self.imag = real, imag

    def __add__(self, other: "Pack") -> "Pack":
        return Pack(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Pack") -> "Pack":
        return Pack(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Pack") -> "Pack":
        return Pack(
            (-(self.imag * other.imag)).plus_product(self.real, other.real),
            (self.imag * other.real).plus_product(self.real, other.imag),
        )

    def plus(self, number: Reals | float) -> "Pack":
        return Pack(self.real + number, self.imag)

    def scaled(self, factor: Reals | float) -> "Pack":
        return Pack(self.real * factor, self.imag * factor)

    def plus_scaled(self, factor: Reals, a: "Pack") -> "Pack":
        return Pack(self.real.plus_product(factor, a.real), self.imag.plus_product(factor, a.imag))

    def plus_product(self, a: "Pack", b: "Pack") -> "Pack":
        return Pack(
            self.real.plus_product(a.real, b.real).plus_product(-a.imag, b.imag),
            self.imag.plus_product(a.imag, b.real).plus_product(a.real, b.imag),
        )

    def times(self, other: "Pack") -> "Pack":
        """(1 + self)(1 + other) − 1."""
        return (self + other).plus_product(self, other)

    def squared(self) -> "Pack":
        """(1 + self)² − 1."""
        real = (-(self.imag * self.imag)).plus_product(self.real + 2.0, self.real)
        return Pack(real, self.imag.plus_product(self.real, self.imag) * 2.0)


class Index:
    """A whole number that all lanes share."""

    def __init__(self, builder: Any, number: Any) -> None:
        self.builder, self.number = builder, number

    def until(self, stop: "Index") -> Iterator["Index"]:
        """Like `range`, but what is done with its one item is emitted as a loop."""
        one = self.number.type(1)
        with cgutils.for_range_slice(self.builder, self.number, stop.number, one) as (number, _):
            yield Index(self.builder, number)

    def next_up_to(self, last: "Index") -> "Index":
        step = self.builder.icmp_signed("<", self.number, last.number)
        step = self.builder.zext(step, self.number.type)
        return Index(self.builder, self.builder.add(self.number, step))


class Row:
    """An array, and the first lane of the pack that is being worked on."""

    def __init__(self, builder: Any, data: Any, lane: Any) -> None:
        self._builder, self._data, self._lane = builder, data, lane

    def __getitem__(self, row: Index) -> "Row":
        """One row of an array of them."""
        first = self._builder.mul(row.number, row.number.type(2 * WIDTH))
        return Row(self._builder, self._builder.gep(self._data, [first]), self._lane)

    def entry(self, index: Index) -> Reals:
        """One number of the array, for all lanes."""
        place = self._builder.gep(self._data, [index.number])
        return _in_all_lanes(self._builder, self._builder.load(place))

    def reals(self, offset: int = 0) -> Reals:
        """The pack's numbers, in an array that has one a lane."""
        return Reals(self._builder, self._builder.load(self._place(offset), align=8))

    def get(self) -> Pack:
        return Pack(self.reals(), self.reals(WIDTH))

    def put(self, value: Pack) -> None:
        self._builder.store(value.real.vector, self._place(0), align=8)
        self._builder.store(value.imag.vector, self._place(WIDTH), align=8)

    def _place(self, offset: int) -> Any:
        index = self._builder.add(self._lane, self._lane.type(offset))
        return self._builder.bitcast(self._builder.gep(self._data, [index]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, *vectors: Any) -> Any:
    kind = ir.FunctionType(result, [_VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{PACK}f64")
    return builder.call(function, vectors)


def _in_all_lanes(builder: Any, number: Any) -> Reals:
    one = builder.insert_element(_VECTOR(ir.Undefined), number, cgutils.int32_t(0))
    firsts = ir.VectorType(cgutils.int32_t, PACK)(None)
    return Reals(builder, builder.shuffle_vector(one, one, firsts))


def over_lanes(body: Callable[..., Reals | None]) -> Callable[..., float]:
    """Let compiled code call `body(count, *arguments)` to do it for the first `count` lanes.

    `count` is rounded up to whole packs. The body runs only while its caller is compiled, and gets
    each argument as what its annotation names: a `Row`, `Reals` or an `Index`. If it returns
    `Reals`, the call gives the greatest of them all, or 0 if that is more.
    """
    wanted = [kind for name, kind in body.__annotations__.items() if name != "return"]

    def emit(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        def argument(wrapper: type, kind: Any, value: Any, lane: Any) -> Row | Reals | Index:
            if wrapper is Row:
                assert (kind.dtype, kind.layout) == (types.float64, "C")
                return Row(builder, context.make_array(kind)(context, builder, value).data, lane)
            if wrapper is Index:
                return Index(builder, context.cast(builder, value, kind, types.intp))
            return _in_all_lanes(builder, context.cast(builder, value, kind, types.float64))

        values = cgutils.unpack_tuple(builder, packed[0])
        (kind, value), *given = zip(signature.args[0], values, strict=True)
        count = context.cast(builder, value, kind, types.intp)
        most = cgutils.alloca_once_value(builder, _VECTOR(None))
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(PACK)) as (lane, _):
            found = body(*(argument(w, *each, lane) for w, each in zip(wanted, given, strict=True)))
            if found is not None:
                so_far = Reals(builder, builder.load(most))
                builder.store(found.if_above(so_far, found, so_far).vector, most)
        if found is None:
            return ir.DoubleType()(0)
        return _call(builder, "vector.reduce.fmax", ir.DoubleType(), builder.load(most))

    def loop(typing: Any, *kinds: Any) -> Any:
        return types.float64(types.StarArgTuple.from_types(kinds)), emit

    return cast(Callable[..., float], intrinsic(loop))
