"""Measures, weekly counts and comparisons over draws, each against plain NumPy."""

import dask
import numpy as np
import pytest
import xarray as xr

import hawkesflow as hf
from hawkesflow.query.questions import Question, answer
from hawkesflow.query.variables import Selection
from hawkesflow.spec.measures import parse_constraint, parse_measure


@pytest.fixture
def drawn():
    """Made-up runs of 3 scenarios and 30 draws, whose sizes differ by draw."""
    random = np.random.default_rng(2)
    rates = np.multiply.outer([20, 15, 10], random.uniform(0.5, 2, 30))[..., None, None]
    totals = random.poisson(rates, (3, 30, 8, 20)).cumsum(-1).astype(float)
    dims = ("delta", "draw", "replicate", "day")
    return xr.Dataset(
        {
            "infected": (dims, totals),
            "deaths": (dims, totals // 10, {"long_name": "Cumulative deaths"}),
            "beds_current": (dims, np.diff(totals, prepend=0), {"long_name": "Current beds"}),
        },
        {"delta": [0, 1, 2], "draw": ("draw", range(30), {"design": "draws"}), "day": range(20)},
        {"spec": '{"model": {"outcomes": {"deaths": {}, "beds": {"stay": 1}}}}'},
    ).chunk(delta=1, draw=10, day=7)


def weekly(totals):
    return totals[..., 7:] - totals[..., :-7]


@pytest.mark.parametrize(
    ("measure", "plain"),
    [
        ("last(deaths)", lambda x: (x // 10)[..., -1].mean((1, 2))),
        ("min(infected)", lambda x: x[..., 0].mean((1, 2))),
        ("max(daily_infected)", lambda x: np.diff(x).max(-1).mean((1, 2))),
        ("mean( weekly_deaths )", lambda x: weekly(x // 10).mean((1, 2, 3))),
        ("q95(max(weekly_infected))", lambda x: np.quantile(weekly(x).max(-1), 0.95, (1, 2))),
        ("median(last(infected))", lambda x: np.median(x[..., -1], (1, 2))),
    ],
)
def test_a_measure_is_lazy_and_pools_runs_and_draws(drawn, measure, plain):
    found = drawn.hawkes.summary(measure, "mean")["mean"]
    assert dask.is_dask_collection(found)
    assert found.dims == ("delta",)
    np.testing.assert_allclose(found, plain(drawn["infected"].values))


def test_a_measure_covers_the_chosen_days(ensemble):
    found = ensemble.hawkes.summary("max(daily_infected)", "mean", where="3<=day<=6")["mean"]
    np.testing.assert_allclose(found, np.diff(ensemble["infected"])[..., 2:6].max(-1).mean(-1))


def test_a_capped_run_spoils_a_measure(ensemble):
    ensemble["infected"][0, 0, 0, 5:] = np.nan
    for measure in ("max(daily_infected)", "q5(max(infected))"):
        found = ensemble.hawkes.summary(measure, "mean")["mean"]
        assert found.isnull().values.ravel().tolist() == [True, False, False, False]


def test_weekly_counts_scale_to_a_week_where_days_are_sparse(drawn):
    totals = drawn["infected"].values
    found = drawn.hawkes.weekly()
    assert found[..., :7].isnull().all()
    np.testing.assert_array_equal(found[..., 7:], weekly(totals))
    sparse = drawn.isel(day=slice(None, None, 5)).hawkes.weekly(day=15).squeeze()
    np.testing.assert_allclose(sparse, (totals[..., 15] - totals[..., 5]) * 0.7)
    peak = drawn.hawkes.peak("weekly_infected")["peak_height"]
    np.testing.assert_array_equal(peak, weekly(totals).max(-1))
    with pytest.raises(hf.InputError, match="beds_current is not cumulative"):
        drawn.hawkes.weekly("beds_current")


def test_the_chance_of_ever_passing_counts_draws_and_not_their_runs(drawn):
    found = drawn.hawkes.chance_above("max(beds_current)", 35).sel(delta=0)
    by_draw = (drawn["beds_current"].values[0].max(-1) > 35).mean(-1)
    assert found["chance"] == pytest.approx(by_draw.mean())
    width = (found["chance_high"] - found["chance_low"]).values
    assert width == pytest.approx(2 * 1.96 * by_draw.std(ddof=1) / 30**0.5, rel=0.1)


def test_a_comparison_over_draws_is_paired_by_draw(drawn):
    means = drawn.mean("replicate", keep_attrs=True)
    last = means["infected"].values[..., -1]
    found = means.hawkes.compare("infected", "delta=0", day=19, over="draw", level=0.9).squeeze()
    np.testing.assert_allclose(found["difference"], np.median(last - last[0], axis=1))
    of_means = means.hawkes.compare("infected", "delta=0", day=19, over="draw", mean=True)
    np.testing.assert_allclose(of_means["difference"].squeeze(), (last - last[0]).mean(1))
    for name, values in (("difference", last - last[0]), ("ratio", last / last[0])):
        ends = [found[f"{name}_low"], found[f"{name}_high"]]
        np.testing.assert_allclose(ends, np.quantile(values, [0.05, 0.95], axis=1), atol=1e-9)
    with_runs = drawn.hawkes.compare("last(infected)", "delta=0", level=0.9)
    np.testing.assert_allclose(with_runs["difference"], found["difference"], atol=1e-9)
    assert (with_runs["difference_low"][1:] < found["difference_low"][1:]).all()


def test_a_baseline_over_draws_lists_all_that_is_averted(drawn):
    found = answer(Selection.of(drawn, "delta=2"), [], Question(baseline="delta=0", over="draw"))
    found = found.squeeze("delta").compute()
    names = ["last(infected)", "last(deaths)", "max(beds_current)"]
    assert found["variable"].values.tolist() == names
    peaks = drawn["beds_current"].values.max(-1).mean(-1)
    assert found["averted"][2] == pytest.approx(np.median(peaks[0] - peaks[2]))
    assert (found["averted_low"] < found["averted"]).all()
    assert (found["averted"] < found["averted_high"]).all()


def test_one_draw_that_runs_away_leaves_what_is_averted_inside_its_interval(drawn):
    wild = drawn.assign(infected=drawn["infected"] * xr.where(drawn["draw"] == 0, 1e9, 1))
    question = Question(baseline="delta=0", over="draw", level=0.9)
    found = answer(Selection.of(wild, "delta=2"), [], question).isel(variable=0).compute()
    assert found["averted_low"] < found["averted"] < found["averted_high"] < 1000


def test_the_peak_over_draws_has_the_height_and_day_of_the_same_curves(drawn):
    question = Question(["peak,median"], over="draw")
    found = answer(Selection.of(drawn), ["beds_current"], question)
    beds = drawn["beds_current"].values
    np.testing.assert_allclose(found["peak_height_median"], np.median(beds.max(-1), (1, 2)))
    np.testing.assert_allclose(found["peak_day_median"], np.median(beds.argmax(-1), (1, 2)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*poorly determined")
def test_a_fit_gives_the_quantiles_of_r_that_a_sweep_of_its_draws_does(fitted, results, tmp_path):
    spec = {"from": str(results / "synthetic-fit.zarr"), "sweep": {"draw": {"draws": "all"}}}
    draws = hf.run(spec | {"solve": ["reproduction"]}, tmp_path, workers=0, progress=False)
    own, swept = (
        each.hawkes.summary(
            "reproduction_number", "q5,q95", day=[0, 60], over="draw"
        ).to_dataarray()
        for each in (fitted, draws)
    )
    # The two place a quantile between neighbouring draws in different ways.
    assert (abs(own - swept) < 0.05 * swept.diff("variable").values).all()


@pytest.mark.parametrize(
    ("days", "says"), [(slice(None, None, 5), "up to 5 apart"), ([19], "one day, too few")]
)
def test_too_few_days_for_a_peak_are_warned_of(drawn, days, says):
    with pytest.warns(hf.HawkesflowWarning, match=says):
        drawn.isel(day=days).hawkes.summary("max(beds_current)")


def test_the_peak_of_a_total_points_to_the_beds_in_use(town):
    with pytest.warns(hf.HawkesflowWarning, match=r"use max\(admissions_current\)"):
        town.hawkes.summary("q95(max(admissions))")


def test_measures_serve_in_maps_indices_and_exports(sweep, sampled, tmp_path):
    peaks = np.quantile(sweep["active"].max("day"), 0.9, axis=-1)
    picture = sweep.hawkes.plot_heatmap("q90(max(active))", "delta", "testing")
    np.testing.assert_allclose(picture.get(0).data[::-1].T, peaks)
    indices = sampled.hawkes.sensitivity("last(infected)")["total"]
    np.testing.assert_allclose(indices, sampled.hawkes.sensitivity(day=10)["total"].squeeze())
    copy = hf.open(sweep.hawkes.export(tmp_path / "a.zarr", "q90(max(active))"))
    np.testing.assert_allclose(copy.hawkes.summary("q90(max(active))")["mean"], peaks)
    with pytest.raises(hf.InputError, match="infected_mean has neither"):
        sweep.hawkes.summary("q95(max(infected_mean))")


@pytest.mark.parametrize("measure", ["max(beds_current)", "q95(max(beds_current))"])
def test_a_measure_over_draws_is_drawn_as_it_is_printed(drawn, measure):
    drawn = drawn.assign_coords(r0=("draw", np.arange(30.0)))
    drawn["status"] = (("delta", "draw"), np.ones((3, 30), "int8"))
    line = drawn.hawkes.plot_response(measure, "delta").traverse(lambda x: x, ["Curve"])[0]
    expected = drawn.hawkes.summary(measure, "mean")["mean"]
    np.testing.assert_allclose(line.dimension_values(1), expected)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("deaths", r"as in last\(deaths\)"),
        ("mx(deaths)", "Did you mean 'max'"),
        ("max(deaths", "Write max, min, mean or last"),
        ("max(a) + max(b)", "Write max, min, mean or last"),
        ("max(__import__('os').getcwd())", "Write max, min, mean or last"),
        ("q95(deaths)", r"q95\(max\(deaths\)\)"),
        ("max(q95(deaths))", "Write max, min, mean or last"),
        ("q101(max(deaths))", "from q0 to q100"),
        ("q0.95(max(deaths))", "write q95"),
    ],
)
def test_what_is_no_measure_is_refused_with_a_remedy(text, says):
    with pytest.raises(hf.InputError, match=says):
        parse_measure(text)


def test_constraints_read_either_way_round():
    assert str(parse_constraint("5e3 >= q95( max(beds) )")) == "q95(max(beds)) <= 5000"
    for text in ("max(beds) = 5", "max(beds) <= nan", "max(beds) <= max(x)", "1 < max(x) < 2"):
        with pytest.raises(hf.InputError, match="then <= or >="):
            parse_constraint(text)
