"""Draws of R, k, the serial interval and the tree: set up the chain, and run it long enough."""

from typing import NamedTuple

import numpy as np

from hawkesflow.engines.outbreaks.chain import OUTSIDE, UNKNOWN, CaseFacts, ChainState, advance
from hawkesflow.engines.outbreaks.likelihood import MEAN, R_AFTER, SD, DayTallies, R
from hawkesflow.model.fields import Array

PARAMETERS = ("r", "dispersion", "mean", "sd", "r_after")
# Lognormal: the median, and the sd of the logarithm. That of `sd` is for sd / mean.
PRIORS = np.array([(1, 1), (0.5, 1.5), (7, 1.2), (0.5, 0.6), (1, 1)], dtype=float)

_ENOUGH = 150  # independent draws
_BATCHES = 10  # since compiled code cannot be interrupted
_DAYS_BEFORE = 60  # how long before every date of the list a missing onset may lie


class OutbreakDraws(NamedTuple):
    """A row for each draw. `change` is the first day with `r_after`, or after `end` if none."""

    values: Array  # by parameter
    onset: Array  # by case
    infector: Array  # by case: its place, or OUTSIDE
    end: int
    change: int
    worth: float  # in independent draws, for the parameter that mixes worst


def sample(
    onset: Array,
    reported: Array,
    infector: Array,
    end: int,
    *,
    mean: float | None = None,
    sd: float | None = None,
    change: int | None = None,
    seed: int = 0,
    draws: int | None = None,
) -> OutbreakDraws:
    """`onset` and `reported` are whole days or NaN, and `infector` a place, OUTSIDE or UNKNOWN."""
    undated = np.isnan(onset)
    zero = int(np.nanmin(np.r_[onset, reported[undated]])) - _DAYS_BEFORE * bool(undated.any())
    days, first_after = end - zero + 1, end + 1 if change is None else change
    priors, values = PRIORS.copy(), PRIORS[:, 0].copy()
    lags = (onset - onset[infector.clip(0)])[infector >= 0]
    values[MEAN] = mean or (np.median(lags[lags > 0]) if (lags > 0).any() else values[MEAN])
    values[SD] = sd or values[MEAN] / 2
    priors[[MEAN, SD, R_AFTER], 1] *= (mean is None, sd is None, change is not None)
    facts, first = _facts(onset - zero, reported - zero, infector, days, values[MEAN])
    facts = facts._replace(change=first_after - zero, priors=priors)
    state, tallies = _beginning(infector, first, days, values, seed)

    def run(count: int, sweeps: int, gain: float) -> tuple[Array, Array]:
        kept, trees = np.empty((count, len(values))), np.empty((count, 2, len(onset)), np.int32)
        for rows in np.array_split(np.arange(count), _BATCHES):
            some = slice(rows[0], rows[-1] + 1)
            advance(
                facts, state, tallies, max(round(sweeps / count), 1), gain, kept[some], trees[some]
            )
        return kept, trees

    size = max(len(onset), days)
    count = draws or int(np.clip(5e6 // size, 100, 1000))
    sweeps, most = int(np.clip(2e7 // size, 1500, 4000)), min(1e8 // size, 100_000)
    run(_BATCHES, 400, 0.15)
    while True:
        kept, trees = run(count, sweeps, 0.0)
        worth = min(effective_size(np.log(each)) for each in kept.T[priors[:, 1] > 0])
        wanted = min(_ENOUGH, count / 3)
        if worth >= wanted or 2 * sweeps > most:
            break
        sweeps = int(min(sweeps * max(1.5 * wanted / worth, 2), most))
    if change is None:
        kept[:, R_AFTER] = kept[:, R]
    trees[:, 0] += zero
    return OutbreakDraws(kept, trees[:, 0], trees[:, 1], end, first_after, worth)


def effective_size(series: Array) -> float:
    """The number of independent draws that is as good, by Geyer's initial positive sequence."""
    size = len(series) // 2 * 2
    power = np.abs(np.fft.rfft(series[:size] - series[:size].mean(), 2 * size)) ** 2
    covariances = np.fft.irfft(power)[:size]
    if np.ptp(series) == 0:
        return 1.0
    pairs = covariances.reshape(-1, 2).sum(axis=1) / covariances[0]
    return float(size / max(2 * pairs[np.minimum.accumulate(pairs) > 0].sum() - 1, 1))


def _facts(
    onset: Array, reported: Array, infector: Array, days: int, mean: float
) -> tuple[CaseFacts, Array]:
    """The facts but for the change and the priors, and onsets to begin with."""
    undated, is_reported = np.isnan(onset), ~np.isnan(reported)
    delays = np.stack([_delay_weights(reported - onset, days), np.ones(days)])
    latest = min(np.nanmax(np.r_[onset, reported]), days - 1)
    seen_by = np.where(undated, np.where(is_reported, reported, latest), -1).astype(np.int64)
    (linked,) = np.nonzero(infector >= 0)
    first = np.where(undated, reported - delays[0].argmax(), onset)
    # With no date at all, a case begins beside its offspring or its infector.
    beside = np.full(len(onset), np.nan)
    beside[linked] = first[infector[linked]] + mean
    np.fmin.at(beside, infector[linked], first[linked] - mean)
    first = np.where(np.isnan(first), np.nan_to_num(beside, nan=np.nanmedian(first)), first)
    first = np.where(undated, first.clip(0, seen_by.clip(0)), onset).astype(np.int64)
    before = _earliest_descendants(np.where(undated, days, onset), infector)
    rows = (~is_reported).astype(np.int64)
    return CaseFacts(infector.astype(np.int64), before, seen_by, rows, delays, days, PRIORS), first


def _delay_weights(delays: Array, days: int) -> Array:
    """The list's own delays from onset to report, smoothed. With none, the report is the onset."""
    known = delays[~np.isnan(delays)].clip(0, days - 1).astype(int)
    if not len(known):
        return np.r_[1.0, np.zeros(days - 1)]
    width = max(known.std(), 2) * len(known) ** -0.2
    bump = np.exp(-np.abs(np.arange(-_DAYS_BEFORE, _DAYS_BEFORE + 1)) / width)
    return np.convolve(np.bincount(known, minlength=days), bump)[_DAYS_BEFORE:][:days]


def _earliest_descendants(onset: Array, infector: Array) -> Array:
    """The first onset among each case and all that the list traces back to it."""
    earliest, ancestor = onset.astype(np.int64), infector.copy()
    while (linked := ancestor >= 0).any():
        np.minimum.at(earliest, ancestor[linked], earliest[linked])
        ancestor[linked] = ancestor[ancestor[linked]]
    return earliest


def _beginning(
    infector: Array, onset: Array, days: int, values: Array, seed: int
) -> tuple[ChainState, DayTallies]:
    links = np.where(infector == UNKNOWN, OUTSIDE, infector).astype(np.int64)
    state = ChainState(
        np.random.SeedSequence(seed).generate_state(1, np.uint64).astype(np.uint64),
        values,
        np.full(len(values), 0.5),
        onset,
        links,
        np.where(links >= 0, onset[links], OUTSIDE),
        np.zeros((2, days)),
        np.zeros((2, days)),
        np.zeros((2, days), np.int64),
        np.zeros((2, len(onset)), np.int64),
    )
    offspring = np.bincount(links[links >= 0], minlength=1)
    with_more = np.bincount(offspring)[::-1].cumsum()[::-1][1:].astype(float)
    return state, DayTallies._make((*np.zeros((4, days)), with_more))
