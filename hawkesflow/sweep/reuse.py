"""Copy into a block what an earlier store already holds of it."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from hawkesflow.store.checksums import checksums
from hawkesflow.store.encoding import decode
from hawkesflow.store.folder import Folder
from hawkesflow.store.layout import Block, Layout
from hawkesflow.store.receipts import Receipt, parse_receipt, receipt_key
from hawkesflow.store.variables.names import stored_form
from hawkesflow.sweep.block_results import Results


@dataclass(frozen=True, eq=False)
class EarlierStore:
    """An earlier store, and for each of our positions on each axis its position there, or -1.

    `outdated` names the solvers and engines that gave other numbers there. With `is_auto`, the
    engine that a point had there may not be the one that it would get here.
    """

    store: Folder
    layout: Layout
    positions: tuple[np.ndarray, ...]
    kinds: tuple[str, ...]
    outdated: frozenset[str] = frozenset()
    is_auto: bool = False

    def for_block(self, block: Block, windows: tuple[slice, ...]) -> "EarlierStore | None":
        """The same for one block, along its replicates too, or None if it shares nothing."""
        if block.kind not in self.kinds:
            return None
        positions = [each[window] for each, window in zip(self.positions, windows, strict=False)]
        if block.kind == "simulate":
            numbers = np.arange(windows[-1].start, windows[-1].stop)
            positions.append(np.where(numbers < self.layout.sizes["replicate"], numbers, -1))
        if any((each < 0).all() for each in positions):
            return None
        return replace(self, positions=tuple(positions), kinds=(block.kind,))


def reuse(results: Results, earlier: EarlierStore) -> None:
    """Take all that the earlier store has finished and that passes its checksums."""
    kind, layout = results.block.kind, earlier.layout
    owners = [
        each // step for each, step in zip(earlier.positions, layout.boxes[kind], strict=True)
    ]
    for position in itertools.product(*(np.unique(each[each >= 0]).tolist() for each in owners)):
        block = Block(kind, position)
        if (receipt := parse_receipt(earlier.store.read(receipt_key(block)))) is None:
            continue
        contents = zip(receipt.files, earlier.store.read_many(receipt.files), strict=True)
        files = {key: content or b"" for key, content in contents}
        if checksums(files) == receipt.files:
            ours = [np.flatnonzero(each == at) for each, at in zip(owners, position, strict=True)]
            _copy(results, earlier, block, receipt, files, ours)


def _copy(
    results: Results,
    earlier: EarlierStore,
    block: Block,
    receipt: Receipt,
    files: dict[str, bytes],
    ours: list[np.ndarray],
) -> None:
    layout, axes = earlier.layout, len(results.box)
    windows = layout.windows(block)
    lengths = tuple(window.stop - window.start for window in windows)
    theirs = [p[o] - w.start for p, o, w in zip(earlier.positions, ours, windows, strict=True)]
    new, old = _flat(ours[:axes], results.box), _flat(theirs[:axes], lengths[:axes])
    sound = ~np.isin(old, receipt.failed() + receipt.untried + _outdated(earlier, block, receipt))
    new, old = new[sound], old[sound]
    into, out_of = np.ix_(new, *ours[axes:]), np.ix_(old, *theirs[axes:])
    for name in layout.variables[block.kind]:
        if stored_form(name).asked_by in earlier.outdated:
            continue
        content = files.get(layout.key(block, name))
        padded = decode(name, content, layout.chunks[name], layout.file_shape(block.kind, name))
        shape = lengths + layout.shape(name)[len(lengths) :]
        values = padded[tuple(slice(length) for length in shape)].reshape(-1, *shape[axes:])
        results.values[name][into] = values[out_of]
        if block.kind == "simulate":
            results.known[into] = True
        else:
            results.known[new, results.items.index(stored_form(name).asked_by)] = True

    def moved(points: list[int]) -> list[int]:
        return new[np.isin(old, points)].tolist()

    results.capped.update(moved(receipt.capped))
    for engine, points in receipt.engines.items():
        results.engines[engine].update(moved(points))
        if earlier.is_auto and earlier.outdated & {"auto", "cohort", "exact"}:
            results.unconfirmed |= dict.fromkeys(moved(points), engine)
    for message, points in receipt.warnings.items():
        results.warnings[message].update(moved(points))


def _outdated(earlier: EarlierStore, block: Block, receipt: Receipt) -> list[int]:
    """The points of a block of which nothing can be kept."""
    if block.kind != "solve":
        return [point for name in earlier.outdated for point in receipt.engines.get(name, ())]
    names = earlier.layout.variables["solve"]
    if not any(stored_form(name).asked_by in earlier.outdated for name in names):
        return []
    # A receipt does not say which solver capped a point, or warned of it.
    return receipt.capped + [point for points in receipt.warnings.values() for point in points]


def _flat(offsets: list[np.ndarray], box: tuple[int, ...]) -> np.ndarray:
    """The numbers within a box of the points that these offsets along its axes span."""
    return np.ravel_multi_index(np.ix_(*offsets), box).ravel() if box else np.zeros(1, int)
