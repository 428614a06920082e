import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import hawkesflow as hf
from fixtures.series import counts
from fixtures.wards import DAYS, gamma, ward, ward_spec
from hawkesflow.cli.main import main
from hawkesflow.data.plausibility import total_as_level
from hawkesflow.errors import InputError
from hawkesflow.inference.forecast.levels.stays import level_noise
from hawkesflow.inference.forecast.levels.variables import over_capacity
from hawkesflow.inference.forecast.smoothing.readings import Readings, sound_readings
from hawkesflow.query.forecasts import outlook, tables
from hawkesflow.query.forecasts.scores import flat_forecast
from hawkesflow.spec.sources.choice import From
from hawkesflow.spec.sources.stores import open_source
from hawkesflow.store.folder import Folder
from hawkesflow.views.estimates.charts import pictures_of

pytestmark = pytest.mark.filterwarnings("ignore::hawkesflow.HawkesflowWarning")

ROWS, LAST = ward(), DAYS - 1
BEDS = ROWS["beds"]
SHORT = {"mean": 5, "sd": 2.3, "progress": False}


def median(forecast, name, day):
    return forecast[name].sel(quantile=0.5, day=day).values


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    out = tmp_path_factory.mktemp("ward")
    return hf.forecast(ward_spec(ROWS, capacity=int(BEDS[LAST + 8])), out=out), out


@pytest.mark.parametrize(
    ("rows", "series"),
    [
        pytest.param(ROWS, {"icu_current": "beds"}, id="alone"),
        pytest.param(ROWS[ROWS["day"] % 7 == 6], {"icu_current": "beds"}, id="alone and weekly"),
        pytest.param(ROWS.assign(beds=BEDS.where(ROWS["day"] % 7 == 6)), None, id="weekly"),
        pytest.param(ROWS.assign(beds=BEDS.mask(ROWS["day"].between(40, 60))), None, id="a gap"),
        pytest.param(ROWS.assign(beds=BEDS * (ROWS["day"] % 7 > 1)), None, id="zeros at weekends"),
        pytest.param(ROWS.assign(beds=BEDS.where(ROWS["day"] == LAST)), None, id="one count"),
        pytest.param(ROWS, {"icu_current": "beds", "icu": "new"}, id="before its admissions"),
    ],
)
def test_a_level_starts_from_its_last_count_and_goes_on_as_the_ward_did(rows, series):
    forecast = hf.forecast(ward_spec(rows, series))
    assert median(forecast, "icu_current_band_unchanged", LAST) == BEDS[LAST]
    weekly = forecast["icu_current_weekly_unchanged"].sel(horizon=2)
    low, high = weekly.sel(quantile=[0.025, 0.975]).values
    assert low < BEDS[LAST + 14] < high
    # The beds rose by 70%, and even the thinnest of these data must rule out no rise.
    assert weekly.sel(quantile=0.1) > BEDS[LAST]
    assert median(forecast, "growth_rate", 50) == pytest.approx(0.04, abs=0.012)


def test_the_chance_of_a_bed_comes_from_the_data(stored):
    chance = 0.004 * stored[0]["icu_drift_draws"].sel(day=slice(20, 55)).mean("day")
    assert abs(chance.mean() - 0.04) < 3 * chance.std() < 0.01


