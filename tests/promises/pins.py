"""What each solver, engine and estimator gives, kept in pins/ under its name and version.

After raising an entry of `NUMBERS_VERSIONS`, or adding a case here, record what has no pin yet:

    python tests/promises/pins.py

It only appends. A pin is never changed or removed, so neither is a case: add another.
"""

import io
import json
import tempfile
import warnings
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import hawkesflow as hf
from hawkesflow.engines import NUMBERS_VERSIONS, SOLVERS
from hawkesflow.engines.simulators import simulator

HERE = Path(__file__).parent
MOST_VALUES = 24

GAMMA = {"type": "gamma", "mean": 5, "sd": 2, "r0": 2}
DELTA = {"type": "delta", "mean": 4, "r0": 1.8}
DELAY = {"type": "gamma", "mean": 4, "sd": 2}
RAMP = {"type": "ramp", "start": 10, "end": 16, "before": 1, "after": 0.4}
IMPORTS = {"count": 30, "poisson": True, "rate": 0.5}
OUTCOMES = {
    "beds": {"probability": 0.2, "delay": DELAY, "stay": {"type": "exponential", "mean": 6}},
    "deaths": {"after": "beds", "probability": 0.3, "delay": 3},
    "reports": {"after": "detected", "probability": 0.8, "delay": DELAY},
}
BASE = {"immigrants": IMPORTS, "kernel": GAMMA, "modulation": RAMP, "detection": 0.03}
PLAIN = {
    "gamma": BASE,
    "dispersed": BASE | {"kernel": GAMMA | {"dispersion": 0.4}, "immigrants": {"count": 8}},
    "delta": BASE | {"kernel": DELTA},
    "staged": BASE | {"kernel": {"type": "covid19"}, "immigrants": {"count": 20}},
}
AGES = {
    "groups": {
        "young": {"population": {"size": 2000, "susceptibility": 0.7}},
        "old": {"population": {"size": 3000}, "detection": 0.06},
    },
    "contacts": {
        "home": [[2, 1.2], [0.8, 2]],
        "school": {"matrix": [[3, 0], [0, 0]], "modulation": RAMP},
    },
}
PROTECTED = {
    "immune": 0.1,
    "waning": {"type": "gamma", "shape": 2, "scale": 8},
    "vaccination": {"doses": 60, "coverage": 0.3, "efficacy": 0.8},
}
RULE = {"watch": "infected", "above": 70, "below": 40, "delay": 1, "scale": {"modulation": 0.4}}
SPARED = {name: each | {"protection": {"vaccinated": 0.6}} for name, each in OUTCOMES.items()}
IN_TURN = {"vaccination": {"doses": 200, "coverage": 0.6, "efficacy": 0.4, "priority": ["old"]}}
SHIELD = RULE | {"scale": {"groups.old.population.susceptibility": 0.3}}
ON_BEDS = {"watch": "beds_current", "above": 6, "each_group": True, "scale": {"detection": 4}}
GROUPS = {
    "one population": PLAIN["dispersed"] | {"population": 400},
    "delta": PLAIN["delta"] | {"population": 1000},
    "staged": PLAIN["staged"] | AGES,
    "vaccination and waning": BASE | AGES | {"population": PROTECTED, "outcomes": OUTCOMES},
    "a rule alone": BASE | {"modulation": 1, "rules": {"brake": RULE}},
    "rules": BASE | AGES | {"outcomes": OUTCOMES, "rules": {"brake": RULE, "tests": ON_BEDS}},
    "protection, priority and a shield": BASE
    | AGES
    | {"population": IN_TURN, "outcomes": SPARED, "rules": {"shield": SHIELD}},
}
# The whole law is solved only where nobody runs out.
EARLY = {
    name: PLAIN[name] | AGES | {"population": {"depletion": False}}
    for name in ("dispersed", "staged")
}
FOLLOWED = {name: PLAIN[name] | {"outcomes": OUTCOMES} for name in ("gamma", "delta")}
TEAM = {"probability": 0.7, "delay": 1, "backward": 0.4, "window": 7, "capacity": 4}
HIRING = {"watch": "untraced", "above": 5, "scale": {"tracing.capacity": 2.5, "tracing.delay": 0.5}}
TRACED = {
    "staged": PLAIN["staged"] | {"tracing": TEAM},
    "rules": GROUPS["rules"]
    | {"tracing": TEAM | {"probability": RAMP, "delay": DELAY, "capacity": 1.5}}
    | {"rules": {"tests": ON_BEDS, "hiring": HIRING}},
    "protection": GROUPS["protection, priority and a shield"] | {"tracing": TEAM},
}
DAYS = [6, 15.5, 30]


