"""What the last days' counts will be once everything has been reported.

It is a chain ladder: each day of delay adds the share that it lately added to counts of the same
weekday. The doubt is how far the same nowcast missed on earlier dates. Reports that a pause in
publishing held back say nothing of either, and nor does a restatement of old counts.
"""

from typing import NamedTuple

import numpy as np

from hawkesflow.model.fields import Array

_MEMORY, _SHORT_MEMORY = 56, 4  # days, or a quarter as many periods if that is longer
_LEAST_EVENTS = 10  # that a weekday's own share rests on, before it outweighs that of all days
_LEVEL_WEIGHT = 10  # events that the week before counts for, in the size of a barely known count
_TRIALS = 40  # earlier dates
_USUAL_MISS, _MISS_WEIGHT = 0.2, 2.0  # of the log of what is missing, and in trials
_OLD, _RESTATED = 14, 0.1  # days of delay, and a change of so old a count that is no late report
_TAILS = 6
_WIDER = 1.3  # since the trials' answers are not all in, and delays change


class _Triangle(NamedTuple):
    """By span and delay, but for the spans' last days and lengths."""

    end: Array
    length: Array
    added: Array
    so_far: Array
    dates: Array  # on which each cell was reported; infinite if it is still to come
    telling: np.ndarray  # the cells that say something of delays


