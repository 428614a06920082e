"""The chain against the posterior that listing every tree gives."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from hawkesflow.engines.outbreaks.chain import OUTSIDE, UNKNOWN
from hawkesflow.engines.outbreaks.posterior import effective_size, sample
from twins.line_lists import all_trees, dated_within, grow, tree_likelihood

DRAWS = 20_000
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(14)


def drawn(onsets, infectors, end, reported=None, **options):
    onsets = np.array(onsets, dtype=float)
    links = np.array([UNKNOWN if each is None else each for each in infectors])
    reported = np.full(len(onsets), np.nan) if reported is None else np.array(reported, dtype=float)
    return sample(onsets, reported, links, end, **options)


def assert_mean(series, expected):
    """Within 4 standard errors of the chain."""
    series = np.asarray(series, dtype=float)
    assert series.mean() == pytest.approx(
        expected, abs=4 * series.std() / effective_size(series) ** 0.5
    )


def test_links_and_a_missing_onset_have_the_chances_of_all_trees():
    infectors, end, change = [OUTSIDE, 0, None, None, None], 13, 8
    r, k, r_after = np.meshgrid(np.exp(NODES), 0.5 * np.exp(1.5 * NODES), np.exp(NODES))
    prior, within = np.einsum("i,j,k", WEIGHTS, WEIGHTS, WEIGHTS), dated_within(5, 2, 14)
    whole, links, days = 0.0, Counter(), Counter()
    for missing in range(1, 12):
        onsets = [0, 4, 4, missing, 11]
        for tree in all_trees(onsets, infectors):
            each = prior * tree_likelihood(onsets, tree, end, within, r, k, r_after, change)
            whole, days[missing] = whole + each, days[missing] + each.sum()
            links[tree[-1]] += each.sum()
    onsets = [0, 4, 4, np.nan, 11]
    found = drawn(onsets, infectors, end, mean=5, sd=2, change=change, draws=DRAWS)
    for column, grid in ((0, r), (1, k), (4, r_after)):
        assert_mean(np.log(found.values[:, column]), (whole * np.log(grid)).sum() / whole.sum())
    for infector in range(4):
        assert_mean(found.infector[:, -1] == infector, links[infector] / whole.sum())
    assert_mean(found.onset[:, 3], sum(day * days[day] for day in days) / whole.sum())


def test_the_serial_interval_has_the_posterior_of_a_grid():
    onsets, infectors, end = [0, 3, 5, 8, 7], [OUTSIDE, 0, 0, 0, 1], 9
    r, k = np.meshgrid(np.exp(NODES), 0.5 * np.exp(1.5 * NODES))
    means = np.geomspace(2, 20, 24)
    weights = stats.norm.pdf(np.log(means / 7) / 1.2)
    for at, mean in enumerate(means):
        each = tree_likelihood(onsets, infectors, end, dated_within(mean, 2, 10), r, k)
        weights[at] *= WEIGHTS @ each @ WEIGHTS
    found = drawn(onsets, infectors, end, sd=2, draws=DRAWS)
    assert_mean(np.log(found.values[:, 2]), np.average(np.log(means), weights=weights))


@pytest.mark.slow
def test_short_intervals_of_a_growing_outbreak_do_not_shorten_the_estimate():
    times, infectors, horizon = grow(np.random.default_rng(0), 4, 1, 10, 6, 2000, first=5)
    end = int(horizon) - 1
    onsets, infectors = np.floor(times[times < end + 1]), infectors[times < end + 1]
    means = drawn(onsets, infectors, end).values[:, 2]
    assert (onsets - onsets[infectors])[infectors >= 0].mean() < 7.5
    assert means.mean() == pytest.approx(10, abs=3 * means.std())
    assert means.std() < 1


def test_no_circle_forms_through_an_onset_before_the_infectors():
    found = drawn([0, 10, 6], [OUTSIDE, None, 1], 30, mean=5, sd=2)
    assert set(found.infector[:, 1]) <= {0, OUTSIDE}
    assert (found.infector[:, 2] == 1).all()


def test_a_missing_onset_lies_before_its_report_by_the_lists_own_delay():
    onsets = np.r_[np.arange(60) // 2, np.nan]
    reported = np.r_[onsets[:-1] + 6, 20]
    found = drawn(onsets, [OUTSIDE] * 61, 90, reported, mean=5, sd=2)
    assert np.median(found.onset[:, -1]) == 14
