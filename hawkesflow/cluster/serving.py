"""What a dask worker does with any task, and what it tells the client about itself."""

import pickle
import zlib
from pathlib import Path

import hawkesflow
from hawkesflow.compiling import Tell, telling_of_compiling
from hawkesflow.errors import RunError
from hawkesflow.garbage import import_for_good, spare_what_is_loaded
from hawkesflow.store.locks import Lock


def _source_checksum() -> int:
    """Of the whole package, so that no folder which workers come to use is forgotten."""
    package, checksum = Path(hawkesflow.__file__).parent, 0
    # Windows sorts paths in its own way, and macOS leaves a `._` twin beside a copied file.
    for path in sorted(package.rglob("[!.]*.py"), key=Path.as_posix):
        checksum = zlib.crc32(path.read_bytes().replace(b"\r\n", b"\n"), checksum)
    return checksum


# Taken at import, so that it describes the code that a long-lived worker has loaded.
BUILD = f"{hawkesflow.__version__} (source {_source_checksum():08x})"


def reaches(lock: Lock) -> bool:
    """Whether this process sees the run's own lock, and so the same storage as the client."""
    try:
        return lock.is_held()
    except Exception:  # No credentials, no route or no plug-in: the client will write instead.
        return False


def serve(build: str | None, module: str, job: bytes, task: bytes, tell: Tell) -> bytes:
    """Do a pickled task, unless this worker has another hawkesflow than the client.

    With no `build`, the run started this worker itself. `module` has the code for the task.
    """
    if build not in (None, BUILD):
        raise RunError(f"A worker has hawkesflow {BUILD}, but the client has {build}.")
    if build is None:
        import_for_good(module)
    (perform, shared), own = pickle.loads(job), pickle.loads(task)
    with telling_of_compiling(tell=tell):
        outcome = pickle.dumps(perform(shared, own))
    if build is None:
        spare_what_is_loaded()
    return outcome
