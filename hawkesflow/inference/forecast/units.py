"""Rates and shares, as counts of events of a size that their own noise tells.

Whatever the method knows of counts then holds for them, and their unit plays no part.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hawkesflow.data.counts import Counts
from hawkesflow.errors import InputError
from hawkesflow.inference.forecast.records import KnownSeries
from hawkesflow.model.fields import Array

_RECENT = 730  # days that tell the noise
_SIZES = 2.0 ** -np.arange(0, 12.5, 0.5)  # of an event, over the least value
_LEAST_SIZE = 1e-3  # of the largest of those, over the mean value
_NOISES = np.geomspace(0.01, 1, 12) ** 2  # beyond Poisson's
_TAILS = 4.0  # degrees of freedom
_PERCENT = {"%", "percent", "percentage", "pct"}
_SHARE = {"share", "proportion", "prop", "fraction", "positivity"}


def with_units(
    groups: Sequence[Mapping[str, KnownSeries]], columns: Mapping[str, str], whole: float | None
) -> list[dict[str, KnownSeries]]:
    """A column is of rates if any group has a fraction in it. `whole` is the first series'."""
    found = [dict(each) for each in groups]
    for number, name in enumerate(found[0] if found else ()):
        every, given = [each[name].counts for each in found], None if number else whole
        top = max(every, key=lambda counts: counts.count.max())
        if given and top.count.max() > given:
            raise InputError(
                f"{top.place}: has {top.count.max():g} on {top.show(top.end[[top.count.argmax()]])}"
                f", which is more than the whole of {given:g}. Correct --whole (forecast.whole)."
            )
        if not given and not any(map(_has_fractions, every)):
            continue
        sizes = list(map(event_size, every))
        least = min(filter(None, sizes), default=(given or 1) * _LEAST_SIZE)
        limit = given or _named_whole(columns.get(name, ""), top.count.max())
        for each, size in zip(found, sizes, strict=True):
            each[name] = each[name]._replace(unit=size or least, whole=limit)
    for each in found:
        for name, level in each.items():
            # Those who are there are the same people as those who came.
            if level.level_of in each:
                each[name] = level._replace(unit=each[level.level_of].unit)
    return found


def in_events(series: KnownSeries) -> KnownSeries:
    """The same, divided by its unit."""
    if series.unit is None:
        return series
    counts = replace(series.counts, count=series.counts.count / series.unit)
    by_delay = None if series.by_delay is None else series.by_delay / series.unit
    return series._replace(counts=counts, by_delay=by_delay)


def unit_of(name: str, series: Mapping[str, KnownSeries]) -> float | None:
    """An outcome or level that is no series has the first one's."""
    return series.get(name, next(iter(series.values()))).unit


def event_size(counts: Counts) -> float | None:
    """The u for which a value's variance is u times its mean, and some share of its square."""
    if not (counts.count > 0).any():
        return None
    recent = counts.end > counts.end[counts.count > 0][-1] - _RECENT
    begin, end, values = counts.begin[recent], counts.end[recent], counts.count[recent].clip(0)
    largest = max(values[values > 0].min(), _LEAST_SIZE * values.mean())
    values, length = values / largest, end - begin
    mean = (values[:-2] + values[1:-1] + values[2:]) / 3
    used = (mean > 0) & (end[2:] - begin[:-2] == 3 * length[1:-1])
    squares, mean = np.diff(values, 2)[used] ** 2 / 6, mean[used]
    variance = _SIZES[:, None, None] * mean + _NOISES[:, None] * mean**2
    cost = (np.log(variance) + (_TAILS + 1) * np.log1p(squares / variance / _TAILS)).sum(axis=2) / 2
    chances = np.exp(cost.min() - cost).sum(axis=1)
    return float(largest * np.exp(np.average(np.log(_SIZES), weights=chances)))


def under(whole: float, most: float, values: Array) -> Array:
    """Values that near the whole ever more slowly, from half of it or from the `most` so far."""
    knee = min(max(whole / 2, most), 0.95 * whole)
    room = whole - knee
    return np.minimum(values, knee) + room * np.tanh((values - knee).clip(0) / room)


def _has_fractions(counts: Counts) -> bool:
    """A spreadsheet's arithmetic leaves whole numbers a little off."""
    return bool((np.abs(counts.count - counts.count.round()) > 1e-12 * np.abs(counts.count)).any())


def _named_whole(column: str, most: float) -> float | None:
    """Values alone cannot tell a share from a small rate, but a column's name may."""
    words = set(re.findall(r"%|[A-Z]?[a-z]+|[A-Z]+", column))
    words = {word.casefold().removesuffix("s") for word in words}
    if most > 100 or not words & (_PERCENT | _SHARE):
        return None
    return 100.0 if most > 1 or words & _PERCENT else 1.0
