import contextlib
import copy
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hawkesflow as hf
from hawkesflow.store import layout
from hawkesflow.sweep import computing, planning

SMALL = {
    "name": "small",
    "time": {"start": 0, "end": 20, "every": 2, "origin": "2020-02-24"},
    "model": {
        "immigrants": {"count": 20},
        "kernel": {"type": "exponential", "mean": 5},
        "modulation": {"type": "ramp", "start": 5, "end": 10, "before": 2, "after": 0.5},
        "detection": 0.02,
    },
    "sweep": {
        "delta": {"set": "modulation.shift", "values": [-2, 0, 3]},
        "rho": {"cases": {"as is": {}, "double": {"detection.scale": 2}}},
    },
    "simulate": {"replicates": 6, "seed": 3, "engine": "exact"},
    "solve": ["mean"],
}


@pytest.fixture
def spec():
    """A sweep of six points that takes a fraction of a second."""
    return copy.deepcopy(SMALL)


@pytest.fixture
def run(tmp_path):
    """Run a spec in this process, into a folder under tmp_path."""

    def run(spec, out="out", overrides=None, **options):
        options = options if "client" in options else {"workers": 0} | options
        return hf.run(spec, tmp_path / out, overrides=overrides, progress=False, **options)

    return run


@pytest.fixture
def small_tasks(monkeypatch):
    """Cut even the small sweep into several blocks of each kind, with sharded replicates."""
    monkeypatch.setattr(layout, "_UNSHARDED_VALUES", 100)
    monkeypatch.setattr(layout, "_FEWEST_VALUES", 16)
    monkeypatch.setattr(planning, "_BLOCK_BYTES", 1200)


@pytest.fixture
def calls(monkeypatch):
    """What the engines are asked for: (shift, item) and (shift, replicate)."""
    from hawkesflow.engines import simulating

    asked = []
    solve, simulate = computing.solving.solve_each, simulating.simulate

    def counted_solve(models, start, days, what, **options):
        # The planner's own look at the epidemic's size is at the last day alone.
        if len(days) > 1:
            asked.extend((model.modulation.shift, item) for model in models for item in what)
        return solve(models, start, days, what, **options)

    def counted_simulate(model, *arguments, **options):
        asked.extend((model.modulation.shift, number) for number in options["replicates"])
        return simulate(model, *arguments, **options)

    monkeypatch.setattr(computing.solving, "solve_each", counted_solve)
    monkeypatch.setattr(simulating, "simulate", counted_simulate)
    return asked


@pytest.fixture
def files(tmp_path):
    """The bytes of every file of the store in a folder under tmp_path."""

    def files(out="out", name="small"):
        root = Path(tmp_path, out, f"{name}.zarr")
        found = {str(p.relative_to(root)): p.read_bytes() for p in root.rglob("*") if p.is_file()}
        assert found
        return found

    return files


@pytest.fixture
def start(tmp_path):
    """Start a process in tmp_path, in a group of its own that is killed after the test."""
    started = []

    def start(*arguments, **options):
        command = [sys.executable if each == "python" else str(each) for each in arguments]
        defaults = {"cwd": tmp_path, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(
            subprocess.Popen(command, text=True, start_new_session=True, **defaults | options)
        )
        return started[-1]

    yield start
    for process in reversed(started):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@pytest.fixture
def until():
    """Wait for a condition to hold."""

    def until(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.03)

    return until


@pytest.fixture
def free_port():
    def free_port():
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            return probe.getsockname()[1]

    return free_port


@pytest.fixture
def private_mounts():
    """The start of a command whose mounts nobody else sees."""
    prefix = ["unshare", "--map-root-user", "--mount"]
    try:
        subprocess.run([*prefix, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this system allows no private mount namespace")
    return prefix
