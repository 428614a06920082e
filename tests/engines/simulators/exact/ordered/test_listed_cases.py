"""Runs that go on from cases which are known one by one."""

import numpy as np
import pytest
from scipy import stats

from hawkesflow.engines.simulators.exact.ordered.listed_cases import ListedCases
from hawkesflow.engines.simulators.simulator import simulate
from hawkesflow.model.process import Model

R, K, TODAY, RUNS = 0.9, 0.3, 41.0, 20_000
AGES, OFFSPRING = np.array([40, 28, 25, 12]), np.array([2, 1, 0, 0])
DONE = stats.gamma(9, scale=12 / 9).cdf(AGES)
LISTED = ListedCases(TODAY - AGES, K + OFFSPRING, K + R * DONE, 1 - DONE, TODAY)


def from_today(value):
    return {"type": "switch", "day": TODAY, "before": 0, "after": value}


def runs(**parts):
    kernel = {"type": "gamma", "mean": 12, "sd": 4, "r0": R, "dispersion": K}
    base = {"immigrants": {"count": 0}, "kernel": kernel, "modulation": from_today(1)}
    model, days = Model.model_validate(base | parts), [1, 28, 29, TODAY, 100]
    return simulate(model, 0, days, replicates=range(RUNS), seed=1, listed=LISTED).values


def test_no_case_follows_with_the_chance_that_the_marks_give():
    infected = runs()["infected"]
    assert (infected[:, :-1] == [1, 3, 4, 4]).all()
    chance = 0.880254
    error = np.sqrt(chance * (1 - chance) / RUNS)
    assert (infected[:, -1] == 4).mean() == pytest.approx(chance, abs=4 * error)


def test_tests_find_only_the_listed_cases_that_may_still_infect():
    values = runs(detection=from_today(50))
    assert ((values["infected"] - values["detected"])[:, -2:] == [4, 3]).all()


def test_listed_cases_are_among_the_population():
    values = runs(population=6)
    assert (values["susceptible"][:, -2] == 2).all()
    assert values["infected"].max() == 6
