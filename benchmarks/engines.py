"""The engines' speed on one core, their memory, and the time to start.

python benchmarks/engines.py               # the first part of `make bench`
python benchmarks/engines.py --accuracy    # cohorts against the solvers
"""

import argparse
import os
import subprocess
import sys
import tempfile
from itertools import count
from pathlib import Path

import numpy as np
from timing import FIRST_WAVE, TIMES, beside_tick, best, first_wave, row

import hawkesflow as hf
from hawkesflow.spec.examples import example_paths

DEMO = example_paths()["italy_first_wave"]
TICKS_PROCESS = hf.Model(
    immigrants={"rate": 1000}, kernel={"type": "exponential", "mean": 10, "r0": 0.9}
)
_LATENT = {"duration": {"type": "lognormal", "mean": 3, "sd": 1.5}, "rate": 0}
OTHER_KERNELS = {
    "a second staged model": {
        "type": "staged",
        "classes": {
            "mild": {
                "probability": 0.7,
                "stages": [
                    _LATENT,
                    {"duration": {"type": "gamma", "mean": 6, "sd": 3}, "rate": 0.17},
                ],
            },
            "severe": {
                "probability": 0.3,
                "detected_at_end": True,
                "stages": [
                    _LATENT,
                    {"duration": {"type": "weibull", "mean": 4, "sd": 2}, "rate": 0.3},
                ],
            },
        },
    },
    "a gamma kernel": {"type": "gamma", "mean": 6.7, "sd": 4.9, "r0": 1.0, "dispersion": 0.5},
}


def timed_row(work, run, repeats, target=None):
    own, tick = beside_tick(run)
    each = own / repeats
    measured = f"{1e3 * each:.3g} ms = T/{tick / each:.{0 if tick > 10 * each else 1}f}"
    if target is None:
        row(work, measured)
    else:
        row(work, measured, f"T/{target}", bool(each <= tick / target))
    return each


def simulation(model, engine, replicates, times=TIMES):
    return lambda: hf.simulate(model, **times, replicates=replicates, engine=engine, threads=1)


def sweep(folder, side=60):
    """A δ x α sweep of means on all days, from its spec to its closed store."""
    runs = count()

    def run():
        # New values each time, so that no profile is found in a cache.
        number = next(runs)
        overrides = {
            "sweep.delta.range": {"start": -7, "stop": 7 + number / 100, "num": side},
            "sweep.alpha.range": {"start": 0, "stop": 0.00023 + number * 1e-7, "num": side},
            "simulate": None,
            "solve": ["mean"],
        }
        hf.run(DEMO, f"{folder}/{number}", overrides=overrides, workers=0, progress=False)

    return run, side * side


def speeds():
    model = first_wave()
    timed_row(
        "tick's own process, exact", simulation(TICKS_PROCESS, "exact", 4, {"end": 200}), 4, 10
    )
    timed_row("First wave, exact", simulation(model, "exact", 10), 10, 5)
    cohorts = timed_row("First wave, by cohorts", simulation(model, "cohort", 200), 200, 200)
    large = first_wave(immigrants={"count": 370_000})
    ratio = best(simulation(large, "cohort", 200)) / 200 / cohorts
    row(
        "The same with 1,000 times the first cases",
        f"{ratio:.2f} times that",
        "2 times",
        ratio <= 2,
    )
    with tempfile.TemporaryDirectory() as folder:
        timed_row("A mean-only point of a δ x α sweep, all told", *sweep(folder, 100), 500)
    timed_row(
        "First-wave sd, on all days", lambda: hf.solve(model, **TIMES, what="variance"), 1, 12
    )
    for name, kernel in OTHER_KERNELS.items():
        other = first_wave(kernel=kernel)
        size = float(hf.solve(other, **TIMES).infected_mean[-1])
        timed_row(
            f"With {name} ({size / 1e6:.1f} million cases), exact", simulation(other, "exact", 4), 4
        )
        ratio = timed_row("  by cohorts", simulation(other, "cohort", 100), 100) / cohorts
        if kernel["type"] == "staged":
            row("  beside the first wave's", f"{ratio:.1f} times that", "3 times", ratio <= 3)
        timed_row("  mean", lambda m=other: hf.solve(m, **TIMES, what="mean"), 1)
        timed_row("  sd", lambda m=other: hf.solve(m, **TIMES, what="variance"), 1)


