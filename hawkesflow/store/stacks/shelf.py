"""Keep a stack's parts in a temporary file, so that memory does not grow with their number."""

import os
import pickle
import threading
from collections.abc import Callable
from typing import IO, Any, NamedTuple

import numpy as np
import xarray as xr


class ShelvedVariable(NamedTuple):
    dims: tuple[Any, ...]
    attrs: dict[str, Any]
    dtype: np.dtype
    read: Callable[[], np.ndarray]


class ShelvedResult(NamedTuple):
    """As much of a Dataset as stacking needs."""

    variables: dict[Any, ShelvedVariable]
    coords: tuple[Any, ...]
    sizes: dict[Any, int]
    attrs: dict[str, Any]


class Shelf:
    """With no `file`, all stays in memory. Nobody else may write to the file: it holds pickles."""

    def __init__(self, file: IO[bytes] | None = None) -> None:
        self._file, self._lock = file, threading.Lock()

    def put(self, value: Any) -> Callable[[], Any]:
        """A function that fetches the value."""
        if (file := self._file) is None:
            return lambda: value
        with self._lock:
            start, size = file.seek(0, os.SEEK_END), file.write(pickle.dumps(value))

        def fetch() -> Any:
            with self._lock:
                file.seek(start)
                return pickle.loads(file.read(size))

        return fetch

    def result(self, dataset: xr.Dataset) -> ShelvedResult:
        variables = {
            name: ShelvedVariable(each.dims, each.attrs, each.dtype, self.put(each.values))
            for name, each in dataset.variables.items()
        }
        return ShelvedResult(variables, tuple(dataset.coords), dict(dataset.sizes), dataset.attrs)
