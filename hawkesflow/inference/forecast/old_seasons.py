"""Long weekly histories: half a year is smoothed day by day, and older seasons week by week."""

import json
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtr, ndtri

from hawkesflow.data.counts import on_days
from hawkesflow.inference.forecast.first_weeks.youth import with_youth
from hawkesflow.inference.forecast.records import GivenDisease, KnownSeries
from hawkesflow.inference.forecast.smoothing.delays import (
    lag_quantile,
    offspring_by_lag,
    outcome_table,
)
from hawkesflow.inference.forecast.smoothing.history import opposite_pairs
from hawkesflow.inference.forecast.smoothing.spans import Spans, usable_spans
from hawkesflow.inference.forecast.transmission import Renewal
from hawkesflow.inference.forecast.units import in_events
from hawkesflow.model.fields import Array
from hawkesflow.store.attributes import day_coordinates
from hawkesflow.store.variables.registry import CUT, UNCHANGED

_LONG, _KEPT = 731, (182, 371)  # days of a history, and those of them that are smoothed day by day
_BEND, _GROWTH = 0.15, 0.5  # the sd of a week's change of growth, and of its growth
_DRAWS = 200


def recent(series: Mapping[str, KnownSeries], disease: GivenDisease) -> Mapping[str, KnownSeries]:
    """The last half year, unless the model needs all, for its people or its outcomes."""
    (name, first), *others = series.items()
    counts, outcomes = first.counts, disease.outcomes.values()
    is_plain = not (others or disease.population or any(each.stay for each in outcomes))
    is_plain &= disease.outcomes.keys() <= {name} and counts.imports is None
    if not is_plain or counts.period != 7 or counts.end[-1] - counts.begin[0] <= _LONG:
        return series
    for days in _KEPT:
        kept = counts.end > counts.end[-1] - days
        if (counts.count[kept] > 0).any() and (counts.count[~kept] > 0).any():
            part = since(series, counts.begin[kept][0])
            # A summer's few cases must not pass for a new outbreak.
            if with_youth(part, disease)[1] is None:
                return part
    return series


def since(series: Mapping[str, KnownSeries], day: float) -> Mapping[str, KnownSeries]:
    """A lone series, without the counts up to that day."""
    name, first = next(iter(series.items()))
    counts, by_delay = first.counts, first.by_delay
    kept = counts.begin >= day
    cut = replace(counts.only(kept), days=counts.days[counts.days > counts.begin[kept][0]])
    return {name: first._replace(counts=cut, by_delay=None if by_delay is None else by_delay[kept])}


def with_old_seasons(
    result: xr.Dataset,
    whole: Mapping[str, KnownSeries],
    part: Mapping[str, KnownSeries],
    disease: GivenDisease,
) -> xr.Dataset:
    """The forecast from the `recent` part of a series, with the days before those."""
    name, series = next(iter(whole.items()))
    counts, own_days, attrs = series.counts, result["day"].values, result.attrs
    if (joint := part[name].counts.begin[0]) == counts.begin[0]:
        return result
    start = counts.begin[0] - (joint - own_days[0])
    days = np.arange(start, own_days[-1] + 1.0)
    # The first days of the daily smoothing know nothing of the weeks before them.
    until = max(attrs["first_day"], joint) + 14
    old = _old_values(days[days <= until], name, series, disease, result["quantile"].values)
    variables = {}
    for key, each in result.data_vars.items():
        values = each.values
        if "day" in each.dims:
            values = np.full((*each.shape[:-1], len(days)), np.nan)
            values[..., -len(own_days) :] = each.values
            earlier = old[str(key).removesuffix(UNCHANGED).removesuffix(CUT)]
            values[..., : earlier.shape[-1]] = earlier
        variables[key] = each.dims, values, each.attrs
    coordinates = {key: each.variable for key, each in result.coords.items()}
    time = json.dumps(json.loads(attrs["time"]) | {"start": float(start - 1)})
    attrs = attrs | {"time": time, "first_day": float(days[np.isfinite(old["rt"][0]).argmax()])}
    return xr.Dataset(variables, coordinates | day_coordinates(days, counts.origin), attrs)


