"""Draws of the epidemics that could have given the counts of one date, and of how they go on."""

from collections.abc import Iterator, Mapping

import numpy as np

from hawkesflow.errors import InputError
from hawkesflow.inference.forecast import future
from hawkesflow.inference.forecast.cautions import data_cautions, leap_cautions
from hawkesflow.inference.forecast.records import DrawnEpidemics, GivenDisease, KnownSeries, Reports
from hawkesflow.inference.forecast.reporting import draw_reports
from hawkesflow.inference.forecast.smoothing.delays import lagged, outcome_table
from hawkesflow.inference.forecast.smoothing.history import InfectionHistory, draw_history
from hawkesflow.inference.forecast.transmission import LEAST_SUSCEPTIBLE, transmission
from hawkesflow.inference.forecast.trends import Trend
from hawkesflow.model.fields import Array
from hawkesflow.model.outcomes import SOURCES, in_order

_LEAST_LOG, _MOST_LOG = -30.0, 30.0  # of daily infections


def draw_epidemics(
    series: Mapping[str, KnownSeries],
    disease: GivenDisease,
    ahead: int,
    draws: int = 1000,
    seed: int = 0,
    peers: Trend | None = None,
) -> DrawnEpidemics:
    """Draws up to `ahead` days after the last count. The first series sets the scale.

    A series is named for an outcome, `infected` or `detected`. `peers` is the other groups' trend.
    """
    of_past, of_future, of_outcomes = np.random.default_rng(seed).spawn(3)
    history = draw_history(series, disease, draws, of_past)
    days = history.start + np.arange(history.last + ahead + 1.0)
    past = history.log_infections
    logs = np.r_[past, future.project_infections(history, len(days) - len(past), peers, of_future)]
    spread = transmission(np.exp(logs.clip(_LEAST_LOG, _MOST_LOG)), disease, days, len(past) - 1)
    cautions = [*data_cautions(series, history)]
    told = slice(history.first, len(past))
    cautions += leap_cautions(next(iter(series.values())), days[told], spread.rt[told])
    if spread.susceptible is not None:
        cautions += _exhaustion(spread.susceptible[: len(past)], days, disease, series)
    outcomes = _outcomes(history, spread.infections, disease, days, of_outcomes)
    return DrawnEpidemics(
        days=days,
        first_day=float(days[history.first]),
        last_seen=float(days[len(past) - 1]),
        last_day=float(days[history.last]),
        infections=spread.infections.T,
        rt=spread.rt.T,
        growth_rate=spread.growth_rate.T,
        modulation=spread.modulation.T,
        susceptible=None if spread.susceptible is None else spread.susceptible.T,
        outcomes=outcomes,
        cautions=tuple(cautions),
    )


def _outcomes(
    history: InfectionHistory,
    infections: Array,
    disease: GivenDisease,
    days: Array,
    rng: np.random.Generator,
) -> dict[str, Reports]:
    """The series, and then the model's other outcomes, which drift with what they follow."""
    names = [*(name for name in SOURCES if name in history.series), *in_order(disease.outcomes)]
    drifts: dict[str, Array] = {}  # on the log scale, by day of the event
    reports, none = {}, np.zeros((len(days), 1))
    for name, stream in zip(names, rng.spawn(len(names)), strict=True):
        past, outcome = history.series.get(name), disease.outcomes.get(name)
        undrifted = lagged(infections, outcome_table(name, disease, days))
        lag = round(outcome.delay.expectation()) if outcome else 0
        inherited = drifts.get(outcome.after, none) if outcome else none
        if past is None:
            drift = _moved(inherited, lag)
        elif past.log_drift is None:
            drift = none
        else:
            drift = future.project_drift(past, np.log(undrifted + 1e-100), stream)
        own = none if past is None else _moved(drift, -lag) - inherited
        drifts[name], expected = drift, undrifted * np.exp(drift)
        reports[name] = Reports(
            drift=np.broadcast_to(np.exp(own), expected.shape).T,
            expected=expected.T,
            reported=draw_reports(expected, past, stream).T,
            completed=None if past is None or past.completed is None else past.completed.T,
        )
    return {name: reports[name] for name in (*history.series, *disease.outcomes)}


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
