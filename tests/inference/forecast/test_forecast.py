import json

import jsonschema
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import hawkesflow as hf
from fixtures.forecasts import DATES, GENERATION, GROWTH, forecast, regions
from hawkesflow.cli.main import main
from hawkesflow.inference.forecast.generation_times import alternatives
from hawkesflow.model.shapes import GammaShape
from hawkesflow.spec.schema import spec_schema
from hawkesflow.store.stacks import result_of

pytestmark = pytest.mark.usefixtures("quiet")
NORTH = regions().query("region == 'North'").drop(columns="region")
KERNEL = {"type": "gamma", **GENERATION}
SPEC = {
    "model": {"kernel": KERNEL, "outcomes": {"cases": {}}},
    "data": {"path": "absent.csv", "cases": "n"},
    "forecast": {"weeks": 4},
}


def true_r(rate):
    """The Euler-Lotka equation for a gamma with mean 5 and sd 2."""
    return (1 + rate * 0.8) ** 6.25


@pytest.fixture(scope="module")
def north():
    return forecast(NORTH)


def test_the_variables_are_by_the_hubs_quantiles(north):
    assert_allclose(north["quantile"], [0.01, 0.025, *np.linspace(0.05, 0.95, 19), 0.975, 0.99])
    for name in ("rt", "growth_rate", "infections", "cases_band"):
        assert north[name].dims == ("quantile", "day")
        assert not (north[name].diff("quantile") < 0).any()
    assert north["modulation_draws"].dims == ("draw", "day")
    assert north["cases_weekly"].dims == ("quantile", "horizon")
    assert list(north["horizon"]) == [1, 2, 3, 4]
    assert list(north["week_last_day"]) == [62, 69, 76, 83]
    assert_array_equal(north["cases_observed"].dropna("day"), NORTH["n"])


def test_steady_growth_gives_its_r_and_its_next_week(north):
    low, high = north["rt"].sel(day=55, quantile=[0.025, 0.975])
    assert low < true_r(0.04) < high < low + 0.4
    low, high = north["cases_weekly"].sel(horizon=1, quantile=[0.025, 0.975])
    assert low < 200 * np.exp(0.04 * np.arange(56, 63)).sum() < high < 2 * low


def test_the_short_form_is_the_spec_with_one_outcome(north):
    xr.testing.assert_equal(hf.forecast(SPEC, data=NORTH), north)
    xr.testing.assert_equal(hf.forecast(json.loads(north.attrs["spec"]), data=NORTH), north)
    for series in (NORTH["n"].tolist(), hf.read_counts(NORTH, "n")):
        assert_array_equal(forecast(series, None)["rt"], north["rt"])


def test_the_smooth_method_of_rt_gives_the_same_r(north):
    found = hf.estimate_rt(NORTH, "n", method="smooth", level=0.9, **GENERATION)
    expected = north["rt"].sel(day=found["day"], quantile=[0.05, 0.5, 0.95])
    assert_array_equal(found[["rt_low", "rt", "rt_high"]].to_array(), expected)


def test_a_calendar_week_counts_the_days_that_are_known():
    found = forecast(NORTH[:-2], week_ends="Saturday", weeks=2)
    ends = found["date"].sel(day=found["week_last_day"].astype(int))
    assert list(ends.dt.strftime("%a %d %b").values) == ["Sat 24 Apr", "Sat 01 May"]
    # Only the Saturday is still to come.
    saturday = found["cases_band"].sel(day=54)
    assert_array_equal(found["cases_weekly"].sel(horizon=1), saturday + NORTH["n"][-8:-2].sum())


def test_weekly_counts_get_bands_of_weeks():
    weekly = NORTH.resample("W", on="date").sum()
    found = forecast(weekly, weeks=2)
    band = found["cases_band"].dropna("day")
    assert list(band["day"]) == list(range(0, 70, 7))
    assert_array_equal(band[:, -2:], found["cases_weekly"])
    assert (band[0, :8] < weekly["n"].values).all()
    assert (band[-1, :8] > weekly["n"].values).all()


def test_an_uncertain_generation_time_has_the_errors_that_were_given(north):
    kernels = alternatives(GammaShape(mean=5, sd=2), 1.5, 0.5)
    means, sds = np.array([(each.mean, each.sd) for each in kernels]).T
    assert_allclose([means.mean(), sds.mean(), means.std(), sds.std()], [5, 2, 1.5, 0.5], rtol=0.02)
    assert abs(np.corrcoef(means, sds)[0, 1]) < 0.15
    widths = [
        np.ptp(each["rt"].sel(day=30, quantile=[0.025, 0.975]).values)
        for each in (north, forecast(NORTH, mean_error=1.5))
    ]
    assert widths[1] > 1.5 * widths[0]


