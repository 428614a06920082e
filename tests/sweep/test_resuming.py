import contextlib
import itertools
import shutil
from pathlib import Path

import pytest
import xarray as xr

import hawkesflow as hf
from fixtures.sweeps import Crash
from hawkesflow.store.folder import Folder
from hawkesflow.store.variables.registry import DONE, PENDING
from hawkesflow.store.verification import verify

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("small_tasks")]
SUMMARY, CAP = {"simulate.summary": True}, {"simulate.max_infections": 99}


def test_running_a_finished_spec_again_computes_and_changes_nothing(spec, run, calls, tmp_path):
    def stamps():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "out/small.zarr").rglob("*")}

    run(spec)
    before = stamps()
    calls.clear()
    run(spec)
    assert not calls
    assert stamps() == before


def test_an_unfinished_store_opens_and_resuming_computes_only_the_rest(
    spec, run, calls, crash_at, files, tmp_path
):
    whole = run(spec, "fresh").load()
    everything = len(calls)
    with crash_at(60), pytest.raises(Crash):
        run(spec)
    partial = hf.open(tmp_path / "out/small.zarr")["infected"]
    assert (partial.isel(delta=0, rho=0) == whole["infected"].isel(delta=0, rho=0)).all()
    assert partial.isel(delta=-1).isnull().all()
    calls.clear()
    run(spec)
    assert 0 < len(calls) < everything
    assert files() == files("fresh")


