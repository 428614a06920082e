"""Every solver is within its stated error, or warns; and its cost follows the model's scale."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize

from hawkesflow.engines import SOLVERS
from hawkesflow.engines.solvers.backward import faded_past, generating_function, one_pass
from hawkesflow.engines.solvers.plain import mean
from hawkesflow.engines.solvers.solver import solve
from hawkesflow.model.process import Model

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    from stated_errors.judges import judged


def values(model, days, *what, **options):
    result = solve(model, 0, days, what, **options)
    assert not result.warnings
    return result.values


@pytest.mark.parametrize("item", [*SOLVERS, "cohort spread"])
@pytest.mark.parametrize("seed", [0, 2, 10, 21, 135, 154])
def test_random_models_are_within_the_stated_error(seed, item):
    share, warnings = judged(seed, item)
    assert not warnings
    assert share <= 1


@pytest.mark.parametrize("item", ["variance", "extinction", "distribution"])
@pytest.mark.parametrize("seed", [2, 10, 135])
def test_so_are_the_same_models_in_groups(seed, item):
    share, warnings = judged(seed, item, groups=True)
    assert not warnings
    assert share <= 1


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "item"), [(2, "mean"), (2, "reproduction"), (4, "population")])
def test_so_is_the_solver_of_populations(seed, item):
    share, warnings = judged(seed, item, groups=True)
    assert not warnings
    assert share <= 1


@pytest.mark.slow
def test_reproduction_in_a_population_looks_as_far_ahead_as_a_slow_kernel_reaches_or_warns():
    stop = {"type": "ramp", "start": 4500, "end": 4500, "before": 1, "after": 0}
    parts = {"immigrants": {"count": 1}, "modulation": stop, "population": 1e15}
    found = values(Model(**parts, kernel={"type": "exponential", "mean": 900}), [0], "reproduction")
    assert found["reproduction_number"] == pytest.approx(-np.expm1(-5), rel=1e-4)
    slower = Model(**parts, kernel={"type": "exponential", "mean": 9000})
    assert "did not reach" in solve(slower, 0, [0], ["reproduction"]).warnings[0]


def jumping_delta(period, day):
    def jump(day, before, after):
        return {"type": "ramp", "start": day, "end": day, "before": before, "after": after}

    parts = {"immigrants": {"rate": jump(9, 0.3, 0)}, "modulation": jump(day, 1, 0.2)}
    return parts | {"kernel": {"type": "delta", "mean": period, "r0": 2}}


def test_a_delta_kernel_in_a_population_has_its_jumps_on_nodes():
    parts, days = jumping_delta(2.3, 16.98), np.arange(25)
    found = values(Model(**parts, population=1e15), days, "mean", "reproduction")
    for name, expected in values(Model(**parts), days, "mean", "reproduction").items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("period", "day", "item"), [(3, 8.45312, "mean"), (6.0001, 13.0002, "reproduction")]
)
def test_or_else_it_warns(period, day, item):
    found = solve(Model(**jumping_delta(period, day), population=1e15), 0, np.arange(25), [item])
    assert "did not reach" in found.warnings[0]
    assert "two decimals" in found.warnings[1]


@pytest.mark.parametrize(
    ("stages", "end", "day", "expected"),
    [([(1.2, 0), (0.5, 2.5), ([2], 0.2)], 6, 3, 4.133), ([(2.3, 0), (1.4, 1.5)], 10, 6, 5.950)],
)
def test_the_deviation_after_a_fixed_latent_stage(in_stages, stages, end, day, expected):
    found = values(in_stages(*stages, count=3), np.arange(end + 1), "variance")["infected_sd"]
    assert found[day] == pytest.approx(expected, rel=4e-3)


def test_a_birth_and_death_process_meets_tight_tolerances_on_every_day(in_stages):
    model, days = in_stages(([3], 0.6), detection=0.05), np.arange(41.0)
    birth, death = 0.6, 1 / 3 + 0.05

    def slopes(_, state):
        """Moments of the active A and the infected N, and the generating function at no births."""
        a, _, aa, an, _, quiet = state
        return [
            (birth - death) * a,
            birth * a,
            2 * (birth - death) * aa + (birth + death) * a,
            (birth - death) * an + birth * (aa + a),
            birth * (2 * an + a),
            birth * quiet * (quiet - 1) + death * (1 - quiet),
        ]

    first = [1, 1, 1, 1, 1, death / (birth + death)]
    ode = integrate.solve_ivp(slopes, (0, 40), first, t_eval=days, rtol=1e-12, atol=1e-14).y
    found = values(model, days, "variance", tolerance=1e-6)["infected_sd"]
    np.testing.assert_allclose(found, np.sqrt(ode[4] - ode[1] ** 2), rtol=4e-5)
    found = values(model, days, "extinction", tolerance=1e-8)["extinction_probability"]
    np.testing.assert_allclose(found, ode[5], rtol=0, atol=1e-7)


def test_a_day_keeps_its_step_when_it_is_refined_without_the_others(in_stages):
    model = in_stages((1.2, 0), (0.5, 2.5), ([2], 0.2), count=3)
    found, alone = (
        values(model, days, "variance", tolerance=1e-5)["infected_sd"][-1]
        for days in ([0.25, 3], [3])
    )
    assert found == pytest.approx(alone, rel=8e-4)


def test_jumps_that_narrowly_miss_a_node_do_not_hide_their_error(in_stages):
    # The first cases infect from 1.004 until day 2, and their children not before day 2.008.
    model = in_stages((1.004, 0), (0.996, 1))
    chance = values(model, [2], "extinction")["extinction_probability"]
    assert chance == pytest.approx(np.exp(0.996 * np.expm1(-0.996)), abs=1e-3)
    stop = {"type": "ramp", "start": 2.002, "end": 2.002, "before": 1, "after": 0}
    model = in_stages((2.002, 0), (1, 1), modulation=stop)
    assert values(model, [0, 3], "mean")["infected_mean"][1] == pytest.approx(1, rel=1e-4)
    # R is 0, where an error of 1e-7 is promised. No affordable step gets that near, so it warns.
    found = solve(model, 0, [0, 3], ["reproduction"])
    stated = float(re.search(r"its error is about (\S+)\. ", found.warnings[0])[1])
    assert found.values["reproduction_number"][0] <= 1e-3 * stated < 1e-5


@pytest.fixture
def cells(monkeypatch):
    """The lanes times the cells of each backward pass that is made."""
    counted = []

    def counting(model, start, step, horizons, z, ahead=None, importing=None):
        counted.append((horizons + (ahead or 0) / step).sum())
        return one_pass.one_pass(model, start, step, horizons, z, ahead, importing)

    for module in generating_function, faded_past:
        monkeypatch.setattr(module, "one_pass", counting)
    return counted


def lognormal(days):
    """A kernel whose mean is 300 units of so many days."""
    kernel = {"type": "lognormal", "mean": 300 * days, "sd": 400 * days, "r0": 2}
    return Model(immigrants={"count": 10}, kernel=kernel, detection=0.002 / days)


@pytest.mark.parametrize(("item", "every"), [("extinction", 300), ("variance", 30)])
def test_a_kernel_of_years_takes_no_more_steps_than_one_of_weeks(cells, item, every):
    days = np.arange(0, 1801, every)
    slow = values(lognormal(1), days, item)
    slow_cells, cells[:] = sum(cells), []
    for name, expected in values(lognormal(1 / 30), days / 30, item).items():
        np.testing.assert_allclose(
            slow[name], expected, rtol=4e-3 * (item == "variance"), atol=1e-3
        )
    assert slow_cells < 10 * sum(cells)


def test_extinction_under_a_kernel_of_years_rises_to_the_branching_processs():
    model = lognormal(1)
    ages = np.linspace(0, 20_000, 200_001)
    offspring = 2 * (1 - model.kernel.survival(ages))

    def chance(child):
        """That a case's children all have this chance, if a test comes at an exponential age."""
        return integrate.trapezoid(0.002 * np.exp(offspring * (child - 1) - 0.002 * ages), ages)

    found = values(model, np.arange(0, 1801, 30), "extinction")["extinction_probability"]
    assert found[0] == pytest.approx(chance(0) ** 10, abs=1e-6)
    assert found[0] < found[-1] < optimize.brentq(lambda q: chance(q) - q, 0, 0.99) ** 10


