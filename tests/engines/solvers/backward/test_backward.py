"""The backward solvers: variance, extinction, generating function and distribution."""

import numpy as np
import pytest
from scipy import special, stats

from hawkesflow.engines.arguments import QUANTILES
from hawkesflow.engines.solvers.backward.distribution import size_probabilities
from hawkesflow.engines.solvers.backward.first_cases import log_transform
from hawkesflow.engines.solvers.backward.generating_function import (
    GeneratingFunction,
    about_infections,
)
from hawkesflow.engines.solvers.backward.moments import cumulants, log_mgf
from hawkesflow.engines.solvers.solver import solve
from hawkesflow.errors import InputError, RunError
from hawkesflow.model.process import Model


def values(model, start, days, *what):
    result = solve(model, start, days, what)
    assert not result.warnings
    return result.values


def one_stage(duration, rate, count=1, at_end=False, **parts):
    only = {
        "probability": 1,
        "detected_at_end": at_end,
        "stages": [{"duration": duration, "rate": rate}],
    }
    return Model(
        immigrants={"count": count}, kernel={"type": "staged", "classes": {"only": only}}, **parts
    )


def yule(count=1):
    """Nobody recovers, so the size on day t is negative binomial with p = exp(−0.2 t)."""
    return one_stage(1000, 0.2, count)


SUBCRITICAL = [
    {"type": "delta", "mean": 4.7},
    {"type": "uniform", "mean": 2},
    {"type": "gamma", "mean": 2, "sd": 1},
]


def test_first_wave_deviations(first_wave):
    found = values(first_wave(), -20, np.arange(-20, 155), "variance")
    np.testing.assert_allclose(found["infected_sd"][[0, 20, 140]], [0, 2261, 109_360], rtol=2e-3)
    np.testing.assert_allclose(found["detected_sd"][[4, 20, 140]], [0, 31.24, 17_501], rtol=2e-3)


def test_first_wave_deviations_with_the_class_averaged_presymptomatic_rate(first_wave):
    kernel = first_wave().kernel.expand().model_dump(mode="json")
    for each in kernel["classes"].values():
        each["stages"][1]["rate"] = 0.1355
    found = values(first_wave(kernel=kernel), -20, [0, 120], "variance")
    np.testing.assert_allclose(found["infected_sd"], [1732, 83_610], rtol=2e-3)
    np.testing.assert_allclose(found["detected_sd"], [25.12, 13_376], rtol=2e-3)


@pytest.mark.parametrize(
    "kernel",
    [
        {"type": "covid19"},
        {"type": "covid19", "low_rate": 0, "high_rate": 3},
        {"type": "uniform", "mean": 6, "dispersion": 0.5},
        {"type": "table", "points": [[3, 0], [5, 1], [9, 0]]},
    ],
)
def test_the_backward_solvers_are_of_second_order_even_after_a_latent_stage(first_wave, kernel):
    model = first_wave(kernel=kernel)
    function = GeneratingFunction(model, -20.0, np.array([20.0]), 1)
    questions = about_infections(20.0, np.array([-1e-4 + 1e-4j]))
    logs = [log_transform(model, function.clusters(questions, level))[0] for level in range(2, 6)]
    gaps = np.abs(np.diff(logs))
    np.testing.assert_allclose(np.log2(gaps[:-1] / gaps[1:]), 2, atol=0.15)


@pytest.mark.parametrize("kernel", SUBCRITICAL)
@pytest.mark.parametrize("dispersion", [None, 0.3])
@pytest.mark.parametrize(
    ("immigrants", "count_variance"),
    [
        ({"count": 10}, 0),
        ({"count": 10.5}, 0.25),
        ({"count": 10, "poisson": True}, 10),
        ({"count": 4, "rate": {"type": "ramp", "start": 0, "end": 6, "before": 2, "after": 0}}, 6),
    ],
)
def test_the_final_sizes_variance(kernel, dispersion, immigrants, count_variance):
    model = Model(immigrants=immigrants, kernel=kernel | {"dispersion": dispersion}, modulation=0.5)
    found = values(model, 0, [150], "mean", "variance")
    offspring_variance = 0.5 + 0.25 / (dispersion or np.inf)
    expected = found["infected_mean"] / 2 * offspring_variance / 0.5**3 + count_variance * 4
    assert found["infected_sd"] == pytest.approx(np.sqrt(expected), rel=1e-3)


def test_a_burst_that_is_detected_on_one_instant_is_binomial_until_then():
    found = values(one_stage(5, 0, 100, at_end=True, detection=0.1), 0, [4, 5, 6], "variance")
    chance = np.exp(-0.4)
    np.testing.assert_allclose(
        found["detected_sd"], [np.sqrt(100 * chance * (1 - chance)), 0, 0], atol=1e-4
    )


