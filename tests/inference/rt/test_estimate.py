import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hawkesflow as hf
from hawkesflow.inference.rt.renewal import gamma_lags, shifted_gamma_lags
from hawkesflow.query.tables import flag_texts

pytestmark = pytest.mark.usefixtures("quiet")

LAGS = np.array([0, 0.2, 0.5, 0.3])


def test_wallinga_teunis_matches_the_r0_package(real_data):
    lags = pd.read_csv(real_data / "r0_gamma_mean2.45_sd1.38_pmf_expected.csv")
    assert_allclose(gamma_lags(2.45, 1.38), lags["p"], atol=1e-9)
    expected = pd.read_csv(real_data / "r0_germany1918_wt_daily_expected.csv")
    found = hf.estimate_rt(real_data / "r0_germany1918_incidence.csv", mean=3, sd=1.5)
    assert_allclose(found["rt"].sel(day=expected["day"].values), expected["R"], atol=1e-6)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.95])
def test_cori_matches_epiestim(real_data, level):
    expected = pd.read_csv(real_data / "epiestim_flu2009_cori_nonparametric_expected.csv")
    found = hf.estimate_rt(
        real_data / "epiestim_flu2009_incidence.csv",
        "cases",
        method="cori",
        lags=real_data / "epiestim_flu2009_si.csv",
        level=level,
    ).dropna("day", subset=["rt"])
    assert list(found["date"].dt.strftime("%F").values) == list(expected["date_end"])
    ends = [f"Quantile.{share:g}(R)" for share in ((1 - level) / 2, (1 + level) / 2)]
    ours = found[["rt", "rt_sd", "rt_low", "rt_high"]].to_dataarray().T
    assert_allclose(ours, expected[["Mean(R)", "Std(R)", *ends]], atol=1e-6)


@pytest.mark.parametrize("method", ["wallinga-teunis", "cori"])
def test_steady_growth_gives_the_euler_lotka_number_for_any_number_of_cases(method):
    found = hf.estimate_rt(1e12 * np.exp(0.1 * np.arange(40)), method=method, lags=LAGS)
    sound = found["rt"][10:].where(found["rt_flag"] == 0).dropna("day")
    assert len(sound) > 25
    assert_allclose(sound, 1 / (LAGS @ np.exp(-0.1 * np.arange(4))), rtol=1e-9)


def test_the_censoring_correction_keeps_a_level_epidemic_at_one_to_the_end():
    found = hf.estimate_rt(np.full(20, 100), lags=LAGS)
    assert_allclose(found["rt"][5:], [1] * 14 + [np.nan])
    assert list(flag_texts(found["rt_flag"])[-4:]) == ["", *["censored"] * 3]
    assert flag_texts(found["rt_flag"])[0] == "early"


@pytest.mark.slow
def test_90_percent_intervals_hold_the_truth_in_simulated_epidemics():
    """Cori's is for R itself; Wallinga and Teunis's for what one day's cases really caused."""
    random, runs, lags = np.random.default_rng(1), 300, gamma_lags(7, 4)
    held = np.zeros(2)
    for _ in range(runs):
        cases, caused = np.r_[np.full(7, 20), np.zeros(120)], np.zeros(70)
        for day in range(70):
            children = random.poisson(1.2 * cases[day] * lags)
            cases[day : day + len(lags)] += children
            caused[day] = children.sum() / max(cases[day], 1)
        for i, (method, truth) in enumerate([("cori", 1.2), ("wallinga-teunis", caused[30])]):
            found = hf.estimate_rt(cases[:70], method=method, lags=lags, level=0.9).sel(day=30)
            held[i] += found["rt_low"] <= truth <= found["rt_high"]
    assert_allclose(held / runs, 0.9, atol=3 * np.sqrt(0.9 * 0.1 / runs))


def test_estimates_on_few_cases_are_flagged(said):
    found = hf.estimate_rt([50] * 10 + [1] * 10, method="cori", lags=LAGS)
    few = ["few_cases" in flags for flags in flag_texts(found["rt_flag"])]
    assert few == [False] * 16 + [True] * 4
    assert "4 of 13 estimates" in said(found)


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_missing_day_is_filled_and_flagged_not_taken_as_zero(write, cumulative):
    days = np.delete(np.arange(30), 15)
    path = write(days, n=100 * days + 1000 if cumulative else np.full(29, 100))
    found = hf.estimate_rt(path, cumulative=cumulative, lags=LAGS)
    assert_allclose(found["rt"].sel(day=slice(5, 28)), 1)
    flags = flag_texts(found["rt_flag"].sel(day=[10, 14, 15, 20]))
    assert list(flags) == ["", "filled", "filled", ""]
    assert np.isnan(found["observed_count"].sel(day=15))


