"""The choice between this process and a cluster, and the loop that feeds either with tasks."""

import math
import pickle
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import Any

from hawkesflow.cluster.connection import Where, connected
from hawkesflow.cluster.serving import BUILD
from hawkesflow.compiling import teller
from hawkesflow.errors import HawkesflowError, RunError
from hawkesflow.store.locks import Lock
from hawkesflow.text import counted, say, without_credentials

_AGAIN = "Finished work is kept: run the same command again to go on."
_SAME = "Install the same hawkesflow everywhere, and restart the workers."

# Does one task, given the job: what all tasks share.
Perform = Callable[[Any, Any], Any]


class WorkerDied(RunError):
    """A task took down every worker that tried it."""


class Pool(ExitStack):
    """Calls `perform(job, task)`. Workers start when first needed, and end with the `with`."""

    def __init__(self, where: Where, job: Any, perform: Perform, lock: Lock | None = None) -> None:
        """`job` is what all tasks share. `lock` is the store's, if workers are to write to it."""
        super().__init__()
        self._where, self._job, self._perform, self._lock = where, job, perform, lock
        self._dask: OnDask | None = None

    def feed(
        self, waiting: deque[Any], task_of: Callable[[Any], tuple[str, Any]], is_light: bool = False
    ) -> Iterator[list[tuple[Any, Any]]]:
        """Do the task of each key in `waiting`, to which the caller may add meanwhile.

        Several times a second, or after each task in this process, it yields the keys that have
        ended, each with its outcome or `WorkerDied`. `task_of` gives a task's name for dask's
        dashboard, and the task. Light work starts no workers, unless they were asked for.
        """
        where = self._where
        is_here = where.workers == 0 or (is_light and where == Where())
        if waiting and not is_here and self._dask is None:
            client = self.enter_context(connected(where, len(waiting)))
            self._dask = OnDask(client, self._job, self._perform, where.is_local, self._lock)
            self.callback(self._dask.close)
        if (dask := self._dask) is None:
            while waiting:
                key = waiting.popleft()
                yield [(key, self._perform(self._job, task_of(key)[1]))]
            return
        # dask blames a worker's death on all tasks that it had been given, even those that had not
        # begun. So a task is guilty only if it also kills its workers when it is alone.
        suspects, is_alone = deque[Any](), False
        while waiting or suspects or dask.futures:
            if not dask.futures and (is_alone := bool(suspects)):
                dask.submit(key := suspects.popleft(), *task_of(key))
            while waiting and not (suspects or is_alone) and len(dask.futures) < dask.capacity():
                dask.submit(key := waiting.popleft(), *task_of(key))
            ended = dask.finished()
            if not is_alone:
                suspects += [key for key, outcome in ended if isinstance(outcome, WorkerDied)]
                ended = [pair for pair in ended if not isinstance(pair[1], WorkerDied)]
            yield ended