def complete(
    begin: Array, end: Array, by_delay: Array, draws: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The expected final counts by span, and draws of them by span and draw."""
    so_far = np.nansum(by_delay, axis=1)
    expected, completed = so_far.copy(), np.repeat(so_far[:, None], draws, axis=1)
    if not np.isnan(by_delay[:, -1]).any() or not so_far.any():
        return expected, completed
    recent, triangle, today, memory = _recent(begin, end, by_delay)
    coming, doubt = _coming(triangle, today, memory)
    missing = coming.sum(axis=1)
    shared, own = _misses(triangle, today, memory)
    (rows,) = np.nonzero(missing)
    scale = np.sqrt(_TAILS / rng.chisquare(_TAILS, draws))
    errors = _WIDER * np.sqrt(shared) * rng.standard_normal(draws)
    errors = errors + np.sqrt(own + doubt[rows, None]) * rng.standard_normal((len(rows), draws))
    sizes = np.abs(missing[rows, None]) * np.exp((scale * errors).clip(-3, 3))
    spans = np.flatnonzero(recent)[rows]
    expected[spans] = (so_far[spans] + missing[rows]).clip(0)
    completed[spans] = (
        so_far[spans, None] + np.sign(missing[rows, None]) * rng.poisson(sizes)
    ).clip(0)
    return expected, completed


def expected_counts(begin: Array, end: Array, by_delay: Array) -> Array:
    """The first of what `complete` gives, at a small part of its cost."""
    found = np.nansum(by_delay, axis=1)
    if np.isnan(by_delay[:, -1]).any() and found.any():
        recent, triangle, today, memory = _recent(begin, end, by_delay)
        coming, _ = _coming(triangle, today, memory)
        found[recent] = (found[recent] + coming.sum(axis=1)).clip(0)
    return found


def _recent(
    begin: Array, end: Array, by_delay: Array
) -> tuple[np.ndarray, _Triangle, float, float]:
    """The spans that tell of today's delays, their triangle, today, and a factor on memories."""
    memory = max(1.0, np.median(end - begin) / 4)
    recent = end > end[-1] - by_delay.shape[1] - 3 * _MEMORY * memory
    triangle = _triangle(begin[recent], end[recent], by_delay[recent])
    return recent, triangle, triangle.dates[np.isfinite(triangle.dates)].max(), memory


def _triangle(begin: Array, end: Array, by_delay: Array) -> _Triangle:
    added = np.nan_to_num(by_delay)
    dates = end[:, None] + np.arange(by_delay.shape[1])
    restated = _fold_restatements(added, dates, ~np.isnan(by_delay))
    # The first report of an archive holds all earlier days at once, whatever their delays were.
    # They may stand in the first or the last column, which therefore do not date that report.
    inner = np.s_[:, 1 : max(by_delay.shape[1] - 1, 2)]
    late = dates[inner][added[inner] != 0]
    telling = dates > (late.min() if len(late) else -np.inf)
    is_over = ~np.isnan(by_delay)
    is_over |= dates <= dates[:, 1:].max(where=is_over[:, 1:], initial=-np.inf)
    # A pause in publishing holds reports back, and the report that ends it has them all.
    paused = np.unique(dates[np.isnan(by_delay) & is_over])
    telling &= ~np.isin(dates, np.r_[paused, paused + 1, restated])
    dates = np.where(is_over, dates, np.inf)
    return _Triangle(end, end - begin, added, added.cumsum(axis=1), dates, telling)


def _fold_restatements(added: Array, dates: Array, is_known: np.ndarray) -> Array:
    """Take a report that changed most old counts at once as if they had always been so.

    The ladder would find its gain at every delay, and multiply them all. Returns those dates.
    """
    before = added.cumsum(axis=1) - added
    is_old = is_known & (before > 0) & (np.arange(added.shape[1]) >= _OLD)
    # Single late events change small counts by much, but not most of them.
    _, which = np.unique(days := dates[is_old], return_inverse=True)
    gains = np.abs(added[is_old]) / before[is_old]
    cells, changed = np.bincount(which), np.bincount(which, gains > _RESTATED)
    is_restated = (changed >= np.maximum(cells / 2, 3))[which]
    found = np.unique(days[is_restated])
    # Where that happens on most dates of report, it is how reports come.
    if not len(found) or len(found) > len(np.unique(dates[(added != 0) & (before > 0)])) / 3:
        return found[:0]
    for date in found:
        for row, delay in np.argwhere((dates == date) & (before > 0)):
            added[row, :delay] *= 1 + added[row, delay] / before[row, delay]
            added[row, delay] = 0
    return found


def _coming(triangle: _Triangle, date: float, memory: float) -> tuple[Array, Array]:
    """The cells still to come as expected on `date`, and the squared doubt of each row's size."""
    known = triangle.dates <= date
    shares = _reported_shares(triangle, date, memory)
    count = (triangle.added * known).sum(axis=1).clip(0)
    steps = np.diff(shares, prepend=0, axis=1)
    seen = (steps * known).sum(axis=1).clip(0)
    age = triangle.end[:, None] - triangle.end
    before = (age > 0) * np.exp(-age.clip(0, 200 * memory) / (3 * memory))
    rate = (before @ count + 1e-9) / (before @ (seen * triangle.length) + 1e-9)
    size = (count + _LEVEL_WEIGHT) / (seen + _LEVEL_WEIGHT / (rate * triangle.length + 0.05))
    is_open = ~known & (triangle.end <= date)[:, None]
    return size[:, None] * steps * is_open, 1 / (count + _LEVEL_WEIGHT)


def _reported_shares(triangle: _Triangle, date: float, memory: float) -> Array:
    """The share of each span's final count that is in after each delay."""
    used = (triangle.dates <= date) & triangle.telling
    age = np.where(used, date - triangle.dates, np.inf)[:, 1:] / memory
    added, total = triangle.added[:, 1:], triangle.so_far[:, 1:].clip(0)
    weights, fresh = np.exp(-age / _MEMORY), np.exp(-age / _SHORT_MEMORY)
    weekday = (triangle.end % 7).astype(int)
    same = weekday == np.arange(7)[:, None]
    gains, totals = same @ (weights * added), same @ (weights * total)
    pooled = gains.sum(axis=0) / (totals.sum(axis=0) + 1)
    assumed = _LEAST_EVENTS / (np.abs(pooled) + 1e-9) * (1 - pooled).clip(1e-3, 1)
    # The newest day's share of the count so far. Unlike a factor of growth, it is finite where
    # nothing was reported before.
    newest = ((gains + assumed * pooled) / (totals + assumed))[weekday].clip(-9, 1)
    leeway = np.abs(newest * (1 - newest))
    surplus = (fresh * (added - newest * total)).sum(axis=0)
    newest += leeway * (surplus / ((fresh * leeway * total).sum(axis=0) + _LEAST_EVENTS)).clip(
        -1, 1
    )
    return np.pad(
        (1 - newest)[:, ::-1].cumprod(axis=1)[:, ::-1], ((0, 0), (0, 1)), constant_values=1
    )


def _misses(triangle: _Triangle, today: float, memory: float) -> tuple[float, float]:
    """The variances of the log of what is missing: one that all spans share, and a span's own."""
    dates = np.unique(triangle.dates[(triangle.added != 0) & triangle.telling])
    since = triangle.dates <= today
    squares, weights = np.full(2, _MISS_WEIGHT * _USUAL_MISS**2), np.full(2, _MISS_WEIGHT)
    for date in dates[dates < today][-_TRIALS:]:
        coming, doubt = _coming(triangle, date, memory)
        expected = np.abs((coming * since).sum(axis=1))
        came = np.abs((triangle.added * (triangle.dates > date)).sum(axis=1) * (expected > 0))
        if expected.sum() < 1:
            continue
        ratio = (came.sum() + 0.5) / (expected.sum() + 0.5)
        # A trial counts as far as its answer is in, and less where chance hides the miss.
        weight = min(expected.sum() / np.abs(coming).sum(), 1) / (1 + 20 / expected.sum())
        chance = expected + expected**2 * doubt
        own = ((came / ratio - expected) ** 2 - chance).sum() / (expected**2).sum()
        shared = np.log(ratio) ** 2 - chance.sum() / expected.sum() ** 2
        squares += weight * np.clip([shared, own], -1, 1)
        weights += weight
    shared, own = (squares / weights).clip(1e-4)
    return shared, own