def cohort_accuracy(replicates=40_000):
    """The simulated mean, sd and chance of dying out, against the solvers."""
    kernels = {"first wave": FIRST_WAVE["kernel"]} | OTHER_KERNELS
    for name, kernel in kernels.items():
        for first_cases in 370, 1:
            model = first_wave(kernel=kernel, immigrants={"count": first_cases})
            times = TIMES | {"days": [20, 120]}
            solved = hf.solve(model, **times, what=["mean", "variance", "extinction"])
            runs = hf.simulate(model, **times, replicates=replicates, seed=1, engine="cohort")
            final, expected = runs.infected.values[:, 1], solved.isel(day=1)
            mean, sd = float(expected.infected_mean), float(expected.infected_sd)
            squares = (final - final.mean()) ** 2
            errors = np.array([final.std() / mean, squares.std() / (2 * sd**2)]) / replicates**0.5
            gaps = np.array([final.mean() / mean, final.std() / sd]) - 1
            measured = "mean {:+.2%} ± {:.2%}, sd {:+.1%} ± {:.1%}".format(
                *np.c_[gaps, errors].flat
            )
            is_met = bool((np.abs(gaps) <= [0.005, 0.03] + 2 * errors).all())
            row(f"Cohorts, {name}, from {first_cases}", measured, "0.5%, 3%", is_met)
            if first_cases == 1:
                died, chance = (runs.last_infection <= 20).mean(), solved.extinction_probability[0]
                error = np.sqrt(chance * (1 - chance) / replicates)
                row("  over by day 20", f"{died:.4f} ± {error:.4f}, solved {chance:.4f}")


def python(code, folder=Path(__file__).parent, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=os.environ | environment, text=True, cwd=folder)


def memory(engine):
    """What a replicate of 100 million infections adds to a process that has run a small one."""
    code = f"""
import hawkesflow as hf
from timing import added_megabytes
def run(count):
    model = hf.Model(**{FIRST_WAVE!r} | {{"immigrants": {{"count": count}}}})
    runs = hf.simulate(model, **{TIMES!r}, replicates=1, engine="{engine}")
    return float(runs.infected.max())
run(1)
print(*added_megabytes(lambda: run(25_000)))"""
    added, size = map(float, python(code).split())
    row(
        f"Memory for {size / 1e6:.0f} million infections, {engine}",
        f"{added:.1f} MB",
        "50 MB",
        added < 50,
    )


def start_up():
    def command(*arguments):
        return lambda: subprocess.run(
            [sys.executable, *arguments], stdout=subprocess.DEVNULL, check=True
        )

    ratio = best(command("-m", "hawkesflow", "--help"), 15) / best(command("-c", "pass"), 15)
    row("hawkesflow --help", f"{ratio:.1f} bare Python starts", "15", ratio <= 15)
    # The first run in a process also loads the compiled code, and imports what it needs.
    code = f"""
import tempfile, time, hawkesflow as hf
from numba.core import event
hf.run
def demo():
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        hf.run({str(DEMO)!r}, out, workers=0, progress=False)
        return time.perf_counter() - began
compiling = []
with event.install_timer("numba:compiler_lock", compiling.append):
    demo()
print(sum(compiling), demo())"""
    python(code)
    loading, computing = map(float, python(code).split())
    measured = f"{loading:.2f} s, computing {computing:.2f} s"
    row("The demo with warm caches: loading compiled code", measured, "less", loading < computing)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--accuracy", action="store_true")
    is_accuracy = parser.parse_args().accuracy
    row("Work", "Measured", "Target")
    if is_accuracy:
        cohort_accuracy()
    else:
        tick = beside_tick(lambda: None)[1]
        row("T, tick's time for 1.2 million events", f"{1e3 * tick:.0f} ms")
        speeds()
        memory("exact")
        memory("cohort")
        start_up()
