"""`hf.forecast`: R and the coming weeks, for one series, every region, or past dates."""

import json
from collections.abc import Mapping, Sequence
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.cluster.connection import Where
from hawkesflow.data.counts import on_days
from hawkesflow.data.tables.options import FileOrFrame
from hawkesflow.errors import InputError, warn_of
from hawkesflow.inference.forecast import questions, short_form
from hawkesflow.inference.forecast.cut_settings import settled_cuts
from hawkesflow.inference.forecast.hub_rounds import by_rounds
from hawkesflow.inference.forecast.questions import GroupRows
from hawkesflow.inference.forecast.records import KnownSeries
from hawkesflow.inference.forecast.results import answer, week_spans
from hawkesflow.inference.forecast.smoothing.readings import sound_readings
from hawkesflow.inference.forecast.totals import TOTAL
from hawkesflow.inference.stored_work import Labels, StackPlan
from hawkesflow.inference.study import PathLike, Study, open_study
from hawkesflow.inference.tasks import StudyOptions, run_alone, run_tasks
from hawkesflow.model.process import Model
from hawkesflow.spec.loader import load
from hawkesflow.spec.sections.forecast import Forecast
from hawkesflow.store.attributes import day_coordinates
from hawkesflow.store.stacks import is_stack, records_of
from hawkesflow.store.variables.meaning import meaning
from hawkesflow.store.variables.registry import COORDINATES
from hawkesflow.text import suggestion

SECONDS = 0.4  # about what one series takes
_MOST_FORECASTS = 100_000
_WHOLE = 0.98  # the share of its reports that makes a count fit to judge a forecast by
_POPULATION = ("model", "population")
_TIES = "groups learn from each other, and by default a backtest keeps 10 draws a date, not 100"


def forecast(
    source: Any,
    column: str | None = None,
    *,
    mean: float | None = None,
    sd: float | None = None,
    mean_error: float | None = None,
    sd_error: float | None = None,
    delay_mean: float | None = None,
    delay_sd: float | None = None,
    probability: float | None = None,
    dispersion: float | None = None,
    imported: str | None = None,
    imported_apart: bool | None = None,
    true_zeros: bool | None = None,
    beds: str | None = None,
    beds_file: FileOrFrame | None = None,
    admissions: str | None = None,
    capacity: float | Mapping[str, float] | None = None,
    beds_delay_mean: float | None = None,
    beds_delay_sd: float | None = None,
    stay_mean: float | None = None,
    stay_sd: float | None = None,
    population: float | None = None,
    total: bool | None = None,
    season: bool | None = None,
    whole: float | None = None,
    weeks: int | None = None,
    week_ends: str | None = None,
    as_of: Any = None,
    rounds: PathLike | None = None,
    cuts: Sequence[float | str] | float | str | None = None,
    cut_from: Any = None,
    cut_chance: float | str | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    name: str | None = None,
    overwrite: bool = False,
    data: FileOrFrame | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    progress: bool = True,
    **reading: Any,
) -> xr.Dataset:
    """Estimate R by day, and forecast the next `weeks` (by default 4).

    >>> import hawkesflow as hf
    >>> cases = [round(100 * 1.05**day) for day in range(40)]
    >>> ds = hf.forecast(cases, mean=5, sd=2)
    >>> round(float(ds.rt.sel(quantile=0.5, day=30)), 1)
    1.3

    `source` is a file, a DataFrame or a series of counts, with the arguments of `read_counts` and
    a generation time's `mean` and `sd`. `mean_error` and `sd_error` are their standard errors. A
    share `probability` of infections is reported, after a delay with `delay_mean` and `delay_sd`.
    Or `source` is a spec (a YAML file or a dict), which `data` and `overrides` change as in `fit`.

    A new outbreak goes on as a branching process with this `dispersion` (by default 0.5), and has
    `die_out_probability`. `imported` is the column of cases infected elsewhere, or "COLUMN=VALUE",
    as in `estimate_rt`. With `true_zeros`, no 0 is taken for a day without a report.

    `beds` and `admissions` name the columns of beds in use and of those who come to them, in
    `beds_file` if that is given. `capacity` is a number of beds, or one for each group. People come
    `beds_delay_mean` days after infection and stay `stay_mean`. That gives `beds_current_band`
    and `beds_over_capacity`.

    `cuts`, such as [0.2, 0.4], lower transmission by these shares from the end of the day
    `cut_from`. They give variables that end in `_cut` and, with a capacity, `beds_smallest_cut`:
    the least that keeps under it with the chance `cut_chance` (by default 0.9).

    `by` names a column of groups, and `as_of` gives a backtest's dates. They become the dimensions
    `group` and `as_of`, and their tasks go where `workers`, `client` or `scheduler` say, as in
    `run`. One that fails is warned of and marked in `status`. `rounds` is a hub's folder: the
    dates are then its rounds, and each forecast sees what a team had by the deadline.

    `total` adds the group "total", whose draws are the sums of the others'.

    With a year of history the expected future leans on past years, unless `season` is False.
    Values that are not whole numbers are rates, and are not rounded. `whole` makes them a share
    that stays under it, as does a column named like `share` or `percent`.

    Returns quantiles of `rt`, `growth_rate`, `infections`, `cases_band` and `cases_weekly` in the
    expected future. With the ending `_unchanged`, transmission stays as it was last measured, and
    only a `population` slows it. With `out`, they are also written as the store `out/NAME.zarr`.
    """
    known = [*signature(forecast).parameters, *short_form.READING]
    for key in reading.keys() - known:
        raise TypeError(f"forecast() has no argument {key!r}. {suggestion(key, known)}")
    options = reading | {k: v for k, v in locals().items() if k in short_form.OPTIONS}
    study = open_forecast(source, options, out, data, overrides, overwrite)
    return run_forecast(study, Where(workers, scheduler, client=client), progress)


