"""One task for each group and date, on a sweep's clusters, with all results in one store.

Each result is saved beside the store as it comes, under the fingerprint of its input. So a run
that was killed goes on where it stopped, and a store is extended by computing only what is new.
"""

import hashlib
import io
import json
import zipfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import hawkesflow
from hawkesflow.catalog.publication import enter_in_catalog
from hawkesflow.cluster.connection import Where
from hawkesflow.cluster.on_dask import WorkerDied
from hawkesflow.cluster.pool import Pool
from hawkesflow.compiling import telling_of_compiling
from hawkesflow.data.tables.header import Table
from hawkesflow.errors import HawkesflowError, InputError, RunError, held_warnings, warn_of
from hawkesflow.progress import Progress
from hawkesflow.store import stacks
from hawkesflow.store.folder import Folder
from hawkesflow.store.reader import open as open_store
from hawkesflow.store.stacks.stacking import StackEntry, stacked
from hawkesflow.store.swap import claimed, saved_results, swap_in, workshop
from hawkesflow.store.writer import refuse_existing, write_lazily
from hawkesflow.text import counted, say

# Less work than this is done before local workers would have started.
_WORTH_WORKERS = 15.0


class StudyTask(NamedTuple):
    """`compute` is pickled for a worker. In its place may stand why there is nothing to compute."""

    labels: dict[str, Any]
    compute: Callable[[], xr.Dataset] | InputError
    fingerprint: str = ""


@dataclass(frozen=True)
class StudyOptions:
    """Where to run and to write. None of it changes the numbers."""

    where: Where
    store: Folder | None = None
    overwrite: bool = False
    progress: bool = True


def fingerprint(*parts: Any) -> str:
    """Text that differs if any of these values, arrays or tables does, or hawkesflow's version."""

    def plain(value: Any) -> Any:
        if isinstance(value, Table):
            return [value.header, [row.cells for row in value.rows], value.known, value.span]
        if isinstance(value, partial):
            return [value.args, value.keywords]
        if callable(value):
            return value.__name__
        is_array = isinstance(value, np.ndarray)
        return hashlib.sha256(value.tobytes()).hexdigest() if is_array else str(value)

    text = json.dumps([hawkesflow.__version__, parts], default=plain)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def warn_of_idle_cluster(where: Where, reason: str) -> None:
    given = (key for key, value in vars(where).items() if value is not None)
    warn_of(
        f"--{key.replace('_', '-')} is not used: {reason}. Remove it."
        for key in given
        if where.workers != 0
    )


def run_tasks(
    tasks: Sequence[StudyTask],
    options: StudyOptions,
    name: str,
    seconds: float,
    finish: Callable[[xr.Dataset], xr.Dataset] = lambda whole: whole,
) -> xr.Dataset:
    """The stacked results of tasks that take about `seconds` each, after `finish` added to them.

    Tasks that fail are recorded and warned of. Only if all fail is there an error.
    """
    options.where.check()
    with telling_of_compiling(options.progress), ExitStack() as stack:
        store, found = options.store, {}
        if store is not None:
            store = stack.enter_context(claimed(store)).guard(store)
            found = {} if options.overwrite else _stored(store, tasks)
            found |= _saved(store, [task for task in tasks if task.fingerprint not in found])
        outcomes: dict[int, xr.Dataset | HawkesflowError] = {}
        for number, task in enumerate(tasks):
            if isinstance(task.compute, InputError):
                outcomes[number] = task.compute
            elif task.fingerprint in found:
                outcomes[number] = found[task.fingerprint]
        if found and options.progress:
            say(f"Resuming: {len(found):,} of {counted(len(tasks), 'task')} are done.")
        waiting = [number for number in range(len(tasks)) if number not in outcomes]
        try:
            for number, outcome in _computed(tasks, waiting, options, name, seconds):
                if isinstance(outcome, bytes) and store is not None:
                    saved_results(store).write(f"{tasks[number].fingerprint}.npz", outcome)
                outcomes[number] = _unpacked(outcome) if isinstance(outcome, bytes) else outcome
        except KeyboardInterrupt:
            if store is not None:
                say("Stopped. Finished work is kept: run the same command again to resume.")
            raise
        entries = [StackEntry(t.labels, outcomes[n], t.fingerprint) for n, t in enumerate(tasks)]
        whole = finish(stacked(entries))
        if store is not None:
            _write(whole, store)
    stacks.warn_of_trouble(whole)
    return whole


