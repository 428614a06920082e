"""Output days that differ only by rounding, as 0.3 and 0.1 + 0.2 do."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hawkesflow as hf
from fixtures.populations import GAMMA
from hawkesflow.engines.solvers.solver import solve

BEDS = {"beds": {"probability": 0.5, "delay": {"type": "exponential", "mean": 2}, "stay": 3}}


@pytest.mark.parametrize("outcomes", [None, BEDS])
@pytest.mark.parametrize("days", [[1, 1 + 1e-12, 2], [0, 1e-12, 2], [0, 1, 2, 2 + 1e-12]])
def test_days_an_instant_apart_both_have_that_days_mean(days, outcomes):
    model = hf.Model(immigrants={"count": 100}, kernel=GAMMA, population=1e4, outcomes=outcomes)
    whole, which = np.unique(np.round(days), return_inverse=True)
    found, wanted = (solve(model, 0, each, ["mean"]).values for each in (days, whole))
    for name in model.counts:
        assert_array_equal(found[f"{name}_mean"], wanted[f"{name}_mean"][which], name)
