import json
import warnings

import numpy as np
import pytest
import xarray as xr

import hawkesflow as hf
from hawkesflow.engines.solvers import solver
from hawkesflow.spec.examples import example_paths
from hawkesflow.spec.experiment import read_experiment
from hawkesflow.store.folder import Folder
from hawkesflow.store.variables.registry import CAPPED, DONE, FAILED, PENDING
from hawkesflow.sweep import engine_calls
from hawkesflow.sweep.cost import predict_cost
from hawkesflow.sweep.task_size import plan_layout


def test_a_point_of_a_sweep_equals_the_model_run_by_itself(spec, run, small_tasks):
    point = run(spec).sel(delta=3, rho="double")
    spec["model"]["modulation"]["shift"] = 3
    spec["model"]["detection"] = {"type": "constant", "value": 0.02, "scale": 2}
    model = hf.Model(**spec["model"])
    alone = hf.solve(model, 0, 20, "mean", every=2).merge(
        hf.simulate(model, 0, 20, 6, seed=3, engine="exact", every=2)
    )
    for name, expected in alone.data_vars.items():
        np.testing.assert_array_equal(point[name], expected)


def test_the_size_of_tasks_changes_no_number(spec, run, request):
    whole = run(spec, "whole")
    request.getfixturevalue("small_tasks")
    cut = run(spec, "cut")
    assert cut["infected"].data.npartitions > whole["infected"].data.npartitions
    xr.testing.assert_identical(cut, whole)


def test_xarray_alone_opens_the_store_without_a_warning(spec, run, tmp_path):
    run(spec)
    for consolidated in (None, False):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            plain = xr.open_zarr(tmp_path / "out/small.zarr", consolidated=consolidated).load()
    assert plain["infected"].dims == ("delta", "rho", "replicate", "day")
    assert plain["date"].sel(day=6) == np.datetime64("2020-03-01")
    assert plain["rho"].values.tolist() == ["as is", "double"]
    assert plain["status"].attrs["flag_meanings"] == "pending done capped failed"
    assert (plain["status"] == DONE).all()
    assert (plain["engine"] == plain["engine"].flag_meanings.split().index("exact")).all()
    assert (plain["detected"].sel(day=0) == 0).all()
    assert plain.attrs["hawkesflow_format"] == 1
    assert json.loads(plain.attrs["versions"])["numpy"] == np.__version__
    assert sorted(path.name for path in (tmp_path / "out").glob("[!.]*")) == [
        "catalog.yaml",
        "small.zarr",
    ]


def test_the_spec_in_a_store_makes_that_store_again(spec, run, files):
    run(json.loads(run(spec).attrs["spec"]), "again")
    assert files("again") == files()


def test_a_spec_without_axes_is_one_point(spec, run):
    result = run(spec, overrides={"sweep": None})
    assert result["infected_mean"].dims == ("day",)
    assert result["status"] == DONE


def test_points_share_random_numbers_unless_they_are_independent(spec, run):
    def early(out, **overrides):
        return run(spec, out, overrides)["infected"].sel(rho="as is", day=2)

    shared = early("shared")
    np.testing.assert_array_equal(shared.sel(delta=0), shared.sel(delta=3))
    apart = early("apart", **{"simulate.independent": True})
    assert not np.array_equal(apart.sel(delta=0), apart.sel(delta=3))
    alone = early("alone", **{"simulate.independent": True, "sweep.delta.values": [3]})
    np.testing.assert_array_equal(alone.sel(delta=3), apart.sel(delta=3))


@pytest.mark.parametrize("engine", ["exact", "cohort"])
def test_replicates_of_the_first_wave_correlate_across_a_shift_of_the_lockdown(run, engine):
    overrides = {
        "sweep.delta.values": [0, 3],
        "sweep.alpha": None,
        "time.days": [120],
        "simulate": {"replicates": 12, "seed": 1, "engine": engine},
        "solve": [],
    }
    totals = run(example_paths()["italy_first_wave"], overrides=overrides)["infected"]
    assert np.corrcoef(totals.squeeze("day"))[0, 1] > 0.9


def test_a_summary_equals_the_statistics_of_the_replicates(spec, run, monkeypatch):
    monkeypatch.setattr(engine_calls, "_BATCH", 4)
    spec["simulate"] |= {"replicates": 11, "keep": ["infected", "active"]}
    runs = run(spec, "runs")["active"].load()
    summary = run(spec, "summary", {"simulate.summary": True, "quantiles": [0.9, 0.1]})
    assert "replicate" not in summary.dims
    assert "detected_sim_mean" not in summary
    np.testing.assert_allclose(summary["active_sim_mean"], runs.mean("replicate"))
    np.testing.assert_allclose(summary["active_sim_sd"], runs.std("replicate", ddof=1))
    expected = runs.quantile([0.1, 0.9], "replicate").transpose(..., "quantile", "day")
    np.testing.assert_allclose(summary["active_sim_quantile"], expected)


