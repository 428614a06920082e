"""The variance that the cohort scheme's counts have, found without simulating.

A count is a sum over cases, so its first two moments for a case in each bucket obey a recursion
backward in time, whose moves are those of a step in reverse. A *pair* holds the mean and the mean
square for each of many counts, its lanes.
"""

import math
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.age_buckets import BIRTH, Buckets, entry_rate
from hawkesflow.engines.numerics.compiled import in_place, inlined, inner, signed, unsigned
from hawkesflow.engines.simulators.cohort.plain.moves import Scheme
from hawkesflow.engines.simulators.cohort.plain.plan import CohortPlan
from hawkesflow.model.fields import Array

# The signs of infections, detections and undetected ends in the counts that `variances` returns:
# infected, detected, active, and the new infected and detected since the day before.
_SIGNS = np.array([[1.0, 0, 1, 1, 0], [0, 1, -1, 0, 1], [0, 0, -1, 0, 0]])
_IS_DAILY = np.array([False, False, False, True, True])


class _LaneCounts(NamedTuple):
    """By event and lane: events between `low` and `high` cells from the start count with `sign`."""

    sign: Array
    low: Array
    high: Array


def variances(plan: CohortPlan, chosen: np.ndarray) -> Array:
    """The variance of the five counts of `_SIGNS`, for the output days with these indices."""
    scheme, places = plan.scheme, plan.day_cells + plan.day_shares
    # The latest come first, so that the lanes that have begun are always the first ones.
    latest_first, shape = chosen[::-1], (3, len(chosen), len(_IS_DAILY))
    before = np.insert(places, 0, -1.0, axis=1)[:, latest_first, None]
    columns = _SIGNS[:, None], np.where(_IS_DAILY, before, -1.0), places[:, latest_first, None]
    # With gamma factors, each lane has a second for the part of the count that they multiply.
    copies = 1 if scheme.dispersion == math.inf else 2
    sign, low, high = (
        np.repeat(np.broadcast_to(each, shape).reshape(3, -1), copies, axis=1) for each in columns
    )
    sign[:, np.arange(sign.shape[1]) % copies > 0] = 0.0
    buckets, imported = scheme.buckets, np.zeros(sign.shape[1])
    pairs = np.zeros((len(buckets.rate) + 2 * len(buckets.parent) + 5, 2, sign.shape[1]))
    _moments(scheme, entry_rate(buckets), _LaneCounts(sign, low, high), pairs, imported)
    mean, square = pairs[0]
    square = square[::copies] + square[copies - 1 :: copies] / scheme.dispersion
    mean, own = mean[::copies], (sign[0] * (low[0] < 0))[::copies]
    part = scheme.burst % 1
    burst_variance = scheme.burst if scheme.poisson_burst else part * (1 - part)
    total = scheme.burst * (square - mean**2) + burst_variance * (mean + own) ** 2
    return (total + imported[::copies]).reshape(shape[1:])[::-1]


@inlined
def _chance(counts: _LaneCounts, event: int, lane: int, cell: float) -> float:
    """The chance that an event of this cell is counted."""
    high, low = counts.high[event, lane] - cell, counts.low[event, lane] - cell
    return min(max(high, 0.0), 1.0) - min(max(low, 0.0), 1.0)


@inner
def _mix(out: Array, one: Array, share: float, other: Array, rest: float, lanes: int) -> None:
    for moment in range(2):
        for lane in range(lanes):
            out[moment, lane] = share * one[moment, lane] + rest * other[moment, lane]


@inner
def _add_event(
    out: Array, counts: _LaneCounts, event: int, cell: float, share: float, lanes: int
) -> None:
    """Add the share of the cases for whom this event, in this cell, is all that is left."""
    for lane in range(lanes if share > 0 else unsigned(0)):
        mean = share * counts.sign[event, lane] * _chance(counts, event, lane, cell)
        out[0, lane] += mean
        out[1, lane] += mean * counts.sign[event, lane]


@inner
def _spend_cell(
    pair: Array, rate: float, testing: float, found: Array, child: Array, lanes: int
) -> None:
    """Move a cell earlier: a case has Poisson children at `rate`, or half as many if found."""
    for lane in range(lanes):
        mean, noise, after = rate * child[0, lane], rate * child[1, lane], pair[0, lane]
        square = pair[1, lane] + mean * (2 * after + mean) + noise
        if_found = found[1, lane] + mean * (found[0, lane] + mean / 4) + noise / 2
        pair[0, lane] = (1 - testing) * (after + mean) + testing * (found[0, lane] + mean / 2)
        pair[1, lane] = (1 - testing) * square + testing * if_found


