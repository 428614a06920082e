"""Draws of the epidemics that could have given the counts of one date, and of how they go on."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from hawkesflow.errors import InputError
from hawkesflow.inference.forecast import future
from hawkesflow.inference.forecast.cautions import (
    data_cautions,
    dip_cautions,
    leap_cautions,
    set_aside_last,
)
from hawkesflow.inference.forecast.first_weeks.cases import imported_infections
from hawkesflow.inference.forecast.first_weeks.mixture import FirstWeeks, as_counted
from hawkesflow.inference.forecast.first_weeks.youth import with_youth
from hawkesflow.inference.forecast.levels.course import wandering
from hawkesflow.inference.forecast.levels.wards import (
    draw_levels,
    ward_cautions,
    wards_of,
    with_paces,
)
from hawkesflow.inference.forecast.records import (
    DrawnEpidemics,
    GivenDisease,
    Guide,
    KnownSeries,
    Reports,
)
from hawkesflow.inference.forecast.reporting import Adjustment, Reporter
from hawkesflow.inference.forecast.smoothing.delays import lagged, outcome_table
from hawkesflow.inference.forecast.smoothing.history import InfectionHistory, draw_history
from hawkesflow.inference.forecast.steering import Steering, in_season
from hawkesflow.inference.forecast.transmission import (
    LEAST_LOG,
    LEAST_SUSCEPTIBLE,
    MOST_LOG,
    Renewal,
    Transmission,
    bend,
    dosed_share,
)
from hawkesflow.inference.forecast.trends import Trend
from hawkesflow.inference.forecast.units import in_events, unit_of
from hawkesflow.model.fields import Array
from hawkesflow.model.outcomes import SOURCES, in_order

_PAST, _FUTURE, _OUTCOMES, _LEVELS, _REPORTS = range(5)  # random streams


class Futures:
    """Draws of the past, and their futures up to `ahead` days after the last count.

    A series is named for an outcome, its level, `infected` or `detected`. The first sets the scale.
    `order` may rearrange the draws of the past.
    """

    def __init__(
        self,
        series: Mapping[str, KnownSeries],
        disease: GivenDisease,
        ahead: int,
        draws: int = 1000,
        seed: int = 0,
        order: Callable[[InfectionHistory], InfectionHistory] = lambda history: history,
        guides: Mapping[str, Guide] | None = None,
    ) -> None:
        self._seed, people = seed, disease.population
        series = {name: in_events(each) for name, each in series.items()}
        guides, first = guides or {}, next(iter(series))
        counts = series[first].counts
        is_old = first in guides and guides[first].is_established and counts.imports is None
        series, youth = (series, None) if is_old else with_youth(series, disease)
        guides = {} if youth and youth.share == 1 else guides
        for later_passes in reversed(range(_passes(disease))):
            rng = self._stream(_PAST)
            history = order(draw_history(series, disease, draws, rng, bend, guides))
            days = self.days = history.start + np.arange(history.last + ahead + 1.0)
            past = np.exp(history.log_infections.clip(LEAST_LOG, MOST_LOG))
            outside = imported_infections(history, counts, len(days))
            self._renewal = Renewal(past, disease, days, outside)
            if people and later_passes:
                infections = np.median(self._renewal.held(np.ones(len(days))).infections, axis=1)
                disease = disease._replace(dosed=dosed_share(people, days, infections))
        self._history, self._disease = history, disease
        self._imports = 0.0 if outside is None else float(outside[-1])
        ends = {
            k: history.start + past.observed.spans.end[-1] for k, past in history.series.items()
        }
        self._guides = {name: each for name, each in guides.items() if each.last == ends[name]}
        self._guide = self._guides.pop(first, None)
        measured, told = self._renewal.measured, slice(history.first, len(past))
        self.wards = wards_of(series, disease, history)
        names = [*(name for name in SOURCES if name in history.series), *in_order(disease.outcomes)]
        self._reporters = {
            name: Reporter(
                history.series.get(name), unit_of(name, series), len(past), [seed, _REPORTS, number]
            )
            for number, name in enumerate(names)
        }
        self._first_weeks = youth and FirstWeeks(youth, series, disease, history, days, seed)
        history = as_counted(history) if youth and youth.share == 1 else history
        cautions = [*data_cautions(series, history), *ward_cautions(self.wards, series, history)]
        cautions += youth.notes if youth else ()
        if not youth or youth.share < 1:
            cautions += leap_cautions(series[first], days[told], measured.rt[told])
        cautions += dip_cautions(series[first], guides[first]) if first in guides else ()
        if measured.susceptible is not None:
            cautions += _exhaustion(measured.susceptible, days, disease, series)
        self._cautions, self._set_aside = tuple(cautions), set_aside_last(series, history)

    def expected(self, peers: Trend | None = None) -> DrawnEpidemics:
        """Growth fades and waves end, as far as the guide agrees. `peers` is the groups' trend."""
        history, guide, adjust = self._history, self._guide, None
        ahead = len(self.days) - len(history.log_infections)
        beyond = 0 if guide is None else max(guide.last + 7 * len(guide.logs) - self.days[-1], 0)
        logs = future.project_infections(history, ahead + int(beyond), peers, self._stream(_FUTURE))
        if guide is not None:
            steering = Steering(history, logs, guide)
            logs, adjust = steering.logs, steering.adjusted
        spread = self._renewal.following(np.exp(logs[:ahead].clip(LEAST_LOG, MOST_LOG)))
        draws = self._with_chains(self._drawn(spread, False, adjust))
        paces, trust = (peers.paces, peers.trust) if peers else ({}, 0.0)
        return with_paces(draws, self.wards, history, paces, trust)

    def unchanged(self, scale: Array | float = 1.0) -> DrawnEpidemics:
        """μ, each series' probability and the ways of reporting stay as they were last measured.

        Only the chance of a bed goes on wandering. `scale` multiplies μ after that, as one
        number or one for each of `days`.
        """
        scale = np.broadcast_to(scale, self.days.shape)
        return self._with_chains(self._drawn(self._renewal.held(scale), is_unchanged=True), scale)

    def _with_chains(self, smooth: DrawnEpidemics, scale: Array | None = None) -> DrawnEpidemics:
        if self._first_weeks is None:
            return smooth
        return self._first_weeks.mixed(smooth, lambda spread: self._drawn(spread, True), scale)

    def _stream(self, number: int) -> np.random.Generator:
        """Made anew for each future, so that they share their random numbers."""
        return np.random.default_rng(self._seed).spawn(number + 1)[number]

    def _drawn(
        self, spread: Transmission, is_unchanged: bool, adjust: Adjustment | None = None
    ) -> DrawnEpidemics:
        history, days, of_levels = self._history, self.days, self._stream(_LEVELS)
        outcomes = self._outcomes(spread.infections, is_unchanged, adjust)
        return DrawnEpidemics(
            days=days,
            first_day=float(days[history.first]),
            last_seen=float(days[len(history.log_infections) - 1]),
            last_day=float(days[history.last]),
            infections=spread.infections.T,
            rt=spread.rt.T,
            growth_rate=spread.growth_rate.T,
            modulation=spread.modulation.T,
            susceptible=None if spread.susceptible is None else spread.susceptible.T,
            outcomes=outcomes,
            levels=draw_levels(self.wards, outcomes, history.last, of_levels, is_unchanged),
            cautions=self._cautions,
            imports=self._imports,
            set_aside=self._set_aside,
        )

    def _outcomes(
        self, infections: Array, is_unchanged: bool, adjust: Adjustment | None
    ) -> dict[str, Reports]:
        """The series, and then the model's other outcomes, which drift with what they follow.

        A level that is data gives the drift if no other series does. `adjust` is for the first.
        """
        history, disease, days, rng = (
            self._history,
            self._disease,
            self.days,
            self._stream(_OUTCOMES),
        )
        levels = {ward.outcome: name for name, ward in self.wards.items() if ward.readings}
        names, first = self._reporters, next(iter(history.series))
        drifts: dict[str, Array] = {}  # on the log scale, by day of the event
        reports, none = {}, np.zeros((len(days), 1))
        for name, stream in zip(names, rng.spawn(len(names)), strict=True):
            past = history.series.get(name) or history.series.get(levels.get(name, name))
            outcome, adjusted = disease.outcomes.get(name), adjust if name == first else None
            undrifted = lagged(infections, outcome_table(name, disease, days))
            lag = round(outcome.delay.expectation()) if outcome else 0
            inherited = drifts.get(outcome.after, none) if outcome else none
            if past is None:
                drift = _moved(inherited, lag)
            elif past.log_drift is None:
                drift = none
            elif is_unchanged:
                drift = past.log_drift[np.arange(len(days)).clip(max=past.observed.spans.end[-1])]
                if name in levels:
                    drift = drift + wandering(past, len(days), stream)
            else:
                drift = future.project_drift(past, np.log(undrifted + 1e-100), stream)
            own = none if past is None else _moved(drift, -lag) - inherited
            drifts[name], expected = (
                drift,
                undrifted if drift is none else undrifted * np.exp(drift),
            )
            completed, unit = (past.completed, past.observed.unit or 1) if past else (None, 1)
            if not is_unchanged and (guide := self._guides.get(name)):
                adjusted = partial(in_season, guide, expected[days > guide.last] / unit)
            reports[name] = Reports(
                drift=np.broadcast_to(np.exp(own), expected.shape).T,
                expected=expected.T,
                reported=self._reporters[name].draw(expected, not is_unchanged, adjusted).T,
                completed=None if completed is None else completed.T * unit,
            )
        return {
            name: reports[name] for name in (*history.series, *disease.outcomes) if name in reports
        }


