"""What differs on Windows and macOS, emulated."""

import collections
import io
import itertools
import json
import ntpath
import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import xarray as xr

import hawkesflow as hf
from hawkesflow.catalog import entries
from hawkesflow.cli.main import main
from hawkesflow.cluster import serving
from hawkesflow.store import locks
from hawkesflow.store.backends import disk
from hawkesflow.store.folder import Folder
from hawkesflow.store.writer import write_store
from hawkesflow.text import is_url, local_path

pytestmark = pytest.mark.slow


def in_use():
    return PermissionError(13, "The process cannot access the file")


def test_files_that_are_in_use_for_a_moment_cost_nothing(spec, run, files, tmp_path, monkeypatch):
    more = {"simulate.replicates": 7}
    fresh, tries = run(spec, "fresh", more), collections.Counter()

    def refused_at_first(name, call):
        def attempt(path, *arguments, **options):
            is_ours = str(path).startswith(str(tmp_path)) and "catalog.yaml.lock" not in str(path)
            tries[name, str(path)] += 1
            if is_ours and tries[name, str(path)] == 1:
                raise in_use()
            if name == "rename" and os.path.lexists(arguments[0]):
                raise FileExistsError(17, "Windows renames nothing over another file")
            return call(path, *arguments, **options)

        return attempt

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink"):
            patch.setattr(os, name, refused_at_first(name, getattr(os, name)))
        patch.setattr(shutil, "rmtree", refused_at_first("rmtree", shutil.rmtree))
        run(spec)
        assert run(spec, overrides=more).identical(fresh)
    assert {name for name, _ in tries} == {"replace", "rename", "unlink", "rmtree"}
    assert files() == files("fresh")
    assert not (tmp_path / "out/.small.zarr.work").exists()


def test_a_file_that_is_being_replaced_is_read_a_moment_later(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(b"1")
    refusals, real = [in_use()], Path.open

    def opening(*arguments):
        if refusals:
            raise refusals.pop()
        return real(*arguments)

    monkeypatch.setattr(Path, "open", opening)
    assert Folder.at(tmp_path).read("a") == b"1"


@pytest.mark.parametrize("target", ["a.csv", "a.zarr"])
def test_what_stays_open_is_named_and_left_whole(stored, tmp_path, monkeypatch, target):
    path, store, real = tmp_path / target, hf.open(stored), os.replace
    store.hawkes.export(path, "modulation")

    def replace(*paths):
        if path in map(Path, paths):
            raise in_use()
        real(*paths)

    monkeypatch.setattr(disk, "PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(hf.RunError, match=f"{target} is open in another program"):
        store.hawkes.export(path, "detection_rate", overwrite=True)
    assert "modulation" in (path.read_text() if path.is_file() else hf.open(path))


@pytest.fixture
def no_proc(monkeypatch):
    """Only Linux has /proc. psutil opens it in another way, and so stands in for the system."""
    real = Path.open
    monkeypatch.setattr(
        Path, "open", lambda p, *a, **k: real(Path(str(p).replace("/proc/", "/none/")), *a, **k)
    )


@pytest.mark.usefixtures("no_proc")
def test_a_live_run_keeps_its_lock_though_the_time_of_boot_wanders(tmp_path, monkeypatch):
    folder = Folder.at(tmp_path)
    monkeypatch.setattr(psutil.Process, "create_time", lambda _: 1e9)
    monkeypatch.setattr(psutil, "boot_time", itertools.count(1e8, 0.7).__next__)
    monkeypatch.setattr(locks, "MISSED_BEATS", 0)
    with locks.locked(folder, folder) as lock:
        with pytest.raises(hf.InputError, match="in use"), locks.locked(folder, folder):
            pass
        assert lock.is_held()


@pytest.mark.usefixtures("no_proc")
@pytest.mark.parametrize("trouble", ["the clock is set", "another user"])
def test_where_a_process_is_in_doubt_its_heartbeat_decides(tmp_path, monkeypatch, trouble):
    def create_time(_):
        if trouble == "another user":
            raise psutil.AccessDenied
        return 1e9

    folder = Folder.at(tmp_path)
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.05)
    monkeypatch.setattr(locks, "MISSED_BEATS", 1000)
    with locks.locked(folder, folder):
        monkeypatch.setattr(psutil.Process, "create_time", create_time)
        assert locks.running_holder(folder)
        with pytest.raises(hf.InputError, match="in use"), locks.locked(folder, folder):
            pass


@pytest.mark.parametrize("form", ["table", "csv", "json"])
@pytest.mark.parametrize(
    ("chosen", "written"), [("", "δ più".encode()), ("cp1252", b"\\u03b4 pi\xf9")]
)
def test_output_that_is_redirected_in_cp1252_is_written(
    stored, tmp_path, monkeypatch, form, chosen, written
):
    part = hf.open(stored)[["modulation"]].assign_coords(policy=["a", "δ più"])
    path = part.hawkes.export(tmp_path / "a.zarr")
    monkeypatch.setenv("PYTHONIOENCODING", chosen)
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["query", path, "--var", "modulation", "--day", "10", "--format", form]) == 0
    assert (json.dumps("δ più").encode() if form == "json" else written) in stream.buffer.getvalue()
    assert stream.encoding == "cp1252"