@pytest.mark.parametrize(
    ("kernel", "expected"), [("delta", 0.7327), ("uniform", 0.0447), ("exponential", 0)]
)
def test_two_waves_extinction(two_waves, kernel, expected):
    chance = values(two_waves(kernel), 0, [300], "extinction")["extinction_probability"]
    assert chance == pytest.approx(expected, abs=2e-4 if expected else 1e-30)


def test_extinction_of_a_birth_and_death_process_in_which_tests_remove_cases():
    model = one_stage({"type": "exponential", "mean": 10}, 0.5, count=2, detection=0.1)
    chances = values(model, 0, [0, 100], "extinction")["extinction_probability"]
    np.testing.assert_allclose(chances, [(0.2 / 0.7) ** 2, (0.2 / 0.5) ** 2], atol=1e-4)


def test_imports_to_come_rule_out_extinction():
    def chance(rate):
        model = Model(immigrants={"rate": rate}, kernel={"type": "uniform", "mean": 1, "r0": 0})
        return values(model, 0, [0, 10], "extinction")["extinction_probability"]

    assert chance(1e-6).tolist() == [0, 0]
    fading = {"type": "exponential", "value": 0.1, "rate": -0.1}
    np.testing.assert_allclose(chance(fading), np.exp([-1, -np.exp(-1)]), atol=1e-6)


@pytest.mark.parametrize("kernel", SUBCRITICAL)
def test_a_subcritical_outbreaks_size_has_the_borel_law(kernel):
    model, sizes = Model(immigrants={"count": 1}, kernel=kernel, modulation=0.6), np.arange(1, 61)
    borel = np.exp((sizes - 1) * np.log(0.6 * sizes) - 0.6 * sizes - special.gammaln(sizes + 1))
    np.testing.assert_allclose(size_probabilities(model, 0, 250, 60), [0, *borel], atol=1e-6)
    quantiles = values(model, 0, [250], "distribution")["infected_quantile"][:, 0]
    assert quantiles.tolist() == sizes[np.searchsorted(borel.cumsum(), QUANTILES)].tolist()
    moments = [1, 0.6, 0.6 * (1 + 1.2), 0.6 * (1 + 8 * 0.6 + 6 * 0.36)] / 0.4 ** np.array(
        [1, 3, 5, 7]
    )
    np.testing.assert_allclose(cumulants(model, 0, 250), moments, rtol=1e-4)


@pytest.mark.parametrize("count", [1, 30, 100_000])
def test_quantiles_from_one_case_to_billions(count):
    days = np.array([0.0, 5, 25, 50])
    quantiles = values(yule(count), 0, days, "distribution")["infected_quantile"]
    expected = count + stats.nbinom(count, np.exp(-0.2 * days)).ppf(np.array(QUANTILES)[:, None])
    np.testing.assert_allclose(quantiles, expected, rtol=2e-3, atol=1)


def test_the_generating_function_for_real_and_complex_arguments():
    z, chance = np.array([[0, -2, 0.1], [0.3j, 0.05 - 1j, -0.1 + 3j]]), np.exp(-2)
    expected = (chance * np.exp(z) / (1 - (1 - chance) * np.exp(z))) ** 3
    np.testing.assert_allclose(np.exp(log_mgf(yule(3), 0, 10, z)), expected, rtol=3e-4)


def test_past_its_abscissa_the_generating_function_says_where_that_is():
    # The abscissa is −log(1 − exp(−2)) = 0.145.
    with pytest.raises(InputError, match=r"diverges on day 10 for Re z = 0\.2.*about 0\.1[45]"):
        log_mgf(yule(), 0, 10, [0.01, 0.2 + 1j])


def test_cumulants_of_millions_agree_with_the_mean_and_the_variance(first_wave):
    mean, variance, third, fourth = cumulants(first_wave(), -20, 120)
    assert (mean, np.sqrt(variance)) == pytest.approx((1_509_081, 109_360), rel=3e-4)
    skew, kurtosis = third / variance**1.5, fourth / variance**2
    z = stats.norm.ppf(QUANTILES)
    score = (
        z
        + skew * (z**2 - 1) / 6
        + kurtosis * (z**3 - 3 * z) / 24
        - skew**2 * (2 * z**3 - 5 * z) / 36
    )
    quantiles = values(first_wave(), -20, [120], "distribution")["infected_quantile"][:, 0]
    np.testing.assert_allclose(quantiles, mean + np.sqrt(variance) * score, rtol=1e-3)


def test_a_deviation_out_of_reach_is_reported(monkeypatch):
    monkeypatch.setattr("hawkesflow.engines.solvers.backward.generating_function._MOST_WORK", 0)
    model = one_stage(0.07, 12, count=100)
    (warning,) = solve(model, 0, [5], ["variance"]).warnings
    assert warning.startswith("the standard deviation did not reach")


