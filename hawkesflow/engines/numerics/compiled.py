"""The numba options of every compiled function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from hawkesflow.engines.compiler.dispatch import entry, part

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
    "forceinline": False,  # or a function would take it from its first caller
}
_IN_PLACE = _OPTIONS | {"_nrt": False}


# Loops count without a sign, or numba would test every index for being negative. `signed` also
# keeps a constant from being a type of its own, for which a function would be compiled again.
unsigned = cast(Callable[[Any], int], np.uint64)
signed = cast(Callable[[Any], int], np.int64)


def compiled(function: Function) -> Function:
    """Compile a function on first use, and cache it on disk if anywhere is writable.

    Call it with one set of types only, since each set is compiled by itself.
    """
    return cast(Function, entry(function, _OPTIONS))


def in_place(function: Function) -> Function:
    """A `compiled` function that, like an `inner` one, cannot allocate and counts no references."""
    return cast(Function, entry(function, _IN_PLACE))


def inner(function: Function) -> Function:
    """A function that only compiled code calls, and that is cached as part of its callers.

    It cannot allocate. In return it counts no references to its arrays, which would otherwise
    take most of a hot loop's time.
    """
    return cast(Function, part(function, _IN_PLACE))


def inlined(function: Function) -> Function:
    """An `inner` function small enough to be copied into hot loops."""
    return cast(Function, part(function, _IN_PLACE | {"forceinline": True}))
