"""Find a store's missing and damaged files, and mark their points for the next run."""

from dataclasses import dataclass, replace

import numpy as np

from hawkesflow.errors import HawkesflowError
from hawkesflow.store.checksums import MANIFEST, faults, unseal
from hawkesflow.store.encoding import decode
from hawkesflow.store.folder import Folder
from hawkesflow.store.layout import Layout
from hawkesflow.store.ledger import Ledger, flag_files, stored_receipts
from hawkesflow.store.receipts import receipt_key, write_block
from hawkesflow.store.skeleton import read_plan
from hawkesflow.store.swap import claimed
from hawkesflow.store.variables.registry import CAPPED, DONE, PENDING


@dataclass
class Verdict:
    """`faults` says `missing` or `damaged` by key. Only a sweep has a ledger."""

    checked: int
    faults: dict[str, str]
    ledger: Ledger | None = None
    marked: bool = False


def verify(store: Folder) -> Verdict:
    """Check every file against its checksum. A sound store is only read."""
    verdict = _inspect(store)
    if not verdict.faults or verdict.ledger is None or store.is_zip:
        return verdict
    try:
        with claimed(store) as lock:
            # A run may have mended or replaced files before the lock was ours.
            verdict = _inspect(store)
            if verdict.ledger is not None:
                _mark(lock.guard(store), verdict.ledger, verdict.faults)
                verdict.marked = True
    except HawkesflowError:
        verdict.marked = False
    return verdict


def _inspect(store: Folder) -> Verdict:
    sealed = store.read(MANIFEST)
    manifest = unseal(sealed)
    if manifest is None:
        verdict = Verdict(1, {MANIFEST: "missing" if sealed is None else "damaged"})
    else:
        verdict = Verdict(1 + len(manifest), faults(store, manifest))
    if (plan := read_plan(store)) is None:
        return verdict
    layout = plan.layout
    # Flags are read before receipts, which a run that is going on writes before them.
    stored = _stored_flags(store, layout, verdict)
    verdict.ledger = Ledger(layout)
    seen = set()
    for block, receipt in stored_receipts(store, layout, store.listing()):
        seen.add(block)
        found = faults(store, receipt.files) if receipt else {receipt_key(block): "damaged"}
        verdict.checked += 1 + (len(receipt.files) if receipt else 0)
        verdict.faults |= found
        if receipt and not found and not receipt.lost:
            verdict.ledger.enter(block, receipt)
    for block in set(layout.blocks()) - seen:
        if np.isin(stored[layout.windows(block)[: len(layout.axes)]], (DONE, CAPPED)).any():
            verdict.faults[receipt_key(block)] = "missing"
    return verdict


def _stored_flags(store: Folder, layout: Layout, verdict: Verdict) -> np.ndarray:
    status = np.full(layout.grid, PENDING, np.int8)
    for name in layout.flags:
        for key, box in flag_files(layout, name):
            verdict.checked += 1
            if (content := store.read(key)) is None:
                verdict.faults[key] = "missing"
                continue
            try:
                values = decode(name, content, layout.chunks[name], layout.chunks[name])
            except (ValueError, RuntimeError):
                verdict.faults[key] = "damaged"
                continue
            if name == "status":
                status[box] = values[tuple(slice(w.stop - w.start) for w in box)]
    return status


def _mark(store: Folder, ledger: Ledger, found: dict[str, str]) -> None:
    """A damaged file goes, and its receipt says so: it reads as NaN, and is still missed."""
    store.write_many(ledger.changed_files())
    for block, receipt in stored_receipts(store, ledger.layout, store.sizes()):
        if receipt and (lost := [key for key in receipt.files if key in found]):
            write_block(store, block, {}, replace(receipt, lost=lost))
            for key in lost:
                store.remove(key)
