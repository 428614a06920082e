"""What a sweep costs beyond its engines: time, memory and files at scale, and a task's overhead.

python benchmarks/sweeps.py                    # the million-point map, as in `make bench`
python benchmarks/sweeps.py --points 20000     # a quick look
python benchmarks/sweeps.py --tasks            # also a task's overhead, and heavy points
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

import psutil
from timing import best, row

import hawkesflow as hf
from hawkesflow.engines.simulators.simulator import simulate
from hawkesflow.engines.solvers.solver import solve_each
from hawkesflow.spec.examples import example_paths
from hawkesflow.spec.experiment import read_experiment
from hawkesflow.sweep import task_size
from hawkesflow.sweep.cost import predict_cost
from hawkesflow.sweep.engine_calls import group_size

MAP, DEMO = (example_paths()[name] for name in ("italy_million_map", "italy_first_wave"))
WORKERS = 2


def bare_seconds(experiment, layout):
    """The engine's time for one point, with its model built beforehand and nothing stored.

    The points come in the order of real tasks, so that the engine's caches help it as much. The
    target's yardstick takes 256 at a time. The second figure takes as many as this sweep does.
    """
    grid, work, blocks = experiment.grid, experiment.work, list(layout.blocks())
    boxes = [grid.cut(layout.windows(block)) for block in blocks[:: len(blocks) // 5 | 1]]
    models = [box.model(point) for box in boxes for point in box.points()]

    def solve_all(size):
        for first in range(0, len(models), size):
            solve_each(models[first : first + size], work.start, work.days, work.solve)

    # Noise only ever slows the engine, which would flatter the sweep.
    sizes = 256, group_size(len(work.days))
    return [best(partial(solve_all, size), 3) / len(models) for size in sizes]


def watched_run(spec, setting, out):
    """Wall time, the time until a task has ended, and the peak memory of client and scheduler."""
    command = [sys.executable, "-m", "hawkesflow", "run", spec, "--out", out, "--set", setting]
    began, first, peak = time.perf_counter(), None, 0
    run = psutil.Popen([*command, "--workers", str(WORKERS), "--quiet"], stdout=subprocess.DEVNULL)
    while run.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            peak = max(peak, run.memory_info().rss)
        if first is None and any(out.glob("*.zarr/_records/solve*")):
            first = time.perf_counter() - began
        time.sleep(0.1)
    assert run.returncode == 0
    return time.perf_counter() - began, first, peak


def at_scale(points, out):
    key, lockdown_dates = "sweep.delta.range.num", max(1, points // 10_000)
    experiment = read_experiment(MAP, {key: lockdown_dates})
    points, layout = experiment.grid.size, task_size.plan_layout(experiment)
    bare, grouped = bare_seconds(experiment, layout)
    expected = predict_cost(experiment, layout)
    seconds, first, peak = watched_run(MAP, f"{key}={lockdown_dates}", out)
    sizes = [path.stat().st_size for path in out.glob("*.zarr/**/*") if path.is_file()]
    name = f"{points:,} mean-only points, {layout.task_count()} tasks, {WORKERS} workers"
    row(name, f"{seconds:.1f} s")
    share, is_full = bare * points / WORKERS / seconds, points == 1_000_000
    row(
        f"  share of {WORKERS} x the bare engine's rate",
        f"{share:.0%}, at {1e6 * bare:.0f} µs a point",
        "80%" * is_full,
        share >= 0.8 if is_full else None,
    )
    measured = f"{share * grouped / bare:.0%}, at {1e6 * grouped:.0f} µs a point"
    row("  the same, with the engine given the sweep's larger groups", measured)
    row("  first task done after", f"{first:.1f} s")
    row("  client and scheduler, peak memory", f"{peak / 1e6:.0f} MB")
    row("  store", f"{len(sizes):,} files, {sum(sizes) / 1e6:.1f} MB")
    predicted = expected.wall_seconds(WORKERS), expected.bytes, expected.files
    ratios = (a / b for a, b in zip(predicted, (seconds, sum(sizes), len(sizes)), strict=True))
    row("  check's time, bytes and files over the actual", ", ".join(f"{r:.2f}" for r in ratios))


def simulated(out, replicates=200):
    """The demo by the exact engine, against all of its replicates with nothing around them."""
    experiment = read_experiment(DEMO)
    grid, work = experiment.grid, experiment.work

    def bare(threads):
        began, options = time.perf_counter(), {"seed": 1, "engine": "exact", "threads": threads}
        for point in grid.points():
            model = grid.model(point)
            simulate(model, work.start, work.days, replicates=range(replicates), **options)
        return time.perf_counter() - began

    # Busy cores may slow each other, and then no sweep can have twice the rate of one.
    alone, together = bare(1), bare(WORKERS)
    setting = f"simulate={{replicates: {replicates}, seed: 1, engine: exact}}"
    seconds, _, _ = watched_run(DEMO, setting, out)
    row(f"{grid.size * replicates:,} exact replicates, {WORKERS} workers", f"{seconds:.0f} s")
    row(f"  share of {WORKERS} x the bare engine's rate", f"{alone / WORKERS / seconds:.0%}")
    row(f"  the same for the bare engine on {WORKERS} threads", f"{alone / WORKERS / together:.0%}")


def task_overhead(out):
    """The extra time of the same points when each is a task of its own."""
    overrides = {"sweep.delta.range.num": 1, "sweep.alpha.range.num": 5}

    def seconds(name):
        began = time.perf_counter(), time.process_time()
        hf.run(MAP, out / name, overrides=overrides, workers=1, progress=False)
        return time.perf_counter() - began[0], time.process_time() - began[1]

    seconds("warm")
    few = seconds("few")
    with mock.patch.object(task_size, "_BLOCK_BYTES", 1):
        many = seconds("many")
    wall, client = (1e3 * (more - less) / 500 for more, less in zip(many, few, strict=True))
    row("A task with 6 files: worker, client and scheduler", f"{wall:.1f} ms, {client:.1f} ms")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--points", type=int, nargs="+", default=[1_000_000])
    parser.add_argument("--tasks", action="store_true")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        hf.run(DEMO, folder, workers=0, progress=False)
        if given.tasks:
            task_overhead(folder)
            simulated(folder / "exact")
        for points in given.points:
            at_scale(points, folder / str(points))


if __name__ == "__main__":
    main()
