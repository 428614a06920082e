"""What the same weeks did in past years. Arrays are by group and week, with NaN where unknown."""

import numpy as np
from scipy.ndimage import convolve1d

from hawkesflow.model.fields import Array

YEAR = 365.25 / 7  # weeks, so that a 53rd one shifts nothing
_YEAR_KEPT = 0.85  # of a year's weight in the next
_UPSET = 2.0  # a year's squared distance from the others, over the usual, that halves its weight
_ALIKE_YEARS = 0.05  # such a distance that is small, however alike the others are
_LEAST_DIP, _DIP_ERRORS = 0.1, 3.0  # on the log scale, and in standard errors
_ALIKE, _ALIKE_WEEKS = 0.6, 40  # the usual correlation of two groups, and the weeks it stands for
_OWN_YEARS = 2.0  # that the other groups' dips stand for
_BLOCK = 500  # groups that are compared with all at once, to bound the memory


def moved(values: Array, weeks: int) -> Array:
    """The values of so many weeks before, along the last axis."""
    found, length = np.full_like(values, np.nan), values.shape[-1]
    if abs(weeks) < length:
        found[..., max(weeks, 0) : length + min(weeks, 0)] = values[
            ..., max(-weeks, 0) : length - max(weeks, 0)
        ]
    return found


def ratio(total: Array, weight: Array) -> Array:
    return total / np.where(weight > 1e-9, weight, np.nan)


def around(values: Array, window: Array | list[float]) -> Array:
    """The weighted mean of the known values around each week."""
    sums = (np.nan_to_num(values), np.isfinite(values) * 1.0)
    return ratio(*(convolve1d(each, window, mode="constant") for each in sums))


def in_past_years(values: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted mean of each week's values in earlier years, and the sum of their weights."""
    both = np.array([np.nan_to_num(values) * weights, np.isfinite(values) * weights])
    sums, length = np.zeros_like(both), values.shape[-1]
    for year in range(1, int(length / YEAR) + 1):
        weeks, part = divmod(year * YEAR, 1)
        for lag, share in ((int(weeks), 1 - part), (int(weeks) + 1, part)):
            sums[..., lag:] += _YEAR_KEPT ** (year - 1) * share * both[..., : max(length - lag, 0)]
    return ratio(*sums), sums[1]


def at_turn_of_year(ends: np.ndarray) -> np.ndarray:
    """Of the weeks that end on these dates, those that do from 23 December to 9 January."""
    return (ends + 9) - (ends + 9).astype("datetime64[Y]") <= np.timedelta64(17, "D")


def likeness(growth: Array) -> Array:
    """By group and other group, how far they rise and fall together. Hemispheres do not."""
    smooth = np.nan_to_num(around(growth, np.ones(5))) * np.isfinite(growth)
    known = np.isfinite(growth) * 1.0
    found, squares = np.empty((len(known), len(known))), smooth**2
    for rows in np.array_split(np.arange(len(found)), len(found) // _BLOCK + 1):
        sizes, weeks = (squares[rows] @ known.T) * (known[rows] @ squares.T), known[rows] @ known.T
        alike = smooth[rows] @ smooth.T / (np.sqrt(sizes) + 1e-9)
        found[rows] = ((weeks * alike + _ALIKE_WEEKS * _ALIKE) / (weeks + _ALIKE_WEEKS)).clip(0)
    np.fill_diagonal(found, 0)
    return np.power(found, 3, out=found)


def of_others(values: Array, weights: Array, alike: Array, assumed: float = 0.0) -> Array:
    """The mean of like groups' values, with a value of 0 that has the `assumed` weight."""
    weights = weights * np.isfinite(values)
    return ratio(alike @ (weights * np.nan_to_num(values)), alike @ weights + assumed)


def usualness(logs: Array, alike: Array) -> Array:
    """From 1 down to 0, as the months around a week ran unlike the same months of most years.

    That finds the years that a pandemic upset, wherever and whenever it did.
    """
    groups, length = logs.shape
    years = int(length / YEAR)
    if years < 3:
        return np.ones_like(logs)
    smooth = around(logs, np.ones(5))
    change = moved(smooth, -4) - moved(smooth, 4)
    week = (np.arange(length) % YEAR).astype(int).clip(max=51)
    by_year = np.full((groups, years + 1, 52), np.nan)
    by_year[:, (np.arange(length) / YEAR).astype(int), week] = change
    distance = around((change - _median(by_year)[:, week]) ** 2, np.ones(27))
    distance /= _median(distance)[:, None] + _ALIKE_YEARS
    shared = of_others(distance.clip(max=10), np.ones_like(logs), alike)
    distance = np.nan_to_num(np.where(np.isnan(shared), distance, (distance + shared) / 2), nan=1)
    return 1 / (1 + (distance / _UPSET) ** 4)


def _median(values: Array) -> Array:
    """Of the known ones along the second axis."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1, keepdims=True)
    middles = (np.take_along_axis(ordered, at, 1) for at in ((count - 1) // 2, count // 2))
    return sum(middles, np.zeros(1))[:, 0] / 2


def yearly_dips(logs: Array, weights: Array, alike: Array) -> Array:
    """How far below its neighbours each week lay in other years, where that is beyond chance."""
    near, far = ((moved(logs, weeks) + moved(logs, -weeks)) / 2 for weeks in (2, 4))
    # A smooth trough is below the line between its neighbours, but not below their cubic.
    depth = np.where(np.isnan(far), logs - near, logs - (4 * near - far) / 3).clip(-1.5, 1.5)

    def in_other_years(values: Array) -> tuple[Array, Array]:
        before, weight = in_past_years(values, weights)
        after, later = (each[:, ::-1] for each in in_past_years(values[:, ::-1], weights[:, ::-1]))
        total = np.nan_to_num(before) * weight + np.nan_to_num(after) * later
        return np.nan_to_num(ratio(total, weight + later)), weight + later

    own, years = in_other_years(depth)
    noise = np.nan_to_num(_median(np.abs(logs - near)), nan=1)[:, None] ** 2 * 2.2 + 1e-3
    sure = years / noise
    shared, shared_sure = np.nan_to_num(of_others(own, sure, alike)), alike @ sure
    lent = np.minimum(_OWN_YEARS / noise, shared_sure)
    mean = np.nan_to_num(ratio(sure * own + lent * shared, sure + lent))
    is_sure = own * sure**0.5 < -_DIP_ERRORS
    is_sure |= (shared * shared_sure**0.5 < -_DIP_ERRORS) & (shared < -_LEAST_DIP)
    # One year's dip may have been that year's alone, in however many groups.
    is_sure &= np.maximum(years, np.nan_to_num(of_others(years, years, alike))) > 1.2
    return np.where(is_sure & (mean < -_LEAST_DIP), mean, 0.0)
