"""The exact engine with people or rules against its plain twin."""

import numpy as np
import pytest

from fixtures.towns import DISPERSED, SHAPE, SHIELDS, SIR, assert_same_law, protected_town, town
from hawkesflow.engines.numerics.streams import replicate_keys
from hawkesflow.engines.simulators.exact.ordered.engine import OrderedEngine
from twins.people import Town

END = 16
BRAKE = {"watch": "detected", "above": 3, "scale": {"modulation": 0.3, "detection": 2}}
MODELS = {
    "rules": town(3),
    "shields": town(3, rules=SHIELDS),
    "no rules": town(3, (SHAPE, DISPERSED), rules=None),
    "all mix alike": town(3, contacts=None, rules={"brake": BRAKE}),
    "a group never runs out": town(2, depletion=False),
    "no people": town(2, population=None, groups=None, contacts=None, rules={"brake": BRAKE}),
}


def simulate(model, keys):
    """Each count by run, group and day."""
    counts = OrderedEngine(model, 0.0, np.arange(END + 1.0), END, 1e6, 1e3)(keys)[0]
    stacked = np.stack(np.broadcast_arrays(*counts), axis=1)
    return stacked.reshape(len(keys), len(counts), -1, END + 1)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_run_is_its_twins_draw_for_draw(model):
    keys, rows = replicate_keys(1, 0, range(4)), 3 + model.has_people
    found, twin = simulate(model, keys), Town(model, END)
    expected = np.array([twin.run(key) for key in keys.tolist()])
    np.testing.assert_array_equal(found[:, :rows], expected[:, :rows])
    assert found[:, 0, :, -1].sum() > 200
    assert found[:, rows:].any(axis=(0, 2, 3)).all(), "a rule was never in force"


@pytest.mark.parametrize("runs", [100, pytest.param(1000, marks=pytest.mark.slow)])
def test_doses_and_waning_have_the_law_of_the_twins_people(runs):
    model = town(1, (SIR, SHAPE), immunity=True)
    twin = Town(model, END)
    expected = np.array([twin.run(key) for key in replicate_keys(2, 0, range(runs)).tolist()])
    found = simulate(model, replicate_keys(1, 0, range(10 * runs)))[:, :4]
    assert_same_law(found[..., ::4], expected[..., ::4])


@pytest.mark.slow
@pytest.mark.parametrize("tracing", [None, {"probability": 0.6, "delay": 1, "backward": 0.3}])
def test_the_outcomes_of_cases_with_no_dose_have_the_law_of_the_twins_people(tracing):
    model = protected_town(tracing=tracing)
    twin, keys = Town(model, END), replicate_keys(2, 0, range(600)).tolist()
    expected = np.array([np.r_[twin.run(key)[:4], twin.undosed()] for key in keys])
    found = simulate(model, replicate_keys(1, 0, range(6000)))[:, :6]
    assert_same_law(found[..., ::4], expected[..., ::4])
    assert (
        found[:, 4:, :, -1].mean(axis=(0, 2)) < 0.9 * found[:, :2, :, -1].mean(axis=(0, 2))
    ).all()
