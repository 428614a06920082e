import numpy as np
import pytest
from scipy import integrate, optimize, stats

from hawkesflow.engines.numerics.course import course, total_offspring
from hawkesflow.engines.solvers.solver import solve
from hawkesflow.model.process import Model


def solved(item, kernel, days=(0,), **parts):
    result = solve(Model(immigrants={"count": 1}, kernel=kernel, **parts), 0, days, [item])
    assert not result.warnings
    return next(iter(result.values.values()))


def test_first_wave_reproduction_number(first_wave):
    days = np.arange(-20, 121)
    numbers = solve(first_wave(), -20, days, ["reproduction"]).values["reproduction_number"]
    expected = [5.410, 3.262, 0.4652, 0.4453, 0.4094]
    np.testing.assert_allclose(numbers[[0, 20, 50, 80, 140]], expected, rtol=2e-4)
    assert days[numbers < 1][0] == 18
    assert total_offspring(first_wave().kernel) == pytest.approx(1.5695)


def test_reproduction_looks_past_the_last_day_at_a_jump_off_the_grid():
    jump = {"type": "ramp", "start": 30.37, "end": 30.37, "before": 1, "after": 4}
    days = np.arange(11)
    numbers = solved(
        "reproduction", {"type": "exponential", "mean": 10}, days, modulation=jump, detection=0.05
    )
    np.testing.assert_allclose(numbers, (1 + 3 * np.exp(-0.15 * (30.37 - days))) / 1.5, rtol=1e-4)


def test_reproduction_of_a_delta_kernel():
    rising = {"type": "linear", "slope": 0.1}
    numbers = solved(
        "reproduction",
        {"type": "delta", "mean": 4.7, "r0": 2},
        [0, 3],
        modulation=rising,
        detection=0.1,
    )
    np.testing.assert_allclose(numbers, 0.2 * np.array([4.7, 7.7]) * np.exp(-0.47))


def test_reproduction_keeps_the_mass_of_a_heavy_tail():
    assert solved("reproduction", {"type": "lognormal", "mean": 10, "sd": 200}) == pytest.approx(1)


def test_a_reproduction_number_that_diverges_is_reported():
    growing = {"type": "exponential", "rate": 0.1}
    model = Model(
        immigrants={"count": 1}, kernel={"type": "exponential", "mean": 10}, modulation=growing
    )
    assert "did not reach" in solve(model, 0, [0], ["reproduction"]).warnings[0]


def _hyper1(mu, z):
    root = np.sqrt(mu**2 * (1 + z**2) ** 2 + (z**2 - 1) ** 2 * (1 - 2 * mu))
    return ((mu - 1) * (1 + z**2) - 2 * z + root) / (1 + z) ** 2


def _hyper2(mu, z):
    inner = mu**2 * (z**2 + 1) - 2 * mu * (z**2 + z + 1) + (z + 1) ** 2
    return ((mu - 1) * (1 + z**2) - mu * z + np.sqrt(mu**2 * z**2 + (z - 1) ** 2 * inner)) / (2 * z)


@pytest.mark.parametrize("mu", [0.01, 0.9, 1, 1.2, 30])
@pytest.mark.parametrize(
    ("kernel", "formula"),
    [
        ({"type": "delta"}, np.log),
        ({"type": "erlang"}, lambda mu: 2 * (np.sqrt(mu) - 1)),
        ({"type": "exponential"}, lambda mu: mu - 1),
        ({"type": "hyperexponential", "family": 1, "z": 3}, lambda mu: _hyper1(mu, 3)),
        ({"type": "hyperexponential", "family": 2, "z": 3}, lambda mu: _hyper2(mu, 3)),
    ],
)
def test_growth_rates_of_the_papers_appendix(kernel, formula, mu):
    rate = solved("growth", kernel | {"mean": 10}, modulation=mu, detection=0.03)
    assert rate == pytest.approx(formula(mu) / 10 - 0.03, abs=1e-10)


@pytest.mark.parametrize(("family", "expected"), [(1, 0.0210977), (2, 0.0254017)])
def test_hyperexponential_growth_figures(family, expected):
    kernel = {"type": "hyperexponential", "mean": 10, "family": family, "z": 3}
    assert solved("growth", kernel, modulation=1.2) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("mu", [0.05, 2])
def test_growth_of_a_kernel_with_no_closed_form(mu):
    law = stats.weibull_min(2, scale=8)

    def gap(rate):
        return mu * integrate.quad(lambda age: np.exp(-rate * age) * law.pdf(age), 0, 100)[0] - 1

    kernel = {"type": "weibull", "mean": law.mean(), "sd": law.std()}
    assert solved("growth", kernel, modulation=mu) == pytest.approx(optimize.brentq(gap, -1, 1))


@pytest.mark.parametrize("mu", [0.315, 3.71])
def test_a_staged_kernels_growth_solves_euler_lotka(first_wave, mu):
    (rate,) = solved("growth", {"type": "covid19"}, modulation=mu)
    offspring = course(first_wave().kernel, 1 / 16, 5000).offspring
    ages = (np.arange(len(offspring)) + 0.5) / 16
    assert mu * offspring @ np.exp(-rate * ages) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("kernel", "mu"),
    [
        ({"type": "lognormal", "mean": 5, "sd": 2}, 0.9),
        ({"type": "delta", "mean": 5}, 0),
        ({"type": "covid19", "low_rate": 0, "high_rate": 0}, 1),
    ],
)
def test_growth_is_nan_where_none_exists(kernel, mu):
    assert np.isnan(solved("growth", kernel, modulation=mu)).all()


def test_the_stated_error_covers_a_modulation_that_grows_along_the_kernel_s_tail():
    modulation = {"type": "exponential", "rate": 0.09}
    kernel = {"type": "exponential", "mean": 10}
    model = Model(immigrants={"count": 1}, kernel=kernel, modulation=modulation)
    result = solve(model, 0, [0], ["reproduction"])
    stated = float(result.warnings[0].split("about ")[1].split(". ")[0])
    assert abs(result.values["reproduction_number"][0] / 10 - 1) < stated < 0.2
