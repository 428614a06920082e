import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import hawkesflow as hf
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


def test_the_forecast_does_not_jump_where_the_outbreak_stops_being_new():
    shares, medians = [], []
    for days in (50, 51, 99, 101):
        result = hf.forecast([2] * days, **G)
        shares.append(json.loads(result.attrs.get("first_weeks", '{"share": 0}'))["share"])
        medians.append(first_week(result)[1])
    np.testing.assert_allclose(shares, [1, 0.98, 0.02, 0])
    assert abs(medians[0] - medians[1]) <= 2 and abs(medians[2] - medians[3]) <= 1


def test_lines_die_out_as_the_generating_function_says():
    ends = brentq(lambda q: (1 + 2 * (1 - q) / 0.3) ** -0.3 - q, 0, 0.99)
    found = dying_out(np.array([3.0, 3.0]), np.array([2.0, 0.9]), 0.3)
    np.testing.assert_allclose(found, [np.exp(-3 * (1 - ends)), 1])


def test_an_exponential_infectious_time_has_a_dispersion_of_one():
    stages = [{"duration": {"type": "exponential", "mean": 4}, "rate": 0.5}]
    kernel = {"type": "staged", "classes": {"all": {"probability": 1, "stages": stages}}}
    model = Model.model_validate({"immigrants": {"count": 1}, "kernel": kernel})
    assert dispersion_of(model.kernel) == pytest.approx(1, rel=1e-6)


def test_cases_that_are_not_reported_yet_still_come():
    late = {"delay_mean": 10, "delay_sd": 3, "probability": 0.5}
    result = hf.forecast([1, 0, 2, 1, 3, 2, 1, 3, 2, 4, 2, 3], **late, **G)
    assert result.attrs["last_seen"] < 5 and result["cases_weekly_none"][0] < 0.02
    counted = result["infections_draws"].sel(day=slice(-9, 1)).sum("day").mean()
    assert counted == pytest.approx(24 / 0.5, rel=0.25)


def test_a_backtest_of_groups_holds_new_outbreaks_beside_large_epidemics():
    table = pd.DataFrame({"day": [*range(14)] * 2, "place": ["new"] * 14 + ["old"] * 14})
    table["cases"] = GROWING + [500] * 14
    here = {"workers": 0, "progress": False}
    result = hf.forecast(table, "cases", by="place", as_of=[10, 13], **here, **G)
    assert result["die_out_probability"].notnull().all("as_of").values.tolist() == [True, False]
    titles, (new, old) = tables.groups_rows(outlook.latest(result))
    assert (titles[-1].strip(), new[-1].strip(), old[-1].strip()) == ("dies out", "under 1%", "")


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
