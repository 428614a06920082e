import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from fixtures.series import CASES, KERNEL, delayed, drawn, on, r_of
from hawkesflow.inference.forecast.records import GivenDisease
from hawkesflow.inference.forecast.smoothing import steadiness, sudden_changes

LATE = GivenDisease(KERNEL, {"cases": CASES})
GENERATION = delayed(np.eye(41)[1], 5, 2.5)[2:]


def measured(prior, noise, data):
    """The covariance and the mean of changes whose running sums were seen with noise."""
    sums = np.tril(np.ones((len(data), len(data))))
    covariance = np.linalg.inv(np.linalg.inv(prior) + sums.T @ sums / noise)
    evidence = multivariate_normal.pdf(data, cov=sums @ prior @ sums.T + noise * np.eye(len(data)))
    return covariance, covariance @ sums.T @ data / noise, evidence


def mixture(priors, chances, noise, data):
    """The mean of the changes over several priors, each fitted by itself."""
    _, means, evidence = zip(*(measured(each, noise, data) for each in priors), strict=True)
    return np.average(means, axis=0, weights=np.multiply(chances, evidence))


def test_spells_are_weighed_as_if_each_were_fitted_by_itself(monkeypatch):
    monkeypatch.setattr(steadiness, "_NOISIER", 1)
    monkeypatch.setattr(steadiness, "_MOST_CHANCE", 1)
    ages, prior, slack = np.array([0, 21, 22, 23]), np.ones(4), np.full(4, 0.01)
    data = np.array([0.1, -0.2, 1.5, 1.0])
    covariance, mode, _ = measured(np.eye(4), 0.3, data)
    draws = np.repeat(mode[:, None], 20_000, axis=1)
    pulls = steadiness.steadying(ages, covariance, prior, slack, mode, draws)
    spells = [np.diag(np.where(np.arange(4) < n, 1 / 101, 1)) for n in (0, 2, 3, 4)]
    wanted = mixture(spells, [0.3, *[0.7 / 3] * 3], 0.3, data)
    assert_allclose((draws - covariance @ pulls).mean(axis=1), wanted, atol=1e-3)


def test_ramps_are_weighed_as_if_each_were_fitted_by_itself(monkeypatch):
    monkeypatch.setattr(sudden_changes, "_LENGTHS", (1, 3))
    prior, usual = np.array([0.002, 0.03, 0.03, 0.002]), np.full(4, 0.001)
    data = np.array([0, 0.2, 0.45, 0.5])
    covariance, mode, _ = measured(np.diag(prior), 0.01, data)
    none = np.zeros((4, 20_000))
    found = sudden_changes.with_ramps(covariance, prior, usual, mode, none, none[0], True)
    ramps = [*np.eye(4), np.r_[1, 1, 1, 0] / 3, np.r_[0, 1, 1, 1] / 3]
    priors = [np.diag(prior), *(np.diag(usual) + 0.25 * np.outer(each, each) for each in ramps)]
    assert_allclose(found.mean(1), mixture(priors, [0.05, *[0.95 / 6] * 6], 0.01, data), atol=1e-3)


def reported(numbers, seed=0):
    infections = [3000.0] * 39
    for number in numbers:
        infections.append(number * GENERATION @ infections[:-40:-1])
    return np.random.default_rng(seed).poisson(0.3 * delayed(np.array(infections), 7, 3))[39:]


def test_an_r_that_has_held_for_weeks_is_known_better_than_one_that_has_just_changed():
    steady, changed = (
        drawn(reported(np.where(np.arange(84) < day, 1, r_of(0.04))).astype(float), LATE, ahead=0)
        for day in (20, 68)
    )
    steady, changed = (on(each, each.rt, each.last_seen) for each in (steady, changed))
    assert np.median(steady) == pytest.approx(r_of(0.04), rel=0.01)
    assert np.median(changed) == pytest.approx(r_of(0.04), rel=0.05)
    assert np.ptp(np.quantile(steady, [0.1, 0.9])) < np.ptp(np.quantile(changed, [0.1, 0.9])) / 3
