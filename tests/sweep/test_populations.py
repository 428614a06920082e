"""Sweeps of models with people, groups and outcomes."""

import copy
import itertools

import jsonschema
import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

import hawkesflow as hf
from fixtures.populations import EVERYTHING, GAMMA
from hawkesflow.spec.schema import spec_schema

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.fixture
def spec():
    return {
        "name": "small",
        "time": {"end": 20, "every": 5},
        "model": copy.deepcopy(EVERYTHING),
        "sweep": {"doses": {"set": "population.vaccination.doses", "values": [0, 2000]}},
        "simulate": {"replicates": 4, "engine": "cohort"},
        "solve": ["mean", "reproduction"],
    }


def test_a_point_of_a_sweep_is_the_direct_calls_answer(spec, run):
    jsonschema.validate(spec, spec_schema())
    stored = run(spec).sel(doses=2000)
    model = spec["model"]
    model["population"]["vaccination"]["doses"] = 2000
    for direct in (
        hf.solve(model, 0, 20, every=5),
        hf.simulate(model, 0, 20, 4, 0, "cohort", every=5),
    ):
        for name, values in direct.data_vars.items():
            assert stored[name].dims == values.dims
            assert_array_equal(stored[name], values)
    assert stored.group.values.tolist() == ["young", "old"]
    assert stored.population_by_group.values.tolist() == [40_000, 60_000]


@pytest.mark.parametrize(
    ("path", "values"),
    [
        ("population.immune", [0, 0.5]),
        ("population.waning.scale", [5, 30]),
        ("population.vaccination.efficacy", [0.1, 1]),
        ("groups.old.population.size", [20_000, 60_000]),
        ("groups.old.population.susceptibility", [0.5, 1]),
        ("groups.young.kernel.classes.all.stages.1.rate", [0.1, 1]),
        ("groups.young.immigrants.count", [0, 500]),
        ("groups.old.outcomes.admissions.probability", [0.1, 0.3]),
        ("groups.young.outcomes.deaths.delay.mean", [2, 20]),
        ("contacts.home.matrix.0.1", [0.1, 3]),
        ("contacts.school.modulation.shift", [-20, 0]),
        ("outcomes.admissions.delay.mean", [2, 20]),
    ],
)
def test_every_number_can_be_swept(spec, run, path, values):
    spec |= {"sweep": {"x": {"set": path, "values": values}}, "simulate": None, "solve": ["mean"]}
    low, high = run(spec).deaths_mean.sel(day=20).values
    assert abs(low / high - 1) > 1e-5


def test_a_summary_by_group_is_that_of_the_runs(spec, run):
    runs = run(spec)
    spec["simulate"] |= {"summary": ["mean", "sd", "quantiles"], "keep": ["deaths", "susceptible"]}
    summary = run(spec, "summary")
    assert_allclose(summary.deaths_sim_mean_by_group, runs.deaths_by_group.mean("replicate"))
    assert_allclose(summary.susceptible_sim_sd, runs.susceptible.std("replicate", ddof=1))
    median = summary.deaths_sim_quantile_by_group.sel(quantile=0.5)
    assert_allclose(median, runs.deaths_by_group.compute().median("replicate"))
    assert "infected_sim_mean" not in summary


def test_runs_by_group_can_be_left_out(spec, run):
    spec["simulate"]["by_group"] = False
    names = set(run(spec).data_vars)
    assert {"deaths", "deaths_mean_by_group"} <= names and "deaths_by_group" not in names


@pytest.mark.slow
@pytest.mark.usefixtures("small_tasks")
@pytest.mark.parametrize("independent", [False, True])
def test_a_store_that_gains_points_runs_and_an_outcome_equals_a_fresh_one(spec, run, independent):
    spec["simulate"]["independent"] = independent
    before = run(spec).infected_by_group.values
    spec["sweep"]["doses"]["values"].append(3000)
    spec["simulate"]["replicates"] = 5
    run(spec)
    spec["model"]["outcomes"]["reported"] = {"probability": 0.3}
    extended, fresh = run(spec), run(spec, "fresh")
    assert_array_equal(extended.infected_by_group[:2, :4], before)
    assert set(extended.data_vars) == set(fresh.data_vars)
    for name in fresh.data_vars:
        assert_array_equal(extended[name], fresh[name])


def test_groups_in_another_order_are_another_model(spec, run):
    run(spec)
    spec["model"]["groups"] = dict(reversed(spec["model"]["groups"].items()))
    with pytest.raises(hf.InputError, match="another order"):
        run(spec)


