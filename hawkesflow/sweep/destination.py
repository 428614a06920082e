"""Decide where a run writes (a new store, the same one, or a draft), and what becomes of that."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hawkesflow.errors import InputError
from hawkesflow.spec.experiment import Experiment
from hawkesflow.store.attributes import day_coordinates, store_attrs
from hawkesflow.store.checksums import MANIFEST, RECORDS, faults, unseal
from hawkesflow.store.folder import PARTIAL, Folder
from hawkesflow.store.layout import Block, Layout
from hawkesflow.store.ledger import Ledger, is_complete, read_ledger, stored_receipts
from hawkesflow.store.skeleton import StorePlan, read_plan, skeleton
from hawkesflow.store.swap import ROOT, discard, drafts, swap_in, workshop
from hawkesflow.store.variables.names import stored_form
from hawkesflow.store.variables.registry import CAPPED, COORDINATES, DONE, FAILED
from hawkesflow.store.writer import write_root_last
from hawkesflow.sweep.cost import refuse_if_too_large
from hawkesflow.sweep.hard_links import link_unchanged_blocks
from hawkesflow.sweep.recipe import (
    Recipe,
    differences,
    fingerprint,
    is_same_sweep,
    old_positions,
    recipe_of,
)
from hawkesflow.sweep.reuse import EarlierStore
from hawkesflow.sweep.task_size import plan_layout
from hawkesflow.sweep.upgrades import changed, outdated_text, versions_for


@dataclass
class Destination:
    """`folder` is the store itself, or a draft that replaces it when the run ends.

    Blocks in `retries` have failed points, and keep their others. `notice` is what the user must
    be told first, if the store comes from a release whose numbers differ.
    """

    folder: Folder
    plan: StorePlan
    ledger: Ledger
    earlier_stores: list[EarlierStore] = field(default_factory=list)
    retries: set[Block] = field(default_factory=set)
    notice: str | None = None


class Decision(NamedTuple):
    """`action` is create, resume, extend or overwrite, and `recipe` that of the resulting store."""

    action: str
    recipe: Recipe
    notice: str | None = None


def prepare(
    experiment: Experiment, store: Folder, overwrite: bool, upgrade: bool = False
) -> Destination:
    """Make the place ready for tasks, or refuse. The caller holds the store's lock."""
    action, recipe, notice = decide(experiment, store, overwrite, upgrade)
    # A replacement that was cut short goes on where it was, but takes nothing from an extension.
    draft = workshop(store) / f"draft-{action}-{fingerprint(recipe)}"
    folder = store if action == "resume" else draft
    plan = read_plan(folder) or StorePlan(recipe, plan_layout(experiment))
    plan = StorePlan(recipe, plan.layout)
    if action == "extend" and store.is_local:
        link_unchanged_blocks(store, draft, plan)
    destination = _resumed(experiment, folder, plan, distrust=overwrite)
    destination.notice = notice
    sources = [each for each in drafts(store) if each != draft]
    if action == "create":
        swap_in(draft, store)
        destination.folder = store
    elif action == "extend":
        destination.earlier_stores = _earlier_stores(experiment, recipe, [store, *sources])
    elif action == "overwrite":
        # Another release gave the draft of this very command another name.
        begun = [each for each in sources if each.name.startswith("draft-overwrite-")]
        begun = [d for d in begun if (old := read_plan(d)) and is_same_sweep(old.recipe, recipe)]
        destination.earlier_stores = _earlier_stores(experiment, recipe, begun)
    for earlier in destination.earlier_stores if notice is None else ():
        destination.notice = destination.notice or _upgrade_notice(
            earlier.store, earlier.layout, earlier.outdated
        )
    return destination


def decide(
    experiment: Experiment, store: Folder, overwrite: bool = False, upgrade: bool = False
) -> Decision:
    """What a run would do with the store. Nothing is written.

    Numbers of two versions never share a store, so an upgrade is built as an extension is.
    """
    recipe = recipe_of(experiment)
    if not store.names():
        return Decision("create", recipe)
    old = _stored_plan(experiment, recipe, store)
    is_same = old is not None and is_same_sweep(old.recipe, recipe)
    if overwrite and not is_same:
        return Decision("overwrite", recipe)
    mend = "Give this one another `name` or --out, or add --overwrite to replace that store."
    if old is None:
        raise InputError(f"{store} exists, and is not a sweep that can be continued. {mend}")
    if not is_same and (found := differences(old.recipe, recipe, experiment.grid.axes)):
        more = f"; and {len(found) - 5} more" if len(found) > 5 else ""
        raise InputError(f"{store} holds another sweep: {'; '.join(found[:5])}{more}. {mend}")
    outdated = changed(old.recipe["numbers"], recipe["numbers"])
    if is_same and (overwrite or old.recipe != recipe) and _is_complete(store, old.layout):
        # Only a command that was cut short, and is given again, goes on from what is there.
        if overwrite:
            return Decision("overwrite", recipe)
        if not (upgrade and outdated):
            return Decision("resume", old.recipe, _kept_notice(store, old.layout, outdated))
    if is_same and not outdated:
        return Decision("resume", recipe)
    return Decision("extend", recipe, _upgrade_notice(store, old.layout, outdated))


