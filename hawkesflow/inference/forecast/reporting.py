"""Reports as they are published: with weekday effects, noise and days on which there are none."""

import numpy as np

from hawkesflow.inference.forecast.future import heavy_tails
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


def draw_reports(
    expected: Array, past: SeriesPast | None, rng: np.random.Generator, has_spells: bool = True
) -> Array:
    """Whole numbers by day and draw. An outcome with no data has only Poisson's noise."""
    # With a stream each, a day's numbers do not depend on how many days follow it.
    daily, spells, silences, chance = rng.spawn(4)
    if past is not None:
        (days, draws), known = expected.shape, len(past.fitted.noise)
        noise = np.pad(past.fitted.noise, (0, days - known), mode="edge")[:, None]
        weekdays = past.observed.weekdays
        weekdays = np.r_[weekdays, np.resize(weekdays[-7:], days)][:days, None]
        expected = expected * weekdays * noise * daily.standard_gamma(1 / noise, expected.shape)
        variance = noise[-1] * (_SPELL / (noise[-1] + _CLEAN) + _SPELL_SHARE)
        size = np.sqrt(variance * (1 - _SPELL_KEPT**2))
        size, spell = size * heavy_tails(_SPELL_TAILS, draws, spells), np.zeros(draws)
        for day in range(past.observed.spans.end[-1] + 1, days if has_spells else 0):
            spell = _SPELL_KEPT * spell + size * opposite_pairs((draws,), spells)
            expected[day] *= np.exp(spell.clip(-3, 3))
        hold_back(expected, past.observed.spans, known, silences)
    return chance.poisson(expected.clip(max=_MOST_MEAN)).astype(float)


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


def hold_back(means: Array, spans: Spans, known: int, rng: np.random.Generator) -> None:
    """Move what falls on a day without a report to the next day that has one."""
    if not len(spans.silent):
        return
    days, draws = np.arange(len(means)), means.shape[1]
    is_silent = np.where(
        days < known, np.isin(days, spans.silent), silent_weekdays(spans)[days % 7]
    )
    # The longer reports have been overdue, the longer they are likely to stay away.
    overdue = overdue_days(spans)
    resumed = known + overdue * (overdue / 28) * rng.pareto(1.0, draws)
    is_lost = (rng.random(draws) > _CAUGHT_UP) | (resumed - known + overdue > 28)
    held = np.zeros(draws)
    for day in days[spans.silent[0] :]:
        is_open = ~is_silent[day] & ((day < known) | (day + 1 > resumed))
        held += means[day] * ~(is_lost & (day >= known - overdue) & (day + 1 <= resumed))
        means[day] = held * is_open
        held -= means[day]
