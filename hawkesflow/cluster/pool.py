"""The choice between this process and a cluster, and the loop that feeds either with tasks."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

from hawkesflow.cluster.connection import Where, connected
from hawkesflow.cluster.on_dask import OnDask, Perform, WorkerDied
from hawkesflow.store.locks import Lock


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
