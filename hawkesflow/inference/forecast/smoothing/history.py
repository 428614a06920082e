"""The past of an epidemic, drawn from its series of counts."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkesflow.errors import InputError
from hawkesflow.inference.forecast.records import GivenDisease, Guide, KnownSeries
from hawkesflow.inference.forecast.smoothing import nowcast
from hawkesflow.inference.forecast.smoothing.count_equations import ObservedSeries
from hawkesflow.inference.forecast.smoothing.delays import (
    lag_quantile,
    offspring_by_lag,
    outcome_table,
    staying_by_lag,
)
from hawkesflow.inference.forecast.smoothing.readings import sound_readings, spaced
from hawkesflow.inference.forecast.smoothing.smoother import Fitted, Smoother
from hawkesflow.inference.forecast.smoothing.spans import Spans, usable_spans
from hawkesflow.inference.forecast.smoothing.weekdays import weekday_effects
from hawkesflow.model.fields import Array

_SEEN = 0.4  # the share of a day's reports that must be in for the data to speak for it
_DOUBT = 0.6  # the sd of the part of a sudden change that passes, over its mean
_LEAST_LEAD = 28  # days before the data


class SeriesPast(NamedTuple):
    """One series. Its days are numbered from the history's first."""

    observed: ObservedSeries
    fitted: Fitted
    log_drift: Array | None  # by day of report and draw; the first series has none
    completed: Array | None  # by span of its counts and draw, if it is a nowcast


class InfectionHistory(NamedTuple):
    start: int  # the day that has the number 0
    first: int  # the number of the first day whose infections the data speak for
    last: int  # the number of the data's last day
    log_infections: Array  # by day and draw, up to the last day that the data speak for
    log_wandering: Array  # the same, if no draw takes the last weeks as steady
    series: dict[str, SeriesPast]


def draw_history(
    series: Mapping[str, KnownSeries],
    disease: GivenDisease,
    draws: int,
    rng: np.random.Generator,
    bend: Callable[[Array, GivenDisease, Array], Array],
    guides: Mapping[str, Guide],
) -> InfectionHistory:
    """The first series sets the scale. `bend` gives log R over μ, for infections on some days.

    Rates are given `in_events`. A level whose admissions are a series too is left out, since it
    tells only of their stay.
    """
    first = int(np.ceil(min(each.counts.begin[0] for each in series.values()))) + 1
    last = int(np.ceil(max(each.counts.end[-1] for each in series.values())))
    generation = offspring_by_lag(disease.kernel)
    if not generation.any():
        raise InputError("model.kernel: infects nobody, so no μ can explain the counts. Raise r0.")
    lags = [_lags(name, each, disease, first, last) for name, each in series.items()]
    # Even after a fixed delay, a week of infections must be left to tell the growth by.
    start = first - max(max(lags) + 8, len(generation), _LEAST_LEAD)
    days = np.arange(start, last + 1.0)
    series = {name: each for name, each in series.items() if each.level_of not in series}
    observed, errors, completed = zip(
        *(
            _observed(name, each, _table(name, each, disease, days), start, draws, rng)
            if each.level_of is None
            else (_observed_level(each, disease, days), None, None)
            for name, each in series.items()
        ),
        strict=True,
    )
    dipped = (
        _with_dips(own, error, guides[name], days, draws, rng) if name in guides else (own, error)
        for name, own, error in zip(series, observed, errors, strict=True)
    )
    observed, errors = zip(*dipped, strict=True)
    begun = min(each.spans.begin[0] + 1 - lag_quantile(each.table, _SEEN) for each in observed)
    seen = max(each.spans.end[-1] - lag_quantile(each.table, _SEEN) for each in observed)
    smoother = Smoother(list(observed), generation / generation.sum(), begun, seen)
    logs, wandering, drifts = smoother.draw(
        lambda count: opposite_pairs((count, draws), rng),
        list(errors),
        bend(smoother.infections, disease, days),
    )
    # A spell that held until last week says nothing of whether it has just ended.
    logs = wandering if any(each.passing for each in guides.values()) else logs
    pasts = map(SeriesPast, observed, smoother.fitted, [None, *drifts], completed)
    return InfectionHistory(
        start,
        begun,
        last - start,
        logs[: seen + 1],
        wandering[: seen + 1],
        dict(zip(series, pasts, strict=True)),
    )


