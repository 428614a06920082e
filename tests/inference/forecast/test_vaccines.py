"""Forecasts with protection and priority, on counts that the solver made."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesflow as hf
from hawkesflow.inference.forecast.group_doses import with_shared_doses

pytestmark = pytest.mark.usefixtures("quiet")

DOSES = {"type": "ramp", "start": 20, "end": 20, "before": 0, "after": 1e5}
DELAY = {"type": "gamma", "mean": 6, "sd": 3}
KERNEL = {"type": "gamma", "mean": 5, "sd": 2}


@pytest.mark.parametrize("waning", [None, {"type": "exponential", "mean": 60}])
def test_protected_admissions_give_back_the_infections_and_the_future(waning):
    people = {"size": 1e7, "vaccination": {"doses": DOSES, "efficacy": 0.3}, "waning": waning}
    outcomes = {
        "admissions": {"probability": 0.1, "delay": DELAY, "protection": {"vaccinated": 0.8}},
        "deaths": {"after": "admissions", "probability": 0.2, "protection": {"vaccinated": 0.5}},
    }
    model = {"kernel": KERNEL, "population": people, "outcomes": outcomes}
    true = hf.solve(model | {"immigrants": {"count": 2e4}, "modulation": 1.3}, 0, 84).diff("day")
    counts = pd.DataFrame({"day": range(1, 71), "n": true.admissions_mean[:70].round()})
    spec = {
        "model": model,
        "data": {"path": "absent.csv", "admissions": "n"},
        "forecast": {"weeks": 2},
    }
    found = hf.forecast(spec, data=counts, progress=False).sel(quantile=0.5)
    assert_allclose(found.infections.sel(day=[40, 60]), true.infected_mean.sel(day=[40, 60]), 0.03)
    for name in outcomes:
        later = found[f"{name}_band_unchanged"].sel(day=slice(71, 77)).sum()
        assert_allclose(later, true[f"{name}_mean"].sel(day=slice(71, 77)).sum(), 0.05)


def test_a_group_waits_for_its_turn():
    def model(doses):
        plan = {"doses": doses, "coverage": 0.5, "priority": ["south"]}
        groups = {"north": {"population": 3e6}, "south": {"population": 2.1e6}}
        return hf.Model(
            immigrants={"count": 0}, kernel=KERNEL, groups=groups, population={"vaccination": plan}
        )

    doses = with_shared_doses(model(DOSES), 0).vaccination.doses
    assert_allclose(doses(np.array([29, 30, 31, 45, 46]) + 0.5), [0, 5e4, 1e5, 5e4, 0])
    with pytest.raises(hf.InputError, match="begin on a date"):
        with_shared_doses(model(1e5), 0)
