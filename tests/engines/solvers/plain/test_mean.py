import numpy as np
import pytest
from scipy import integrate, special, stats

from hawkesflow.engines.numerics.course import course
from hawkesflow.engines.solvers.plain.mean import march_model, solve_mean
from hawkesflow.engines.solvers.solver import solve, solve_each
from hawkesflow.errors import InputError
from hawkesflow.model.process import Model

DAYS = np.arange(0.0, 101)


def mean(days=DAYS, count=1000, start=0, **parts):
    parts.setdefault("immigrants", {"count": count})
    result = solve(Model(**parts), start, days, ["mean"])
    assert not result.warnings
    return [result.values[f"{name}_mean"] for name in ("infected", "detected", "active")]


def staged(*stages, at_end=False):
    stages = [{"duration": duration, "rate": rate} for duration, rate in stages]
    only = {"probability": 1, "detected_at_end": at_end, "stages": stages}
    return {"type": "staged", "classes": {"only": only}}


def test_first_wave(first_wave):
    values = solve(first_wave(), -20, [-20, 0, 30, 60, 120], ["mean"]).values
    infected, detected = (
        [370, 32_081, 1_077_065, 1_414_560, 1_509_081],
        [0, 351.7, 74_284, 189_880, 241_181],
    )
    np.testing.assert_allclose(values["infected_mean"], infected, rtol=2e-4)
    np.testing.assert_allclose(values["detected_mean"], detected, rtol=2e-4)


@pytest.mark.parametrize(
    ("delta", "expected"),
    [
        (-7, [(325_665, 19_498), (310_931, 44_943), (298_907, 63_613)]),
        (-3, [(811_366, 48_557), (767_351, 117_638), (731_376, 167_016)]),
        (0, [(1_608_691, 96_240), (1_509_081, 241_181), (1_427_661, 342_423)]),
        (3, [(3_189_055, 190_708), (2_964_653, 492_914), (2_781_423, 698_579)]),
        (7, [(7_939_920, 474_518), (7_282_497, 1_272_412), (6_747_498, 1_794_326)]),
    ],
)
def test_first_wave_what_ifs(first_wave, delta, expected):
    for alpha, pair in zip((0, 0.000115, 0.00023), expected, strict=True):
        found = solve_mean(first_wave(delta, alpha), -20.0, np.array([120.0]))
        assert (found.infected[0], found.detected[0]) == pytest.approx(pair, rel=2e-4)


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        ("delta", [6376, 6699.76, 6868.47]),
        ("uniform", [11_075, 12_462, 15_362]),
        ("exponential", [25_369, 28_336, 476_700]),
    ],
)
def test_two_waves(two_waves, kernel, expected):
    infected = solve_mean(two_waves(kernel), 0.0, np.array([30.0, 90, 150])).infected
    np.testing.assert_allclose(infected, expected, rtol=2e-4)


@pytest.mark.parametrize(("mu", "expected"), [(1.2, 92_811), (0.9, 6756.8)])
def test_hyperexponential(mu, expected):
    kernel = {"type": "hyperexponential", "mean": 10, "means": [3, 30]}
    assert mean(kernel=kernel, modulation=mu)[0][-1] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("mu", [0.9, 1.2])
@pytest.mark.parametrize("period", [10, 4.7])
def test_delta_closed_form_counts_the_instant_itself(mu, period):
    generations = (10 * DAYS) // round(10 * period) + 1
    infected = mean(kernel={"type": "delta", "mean": period}, modulation=mu)[0]
    np.testing.assert_allclose(infected, 1000 * (mu**generations - 1) / (mu - 1), rtol=1e-12)


@pytest.mark.parametrize("mu", [0.9, 1.2, 3])
@pytest.mark.parametrize("days", [DAYS, np.array([0.37, np.pi, 50.001]), 0.37 * np.arange(40)])
def test_exponential_closed_form_on_any_days(mu, days):
    infected = mean(days, count=1, kernel={"type": "exponential", "mean": 10}, modulation=mu)[0]
    expected = 1 + mu / (mu - 1) * np.expm1(days * (mu - 1) / 10)
    np.testing.assert_allclose(infected, expected, rtol=1e-4)


@pytest.mark.parametrize("shape", [0.25, 0.5, 3])
def test_gamma_is_a_sum_over_generations_even_if_infinite_at_zero(shape):
    n = np.arange(1, 2000)[:, None]
    expected = 1000 * (1 + (1.1**n * special.gammainc(n * shape, DAYS * shape / 10)).sum(axis=0))
    kernel = {"type": "gamma", "shape": shape, "scale": 10 / shape, "r0": 1.1}
    np.testing.assert_allclose(mean(kernel=kernel)[0], expected, rtol=1e-4)


@pytest.mark.parametrize("kernel", [{"type": "uniform", "mean": 4.63}, staged((9.26, 1 / 9.26))])
def test_uniform_with_its_jump_off_the_grid_is_a_sum_over_generations(kernel):
    days = np.array([5.0, 9, 10, 30])
    expected = 1 + sum(1.3**n * stats.irwinhall(n).cdf(days / 9.26) for n in range(1, 40))
    np.testing.assert_allclose(mean(days, 1, kernel=kernel, modulation=1.3)[0], expected, rtol=1e-4)


