"""The variance that the cohort scheme's counts have, found without simulating.

A count is a sum over cases, so its first two moments for a case in each bucket obey a recursion
backward in time, whose moves are those of a step in reverse. A *pair* holds the mean and the mean
square for each of many counts, its lanes.
"""

import math
from typing import Any

import numpy as np

from hawkesflow.engines.numerics.age_buckets import BIRTH, BURST
from hawkesflow.engines.numerics.compiled import in_place, inner, signed, unsigned
from hawkesflow.engines.simulators.cohort.plain.plan import CohortPlan
from hawkesflow.engines.simulators.cohort.plain.scheme import Scheme
from hawkesflow.model.fields import Array

# The signs of infections, detections and undetected ends in the counts that `variances` returns:
# infected, detected, active, and the new infected and detected since the day before.
_SIGNS = np.array([[1.0, 0, 1, 1, 0], [0, 1, -1, 0, 1], [0, 0, -1, 0, 0]])
_IS_DAILY = np.array([False, False, False, True, True])
# By event and lane, events between `_LOW` and `_HIGH` cells from the start count with `_SIGN`.
_SIGN, _LOW, _HIGH = range(3)
_INFECTION, _DETECTION = range(2)
# These take the places of the scheme's named rows.
_CHILD, _LATE, _FOUND, _OWN, _OLDEST = range(-7, -2)


def variances(plan: CohortPlan, chosen: np.ndarray) -> Array:
    """The variance of the five counts of `_SIGNS`, for the output days with these indices."""
    scheme, places = plan.scheme, plan.day_cells + plan.day_shares
    # The latest come first, so that the lanes that have begun are always the first ones.
    latest_first, shape = chosen[::-1], (3, len(chosen), len(_IS_DAILY))
    before = np.insert(places, 0, -1.0, axis=1)[:, latest_first, None]
    columns = _SIGNS[:, None], np.where(_IS_DAILY, before, -1.0), places[:, latest_first, None]
    # With gamma factors, each lane has a second for the part of the count that they multiply.
    copies = 1 if scheme.dispersion == math.inf else 2
    counts = np.array([np.broadcast_to(each, shape).reshape(3, -1) for each in columns])
    counts = np.repeat(counts, copies, axis=2)
    used = counts.shape[2]
    counts[_SIGN, :, np.arange(used) % copies > 0] = 0.0
    # Whole vectors of lanes are quicker. A lane that ends before the start counts nothing.
    counts = np.concatenate((counts, np.full((3, 3, -used % 8), -1.0)), axis=2)
    pairs = np.zeros((scheme.rows + 2 * len(scheme.stages), 2, counts.shape[2]))
    imported = np.zeros(counts.shape[2])
    _moments(scheme, np.ascontiguousarray(counts), pairs, imported)
    mean, square = pairs[scheme.burst_row, :, :used]
    square = square[::copies] + square[copies - 1 :: copies] / scheme.dispersion
    mean, own = mean[::copies], (counts[_SIGN, 0] * (counts[_LOW, 0] < 0))[:used:copies]
    part = scheme.burst % 1
    burst_variance = scheme.burst if scheme.poisson_burst else part * (1 - part)
    total = scheme.burst * (square - mean**2) + burst_variance * (mean + own) ** 2
    return (total + imported[:used:copies]).reshape(shape[1:])[::-1]


@inner
def _mix(
    pairs: Array, lanes: int, out: int, kept: float, one: int, share: float, other: int, rest: float
) -> None:
    """Make a row a mixture of itself and two others."""
    for moment in range(2):
        for lane in range(lanes):
            added = share * pairs[one, moment, lane] + rest * pairs[other, moment, lane]
            pairs[out, moment, lane] = kept * pairs[out, moment, lane] + added


@inner
def _set_event(
    pairs: Array, lanes: int, out: int, counts: Array, event: int, cell: float, now: float
) -> None:
    """The pair of one event, which is in this cell with the chance `now`, and else in the next."""
    for lane in range(lanes):
        high, low = counts[_HIGH, event, lane] - cell, counts[_LOW, event, lane] - cell
        here = min(max(high, 0.0), 1.0) - min(max(low, 0.0), 1.0)
        after = min(max(high, 1.0), 2.0) - min(max(low, 1.0), 2.0)
        sign = counts[_SIGN, event, lane]
        mean = sign * (now * here + (1 - now) * after)
        pairs[out, 0, lane], pairs[out, 1, lane] = mean, mean * sign


@inner
def _spend_cell(
    pairs: Array,
    lanes: int,
    out: int,
    older: int,
    ended: int,
    leaving: float,
    rate: float,
    testing: float,
) -> None:
    """The pair at a cell's start, from those at its end for staying and for leaving the stage.

    A case has Poisson children at `rate`, or half as many if it is found.
    """
    for lane in range(lanes):
        after = (1 - leaving) * pairs[older, 0, lane] + leaving * pairs[ended, 0, lane]
        square = (1 - leaving) * pairs[older, 1, lane] + leaving * pairs[ended, 1, lane]
        mean, noise = rate * pairs[_CHILD, 0, lane], rate * pairs[_CHILD, 1, lane]
        square += mean * (2 * after + mean) + noise
        found = pairs[_FOUND, 0, lane]
        if_found = pairs[_FOUND, 1, lane] + mean * (found + mean / 4) + noise / 2
        pairs[out, 0, lane] = (1 - testing) * (after + mean) + testing * (found + mean / 2)
        pairs[out, 1, lane] = (1 - testing) * square + testing * if_found


