"""How a sweep is cut into blocks, and each block's variables into files and chunks.

A block is the work of one task: a box of points and, for simulations, of replicates. It owns one
file of each of its variables. In a large variable that file is a shard, whose chunks split both the
days and the points, so that one scenario's curve and one day of all scenarios both read little.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from hawkesflow.store.variables.names import stored_form

Shape = tuple[int, ...]

# zarr spends about as long on handling a chunk as on decoding this many values.
_FEWEST_VALUES = 4096
_MOST_VALUES = 32768
_FLAGS_IN_A_CHUNK = 65536
# A variable up to this size has whole files as chunks, which any web server can serve.
_UNSHARDED_VALUES = 8_000_000


class Block(NamedTuple):
    """`kind` is solve, simulate or summary, and `position` counts boxes along each dimension."""

    kind: str
    position: Shape


@dataclass(frozen=True)
class Layout:
    """`sizes` has every dimension; `variables` and `boxes` have an entry for each kind of block."""

    axes: tuple[str, ...]
    sizes: dict[str, int]
    variables: dict[str, tuple[str, ...]]
    boxes: dict[str, Shape]
    chunks: dict[str, Shape]

    @classmethod
    def of(
        cls,
        axes: tuple[str, ...],
        sizes: dict[str, int],
        variables: dict[str, tuple[str, ...]],
        boxes: dict[str, Shape],
    ) -> Self:
        """The layout with these blocks, and chunks that suit them."""
        layout = cls(axes, sizes, variables, boxes, {})
        for kind, names in variables.items():
            for name in names:
                has_days = "day" in stored_form(name).dims
                layout.chunks[name] = _chunk(
                    layout.extent(kind, name), layout.shape(name), has_days
                )
        for name in layout.flags:
            layout.chunks[name] = box_of(layout.grid, _FLAGS_IN_A_CHUNK)
        return layout

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        variables, boxes, chunks = (
            {name: tuple(values) for name, values in saved[key].items()}
            for key in ("variables", "boxes", "chunks")
        )
        return cls(tuple(saved["axes"]), saved["sizes"], variables, boxes, chunks)

    @property
    def grid(self) -> Shape:
        return tuple(self.sizes[axis] for axis in self.axes)

    @property
    def flags(self) -> tuple[str, ...]:
        """The variables that the run itself writes, from the tasks' receipts."""
        return ("status",) if set(self.variables) == {"solve"} else ("status", "engine")

    def dims(self, name: str) -> tuple[str, ...]:
        return self.axes + stored_form(name).dims

    def shape(self, name: str) -> Shape:
        return tuple(self.sizes[dim] for dim in self.dims(name))

    def extent(self, kind: str, name: str) -> Shape:
        """The shape of a variable within a full block."""
        return self.boxes[kind] + self.shape(name)[len(self.boxes[kind]) :]

    def file_shape(self, kind: str, name: str) -> Shape:
        """The block's extent, padded to whole chunks where it spans a dimension."""
        pairs = zip(self.extent(kind, name), self.chunks[name], strict=True)
        return tuple(-(-length // chunk) * chunk for length, chunk in pairs)

    def domain(self, kind: str) -> Shape:
        """What blocks of this kind divide among themselves."""
        return self.grid + ((self.sizes["replicate"],) if kind == "simulate" else ())

    def counts(self, kind: str) -> Shape:
        return tuple(-(-n // b) for n, b in zip(self.domain(kind), self.boxes[kind], strict=True))

    def blocks(self) -> Iterator[Block]:
        for kind in self.variables:
            for position in itertools.product(*map(range, self.counts(kind))):
                yield Block(kind, position)

    def windows(self, block: Block) -> tuple[slice, ...]:
        """A block's place along the axes and, for simulations, the replicates."""
        return windows_of(block.position, self.boxes[block.kind], self.domain(block.kind))

    def key(self, block: Block, name: str) -> str:
        inner = len(self.dims(name)) - len(block.position)
        return chunk_key(name, block.position + (0,) * inner)

    def owner(self, name: str, position: Shape) -> Block | None:
        """The block that writes a variable's file at this position, if any does."""
        kinds = (kind for kind, names in self.variables.items() if name in names)
        return next((Block(kind, position[: len(self.boxes[kind])]) for kind in kinds), None)

    def task_count(self) -> int:
        return sum(math.prod(self.counts(kind)) for kind in self.variables)

    def task_files(self) -> int:
        """The files that tasks write: one for each variable, and a receipt."""
        return sum(math.prod(self.counts(k)) * (len(v) + 1) for k, v in self.variables.items())

    def raw_bytes(self) -> dict[str, int]:
        """Each computed variable's size before compression."""
        return {n: 8 * math.prod(self.shape(n)) for names in self.variables.values() for n in names}


def chunk_key(name: str, position: Shape) -> str:
    return "/".join([name, "c", *map(str, position)])


def windows_of(position: Shape, box: Shape, shape: Shape) -> tuple[slice, ...]:
    return tuple(
        slice(at * step, min((at + 1) * step, size))
        for at, step, size in zip(position, box, shape, strict=True)
    )


def box_of(shape: Shape, cells: float) -> Shape:
    """A box of about this many cells, whole along the last dimensions and even along the next."""
    box = []
    for size in reversed(shape):
        pieces = max(1, round(size / max(cells, 1)))
        length = -(-size // pieces)
        if pieces > 1:
            # Leave the length with many divisors, since chunks must divide it.
            grain = 1 << max(0, length.bit_length() - 4)
            length = min(size, -(-length // grain) * grain)
        box.append(length)
        cells = cells / size if length == size else 1
    return tuple(reversed(box))


def _chunk(extent: Shape, shape: Shape, has_days: bool) -> Shape:
    if math.prod(shape) <= _UNSHARDED_VALUES:
        return extent
    rest, days = (extent[:-1], extent[-1]) if has_days else (extent, 1)
    slabs = max(1, min(math.ceil(math.sqrt(days)), math.prod(extent) // _FEWEST_VALUES))
    slab = -(-days // slabs)
    chunk = []
    for wanted, length, size in zip(box_of(rest, _MOST_VALUES / slab), rest, shape, strict=False):
        divisors = (each for each in range(wanted, length + 1) if length % each == 0)
        chunk.append(wanted if length == size else next(divisors))
    return (*chunk, slab) if has_days else tuple(chunk)
