"""Machine code on disk: a file for each function, set of types and processor.

A file's name says all that its code depends on. So there is no index to damage, no time of
modification counts, and nodes of several kinds can share a folder.
"""

import hashlib
import inspect
import pickle
import re
import sys
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize

config: Any = numba.config  # Its names are made at run time.

_ENGINES = Path(__file__).parents[1]
_IMPORTS = re.compile(rb"^from hawkesflow\.engines\.(?!compiler)([\w.]+) import", re.MULTILINE)
# After this long, the process that holds a lock is taken to be stopped.
_LONGEST_WAIT = 120


@cache
def _fingerprint(module: str) -> int:
    """A checksum of a module under `engines`, and of those that it imports."""
    source = _ENGINES.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    checksum = zlib.crc32(source)
    for name in _IMPORTS.findall(source):
        checksum = zlib.crc32(b"%d" % _fingerprint(name.decode()), checksum)
    return checksum


class CodeCache(caching.NullCache):
    """Compiles a damaged entry again, and does without a folder that cannot be written."""

    def __init__(self, function: Callable[..., Any], is_short: bool) -> None:
        self._function = function
        modules = [function.__module__.removeprefix("hawkesflow.engines.")]
        modules += [f"compiler.{name}" for name in ("pipeline", "lowering", "linking") if is_short]
        # Taken at import, so that it describes the code that a long-lived process has loaded.
        self._sources = [_fingerprint(module) for module in modules]

    @cached_property
    def cache_path(self) -> str | None:
        """The first of numba's folders that can be written."""
        with suppress(RuntimeError):
            return str(caching.FunctionCache(self._function).cache_path)
        return None

    def _folders(self) -> Iterator[Path]:
        """An image or a shared install may hold code in a folder that cannot be written."""
        source = inspect.getfile(self._function)
        if config.CACHE_DIR:
            yield Path(caching.UserProvidedCacheLocator(self._function, source).get_cache_path())
        else:
            yield Path(source).parent / "__pycache__"
        if self.cache_path is not None:
            yield Path(self.cache_path)

    def _name(self, sig: Any, codegen: Any) -> str:
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        settings = int(config.OPT), config.BOUNDSCHECK, codegen.magic_tuple()
        key = repr((self._sources, [str(each) for each in sig], versions, settings))
        name = f"{self._function.__module__.rpartition('.')[2]}.{self._function.__name__}"
        return f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.nbc"

    def find(self, sig: Any, codegen: Any) -> tuple[Path, bytes] | None:
        """A sound file and its bytes. Damaged code would load and crash, so a checksum ends it."""
        name = self._name(sig, codegen)
        for folder in self._folders():
            with suppress(OSError):
                data = (folder / name).read_bytes()
                if len(data) > 4 and zlib.crc32(data[:-4]).to_bytes(4) == data[-4:]:
                    return folder / name, data
        return None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if found := self.find(sig, target_context.codegen()):
            target_context.refresh()
            with suppress(Exception):
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(found[1]))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        # Addresses in this process, such as that of a large global array, mean nothing in another.
        if self.cache_path is None or cres.library.has_dynamic_globals:
            return
        path = Path(self.cache_path, self._name(sig, cres.codegen))
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}.tmp")
        with suppress(Exception):
            data = serialize.dumps(cres._reduce())
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(data + zlib.crc32(data).to_bytes(4))
            draft.replace(path)
        with suppress(OSError):
            draft.unlink()

    @contextmanager
    def turn(self, sig: Any, codegen: Any) -> Iterator[None]:
        """Make other processes wait for this one's code, or wait for that of another.

        The system frees the lock of a process that dies. Nobody waits twice, so if the code cannot
        be saved or the folder has no locks, all compile at once rather than one after another.
        """
        from filelock import FileLock, Timeout

        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):
                if self.cache_path is not None:
                    path = Path(self.cache_path, self._name(sig, codegen)).with_suffix(".lock")
                    lock = FileLock(path)
                    stack.callback(_remove, path)
                    try:
                        stack.enter_context(lock.acquire(blocking=False))
                    except Timeout:
                        lock.acquire(timeout=_LONGEST_WAIT)
                        lock.release()
            yield


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
