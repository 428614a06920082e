"""The cache of compiled code never stops a run, and processes that share it compile once."""

import errno
import subprocess
import sys
import threading
import time
from pathlib import Path

import filelock
import numba
import pytest

from hawkesflow.engines.compiler import cache
from hawkesflow.engines.numerics.compiled import in_place


def declared():
    """A function as a new process finds it: not compiled, but maybe in the cache."""

    def double(x):
        return 2 * x

    double.__module__ = "hawkesflow.engines.result"
    return in_place(double)


def was_cached(function=None):
    function = function or declared()
    assert function(21) == 42
    return bool(function.stats.cache_hits)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.fixture
def entry(folder):
    assert [was_cached(), was_cached()] == [False, True]
    (path,) = (path for path in folder.rglob("*") if path.suffix == ".nbc")
    return path


def blank_the_machine_code(data):
    at = data.index(b"ELF") + 64 if b"ELF" in data else len(data) // 2
    return data[:at] + bytes(16) + b"\xff" * 16 + data[at + 32 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:100], blank_the_machine_code])
def test_a_damaged_entry_is_compiled_again_and_mended(entry, damage):
    entry.write_bytes(damage(entry.read_bytes()))
    assert [was_cached(), was_cached()] == [False, True]


def test_a_full_disk_is_done_without_and_left_clean(folder, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No room")

    monkeypatch.setattr(Path, "replace", refuse)
    assert [was_cached(), was_cached()] == [False, False]
    assert not [path for path in folder.rglob("*") if path.is_file()]


def test_a_folder_that_cannot_be_written_is_still_read(entry):
    function = declared()
    function._cache.cache_path = None
    assert was_cached(function)


@pytest.mark.parametrize("change", ["source", "processor"])
def test_other_code_is_kept_beside_the_first(entry, monkeypatch, change):
    with monkeypatch.context() as patch:
        if change == "source":
            patch.setattr(cache, "_fingerprint", lambda _: 0)
        else:
            patch.setattr(numba.config, "CPU_NAME", "another")
        assert [was_cached(), was_cached()] == [False, True]
    assert was_cached()


def test_the_code_that_another_process_is_compiling_is_waited_for(entry):
    data, lock = entry.read_bytes(), filelock.FileLock(entry.with_suffix(".lock"))
    entry.unlink()
    is_held = threading.Event()

    def compile_elsewhere():
        with lock:
            is_held.set()
            time.sleep(0.2)
            entry.write_bytes(data)

    other = threading.Thread(target=compile_elsewhere)
    other.start()
    is_held.wait()
    assert was_cached()
    other.join()


@pytest.mark.parametrize("trouble", ["holder died", "holder stopped", "no locks"])
def test_no_lock_keeps_a_process_from_compiling(entry, monkeypatch, trouble):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    entry.unlink()
    lock = filelock.FileLock(entry.with_suffix(".lock"))
    if trouble == "holder died":
        entry.with_suffix(".lock").touch()
    elif trouble == "holder stopped":
        monkeypatch.setattr(cache, "_LONGEST_WAIT", 0.01)
        lock.acquire()
    else:
        monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    assert [was_cached(), was_cached()] == [False, True]
    lock.release()


HOLD = "import filelock, sys; (lock := filelock.FileLock(sys.argv[1])).acquire(); print(); input()"


@pytest.mark.slow
def test_the_wait_ends_when_the_process_that_compiles_is_killed(entry, monkeypatch):
    entry.unlink()
    monkeypatch.setattr(cache, "_LONGEST_WAIT", -1)  # for ever
    command = [sys.executable, "-u", "-c", HOLD, entry.with_suffix(".lock")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        threading.Timer(1, holder.kill).start()
        assert not was_cached()
        assert holder.poll() is not None
    assert was_cached()
