"""A fit's variables and attributes: its estimate, and each series beside the model's."""

import datetime
import json
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.data.counts import on_days
from hawkesflow.direct.summary import mean_generation_time
from hawkesflow.engines.solvers.solver import solve
from hawkesflow.inference.datasets import labelled, uneven_periods
from hawkesflow.inference.fit import bootstrap, least_squares
from hawkesflow.inference.fit.likelihood import Likelihood, Reporting
from hawkesflow.inference.fit.problem import Curves, FitProblem
from hawkesflow.inference.fit.series import FittedSeries
from hawkesflow.model.process import Model
from hawkesflow.spec.sections.fit import Fit
from hawkesflow.store.variables.kinds import FIT
from hawkesflow.store.variables.meaning import data_variables
from hawkesflow.store.variables.names import BY_GROUP
from hawkesflow.store.variables.registry import COORDINATES, FIT_ENDINGS, VARIABLES, as_series

QUANTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
_R_TOLERANCE = 1e-3  # for the draws, whose spread is far larger

_quantiles = partial(bootstrap.quantiles, levels=QUANTILES)


def ranges(problem: FitProblem, draws: bootstrap.ParameterDraws) -> least_squares.Ranges:
    """The 90% intervals."""
    last = np.searchsorted(problem.days, problem.last_day)
    size = _quantiles(draws.infected)[[0, -1], last]
    return least_squares.Ranges(_quantiles(draws.points)[[0, -1]], size)


def attributes(likelihood: Likelihood, model: Model, curves: Curves, fit: Fit) -> dict[str, Any]:
    problem = likelihood.problem
    first = [at for at, each in enumerate(problem.series) if each.name == problem.names[0]]
    errors = [least_squares.rmse(problem.series[at], curves.counted[at]) for at in first]
    attrs = {
        "objective": fit.objective,
        "rmse": errors[0] if len(errors) == 1 else float(np.sqrt(np.mean(np.square(errors)))),
        "period": problem.series[0].counts.period,
        "anchors": json.dumps([each.model_dump() for each in fit.anchors]),
        "series": list(problem.names),
        "last_day": problem.last_day,
        "generation_time": _generation_time(model),
    }
    if fit.objective == "negative_binomial":
        attrs["overdispersion"] = float(np.median(np.take(likelihood.overdispersions, first)))
    return attrs


def _generation_time(model: Model) -> str:
    means = sorted(mean_generation_time(group.kernel) for group in model.members())
    days = " to ".join(dict.fromkeys(f"{each:.3g}" for each in (means[0], means[-1])))
    by_group = ", by group" * ("to" in days)
    return f"mean {days} days{by_group}, for a case that no test finds"


def dataset(
    likelihood: Likelihood,
    names: list[str],
    solved: dict[str, Any],
    draws: bootstrap.ParameterDraws | None,
    origin: datetime.date | None,
) -> xr.Dataset:
    """`solved` has the fitted model's mean, and the estimates of the parameters of `names`."""
    problem = likelihood.problem
    values = {name: each for name, each in solved.items() if name in VARIABLES}
    others = {name: solved[name] for name in solved if name not in values}
    if draws is not None:
        values |= {
            "draws": problem.values(draws.points).T,
            "infected_band": _quantiles(draws.infected),
            "reproduction_number_band": _quantiles(_reproduction_numbers(problem, draws.points)),
        }
    counted = problem.curves_of(solved, "_mean").counted
    reports = draws.counts if draws else [None] * len(counted)
    compared = list(map(_compared, likelihood.reportings, counted, reports))
    for name in problem.names:
        own = {s: each for s, each in zip(problem.series, compared, strict=True) if s.name == name}
        series, whole = next(iter(own)), _with_band(_summed(list(own.values())))
        if name == problem.names[0]:
            values |= whole
        if problem.names != ("detected",) or series.group is not None:
            others |= _named(series, whole, _by_group(problem, own))
    result = labelled(values, problem.days, origin)
    for name in values.keys() & {*FIT_ENDINGS.values(), "observed_total", "fitted_total"}:
        result[name].attrs = as_series(VARIABLES[name], problem.series[0].counted).attrs()
    result = result.assign(data_variables(others, problem.declared, FIT))
    return _with_coordinates(result, problem, names)


