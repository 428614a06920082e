"""Write a selection for someone else: a folder with a catalog, a zip, NetCDF, Parquet or CSV."""

from __future__ import annotations

import json
import os
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.catalog.entries import enter
from hawkesflow.errors import HawkesflowWarning, InputError
from hawkesflow.query.chunks import in_blocks
from hawkesflow.query.hubs.table import hub_table, write_table
from hawkesflow.query.output_files import written
from hawkesflow.query.passages import never_counts, with_dates
from hawkesflow.query.populations import rate_ending
from hawkesflow.query.tables import frames
from hawkesflow.query.variables import Selection
from hawkesflow.store.folder import Folder
from hawkesflow.store.variables.registry import FORMAT
from hawkesflow.store.writer import drafted, store_path, write_lazily
from hawkesflow.text import is_url, local_path, spreadsheet_text, terminal_text


def export(
    selection: Selection,
    target: str | os.PathLike[str],
    variables: Sequence[str] = (),
    overwrite: bool = False,
) -> str:
    """Write the chosen variables (by default all), and return where they went."""
    name = local_path(target).rstrip("/")
    suffix = Path(name).suffix.lower()
    writers = {".zip": _zip, ".nc": _netcdf, ".parquet": _parquet, ".csv": _csv}
    data = _chosen(selection, variables)
    source = selection.dataset.encoding.get("source")
    if suffix not in writers:
        if suffix[1:2].isalpha() and suffix != ".zarr" and not Path(name).is_dir():
            raise InputError(
                f"Cannot export to {name}. End the name with {', '.join(writers)} or .zarr, "
                "or give a folder."
            )
        own_name = str(data.attrs.get("name") or "export")
        store = Folder.at(name) if suffix == ".zarr" else store_path(name, own_name)
        _refuse_source(source, store)
        return _store(data, store, overwrite)
    if is_url(name):
        raise InputError(f"A {suffix} file is written to this machine. Give a local path.")
    if suffix == ".zip":
        _refuse_source(source, Folder.at(name))
    if Path(name).exists() and not overwrite:
        raise InputError(f"{name} exists. Add --overwrite to replace it, or change the name.")
    if suffix in (".csv", ".parquet"):
        if "week_last_day" in data and not variables and "day" not in selection.chosen:
            if "cut" in selection.chosen:
                raise InputError(
                    "With no --var, the table is the hubs', of the expected future. For a cut, add "
                    "one such as --var cases_weekly_cut."
                )
            write_table(hub_table(data), Path(name))
            return name
        data = _one_table(data, named=bool(variables))
    with written(Path(name)) as draft:
        writers[suffix](data, draft)
    return name


def write_csv(data: xr.Dataset, file: Any) -> None:
    """Write rows to an open text file, so that no spreadsheet takes a label for a formula."""
    for number, frame in enumerate(frames(data)):
        for name, column in frame.items():
            if not (pd.api.types.is_numeric_dtype(column) or column.dtype.kind == "M"):
                frame[name] = column.map({text: _cell(text) for text in column.unique()})
        header = [_cell(name) for name in frame.columns] if number == 0 else False
        frame.to_csv(file, index=False, header=header, lineterminator="\n")


def _cell(text: Any) -> str:
    return spreadsheet_text(terminal_text(str(text)))


def _chosen(selection: Selection, variables: Sequence[str]) -> xr.Dataset:
    dataset = selection.dataset
    data = selection.everything()
    if variables:
        arrays = [selection.read(name) for name in variables]
        # A quantile over draws would be repeated for the status of each.
        if "status" in dataset and any({*dataset["status"].dims} <= {*a.dims} for a in arrays):
            arrays.append(selection.read("status"))
        data = with_dates(xr.Dataset({array.name: array for array in arrays}, attrs=dataset.attrs))
        for name in map(selection.resolve, variables):
            if (measure := selection.measure(name)) and measure.percentile is not None:
                data.update(
                    {f"{name}_{key}": n for key, n in never_counts(selection, name).items()}
                )
    if selection.per is not None:
        data = data.rename({name: f"{name}{rate_ending(each)}" for name, each in data.items()})
    # The spec describes the whole sweep, so the copy says that it is not that sweep's own store.
    kept = [
        f"{data.sizes[d]:,} of {dataset.sizes[d]:,} along {d}"
        for d in selection.chosen
        if d in data.dims
    ]
    data = data.drop_encoding().assign_attrs({"hawkesflow_format": FORMAT} | data.attrs)
    return data.assign_attrs(exported=", ".join(kept) or "all points")


