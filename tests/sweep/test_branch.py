import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import hawkesflow as hf

pytestmark = [
    pytest.mark.usefixtures("quiet"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
]

# A first wave, a lull, a rise from day 50, and measures on day 80.
STEPS = [[0, 1.8], [25, 0.8], [50, 1.7], [80, 0.7]]
DEATHS = {"probability": 0.02, "delay": {"type": "gamma", "mean": 15, "sd": 6}}
CASES = {"probability": 0.4, "delay": {"type": "gamma", "mean": 5, "sd": 2}}
BEDS = {"probability": 0.05, "delay": 6, "stay": {"type": "exponential", "mean": 8}}
MODEL = {
    "immigrants": {"count": 300},
    "kernel": {"type": "gamma", "mean": 6, "sd": 3},
    "modulation": {"type": "piecewise", "interpolation": "step", "points": STEPS},
    "detection": 0.02,
    "outcomes": {"deaths": DEATHS},
}
BRANCH, END = 66, 120
EARLIER = {"earlier": {"set": "modulation.shift", "values": [-14, 0]}}
PAST, FUTURE = slice(None, BRANCH), slice(BRANCH + 1, None)


def solved(**changes):
    return hf.solve(hf.Model(**MODEL | changes), start=0, end=END, tolerance=1e-6)


def stored(folder, model, cautions=(), draws=None):
    """A store with what a sweep needs of a fit."""
    attrs = {"model": hf.Model(**model).model_dump_json(), "warnings": list(cautions)}
    attrs |= {"time": json.dumps({"start": 0, "end": END}), "last_day": 110, "hawkesflow_format": 1}
    fit = xr.Dataset(attrs=attrs)
    if draws:
        fit["draws"] = (("parameter", "draw"), list(draws.values()))
        fit.coords["path"] = ("parameter", np.array(list(draws), dtype=object))
    fit.to_zarr(folder / "source.zarr")
    return folder / "source.zarr"


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    draws = {"modulation.points.2.1": [1.6, 1.7, 1.8], "immigrants.count": [400.0, 300.0, 250.0]}
    return stored(tmp_path_factory.mktemp("source"), MODEL, ["the size is in doubt."], draws)


@pytest.fixture
def run(source, tmp_path):
    def run(**spec):
        spec = {"name": "what-if", "from": source, "branch": BRANCH} | spec
        return hf.run(spec, tmp_path, workers=0, progress=False).load()

    return run


def assert_one_past(result, *dims):
    for name, values in result.sel(day=PAST).data_vars.items():
        if "day" in values.dims:
            first = values.isel({dim: 0 for dim in dims if dim in values.dims})
            assert_array_equal(*xr.broadcast(values, first), err_msg=name)


def test_two_weeks_earlier_moves_the_measures_and_not_the_rise_before_them(run):
    result = run(sweep=EARLIER, solve=["mean", "reproduction", "growth"])
    assert_one_past(result, "earlier")
    by_hand = MODEL["modulation"] | {"points": [*STEPS[:3], [BRANCH, 0.7]]}
    for shift, wanted in ((0, solved()), (-14, solved(modulation=by_hand))):
        found = result.sel(earlier=shift)
        for name in ("infected_mean", "detected_mean", "active_mean", "deaths_mean"):
            assert_allclose(found[name], wanted[name], rtol=1e-3, atol=0.05, err_msg=name)
        for name in ("modulation", "reproduction_number"):
            assert_allclose(found[name].sel(day=FUTURE), wanted[name].sel(day=FUTURE), rtol=1e-3)
            assert_allclose(found[name].sel(day=PAST), solved()[name].sel(day=PAST), rtol=1e-3)
    assert result.attrs["branch"] == BRANCH


def step(before, after):
    return {"type": "ramp", "start": BRANCH, "end": BRANCH, "before": before, "after": after}


@pytest.mark.parametrize(
    ("change", "by_hand"),
    [
        ({"detection": 0.1}, {"detection": step(0.02, 0.1)}),
        ({"immigrants": {"rate": 500}}, {"immigrants": {"count": 300, "rate": step(0, 500)}}),
        (
            {"outcomes": {"deaths": {"probability": 0.005}}},
            {"outcomes": {"deaths": DEATHS | {"probability": step(0.02, 0.005)}}},
        ),
        (
            {"kernel": {"r0": 0.5}},
            {"modulation": {"type": "product", "profiles": [MODEL["modulation"], step(1, 0.5)]}},
        ),
    ],
    ids=["testing", "imports", "treatment", "r0"],
)
def test_what_the_spec_changes_acts_only_after_the_branch(run, change, by_hand):
    found, wanted = run(model=change, solve="mean"), solved(**by_hand)
    for name in ("infected_mean", "detected_mean", "deaths_mean"):
        assert_allclose(found[name], wanted[name], rtol=1e-3, atol=0.05, err_msg=name)


def test_each_draw_has_its_own_past_and_a_scenario_may_set_a_fitted_number(run):
    cases = {"as_it_was": {}, "flat": {"modulation": 0.9}}
    result = run(sweep={"plan": {"cases": cases}, "draw": {"draws": 3}}, solve="mean")
    assert_one_past(result, "plan")
    points = [*STEPS[:2], [50, 1.8]]
    for plan, later in (("as_it_was", STEPS[3]), ("flat", [BRANCH, 0.9])):
        modulation = MODEL["modulation"] | {"points": [*points, later]}
        wanted = solved(modulation=modulation, immigrants={"count": 250})["infected_mean"]
        assert_allclose(result["infected_mean"].sel(plan=plan, draw=2), wanted, rtol=1e-3)


def test_a_scenario_scales_each_draws_own_number_where_a_bare_one_was_fitted(run, tmp_path):
    path = "outcomes.deaths.probability"
    source = stored(
        tmp_path, MODEL | {"outcomes": {"deaths": {"probability": 0.02}}}, (), {path: [0.01, 0.04]}
    )
    sweep = {"care": {"set": f"{path}.scale", "values": [1, 0.5]}, "draw": {"draws": 2}}
    later = run(**{"from": source}, sweep=sweep, solve="mean").sel(day=[BRANCH, END]).diff("day")
    shares = (later["deaths_mean"] / later["infected_mean"]).squeeze("day")
    assert_allclose(shares, [[0.01, 0.04], [0.005, 0.02]], rtol=1e-3)


@pytest.mark.parametrize("engine", ["exact", "cohort"])
def test_every_run_has_the_same_past_and_fans_out_from_it(run, engine):
    runs, model = 200, {"outcomes": {"beds": BEDS}}
    result = run(sweep=EARLIER, model=model, simulate={"replicates": runs, "engine": engine})
    assert_one_past(result, "earlier", "replicate")
    for name in ("infected", "detected", "active", "deaths", "beds", "beds_current"):
        counts, mean = result[name], result[f"{name}_mean"]
        assert (counts % 1 == 0).all() and (abs(counts - mean).sel(day=PAST) <= 1).all()
        late = {"day": [BRANCH + 3, END]}
        error = abs(counts.mean("replicate") - mean).sel(late)
        assert (error < 4 * counts.std("replicate").sel(late) / np.sqrt(runs) + 1).all(), name
    assert (result["infected"].diff("day") >= 0).all() and (result["deaths"].diff("day") >= 0).all()
    assert (result["active"] == result["infected"] - result["detected"]).all()
    # In a day, beds change by the day's arrivals and departures, and not by the noise of them all.
    beds = result["beds_current"].sel(earlier=0)
    assert 0 < beds.sel(day=BRANCH + 1).var() < 0.5 * beds.sel(day=BRANCH).mean()


def test_an_added_population_leaves_the_fitted_epidemic_as_it_was(run):
    people = {"size": 400_000, "immune": 0.2, "vaccination": {"doses": 0}}
    doses = {"doses": {"set": "population.vaccination.doses", "values": [0, 5000]}}
    result = run(model={"population": people}, sweep=doses)
    assert_one_past(result, "doses")
    same, plain = result.sel(doses=0, day=slice(110)), solved().sel(day=slice(110))
    assert_allclose(same["infected_mean"], plain["infected_mean"], rtol=3e-3)
    assert_allclose(same["susceptible_mean"], 320_000 - same["infected_mean"], rtol=1e-6)
    assert same["susceptible_mean"].min() < 0.92 * 320_000
    gone = result["susceptible_mean"].sel(day=BRANCH + 1).diff("doses").item()
    assert gone == pytest.approx(-5000 * same["susceptible_mean"].item(BRANCH) / 4e5, rel=0.02)


def test_the_few_first_cases_of_a_given_past_are_not_said_to_leave_all_to_chance(tmp_path, run):
    model = MODEL | {"immigrants": {"count": 2}, "modulation": 2, "population": 1e6}
    with pytest.warns(hf.HawkesflowWarning, match="chance decides"):
        hf.solve(model, end=END, what="mean")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*chance decides")
        run(**{"from": stored(tmp_path, model)}, solve="mean")


def test_groups_keep_their_own_pasts(tmp_path, run):
    groups = {"a": {"population": 3e5}, "b": {"population": 1e5, "detection": 0.1}}
    model = MODEL | {"groups": groups, "contacts": {"work": [[3, 1], [3, 2]]}}
    closed = {"work": {"set": "contacts.work.modulation", "values": [1, 0.5]}}
    result = run(**{"from": stored(tmp_path, model)}, sweep=closed, solve="mean")
    assert_one_past(result, "work")
    by_hand = {"work": {"matrix": [[3, 1], [3, 2]], "modulation": step(1, 0.5)}}
    wanted = solved(groups=groups, contacts=by_hand)
    for name in ("infected", "detected", "deaths", "susceptible"):
        name += "_mean_by_group"
        assert_allclose(result[name].sel(work=0.5), wanted[name], rtol=2e-3, atol=0.05)


BRAKE = {"watch": "detected", "above": 100, "scale": {"modulation": 0.5}}


def test_a_new_rule_is_first_called_on_the_branch(run):
    result = run(model={"rules": {"brake": BRAKE}}, solve="mean")
    assert solved()["detected_mean"].diff("day").sel(day=slice(30, 37)).sum() > 100
    assert result["brake_days_mean"].sel(day=[BRANCH, END]).values.tolist() == [0, END - BRANCH]
    halved = {"type": "product", "profiles": [MODEL["modulation"], step(1, 0.5)]}
    assert_allclose(result["infected_mean"], solved(modulation=halved)["infected_mean"], rtol=1e-3)


def test_a_rule_of_the_source_stays_in_force_and_cannot_be_changed(run, tmp_path):
    rules = {"brake": BRAKE | {"above": 300, "scale": {"modulation": 0.9}}}
    source = {"from": stored(tmp_path, MODEL | {"rules": rules})}
    result, wanted = run(**source, solve="mean"), solved(rules=rules)
    assert 0 < wanted["brake_days_mean"].sel(day=BRANCH) < BRANCH - 5
    for name in ("infected_mean", "brake_days_mean", "modulation"):
        assert_allclose(result[name], wanted[name], rtol=1e-3, err_msg=name)
    with pytest.raises(hf.InputError, match="the past followed this rule"):
        run(**source, model={"rules": {"brake": {"above": 50}}})


def axis(path, *values):
    return {"sweep": EARLIER | {"x": {"set": path, "values": list(values)}}}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"model": {"immigrants": {"count": 5}}}, "model.immigrants.count cannot change.*rate"),
        (axis("outcomes.deaths.delay.mean", 15, 20), "sweep.x changes outcomes.deaths.delay"),
        ({"model": {"kernel": {"type": "covid19"}}}, "model.kernel cannot change.*were active"),
        (axis("population", 1e6, 2e6), "sweep.x changes population.*not on an axis"),
        (
            axis("population.immune", 0, 0.5) | {"model": {"population": 1e6}},
            "who was susceptible in the past",
        ),
        ({"model": {"groups": {"a": {"population": 1e6}}}}, "Fit the model with them"),
        ({"model": {"population": 5000}}, "leaves none of this population susceptible"),
        ({"solve": ["variance"]}, "not solved from a branch. Use `simulate`"),
        ({"time": {"start": 10}}, "time.start cannot change at a branch"),
        ({"branch": -3}, "knows nothing. Choose a day after day 0"),
        ({"branch": END}, "nothing could change by the last day"),
        ({"branch": "2020-10-19"}, "a date needs time.origin"),
        ({"from": None, "model": MODEL, "time": {"end": 99}}, "branch needs a past"),
    ],
)
def test_what_would_change_the_past_is_refused_with_the_reason(run, tmp_path, spec, message):
    with pytest.raises(hf.InputError, match=message):
        run(**spec)
    assert not list(tmp_path.iterdir())