def _is_complete(store: Folder, layout: Layout) -> bool:
    ledger = read_ledger(store, layout)
    counts = ledger.counts()
    return not (counts["pending"] or counts["failed"])


def _kept_notice(store: Folder, layout: Layout, outdated: frozenset[str]) -> str | None:
    if not (names := outdated_text(layout, outdated)):
        return None
    return (
        f"{store} is complete, and is left as it is. It comes from another release: this one "
        f"may give other numbers for {names}. Add --upgrade to compute just those again."
    )


def _upgrade_notice(store: Folder, layout: Layout, outdated: frozenset[str]) -> str | None:
    if not (names := outdated_text(layout, outdated)):
        return None
    return (
        f"{store} comes from another release, and this one may give other numbers for {names}. "
        "Those are computed again and the rest is kept. The store changes only when all is done."
    )


def _stored_plan(experiment: Experiment, recipe: Recipe, store: Folder) -> StorePlan | None:
    """A store's plan. If that is damaged, its attributes may still show it to be this sweep."""
    if (plan := read_plan(store)) is not None:
        return plan
    attrs = _attrs(store)
    numbers = attrs.get("numbers_version")
    with suppress(KeyError, TypeError, ValueError):
        numbers = json.loads(attrs["numbers_versions"])
    stored = recipe | {"numbers": numbers}
    # An export, or a copy made by xarray, has the attributes too, but other files.
    is_original = "exported" not in attrs and (store / RECORDS).names()
    if is_original and attrs.get("fingerprint") == fingerprint(stored):
        return StorePlan(stored, plan_layout(experiment))
    return None


def conclude(experiment: Experiment, destination: Destination, store: Folder) -> list[Folder]:
    """Swap a draft in if it is done and loses nothing. Returns the drafts that are left over.

    Another sweep's draft goes only if the store now holds all that it has.
    """
    if destination.folder.is_local:
        # A worker that was killed may have been writing one.
        _remove_partial_files(destination.folder, destination.folder.sizes())
    counts = destination.ledger.counts()
    if counts["pending"] or len(destination.ledger.finished) < destination.plan.layout.task_count():
        return []
    if destination.folder != store:
        if counts["failed"] == experiment.grid.size or _loses_summaries(destination, store):
            return []
        swap_in(destination.folder, store)
        destination.folder = store
    for draft in drafts(store):
        if _is_contained(read_plan(draft), destination.plan.recipe, experiment):
            discard(draft)
    return drafts(store)


def _is_contained(draft: StorePlan | None, recipe: Recipe, experiment: Experiment) -> bool:
    """Whether a complete store of this recipe makes a draft useless.

    One that is left with another release's numbers does not: the draft may be its upgrade.
    """
    if draft is None:
        return True
    is_outdated = changed(recipe["numbers"], versions_for(experiment))
    return not is_outdated and not differences(draft.recipe, recipe, experiment.grid.axes)


def _loses_summaries(destination: Destination, store: Folder) -> bool:
    """Whether a summary that the store has, of fewer runs, failed in the draft."""
    failed = destination.ledger.flags["status"] == FAILED
    for earlier in destination.earlier_stores if failed.any() else ():
        if earlier.store == store and "summary" in earlier.layout.variables.keys() - earlier.kinds:
            before = read_ledger(store, earlier.layout).flags["status"]
            shared = [np.flatnonzero(each >= 0) for each in earlier.positions]
            theirs = [each[at] for each, at in zip(earlier.positions, shared, strict=True)]
            was_sound = np.isin(before[np.ix_(*theirs)], (DONE, CAPPED))
            return bool((failed[np.ix_(*shared)] & was_sound).any())
    return False


def _remove_partial_files(folder: Folder, keys: Iterable[str]) -> None:
    for key in keys:
        if key.endswith(PARTIAL):
            folder.remove(key)


