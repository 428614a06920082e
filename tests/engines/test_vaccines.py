"""Protection against outcomes, priority and counted doses, in the solver and both simulators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hawkesflow as hf
from fixtures.populations import GAMMA, SEIR, assert_mean_is, exponential
from hawkesflow.engines.numerics.doses import dosed_shares
from twins.compartments import seir

pytestmark = pytest.mark.usefixtures("quiet")
ENGINES = ["exact", "cohort"]


def spared(share):
    return {"protection": {"vaccinated": share}}


OUTCOMES = {
    "admissions": {"probability": 0.3, "delay": exponential(8), "stay": exponential(6)}
    | spared(0.8),
    "deaths": {"after": "admissions", "probability": 0.5, "delay": exponential(10)} | spared(0.4),
    "reports": {"after": "detected", "probability": 0.9} | spared(0.7),
}
PLAN = {"doses": 400, "coverage": 0.6, "efficacy": 0.3, "priority": ["old"]}
CITY = {
    "immigrants": {"count": 400, "rate": 5},
    "kernel": SEIR,
    "detection": 0.05,
    "population": {
        "immune": 0.1,
        "waning": {"type": "gamma", "shape": 2, "scale": 30},
        "vaccination": PLAN,
    },
    "groups": {
        "young": {"population": 4000},
        "old": {"population": 6000, "outcomes": {"admissions": spared(0.6)}},
    },
    "outcomes": OUTCOMES,
}


@pytest.fixture(scope="module")
def solved():
    return hf.solve(CITY, 0, 40, "mean", progress=False)


def test_protection_and_priority_follow_the_ode(solved):
    size = np.array([4000.0, 6000.0])
    ode = seir(
        solved.day.values,
        size=size,
        contacts=lambda t: np.tile(size[:, None] / size.sum(), 2).T,
        first=np.array([160, 240]),
        latent=3,
        infectious=5,
        rate=0.5,
        immune=0.1,
        detection=0.05,
        imports=np.array([2, 3]),
        doses=400,
        begins=np.array([9, 0]),
        coverage=0.6,
        efficacy=0.3,
        waning=60,
        admitted=0.3,
        to_bed=8,
        stay=6,
        fatal=0.5,
        to_death=10,
        reported=0.9,
        spared=(np.array([0.8, 0.6]), 0.4, 0.7),
    )
    ode["admissions_current"] = ode["beds"]
    for name in ("infected", "detected", *hf.Model(**CITY).outcome_names):
        assert_allclose(solved[f"{name}_mean_by_group"], ode[name], 1e-4, 1e-3, err_msg=name)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_runs_outcomes_average_the_solvers(solved, engine):
    """A finite population's mean differs from the solver's, by well under the bias allowed."""
    days = [10, 20, 40]
    runs = hf.simulate(CITY, 0, 40, 200, 1, engine, days=days)
    for name in hf.Model(**CITY).outcome_names:
        expected = solved[f"{name}_mean_by_group"].sel(day=days)
        assert_mean_is(runs[f"{name}_by_group"], expected, bias=0.005)


@pytest.mark.parametrize("engine", ENGINES)
def test_protection_changes_neither_the_infections_nor_the_other_outcomes(engine):
    none = {name: each | {"protection": None} for name, each in OUTCOMES.items()}
    plain = CITY | {"groups": {"young": {"population": 4000}, "old": {"population": 6000}}}
    before, after, bare = (
        hf.simulate(plain | {"outcomes": each}, 0, 20, 2, 1, engine)
        for each in (none, none | {"deaths": OUTCOMES["deaths"]}, None)
    )
    assert_array_equal(before.infected, bare.infected)
    for name in ("infected", "admissions_current", "reports"):
        assert_array_equal(before[name], after[name])
    assert after.deaths.sum() < before.deaths.sum()


def test_a_rule_watches_protected_outcomes_in_the_mean():
    rule = {"watch": "reports", "above": 140, "below": 100, "scale": {"detection": 2}}
    ds = hf.solve(CITY | {"rules": {"tests": rule}}, 0, 40, "mean")
    weekly = ds.reports_mean - ds.reports_mean.shift(day=7, fill_value=0)
    called = ds.day[np.argmax(weekly.values > 140)]
    assert 0 < called == ds.day[np.argmax(ds.tests_days_mean.values > 0) - 1]


def test_a_family_tree_says_who_had_a_dose_and_spares_them():
    cases = hf.family_tree(CITY | {"outcomes": {"admissions": spared(1)}}, end=20)
    young = cases[cases.group == "young"]
    assert_array_equal(young.admissions_day.isna(), young.vaccinated)
    assert young.infected_day[young.vaccinated].min() > 9


@pytest.mark.parametrize("engine", ENGINES)
def test_coverage_holds_in_every_run(engine):
    imports = {"type": "ramp", "start": 10, "end": 10, "before": 0, "after": 0.2}
    model = {
        "population": {"size": 200, "vaccination": {"doses": 50, "coverage": 0.95}},
        "immigrants": {"count": 0, "rate": imports},
        "kernel": {"type": "gamma", "mean": 12, "sd": 3, "r0": 15},
    }
    runs = hf.simulate(model, 0, 100, 200, 1, engine, days=[2, 9, 100])
    assert (runs.susceptible[:, :2] == [100, 10]).all()
    assert runs.infected.max() == 10


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("size", "immune"), [(40, 0.25), (40, 0.9), (2000, 0.5), (10**8, 1 - 2e-7)]
)
def test_doses_fall_on_the_susceptible_as_draws_without_replacement(engine, size, immune):
    plan = {"doses": 4 * size, "coverage": 0.7}
    people = {"size": size, "immune": immune, "vaccination": plan}
    model = {"population": people, "immigrants": {"count": 0}, "kernel": GAMMA}
    left = hf.simulate(model, 0, 1, 4000, 1, engine, days=[1]).susceptible[:, 0].values
    law = stats.hypergeom(size, round(size * (1 - immune)), round(0.3 * size))
    assert_mean_is(left, law.mean())
    assert_mean_is((left - law.mean()) ** 2, law.var())


def test_a_turn_ends_when_its_groups_are_covered_and_no_dose_is_lost():
    size, coverage = np.array([100.0, 100, 200, 400]), np.array([0.5, 1, 0.25, 0.5])
    own = np.tile([5.0, 0, 0, 0], (10, 1))
    given = dosed_shares(np.full(10, 30.0), own, size, coverage, np.array([0, 0, 1, 1])) * size
    # The first is covered on day 2.5, the second on 4.58, and the third on 9.58.
    expected = [[40, 30, 0, 0], [50, 52.5, 0, 0], [50, 100, 12.5 / 3, 25 / 3], [50, 100, 50, 112.5]]
    assert_allclose(given[[2, 3, 5, 10]], expected)


def test_an_age_has_its_turn_in_every_region():
    names = ["North 0-64", "North 65+", "South 0-64", "South 65+", "80"]
    plan = {"priority": [80, "65+", ["South", "North 0-64"]]}
    groups = {name: {"population": 1000} for name in names}
    model = hf.Model(**CITY | {"groups": groups, "population": {"vaccination": plan}})
    assert model.population.vaccination.turns(names) == [2, 1, 2, 1, 0]


def ordered(*names):
    return {"population": {"vaccination": {"priority": names}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (ordered("odl"), r"priority.*no group 'odl'. Did you mean 'old'"),
        (ordered("old", "old"), "has had its turn"),
        ({"groups": {"old": {"population": {"size": 900, "vaccination": PLAN}}}}, "Move it"),
        ({"outcomes": {"admissions": spared(85)}}, "Write 85% as 0.85"),
        ({"outcomes": {"admissions": {"protection": 0.8}}}, "like {vaccinated: 0.8}"),
        ({"outcomes": {"Cases": {}, "cases": {}}}, "cases: another outcome is named 'Cases'"),
        ({"outcomes": {"Infected": {}}}, "as 'infected'"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(hf.InputError, match=message):
        hf.Model(**CITY | changes)
