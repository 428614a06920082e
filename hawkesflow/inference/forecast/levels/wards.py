"""What a forecast knows of each outcome that has a stay, and the levels that follow."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from hawkesflow.data.plausibility import total_as_level
from hawkesflow.errors import InputError
from hawkesflow.inference.forecast.levels.course import draw_level
from hawkesflow.inference.forecast.levels.stays import EstimatedStay, estimated_stay
from hawkesflow.inference.forecast.pace import Pace, own_pace, paced
from hawkesflow.inference.forecast.records import DrawnEpidemics, GivenDisease, KnownSeries, Reports
from hawkesflow.inference.forecast.smoothing.delays import staying_by_lag
from hawkesflow.inference.forecast.smoothing.history import InfectionHistory, SeriesPast
from hawkesflow.inference.forecast.smoothing.readings import Readings, sound_readings
from hawkesflow.inference.forecast.smoothing.spans import daily_rates
from hawkesflow.inference.forecast.units import unit_of
from hawkesflow.model.counts import counts_of
from hawkesflow.model.fields import Array
from hawkesflow.model.laws import Law
from hawkesflow.text import amount

# The weight of a level's own pace, beside its admissions, other new events, or only levels.
_PACE_ADMITTED, _PACE_LED, _PACE_ALONE = 0.35, 0.5, 0.65
_BACKLOG = 0.15  # a count's weight
_RECENT = 56  # days in which an odd reading could still have moved the forecast
_FAR_OFF = 4.0  # an estimated stay over the given one, or the reverse


class Ward(NamedTuple):
    """Days are numbered from the history's first."""

    outcome: str
    stay: Law  # as given
    readings: Readings | None
    estimate: EstimatedStay | None  # if the admissions are data too
    unit: float = 1.0  # what one person adds to a rate. The readings are divided by it.


def wards_of(
    series: Mapping[str, KnownSeries], disease: GivenDisease, history: InfectionHistory
) -> dict[str, Ward]:
    """By the name of the level."""
    wards = {}
    for name, count in counts_of({"outcomes": disease.outcomes}).items():
        if not (count.part and count.is_level and (stay := disease.outcomes[count.of].stay)):
            continue
        readings = estimate = None
        if name in series:
            readings = sound_readings(series[name].counts, history.start)
            if not len(readings.day) or not stay.expectation():
                raise InputError(
                    f"{series[name].counts.place}: has no count that the model could give. Each "
                    f"is negative, or the stay of `{count.of}` is 0. Check the column and that."
                )
            if count.of in history.series:
                estimate = _estimate(stay, history.series[count.of], readings)
        wards[name] = Ward(count.of, stay, readings, estimate, unit_of(name, series) or 1.0)
    return wards


def draw_levels(
    wards: Mapping[str, Ward],
    outcomes: Mapping[str, Reports],
    last: int,
    rng: np.random.Generator,
    is_unchanged: bool,
) -> dict[str, Array]:
    """By level, draw and day. The data end on day number `last`."""
    levels = {}
    for (name, ward), stream in zip(wards.items(), rng.spawn(len(wards)), strict=True):
        stay = staying_by_lag(ward.estimate.law if ward.estimate else ward.stay)
        admissions = outcomes[ward.outcome].expected.T / ward.unit
        level = draw_level(admissions, stay, ward.readings, last, is_unchanged, stream)
        levels[name] = ward.unit * level.T
    return levels


def with_paces(
    draws: DrawnEpidemics,
    wards: Mapping[str, Ward],
    history: InfectionHistory,
    paces: Mapping[str, Pace],
    trust: float,
) -> DrawnEpidemics:
    """The expected future, once each level that is data has had its say. `paces` are shared."""
    levels, is_led = {}, any(each.observed.stay is None for each in history.series.values())
    for name, ward in wards.items():
        if ward.readings is not None:
            weight = _PACE_ADMITTED if ward.estimate else _PACE_LED if is_led else _PACE_ALONE
            pace, level = own_pace(ward.readings, paces.get(name), trust), draws.levels[name].T
            level = paced(level / ward.unit, ward.readings, pace, weight, history.last)
            levels[name] = ward.unit * level.T
    return draws._replace(levels=draws.levels | levels)


def ward_cautions(
    wards: Mapping[str, Ward], series: Mapping[str, KnownSeries], history: InfectionHistory
) -> Iterator[str]:
    for name, (outcome, stay, readings, estimate, unit) in wards.items():
        if readings is None:
            continue
        counts, used = series[name].counts, readings.day + history.start
        is_recent = counts.end > history.start + history.last - _RECENT
        if (is_odd := ~np.isin(counts.end, used) & is_recent).any():
            level = amount(readings.level[-1] * unit)
            start = f" It goes on from the {level} of {counts.show(used[-1:])}."
            yield (
                f"{counts.place}: set aside as out of all reach of the days around, and so taken "
                f"as days without a full report: {counts.show(counts.end[is_odd])}."
                + start
                * bool(is_odd[-1])
            )
        elif (gap := history.last - readings.day[-1]) > 14:
            yield f"{counts.place}: its last count is {gap} days older than the other series'."
        mean = estimate.law.expectation() if estimate else stay.expectation()
        is_far_off = not 1 / _FAR_OFF < mean / stay.expectation() < _FAR_OFF
        if is_far_off and not total_as_level(counts.end, counts.count):
            yield (
                f"{counts.place}: needs a mean stay of {mean:.3g} days, where "
                f"{stay.expectation():.3g} was given. Check that it counts those who are there on "
                f"the day, and that `{outcome}` counts the same people as they come."
            )
        if (chance := _last_chance(history.series.get(outcome) or history.series[name])) > 1:
            yield (
                f"{counts.place}: needs {chance:.2g} of `{outcome}` for each infection, so "
                "a what-if would have too few. Lower the first series' probability: it is the "
                "share of infections that are reported."
            )


def _last_chance(past: SeriesPast) -> float:
    last = past.observed.spans.end[-1]
    drift = 0.0 if past.log_drift is None else np.median(past.log_drift[last])
    return float(past.observed.table[last].sum() * np.exp(drift)) * (past.observed.unit or 1) - 1e-9


def _estimate(stay: Law, admissions: SeriesPast, readings: Readings) -> EstimatedStay | None:
    spans, fitted = admissions.observed.spans, admissions.fitted
    spans = spans._replace(events=np.where(fitted.weight < _BACKLOG, fitted.expected, spans.events))
    days = np.arange(spans.end[-1] + 1)
    rates = daily_rates(spans, days)
    rates = np.interp(days, days[np.isfinite(rates)], rates[np.isfinite(rates)])
    covered = readings.only((readings.day >= spans.begin[0]) & (readings.day <= spans.end[-1]))
    return estimated_stay(stay, rates, covered) if len(covered.day) > 1 else None
