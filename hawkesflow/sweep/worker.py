"""One task as a worker does it: reuse, compute, encode, and write if it can."""

import pickle
import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import hawkesflow
from hawkesflow.compiling import Tell, telling_of_compiling
from hawkesflow.errors import RunError
from hawkesflow.garbage import spare_what_is_loaded
from hawkesflow.spec.grid import Axis, Grid
from hawkesflow.spec.work import Work
from hawkesflow.store.folder import Folder
from hawkesflow.store.layout import Block, Layout
from hawkesflow.store.locks import Lock
from hawkesflow.store.receipts import Receipt, write_block
from hawkesflow.sweep.block_results import Results
from hawkesflow.sweep.engine_calls import compute
from hawkesflow.sweep.reuse import EarlierStore, reuse


def _source_checksum() -> int:
    """Of the whole package, so that no folder which workers come to use is forgotten."""
    package, checksum = Path(hawkesflow.__file__).parent, 0
    # Windows sorts paths in its own way, and macOS leaves a `._` twin beside a copied file.
    for path in sorted(package.rglob("[!.]*.py"), key=Path.as_posix):
        checksum = zlib.crc32(path.read_bytes().replace(b"\r\n", b"\n"), checksum)
    return checksum


# Taken at import, so that it describes the code that a long-lived worker has loaded.
BUILD = f"{hawkesflow.__version__} (source {_source_checksum():08x})"


@dataclass(frozen=True, eq=False)
class Job:
    """What all tasks share, sent once. `grid` has no axes: each task brings its own stretch."""

    grid: Grid
    work: Work
    layout: Layout
    store: Folder  # guarded by `lock`
    lock: Lock
    fail_fast: bool

    def perform(self, task: "Task") -> "TaskResult":
        return perform(self, task)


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
    if task.earlier_stores and not reaches(job.lock):
        return TaskResult(None)
    try:
        results = task.reused or gathered(job, task)
    except OSError:
        return TaskResult(None)
    compute(job.work, replace(job.grid, axes=task.axes), results, fail_fast=job.fail_fast)
    files, receipt = results.encoded()
    if reaches(job.lock):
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


def reaches(lock: Lock) -> bool:
    """Whether this process sees the run's own lock, and so the same storage as the client."""
    try:
        return lock.is_held()
    except Exception:  # No credentials, no route or no plug-in: the client will write instead.
        return False


def serve(build: str | None, job: bytes, task: bytes, tell: Tell) -> bytes:
    """Do a pickled task, unless this worker has another hawkesflow than the client.

    With no `build`, the run started this worker itself.
    """
    if build not in (None, BUILD):
        raise RunError(f"A worker has hawkesflow {BUILD}, but the client has {build}.")
    do, shared = pickle.loads(job)
    with telling_of_compiling(tell=tell):
        outcome = pickle.dumps(do(shared, pickle.loads(task)))
    if build is None:
        spare_what_is_loaded()
    return outcome