def test_a_shift_of_the_whole_curve_gets_a_hint_and_the_sources_warnings_follow(run):
    with pytest.warns(hf.HawkesflowWarning, match="moves the whole fitted curve.*add `branch:`"):
        whole = run(branch=None, sweep=EARLIER, solve="mean")
    assert whole.attrs["warnings"][0] == "source.zarr: the size is in doubt."
    assert "whole fitted curve" in whole.attrs["warnings"][1]
    branched = run(name="branched", sweep=EARLIER, solve="mean")
    assert branched.attrs["warnings"] == whole.attrs["warnings"][:1]
    late = run(name="late", branch=100, sweep=EARLIER, solve="mean")
    assert "the μ of day 114 and later" in late.attrs["warnings"][1]


def test_a_branched_sweep_is_extended_but_not_given_another_past(run):
    few, more = ({"sweep": EARLIER | {"draw": {"draws": n}}, "solve": "mean"} for n in (2, 3))
    run(**few)
    xr.testing.assert_equal(run(**more), run(name="fresh", **more))
    with pytest.raises(hf.InputError, match=r"branch was 66.* and is now 70"):
        run(**more, branch=70)


def test_a_sweep_branches_from_an_inversion(run, tmp_path):
    truth = solved().diff("day")
    counts = pd.DataFrame(
        {"day": truth["day"], "all": truth["infected_mean"], "seen": truth["detected_mean"]}
    )
    spec = {"time": {"end": END}, "model": {"kernel": MODEL["kernel"]}, "name": "inverted"}
    hf.invert(spec | {"data": {"detected": "seen", "infected": "all"}}, tmp_path, data=counts)
    result = run(**{"from": tmp_path / "inverted.zarr"}, sweep=EARLIER, solve="mean")
    assert_one_past(result, "earlier")
    by_hand = MODEL["modulation"] | {"points": [*STEPS[:3], [BRANCH, 0.7]]}
    later = [
        each["infected_mean"].sel(day=[BRANCH, END])
        for each in (result, solved(modulation=by_hand))
    ]
    assert_allclose(later[0].sel(earlier=-14).diff("day"), later[1].diff("day"), rtol=0.02)
    seen = json.loads(result.attrs["observed"])["detected"]
    assert_allclose(seen["count"], counts["seen"], atol=1e-3)


