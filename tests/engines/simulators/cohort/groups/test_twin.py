"""The cohorts of groups against their plain twin."""

import numpy as np
import pytest

from fixtures.towns import SHAPE, SHIELDS, SIR, assert_same_law, protected_town, town
from hawkesflow.engines.numerics.streams import replicate_keys
from hawkesflow.engines.simulators.cohort.groups.engine import GroupCohortEngine, _calibrated
from hawkesflow.engines.solvers.groups.rule_calls import ruled_tables
from twins import group_cohorts

STEP, DAYS, FIRST = 0.5, np.arange(17.0), np.array([3.0, 3.0])
MODELS = {
    "everything": town(immunity=True),
    "a group never runs out": town(depletion=False),
    "all mix alike": town(immunity=True, contacts=None, rules=None),
    "priority and shields": protected_town(rules=SHIELDS).without_outcomes(),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_the_mean_of_the_steps_is_their_twins(model):
    tables = ruled_tables(model, 0.0, DAYS[-1], 1e-3)
    assert not model.rules or tables.called.any(axis=(0, 2)).all()
    scheme, found = _calibrated(tables, 0.0, DAYS, STEP, 32)
    (expected,) = group_cohorts.run(model, scheme, FIRST[None], None)
    np.testing.assert_allclose(found[..., ::2], expected, rtol=1e-9, atol=1e-9)


# In the large town, the engine anticipates a cell's later rounds, which the twin draws.
@pytest.mark.parametrize("runs", [500, pytest.param(4000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("times", [1, 50])
def test_random_steps_have_their_twins_law(times, runs):
    model, rng = town(times, (SIR, SHAPE), immunity=True), np.random.default_rng(1)
    # The true mean only decides on a warning, since the step is given.
    engine = GroupCohortEngine(model, 0.0, DAYS, np.ones((3, len(DAYS))), STEP)
    found = np.stack(engine(replicate_keys(1, 0, range(2 * runs)))[0][:4], axis=1)
    first = np.tile(times * FIRST, (runs, 1))
    expected = group_cohorts.run(model, engine._plan.scheme, first, rng)
    assert_same_law(found[..., ::4], expected[..., ::4])
