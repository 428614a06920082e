"""Any number of groups in the lanes of vectors, and R without a matrix for every day."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hawkesflow as hf
from fixtures.populations import EVERYTHING, GAMMA
from hawkesflow.engines.solvers.groups import routes
from hawkesflow.engines.solvers.groups.cells.filters import filter_of, new_history
from hawkesflow.engines.solvers.solver import solve

BRAKE = {"watch": "infected", "above": 30, "each_group": True, "scale": {"modulation": 0.4}}


def unlike_groups(count, depletion=True):
    """Each calls the rule on a day of its own."""
    rng = np.random.default_rng(count)
    people = {"size": 1e5, "depletion": depletion}
    groups = {f"g{n}": {"immigrants": {"count": rng.integers(1, 9)}} for n in range(count)}
    contacts = rng.random((count, count)) / count + np.diag(rng.uniform(1, 4, count))
    parts = {"groups": groups, "contacts": {"matrix": contacts, "transpose": False}}
    return hf.Model(kernel=GAMMA, population=people, rules={"brake": BRAKE}, **parts), contacts


@pytest.mark.parametrize("count", [2, 3, 5, 9, 20])
def test_equal_parts_of_a_population_add_up_to_the_whole(count):
    """Tests are so quick that the history is rescaled, and the run so long that it is moved."""
    whole = {name: EVERYTHING[name] for name in ("immigrants", "population")}
    whole |= {"kernel": GAMMA | {"r0": 40}, "detection": 0.9}
    groups = {f"g{n}": {"population": {"size": 1e5 / count}} for n in range(count)}
    parts = hf.Model(**whole, groups=groups, contacts=np.eye(count) + np.eye(count)[::-1])
    whole["population"] = whole["population"] | {"size": 1e5}
    found, expected = (
        solve(each, 0, [10, 140], ["mean"], tolerance=0.01).values
        for each in (parts, hf.Model(**whole))
    )
    for name in ("infected", "detected", "active", "susceptible"):
        assert_allclose(found[f"{name}_mean"], expected[f"{name}_mean"], rtol=1e-9)


def test_a_history_has_one_row_for_each_block_of_groups():
    three_blocks = filter_of([([np.ones(40)], [])], np.zeros((3, 8), np.int64), 8)
    assert len(new_history(three_blocks, 1000).values) == 3


def test_r_under_each_groups_own_rule_is_that_of_the_days_matrix(monkeypatch):
    monkeypatch.setattr(routes, "_ENTRIES_AT_ONCE", 2**14)
    model, contacts = unlike_groups(90, depletion=False)
    found = solve(model, 0, np.arange(81), ["mean", "reproduction", "growth"]).values
    modulation, law = found["modulation_by_group"], stats.gamma(6.25, scale=0.8)
    assert len(np.unique(modulation, axis=0)) >= 20
    contacts /= np.abs(np.linalg.eigvals(contacts)).max()
    for day in (0, 15, 30):
        offspring = 2 * modulation[:, day : day + 50] @ np.diff(law.cdf(np.arange(51)))
        expected = np.abs(np.linalg.eigvals(contacts * offspring)).max()
        assert_allclose(found["reproduction_number"][day], expected, rtol=1e-4)
        today = np.abs(np.linalg.eigvals(2 * contacts * modulation[:, day])).max()
        assert_allclose(found["growth_rate"][day], (today ** (1 / 6.25) - 1) / 0.8, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("item", ["reproduction", "growth"])
def test_memory_does_not_hold_a_matrix_for_every_day(item):
    model, days = unlike_groups(240)[0], np.arange(366)
    solve(model, 0, days[:2], [item])
    tracemalloc.start()
    try:
        warnings = solve(model, 0, days, [item]).warnings
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert not warnings
    assert peak < 8 * 240**2 * len(days)
