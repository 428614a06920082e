"""Groups and dates as tasks: failures, resuming, extending and clusters."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_allclose

import hawkesflow as hf
from fixtures.forecasts import DATES, GENERATION, forecast, regions
from hawkesflow.cli.main import main
from hawkesflow.cluster.connection import Where
from hawkesflow.data.tables import loading
from hawkesflow.engines import NUMBERS_VERSIONS
from hawkesflow.inference import stored_work, tasks
from hawkesflow.spec.sections.fit import Fit
from hawkesflow.spec.sections.invert import Invert
from hawkesflow.store.folder import Folder
from hawkesflow.store.stacks import records_of, result_of, stacking

pytestmark = pytest.mark.usefixtures("quiet")


def rt(table, **options):
    return hf.estimate_rt(table, "n", method="cori", **GENERATION | options)


@pytest.fixture
def computed(monkeypatch):
    """The tasks that were done. The run is interrupted once there are `limit` of them."""
    perform = tasks._perform

    class Done(list):
        limit = None

    def counting(job, compute):
        if len(done) == done.limit:
            raise KeyboardInterrupt
        done.append(compute)
        return perform(job, compute)

    done = Done()
    monkeypatch.setattr(tasks, "_perform", counting)
    return done


@pytest.mark.parametrize("limit", ["_LARGE", "_SMALL", None])
def test_a_group_gets_what_it_would_alone(limit, monkeypatch, tmp_path):
    if limit:
        monkeypatch.setattr(stacking, limit, 0)
    table = regions().query("region != 'North' or '2021-03-10' < date < '2021-04-20'")
    returned = rt(table, by="region", out=tmp_path)
    assert (returned["rt"].chunks is None) == (limit != "_LARGE")
    xr.testing.assert_equal(returned, hf.open(tmp_path / "rt.zarr"))
    for group in ("North", "Isles"):
        alone = rt(table, where={"region": group}, origin="2021-03-01")
        xr.testing.assert_identical(
            result_of(hf.open(tmp_path / "rt.zarr"), group).compute(), alone
        )


def test_a_group_that_fails_is_recorded_while_the_rest_go_on(tmp_path, capsys):
    table = regions()
    table.loc[60, "n"] = -5
    table.to_csv(tmp_path / "a.csv", index=False)
    options = f"--column n --by region --mean 5 --sd 2 --out {tmp_path.as_posix()}"
    assert main(["rt", str(tmp_path / "a.csv"), *options.split()]) == 1
    out, err = capsys.readouterr()
    assert {line.split(",")[0] for line in out.splitlines()} == {"group", "North", "Isles"}
    assert "South: a.csv, n: R cannot be estimated" in err
    stack = hf.open(tmp_path / "rt.zarr")
    assert list(stack["status"].values) == [1, 3, 1]
    assert stack["rt"].sel(group="South").isnull().all()
    assert main(["status", str(tmp_path / "rt.zarr")]) == 0
    assert "failed: South: " in capsys.readouterr().out


@pytest.mark.slow
def test_a_backtest_resumes_and_is_extended_from_a_newer_file(backtest, computed, tmp_path, capsys):
    options = {"by": "region", "weeks": 2, "out": tmp_path, "workers": 0}
    older = regions().query("date <= @DATES[0]")
    computed.limit = 4
    with pytest.raises(KeyboardInterrupt):
        forecast(older, as_of=["2021-03-29", DATES[0]], **options)
    assert main(["status", str(tmp_path / "forecast.zarr")]) == 0
    assert "4 new ones are done" in capsys.readouterr().out
    damaged = next((tmp_path / ".forecast.zarr.work/results").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:-999])
    computed.limit = None
    forecast(older, as_of=["2021-03-29", DATES[0]], **options)
    assert len(computed) == 6 + 1
    forecast(regions(), as_of="2021-03-29:2021-04-12", **options)
    assert len(computed) == 9 + 1
    extended = hf.open(tmp_path / "forecast.zarr").isel(as_of=[1, 2])
    xr.testing.assert_equal(extended.sel(day=hf.open(backtest)["day"]), hf.open(backtest))
    assert "cases_weekly_observed" in result_of(extended, "North")
    assert sorted(path.name for path in tmp_path.glob("*forecast*")) == ["forecast.zarr"]


def test_no_stored_result_is_lost_without_overwrite(computed, tmp_path):
    table = regions()
    rt(table, by="region", out=tmp_path)
    for changed, options, why in (
        (table.query("region != 'Isles'"), {}, "for Isles is not asked for now"),
        (table.assign(n=table["n"] + (table.index == 60)), {}, "for South had other data"),
        (table, {"mean": 6}, "for North had other data or settings"),
    ):
        with pytest.raises(hf.InputError, match=why):
            rt(changed, by="region", out=tmp_path, **options)
    rt(pd.concat([table, table[:56].assign(region="West")]), by="region", out=tmp_path)
    assert len(computed) == 4
    assert rt(table, by="region", out=tmp_path, mean=6, overwrite=True).sizes["group"] == 3


def test_only_other_numbers_outdate_stored_work(computed, tmp_path, monkeypatch, files, capsys):
    two, options = regions().query("region != 'Isles'"), {"by": "region", "out": tmp_path / "out"}
    rt(two, **options)
    monkeypatch.setattr(hf, "__version__", "9.0.0")
    rt(regions(), **options)
    assert len(computed) == 3
    before, computed.limit = files(name="rt"), 4
    with pytest.raises(KeyboardInterrupt):
        rt(regions(), name="unfinished", **options)
    monkeypatch.setitem(NUMBERS_VERSIONS, "rt", NUMBERS_VERSIONS["rt"] + 1)
    with pytest.raises(hf.InputError, match="North is from a release with other numbers"):
        rt(regions(), **options)
    assert files(name="rt") == before
    computed.limit = None
    for _ in range(2):
        rt(regions(), name="unfinished", **options)
        assert len(computed) == 7
    assert "Computing again 1 result of a release with other" in capsys.readouterr().err


def test_inputs_have_the_fingerprints_that_the_first_stacks_gave_them():
    """These are release 1.1.0's. With others, its stores would be refused for their settings."""
    mark = records_of(rt(regions(), by="region"))[0]["fingerprint"]
    assert mark.partition("-")[0] == "d0dcbdd5b5dfc433362c"
    fit = Fit(
        parameters={"a": {"set": "b", "low": 1, "high": 2}}, anchors={"day": 1, "infected": 2}
    )
    invert = Invert(mortality=0.01, onset_to_death={"type": "gamma", "mean": 9, "sd": 5})
    assert stored_work.fingerprint(fit, invert) == "649c9e974eb13cb4383d"