def test_no_item_depends_on_the_others(first_wave):
    items = ["mean", "variance", "reproduction", "growth", "extinction", "distribution"]
    together = values(first_wave(), -20, [-20, 10], *items)
    for item in items:
        for name, alone in values(first_wave(), -20, [-20, 10], item).items():
            np.testing.assert_array_equal(alone, together[name])


def test_a_quantile_just_above_the_outbreaks_that_died_out():
    # Birth and death: a share 0.4 dies out, and the sizes of the rest are exponential.
    model, levels = one_stage({"type": "exponential", "mean": 5}, 0.5), np.array([0.2, 0.41, 0.7])
    result = solve(model, 0, [50], ["mean", "distribution"], quantiles=levels)
    survivors_mean = result.values["infected_mean"][0] / 0.6
    expected = [1, *(-survivors_mean * np.log((1 - levels[1:]) / 0.6))]
    assert not result.warnings
    np.testing.assert_allclose(result.values["infected_quantile"][:, 0], expected, rtol=5e-3)


def test_a_quantile_far_out_in_a_heavy_tail():
    kernel = {"type": "delta", "mean": 5, "dispersion": 0.001}
    model, levels = Model(immigrants={"count": 1}, kernel=kernel, modulation=300), [0.5, 0.9999]
    found = solve(model, 0, [5], ["distribution"], quantiles=levels).values["infected_quantile"]
    expected = stats.nbinom(0.001, 0.001 / 300.001)
    assert found[0, 0] == 1
    assert expected.cdf(found[1, 0]) == pytest.approx(0.9999, abs=1e-5)


def test_a_rare_small_outcome_does_not_spoil_the_other_quantiles():
    kernel = {"type": "delta", "mean": 5}
    model = Model(immigrants={"count": 1}, kernel=kernel, modulation=1000, detection=2e-5)
    quantiles = values(model, 0, [5], "distribution")["infected_quantile"][:, 0]
    caught = -np.expm1(-1e-4)
    expected = 1 + stats.poisson(1000).ppf((np.array(QUANTILES) - caught) / (1 - caught))
    np.testing.assert_allclose(quantiles, expected, atol=1)


@pytest.mark.parametrize("rate", [0.002, 0.0002])
def test_imports_that_fade_slowly_leave_a_chance_of_extinction(rate):
    fading = {"type": "exponential", "value": rate, "rate": -rate}
    model = Model(immigrants={"rate": fading}, kernel={"type": "delta", "mean": 1}, modulation=0)
    chance = values(model, 0, [10], "extinction")["extinction_probability"]
    assert chance == pytest.approx(np.exp(-np.exp(-10 * rate)), abs=1e-6)


def test_extinction_counts_the_whole_of_a_heavy_tail():
    model = Model(immigrants={"count": 1}, kernel={"type": "lognormal", "mean": 100, "sd": 2000})
    chance = values(model, 0, [0], "extinction")["extinction_probability"]
    assert chance == pytest.approx(np.exp(-1), abs=1e-4)


def test_a_day_just_after_the_start(first_wave):
    model = first_wave(immigrants={"count": 1})
    found, on_grid = (
        values(model, 0, [day, 10], "reproduction", "extinction") for day in (1e-5, 0)
    )
    for name, expected in on_grid.items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-3)


def test_extinction_on_many_days_is_that_of_each_alone(two_waves):
    many = values(two_waves("uniform"), 0, np.arange(600), "extinction")["extinction_probability"]
    few = values(two_waves("uniform"), 0, [91, 101, 400], "extinction")["extinction_probability"]
    np.testing.assert_allclose(many[[91, 101, 400]], few, atol=1e-4)


def test_a_generating_function_too_small_to_hold_is_refused():
    with pytest.raises(RunError, match="vanishes"):
        log_mgf(yule(5), 0, 5, -36)


def fast_testing(detection, number):
    """An exponential kernel of mean 5 under so much testing that R is `number`."""
    kernel = {"type": "exponential", "mean": 5, "r0": number * (1 + 5 * detection)}
    return Model(immigrants={"count": 100}, kernel=kernel, detection=detection)


def test_coarse_passes_that_agree_on_no_chance_of_extinction_are_not_believed():
    assert values(fast_testing(20, 0.48), 0, [40], "extinction")["extinction_probability"] > 0.999


def test_a_deviation_that_no_affordable_step_finds_is_nan():
    result = solve(fast_testing(1000, 0.48), 0, [100], ["variance"])
    assert np.isnan(result.values["infected_sd"]).all()
    assert "deviation did not reach the accuracy of 0.004: its error is unknown" in str(result)
