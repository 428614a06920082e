"""One forecast as a Dataset: the quantiles of its draws, by day and by week."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hawkesflow.data.counts import Counts, on_days
from hawkesflow.errors import InputError
from hawkesflow.inference.forecast.cuts import after_cut, with_cuts
from hawkesflow.inference.forecast.epidemics import Futures
from hawkesflow.inference.forecast.first_weeks.mixture import ending_values, with_basis
from hawkesflow.inference.forecast.learnt import learnt
from hawkesflow.inference.forecast.levels.variables import (
    known_of_wards,
    over_capacity,
    with_estimated_stays,
)
from hawkesflow.inference.forecast.levels.wards import Ward
from hawkesflow.inference.forecast.old_seasons import recent, with_old_seasons
from hawkesflow.inference.forecast.records import (
    DrawnEpidemics,
    GivenDisease,
    Guide,
    KnownSeries,
    Reports,
)
from hawkesflow.inference.forecast.trends import Trend, lined_up
from hawkesflow.inference.forecast.units import under, unit_of
from hawkesflow.model.counts import counts_of
from hawkesflow.model.fields import Array
from hawkesflow.spec.sections.forecast import DRAWS, WEEKDAYS, Forecast
from hawkesflow.spec.sources.futures import OUTGROWN, outgrows
from hawkesflow.store.attributes import day_coordinates
from hawkesflow.store.variables.kinds import FORECAST
from hawkesflow.store.variables.meaning import data_variables
from hawkesflow.store.variables.registry import COORDINATES, UNCHANGED

# The forecast hubs' levels.
QUANTILES = np.r_[0.01, 0.025, np.arange(5, 100, 5) / 100, 0.975, 0.99]


class ForecastQuestion(NamedTuple):
    """All that one forecast rests on."""

    series: Mapping[str, KnownSeries]
    disease: GivenDisease
    settings: Forecast
    peers: Trend | None
    attrs: dict[str, Any]
    group: str | None = None  # if there are others
    guides: Mapping[str, Guide] = {}  # by series


def answer(whole: ForecastQuestion) -> xr.Dataset:
    question = whole._replace(series=recent(whole.series, whole.disease))
    ends = week_ends(question, last_day_of(question))
    futures = futures_of(question, ends[-1])
    both = futures.expected(question.peers), futures.unchanged()
    result = as_dataset(question, ends, *both, futures.wards)
    name, first = next(iter(question.series.items()))
    highest = result[f"{name}_weekly"].values[-2].max() * min(first.counts.period / 7, 1)
    if first.unit and not first.whole and first.counts.count.max() < 1 < highest:
        mend = "If it is a share, give --whole 1 (forecast.whole in a spec)."
        note = f"{first.counts.place}: is always under 1, and its forecast is not. {mend}"
        result.attrs["warnings"].append(note)
    is_unbounded = not (question.disease.population or first.unit)
    if is_unbounded and outgrows(result, both[0].last_seen, ends[-1]):
        mend = "--population (model.population in a spec)"
        mend = "each group its population, in model.groups" if question.group else mend
        result.attrs["warnings"].append(f"if nothing changes, {OUTGROWN}. Give {mend}.")
    result = add_cuts(result, question, both[1], partial(after_cut, futures))
    return with_old_seasons(result, whole.series, question.series, question.disease)


def add_cuts(
    result: xr.Dataset,
    question: ForecastQuestion,
    unchanged: DrawnEpidemics,
    draw: Callable[[float, float], DrawnEpidemics],
) -> xr.Dataset:
    """If any are asked for. `draw` takes the day of a cut, and its size."""
    series, disease, settings = question.series, question.disease, question.settings
    if not settings.has_cuts:
        return result
    ends, kept = result["week_last_day"].values, settings.draws_kept
    values_of = partial(future_values, series=series, week_ends=ends, disease=disease, kept=kept)
    return with_cuts(result, settings, unchanged, draw, values_of)


def last_day_of(question: ForecastQuestion) -> int:
    return int(max(each.counts.end[-1] for each in question.series.values()))


def futures_of(question: ForecastQuestion, until: float) -> Futures:
    series, disease, settings, peers, _, group, guides = question
    given = series, disease, int(until - last_day_of(question)), DRAWS, settings.seed
    if group is None:
        return Futures(*given, guides=guides)
    kernels, seed = len(disease.kernels) or 1, settings.seed
    order = partial(lined_up, group=group, peers=peers, kernels=kernels, seed=seed)
    return Futures(*given, order, guides)


def as_dataset(
    question: ForecastQuestion,
    ends: Array,
    draws: DrawnEpidemics,
    unchanged: DrawnEpidemics,
    wards: Mapping[str, Ward],
) -> xr.Dataset:
    """`draws` are those of the expected future, and the weeks have these `ends`."""
    series, disease, attrs = question.series, question.disease, question.attrs
    first, kept = next(iter(series.values())).counts, question.settings.draws_kept
    values = {"week_last_day": ends} | future_values(draws, series, ends, disease, kept, paths=True)
    for name, reports in draws.outcomes.items():
        own = _known(series[name], reports, draws.days) if name in series else {}
        if kept and (reports.drift[:kept] != 1).any():
            own["drift_draws"] = reports.drift[:kept]
            if any(ward.readings for ward in wards.values()):
                own[f"drift_draws{UNCHANGED}"] = unchanged.outcomes[name].drift[:kept]
        values |= {f"{name}_{ending}": each for ending, each in own.items()}
    values |= known_of_wards(wards, series, disease.outcomes, draws.days, QUANTILES)
    held = future_values(unchanged, series, ends, disease, kept, shared=values)
    values |= {name + UNCHANGED: each for name, each in held.items()}
    if unchanged.ending:
        values["die_out_probability"] = unchanged.ending.ever.mean()
    coordinates = day_coordinates(draws.days, first.origin) | {
        "quantile": ("quantile", QUANTILES, COORDINATES["quantile"]),
        "horizon": ("horizon", np.arange(len(ends)) + 1, COORDINATES["horizon"]),
        "sample": ("sample", np.arange(DRAWS), COORDINATES["sample"]),
    }
    if kept:
        values["infections_draws"] = draws.infections[:kept]
        values["modulation_draws"] = draws.modulation[:kept]
        coordinates["draw"] = np.arange(kept)
    arrays = {name: np.array(each, float) for name, each in values.items()}
    variables = data_variables(arrays, counts_of(json.loads(attrs["model"])), FORECAST)
    span = {"start": draws.days[0] - 1, "end": draws.days[-1], "origin": first.origin}
    notes = [note for each in series.values() for note in each.counts.notes]
    own_attrs = {
        "time": json.dumps(span, default=str),
        "model": with_estimated_stays(attrs["model"], wards),
        "series": list(series),
        "period": first.period,
        "first_day": draws.first_day,
        "last_seen": draws.last_seen,
        "last_day": draws.last_day,
        "warnings": list(dict.fromkeys([*draws.cautions, *attrs["warnings"], *notes])),
    }
    if disease.kernels:
        own_attrs["kernels"] = json.dumps([k.model_dump(mode="json") for k in disease.kernels])
    weeks = values[f"{next(iter(series))}_weekly"][len(QUANTILES) // 2]
    is_branching = draws.ending and (draws.ending.basis or {}).get("share") == 1
    others = ({}, None) if is_branching else (question.guides, question.peers)
    about = learnt(series, weeks, *others)
    about |= {"season": question.settings.season, "set_aside": dict(draws.set_aside)}
    own_attrs["learnt"] = json.dumps(about)
    if rates := [name for name in (*draws.outcomes, *draws.levels) if unit_of(name, series)]:
        own_attrs["rates"] = rates
    if wholes := {name: each.whole for name, each in series.items() if each.whole}:
        own_attrs["wholes"] = json.dumps(wholes)
    return xr.Dataset(variables, coordinates, with_basis(attrs | own_attrs, draws))


def quantiles(draws: Array, levels: Array = QUANTILES) -> Array:
    """Along the first axis. Each is one of the draws, so those of counts are whole numbers."""
    ranks = np.ceil(np.round(levels * len(draws), 6)).astype(int) - 1
    return np.sort(draws.T)[..., ranks.clip(0)].T


def week_ends(question: ForecastQuestion, last_day: int) -> Array:
    settings, origin = question.settings, next(iter(question.series.values())).counts.origin
    first = last_day + 7
    if settings.week_ends is not None:
        if origin is None:
            raise InputError("--week-ends (week_ends in a spec) needs dates. Set time.origin.")
        first -= (origin.weekday() + first - WEEKDAYS.index(settings.week_ends)) % 7
    return first + 7 * np.arange(settings.weeks)


def future_values(
    draws: DrawnEpidemics,
    series: Mapping[str, KnownSeries],
    week_ends: Array,
    disease: GivenDisease,
    kept: int = 0,
    paths: bool = False,
    shared: Mapping[str, Array] | None = None,
) -> dict[str, Array]:
    """The variables that each future has, by the names of the expected one's.

    With `paths`, also every draw of the weeks, which hubs take as samples. `shared` has another
    future's variables, whose measured days need not be worked out again.
    """
    told, values, weeks = draws.days >= draws.first_day, {}, {}
    since = int(np.searchsorted(draws.days, draws.last_seen)) if shared else 0
    for name in ("rt", "growth_rate", "infections"):
        values[name] = shared[name].copy() if shared else np.empty((len(QUANTILES), len(told)))
        # Digits far below the draws' own scatter would only swell a backtest's store.
        own = quantiles(getattr(draws, name)[:, since:].astype(np.float32, copy=False))
        values[name][:, since:] = np.where(told[since:], own, np.nan)
    values["rt_above_1"] = np.where(told, (draws.rt > 1).mean(axis=0), np.nan)
    first = next(iter(series.values())).counts
    for name, reports in draws.outcomes.items():
        known = shared[f"{name}_band"][:, :since] if shared else np.zeros((len(QUANTILES), 0))
        band, weeks[name] = _predicted(
            reports, series.get(name), first, draws.days, week_ends, known
        )
        values[f"{name}_band"] = band
    counts, days = counts_of({"outcomes": disease.outcomes}), draws.days
    for name, level in draws.levels.items():
        shown = days > series[name].counts.end[0] - 1 if name in series else days > first.begin[0]
        values[f"{name}_band"] = _by_day(days, days[shown], level[:, shown])
        weeks[name] = level[:, np.searchsorted(days, week_ends)]
        if name in series:
            values[f"{name}_band"], weeks[name] = _of_whole(
                series[name], values[f"{name}_band"], weeks[name]
            )
        if kept:
            values[f"{name}_draws"] = np.where(days >= draws.last_day, level[:kept], np.nan)
        if capacity := disease.outcomes[outcome := counts[name].of].capacity:
            chances = over_capacity(level, capacity(days), days >= draws.last_day)
            values[f"{outcome}_over_capacity"] = chances
    values |= ending_values(draws, weeks)
    values |= {f"{name}_weekly": quantiles(each) for name, each in weeks.items()}
    return values | {f"{name}_weekly_draws": each for name, each in weeks.items() if paths}


def _predicted(
    reports: Reports,
    series: KnownSeries | None,
    first: Counts,
    days: Array,
    week_ends: Array,
    done: Array,
) -> tuple[Array, Array]:
    """An outcome's band in one future, and the draws of its weeks. `done` begins the band."""

    def between(begin: Array, end: Array) -> Array:
        after, until = (np.searchsorted(days, each) + 1 for each in (begin, end))
        if len(after) and (until - after == 1).all() and (np.diff(after) == 1).all():
            return reports.reported[:, after[0] : until[-1]]
        sums = [reports.reported[:, a:b].sum(axis=1) for a, b in zip(after, until, strict=True)]
        return np.reshape(sums, (-1, len(reports.reported))).T

    weekly = between(week_ends - 7, week_ends)
    edges = days[days >= first.begin[0]] if series is None else _edges(series.counts, days[-1])
    if series is not None:
        counts = series.counts
        known = counts.count[None] if reports.completed is None else reports.completed
        # A calendar week may have begun within the data, and then those days count as they came.
        begun = counts.begin >= week_ends[0] - 7
        drawn = between(counts.begin[begun], counts.end[begun])
        weekly[:, 0] = (weekly[:, 0] + (known[:, begun] - drawn).sum(axis=1)).clip(0)
    edges = edges[max(np.searchsorted(edges, days[done.shape[1]]) - 1, 0) :]
    band = _by_day(days, edges[1:], between(edges[:-1], edges[1:]))
    if series is not None:
        band, weekly = _of_whole(series, band, weekly * series.per_week)
    band[:, : done.shape[1]] = done
    return band, weekly


