"""Reports as they are published: with weekday effects, noise and days on which there are none."""

from collections.abc import Callable, Sequence

import numpy as np

from hawkesflow.inference.forecast.future import heavy_tails
from hawkesflow.inference.forecast.smoothing.banded import fading_sums
from hawkesflow.inference.forecast.smoothing.history import SeriesPast, opposite_pairs
from hawkesflow.inference.forecast.smoothing.spans import Spans
from hawkesflow.model.fields import Array

# Holidays and backlogs move whole weeks of reports. This is the variance of that on the log scale,
# as a constant and as a share of a day's noise.
_SPELL, _SPELL_SHARE, _SPELL_KEPT = 0.014, 0.2, 0.85
_CLEAN = 0.003  # a day's noise, below which the constant fades
_SPELL_TAILS = 2.5  # degrees of freedom
_CAUGHT_UP = 0.7  # the chance that the report which ends an unusual silence holds its days
_MOST_MEAN = 1e15
# Reports before the last measured weeks only give a band to look at, for which few draws will do.
_UNSETTLED, _SETTLED_DRAWS = 21, 250

Adjustment = Callable[[Array], Array]


class Reporter:
    """One outcome's reports, by day and draw. All futures share those of the settled days.

    An outcome with no `past` has only Poisson's noise. Counts are whole numbers. A rate, with the
    `unit` of one event, has as much noise but is not rounded.
    """

    def __init__(
        self, past: SeriesPast | None, unit: float | None, measured: int, seed: Sequence[int]
    ) -> None:
        self._past, self._unit, self._seed = past, unit, seed
        # What a silence holds back may be reported on a later day.
        silent = set(past.observed.spans.silent) if past else set()
        since = min(measured, past.observed.spans.end[-1] + 1) if past else measured
        self._since = max(since - _UNSETTLED, 0)
        while self._since - 1 in silent:
            self._since -= 1
        self._early: Array | None = None

    def draw(self, expected: Array, has_spells: bool, adjust: Adjustment | None = None) -> Array:
        """`adjust` takes and gives the factors on the whole weeks after the last count."""
        # With a stream each, a day's numbers do not depend on how many days follow it.
        early, daily, spells, silences, chance = np.random.default_rng(self._seed).spawn(5)
        (days, draws), since, past = expected.shape, self._since, self._past
        means = expected[since:] / (self._unit or 1)
        if past is not None:
            first = past.observed.spans.end[-1] + 1
            factors = self._factors(since, days + (first - days) % 7, draws, daily)
            ahead = factors[first - since :]
            if has_spells:
                ahead *= _spells(past.fitted.noise[-1], ahead.shape, spells)
            if adjust is not None:
                ahead[:] = adjust(ahead)
            means *= factors[: days - since]
            hold_back(means, past.observed.spans, len(past.fitted.noise), silences, since)
        if self._early is None:
            self._early = self._of_settled(expected[:since, :_SETTLED_DRAWS], early)
        reported = np.empty(expected.shape)
        reported[since:] = self._counted(means, chance)
        for draw in range(0, draws, _SETTLED_DRAWS):
            reported[:since, draw : draw + _SETTLED_DRAWS] = self._early[:, : draws - draw]
        return reported

    def _of_settled(self, expected: Array, rng: np.random.Generator) -> Array:
        means = expected / (self._unit or 1)
        if self._past is not None:
            means *= self._factors(0, len(means), means.shape[1], rng)
            hold_back(means, self._past.observed.spans, len(self._past.fitted.noise), rng)
        return self._counted(means, rng)

    def _factors(self, first: int, after: int, draws: int, rng: np.random.Generator) -> Array:
        """The weekdays' effects and each day's noise."""
        assert self._past is not None
        days, known = np.arange(first, after), self._past.observed.weekdays
        noise = self._past.fitted.noise.take(days, mode="clip")[:, None]
        usual = known[np.where(days < len(known), days, (days - len(known)) % 7 - 7), None]
        return usual * noise * rng.standard_gamma(1 / noise, (len(days), draws))

    def _counted(self, means: Array, rng: np.random.Generator) -> Array:
        means = means.clip(max=_MOST_MEAN)
        if self._unit is None:
            return rng.poisson(means).astype(float)
        return self._unit * rng.standard_gamma(means)


def _spells(noise: float, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    variance = noise * (_SPELL / (noise + _CLEAN) + _SPELL_SHARE)
    size = np.sqrt(variance * (1 - _SPELL_KEPT**2)) * heavy_tails(_SPELL_TAILS, shape[1], rng)
    spells = fading_sums(size * opposite_pairs(shape, rng), _SPELL_KEPT)
    return np.exp(spells.clip(-3, 3))


def silent_weekdays(spans: Spans) -> np.ndarray:
    """By day number modulo 7: whether there was no report in two of the last three weeks."""
    recent = spans.silent[(spans.silent > spans.end[-1] - 21) & (spans.silent <= spans.end[-1])]
    is_silent = np.bincount(recent % 7, minlength=7) >= 2
    is_silent[spans.end[-1] % 7] &= not is_silent.all()
    return is_silent


def overdue_days(spans: Spans) -> int:
    """The days since the first report that was due after the last one, and did not come."""
    since = spans.silent[spans.silent > spans.end[-1]]
    missed = since[~silent_weekdays(spans)[since % 7]]
    return int(since[-1] - missed[0] + 1) if len(missed) else 0


def hold_back(
    means: Array, spans: Spans, known: int, rng: np.random.Generator, first: int = 0
) -> None:
    """Move what falls on a day without a report to the next day that has one.

    `means` begin on day number `first`.
    """
    if not len(spans.silent):
        return
    days, draws = np.arange(first, first + len(means)), means.shape[1]
    is_silent = np.where(
        days < known, np.isin(days, spans.silent), silent_weekdays(spans)[days % 7]
    )
    # The longer reports have been overdue, the longer they are likely to stay away.
    overdue = overdue_days(spans)
    resumed = known + overdue * (overdue / 28) * rng.pareto(1.0, draws)
    is_lost = (rng.random(draws) > _CAUGHT_UP) | (resumed - known + overdue > 28)
    held = np.zeros(draws)
    for day, mean, is_off in zip(days, means, is_silent, strict=True):
        if is_off or day >= known - overdue or held.any():
            is_open = ~is_off & ((day < known) | (day + 1 > resumed))
            held += mean * ~(is_lost & (day >= known - overdue) & (day + 1 <= resumed))
            mean[:] = held * is_open
            held -= mean
