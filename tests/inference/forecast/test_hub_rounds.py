import numpy as np
import pandas as pd
import pytest

import hawkesflow as hf
from fixtures.forecasts import forecast, regions
from fixtures.hubs import SATURDAYS, make_hub, midweek_hub


def dates(result, days):
    return [str(each)[:10] for each in result["date"].sel(day=np.ravel(days)).values]


def test_a_round_does_not_see_the_week_that_ends_on_its_date(rounds):
    north = hf.open(rounds).sel(group="01")
    assert dates(north, north["as_of"]) == SATURDAYS
    assert dates(north, north["last_day"]) == ["2021-03-27", "2021-04-03"]
    assert dates(north, north["week_last_day"][-1]) == ["2021-04-10", "2021-04-17"]


def test_a_midweek_round_does_not_see_the_week_that_it_forecasts_first(tmp_path):
    result = forecast(regions()[:56], rounds=midweek_hub(tmp_path), as_of="2021-04-14")
    assert dates(result, result.attrs["last_day"]) == ["2021-04-04"]
    assert dates(result, result["week_last_day"]) == ["2021-04-11", "2021-04-18"]


def test_reports_count_up_to_the_deadline(tmp_path):
    ends = pd.date_range("2021-01-02", "2021-04-10", freq="7D")
    rows = pd.concat(
        pd.DataFrame({"date": ends, "as_of": ends + pd.Timedelta(days=delay), "n": count})
        for delay, count in ((4, 900), (6, 1000))
    )
    options = {"date": "date", "reported": "as_of", "revised": True}
    result = forecast(rows, rounds=make_hub(tmp_path), as_of="2021-04-10", **options)
    assert result["cases_observed"].dropna("day").values[-2:].tolist() == [1000, 900]
    assert dates(result, result.attrs["last_day"]) == ["2021-04-03"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"as_of": "2021-04-07"}, "no round on 2021-04-07"),
        ({"as_of": "2021-06-05"}, "cover none of the rounds"),
        ({"week_ends": "sunday"}, "weeks end on saturday"),
    ],
)
def test_options_that_contradict_the_hub_are_refused(options, message, tmp_path):
    with pytest.raises(hf.InputError, match=message):
        forecast(regions()[:56], rounds=make_hub(tmp_path), **options)
