import numba
import numpy as np
import pytest

from hawkesflow.engines.simulators.exact.plain import vectors
from hawkesflow.engines.simulators.exact.plain.vectors import WIDTH, first_lanes, load


@pytest.mark.parametrize("lanes", [n for n in (1, 4, 8) if n <= vectors.PACKED_AT_ONCE])
def test_appending_in_place_keeps_the_chosen_items_in_order(lanes):
    append = vectors.appender(lanes)

    @numba.njit
    def keep_small(items, count):
        kept = 0
        for at in range(0, count, WIDTH):
            some = load(items, at)
            kept = append(items, kept, (some < 0.5) & first_lanes(count - at), some)
        return kept

    rng = np.random.default_rng(1)
    for count in range(3 * WIDTH):
        items = rng.random(count + WIDTH)
        expected = items[:count][items[:count] < 0.5]
        np.testing.assert_array_equal(items[: keep_small(items, count)], expected)
