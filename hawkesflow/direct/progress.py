"""Show what the engines are doing for a direct call."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from hawkesflow.compiling import telling_of_compiling
from hawkesflow.engines.activity import listening
from hawkesflow.progress import Progress


@contextmanager
def showing_progress(name: str, shown: bool = True) -> Iterator[None]:
    with (
        Progress(name, shown) as progress,
        listening(progress.begin) if shown else nullcontext(),
        telling_of_compiling(shown),
    ):
        yield
