"""Open a store as a lazy Dataset, whose reads fail if it is damaged or has been replaced."""

import os
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hawkesflow.errors import InputError, RunError
from hawkesflow.store.checked_files import BadFile, CheckedStore
from hawkesflow.store.checksums import MANIFEST
from hawkesflow.store.folder import Folder, Zipped
from hawkesflow.store.swap import ROOT, storage_errors, storage_trouble, whole_version
from hawkesflow.store.variables.registry import FORMAT
from hawkesflow.text import suggestion, without_credentials

_ATTEMPTS = 3


def open(store: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store, a zipped store or an fsspec URL. Values are read when they are needed.

    >>> import hawkesflow as hf
    >>> model = {"immigrants": {"count": 10}, "kernel": {"type": "measles"}}
    >>> _ = hf.run({"name": "measles", "time": {"end": 30}, "model": model}, workers=0)
    >>> round(float(hf.open("results/measles.zarr").reproduction_number.sel(day=0)), 2)
    15.0

    An unfinished store has NaN where work is pending, and `status` says where that is. Reading
    a finished task's file that is missing or damaged raises RunError.
    """
    folder = Folder.at(store)
    try:
        dataset, watch = steady(folder)
    except InputError:
        raise
    except Exception as error:  # zarr and each fsspec back end have errors of their own.
        raise InputError(f"Cannot open {folder}: {_reason(error)}") from None
    found = dataset.attrs.get("hawkesflow_format")
    if not isinstance(found, int):
        raise InputError(f"{folder} is a Zarr store, but hawkesflow did not write it.")
    if found > FORMAT:
        raise InputError(f"{folder} has format {found}, which needs a newer hawkesflow.")
    for name, index in dataset.indexes.items():
        # In a store with no records, zarr reads a missing file of labels as zeros or NaN.
        if not index.is_unique or index.hasnans:
            raise InputError(f"Cannot open {folder}: it lacks the labels of {name}.")
    # A dask chunk is a whole file: the graph stays small, and a slice still reads only its part.
    for name, variable in dataset.variables.items():
        if name not in dataset.indexes and name != "date":
            shape = variable.encoding.get("shards") or variable.encoding.get("chunks") or ()
            guarded = _Guarded(variable.copy(deep=False), folder, watch)
            meta = np.empty((0,) * variable.ndim, variable.dtype)
            variable.data = da.from_array(guarded, shape, _unique(name), fancy=False, meta=meta)
    dataset.encoding["source"] = folder.url
    dataset.set_close(watch.store.close)
    return dataset


class StoreWatch:
    """Tells whether a store still has the axes and files that it had when this was made."""

    def __init__(self, store: Folder) -> None:
        self.store, self.manifest = store, store.read(MANIFEST)
        self._stamp = self.manifest or store.read(ROOT)

    def is_stale(self) -> bool:
        if self.manifest:
            return self.store.read(MANIFEST) != self._stamp
        return self.store.read(ROOT) != self._stamp or bool(self.store.read(MANIFEST))


class _Guarded:
    """A variable as dask reads it. Without the watch, new numbers could get the old labels."""

    def __init__(self, variable: xr.Variable, store: Folder, watch: StoreWatch) -> None:
        self.variable, self.store, self.watch = variable, store, watch
        self.shape, self.dtype, self.ndim = variable.shape, variable.dtype, variable.ndim

    def __getitem__(self, key: Any) -> np.ndarray:
        with storage_errors(self.store):
            try:
                return self.variable[key].values
            except ValueError as error:
                if "checksum" not in str(error):
                    raise
                raise RunError(
                    f"A file of {self.store} is damaged. `hawkesflow verify` says which."
                ) from None
            finally:
                if self.watch.is_stale():
                    raise RunError(
                        f"{self.store} was replaced, extended or removed after it was opened. "
                        "Open it again."
                    )


def steady(folder: Folder) -> tuple[xr.Dataset, StoreWatch]:
    """The metadata and labels of one version of a store, though a run may be swapping it."""
    for _ in range(_ATTEMPTS):
        watch = StoreWatch(existing(folder))
        try:
            dataset = xr.open_dataset(
                CheckedStore(watch.store, watch.manifest),  # type: ignore[arg-type]
                engine="zarr",
                zarr_format=3,
                decode_timedelta=False,
                cache=False,
            )
        except Exception as error:
            is_unreachable = storage_trouble(error) and not isinstance(error, FileNotFoundError)
            if is_unreachable or not (watch.is_stale() or watch.store.read(ROOT) is None):
                raise
        else:
            if not watch.is_stale():
                return dataset, watch
    raise InputError(f"Cannot open {folder}: a run keeps replacing it. Try again.")


def _reason(error: Exception) -> str:
    if isinstance(error, BadFile):
        fault = "it lacks the file {}" if error.is_missing else "the file {} is damaged"
        return f"{fault.format(error.key)}. `hawkesflow verify` says more."
    if trouble := storage_trouble(error):
        return f"{trouble}."
    reason = without_credentials(str(error) or type(error).__name__).rstrip(".")
    return f"{reason}. If it is damaged, `hawkesflow verify` says where."


def _unique(name: object) -> str:
    """A dask key that differs at each opening, since a store at one path can change."""
    return f"open-{name}-{os.urandom(8).hex()}"


def existing(store: Folder) -> Folder:
    """Where the whole store is, or an error that names the stores nearby."""
    whole = Zipped(store.url) if store.is_zip else store
    if whole.read(ROOT) is not None:
        return whole
    if not store.is_zip and (whole := whole_version(store)).read(ROOT) is not None:
        return whole
    mend = "`hawkesflow run SPEC` makes one, in results/NAME.zarr."
    if store.is_local:
        path = Path(store.url)
        near = sorted(p.name for p in (path if path.is_dir() else path.parent).glob("[!.]*.zarr"))
        if near := [name for name in near if name != path.name]:
            mend = suggestion(path.name, near)
    else:
        # Some servers answer alike for what is absent and what is forbidden.
        mend = "Check the address and, if it is private, your credentials."
    raise InputError(f"There is no store at {store}. {mend}")
