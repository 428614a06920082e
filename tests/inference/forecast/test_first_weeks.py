import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import hawkesflow as hf
from hawkesflow.errors import InputError
from hawkesflow.inference.forecast.first_weeks.branching import dispersion_of, dying_out
from hawkesflow.model.process import Model
from hawkesflow.query.forecasts import outlook, tables

G = {"mean": 5, "sd": 2}
GROWING = [1, 1, 2, 2, 3, 3, 4, 5, 6, 8, 10, 13, 16, 20]
CLUSTER = [1, 0, 2, 0, 1, 1, 0, 1, 0, 2, 0, 1, 1, 0] * 3 + [0, 0, 0, 2, 0, 0, 1, 9, 10] + [0] * 6
ONSETS = [0, 9, 11, 12, 13, 15, 20, 22, 23, 24, 25, 27, 28, 34, 36, 39]

pytestmark = pytest.mark.filterwarnings("ignore::hawkesflow.HawkesflowWarning")


def dated(days):
    return pd.Timestamp("2030-01-01") + pd.to_timedelta(days, "D")


def first_week(result, future=""):
    return result[f"cases_weekly{future}"].sel(horizon=1, quantile=[0.025, 0.5, 0.975]).values


def last_r(result):
    return outlook.measured(result, "rt")


def test_early_growth_leads_where_its_own_rate_does():
    result = hf.forecast(GROWING, **G)
    for future in ("", "_unchanged"):
        low, _, high = first_week(result, future)
        assert low < 385 < high
    assert result["die_out_probability"] < 0.01
    assert (
        "94 cases, so the draws follow a branching" in dict(outlook.facts(result))["New outbreak"]
    )


def test_a_line_list_has_no_cases_up_to_its_last_day():
    rows = pd.DataFrame({"id": range(16), "onset": dated(ONSETS)})
    result = hf.forecast(rows, count_rows=True, date="onset", end="2030-04-30", mean=12, sd=4)
    assert result["date"].sel(day=result.attrs["last_day"]) == np.datetime64("2030-04-30")
    assert not result["cases_weekly"].sel(quantile=0.975).any()
    assert result["die_out_probability"] > 0.99 and last_r(result)[0] < 1


def test_weeks_without_rows_are_zero_up_to_the_last_day_too():
    rows = pd.DataFrame({"date": dated([0, 7, 14]), "cases": [3, 5, 2]})
    counts = hf.read_counts(rows, "cases", absent_zero=True, end="2030-02-01")["count"]
    assert counts.values.tolist() == [3, 5, 2, 0, 0]


@pytest.mark.parametrize("true_zeros", [True, None])
def test_a_cluster_and_then_zeros_may_be_the_end(true_zeros):
    result = hf.forecast(CLUSTER, true_zeros=true_zeros, **G)
    low, median, high = first_week(result)
    assert low == 0 and median < 15 and high > 9
    none = (result["cases_weekly_draws"].sel(horizon=1) == 0).mean()
    assert 0.05 < none == result["cases_weekly_none"].sel(horizon=1)
    assert any("--true-zeros" in each for each in result.attrs["warnings"]) != bool(true_zeros)
    assert "chance of none" in [title.strip() for title in tables.weeks_rows(result)[0]]


def test_zeros_of_a_large_epidemic_are_true_only_if_declared():
    cases = [100] * 40 + [0] * 6
    doubted, declared = (hf.forecast(cases, true_zeros=each, **G) for each in (None, True))
    assert any("--true-zeros" in each for each in doubted.attrs["warnings"])
    assert first_week(declared)[1] < 350 < first_week(doubted)[1]
    assert "die_out_probability" not in doubted and "first_weeks" not in doubted.attrs


def test_the_forecast_does_not_jump_where_the_outbreak_stops_being_new():
    shares, medians = [], []
    for days in (50, 51, 99, 101):
        result = hf.forecast([2] * days, **G)
        shares.append(json.loads(result.attrs.get("first_weeks", '{"share": 0}'))["share"])
        medians.append(first_week(result)[1])
    np.testing.assert_allclose(shares, [1, 0.98, 0.02, 0])
    assert abs(medians[0] - medians[1]) <= 2 and abs(medians[2] - medians[3]) <= 1


