import numba
import numpy as np
import pytest

from hawkesflow.engines.simulators.exact.plain import compaction


@pytest.mark.parametrize(
    ("pick", "pack"),
    [(compaction.pick, compaction.pack), (compaction.pick_positions, compaction.pack_positions)],
)
def test_packing_in_place_keeps_the_flagged_items_in_order(pick, pack):
    @numba.njit
    def packed(flags, count, items):
        kept = pick(flags, count)
        pack(flags, count, kept, items, items)
        return items[:kept]

    rng = np.random.default_rng(1)
    for count in range(40):
        flags, items = rng.integers(0, 2, count + 8).astype(np.uint32), rng.random(count + 8)
        expected = items[:count][flags[:count] == 1]
        np.testing.assert_array_equal(packed(flags, count, items), expected)
