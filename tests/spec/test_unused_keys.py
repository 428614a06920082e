"""A key that changes nothing is warned of, unless nobody asked for it."""

import json
import warnings

import pytest
import yaml

import hawkesflow as hf
from hawkesflow.cli.main import main
from hawkesflow.inference.study import ANY_ORIGIN
from hawkesflow.policy.problem import problem_of
from hawkesflow.spec.examples import example_paths
from hawkesflow.spec.experiment import read_experiment
from hawkesflow.spec.loader import load
from hawkesflow.spec.sections.fit import Fit
from hawkesflow.spec.sections.forecast import Forecast
from hawkesflow.spec.sections.invert import Invert
from hawkesflow.spec.sections.outbreak import Outbreak
from hawkesflow.spec.sections.top_level import Spec

KERNEL = {"type": "gamma", "mean": 5, "sd": 2}
SWEEP = {"time": {"end": 30}, "model": {"immigrants": {"count": 10}, "kernel": KERNEL}}
FIRST = {"first": {"set": "immigrants.count", "low": 1, "high": 1000}}
FIT = SWEEP | {"data": {"path": "n.csv", "detected": "n"}, "fit": {"parameters": FIRST}}
INVERT = {
    "time": {"end": 30},
    "model": {"kernel": KERNEL},
    "data": {"path": "n.csv", "detected": "n", "deaths": "d"},
    "invert": {"mortality": 0.01},
}
AXIS = {"r0": {"set": "kernel.r0", "values": [1, 2]}}
SAMPLE = {"n": 4, "levels": 6, "parameters": FIRST}


