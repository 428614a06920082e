"""Start or join the dask cluster that a run uses."""

import asyncio
import logging
import multiprocessing.resource_tracker
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from hawkesflow.cluster import fork_server
from hawkesflow.errors import InputError, RunError
from hawkesflow.text import without_credentials

_CONNECT_SECONDS = 10
_MOST_LOCAL_WORKERS = 512
# Windows cannot hold a signal back from new processes, so there each worker runs this first.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"


@dataclass(frozen=True)
class Where:
    """At most one of these is given. With none, workers start on all of this machine's cores."""

    workers: int | None = None
    scheduler: str | None = None
    scheduler_file: str | os.PathLike[str] | None = None
    cluster: str | os.PathLike[str] | None = None
    client: Any = None

    def check(self) -> None:
        """Raise for what can be seen to be wrong before anything starts."""
        given = [f"--{k.replace('_', '-')}" for k, v in vars(self).items() if v is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where to run. Give only one.")
        if self.workers is not None and self.workers not in range(_MOST_LOCAL_WORKERS + 1):
            raise InputError(f"--workers must be 0 to {_MOST_LOCAL_WORKERS}, not {self.workers!r}.")
        if self.scheduler_file is not None and not Path(self.scheduler_file).is_file():
            raise InputError(
                f"There is no scheduler file {self.scheduler_file}. "
                "Start the scheduler first: dask scheduler --scheduler-file FILE"
            )
        if self.scheduler is not None:
            _check_address(self.scheduler)
        if self.cluster is not None:
            # It imports the whole spec, which the fork server should not wait for.
            from hawkesflow.cluster.batch import read_batch_file

            read_batch_file(Path(self.cluster))
        if self.client is not None and getattr(self.client, "status", None) != "running":
            raise InputError("client must be a dask.distributed.Client that is open.")

    @property
    def is_local(self) -> bool:
        return all(value is None for key, value in vars(self).items() if key != "workers")


def _check_address(address: str) -> None:
    from distributed.comm import get_address_host_port

    try:
        get_address_host_port(address)
    except (ValueError, TypeError, NotImplementedError):
        raise InputError(
            f"--scheduler {without_credentials(str(address))} is not like tcp://HOST:8786."
        ) from None


def local_workers(asked: int | None, tasks: int) -> int:
    from dask.system import CPU_COUNT

    return min(CPU_COUNT if asked is None else asked, tasks)


def expect_workers(where: Where, module: str) -> None:
    """If workers are to start on this machine, begin to import `module` for them."""
    if where.is_local and where.workers != 0:
        with _environment_restored(), _ctrl_c_held_back():
            fork_server.start(module)


@contextmanager
def connected(where: Where, tasks: int) -> Iterator[Any]:
    """A client. Only what was started here is closed afterwards."""
    if where.client is not None:
        yield where.client
        return
    from distributed import Client

    with ExitStack() as stack:
        stack.enter_context(_quiet_dask())
        options: dict[str, Any] = {"address": where.scheduler}
        if where.is_local:
            options["address"] = stack.enter_context(_local(local_workers(where.workers, tasks)))
        elif where.cluster is not None:
            from hawkesflow.cluster.batch import batch_cluster

            options["address"] = stack.enter_context(batch_cluster(Path(where.cluster)))
        elif where.scheduler_file is not None:
            options = {"scheduler_file": os.fspath(where.scheduler_file)}
        try:
            client = Client(**options, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, KeyError) as error:
            place = where.scheduler or where.scheduler_file or "the scheduler"
            kind = RunError if isinstance(error, OSError) else InputError
            raise kind(
                without_credentials(f"Cannot connect to {place}: {error}. ")
                + "Give the address of a running scheduler, such as tcp://HOST:8786."
            ) from None
        try:
            yield client
        finally:
            with suppress(Exception):
                client.close(timeout=2)


@contextmanager
def _local(workers: int) -> Iterator[Any]:
    """Worker processes on loopback, which end with this process however it ends."""
    import dask
    from distributed import LocalCluster

    settings = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.system-monitor.interval": "5s",
        "distributed.scheduler.worker-ttl": None,
        # dask gives up for good on a worker that takes longer than this to start again.
        "distributed.deploy.lost-worker-timeout": "365d",
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
    }
    if method := fork_server.start_method():
        settings["distributed.worker.multiprocessing-method"] = method
    scratch = tempfile.TemporaryDirectory(prefix="hawkesflow-", ignore_cleanup_errors=True)
    with scratch, dask.config.set(settings), _main_left_alone(), ExitStack() as stack:
        stack.enter_context(_environment_restored())
        with _ctrl_c_held_back():
            cluster: Any = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=None,
                silence_logs=logging.CRITICAL,
                local_directory=scratch.name,
                preload=[] if hasattr(signal, "pthread_sigmask") else [_IGNORE_CTRL_C],
            )
            stack.callback(_end, cluster)
        cluster.scale(workers)
        keeping = asyncio.run_coroutine_threadsafe(_keep(cluster), cluster.loop.asyncio_loop)
        stack.callback(keeping.cancel)
        yield cluster


async def _keep(cluster: Any) -> None:
    """Replace the workers that dask gives up on, such as one that dies while it starts."""
    from distributed.core import Status

    while True:
        await asyncio.sleep(1)
        for name, nanny in list(cluster.workers.items()):
            if nanny.status in (Status.closed, Status.failed):
                del cluster.workers[name]
        if cluster.worker_spec.keys() - cluster.workers.keys():
            with suppress(Exception):
                await asyncio.shield(cluster._correct_state())


def _end(cluster: Any) -> None:
    """Workers hold nothing that needs saving, so those that may be on a task are killed.

    Python's own shutdown, around a task that is still running, can print tracebacks.
    """
    from distributed.core import Status

    async def stop(nanny: Any) -> None:
        worker = nanny.process
        nanny.close_gracefully()
        if worker.status == Status.running:
            await worker.process.kill()
            await worker.stopped.wait()
        else:
            await worker.kill(timeout=1, executor_wait=False)

    async def stop_workers() -> None:
        await asyncio.gather(*(stop(n) for n in cluster.workers.values() if n.process is not None))

    with suppress(Exception):
        cluster.sync(stop_workers, callback_timeout=10)
    with suppress(Exception):
        cluster.close(timeout=5)


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Undo changes meant for child processes, such as dask's limits on their threads."""
    before = os.environ.copy()
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _main_left_alone() -> Iterator[None]:
    """Keep new processes from running the caller's script again, which may have no guard.

    multiprocessing skips a main module whose spec is itself named `__main__`.
    """
    main = sys.modules["__main__"]
    before = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Threads started in here, and the workers that they start, never see Ctrl-C.

    A terminal sends it to all of them, but only the client should act on it.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Starting the tracker unblocks signals, so it must not happen later. It tidies up after
    # killed workers, and need not tell the user so.
    with _environment_restored():
        os.environ["PYTHONWARNINGS"] = "ignore"
        multiprocessing.resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """dask logs tracebacks for lost connections, which the run reports in its own words."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    loggers += [logging.getLogger(f"distributed.{name}") for name in ("client", "scheduler")]
    with ExitStack() as stack:
        for logger in loggers:
            stack.callback(logger.setLevel, logger.level)
            if not os.environ.get("HAWKESFLOW_DEBUG"):
                logger.setLevel(logging.CRITICAL + 1)
        yield
