"""Rules in the solver and both simulators. Tolerances for runs are 4.5 standard errors."""

import jsonschema
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hawkesflow as hf
from fixtures.populations import GAMMA, SEIR, assert_mean_is, assert_same_mean, exponential
from hawkesflow.spec.schema import spec_schema
from twins.ruled_days import ruled_seir

pytestmark = pytest.mark.usefixtures("quiet")
both = pytest.mark.parametrize("engine", ["exact", "cohort"])

HOME, SCHOOL = np.array([[2, 1.2], [0.8, 2]]), np.array([[3.0, 0], [0, 0]])
WEEKLY = {"watch": "infected", "window": 7, "per": 1e5, "above": 900, "below": 500}
RULES = {
    "brake": {"brake": WEEKLY | {"delay": 3, "min_days": 14, "scale": {"modulation": 0.25}}},
    "two at once": {
        "beds": {"watch": "beds_current", "above": 12, "below": 9, "delay": 1.5}
        | {"scale": {"contacts.school": 0, "modulation": 0.5}},
        "tests": {"watch": "detected", "window": 3, "above": 15, "below": 10, "start": 10}
        | {"scale": {"detection": 6, "modulation": 0.9}},
    },
    "each group": {
        "local": {"watch": "active", "per": 1000, "above": 8, "below": 6, "each_group": True}
        | {"min_days": 5, "scale": {"modulation": 0.3, "contacts.school": 1.5, "detection": 0.5}}
    },
}


def town(rules, times=1):
    """So many times two groups of 40,000 and 60,000 people."""
    return {
        "immigrants": {"count": 100 * times},
        "kernel": SEIR,
        "detection": 0.02,
        "groups": {"young": {"population": 4e4 * times}, "old": {"population": 6e4 * times}},
        "contacts": {"home": HOME, "school": SCHOOL},
        "outcomes": {
            "beds": {"probability": 0.05, "delay": exponential(8), "stay": exponential(6)}
        },
        "rules": rules,
    }


def simulate(model, days, replicates, engine, **options):
    return hf.simulate(model, days=days, replicates=replicates, engine=engine, threads=1, **options)


@pytest.mark.parametrize("rules", RULES.values(), ids=RULES)
def test_the_mean_follows_an_ode_that_decides_day_by_day(rules):
    ds, size = hf.solve(town(rules), 0, 150, "mean"), np.array([4e4, 6e4])
    ode = ruled_seir(150, size, size / 1000, HOME, SCHOOL, rules, 0.02)
    for name in ("infected", "detected", "active", "susceptible", "beds_current"):
        assert_allclose(ds[f"{name}_mean_by_group"], ode[name], rtol=1e-4, atol=1e-4)
    assert_allclose(ds.modulation_by_group, ode["modulation"])
    for name in rules:
        assert_array_equal(ds[f"{name}_days_mean_by_group"], ode[f"{name}_days"])
        assert_allclose(ds[f"{name}_days_mean"], size @ ode[f"{name}_days"] / size.sum())
        assert 10 < ds[f"{name}_days_mean"][-1] < 140
    some = hf.solve(town(rules), days=[50, 77.7, 100], what="mean").sel(day=[50, 100])
    assert_allclose(some.infected_mean, ds.infected_mean.sel(day=[50, 100]), rtol=2e-4)


def test_a_threshold_that_is_barely_passed_is_judged_by_the_accurate_mean():
    level = float(hf.solve(town(None), 0, 60, "mean", tolerance=1e-7).active_mean[30])
    for nudge, days in (1 - 3e-5, 30), (1 + 3e-5, 29):
        rule = {"watch": "active", "above": level * nudge, "scale": {"modulation": 0.9}}
        assert hf.solve(town({"x": rule}), 0, 60, "mean", tolerance=1e-5).x_days_mean[-1] == days


@pytest.mark.parametrize("kernel", [GAMMA, {"type": "delta", "mean": 4.7, "r0": 2}])
def test_without_a_population_a_rule_is_a_jump_in_mu_and_rho_on_its_day(kernel):
    model = {"immigrants": {"count": 10}, "kernel": kernel, "detection": 0.02}
    rule = {
        "watch": "infected",
        "above": 200,
        "delay": 2,
        "scale": {"modulation": 0.3, "detection": 4},
    }
    what = ["mean", "reproduction", "growth"]
    ruled = hf.solve(model | {"rules": {"lockdown": rule}}, 0, 60, what)
    total = hf.solve(model, 0, 60, "mean").infected_mean
    day = 2 + float((total - total.shift(day=7, fill_value=0) > 200).idxmax())
    jump = {"type": "ramp", "start": day, "end": day}
    model |= {"modulation": jump | {"before": 1, "after": 0.3}}
    fixed = hf.solve(model | {"detection": jump | {"before": 0.02, "after": 0.08}}, 0, 60, what)
    assert set(ruled.data_vars) == {*fixed.data_vars, "lockdown_days_mean"}
    for name in fixed.data_vars:
        assert_allclose(ruled[name], fixed[name], rtol=3e-4, atol=1e-3 * ("mean" in name))
    assert_array_equal(ruled.lockdown_days_mean, np.maximum(ruled.day - day, 0))