@pytest.mark.slow
@pytest.mark.parametrize(("dates", "groups"), [(DATES[0], 3), (DATES, 2)])
def test_a_date_or_a_group_is_added_to_a_backtest(dates, groups, backtest, files, tmp_path):
    options = {"weeks": 2, "out": tmp_path / "out", "workers": 0}
    forecast(regions()[: 56 * groups], by="region", as_of=dates, **options)
    with pytest.raises(hf.InputError, match="North, as of 2021-04-05 had other data or settings"):
        forecast(regions(), by="region", as_of=DATES, seed=1, **options)
    with pytest.warns(hf.HawkesflowWarning, match="results of .* must be made again"):
        hf.forecast(regions(), "n", by="region", as_of=DATES, **GENERATION, **options)
    assert files(name="forecast") == files(backtest.parent, "forecast")


@pytest.mark.slow
def test_a_lone_forecast_becomes_a_backtest_only_if_that_holds_it(tmp_path, monkeypatch):
    north, options = regions().query("region == 'North'"), {"out": tmp_path, "workers": 0}
    alone = forecast(north, as_of=DATES[0], **options)
    for table, dates, why in (
        (north.assign(n=north["n"] + 1), DATES, "had other data or settings"),
        (north, ["2021-03-29", DATES[1]], "2021-04-05 is not asked for now"),
        (north[1:], DATES, "give --origin 2021-03-01"),
    ):
        with pytest.raises(hf.InputError, match=why):
            forecast(table, as_of=dates, **options)
    with monkeypatch.context() as patch, pytest.raises(hf.RunError, match="is unchanged"):
        patch.setattr(tasks, "_perform", lambda *_: hf.RunError("no memory"))
        forecast(north, as_of=DATES, **options)
    both = forecast(north, as_of=DATES, **options)
    assert both.sizes["as_of"] == 2
    np.testing.assert_array_equal(result_of(both, as_of=DATES[0])["rt"], alone["rt"])


def test_another_run_leaves_an_unfinished_one_s_results(computed, tmp_path, capsys):
    computed.limit = 2
    with pytest.raises(KeyboardInterrupt):
        rt(regions(), by="region", out=tmp_path)
    computed.limit = None
    rt(regions(), by="region", out=tmp_path, mean=6)
    assert "unfinished run are kept" in capsys.readouterr().err
    rt(regions(), by="region", out=tmp_path, overwrite=True)
    assert len(computed) == 2 + 3 + 1
    assert not (tmp_path / ".rt.zarr.work").exists()


