"""Run a sweep from its spec into its store."""

import os
import time
import warnings
from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.catalog.publication import enter_in_catalog
from hawkesflow.cluster.connection import Where, connected
from hawkesflow.cluster.pool import Pool, WorkerDied
from hawkesflow.compiling import telling_of_compiling
from hawkesflow.errors import HawkesflowWarning, RunError
from hawkesflow.progress import Progress
from hawkesflow.spec.experiment import Experiment, read_experiment
from hawkesflow.spec.grid import Grid
from hawkesflow.spec.loader import Source
from hawkesflow.store.folder import Folder
from hawkesflow.store.layout import Block
from hawkesflow.store.ledger import Ledger, Tally
from hawkesflow.store.reader import open as open_store
from hawkesflow.store.receipts import write_block
from hawkesflow.store.swap import claimed
from hawkesflow.store.writer import store_path
from hawkesflow.sweep.cost import refuse_if_too_large
from hawkesflow.sweep.destination import Destination, conclude, prepare
from hawkesflow.sweep.reuse import EarlierStore
from hawkesflow.sweep.task_size import plan_layout
from hawkesflow.sweep.worker import Job, Task, TaskResult, gathered, perform
from hawkesflow.text import counted, say

_MESSAGES_SHOWN = 5
_STATUS_SECONDS = 1.0


@dataclass(frozen=True)
class Options:
    """How to run. None of it changes the numbers that are computed."""

    where: Where
    overwrite: bool = False
    fail_fast: bool = False
    progress: bool = True
    upgrade: bool = False


def run(
    spec: Source,
    out: str | os.PathLike[str] = "results",
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    fail_fast: bool = False,
    progress: bool = True,
    upgrade: bool = False,
) -> xr.Dataset:
    """Run a spec, from a file or a dict, into `out/NAME.zarr`, and open that store.

    >>> import hawkesflow as hf
    >>> spec = {
    ...     "name": "flu",
    ...     "time": {"end": 30},
    ...     "model": {"immigrants": {"count": 10}, "kernel": {"type": "influenza"}},
    ...     "sweep": {"r0": {"set": "kernel.r0", "values": [1.2, 1.5]}},
    ... }
    >>> dict(hf.run(spec, out="results", workers=0).infected_mean.sizes)
    {'r0': 2, 'day': 31}

    If the store exists, only what it lacks is computed. `overrides` maps dotted keys to values,
    as `--set` does. The work goes to `workers` local processes (by default one a core; 0 for this
    process), to a `client` that is left open, or to the `scheduler` at an address. A complete store
    from a release with other numbers is opened as it is, unless `upgrade` asks for the new ones.

    Raises InputError for a bad spec, and RunError if points failed; the others are then stored.
    """
    where = Where(workers, scheduler, client=client)
    options = Options(where, overwrite, fail_fast, progress, upgrade)
    with telling_of_compiling(progress):
        experiment = read_experiment(spec, overrides, out, overwrite)
        store = store_path(out, experiment.name)
        run_experiment(experiment, store, options)
    return open_store(store.url)


def run_experiment(experiment: Experiment, store: Folder, options: Options) -> None:
    """Bring a store up to date with an experiment. Raises if any point failed."""
    options.where.check()
    if store.is_local and not store.parent.names():
        # Taking the lock would make the folder, and a refusal should leave nothing behind.
        refuse_if_too_large(experiment, plan_layout(experiment), store)
    try:
        with ExitStack() as stack:
            if options.where.scheduler is not None or options.where.scheduler_file is not None:
                client = stack.enter_context(connected(options.where, tasks=0))
                options = replace(options, where=Where(client=client))
            lock = stack.enter_context(claimed(store))
            store = lock.guard(store)
            destination = prepare(experiment, store, options.overwrite, options.upgrade)
            if destination.notice is not None:
                warnings.warn(destination.notice, HawkesflowWarning, stacklevel=3)
            if destination.folder == store:
                enter_in_catalog(store)
            grid = replace(experiment.grid, axes=())
            job = Job(
                grid,
                experiment.work,
                destination.plan.layout,
                destination.folder,
                lock,
                options.fail_fast,
            )
            _work(experiment, job, destination, options)
            counts = destination.ledger.counts()
            was_draft, kept = destination.folder != store, conclude(experiment, destination, store)
            if was_draft and destination.folder == store:
                enter_in_catalog(store)
            for draft in kept:
                say(f"The unfinished work of another spec is kept in {draft}. It may be deleted.")
    except KeyboardInterrupt:
        say("Stopped. Finished work is kept: run the same command again to resume.")
        raise
    _warn(experiment, destination.ledger)
    if counts["failed"]:
        lines = [f"{counts['failed']:,} of {counted(experiment.grid.size, 'point')} failed:"]
        lines += [f"  {line}" for line in _summary(experiment, destination.ledger.errors)]
        lines += [f"{counts['pending']:,} more are pending."] * bool(counts["pending"])
        state = "holds all that was computed" if destination.folder == store else "is unchanged"
        raise RunError("\n".join([*lines, f"{store} {state}. Running again retries the rest."]))