def test_weekly_sums_give_the_daily_answer():
    daily = pd.Series(1000 * np.exp(0.03 * np.arange(84)), pd.date_range("2021-03-01", periods=84))
    by_day, by_week = (hf.estimate_rt(x, mean=5, sd=2) for x in (daily, daily.resample("W").sum()))
    assert_allclose(by_week["rt"][21:63], by_day["rt"][21:63], rtol=0.005)


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([5] * 9, {"mean": 3}, "either by mean and sd, or by lags"),
        ([5] * 9, {"mean": 3, "sd": 0}, "--sd .* from 0.001"),
        ([5] * 9, {"mean": 1, "sd": 1, "discretisation": "epiestim"}, "mean must be above 1"),
        ([5] * 9, {"lags": LAGS, "imported": [6] * 9}, "more imported cases.*--imported-apart"),
        ([5] * 9, {"lags": LAGS, "imported": [1] * 8}, "has 8 values, and the counts have 9"),
        ([5] * 9, {"lags": LAGS, "imported": "abroad"}, "the counts are no table"),
        ([5] * 9, {"lags": [1, 0]}, "a weight above 0"),
        ([5] * 9, {"lags": LAGS, "method": "wt"}, "method: .*'cori'"),
        ([5, -1, 5], {"lags": LAGS}, "negative counts on day 1.*--spread-back"),
        ([5] * 5, {"lags": LAGS, "method": "cori"}, "too few"),
        ([0] * 9, {"lags": LAGS}, "too few"),
    ],
)
def test_bad_input_is_refused(counts, options, message):
    with pytest.raises(hf.InputError, match=message):
        hf.estimate_rt(counts, **options)


def test_every_kind_of_series_is_read_by_its_own_dates_or_days(write):
    weekly = (1000 * np.exp(0.2 * np.arange(12))).round()
    counts = hf.read_counts(write(range(0, 84, 7), n=weekly))
    by_date = pd.Series(weekly, pd.DatetimeIndex(counts["date"].values))
    expected = hf.estimate_rt(counts, mean=5, sd=2)["rt"].values
    for each in (
        counts["count"],
        counts["count"].to_series(),
        by_date.to_xarray(),
        by_date.set_axis(by_date.index.date)[::-1],
        by_date.set_axis(by_date.index.strftime("%Y-%m-%d"))[::-1],
        by_date.to_period("W-MON"),
    ):
        assert_allclose(hf.estimate_rt(each, mean=5, sd=2)["rt"], expected)
    with pytest.raises(hf.InputError, match="index skips numbers"):
        hf.estimate_rt(pd.Series(weekly, range(0, 84, 7)), mean=5, sd=2)


def test_a_generation_time_that_whole_days_lengthen_is_reported(said):
    assert "from 3 to 3.5" in said(hf.estimate_rt([50] * 30, mean=3, sd=3))
    assert not said(hf.estimate_rt([50] * 30, method="wallinga_teunis", mean=6, sd=3)).count("mean")


def test_a_misspelt_argument_is_named():
    with pytest.raises(TypeError, match=r"no argument 'windw'\. Did you mean 'window'"):
        hf.estimate_rt("cases.csv", mean=5, sd=2, windw=3)


def test_epiestims_gamma_gives_its_first_window_on_flu2009(real_data):
    path = real_data / "epiestim_flu2009_incidence.csv"
    found = hf.estimate_rt(
        path, "cases", method="cori", mean=2.6, sd=1.5, discretisation="EpiEstim"
    )
    assert found["rt"].dropna("day")[0] == pytest.approx(1.7357977, abs=5e-8)


@pytest.mark.parametrize(("mean", "sd"), [(2.6, 1.5), (1.2, 2), (15, 0.3)])
def test_epiestims_gamma_shares_each_time_between_the_days_around_it(mean, sd):
    law = stats.gamma(((mean - 1) / sd) ** 2, loc=1, scale=sd**2 / (mean - 1))
    times = law.ppf((np.arange(20_000) + 0.5) / 20_000)
    lags = shifted_gamma_lags(mean, sd)
    shares = [(1 - abs(times - lag)).clip(0).mean() for lag in range(17)]
    assert_allclose(lags[:17], shares, atol=1e-4)
    assert_allclose([lags.sum(), lags @ np.arange(len(lags))], [1, mean], rtol=1e-6)


def offspring_by_day(local, imported):
    """Share each local case among all the cases that could have infected it."""
    total, caused = local + imported, np.zeros(len(local))
    for day in range(len(local)):
        weights = {day - k: LAGS[k] * total[day - k] for k in range(1, min(day, 3) + 1)}
        for source, weight in weights.items():
            caused[source] += local[day] * weight / sum(weights.values())
    return caused


