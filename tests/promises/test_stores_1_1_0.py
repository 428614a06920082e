"""The stores of 1.1.0 open whole, give their answers, start sweeps, resume and extend.

`stores-1.1.0.zip` was written by stores_1_1_0.py, and must never be made again. Nothing here rests
on a message's words, or on the method of a later forecast.
"""

import io
import json
import runpy
import zipfile
from pathlib import Path

import intake
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import hawkesflow as hf
from hawkesflow.cli.main import main
from hawkesflow.engines import NUMBERS_VERSIONS

pytestmark = [
    pytest.mark.filterwarnings("ignore::hawkesflow.HawkesflowWarning"),
    pytest.mark.usefixtures("released_1_1_0"),
]

HERE = Path(__file__).parent
SCRIPT = runpy.run_path(str(HERE / "stores_1_1_0.py"))
make, digest, SWEEPS = SCRIPT["make"], SCRIPT["digest"], SCRIPT["SWEEPS"]
with zipfile.ZipFile(HERE / "stores-1.1.0.zip") as archive:
    RECORDED = json.loads(archive.read("recorded.json"))
HELD = RECORDED["held"]


def slow_but(names, *quick):
    return [pytest.param(each, marks=[pytest.mark.slow] * (each not in quick)) for each in names]


def stored(name):
    return hf.open(f"results/{name}.zarr").load()


def has_released_versions(store, name):
    return store.attrs["numbers_versions"] == HELD[name]["attrs"]["numbers_versions"]


def assert_released_numbers(store, name):
    """A sweep has what 1.1.0 gives. After a version is raised, its means are still close to it."""
    recorded, is_same = RECORDED["extended"][name], has_released_versions(store, name)
    coords = {key: (each["dims"], each["values"]) for key, each in recorded["coords"].items()}
    assert (store["status"] == 1).all()
    for key, each in recorded["variables"].items():
        wanted = xr.Dataset({key: (each["dims"], np.array(each["values"], float))}, coords)[key]
        wanted = wanted.sel({dim: store[dim].values for dim in wanted.dims})
        if "_sim_" in key and store.attrs["replicates"] != recorded["attrs"]["replicates"]:
            continue
        if is_same:
            assert_allclose(store[key], wanted, rtol=1e-9, atol=1e-9, err_msg=key)
        elif key in ("infected_mean", "modulation"):
            assert_allclose(store[key], wanted, rtol=0.01, err_msg=key)


@pytest.mark.parametrize("name", HELD)
def test_a_store_opens_whole_and_is_sound(name):
    assert digest(stored(name)) == HELD[name]
    assert main(["verify", f"results/{name}.zarr"]) == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", HELD)
def test_a_store_has_an_entry_a_status_a_report_and_a_copy(name):
    store = f"results/{name}.zarr"
    assert digest(intake.from_yaml_file("results/catalog.yaml")[name].read().load()) == HELD[name]
    assert main(["status", store]) == 0
    assert main(["report", store, "-o", "report.html"]) == 0
    assert f"<title>{name}" in Path("report.html").read_text(encoding="utf-8")
    assert main(["export", store, "-o", "copy.zip"]) == 0
    xr.testing.assert_equal(hf.open("copy.zip")[list(HELD[name]["variables"])], stored(name))


@pytest.mark.parametrize("command", slow_but(RECORDED["answers"], "export forecast"))
def test_a_command_gives_its_released_answer(command):
    wanted = pd.read_csv(io.StringIO(RECORDED["answers"][command]))
    found = SCRIPT["table_of"](command, "results")
    pd.testing.assert_frame_equal(found[wanted.columns], wanted, check_dtype=False, rtol=1e-9)


def test_a_backtest_is_written_as_a_hubs_rounds():
    options = ["--where", "group=South", "--hub", "lab-model", "-o", "hub"]
    assert main(["export", "results/backtest.zarr", *options]) == 0
    files = sorted(Path("hub/model-output/lab-model").iterdir())
    assert [each.name for each in files] == [f"2030-{d}-lab-model.csv" for d in ("01-27", "02-03")]
    wanted = pd.read_csv(io.StringIO(RECORDED["answers"]["export backtest --where group=South"]))
    pd.testing.assert_frame_equal(pd.concat(map(pd.read_csv, files), ignore_index=True), wanted)


