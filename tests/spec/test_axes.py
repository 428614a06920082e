import json

import numpy as np
import pytest
import xarray as xr
from SALib.analyze import morris, sobol

import hawkesflow as hf
from hawkesflow.errors import InputError
from hawkesflow.spec.experiment import read_experiment
from hawkesflow.spec.grid import Grid
from hawkesflow.spec.sampled_axes import rows_of, unit_design
from hawkesflow.store.attributes import store_attrs
from hawkesflow.store.writer import store_path, write_store


def grid_of(spec, **axes):
    return read_experiment(spec | {"sweep": axes}).grid


@pytest.mark.parametrize(
    ("spacing", "values"),
    [
        ({"start": 0.2, "stop": 0.5, "num": 7}, [0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5]),
        ({"start": -0.3, "stop": 0.3, "step": 0.1}, [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]),
        ({"start": 3, "stop": 0.5, "step": 1}, [3, 2, 1]),
        ({"start": 1e-5, "stop": 1e-2, "num": 4, "log": True}, [1e-5, 1e-4, 1e-3, 1e-2]),
        ({"start": 3e-30, "stop": 3e-27, "num": 4, "log": True}, [3e-30, 3e-29, 3e-28, 3e-27]),
        ({"start": "2020-02-25", "stop": "2020-03-03", "num": 2}, [1, 8]),
    ],
)
def test_a_range_gives_the_numbers_a_person_would_type(spec, spacing, values):
    (axis,) = grid_of(spec, x={"set": "modulation.shift", "range": spacing}).axes
    assert axis.labels.tolist() == values


def test_a_whole_part_is_set_before_what_lies_in_it_whatever_the_order(spec):
    grid = grid_of(
        spec,
        mean={"set": "kernel.incubation.mean", "values": [6, 7]},
        kernel={"set": "kernel", "values": {"preset": {"type": "covid19"}}},
        scale={"set": "detection.scale", "values": [3]},
        rho={"set": "detection", "values": [0.1]},
    )
    model = grid.model((1, 0, 0, 0))
    assert model.kernel.incubation.mean == 7
    assert model.detection([0]) == pytest.approx(0.3)


def test_stages_are_reached_by_name_or_number(spec):
    stages = [{"name": "early", "duration": 2, "rate": 1}, {"duration": 3, "rate": 1}]
    spec["model"]["kernel"] = {
        "type": "staged",
        "classes": {"a": {"probability": 1, "stages": stages}},
    }
    grid = grid_of(
        spec,
        x={"set": "kernel.classes.a.stages.early.rate", "values": [0.5]},
        y={"set": "kernel.classes.a.stages.1.duration", "values": [9]},
    )
    early, late = grid.model((0, 0)).kernel.classes["a"].stages
    assert (early.rate, late.duration.value) == (0.5, 9)


def test_dates_and_switches_become_labels(spec):
    grid = grid_of(
        spec,
        begins={"set": "modulation.start", "values": ["2020-02-25", "2020-02-27"]},
        poisson={"set": "immigrants.poisson", "values": [False, True]},
    )
    assert grid.describe((1, 1)) == "begins=2020-02-27, poisson=true"
    assert (grid.model((1, 1)).modulation.start, grid.model((1, 1)).immigrants.poisson) == (3, True)


@pytest.mark.parametrize("num", [3, 1000])
def test_one_bad_corner_of_a_grid_is_found(spec, num):
    with pytest.raises(InputError, match=r"at a=8.0, b=7.999: modulation: end \(7.999\) must not"):
        grid_of(
            spec,
            a={"set": "modulation.start", "range": {"start": 0, "stop": 8, "num": num}},
            b={"set": "modulation.end", "range": {"start": 20, "stop": 7.999, "num": num}},
        )


@pytest.mark.parametrize("shapes", [[1, 2.5, 4], [1, 2.5, *range(3, 2001)]])
def test_a_value_that_must_be_whole_is_found_inside_a_large_grid(spec, shapes):
    spec["model"]["kernel"] = {"type": "erlang", "mean": 5}
    with pytest.raises(InputError, match=r"kernel\.shape must be a whole number"):
        grid_of(
            spec,
            mean={"set": "kernel.mean", "range": {"start": 1, "stop": 9, "num": 10_000}},
            k={"set": "kernel.shape", "values": shapes},
        )


def design(n, high=4.0, kind="sobol"):
    start = {"set": "modulation.start", "low": 0, "high": high}
    end = {"set": "modulation.end", "low": 5, "high": 50, "log": True}
    return {"design": kind, "n": n, "parameters": {"begin": start, "finish": end}}


def test_a_few_bad_rows_of_a_large_design_are_found(spec):
    with pytest.raises(InputError, match="must not come before start"):
        grid_of(spec, sample=design(2**16, high=5.3))


