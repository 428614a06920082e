import importlib
import json
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

from hawkesflow.cluster import serving
from hawkesflow.errors import InputError, RunError
from hawkesflow.store import locks
from hawkesflow.store.folder import Folder
from hawkesflow.store.locks import locked, running_holder
from hawkesflow.store.swap import claimed, discard, swap_in, workshop


@pytest.fixture(params=["local", "memory"])
def folder(request, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.1)
    return Folder.at(f"{'memory://' * (request.param == 'memory')}{tmp_path}/work")


def left_behind(folder, **changes):
    """The lock of a run that never released it."""
    with locked(folder, folder) as lock:
        holder = json.loads(folder.read(lock.key))
    folder.create(lock.key, json.dumps(holder | changes).encode())
    return lock


def test_a_lock_refuses_a_second_holder_until_it_is_released(folder):
    with locked(folder, folder) as first:
        assert "process" in running_holder(folder)
        with pytest.raises(InputError, match="in use by another run"), locked(folder, folder):
            pass
        assert first.is_held()
    assert not first.is_held()
    assert running_holder(folder) is None
    assert not folder.names()


@pytest.mark.parametrize(
    "changes",
    [{"born": -1}, {"machine": "elsewhere"}, {"machine": "elsewhere", "time": 0}],
    ids=["its number is reused", "silent", "long silent"],
)
def test_a_dead_holder_is_replaced_and_its_tasks_can_tell(folder, changes):
    dead = left_behind(folder, **changes)
    assert dead.is_held()
    with locked(folder, folder) as lock:
        assert lock.is_held()
        assert not dead.is_held()


def test_a_holder_on_another_machine_is_alive_while_it_beats(folder, monkeypatch):
    monkeypatch.setattr(locks, "MISSED_BEATS", 600)
    with locked(folder, folder):
        monkeypatch.setattr(locks, "_machine", lambda: "elsewhere")
        with pytest.raises(InputError, match="in use by another run"), locked(folder, folder):
            pass


def test_of_many_who_find_a_dead_lock_at_once_one_wins(tmp_path):
    folder = Folder.at(tmp_path / "work")
    left_behind(folder, born=-1)
    together, refused = threading.Barrier(6), []

    def compete(_):
        together.wait()
        try:
            with locked(folder, folder):
                deadline = time.monotonic() + 20
                while len(refused) < 5 and time.monotonic() < deadline:
                    time.sleep(0.01)
                return 1
        except InputError:
            refused.append(1)
            return 0

    with ThreadPoolExecutor(6) as threads:
        assert sum(threads.map(compete, range(6))) == 1


def test_a_copy_made_during_a_run_is_not_in_use(tmp_path):
    folder, copy = Folder.at(tmp_path / "work"), Folder.at(tmp_path / "copy")
    with locked(folder, folder) as first:
        shutil.copytree(folder.url, copy.url)
        assert running_holder(copy) is None
        with locked(copy, copy):
            assert first.is_held()


def test_a_machine_of_the_same_name_is_not_taken_for_this_one(folder, monkeypatch):
    monkeypatch.setattr(locks, "MISSED_BEATS", 600)
    with locked(folder, folder):
        monkeypatch.setattr(locks, "_boot", lambda: "another")
        monkeypatch.setattr(locks, "_birth", lambda _: None)
        with pytest.raises(InputError, match="in use by another run"), locked(folder, folder):
            pass


@pytest.fixture
def taken_for_dead(monkeypatch):
    """Every holder looks dead to the next, as one does that was paused on another machine."""
    monkeypatch.setattr(locks, "_living_holder", lambda *_: None)


