"""Outcomes of the delta kernel's cases, against sums by hand over their generations."""

import numpy as np
import pytest

import hawkesflow as hf
from fixtures.populations import assert_mean_is, exponential

pytestmark = pytest.mark.usefixtures("quiet")
FIRST, RATE, R0, DELAY = 200, 20, 2, 3
DAYS = np.array([5.0, 9.0, 10.0])
ENGINES = [
    ("exact", {}),
    ("cohort", {}),
    ("exact", {"population": {"size": 1e6, "depletion": False}}),
]


def simulated(engine, people, outcome, period, rate, first=FIRST):
    kernel = {"type": "delta", "mean": period, "r0": R0}
    model = {"immigrants": {"count": first, "rate": rate}, "kernel": kernel, **people}
    return hf.simulate(model | {"outcomes": {"ill": outcome}}, 0, 10, 200, 1, engine, days=DAYS).ill


@pytest.mark.parametrize(("engine", "people"), ENGINES)
@pytest.mark.parametrize(("period", "rate"), [(4, RATE), (4.0517, 0)])
def test_a_delay_runs_from_the_instant_of_each_generation(engine, people, period, rate):
    runs = simulated(engine, people, {"probability": 1, "delay": exponential(DELAY)}, period, rate)
    age = np.maximum(DAYS[:, None] - period * np.arange(3), 0)
    over = 1 - np.exp(-age / DELAY)
    assert_mean_is(runs, (FIRST * over + rate * (age - DELAY * over)) @ R0 ** np.arange(3))


def test_cohorts_of_groups_spread_the_families_of_imports_over_their_cells():
    outcome, rate = {"probability": 1, "delay": exponential(DELAY)}, 1e6
    runs = simulated("cohort", ENGINES[-1][1], outcome, 4, rate, first=0)
    age = np.maximum(DAYS[:, None] - 4 * np.arange(3), 0)
    expected = rate * (age - DELAY * (1 - np.exp(-age / DELAY))) @ R0 ** np.arange(3)
    assert_mean_is(runs, expected, 0.001)


@pytest.mark.parametrize(("engine", "people"), ENGINES)
def test_a_generation_on_the_day_of_a_jump_has_the_new_probability(engine, people):
    chance = {"type": "ramp", "start": 8, "end": 8, "before": 0, "after": 1}
    runs = simulated(engine, people, {"probability": chance, "delay": 0}, 4, RATE)
    assert_mean_is(runs, (DAYS > 8) * (FIRST * R0**2 + RATE * (DAYS - 8) * (1 + R0 + R0**2)))
