"""Link into an upgrade's draft the files that the upgrade leaves as they are."""

from contextlib import suppress

from hawkesflow.engines import SOLVERS
from hawkesflow.store.checksums import faults
from hawkesflow.store.folder import Folder
from hawkesflow.store.ledger import stored_receipts
from hawkesflow.store.receipts import receipt_key
from hawkesflow.store.skeleton import StorePlan, read_plan
from hawkesflow.store.variables.names import stored_form
from hawkesflow.sweep.recipe import is_same_sweep
from hawkesflow.sweep.upgrades import changed


def link_unchanged_blocks(store: Folder, draft: Folder, plan: StorePlan) -> None:
    """Give a local upgrade's draft the very files of the blocks whose numbers stay.

    A night's runs then need no room twice. On a disk without hard links, tasks copy them instead.
    """
    old = read_plan(store)
    if old is None or old.layout != plan.layout or not is_same_sweep(old.recipe, plan.recipe):
        return
    outdated, present = changed(old.recipe["numbers"], plan.recipe["numbers"]), draft.sizes()
    sources = {
        kind: {stored_form(name).asked_by for name in names}
        if kind == "solve"
        else plan.recipe["numbers"].keys() - SOLVERS
        for kind, names in plan.layout.variables.items()
    }
    for block, receipt in stored_receipts(store, old.layout, store.sizes()):
        if receipt is None or receipt_key(block) in present or sources[block.kind] & outdated:
            continue
        if not (receipt.errors or receipt.untried or faults(store, receipt.files)):
            with suppress(OSError):
                store.link_to(draft, [*receipt.files, receipt_key(block)])