def unused(work):
    """The keys that some work warns of."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        work()
    texts = [str(each.message).partition(" is not used") for each in said]
    return [before.split()[-1] for before, found, _ in texts if found]


def read(spec, overrides=None):
    """Validate a spec as its command does, and give the keys that were warned of."""

    def work():
        document = load(spec, overrides)
        for key, section in (("invert", Invert), ("fit", Fit), ("forecast", Forecast)):
            if document.get((key,)):
                Spec.of(document)
                return document.validate(section, (key,), None)
        if document.get(("outbreak",)):
            Spec.of(document)
            return document.validate(Outbreak, ("outbreak",), ANY_ORIGIN)
        if document.get(("optimize",)):
            return problem_of(document)
        return read_experiment(spec, overrides)

    return unused(work)


@pytest.fixture
def saved(tmp_path):
    def saved(spec, name="spec.yaml"):
        (tmp_path / name).write_text(yaml.safe_dump(spec))
        return tmp_path / name

    return saved


CASES = [
    (SWEEP, {"data": FIT["data"]}, "data"),
    (SWEEP, {"quantiles": [0.5]}, "quantiles"),
    (SWEEP, {"solve": "growth", "tolerance": 1e-6}, "tolerance"),
    (SWEEP, {"time.every": 7, "time.headline": 10}, "time.headline"),
    (SWEEP, {"simulate": {"engine": "exact", "step": 0.1}}, "simulate.step"),
    (SWEEP, {"kernel": {"type": "delta", "mean": 5}, "simulate.step": 1}, "simulate.step"),
    (SWEEP, {"simulate": {"summary": True, "keep": ["active", "last_infection"]}}, "keep.1"),
    (SWEEP, {"sweep.x": SAMPLE | {"design": "sobol"}}, "sweep.x.levels"),
    *(
        (spec, {key: value}, key)
        for spec in (FIT, INVERT)
        for key, value in {
            "sweep": AXIS,
            "simulate": {"seed": 1},
            "solve": ["variance"],
            "quantiles": [0.5],
            "time.every": 7,
            "time.days": [10],
            "time.headline": 10,
        }.items()
    ),
    (FIT, {"data.deaths": "d"}, "data.deaths"),
    (FIT, {"data.detected": {"column": "n", "path": "other.csv"}}, "data.path"),
    (FIT, {"fit.draws": 200}, "fit.draws"),
    (FIT, {"fit.rt": {"mean": 5, "sd": 2, "prior_sd": 5}}, "fit.rt.prior_sd"),
    (FIT, {"fit.rt": {"lags": [0, 1], "discretisation": "r0"}}, "fit.rt.discretisation"),
    (INVERT, {"fit": FIT["fit"]}, "fit"),
    (INVERT, {"modulation": 2}, "model.modulation"),
    (INVERT, {"model.population": 1000}, "model.population"),
    (INVERT, {"model.outcomes": {"beds": {"probability": 0.1}}}, "model.outcomes"),
    (INVERT, {"data.infected": "i", "data.deaths": None}, "invert.mortality"),
]


@pytest.mark.parametrize(("spec", "changes", "key"), CASES)
def test_a_key_with_no_use_is_named_whether_written_or_set(spec, changes, key):
    assert read(spec) == []
    (set_over,), (written,) = read(spec, changes), read(load(spec, changes).tree)
    assert set_over == written
    assert written.endswith(key)


@pytest.mark.parametrize(
    ("spec", "changes"),
    [
        (SWEEP, {"quantiles": [0.5], "solve": "distribution", "tolerance": 1e-6}),
        (SWEEP, {"quantiles": [0.5], "simulate": {"summary": True, "step": 0.5}}),
        (SWEEP, {"sweep.x": SAMPLE | {"design": "morris"}}),
        (FIT, {"fit": None}),
        (FIT, {"fit.draws": 0, "time": {"days": [30]}}),
        (FIT, {"fit.rt": {"mean": 5, "sd": 2, "window": 14}}),
        (FIT, {"fit.rt": {"method": "cori", "mean": 5, "sd": 2, "prior_sd": 1}}),
    ],
)
def test_a_key_that_has_a_use_is_not(spec, changes):
    assert read(spec, changes) == []


def test_a_key_that_served_the_spec_it_is_inherited_from_is_no_mistake(saved):
    base = saved(SWEEP | {"sweep": AXIS, "simulate": {"step": 0.5}}, "base.yaml")
    fit = {"extends": str(base), "data": FIT["data"], "fit": FIT["fit"]}
    assert read(fit) == read(saved(fit)) == []
    assert read({"extends": str(base), "simulate": {"engine": "exact"}}) == []
    assert read(fit, {"sweep.r0.values": [3]}) == ["sweep"]
    assert read(fit | {"simulate": {"seed": 2}}) == ["simulate"]


def test_a_key_that_was_of_no_use_there_either_is_one(saved):
    assert read({"extends": str(saved(FIT | {"sweep": AXIS}))}) == ["sweep"]


def test_a_sweeps_own_spec_runs_again_without_a_word(saved):
    base = saved(SWEEP | {"time": {"end": 30, "headline": 10}})
    spec = {
        "extends": str(base),
        "time": {"every": 7},
        "simulate": {"engine": "exact"},
        "solve": [],
    }
    resolved = read_experiment(spec).resolved
    assert read(spec) == read(resolved) == []
    resolved["simulate"]["step"] = 0.5
    assert read(resolved) == ["simulate.step"]


def test_a_fit_says_that_its_sweep_is_not_run_and_its_own_spec_runs_again(
    write, saved, tmp_path, monkeypatch, capsys, quiet
):
    monkeypatch.chdir(tmp_path)
    write(range(30), "n.csv", n=[10, 12] * 15)
    fit = FIT["fit"] | {"starts": 1, "rt": {"mean": 5, "sd": 2}}
    spec = FIT | {"model": SWEEP["model"] | {"detection": 0.2}, "fit": fit}
    path = saved(spec | {"sweep": AXIS, "invert": INVERT["invert"]})
    assert main(["fit", str(path)]) == 0
    said = capsys.readouterr().err
    assert "sweep is not used: a fit is no sweep. Move it to a spec that starts `from:`" in said
    assert "spec.yaml:" in said and "invert is not used" in said
    first = hf.open("results/spec.zarr")
    resolved = json.loads(first.attrs["spec"])
    again = []
    assert unused(lambda: again.append(hf.fit(resolved, None))) == []
    assert again[0]["rt"].equals(first["rt"].load())


def test_direct_calls_name_the_arguments_that_they_have_no_use_for():
    model = hf.Model(**SWEEP["model"])
    assert unused(lambda: hf.solve(model, 0, 5, "mean", quantiles=[0.5])) == ["quantiles"]
    assert unused(lambda: hf.simulate(model, 0, 5, 1, engine="exact", step=0.5)) == ["step"]
    assert unused(lambda: hf.solve(model, 0, 5, "growth")) == []


@pytest.mark.parametrize("name", [name for name in example_paths() if name != "italy_regions"])
def test_a_shipped_experiment_uses_all_its_keys(name):
    path = example_paths()[name]
    # Its fit has not been made here, so a model stands in for it.
    stand_in = load(example_paths()["italy_model"]).tree
    spec = yaml.safe_load(path.read_text(encoding="utf-8"))
    if spec.pop("from", None):
        spec["sweep"].pop("draw", None)
        spec.pop("branch", None)
        merged = {key: stand_in[key] | spec.get(key, {}) for key in ("time", "model")}
        path = stand_in | spec | merged
    assert read(path) == []
