"""What the receipts add up to: the blocks still to do, and each point's status and engine."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkesflow.store.checksums import Checksums
from hawkesflow.store.encoding import encode
from hawkesflow.store.folder import Folder
from hawkesflow.store.layout import Block, Layout, Shape, chunk_key, windows_of
from hawkesflow.store.receipts import Receipt, own_receipt, receipt_key
from hawkesflow.store.variables.registry import CAPPED, DONE, ENGINES, FAILED, PENDING, STATUSES

_MOST_MESSAGES = 1000


@dataclass
class Tally:
    """How many points had a message, and the first of them."""

    points: int
    first: Shape


class Ledger:
    """It holds a few bytes for each point, and no results."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.finished: set[Block] = set()
        self.errors: dict[str, Tally] = {}
        self.warnings: dict[str, Tally] = {}
        self.flags = {name: np.zeros(layout.grid, np.int8) for name in layout.flags}
        needed = sum(math.prod(layout.counts(k)[len(layout.axes) :]) for k in layout.variables)
        self._blocks_left = np.full(layout.grid, needed, np.int32)
        self._worst = np.full(layout.grid, DONE, np.int8)
        self._written: dict[str, np.ndarray] = {}

    def enter(self, block: Block, receipt: Receipt) -> None:
        """Count a finished block."""
        self.finished.add(block)
        windows = self.layout.windows(block)[: len(self.layout.axes)]
        # With the ellipsis, even a sweep of no axes gives a view.
        box: Any = (*windows, ...)
        self._blocks_left[box] -= 1
        self._blocks_left[box].flat[receipt.untried] += 1
        worst = self._worst[box]
        worst.flat[receipt.capped] = np.maximum(worst.flat[receipt.capped], CAPPED)
        for tallies, messages in ((self.errors, receipt.errors), (self.warnings, receipt.warnings)):
            for message, points in messages.items():
                if message in tallies or len(tallies) < _MOST_MESSAGES:
                    offsets = np.unravel_index(points[0], worst.shape)
                    first = tuple(w.start + int(o) for w, o in zip(windows, offsets, strict=True))
                    tally = tallies.setdefault(message, Tally(0, first))
                    tally.first = min(tally.first, first)
                    # Blocks of later replicates repeat what the first says about a point.
                    if not any(block.position[len(windows) :]) or not tally.points:
                        tally.points += len(points)
        worst.flat[receipt.failed()] = FAILED
        is_settled = (self._blocks_left[box] == 0) | (worst == FAILED)
        self.flags["status"][box] = np.where(is_settled, worst, PENDING)
        for engine, points in receipt.engines.items():
            self.flags["engine"][box].flat[points] = ENGINES.index(engine)

    def counts(self) -> dict[str, int]:
        """How many points have each status."""
        return {name: int((self.flags["status"] == n).sum()) for n, name in enumerate(STATUSES)}

    def changed_files(self) -> dict[str, bytes]:
        """The files of `status` and `engine` that differ from what the last call returned."""
        files = {}
        for name, values in self.flags.items():
            chunk, before = self.layout.chunks[name], self._written.get(name)
            for key, box in flag_files(self.layout, name):
                if before is None or not np.array_equal(before[box], values[box]):
                    files[key] = encode(name, np.asarray(values[box]), chunk, chunk) or b""
            self._written[name] = values.copy()
        return files


def flag_files(layout: Layout, name: str) -> Iterator[tuple[str, tuple[slice, ...]]]:
    """The key of each file of a variable of flags, and the points that it covers."""
    chunk = layout.chunks[name]
    counts = (range(-(-size // step)) for size, step in zip(layout.grid, chunk, strict=True))
    for position in itertools.product(*counts):
        yield chunk_key(name, position), windows_of(position, chunk, layout.grid)


def stored_receipts(
    store: Folder, layout: Layout, sizes: dict[str, int] | None
) -> Iterator[tuple[Block, Receipt | None]]:
    """The blocks that have receipts, with None for a damaged one. `sizes` saves asking for all."""
    blocks = [block for block in layout.blocks() if sizes is None or receipt_key(block) in sizes]
    for first in range(0, len(blocks), 256):
        batch = blocks[first : first + 256]
        contents = store.read_many(map(receipt_key, batch))
        for block, content in zip(batch, contents, strict=True):
            if content is not None:
                yield block, own_receipt(layout, block, content)


def is_complete(receipt: Receipt, sizes: dict[str, int]) -> bool:
    """Whether all of a block's files are there at their full size."""
    expected = receipt.files.items()
    return not receipt.lost and all(sizes.get(key) == size for key, (size, _) in expected)


def found_sizes(store: Folder, expected: Checksums) -> dict[str, int]:
    """In place of a listing: those of these files that have their size."""
    sizes = {key: size for key, (size, _) in expected.items()}
    return dict(itertools.compress(sizes.items(), store.have_sizes(sizes)))


def read_ledger(store: Folder, layout: Layout) -> Ledger:
    """The state of a store, going by its receipts and the sizes of its files."""
    ledger, sizes = Ledger(layout), store.listing()
    for block, receipt in stored_receipts(store, layout, sizes):
        if receipt and is_complete(receipt, sizes or found_sizes(store, receipt.files)):
            ledger.enter(block, receipt)
    return ledger