def test_drives_are_not_taken_for_urls():
    assert not any(map(is_url, ["C://results", r"C:\results", r"\\server\share"]))
    assert local_path("file:///C:/results") == "C:/results"
    assert local_path("file:///results") == "/results"


@pytest.mark.parametrize(
    ("store", "address"),
    [(r"C:\work\b\x.zarr", "{CATALOG_DIR}/../b/x.zarr"), (r"D:\b\x.zarr", "D:/b/x.zarr")],
)
def test_a_catalog_names_a_store_on_any_drive_with_slashes(monkeypatch, store, address):
    def at(path):
        return SimpleNamespace(url=path, parent=SimpleNamespace(url=ntpath.dirname(path)))

    monkeypatch.setattr(entries, "os", SimpleNamespace(path=ntpath, sep=ntpath.sep))
    monkeypatch.setattr(entries, "Folder", SimpleNamespace(at=at))
    assert entries._address(store, r"C:\work\a\catalog.yaml") == address


@pytest.fixture
def no_case(tmp_path, monkeypatch):
    """A folder in which `A` and `a` are one name."""
    root = str(tmp_path / "no-case")

    def folded(path):
        is_inside = isinstance(path, str | Path) and str(path).startswith(root)
        return root + str(path).removeprefix(root).lower() if is_inside else path

    def folding(call):
        return lambda *arguments, **options: call(*map(folded, arguments), **options)

    for name in ("stat", "mkdir", "replace", "rename", "unlink", "listdir", "scandir"):
        monkeypatch.setattr(os, name, folding(getattr(os, name)))
    monkeypatch.setattr(os, "lstat", folding(os.lstat))
    monkeypatch.setattr(io, "open", folding(io.open))
    return Path(root)


def test_a_store_is_known_under_another_letter_case(stored, no_case):
    path = hf.open(stored).hawkes.export(no_case / "wave.zarr", "modulation")
    with pytest.raises(hf.InputError, match="is being exported"):
        hf.open(path).hawkes.export(no_case / "Wave.zarr", day=0, overwrite=True)
    entries.enter(no_case / "Wave.zarr")
    assert [entry.name for entry in entries.entries(no_case)] == ["Wave"]


def test_names_that_differ_only_in_case_are_refused_where_they_would_be_one(no_case, tmp_path):
    data = xr.Dataset(coords={"R": [1, 2], "r": [3, 4]}, attrs={"hawkesflow_format": 1})
    with pytest.raises(hf.InputError, match="differ only in letter case"):
        write_store(data, Folder.at(no_case / "a.zarr"))
    write_store(data, Folder.at(tmp_path / "a.zarr"))
    assert hf.open(tmp_path / "a.zarr").equals(data)


def litter(root):
    for path in [root, *root.rglob("*")]:
        if path != root:
            path.with_name(f"._{path.name}").write_bytes(b"\0\5\26\7")
        if path.is_dir():
            (path / ".DS_Store").write_bytes(b"Bud1")


@pytest.mark.filterwarnings("error::UserWarning")
def test_what_finder_leaves_is_passed_over(spec, run, tmp_path):
    out = tmp_path / "out"
    for name in ("small.zarr", ".small.zarr.work"):
        (out / name).mkdir(parents=True)
    litter(out)
    whole = run(spec).load()
    assert not (out / ".small.zarr.work").exists()
    litter(out)
    assert run(spec).identical(whole)
    assert main(["verify", str(out / "small.zarr")]) == 0
    assert entries.rebuild(out) == (["small"], [])
    # Finder and Explorer zip the folder itself, and not what is in it.
    zipped = shutil.make_archive(tmp_path / "small.zarr", "zip", out, "small.zarr")
    assert hf.open(zipped).identical(whole)


def test_a_worker_s_source_is_the_same_after_a_visit_to_windows_or_macos(tmp_path, monkeypatch):
    monkeypatch.setattr(hf, "__file__", str(tmp_path / "__init__.py"))
    (tmp_path / "model").mkdir()
    (tmp_path / "model/a.py").write_bytes(b"a = 1\n")
    before = serving._source_checksum()
    (tmp_path / "model/a.py").write_bytes(b"a = 1\r\n")
    litter(tmp_path)
    assert serving._source_checksum() == before
    (tmp_path / "spec").mkdir()
    (tmp_path / "spec/grid.py").write_bytes(b"b = 1\n")
    assert serving._source_checksum() != before