def open_forecast(
    source: Any,
    options: Mapping[str, Any],
    out: PathLike | None,
    data: FileOrFrame | None,
    overrides: Mapping[str, Any] | None,
    overwrite: bool,
) -> Study:
    """The study of a spec or a table, with those `options` of `forecast` that are not None."""
    given = {key: value for key, value in options.items() if value is not None}
    refresh, is_spec = given.pop("refresh", False), short_form.is_spec(source)
    if is_spec:
        if "population" in given and not isinstance(load(source).get(_POPULATION), dict):
            overrides = {**(overrides or {}), ".".join(_POPULATION): given.pop("population")}
        overrides = {**(overrides or {}), **short_form.as_overrides(given)}
    elif data is not None:
        raise InputError("--data (data in Python) is for a spec, and this is a table. Remove it.")
    else:
        if "name" in given and out is None:
            warn_of(["--name (name in Python) is not used: no store is written. Give --out."])
        source = short_form.as_spec(source, given)
    study = open_study(source, "forecast", out, data, overrides, overwrite)
    study.columns.refresh, study.columns.has_spec = refresh, is_spec
    return study


def run_forecast(study: Study, where: Where, progress: bool) -> xr.Dataset:
    settings, model, groups = _read(study)
    days, labels = settings.days(), list(groups)
    given = model.model_dump(mode="json", exclude={"immigrants", "modulation"})
    sections = {"model": given, "forecast": settings.model_dump()}
    about = study.attributes("forecast", sections)
    settings = settled_cuts(study.document, settings, model, groups)
    options = StudyOptions(where, study.store, study.overwrite, progress)
    finish = partial(_finished, about=about, groups=groups, days=days)

    def alone() -> xr.Dataset:
        question = questions.questions_as_of(groups, days[0] if days else None, settings)[None]
        if isinstance(question, InputError):
            raise question
        result = finish(answer(question))
        warn_of(result.attrs["warnings"])
        return result

    if labels == [None] and len(days) < 2:
        return run_alone(alone, options, "forecast is made")
    asked: Labels = {"as_of": days, "group": labels + [TOTAL] * settings.total}
    asked = {dim: each for dim, each in asked.items() if each not in ([], [None])}
    tasks, seconds = (
        partial(questions.tasks_of, groups, model, settings),
        SECONDS * len(study.data.series),
    )
    seconds *= 1 + settings.total
    plan = StackPlan("forecast", about["name"], asked, tasks, seconds, study.origin, finish, _TIES)
    return run_tasks(plan, options)


