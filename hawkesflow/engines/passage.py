"""The day on which a curve first passes a threshold, and quantiles of such days.

A curve that never passes gives infinity, which sorts after every day, so nothing drops it.
"""

import numpy as np
from numpy.typing import ArrayLike

from hawkesflow.model.fields import Array

SIGNS = {">": np.greater, ">=": np.greater_equal, "<": np.less, "<=": np.less_equal}


def first_day(
    curves: Array, threshold: ArrayLike, days: ArrayLike, sign: str = ">", has_gaps: bool = False
) -> Array:
    """Along the last axis. The threshold may differ by day, or by anything else.

    A NaN before the passage may hide it, and gives NaN. With `has_gaps` such days are passed over.

    >>> first_day(np.array([[1, 5, 9], [1, 2, 3]]), 4, [10, 11, 12]).tolist()
    [11.0, inf]
    """
    is_past = SIGNS[sign](curves, threshold)
    is_missing = np.isnan(curves) | np.isnan(threshold)
    found = np.where(is_past.any(-1), np.asarray(days, float)[is_past.argmax(-1)], np.inf)
    if has_gaps:
        return np.where(is_missing.all(-1), np.nan, found)
    is_hidden = (is_missing & ~np.logical_or.accumulate(is_past, axis=-1)).any(-1)
    return np.where(is_hidden, np.nan, found)


def day_quantile(days: Array, share: ArrayLike, axis: int | tuple[int, ...] = -1) -> Array:
    """The first day by which this share of the runs has passed. Several shares come first.

    Nothing lies between a day and never, so each is one of the runs' own days.

    >>> day_quantile(np.array([3, 5, np.inf, np.inf]), [0.5, 0.95]).tolist()
    [5.0, inf]
    """
    # 0.07 · 100 is a hair over 7, which would take the next run.
    return np.quantile(days, np.multiply(share, 1 - 1e-12), axis=axis, method="inverted_cdf")
