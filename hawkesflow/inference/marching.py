"""The μ and ρ of each day that give that day's infections and detections.

    μ = infections / pressure of the undetected cases
    ρ = (detections − symptom onsets) / detectable cases

Both are level within a day. The day is cut into cells, since its own new cases and its own tests
change the denominators a little, and the two equations are repeated until they hold together.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from hawkesflow.engines.course import course
from hawkesflow.model.process import Kernel

# Testing faster than this finds nearly everyone within the day, and still does not suffice.
MOST_DETECTION = 2.0
_CELLS = 16  # in a day
_NO_SOURCE = 1e4  # infections over pressure


class Controls(NamedTuple):
    modulation: np.ndarray
    detection: np.ndarray
    imports: np.ndarray
    too_few: np.ndarray  # symptom onsets alone exceed the detections
    too_many: np.ndarray  # the detections exceed what testing can find


def warm_up_days(kernel: Kernel, infections: np.ndarray, detections: np.ndarray, lead: int) -> int:
    """How long it matters that a march starts from nobody infected, and not `lead` days earlier.

    That is until the two marches' μ and ρ have agreed within 5% for a fortnight.
    """
    full = march(kernel, infections, detections, 1)
    cold = march(kernel, infections[lead:], detections[lead:], 1)
    agree = np.isclose(cold.modulation, full.modulation[lead:], rtol=0.05) & (cold.modulation > 0)
    agree &= np.isclose(cold.detection, full.detection[lead:], rtol=0.05, atol=0.001)
    return next((day for day in range(len(agree)) if agree[day : day + 14].all()), len(agree))


def march(kernel: Kernel, infections: np.ndarray, detections: np.ndarray, warm_up: int) -> Controls:
    """Invert day by day, from nobody infected.

    Infections are imports in the first `warm_up` days, and whenever nobody is infectious.
    """
    days = len(infections)
    tables = _tables(kernel, days * _CELLS)
    within = np.array([toeplitz(table[:_CELLS], np.zeros(_CELLS)) for table in tables])
    middles = (np.arange(_CELLS) + 0.5) / _CELLS
    untested = np.zeros(days * _CELLS)
    result = Controls(*np.zeros((3, days)), *np.zeros((2, days), bool))
    for day in range(days):
        now = day * _CELLS
        past = untested[max(now + _CELLS - tables.shape[1], 0) : now][::-1]
        ahead = tables[:, 1 : len(past) + _CELLS]
        old = np.array([np.correlate(each, past) if now else np.zeros(_CELLS) for each in ahead])
        imported = day < warm_up or infections[day] >= _NO_SOURCE * old[0].sum()
        # `new` is the day's cases before its tests: times `left`, it is the cases themselves.
        new, rate, needed = np.full(_CELLS, infections[day] / _CELLS), 0.0, 0.0
        for _ in range(200):
            left = np.exp(-rate * middles)
            shape = 1 / (left * _CELLS) if imported else old[0] + within[0] @ new
            factor = infections[day] / (shape @ left)
            change, new = np.abs(factor * shape - new).sum(), factor * shape
            onsets, detectable = (old[1:] + within[1:] @ new) @ left
            needed = (detections[day] - onsets) / max(detectable, 1e-300)
            previous, rate = rate, min(max(needed, 0.0), MOST_DETECTION)
            if change <= 1e-9 * infections[day] and abs(rate - previous) <= 1e-9 * rate:
                break
        (result.imports if imported else result.modulation)[day] = factor
        result.detection[day] = rate
        result.too_few[day] = onsets > 1.001 * detections[day] + 1e-6
        result.too_many[day] = needed > MOST_DETECTION
        untested[now : now + _CELLS] = new
        untested[: now + _CELLS] *= np.exp(-rate)
    return result


def _tables(kernel: Kernel, cells: int) -> np.ndarray:
    """By cells since the case's own: its offspring, its onset, and its days open to a test."""
    each = course(kernel, 1 / _CELLS, cells)
    ongoing = np.ones(cells) if each.endless else each.ongoing
    detectable = (np.r_[ongoing, 0] + np.r_[0, ongoing]) / (2 * _CELLS)
    rows = (each.spread_offspring, each.spread_onsets, detectable)
    tables = np.zeros((3, max(map(len, rows)) + 2 * _CELLS))
    for table, row in zip(tables, rows, strict=True):
        table[: len(row)] = row
    return tables
