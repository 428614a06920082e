"""Run a study and store it: as one result, or as a task for each group and date.

Each task's result is saved beside the store as it comes. So a run that was killed goes on where it
stopped, and a store is extended by computing only what is new.
"""

import math
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from itertools import chain
from tempfile import TemporaryFile
from typing import NamedTuple

import dask
import xarray as xr

from hawkesflow.catalog.publication import publish
from hawkesflow.cluster.connection import Where
from hawkesflow.cluster.pool import Pool
from hawkesflow.compiling import telling_of_compiling
from hawkesflow.errors import HawkesflowError, InputError, RunError, held_warnings, warn_of
from hawkesflow.inference import stored_work
from hawkesflow.inference.stored_work import PlainResult, StackPlan, packed, unpacked
from hawkesflow.progress import Progress
from hawkesflow.store import stacks
from hawkesflow.store.folder import Folder
from hawkesflow.store.stacks.shelf import Shelf
from hawkesflow.store.stacks.stacking import StackEntry, stacked
from hawkesflow.store.swap import claimed, saved_results, workshop
from hawkesflow.store.writer import refuse_existing
from hawkesflow.text import counted, say

# Less work than this is done before local workers would have started.
_WORTH_WORKERS = 15.0
_PENDING = InputError("it is yet to be computed")
# A caller's client is dask's default, and its workers may not see the store.
_in_this_process = partial(dask.config.set, scheduler="threads")


class StudyOptions(NamedTuple):
    """Where to run and to write. None of it changes the numbers."""

    where: Where
    store: Folder | None = None
    overwrite: bool = False
    progress: bool = True


def run_alone(compute: Callable[[], xr.Dataset], options: StudyOptions, noun: str) -> xr.Dataset:
    """One result, which is written whole."""
    warn_of(
        f"--{key.replace('_', '-')} is not used: one {noun} in one process. Remove it."
        for key, value in vars(options.where).items()
        if value is not None and options.where.workers != 0
    )
    if options.store is not None and not options.overwrite:
        refuse_existing(options.store)
    with telling_of_compiling(options.progress):
        result = compute()
    if options.store is not None:
        publish(result, options.store, overwrite=options.overwrite)
    return result


def run_tasks(plan: StackPlan, options: StudyOptions) -> xr.Dataset:
    """Tasks that fail are recorded and warned of. Only if all fail is there an error."""
    options.where.check()
    with telling_of_compiling(options.progress), ExitStack() as stack:
        store, shelf = options.store, Shelf()
        if store is not None:
            store = stack.enter_context(claimed(store)).guard(store)
            beside = workshop(store).url if store.is_local else None
            shelf = Shelf(stack.enter_context(TemporaryFile(dir=beside)))
        progress = stack.enter_context(Progress(plan.name, options.progress))
        progress.begin("reading the data", math.prod(map(len, plan.labels.values())))
        entries, computes = [], {}
        for number, (labels, compute, mark) in enumerate(plan.tasks(plan.labels)):
            if not isinstance(compute, InputError):
                computes[number] = shelf.put(compute)
                compute, mark = _PENDING, stored_work.with_numbers(mark, plan.kind)
            # A traceback would keep all that was read alive.
            entries.append(StackEntry(labels, compute.with_traceback(None), mark))
            progress.advance()
        stored = []
        if store is not None:
            with _in_this_process():
                stored = stored_work.reuse(store, plan, entries, shelf, options.overwrite)
        waiting = deque(number for number in computes if entries[number].result is None)
        if (done := len(computes) - len(waiting)) and options.progress:
            say(f"Resuming: {done:,} of {counted(len(entries), 'task')} are done.")
        progress.begin("tasks", len(entries), len(entries) - len(waiting))
        is_light = plan.seconds * len(waiting) <= _WORTH_WORKERS
        try:
            with Pool(options.where, store is not None, _perform) as pool:
                ended = pool.feed(waiting, lambda n: ("result", computes[n]()), is_light)
                for number, outcome in chain.from_iterable(ended):
                    if isinstance(outcome, bytes):
                        assert store is not None
                        saved_results(store).write(f"{entries[number].fingerprint}.npz", outcome)
                        outcome = shelf.result(unpacked(outcome))
                    elif isinstance(outcome, PlainResult):
                        outcome = shelf.result(stored_work.restored(outcome))
                    entries[number] = entries[number]._replace(outcome=outcome)
                    progress.advance()
        except KeyboardInterrupt:
            if store is not None:
                say("Stopped. Finished work is kept: run the same command again to resume.")
            raise
        for entry in (each for each in entries if each.result is None):
            if any(entry.labels.items() <= labels.items() for labels in stored):
                raise RunError(
                    f"{store} is unchanged, since a result of it failed: {entry.outcome}"
                )
        progress.begin("putting the results together")
        with _in_this_process():
            whole = plan.finish(stacked(entries, to_write=store is not None))
        if store is not None:
            stored_work.write_whole(whole, store, entries, plan.kind)
    stacks.warn_of_trouble(whole)
    return whole


def _perform(
    is_saved: bool, compute: Callable[[], xr.Dataset]
) -> bytes | PlainResult | HawkesflowError:
    try:
        # A result carries its warnings, which are given once for all groups.
        with held_warnings():
            result = stored_work.made_plain(compute())
        return packed(result) if is_saved else result
    except HawkesflowError as error:
        return error
    except Exception as error:  # One group's odd data must not cost the others their results.
        return RunError(f"{type(error).__name__}: {error}")