@pytest.mark.parametrize("window", [1, 7, 14])
def test_a_window_of_wallinga_teunis_gives_the_mean_offspring_of_its_cases(window):
    local, imported = np.random.default_rng(0).poisson([[40], [5]], (2, 40))
    found = hf.estimate_rt(local + imported, lags=LAGS, window=window, imported=imported)
    sums = pd.DataFrame({"caused": offspring_by_day(local, imported), "cases": local + imported})
    sums = sums.rolling(window).sum()
    assert_allclose(found["rt"][:-3], (sums["caused"] / sums["cases"])[:-3])


def test_wallinga_teunis_has_no_window_unless_asked_and_a_stored_spec_gives_the_same():
    cases = np.random.default_rng(0).poisson(40, 40)
    daily, weekly = (hf.estimate_rt(cases, lags=LAGS, **more) for more in ({}, {"window": 7}))
    assert (daily.rt_window, weekly.rt_window) == (1, 7)
    for found in (daily, weekly):
        assert hf.estimate_rt(cases, **json.loads(found.spec)["rt"]).equals(found)
    stored_by_1_0_0 = {"window": 7, "prior_mean": 5.0, "prior_sd": 5.0}
    assert hf.estimate_rt(cases, lags=LAGS, **stored_by_1_0_0).equals(daily)


@pytest.mark.parametrize("method", ["wallinga-teunis", "cori"])
def test_imports_infect_others_and_are_nobodys_offspring_however_they_are_given(method):
    """With 30 imports a day and R = 0.25, there are 10 local cases a day."""
    dates = pd.date_range("2021-03-01", periods=30)
    wide = pd.DataFrame({"date": dates, "all": 40, "local": 10, "home": 10, "abroad": 30})
    long = wide.melt("date", ["local", "abroad"], "origin", "cases")
    line_list = long.loc[long.index.repeat(long["cases"]), ["date", "origin"]]
    late = pd.Series(30, dates[2:])
    for table, options in [
        (wide, {"column": "all", "imported": "abroad"}),
        (wide, {"column": "local", "imported": "abroad"}),
        (wide, {"column": "home", "imported": "abroad", "imported_apart": True}),
        (wide, {"column": "all", "imported": late}),
        (long, {"column": "cases", "sum": True, "imported": "origin=abroad"}),
        (line_list, {"count_rows": True, "imported": "origin=abroad"}),
        (long, {"column": "cases", "where": {"Origin": "local"}, "imported": "origin=abroad"}),
    ]:
        found = hf.estimate_rt(table, method=method, lags=LAGS, **options).isel(day=20)
        assert found["rt_flag"] == 0
        # Cori's prior adds 1 to the cases, and 0.2 to the pressure.
        assert found["rt"] == pytest.approx(71 / 280.2 if method == "cori" else 0.25)


def test_a_few_imports_in_a_line_list_fall_on_their_own_days():
    dates = pd.date_range("2021-03-01", periods=30).repeat(20)
    rows = pd.DataFrame({"onset": dates, "travel": "no"})
    rows.loc[[100, 240, 380], "travel"] = "yes"
    found = hf.estimate_rt(rows, count_rows=True, imported="travel=yes", lags=LAGS)
    imported = np.isin(np.arange(30), [5, 12, 19]).astype(int)
    assert_allclose(found["rt"][:-3], offspring_by_day(20 - imported, imported)[:-3] / 20)
    assert not found["rt_flag"][5:-3].any()


SCHEDULES = {
    "twice a week": ("2024-01-01", "2024-03-04", lambda dates: dates.day_of_week.isin([0, 3])),
    "weekdays": ("2024-01-01", "2024-03-04", lambda dates: dates.day_of_week < 5),
    "weekly": ("2024-01-01", "2024-03-04", lambda dates: dates.day_of_week == 0),
    "monthly": ("2023-12-31", "2024-08-31", lambda dates: dates.is_month_end),
}


@pytest.mark.parametrize("method", ["wallinga-teunis", "cori"])
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_totals_on_any_schedule_give_the_r_of_their_growth(schedule, method, said):
    first, last, is_reported = SCHEDULES[schedule]
    dates, growth = pd.date_range(first, last), 0.01 if schedule == "monthly" else 0.05
    totals = (1000 * np.exp(growth * np.arange(len(dates)))).cumsum().round()
    table = pd.DataFrame({"date": dates, "total": totals})[is_reported(dates)]
    found = hf.estimate_rt(table, cumulative=True, method=method, mean=5, sd=2)
    truth = (1 + growth * 4 / 5) ** (25 / 4)
    assert_allclose(found["rt"][20:].dropna("day"), truth, rtol=0.04)
    flags = set(" ".join(flag_texts(found["rt_flag"])).split()) - {"early", "censored"}
    assert flags == {"filled", *["coarse"] * (schedule == "monthly")}
    assert ("Use more frequent counts" in said(found)) == (schedule == "monthly")
