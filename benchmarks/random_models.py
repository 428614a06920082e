"""Search seeded random models for the slowest and largest calls, and check the choice of `auto`.

    python benchmarks/random_models.py [--models 200] [--first 0] [--limit 3] [--calls mean,exact]

Each call has a forked process of its own, which is ended at the limit. Times are CPU times. An
engine's is that of 100 runs with their set-up, estimated from fewer where they are slow.
"""

import argparse
import json
import multiprocessing
import resource
import signal
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from ordinary_models import description, ordinary_model
from timing import row, seconds

from hawkesflow.engines import SOLVERS
from hawkesflow.engines.simulators.simulator import simulate
from hawkesflow.engines.solvers.solver import solve
from hawkesflow.errors import InputError
from hawkesflow.model.process import Model

ENGINES = ("cohort", "exact", "auto")
RUNS = 100
# With more infections the exact engine is not tried, since it would only meet the limit.
MOST_EXACT = 1e6
TOWN = {
    "population": 50_000,
    "immigrants": {"count": 10, "rate": 0.2},
    "kernel": {"type": "gamma", "mean": 5, "sd": 2, "r0": 1.6},
    "outcomes": {
        "cases": {"probability": 0.4, "delay": 6},
        "admissions": {"probability": 0.03, "delay": 11, "stay": 9},
    },
}
# While a timer is set, Linux counts the time of the whole process only in ticks.
cpu = partial(seconds, clock=time.thread_time)


def solved(item, model, days):
    began = time.thread_time()
    result = solve(model, 0, days, [item])
    return {"seconds": time.thread_time() - began, "warnings": result.warnings}


def simulated(engine, model, days):
    def runs(count):
        return simulate(model, 0, days, replicates=range(count), seed=1, engine=engine)

    result, one = runs(1), cpu(lambda: runs(1))
    found = {"one": one, "engine": result.engine, "warnings": result.warnings, "seconds": one}
    if engine == "auto":
        return found
    # Cohorts make several runs at once, so one tells little of the next.
    more = max(cpu(lambda: runs(4)) - one, one / 10) / 3
    count = int(np.clip(0.25 / more, 8, RUNS))
    began = time.thread_time()
    infected = runs(count).values["infected"]
    each = max(time.thread_time() - began - one, 0) / (count - 1)
    size = np.nan_to_num(infected).max(axis=1).mean()
    return found | {"each": each, "seconds": one + (RUNS - 1) * each, "infections": size}


def measured(call, model, days):
    return (solved if call in SOLVERS else simulated)(call, model, days)


def peak_megabytes():
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def within(limit, work):
    """What the work returns, and the memory that it added. Only a signal stops compiled code."""

    def in_child():
        signal.setitimer(signal.ITIMER_PROF, limit)
        before = peak_megabytes()
        try:
            sender.send(work() | {"megabytes": peak_megabytes() - before})
        except InputError as error:
            sender.send({"refused": str(error)})
        except Exception as error:
            sender.send({"failed": repr(error)})

    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=in_child)
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        return {"seconds": limit, "stopped": True}
    finally:
        child.join()


def load(call, model):
    """Compile or load here all that the call needs, so that no child spends its time on that."""
    with suppress(InputError):
        if call in SOLVERS:
            solve(model, 0, [1, 2], [call], tolerance=1e-2)
        else:
            step = 1 if call == "cohort" else None
            simulate(model, 0, [1, 2], replicates=range(1), seed=1, engine=call, step=step)


def calls_for(model, calls):
    """The laws are for branching processes, and tracing has only the exact engine."""
    is_branching = not model.rules and not any(
        each.population and each.population.depletion for each in model.members()
    )
    lacking = () if is_branching else ("variance", "extinction", "distribution")
    return [c for c in calls if c not in lacking and (c == "exact" or not model.tracing)]


def search(seeds, calls, limit):
    for seed in seeds:
        parts, days = ordinary_model(seed)
        model, infections = Model(**parts), 0
        # Up to a size, a call's set-up costs more than its work.
        size = max(len(model.members()) / 4, 1) * max(days[-1] / 180, 1)
        for call in calls_for(model, calls):
            if call != "exact" or infections <= MOST_EXACT:
                load(call, model)
                found = within(limit, partial(measured, call, model, days))
                infections = found.get("infections", infections)
                about = {"seed": seed, "call": call, "size": size}
                yield about | found | {"model": description(parts, days)}


