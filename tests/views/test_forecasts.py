"""The plots, report and explorer of forecasts: one, one a region, and a backtest."""

import html

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesflow as hf
from hawkesflow.query.forecasts import outlook
from hawkesflow.query.variables import Selection
from hawkesflow.store.stacks import result_of
from hawkesflow.views.estimates.charts import backtest_charts, evidence_charts
from hawkesflow.views.explorer.app import Explorer
from hawkesflow.views.findings.estimates import next_week, of_forecast
from hawkesflow.views.plots import marks
from hawkesflow.views.plots.charts import Frame
from hawkesflow.views.plots.forecasts import readable

DATES = pd.date_range("2021-03-01", periods=91)
COUNTS = {
    name: np.random.default_rng(0).poisson(400 * np.exp(rate * np.arange(91)))
    for name, rate in (("north", 0.03), ("south", -0.02))
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("forecasts")


@pytest.fixture(scope="module")
def backtest(folder):
    table = pd.concat(pd.DataFrame({"date": DATES, "region": k, "n": v}) for k, v in COUNTS.items())
    options = {"by": "region", "as_of": ["2021-04-18", "2021-05-02"], "weeks": 2, "workers": 0}
    return hf.forecast(table, "n", mean=5, sd=2, out=folder, name="back", **options)


def labelled(chart, kind, label):
    return next(mark for mark in chart.marks if (mark.kind, mark.label) == (kind, label))


def test_a_forecast_follows_its_data_after_a_line(backtest):
    north = result_of(backtest, "north")
    charts = evidence_charts(north)
    daily, weekly = charts["counts:cases"][1](), charts["weeks:cases"][1]()
    end = np.datetime64("2021-05-02")
    assert labelled(daily, "moment", "Data end, 2 May 2021").x == end
    assert (
        labelled(daily, "line", "Expected").x[0] == end == labelled(daily, "line", "Estimate").x[-1]
    )
    assert_allclose(
        labelled(weekly, "dots", "Reported").y[-9:], COUNTS["north"][:63].reshape(9, 7).sum(1)
    )
    assert_allclose(
        labelled(weekly, "band", "Expected").high[1:], north.cases_weekly.sel(quantile=0.975)
    )
    assert_allclose(
        labelled(weekly, "line", "If nothing changes").y[1:],
        north.cases_weekly_unchanged.sel(quantile=0.5),
    )
    band = labelled(charts["reproduction"][1](), "band", "Estimate")
    assert band.y[-1] == north.rt.sel(quantile=0.025, day=north.attrs["last_day"])


def test_a_turn_that_no_data_show_is_called_an_assumption(backtest):
    north, south = (result_of(backtest, name).compute() for name in ("north", "south"))
    later = north.day > north.attrs["last_day"]
    rising, turning = (north.assign(rt=north.rt.where(~later, r)) for r in (1.1, 0.9))
    assert "Ahead" not in dict(outlook.futures_facts([rising]) + outlook.futures_facts([south]))
    assert "The data show no turn yet" in dict(outlook.futures_facts([turning]))["Ahead"]
    assert "Later, the expected median turns down because" in list(of_forecast(turning))[1]
    groups = {"a": turning, "b": rising, "c": south}
    assert "turns down in 1 group " in dict(outlook.groups_facts(groups))["Ahead"]
    assert "turns down in 1 group " in next(next_week(groups))


@pytest.mark.parametrize(("median", "is_log"), [(150, False), (1e5, True)])
def test_the_data_stay_readable_under_a_towering_band(median, is_log):
    drawn = [marks.dots([0, 1], [50, 100]), marks.line([1, 2], [100, median], marks.BLUE)]
    frame = readable(drawn + marks.band([1, 2], [90, 9], [110, 1e9], marks.BLUE), Frame("", "", ""))
    assert frame.log == is_log and median < frame.limits[1] <= (1e6 if is_log else 250)


def test_a_backtest_is_drawn_over_what_came(backtest):
    _, draw = backtest_charts(Selection.of(backtest, "group=south"))["backtest:cases"]
    assert_allclose(
        labelled(draw(), "dots", "What came").y, COUNTS["south"][49:77].reshape(4, 7).sum(1)
    )


def test_the_report_of_regions_says_which_grow(backtest, tmp_path):
    text = html.unescape(backtest.hawkes.report(tmp_path / "a.html").read_text())
    assert "R is above 1 in 1 of 2 groups on 2 May 2021" in text and "highest in north" in text
    assert "Of 8 weekly forecasts of cases" in text
    assert all(f"<h2>{title}</h2>" in text for title in ("Backtest", "All groups", "One group"))


def test_the_explorer_goes_from_all_regions_to_one_on_one_date(backtest, folder):
    explorer = Explorer({"back": str(folder / "back.zarr")})
    explorer.parts["group"].value, explorer.parts["as_of"].value = 1, 0
    assert "south: R is 0.9" in explorer.heading.object and "18 April" in explorer.heading.object
    assert "Daily infections, by day of infection" in explorer.shown.options
    south = result_of(backtest, "south", "2021-04-18")
    explorer.shown.value = "weeks:cases"
    weeks = explorer.view().numbers().query("line == 'Expected'")[-2:]
    assert {*weeks["group"]} == {"south"} and {*weeks["plot"]} == {"Weekly cases"}
    levels = south.cases_weekly.sel(quantile=[0.5, 0.025, 0.975, 0.25, 0.75])
    assert_allclose(weeks[["value", "low", "high", "inner_low", "inner_high"]].T, levels)


@pytest.mark.slow
def test_forecasts_draw_as_pictures_and_in_a_phone(backtest, tmp_path, page, colour_share):
    for plot in (backtest.hawkes.plot(), result_of(backtest, "north").hawkes.plot()):
        assert colour_share(hf.save_plot(plot, tmp_path / "a.png").read_bytes()) > 2e-4
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(backtest.hawkes.report(tmp_path / "a.html").as_uri())
    for section in page.locator("section:has(.plots)").all():
        assert colour_share(section.locator(".drawn").screenshot()) > 2e-4
    assert (page.evaluate("document.documentElement.scrollWidth"), page.errors) == (390, [])