@inner
def _send_on(
    pairs: Array,
    lanes: int,
    counts: Array,
    stages: Any,
    skip: Array,
    youngest: int,
    cell: float,
    early_onsets: float,
    early_ends: float,
) -> None:
    """The pairs for finishing each stage and for being born, from those for entering a stage.

    Those are in the rows from `youngest` on, or if that is 0, in the stages' first buckets. Onsets
    and ends count in `cell` with the early chances, and otherwise in the next.
    """
    for number in range(len(stages)):
        stage = stages[number]
        is_held = stage.fixed_end == stage.fixed_end
        when = max(cell, np.ceil(stage.fixed_end) - 1) if is_held else cell
        # The stages that are not held share their exits.
        for event in range(2 if is_held or number == 0 else 0):
            now = 1.0 if is_held else early_ends if event else early_onsets
            _set_event(pairs, lanes, stage.exits + event, counts, _DETECTION + event, when, now)
        onsets, ends = stage.onset_share, stage.end_share
        _mix(pairs, lanes, stage.finished, 0.0, stage.exits, onsets, stage.exits + 1, ends)
    for row in range(BURST, BIRTH + 1):
        _mix(pairs, lanes, row, 0.0, _FOUND, 0.0, _FOUND, 0.0)
    for number in range(len(stages) - 1, -1, -1):
        stage = stages[number]
        skipping, entered = stage.share * skip[number], youngest + number
        entered, staying = entered if youngest else stage.first, stage.share - skipping
        _mix(pairs, lanes, stage.source, 1.0, stage.finished, skipping, entered, staying)


@in_place
def _moments(scheme: Scheme, counts: Array, pairs: Array, imported: Array) -> None:
    """Fill in the imports' variance, working in `pairs`. Both begin as zeros.

    The burst's row ends as the pair for one of its cases, before its own infection.
    """
    stages, copies = scheme.stages, 1 if scheme.dispersion == np.inf else 2
    lanes, last_row, in_buckets = unsigned(0), len(scheme.skip) - 1, 0
    # Two more rows for each stage: for finishing it on the cell's end, and entering on its start.
    youngest = len(pairs) + _CHILD - len(stages)
    ended = youngest - len(stages)
    for node in range(len(scheme.cells) - 1, -1, -1):
        while lanes < len(imported) and counts[_HIGH, 0, lanes] >= node:
            lanes += unsigned(8)
        if lanes == 0:
            continue
        cell, time, row = scheme.cells[node], float(node), min(node, last_row)
        skip = scheme.skip[min(node + 1, last_row)]
        onsets, ends = cell.early_onsets, cell.early_ends
        _send_on(pairs, lanes, counts, stages, skip, in_buckets, time, onsets, ends)
        _mix(pairs, lanes, _LATE, 0.0, BIRTH, 1.0, BIRTH, 0.0)
        for number in range(len(stages)):
            _mix(pairs, lanes, ended + number, 0.0, stages[number].finished, 1.0, BIRTH, 0.0)
        _mix(pairs, lanes, _CHILD, 0.0, BIRTH, 0.0, BIRTH, 0.0)
        _set_event(pairs, lanes, _FOUND, counts, _DETECTION, time, 1.0)
        _set_event(pairs, lanes, _OWN, counts, _INFECTION, time, 1.0)

        # A child's pair is linear in itself, through its own children in this cell. So one round
        # gives its mean, a second its mean square, and the third can move all the buckets.
        share, testing = cell.early_births, cell.testing
        gain = 1 / (1 - share * cell.contact * cell.entry_rate * (1 - testing / 2))
        for moment in range(3):
            for number in range(len(stages)):
                first, last = stages[number].first, stages[number].last
                for bucket in range(first, min(last, first + (node if moment == 2 else 0)) + 1):
                    out, older = bucket if moment == 2 else youngest + number, min(bucket + 1, last)
                    if out == older:  # A loop that writes what it reads would not be SIMD code.
                        older = _OLDEST
                        _mix(pairs, lanes, older, 0.0, last, 1.0, last, 0.0)
                    leaving = scheme.leaving[row, bucket]
                    rate = cell.contact * scheme.rate[row, bucket]
                    _spend_cell(pairs, lanes, out, older, ended + number, leaving, rate, testing)
            if moment == 2:
                break
            _send_on(pairs, lanes, counts, stages, scheme.skip[row], youngest, time, 1.0, 1.0)
            _mix(pairs, lanes, BIRTH, share, _LATE, 1 - share, _LATE, 0.0)
            for lane in range(0, signed(lanes), copies):
                own, born, copy = pairs[_OWN, 0, lane], pairs[BIRTH, 0, lane], lane + copies - 1
                if moment == 0:
                    pairs[_CHILD, 0, lane] = pairs[_CHILD, 0, copy] = gain * (born + own)
                else:
                    square = pairs[BIRTH, 1, lane] + pairs[BIRTH, 1, copy] / scheme.dispersion
                    pairs[_CHILD, 1, lane] = gain * (square + own * (2 * born + 1))
                    imported[lane] += cell.imports * pairs[_CHILD, 1, lane]
    _send_on(pairs, lanes, counts, stages, scheme.skip[0], in_buckets, 0.0, 1.0, 1.0)
