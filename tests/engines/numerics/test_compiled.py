"""The cache of compiled code never stops a run."""

import errno

import numba
import pytest
from numba.core import caching

from hawkesflow.engines.numerics.compiled import compiled


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Calls a function as a new process would, and says whether the cache had it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def call():
        def double(x):
            return 2 * x

        double.__module__ = "hawkesflow.engines.result"
        function = compiled(double)
        assert function(21) == 42
        return bool(function.stats.cache_hits)

    return call


def blank_the_machine_code(data):
    at = data.index(b"ELF") + 64 if b"ELF" in data else len(data) // 2
    return data[:at] + bytes(16) + b"\xff" * 16 + data[at + 32 :]


@pytest.mark.parametrize(
    ("files", "damage"),
    [
        ("*.nbc", lambda data: b""),
        ("*.nbc", lambda data: data[:100]),
        ("*.nbc", blank_the_machine_code),
        ("*.nbi", lambda data: b""),
        ("*.nbi", lambda data: data[:40]),
    ],
)
def test_a_damaged_entry_is_compiled_again_and_mended(call, tmp_path, files, damage):
    assert [call(), call()] == [False, True]
    (path,) = tmp_path.rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    assert [call(), call()] == [False, True]


@pytest.mark.parametrize("code", [errno.EFBIG, errno.ENOSPC])
def test_a_cache_that_cannot_be_written_is_done_without(call, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "No room")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", refuse)
    assert [call(), call()] == [False, False]