def test_the_mean_of_a_slow_kernel_over_decades_takes_long_steps(monkeypatch):
    kernel, days = {"type": "erlang", "mean": 1000, "r0": 1.44}, np.arange(20_000.0)
    steps, course = [], mean.course
    monkeypatch.setattr(mean, "course", lambda *key: steps.append(key[1:]) or course(*key))
    found = values(Model(immigrants={"count": 1}, kernel=kernel), days, "mean")["infected_mean"]
    expected = 1 + 0.6 * (np.expm1(0.0004 * days) / 0.2 + np.expm1(-0.0044 * days) / 2.2)
    np.testing.assert_allclose(found, expected, rtol=1e-4)
    assert max(cells for _, cells in steps) < 10_000


def test_reproduction_looks_as_far_ahead_as_a_slow_kernel_reaches():
    stop = {"type": "ramp", "start": 6000, "end": 6000, "before": 1, "after": 0}
    kernel, days = {"type": "exponential", "mean": 3000}, np.array([0, 1, 500])
    found = values(
        Model(immigrants={"count": 1}, kernel=kernel, modulation=stop), days, "reproduction"
    )
    np.testing.assert_allclose(found["reproduction_number"], -np.expm1(days / 3000 - 2), rtol=1e-4)


def test_even_the_first_passes_keep_to_the_limit_on_work(cells, monkeypatch):
    monkeypatch.setattr(generating_function, "_MOST_WORK", 1e6)
    kernel = {"type": "gamma", "mean": 0.1, "sd": 0.05, "r0": 1}
    result = solve(Model(immigrants={"count": 1}, kernel=kernel), 0, [500], ["extinction"])
    assert max(cells) < 1e4
    assert np.isnan(result.values["extinction_probability"]).all()
    assert "its error is unknown" in result.warnings[0]


ENDEMIC = Model(
    immigrants={"count": 2, "rate": 0.1},
    kernel={"type": "gamma", "mean": 3, "sd": 1.5, "r0": 0.85},
    modulation={"type": "seasonal", "amplitude": 0.1},
)


def test_once_the_past_has_faded_a_day_costs_the_same_however_late(cells, monkeypatch):
    monkeypatch.setattr(generating_function, "_WORTH_FADING", 0)
    totals = []
    for end in 730, 2190:
        values(ENDEMIC, np.arange(0, end, 4), "variance")
        totals.append(sum(cells))
        cells.clear()
    # Three times the days, where solving each back to the start would take nine times the work.
    assert totals[1] < 4 * totals[0]


def test_the_faded_past_is_still_counted(cells, monkeypatch):
    model, days = ENDEMIC.model_copy(update={"detection": ENDEMIC.immigrants.rate}), [40, 500, 501]
    found = {}
    for work in 0, np.inf:
        monkeypatch.setattr(generating_function, "_WORTH_FADING", work)
        found[work] = values(model, days, "variance", "distribution"), len(cells)
        cells.clear()
    assert found[0][1] > found[np.inf][1]
    for name, whole in found[np.inf][0].items():
        np.testing.assert_allclose(found[0][0][name], whole, rtol=4e-4)
