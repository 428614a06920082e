import os
from collections import Counter, deque
from itertools import chain
from types import SimpleNamespace

import dask
import pytest
from distributed import Client, KilledWorker

from hawkesflow.cluster.connection import Where
from hawkesflow.cluster.pool import Pool, WorkerDied

TRIES = Counter()


def outcomes(pool, tasks, **options):
    return dict(chain(*pool.feed(deque(tasks), lambda key: ("test", tasks[key]), **options)))


@pytest.mark.parametrize(("where", "is_light"), [(Where(workers=0), False), (Where(), True)])
def test_light_work_stays_in_this_process(where, is_light):
    with Pool(where, None, lambda *_: os.getpid()) as pool:
        assert outcomes(pool, {"a": 1}, is_light=is_light) == {"a": os.getpid()}


def blamed_with_the_first(_, number):
    TRIES[number] += 1
    if number == 0 or (number < 3 and TRIES[number] == 1):
        raise KilledWorker("task", SimpleNamespace(address="there"), 3)
    return number


def test_a_task_that_is_blamed_for_a_death_is_tried_once_more():
    options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        Client(processes=False, n_workers=1, set_as_default=False, **options) as client,
        Pool(Where(client=client), None, blamed_with_the_first) as pool,
    ):
        found = outcomes(pool, {number: number for number in range(6)}, is_light=True)
    assert isinstance(found.pop(0), WorkerDied)
    assert found == {number: number for number in range(1, 6)}
    assert dict(TRIES) == {0: 2, 1: 2, 2: 2, 3: 1, 4: 1, 5: 1}


@pytest.mark.slow
def test_only_the_task_that_kills_the_one_worker_fails():
    # The first waits until the others have been given to its worker too.
    code = "n or __import__('time').sleep(0.3) or __import__('os')._exit(1)"
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        Pool(Where(workers=1), code, eval) as pool,
    ):
        found = outcomes(pool, {number: {"n": number} for number in range(6)})
    assert isinstance(found.pop(0), WorkerDied)
    assert found == {number: number for number in range(1, 6)}