def ones(given):
    return xr.Dataset({"rt": ("day", given)}, attrs={"hawkesflow_format": 1, "kind": "rt"})


@pytest.mark.slow
def test_neither_the_dates_inputs_nor_their_results_stay_in_memory(tmp_path):
    """Each of 100 dates has 0.4 MB of both. What is left to grow with them is labels."""
    peaks, values = [], 50_000

    def tasks_of(labels):
        for day in labels["as_of"]:
            yield stored_work.StudyTask({"as_of": day}, partial(ones, np.ones(values)), str(day))

    def finish(whole):
        peaks.append(tracemalloc.get_traced_memory()[1])
        return whole

    plan = stored_work.StackPlan("rt", "rt", {"as_of": [*range(100)]}, tasks_of, 0, finish=finish)
    options = tasks.StudyOptions(Where(workers=0), Folder.at(tmp_path / "rt.zarr"), progress=False)
    tracemalloc.start()
    try:
        whole = tasks.run_tasks(plan, options)
    finally:
        tracemalloc.stop()
    assert peaks[0] < 100 * values * 8 / 4
    assert whole["rt"][-1, -1].item() == 1


def test_a_caller_s_cluster_computes_the_groups_but_never_touches_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(stacking, "_LARGE", 0)
    options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with Client(processes=False, n_workers=1, **options) as client:
        for table in (regions().query("region != 'Isles'"), regions()):
            rt(table, by="region", client=client, out=tmp_path)
        done = set(client.cluster.scheduler.task_prefixes)
        assert {name.split("-")[1] for name in done} == {"job", "result"}
        there = hf.open(tmp_path / "rt.zarr").persist()
        copy = there.hawkes.export(tmp_path / "copy.zarr", "rt")
    here = rt(regions(), by="region")
    xr.testing.assert_equal(hf.open(tmp_path / "rt.zarr"), here)
    np.testing.assert_array_equal(hf.open(copy)["rt"], here["rt"])


def test_each_group_is_fitted_from_one_reading_of_the_file(tmp_path, monkeypatch, capsys):
    regions(28).to_csv(tmp_path / "a.csv", index=False)
    reads, fetch = [], loading.fetch
    monkeypatch.setattr(loading, "fetch", lambda *a, **k: reads.append(a) or fetch(*a, **k))
    parameters = {
        "first": {"set": "immigrants.count", "low": 10, "high": 1e5},
        "mu": {"set": "modulation.value", "low": 0.3, "high": 4},
    }
    stage = {"duration": {"type": "exponential", "mean": 5}, "rate": 0.2}
    kernel = {"type": "staged", "classes": {"all": {"probability": 1, "stages": [stage]}}}
    spec = {
        "time": {"start": -30, "end": 27},
        "model": {"immigrants": {"count": 1000}, "kernel": kernel, "detection": 0.1},
        "data": {"path": tmp_path / "a.csv", "by": "region", "detected": {"column": "n"}},
        "fit": {
            "parameters": parameters,
            "starts": 1,
            "objective": "negative_binomial",
            "draws": 0,
        },
    }
    found = hf.fit(spec, tmp_path, workers=0)
    # In this SIR model, cases grow at 0.2 μ − 0.2 − 0.1.
    assert_allclose(0.2 * found["estimate"].sel(parameter="mu") - 0.3, [0.04, -0.03, 0], atol=0.008)
    assert found["rmse"].dims == ("group",)
    assert len(reads) == 1
    assert main(["query", str(tmp_path / "sweep.zarr"), "--where", "group=South"]) == 0
    assert capsys.readouterr().out.splitlines()[2].split()[:2] == ["South", "mu"]


@pytest.mark.slow
def test_each_group_is_inverted_as_it_is_alone(experiments):
    one = pd.read_csv(experiments / "synthetic_outbreak.csv", comment="#")
    both = pd.concat(
        [one.assign(region="A"), (one.set_index("date") * 2).reset_index().assign(region="B")]
    )
    spec = experiments / "synthetic_inversion.yaml"
    found = hf.invert(spec, None, data=both, overrides={"data.by": "region"}, workers=0)
    xr.testing.assert_equal(result_of(found, "A"), hf.invert(spec, None, data=one))
    assert np.isclose(np.divide(*found["infections"].sum("day").values), 0.5, rtol=0.02)
