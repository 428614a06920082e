"""The files of a sweep's store that no task writes: metadata, coordinates and the plan."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import xarray as xr
import zarr

from hawkesflow.model.counts import Count
from hawkesflow.store.checksums import RECORDS, seal, unseal, with_manifest
from hawkesflow.store.encoding import array_options, compressors
from hawkesflow.store.folder import Folder
from hawkesflow.store.layout import Layout
from hawkesflow.store.variables.meaning import describe
from hawkesflow.store.writer import zarr_in_memory

PLAN = f"{RECORDS}/plan.json"
_COORDINATE_CHUNK = 131_072


class StorePlan(NamedTuple):
    """`recipe` is all that decides the store's numbers."""

    recipe: dict[str, Any]
    layout: Layout


def read_plan(store: Folder) -> StorePlan | None:
    """A sweep's plan, or None for another kind of store or a damaged record."""
    saved = unseal(store.read(PLAN))
    return None if saved is None else StorePlan(saved["recipe"], Layout.from_json(saved["layout"]))


def skeleton(
    plan: StorePlan,
    coordinates: Mapping[str, Any],
    attrs: Mapping[str, Any],
    counts: Mapping[str, Count],
) -> dict[str, bytes]:
    """The files of an empty store. Their number does not grow with the sweep's results."""
    layout, empty = plan.layout, xr.Dataset(coords=coordinates, attrs=attrs)
    encoding = {
        name: {"chunks": (min(each.size, _COORDINATE_CHUNK),), "compressors": compressors()}
        | ({"_FillValue": None} if each.dtype.kind == "f" else {})
        for name, each in empty.coords.items()
    }
    shapes = {name: layout.chunks[name] for name in layout.flags} | {
        name: layout.file_shape(kind, name)
        for kind, names in layout.variables.items()
        for name in names
    }
    files: dict[str, Any] = {}
    with zarr_in_memory(files) as memory:
        bare = empty.reset_coords()
        bare.to_zarr(
            memory, zarr_format=3, consolidated=False, encoding=encoding, write_empty_chunks=True
        )
        for name, file_shape in shapes.items():
            dims = layout.dims(name)
            beside = [str(other) for other in bare.data_vars if bare[other].dims[0] in dims]
            zarr.create_array(
                memory,
                name=name,
                shape=layout.shape(name),
                dimension_names=dims,
                attributes=describe(name, counts).variable.attrs()
                | ({"coordinates": " ".join(beside)} if beside else {}),
                **array_options(name, layout.chunks[name], file_shape),
            )
        zarr.consolidate_metadata(memory)
    return with_manifest(files | {PLAN: seal({"recipe": plan.recipe, "layout": asdict(layout)})})