def _one_table(data: xr.Dataset, named: bool) -> xr.Dataset:
    """The variables that share rows. Replicates and quantiles, say, cannot be in one table."""
    by_day = [array for array in data.data_vars.values() if "day" in array.dims]
    by_day = by_day if named else [each for each in by_day if "quantile" not in each.dims] or by_day
    widest = max(by_day or data.data_vars.values(), key=lambda array: array.size)
    left_out = [str(name) for name in data.data_vars if not {*data[name].dims} <= {*widest.dims}]
    message = f"{', '.join(left_out)} and {widest.name} have different dimensions"
    if left_out and named:
        raise InputError(f"{message}, so one table cannot hold them. Export them apart, or to .nc.")
    if left_out:
        message += f". The table leaves out {', '.join(left_out)}: export those with --var."
        warnings.warn(message, HawkesflowWarning, stacklevel=4)
    return data[[name for name in data.data_vars if name not in left_out]]


def _refuse_source(source: str | None, target: Folder) -> None:
    if source and Folder.at(source).is_same(target):
        raise InputError(f"{target} is the store that is being exported. Choose another place.")


def _store(data: xr.Dataset, store: Folder, overwrite: bool) -> str:
    with drafted(store, "export", overwrite) as draft:
        try:
            _zarr(data, draft)
        except Exception:
            with suppress(Exception):
                draft.remove_all()
            raise
    enter(store.url)
    return str(store)


def _zarr(data: xr.Dataset, folder: Folder) -> None:
    for name, array in data.data_vars.items():
        if array.chunks:
            # Zarr's chunks are all of one size, and a selection cuts dask's unevenly.
            sizes = in_blocks(array).variable.chunksizes
            data[name] = array.chunk({dimension: max(each) for dimension, each in sizes.items()})
    write_lazily(_with_plain_labels(data), folder)


def _with_plain_labels(data: xr.Dataset) -> xr.Dataset:
    """Zarr 3 and NetCDF both have a standard type for text of any length, but not for NumPy's."""
    data = data.assign_coords({name: each.variable.compute() for name, each in data.coords.items()})
    texts = {name: each for name, each in data.coords.items() if each.dtype.kind in "UT"}
    return data.assign_coords({name: each.astype(object) for name, each in texts.items()})


def _zip(data: xr.Dataset, path: Path) -> None:
    # Zarr rewrites its metadata as it goes, which a zip file cannot do.
    folder = Folder.at(path.with_suffix(".zarr"))
    _zarr(data, folder)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_STORED) as archive:
        for key in folder.sizes():
            archive.write(Path(folder.url, key), key)
    folder.remove_all()


def _netcdf(data: xr.Dataset, path: Path) -> None:
    data = _with_plain_labels(data).copy()
    holders: list[Any] = [data, *data.variables.values()]
    for holder in holders:
        holder.attrs = {key: _netcdf_attribute(value) for key, value in holder.attrs.items()}
    packed = {name: {"zlib": True, "complevel": 1} for name in data.data_vars if data[name].ndim}
    data.to_netcdf(path, engine="h5netcdf", encoding=packed)


def _netcdf_attribute(value: Any) -> Any:
    """NetCDF holds text, numbers and lists of numbers; anything else becomes JSON."""
    if isinstance(value, str):
        return value
    items = value if isinstance(value, list | tuple | np.ndarray) else [value]
    is_numeric = all(
        isinstance(x, int | float | np.number) and not isinstance(x, bool) for x in items
    )
    return value if is_numeric and len(items) else json.dumps(value, default=str)


def _parquet(data: xr.Dataset, path: Path) -> None:
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in frames(data))
    first = next(tables)
    # pandas gives back what is under this key as the table's `attrs`.
    about = {b"PANDAS_ATTRS": json.dumps(data.attrs, default=str).encode()}
    schema = first.schema.with_metadata(first.schema.metadata | about)
    with ParquetWriter(path, schema, compression="zstd") as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _csv(data: xr.Dataset, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(data, file)
