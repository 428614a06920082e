import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import hawkesflow as hf
from hawkesflow.direct import dataset

GROWING = {"immigrants": {"count": 10}, "kernel": {"type": "exponential", "mean": 5, "r0": 2}}
DYING = {"immigrants": {"count": 1}, "kernel": {"type": "exponential", "mean": 1, "r0": 0.5}}


def test_solve_labels_days_and_dates_and_has_the_accessor():
    model = hf.Model(**GROWING, origin="2020-02-24")
    result = hf.solve(model, start=0, end="2020-03-05", what="mean", every=5)
    assert result["date"].values.astype("datetime64[D]").astype(str).tolist()[-1] == "2020-03-05"
    expected = 10 * (2 * np.exp(np.array([0, 5, 10]) / 5) - 1)
    np.testing.assert_allclose(result["infected_mean"], expected, rtol=1e-4)
    assert hasattr(result, "hawkes")
    assert json.loads(result.attrs["model"])["kernel"]["r0"] == 2


@pytest.mark.parametrize("call", [hf.solve, hf.simulate])
def test_a_result_is_the_dataset_that_xarrays_constructor_makes(call, monkeypatch):
    groups = {name: {"population": 1e5} for name in ("young", "old")}
    model = hf.Model(**GROWING, groups=groups, origin="2020-02-24")
    found = call(model, 0, 3)
    with monkeypatch.context() as patch:
        patch.setattr(dataset, "hasattr", lambda *_: False, raising=False)
        expected = call(model, 0, 3)
    xr.testing.assert_identical(found, expected)
    assert (repr(found), found.dtypes, found.coords.dtypes) == (
        repr(expected),
        expected.dtypes,
        expected.coords.dtypes,
    )
    assert found.sel(group="old", day=2).identical(expected.isel(group=1, day=2))
    found.day.attrs["units"] = found.population.attrs["units"] = "changed"
    assert call(model, 0, 3).identical(expected)


def test_simulate_gives_the_same_numbers_with_any_number_of_threads():
    one, three = (hf.simulate(GROWING, 0, 10, 50, seed=1, threads=n) for n in (1, 3))
    assert one.identical(three)
    assert one["infected"].dims == ("replicate", "day")
    assert not one.equals(hf.simulate(GROWING, 0, 10, 50, seed=2))


def test_a_family_tree_is_the_run_that_simulate_counts():
    runs = hf.simulate(GROWING, 0, 10, 3, seed=1, engine="exact")
    tree = hf.family_tree(GROWING, 0, 10, seed=1, replicate=2)
    assert len(tree) == runs["infected"].sel(replicate=2, day=10)


def test_the_law_of_one_day_is_labelled_and_consistent():
    chances = hf.size_probabilities(DYING, 0, 60, up_to=80)
    assert chances.sel(size=1) == pytest.approx(np.exp(-0.5), rel=1e-3)
    assert hf.cumulants(DYING, 0, 60, order=2).values == pytest.approx([2, 4], rel=1e-2)
    expected = (chances * np.exp(-0.3 * chances["size"])).sum().item()
    assert hf.mgf(DYING, 0, 60, -0.3).item() == pytest.approx(expected, rel=1e-3)
    assert hf.mgf(DYING, 0, 60, [0, -0.3], log=True).values == pytest.approx(
        [0, np.log(expected)], abs=1e-3
    )


def test_a_capped_result_warns():
    with pytest.warns(hf.HawkesflowWarning, match="size limit"):
        assert hf.solve(GROWING, 0, 400, "mean")["infected_mean"][-1].isnull()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hf.Model(**GROWING, modulaton=1), "Did you mean 'modulation'"),
        (lambda: hf.solve(GROWING, 0, 10, "means"), "must be 'mean', 'variance'"),
        (lambda: hf.solve(GROWING, 10, 0), r"end \(0\) must come after start"),
        (lambda: hf.solve(GROWING), "the last day is missing"),
        (lambda: hf.solve("spec.yaml", 0, 1), "must be a hawkesflow.Model, not str"),
        (lambda: hf.simulate(GROWING, 0, 10, replicates=0), "replicates must be at least 1"),
        (lambda: hf.simulate(GROWING, 0, 10, threads=0), "threads must be"),
        (lambda: hf.simulate(GROWING, 0, 19_000, 10**7), "do not fit in memory"),
        (lambda: hf.mgf(GROWING, 0, 10, "z"), "z must be a finite number"),
        (lambda: hf.run(3), "A spec is the path of a YAML file or a dict"),
    ],
)
def test_bad_arguments_are_input_errors(call, message):
    with pytest.raises(hf.InputError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize(
    "imports",
    [
        "import hawkesflow, xarray",
        "import xarray, hawkesflow",
        "import hawkesflow, importlib.util; importlib.util.find_spec('xarray'); import xarray",
    ],
)
def test_importing_hawkesflow_is_enough_for_the_accessor(imports):
    code = f"{imports}; print(type(xarray.Dataset().hawkes).__name__)"
    assert subprocess.check_output([sys.executable, "-W", "error", "-c", code]) == b"Hawkes\n"
