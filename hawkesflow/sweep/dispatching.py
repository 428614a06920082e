"""Feed a site's missing blocks to a pool, a few at a time, and keep its status up to date."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hawkesflow.errors import RunError
from hawkesflow.store.layout import Block
from hawkesflow.store.receipts import write_block
from hawkesflow.sweep.grid import Grid
from hawkesflow.sweep.pools import Pool, WorkerDied
from hawkesflow.sweep.preparing import Site
from hawkesflow.sweep.reusing import Donor
from hawkesflow.sweep.working import Job, Outcome, Task, gathered

_STATUS_SECONDS = 1.0


def missing_blocks(site: Site) -> list[Block]:
    """In the order of their first points, so that points are finished steadily."""
    layout = site.plan.layout
    blocks = [block for block in layout.blocks() if block not in site.ledger.finished]
    return sorted(blocks, key=lambda b: [w.start for w in layout.windows(b)[: len(layout.axes)]])


def dispatch(pool: Pool, job: Job, grid: Grid, site: Site, advance: Callable[[int], None]) -> None:
    """Do the missing blocks. Whatever ends the work, the status is brought up to date."""
    waiting = deque(missing_blocks(site))
    flying: dict[Block, Task] = {}
    flushed = time.monotonic()
    try:
        while waiting or flying:
            while waiting and len(flying) < pool.capacity():
                task = _task(job, grid, site, waiting.popleft())
                flying[task.block] = task
                pool.submit(task)
            for block, outcome in pool.finished():
                if isinstance(outcome, WorkerDied):
                    outcome = _all_failed(job, site, block, str(outcome))
                if outcome.receipt is None:
                    task = flying[block]
                    pool.submit(replace(task, donors=(), reused=gathered(job, task)))
                    continue
                if outcome.files is not None:
                    _require_lock(job)
                    write_block(job.store, block, outcome.files, outcome.receipt)
                del flying[block]
                site.ledger.enter(block, outcome.receipt)
                advance(1)
            if job.fail_fast and site.ledger.errors:
                break
            if time.monotonic() - flushed > _STATUS_SECONDS:
                _write_status(job, site)
                flushed = time.monotonic()
    except BaseException:
        with suppress(Exception):
            _write_status(job, site)
        raise
    _write_status(job, site)


def _task(job: Job, grid: Grid, site: Site, block: Block) -> Task:
    windows, donors = job.layout.windows(block), list(site.donors)
    if block in site.retries:
        same = tuple(np.arange(size) for size in job.layout.grid)
        donors.append(Donor(site.folder, job.layout, same, (block.kind,)))
    shared = tuple(filter(None, (donor.for_block(block, windows) for donor in donors)))
    return Task(block, grid.cut(windows).axes, shared)


def _all_failed(job: Job, site: Site, block: Block, message: str) -> Outcome:
    """Nobody can tell which point killed the workers, so all that were to be computed fail."""
    results = gathered(job, _task(job, Grid({}, None), site, block))
    results.errors[message].update(np.flatnonzero(~results.known.all(axis=1)).tolist())
    files, receipt = results.encoded()
    return Outcome(receipt, files)


def _write_status(job: Job, site: Site) -> None:
    _require_lock(job)
    job.store.write_many(site.ledger.changed_files())


def _require_lock(job: Job) -> None:
    if not job.lock.is_held():
        raise RunError(
            "This run lost its lock: another run took it for dead, or the folder was removed. "
            "It stops so as not to write over anything."
        )