class OnDask:
    """Tasks travel as bytes, so the scheduler needs no hawkesflow and never holds a result."""

    def __init__(
        self, client: Any, job: Any, perform: Perform, is_own: bool, lock: Lock | None
    ) -> None:
        self.client, self.module = client, perform.__module__
        self.build = None if is_own else BUILD
        self.name = uuid.uuid4().hex[:8]
        self.futures: dict[Any, Any] = {}
        self.ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.submitted, self.threads, self.counted_at = 0, 0, 0.0
        self.idle_since = time.monotonic()
        self.serve, probe = _remote_functions()
        if not is_own:
            self._check(client.run(probe, pickle.dumps(lock), on_error="return"))
        self.topic, tell = f"hawkesflow-compiling-{self.name}", teller()
        client.subscribe_topic(self.topic, lambda event: tell(event[1]))
        # A task's result, unlike scattered data, is made again if the worker that holds it dies.
        shared = pickle.dumps((perform, job))
        self.job = client.submit(bytes, shared, key=f"hawkesflow-job-{self.name}")

    def capacity(self) -> int:
        """Enough that no thread waits for the client, and few enough for any scheduler."""
        now = time.monotonic()
        if now - self.counted_at > (2 if self.threads else 0.2):
            self.threads, self.counted_at = sum(self._ask(self.client.nthreads).values()), now
            if self.threads:
                self.idle_since = now
            elif self.build is None and now - self.idle_since > 180:
                raise RunError(f"No worker process starts. Try --workers 0. {_AGAIN}")
            elif self.build is not None and now - self.idle_since > 15:
                say("The cluster has no workers. Waiting for some to join.")
                self.idle_since = math.inf
        return 2 * self.threads + 2

    def submit(self, key: Any, kind: str, task: Any) -> None:
        self.submitted += 1
        future = self._ask(
            self.client.submit,
            self.serve,
            self.build,
            self.module,
            self.topic,
            self.job,
            pickle.dumps(task),
            key=f"hawkesflow-{kind}-{self.name}{self.submitted:08x}",
            priority=-self.submitted,
        )
        self.futures[future] = key
        future.add_done_callback(self.ended.put)

    def finished(self) -> list[tuple[Any, Any]]:
        """The key and outcome of each task that has just ended. It waits a little for one."""
        batch = []
        with suppress(queue.Empty):
            batch.append(self.ended.get(timeout=0.25))
            while True:
                batch.append(self.ended.get_nowait())
        self.capacity()
        return [(self.futures.pop(f), o) for f in batch if (o := self._outcome(f)) is not None]

    def close(self) -> None:
        """Withdraw what is in flight, and leave the client as it was."""
        if self.client.status == "running":
            with suppress(Exception):
                self.client.unsubscribe_topic(self.topic)
                self.client.cancel([*self.futures, self.job])
        self.futures.clear()

    def _outcome(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            # If its worker died a moment ago, the result is being made again: do not wait for it.
            return pickle.loads(future.result(timeout=5))
        except TimeoutError:
            self._require_scheduler()
            future.add_done_callback(self.ended.put)
            return None
        except KilledWorker:
            return WorkerDied("every worker that tried its task died, perhaps for lack of memory")
        except (HawkesflowError, ImportError) as error:
            problem = f"A worker cannot load hawkesflow: {error}."
            raise RunError(
                f"{error if isinstance(error, HawkesflowError) else problem} {_SAME} {_AGAIN}"
            ) from None
        except Exception as error:
            self._require_scheduler()
            reason = without_credentials(f"{type(error).__name__}: {error}")
            raise RunError(f"The cluster lost a task ({reason}). {_AGAIN}") from None

    def _ask(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        self._require_scheduler()
        try:
            return call(*arguments, **options)
        except Exception:
            raise RunError(f"The connection to the scheduler was lost. {_AGAIN}") from None

    def _require_scheduler(self) -> None:
        if self.client.status != "running":
            raise RunError(f"The connection to the scheduler was lost. {_AGAIN}")

    def _check(self, replies: dict[str, Any]) -> None:
        # A worker that left while it was being asked is no reason to stop.
        replies = {key: reply for key, reply in replies.items() if not isinstance(reply, OSError)}
        for address, reply in replies.items():
            if isinstance(reply, BaseException):
                raise RunError(f"The worker {address} cannot load hawkesflow: {reply}. {_SAME}")
            if reply[0] != BUILD:
                raise RunError(
                    f"The worker {address} has hawkesflow {reply[0]}, but this is {BUILD}. {_SAME}"
                )
        if apart := sum(not reaches for _, reaches in replies.values()):
            say(
                f"{counted(apart, 'worker')} of {len(replies)} cannot reach the store. "
                "Their results will be written through this process."
            )


def _remote_functions() -> tuple[Callable[..., bytes], Callable[..., Any]]:
    """Nested functions are pickled by value, so only the worker that calls one imports anything."""

    def serve(build: str | None, module: str, topic: str, job: bytes, task: bytes) -> bytes:
        from functools import partial

        from distributed import get_worker

        from hawkesflow.cluster import serving

        return serving.serve(build, module, job, task, partial(get_worker().log_event, topic))

    async def probe(lock: bytes) -> tuple[str, bool]:
        import asyncio

        def look() -> tuple[str, bool]:
            from hawkesflow.cluster import serving

            held = pickle.loads(lock)
            return serving.BUILD, held is None or serving.reaches(held)

        return await asyncio.to_thread(look)

    return serve, probe