def _stored(store: Folder, tasks: Sequence[StudyTask]) -> dict[str, xr.Dataset]:
    """The results that the store has. It is refused if it has any that would be lost."""
    if not store.names():
        return {}
    try:
        dataset = open_store(store.url)
    except InputError:
        dataset = xr.Dataset()
    if not stacks.is_stack(dataset):
        refuse_existing(store)
    asked = {tuple(task.labels.items()): task.fingerprint for task in tasks}
    for record in (each for each in stacks.records_of(dataset) if not each["error"]):
        wanted = asked.get(tuple(record["labels"].items()))
        if wanted != record["fingerprint"]:
            why = "is not asked for now" if wanted is None else "had other data or settings"
            raise InputError(
                f"{store} exists, and its result for {stacks.name_of(dataset, record['labels'])} "
                f"{why}. Add --overwrite to replace the store, or change the name."
            )
    return dict(stacks.results_by_fingerprint(dataset))


def _saved(store: Folder, tasks: Sequence[StudyTask]) -> dict[str, xr.Dataset]:
    folder, found = saved_results(store), {}
    names = set(folder.names())
    for task in (each for each in tasks if f"{each.fingerprint}.npz" in names):
        # A damaged file fails its checksum, and is made again.
        with suppress(zipfile.BadZipFile, ValueError, EOFError, KeyError):
            found[task.fingerprint] = _unpacked(folder.read(f"{task.fingerprint}.npz") or b"")
    return found


def _write(whole: xr.Dataset, store: Folder) -> None:
    draft = workshop(store) / "draft-whole"
    draft.remove_all()
    write_lazily(whole, draft)
    swap_in(draft, store)
    saved_results(store).remove_all()
    enter_in_catalog(store)


def _computed(
    tasks: Sequence[StudyTask], numbers: list[int], options: StudyOptions, name: str, seconds: float
) -> Iterator[tuple[int, bytes | HawkesflowError]]:
    is_light = seconds * len(numbers) <= _WORTH_WORKERS
    with Pool(options.where, None, _perform) as pool, Progress(name, options.progress) as progress:
        progress.begin("tasks", len(tasks), len(tasks) - len(numbers))
        for ended in pool.feed(deque(numbers), lambda n: ("result", tasks[n].compute), is_light):
            for number, outcome in ended:
                yield number, RunError(str(outcome)) if isinstance(outcome, WorkerDied) else outcome
                progress.advance()


def _perform(_: None, compute: Callable[[], xr.Dataset]) -> bytes | HawkesflowError:
    try:
        # A result carries its warnings, which are given once for all groups.
        with held_warnings():
            return _packed(compute())
    except HawkesflowError as error:
        return error
    except Exception as error:  # One group's odd data must not cost the others their results.
        return RunError(f"{type(error).__name__}: {error}")


def _packed(result: xr.Dataset) -> bytes:
    """Arrays and JSON, which unlike a pickle are safe to read from a shared folder."""
    about = {
        "attrs": result.attrs,
        "coordinates": list(result.coords),
        "variables": {name: (each.dims, each.attrs) for name, each in result.variables.items()},
    }
    arrays = [each.values for each in result.variables.values()]
    arrays = [each.astype(str) if each.dtype == object else each for each in arrays]
    file = io.BytesIO()
    np.savez(file, *arrays, about=json.dumps(about, default=lambda value: value.tolist()))
    return file.getvalue()


def _unpacked(content: bytes) -> xr.Dataset:
    with np.load(io.BytesIO(content)) as file:
        about, variables = json.loads(file["about"].item()), {}
        for number, (name, (dims, attrs)) in enumerate(about["variables"].items()):
            values = file[f"arr_{number}"]
            variables[name] = (
                dims,
                values.astype(object) if values.dtype.kind == "U" else values,
                attrs,
            )
    coordinates = {name: variables.pop(name) for name in about["coordinates"]}
    return xr.Dataset(variables, coordinates, about["attrs"])
