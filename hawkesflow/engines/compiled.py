"""The numba options of every compiled function."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}


@cache
def _fingerprint(module: str) -> int:
    """A checksum of an engine module and of the engine modules that it imports."""
    source = Path(__file__).with_name(f"{module}.py").read_bytes()
    checksum = zlib.crc32(source)
    for name in re.findall(rb"^from hawkesflow\.engines\.(\w+) import", source, re.MULTILINE):
        checksum = zlib.crc32(b"%d" % _fingerprint(name.decode()), checksum)
    return checksum


def compiled(function: Function) -> Function:
    """Compile a function on first use, and cache it on disk if anywhere is writable.

    Call each such function with one set of types only: processes that fill a cold cache at once
    then write the same entry, and cannot mix up its index.
    """
    # numba checks only the function's own file for changes, not the files of those it calls.
    function.__qualname__ += f"_{_fingerprint(function.__module__.rpartition('.')[2]):08x}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inner(function: Function) -> Function:
    """A function that only compiled code calls. It is cached as part of its callers."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """An `inner` function small enough to be copied into hot loops."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options)(function))