@pytest.mark.usefixtures("taken_for_dead")
@pytest.mark.parametrize("takeovers", [1, 2])
def test_a_heartbeat_that_arrives_after_a_takeover_revives_nothing(folder, monkeypatch, takeovers):
    backend = type(folder._writable())
    write, sent, may_arrive, arrived = backend.write, *(threading.Event() for _ in range(3))

    def delayed(*arguments):
        if sent.is_set():
            return write(*arguments)
        sent.set()
        may_arrive.wait(60)
        try:
            return write(*arguments)
        finally:
            arrived.set()

    monkeypatch.setattr(backend, "write", delayed)
    with locked(folder, folder) as first:
        assert sent.wait(60)
        if takeovers == 2:
            # After this the numbers begin again, so the next lock has the first one's name.
            with locked(folder, folder):
                pass
        with locked(folder, folder) as second:
            may_arrive.set()
            assert arrived.wait(60)
            assert (first.is_held(), second.is_held()) == (False, True)
        assert not first.is_held()
    assert not folder.names()


def test_a_contender_that_was_paused_does_not_unseat_a_later_holder(folder, monkeypatch):
    left_behind(folder, born=-1)
    contend, later = locks._contend, []
    with ExitStack() as stack:

        def paused(*arguments):
            monkeypatch.setattr(locks, "_contend", contend)
            with locked(folder, folder):
                pass
            later.append(stack.enter_context(locked(folder, folder)))
            return contend(*arguments)

        monkeypatch.setattr(locks, "_contend", paused)
        with pytest.raises(InputError, match="in use"), locked(folder, folder):
            pass
        assert later[0].is_held()


CHANGES = {
    "write": lambda store: store.write("zarr.json", b"stale"),
    "remove": lambda store: store.remove("zarr.json"),
    "remove all": lambda store: store.remove_all(),
    "discard": lambda store: discard(workshop(store) / "draft-new"),
    "swap": lambda store: swap_in(workshop(store) / "draft-new", store),
}


def contents(folder):
    return {key: folder.read(key) for key in folder.sizes() if "lock." not in key}


@pytest.mark.usefixtures("taken_for_dead")
@pytest.mark.parametrize("change", CHANGES)
def test_a_run_that_lost_its_lock_changes_nothing(folder, change):
    store = folder / "a.zarr"
    with claimed(store) as first, claimed(store) as second:
        second.guard(store).write("zarr.json", b"live")
        second.guard(workshop(store)).write("draft-new/zarr.json", b"draft")
        before = contents(folder)
        with pytest.raises(RunError, match="lost its lock"):
            CHANGES[change](first.guard(store))
        assert contents(folder) == before


@pytest.mark.usefixtures("taken_for_dead")
@pytest.mark.parametrize("change", CHANGES)
def test_on_a_disk_not_even_if_it_had_just_looked_at_the_lock(tmp_path, monkeypatch, change):
    folder = Folder.at(tmp_path)
    store = folder / "a.zarr"
    with claimed(store) as first, claimed(store) as second:
        second.guard(store).write("zarr.json", b"live")
        second.guard(workshop(store)).write("draft-new/zarr.json", b"draft")
        before = contents(folder)
        with monkeypatch.context() as patch, suppress(FileNotFoundError):
            patch.setattr(locks.Lock, "require", lambda _: None)
            CHANGES[change](first.guard(store))
        assert contents(folder) == before
        assert second.is_held()


@pytest.mark.usefixtures("taken_for_dead")
@pytest.mark.parametrize(
    "step", ["destination._resumed", "worker.write_block", "run.write_block", "run.conclude"]
)
def test_a_sweep_that_wakes_after_a_takeover_leaves_the_new_store_alone(
    spec, run, files, monkeypatch, step
):
    """It was extending the store, and is paused just before this step."""
    module, name = step.split(".")
    module = importlib.import_module(f"hawkesflow.sweep.{module}")
    go_on, found = getattr(module, name), []
    run(spec, overrides={"simulate": None})
    if step == "run.write_block":
        monkeypatch.setattr(serving, "reaches", lambda _: False)

    def paused(*arguments, **options):
        monkeypatch.setattr(module, name, go_on)
        run(spec, overrides={"modulation.after": 0.1, "simulate": None}, overwrite=True)
        found.append(files())
        return go_on(*arguments, **options)

    monkeypatch.setattr(module, name, paused)
    with pytest.raises(RunError, match="lost its lock"):
        run(spec)
    assert [files()] == found
