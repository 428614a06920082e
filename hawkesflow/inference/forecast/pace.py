"""A level's own pace, and the expected future's draws moved part of the way to it.

The model's level rests on an assumed stay and on infections whose growth and decline soon fade.
Real beds keep emptying for months, and a rise that has slowed goes on slowing.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hawkesflow.inference.forecast.smoothing.readings import Readings
from hawkesflow.model.fields import Array

_FALL, _TURN = 1.1, 0.5  # the shares of a fall, and of a change of pace, that each week repeats
_FADING = 0.6  # the rate at which a rise fades, a week
_MOST_FASTER = 0.3  # a change of pace. More is likelier to be a new way of counting.
_FEW = 12.0  # beds, at which half of a week's change is taken for chance
_SHARED = 0.7  # the most weight that other groups have, beside a large group's own pace
_REACH = 28  # days, after which the level moves as the model's does
_STALE = 14  # days of later data, over which the pace loses its weight by the factor e
# A week's error over the root of the past ones, and the weight of that in the draws' spread.
_ERROR, _IN_SPREAD = 0.35, 0.45
# The misses of a wave's rise overstate those of its crest, by this on the log scale, once the
# pace is well under this one.
_AT_CREST, _RISING = 1.0, 0.4
_USUAL_MISS, _MISS_KEPT = 0.3, 0.95  # before any is known, and a miss's weight from day to day


class Pace(NamedTuple):
    """Changes of a level's log, in a week."""

    now: float  # in the last week
    lately: float  # in the last three
    turn: float  # the last week's, less that of the week before


def shared_pace(groups: Iterable[Readings]) -> Pace:
    """The mean of the groups' paces, in which small groups count for less."""
    found = np.reshape([_changes(each) for each in groups], (-1, 2, 4))
    return _as_pace(found.prod(axis=1).sum(axis=0) / (found[:, 1].sum(axis=0) + 0.5))


def own_pace(readings: Readings, shared: Pace | None = None, trust: float = 0.0) -> Pace:
    """Without what chance may have given. The `shared` one has a say, from a `trust` of 0 to 1."""
    changes, sure = _changes(readings)
    own = np.array(_as_pace(sure * changes))
    if shared is None:
        return Pace(*own)
    sure = np.r_[sure[:2], sure[2:].mean()]
    kept = 1 - _SHARED * trust
    return Pace(*(kept * own + trust * (1 - kept * sure) * np.array(shared)))


def paced(levels: Array, readings: Readings, pace: Pace, weight: float, last: int) -> Array:
    """Draws by day, whose middle has moved by this `weight` to where the pace leads.

    Their spread moves toward what the level's past says of such errors. The data end on `last`.
    """
    start = readings.day[-1]
    if start - readings.day[0] < 7 or start + 1 >= len(levels):
        return levels
    logs = np.log1p(levels[start + 1 :])
    near = np.sort(logs[:_REACH], axis=1)
    weeks, quarter = np.arange(1, len(near) + 1) / 7, near.shape[1] // 4
    middle = near[:, quarter : near.shape[1] - quarter].mean(axis=1)
    course = (_FALL * min(pace.lately, 0) + _TURN * min(pace.turn, _MOST_FASTER)) * weeks
    course += max(pace.now, 0) * -np.expm1(-_FADING * weeks) / _FADING
    course = (np.log1p(readings.level[-1]) + course).clip(0)
    fresh = np.exp((start - last) / _STALE)
    moved = middle + fresh * weight * (course - middle)
    chance = np.minimum(weeks, 1) / 2 * np.exp(-middle) * -np.expm1(-middle)
    crest = readings.level[-1] / (readings.level.max() + 1) * np.clip(1 - pace.now / _RISING, 0, 1)
    error = _ERROR * np.exp(-_AT_CREST * crest)
    errors = np.sqrt(chance + _past_miss(readings) * (error * weeks) ** 2)
    spread = np.abs(near - middle[:, None]).mean(axis=1) + 1e-9
    wider = (errors / spread).clip(0.3, 3) ** _IN_SPREAD
    middle, moved, wider = (
        np.pad(each, (0, len(logs) - len(near)), mode="edge")[:, None]
        for each in (middle, moved, wider)
    )
    future = np.round(np.expm1((moved + wider * (logs - middle)).clip(0, 35)))
    return np.r_[levels[: start + 1], future]


def _changes(readings: Readings) -> Array:
    """A week's change of the log and how sure it is, in the last 1 and 3 weeks and halves of 2."""
    span = np.ptp(readings.day) if len(readings.day) else 0
    if span < 7:
        return np.zeros((2, 4))
    two = min(span, 14)
    ends, begins = np.array([[0, 0, 0, two / 2], [7, min(span, 21), two / 2, two]])
    late, early = _logs(readings, np.array([ends, begins]))
    weeks, level = (begins - ends) / 7, (np.exp(late) + np.exp(early)) / 2
    return np.array([(late - early) / weeks, level / (level + _FEW / weeks)])


def _as_pace(changes: Array) -> Pace:
    now, lately, new, old = map(float, changes)
    return Pace(now, lately, new - old)


def _past_miss(readings: Readings) -> float:
    """How far each week's change of the log has lately been from the week before's."""
    ago = np.arange(np.ptp(readings.day) - 13)
    late, middle, early = _logs(readings, ago + 7 * np.arange(3)[:, None])
    weights = _MISS_KEPT**ago / 3
    return float((weights @ np.abs(late - 2 * middle + early) + _USUAL_MISS) / (weights.sum() + 1))


def _logs(readings: Readings, ago: np.ndarray) -> Array:
    return np.interp(readings.day[-1] - ago, readings.day, np.log1p(readings.level))
