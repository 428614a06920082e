"""Run a sweep from its spec into its store."""

import os
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from hawkesflow.catalog.publication import enter_in_catalog
from hawkesflow.cluster.connection import Where, connected
from hawkesflow.cluster.pool import Pool
from hawkesflow.compiling import telling_of_compiling
from hawkesflow.errors import HawkesflowWarning, RunError
from hawkesflow.progress import Progress
from hawkesflow.spec.experiment import Experiment, read_experiment
from hawkesflow.spec.loader import Source
from hawkesflow.store.folder import Folder
from hawkesflow.store.ledger import Ledger, Tally
from hawkesflow.store.reader import open as open_store
from hawkesflow.store.swap import claimed
from hawkesflow.store.writer import store_path
from hawkesflow.sweep.cost import refuse_if_too_large
from hawkesflow.sweep.destination import Destination, conclude, prepare
from hawkesflow.sweep.dispatch import dispatch
from hawkesflow.sweep.task_size import plan_layout
from hawkesflow.sweep.worker import Job, perform
from hawkesflow.text import counted, say

_MESSAGES_SHOWN = 5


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
        dispatch(pool, job, experiment.grid, destination, progress)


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
