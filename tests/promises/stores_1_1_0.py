"""Record the kinds of store that 1.1.0 added, with their specs, made-up data and values, in a zip.

    python tests/promises/stores_1_1_0.py

The zip is never made again: it was written by commit 101e9e9, whose modules `record` reaches into.
"""

import contextlib
import hashlib
import io
import json
import runpy
import shutil
import tempfile
import zipfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr
import yaml

import hawkesflow as hf
from hawkesflow.cli.main import main

HERE = Path(__file__).resolve().parent
snapshot = runpy.run_path(str(HERE / "stores.py"))["snapshot"]
QUIETLY = {"workers": 0, "progress": False}

GAMMA = {"type": "gamma", "mean": 5, "sd": 2}
DELAY = {"type": "gamma", "mean": 4, "sd": 2}
STAY = {"type": "exponential", "mean": 6}
OUTCOMES = {
    "cases": {"probability": 0.4, "delay": DELAY},
    "admissions": {"probability": 0.05, "delay": DELAY, "stay": STAY},
}
TOWN = {
    "immigrants": {"count": 40, "rate": 0.5},
    "kernel": GAMMA | {"r0": 2},
    "detection": 0.02,
    "population": {
        "immune": 0.1,
        "waning": {"type": "exponential", "mean": 40},
        "vaccination": {"doses": 20, "coverage": 0.6, "efficacy": 0.8},
    },
    "groups": {
        "young": {"population": {"size": 2000}},
        "old": {"population": {"size": 3000}, "outcomes": {"admissions": {"probability": 0.2}}},
    },
    "contacts": {"home": [[2, 1.2], [0.8, 2]], "school": [[3, 0], [0, 0]]},
    "outcomes": {"admissions": OUTCOMES["admissions"]},
    "rules": {
        "closure": {
            "watch": "admissions_current",
            "above": 10,
            "below": 4,
            "delay": 2,
            "scale": {"contacts.school": 0, "modulation": 0.7},
        }
    },
}
EXACT = {"engine": "exact", "replicates": 3, "seed": 7}
GROUPS = {
    "time": {"end": 40, "origin": "2030-01-07", "days": [19, 26, 33, 40]},
    "model": TOWN,
    "sweep": {"trigger": {"set": "rules.closure.above", "values": [10, 30]}},
    "solve": ["mean", "reproduction", "growth"],
    "simulate": EXACT,
}
SCENARIOS = {
    "time": {"end": 48, "days": [20, 27, 34, 41, 48]},
    "sweep": {"scale": {"set": "modulation.scale", "values": [0.6, 1]}, "draw": {"draws": 2}},
    "solve": ["mean", "reproduction"],
    "simulate": EXACT,
}
FILE = {"path": "counts.csv", "credit": "Synthetic data", "cases": {"column": "cases"}}
NORTH = FILE | {"where": {"region": "North"}}
BOTH = NORTH | {"admissions": {"column": "admissions"}}
CASES = {"kernel": GAMMA, "outcomes": {"cases": OUTCOMES["cases"]}}
AHEAD = {"weeks": 2, "draws": 3}
PAST = AHEAD | {"as_of": ["2030-01-27", "2030-02-03"], "weeks": 1}
SEARCH = {
    "time": {"end": 40, "every": 4},
    "model": TOWN | {"rules": None},
    "solve": ["mean"],
    "optimize": {
        "parameters": {"mu": {"set": "modulation.value", "low": 0.3, "high": 1, "step": 0.05}},
        "maximize": "mu",
        "subject_to": "max(admissions_current) <= 20",
        "trials": 40,
    },
}

SPECS = {
    "fit": {
        "time": {"start": -20, "end": 48, "origin": "2030-01-07"},
        "model": {"immigrants": {"count": 50}, "kernel": GAMMA, "outcomes": OUTCOMES},
        "data": BOTH,
        "fit": {
            "objective": "negative_binomial",
            "starts": 1,
            "draws": 20,
            "parameters": {
                "first_cases": {"set": "immigrants.count", "low": 5, "high": 5000},
                "mu": {"set": "modulation.value", "low": 0.5, "high": 3},
            },
        },
    },
    "forecast": {
        "model": {"kernel": GAMMA, "population": 500_000, "outcomes": OUTCOMES},
        "data": BOTH,
        "forecast": AHEAD | {"mean_error": 0.5},
    },
    "regions": {"model": CASES, "data": FILE | {"by": "region"}, "forecast": AHEAD},
    "backtest": {"model": CASES, "data": FILE | {"by": "region"}, "forecast": PAST},
    "search": SEARCH,
    "groups": GROUPS,
    "groups-summary": GROUPS | {"simulate": EXACT | {"engine": "cohort", "summary": True}},
    "branch-fit": SCENARIOS | {"from": "results/fit.zarr", "branch": 27},
    "branch-forecast": SCENARIOS
    | {"from": {"path": "results/regions.zarr", "group": "North"}, "branch": 27},
    "groups-unfinished": GROUPS | {"simulate": EXACT | {"independent": True}},
    "from-forecast-unfinished": SCENARIOS | {"from": "results/forecast.zarr"},
    "backtest-begun": {"model": CASES, "data": NORTH, "forecast": PAST},
    "search-begun": SEARCH,
}
SWEEPS = [name for name, spec in SPECS.items() if "sweep" in spec]

