"""Each coming week's log change and its likely error, as the weeks so far would have told them.

Both are regressions over all groups and past weeks. They start from what held in other epidemics,
and leave that as far as the data's own past says so.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hawkesflow.inference.forecast.weekly import priors
from hawkesflow.inference.forecast.weekly.predictors import Predictors, lately
from hawkesflow.inference.forecast.weekly.seasons import around, in_past_years, moved
from hawkesflow.model.fields import Array

_WEEK_KEPT = 0.995  # of a week's weight in the next
_STIFF, _STIFF_SEASON, _STIFF_ERROR = 30.0, 30.0, 30.0  # the priors' precisions
_FEW_WAVES = 4.0  # times the first is added to it, over the square of the years
_TOGETHER = 0.1  # the correlation of the groups' errors
_SAME_WEEK = 0.3  # the share of their variance that a week brings to all alike
_FEW_YEARS = 5.0  # beyond the first, at which the season's prior is twice as precise
_STEPS = 4


class WeekAhead(NamedTuple):
    """By group, from its last known week."""

    log: Array  # the median of log(1 + events)
    error: Array  # its mean absolute error
    of_season: Array  # the parts of `log` that past years and other groups gave
    of_groups: Array
    gain: float  # the share of all groups' errors that past years took away


def weeks_ahead(known: Predictors, lasts: np.ndarray, weeks: int) -> Iterator[WeekAhead]:
    """`lasts` has each group's last week."""
    now = np.arange(len(lasts)), lasts
    record: dict[str, Array] = {}
    is_known = np.isfinite(known.logs)
    years = max(known.years - 1, 0.01)
    stiff = _STIFF * (1 + _FEW_WAVES / (1 + years) ** 2)
    for ahead in range(1, weeks + 1):
        columns = known.of_horizon(ahead)
        change = moved(known.logs - known.dips, -ahead) - known.level
        used = is_known & np.isfinite(change)
        weights = _weights(known, used, ahead)
        if known.seasonal:
            # With these alone, a year that repeats the last is forecast without error.
            slopes = priors.of_changes(known.always, ahead)
            missed = change - np.tensordot(slopes, list(known.always.values()), 1)
            columns |= {f"{k} miss": each for k, each in known.in_past_years(missed).items()}
        design = np.stack(list(columns.values()), axis=-1)
        prior = priors.of_changes(columns, ahead)
        is_season = np.array([name not in known.always for name in columns])
        stiffness = np.where(is_season, _STIFF_SEASON * (1 + (_FEW_YEARS / years) ** 2), stiff)
        slopes = median_slopes(*_apart(design, change, used), weights, prior, stiffness)
        told = design @ slopes
        misses = np.where(used, np.abs(change - told), np.nan)
        record = record or record_of(known, moved(misses, 1))
        sizes = record | sizes_of_horizon(known, told, misses)
        logs = np.log(np.stack([np.full(told.shape, np.e), *sizes.values()], axis=-1))
        prior = priors.of_errors(sizes, ahead)
        powers = error_powers(logs[used], misses[used], weights, prior)
        dip = known.dips[now[0], lasts + ahead]
        yield WeekAhead(
            known.level[now] + told[now] + dip,
            np.exp(logs[now] @ powers),
            design[now] @ (slopes * is_season),
            design[now] @ (slopes * [name in known.of_groups for name in columns]),
            _gain(misses[used], change[used] - design[used] @ (slopes * ~is_season), weights),
        )


def _gain(misses: Array, without: Array, weights: Array) -> float:
    return float(weights @ (np.abs(without) - misses) / (weights @ np.abs(without) + 1e-9))


def _weights(known: Predictors, used: np.ndarray, ahead: int) -> Array:
    """Groups err together, and so do the forecasts of weeks in a row."""
    groups = used.sum(axis=0)
    age = np.flatnonzero(groups).max(initial=0) - np.arange(len(groups))
    shares = _WEEK_KEPT ** age.clip(0) / (1 + _TOGETHER * (groups - 1)) / ahead**0.5
    return (shares * known.weights * moved(known.weights, -ahead))[used]


def _apart(design: Array, change: Array, used: np.ndarray) -> tuple[Array, Array]:
    """The rows without most of their week's mean, as for a random effect of the week.

    What all groups did in one wave happened once, however many groups there are.
    """
    groups = used.sum(axis=0).clip(1)
    taken = (1 - np.sqrt((1 - _SAME_WEEK) / (1 + (groups - 1) * _SAME_WEEK))) / groups
    means = np.einsum("gw,gwk->wk", used * taken, design)
    change = change - taken * change.sum(axis=0, where=used)
    return design[used] - means[np.nonzero(used)[1]], change[used]


def median_slopes(
    design: Array, change: Array, weights: Array, prior: Array, stiffness: Array
) -> Array:
    """Least absolute errors, by reweighted least squares."""
    slopes, rest = np.zeros(len(prior)), change - design @ prior
    for _ in range(_STEPS):
        misses = np.abs(rest - design @ slopes)
        usual = (weights @ misses + 0.2) / (weights.sum() + 1)
        weighed = design.T * (weights / usual / np.hypot(misses, usual / 2))
        slopes = np.linalg.solve(weighed @ design + np.diag(stiffness), weighed @ rest)
    return prior + slopes


def record_of(known: Predictors, misses: Array) -> dict[str, Array]:
    """What tells how large errors are, from those of one week ahead as they became known."""
    chance, misses = np.sqrt(known.chance), misses.clip(max=1.5)
    usual = np.hypot(0.15, 0.8 * chance)
    long = lately(misses, 0.95, usual, 1)
    short = lately(misses, 0.7, long, 1)
    floor = 0.3 * chance + 0.005
    return {
        "long": np.hypot(long, floor),
        "short": np.hypot(short, floor),
        "chance": np.hypot(1, chance / 0.2),
        "new": 1 + 2 / (1 + np.isfinite(misses).cumsum(axis=1)),
    }


def sizes_of_horizon(known: Predictors, told: Array, misses: Array) -> dict[str, Array]:
    sizes = {"rise": 1 + told.clip(0), "fall": 1 - told.clip(max=0)}
    if known.seasonal:
        relative = misses / (around(misses, np.ones(53)) + 0.01) - 1
        own, years = in_past_years(around(relative.clip(max=3), [1, 2, 3, 2, 1]), known.weights)
        sums = np.nan_to_num(own) * years, years
        total, weight = (known.alike @ each + each for each in sums)
        sizes["season"] = 1 + total / (weight + 1)
    return sizes


def error_powers(logs: Array, misses: Array, weights: Array, prior: Array) -> Array:
    """The likeliest for errors that follow Laplace's law, by Fisher's scoring."""
    powers, weighed = prior.copy(), logs.T * weights
    # How large errors are is sooner learnt than what they go with.
    stiffness = np.r_[_STIFF_ERROR / 4, np.full(len(prior) - 1, _STIFF_ERROR)]
    information = weighed @ logs + np.diag(stiffness)
    for _ in range(_STEPS):
        excess = (misses * np.exp(-logs @ powers)).clip(max=6) - 1
        powers += np.linalg.solve(information, weighed @ excess - stiffness * (powers - prior))
    return powers