def solved(item, model):
    if item == "extinction":
        model = model | {"immigrants": {"count": 2}}
    return hf.solve(model, 0, 30, item, days=DAYS, progress=False)


def simulated(engine, model):
    return hf.simulate(model, 0, 30, 3, 11, engine, days=DAYS, threads=1, progress=False)


def branched(engine, model):
    """Runs whose imports up to day 12 are a given past."""
    options = {"replicates": range(3), "seed": 11, "engine": engine, "given_until": 12.0}
    return simulator.simulate(hf.Model(**model), 0, DAYS, **options).values


def chosen(model):
    """Whether `auto` takes cohorts, for epidemics of growing size."""
    runs = (simulated("auto", model | {"immigrants": {"count": 4**n}}) for n in range(2, 8))
    return {"is_cohort": np.array([each.attrs["engine"] == "cohort" for each in runs])}


def released(release, name):
    with zipfile.ZipFile(HERE / f"stores-{release}.zip") as archive:
        return io.BytesIO(archive.read(name))


def studied(verb, release, name):
    """The result of a released spec with data."""
    spec = yaml.safe_load(released(release, f"{name}.yaml"))
    spec["data"].pop("mobility", None)
    counts = pd.read_csv(released(release, "counts.csv"))
    return getattr(hf, verb)(spec, out=None, data=counts, progress=False)