@pytest.mark.parametrize("name", slow_but(SWEEPS, "from-forecast-unfinished"))
def test_a_sweep_resumes_and_then_extends_with_its_own_numbers(name):
    """One from a forecast goes on from the future that it began with, whatever the default is."""
    store = Path(f"results/{name}.zarr")
    assert set(stored(name)["status"].values.flat) == ({0, 1} if "unfinished" in name else {1})

    def files_of_results():
        return {path: path.stat().st_mtime_ns for path in store.glob("infected*/c/**/*")}

    before = {path: time for path, time in files_of_results().items() if path.is_file()}
    resumed = make(name)
    if has_released_versions(resumed, name):
        assert before and before.items() <= files_of_results().items(), "written again"
    assert_released_numbers(resumed, name)
    extended = make(name, overrides=SCRIPT["more_of"](name))
    assert extended["status"].shape == np.shape(
        RECORDED["extended"][name]["variables"]["status"]["values"]
    )
    assert_released_numbers(extended, name)
    assert main(["verify", str(store)]) == 0


@pytest.mark.slow
def test_an_unfinished_sweep_from_a_forecast_extends_at_once():
    name = "from-forecast-unfinished"
    assert_released_numbers(make(name, overrides=SCRIPT["more_of"](name)), name)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["groups", "groups-summary", "branch-fit"])
def test_a_released_spec_gives_the_released_numbers_afresh(name):
    assert_released_numbers(make(name, "new"), name)


@pytest.mark.parametrize(
    ("name", "choice", "at"),
    [
        ("forecast", {}, {}),
        ("regions", {"group": "South"}, {"group": "South"}),
        ("backtest", {"group": "North", "as_of": "2030-01-27"}, {"group": "North", "as_of": 20}),
    ],
)
def test_a_new_sweep_starts_from_a_forecasts_past(name, choice, at):
    # In the backtest, day 20 is not yet measured, and so belongs to one of the futures.
    choice = choice | {"future": "expected" if name == "backtest" else "unchanged"}
    spec = {
        "from": {"path": f"results/{name}.zarr"} | choice,
        "time": {"end": 40, "days": [10, 20, 40]},
        "sweep": {"draw": {"draws": 2}},
        "solve": ["mean"],
    }
    sweep = hf.run(spec, "new", workers=0, progress=False)
    past = stored(name)["infections_draws"].sel(at).isel(draw=[0, 1]).cumsum("day")
    assert_allclose(sweep["infected_mean"].sel(day=[10, 20]), past.sel(day=[10, 20]), rtol=1e-6)
    assert (sweep["infected_mean"].diff("day") > 0).all()


@pytest.mark.slow
def test_a_sweep_starts_from_a_searchs_winner():
    spec = {"from": "results/search.zarr", "solve": ["mean"]}
    sweep, search = hf.run(spec, "new", workers=0, progress=False), stored("search")
    assert_allclose(sweep["infected_mean"].sel(day=search["day"]), search["infected_mean"], 0.01)


def test_a_finished_search_is_left_as_it_is():
    make("search")
    assert digest(stored("search")) == HELD["search"]


@pytest.mark.slow
def test_a_search_resumes_from_its_journal():
    """A journal that is not recognised would be left behind."""
    (journal,) = Path("results/.search-begun.zarr.work").glob("search-*")
    found, wanted = make("search-begun"), stored("search")
    assert_allclose(found["estimate"], wanted["estimate"])
    assert_allclose(found["best_measures"], wanted["best_measures"], rtol=0.01)
    assert not (has_released_versions(found, "search") and journal.exists())


@pytest.mark.slow
def test_a_backtest_resumes_with_the_date_that_it_had_done():
    """That date's R is overwritten first, to tell it from one that is computed again."""
    (saved,) = Path("results/.backtest-begun.zarr.work/results").iterdir()
    with np.load(saved) as file:
        arrays = dict(file)
    number = list(json.loads(arrays["about"].item())["variables"]).index("rt")
    arrays[f"arr_{number}"][:] = 7
    np.savez(saved, **arrays)
    found = make("backtest-begun")
    assert_array_equal(found["status"], [1, 1])
    assert (found["cases_weekly"].sel(quantile=0.5) > 0).all()
    if NUMBERS_VERSIONS["forecast"] == 1:
        assert (found["rt"].sel(day=15) == 7).all("quantile").values.tolist() == [True, False]
        assert_allclose(
            found["cases_weekly"], stored("backtest")["cases_weekly"].sel(group="North")
        )