def _work(experiment: Experiment, job: Job, destination: Destination, options: Options) -> None:
    total, done = job.layout.task_count(), len(destination.ledger.finished)
    note = say if options.progress else lambda _: None
    if done == total:
        note(f"{experiment.name} is complete already: nothing to compute.")
        return
    if done:
        note(f"Resuming: {done:,} of {counted(total, 'task')} are done.")
    if destination.earlier_stores and destination.notice is None:
        note("Extending: what the store holds is reused, and it is replaced when all is done.")
    with (
        Pool(options.where, job, perform, job.lock) as pool,
        Progress(experiment.name, options.progress) as progress,
    ):
        progress.begin("tasks", total, done)
        _dispatch(pool, job, experiment.grid, destination, progress)


def _missing_blocks(destination: Destination) -> list[Block]:
    """In the order of their first points, so that points are finished steadily."""
    layout = destination.plan.layout
    blocks = [block for block in layout.blocks() if block not in destination.ledger.finished]
    return sorted(blocks, key=lambda b: [w.start for w in layout.windows(b)[: len(layout.axes)]])


def _dispatch(pool: Pool, job: Job, grid: Grid, destination: Destination, steps: Progress) -> None:
    """Do the missing blocks. Whatever ends the work, the status is brought up to date."""
    waiting, flushed = deque(_missing_blocks(destination)), time.monotonic()
    gathered_here: set[Block] = set()

    def task_of(block: Block) -> tuple[str, Task]:
        task = _task(job, grid, destination, block)
        if block in gathered_here:
            task = replace(task, earlier_stores=(), reused=gathered(job, task))
        return block.kind, task

    try:
        for ended in pool.feed(waiting, task_of):
            for block, outcome in ended:
                if isinstance(outcome, WorkerDied):
                    outcome = _all_failed(job, destination, block, str(outcome))
                if outcome.receipt is None:
                    gathered_here.add(block)
                    waiting.appendleft(block)
                    continue
                if outcome.files is not None:
                    write_block(job.store, block, outcome.files, outcome.receipt)
                destination.ledger.enter(block, outcome.receipt)
                steps.advance()
            if job.fail_fast and destination.ledger.errors:
                break
            if time.monotonic() - flushed > _STATUS_SECONDS:
                _write_status(job, destination)
                flushed = time.monotonic()
    except BaseException:
        with suppress(Exception):
            _write_status(job, destination)
        raise
    _write_status(job, destination)


def _task(job: Job, grid: Grid, destination: Destination, block: Block) -> Task:
    windows, earlier_stores = job.layout.windows(block), list(destination.earlier_stores)
    if block in destination.retries:
        same = tuple(np.arange(size) for size in job.layout.grid)
        earlier_stores.append(EarlierStore(destination.folder, job.layout, same, (block.kind,)))
    shared = tuple(filter(None, (earlier.for_block(block, windows) for earlier in earlier_stores)))
    return Task(block, grid.cut(windows).axes, shared)


def _all_failed(job: Job, destination: Destination, block: Block, message: str) -> TaskResult:
    """Nobody can tell which point killed the workers, so all that were to be computed fail."""
    results = gathered(job, _task(job, Grid({}, None), destination, block))
    for point in results.unconfirmed:
        results.forget(point)
    results.errors[message].update(np.flatnonzero(~results.known.all(axis=1)).tolist())
    files, receipt = results.encoded()
    return TaskResult(receipt, files)


def _write_status(job: Job, destination: Destination) -> None:
    job.store.write_many(destination.ledger.changed_files())


def _warn(experiment: Experiment, ledger: Ledger) -> None:
    messages = _summary(experiment, ledger.warnings)
    if capped := ledger.counts()["capped"]:
        messages.append(
            f"{capped:,} of {counted(experiment.grid.size, 'point')} passed the limit on an "
            "epidemic's size. Their status is capped, and their later values are NaN."
        )
    for message in messages:
        warnings.warn(message, HawkesflowWarning, stacklevel=4)


def _summary(experiment: Experiment, tallies: dict[str, Tally]) -> list[str]:
    lines = []
    for message, tally in sorted(tallies.items(), key=lambda pair: pair[1].first)[:_MESSAGES_SHOWN]:
        others = f" and {tally.points - 1:,} more" if tally.points > 1 else ""
        place = experiment.grid.describe(tally.first)
        lines.append(f"at {place}{others}: {message}" if place else message)
    if len(tallies) > _MESSAGES_SHOWN:
        lines.append("There are other messages too: `hawkesflow status` lists more.")
    return lines
