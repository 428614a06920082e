"""The results of groups and dates that a store has, or that wait beside it until all are there.

Each is known by the fingerprint of its input. Behind that stands the version of the numbers that
made it, from the second version on.
"""

import datetime
import hashlib
import io
import json
import zipfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hawkesflow.catalog.publication import enter_in_catalog
from hawkesflow.data.tables.header import Table
from hawkesflow.engines import NUMBERS_VERSIONS
from hawkesflow.errors import InputError, held_warnings, warn_of
from hawkesflow.store import reader, stacks
from hawkesflow.store.folder import Folder
from hawkesflow.store.stacks.shelf import Shelf
from hawkesflow.store.stacks.stacking import StackEntry
from hawkesflow.store.swap import saved_results, swap_in, workshop
from hawkesflow.store.writer import refuse_existing, write_lazily
from hawkesflow.text import counted, say

_REPLACE = "Add --overwrite to replace the store, or change the name."

Labels = dict[str, list[Any]]


class StudyTask(NamedTuple):
    """`compute` is pickled for a worker. In its place may stand why there is nothing to compute."""

    labels: dict[str, Any]
    compute: Callable[[], xr.Dataset] | InputError
    fingerprint: str = ""


class StackPlan(NamedTuple):
    """A study of several groups or dates."""

    kind: str  # its key in NUMBERS_VERSIONS
    name: str
    labels: Labels  # of `as_of`, `group` or both
    tasks: Callable[[Labels], Iterable[StudyTask]]  # those of a run for just these labels
    seconds: float  # about what a task takes
    origin: datetime.date | None = None
    finish: Callable[[xr.Dataset], xr.Dataset] = lambda whole: whole  # adds to the stack
    ties: str = ""  # why a result changes if groups or dates are added


def fingerprint(*parts: Any) -> str:
    """Text that differs if any of these values, arrays or tables does."""

    def plain(value: Any) -> Any:
        if isinstance(value, Table):
            return [value.header, [row.cells for row in value.rows], value.known, value.span]
        if isinstance(value, partial):
            return [value.args, value.keywords]
        if callable(value):
            return value.__name__
        if isinstance(value, np.ndarray):
            return hashlib.sha256(value.tobytes()).hexdigest()
        return str(value).replace("FittedParameter(", "Parameter(")

    # Release 1.1.0 hashed its version and its classes' names, and its stores must be extensible.
    text = json.dumps(["1.1.0", parts], default=plain)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def with_numbers(mark: str, kind: str) -> str:
    """A fingerprint as this release would give it to the same input."""
    version = NUMBERS_VERSIONS[kind]
    return mark.partition("-")[0] + f"-{version}" * (version > 1)


def reuse(
    store: Folder, plan: StackPlan, entries: list[StackEntry], shelf: Shelf, overwrite: bool
) -> list[dict[str, Any]]:
    """Fill in the entries that are done already. Returns the labels of the store's results."""
    marks, found, stored = {entry.fingerprint for entry in entries}, {}, []
    if not overwrite and store.names():
        dataset = xr.Dataset()
        with suppress(InputError):
            dataset = reader.open(store.url)
        stored = _extensible(dataset, store, plan, entries)
        results = stacks.results_by_fingerprint(dataset) if stacks.is_stack(dataset) else ()
        found = {mark: shelf.result(each) for mark, each in results if mark in marks}
    folder, marks = saved_results(store), marks - found.keys()
    saved = {name.removesuffix(".npz") for name in folder.names()}
    if outdated := ({with_numbers(mark, plan.kind) for mark in saved} & marks) - saved:
        say(f"Computing again {counted(len(outdated), 'result')} of a release with other numbers.")
    for mark in saved & marks:
        # A damaged file fails its checksum, and is made again.
        with suppress(zipfile.BadZipFile, ValueError, EOFError, KeyError):
            found[mark] = shelf.result(unpacked(folder.read(f"{mark}.npz") or b""))
    entries[:] = (
        each._replace(outcome=found.get(each.fingerprint, each.outcome)) for each in entries
    )
    return stored


