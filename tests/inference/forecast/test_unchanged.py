"""The future in which nothing changes, in a forecast and in the sweeps that start from one."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesflow as hf
from fixtures.forecasts import forecast
from fixtures.series import delayed, r_of
from hawkesflow.cli.main import main

pytestmark = pytest.mark.usefixtures("quiet")
LATE = {"mean": 5, "sd": 2.5, "delay_mean": 7, "delay_sd": 3}
RATE = np.log(2) / 7
# A wave, and then five weeks of doubling, which go on for four weeks after the data.
INFECTIONS = 100 * np.exp(np.r_[[0.07] * 40, [-0.07] * 40, [RATE] * 75].cumsum())
CASES = delayed(INFECTIONS, 7, 3)
TABLE = pd.DataFrame({"day": range(127), "n": np.random.default_rng(0).poisson(CASES[:127])})
WEEKS = CASES[127:].reshape(4, 7).sum(axis=1)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    out = tmp_path_factory.mktemp("surge")
    forecast(TABLE, out=out, **LATE)
    return out / "forecast.zarr"


@pytest.fixture
def run(store, tmp_path):
    def run(future=None, overwrite=False, **more):
        spec = {
            "name": "cut",
            "from": {"path": str(store), "future": future},
            "sweep": {"scale": {"set": "modulation.scale", "values": [1]}, "draw": {"draws": 2}},
            "solve": ["mean"],
        }
        return hf.run(spec | more, tmp_path, workers=0, progress=False, overwrite=overwrite)

    return run


def test_doubling_goes_on_where_the_expected_future_turns(store):
    found = hf.open(store).sel(quantile=0.5)
    assert_allclose(found["cases_weekly_unchanged"], WEEKS, rtol=0.1)
    assert found["cases_weekly"][-1] < WEEKS[-1] / 4
    assert_allclose(found["rt_unchanged"].sel(day=slice(120, None)), r_of(RATE), rtol=0.02)
    past = found.sel(day=slice(found.attrs["last_seen"]))
    for name in ("rt", "infections", "cases_band"):
        assert_allclose(past[name], past[f"{name}_unchanged"])


def test_the_first_r_is_the_last_measured_and_the_later_one_a_projection(store, capsys):
    assert main(["query", str(store)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("Last measured R") and lines[0].endswith("on day 120")
    assert float(lines[0].split()[3]) == pytest.approx(r_of(RATE), rel=0.02)
    text = "\n".join(lines)
    assert "That projects an R of 1." in text and "The data show no turn yet" in text
    assert main(["query", str(store), "--format", "csv"]) == 0
    rows = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert_allclose(rows["median_unchanged"], WEEKS, rtol=0.1)
    assert_allclose(rows["rt"], hf.open(store)["rt"].sel(day=126, quantile=0.5), atol=1e-4)
    assert_allclose(rows["rt_measured"], r_of(RATE), rtol=0.02)


def test_a_population_is_asked_for_when_it_matters_and_then_bends_the_growth(store):
    assert "--population" not in str(hf.open(store).attrs["warnings"])
    endless, bent = (forecast(TABLE, weeks=12, population=n, **LATE) for n in (None, 2e6))
    assert "Give --population" in endless.attrs["warnings"][-1]
    assert not bent.attrs["warnings"]
    infections = bent["infections_unchanged"].sel(quantile=0.5)
    assert 1e6 < infections.sum() < 2e6
    assert infections[-1] < infections.max() / 10


@pytest.mark.parametrize(
    ("given", "immune"), [(None, 0), (1e6, 0), ({"size": 1, "immune": 0.2}, 0.2)]
)
def test_a_population_beside_a_spec_sets_only_its_size(given, immune):
    model = {"kernel": {"type": "gamma", "mean": 5, "sd": 2}, "outcomes": {"cases": {}}}
    model |= {"population": given} if given else {}
    spec = {"model": model, "data": {"path": TABLE[:21], "cases": "n"}, "forecast": {"weeks": 1}}
    people = json.loads(hf.forecast(spec, population=3e6).attrs["model"])["population"]
    assert (people["size"], people["immune"]) == (3e6, immune)


def test_a_sweep_that_changes_nothing_keeps_the_last_measured_mu(store, run):
    source, found = hf.open(store).isel(draw=[0, 1]), run().squeeze("scale")
    held = source["modulation_draws"].sel(day=120)
    assert_allclose(found["modulation"].sel(day=[121, 154]).T, [held, held])
    assert_allclose(found["cases_mean"].sel(day=range(126, 155, 7)).diff("day"), [WEEKS] * 2, 0.15)
    assert json.loads(found.attrs["spec"])["from"]["future"] == "unchanged"


def test_a_stored_sweep_keeps_its_future_until_it_is_overwritten(store, run):
    drawn = hf.open(store)["infections_draws"].isel(draw=[0, 1]).sum("day")
    assert_allclose(run("expected")["infected_mean"][0, :, -1], drawn, rtol=0.01)
    with pytest.raises(hf.InputError, match=r"from\.future was .?expected"):
        run("unchanged")
    with pytest.warns(hf.HawkesflowWarning, match="began from the forecast's expected future"):
        assert_allclose(run()["infected_mean"][0, :, -1], drawn, rtol=0.01)
    assert (run(overwrite=True)["infected_mean"][0, :, -1] > 2 * drawn).all()


@pytest.mark.slow
def test_a_population_that_a_sweep_adds_bends_the_future_as_the_forecasts_own_does(run):
    later = {"time": {"end": 210}, "sweep": {}}
    assert "Give the population" in run(**later).attrs["warnings"][-1]
    found = run(overwrite=True, model={"population": 2e7}, **later)
    assert "warnings" not in found.attrs
    own = forecast(TABLE, weeks=12, population=2e7, **LATE)["infections_unchanged"]
    assert_allclose(found["infected_mean"][-1], own.sel(quantile=0.5).sum(), rtol=0.05)


def test_a_what_if_is_told_by_its_median_draw(run):
    axes = {"scale": {"set": "modulation.scale", "values": [1, 0.8]}, "draw": {"draws": 3}}
    found = run(sweep=axes)
    last = found["infected_mean"].sel(day=154)
    told = found.hawkes.compare("infected", "scale=1", day=154, over="draw")
    assert_allclose(told["difference"].squeeze(), (last - last.sel(scale=1)).median("draw"))


def test_either_future_can_be_scored():
    whole = pd.DataFrame({"day": range(155), "n": CASES.round()})
    backtest = forecast(whole, as_of=126, **LATE)
    expected, unchanged = (hf.score(backtest, future=each) for each in ("expected", "unchanged"))
    assert (unchanged["wis"] < expected["wis"] / 3).all()
    with pytest.raises(hf.InputError, match="Did you mean 'unchanged'"):
        hf.score(backtest, future="unchange")