@inner
def _send_on(
    buckets: Buckets,
    counts: _LaneCounts,
    youngest: Array,
    exits: Array,
    cell: float,
    early: tuple[float, float],
    lanes: int,
) -> None:
    """The pairs for finishing each stage and for being born, from those for entering a stage.

    Onsets and ends count in `cell` with the chances `early`, and otherwise in the next.
    """
    for row in exits:
        for lane in range(lanes):
            row[0, lane] = row[1, lane] = 0.0
    for stage in range(len(buckets.parent) - 1, -1, -1):
        ending, own = 1 - buckets.onset_share[stage], exits[stage]
        for other in range(stage + 1, len(buckets.parent)):
            ending -= buckets.share[other] if buckets.parent[other] == stage else 0.0
        is_held = not np.isnan(buckets.fixed_end[stage])
        when = max(cell, np.ceil(buckets.fixed_end[stage]) - 1) if is_held else cell
        for event in range(1, 3):
            share = buckets.onset_share[stage] if event == 1 else ending
            now = 1.0 if is_held else early[event - 1]
            _add_event(own, counts, event, when, share * now, lanes)
            _add_event(own, counts, event, when + 1, share * (1 - now), lanes)
        into, share, skip = exits[buckets.parent[stage]], buckets.share[stage], buckets.skip[stage]
        _mix(youngest[stage], own, skip, youngest[stage], 1 - skip, lanes)
        _mix(into, youngest[stage], share, into, 1.0, lanes)


@in_place
def _moments(
    scheme: Scheme, newborn_rate: float, counts: _LaneCounts, pairs: Array, imported: Array
) -> None:
    """Fill in the imports' variance, working in `pairs`. Both begin as zeros.

    `pairs[0]` ends as the pair for a case of the burst, before its own infection.
    """
    buckets, width, stages = scheme.buckets, counts.sign.shape[1], len(scheme.buckets.parent)
    child, late, found = pairs[0], pairs[1], pairs[2]
    youngest, exits = pairs[3 : 3 + stages], pairs[3 + stages : 5 + 2 * stages]
    within = pairs[5 + 2 * stages :]
    copies, lanes, at_once = (1 if scheme.dispersion == np.inf else 2), unsigned(0), (1.0, 1.0)
    infection, detection = signed(0), signed(1)
    for cell in range(len(scheme.imports) - 1, -1, -1):
        while lanes < width and counts.high[0, lanes] >= cell:
            lanes += unsigned(1)
        time, contact, testing = float(cell), scheme.contact[cell], scheme.testing[cell]
        for stage in range(stages):
            _mix(youngest[stage], within[buckets.first[stage]], 1.0, late, 0.0, lanes)
        early = scheme.early_onsets[cell], scheme.early_ends[cell]
        _send_on(buckets, counts, youngest, exits, time, early, lanes)
        _mix(late, exits[BIRTH], 1.0, late, 0.0, lanes)
        for stage in range(stages):
            low, last = buckets.first[stage], buckets.first[stage + 1] - 1
            for bucket in range(low, min(last, low + cell) + 1):
                leaving, older = buckets.leaving[bucket], within[min(bucket + 1, last)]
                _mix(within[bucket], exits[stage], leaving, older, 1 - leaving, lanes)
        _mix(found, late, 0.0, late, 0.0, lanes)
        _mix(child, late, 0.0, late, 0.0, lanes)
        _add_event(found, counts, detection, time, 1.0, lanes)

        # A child's pair is linear in itself, through its own children in this cell. So one round
        # gives its mean, and a second its mean square.
        share = scheme.early_births[cell]
        gain = 1 / (1 - share * contact * newborn_rate * (1 - testing / 2))
        for moment in range(2):
            for stage in range(stages):
                first = buckets.first[stage]
                rate = contact * buckets.rate[first]
                _mix(youngest[stage], within[first], 1.0, late, 0.0, lanes)
                _spend_cell(youngest[stage], rate, testing, found, child, lanes)
            _send_on(buckets, counts, youngest, exits, time, at_once, lanes)
            born = exits[BIRTH]
            _mix(born, born, share, late, 1 - share, lanes)
            for lane in range(0, signed(lanes), copies):
                own = counts.sign[0, lane] * _chance(counts, infection, lane, time)
                if moment == 0:
                    child[0, lane] = child[0, lane + copies - 1] = gain * (born[0, lane] + own)
                else:
                    square = born[1, lane] + born[1, lane + copies - 1] / scheme.dispersion
                    child[1, lane] = gain * (square + own * (2 * born[0, lane] + 1))
                    imported[lane] += scheme.imports[cell] * child[1, lane]
        for stage in range(stages):
            low, last = buckets.first[stage], buckets.first[stage + 1] - 1
            for bucket in range(low, min(last, low + cell) + 1):
                rate = contact * buckets.rate[bucket]
                _spend_cell(within[bucket], rate, testing, found, child, lanes)
    for stage in range(stages):
        _mix(youngest[stage], within[buckets.first[stage]], 1.0, late, 0.0, lanes)
    _send_on(buckets, counts, youngest, exits, 0.0, at_once, lanes)
    _mix(pairs[0], exits[buckets.burst_entry], 1.0, late, 0.0, lanes)
