"""Loops over the lanes of rows, a pack of eight complex numbers at a time.

Their bodies are `Traced`, since numba would take long over so many small functions.
"""

from collections.abc import Callable, Iterator
from typing import Any, cast

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hawkesflow.engines.numerics.vectors.declaring import Traced, call
from hawkesflow.engines.numerics.vectors.operations import (
    Floats,
    greater,
    multiply_add,
    vectors_of,
)

PACK = 8
WIDTH = 17 * PACK  # not a power of 2, or all rows would compete for the same cache sets
_LANES = vectors_of(PACK, as_written=True)


class Pack:
    """A complex number for each lane of a pack."""

    def __init__(self, real: Floats, imag: Floats) -> None:
        self.real, self.imag = real, imag

    def __add__(self, other: "Pack") -> "Pack":
        return Pack(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Pack") -> "Pack":
        return Pack(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Pack") -> "Pack":
        return Pack(
            multiply_add(self.real, other.real, -(self.imag * other.imag)),
            multiply_add(self.real, other.imag, self.imag * other.real),
        )

    def plus(self, number: Floats) -> "Pack":
        return Pack(self.real + number, self.imag)

    def scaled(self, factor: Floats) -> "Pack":
        return Pack(self.real * factor, self.imag * factor)

    def plus_scaled(self, factor: Floats, a: "Pack") -> "Pack":
        return Pack(
            multiply_add(factor, a.real, self.real), multiply_add(factor, a.imag, self.imag)
        )

    def plus_product(self, a: "Pack", b: "Pack") -> "Pack":
        return Pack(
            multiply_add(-a.imag, b.imag, multiply_add(a.real, b.real, self.real)),
            multiply_add(a.real, b.imag, multiply_add(a.imag, b.real, self.imag)),
        )

    def times(self, other: "Pack") -> "Pack":
        """(1 + self)(1 + other) − 1."""
        return (self + other).plus_product(self, other)

    def squared(self) -> "Pack":
        """(1 + self)² − 1."""
        real = multiply_add(self.real + 2.0, self.real, -(self.imag * self.imag))
        return Pack(real, multiply_add(self.real, self.imag, self.imag) * 2.0)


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


class PackRow:
    """An array, and the first lane of the pack that is being worked on."""

    def __init__(self, data: Traced, lane: Any) -> None:
        self._builder, self._data, self._lane = data.builder, data, lane

    def __getitem__(self, row: Index) -> "PackRow":
        """One row of an array of them."""
        first = self._builder.mul(row.number, row.number.type(2 * WIDTH))
        data = self._builder.gep(self._data.value, [first])
        return PackRow(self._data.beside(self._data.kind, data), self._lane)

    def entry(self, index: Index) -> Floats:
        """One number of the array, for all lanes."""
        number = self._builder.load(self._builder.gep(self._data.value, [index.number]))
        return _LANES.filled(self._data.beside(types.float64, number))

    def reals(self, offset: int = 0) -> Floats:
        """The pack's numbers, in an array that has one a lane."""
        return _LANES.load(self._data, self._place(offset))

    def get(self) -> Pack:
        return Pack(self.reals(), self.reals(WIDTH))

    def put(self, value: Pack) -> None:
        _LANES.store(self._data, self._place(0), value.real)
        _LANES.store(self._data, self._place(WIDTH), value.imag)

    def _place(self, offset: int) -> Any:
        return self._data.beside(types.intp, self._builder.add(self._lane, self._lane.type(offset)))


def over_lanes(body: Callable[..., Floats | None]) -> Callable[..., float]:
    """Let compiled code call `body(count, *arguments)` to do it for the first `count` lanes.

    `count` is rounded up to whole packs. The body runs only while its caller is compiled, and gets
    each argument as what its annotation names: a `PackRow`, `Floats` or an `Index`. If it returns
    `Floats`, the call gives the greatest of them all, or 0 if that is more.
    """
    wanted = [kind for name, kind in body.__annotations__.items() if name != "return"]

    def emit(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        def argument(wrapper: type, kind: Any, value: Any, lane: Any) -> Any:
            if wrapper is PackRow:
                assert (kind.dtype, kind.layout) == (types.float64, "C")
                data = context.data_model_manager[kind].get(builder, value, "data")
                return PackRow(Traced(context, builder, types.CPointer(kind.dtype), data), lane)
            if wrapper is Index:
                return Index(builder, context.cast(builder, value, kind, types.intp))
            return _LANES.filled(Traced(context, builder, kind, value))

        values = cgutils.unpack_tuple(builder, packed[0])
        (kind, value), *given = zip(signature.args[0], values, strict=True)
        count = context.cast(builder, value, kind, types.intp)
        zero = context.get_constant(types.float64, 0)
        most = cgutils.alloca_once_value(builder, argument(Floats, types.float64, zero, None).value)
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(PACK)) as (lane, _):
            found = body(*(argument(w, *each, lane) for w, each in zip(wanted, given, strict=True)))
            if found is not None:
                so_far = found.beside(found.kind, builder.load(most))
                builder.store(greater(found, so_far).value, most)
        if found is None:
            return zero
        return call(builder, f"vector.reduce.fmax.v{PACK}f64", zero.type, builder.load(most))

    def loop(typing: Any, *kinds: Any) -> Any:
        return types.float64(types.StarArgTuple.from_types(kinds)), emit

    return cast(Callable[..., float], intrinsic(loop))