def _extensible(
    dataset: xr.Dataset, store: Folder, plan: StackPlan, entries: list[StackEntry]
) -> list[dict[str, Any]]:
    """Refuse a store, unless it is what the plan gives for some of its groups and dates."""
    dims = [dim for dim in stacks.DIMENSIONS if dim in dataset.coords]
    held = {dim: np.atleast_1d(dataset[dim].values).tolist() for dim in dims}
    if held.keys() != plan.labels.keys() or not (stacks.is_stack(dataset) or dims == ["as_of"]):
        refuse_existing(store)
    if plan.origin and (origin := stacks.origin_of(dataset)) and origin != plan.origin:
        mend = f"To extend it, give --origin {origin} (time.origin in a spec). {_REPLACE}"
        raise InputError(f"{store} exists, and its day 0 is not {plan.origin}. {mend}")
    # The labels of a single date's results do not name it, and a lone forecast has no record.
    date = {"as_of": held["as_of"][0]} if "as_of" in held else {}
    records = stacks.records_of(dataset) if stacks.is_stack(dataset) else [{"labels": {}}]
    stored = [(date | r["labels"], r.get("fingerprint")) for r in records if not r.get("error")]

    def refusal(labels: dict[str, Any], why: str) -> InputError:
        name = stacks.name_of(dataset, labels)
        return InputError(f"{store} exists, and its result for {name} {why}. {_REPLACE}")

    for labels, mark in stored:
        if any(label not in plan.labels[dim] for dim, label in labels.items()):
            raise refusal(labels, "is not asked for now")
        if mark and mark != with_numbers(mark, plan.kind):
            raise refusal(labels, "is from a release with other numbers, which must not be mixed")
    marks = {entry.fingerprint for entry in entries}
    if changed := [(labels, mark) for labels, mark in stored if mark not in marks]:
        then = set()
        for task in plan.tasks({d: [k for k in held[d] if k in plan.labels[d]] for d in dims}):
            is_lone = not stacks.is_stack(dataset) and _gives(task, dataset)
            then.add(None if is_lone else with_numbers(task.fingerprint, plan.kind))
        for labels, mark in (pair for pair in changed if pair[1] not in then):
            or_older = "" if mark else ", or is from a release with other numbers"
            raise refusal(labels, f"had other data or settings{or_older}")
        warn_of([f"{counted(len(changed), 'result')} of {store} must be made again: {plan.ties}."])
    return [labels for labels, _ in stored]


def _gives(task: StudyTask, dataset: xr.Dataset) -> bool:
    with suppress(InputError), held_warnings():
        own = {} if isinstance(task.compute, InputError) else task.compute().variables
        return bool(own) and all(each.equals(dataset.variables.get(n)) for n, each in own.items())
    return False


def write_whole(whole: xr.Dataset, store: Folder, entries: list[StackEntry], kind: str) -> None:
    """Make a stack the store. Its lazy variables are then read from there."""
    marks = {entry.fingerprint for entry in entries}
    draft, saved = workshop(store) / "draft-whole", saved_results(store)
    lazy = {name: each.encoding for name, each in whole.data_vars.items() if each.chunks}
    draft.remove_all()
    write_lazily(whole, draft, lazy)
    swap_in(draft, store)
    names = (name for name in saved.names() if name.endswith(".npz"))
    others = [name for name in names if with_numbers(name.removesuffix(".npz"), kind) not in marks]
    saved.remove_all(keep=others)
    if others:
        say(f"The results of another, unfinished run are kept in {saved}. They may be deleted.")
    enter_in_catalog(store)
    if lazy:
        # Only large variables are dask's, which cannot do all that NumPy's arrays can.
        plain, large = reader.steady(Folder(store.url))[0], reader.open(store.url)
        whole.update({name: (plain if lazy[name] else large)[name].variable for name in lazy})


class PlainResult(NamedTuple):
    """Arrays and JSON, which unlike a pickle are safe to read from a shared folder."""

    about: str
    arrays: list[np.ndarray]


def made_plain(result: xr.Dataset) -> PlainResult:
    about = {
        "attrs": result.attrs,
        "coordinates": list(result.coords),
        "variables": {name: (each.dims, each.attrs) for name, each in result.variables.items()},
    }
    arrays = [each.values for each in result.variables.values()]
    arrays = [each.astype(str) if each.dtype == object else each for each in arrays]
    # A view would keep alive all that it was cut from.
    arrays = [np.require(each, requirements="O") for each in arrays]
    return PlainResult(json.dumps(about, default=lambda value: value.tolist()), arrays)


def restored(result: PlainResult) -> xr.Dataset:
    about, variables = json.loads(result.about), {}
    for values, (name, (dims, attrs)) in zip(
        result.arrays, about["variables"].items(), strict=True
    ):
        variables[name] = dims, values.astype(object) if values.dtype.kind == "U" else values, attrs
    coordinates = {name: variables.pop(name) for name in about["coordinates"]}
    return xr.Dataset(variables, coordinates, about["attrs"])


def packed(result: PlainResult) -> bytes:
    file = io.BytesIO()
    np.savez(file, *result.arrays, about=result.about)
    return file.getvalue()


def unpacked(content: bytes) -> xr.Dataset:
    with np.load(io.BytesIO(content)) as file:
        arrays = [file[f"arr_{number}"] for number in range(len(file) - 1)]
        return restored(PlainResult(file["about"].item(), arrays))
