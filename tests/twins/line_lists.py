"""Outbreaks case by case: a plain simulator, and the posterior by listing every tree."""

import itertools

import numpy as np
from scipy import special, stats


def gamma(mean, sd):
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def grow(random, r, k, mean, sd, most, first=1):
    """Each case's time and infector, in order of time, and the time up to which none is lacking.

    Generations are added until they end, or can no longer change the first `most` cases.
    """
    times, infectors, begun = random.random(first), np.full(first, -1), 0
    while True:
        horizon = np.sort(times)[most] if len(times) > most else np.inf
        (parents,) = np.nonzero((np.arange(len(times)) >= begun) & (times < horizon))
        if not len(parents):
            break
        parents = parents.repeat(random.poisson(random.gamma(k, r / k, len(parents))))
        later = times[parents] + random.gamma((mean / sd) ** 2, sd**2 / mean, len(parents))
        begun, times, infectors = len(times), np.r_[times, later], np.r_[infectors, parents]
    order = np.argsort(times, kind="stable")
    places = np.r_[order.argsort(), -1]
    return times[order], places[infectors[order]], horizon


def dated_within(mean, sd, days):
    """At each lag from 0, the chance that an onset's date is at most that after its infector's."""
    return gamma(mean, sd).cdf(np.arange(days)[:, None] + np.arange(0.5, 200) / 200).mean(axis=1)


def tree_likelihood(onsets, infectors, end, within, r, k, r_after=None, change=np.inf):
    """The offspring of each case are negative binomial in number, and independent in time."""
    weights, total = np.diff(within, prepend=0), 1.0
    for case, onset in enumerate(onsets):
        rates = [
            weights[day - onset] * (r if day < change else r_after) for day in range(onset, end + 1)
        ]
        own = [onsets[child] - onset for child, each in enumerate(infectors) if each == case]
        expected = sum(rates)
        share = expected / (k + expected)
        total = (
            total * special.binom(k + len(own) - 1, len(own)) * share ** len(own) * (1 - share) ** k
        )
        for number, lag in enumerate(own, 1):
            total = total * number * rates[lag] / expected
    return total


def all_trees(onsets, infectors):
    """Every way to give an earlier case to those whose infector is None."""
    choices = [
        [each] if each is not None else [i for i, other in enumerate(onsets) if other < onset]
        for onset, each in zip(onsets, infectors, strict=True)
    ]
    return itertools.product(*choices)
