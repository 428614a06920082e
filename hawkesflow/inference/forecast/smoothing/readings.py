"""A level's readings made fit to use: a day without a report is told from an empty ward."""

from typing import NamedTuple

import numpy as np

from hawkesflow.data.counts import Counts
from hawkesflow.model.fields import Array

_FASTEST_FALL, _FASTEST_RISE = 0.15, 0.3  # a day, on the log scale
_TOO_MANY_TO_LEAVE = 10  # all at once
_LEAP = 30  # from nothing, in a day
_STEP = 3  # days between the readings that are fitted
_FEWEST_STEPS = 8


class Readings(NamedTuple):
    """`level[i]` were there at the end of `day[i]`."""

    day: np.ndarray
    level: Array

    def only(self, chosen: np.ndarray) -> "Readings":
        return Readings(self.day[chosen], self.level[chosen])


def sound_readings(counts: Counts, start: int = 0) -> Readings:
    """Those that are not negative, nor out of all reach of their neighbours.

    Days are counted from `start`.
    """
    found = Readings(np.ceil(counts.end).astype(int) - start, counts.count.astype(float))
    found = found.only(found.level >= 0)
    found = found if counts.true_zeros else found.only(~_unreported(found))
    if len(found.day) < 3:
        return found
    level, gaps = found.level, np.diff(found.day).clip(max=99)
    # A lone reading must be out of reach of those on both sides.
    least, most = (
        pick(np.r_[np.nan, level[:-1] * factor], np.r_[level[1:] * factor, np.nan])
        for pick, factor in (
            (np.fmin, np.exp(-_FASTEST_FALL * gaps)),
            (np.fmax, np.exp(_FASTEST_RISE * gaps)),
        )
    )
    is_odd = (level < 0.6 * least - 2 * np.sqrt(least)) | (level > 2 * most + _LEAP)
    return found if is_odd.all() else found.only(~is_odd)


def spaced(readings: Readings) -> Readings:
    """The last reading, and earlier ones some days apart, or nearer if they are few.

    The days between add little but the noise of counting, since the same people are there.
    """
    step = np.clip(np.ptp(readings.day) // _FEWEST_STEPS, 1, _STEP)
    chosen = [len(readings.day) - 1]
    while (before := np.searchsorted(readings.day, readings.day[chosen[-1]] - step, "right")) > 0:
        chosen.append(int(before) - 1)
    return readings.only(np.array(chosen[::-1]))


def _unreported(readings: Readings) -> np.ndarray:
    """Runs of zeros that begin with too many leaving at once, or that open the data with a leap."""
    day, level = readings
    found = np.zeros(len(day), bool)
    for first, after in np.flatnonzero(np.diff(np.r_[0, level == 0, 0])).reshape(-1, 2):
        if first:
            left = level[first - 1] * np.exp(-2 * _FASTEST_FALL * (day[first] - day[first - 1]))
            found[first:after] = left >= _TOO_MANY_TO_LEAVE
        elif after < len(day):
            found[:after] = level[after] >= _LEAP * (day[after] - day[after - 1])
    return found