@pytest.mark.parametrize("dispersion", [0.1, 5])
def test_the_chance_of_no_later_infection_is_that_of_single_cases(dispersion):
    """Two cases on the last day, and each draw's R: every case has its own negative binomial."""
    counts = pd.DataFrame({"day": range(40), "cases": [0] * 39 + [2]})
    given = {"imported": "abroad", "dispersion": dispersion, "true_zeros": True, **G}
    result = hf.forecast(counts.assign(abroad=counts["cases"]), "cases", **given)
    rt = result["modulation_draws"].sel(day=39).values
    chances = (1 + rt / dispersion) ** (-2 * dispersion)
    found = result["extinction_probability_unchanged"].sel(day=39)
    assert abs(found - chances.mean()) < 4 * np.hypot(chances.std() / 10, 0.5 / np.sqrt(1000))


def test_lines_die_out_as_the_generating_function_says():
    ends = brentq(lambda q: (1 + 2 * (1 - q) / 0.3) ** -0.3 - q, 0, 0.99)
    found = dying_out(np.array([3.0, 3.0]), np.array([2.0, 0.9]), 0.3)
    np.testing.assert_allclose(found, [np.exp(-3 * (1 - ends)), 1])


def test_an_exponential_infectious_time_has_a_dispersion_of_one():
    stages = [{"duration": {"type": "exponential", "mean": 4}, "rate": 0.5}]
    kernel = {"type": "staged", "classes": {"all": {"probability": 1, "stages": stages}}}
    model = Model.model_validate({"immigrants": {"count": 1}, "kernel": kernel})
    assert dispersion_of(model.kernel) == pytest.approx(1, rel=1e-6)


@pytest.fixture(scope="module")
def half_imported():
    table = pd.DataFrame({"date": dated(range(60)), "cases": 20, "abroad": 10})
    return table, hf.forecast(table, "cases", imported="abroad", **G)


def test_imported_cases_infect_but_were_not_caused_here(half_imported):
    _, result = half_imported
    assert last_r(result)[0] == pytest.approx(0.5, abs=0.05)
    assert first_week(result, "_unchanged")[1] == pytest.approx(140, rel=0.1)


@pytest.mark.slow
def test_a_few_cases_that_are_often_imported_branch_however_long_they_have_come():
    table = pd.DataFrame({"day": range(200), "cases": 2, "abroad": 1})
    result = hf.forecast(table, "cases", imported="abroad", **G)
    assert json.loads(result.attrs["first_weeks"])["share"] == 1
    assert last_r(result)[1] < 0.5 < last_r(result)[2] < 1.5


def test_a_spec_names_its_imports_as_the_option_does(half_imported):
    table, result = half_imported
    model = {"kernel": {"type": "gamma", **G}, "outcomes": {"cases": {"probability": 1}}}
    data = {"imported": "abroad", "cases": {"column": "cases"}}
    found = hf.forecast({"name": "abroad", "model": model, "data": data}, data=table)
    np.testing.assert_array_equal(found["cases_weekly"], result["cases_weekly"])


def test_imports_are_the_same_as_a_column_apart_or_as_marked_rows(half_imported):
    table, result = half_imported
    apart = table.assign(local=10).drop(columns="cases")
    rows = pd.DataFrame({"onset": table["date"].repeat(20), "travel": ["yes", "no"] * 600})
    for other in (
        hf.forecast(apart, "local", imported="abroad", **G),
        hf.forecast(rows, count_rows=True, date="onset", imported="travel", **G),
        hf.forecast(rows, count_rows=True, date="onset", imported="travel=yes", **G),
    ):
        np.testing.assert_array_equal(other["cases_weekly"], result["cases_weekly"])


@pytest.mark.parametrize(
    ("imported", "message"),
    [("more", "--imported-apart"), ("abrod", "no column"), ("cases", "the cases themselves")],
)
def test_imports_that_cannot_be_are_refused(half_imported, imported, message):
    with pytest.raises(InputError, match=message):
        hf.forecast(half_imported[0].assign(more=21), "cases", imported=imported, **G)


