import math

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr.core.buffer.cpu import Buffer

from hawkesflow.store import layout as layouts
from hawkesflow.store.encoding import array_options, decode, encode
from hawkesflow.store.layout import Layout, box_of


def layout_of(grid, replicates, days, cells):
    axes = tuple(f"axis{n}" for n in range(len(grid)))
    sizes = dict(zip(axes, grid, strict=True)) | {"replicate": replicates, "day": days}
    boxes = {"simulate": box_of((*grid, replicates), cells)}
    return Layout.of(axes, sizes, {"simulate": ("infected", "last_infection")}, boxes)


GRIDS = st.lists(st.integers(1, 3000), max_size=3).map(tuple)


@given(GRIDS, st.integers(1, 10**5), st.integers(1, 2000), st.floats(0.1, 10**5))
def test_a_block_is_near_its_wanted_size_and_owns_whole_files(grid, replicates, days, cells):
    layout = layout_of(grid, replicates, days, cells)
    wanted = min(max(cells, 1), math.prod(grid) * replicates)
    assert 0.5 <= math.prod(layout.boxes["simulate"]) / wanted <= 2
    for name in ("infected", "last_infection"):
        shapes = (layout.file_shape("simulate", name), layout.extent("simulate", name))
        for file, extent, size in zip(*shapes, layout.shape(name), strict=True):
            assert file == extent or extent == size


@settings(max_examples=12)
@given(st.lists(st.integers(1, 5), max_size=2), st.integers(1, 7), st.integers(4, 40))
def test_files_encoded_one_by_one_make_the_array_that_zarr_reads(grid, replicates, cells):
    with pytest.MonkeyPatch.context() as patch:
        for limit, values in {"_UNSHARDED": 0, "_FEWEST": 8, "_MOST": 12}.items():
            patch.setattr(layouts, f"{limit}_VALUES", values)
        layout = layout_of(tuple(grid), replicates, 5, cells)
    shape = layout.shape("infected")
    values = np.arange(math.prod(shape), dtype=float).reshape(shape)
    shapes, files = (layout.chunks["infected"], layout.file_shape("simulate", "infected")), {}
    options = array_options("infected", *shapes)
    array = zarr.create_array(files, name="infected", shape=shape, **options)
    for block in layout.blocks():
        content = encode("infected", values[layout.windows(block)], *shapes)
        files[layout.key(block, "infected")] = Buffer.from_bytes(content)
        assert decode("infected", content, *shapes).flat[0] == values[layout.windows(block)].flat[0]
    np.testing.assert_array_equal(array[...], values)


def test_in_a_large_store_a_curve_and_a_day_each_read_a_small_share():
    layout = layout_of((100, 100), replicates=100, days=175, cells=5000)
    *points, days = layout.chunks["infected"]
    assert days / 175 < 0.1
    assert math.prod(points) / (100 * 100 * 100) < 0.005
