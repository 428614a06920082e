"""What an infection leads to on later days, as tables by day and lag.

Entry [t, k] of a table is the events on day t for each infection on day t − k.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hawkesflow.engines.numerics.course import cell_survival, course, reach
from hawkesflow.inference.forecast.records import GivenDisease
from hawkesflow.model.fields import Array
from hawkesflow.model.laws import Law
from hawkesflow.model.process import Kernel
from hawkesflow.model.profiles import Profile

LONGEST_LAG = 365
_TAIL = 1e-3  # of a table's sum, which is cut off its far end
_BLOCK = 64


def by_whole_days(law: Law) -> Array:
    """The chance that a delay which begins at any hour ends k days later."""
    cells = min(math.ceil(law.reach(_TAIL / 10)), LONGEST_LAG) + 2
    return _trimmed(-np.diff(cell_survival(law, 1.0, cells), prepend=1)[None])[0]


def staying_by_lag(stay: Law) -> Array:
    """The chance that one who came at any hour is still there when the day k days later ends."""
    cells = min(math.ceil(stay.reach(_TAIL / 10)), LONGEST_LAG) + 1
    return _trimmed(cell_survival(stay, 1.0, cells)[None])[0]


def occupancy(table: Array, stay: Array) -> Array:
    """The table of a level, from that of its admissions and from `staying_by_lag`."""
    days, lags = table.shape
    found = np.zeros((days, lags + len(stay) - 1))
    for lag, share in enumerate(stay):
        found[:, lag : lag + lags] += share * table[(np.arange(days) - lag).clip(0)]
    return _trimmed(found)


def offspring_by_lag(kernel: Kernel) -> Array:
    """The infections that a case causes k days after the day of its own, before μ and ρ."""
    cells = min(math.ceil(reach(kernel, _TAIL / 10)), LONGEST_LAG) + 2
    return _trimmed(course(kernel, 1.0, cells).spread_offspring[None])[0]


def undetected(detection: Profile, days: Array, lags: int) -> Array:
    """The table of the chance that testing has not yet found a case."""
    rates = detection(np.arange(days[0] - lags + 1, days[-1] + 1) - 0.5)
    hazard = sliding_window_view(rates.cumsum() - rates / 2, lags)[:, ::-1]
    return np.exp(hazard - hazard[:, :1])


def outcome_table(name: str, disease: GivenDisease, days: Array) -> Array:
    """The table of an outcome, of `infected` or of `detected`."""
    table, left = _unprotected(name, disease, days), 1.0
    while name in disease.outcomes:
        left, name = left * disease.outcomes[name].left_by_a_dose, disease.outcomes[name].after
    if disease.dosed is None or left == 1:
        return table
    return table * (1 - (1 - left) * disease.dosed(days[:, None] - np.arange(table.shape[1]) - 0.5))


def _unprotected(name: str, disease: GivenDisease, days: Array) -> Array:
    if name == "infected":
        return np.ones((len(days), 1))
    if name == "detected":
        return _detections(disease, days)
    outcome = disease.outcomes[name]
    delay = by_whole_days(outcome.delay)
    earlier = np.arange(days[0] - len(delay) + 1, days[-1] + 1)
    before = _unprotected(outcome.after, disease, earlier)
    before = before * outcome.probability(earlier - 0.5)[:, None]
    table = np.zeros((len(days), before.shape[1] + len(delay) - 1))
    for lag, share in enumerate(delay):
        table[:, lag : lag + before.shape[1]] += share * before[len(delay) - 1 - lag :][: len(days)]
    return _trimmed(table)


def lag_quantile(table: Array, share: float) -> int:
    """The lag within which this share of a table's events fall."""
    below = table.sum(axis=0).cumsum()
    return int(np.searchsorted(below, share * below[-1]))


def lagged(values: Array, table: Array) -> Array:
    """Σₖ table[t, k] · values[t − k], for values by day and draw that were level before."""
    days, lags = table.shape
    if lags == 1:
        return table * values
    padded = np.concatenate([np.repeat(values[:1], lags - 1, axis=0), values])
    result, block = np.empty_like(values), np.zeros((_BLOCK, _BLOCK + lags - 1))
    rows = np.arange(_BLOCK)[:, None]
    for first in range(0, days, _BLOCK):
        size = min(_BLOCK, days - first)
        block[rows[:size], rows[:size] + np.arange(lags)[::-1]] = table[first : first + size]
        window = padded[first : first + size + lags - 1]
        result[first : first + size] = block[:size, : len(window)] @ window
    return result


def _detections(disease: GivenDisease, days: Array) -> Array:
    """Cases found at the end of their last stage, or by a test before it."""
    each = course(disease.kernel, 1.0, LONGEST_LAG)
    ongoing = np.ones(LONGEST_LAG) if each.endless else each.ongoing
    lags = len(ongoing) + 1
    onsets = np.pad(each.spread_onsets, (0, lags))[:lags]
    detectable = (np.r_[ongoing, 0] + np.r_[0, ongoing]) / 2
    found = onsets + disease.detection(days - 0.5)[:, None] * detectable
    return _trimmed(found * undetected(disease.detection, days, lags))


def _trimmed(table: Array) -> Array:
    """The table without its far end, and with each day's sum kept."""
    kept = table[:, : lag_quantile(table, 1 - _TAIL) + 1]
    return kept * (table.sum(axis=1) / np.maximum(kept.sum(axis=1), 1e-300))[:, None]
