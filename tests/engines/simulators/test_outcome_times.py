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
# These cannot follow a period that no step divides, and warn of it.
GROUP_COHORTS = ("cohort", ENGINES[-1][1])


def simulated(engine, people, outcome, period, rate):
    kernel = {"type": "delta", "mean": period, "r0": R0}
    model = {"immigrants": {"count": FIRST, "rate": rate}, "kernel": kernel, **people}
    return hf.simulate(model | {"outcomes": {"ill": outcome}}, 0, 10, 200, 1, engine, days=DAYS).ill


@pytest.mark.parametrize(
    ("engine", "people", "period", "rate"),
    [(*each, 4, RATE) for each in (*ENGINES, GROUP_COHORTS)]
    + [(*each, 4.0517, 0) for each in ENGINES],
)
def test_a_delay_runs_from_the_instant_of_each_generation(engine, people, period, rate):
    runs = simulated(engine, people, {"probability": 1, "delay": exponential(DELAY)}, period, rate)
    age = np.maximum(DAYS[:, None] - period * np.arange(3), 0)
    over = 1 - np.exp(-age / DELAY)
    assert_mean_is(runs, (FIRST * over + rate * (age - DELAY * over)) @ R0 ** np.arange(3))


@pytest.mark.parametrize(("engine", "people"), [*ENGINES, GROUP_COHORTS])
def test_a_generation_on_the_day_of_a_jump_has_the_new_probability(engine, people):
    chance = {"type": "ramp", "start": 8, "end": 8, "before": 0, "after": 1}
    runs = simulated(engine, people, {"probability": chance, "delay": 0}, 4, RATE)
    assert_mean_is(runs, (DAYS > 8) * (FIRST * R0**2 + RATE * (DAYS - 8) * (1 + R0 + R0**2)))


@pytest.mark.parametrize("first", [0, 2e5])
def test_cohorts_with_doses_and_a_rule_on_such_outcomes_follow_the_mean(first):
    ill = {"probability": 0.5, "delay": exponential(DELAY), "protection": {"vaccinated": 0.5}}
    model = {
        "immigrants": {"count": first, "rate": 1e5},
        "kernel": {"type": "delta", "mean": 4, "r0": R0},
        "population": {"size": 1e8, "vaccination": {"doses": 3e6, "efficacy": 0.2}},
        "outcomes": {"ill": ill},
        "rules": {"brake": {"watch": "ill", "above": 3e5, "scale": {"modulation": 0.5}}},
    }
    runs = hf.simulate(model, 0, 14, 20, 1, "cohort", every=2)
    mean = hf.solve(model, 0, 14, "mean", every=2)
    assert_mean_is(runs.ill, mean.ill_mean, 0.005)
    assert mean.brake_days_mean[-1] > 0
