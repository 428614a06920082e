"""A fit's infections lie between the cases that were counted and the people there are."""

import numpy as np
import pandas as pd
import pytest

import hawkesflow as hf
from hawkesflow.inference.fit.possible_sizes import most_infections
from hawkesflow.query.fits import fitted_size

pytestmark = pytest.mark.usefixtures("quiet")

WEEKS = pd.DataFrame({"day": range(7, 85, 7), "n": [1, 0, 3, 16, 14, 18, 31, 37, 53, 29, 6, 0]})
KERNEL = {"type": "gamma", "mean": 5, "sd": 2.5, "r0": 2, "dispersion": 0.3}
R0 = {"set": "kernel.r0", "low": 0.5, "high": 8}


def on_a_ship(people=300, **fit):
    outcomes = {"cases": {"probability": 0.9, "delay": {"type": "gamma", "mean": 5, "sd": 2}}}
    outcomes["deaths"] = {"probability": 0.01, "delay": 20}
    model = {"immigrants": {"count": 1}, "kernel": KERNEL, "population": people}
    spec = {"time": {"end": 84}, "model": model | {"outcomes": outcomes}, "data": {"cases": "n"}}
    spec["fit"] = {"parameters": {"r0": R0}, "starts": 1} | fit
    return hf.fit(spec, None, data=WEEKS, progress=False)


@pytest.mark.slow
def test_a_ships_infections_lie_between_its_cases_and_its_people():
    ds = on_a_ship(objective="negative_binomial", draws=20)
    band = ds.infected_band.sel(day=WEEKS["day"].values)
    assert (band >= WEEKS["n"].cumsum().values).all()
    assert band.max() <= 300
    assert (band.diff("day") >= 0).all()
    assert 208 < fitted_size(ds.sel(day=84)) < 300


def test_more_cases_than_people_are_named(said):
    assert "count 208 cases, but the model has only 150 people" in said(on_a_ship(150))


@pytest.mark.parametrize(
    ("people", "most"),
    [({"immune": 0.1}, 270), ({"waning": 30}, np.inf), ({"depletion": False}, np.inf)],
)
def test_only_people_who_are_infected_once_limit_the_infections(people, most):
    model = hf.Model(immigrants={"count": 1}, kernel=KERNEL, population={"size": 300} | people)
    assert most_infections(model) == most


@pytest.mark.parametrize("path", ["kernel.dispersion", "outcomes.deaths.probability"])
def test_a_parameter_that_the_data_do_not_depend_on_is_refused(path):
    parameters = {"r0": R0, "idle": {"set": path, "low": 0.005, "high": 1}}
    with pytest.raises(hf.InputError, match=f"parameters.idle cannot be estimated.* {path}"):
        on_a_ship(parameters=parameters)