def test_models_made_together_are_those_that_their_values_describe(spec):
    counts, levels = [3, 5], [0.5, 1.0, 2.0]
    grid = grid_of(
        spec,
        count={"set": "immigrants.count", "values": counts},
        level={"set": "modulation", "values": levels},
    )
    points = [(1, 2), (0, 0), (1, 0), (1, 2)]
    for (count, level), model in zip(points, grid.models(points), strict=True):
        immigrants = grid.base["immigrants"] | {"count": counts[count]}
        parts = grid.base | {"immigrants": immigrants, "modulation": levels[level]}
        assert model.model_dump() == hf.Model(**parts).model_dump()


def test_a_million_points_take_few_validations(spec, monkeypatch):
    validated, part = [], Grid.part
    monkeypatch.setattr(Grid, "part", lambda *each: validated.append(1) or part(*each))
    assert grid_of(spec, sample=design(2**20)).size == 2**20
    assert 0 < len(validated) < 2000


def test_a_log_parameter_is_even_in_its_logarithm(spec):
    (axis,) = grid_of(spec, sample=design(100, kind="lhs")).axes
    strata = np.floor(100 * np.log10(axis.table[:, 1] / 5))
    assert sorted(strata) == list(range(100))


@pytest.mark.parametrize("kind", ["saltelli", "sobol", "morris"])
def test_a_larger_design_begins_with_the_smaller(kind):
    small, large = (unit_design(kind, n, 3, seed=1, levels=4) for n in (8, 32))
    assert small.shape == (rows_of(kind, 8, 3), 3)
    assert np.array_equal(large[: len(small)], small)


PROBLEM = {"num_vars": 3, "names": list("abc"), "bounds": [[0, 1]] * 3}


def test_salib_finds_the_known_indices_of_a_sum_from_the_saltelli_rows():
    outputs = unit_design("saltelli", 1024, 3, seed=0, levels=4) @ [1, 2, 0]
    indices = sobol.analyze(PROBLEM, outputs, calc_second_order=False, num_resamples=2, seed=1)
    np.testing.assert_allclose([indices["S1"], indices["ST"]], [[0.2, 0.8, 0]] * 2, atol=0.01)


@pytest.mark.parametrize("levels", [2, 4, 8])
def test_salib_finds_the_slopes_of_a_sum_from_the_morris_rows(levels):
    rows = unit_design("morris", 40, 3, seed=0, levels=levels)
    assert np.array_equal(np.unique(rows), np.arange(levels) / (levels - 1))
    effects = morris.analyze(PROBLEM, rows, rows @ [1, -2, 0], num_levels=levels, seed=1)
    np.testing.assert_allclose(effects["mu"], [1, -2, 0], atol=1e-12)


@pytest.fixture
def fit(spec, tmp_path):
    """A store such as a fit writes, in tmp_path/out."""
    model = hf.Model(**spec["model"] | {"immigrants": {"count": 33.5}})
    dataset = xr.Dataset(
        {"draws": (("parameter", "draw"), [[1.5, 1.6, 1.7], [0.4, 0.5, 0.6]])},
        {
            "parameter": np.array(["mu_a", "mu_b"], object),
            "path": ("parameter", np.array(["modulation.before", "modulation.after"], object)),
        },
        store_attrs("fit", "fit", "", {}),
    )
    time = {"start": -3, "end": 9, "origin": "2020-02-24"}
    dataset.attrs |= {"model": model.model_dump_json(), "time": json.dumps(time)}
    write_store(dataset, store_path(tmp_path / "out", "fit"))
    return "results/fit.zarr"


def test_from_takes_a_fit_s_model_time_and_draws(fit, run):
    sweep = {"draw": {"draws": 2}, "delta": {"set": "modulation.shift", "values": [0, 1]}}
    result = run({"from": fit, "model": {"detection": 0}, "time": {"end": 12}, "sweep": sweep})
    assert result["mu_b"].values.tolist() == [0.4, 0.5]
    ramp = {"type": "ramp", "start": 6, "end": 11, "before": 1.6, "after": 0.5}
    same = {"immigrants": {"count": 33.5}, "kernel": {"type": "exponential", "mean": 5}}
    expected = hf.solve(same | {"modulation": ramp}, -3, 12)["infected_mean"]
    np.testing.assert_allclose(result["infected_mean"].sel(draw=1, delta=1), expected, rtol=1e-9)


def test_from_replaces_an_inherited_model_and_its_start(fit, spec, tmp_path):
    (tmp_path / "base.yaml").write_text(json.dumps(spec))
    child = {"extends": str(tmp_path / "base.yaml"), "from": fit}
    experiment = read_experiment(child, out=tmp_path / "out")
    assert (experiment.grid.base["immigrants"]["count"], experiment.work.start) == (33.5, -3)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"sweep": {"draw": {"draws": 4}}}, "is 4, but the fit has 3"),
        ({"time": {"origin": "2021-01-01"}}, "counts its days from 2020-02-24, not 2021-01-01"),
    ],
)
def test_from_refuses_what_the_fit_cannot_give(fit, tmp_path, more, message):
    with pytest.raises(InputError, match=message):
        read_experiment({"from": fit} | more, out=tmp_path / "out")
