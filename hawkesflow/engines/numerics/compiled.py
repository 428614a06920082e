"""The numba options of every compiled function, and its cache on disk."""

import pickle
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}
_INNER: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}


# Loops count without a sign, or numba would test every index for being negative. `signed` also
# keeps a constant from being a type of its own, for which a function would be compiled again.
unsigned = cast(Callable[[Any], int], np.uint64)
signed = cast(Callable[[Any], int], np.int64)


@cache
def _fingerprint(module: str) -> int:
    """A checksum of an engine module and of the engine modules that it imports."""
    source = (
        Path(__file__).parents[1].joinpath(*module.split(".")[2:]).with_suffix(".py").read_bytes()
    )
    checksum = zlib.crc32(source)
    for name in re.findall(rb"^from (hawkesflow\.engines\.[\w.]+) import", source, re.MULTILINE):
        checksum = zlib.crc32(b"%d" % _fingerprint(name.decode()), checksum)
    return checksum


def compiled(function: Function) -> Function:
    """Compile a function on first use, and cache it on disk if anywhere is writable.

    Call each such function with one set of types only: processes that fill a cold cache at once
    then write the same entry, and cannot mix up its index.
    """
    return _cached(function, _OPTIONS)


def in_place(function: Function) -> Function:
    """A `compiled` function that, like an `inner` one, cannot allocate and counts no references."""
    return _cached(function, _OPTIONS | {"_nrt": False})


def _cached(function: Function, options: dict[str, Any]) -> Function:
    # numba checks only the function's own file for changes, not the files of those it calls.
    function.__qualname__ += f"_{_fingerprint(function.__module__):08x}"
    dispatcher: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):  # No folder can be written.
        dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


class _ForgivingCache(caching.FunctionCache):
    """Compiles a damaged entry again, and does without one that cannot be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self.flush()

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Damaged machine code would load and then crash, so a checksum follows each pickle."""

    def _dump(self, value: Any) -> bytes:
        data = super()._dump(value)
        return data + zlib.crc32(data).to_bytes(4)

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        return pickle.loads(data) if zlib.crc32(data[:-4]).to_bytes(4) == data[-4:] else None


def inner(function: Function) -> Function:
    """A function that only compiled code calls, and that is cached as part of its callers.

    It cannot allocate. In return it counts no references to its arrays, which would otherwise
    take most of a hot loop's time.
    """
    return cast(Function, numba.njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """An `inner` function small enough to be copied into hot loops."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))
