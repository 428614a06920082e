"""The exact engine's vectors of cases, and `append`, which keeps the chosen lanes of one.

A vector holds several of the processor's own, whose long chains of instructions then overlap.
Every rounding is as written, so no result depends on the width.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

from hawkesflow.engines.numerics.vectors.declaring import address, call, operation, shuffled
from hawkesflow.engines.numerics.vectors.operations import Mask, vectors_of

# numba keys its cache on these features, so code for one processor is never run on another.
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
PACKED_AT_ONCE = 8 if "+avx512f" in _FEATURES else 4 if "+avx2" in _FEATURES else 1
WIDTH = 32 if PACKED_AT_ONCE == 8 else 16

_CASES = vectors_of(WIDTH, as_written=True)
filled, load, store = _CASES.filled, _CASES.load, _CASES.store
counting_from, first_lanes = _CASES.counting_from, _CASES.first_lanes


def _compressed(builder: Any, eight: Any, flags: Any, bits: Any) -> Any:
    name = "x86.avx512.mask.compress.v8i64"
    return call(builder, name, eight.type, eight, eight.type(None), flags)


def _permuted(builder: Any, four: Any, flags: Any, bits: Any) -> Any:
    """AVX2 can reorder halves of numbers. A table has the order for each choice of four."""
    halves = ir.VectorType(cgutils.int32_t, 8)
    is_dropped = ~np.arange(16)[:, None] >> np.arange(8) // 2 & 1
    orders = np.argsort(is_dropped, kind="stable").tolist()
    table = builder.module.globals.get("orders") or cgutils.global_constant(
        builder, "orders", ir.Constant.literal_array([halves(order) for order in orders])
    )
    order = builder.load(builder.gep(table, [bits.type(0), bits]))
    return call(builder, "x86.avx2.permd", halves, builder.bitcast(four, halves), order)


# By the number of lanes that they take: ways to move the chosen ones to the front.
_PACKERS = {8: _compressed, 4: _permuted, 1: lambda builder, one, flags, bits: one}


def appender(lanes: int) -> Callable[[Any, int, Mask, Any], int]:
    """`append`, for a processor that can pack so many lanes at once."""

    def emit(builder: Any, _: Any, data: Any, to: Any, mask: Any, vector: Any) -> Any:
        vector = builder.bitcast(vector, ir.VectorType(ir.IntType(64), WIDTH))
        for first in range(0, WIDTH, lanes):
            part = list(range(first, first + lanes))
            some, flags = shuffled(builder, vector, part), shuffled(builder, mask, part)
            bits = builder.zext(builder.bitcast(flags, ir.IntType(lanes)), to.type)
            some = _PACKERS[lanes](builder, some, flags, bits)
            builder.store(some, address(builder, data, to, some.type), align=8)
            to = builder.add(to, builder.ctpop(bits))
        return to

    @operation("array int mask items -> int", emit)
    def append(array: Any, at: int, mask: Mask, vector: Any) -> int:
        """Store the chosen lanes, and say where they end. It may overwrite up to `at + WIDTH`."""
        end = at + int(mask.sum())
        array[at:end] = vector[mask]
        return end

    return append


append = appender(PACKED_AT_ONCE)