def test_more_beds_than_infections_are_warned_of(stored):
    forecast = hf.forecast(ward_spec(ROWS.assign(cases=ROWS["cases"] // 50)))
    assert any("Lower the first series' probability" in x for x in forecast.attrs["warnings"])
    assert not stored[0].attrs["warnings"]


@pytest.mark.parametrize("stay", [gamma(6, 4), {"type": "gamma", "shape": 2.25, "rate": 0.09}])
def test_admissions_tell_the_stay_and_sweeps_get_it(stay):
    spec = ward_spec(ROWS, {"cases": "cases", "icu": "new", "icu_current": "beds"})
    spec["model"]["outcomes"]["icu"]["stay"] = stay
    forecast = hf.forecast(spec)
    low, middle, high = forecast["icu_stay"].sel(quantile=[0.01, 0.5, 0.99]).values
    assert 9 < low < 12 < high < 16
    stay = hf.Model.model_validate(json.loads(forecast.attrs["model"])).outcomes["icu"].stay
    assert stay.expectation() == pytest.approx(middle)


def test_a_capacity_changes_no_number_and_is_passed_as_the_band_says(stored):
    forecast, plain = stored[0], hf.forecast(ward_spec(ROWS))
    for name in plain:
        assert_array_equal(plain[name], forecast[name])
    chances = forecast["icu_over_capacity_unchanged"].sel(day=slice(LAST, None))
    band = forecast["icu_current_band_unchanged"].sel(day=slice(LAST, None))
    at_least = ((1 - band["quantile"]) * (band > BEDS[LAST + 8])).max("quantile")
    assert (chances >= at_least - 1e-9).all()
    assert chances[0] == 0 < chances[8] < 0.9 < chances[-1]


@pytest.mark.parametrize("future", ["", "_unchanged"])
def test_the_day_that_the_kept_draws_pass_agrees_with_the_chance_of_all(stored, future):
    found = stored[0].hawkes.summary(f"first(icu_current{future} > capacity)", "q25")
    chances, error = stored[0][f"icu_over_capacity{future}"], 0.5 / 100**0.5
    assert found["runs"] == 100
    assert abs(1 - found["never"] / 100 - chances[-1]) < 4 * error
    day = int(found["q25"])
    assert chances.sel(day=day - 1) - 4 * error < 0.25 < chances.sel(day=day) + 4 * error


def test_a_capacity_once_passed_stays_passed_and_the_past_does_not_count():
    level = np.array([[9, 1, 6, 1], [9, 5, 1, 4], [9, 1, 1, 1]])
    found = over_capacity(level, np.array([5, 5, 5, 3]), np.arange(4) > 0)
    assert_allclose(found, [np.nan, 0, 1 / 3, 2 / 3])


def test_the_table_and_the_plots_show_beds_and_their_capacity(stored):
    forecast = stored[0]
    assert f"capacity of {BEDS[LAST + 8]:,}" in dict(outlook.facts(forecast))["Capacity"]
    rows = [[cell.strip() for cell in row] for row in tables.weeks_rows(forecast)[1]]
    assert ["icu_current", f"day {LAST}", f"{BEDS[LAST]:,}"] in [row[:3] for row in rows]
    assert "icu" not in {row[0] for row in rows}
    drawn, frame = pictures_of(forecast, True)["counts:icu_current"]
    assert [mark.y[0] for mark in drawn if mark.kind == "level"] == [BEDS[LAST + 8]]
    assert frame.limits[1] > BEDS[LAST + 8]


@pytest.mark.parametrize("branch", [LAST - 10, LAST, LAST + 3])
def test_a_sweep_has_the_counted_beds_and_goes_on_as_the_forecast(stored, branch):
    forecast, out = stored
    spec = {"name": f"from{branch}", "from": str(out / "ward.zarr"), "branch": branch}
    spec["sweep"] = {"draw": {"draws": 20}}
    beds = hf.run(spec, out=out, workers=0, progress=False)["icu_current_mean"]
    counted = np.arange(min(branch, LAST) + 1)
    assert_allclose(beds.sel(day=counted), np.tile(BEDS[counted], (20, 1)))
    days = LAST + np.array([1, 7, 14])
    expected = median(forecast, "icu_current_band_unchanged", days)
    assert_allclose(beds.sel(day=days).median("draw"), expected, rtol=0.05)


def test_a_chance_of_a_bed_that_has_moved_goes_on_wandering_in_sweeps_too(tmp_path):
    rows = ROWS.assign(beds=(BEDS * np.exp(-0.015 * ROWS["day"])).round())
    forecast = hf.forecast(ward_spec(rows), out=tmp_path)
    drift = forecast["icu_drift_draws_unchanged"]
    assert np.log(drift.sel(day=LAST + 3) / drift.sel(day=LAST - 11)).std() > 0.1
    source = open_source([Folder(str(tmp_path / "ward.zarr"))], From())
    chances = source.draws(1)[0].settings["outcomes.icu.probability.points"][:, 1]
    assert_allclose(chances, 0.004 * drift[0])


def test_a_backtest_scores_the_level_of_each_weeks_last_day_by_region():
    rows = pd.concat([ROWS.assign(region="A"), ward(1, -0.02, size=2000).assign(region="B")])
    capacity = {"A": 1, "B": 10**6}
    options = {"by": "region", "as_of": [LAST - 7, LAST], "weeks": 2, "workers": 0} | SHORT
    backtest = hf.forecast(rows, "cases", beds="beds", capacity=capacity, **options)
    came = backtest["beds_current_weekly_observed"].sel(group="A")
    assert_array_equal(came, [BEDS[[day + 7, day + 14]] for day in (LAST - 7, LAST)])
    assert_array_equal(backtest["beds_over_capacity"].isel(day=-1, as_of=-1), [1, 0])
    passed = backtest.hawkes.summary("first(beds_current > capacity)", "median")["median"]
    assert_array_equal(passed.sel(as_of=LAST).squeeze(), [LAST, np.inf])
    scores = hf.score(backtest, by="group").set_index(["outcome", "group"]).loc["beds_current"]
    assert (scores["log_ratio"] < 0.75).all()
    # As sums of seven readings, the flat forecast would miss by six times the level.
    assert scores["flat_wis"]["A"] < BEDS[LAST + 14] - BEDS[LAST]


def test_the_flat_forecast_of_a_level_is_its_last_reading():
    weekly = np.where(np.arange(29) % 7, np.nan, 10.0 + np.arange(29))
    flat = flat_forecast(weekly, np.ones(29), 1, np.array([0.1, 0.5, 0.9]), is_level=True)
    assert_allclose(flat, [[31, 38, 45]])


def test_rows_named_as_weeks_are_readings_on_their_last_day():
    weeks = pd.DataFrame({"week": [f"2031-W{n:02}" for n in range(1, 11)], "n": BEDS[6:70:7]})
    forecast = hf.forecast(weeks, beds="n", **SHORT).swap_dims(day="date")
    assert forecast["beds_current_band"].sel(quantile=0.5, date="2031-03-09") == BEDS[LAST]


@pytest.mark.parametrize(
    ("values", "kept"),
    [
        ([50, 52, 0, 0, 55, 57], [0, 1, 4, 5]),
        ([2, 1, 0, 0, 1, 0], [0, 1, 2, 3, 4, 5]),
        ([0, 0, 200, 210, -1, 220], [2, 3, 5]),
        ([200, 210, 2100, 220, 230, 60], [0, 1, 3, 4]),
        ([10, 20, 40, 80, 160, 320], [0, 1, 2, 3, 4, 5]),
    ],
)
def test_readings_out_of_reach_are_no_reports_but_an_empty_ward_is(values, kept):
    assert sound_readings(counts(values)).day.tolist() == kept


def test_running_totals_are_told_from_a_surge():
    days, wave = np.arange(DAYS + 14.0), ward(2, -0.03, size=3000)
    for totals in (wave["new"].cumsum(), ward(3, 0)["new"].cumsum()):
        assert "running total" in total_as_level(days, totals.to_numpy(float))[0]
    for level in (wave["beds"], BEDS, np.round(50 * np.exp(0.05 * days))):
        assert not total_as_level(days, np.asarray(level, float))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"model.outcomes.icu.stay": None}, "`icu` has no stay. Add model.outcomes.icu.stay"),
        ({"model.outcomes.cases.capacity": 5}, "cases.capacity.* is for a level.* Add its `stay`"),
        ({"data.ward_current": "beds"}, "ward_current"),
        ({"data.icu_current": {"column": "beds", "cumulative": True}}, "name the column `icu`"),
    ],
)
def test_a_spec_that_mistakes_a_level_is_told_how_to_mend_it(overrides, message):
    with pytest.raises(InputError, match=message):
        hf.forecast(ward_spec(ROWS), overrides=overrides)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacity": 5}, "--capacity .* needs --beds"),
        ({"beds": "beds", "capacity": ["many"]}, "Give a number of beds above 0"),
        ({"beds": "beds", "capacity": ["A=5"]}, "Add --by"),
        ({"beds": "beds", "stay_mean": 0}, "--stay-mean .* is 0. Give a number of days from 0.1"),
    ],
)
def test_options_for_beds_are_checked(options, message):
    with pytest.raises(InputError, match=message):
        hf.forecast(ROWS, "cases", **SHORT, **options)