def test_each_group_and_date_has_its_own_result(backtest):
    stack = hf.open(backtest)
    assert stack["cases_weekly"].dims == ("as_of", "group", "quantile", "horizon")
    assert list(stack["as_of_date"].dt.strftime("%F").values) == DATES
    for group, rate in GROWTH.items():
        one = result_of(stack, group, DATES[0])
        assert one.attrs["last_day"] == 35
        assert one["cases_observed"].notnull().sum() == 36
        assert abs(one["rt"].sel(day=20, quantile=0.5) - true_r(rate)) < 0.06
    came = stack["cases_weekly_observed"].sel(group="North").values
    counts = NORTH["n"].to_numpy()
    assert_array_equal(
        came, [[counts[36:43].sum(), counts[43:50].sum()], [counts[43:50].sum(), np.nan]]
    )


def totals(table):
    return table.assign(n=table.groupby("region")["n"].cumsum())


def reported_late(table):
    """A third of the cases come three days late."""
    late = table.assign(n=table["n"] // 3, known=table["date"] + pd.Timedelta(days=3))
    return pd.concat([table.assign(n=table["n"] - late["n"], known=table["date"]), late])


@pytest.mark.parametrize(
    ("form", "options"),
    [
        (totals, {"cumulative": True, "spread_back": True}),
        (reported_late, {"reported": "known", "delay_mean": 4, "delay_sd": 2}),
    ],
)
def test_no_later_row_changes_an_earlier_forecast(form, options):
    """The later rows have a backlog, a negative count, a gap, weekly steps and a new group."""
    table, today = regions(), pd.Timestamp("2021-03-28")
    table.loc[table["date"] == "2021-03-29", "n"] *= 50
    table.loc[table["date"] == "2021-03-30", "n"] *= -3
    table = table[(table["date"] < "2021-04-02") | (table["date"].dt.day_of_week == 0)]
    whole = form(pd.concat([table, table.tail(3).assign(region="New")], ignore_index=True))
    then = whole[whole.get("known", whole["date"]) <= today]
    options |= {"by": "region", "weeks": 1, "workers": 0}
    looking_back, live = forecast(whole, as_of=today, **options), forecast(then, **options)
    for group in GROWTH:
        ours, theirs = result_of(looking_back, group), result_of(live, group)
        xr.testing.assert_equal(
            ours[list(theirs)].reset_coords(drop=True), theirs.reset_coords(drop=True)
        )
        assert ours.attrs["warnings"] == theirs.attrs["warnings"]


def test_a_later_row_that_cannot_be_read_costs_only_its_groups_scores():
    table = regions(28).query("region != 'Isles'").astype({"n": object})
    table.loc[25, "n"] = "many"
    found = forecast(table, by="region", as_of="2021-03-21", weeks=1, workers=0)
    assert found["cases_weekly"].notnull().all()
    assert list(found["cases_weekly_observed"].notnull().values[:, 0]) == [False, True]
    assert "forecasts of North is not known" in found.attrs["warnings"][0]


def test_late_reports_are_made_up_for():
    table = reported_late(NORTH)
    found = forecast(table[table["known"] <= "2021-04-25"], reported="known")
    final = NORTH["n"].to_numpy()
    assert found["cases_observed"].sel(day=55) == final[-1] - final[-1] // 3
    assert_allclose(
        found["cases_nowcast"].sel(day=[50, 55], quantile=0.5), final[[50, 55]], rtol=0.1
    )
    assert_allclose(
        found["cases_nowcast_7_days"].sel(day=55, quantile=0.5), final[-7:].sum(), rtol=0.05
    )
    assert found["rt"].sel(day=55, quantile=0.025) > 1


def test_the_models_groups_are_matched_by_name():
    longer = {"population": 1e7, "kernel": {"mean": 8}}
    model = SPEC["model"] | {"groups": {"north": longer, "SOUTH": {"population": 1e6}}}
    found = hf.forecast(SPEC | {"model": model}, data=regions(28), by="region", workers=0)
    assert "mean 8 days" in result_of(found, "North").attrs["generation_time"]
    assert json.loads(result_of(found, "South").attrs["model"])["population"]["size"] == 1e6
    assert list(found["status"]) == [1, 1, 3]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data.deaths": "n"}, "data.deaths is no outcome of the model"),
        ({"data.admissions": "n"}, "add it to model.outcomes"),
        ({"data.cumulativ": True}, "Did you mean 'cumulative'"),
        ({"forecast.as_of": "soon"}, "write a date as 2020-10-25"),
        ({"forecast.as_of": "2020-01-01"}, "no row was known on 2020-01-01"),
        ({"forecast.as_of": "2021-04-05:2021-04-01"}, "stop must not come before start"),
        ({"forecast.week_ends": "someday"}, "forecast.week_ends"),
        ({"forecast.mean_error": 5}, "less than the mean itself"),
        ({"data.by": "date"}, "holds the dates"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(hf.InputError, match=message):
        hf.forecast(SPEC, data=NORTH, overrides=changes)


def test_the_schema_takes_a_forecast_with_no_time():
    schema = jsonschema.Draft202012Validator(spec_schema())
    for as_of in ("2021-04-05", DATES, {"start": 35, "stop": 42}, "35:42:1"):
        schema.validate(SPEC | {"forecast": {"as_of": as_of}})
    assert not schema.is_valid(SPEC | {"forecast": {"week": 4}})
    assert not schema.is_valid({"model": SPEC["model"]})


def test_check_counts_the_dates_and_names_idle_keys(tmp_path, capsys):
    changes = {"forecast": {"as_of": "2021-01-01:2021-01-29"}, "tolerance": 1e-6}
    (tmp_path / "a.yaml").write_text(json.dumps(SPEC | changes))
    assert main(["check", str(tmp_path / "a.yaml")]) == 0
    out, err = capsys.readouterr()
    assert "4 weeks from 5 dates" in out
    assert "tolerance is not used" in err


def test_the_command_says_r_now_and_the_coming_weeks(north, write, capsys):
    path = write(range(56), n=NORTH["n"])
    assert main(["forecast", str(path), "--mean", "5", "--sd", "2"]) == 0
    lines = capsys.readouterr().out.splitlines()
    now = north.sel(day=55, quantile=[0.5, 0.025, 0.975])
    assert lines[0].endswith(
        "{:.2f} (95%: {:.2f} to {:.2f}), on 2021-04-25".format(*now["rt"].values)
    )
    assert lines[2].split()[:3] == [
        "Doubling",
        "time",
        f"{np.log(2) / now['growth_rate'].values[0]:.0f}",
    ]
    assert lines[3].endswith("gamma with mean 5 days and sd 2")
    assert lines[7].split() == ["cases", "2021-04-25", f"{NORTH['n'][-7:].sum():,}"]
    median = float(lines[8].split()[2].replace(",", ""))
    assert_allclose(median, north["cases_weekly"].sel(quantile=0.5, horizon=1), rtol=0.005)


def test_a_backtests_store_serves_the_other_commands(backtest, capsys):
    for command, words in (("status", "6 done"), ("verify", "is sound"), ("query", "halving in")):
        assert main([command, str(backtest)]) == 0
        assert words in capsys.readouterr().out
    assert main(["catalog", "list", str(backtest.parent / "catalog.yaml")]) == 0
    assert "as_of[2] group[3]" in capsys.readouterr().out


@pytest.mark.slow
def test_the_example_finds_each_regions_r(experiments):
    found = hf.forecast(experiments / "synthetic_forecast.yaml", workers=0)
    r = found["rt"].sel(day=150, quantile=0.5, group=["North", "South", "Islands"])
    assert_allclose(r, [1.18, 0.85, 1.0], atol=0.1)


def test_an_outcome_may_have_the_name_of_an_option():
    spec = SPEC | {"model": {"kernel": KERNEL, "outcomes": {"reported": {}}}}
    spec["data"] = {"path": reported_late(NORTH), "reported": {"column": "n", "reported": "known"}}
    assert hf.forecast(spec, as_of=40)["reported_nowcast"].notnull().any()


def test_the_models_doses_protect_people_and_a_group_has_its_share_of_them():
    def daily_change(**changes):
        """Of the susceptible share, which μ must make up for."""
        spec = SPEC | {"model": SPEC["model"] | changes}
        spec["data"] = SPEC["data"] | ({"by": "region"} if "groups" in changes else {})
        rows = NORTH.assign(region="North") if "groups" in changes else NORTH
        spec["forecast"] = {"draws": 1000}
        found = hf.forecast(spec, data=rows, progress=False).sel(day=[10, 11])
        modulation = found["modulation_draws"].quantile(0.5, "draw", method="lower")
        return (found["rt"].sel(quantile=0.5) / modulation).diff("day").item()

    vaccination = {"doses": 4e6, "efficacy": 0.5}
    alone = daily_change(population={"size": 1e9, "vaccination": vaccination})
    groups = {"north": {"population": 1e9}, "south": {"population": 3e9}}
    shared = daily_change(population={"vaccination": vaccination}, groups=groups)
    assert_allclose([alone, shared], [-0.002, -0.0005], rtol=0.01)
