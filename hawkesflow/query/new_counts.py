"""The daily and weekly counts of a cumulative variable: their names and days."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkesflow.spec.measures import is_measure, parse_measure
from hawkesflow.store.variables.names import DAILY, PERIODS

_SLACK = 1e-9


def per_period(prefix: str, name: str) -> str:
    """The name of a variable's daily or weekly counts, or of the same measure of those."""
    if is_measure(name):
        measure = parse_measure(name)
        return str(replace(measure, variable=per_period(prefix, measure.variable)))
    return prefix + name.removeprefix(prefix)


def period_starts(days: np.ndarray, prefix: str) -> np.ndarray:
    """For each output day, the position of the one that its count runs from, or -1.

    That is the day before for a daily count, and the latest that is a week before or more for a
    weekly one.
    """
    if prefix == DAILY:
        return np.arange(days.size) - 1
    return np.searchsorted(days, days - PERIODS[prefix] + _SLACK) - 1
