"""Plain hvplot on stores, catalogs and answers draws their numbers, with widgets for their axes."""

import re

import holoviews as hv
import hvplot.xarray
import intake
import numpy as np
import panel as pn
import pytest
from bokeh.models import DatetimeAxis
from numpy.testing import assert_allclose, assert_array_equal

import hawkesflow as hf
from fixtures.forecasts import GROWTH
from fixtures.stores import MARKUP


def widgets(plot):
    """What a notebook shows beside the plot: each widget's title, and its kind and values."""
    shown = pn.pane.HoloViews(plot).widget_box
    return {each.label: (type(each).__name__, list(each.values)) for each in shown}


def at(plot, **values):
    return plot[tuple(values[axis.name] for axis in plot.kdims)]


def sent(plot):
    """The columns that the browser gets for each mark."""
    return [each.data_source.data for each in hv.render(plot, backend="bokeh").renderers]


def test_a_sweep_has_a_slider_for_numbers_and_a_menu_for_text(sweep):
    plot = sweep.infected.hvplot.line(x="date", by="replicate")
    assert widgets(plot) == {
        "delta": ("DiscreteSlider", [-3, 0, 3]),
        "testing": ("Select", ["=1+1", MARKUP]),
    }
    drawn = at(plot, delta=3, testing=MARKUP)
    runs = sweep.infected.sel(delta=3, testing=MARKUP)
    assert_array_equal([line.dimension_values("infected") for line in drawn], runs)


def test_daily_counts_are_drawn_by_date_with_their_name_and_units(sweep):
    plot = sweep.hawkes.daily("infected_mean").hvplot.line(x="date", by="testing")
    figure = hv.render(at(plot, delta=0)["=1+1"], backend="bokeh")
    assert isinstance(figure.xaxis[0], DatetimeAxis)
    assert figure.yaxis.axis_label == "Mean daily infections (cases per day)"
    line = figure.renderers[0].data_source.data
    assert_array_equal(line["date"], np.arange("2020-03-01", "2020-04-11", dtype="datetime64[D]"))
    totals = sweep.infected_mean.sel(delta=0, testing="=1+1")
    assert_allclose(line["daily_infected_mean"][1:], np.diff(totals))


def test_the_statistics_of_a_summary_are_not_taken_for_each_other(ensemble):
    summary = ensemble.hawkes.summary("infected").isel(policy=0)
    runs = ensemble.infected.isel(policy=0).sel(delta=7).values
    (band,) = sent(summary.hvplot.area(x="date", y="q5", y2="q95")[7])
    low, high = np.quantile(runs, [0.05, 0.95], axis=0)
    assert_allclose(band["y"], [*high, *low[::-1]])
    _, line = sent(summary.hvplot.line(x="date", y="mean", by="delta"))
    assert_allclose(line["mean"], runs.mean(axis=0))


def test_no_two_variables_of_a_store_share_a_label(sweep, town, backtest):
    for store in (sweep, town, hf.open(backtest)):
        labels = [each.attrs.get("long_name", name) for name, each in store.variables.items()]
        assert len(set(labels)) == len(labels)


def test_a_forecast_lies_over_its_data_with_a_menu_of_regions(backtest):
    last = hf.open(backtest).isel(as_of=-1)
    band = last.cases_band.sel(quantile=[0.025, 0.5, 0.975])
    plot = band.hvplot.line(x="date", by="quantile") * last.cases_observed.hvplot.scatter(x="date")
    assert widgets(plot) == {"Group": ("Select", list(GROWTH))}
    *lines, dots = sent(plot["South"])
    assert_array_equal([line["cases_band"] for line in lines], band.sel(group="South"))
    assert_array_equal(dots["cases_observed"], last.cases_observed.sel(group="South"))
    assert_array_equal(dots["date"], last.date)


def test_a_catalogs_entry_has_a_line_for_each_group(town, results):
    entry = intake.open_catalog(str(results / "catalog.yaml"))["town"].read()
    plot = entry[["deaths_mean_by_group"]].hvplot.line(x="date", by="group")
    assert widgets(plot) == {"Doses (a day)": ("DiscreteSlider", [0, 1000])}
    for group in ("young", "old"):
        deaths = town.deaths_mean_by_group.sel(doses=1000, group=group)
        assert_array_equal(plot[1000][group].dimension_values(1), deaths)


@pytest.mark.parametrize("dynamic", [True, False])
def test_widgets_are_not_dropped_from_a_picture_in_silence(ensemble, tmp_path, dynamic):
    means = ensemble.infected.mean("replicate")
    plot = means.hvplot.line(x="date", by="delta", dynamic=dynamic)
    for each in (plot, plot + plot):
        with pytest.raises(hf.InputError, match=r"widgets for policy\. .*`sel`"):
            hf.save_plot(each, tmp_path / "a.png")


def test_a_picture_has_short_dates(ensemble, tmp_path):
    plot = ensemble.infected[0, 0, 0].hvplot.line(x="date")
    # Matplotlib notes each text of an SVG in a comment.
    texts = re.findall("<!-- (.*) -->", hf.save_plot(plot, tmp_path / "a.svg").read_text("utf-8"))
    assert "Mar" in texts
    assert not [text for text in texts if "00:00" in text]


@pytest.mark.slow
def test_a_saved_pages_menu_redraws_the_plot(town, page, tmp_path):
    deaths = town.deaths_mean_by_group.sel(doses=0)
    plot = deaths.hvplot.line(x="date", dynamic=False)
    hvplot.save(plot, tmp_path / "a.html", resources="inline")
    page.goto((tmp_path / "a.html").as_uri())
    ends_at = """end => [...Bokeh.documents[0].all_models].some(
        model => model.data?.deaths_mean_by_group?.at(-1) === end)"""
    for group in ("old", "young"):
        page.locator("select").select_option(group)
        page.wait_for_function(ends_at, arg=float(deaths.sel(group=group)[-1]))