def test_exponential_stages_with_steps_testing_and_imports_follow_their_ode():
    def steps(*points):
        return {"type": "piecewise", "points": points, "interpolation": "step"}

    model = Model(
        immigrants={"count": 50, "rate": steps([0, 2], [31.9, 0])},
        kernel=staged(
            ({"type": "exponential", "mean": 3}, 0),
            ({"type": "exponential", "mean": 5}, 0.4),
            at_end=True,
        ),
        modulation=steps([0, 2], [20.37, 0.3], [55.55, 1.5]),
        detection=steps([0, 0], [12.21, 0.08]),
    )

    def slopes(day, state):
        latent, infectious, _, _ = state
        new = model.immigrants.rate(day) + 0.4 * model.modulation(day) * infectious
        rho = model.detection(day)
        leaving = (1 / 5 + rho) * infectious
        return [new - (1 / 3 + rho) * latent, latent / 3 - leaving, new, leaving + rho * latent]

    ode = integrate.solve_ivp(
        slopes, (0, 100), [50, 0, 50, 0], t_eval=DAYS, rtol=1e-10, atol=1e-10
    ).y
    found = solve_mean(model, 0.0, DAYS)
    np.testing.assert_allclose(found[:3], [ode[2], ode[3], ode[0] + ode[1]], rtol=1e-4)


def test_a_fixed_course_is_detected_on_its_very_instant():
    kernel = staged((2.3, 0), (2.7, 0), at_end=True)
    _, detected, active = mean([4, 5], kernel=kernel, detection=0.1)
    np.testing.assert_allclose(detected, [1000 * -np.expm1(-0.4), 1000], rtol=1e-4)
    np.testing.assert_allclose(active, [1000 * np.exp(-0.4), 0], rtol=1e-4)


def test_heavy_testing_for_long_neither_overflows_nor_loses_accuracy():
    # ∫ρ reaches 800, so that exp(∫ρ) overflows, and the testing exactly cancels the growth.
    days, kernel = np.array([10.0, 800]), {"type": "exponential", "mean": 10}
    infected = mean(days, 1, kernel=kernel, modulation=11, detection=1)[0]
    np.testing.assert_allclose(infected, 1 + 1.1 * days, rtol=1e-4)


def test_one_pass_is_of_second_order(first_wave):
    totals = [
        march_model(first_wave(), -20.0, 1 / parts, 140 * parts)[0, -1] for parts in (1, 2, 4, 8)
    ]
    gaps = np.diff(totals)
    np.testing.assert_allclose(np.log2(gaps[:-1] / gaps[1:]), 2, atol=0.05)


@pytest.mark.parametrize("seed", range(12))
def test_random_staged_models_reach_the_tolerance(random_model, seed):
    model, days = random_model(seed), np.arange(41.0)
    found, truth = (np.array(solve_mean(model, 0.0, days, each)[:3]) for each in (1e-4, 2e-6))
    assert (np.abs(found - truth) <= 1e-4 * np.maximum(truth, 1e-3 * truth[0])).all()


def test_a_runaway_epidemic_is_capped(first_wave):
    result = solve(first_wave(modulation=3.71), 0, np.arange(1001), ["mean", "variance"])
    infected = result.values["infected_mean"]
    assert result.capped
    assert 0.7e15 < np.nanmax(infected) <= 1e15
    assert (np.isnan(infected) == np.isnan(result.values["infected_sd"])).all()


def test_an_accuracy_out_of_reach_is_reported(monkeypatch):
    monkeypatch.setattr("hawkesflow.engines.solvers.plain.mean._MOST_CELLS", 1000)
    model = Model(
        immigrants={"count": 1}, kernel={"type": "gamma", "mean": 10, "sd": 20, "r0": 1.5}
    )
    (warning,) = solve(model, 0, DAYS, ["mean"]).warnings
    assert "did not reach the accuracy of 0.0001" in warning


@pytest.mark.parametrize(
    ("days", "what", "cause"),
    [
        ([-1], "mean", "before the start"),
        ([2, 1, 3], "mean", "must increase"),
        ([], "mean", "at least one day"),
        ([1], "sd", "Choose from mean"),
    ],
)
def test_bad_requests_name_their_cause(first_wave, days, what, cause):
    with pytest.raises(InputError, match=cause):
        solve(first_wave(), 0, days, [what])


def test_a_coarse_pass_that_runs_away_is_not_taken_for_the_cap():
    infected = mean(
        [700], 100, kernel={"type": "exponential", "mean": 1}, modulation=3, detection=2
    )[0]
    assert infected == pytest.approx(210_100, rel=1e-4)


@pytest.mark.parametrize("days", [DAYS, [0.3, 7.77, 100]])
@pytest.mark.parametrize("kernel", [{"type": "covid19"}, {"type": "delta", "mean": 4.7}])
def test_models_solved_together_have_the_numbers_that_they_have_alone(kernel, days):
    jump = {"type": "ramp", "start": 10.37, "end": 10.37, "before": 4, "after": 0.2}
    parts = [{}, {"modulation": jump}, {"modulation": 60}, {"immigrants": {"rate": jump}}]
    common = {"immigrants": {"count": 10}, "kernel": kernel, "detection": 0.01}
    models, what = [Model(**common | each) for each in parts], ["mean", "reproduction"]
    together = solve_each(models, 0, days, what)
    assert together.capped == [False, False, True, False]
    for number, model in enumerate(models):
        alone = solve(model, 0, days, what)
        assert alone.warnings == together.warnings[number]
        for name, values in alone.values.items():
            np.testing.assert_array_equal(together.values[name][number], values)


@pytest.mark.parametrize("step", [1, 1 / 16])
def test_an_exponential_kernel_is_one_running_sum(step):
    kernel = Model(immigrants={"count": 1}, kernel={"type": "exponential", "mean": 7}).kernel
    assert course(kernel, step, 3000).head == 1