def show_worst(table, column, unit, count):
    """The calls that cost most for their size, as multiples of their kind's median."""
    cost = table[column] / table["size"]
    # The exact engine's size is the epidemic's.
    cost = cost.mask(table.call == "exact", cost / (table.infections / table["size"] / 1e4).clip(1))
    table = table.assign(times=cost / cost.groupby(table.call).transform("median"))
    print(f"\nThe most {column} for their size")
    for each in table.nlargest(count, "times").itertuples():
        value = f"{'over ' * (each.stopped is True)}{getattr(each, column):.3g} {unit}"
        print(f"{each.seed:>5} {each.call:<13}{value:>11}{each.times:>7.0f}×  {each.model}")


def auto_ratios(table):
    """By seed: the time of `auto` over that of the quicker engine that gave no warning of bias."""
    found = {}
    for seed, rows in table.groupby("seed"):
        calls = {each.call: each for each in rows.itertuples()}
        auto = calls.get("auto")
        if auto is None or auto.engine not in calls or not calls[auto.engine].each >= 0:
            continue
        sound = [
            calls[name].seconds
            for name in ENGINES[:2]
            if name in calls and "cohort engine" not in str(calls[name].warnings)
        ]
        own = auto.one + (RUNS - 1) * calls[auto.engine].each
        found[seed] = own / np.nanmin([own, *sound])
    return pd.Series(found, dtype=float)


def report(table, worst):
    columns = ["stopped", "failed", "infections", "each", "one", "engine", "megabytes"]
    table = table.reindex(columns=table.columns.union(columns))
    calls = table[table.call != "auto"]
    summary = calls.groupby("call").agg(
        models=("seconds", "count"),
        median=("seconds", "median"),
        most=("seconds", "max"),
        stopped=("stopped", "count"),
        megabytes=("megabytes", "max"),
    )
    print(summary.round(3).to_string())
    if worst:
        show_worst(calls, "seconds", "s", worst)
        show_worst(calls.assign(megabytes=calls.megabytes.clip(5)), "megabytes", "MB", worst // 2)
    for each in table[table.failed.notna()].itertuples():
        print(f"seed {each.seed}: {each.call} failed with {each.failed}")
    if len(ratios := auto_ratios(table)):
        found = f"{ratios.max():.1f} (seed {ratios.idxmax()}), {(ratios > 3).sum()} over 3"
        row(f"auto over the quicker engine, worst of {len(ratios)}", found, "3", ratios.max() <= 3)
        asked = (table.call == "auto").sum()
        row(
            "  the median; models that met the limit",
            f"{ratios.median():.2f}; {asked - len(ratios)}",
        )


def town():
    """The README's, where `auto` takes the exact engine so as to compile no solver."""
    ratios, days = [], np.arange(201.0)
    for threshold in (50, 100, 200, 400):
        rule = {"watch": "cases", "above": threshold, "below": 20, "scale": {"modulation": 0.45}}
        model = Model(**TOWN, rules={"lockdown": rule})
        runs = partial(simulate, model, 0, days, replicates=range(RUNS), seed=1)
        auto, cohort = (
            min(cpu(partial(runs, engine=engine)) for _ in range(3))
            for engine in ("auto", "cohort")
        )
        ratios.append(auto / cohort)
    found = f"{min(ratios):.1f} to {max(ratios):.1f}"
    row("auto over cohorts, in the README's town", found, "3", max(ratios) <= 3)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--limit", type=float, default=3, help="CPU seconds for a call")
    parser.add_argument("--calls", default=",".join((*SOLVERS, *ENGINES)))
    parser.add_argument("--worst", type=int, default=20, help="how many to list")
    parser.add_argument("--out", help="a file for every measurement, as JSON")
    options = parser.parse_args()
    calls = [call for call in (*SOLVERS, *ENGINES) if call in options.calls.split(",")]
    rows = list(search(range(options.first, options.first + options.models), calls, options.limit))
    if options.out:
        Path(options.out).write_text(json.dumps(rows))
    report(pd.DataFrame(rows), options.worst)
    if "auto" in calls:
        town()


if __name__ == "__main__":
    main()