def test_r_and_growth_show_a_rule_on_one_group_and_one_setting():
    scale = {"contacts.school": 0.5, "groups.old.modulation": 0.2}
    model = town({"x": {"watch": "active", "above": 0, "scale": scale}}, 1e9)
    model |= {"detection": 0, "immigrants": {"count": 1}}
    ds = hf.solve(model, 0, 3, ["reproduction", "growth"])
    radii = [np.linalg.eigvals(x).max() for x in ((HOME + SCHOOL / 2) * [1, 0.2], HOME + SCHOOL)]
    assert_allclose(ds.reproduction_number, 2.5 * radii[0] / radii[1], rtol=1e-4)
    assert_allclose((1 + 3 * ds.growth_rate) * (1 + 5 * ds.growth_rate), 2.5 * radii[0] / radii[1])


def test_a_rule_on_susceptibility_is_that_profile_from_its_day_on():
    scale = {"groups.old.population.susceptibility": 0.2, "population.susceptibility": 0.9}
    ruled = town({"shield": {"watch": "active", "above": 0, "delay": 20, "scale": scale}})
    fixed, ramp = town(None), {"type": "ramp", "start": 20, "end": 20, "before": 1}
    for name, after in ("young", 0.9), ("old", 0.18):
        people = {
            "size": fixed["groups"][name]["population"],
            "susceptibility": ramp | {"after": after},
        }
        fixed["groups"][name] = {"population": people}
    found, wanted = (hf.solve(x, 0, 60, ["mean", "reproduction", "growth"]) for x in (ruled, fixed))
    for name in ("infected_mean_by_group", "reproduction_number", "growth_rate"):
        assert_allclose(found[name], wanted[name], rtol=3e-4)


@both
def test_a_shielded_group_catches_nothing(engine):
    scale = {"groups": {"old": {"population.susceptibility": 0}}}
    model = town({"shield": {"watch": "active", "above": 0, "scale": scale}})
    infected = simulate(model, [40], 3, engine).infected_by_group
    assert (infected.sel(group="old") == 60).all() and (infected.sel(group="young") > 500).all()


def test_a_summary_says_that_a_groups_modulation_does_not_shield_it():
    rule = {"watch": "active", "above": 0, "scale": {"groups.old.modulation": 0}}
    assert "population.susceptibility" in str(hf.Model(**town({"shield": rule})))
    assert "population.susceptibility" not in str(hf.Model(**town(RULES["brake"])))


@pytest.mark.parametrize("rules", RULES.values(), ids=RULES)
def test_the_two_simulators_agree(rules):
    days = range(0, 101, 10)
    exact, cohort = (simulate(town(rules), days, 300, engine) for engine in ("exact", "cohort"))
    for name in hf.Model(**town(rules)).count_names:
        assert_same_mean(cohort[f"{name}_by_group"], exact[f"{name}_by_group"], 0.005)
    assert_same_mean(
        *((x.infected - x.infected.mean("replicate")) ** 2 for x in (cohort, exact)), 0.06
    )


@both
def test_each_run_is_ruled_by_its_own_stored_counts(engine):
    rules = RULES["two at once"]
    runs = simulate(town(rules), range(90), 20, engine)
    weekly = runs.detected - runs.detected.shift(day=3, fill_value=0)
    for name, levels in ("beds", runs.beds_current), ("tests", weekly):
        rule, is_on, calls = rules[name], np.zeros(20, bool), []
        for day, level in enumerate(levels.values.T):
            is_due = (level > rule["above"]) & (day >= rule.get("start", 0))
            calls.append(is_on := np.where(is_on, level >= rule["below"], is_due))
        so_far = np.cumsum([0 * is_on, *calls], axis=0).T
        expected = [np.interp(runs.day - rule.get("delay", 0), range(91), each) for each in so_far]
        assert_array_equal(runs[f"{name}_days"], expected)
        assert len(np.unique(runs[f"{name}_days"][:, -1])) > 5


def test_the_runs_of_a_large_population_follow_the_mean():
    model = town(RULES["brake"], 1e6)
    runs, mean = simulate(model, range(151), 3, "cohort"), hf.solve(model, 0, 150, "mean")
    assert (runs.brake_days == mean.brake_days_mean).all()
    assert_allclose(runs.infected[0], mean.infected_mean, rtol=0.005)


@both
@pytest.mark.parametrize("people", [None, 5000])
def test_a_rule_that_is_never_called_changes_no_run_beyond_chance(engine, people):
    model = {"immigrants": {"count": 20}, "kernel": SEIR, "detection": 0.05, "population": people}
    rule = {"watch": "active", "above": 1e9, "scale": {"modulation": 1.5, "detection": 0.5}}
    ruled, free = (
        simulate(m, [10, 30], 1000, engine) for m in (model | {"rules": {"x": rule}}, model)
    )
    for name in ("infected", "detected", "active"):
        assert_same_mean(ruled[name], free[name])
        assert_same_mean(ruled[name] ** 2, free[name] ** 2)
    assert not ruled.x_days.any()


