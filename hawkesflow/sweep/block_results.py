"""A block's values while they are gathered, and their encoding into files and a receipt."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from hawkesflow.store.checksums import checksums
from hawkesflow.store.encoding import encode
from hawkesflow.store.layout import Block, Layout
from hawkesflow.store.receipts import Receipt
from hawkesflow.store.variables.names import stored_form


class Results:
    """Arrays have one first dimension for the block's points, the last axis fastest.

    `known` says which of a point's units are there: its solve items, its replicates, or the
    one summary. `unconfirmed` has the points whose runs came from another release, with the engine
    that `auto` chose there.
    """

    def __init__(self, layout: Layout, block: Block) -> None:
        self.layout, self.block = layout, block
        lengths = tuple(window.stop - window.start for window in layout.windows(block))
        self.box, replicates = lengths[: len(layout.axes)], lengths[len(layout.axes) :]
        points, names = math.prod(self.box), layout.variables[block.kind]
        self.values = {
            name: np.full((points, *replicates, *layout.shape(name)[len(lengths) :]), np.nan)
            for name in names
        }
        self.items = tuple(dict.fromkeys(stored_form(name).asked_by for name in names))
        self.known = np.zeros((points, *(replicates or [len(self.items)])), bool)
        self.capped: set[int] = set()
        self.untried: list[int] = []
        self.unconfirmed: dict[int, str] = {}
        self.engines: dict[str, set[int]] = defaultdict(set)
        self.errors: dict[str, set[int]] = defaultdict(set)
        self.warnings: dict[str, set[int]] = defaultdict(set)

    def note(self, point: int, capped: bool, warnings: Iterable[str], engine: str | None) -> None:
        """Record how an engine's work on a point went."""
        if capped:
            self.capped.add(point)
        for message in warnings:
            self.warnings[message].add(point)
        if engine is not None:
            self.engines[engine].add(point)

    def forget(self, point: int) -> None:
        """Drop all that is known of a point."""
        self.known[point] = False
        for values in self.values.values():
            values[point] = np.nan
        for points in (self.capped, *self.engines.values(), *self.warnings.values()):
            points.discard(point)

    def encoded(self) -> tuple[dict[str, bytes], Receipt]:
        """The block's files by key, and their receipt."""
        files = {}
        for name, values in self.values.items():
            file_shape = self.layout.file_shape(self.block.kind, name)
            boxed = values.reshape(self.box + values.shape[1:])
            if content := encode(name, boxed, self.layout.chunks[name], file_shape):
                files[self.layout.key(self.block, name)] = content
        engines, errors, warnings = (
            {message: sorted(points) for message, points in each.items() if points}
            for each in (self.engines, self.errors, self.warnings)
        )
        capped = sorted(self.capped)
        return files, Receipt(checksums(files), capped, engines, errors, warnings, self.untried)