def test_a_sample_of_a_towns_numbers_is_within_its_people(run):
    model = {"immigrants": {"count": 5}, "kernel": GAMMA | {"r0": 15}, "population": 50_000}
    parameters = {"immune": {"set": "population.immune", "low": 0.5, "high": 0.9}}
    sweep = {"draw": {"design": "lhs", "n": 4, "parameters": parameters}}
    ds = run({"name": "town", "time": {"end": 100}, "model": model, "sweep": sweep})
    left = ds.infected_mean.sel(day=100) / (50_000 * (1 - ds.immune))
    assert np.ptp(left.values) > 0.05 and left.max() <= 1


TWO = {"a": {"population": 100}, "b": {"population": 100}}


@pytest.mark.parametrize(
    ("changes", "key", "message"),
    [
        (
            {"groups": TWO, "contacts": [[1, 2]]},
            "contacts",
            "has 1 row, but the model has 2 groups",
        ),
        ({"groups": TWO, "contacts": [[1, 2], [1]]}, "- - 1\n", "this row has 1 number"),
        ({"groups": TWO, "contacts": [[1, -2], [1, 1]]}, "-2", "at least 0"),
        ({"groups": TWO, "contacts": {"matrix": {"a": {"c": 1}}}}, "c: 1", "matches no group"),
        ({"contacts": [[1]]}, "contacts", "Add `groups`"),
        ({"population": {"size": 12, "immune": 0.5}}, "count", "only 6 susceptible"),
        ({"groups": {"a": {}}}, "a:", "number of people is missing"),
        ({"groups": {"a": {"population": 99, "kernel": {"men": 3}}}}, "men", "Did you mean 'mean'"),
        ({"groups": {f"g{n}": {"population": 9} for n in range(2001)}}, "groups", "2,?000"),
        ({"outcomes": {"x": {"after": "y"}, "y": {"after": "x"}}}, "after: y", "in a circle"),
        ({"outcomes": {"active": {}}}, "active", "Rename the outcome"),
        ({"outcomes": {"x": {"probability": 3}}}, "probability", "Write 3% as 0.03"),
        (
            {
                "population": {"size": 99, "vaccination": {"doses": 5}},
                "groups": {"a": {"population": {"vaccination": None}}},
            },
            "vaccination: null",
            "shared out among all groups",
        ),
        ({"population": {"size": 99, "depletion": False, "waning": 9}}, "population", "do nothing"),
    ],
)
def test_bad_input_gets_its_file_line_and_remedy(tmp_path, run, changes, key, message):
    model = {"immigrants": {"count": 10}, "kernel": GAMMA} | changes
    text = yaml.safe_dump({"name": "bad", "time": {"end": 9}, "model": model}, sort_keys=False)
    (tmp_path / "bad.yaml").write_text(text)
    line = text[: text.rindex(key) if key.endswith("\n") else text.index(f" {key}")].count("\n") + 1
    with pytest.raises(hf.InputError, match=rf"bad.yaml:{line}: .*{message}"):
        run(tmp_path / "bad.yaml")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sweep": {"deaths": {"set": "modulation", "values": [1]}}}, "name of a variable"),
        ({"sweep": {"x": {"cases": {"a": {}, "b": {"outcomes.more": {}}}}}}, "only some points"),
        ({"solve": ["variance"]}, "depletion: false.*simulate"),
        ({"simulate": {"replicates": 2, "keep": ["death"]}}, "Did you mean 'deaths'"),
    ],
)
def test_a_sweep_that_does_not_suit_its_model_is_refused(spec, run, changes, message):
    with pytest.raises(hf.InputError, match=message):
        run(spec | changes)


def test_with_outcomes_each_point_is_solved_with_its_own_kernel(spec, run):
    outcomes = {"deaths": {"probability": 0.1, "delay": {"type": "gamma", "mean": 5, "sd": 2}}}
    kernel = {"type": "gamma", "mean": 5, "sd": 2}
    model = {"immigrants": {"count": 10}, "kernel": kernel, "outcomes": outcomes}
    sweep = {
        "mu": {"set": "modulation.value", "values": [1, 0.8]},
        "r0": {"set": "kernel.r0", "values": [1.2, 2.5]},
    }
    stored = run(spec | {"model": model, "sweep": sweep, "simulate": None, "solve": ["mean"]})
    for mu, r0 in itertools.product([1, 0.8], [1.2, 2.5]):
        plain = {"immigrants": {"count": 10}, "kernel": kernel | {"r0": r0}, "modulation": mu}
        expected = hf.solve(plain, 0, 20, "mean", every=5).infected_mean
        assert_array_equal(stored.infected_mean.sel(mu=mu, r0=r0), expected)