@both
def test_thresholds_share_their_history_and_an_outcome_changes_no_run(engine):
    rule = RULES["two at once"]["beds"]
    early, late = (town({"x": rule | {"above": above}}) for above in (12, 30))
    runs, others = (simulate(model, range(70), 10, engine, step=0.5) for model in (early, late))
    is_before = (runs.x_days == 0) & (runs.day < 25)
    assert (runs.infected == others.infected).where(is_before, True).all()
    assert is_before.sum() > 150 and (runs.infected[:, -1] < others.infected[:, -1]).all()
    early["outcomes"]["deaths"] = {"after": "beds", "probability": 0.2, "delay": 3}
    assert_array_equal(simulate(early, range(70), 10, engine, step=0.5).infected, runs.infected)


@both
def test_tests_that_a_rule_brings_find_cases_at_their_rate(engine):
    rule = {"watch": "active", "above": 0, "delay": 2.5, "scale": {"detection": 4}}
    model = {"immigrants": {"count": 200}, "kernel": GAMMA | {"r0": 0}, "detection": 0.03}
    runs = simulate(model | {"rules": {"x": rule}}, [2, 5, 10], 500, engine)
    assert_mean_is(runs.active, 200 * np.exp(-0.03 * np.array([2, 12.5, 32.5])))


def test_a_family_tree_under_rules_is_the_exact_run():
    model = town(RULES["two at once"])
    tree, run = hf.family_tree(model, 0, 50), simulate(model, range(51), 1, "exact")
    for name in ("infected", "detected"):
        assert_array_equal([(tree[f"{name}_day"] <= day).sum() for day in range(51)], run[name][0])
    children = tree[tree.parent >= 0]
    assert not (tree.detected_day[children.parent].values < children.infected_day.values).any()


@pytest.mark.slow
def test_a_rules_numbers_can_be_swept(run):
    model = hf.Model(**town(RULES["two at once"])).model_dump(mode="json")
    model["rules"] = RULES["two at once"]
    sweep = {
        "school": {"set": "rules.beds.scale.contacts.school", "values": [0, 1]},
        "delay": {"set": "rules.beds.delay", "values": [0, 7.3]},
        "window": {"set": "rules.tests.window", "values": [1, 3]},
    }
    spec = {"name": "x", "time": {"end": 80}, "model": model, "sweep": sweep, "solve": ["mean"]}
    jsonschema.validate(spec, spec_schema())
    ds = run(spec | {"simulate": {"replicates": 2}})
    assert len(np.unique(ds.infected_mean.sel(day=80))) == 8
    assert ds.beds_days.attrs["units"] == "days" and ds.tests_days.max() > 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"below": 1000}, r"x.below.*over `above`"),
        ({"watch": "bed_current", "window": None}, r"x.watch.*Did you mean 'beds_current'"),
        ({"watch": "active"}, r"x.window.*Remove it"),
        ({"scale": {"contacts.shool": 0}}, r"Did you mean 'school'"),
        ({"scale": {"groups.odl.modulation": 0}}, r"Did you mean 'old'"),
        ({"scale": {"modulaton": 0}}, r"Did you mean 'modulation'"),
        ({"scale": {"groups.old.kernel.r0": 0}}, r"cannot scale groups.old.kernel.r0"),
        ({"scale": {"susceptibility": 0}}, r"Did you mean 'population.susceptibility'"),
        ({"scale": {"groups": {"old": {"susceptibility": 0}}}}, r"'groups.old.population.susc"),
        ({"scale": {"groups.old.modulation": -1}}, r"scale.groups.old.modulation must be at"),
        ({"scale": {}}, r"scales nothing"),
    ],
)
def test_a_rule_that_cannot_work_is_refused(changes, message):
    with pytest.raises(hf.InputError, match=message):
        hf.Model(**town({"x": WEEKLY | {"scale": {"modulation": 0.5}} | changes}))


def test_what_cannot_allow_for_rules_says_so():
    rule = {"watch": "detected", "above": 5, "scale": {"modulation": 0.5}}
    model = {"immigrants": {"count": 10}, "kernel": GAMMA, "rules": {"x": rule}}
    for call in (
        lambda: hf.solve(model, 0, 9, "extinction"),
        lambda: hf.mgf(model, 0, 9, -1),
        lambda: hf.cumulants(model, 0, 9),
        lambda: hf.size_probabilities(model, 0, 9, 5),
    ):
        with pytest.raises(hf.InputError, match=r"rules.*`simulate`"):
            call()
    with pytest.raises(hf.InputError, match="must divide a day"):
        simulate(model, [9], 1, "cohort", step=0.3)
    with pytest.raises(hf.InputError, match="Add a `population`"):
        hf.Model(**model | {"rules": {"x": rule | {"per": 1e5}}})
    with pytest.warns(hf.HawkesflowWarning, match="detects nobody"):
        hf.solve(model, 0, 9)
