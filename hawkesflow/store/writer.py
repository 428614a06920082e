"""Write a Dataset that fits in memory, such as a fit, as a store."""

import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from zarr.storage import MemoryStore

from hawkesflow.errors import InputError
from hawkesflow.store.attributes import dates_problem
from hawkesflow.store.checksums import Checksums, checksums, manifest_files, with_manifest
from hawkesflow.store.encoding import compressors
from hawkesflow.store.folder import PARTIAL, Folder
from hawkesflow.store.swap import ROOT, claimed, storage_errors, swap_in, workshop
from hawkesflow.store.zarr_store import FolderStore

if TYPE_CHECKING:
    import xarray as xr

NAME_PATTERN = r"\w[\w.+ -]{0,99}"


def store_path(out: str | os.PathLike[str], name: str) -> Folder:
    """Where the store of this name lies in the folder `out`."""
    if not re.fullmatch(NAME_PATTERN, name):
        raise InputError(f"{name!r} cannot name a store. Use letters, digits, `-`, `_` and `.`.")
    return Folder.at(out) / f"{name}.zarr"


def refuse_existing(store: Folder) -> None:
    """Raise if anything is at the store's place."""
    with storage_errors(store):
        if store.names():
            raise InputError(f"{store} exists. Add --overwrite to replace it, or change the name.")


def write_store(dataset: "xr.Dataset", store: Folder, *, overwrite: bool = False) -> None:
    """Write a Dataset whole or not at all."""
    if "date" in dataset.coords and (problem := dates_problem(dataset["date"].values)):
        raise InputError(f"Cannot write {store}: {problem}")
    files: dict[str, Any] = {}
    with zarr_in_memory(files) as memory:
        _to_zarr(dataset.drop_encoding(), memory, {})
    with drafted(store, "whole", overwrite) as draft:
        write_root_last(draft, with_manifest(files))


@contextmanager
def drafted(store: Folder, name: str, overwrite: bool) -> Iterator[Folder]:
    """An empty folder under the store's lock, which becomes the store if all goes well."""
    with claimed(store) as lock:
        store = lock.guard(store)
        if not overwrite:
            refuse_existing(store)
        draft = workshop(store) / f"draft-{name}"
        draft.remove_all()
        yield draft
        swap_in(draft, store)


def write_lazily(dataset: "xr.Dataset", folder: Folder, encodings: Mapping[Any, Any] = {}) -> None:
    """Write a Dataset of any size into an empty folder, and then the manifest of its files.

    This process writes, since the workers of a caller's client may not see the folder.
    """
    import dask
    from dask.system import CPU_COUNT

    _refuse_twins(folder, map(str, dataset.variables))
    # After an error, dask leaves its own threads writing. These are waited for.
    threads = ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT)
    # But what a caller has persisted on a cluster can be computed only there.
    is_there = "distributed" in sys.modules and sys.modules["distributed"].futures_of(dataset)
    how = {} if is_there else {"scheduler": "threads", "pool": threads}
    with _consolidating(), threads:
        _to_zarr(dataset, FolderStore(folder), encodings, chunkmanager_store_kwargs=how)
    listed: Checksums = {}
    for key in folder.sizes():
        listed |= checksums({key: folder.read(key) or b""})
    folder.write_many(manifest_files(listed))


def _to_zarr(
    dataset: "xr.Dataset", target: Any, encodings: Mapping[Any, Any], **options: Any
) -> None:
    """Even chunks of NaN are written: readers fail where a server says 403 for an absent file."""
    common = {"compressors": compressors()}
    encoding = {name: common | encodings.get(name, {}) for name in dataset.variables}
    options |= {"encoding": encoding, "write_empty_chunks": True}
    dataset.to_zarr(target, zarr_format=3, consolidated=True, **options)


@contextmanager
def zarr_in_memory(files: dict[str, Any]) -> Iterator[MemoryStore]:
    """A Zarr store whose files end up in `files`, as bytes."""
    with _consolidating():
        yield MemoryStore(files)
    files.update({key: buffer.to_bytes() for key, buffer in files.items()})


@contextmanager
def _consolidating() -> Iterator[None]:
    with warnings.catch_warnings():
        # zarr calls consolidated metadata an extension, yet HTTP readers cannot do without it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        yield


def write_root_last(store: Folder, files: Mapping[str, bytes]) -> None:
    """Write files so that the store does not open before all of them are there."""
    _refuse_twins(store, (key.partition("/")[0] for key in files))
    store.write_many({key: content for key, content in files.items() if key != ROOT})
    if ROOT in files:
        store.write(ROOT, files[ROOT])


def _refuse_twins(store: Folder, names: Iterable[str]) -> None:
    """Each variable has a folder, and to most disks of macOS and Windows `R` and `r` are one."""
    seen: dict[str, str] = {}
    for name in names:
        if (twin := seen.setdefault(name.casefold(), name)) != name:
            store.write(f"Case{PARTIAL}", b"?")
            ignores_case = store.read(f"case{PARTIAL}") is not None
            store.remove(f"Case{PARTIAL}")
            if ignores_case:
                raise InputError(
                    f"{twin!r} and {name!r} differ only in letter case, which this disk cannot "
                    "tell apart. Rename one of them."
                )
            return
