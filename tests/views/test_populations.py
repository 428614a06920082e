"""Plots of groups, beds and rules."""

import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hawkesflow as hf
from fixtures.populations import GAMMA
from hawkesflow.model.counts import CASES
from hawkesflow.query.variables import Selection
from hawkesflow.store.variables.meaning import describe
from hawkesflow.views.explorer.app import Explorer
from hawkesflow.views.plots.fans import Look, fan_chart
from hawkesflow.views.plots.groups import attack_rate_chart, contact_chart
from hawkesflow.views.report.sweeps import sweep_sections


def of_kind(chart, kind):
    return [mark for mark in chart.marks if mark.kind == kind]


def test_groups_are_lines_and_rates_are_for_their_own_people(town):
    plot = town.hawkes.plot("daily_deaths", by="group", where="doses=0", per=100_000)
    lines = [each for each in plot if type(each) is hv.Curve]
    assert [line.label for line in lines] == ["young", "old"]
    deaths = town.deaths_by_group.sel(doses=0, group="old").mean("replicate").diff("day")
    assert_allclose(lines[1]["value"][1:], deaths / 0.6)


def test_beds_are_drawn_and_counted_against_a_capacity(town):
    peaks = town.admissions_current.max("day").values
    capacity = np.median(peaks[1]) + 0.25
    (beds,) = (s for s in sweep_sections(Selection.of(town), capacity) if "Beds" in s.title)
    chart = next(iter(beds.plots.values()))()
    assert [mark.y[0] for mark in of_kind(chart, "level")] == [capacity]
    ((_, table),) = beds.tables.values()
    assert table.iloc[:, -2].tolist() == [f"{(p > capacity).mean():.0%}" for p in peaks]
    assert [mark.label for mark in of_kind(chart, "moment")] == [
        "School contacts start to fall, 21 Jan 2021"
    ]


@pytest.mark.parametrize(
    ("capacity", "message"), [(-1, "above 0"), ({"admision": 5}, "Did you mean")]
)
def test_a_capacity_that_cannot_be_drawn_is_refused(town, tmp_path, capacity, message):
    with pytest.raises(hf.InputError, match=message):
        town.hawkes.report(tmp_path / "a.html", capacity=capacity)
    assert not list(tmp_path.iterdir())


def test_an_attack_rate_stands_in_its_groups_row(town):
    chart = attack_rate_chart(Selection.of(town, "doses=0").as_rates(100), "infected", None)
    (dots,) = of_kind(chart, "dots")
    rates = {chart.frame.rows[round(row)]: rate for rate, row in zip(dots.x, dots.y, strict=True)}
    infected = town.infected_by_group.sel(doses=0, day=60).mean("replicate").values
    assert rates == pytest.approx({"young": infected[0] / 400, "old": infected[1] / 600})


def test_the_contact_matrix_has_the_person_along_x(town):
    assert_allclose(contact_chart(Selection.of(town), None).cells.values, [[5, 0.8], [1.2, 2]])
    with pytest.raises(hf.InputError, match="Did you mean 'school'"):
        town.hawkes.plot_contacts("scool")


def test_of_a_thousand_groups_the_extremes_are_drawn_within_the_range_of_all():
    heights = np.random.default_rng(0).permutation(1000) + 1.0
    name = "active_mean_by_group"
    values = (
        ("group", "day"),
        heights[:, None] * np.ones(5),
        describe(name, CASES).variable.attrs(),
    )
    store = xr.Dataset({name: values}, {"group": [f"g{h:.0f}" for h in heights], "day": range(5)})
    chart = fan_chart(Selection.of(store), "active", None, Look())
    labels = {mark.label for mark in of_kind(chart, "line")}
    assert labels == {"g1", "g2", "g997", "g998", "g999", "g1000"}
    (band,) = of_kind(chart, "band")
    assert (band.y[0], band.high[0]) == (1, 1000)


def test_the_explorer_follows_a_group_and_a_rate(town, results):
    explorer = Explorer({"town": str(results / "town.zarr")})
    explorer.parts["group"].value = 1
    explorer.options.value = ["Per 100,000 people"]
    old = town.infected_by_group.sel(group=["old"]).mean("replicate")
    assert_allclose(explorer.view().numbers()["value"], old.values.ravel() / 0.6)
    for shown in ("Attack rates by group", "Contacts between groups"):
        explorer.shown.value = explorer.shown.options[shown]
        assert len(explorer.plots) == 1 and explorer.view().numbers()["value"].notna().all()


@pytest.fixture(scope="module")
def braked(tmp_path_factory):
    rule = {"watch": "infected", "per": 1e5, "above": 50, "below": 20, "scale": {"modulation": 0.3}}
    model = {"immigrants": {"count": 20}, "kernel": GAMMA, "population": 1e6}
    spec = {
        "time": {"end": 100},
        "model": model | {"rules": {"lockdown": rule}},
        "sweep": {"above": {"set": "rules.lockdown.above", "values": [50, 100]}},
        "simulate": {"replicates": 10, "engine": "cohort"},
    }
    return hf.run(spec, tmp_path_factory.mktemp("braked"), workers=0, progress=False).load()


def test_the_days_of_a_rule_are_shaded_by_the_share_of_runs(braked):
    one = Selection.of(braked, "above=50")
    for name, days in (("infected", "lockdown_days"), ("infected_mean", "lockdown_days_mean")):
        shade = np.zeros(100)
        for strip in of_kind(fan_chart(one, name, None, Look()), "strip"):
            shade[slice(*strip.x)] = strip.alpha
        shares = np.diff(braked[days].sel(above=50).values.reshape(-1, 101)).mean(axis=0)
        assert shares.max() > 0.5
        assert np.abs(shade / 0.2 - shares).max() <= 0.1 + 1e-9


def test_each_scenario_has_its_own_bar_and_threshold(braked):
    chart = fan_chart(Selection.of(braked), "weekly_infected", None, Look())
    colours = [mark.colour for mark in of_kind(chart, "line")]
    assert [(m.y[0], m.colour) for m in of_kind(chart, "level")] == [
        *zip((500, 1000), colours, strict=True)
    ]
    assert {mark.colour for mark in of_kind(chart, "lane")} == {*colours}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_plots_of_populations_draw_in_both_back_ends(town, braked, tmp_path, colour_share):
    for plot in (
        town.hawkes.plot("admissions_current", capacity=400),
        town.hawkes.plot_attack_rates(),
        town.hawkes.plot_contacts(),
        town.hawkes.plot_heatmap("daily_infected", "day", "group", where="doses=0"),
        town.hawkes.plot_response("deaths", "doses", by="group", per=100_000),
        town.hawkes.plot_comparison("deaths", "group=young", where="doses=0"),
        braked.hawkes.plot("weekly_infected"),
        braked.hawkes.plot("daily_infected", where="above=50"),
    ):
        assert hv.render(plot, backend="bokeh")
        assert colour_share(hf.save_plot(plot, tmp_path / "a.png").read_bytes()) > 2e-4