def coordinates_of(experiment: Experiment, layout: Layout) -> dict[str, Any]:
    """The coordinates of a sweep's store, as xarray takes them."""
    found: dict[str, Any] = {}
    for axis in experiment.grid.axes:
        found[axis.name] = (axis.name, axis.labels, axis.attrs)
        for number, name in enumerate(axis.parameters):
            assert axis.table is not None
            found[name] = (axis.name, axis.table[:, number], {"path": axis.paths[number]})
    if "replicate" in layout.sizes:
        numbers = np.arange(layout.sizes["replicate"])
        found["replicate"] = ("replicate", numbers, COORDINATES["replicate"])
    if experiment.work.groups:
        names = np.array(experiment.work.groups, dtype=object)
        found["group"] = ("group", names, COORDINATES["group"])
    if "quantile" in layout.sizes:
        levels = np.array(experiment.work.quantiles)
        found["quantile"] = ("quantile", levels, COORDINATES["quantile"])
    return found | day_coordinates(experiment.work.days, experiment.origin)


def skeleton_of(experiment: Experiment, plan: StorePlan) -> dict[str, bytes]:
    attrs = store_attrs("sweep", experiment.name, experiment.description, experiment.resolved)
    numbers = plan.recipe["numbers"]
    if isinstance(numbers, int):
        attrs["numbers_version"] = numbers
    else:
        attrs |= {"numbers_version": max(numbers.values()), "numbers_versions": json.dumps(numbers)}
    attrs |= experiment.source_attrs | {"fingerprint": fingerprint(plan.recipe)}
    if experiment.headline is not None:
        attrs["headline_day"] = experiment.headline
    if experiment.work.simulate is not None:
        attrs["replicates"] = experiment.work.simulate.replicates
    return skeleton(plan, coordinates_of(experiment, plan.layout), attrs, experiment.work.counts)


def _resumed(
    experiment: Experiment, folder: Folder, plan: StorePlan, distrust: bool
) -> Destination:
    """Take stock of a folder, which may be empty, and put right all that tasks do not write.

    With `distrust`, finished files are read to check them, and not only measured.
    """
    destination, sizes = Destination(folder, plan, Ledger(plan.layout)), folder.sizes()
    receipts = sum(
        key.startswith(f"{RECORDS}/{kind}") for key in sizes for kind in plan.layout.boxes
    )
    refuse_if_too_large(experiment, plan.layout, folder, 1 - receipts / plan.layout.task_count())
    _remove_partial_files(folder, sizes)
    for block, receipt in stored_receipts(folder, plan.layout, sizes):
        if receipt is not None and receipt.errors:
            destination.retries.add(block)
        elif (
            receipt
            and is_complete(receipt, sizes)
            and not (distrust and faults(folder, receipt.files))
        ):
            destination.ledger.enter(block, receipt)
    flags = destination.ledger.changed_files()
    stored = dict(zip(flags, folder.read_many(flags), strict=True))
    files = {key: content for key, content in flags.items() if stored[key] != content}
    manifest = unseal(folder.read(MANIFEST))
    attrs, spec = _attrs(folder), json.dumps(experiment.resolved, default=str)
    is_current = (attrs.get("spec"), attrs.get("fingerprint")) == (spec, fingerprint(plan.recipe))
    if manifest is None or not is_current or faults(folder, manifest):
        files |= skeleton_of(experiment, plan)
    write_root_last(folder, files)
    return destination


def _earlier_stores(
    experiment: Experiment, recipe: Recipe, folders: list[Folder]
) -> list[EarlierStore]:
    """Those of the folders that hold a part of this sweep."""
    found = []
    for folder in folders:
        old = _stored_plan(experiment, recipe, folder)
        if old is None or differences(old.recipe, recipe, experiment.grid.axes):
            continue
        # A summary of fewer runs is no part of a summary of more.
        same_runs = old.recipe["simulate"] == recipe["simulate"]
        kinds = tuple(kind for kind in old.layout.variables if kind != "summary" or same_runs)
        kinds = tuple(kind for kind in kinds if not _gains_outcomes(experiment, old.layout, kind))
        outdated = changed(old.recipe["numbers"], recipe["numbers"])
        positions, is_auto = old_positions(old.recipe, recipe), "auto" in recipe["numbers"]
        found.append(EarlierStore(folder, old.layout, positions, kinds, outdated, is_auto))
    return found


def _gains_outcomes(experiment: Experiment, old: Layout, kind: str) -> bool:
    """Whether what a kind of task computed then gives more variables now."""
    done = {stored_form(name).asked_by for name in old.variables[kind]}
    added = set(experiment.work.variables()[kind]) - set(old.variables[kind])
    return any(stored_form(name).asked_by in done for name in added)


def _attrs(folder: Folder) -> dict[str, Any]:
    try:
        return dict(json.loads(folder.read(ROOT) or b"")["attributes"])
    except (ValueError, KeyError, TypeError):
        return {}