def _of_whole(series: KnownSeries, band: Array, weekly: Array) -> tuple[Array, Array]:
    if series.whole is None:
        return band, weekly
    most = series.counts.count.max()
    return under(series.whole, most, band), under(series.whole, most, weekly)


def _known(series: KnownSeries, reports: Reports, days: Array) -> dict[str, Array]:
    """A series' variables that no future changes, by their endings."""
    counts = series.counts
    found, edges = {"observed": counts.by_period(days)}, _edges(counts, days[-1])
    if (np.diff(edges) > 1).any():
        found["period_days"] = on_days(days, edges[1:], np.diff(edges))
    if (known := reports.completed) is not None:
        found["nowcast"] = _by_day(days, counts.end[counts.single], known[:, counts.single])
        firsts = week_spans(counts, counts.end)
        last = np.flatnonzero(firsts >= 0)
        total = np.pad(known, ((0, 0), (1, 0))).cumsum(axis=1)
        sums = total[:, last + 1] - total[:, firsts[last]]
        found["nowcast_7_days"] = _by_day(days, counts.end[last], sums * series.per_week)
    return found


def _by_day(days: Array, ends: Array, draws: Array) -> Array:
    placed = np.full((len(QUANTILES), len(days)), np.nan)
    placed[:, np.searchsorted(days, ends)] = quantiles(draws)
    return placed


def _edges(counts: Counts, last: float) -> Array:
    """The edges of the data's periods, and of like ones after them."""
    past = counts.edges[(counts.edges >= counts.begin[0]) & (counts.edges <= counts.end[-1])]
    period = int(np.median(np.diff(past)[-5:]))
    return np.r_[past, np.arange(past[-1] + period, last + 1, period)]


def week_spans(counts: Counts, ends: Array) -> np.ndarray:
    """The first of the spans that exactly fill the 7 days up to each of `ends`, or else −1."""
    first = np.searchsorted(counts.begin, ends - 7)
    after = np.searchsorted(counts.end, ends, side="right")
    covered = np.r_[0, (counts.end - counts.begin).cumsum()]
    return np.where(covered[after] - covered[first] == 7, first, -1)
