"""Whole forecasts that follow a season and their own record, and what they say of it."""

import numpy as np
import pandas as pd
import pytest

import hawkesflow as hf
from fixtures.forecasts import forecast
from hawkesflow.query.forecasts import outlook, tables
from hawkesflow.views.estimates.charts import pictures_of

INTERVAL = [0.025, 0.5, 0.975]


def weekly(values, start="2030-01-05"):
    return pd.DataFrame({"date": pd.date_range(start, periods=len(values), freq="7D"), "n": values})


@pytest.fixture(scope="module")
def winters():
    """Seven years with a peak on 10 February and a Christmas week of 60%, and the true means."""
    table = weekly(np.zeros(369), "2029-01-06")
    from_peak = (table["date"].dt.day_of_year - 41 + 182) % 365 - 182
    is_christmas = (table["date"].dt.month == 12) & table["date"].dt.day.between(25, 31)
    table["mean"] = 500 * np.exp(2.5 * np.exp(-((from_peak / 30) ** 2))) * (1 - 0.4 * is_christmas)
    return table.assign(n=np.random.default_rng(1).poisson(table["mean"]))


@pytest.fixture(scope="module")
def at_christmas(winters):
    return forecast(winters[:-4], date="date")


def test_the_weeks_follow_the_season_and_r_goes_with_them(winters, at_christmas):
    found, ends = at_christmas, at_christmas["week_last_day"].values
    weeks = found["cases_weekly"].sel(quantile=0.5).values
    assert weeks == pytest.approx(winters["mean"][-4:], rel=0.2)
    assert found["cases_weekly_draws"].median("sample").values == pytest.approx(weeks, rel=0.01)
    infections = found["infections"].sel(quantile=0.5)
    sums = [infections.sel(day=slice(end - 6, end)).sum().item() for end in ends]
    assert sums == pytest.approx(weeks, rel=0.12)
    growth = np.log(weeks[3] / weeks[1]) / 14
    rt = found["rt"].sel(quantile=0.5, day=slice(ends[1] - 3, ends[3] - 3)).mean()
    assert rt == pytest.approx((1 + growth * 0.8) ** 6.25, rel=0.05)


def test_a_yearly_dip_is_no_fall_of_r_and_is_told(at_christmas):
    assert outlook.measured(at_christmas, "rt")[0] > 1
    facts = dict(outlook.futures_facts([at_christmas]))
    assert "2035-12-29" in facts["Yearly dips"]
    assert facts["Season"].startswith("learnt from 7.0 years")


def test_the_season_can_be_turned_off_and_the_unchanged_future_has_none(winters):
    table = winters.assign(n=winters["n"].where(~winters["date"].dt.day_of_year.between(356, 366)))
    table = table[:-50]
    on, off = (forecast(table, date="date", season=each) for each in (True, False))
    assert dict(outlook.futures_facts([off]))["Season"] == "turned off"
    assert on["cases_weekly_unchanged"].equals(off["cases_weekly_unchanged"])
    truth = winters["mean"][len(table) + 3]
    misses = [abs(np.log(each["cases_weekly"][11, 3] / truth)) for each in (on, off)]
    assert misses[0] < 0.2 < misses[1]


