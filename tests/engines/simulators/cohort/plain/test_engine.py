"""The cohort engine's spread and its last infections. Tolerances are in standard errors."""

import numpy as np
import pytest
from scipy import stats

from hawkesflow.engines.numerics.streams import replicate_keys
from hawkesflow.engines.simulators.cohort.plain.engine import CohortEngine
from hawkesflow.engines.simulators.cohort.plain.spread import variances
from hawkesflow.engines.simulators.cohort.plain.steps import StepSizes
from hawkesflow.engines.simulators.simulator import simulate
from hawkesflow.engines.solvers.plain.mean import solve_mean
from hawkesflow.engines.solvers.solver import solve
from hawkesflow.model.process import Model


def engine_for(model, start, days, step=None):
    return CohortEngine(model, start, days, np.array(solve_mean(model, start, days)[:3]), step)


def counts_of(runs):
    """As `variances` has them: by run, day and count."""
    counts = [runs.values[name] for name in ("infected", "detected", "active")]
    return np.stack([*counts, *np.diff(counts[:2], prepend=0)], axis=-1)


def test_the_spread_of_the_first_days_is_within_three_percent(in_stages):
    model, days = in_stages(([1.5], 0), ([2], 1), count=5000), np.arange(13.0)
    expected = solve(model, 0, days, ["variance"]).values["infected_sd"]
    assert expected[1] == pytest.approx(43.4, abs=0.1)
    own = np.sqrt(variances(engine_for(model, 0.0, days).plan, np.arange(13))[:, 0])
    np.testing.assert_allclose(own, expected, rtol=0.03)
    runs = simulate(model, 0, days, replicates=range(10_000), seed=1)
    assert runs.engine == "cohort"
    np.testing.assert_allclose(runs.values["infected"].std(axis=0), own, rtol=4 / np.sqrt(20_000))
    assert "spread" in engine_for(model, 0.0, days, step=0.5).warnings[0]


def test_the_spread_of_daily_counts_is_the_exact_engines(in_stages):
    late = {"type": "ramp", "start": 4, "end": 4, "before": 0.05, "after": 1}
    model, days = in_stages(([3], 0), ([1.5], 1.5), count=60, modulation=late), np.arange(7.0)
    exact = counts_of(simulate(model, 0, days, replicates=range(30_000), seed=1, engine="exact"))
    squares = (exact - exact.mean(axis=0)) ** 2
    own = variances(engine_for(model, 0.0, days).plan, np.arange(7))
    allowed = (1.03**2 - 1) * own + 4 * squares.std(axis=0) / np.sqrt(len(exact))
    assert (np.abs(own - squares.mean(axis=0)) <= allowed + 1e-9).all()


@pytest.mark.parametrize(
    "kernel",
    [
        {"type": "uniform", "mean": 1.7, "r0": 1.3, "dispersion": 0.5},
        {"type": "covid19", "incubation": 1.3, "disease": 1, "p_symptomatic": 0.5},
    ],
)
def test_the_schemes_variance_is_that_of_its_runs(kernel):
    """With gamma factors, a burst that ends on one instant, and days inside cells."""
    model = Model(immigrants={"count": 200.5, "rate": 3}, kernel=kernel, detection=0.1)
    days = np.array([0, 0.7, 2, 4.6, 6])
    runs = simulate(model, 0, days, replicates=range(10_000), seed=1, engine="cohort", step=0.5)
    squares = (counts_of(runs) - counts_of(runs).mean(axis=0)) ** 2
    own = variances(engine_for(model, 0.0, days, step=0.5).plan, np.arange(5))
    assert (np.abs(own - squares.mean(axis=0)) <= 4 * squares.std(axis=0) / 100 + 1e-9).all()


def test_the_first_wave_keeps_its_step_of_a_day(first_wave):
    assert engine_for(first_wave(), -20.0, np.arange(-20.0, 155)).plan.sizes == StepSizes(1)


def with_latency(**parts):
    latent = {"duration": {"type": "lognormal", "mean": 3, "sd": 1.5}, "rate": 0}
    infectious = {"duration": {"type": "gamma", "mean": 6, "sd": 3}, "rate": 0.4}
    classes = {"all": {"probability": 1, "stages": [latent, infectious]}}
    kernel = {"type": "staged", "classes": classes}
    return Model(immigrants={"count": 2000}, kernel=kernel, **parts)


def test_only_the_first_days_take_the_short_step_that_they_need():
    model, days = with_latency(), np.arange(41.0)
    engine = engine_for(model, 0.0, days)
    assert engine.step == 1 and engine.plan.sizes.parts > 1 and not engine.warnings
    expected = solve(model, 0, days, ["variance"]).values["infected_sd"]
    own = np.sqrt(variances(engine.plan, np.arange(41))[:, 0])
    np.testing.assert_allclose(own, expected, rtol=0.03)
    assert "spread" in engine_for(model, 0.0, days, step=1).warnings[0]


def test_a_run_does_not_depend_on_those_beside_it_however_large_its_counts():
    engine = engine_for(with_latency(detection=0.02), 0.0, np.arange(171.0))
    keys = replicate_keys(1, 0, range(150))
    counts, _ = engine(keys)
    assert counts[0, :, -1].min() > 1e11
    for some in slice(0, 1), slice(120, 137):
        np.testing.assert_array_equal(engine(keys[some])[0], counts[:, some])


def test_outcomes_follow_events_at_the_shortest_step():
    model, days = with_latency(detection=0.02), np.arange(41.0)
    engine = engine_for(model, 0.0, days)
    counts, _, nodes = engine.with_nodes(replicate_keys(1, 0, range(1000)))
    np.testing.assert_array_equal(nodes[..., :: engine.plan.sizes.parts], counts[:2])
    times = np.arange(nodes.shape[2]) * engine.plan.sizes.shortest
    expected, events = np.diff(solve_mean(model, 0.0, times)[:2]), np.diff(nodes)
    allowed = 0.005 * expected + 4.5 * np.sqrt((events.var(axis=1) + expected) / 1000)
    assert (np.abs(events.mean(axis=1) - expected) <= allowed).all()


@pytest.mark.parametrize("day", [10.5, 10.37])
def test_nobody_is_infected_after_the_modulation_drops_to_zero(in_stages, day):
    stop = {"type": "ramp", "start": day, "end": day, "before": 1, "after": 0}
    model = in_stages(([10], 0.15), count=5000, modulation=stop)
    latest = simulate(model, 0, [20], replicates=range(200), seed=1, engine="cohort")
    assert (day - 0.02 < latest.values["last_infection"]).all()
    assert (latest.values["last_infection"] <= day).all()


def test_the_last_import_follows_the_rate_within_its_step(in_stages):
    fading = {"type": "ramp", "start": 3, "end": 3.6, "before": 40, "after": 0}
    model = in_stages(([10], 0), immigrants={"rate": fading})
    runs = simulate(model, 0, [8], replicates=range(2000), seed=1, engine="cohort", step=1)
    to_come = 40 / 0.6 * (3.6 - runs.values["last_infection"]) ** 2 / 2
    assert stats.kstest(to_come, "expon").pvalue > 1e-3
