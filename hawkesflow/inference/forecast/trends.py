"""The trend that the groups of one date share, and how far their errors go together."""

import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hawkesflow.inference.forecast.pace import Pace, shared_pace
from hawkesflow.inference.forecast.records import KnownSeries
from hawkesflow.inference.forecast.smoothing.history import InfectionHistory, opposite_pairs
from hawkesflow.inference.forecast.smoothing.readings import sound_readings
from hawkesflow.inference.forecast.smoothing.spans import Spans, daily_rates, usable_spans
from hawkesflow.inference.forecast.units import in_events
from hawkesflow.model.fields import Array

_WEEKS = 26
_SCATTER = 0.03  # the variance of a group's weekly growth about the shared one, beside Poisson's
_FEWEST_GROUPS = 3
_CLOSE_AGREEMENT = 0.2  # a correlation
_USUAL_AGREEMENT = 0.5  # of their errors, where too few groups tell it


class Trend(NamedTuple):
    """Of the groups' first series."""

    growth: float  # a day
    trust: float  # from 0 to 1, as far as the groups have risen and fallen together
    agreement: float = _USUAL_AGREEMENT  # the correlation of their weekly changes of growth
    paces: Mapping[str, Pace] = {}  # of their levels, by name


def shared_trend(groups: Sequence[Mapping[str, KnownSeries]]) -> Trend | None:
    """The mean growth of the last week, carried on by half of its change. None if few tell it."""
    spans = list(map(_leading_spans, groups))
    latest = max((each.end[-1] for each in spans if len(each.end)), default=0)
    current = [each for each in spans if len(each.end) and each.end[-1] > latest - 14]
    if len(current) < _FEWEST_GROUPS:
        return None
    rates = [daily_rates(each, each.end[-1] - np.arange(7 * _WEEKS)) for each in current]
    weeks = np.reshape(rates, (len(current), _WEEKS, 7)).sum(axis=2) + 1
    growth = np.nan_to_num(np.log(weeks[:, :-1] / weeks[:, 1:]).clip(-1, 1))
    weights = np.nan_to_num(1 / (_SCATTER + 1 / weeks[:, :-1] + 1 / weeks[:, 1:]))
    if np.count_nonzero(weights[:, 0]) < _FEWEST_GROUPS:
        return None
    pulls, total = weights * growth, weights.sum(axis=0)
    last, before = (pulls.sum(axis=0) / total.clip(1e-9))[:2]
    trust = np.clip(_correlation(growth, weights) / _CLOSE_AGREEMENT, 0, 1)
    agreement = _correlation(np.diff(growth), np.minimum(weights[:, 1:], weights[:, :-1]))
    shared = float(last + (last - before) / 2 * (total[1] > 0)) / 7
    return Trend(shared, float(trust), float(np.clip(agreement, 0, 1)), _paces(groups, latest))


def _paces(groups: Sequence[Mapping[str, KnownSeries]], latest: int) -> dict[str, Pace]:
    """Of the levels that enough groups have lately read."""
    found = defaultdict(list)
    for name, series in (item for each in groups for item in each.items() if item[1].level_of):
        readings = sound_readings(in_events(series).counts)
        if (readings.day > latest - 14).any():
            found[name].append(readings)
    return {name: shared_pace(each) for name, each in found.items() if len(each) >= _FEWEST_GROUPS}


def _correlation(values: Array, weights: Array) -> float:
    """Between two groups on average, of values by group and week."""
    pulls = weights * values
    together = (pulls * (pulls.sum(axis=0) - pulls)).sum()
    return together / ((pulls * values * (weights.sum(axis=0) - weights)).sum() + 1e-9)


def lined_up(
    history: InfectionHistory, group: str, peers: Trend | None, kernels: int, seed: int
) -> InfectionHistory:
    """The same draws, in an order in which each goes with the other groups' of its number.

    Where they are heading then errs together as far as their growth has changed together, so that
    they can be added. Each draw keeps its kernel.
    """
    logs, share = history.log_infections, peers.agreement if peers else _USUAL_AGREEMENT
    shared, own = (
        opposite_pairs(logs.shape[1:], np.random.default_rng([seed, *key]))
        for key in ([1], [2, zlib.crc32(group.encode())])
    )
    wanted = np.sqrt(share) * shared + np.sqrt(1 - share) * own
    # A future goes on from the last day's level and growth, which the last week's only hints at.
    growth = (logs[-1] - logs[-8:-2].mean(axis=0)) / 4.5
    heading, order = logs[-1] + 14 * growth, np.arange(len(growth))
    for alike in [order[number::kernels].copy() for number in range(kernels)]:
        order[alike[wanted[alike].argsort()]] = alike[heading[alike].argsort()]

    def moved(values: Array | None) -> Array | None:
        return None if values is None else values[:, order]

    series = {
        name: past._replace(log_drift=moved(past.log_drift), completed=moved(past.completed))
        for name, past in history.series.items()
    }
    return history._replace(
        log_infections=logs[:, order], log_wandering=history.log_wandering[:, order], series=series
    )


def _leading_spans(series: Mapping[str, KnownSeries]) -> Spans:
    """Of the first series of new events. Failing one, a level stands for each day up to it."""
    first = in_events(min(series.values(), key=lambda each: each.level_of is not None))
    if first.level_of is None:
        return usable_spans(first.counts)
    day, level = sound_readings(first.counts)
    return Spans(day[:-1], day[1:], level[1:] * np.diff(day), np.arange(1, len(day)), day[:0])
