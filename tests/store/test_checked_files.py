"""A finished task's numbers, or an error: never NaN, and never another file's numbers."""

import contextlib
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hawkesflow as hf
from hawkesflow.cli.main import main
from hawkesflow.store import checked_files
from hawkesflow.store.folder import Folder
from hawkesflow.store.ledger import Ledger
from hawkesflow.store.skeleton import read_plan
from hawkesflow.store.writer import write_store

pytestmark = pytest.mark.slow

# Each with a sound file to swap it for. The first is a shard, and the second has the other's size.
FILES = {"infected/c/0/0/0/0": "active/c/0/0/0/0", "infected_mean/c/0/0/0": "active_mean/c/0/0/0"}
HARMS = {
    "missing": lambda path, _: path.unlink(),
    "empty": lambda path, _: path.write_bytes(b""),
    "truncated": lambda path, _: path.write_bytes(path.read_bytes()[:-9]),
    "swapped": lambda path, other: path.write_bytes(other.read_bytes()),
}


@pytest.fixture(
    params=["disk", "zip", "web", "web zip", pytest.param("s3", marks=pytest.mark.slow)]
)
def publish(request):
    """Where a folder is read from, after it is put in some kind of place."""

    def publish(path):
        if "zip" in request.param:
            path = Path(shutil.make_archive(path.with_suffix(""), "zip", path))
        if "web" in request.param:
            return f"{request.getfixturevalue('web').url}/{path.name}"
        if request.param == "s3":
            return request.getfixturevalue("s3").upload(path, f"s3://bucket/{path.name}")
        return str(path)

    return publish


@pytest.mark.parametrize("harm", HARMS)
def test_harm_to_a_finished_file_is_an_error_only_where_it_is_read(
    stored, publish, harm, monkeypatch
):
    sound = xr.open_zarr(stored).load()
    for key, other in FILES.items():
        HARMS[harm](stored / key, stored / other)
    place = publish(stored)
    # First as small shards are read, and then as large ones.
    for small in (2**20, 0):
        monkeypatch.setattr(checked_files, "_SMALL_ON_DISK", small)
        monkeypatch.setattr(checked_files, "_SMALL_ELSEWHERE", small)
        store = hf.open(place).isel(day=5)
        assert store["detected"].equals(sound["detected"].isel(day=5))
        for key in FILES:
            with pytest.raises(hf.RunError, match=f"{key} of .* is (missing|damaged)"):
                store[key.partition("/")[0]].mean().compute()


def test_the_commands_fail_at_a_lost_file_and_export_nothing(stored, publish, tmp_path, capsys):
    (stored / "infected/c/0/0/0/0").unlink()
    place, out = publish(stored), tmp_path / "out"
    assert main(["query", place, "--var", "infected", "--day", "10"]) == 1
    for target in ("a.csv", "a.zarr"):
        assert main(["export", place, "--var", "infected", "-o", str(out / target)]) == 1
    assert capsys.readouterr().err.count("infected/c/0/0/0/0 of") == 3
    assert not list(out.iterdir())
    assert main(["status", place]) == 0
    assert "4 pending" in capsys.readouterr().out
    assert main(["verify", place]) == 1


def test_a_small_shard_is_told_from_another_of_its_size(stored):
    path = stored / "infected/c/0/0/0/0"
    # The damage is in a chunk that the question does not need, so only the receipt can show it.
    path.write_bytes(b"?" + path.read_bytes()[1:])
    with pytest.raises(hf.RunError, match="is damaged"):
        hf.open(stored).hawkes.summary("infected", "mean", day=10).compute()


def set_pending(stored):
    folder = Folder.at(stored)
    folder.write_many(Ledger(read_plan(folder).layout).changed_files())


def test_a_task_lost_with_its_receipt_is_told_from_one_that_is_pending(stored):
    (stored / "infected/c/0/0/0/0").unlink()
    (stored / "_records/simulate.0.0.0.json").unlink()
    with pytest.raises(hf.RunError, match=r"simulate\.0\.0\.0\.json of .* is missing"):
        hf.open(stored)["infected"].compute()
    set_pending(stored)
    assert hf.open(stored)["infected"].isnull().all()