@pytest.fixture(scope="module")
def forecasts(tmp_path_factory):
    """Of two regions, from cases and from deaths that are twice as likely as the spec says."""
    model = MODEL | {"detection": 0, "outcomes": {"cases": CASES, "deaths": DEATHS}}
    new = hf.solve(hf.Model(**model), end=110, what="mean").diff("day")
    random, tables = np.random.default_rng(0), []
    for region, size in (("north", 3), ("south", 10)):
        counts = {name: random.poisson(size * new[f"{name}_mean"]) for name in model["outcomes"]}
        tables.append(pd.DataFrame({"day": new["day"], "region": region} | counts))
    outcomes = {"cases": CASES, "deaths": DEATHS | {"probability": 0.01}}
    spec = {
        "name": "regions",
        "model": {"kernel": MODEL["kernel"], "outcomes": outcomes},
        "data": {"by": "region", "cases": "cases", "deaths": "deaths"},
        "forecast": {"weeks": 2, "mean_error": 0.5},
    }
    out = tmp_path_factory.mktemp("forecasts")
    hf.forecast(spec, data=pd.concat(tables), out=out, workers=0, progress=False)
    return out / "regions.zarr", model


def test_a_forecasts_draws_come_back_and_their_what_if_is_near_the_truth(run, forecasts):
    store, model = forecasts
    source, count = {"path": store, "group": "south", "future": "expected"}, 12
    result = run(**{"from": source}, sweep=EARLIER | {"draw": {"draws": count}}, solve="mean")
    assert_one_past(result, "earlier")
    drawn = hf.open(store).sel(group="south", draw=range(count), day=slice(5, 110))
    new = result.sel(earlier=0).diff("day").sel(day=drawn["day"])
    assert_allclose(new["infected_mean"], drawn["infections_draws"], rtol=0.01)
    deaths = new["deaths_mean"].sum("day").mean()
    assert_allclose(deaths, drawn["deaths_observed"].sum(), rtol=0.05)
    earlier = model | {"modulation": MODEL["modulation"] | {"points": [*STEPS[:3], [BRANCH, 0.7]]}}
    truth = [hf.solve(hf.Model(**each), end=96, what="mean") for each in (earlier, model)]
    sizes = result["infected_mean"].sel(day=96).mean("draw").values
    ratio = truth[0]["infected_mean"][-1] / truth[1]["infected_mean"][-1]
    assert_allclose(sizes[0] / sizes[1], ratio, rtol=0.1)