# What scripts read. Each prints CSV or JSON, or writes out.csv. The values of these are promised,
ANSWERS = [
    "query groups --var infected,admissions_current,closure_days --day 33 --stat mean,sd,q50",
    "query groups --var weekly_admissions_mean --by group --per 100000 --day 40",
    "query groups --var infected --baseline trigger=30 --day 40",
    "query branch-fit --var weekly_cases --over draw --day 48 --stat mean",
    "query forecast --var rt --day 30",
    "query regions --var cases_weekly",
    "query rt --var rt --day 30",
    "score backtest --by group,horizon",
    "best groups --minimize last(infected) --subject-to max(closure_days)<=100",
    "export groups --var admissions_by_group --day 40",
    "export forecast",
    "export backtest --where group=South",
]
# and only the columns of these.
TABLES = [
    *(f"query {name}" for name in ("groups", "branch-fit", "fit", "forecast", "regions")),
    *(f"query {name}" for name in ("backtest", "rt", "search")),
    *(f"export {name}" for name in ("groups", "groups-summary", "fit", "rt")),
    "query groups --var admissions_current --stat peak",
    "query groups --var admissions_current --stat above:20",
    "best search",
]


def table_of(command, stores, form="csv"):
    """What one of those commands gives on the stores in a folder."""
    verb, name, *options = command.split()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "out.csv")
        options += ["-o", str(file)] if verb == "export" else ["--format", form]
        with contextlib.redirect_stdout(io.StringIO()) as output:
            assert main([verb, str(Path(stores, f"{name}.zarr")), *options]) == 0, command
        if verb == "export":
            return pd.read_csv(file)
    text = output.getvalue()
    return pd.DataFrame(json.loads(text)) if form == "json" else pd.read_csv(io.StringIO(text))


def more_of(name):
    """The overrides that extend a sweep along each of its dimensions."""
    if "trigger" in SPECS[name]["sweep"]:
        return {"sweep.trigger.values": [10, 20, 30], "simulate.replicates": 4}
    return {"sweep.scale.values": [0.6, 0.8, 1], "sweep.draw.draws": 3, "simulate.replicates": 4}


def make(name, out="results", **options):
    """Run a spec of the current folder. One with `from` starts from a store in results/."""
    verb = next((key for key in ("fit", "forecast", "optimize") if key in SPECS[name]), "run")
    return getattr(hf, verb)(f"{name}.yaml", out=out, **QUIETLY | options).load()


def make_rt(out="results"):
    options = {"method": "cori", "mean": 5, "sd": 2, "by": "region"}
    return hf.estimate_rt("counts.csv", "cases", out=out, **options | QUIETLY)


def write_stores(out):
    """One finished store of each kind."""
    make_rt(out)
    for name in SPECS:
        if not name.endswith(("-unfinished", "-begun")):
            make(name, out)


def digest(dataset):
    """A `snapshot` with a checksum for the values of each variable."""
    whole = snapshot(dataset)
    for each in whole["variables"].values():
        each["values"] = hashlib.sha256(json.dumps(each["values"]).encode()).hexdigest()[:16]
    return whole


def write_counts():
    random, days = np.random.default_rng(1), np.arange(35)
    tables = [
        {
            "date": pd.date_range("2030-01-07", periods=len(days)),
            "region": region,
            "cases": random.poisson(mean),
            "admissions": random.poisson(mean / 8),
        }
        for region, mean in (("North", 30 * 1.06**days), ("South", 150 * 0.97**days))
    ]
    pd.concat(map(pd.DataFrame, tables)).to_csv("counts.csv", index=False)


def write_unfinished(name):
    """A sweep that is cut along its first axis, as a larger one would be, less its last tasks."""
    from hawkesflow.store.checksums import unseal

    with patch("hawkesflow.sweep.task_size.box_of", lambda domain, _: (1, *domain[1:])):
        make(name)
    store = Path(f"results/{name}.zarr")
    receipts = [max(store.glob(f"_records/{kind}.*.json")) for kind in ("solve", "simulate")]
    for receipt in receipts:
        for key in unseal(receipt.read_bytes())["files"]:
            (store / key).unlink()
    assert main(["verify", str(store)]) == 1
    for receipt in receipts:
        receipt.unlink()
    assert main(["verify", str(store)]) == 0
    assert set(hf.open(store)["status"].values.flat) == {0, 1}


def write_begun(name, owner, step):
    """Press Ctrl-C when a step is taken for the second time."""
    steps = [getattr(owner, step)]

    def once(*arguments):
        if not steps:
            raise KeyboardInterrupt
        return steps.pop()(*arguments)

    with patch.object(owner, step, once), contextlib.suppress(KeyboardInterrupt):
        make(name)
    assert not Path(f"results/{name}.zarr").exists()


def record():
    from hawkesflow.inference import tasks
    from hawkesflow.policy.trials import Runs

    write_counts()
    for name, spec in SPECS.items():
        plain = json.loads(json.dumps({"name": name} | spec))
        Path(f"{name}.yaml").write_text(yaml.safe_dump(plain, sort_keys=False))
    write_stores("results")
    write_unfinished("groups-unfinished")
    write_unfinished("from-forecast-unfinished")
    write_begun("backtest-begun", tasks, "_perform")
    write_begun("search-begun", Runs, "of")
    stores = sorted(Path("results").glob("*.zarr"))
    recorded = {
        "held": {path.stem: digest(xr.open_zarr(path)) for path in stores},
        "extended": {n: snapshot(make(n, "more", overrides=more_of(n))) for n in SWEEPS},
        "answers": {each: table_of(each, "results").to_csv(index=False) for each in ANSWERS},
    }
    shutil.rmtree("more")
    Path("recorded.json").write_text(json.dumps(recorded, sort_keys=True))


if __name__ == "__main__":
    assert hf.__version__ == "1.1.0"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        record()
        with zipfile.ZipFile(HERE / "stores-1.1.0.zip", "x", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(Path().rglob("*")):
                if path.is_file():
                    assert folder.encode() not in path.read_bytes(), path
                    archive.write(path)
