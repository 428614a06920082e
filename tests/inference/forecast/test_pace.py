import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hawkesflow as hf
from fixtures.series import counts
from fixtures.wards import DAYS, ward, ward_spec
from hawkesflow.inference.forecast.pace import Pace, own_pace, paced, shared_pace
from hawkesflow.inference.forecast.records import KnownSeries
from hawkesflow.inference.forecast.smoothing.readings import Readings
from hawkesflow.inference.forecast.trends import shared_trend

pytestmark = pytest.mark.filterwarnings("ignore::hawkesflow.HawkesflowWarning")

PAST = np.arange(43)


def readings(growth, last=1e5, step=1):
    """Its log changes by `growth` in a week."""
    return Readings(PAST[::step], last * np.exp(growth * (PAST[::step] - 42) / 7))


def draws(days=42):
    """Of a level of 100,000 that goes neither up nor down."""
    ahead = np.r_[0 * PAST, np.arange(1, days + 1)]
    return np.round(1e5 * np.exp(np.outer(ahead, np.linspace(-0.03, 0.03, 101))))


@pytest.mark.parametrize("step", [1, 7, 21])
def test_a_steady_pace_is_the_same_however_often_it_is_read(step):
    assert_allclose(own_pace(readings(-0.2, step=step)), [-0.2, -0.2, 0], atol=1e-3)


def test_a_small_ward_takes_the_others_pace_as_far_as_they_are_trusted():
    shared = shared_pace([readings(-0.3)] * 30 + [readings(1, last=1)] * 3)
    assert shared.lately == pytest.approx(-0.3, abs=0.03)
    small, large = (readings(0, last) for last in (1, 1e5))
    assert own_pace(small, shared, 1).now < own_pace(large, shared, 1).now < -0.1
    assert own_pace(small, shared, 0) == (0, 0, 0)


def test_groups_share_the_pace_of_each_level_that_is_current():
    def group(days):
        cases, beds = counts([100] * 43), counts(readings(-0.2).level[:days])
        return {"cases": KnownSeries(cases), "icu_current": KnownSeries(beds, level_of="icu")}

    paces = shared_trend([group(43)] * 20).paces
    assert paces == {"icu_current": pytest.approx((-0.2, -0.2, 0), abs=0.01)}
    assert not shared_trend([group(43)] * 2 + [group(20)] * 9).paces


def test_the_pace_moves_four_weeks_whatever_follows_and_leaves_the_past():
    pace, known = Pace(-0.2, -0.2, 0), readings(-0.2)
    moved = paced(draws(), known, pace, 0.5, 42)
    assert_array_equal(moved[:43], draws()[:43])
    assert_array_equal(moved[:53], paced(draws(10), known, pace, 0.5, 42))
    middle = np.log(moved[42::7, 50] / 1e5)
    assert_allclose(middle, -0.11 * np.array([0, 1, 2, 3, 4, 4, 4]), atol=1e-3)


def test_old_or_few_readings_have_no_say():
    pace = Pace(-0.2, -0.2, 0)
    assert paced(draws(), readings(-0.2), pace, 0.5, 84)[-1, 50] > 0.97e5
    assert_array_equal(paced(draws(), readings(-0.2).only(PAST > 37), pace, 0.5, 42), draws())


def test_an_erratic_past_widens_the_draws():
    smooth = readings(0)
    erratic = smooth._replace(level=smooth.level * np.exp(0.3 * np.sin(PAST * np.pi / 7)))
    narrow, wide = (
        np.ptp(paced(draws(), r, Pace(0, 0, 0), 0.5, 42)[56]) for r in (smooth, erratic)
    )
    assert wide > 1.2 * narrow


def test_beds_that_empty_faster_than_cases_fall_are_expected_to_go_on_so():
    rows = ward(growth=0, size=20_000)
    rows["beds"] = (rows["beds"] * np.exp(-0.04 * rows["day"])).round()
    last, came = rows["beds"][[DAYS - 1, DAYS + 13]]
    weeks = hf.forecast(ward_spec(rows))["icu_current_weekly"].sel(horizon=2)
    low, middle = weeks.sel(quantile=[0.05, 0.5])
    assert low < came
    assert middle < (last + came) / 2


@pytest.mark.slow
def test_the_pace_has_its_say_in_a_new_outbreak_too():
    cases = np.round(np.exp(np.arange(20) / 8))
    rows = pd.DataFrame({"day": range(20), "cases": cases, "beds": cases.cumsum().clip(max=30)})
    found = hf.forecast(rows, "cases", beds="beds", mean=5, sd=2).sel(quantile=0.5, horizon=4)
    assert found["beds_current_weekly"] < 0.7 * found["beds_current_weekly_unchanged"]


@pytest.mark.slow
@pytest.mark.parametrize(("day", "most"), [("2020-04-05", 2), ("2020-05-03", 0.75)])
def test_french_beds_alone_at_the_peak_and_in_the_decline(real_data, day, most):
    """Intensive care then fell by 48% and 66% in four weeks."""
    rows = pd.read_csv(real_data / "france_spf_hospit.csv", sep=";").query("sexe == 0")
    rows = rows.groupby("jour", as_index=False)["rea"].sum()
    forecast = hf.forecast(rows, beds="rea", mean=4.8, sd=2.3, as_of=day)
    low, middle, high = forecast["beds_current_weekly"].sel(quantile=[0.025, 0.5, 0.975])
    came = forecast["beds_current_weekly_observed"]
    assert ((low < came) & (came < high)).all()
    assert middle[-1] < most * rows.set_index("jour")["rea"][day]
