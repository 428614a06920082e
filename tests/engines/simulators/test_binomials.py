"""Many binomial draws at once, against SciPy's inversion and against one at a time."""

import numba
import numpy as np
import pytest
from scipy import stats

from hawkesflow.engines.simulators.binomials import ROOM_ROWS, draw_parts
from hawkesflow.engines.simulators.samplers import LARGE, binomial, normal_quantiles
from twins.keyed import derive, uniform


@pytest.mark.slow
def test_they_invert_the_same_uniform_numbers():
    @numba.njit
    def draw(normal, key, keys, trials, chances):
        together, alone = np.empty((2, len(keys)))
        room = np.empty((ROOM_ROWS, len(keys)))
        draw_parts(normal, key, trials, chances, together, room, len(keys) > 0)
        for each in range(len(keys)):
            alone[each] = binomial(normal, keys[each], trials[each], chances[each])
        return together, alone

    rng, size = np.random.default_rng(0), 50_001
    trials = np.floor(10 ** rng.uniform(-0.5, 6, size))
    chances = np.clip(10 ** rng.uniform(-6, 0.1, size) - 2e-6, 0, 1)
    chances[::3] = 1 - chances[::3]
    keys = np.array([derive(7, each) for each in range(size)], np.uint64)
    together, alone = draw(normal_quantiles(), np.uint64(7), keys, trials, chances)
    variances = trials * chances * (1 - chances)
    is_small = (variances > 0) & (variances < LARGE)
    shares = np.array([uniform(7, each) for each in range(size)])
    expected = stats.binom.ppf(shares[is_small], trials[is_small], chances[is_small])
    np.testing.assert_array_equal(together[is_small], expected)
    # Normal quantiles that differ by 1e-6 now and then round to the next count.
    assert np.abs(together - alone).max() <= 1
    assert np.count_nonzero(together != alone) < 5 + 1e-6 * np.sqrt(variances).sum()