def test_a_forecast_branches_where_its_data_end_unless_told_otherwise(run, forecasts):
    store, _ = forecasts
    with pytest.raises(hf.InputError, match=r"several groups.*from\.group=NAME"):
        run(**{"from": store})
    result = run(**{"from": {"path": store, "group": "north"}}, branch=None, sweep=EARLIER)
    assert result.attrs["branch"] == 110
    assert result["day"][0] == hf.open(store)["first_day"].sel(group="north")
    assert "moves no measure that the data have seen" in result.attrs["warnings"][-1]
    assert set(json.loads(result.attrs["observed"])) == {"cases", "deaths"}


def test_a_shift_within_the_data_says_from_when_it_rests_on_a_projection(run, forecasts):
    store, _ = forecasts
    known = int(hf.open(store)["last_seen"].sel(group="north")) - 14
    spec = {"from": {"path": store, "group": "north"}, "sweep": EARLIER, "solve": "mean"}
    late, sure = (run(**spec, name=f"to{end}", time={"end": end}) for end in (known + 1, known))
    assert f"infections after day {known} rest on a projection" in late.attrs["warnings"][-1]
    assert "projection" not in str(sure.attrs.get("warnings"))


@pytest.mark.slow
@pytest.mark.parametrize("backward", [0, 0.6])
def test_tracing_from_a_branch_finds_those_who_were_infected_before_it(tmp_path, backward):
    model = MODEL | {"modulation": 2, "detection": 0.1, "immigrants": {"count": 100}}
    chances = {"probability": 0.8, "backward": backward}
    spec = {"name": "traced", "from": stored(tmp_path, model), "branch": 30, "time": {"end": 45}}
    spec |= {"model": {"tracing": chances | {"delay": 1}}, "simulate": {"replicates": 400}}
    branched = hf.run(spec, tmp_path, workers=0, progress=False).load()
    assert not branched.traced.sel(day=30).any()
    assert (branched.infected.sel(day=30) == branched.infected.sel(day=30)[0]).all()
    later = {k: {"type": "switch", "day": 30, "before": 0, "after": v} for k, v in chances.items()}
    whole = hf.simulate(model | {"tracing": later | {"delay": 1}}, 0, 45, 400, 1)
    for name in ("infected", "traced"):
        new = [each[name].sel(day=[30, 33, 45]).diff("day") for each in (branched, whole)]
        error = np.sqrt(sum(each.var("replicate") for each in new) / 400)
        assert (abs((new[0] - new[1]).mean("replicate")) < 4 * error).all(), name


def test_a_wave_that_is_long_over_does_not_swamp_a_new_tracing_team(tmp_path):
    source = stored(tmp_path, MODEL | {"modulation": 0.3, "detection": 0})
    spec = {"name": "late", "from": source, "branch": 100, "simulate": {"replicates": 5}}
    spec["model"] = {"detection": 0.2, "tracing": {"probability": 1, "capacity": 0}}
    last = hf.run(spec, tmp_path, workers=0, progress=False).isel(day=-1)
    assert (last.detected > 300).all() and not last.untraced.any()