def _old_values(
    days: Array, name: str, series: KnownSeries, disease: GivenDisease, levels: Array
) -> dict[str, Array]:
    """By the names of the variables. All draws share the median's course."""
    counts, unit, normals = series.counts, series.unit or 1, ndtri(levels)[:, None]
    ends, logs, doubt, growth_doubt, noise = _smoothed(usable_spans(in_events(series).counts))
    table = outcome_table(name, disease, days)
    lag = lag_quantile(table, 0.5)

    def daily(values: Array) -> Array:
        return np.interp(days + lag + 3, ends, values)

    chance = table.sum(axis=1).take(np.arange(len(days)) + lag, mode="clip")
    course = (
        np.exp(uniform_filter1d(daily(logs), 7, mode="nearest"))
        * unit
        / 7
        / chance.clip(1e-3 * chance.max())
    )
    found = Renewal(course[:, None], disease._replace(kernels=()), days).measured
    generation = offspring_by_lag(disease.kernel)
    spread = daily(growth_doubt) / 7
    r_spread = spread * (generation @ np.arange(len(generation))) / generation.sum()
    growth = found.growth_rate[:, 0]
    values = {
        "rt": found.rt[:, 0] * np.exp(normals * r_spread),
        "growth_rate": growth + normals * spread,
        "infections": course * np.exp(normals * daily(doubt)),
        "rt_above_1": ndtr(np.log(found.rt[:, 0]) / r_spread),
    }
    told = days > counts.begin[0] - lag
    values = {key: np.where(told, each, np.nan) for key, each in values.items()}
    # Wilson and Hilferty's quantiles of a gamma law.
    variance = (doubt**2 + noise + np.exp(-logs)).clip(max=4) / 9
    band = np.exp(logs) * (1 - variance + normals * np.sqrt(variance)).clip(0) ** 3
    band = np.round(band) if series.unit is None else (band * unit).clip(max=series.whole)
    values[f"{name}_band"] = np.full((len(levels), len(days)), np.nan)
    shown = np.isin(ends, days)
    values[f"{name}_band"][:, np.searchsorted(days, ends[shown])] = band[:, shown]
    reported = dict.fromkeys(("observed", "nowcast", "nowcast_7_days"), counts.by_period(days))
    reported["period_days"] = on_days(days, counts.days, counts.lengths)
    values |= {f"{name}_{ending}": each for ending, each in reported.items()}
    return values | {"infections_draws": course, "modulation_draws": found.modulation[:, 0]}


def _smoothed(spans: Spans) -> tuple[Array, Array, Array, Array, float]:
    """The weeks' last days, log means, the sd of those and of their growth, and the counts' noise.

    It is Whittaker's smoother, with less weight for counts that lie far from it.
    """
    ends = np.arange(spans.end[-1], spans.begin[0], -7)[::-1]
    week, events = np.searchsorted(ends, spans.end), spans.events * 7 / spans.length + 0.3
    seen, prior = np.log(events), np.zeros((3, len(ends)))
    for stencil, size in (([1, -2, 1], _BEND), ([1, -1], _GROWTH)):
        for i, j in zip(*np.triu_indices(len(stencil)), strict=True):
            prior[2 + i - j, j : len(ends) - len(stencil) + j + 1] += (
                stencil[i] * stencil[j] / size**2
            )
    weights, noise = 1 / (1 / events + 0.01), 0.01
    for _ in range(3):
        root = cholesky_banded(prior + np.outer([0, 0, 1], np.bincount(week, weights, len(ends))))
        logs = cho_solve_banded((root, False), np.bincount(week, weights * seen, len(ends)))
        chance, squares = 1 / np.maximum(np.exp(logs[week]), 0.3), (seen - logs[week]) ** 2
        noise = max(float(np.mean(1.6 * squares.clip(max=9 * (chance + noise)) - chance)), 1e-3)
        weights = 1 / np.maximum(chance + noise, squares / 4)
    normals = opposite_pairs((len(ends), _DRAWS), np.random.default_rng(0))
    moves = solve_banded((0, 2), root, normals)
    return ends, logs, moves.std(axis=1), np.gradient(moves, axis=0).std(axis=1), noise
