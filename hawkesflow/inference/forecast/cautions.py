"""What a reader of a forecast must know of its data."""

from collections.abc import Iterator, Mapping

import numpy as np

from hawkesflow.inference.forecast.records import Guide, KnownSeries
from hawkesflow.inference.forecast.reporting import overdue_days
from hawkesflow.inference.forecast.smoothing.history import InfectionHistory, SeriesPast
from hawkesflow.model.fields import Array
from hawkesflow.text import counted

_FEW_EVENTS, _FEW_DAYS, _FEW_COUNTS = 30, 21, 4
_RECENT = 56  # days in which an odd count could still have moved the forecast
_LEAP = 5  # R over that of a week before
_SET_ASIDE = 0.15  # a count's weight
_KINDS = {
    "negative corrections": "a correction",
    "likely backlogs": "a backlog",
    "far too low": "a low count",
}


def data_cautions(series: Mapping[str, KnownSeries], history: InfectionHistory) -> Iterator[str]:
    yield from _thinness(series, history)
    for name, past in history.series.items():
        if (own := series[name]).level_of is None:
            yield from (f"{own.counts.place}: {each}" for each in _oddities(own, past, history))


def leap_cautions(series: KnownSeries, days: Array, rt: Array) -> Iterator[str]:
    """`rt` is by day and draw."""
    usual = np.median(rt[:, :100], axis=1)
    if (leaps := usual[7:] > _LEAP * usual[:-7].clip(1)).any():
        begins = days[7:][leaps & ~np.r_[False, leaps[:-1]]]
        yield (
            f"{series.counts.place}: R leaps around {series.counts.show(begins)}. That is more "
            "likely imported cases or a change in reporting than transmission."
        )


def dip_cautions(series: KnownSeries, guide: Guide) -> Iterator[str]:
    week = f"{series.counts.place}: the week to {series.counts.show(np.array([guide.last]))}"
    if guide.passing < 0:
        yield (
            f"{week} is far lower than the weeks before it. One week may be a holiday or be "
            "incomplete, so R and the forecast allow for a return as well as for a true fall."
        )
    elif guide.passing > 0:
        yield (
            f"{week} has leapt, unlike the other groups', and is taken for a slip in a new "
            "system of reports. If it is true, forecast this group alone."
        )


def _thinness(series: Mapping[str, KnownSeries], history: InfectionHistory) -> Iterator[str]:
    """One series with enough in it is enough."""
    spans = [past.observed.spans for past in history.series.values()]
    place = next(iter(series.values())).counts.place
    days, number = max(each.length.sum() for each in spans), max(len(each.end) for each in spans)
    recent = max(each.events[each.end > each.end[-1] - _FEW_DAYS].sum() for each in spans)
    assumed = "R and the forecast rest more on the method's assumptions than on the data."
    if not any(each.events.any() for each in spans):
        yield f"{place}: every count is 0. The data are too thin to say anything of R."
    elif days < _FEW_DAYS or number < _FEW_COUNTS:
        yield (
            f"{place}: the data are thin, with only {counted(number, 'count')} over "
            f"{counted(days, 'day')}. {assumed}"
        )
    elif recent < _FEW_EVENTS and any(each.unit for each in series.values()):
        yield f"{place}: the last three weeks' values are small beside their noise. {assumed}"
    elif recent < _FEW_EVENTS:
        yield (
            f"{place}: the data are thin, with too few counted in the last three weeks "
            f"({recent:.0f}). {assumed}"
        )
    if (period := min(np.median(each.length[-5:]) for each in spans)) > 14:
        yield f"{place}: a count covers {period:.0f} days, which hides changes of R within it."


def set_aside_last(series: Mapping[str, KnownSeries], history: InfectionHistory) -> dict[str, str]:
    """By series, what its last 7 days hold that the forecast does not go on from."""
    found, since = {}, history.start + history.last - 7
    for name, past in history.series.items():
        for what, days in _set_aside(series[name], past, history.start).items():
            if series[name].level_of is None and (days > since).any():
                found[name] = _KINDS[what]
    return found


def _set_aside(series: KnownSeries, past: SeriesPast, start: int) -> dict[str, Array]:
    """The last days of such counts, by their kind."""
    spans, fitted = past.observed.spans, past.fitted
    ends, is_odd = spans.end + start, fitted.weight < _SET_ASIDE
    return {
        "negative corrections": series.counts.end[series.counts.count < 0],
        "likely backlogs": ends[is_odd & (spans.events > 2 * fitted.expected)],
        "far too low": ends[is_odd & (spans.events < fitted.expected / 2)],
    }


def _oddities(series: KnownSeries, past: SeriesPast, history: InfectionHistory) -> Iterator[str]:
    counts, spans = series.counts, past.observed.spans
    ends, since = spans.end + history.start, history.start + history.last - _RECENT
    for what, days in _set_aside(series, past, history.start).items():
        if (days > since).any():
            yield f"set aside as {what}: {counts.show(days[days > since])}."
    if spans.events.any() and not counts.true_zeros:
        stop = spans.end[np.flatnonzero(spans.events)[-1]]
        week = spans.events[(spans.end <= stop) & (spans.end > stop - 7)].sum()
        if week >= _FEW_EVENTS and spans.end[-1] - stop > 14:
            yield (
                f"the counts drop to 0 after {counts.show(stop + np.r_[history.start])}, and that "
                "is taken as true. If reporting ended then, end the data there."
            )
    if past.completed is not None and (past.completed == counts.count[:, None]).all():
        yield "the report dates show no delays to learn from, so the last counts are not corrected."
    if overdue := overdue_days(spans):
        yield (
            f"the zeros after {counts.show(ends[-1:])} are taken as days without a report, now "
            f"{counted(overdue, 'day')} overdue. If they are true zeros, the forecast is too high: "
            "give --true-zeros (true_zeros: true in a spec)."
        )
    elif (gap := history.last - spans.end[-1]) > max(14, spans.length[-1]):
        yield f"its last count is {gap} days older than the other series'."
