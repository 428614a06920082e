"""Turn a block's values into the bytes of a Zarr file and back, in memory.

Encoding apart from writing lets a worker checksum a file, and hand it to whoever can store it.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.buffer.cpu import Buffer
from zarr.storage import MemoryStore, StorePath

from hawkesflow.store.layout import Shape, chunk_key
from hawkesflow.store.variables.names import stored_form


def array_options(name: str, chunk: Shape, file_shape: Shape) -> dict[str, Any]:
    """The arguments of `zarr.create_array` that decide a variable's bytes."""
    variable = stored_form(name)
    return {
        "dtype": variable.dtype,
        "chunks": chunk,
        "shards": None if chunk == file_shape else file_shape,
        "fill_value": 0 if variable.flags else np.nan,
        "compressors": compressors(),
        # A missing file of flags then always means damage.
        "config": {"write_empty_chunks": bool(variable.flags)},
    }


def compressors() -> list[Any]:
    """With a checksum on each chunk, any reader fails on damage instead of returning it."""
    return [BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()]


def encode(name: str, values: np.ndarray, chunk: Shape, file_shape: Shape) -> bytes | None:
    """The file that holds these values in its first corner, or None if all are NaN."""
    files: dict[str, Any] = {}
    array = _one_file(files, name, chunk, file_shape)
    padded = np.full(file_shape, array.fill_value, dtype=array.dtype)
    padded[tuple(slice(length) for length in values.shape)] = values
    array[...] = padded
    content = files.get(chunk_key(name, (0,) * len(chunk)))
    return None if content is None else content.to_bytes()


def decode(name: str, content: bytes | None, chunk: Shape, file_shape: Shape) -> np.ndarray:
    """A file's values, with its padding."""
    files: dict[str, Any] = {}
    array = _one_file(files, name, chunk, file_shape)
    if content is not None:
        files[chunk_key(name, (0,) * len(chunk))] = Buffer.from_bytes(content)
    return np.asarray(array[...])


def _one_file(files: dict[str, Any], name: str, chunk: Shape, file_shape: Shape) -> zarr.Array:
    model = _empty_array(name, tuple(chunk), tuple(file_shape))
    place = StorePath(MemoryStore(files), name)
    return zarr.Array(zarr.AsyncArray(model.metadata, place, model.config))


@lru_cache(maxsize=256)
def _empty_array(name: str, chunk: Shape, file_shape: Shape) -> zarr.Array:
    """Creating an array takes as long as encoding a small file, so tasks share its metadata."""
    options = array_options(name, chunk, file_shape)
    return zarr.create_array(MemoryStore(), name=name, shape=file_shape, **options)