def test_beds_in_a_file_of_their_own_give_the_same_forecast(write):
    rows, options = ROWS[:DAYS], ["--column", "cases", "--beds", "beds", "--admissions", "new"]
    files = {
        name: write(rows["day"], f"{name}.csv", **{column: rows[column] for column in columns})
        for name, columns in {"c": ["cases"], "b": ["new", "beds"], "all": rows.columns[1:]}.items()
    }
    out = files["c"].parent
    options += ["--mean", "5", "--sd", "2.3", "--out", str(out)]
    assert not main(["forecast", str(files["c"]), "--beds-file", str(files["b"]), *options])
    whole = hf.forecast(files["all"], "cases", beds="beds", admissions="new", **SHORT)
    apart = hf.open(out / "forecast.zarr")
    assert_allclose(apart["beds_current_weekly"], whole["beds_current_weekly"])


def test_an_axis_over_capacity_moves_the_day_that_it_is_passed_and_no_bed(stored):
    out, sizes = stored[1], [int(BEDS[LAST + 3]), int(BEDS[LAST + 10]), 10**6]
    axes = {"size": {"set": "outcomes.icu.capacity", "values": sizes}, "draw": {"draws": 3}}
    spec = {"name": "sizes", "from": str(out / "ward.zarr"), "sweep": axes}
    swept = hf.run(spec, out=out, workers=0, progress=False)
    beds = swept["icu_current_mean"].transpose("size", "draw", "day")
    assert (beds == beds.isel(size=0)).all()
    is_over = beds.values > np.reshape(sizes, (3, 1, 1))
    days = np.where(is_over, beds["day"], np.inf).min(axis=2)
    found = swept.hawkes.summary("first(icu_current > capacity)", "median")["median"]
    assert_allclose(found, np.median(days, axis=1))
    assert LAST < found[0] < found[1] < found[2] == np.inf


@pytest.mark.parametrize("noise", [0, 0.04])
def test_the_noise_beyond_chance_is_the_readings_own(noise):
    rng, days = np.random.default_rng(0), np.arange(300)
    stay, logs = 0.9 ** np.arange(80), lfilter([noise], [1, -0.9], rng.normal(size=300))
    levels = [2000]
    for _ in days[1:]:
        levels.append(rng.binomial(levels[-1], 0.9) + rng.poisson(200))
    found = level_noise(Readings(days, levels * np.exp(logs)), 0 * days + 2000.0, stay) ** 0.5
    # About 19 readings have weight, so an sd has a standard error of a sixth.
    assert found == pytest.approx(noise, rel=3 / 6, abs=0.008)