def test_another_task_s_receipt_is_no_receipt(stored):
    shutil.copy(stored / "_records/solve.0.0.json", stored / "_records/simulate.0.0.0.json")
    with pytest.raises(hf.RunError, match=r"simulate\.0\.0\.0\.json of .* is damaged"):
        hf.open(stored)["infected"].compute()
    assert main(["verify", str(stored)]) == 1


def test_a_finished_task_of_a_pending_point_is_checked_until_verify_gives_it_up(stored):
    set_pending(stored)
    (stored / "infected/c/0/0/0/0").unlink()
    with pytest.raises(hf.RunError, match="is missing"):
        hf.open(stored)["infected"].compute()
    assert main(["verify", str(stored)]) == 1
    assert hf.open(stored)["infected"].isnull().all()
    assert hf.open(stored)["detected"].notnull().all()


@pytest.mark.parametrize(
    "key", ["status/c/0/0", "first/c/0", "day/c/0", "_records/plan.json", "_records/manifest.json"]
)
@pytest.mark.parametrize("harm", ["missing", "empty"])
def test_labels_flags_and_records_are_checked_too(stored, key, harm):
    HARMS[harm](stored / key, None)
    with pytest.raises((hf.InputError, hf.RunError), match=key):
        hf.open(stored).load()


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("kind", ["whole", "export"])
def test_fits_and_exports_are_checked_against_their_manifest(stored, tmp_path, kind, harm):
    source, copy = hf.open(stored)[["infected_mean", "active_mean"]], tmp_path / "copy.zarr"
    if kind == "export":
        source.hawkes.export(copy)
    else:
        write_store(source.load(), Folder.at(copy))
    assert main(["verify", str(copy)]) == 0
    HARMS[harm](copy / "infected_mean/c/0/0/0", copy / "active_mean/c/0/0/0")
    with pytest.raises(hf.RunError, match="infected_mean/c/0/0/0"):
        hf.open(copy)["infected_mean"].compute()
    assert main(["verify", str(copy)]) == 1
    assert main(["status", str(copy)]) == 1 or harm == "swapped"


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_store_with_no_records_is_judged_by_its_status(stored, tmp_path):
    """Such are the exports of release 1.0.0."""
    part = hf.open(stored)[["infected", "last_infection", "status"]].load().drop_encoding()
    part["status"][1], part["infected"][1], part["last_infection"][:] = 0, np.nan, np.nan
    copy = tmp_path / "copy.zarr"
    part.chunk(policy=1).to_zarr(copy, zarr_format=3)
    assert not (copy / "infected/c/1").exists()
    assert hf.open(copy)["infected"].equals(part["infected"])
    with pytest.warns(hf.HawkesflowWarning, match="last_infection is lost, or was all NaN"):
        hf.open(copy)["last_infection"].compute()
    shutil.rmtree(copy / "infected/c/0")
    with pytest.raises(hf.RunError, match="is missing"):
        hf.open(copy)["infected"].compute()


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")
def test_what_a_user_adds_to_a_store_is_read(stored):
    added = xr.Dataset({"cost": ("policy", [1.0, 2.0])}, attrs=hf.open(stored).attrs | {"by": "me"})
    added.to_zarr(stored, mode="a")
    store = hf.open(stored).load()
    assert (store["cost"].values.tolist(), store.attrs["by"]) == ([1, 2], "me")


@pytest.mark.usefixtures("small_tasks")
def test_one_curve_reads_one_receipt(spec, run, web):
    whole = run(spec, "served")
    curve = hf.open(f"{web.url}/small.zarr")["infected"][2, 1, 0]
    assert curve.equals(whole["infected"][2, 1, 0])
    assert len([path for path in web.asked if "/simulate." in path or "/solve." in path]) == 1


def test_an_open_store_can_be_sent_to_another_process(stored):
    for place in (stored, shutil.make_archive(stored, "zip", stored)):
        with contextlib.closing(hf.open(place)) as store:
            assert store["infected"].sum() == 5499
            assert pickle.loads(pickle.dumps(store))["infected"].sum() == 5499
