"""One task as a worker does it: reuse, compute, encode, and write if it can."""

from contextlib import suppress
from dataclasses import dataclass, replace

from hawkesflow.cluster import serving
from hawkesflow.spec.grid import Axis, Grid
from hawkesflow.spec.work import Work
from hawkesflow.store.folder import Folder
from hawkesflow.store.layout import Block, Layout
from hawkesflow.store.locks import Lock
from hawkesflow.store.receipts import Receipt, write_block
from hawkesflow.sweep.block_results import Results
from hawkesflow.sweep.engine_calls import compute
from hawkesflow.sweep.reuse import EarlierStore, reuse


@dataclass(frozen=True, eq=False)
class Job:
    """What all tasks share, sent once. `grid` has no axes: each task brings its own stretch."""

    grid: Grid
    work: Work
    layout: Layout
    store: Folder  # guarded by `lock`
    lock: Lock
    fail_fast: bool


@dataclass(frozen=True, eq=False)
class Task:
    """`reused` stands in for the earlier stores where the worker cannot read them."""

    block: Block
    axes: tuple[Axis, ...]
    earlier_stores: tuple[EarlierStore, ...] = ()
    reused: Results | None = None


@dataclass(frozen=True)
class TaskResult:
    """`files` are left for the client to write. With no receipt, it reads the earlier stores."""

    receipt: Receipt | None
    files: dict[str, bytes] | None = None


def perform(job: Job, task: Task) -> TaskResult:
    if task.earlier_stores and not serving.reaches(job.lock):
        return TaskResult(None)
    try:
        results = task.reused or gathered(job, task)
    except OSError:
        return TaskResult(None)
    compute(job.work, replace(job.grid, axes=task.axes), results, fail_fast=job.fail_fast)
    files, receipt = results.encoded()
    if serving.reaches(job.lock):
        with suppress(Exception):
            write_block(job.store, task.block, files, receipt)
            return TaskResult(receipt)
    return TaskResult(receipt, files)


def gathered(job: Job, task: Task) -> Results:
    """A task's block, with what its earlier stores hold."""
    results = Results(job.layout, task.block)
    for earlier in task.earlier_stores:
        reuse(results, earlier)
    return results
