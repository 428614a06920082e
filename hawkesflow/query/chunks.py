"""Keep lazy arrays in blocks of a bounded size, and read only the chosen part of a stored one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from hawkesflow.query.selection import take

# One task's share of an array. Quantiles copy it a few times, in each of dask's threads.
_BLOCK_BYTES = 16 * 2**20
_MOST_RUNS_IN_ONE_PIECE = 100_000


def part_of(array: xr.DataArray, chosen: dict[str, np.ndarray]) -> xr.DataArray:
    """An array at some positions.

    Slicing a dask array is not enough: dask passes a slice on to Zarr only when nothing else uses
    its chunk, and otherwise reads the whole file. So an array that comes straight from a store
    is opened anew, as a window on it.
    """
    part = take(array, chosen)
    if array.chunks is None or not array.ndim:
        return part
    source = array.data.dask.get(f"original-{array.data.name}")
    stored = array.encoding.get("chunks")
    if source is None or stored is None or isinstance(source, np.ndarray):
        return part
    positions = tuple(chosen.get(str(name), np.arange(size)) for name, size in array.sizes.items())
    # Quantiles need all of a point's runs, and to gather them later would cost memory.
    layout = tuple(
        -1 if name == "replicate" and size <= _MOST_RUNS_IN_ONE_PIECE else "auto"
        for name, size in part.sizes.items()
    )
    previous = tuple(map(min, stored, part.shape))
    chunks = da.core.normalize_chunks(layout, part.shape, _BLOCK_BYTES, array.dtype, previous)
    name = f"window-{tokenize(array.data.name, positions)}"
    window = _Window(source, positions, part.shape, array.dtype)
    meta = np.empty((0,) * array.ndim, array.dtype)
    return part.copy(data=da.from_array(window, chunks, name=name, fancy=False, meta=meta))


def in_blocks(array: xr.DataArray, *whole: str) -> xr.DataArray:
    """A lazy array in blocks of a bounded size, with some dimensions in one piece."""
    if array.chunks is None:
        return array
    is_small = np.prod(array.data.chunksize) * array.dtype.itemsize <= 2 * _BLOCK_BYTES
    if whole and is_small and all(len(array.variable.chunksizes[name]) == 1 for name in whole):
        return array
    layout = tuple(-1 if name in whole else "auto" for name in array.dims)
    return array.copy(data=array.data.rechunk(layout, block_size_limit=_BLOCK_BYTES))


def reduced(
    function: Callable[..., Any], over: Sequence[str], array: xr.DataArray, *more: Any, **into: int
) -> xr.DataArray:
    """Lazily. `function` gets the dimensions `over` last, and gives those of `into` for them."""
    return xr.apply_ufunc(
        function,
        in_blocks(array, *over),
        *more,
        input_core_dims=[over] * (1 + len(more)),
        output_core_dims=[list(into)],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": into},
    )


@dataclass(frozen=True, eq=False)
class _Window:
    """Some positions along each dimension of a stored variable."""

    source: Any
    positions: tuple[np.ndarray, ...]
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        wanted = (at[part] for at, part in zip(self.positions, key, strict=True))
        return np.asarray(self.source[tuple(map(_as_slice, wanted))])


def _as_slice(at: np.ndarray) -> Any:
    is_run = at.ndim and at.size and at[-1] - at[0] == at.size - 1
    return slice(int(at[0]), int(at[-1]) + 1) if is_run else at