def test_old_seasons_keep_their_reports_and_r(winters, at_christmas):
    old = at_christmas.sel(day=slice(0, 2000))
    assert old["cases_observed"].sum() == winters["n"][:286].sum()
    assert np.isfinite(old["rt"]).all()
    growth = np.log(winters["mean"][109] / winters["mean"][105]) / 28
    rt = old["rt"].sel(quantile=0.5, day=slice(105 * 7 - 3, 109 * 7 - 3)).mean()
    assert rt == pytest.approx((1 + growth * 0.8) ** 6.25, rel=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hawkesflow.HawkesflowWarning")
def test_old_seasons_go_with_cuts_totals_and_sweeps(winters, tmp_path):
    table = pd.concat([winters[:120].assign(place="a"), winters[60:120].assign(place="b")])
    options = {"date": "date", "by": "place", "total": True, "cuts": [0.2], "workers": 0}
    found = forecast(table, **options, out=tmp_path)
    assert found["cases_observed"].sel(group="total").sum() == 2 * winters["n"][60:120].sum()
    assert np.isfinite(found["rt_cut"].sel(group="a", day=slice(0, None))).all()
    spec = {"from": {"path": str(tmp_path / "forecast.zarr"), "group": "a"}, "solve": ["mean"]}
    swept = hf.run(spec, out=tmp_path, workers=0, progress=False)["cases_mean"]
    week = found["cases_weekly_unchanged"].sel(group="a", horizon=1, quantile=0.5).item()
    assert swept.sel(day=840) - swept.sel(day=833) == pytest.approx(week, rel=0.15)


def test_a_summers_few_cases_do_not_make_the_next_winter_a_new_outbreak(winters):
    found = forecast(winters[:-9].assign(n=(winters["n"] - 450).clip(0) // 40), date="date")
    assert "first_weeks" not in found.attrs
    assert dict(outlook.futures_facts([found]))["Season"].startswith("learnt")


def test_the_report_shows_this_year_over_past_years(at_christmas):
    drawn, _ = pictures_of(at_christmas, True, False)["years:cases"]
    lines = [mark for mark in drawn if mark.label in ("A year before", "Earlier")]
    peaks = [pd.Timestamp(mark.x[np.nanargmax(mark.y)]) for mark in lines]
    assert len(lines) == 7
    assert all(abs(peak - pd.Timestamp("2036-02-13")).days <= 7 for peak in peaks)


def test_intervals_are_narrow_for_a_steady_series_and_wide_for_an_erratic_one():
    walk = np.exp(np.random.default_rng(2).normal(0, 0.4, 30).cumsum())
    steady, erratic = (
        forecast(weekly(each))["cases_weekly"].sel(horizon=4, quantile=INTERVAL).values
        for each in (np.full(30, 1000), (1000 * walk / walk[-1]).round())
    )
    # Poisson's own interval is 938 to 1,062, and 1,000 draws give its ends to within 3.
    assert 750 < steady[0] < 950 < 1050 < steady[2] < 1300
    assert erratic[2] / erratic[0] > np.exp(2 * 1.96 * 0.4 * 2) / 2


@pytest.mark.parametrize("days", [1, 7])
def test_one_low_week_may_be_a_holiday(days):
    means = np.r_[[1000] * 30, 600].repeat(days) / days
    values = np.random.default_rng(3).poisson(means)
    found = forecast(weekly(values)) if days == 1 else forecast(values, None)
    low, _, high = found["cases_weekly"].sel(horizon=1, quantile=INTERVAL).values
    assert low < 600 < 1000 < high
    assert outlook.chance_of_growth(found) > 0.1
    assert any("may be a holiday" in note for note in found.attrs["warnings"])


def test_a_row_that_goes_against_its_trend_says_who_pulls_it():
    rng, weeks = np.random.default_rng(4), np.arange(20)
    waves = 200 * np.exp(0.8 * np.sin(weeks / 2.8))
    own = np.r_[waves[:16], waves[15] * 0.97 ** np.arange(1, 5)]
    table = pd.concat(
        weekly(rng.poisson(waves if n else own)).assign(region=f"r{n}") for n in range(5)
    )
    rows = tables.groups_rows(outlook.latest(forecast(table, by="region", workers=0)))[1]
    assert rows[0][3].endswith("but the other groups pull it up")
    assert not any("but" in row[3] for row in rows[1:])


@pytest.mark.parametrize(("odd", "words"), [(-5950, "a correction"), (20000, "a backlog")])
def test_the_last_week_says_what_was_set_aside(odd, words):
    found = forecast([1000] * 37 + [odd, 1000, 1000], None)
    assert tables.weeks_rows(found)[1][0][2] == f"{6000 + odd:,} ({words} set aside)"
    assert found["cases_weekly"].sel(quantile=0.5, horizon=1) == pytest.approx(7000, rel=0.05)


@pytest.mark.slow
def test_a_later_series_has_its_own_dips_and_season(winters):
    table = winters[:-4].assign(deaths=winters["n"], n=1000)
    outcomes = {name: {"probability": 0.5} for name in ("cases", "deaths")}
    model = {"kernel": {"type": "gamma", "mean": 5, "sd": 2}, "outcomes": outcomes}
    data = {"date": "date", "cases": {"column": "n"}, "deaths": {"column": "deaths"}}
    found = hf.forecast({"name": "two", "model": model, "data": data}, data=table[-215:])
    cases, deaths = (found[f"{name}_weekly"].sel(quantile=0.5).values for name in outcomes)
    assert cases == pytest.approx(1000, rel=0.1)
    last, truth = winters["mean"].iloc[-5], winters["mean"].iloc[-1]
    assert 0.4 < np.log(deaths[3] / last) / np.log(truth / last) < 1.1
    assert "helped for deaths" in dict(outlook.futures_facts([found]))["Season"]


@pytest.mark.slow
def test_a_large_epidemic_with_imports_keeps_its_season(winters, at_christmas):
    found = forecast(winters[:-4].assign(abroad=5), date="date", imported="abroad")
    assert "first_weeks" not in found.attrs
    medians = [each["cases_weekly"].sel(quantile=0.5).values for each in (found, at_christmas)]
    assert medians[0] == pytest.approx(medians[1], rel=0.05)
    assert dict(outlook.facts(found))["From outside"].startswith("5.0 infections a week")