def draw_epidemics(
    series: Mapping[str, KnownSeries],
    disease: GivenDisease,
    ahead: int,
    draws: int = 1000,
    seed: int = 0,
    peers: Trend | None = None,
) -> DrawnEpidemics:
    """The expected future alone."""
    return Futures(series, disease, ahead, draws, seed).expected(peers)


def _passes(disease: GivenDisease) -> int:
    """With protection, one pass finds the days, and the next knows the share of cases with a dose.

    With waning, that share depends a little on the infections, and so takes one more.
    """
    people = disease.population
    if not (people and people.vaccination and any(x.protection for x in disease.outcomes.values())):
        return 1
    return 3 if people.waning else 2


def _moved(values: Array, days: int) -> Array:
    """The values that many days later, and level where that leaves none."""
    return values[(np.arange(len(values)) - days).clip(0, len(values) - 1)]


def _exhaustion(
    susceptible: Array, days: Array, disease: GivenDisease, series: Mapping[str, KnownSeries]
) -> Iterator[str]:
    """Refuse counts that the population is too small for, and warn where it nearly is."""
    assert disease.population is not None
    assert disease.population.size is not None
    share = (susceptible < LEAST_SUSCEPTIBLE * disease.population.size).mean(axis=1)
    counts = next(iter(series.values())).counts
    mend = "Raise the population's size or the first series' probability, or add waning."
    if share.max() > 0.5:
        day = counts.show(days[[np.argmax(share > 0.5)]])
        raise InputError(f"{counts.place}: these counts leave nobody susceptible by {day}. {mend}")
    if share.max() > 0.05:
        yield f"{counts.place}: {share.max():.0%} of the draws leave nobody susceptible. {mend}"
