"""Fixed and narrow times of waning and of outcomes: as accurate as others, and about as cheap."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hawkesflow as hf
from hawkesflow.engines.solvers.groups import passes
from hawkesflow.engines.solvers.solver import solve
from twins.delays import FixedImmunity

DAYS = np.arange(731.0)
TOWN = {"size": 1e6, "immune": 0.5}
DOSES = {"doses": 800, "efficacy": 0.7}


def gamma(mean, sd):
    return {"type": "gamma", "mean": mean, "sd": sd}


def model(waning, doses=None, **parts):
    people = TOWN | {"waning": waning, "vaccination": doses}
    kernel = {"type": "gamma", "shape": 5, "scale": 1, "r0": 2.5}
    return hf.Model(immigrants={"count": 10}, kernel=kernel, population=people, **parts)


def beds(delay, stay):
    return {"beds": {"probability": 0.1, "delay": delay, "stay": stay}}


def solved(of, what):
    result = solve(of, 0, DAYS, what)
    assert not [each for each in result.warnings if "accuracy" in each]
    return result.values


@pytest.mark.parametrize(
    ("waning", "length", "doses"),
    [
        (180, 180, None),
        pytest.param(180.3, 180.3, DOSES, marks=pytest.mark.slow),
        pytest.param(gamma(61.7, 1e-3), 61.7, None, marks=pytest.mark.slow),
    ],
)
def test_a_fixed_waning_follows_the_delay_equation(waning, length, doses):
    found = solved(model(waning, doses, outcomes=beds(6.3, 8.7)), ["mean", "reproduction"])
    truth = FixedImmunity(730, **TOWN, first=10, r0=2.5, waning=length, **doses or {})
    days = [*range(0, 731, 30), 179, 181, 185, 195]
    infected = np.array([[truth.infected(day - lag) for day in days] for lag in (0, 6.3, 15)])
    assert_allclose(found["infected_mean"][days], infected[0], rtol=1e-4)
    assert_allclose(found["susceptible_mean"][days], list(map(truth.susceptible, days)), rtol=1e-4)
    in_bed = 0.1 * (infected[1] - infected[2])
    gaps = np.abs(found["beds_current_mean"][days] - in_bed)
    assert (gaps <= 1e-4 * np.maximum(in_bed, 1e-4 * infected[0])).all()
    days = [176, 179, 190]
    assert_allclose(found["reproduction_number"][days], list(map(truth.reproduction, days)), 1e-4)


@pytest.mark.parametrize(
    "sharp",
    [
        {"waning": 180},
        {"waning": 180.3, "doses": DOSES},
        {"waning": gamma(180, 0.01)},
        {"waning": {"type": "uniform", "low": 180.1, "high": 180.2}},
        {"waning": 180, "outcomes": beds(6.3, 8.7)},
        {"waning": 180, "outcomes": beds(200.3, gamma(100, 0.1))},
    ],
)
def test_a_sharp_time_needs_at_most_five_times_the_steps_of_a_broad_one(sharp, monkeypatch):
    cells, march = [], passes.march_groups

    def counting(tables, start, step, number, *more, **options):
        cells.append(number)
        return march(tables, start, step, number, *more, **options)

    monkeypatch.setattr(passes, "march_groups", counting)
    solved(model(gamma(180, 60)), ["mean"])
    broad = cells[-1]
    solved(model(**sharp), ["mean"])
    assert cells[-1] <= 5 * broad
