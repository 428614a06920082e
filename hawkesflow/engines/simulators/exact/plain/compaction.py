"""Packing the flagged items of arrays together, without a branch for each.

`pick` turns flags into a selection, in place, and `pack` applies it to an array of 8-byte items.
With AVX-512 a selection is a bit mask for every 8 items, and one instruction packs them. Elsewhere
it is a list of positions. Either way, every array needs room for 8 items past those in use.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inlined, signed, unsigned

Flags = NDArray[np.uint32]


@inlined
def pick_positions(flags: Flags, count: int) -> int:
    """Replace the first `count` flags, each 0 or 1, by a selection. Returns how many were 1."""
    kept = unsigned(0)
    for i in range(unsigned(count)):
        flag, flags[kept] = flags[i], i
        kept += unsigned(flag)
    return signed(kept)


@inlined
def pack_positions(selection: Flags, count: int, kept: int, source: Any, target: Any) -> None:
    """Copy the `kept` selected of `count` items to the start of `target`, which may be `source`."""
    for i in range(unsigned(kept)):
        target[i] = source[selection[i]]


def _eight(context: Any, builder: Any, kind: Any, array: Any, index: Any, bits: int) -> Any:
    """A pointer to 8 items of an array."""
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(first, ir.VectorType(ir.IntType(bits), 8).as_pointer())


@intrinsic
def _mask(typing: Any, flags: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        eight = builder.load(_eight(context, builder, flags, values[0], values[1], 32), align=4)
        are_set = builder.icmp_unsigned("!=", eight, ir.Constant(eight.type, None))
        return builder.bitcast(are_set, ir.IntType(8))

    return types.uint8(flags, types.intp), emit


@intrinsic
def _ones(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctpop(values[0])

    return types.intp(types.intp), emit


@intrinsic
def _compress(typing: Any, mask: Any, source: Any, at: Any, target: Any, to: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = builder.load(_eight(context, builder, source, values[1], values[2], 64), align=8)
        chosen = builder.bitcast(values[0], ir.VectorType(ir.IntType(1), 8))
        kind = ir.FunctionType(items.type, [items.type, items.type, chosen.type])
        name = "llvm.x86.avx512.mask.compress.v8i64"
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        packed = builder.call(function, [items, items, chosen])
        builder.store(packed, _eight(context, builder, target, values[3], values[4], 64), align=8)

    return types.void(types.uint8, source, types.intp, target, types.intp), emit


@inlined
def _pick_masks(flags: Flags, count: int) -> int:
    kept = 0
    for at in range(0, count, 8):
        mask = _mask(flags, at) & ((1 << min(count - at, 8)) - 1)  # type: ignore[call-arg]
        flags[unsigned(at >> 3)] = mask
        kept += _ones(mask)
    return kept


@inlined
def _pack_masks(selection: Flags, count: int, kept: int, source: Any, target: Any) -> None:
    to = 0
    for block in range((count + 7) >> 3):
        mask = selection[unsigned(block)]
        _compress(np.uint8(mask), source, 8 * block, target, to)  # type: ignore[call-arg]
        to += _ones(signed(mask))


# numba keys its cache on these features, so code for one processor is never run on another.
_HAS_COMPRESS = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")
pick = _pick_masks if _HAS_COMPRESS else pick_positions
pack = _pack_masks if _HAS_COMPRESS else pack_positions
