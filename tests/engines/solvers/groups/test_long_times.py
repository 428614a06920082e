"""Broad waning, long delays and many calls of a rule: as accurate as others, and about as cheap."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import hawkesflow as hf
from hawkesflow.engines.numerics.group_tables import group_tables
from hawkesflow.engines.solvers.groups import march, outcomes, rule_calls
from hawkesflow.engines.solvers.groups.mean import solve_group_mean

SIR = {"immigrants": {"count": 100}, "kernel": {"type": "exponential", "mean": 6, "r0": 2}}


def sirs(days, mean, doses):
    """Immunity passes three stages. The second row of people has those with no dose."""

    def change(day, values):
        infectious, people = values[1], values[2:].reshape(2, 4)
        infections, waning = people[:, 0] * infectious / 3e6, people[:, 1:] * 3 / mean
        dosed = people[1] * doses / (1e6 - doses * day)
        moves = np.c_[waning[:, 2] - infections, infections, waning[:, :2]]
        moves[:, 1:] -= waning
        moves[0, :2] += np.array([-0.7, 0.7]) * dosed[0]
        moves[1] -= dosed
        return [infections[0], infections[0] - infectious / 6, *moves.ravel()]

    first = [100, 100, *[8e5 - 100, 2e5 + 100, 0, 0] * 2]
    return solve_ivp(change, (0, days[-1]), first, "DOP853", days, rtol=1e-9, atol=1e-6).y[[0, 2]]


@pytest.mark.parametrize(("mean", "groups", "doses"), [(60, 1, 0), (200, 3, 900), (200, 9, 0)])
@pytest.mark.filterwarnings("ignore:.*nobody gets a dose")
def test_a_broad_waning_follows_its_ode(mean, groups, doses):
    people = {"size": 1e6 / groups, "immune": 0.2, "vaccination": {"doses": doses, "efficacy": 0.7}}
    people["waning"] = {"type": "gamma", "shape": 3, "scale": mean / 3}
    model = hf.Model(**SIR, population=people, groups=dict.fromkeys(map(str, range(groups))))
    days = np.arange(0.0, 700, 3)
    found = solve_group_mean(model, 0.0, days).counts
    totals = [found[name].sum(axis=0) for name in ("infected", "susceptible")]
    assert_allclose(totals, sirs(days, mean, doses), rtol=1e-4)


@pytest.mark.parametrize(
    "parts",
    [
        {"population": {"size": 1e6, "waning": {"type": "lognormal", "mean": 300, "sd": 200}}},
        {"population": {"size": 1e6, "waning": {"type": "uniform", "low": 90, "high": 270}}},
        {"kernel": {"type": "hyperexponential", "mean": 6, "means": [3, 20]}, "population": 1e6},
    ],
)
def test_a_long_tail_takes_at_most_three_times_the_work_of_an_exponential(parts):
    def work(**parts):
        return march.pass_work(group_tables(hf.Model(**SIR | parts)), 1 / 16, 16 * 1825)

    assert work(**parts) <= 3 * work(population=1e6)


@pytest.mark.parametrize("people", [None, 1e7])
def test_a_wide_delay_is_as_accurate_by_transforms_from_the_first_case_to_the_cap(
    people, monkeypatch
):
    late = {"rate": {"type": "switch", "day": 20, "before": 0, "after": 1}}
    delay = {"type": "lognormal", "mean": 12, "sd": 8}
    beds = {"beds": {"probability": 0.01, "delay": delay, "stay": delay}}
    model = hf.Model(**SIR | {"immigrants": late}, population=people, outcomes=beds)
    wide, push = [], outcomes._push_wide
    monkeypatch.setattr(outcomes, "_push_wide", lambda *given: wide.append(push(*given)))
    found = solve_group_mean(model, 0.0, np.arange(400.0), level=3).counts
    monkeypatch.setattr(outcomes, "_MOST_LAGS", np.inf)
    wanted = solve_group_mean(model, 0.0, np.arange(400.0), level=3).counts
    assert wide
    for name in "beds", "beds_current":
        assert_array_equal(np.isnan(found[name]), np.isnan(wanted[name]))
        assert not (np.abs(found[name] - wanted[name]) > 1e-10 * wanted["infected"]).any()


@pytest.mark.slow
def test_a_rule_that_is_called_for_years_needs_few_accurate_means(monkeypatch):
    rule = {"watch": "infected", "above": 5700, "below": 1400, "scale": {"modulation": 0.33}}
    kernel = {"type": "exponential", "mean": 3, "r0": 2.3}
    tables = group_tables(hf.Model(**SIR | {"kernel": kernel}, rules={"brake": rule}))
    tolerances, mean_on_days = [], rule_calls.mean_on_days

    def counting(tables, start, days, tolerance, level):
        tolerances.append(tolerance)
        return mean_on_days(tables, start, days, tolerance, level)

    monkeypatch.setattr(rule_calls, "mean_on_days", counting)
    decided, mean = rule_calls._decide(tables, 0.0, 1500, 1e-4, None)
    assert tolerances.count(1e-4) <= 3 < len(tolerances) - 3
    infected, is_called = np.append(np.zeros(7), mean.counts["infected"][0]), False
    for day, week in enumerate(infected[7:] - infected[:-7]):
        is_called = week >= 1400 if is_called else week > 5700
        assert decided.called[day, 0, 0] == is_called
