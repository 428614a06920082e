"""Compiled operations on vectors give what their bodies give in NumPy."""

import numba
import numpy as np
import pytest

from hawkesflow.engines.numerics.vectors import operations as op
from hawkesflow.engines.simulators.exact.plain import lanes
from hawkesflow.engines.simulators.exact.plain.lanes import WIDTH, first_lanes, load


def test_operations_round_as_numpy_does_and_treat_nan_alike():
    four = op.vectors_of(4, as_written=True)
    read, write, gathered, counting_from = four.load, four.store, four.gathered, four.counting_from

    def work(items, order, out):
        a, b = read(items, 0), gathered(items, 4, order, 0)
        write(out, 0, (a + 1e16) - 1e16 + a / 3)
        write(out, 4, op.greater(a, b))
        write(out, 8, op.lesser(a, b))
        write(out, 12, op.where((a <= b) | (a > 2), op.root(op.magnitude(-a)), 7))
        write(out, 16, op.from_bits(op.to_bits(a) ^ (counting_from(1) << 50)))
        write(out, 20, op.folded(op.multiply_add(read(items, 4), 2, 1), 2))
        return op.total(b), op.any_lane(a < 0), op.any_lane(b < 0)

    given = np.array([0.1, np.nan, 2.7, -5, 1, 2, 3, 4]), np.array([3, 0, 0, 1])
    found, expected = np.zeros((2, 24))
    compiled = numba.njit(work, fastmath={"reassoc", "arcp"}, _nrt=False)
    assert compiled(*given, found) == work(*given, expected) == (8, True, False)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("at_once", [n for n in (1, 4, 8) if n <= lanes.PACKED_AT_ONCE])
def test_appending_in_place_keeps_the_chosen_items_in_order(at_once):
    append = lanes.appender(at_once)

    def keep_small(items, count):
        kept = 0
        for at in range(0, count, WIDTH):
            some = load(items, at)
            kept = append(items, kept, (some < 0.5) & first_lanes(count - at), some)
        return kept

    rng = np.random.default_rng(1)
    for keep in (numba.njit(keep_small, _nrt=False), keep_small):
        for count in range(3 * WIDTH):
            items = rng.random(count + WIDTH)
            expected = items[:count][items[:count] < 0.5]
            np.testing.assert_array_equal(items[: keep(items, count)], expected)
