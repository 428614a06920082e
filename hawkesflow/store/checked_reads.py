"""Read a store's arrays lazily, and fail if it is damaged or has been replaced since it opened."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.errors import RunError
from hawkesflow.store.checksums import MANIFEST
from hawkesflow.store.folder import Folder
from hawkesflow.store.swap import ROOT, storage_errors


class StoreWatch:
    """Tells whether a store still has the axes and files that it had when this was made."""

    def __init__(self, store: Folder) -> None:
        self.store, self.manifest = store, store.read(MANIFEST)
        self._stamp = self.manifest or store.read(ROOT)

    def is_stale(self) -> bool:
        if self.manifest:
            return self.store.read(MANIFEST) != self._stamp
        return self.store.read(ROOT) != self._stamp or bool(self.store.read(MANIFEST))


@dataclass(frozen=True, eq=False)
class Guarded:
    """A variable as dask reads it. Without the watch, new numbers could get the old labels."""

    variable: xr.Variable
    store: Folder
    watch: StoreWatch

    @property
    def shape(self) -> tuple[int, ...]:
        return self.variable.shape

    @property
    def dtype(self) -> np.dtype:
        return self.variable.dtype

    @property
    def ndim(self) -> int:
        return self.variable.ndim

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