def _reproduction_numbers(problem: FitProblem, points: np.ndarray) -> np.ndarray:
    models = (model.without_outcomes() for point in points if (model := problem.model(point)))
    each = partial(solve, what=["reproduction"], tolerance=_R_TOLERANCE)
    solved = (each(model, problem.start, problem.days) for model in models)
    return np.array([result.values["reproduction_number"] for result in solved])


def _compared(
    reporting: Reporting, curve: np.ndarray, reports: np.ndarray | None
) -> dict[str, np.ndarray]:
    """A series and the model's, by day. `count_band` still has a row for each draw."""
    series = reporting.series
    days, ends, counts = series.days, series.period_ends, series.counts
    found = {
        "observed_count": counts.by_period(days),
        "fitted_count": on_days(days, ends, reporting.expected(curve, counts.count)),
    }
    if not series.is_level:
        total_days, observed, fitted = least_squares.totals(series, curve)
        # After the data, the fitted total goes on as the model's does.
        later = days >= total_days[-1]
        continued = fitted[-1] + curve - curve[later][0]
        found |= {
            "observed_total": on_days(days, total_days, observed),
            "fitted_total": np.where(later, continued, np.interp(days, total_days, fitted, np.nan)),
            **uneven_periods(counts, days, ends),
        }
    if series.has_weekdays:
        found["weekday_effect"] = reporting.effects(series.by_period(curve), counts.count)
    if reports is not None:
        found["count_band"] = np.full((len(reports), len(days)), np.nan)
        found["count_band"][:, np.searchsorted(days, ends)] = reports
    return found


def _summed(groups: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Over the groups that have data. A day that one of them lacks is not known."""
    names = [name for name in groups[0] if all(name in each for each in groups)]
    how: dict[str, Any] = {"period_days": np.max, "weekday_effect": np.mean}
    return {name: how.get(name, np.sum)([each[name] for each in groups], axis=0) for name in names}


def _with_band(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: _quantiles(v) if name == "count_band" else v for name, v in values.items()}


def _by_group(
    problem: FitProblem, own: dict[FittedSeries, dict[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """With the groups before the last dimension, and NaN for those that have no data."""
    found: dict[str, np.ndarray] = {}
    for series, values in own.items():
        for name, each in _with_band(values).items() if series.group is not None else ():
            shape = (*each.shape[:-1], len(problem.groups), each.shape[-1])
            place = problem.groups.index(str(series.group))
            found.setdefault(name, np.full(shape, np.nan))[..., place, :] = each
    return found


def _named(
    series: FittedSeries, whole: dict[str, np.ndarray], by_group: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """A series' variables under its own name."""
    found = {}
    if not series.is_level and series.counts.period > 1 and "period_days" not in whole:
        lengths = np.where(np.isnan(whole["fitted_count"]), np.nan, series.counts.period)
        whole = whole | {"period_days": lengths}
    for ending, common in FIT_ENDINGS.items():
        if common in whole:
            found[series.name + ending] = whole[common]
        if common in by_group and common != "period_days":
            found[series.name + ending + BY_GROUP] = by_group[common]
    return found


def _with_coordinates(result: xr.Dataset, problem: FitProblem, names: list[str]) -> xr.Dataset:
    def text(values: Iterable[str]) -> np.ndarray:
        return np.array(list(values), dtype=object)

    coordinates: dict[str, Any] = {
        "parameter": text(names),
        "path": ("parameter", text(each.set for each in problem.parameters)),
        "bound_low": ("parameter", [each.low for each in problem.parameters]),
        "bound_high": ("parameter", [each.high for each in problem.parameters]),
    }
    if "draw" in result.dims:
        coordinates["draw"] = np.arange(result.sizes["draw"])
        coordinates["quantile"] = ("quantile", QUANTILES, COORDINATES["quantile"])
    if "weekday" in result.dims:
        coordinates["weekday"] = text(WEEKDAYS)
    if "group" in result.dims:
        coordinates["group"] = ("group", text(problem.groups), COORDINATES["group"])
    return result.assign_coords(coordinates)
