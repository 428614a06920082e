"""The chance that no listed case infects again."""

import numpy as np
import pytest

from hawkesflow.engines.outbreaks.ending import over_probability
from hawkesflow.engines.outbreaks.posterior import OutbreakDraws
from twins.line_lists import gamma

USUAL = (0.9, 0.3, 12, 4, 0.9)


def chances(onsets, infectors, end, values=(USUAL,), change=None):
    onsets, infectors = (np.tile(each, (len(values), 1)) for each in (onsets, infectors))
    draws = OutbreakDraws(np.array(values), onsets, infectors, end, change or end + 1, 1)
    return dict(zip(*over_probability(draws), strict=True))


def test_the_chance_is_the_product_over_the_cases():
    assert chances([0], [-1], 10)[10] == pytest.approx(0.813966, abs=1e-6)
    found = chances([0, 12, 15, 28], [-1, 0, 0, 1], 40)
    assert found[40] == pytest.approx(0.880254, abs=1e-6)
    # An earlier day knows only its own cases, and a later one that no case has come.
    assert found[10] == pytest.approx(0.813966, abs=1e-6)
    assert chances([0], [-1], 3)[10] == pytest.approx(0.813966, abs=1e-6)


def test_days_without_a_case_speak_for_the_draws_that_expected_none():
    values = np.array([USUAL, (3, 5, 12, 4, 3)])
    r, k, done = values[:, 0], values[:, 1], gamma(12, 4).cdf(14)
    never, not_yet = ((k / (k + r * share)) ** k for share in (1, done))
    assert chances([0], [-1], 0, values)[14] == pytest.approx(never.sum() / not_yet.sum())


def test_after_a_change_the_rest_of_a_case_has_the_later_r():
    early, done = gamma(12, 4).cdf([9, 14])
    so_far = 3 * early + 0.5 * (done - early)
    expected = ((0.3 + so_far) / (0.3 + so_far + 0.5 * (1 - done))) ** 0.3
    assert chances([0], [-1], 14, [(3, 0.3, 12, 4, 0.5)], 10)[14] == pytest.approx(expected)