def opposite_pairs(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Standard normals, in pairs of opposite sign along the last axis: that steadies medians."""
    half = rng.standard_normal((*shape[:-1], (shape[-1] + 1) // 2))
    found = np.empty(shape)
    found[..., ::2] = half
    np.negative(half[..., : shape[-1] // 2], out=found[..., 1::2])
    return found


def _with_dips(
    series: ObservedSeries,
    errors: Array | None,
    guide: Guide,
    days: Array,
    draws: int,
    rng: np.random.Generator,
) -> tuple[ObservedSeries, Array | None]:
    """Reports that are known to dip say nothing of R, and a sudden change leaves it in doubt."""
    if guide.passing:
        is_last = series.spans.end > series.spans.end[-1] - 7
        doubts = np.outer(is_last, _DOUBT * guide.passing * opposite_pairs((draws,), rng))
        errors = doubts if errors is None else errors + doubts
    factors = np.exp(np.pad(guide.past_dips(days), (0, 7)))
    return series._replace(weekdays=series.weekdays * factors), errors


def _lags(name: str, series: KnownSeries, disease: GivenDisease, first: int, last: int) -> int:
    """For how many days an infection may show in the series."""
    lags = outcome_table(series.level_of or name, disease, np.arange(first, last + 1.0)).shape[1]
    return lags if series.level_of is None else lags + len(_stay(series, disease)) // 2


def _table(name: str, series: KnownSeries, disease: GivenDisease, days: Array) -> Array:
    return outcome_table(name, disease, days) / (series.unit or 1)


def _stay(level: KnownSeries, disease: GivenDisease) -> Array:
    stay = disease.outcomes[str(level.level_of)].stay
    assert stay is not None
    return staying_by_lag(stay)


def _observed_level(series: KnownSeries, disease: GivenDisease, days: Array) -> ObservedSeries:
    name, stay = str(series.level_of), _stay(series, disease)
    table = _table(name, series, disease, days)
    readings = sound_readings(series.counts, int(days[0]))
    entering = table.sum(axis=1)
    is_possible = np.convolve(entering, stay)[readings.day] > 1e-6 * entering.max()
    if not is_possible.any():
        raise InputError(
            f"{series.counts.place}: has no count that the model could give. Each is negative, or "
            f"on a day when the chance or the stay of `{name}` is 0. Check the column and those."
        )
    day, level = spaced(readings.only(is_possible))
    spans = Spans(np.r_[day[0] - 1, day[:-1]], day, level, np.arange(len(day)), np.zeros(0, int))
    weekdays, doubt = np.ones(len(days) + 7), np.zeros(len(day))
    return ObservedSeries(spans, table, weekdays, doubt, stay, series.unit)


def _observed(
    name: str, series: KnownSeries, table: Array, start: int, draws: int, rng: np.random.Generator
) -> tuple[ObservedSeries, Array | None, Array | None]:
    """The series, and for a nowcast draws of its log counts' errors and of its final counts."""
    counts, completed, errors = series.counts, None, None
    if series.by_delay is not None:
        final, completed = nowcast.complete(counts.begin, counts.end, series.by_delay, draws, rng)
        counts = replace(counts, count=final)
    spans = _possible(usable_spans(counts), table, start)
    if not len(spans.end):
        raise InputError(
            f"{counts.place}: has no count that the model could give. Each is negative, or on a "
            f"day when the chance of `{name}` is 0. Check the column and that chance."
        )
    doubt = np.zeros(len(spans.end))
    if completed is not None:
        misses = (completed - counts.count[:, None])[spans.source]
        errors = np.log1p(misses / (spans.events[:, None] + 1))
        doubt = errors.var(axis=1)
    weekdays = weekday_effects(spans, np.arange(len(table) + 7))
    return ObservedSeries(spans, table, weekdays, doubt, None, series.unit), errors, completed


def _possible(spans: Spans, table: Array, start: int) -> Spans:
    """The spans on which the outcome can happen, with their days counted from `start`."""
    begin, end = spans.begin - start, spans.end - start
    possible = (table.sum(axis=1) > 1e-6 * table.sum(axis=1).max()).cumsum()
    kept = possible[end] > possible[begin]
    return Spans(
        begin[kept], end[kept], spans.events[kept], spans.source[kept], spans.silent - start
    )
