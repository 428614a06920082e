import numba
import numpy as np
import pytest
from scipy import stats

from hawkesflow.engines.numerics.streams import (
    derive,
    derive_each,
    exponential,
    replicate_keys,
    uniform,
)
from hawkesflow.engines.simulators.cohort.plain.binomials import binomials
from hawkesflow.engines.simulators.samplers import (
    binomial,
    log_gamma,
    normal_quantiles,
    poisson,
)

KEYS = replicate_keys(1, 0, range(200_000))


@numba.njit
def _draw(which, normal, keys, a, b):
    out = np.empty(len(keys))
    for i, key in enumerate(keys):
        if which == 0:
            out[i] = exponential(key) + np.log(uniform(key))
        elif which == 1:
            out[i] = binomial(normal, key, a, b)
        elif which == 2:
            out[i] = poisson(normal, key, a)
        else:
            out[i] = log_gamma(normal, key, a)
    return out


def draw(which, a=0.0, b=0.0):
    return _draw(which, normal_quantiles(), KEYS, float(a), float(b))


def assert_follows(sample, law):
    """The distribution function is within 4.5 standard errors at 9 quantiles."""
    edges = law.ppf([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])
    expected = law.cdf(edges)
    observed = (sample[:, None] <= edges).mean(axis=0)
    assert (
        np.abs(observed - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / len(sample))
    ).all()


def test_the_generator_gives_splitmix64s_published_outputs():
    assert derive_each(np.array([1234567], np.uint64), np.arange(5)).tolist() == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
        4593380528125082431,
        16408922859458223821,
    ]


def test_the_inline_logarithm_is_accurate():
    assert np.abs(draw(0)).max() < 1e-12


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(1, 0.3), (40, 0.9), (63, 0.5), (65, 0.5), (400, 0.045), (1e9, 1e-9), (1e12, 0.2)],
)
def test_binomial_draws(trials, chance):
    assert_follows(draw(1, trials, chance), stats.binom(int(trials), chance))


@pytest.mark.slow
def test_binomial_draws_in_lanes_are_those_made_one_by_one():
    @numba.njit
    def both(normal, keys, trials, chance):
        drawn = np.empty((3, len(keys)))
        binomials(normal, keys, len(keys), trials, chance, drawn)
        for i, key in enumerate(keys):
            drawn[1, i] = binomial(normal, derive(key, len(keys)), trials[i], chance)
        return drawn[:2]

    trials = np.floor(np.geomspace(0.5, 1e9, len(KEYS)))
    for chance in 0.0, 1e-8, 0.01, 0.3, 0.5, 0.51, 0.999, 1.0, 1.1:
        np.testing.assert_array_equal(*both(normal_quantiles(), KEYS, trials, chance))


@pytest.mark.parametrize("mean", [0.02, 3, 15.9, 16, 1e9])
def test_poisson_draws(mean):
    assert_follows(draw(2, mean), stats.poisson(mean))


@pytest.mark.parametrize("shape", [0.05, 1, 7.5, 1e9])
def test_gamma_draws(shape):
    assert_follows(np.exp(draw(3, shape)), stats.gamma(shape))