def estimated(verb, step=1, **options):
    """From the cases of a wave, by day or in sums of `step` days."""
    counts = pd.read_csv(released("1.0.0", "counts.csv"))[:70]
    counts = counts.groupby(counts.index // step).agg({"date": "last", "cases": "sum"})
    return getattr(hf, verb)(counts, "cases", mean=5, sd=3, progress=False, **options)


def with_beds(column=None, **options):
    """A tenth of that wave's cases take a bed, and a tenth of those leave each day."""
    counts = pd.read_csv(released("1.0.0", "counts.csv"))[:70]
    counts["new"] = counts["cases"].shift(4, fill_value=0) // 10
    counts["beds"] = np.convolve(counts["new"], 0.9 ** np.arange(70))[:70].round()
    options |= {"beds": "beds", "capacity": counts["beds"].iloc[-1], "weeks": 2}
    return hf.forecast(counts, column, mean=5, sd=3, progress=False, **options)


def first_cases(**options):
    """Forty cases, of which every fifth came from abroad, each reported up to three days late."""
    ids = np.arange(40)
    table = pd.DataFrame({"onset": np.sqrt(15 * ids).round(), "abroad": ids % 5 == 0})
    table["report"] = (table["onset"] + ids % 4).clip(upper=24)
    given = {"count_rows": True, "date": "onset", "imported": "abroad", "mean": 5, "sd": 3}
    return hf.forecast(table, weeks=2, progress=False, **given, **options)


def winters():
    """Three years of a weekly rate, up to the turn of the year."""
    dates = pd.date_range(end="2031-01-04", periods=160, freq="7D")
    rate = np.exp(2 * np.cos((dates.day_of_year - 30) / 58) + 0.1 * np.sin(np.arange(160) ** 2))
    return hf.forecast(pd.Series(rate, dates), mean=3, sd=1.5, weeks=2, progress=False)


def from_a_list(**options):
    ids = np.arange(30)
    table = {"id": ids, "onset": np.where(ids % 7 == 3, np.nan, ids + ids % 4), "report": ids + 5}
    table["by"] = np.where((ids % 3 == 0), np.nan, ids // 8 * 3)
    named = {"id": "id", "infector": "by", "reported": "report"}
    return hf.outbreak(pd.DataFrame(table), "onset", end=40, progress=False, **named, **options)


def after_a_list(**parts):
    """The runs of a sweep from that outbreak, with two of its draws."""
    with tempfile.TemporaryDirectory() as out:
        from_a_list(mean=8, sd=3, out=out)
        spec = {"from": f"{out}/outbreak.zarr", "model": parts, "simulate": {"replicates": 3}}
        spec |= {"time": {"days": [30, 50, 70]}, "sweep": {"draw": {"draws": 2}}}
        return hf.run(spec, out, workers=0, progress=False).load()


def cases():
    """For each entry of `NUMBERS_VERSIONS`, the calls that are pinned."""
    found = {}
    for item in (*SOLVERS, "exact", "cohort"):
        call = solved if item in SOLVERS else simulated
        is_law = item in ("variance", "extinction", "distribution")
        families = {item: PLAIN, f"groups.{item}": EARLY if is_law else GROUPS}
        if item in ("mean", "exact", "cohort"):
            families[f"outcomes.{item}"] = FOLLOWED
        for name, models in families.items():
            found[name] = {case: partial(call, item, model) for case, model in models.items()}
    for engine in ("exact", "cohort"):
        town = BASE | {"population": 400}
        found[f"groups.{engine}"]["a given past"] = partial(branched, engine, town)
    fixed = BASE | {"population": {"size": 2000, "immune": 0.5, "waning": 12.3}}
    for item in ("mean", "reproduction"):
        found[f"groups.{item}"]["a fixed waning"] = partial(solved, item, fixed)
    followed = FOLLOWED["delta"] | {"population": 1000}
    for engine in ("exact", "cohort"):
        found[f"groups.{engine}"]["delta with outcomes"] = partial(simulated, engine, followed)
    return found | {
        "auto": {"gamma": partial(chosen, BASE)},
        "groups.auto": {"one population": partial(chosen, BASE | {"population": 1e6})},
        "tracing.exact": {case: partial(simulated, "auto", each) for case, each in TRACED.items()},
        "listed.exact": {
            "plain": after_a_list,
            "in a population": partial(after_a_list, population=100, detection=0.05),
        },
        "outbreak": {"a change": partial(from_a_list, change=20)},
        "forecast": {
            "days": partial(estimated, "forecast", weeks=2),
            "weeks": partial(estimated, "forecast", 7, weeks=2),
            "two series in a population": partial(studied, "forecast", "1.1.0", "forecast"),
            "beds alone": with_beds,
            "cases and beds": partial(with_beds, "cases"),
            "admissions and beds": partial(with_beds, admissions="new"),
            "a new outbreak": partial(first_cases, reported="report"),
            "a rate with a season": winters,
        },
        "rt": {
            method: partial(estimated, "estimate_rt", method=method)
            for method in ("wallinga-teunis", "cori")
        },
        "rt.smooth": {"smooth": partial(estimated, "estimate_rt", method="smooth")},
        "fit": {
            "detections": partial(studied, "fit", "1.0.0", "fit"),
            "outcomes": partial(studied, "fit", "1.1.0", "fit"),
        },
        "inversion": {"deaths": partial(studied, "invert", "1.0.0", "inversion")},
    }


def numbers_of(call):
    """Each variable's values. Of many, some are kept, and the sum that the others show in."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.HawkesflowWarning)
        result = call()
    found = {}
    for name, variable in result.items():
        if variable.dtype.kind in "fiub":
            values = np.asarray(variable, dtype=float).ravel()
            if len(values) > MOST_VALUES:
                some = np.linspace(0, len(values) - 1, MOST_VALUES).astype(int)
                values = np.r_[values[some], np.abs(values[np.isfinite(values)]).sum()]
            found[name] = [float(f"{value:.13g}") for value in values]
    return found


def file_of(name):
    return HERE / "pins" / f"{name}-{NUMBERS_VERSIONS[name]}.jsonl"


def pins_of(name):
    """By case, the numbers of the present version."""
    lines = file_of(name).read_text().splitlines() if file_of(name).exists() else ()
    return dict(map(json.loads, lines))


def record():
    for name, calls in cases().items():
        for case in [case for case in calls if case not in pins_of(name)]:
            line = json.dumps([case, numbers_of(calls[case])])
            with file_of(name).open("a", newline="\n") as file:
                file.write(line + "\n")
            print(f"{file_of(name).name}: {case}")


if __name__ == "__main__":
    record()
