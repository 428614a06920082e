"""Cuts in transmission, and the smallest that keeps under capacity."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hawkesflow as hf
from fixtures.forecasts import forecast
from fixtures.surges import LAST_DAY, surge, with_beds
from hawkesflow.cli.main import main
from hawkesflow.inference.forecast.cuts import smallest_cut
from hawkesflow.query.forecasts import cuts
from hawkesflow.spec.sections.forecast import Forecast

pytestmark = pytest.mark.usefixtures("quiet")


def risk(result, ending="_cut"):
    return result[f"beds_over_capacity{ending}"].isel(day=-1)


def answer(result):
    (text,) = cuts.answers({"": result})
    return text


@pytest.mark.parametrize("later", [0, pytest.param(7, marks=pytest.mark.slow)])
def test_a_cut_is_the_sweep_that_one_would_write(cut_store, tmp_path, later):
    if later:
        with_beds(cuts=[0.2, 0.4], cut_from=LAST_DAY + later, population=3e5, out=tmp_path)
    store = tmp_path / "forecast.zarr" if later else cut_store
    axes = {"scale": {"set": "modulation.scale", "values": [1, 0.8, 0.6]}, "draw": {"draws": 3}}
    spec = {"name": "cut", "from": str(store), "sweep": axes, "solve": ["mean"]}
    spec |= {"branch": LAST_DAY + later} if later else {}
    swept = hf.run(spec, tmp_path, workers=0, progress=False).transpose("scale", "draw", ...)
    own, days = hf.open(store).isel(draw=range(3)), np.arange(LAST_DAY + 7, LAST_DAY + 29, 7)
    # One day more or less before a cut of 40% would be 10%, and a percent more of it 5%.
    weeks = swept["infected_mean"].sel(day=days).diff("day")
    drawn = own["infections_draws_cut"].cumsum("day").sel(day=days).diff("day")
    assert_allclose(drawn, weeks, rtol=0.03)
    # A sweep's beds are means. 400 beds scatter by 5%, so a ratio's mean of three does by 4%.
    beds, means = own["beds_current_draws_cut"][..., -1], swept["beds_current_mean"][..., -1]
    assert_allclose((beds / beds[0]).mean("draw"), (means / means[0]).mean("draw"), rtol=0.12)


def test_no_cut_is_the_unchanged_future_and_asking_changes_nothing_else(cut_store):
    found, plain = hf.open(cut_store), with_beds()
    assert found["cut"].values.tolist() == [0, 0.2, 0.4]
    assert "cut" not in plain.dims and "cut" not in plain.attrs["spec"]
    for name, values in plain.items():
        assert_array_equal(found[name], values)
        if name.endswith("_unchanged") and "drift" not in name:
            assert_array_equal(found[name.replace("_unchanged", "_cut")].sel(cut=0), values)


def test_r_falls_by_the_share_from_the_end_of_the_day(cut_store):
    r = hf.open(cut_store)["rt_cut"].sel(quantile=0.5, day=[LAST_DAY, LAST_DAY + 1])
    assert_allclose(r / r.sel(cut=0), [[1, 1], [1, 0.8], [1, 0.6]], rtol=1e-6)


def test_the_smallest_cut_holds_and_a_percent_less_does_not(cut_store):
    least = float(hf.open(cut_store)["beds_smallest_cut"])
    assert least not in (0.2, 0.4) and f"of {least:.0%} after day {LAST_DAY}" in answer(
        hf.open(cut_store)
    )
    again = with_beds(cuts=[least - 0.01, least], cut_chance="60%")
    assert risk(again)[1] > 0.1 >= risk(again)[2] == risk(hf.open(cut_store), "_smallest_cut")
    assert 0 < again["beds_smallest_cut"] < least - 0.01
    assert 0.3 < risk(again, "_smallest_cut") <= 0.4


@pytest.mark.parametrize("known", [[0], [0, 0.2], [0, 0.125, 0.9], [0, 1]])
def test_the_search_finds_every_percent_whatever_cuts_are_listed(known):
    for needed in range(103):

        def chance(cut, needed=needed):
            return float(cut < needed / 100)

        found = smallest_cut(chance, 0.9, {cut: chance(cut) for cut in known})
        assert found == (needed / 100 if needed <= 100 else np.inf)


@pytest.mark.parametrize(
    ("capacity", "least", "words"),
    [
        (100_000, 0, "no cut is needed .* but they are still rising"),
        (230, np.inf, "those infected by then are enough to fill it"),
        (50, np.inf, "over it already"),
    ],
)
def test_it_is_said_when_no_cut_is_needed_or_none_will_do(capacity, least, words):
    found = with_beds(capacity=capacity, cut_chance=0.9, weeks=2)
    assert found["beds_smallest_cut"] == least
    assert pd.Series([answer(found)]).str.contains(words).all()


def test_the_table_and_queries_give_each_cut(cut_store, tmp_path, capsys):
    found = hf.open(cut_store).load()
    assert main(["query", str(cut_store)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[-1].split("  ")[-1] == answer(found)
    for cut, label in ((0, "no change"), (0.2, "20% cut"), (0.4, "40% cut")):
        (row,) = (each for each in lines if each.startswith(label))
        chances = found["beds_over_capacity_cut"].sel(cut=cut)
        likely = chances.day.values[chances >= 0.5]
        assert (f"day {likely[0]:g} (" if likely.size else "if at all") in row
    assert main(["query", str(cut_store), "--format", "csv"]) == 0
    rows = pd.read_csv(io.StringIO(capsys.readouterr().out)).query("outcome == 'beds_current'")
    weeks = found["beds_current_weekly_cut"].sel(cut=0.4, quantile=0.5)
    assert_array_equal(rows["median_cut_40"], weeks)
    assert (rows["smallest_cut"] == float(found["beds_smallest_cut"])).all()
    days = found.hawkes.summary("first(beds_current_cut > capacity)", "median", where="cut=0")
    passed = found["beds_over_capacity_unchanged"].sel(
        day=days["median"].values.item() + np.r_[-2, 1]
    )
    assert passed[0] < 0.5 < passed[1]
    with pytest.raises(hf.InputError, match="--var cases_weekly_cut"):
        found.hawkes.export(tmp_path / "a.csv", where="cut=0.2")
    found.hawkes.export(tmp_path / "a.csv", "cases_weekly_cut", where="cut=0.2")
    exported = pd.read_csv(tmp_path / "a.csv")["cases_weekly_cut"]
    assert_array_equal(exported, found["cases_weekly_cut"].sel(cut=0.2).values.ravel())


@pytest.mark.slow
def test_regions_are_cut_on_one_day_and_add_up():
    table = pd.concat([surge().assign(region="A"), surge(seed=1)[:-3].assign(region="B")])
    options = {"by": "region", "total": True, "capacity": {"A": 450, "B": 800}, "cuts": "40%"}
    found = with_beds(table, workers=0, weeks=3, **options)
    assert found.attrs["cut_from"] == LAST_DAY
    least = found["beds_smallest_cut"].to_pandas()
    assert least["B"] < least["total"] < least["A"]
    draws = found["infections_draws_cut"].sel(day=LAST_DAY + 14)
    assert_allclose(draws.sel(group="total"), draws.sel(group=["A", "B"]).sum("group"))


@pytest.mark.parametrize("cuts", ["40%,20%", ["20 %", 0.4, "0.2"], np.array([0.2, 0.4])])
def test_cuts_are_percentages_or_shares(cuts):
    assert Forecast(cuts=cuts).cuts == (0.2, 0.4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cuts": "120%"}, "at most 100%"),
        ({"cuts": 150}, "at most 100%"),
        ({"cuts": "20"}, "Write 20%, or 0.2"),
        ({"cuts": "1"}, "Write 1%, or 100%"),
        ({"cuts": "-20%"}, "would be a rise"),
        ({"cuts": "half"}, "is no share"),
        ({"cuts": 0.2, "cut_from": LAST_DAY - 1}, f"Give day {LAST_DAY} or later"),
        ({"cuts": 0.2, "cut_from": LAST_DAY + 28}, "more --weeks"),
        ({"cuts": 0.2, "cut_from": 60, "as_of": [40, 47]}, "In a backtest"),
        ({"cuts": 0.2, "cut_chance": 0.9}, "needs a capacity"),
        ({"cut_chance": "100%"}, "from 50% to 99%"),
        ({"cut_from": LAST_DAY}, "has no cuts to make"),
    ],
)
def test_bad_cuts_get_the_remedy(options, message):
    with pytest.raises(hf.InputError, match=message):
        forecast(surge(), **options)
