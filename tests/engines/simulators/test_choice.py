import math

import numpy as np
import pytest

import hawkesflow as hf
from hawkesflow.engines.simulators import simulator
from hawkesflow.engines.simulators.costs import most_contacts, most_infections

KERNEL = {"type": "gamma", "mean": 5, "sd": 2, "r0": 1.6}
RULES = {"lockdown": {"watch": "infected", "above": 400, "scale": {"modulation": 0.45}}}
TOWN = {"population": 50_000, "immigrants": {"count": 10}, "kernel": KERNEL, "rules": RULES}


def run(parts, **options):
    model = hf.Model(**TOWN | parts)
    return simulator.simulate(model, 0, np.arange(150), replicates=range(2), seed=1, **options)


@pytest.fixture
def no_solver(monkeypatch):
    def refuse(*arguments, **options):
        pytest.fail("a solver was asked, and so compiled")

    monkeypatch.setattr("hawkesflow.engines.solvers.groups.mean.ruled_tables", refuse)


@pytest.mark.parametrize("engine", ["auto", "exact"])
def test_a_towns_sweep_needs_the_exact_engine_alone(no_solver, tmp_path, engine):
    sweep = {"threshold": {"set": "rules.lockdown.above", "values": [50, 1e6]}}
    spec = {"time": {"end": 150}, "model": TOWN, "sweep": sweep, "solve": []}
    spec["simulate"] = {"replicates": 2, "engine": engine}
    assert hf.run(spec, tmp_path, workers=0, progress=False)["engine"].values.tolist() == [1, 1]


def test_a_cap_below_the_population_still_follows_the_mean():
    capped, whole = (run({"rules": None}, engine="exact", max_infections=n) for n in (1000, None))
    known = ~np.isnan(capped.values["infected"])
    assert 20 < known[0].sum() < 100
    np.testing.assert_array_equal(capped.values["infected"][known], whole.values["infected"][known])


@pytest.mark.parametrize("parts", [{"rules": None}, {"modulation": 5}, {"population": 5e6}])
def test_a_larger_or_unchecked_epidemic_takes_cohorts(parts):
    assert run({"immigrants": {"count": 5000}} | parts).engine == "cohort"


def test_a_step_is_not_ignored_in_a_town():
    assert run({"immigrants": {"count": 5000}}, step=1).engine == "cohort"


def test_only_people_who_stay_immune_bound_the_infections():
    def bound(**people):
        groups = {"a": {"population": 100}, "b": {"population": {"size": 200} | people}}
        return most_infections(hf.Model(**TOWN | {"population": None, "groups": groups}))

    assert bound(immune=0.25) == 250
    assert bound(waning=100) == bound(depletion=False) == math.inf
    assert most_infections(hf.Model(**TOWN | {"population": None})) == math.inf


def test_contacts_are_counted_at_the_highest_modulation_of_the_run():
    peak = {"type": "piecewise", "points": [[0, 1], [10, 3], [20, 1], [40, 9]]}
    people = {"size": 100, "susceptibility": 0.5}
    model = hf.Model(**TOWN | {"modulation": peak, "population": people})
    assert most_contacts(model, 0, 20) == pytest.approx(1.6 * 3 * 0.5)


def test_a_small_outbreak_takes_cohorts_if_waning_and_doses_are_most_of_its_cost():
    waning = {"type": "gamma", "mean": 200, "sd": 100}
    people = {"size": 1e6, "vaccination": {"doses": 2000}}
    small = {"kernel": KERNEL | {"r0": 0.5}, "immigrants": {"count": 100}, "rules": None}
    assert run(small | {"population": people["size"]}).engine == "exact"
    assert run(small | {"population": people | {"waning": waning}}).engine == "cohort"


def test_a_quick_exact_run_plans_no_cohorts(monkeypatch):
    def refuse(*arguments):
        pytest.fail("cohorts were planned, and so compiled")

    monkeypatch.setattr("hawkesflow.engines.simulators.cohort.groups.engine._plan", refuse)
    monkeypatch.setattr("hawkesflow.engines.simulators.cohort.plain.engine.planner", refuse)
    small = {"kernel": KERNEL | {"r0": 0.5}, "rules": None}
    for people, count in (None, 4000), (1e7, 1200):
        assert run(small | {"population": people, "immigrants": {"count": count}}).engine == "exact"
