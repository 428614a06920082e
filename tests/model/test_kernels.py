import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError
from scipy import integrate, stats

from hawkesflow.model.durations import Duration
from hawkesflow.model.process import Kernel, Model

duration = TypeAdapter(Duration).validate_python
kernel = TypeAdapter(Kernel).validate_python
TABLE = {"type": "table", "points": [[1, 0], [2, 3], [3, 0], [5, 0], [6, 1]]}


@pytest.mark.parametrize(
    ("fields", "oracle"),
    [
        ({"type": "uniform", "low": 2, "high": 12}, stats.uniform(2, 10)),
        ({"type": "triangular", "low": 2, "high": 12, "mean": 6}, stats.triang(0.2, 2, 10)),
        ({"type": "triangular", "low": 0, "high": 4, "mode": 0}, stats.triang(0, 0, 4)),
        ({"type": "triangular", "low": 0, "high": 4, "mode": 4}, stats.triang(1, 0, 4)),
        ({"type": "exponential", "mean": 3}, stats.expon(scale=3)),
        ({"type": "gamma", "mean": 6, "sd": 3}, stats.gamma(4, scale=1.5)),
        ({"type": "gamma", "shape": 1.87, "rate": 0.28}, stats.gamma(1.87, scale=1 / 0.28)),
        ({"type": "gamma", "shape": 0.4, "scale": 5}, stats.gamma(0.4, scale=5)),
        ({"type": "lognormal", "mean": np.e**0.5, "sd": (np.e**2 - np.e) ** 0.5}, stats.lognorm(1)),
        ({"type": "weibull", "mean": 2, "sd": 20**0.5}, stats.weibull_min(0.5)),
    ],
)
def test_durations_match_scipy(fields, oracle):
    law, ages, shares = duration(fields), np.array([0, 0.5, 3, 7]), np.array([1e-6, 0.3, 0.9])
    np.testing.assert_allclose(law.survival(ages), oracle.sf(ages), atol=1e-12)
    np.testing.assert_allclose(law.outlived_by(shares), oracle.isf(shares), rtol=1e-7)
    assert (law.expectation(), law.variance()) == pytest.approx(oracle.stats(), rel=1e-6)
    below = integrate.quad(oracle.sf, 0, 3, points=[2], epsabs=1e-12)[0]
    assert law.excess(np.array([3.0]))[0] == pytest.approx(oracle.mean() - below, rel=1e-7)
    laplace = oracle.expect(lambda age: np.exp(-0.3 * age))
    assert np.exp(law.log_laplace(np.array([0.3]))[0]) == pytest.approx(laplace, rel=1e-6)


@pytest.mark.parametrize(
    "fields",
    [
        {"type": "uniform"},
        {"type": "erlang", "shape": 3},
        {"type": "hyperexponential", "means": [3, 30]},
        {"type": "hyperexponential", "family": 1, "z": 3},
        {"type": "hyperexponential", "family": 2, "z": 3},
        TABLE,
        TABLE | {"interpolation": "step"},
    ],
)
def test_shapes_have_their_mean_and_consistent_functions(fields):
    law, shares = kernel(fields | {"mean": 10}).generation_time(), np.array([1e-4, 0.1, 0.6, 0.99])
    ages = np.linspace(0, 900, 180_001)
    assert law.expectation() == pytest.approx(10)
    assert np.trapezoid(law.survival(ages), ages) == pytest.approx(10, rel=1e-6)
    np.testing.assert_allclose(law.survival(law.outlived_by(shares)), shares, rtol=1e-9)


def test_a_table_kernel_has_no_mass_in_its_gaps():
    survival = kernel(TABLE).generation_time().survival(np.array([0, 1, 3, 5, 6.0]))
    np.testing.assert_allclose(survival, [1, 1, 1 / 7, 1 / 7, 0])


def test_the_preset_is_the_papers_table():
    classes = kernel({"type": "covid19"}).expand().classes
    rates = {name: [stage.rate for stage in each.stages] for name, each in classes.items()}
    assert rates == {
        "symptomatic": [0.05, 1],
        "asymptomatic": [0.05] * 4,
        "superspreader": [0.05, 1, 1, 0.05],
    }
    assert [each.probability for each in classes.values()] == pytest.approx([0.06, 0.91, 0.03])
    assert [each.detected_at_end for each in classes.values()] == [True, False, False]


def _staged(probability=1, **stage):
    stages = [{"duration": 2, "rate": 1} | stage]
    return {"type": "staged", "classes": {"a": {"probability": probability, "stages": stages}}}


@pytest.mark.parametrize("fields", [{"type": "covid19"}, _staged(), TABLE])
def test_a_model_survives_json(fields):
    model = Model(immigrants={"count": 1}, kernel=fields)
    again = Model.model_validate_json(model.model_dump_json())
    assert again == model
    assert hash(again) == hash(model)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (_staged(0.9), "sum to 0.9"),
        (_staged(rate=-1), "greater than or equal to 0"),
        (_staged(duration=0), "lasts 0 days"),
        (_staged(duration={"type": "uniform", "low": 3, "high": 3}), "must be above low"),
        (
            _staged(duration={"type": "triangular", "low": 0, "high": 3, "mean": 2.5}),
            "between 1 and 2",
        ),
        ({"type": "covid19", "p_symptomatic": 0.99}, "sum to 1.02"),
        ({"type": "gamma", "mean": 5, "shape": 2}, "needs mean and sd"),
        ({"type": "hyperexponential", "mean": 40, "means": [3, 30]}, "between the two means"),
        ({"type": "hyperexponential", "mean": 4, "z": 2}, "family and z"),
        ({"type": "table", "points": [[0, 0], [1, 0]]}, "a weight above 0"),
    ],
)
def test_bad_kernels_name_their_cause(fields, cause):
    with pytest.raises(ValidationError, match=cause):
        kernel(fields)
