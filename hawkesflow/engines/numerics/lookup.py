"""Reading a curve at many random times, fast."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inlined, unsigned
from hawkesflow.engines.numerics.curve import BEGIN, END, value_in
from hawkesflow.model.fields import Array


class Lookup(NamedTuple):
    """A curve with a guide table, which finds the piece of a time without a search."""

    curve: Array
    guide: NDArray[np.uint32]
    first: float
    cells_per_unit: float


def with_guide(curve: Array, cells: int = 4096) -> Lookup:
    """Index a curve by `cells` equal steps."""
    first, last = curve[0, BEGIN], curve[-1, BEGIN]
    step = (last - first) / cells
    guide = np.searchsorted(curve[:, BEGIN], first + step * np.arange(cells + 1), side="right") - 1
    return Lookup(curve, guide.astype(np.uint32), float(first), float(1 / step))


@inlined
def locate(lookup: Lookup, time: float) -> int:
    """The piece that holds a finite time, which must not come before the curve's beginning."""
    cell = min((time - lookup.first) * lookup.cells_per_unit, len(lookup.guide) - 1.0)
    piece = unsigned(lookup.guide[np.uint32(cell)])
    while time >= lookup.curve[piece, END]:
        piece += unsigned(1)
    return piece


@inlined
def value_at(lookup: Lookup, time: float) -> float:
    """The curve's value at a time."""
    return value_in(lookup.curve, locate(lookup, time), time)
