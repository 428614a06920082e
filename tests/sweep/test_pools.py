import json
import os
import threading
from types import SimpleNamespace

import dask
import pytest
from distributed import Client, KilledWorker

import hawkesflow as hf
from hawkesflow.cluster import pool, serving
from hawkesflow.compiling import teller
from hawkesflow.direct.curves import default_threads
from hawkesflow.store.variables.registry import FAILED
from hawkesflow.sweep import run as run_module
from hawkesflow.sweep import worker as worker_module

pytestmark = pytest.mark.usefixtures("small_tasks")


@pytest.fixture(scope="module")
def client():
    """Workers as threads, so that patches reach them."""
    options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with Client(
        processes=False, n_workers=2, threads_per_worker=1, set_as_default=False, **options
    ) as client:
        yield client


@pytest.fixture
def writers(monkeypatch):
    """Who wrote blocks: the client, the workers, or both."""
    found, write_block = set(), worker_module.write_block

    def noted(*arguments):
        is_client = threading.current_thread() is threading.main_thread()
        found.add("client" if is_client else "worker")
        write_block(*arguments)

    for module in (worker_module, run_module):
        monkeypatch.setattr(module, "write_block", noted)
    return found


def test_a_caller_s_client_is_left_open_and_empty_and_its_workers_write(
    spec, run, files, client, writers, until, progress_lines
):
    run(spec, client=client)
    assert writers == {"worker"}
    total = len(progress_lines)
    assert progress_lines[-1].startswith(f"small: tasks, {total} of {total} done, after ")
    until(lambda: not client.cluster.scheduler.tasks)
    assert client.submit(abs, -1).result() == 1
    run(spec, "fresh")
    assert files() == files("fresh")


def test_workers_that_cannot_reach_the_store_go_through_the_client(
    spec, run, files, client, writers, calls, monkeypatch, capsys
):
    more = {"simulate.replicates": 7}
    run(spec, "fresh", more)
    writers.clear()
    monkeypatch.setattr(serving, "reaches", lambda _: False)
    run(spec, client=client)
    calls.clear()
    run(spec, overrides=more, client=client)
    assert writers == {"client"}
    assert {what for _, what in calls} == {6}
    assert "2 workers of 2 cannot reach the store" in capsys.readouterr().err
    assert files() == files("fresh")


def test_a_worker_with_another_hawkesflow_is_refused(spec, run, client, calls, monkeypatch):
    monkeypatch.setattr(pool, "BUILD", "0.1 (source 0)")
    with pytest.raises(hf.RunError, match=r"The worker .* but this is 0\.1"):
        run(spec, client=client)
    # A worker that joins later is not asked at the start, so each task looks for itself.
    monkeypatch.setattr(pool.OnDask, "_check", lambda *_: None)
    with pytest.raises(hf.RunError, match=r"but the client has 0\.1"):
        run(spec, client=client)
    assert not calls


def test_a_task_that_kills_its_workers_fails_alone(spec, run, client, monkeypatch, tmp_path):
    compute = worker_module.compute

    def deadly(work, grid, results, **options):
        if results.block == ("simulate", (1, 0, 0)):
            raise KilledWorker("task", SimpleNamespace(address="there"), 3)
        compute(work, grid, results, **options)

    monkeypatch.setattr(worker_module, "compute", deadly)
    with pytest.raises(hf.RunError, match=r"1 of 6 points failed:\n.*lack of memory"):
        run(spec, client=client)
    assert hf.open(tmp_path / "out/small.zarr")["status"][1, 0] == FAILED


def test_the_client_says_once_that_its_workers_compile(spec, client, monkeypatch, tmp_path, capsys):
    compute = worker_module.compute

    def compiling(*arguments, **options):
        teller()("Compiling a test.")
        compute(*arguments, **options)

    monkeypatch.setattr(worker_module, "compute", compiling)
    hf.run(spec, tmp_path, client=client)
    assert capsys.readouterr().err.count("Compiling a test.") == 1


def test_an_export_is_whole_when_a_cluster_computes_it(stored, client, tmp_path):
    store = hf.open(stored)
    with dask.config.set(scheduler=client):
        copy = store.hawkes.export(tmp_path / "copy.zarr", "infected")
    assert hf.open(copy)["infected"].sum() == 5499


def test_simulate_takes_one_core_in_a_worker_and_all_outside(client):
    assert client.submit(default_threads).result() == 1
    assert min(2, len(os.sched_getaffinity(0))) <= default_threads() <= os.cpu_count()


SCRIPT = """
import asyncio, json, os, sys
import hawkesflow as hf
print("once")
before = dict(os.environ)
def run(workers):
    hf.run(json.loads(sys.argv[1]), out=str(workers), workers=workers, progress=False)
async def in_an_event_loop_as_in_a_notebook():
    run(2)
run(1)
asyncio.run(in_an_event_loop_as_in_a_notebook())
assert before == dict(os.environ)
"""


@pytest.mark.slow
def test_a_script_without_a_guard_gets_the_same_bytes_from_one_worker_and_two(
    spec, start, files, tmp_path
):
    spec["simulate"] = {"replicates": 1000}
    (tmp_path / "script.py").write_text(SCRIPT)
    script = start("python", "script.py", json.dumps(spec))
    assert script.communicate() == ("once\n", "")
    assert script.returncode == 0
    assert sum("_records/simulate" in key for key in files("1")) > 1
    assert files("1") == files("2")


LATE_LOCK = """
import atexit, multiprocessing
from hawkesflow.cluster.connection import Where, connected
def task():
    def late():
        import numba.np.ufunc.parallel as module
        module.held = multiprocessing.get_context("spawn").RLock()
    atexit.register(late)
with connected(Where(workers=1), 1) as client:
    client.submit(task).result()
"""


@pytest.mark.slow
def test_work_that_outlasts_a_worker_s_clean_up_prints_no_traceback(start):
    script = start("python", "-c", LATE_LOCK)
    assert (script.communicate(), script.returncode) == (("", ""), 0)
