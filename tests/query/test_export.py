import csv
import functools
import json
import shutil
import subprocess
import sys
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest
import xarray as xr

import hawkesflow as hf

WHERE = ["delta<=0", "day=1,2,30"]
# Only what a colleague has installed: intake, xarray, dask, zarr and fsspec.
WITHOUT_HAWKESFLOW = """
import json, sys, warnings
sys.modules.update(dict.fromkeys(["hawkesflow", "numba", "pydantic", "hvplot", "h5netcdf"]))
import intake
warnings.simplefilter("error", UserWarning)
found = [intake.open_catalog(at)["small"].read() for at in sys.argv[1:]]
print(json.dumps([float(each.infected.sel(delta=0, day=30).sum()) for each in found]))
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("target", ["folder", "copy.zarr", "copy.zip", "copy.nc"])
def test_array_formats_give_back_the_selection(sweep, tmp_path, target):
    written = sweep.hawkes.export(tmp_path / target, where=WHERE)
    back = xr.load_dataset(written) if target.endswith(".nc") else hf.open(written)
    xr.testing.assert_equal(back, sweep.hawkes.select(WHERE))
    assert back.attrs["spec"] == sweep.attrs["spec"]
    xr.testing.assert_allclose(back.hawkes.summary(), sweep.hawkes.summary(where=WHERE))
    with pytest.raises(hf.InputError, match="--overwrite"):
        sweep.hawkes.export(tmp_path / target)
    sweep.hawkes.export(tmp_path / target, "detected", overwrite=True)


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_tables_hold_every_value_once(sweep, tmp_path, suffix, monkeypatch):
    monkeypatch.setattr("hawkesflow.query.tables._ROWS_AT_ONCE", 100)
    path = sweep.hawkes.export(tmp_path / f"a.{suffix}", ["infected", "modulation"], where=WHERE)
    table = getattr(pd, f"read_{suffix}")(path)
    assert list(table)[:6] == ["delta", "testing", "replicate", "day", "date", "infected"]
    assert table.infected.tolist() == sweep.hawkes.select(WHERE).infected.values.ravel().tolist()
    assert set(table.status) == {"done"}


def test_a_label_like_a_formula_stays_text_and_a_negative_number_a_number(sweep, tmp_path):
    sweep.hawkes.export(tmp_path / "a.csv", "infected_mean", day=0)
    with (tmp_path / "a.csv").open() as file:
        assert list(csv.reader(file))[1][:2] == ["-3", "'=1+1"]


def test_a_table_does_not_cross_runs_with_quantiles(ensemble, tmp_path):
    ensemble["infected_quantile"] = ensemble.infected.quantile([0.1, 0.9], "replicate")
    with pytest.raises(hf.InputError, match="one table cannot hold"):
        ensemble.hawkes.export(tmp_path / "a.csv", ["infected", "infected_quantile"])
    with pytest.warns(hf.HawkesflowWarning, match="leaves out infected_quantile"):
        ensemble.hawkes.export(tmp_path / "a.csv")
    assert len(pd.read_csv(tmp_path / "a.csv")) == ensemble.infected.size


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning", "error::xarray.SerializationWarning")
def test_a_fit_and_a_dataset_with_no_store_export_too(fitted, ensemble, results, tmp_path):
    stored = hf.open(results / "synthetic-fit.zarr")
    assert xr.load_dataset(stored.hawkes.export(tmp_path / "a.nc")).equals(fitted)
    assert hf.open(ensemble.drop_attrs().hawkes.export(tmp_path)).infected.equals(ensemble.infected)


def test_a_store_is_not_replaced_by_its_own_selection(sweep, results):
    with pytest.raises(hf.InputError, match="is being exported"):
        sweep.hawkes.export(results, day=0, overwrite=True)


def test_an_unknown_format_writes_nothing(ensemble, tmp_path):
    with pytest.raises(hf.InputError, match=r"\.parquet"):
        ensemble.hawkes.export(tmp_path / "a.xlsx")
    assert not list(tmp_path.iterdir())


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.mark.slow
def test_results_open_without_hawkesflow_moved_or_over_http(sweep, results, tmp_path):
    shutil.copytree(results, tmp_path / "moved")
    sweep.hawkes.export(tmp_path / "exported", where=WHERE)
    handler = functools.partial(Quiet, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        roots = [tmp_path, f"http://127.0.0.1:{server.server_port}"]
        places = [f"{root}/{name}/catalog.yaml" for root in roots for name in ("moved", "exported")]
        command = [sys.executable, "-c", WITHOUT_HAWKESFLOW, *places]
        child = subprocess.run(command, capture_output=True, text=True)
        served = hf.open(f"{roots[1]}/moved/small.zarr").infected.sel(delta=0, day=30).sum().values
        server.shutdown()
    total = float(sweep.infected.sel(delta=0, day=30).sum())
    assert child.returncode == 0, child.stderr
    assert [served, *json.loads(child.stdout)] == [total] * 5