def _read(study: Study) -> tuple[Forecast, Model, dict[str | None, GroupRows | InputError]]:
    """The settings, the model, and each group or its error. With no `by`, the label is None."""
    labels = study.columns.groups() if study.data.by is not None else [None]
    study.columns.settle_origin()
    settings = study.document.validate(Forecast, ("forecast",), study.origin)
    if settings.rounds is None:
        _check_size(labels, settings)
    model = questions.forecast_model(study, settings)
    for label in (each for each in labels if settings.total and str(each).casefold() == TOTAL):
        mend = "Leave those rows out with --where, or remove --total (forecast.total in a spec)."
        raise InputError(f"The data have a group {label!r} already. {mend}")
    groups: dict[str | None, GroupRows | InputError] = {}
    for label in labels:
        try:
            groups[label] = questions.group_of(study, label, model, settings)
        except InputError as error:
            groups[label] = error
    if settings.rounds is not None:
        read = {label: each for label, each in groups.items() if isinstance(each, GroupRows)}
        if not read and isinstance(first := groups[labels[0]], InputError):
            raise first
        histories = (history for each in read.values() for history in each.histories.values())
        settings, deadlines = by_rounds(study, settings, histories)
        _check_size(labels, settings)
        groups |= {label: each._replace(deadlines=deadlines) for label, each in read.items()}
    return settings, model, groups


def _check_size(labels: Sequence[str | None], settings: Forecast) -> None:
    if (size := len(labels) * (dates := len(settings.days()))) > _MOST_FORECASTS:
        raise InputError(
            f"{len(labels):,} groups on {dates:,} dates are {size:,} forecasts, and the limit is "
            f"{_MOST_FORECASTS:,}. Give --as-of (forecast.as_of in a spec) fewer dates or a longer "
            "step, as in START:STOP:28, or choose some groups with --where."
        )


def _finished(
    result: xr.Dataset, about: dict[str, Any], groups: dict[Any, Any], days: list[int]
) -> xr.Dataset:
    """A result with its store's attributes and, if it looks back, with what came."""
    result.attrs |= about
    if not days:
        return result
    ends = result["week_last_day"].compute()
    came = {name: xr.full_like(ends, np.nan) for name in result.attrs["series"]}
    total = (
        {"group": TOTAL} if TOTAL not in groups and TOTAL in ends.coords.get("group", ()) else {}
    )
    parts: dict[str, list[np.ndarray]] = {name: [] for name in came}
    told = [result.attrs, *(r["attrs"] for r in (records_of(result) if is_stack(result) else ()))]
    wholes = json.loads(next((each["wholes"] for each in told if "wholes" in each), "{}"))
    for label, group in groups.items():
        at = {} if label is None else {"group": label}
        if ends.sel(at).notnull().any():
            origin = group.columns.origin
            try:
                final = questions.series_as_of(group, None)
            except InputError as error:
                note = f"what came after the forecasts of {label or 'these data'} is not known"
                result.attrs["warnings"] = [f"{note}: {error}", *result.attrs["warnings"]]
                continue
            for name, series in final.items():
                series = series._replace(whole=wholes.get(name))
                came[name].loc[at] = _weekly_sums(series, ends.sel(at).values)
                parts[name] += [_weekly_sums(series, ends.sel(total).values)] if total else []
    for name, values in came.items():
        if total and len(parts[name]) == len(groups):
            values.loc[total] = np.sum(parts[name], axis=0)
        variable = f"{name}_weekly_observed"
        result[variable] = values.dims, values.values, meaning(result, variable).variable.attrs()
    if len(days) == 1:
        result.coords["as_of"] = (), days[0], COORDINATES["as_of"]
        if date := day_coordinates(days, origin).get("date"):
            result.coords["as_of_date"] = (), date[1][0], COORDINATES["as_of_date"]
    return result


def _weekly_sums(series: KnownSeries, ends: np.ndarray) -> np.ndarray:
    """The counts of the weeks that end on these days, where known in full; or a level then."""
    counts = series.counts
    if series.level_of is not None:
        readings = sound_readings(counts)
        return on_days(ends.ravel(), readings.day, readings.level).reshape(ends.shape)
    if series.by_delay is not None:
        reported = np.abs(np.nansum(series.by_delay, axis=0)).cumsum()
        enough = np.argmax(reported >= _WHOLE * reported[-1])
        counts = counts.only(np.isfinite(series.by_delay[:, enough:]).sum(axis=1) > 0)
    first, total = week_spans(counts, ends), np.r_[0, counts.count.cumsum()]
    sums = total[np.searchsorted(counts.end, ends, side="right")] - total[first]
    return np.where(first >= 0, sums * series.per_week, np.nan)
