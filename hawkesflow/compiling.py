"""Tell the user what is being compiled, once for each engine."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

from hawkesflow.text import say

# numba's event for a function that the cache lacks, whichever process then compiles it.
EVENT = "hawkesflow:compile"

# By the start of a module's name under `engines`, and any argument that must not be None.
# The first match counts.
_SUBJECTS = {
    "solvers.plain.reproduction": "the solver of R",
    "solvers.plain": "the solver of means",
    "solvers.groups.offspring": "the solver of R for populations",
    "solvers.groups.outcomes": "the solver of outcomes",
    "solvers.groups": "the solver of means for populations and rules",
    "solvers.backward.groups": "the solver of variances and chances for groups",
    "solvers.backward.staged": "the solver of variances and chances for kernels in stages",
    "solvers.backward.delta": "the solver of variances and chances for fixed generation times",
    "solvers.backward": "the solver of variances and chances",
    "simulators.exact.plain": "the exact engine",
    "simulators.exact.ordered team": "the exact engine for tracing",
    "simulators.exact.ordered flows": "the exact engine for vaccines and waning",
    "simulators.exact.ordered": "the exact engine for populations and rules",
    "simulators.cohort.plain.delta": "the cohort engine for fixed generation times",
    "simulators.cohort.plain": "the cohort engine",
    "simulators.cohort.groups flows": "the cohort engine for vaccines, waning and dispersion",
    "simulators.cohort.groups": "the cohort engine for populations and rules",
    "simulators": "the simulation of outcomes",
    "outbreaks": "the analysis of line lists",
}

Tell = Callable[[str], None]

_TELL: ContextVar[Tell | None] = ContextVar("tell", default=None)


def subject_of(module: str, given: Sequence[str] = ()) -> str | None:
    """What users call the engine that a module belongs to. What all engines share has no name."""
    name = module.removeprefix("hawkesflow.engines.")
    for key, words in _SUBJECTS.items():
        start, *needed = key.split()
        if name.startswith(start) and set(needed) <= set(given):
            return words
    return None


def _notice(subject: str, is_kept: bool = True) -> str:
    if is_kept:
        return f"Compiling {subject}, for this and later runs."
    mend = "set NUMBA_CACHE_DIR to a folder that can be written"
    return f"Compiling {subject}. To keep it for later runs, {mend}."


@contextmanager
def telling_of_compiling(shown: bool = True, tell: Tell = say) -> Iterator[None]:
    """Call `tell` once for each engine compiled in here. Of nested uses, the outermost decides.

    Import the engines first: work that has not loaded numba by now is not made to wait for it.
    """
    if _TELL.get() is not None:
        yield
        return
    told, turn = set[str](), threading.Lock()

    def once(message: str) -> None:
        with turn:
            if shown and message not in told:
                told.add(message)
                tell(message)

    token = _TELL.set(once)
    try:
        with _listening(once) if "numba" in sys.modules else nullcontext():
            yield
    finally:
        _TELL.reset(token)


def teller() -> Tell:
    """What passes on a worker's word that it is compiling, from any thread."""
    return _TELL.get() or (lambda _: None)


@contextmanager
def _listening(tell: Tell) -> Iterator[None]:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, start: Any) -> None:
            if subject := subject_of(start.data["module"], start.data["given"]):
                tell(_notice(subject, start.data["folder"] is not None))

        def on_end(self, end: Any) -> None:
            pass

    with event.install_listener(EVENT, Listener()):
        yield
