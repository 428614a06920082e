import numpy as np
import pytest

from hawkesflow.engines.simulators.cohort.plain.engine import CohortEngine
from hawkesflow.engines.simulators.event_log import family_tree
from hawkesflow.engines.simulators.simulator import simulate
from hawkesflow.engines.solvers.plain.mean import solve_mean
from hawkesflow.errors import InputError
from hawkesflow.model.process import Model

DAYS = np.arange(-20.0, 121)
both_engines = pytest.mark.parametrize("engine", ["exact", "cohort"])


def run(model, replicates=range(6), days=DAYS, seed=1, **options):
    return simulate(model, -20, days, replicates=replicates, seed=seed, **options)


@both_engines
def test_a_replicate_depends_only_on_its_seed_and_number(first_wave, engine):
    model = first_wave(immigrants={"count": 3, "rate": 0.1})
    whole = run(model, engine=engine).values
    part = run(model, range(2, 6), engine=engine, threads=2).values
    for name, values in whole.items():
        np.testing.assert_array_equal(values[2:], part[name])
    sparse = run(model, days=[0, 77], end=120, engine=engine).values
    np.testing.assert_array_equal(sparse["infected"], whole["infected"][:, [20, 97]])
    assert len(set(whole["infected"][:, -1])) == 6
    for other in {"seed": 2}, {"salt": 1}:
        assert (run(model, engine=engine, **other).values["infected"] != whole["infected"]).any()


@both_engines
def test_scenarios_share_their_history(first_wave, engine):
    actual, later = (run(first_wave(delta), range(12), engine=engine).values for delta in (0, 3))
    for name in "infected", "detected", "active":
        np.testing.assert_array_equal(actual[name][:, DAYS <= -3], later[name][:, DAYS <= -3])
    assert np.corrcoef(actual["infected"][:, -1], later["infected"][:, -1])[0, 1] > 0.9


@both_engines
@pytest.mark.parametrize("kind", ["staged", "delta", "gamma"])
def test_counts_are_whole_and_consistent(random_model, engine, kind):
    model = random_model(3, kind, testing=True, imports=True)
    runs = simulate(
        model, 0, np.arange(0, 40, 0.3), replicates=range(50), seed=1, engine=engine
    ).values
    infected, detected, active = (runs[name] for name in ("infected", "detected", "active"))
    assert (infected % 1 == 0).all()
    assert (np.diff(infected) >= 0).all()
    assert (np.diff(detected) >= 0).all()
    assert ((active >= 0) & (active <= infected - detected)).all()


@both_engines
def test_with_nobody_infected_there_is_no_last_infection(first_wave, engine):
    result = run(first_wave(immigrants={"count": 0}), engine=engine)
    assert not result.capped
    assert not result.values["infected"].any()
    assert np.isnan(result.values["last_infection"]).all()


def test_auto_takes_the_cheaper_engine(first_wave):
    assert run(first_wave()).engine == "cohort"
    assert run(first_wave(immigrants={"count": 1})).engine == "exact"


@pytest.mark.parametrize("kind", ["staged", "uniform", "gamma", "table"])
@pytest.mark.parametrize("seed", range(6))
def test_the_cohort_schemes_own_mean_is_within_half_a_percent(random_model, kind, seed):
    model, days = random_model(seed, kind, size=1e6), np.arange(41.0)
    truth = np.array(solve_mean(model, 0.0, days)[:3])
    assert CohortEngine(model, 0.0, days, truth, None).bias < 0.005


def test_a_step_that_is_too_long_is_reported(first_wave):
    (warning,) = run(first_wave(), engine="cohort", step=7).warnings
    assert "with a step of 7 days" in warning


@pytest.mark.parametrize(("engine", "limit"), [("exact", 1e6), ("cohort", None), ("auto", None)])
def test_a_runaway_epidemic_is_capped_on_one_day_in_all_runs(first_wave, engine, limit):
    result = run(
        first_wave(modulation=3.71), days=np.arange(1000), engine=engine, max_infections=limit
    )
    infected = result.values["infected"]
    assert result.capped
    assert (np.isnan(infected) == np.isnan(infected[0])).all()
    assert 0.5 < np.nanmax(infected) / (limit or 1e15) < 2
    assert np.isnan(result.values["last_infection"]).all()


def test_an_exact_run_far_above_the_mean_keeps_its_early_days(monkeypatch):
    kernel = {"type": "exponential", "mean": 5, "r0": 2, "dispersion": 0.05}
    model = Model(immigrants={"count": 1}, kernel=kernel)
    options = {"replicates": range(200), "days": np.arange(-20, 15), "engine": "exact"}
    # A user's limit is on the expected number, and cuts no single run.
    whole = run(model, **options, max_infections=2000)
    assert not whole.capped
    monkeypatch.setattr("hawkesflow.engines.simulators.simulator.MOST_EXACT_INFECTIONS", 2000)
    cut = run(model, **options)
    kept = ~np.isnan(cut.values["infected"])
    assert cut.capped
    assert 0 < (~kept[:, -1]).sum() < 20
    assert kept[:, 0].all()
    np.testing.assert_array_equal(cut.values["infected"][kept], whole.values["infected"][kept])


def test_a_stack_that_fills_up_is_grown_without_changing_the_run(first_wave, monkeypatch):
    expected = run(first_wave(), range(1), days=[0], engine="exact").values
    monkeypatch.setattr("hawkesflow.engines.simulators.exact.plain.engine._FIRST_DEPTH", 100)
    found = run(first_wave(), range(1), days=[0], engine="exact").values
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values)


def test_the_family_tree_is_the_exact_run(first_wave):
    model, days = first_wave(immigrants={"count": 5, "rate": 0.2}), np.arange(-20, 11)
    tree = family_tree(model, -20, 10, seed=1, replicate=4, max_infections=10**6)
    counts = run(model, range(4, 5), days, engine="exact").values
    so_far = {
        name: (tree[f"{name}_day"][:, None] <= days).sum(axis=0)
        for name in ("infected", "detected", "ended")
    }
    np.testing.assert_array_equal(so_far["infected"], counts["infected"][0])
    np.testing.assert_array_equal(so_far["detected"], counts["detected"][0])
    np.testing.assert_array_equal(so_far["infected"] - so_far["ended"], counts["active"][0])
    child = tree["parent"] >= 0
    parent = tree["parent"][child]
    assert (tree["infected_day"][parent] < tree["infected_day"][child]).all()
    assert not (tree["ended_day"][parent] < tree["infected_day"][child]).any()
    assert (tree["generation"][child] == tree["generation"][parent] + 1).all()
    assert not tree["generation"][~child].any()
    assert set(tree["case_class"]) == {"symptomatic", "asymptomatic", "superspreader"}


def test_a_family_tree_is_capped(first_wave):
    with pytest.raises(InputError, match="more than 1,000 infections by day 120"):
        family_tree(first_wave(), -20, 120, max_infections=1000)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"engine": "fast"}, "Choose from auto"),
        ({"seed": -1}, "seed must be"),
        ({"replicates": range(0)}, "at least one"),
        ({"step": 0}, "step must be"),
    ],
)
def test_bad_requests_name_their_cause(first_wave, options, cause):
    with pytest.raises(InputError, match=cause):
        run(first_wave(), **options)