@pytest.mark.parametrize(
    ("more", "new_work"),
    [
        ({"sweep.delta.values": [3, -2, 1, 0]}, [(1, each) for each in ("mean", *range(6))]),
        ({"simulate.replicates": 8}, list(itertools.product([-2, 0, 3], [6, 7]))),
        ({"solve": ["reproduction", "mean"]}, [(shift, "reproduction") for shift in (-2, 0, 3)]),
        ({"description": "Reworded", "sweep.delta.long_name": "Delay"}, []),
    ],
)
def test_extending_computes_only_what_is_new_and_equals_a_fresh_run(
    spec, run, calls, files, more, new_work
):
    run(spec)
    calls.clear()
    run(spec, overrides=more)
    assert sorted(calls, key=str) == sorted(2 * new_work, key=str)
    run(spec, "fresh", more)
    assert files() == files("fresh")


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ({"simulate": None}, {}),
        ({"solve": []}, {"simulate.replicates": 9, "sweep.rho.cases.none": {"detection": 0}}),
        ({"sweep": None}, {"sweep": None, "simulate.replicates": 40}),
        (SUMMARY, SUMMARY | {"simulate.replicates": 9}),
        (SUMMARY, SUMMARY | {"sweep.delta.values": [3, 0, -2, 1]}),
        (CAP, CAP | {"solve": ["mean", "reproduction"]}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*passed the limit")
def test_other_extensions_equal_a_fresh_run_too(spec, run, files, first, then):
    run(spec, overrides=first)
    run(spec, overrides=then)
    run(spec, "fresh", then)
    assert files() == files("fresh")


def test_a_sobol_design_can_grow_but_a_latin_hypercube_cannot(spec, run, calls):
    parameters = {"shift": {"set": "modulation.shift", "low": 0, "high": 1}}
    spec |= {"simulate": None, "sweep": {"row": {"n": 4, "parameters": parameters}}}
    run(spec, "sobol", {"sweep.row.design": "sobol"})
    run(spec, "sobol", {"sweep.row.design": "sobol", "sweep.row.n": 8})
    assert len(calls) == len(set(calls)) == 8
    run(spec, "lhs", {"sweep.row.design": "lhs"})
    with pytest.raises(hf.InputError, match="no longer begins with the 4 points"):
        run(spec, "lhs", {"sweep.row.design": "lhs", "sweep.row.n": 8})


def test_any_other_change_is_refused_by_name(spec, run, files):
    run(spec)
    before = files()
    for change, named in [
        ({"modulation.after": 0.4}, "model.modulation.after was 0.5 and is now 0.4"),
        ({"kernel": {"type": "delta", "mean": 5}}, "model.kernel.type was 'exponential'"),
        ({"simulate.seed": 4}, "simulate.seed was 3 and is now 4"),
        ({"simulate.replicates": 5}, "simulate.replicates was 6 and is now 5"),
        ({"simulate": None}, "simulate is gone"),
        ({"solve": ["reproduction"]}, "solve no longer has mean"),
        ({"time.every": 1}, "11 days were recorded, and now 21"),
        ({"tolerance": 1e-3}, "tolerance was 0.0001"),
        ({"sweep.delta.values": [0, 3, 4]}, "sweep.delta no longer has [-2]"),
        ({"sweep.delta.set": "detection.shift"}, "sweep.delta.set was 'modulation.shift'"),
        ({"sweep.rho.cases.double": {"detection.scale": 3}}, "double.detection.scale was 2"),
        ({"sweep.rho": None}, "the axes were [delta, rho] and are now [delta]"),
    ]:
        with pytest.raises(hf.InputError, match="--overwrite") as caught:
            run(spec, overrides=change)
        assert named in str(caught.value)
    assert files() == before


def test_a_folder_that_is_no_store_is_left_alone(spec, run, tmp_path):
    (tmp_path / "out/small.zarr").mkdir(parents=True)
    (tmp_path / "out/small.zarr/notes.txt").write_text("mine")
    with pytest.raises(hf.InputError, match="is not a sweep that can be continued"):
        run(spec)
    assert [path.name for path in (tmp_path / "out").rglob("*")] == ["small.zarr", "notes.txt"]


def test_a_copy_made_by_xarray_is_not_taken_for_the_sweep(spec, run, tmp_path):
    part = run(spec, "whole").isel(delta=[2]).drop_encoding()
    part.to_zarr(tmp_path / "out/small.zarr", consolidated=False)
    with pytest.raises(hf.InputError, match="is not a sweep that can be continued"):
        run(spec)


def test_a_finished_store_on_a_full_disk_is_not_refused(spec, run, monkeypatch):
    whole = run(spec)
    monkeypatch.setattr(Folder, "free_bytes", lambda _: 0)
    assert run(spec).identical(whole)


@pytest.mark.parametrize(
    ("change", "overwrite"),
    [
        ({"sweep.delta.values": [1, 0]}, False),
        pytest.param({"modulation.after": 0.1}, True, marks=pytest.mark.slow),
    ],
)
def test_a_crash_at_any_step_leaves_the_old_data_or_the_new(
    spec, run, crash_at, files, tmp_path, change, overwrite
):
    spec |= {"solve": [], "sweep": {"delta": {"set": "modulation.shift", "values": [0]}}}
    spec["simulate"] |= {"replicates": 2, "keep": "infected"}
    del spec["time"]["origin"]
    old, new = run(spec, "old").load(), run(spec, "new", change).load()
    seen = set()
    for allowed in itertools.chain([0, 5], itertools.count(14)):
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        shutil.copytree(tmp_path / "old", tmp_path / "out")
        with contextlib.suppress(Crash), crash_at(allowed):
            run(spec, "out", change, overwrite=overwrite)
            break
        found = hf.open(tmp_path / "out/small.zarr")
        seen.add("old" if found.identical(old) else "new" if found.identical(new) else "a mix")
        run(spec, "out", change, overwrite=overwrite)
        assert files() == files("new")
        assert not (tmp_path / "out/.small.zarr.work").exists()
    assert seen == {"old", "new"}


@pytest.mark.parametrize("further", [{}, {"solve": ["mean", "reproduction"]}])
def test_an_interrupted_extension_is_not_lost(spec, run, calls, crash_at, files, further):
    run(spec)
    more = {"simulate.replicates": 8}
    with crash_at(90), pytest.raises(Crash):
        run(spec, overrides=more)
    calls.clear()
    run(spec, overrides=more | further)
    assert (-2, 7) not in calls
    assert (3, 7) in calls
    run(spec, "fresh", more | further)
    assert files() == files("fresh")


def test_the_same_command_with_overwrite_goes_on_where_it_was(spec, run, calls, crash_at, files):
    with crash_at(60), pytest.raises(Crash):
        run(spec, overwrite=True)
    calls.clear()
    run(spec, overwrite=True)
    assert (-2, 0) not in calls
    calls.clear()
    finished = files()
    run(spec, overwrite=True)
    assert (-2, 0) in calls
    assert files() == finished


@pytest.mark.parametrize("overwrite", [False, True])
def test_unfinished_work_outlives_another_extension_until_it_is_used(
    spec, run, calls, crash_at, tmp_path, capsys, overwrite
):
    run(spec)
    more, other = {"simulate.replicates": 8}, {"solve": ["mean", "reproduction"]}
    with crash_at(90), pytest.raises(Crash):
        run(spec, overrides=more, overwrite=overwrite)
    run(spec, overrides=other)
    assert "unfinished work of another spec is kept" in capsys.readouterr().err
    calls.clear()
    run(spec, overrides=more | other)
    assert (-2, 7) not in calls
    assert not (tmp_path / "out/.small.zarr.work").exists()


def test_a_summary_that_fails_with_more_runs_keeps_its_old_numbers(spec, run, files, monkeypatch):
    from hawkesflow.engines.simulators import simulator

    run(spec, overrides=SUMMARY)
    before, simulate = files(), simulator.simulate

    def unlucky(model, *arguments, **options):
        return 1 / 0 if model.modulation.shift == 3 else simulate(model, *arguments, **options)

    monkeypatch.setattr(simulator, "simulate", unlucky)
    with pytest.raises(hf.RunError, match="is unchanged"):
        run(spec, overrides=SUMMARY | {"simulate.replicates": 8})
    assert files() == before


def test_a_dataset_never_shows_a_new_store_s_numbers_under_its_old_labels(spec, run):
    old = run(spec)
    run(spec, overrides={"sweep.delta.values": [4, 5, 6]}, overwrite=True)
    with pytest.raises(hf.RunError, match="Open it again"):
        old["infected"].compute()


def test_a_linked_store_is_extended_and_protected_where_it_lies(spec, run, tmp_path):
    run(spec, "big")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/small.zarr").symlink_to(tmp_path / "big/small.zarr")
    extended = run(spec, overrides={"simulate.replicates": 8})
    assert (tmp_path / "out/small.zarr").is_symlink()
    assert hf.open(tmp_path / "big/small.zarr").sizes["replicate"] == 8
    with pytest.raises(hf.InputError, match="is the store that is being exported"):
        extended.hawkes.export(tmp_path / "big", "infected_mean", overwrite=True)


def test_missing_labels_are_not_read_as_zeros(spec, run, tmp_path):
    run(spec)
    (tmp_path / "out/small.zarr/delta/c/0").unlink()
    with pytest.raises(hf.InputError, match="lacks the file delta/c/0"):
        hf.open(tmp_path / "out/small.zarr")


def test_damage_to_an_export_or_an_estimate_is_an_error_too(spec, run, tmp_path):
    run(spec).hawkes.export(tmp_path / "part", "infected_mean")
    hf.estimate_rt([50] * 30, lags=[0, 1], out=tmp_path / "part")
    for store, name in (("small.zarr", "infected_mean"), ("rt.zarr", "rt")):
        flip_a_bit(next(p for p in (tmp_path / "part" / store / name).rglob("0") if p.is_file()))
        with pytest.raises(hf.RunError, match="is damaged"):
            hf.open(tmp_path / "part" / store)[name].compute()


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "harm",
    [flip_a_bit, Path.unlink, pytest.param(lambda p: p.write_bytes(b""), marks=pytest.mark.slow)],
)
def test_verify_finds_harm_to_any_kind_of_file_and_the_next_run_mends_it(
    spec, run, files, tmp_path, harm
):
    spec["sweep"].pop("rho")
    run(spec)
    store, sound = Folder.at(tmp_path / "out/small.zarr"), files()
    assert verify(store).checked == len(sound)
    for key in [
        "infected/c/1/0/0",
        "status/c/0",
        "delta/c/0",
        "zarr.json",
        "active/zarr.json",
        "_records/simulate.1.0.json",
        "_records/manifest.json",
        "_records/plan.json",
    ]:
        harm(Path(store.url, key))
        assert list(verify(store).faults) == [key]
        run(spec)
        assert files() == sound


def test_a_damaged_file_is_never_read_as_numbers_or_carried_into_an_extension(
    spec, run, files, tmp_path
):
    run(spec)
    path = tmp_path / "out/small.zarr"
    flip_a_bit(path / "infected/c/1/0/0/0")
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(path)["infected"].load()
    shutil.copytree(tmp_path / "out", tmp_path / "extended")
    verify(Folder.at(path))
    marked = hf.open(path).isel(rho=0)
    assert marked["status"].values.tolist() == [DONE, PENDING, DONE]
    assert marked["infected"].isel(delta=1, replicate=0).isnull().all()
    for out in ("extended", "fresh"):
        run(spec, out, {"simulate.replicates": 7})
    assert files("extended") == files("fresh")
