"""Spare Python's garbage collector the libraries, in processes that are hawkesflow's own.

They make half a million objects that stay to the end. Searching those again and again takes a
fifth of the time of importing them, and half a second more when the process ends.
"""

import gc
import sys
from functools import cache
from importlib import import_module


def import_for_good(module: str) -> None:
    """Import a module, and never search for garbage among what exists by then."""
    if module in sys.modules or not gc.isenabled():
        return
    gc.disable()
    try:
        import_module(module)
        gc.freeze()
    finally:
        gc.enable()


@cache
def spare_what_is_loaded() -> None:
    """The same for all that is in use now, such as compiled code. Only the first call counts."""
    gc.collect(1)  # A search of all that compiling has left would take a second.
    gc.freeze()
