"""Declare a function to numba: as an entry, which Python calls, or as a part of its callers."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from weakref import WeakSet

import numba
from numba.core import event, registry, types
from numba.core.compiler_lock import global_compiler_lock

from hawkesflow.compiling import EVENT
from hawkesflow.engines.compiler.cache import CodeCache, config

# The short pipeline leans on numba's insides, so it serves only the versions that it was tried on.
# Others compile the same functions in numba's own way, as does a search for bad indices.
_TRIED = (0, 62), (0, 68)


def _pipeline() -> dict[str, Any]:
    is_debugging = config.BOUNDSCHECK or config.DEBUGINFO_DEFAULT
    if is_debugging or not _TRIED[0] <= numba.version_info.short <= _TRIED[1]:
        return {}
    try:
        from hawkesflow.engines.compiler.pipeline import ShortPipeline
    except (ImportError, AttributeError):
        return {}
    return {"pipeline_class": ShortPipeline}


PIPELINE = _pipeline()
ENTRIES: WeakSet["EntryDispatcher"] = WeakSet()


def processor() -> str:
    """The name of the processor that code is compiled for."""
    return str(registry.cpu_target.target_context.codegen().magic_tuple()[1])


def part(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return _declared(function, options | {"no_cpython_wrapper": True}, _PartDispatcher)


def entry(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    dispatcher = _declared(function, options, EntryDispatcher)
    if dispatcher is not function:
        dispatcher._cache = CodeCache(function, is_short=bool(PIPELINE))
        dispatcher.as_part = part(function, options)
        ENTRIES.add(dispatcher)
    return dispatcher


def _declared(function: Callable[..., Any], options: dict[str, Any], kind: type) -> Any:
    dispatcher = numba.njit(**options, **PIPELINE)(function)
    if dispatcher is not function:  # as it is with NUMBA_DISABLE_JIT
        dispatcher.__class__ = kind
    return dispatcher


class _PartDispatcher(registry.CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile a function again for each constant that it is given."""
        constants = types.IntegerLiteral | types.BooleanLiteral
        args = tuple(types.unliteral(a) if isinstance(a, constants) else a for a in args)
        return super().get_call_template(args, kws)


class EntryDispatcher(registry.CPUDispatcher):
    as_part: Any
    targetctx: Any
    _cache: CodeCache

    @property
    def _numba_type_(self) -> Any:
        """Compiled callers need neither its machine code nor its door to Python."""
        return self.as_part._numba_type_

    def file_of(self, sig: Any) -> Path | None:
        """Where the cache has this function's code for these types."""
        found = self._cache.find(sig, self.targetctx.codegen())
        return found[0] if found else None

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock:
            if sig in self.overloads or self.file_of(sig):
                return super().compile(sig)
            codegen = self.targetctx.codegen()
            names = self.py_func.__code__.co_varnames
            facts = {
                "module": self.py_func.__module__,
                "given": [
                    name for name, kind in zip(names, sig, strict=False) if kind != types.none
                ],
                "folder": self._cache.cache_path,
            }
            with (
                event.trigger_event(EVENT, facts),
                self._cache.turn(sig, codegen),
                _no_collecting(),
            ):
                return super().compile(sig)


@contextmanager
def _no_collecting() -> Iterator[None]:
    """Compiling makes millions of objects, and Python would search them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            # This counts them as old without a search, so that they wait for the next full one.
            gc.freeze()
            gc.unfreeze()
            gc.enable()
