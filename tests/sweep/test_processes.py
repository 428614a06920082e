"""Runs as users start them, with real processes on loopback."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import hawkesflow as hf
from hawkesflow.cli.main import main

pytestmark = pytest.mark.slow
RUN = ("python", "-m", "hawkesflow", "run", "spec.yaml", "--out", "out")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def long_spec(spec, tmp_path):
    """A dozen tasks of a few tenths of a second."""
    spec["model"]["immigrants"]["count"] = 3000
    spec["simulate"]["replicates"] = 300
    (tmp_path / "spec.yaml").write_text(json.dumps(spec))
    return spec


@pytest.fixture
def receipts(tmp_path):
    return lambda: len(list(tmp_path.glob("out/small.zarr/_records/simulate*")))


@pytest.fixture
def scheduler(start, free_port):
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    start("python", "-m", "dask", "scheduler", "--port", port, *LOOPBACK, stderr=subprocess.DEVNULL)
    return address, ("python", "-m", "dask", "worker", address, "--nthreads", 1, *LOOPBACK)


@pytest.mark.parametrize(("sent", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_stops_the_run_and_says_how_to_resume(
    long_spec, start, until, receipts, tmp_path, capsys, sent, code
):
    run = start(*RUN, "--workers", 2, "--set", "simulate.replicates=3000")
    until(receipts)
    family = psutil.Process(run.pid).children(recursive=True)
    listening = [
        each.laddr.ip
        for process in (psutil.Process(run.pid), *family)
        for each in process.net_connections()
        if each.status == "LISTEN"
    ]
    assert set(listening) == {"127.0.0.1"}
    assert main(["run", str(tmp_path / "spec.yaml"), "--out", str(tmp_path / "out")]) == 2
    assert f"in use by another run (process {run.pid} on" in capsys.readouterr().err
    assert main(["status", str(tmp_path / "out/small.zarr")]) == 0
    assert f"in use by process {run.pid}" in capsys.readouterr().out
    os.killpg(run.pid, sent)
    said = run.communicate(timeout=60)[1]
    assert run.returncode == code
    assert said.endswith("run the same command again to resume.\n"), said
    assert "Traceback" not in said
    assert not (tmp_path / "out/.small.zarr.work").exists()
    assert hf.open(tmp_path / "out/small.zarr")["infected"].isnull().any()


def test_workers_end_when_only_their_run_is_killed(long_spec, start, until, receipts):
    run = start(*RUN, "--workers", 1, "--set", "simulate.replicates=3000")
    until(receipts)
    run.kill()
    # The pipes close when the last process that inherited them has ended.
    run.communicate(timeout=60)
    assert run.returncode == -signal.SIGKILL


@pytest.mark.skipif(sys.platform != "linux", reason="Only there are workers forked.")
@pytest.mark.parametrize("victim", ["worker", "server"])
def test_a_run_outlives_a_forked_worker_and_its_server(
    long_spec, start, until, receipts, tmp_path, victim
):
    run = start(*RUN, "--workers", 1)
    until(receipts)
    (server,) = (each for each in psutil.Process(run.pid).children() if each.children())
    (worker,) = server.children()
    (worker if victim == "worker" else server).kill()
    said = run.communicate(timeout=180)[1]
    assert run.returncode == 0, said
    assert "Traceback" not in said
    assert hf.open(tmp_path / "out/small.zarr")["infected"].notnull().all()
    assert not server.is_running()


def test_workers_take_no_module_from_the_working_folder(spec, start, tmp_path):
    (tmp_path / "spec.yaml").write_text(json.dumps(spec))
    (tmp_path / "pandas.py").write_text("open('imported', 'w')")
    # As the installed command does, and `python -m` does not.
    code = "import sys; del sys.path[0]; from hawkesflow.cli.main import main; sys.exit(main())"
    run = start("python", "-c", code, *RUN[3:], "--workers", 1)
    said = run.communicate(timeout=180)[1]
    assert run.returncode == 0, said
    assert not (tmp_path / "imported").exists()


def test_a_worker_imports_no_xarray():
    code = "import sys, hawkesflow.sweep.preload; sys.exit('xarray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_workers_of_a_scheduler_may_join_and_leave(
    long_spec, scheduler, start, until, receipts, run, files
):
    address, worker = scheduler
    first = start(*worker, stderr=subprocess.DEVNULL)
    client = start(*RUN, "--scheduler", address)
    until(receipts)
    start(*worker, stderr=subprocess.DEVNULL)
    until(lambda: receipts() > 2)
    os.killpg(first.pid, signal.SIGKILL)
    assert client.poll() is None
    said = client.communicate(timeout=180)[1]
    assert client.returncode == 0, said
    run(long_spec, "fresh")
    assert files() == files("fresh")


def test_a_worker_with_another_file_system_writes_through_the_client(
    spec, scheduler, private_mounts, start, run, files, tmp_path, capsys
):
    from distributed import Client

    address, worker = scheduler
    (tmp_path / "out").mkdir()
    hide = ("sh", "-c", 'mount -t tmpfs tmpfs out && exec "$@"', "sh")
    start(*private_mounts, *hide, *worker, stderr=subprocess.DEVNULL)
    with Client(address, timeout=60, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=60)
        run(spec, client=client)
    assert "1 worker of 1 cannot reach the store" in capsys.readouterr().err
    run(spec, "fresh")
    assert files() == files("fresh")


def test_killed_starved_and_paused_runs_resume_to_the_same_bytes():
    script = Path(__file__).parents[2] / "benchmarks/crashes.py"
    done = subprocess.run([sys.executable, script, "--rounds", "5"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("identical") == 5