def test_a_sampled_design_is_crossed_with_a_grid_and_keeps_its_parameters(spec, run):
    parameters = {"first": {"set": "immigrants.count", "low": 10, "high": 100, "log": True}}
    spec["sweep"]["sample"] = {"design": "saltelli", "n": 4, "parameters": parameters}
    result = run(spec, overrides={"simulate": None})
    assert result["status"].shape == (3, 2, 12)
    assert result["sample"].attrs["design"] == "saltelli"
    np.testing.assert_allclose(result["infected_mean"].sel(day=0) - result["first"], 0, atol=1e-9)


def test_a_runaway_epidemic_is_capped_and_the_run_says_so(spec, run):
    spec["time"] = {"start": 0, "end": 1000, "every": 10}
    spec["model"] |= {"kernel": {"type": "covid19"}, "modulation": 1}
    spec["sweep"] = {"mu": {"set": "modulation.value", "values": [0.3, 3.71]}}
    spec["simulate"] = {"replicates": 2}
    with pytest.warns(hf.HawkesflowWarning, match="1 of 2 points passed the limit"):
        result = run(spec)
    assert result["status"].values.tolist() == [DONE, CAPPED]
    for name in ("infected", "infected_mean"):
        assert result[name].sel(mu=3.71, day=1000).isnull().all()
        assert result[name].sel(day=50).notnull().all()


@pytest.fixture
def failing(monkeypatch):
    """Make `growth` fail at the shifts in the set that this returns."""
    shifts, solve = {0}, solver.solve_each

    def sometimes(models, start, days, what, **options):
        if shifts & {model.modulation.shift for model in models} and "growth" in what:
            raise ZeroDivisionError("no luck")
        return solve(models, start, days, what, **options)

    monkeypatch.setattr(solver, "solve_each", sometimes)
    return shifts


def test_a_point_that_fails_is_recorded_and_only_it_is_tried_again(
    spec, run, failing, calls, files, tmp_path
):
    spec["solve"] = ["mean", "growth"]
    with pytest.raises(
        hf.RunError, match=r"2 of 6 points failed:\n.*delta=0, rho=as is and 1 more"
    ):
        run(spec)
    partial = hf.open(tmp_path / "out/small.zarr").isel(rho=0, day=-1)
    assert partial["status"].values.tolist() == [DONE, FAILED, DONE]
    assert partial["growth_rate"].isnull().values.tolist() == [False, True, False]
    assert partial["infected_mean"].notnull().all()
    failing.clear()
    calls.clear()
    run(spec)
    assert {shift for shift, _ in calls} == {0}
    run(spec, "fresh")
    assert files() == files("fresh")


def test_fail_fast_leaves_the_rest_pending_for_the_next_run(spec, run, failing, files, tmp_path):
    spec |= {"solve": ["mean", "growth"], "simulate": None}
    with pytest.raises(hf.RunError, match="ZeroDivisionError: no luck"):
        run(spec, fail_fast=True)
    status = hf.open(tmp_path / "out/small.zarr")["status"]
    assert status.values.ravel().tolist() == [DONE, DONE, FAILED, PENDING, PENDING, PENDING]
    failing.clear()
    run(spec)
    run(spec, "fresh")
    assert files() == files("fresh")


def test_a_replacement_in_which_every_point_fails_replaces_nothing(spec, run, failing, files):
    run(spec)
    before = files()
    failing.update([-2, 3])
    with pytest.raises(hf.RunError, match=r"6 of 6 points failed(.|\n)*is unchanged"):
        run(spec, overrides={"solve": ["growth"]}, overwrite=True)
    assert files() == before


def test_a_sweep_that_cannot_fit_is_refused_and_nothing_is_written(
    spec, run, monkeypatch, tmp_path
):
    monkeypatch.setattr(Folder, "free_bytes", lambda _: 2_000_000)
    with pytest.raises(hf.InputError, match=r"needs about .* but the disk has 2 MB free"):
        run(spec, overrides={"simulate.replicates": 20_000})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"simulate.replicates": 1000},
        {"simulate": None, "sweep.delta.range": {"start": 0, "stop": 5, "num": 500}},
    ],
)
def test_the_forecast_of_bytes_and_files_holds(spec, run, files, overrides):
    experiment = read_experiment(spec, overrides)
    expected = predict_cost(experiment, plan_layout(experiment))
    run(spec, overrides=overrides)
    assert expected.files == len(files())
    assert 0.5 < expected.bytes / sum(map(len, files().values())) < 2


def test_the_million_point_map_has_few_files():
    experiment = read_experiment(example_paths()["italy_million_map"])
    assert experiment.grid.size == 1_000_000
    assert predict_cost(experiment, layout := plan_layout(experiment)).files < 5000
    assert layout.task_count() == 100


def test_quantiles_that_the_solver_cannot_give_are_refused_before_any_work(spec, tmp_path):
    spec |= {"solve": ["distribution"], "quantiles": [1e-5, 0.5]}
    with pytest.raises(hf.InputError, match=r"quantiles must be .* from 0\.0001 to 0\.9999"):
        hf.run(spec, tmp_path / "out", workers=0, progress=False)
    assert not (tmp_path / "out").exists()