def test_cases_that_are_not_reported_yet_still_come():
    late = {"delay_mean": 10, "delay_sd": 3, "probability": 0.5}
    result = hf.forecast([1, 0, 2, 1, 3, 2, 1, 3, 2, 4, 2, 3], **late, **G)
    assert result.attrs["last_seen"] < 5 and result["cases_weekly_none"][0] < 0.02
    counted = result["infections_draws"].sel(day=slice(-9, 1)).sum("day").mean()
    assert counted == pytest.approx(24 / 0.5, rel=0.25)


@pytest.mark.slow
def test_cases_that_a_nowcast_adds_infect_too():
    onsets = np.repeat(np.arange(24), 3)
    rows = pd.DataFrame({"onset": dated(onsets), "known": dated(onsets + [0, 3, 6] * 24)})
    given = {"count_rows": True, "date": "onset", "reported": "known", **G}
    result = hf.forecast(rows[rows["known"] <= dated(23)], **given)
    assert "first_weeks" in result.attrs
    assert result["cases_observed"][-35:-28].sum() == 12
    assert first_week(result, "_unchanged")[1] == pytest.approx(21, rel=0.25)


@pytest.mark.slow
def test_beds_follow_the_chains_of_a_new_outbreak():
    table = pd.DataFrame({"day": range(40), "cases": 2, "beds": 10})
    result = hf.forecast(table, "cases", beds="beds", **G)
    cases, beds = (result[f"{name}_weekly_draws"][:, -1] for name in ("cases", "beds_current"))
    assert "first_weeks" in result.attrs
    assert result["beds_current_weekly"].sel(quantile=0.5, horizon=1) == pytest.approx(10, abs=2)
    assert np.corrcoef(np.log1p(cases), np.log1p(beds))[0, 1] > 0.7


def test_a_backtest_of_groups_holds_new_outbreaks_beside_large_epidemics():
    table = pd.DataFrame({"day": [*range(14)] * 2, "place": ["new"] * 14 + ["old"] * 14})
    table["cases"] = GROWING + [500] * 14
    here = {"workers": 0, "progress": False}
    result = hf.forecast(table, "cases", by="place", as_of=[10, 13], **here, **G)
    assert result["die_out_probability"].notnull().all("as_of").values.tolist() == [True, False]
    titles, (new, old) = tables.groups_rows(outlook.latest(result))
    assert (titles[-1].strip(), new[-1].strip(), old[-1].strip()) == ("dies out", "under 1%", "")


@pytest.mark.slow
@pytest.mark.parametrize(("cases", "dispersion"), [(2, 0.5), (20, None)])
def test_a_sweep_goes_on_with_the_imports_and_the_dispersion(cases, dispersion, tmp_path):
    table = pd.DataFrame({"day": range(60), "cases": cases, "abroad": cases // 2})
    result = hf.forecast(table, "cases", imported="abroad", out=tmp_path, **G)
    spec = {"name": "on", "from": str(tmp_path / "forecast.zarr"), "solve": ["mean"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        swept = hf.run(spec | {"sweep": {"draw": {"draws": 100}}}, out=tmp_path, workers=0)
    week = swept["cases_mean"].sel(day=[80, 87]).diff("day").compute().median()
    forecast = result["cases_weekly_unchanged"].sel(quantile=0.5, horizon=4)
    assert float(week) == pytest.approx(float(forecast), rel=0.1)
    assert json.loads(result.attrs["model"])["kernel"].get("dispersion") == dispersion


def test_a_total_dies_out_if_all_its_groups_do_and_a_cut_makes_that_likelier():
    table = pd.DataFrame({"day": [*range(10)] * 2, "place": ["a"] * 10 + ["b"] * 10})
    table["cases"] = [1, 0, 1, 0, 0, 1, 0, 0, 1, 0, 1, 1, 0, 0, 1, 0, 0, 0, 0, 1]
    here = {"workers": 0, "progress": False}
    result = hf.forecast(table, "cases", by="place", total=True, cuts=[0.6], **here, **G)
    a, b, both = result["die_out_probability"].values
    assert both == pytest.approx(a * b, abs=4 * 0.25 / np.sqrt(1000))
    weeks = result["cases_weekly_draws"].transpose("group", ...).values
    np.testing.assert_array_equal(weeks[0] + weeks[1], weeks[2])
    ended = result["extinction_probability_cut"].isel(day=-1)
    assert (ended.sel(cut=0.6) > ended.sel(cut=0) + 0.1).all()
