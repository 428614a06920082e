"""The process from which a command's local workers are forked, with their libraries imported.

It imports them once for all, and does so while the command imports its own.
"""

import atexit
import os
import signal
import sys
from contextlib import suppress
from multiprocessing import forkserver

# What dask gives a worker that it starts itself. These are read when a library is loaded.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
# pandas loads Arrow, which would start a thread, and a process that forks should have none.
_ONE_THREAD["JE_ARROW_MALLOC_CONF"] = "background_thread:false"


def start(module: str) -> None:
    """Start the server, which imports `module`. The caller must then restore the environment.

    Only for a process of hawkesflow's own: there is one such server, and it stays to the end.
    """
    # On macOS, system libraries are not safe after a fork. With -E, no path could be passed on.
    if sys.platform != "linux" or sys.flags.ignore_environment:
        return
    # Python 3.11.0 gives the server a socket that every user can write to (CVE-2022-42919).
    if sys.version_info < (3, 11, 1):
        return
    # Left to itself, the server would look for modules in the working folder.
    path = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    os.environ.update(_ONE_THREAD | dict(os.environ) | path)
    forkserver.set_forkserver_preload([module])
    # Its socket cannot be made in every temporary folder. Workers then start by themselves.
    with suppress(OSError):
        forkserver.ensure_running()
        atexit.register(_stop)


def start_method() -> str | None:
    """multiprocessing's name for forking from the server, if there is one."""
    return None if _process_id() is None else "forkserver"


def _process_id() -> int | None:
    return getattr(getattr(forkserver, "_forkserver", None), "_forkserver_pid", None)


def _stop() -> None:
    """It would end by itself, but only after its imports, and holds the command's output open."""
    if (server := _process_id()) is not None:
        with suppress(OSError):
            os.kill(server, signal.SIGKILL)
            os.waitpid(server, 0)
