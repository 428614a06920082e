"""From counted reports back to the days of their infections, and from infections on to reports."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hawkesflow.data.counts import Counts
from hawkesflow.inference.forecast.reporting import hold_back
from hawkesflow.inference.forecast.smoothing.delays import lag_quantile
from hawkesflow.inference.forecast.smoothing.history import InfectionHistory, SeriesPast
from hawkesflow.inference.forecast.smoothing.spans import Spans, daily_rates
from hawkesflow.inference.forecast.transmission import LEAST_LOG, MOST_LOG
from hawkesflow.model.fields import Array

_SPELL = 0.2  # the variance of a whole week's log reports, as a share of a day's noise
_LATELY = 56  # days that tell the noise
_NEARBY = 7  # days whose imports tell the share of them among the uncounted


class PastCases(NamedTuple):
    """By day of infection, up to the data's last day, and by draw."""

    counted: Array  # whole numbers
    uncounted: Array  # whole numbers: not reported, or not yet. 0 after the last measured day.
    mean: Array  # of their sum
    imported: Array  # of their sum
    missed: Array  # by day alone: the chance that an infection is not among the counts


def past_cases(history: InfectionHistory, counts: Counts, rng: np.random.Generator) -> PastCases:
    """Each report is put on a day of infection, as likely as the delay and the draw's curve say."""
    past, seen = next(iter(history.series.values())), len(history.log_infections)
    spans, table = past.observed.spans, past.observed.table
    rates = np.exp(history.log_infections.clip(LEAST_LOG, MOST_LOG))
    rates = rates[np.arange(history.last + 1).clip(max=seen - 1)]
    events = spans.events[:, None] + np.zeros(rates.shape[1])
    if past.completed is not None:
        events += (past.completed - past.completed.mean(axis=1, keepdims=True))[spans.source]
    events = events.round().clip(0).astype(int)
    abroad = _imports_by_span(counts, spans, history.start)
    counted, mean, imported = np.zeros((3, *rates.shape))
    missed = np.ones(len(rates))
    for begin, end, number, foreign in zip(spans.begin, spans.end, events, abroad, strict=True):
        days = slice(max(begin + 2 - table.shape[1], 0), end + 1)
        by_day = [_from_each_day(table, day)[1][days] for day in range(begin + 1, end + 1)]
        chances = np.sum(by_day, axis=0)
        missed[days] -= chances
        if number.any():
            shares = chances[:, None] * rates[days]
            shares /= shares.sum(axis=0)
            placed = rng.multinomial(number, shares.T).T
            counted[days] += placed
            mean[days] += number * shares
            imported[days] += placed * (foreign / number.clip(1)).clip(max=1)
    missed[missed < 1e-9] = 0
    hidden = rates * missed[:, None]
    hidden[seen:] = 0
    uncounted = rng.poisson(hidden).astype(float)
    near = [gaussian_filter1d(each.mean(axis=1), _NEARBY) for each in (imported, counted)]
    imported += uncounted * (near[0] / near[1].clip(1e-9))[:, None]
    return PastCases(counted, uncounted, mean + hidden, imported, missed)


def imported_infections(history: InfectionHistory, counts: Counts, days: int) -> Array | None:
    """By day, as a smooth rate that holds after the data. None if no case was imported."""
    if counts.imports is None or not counts.imports[1].any():
        return None
    spans, table, *_ = next(iter(history.series.values())).observed
    imports = spans._replace(events=_imports_by_span(counts, spans, history.start))
    rates = daily_rates(imports, np.arange(len(table))) / table.sum(axis=1).clip(1e-12)
    known = np.isfinite(rates)
    sums, weights = gaussian_filter1d([np.nan_to_num(rates), known], _NEARBY, mode="constant")
    reported = np.arange(days) + lag_quantile(table, 0.5)
    return np.interp(reported, np.flatnonzero(known), sums[known] / weights[known])


def report_noise(past: SeriesPast) -> float:
    """A day's squared coefficient of variation, beyond Poisson's. No count is set aside."""
    spans, fitted = past.observed.spans, past.fitted
    late = spans.end > spans.end[-1] - _LATELY
    mean = np.maximum(fitted.expected, (fitted.expected + spans.events) / 2)[late]
    excess = ((spans.events - fitted.expected)[late] ** 2 - mean) * spans.length[late]
    return max(excess.sum() / (mean @ mean + 1), fitted.noise[-1])


def coming_reports(
    uncounted: Array, missed: Array, table: Array, past: SeriesPast, rng: np.random.Generator
) -> Array:
    """By day and draw, after the last count. Each of the `uncounted` is reported at most once."""
    chance, noises, silences = rng.spawn(3)
    spans, noise, known = past.observed.spans, past.fitted.noise[-1], past.observed.weekdays
    waiting, left = uncounted.astype(np.int64), missed.copy()
    reports, draws = np.zeros(uncounted.shape), uncounted.shape[1]
    for number, day in enumerate(range(spans.end[-1] + 1, len(reports))):
        days, chances = _from_each_day(table, day)
        hazard = (chances[days] / left[days].clip(1e-12)).clip(0, 1)
        found = chance.binomial(waiting[days], hazard[:, None])
        waiting[days] -= found
        left[days] -= chances[days]
        if number % 7 == 0:
            spell = np.exp(np.sqrt(_SPELL * noise) * noises.standard_normal(draws))
        weekday = known[day if day < len(known) else (day - len(known)) % 7 - 7]
        factor = weekday * spell * noise * noises.standard_gamma(1 / noise, draws)
        # Noise spares a day's first report, so that it neither makes nor hides a day with none.
        events = found.sum(axis=0)
        reports[day] = (events > 0) + np.floor((events - 1).clip(0) * factor + noises.random(draws))
    hold_back(reports, spans, len(past.fitted.noise), silences)
    return reports


def _from_each_day(table: Array, day: int) -> tuple[slice, Array]:
    """The days whose infections may be reported on `day`, and for every day the chance of it."""
    days, chances = slice(max(day + 1 - table.shape[1], 0), day + 1), np.zeros(len(table))
    chances[days] = table[day, : day + 1][::-1]
    return days, chances


def _imports_by_span(counts: Counts, spans: Spans, start: int) -> Array:
    if counts.imports is None:
        return np.zeros(len(spans.end))
    days, running = counts.imports[0] - start, np.r_[0, counts.imports[1].cumsum()]
    after, until = (np.searchsorted(days, each, side="right") for each in (spans.begin, spans.end))
    return running[until] - running[after]
