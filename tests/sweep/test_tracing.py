"""Specs with contact tracing: what runs by default, and what is refused."""

import numpy as np
import pytest

import hawkesflow as hf
from hawkesflow.query.scenario_models import reference_position
from hawkesflow.query.variables import Selection
from hawkesflow.spec.experiment import read_experiment

pytestmark = pytest.mark.usefixtures("quiet")

TEAM = {"probability": 0.6, "delay": 2, "backward": 0.3, "window": 14, "capacity": 3}
MODEL = {
    "immigrants": {"count": 20},
    "kernel": {"type": "gamma", "mean": 5, "sd": 2, "r0": 2.5},
    "detection": 0.1,
    "population": 2000,
    "tracing": TEAM,
}
SPEC = {"name": "team", "time": {"end": 25}, "model": MODEL}
HIRE = {"watch": "untraced", "above": 3, "scale": {"tracing.capacity": 3}}


def changed(**parts):
    return SPEC | {"model": MODEL | parts}


def test_a_spec_with_only_a_model_runs_and_every_number_can_be_swept(tmp_path):
    paths = {f"tracing.{key}": value / 2 for key, value in TEAM.items()}
    paths["rules.hire.scale.tracing.capacity"] = 1
    cases = {"as given": {}} | {path: {path: value} for path, value in paths.items()}
    spec = changed(rules={"hire": HIRE})
    ds = hf.run(spec | {"sweep": {"case": {"cases": cases}}}, tmp_path, workers=0, progress=False)
    direct = hf.simulate(spec["model"], end=25)
    np.testing.assert_array_equal(ds.traced.sel(case="as given"), direct.traced)
    assert len({each.tobytes() for each in ds.traced.values}) == len(cases)
    assert ds.untraced.attrs["long_name"] == "Cumulative dropped interviews"
    assert (ds.population == 2000).all() and "infected_mean" not in ds


def test_the_baseline_is_the_team_that_the_model_has(tmp_path):
    sweep = {"team": {"set": "tracing.capacity", "values": [1, 2, 3]}}
    spec = SPEC | {"sweep": sweep, "simulate": {"replicates": 1}}
    ds = hf.run(spec, tmp_path, workers=0, progress=False)
    assert reference_position(Selection.of(ds), "team") == 2


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (SPEC | {"solve": ["mean"]}, "solve.*mean cannot allow for tracing"),
        (SPEC | {"simulate": {"engine": "cohort"}}, "simulate.engine.*who infected whom"),
        (changed(tracing={"probability": 60}), "tracing.probability.*at most 1"),
        (changed(tracing=TEAM | {"backward": 2}), "tracing.backward.*at most 1"),
        (changed(outcomes={"Traced": {}}), "tracing has a count of this name"),
        (changed(tracing=None, rules={"hire": HIRE}), "no 'untraced' to watch"),
        (changed(tracing=None, rules={"r": HIRE | {"watch": "active"}}), "no tracing to scale"),
        (changed(tracing={"probability": 1}, rules={"hire": HIRE}), "no capacity to scale"),
        (
            changed(groups={"a": {}, "b": {}}, rules={"hire": HIRE | {"each_group": True}}),
            "all groups share one capacity",
        ),
        (
            SPEC | {"sweep": {"team": {"set": "tracing", "values": {"yes": TEAM, "no": None}}}},
            "only some points have traced",
        ),
    ],
)
def test_what_tracing_cannot_do_is_refused_with_the_reason(spec, message):
    with pytest.raises(hf.InputError, match=message):
        read_experiment(spec)


@pytest.mark.parametrize(
    "call",
    [
        lambda: hf.solve(MODEL, end=10),
        lambda: hf.mgf(MODEL | {"population": None}, 0, 10, -1),
        lambda: hf.simulate(MODEL, end=10, engine="cohort"),
        lambda: hf.fit(SPEC | {"data": {}, "fit": {}}, None),
        lambda: hf.invert(SPEC | {"data": {}, "invert": {}}, None),
    ],
)
def test_the_solvers_and_cohorts_refuse_tracing(call):
    with pytest.raises(hf.InputError, match="tracing"):
        call()


@pytest.mark.parametrize("keys", [{"tolerance": 1e-3}, {"simulate": {"step": 0.5}}])
def test_a_key_of_the_other_engines_is_said_to_be_unused(keys):
    with pytest.warns(hf.HawkesflowWarning, match="tracing"):
        read_experiment(SPEC | keys)


def test_without_tracing_its_names_are_free_and_dumps_do_not_have_it():
    rules = {"brake": {"watch": "traced", "above": 3, "scale": {"modulation": 0.5}}}
    model = hf.Model(**MODEL | {"tracing": None, "outcomes": {"traced": {}}, "rules": rules})
    assert model.counts["traced"].part == "outcomes" and "untraced" not in model.counts
    assert "tracing" not in model.model_dump_json()
