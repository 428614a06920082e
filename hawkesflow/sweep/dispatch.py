"""Feed a store's missing blocks to a pool, a few at a time, and keep its status up to date."""

import time
from collections import deque
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hawkesflow.cluster.pool import Pool, WorkerDied
from hawkesflow.progress import Progress
from hawkesflow.spec.grid import Grid
from hawkesflow.store.layout import Block
from hawkesflow.store.receipts import write_block
from hawkesflow.sweep.destination import Destination
from hawkesflow.sweep.reuse import EarlierStore
from hawkesflow.sweep.worker import Job, Task, TaskResult, gathered

_STATUS_SECONDS = 1.0


def missing_blocks(destination: Destination) -> list[Block]:
    """In the order of their first points, so that points are finished steadily."""
    layout = destination.plan.layout
    blocks = [block for block in layout.blocks() if block not in destination.ledger.finished]
    return sorted(blocks, key=lambda b: [w.start for w in layout.windows(b)[: len(layout.axes)]])


def dispatch(pool: Pool, job: Job, grid: Grid, destination: Destination, steps: Progress) -> None:
    """Do the missing blocks. Whatever ends the work, the status is brought up to date."""
    waiting, flushed = deque(missing_blocks(destination)), time.monotonic()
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
