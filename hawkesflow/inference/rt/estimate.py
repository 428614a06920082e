"""`hf.estimate_rt`: R(t) from reported cases alone, with no model."""

import os
from collections.abc import Iterator
from functools import partial
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import ValidationError

from hawkesflow.cluster.connection import Where
from hawkesflow.data.by_group import MOST_GROUPS, groups_of
from hawkesflow.data.counts import Counts
from hawkesflow.data.read_counts import read_counts, reading_of
from hawkesflow.data.tables.column import read_column
from hawkesflow.data.tables.options import FileOrFrame, Source
from hawkesflow.errors import InputError, warn_of
from hawkesflow.inference.datasets import labelled, uneven_periods, warn_of_idle_overwrite
from hawkesflow.inference.forecast.records import KnownSeries
from hawkesflow.inference.option_ranges import check_ranges
from hawkesflow.inference.rt import notes, renewal, reporting, sources
from hawkesflow.inference.rt.daily_cases import Imports, daily_cases
from hawkesflow.inference.rt.smooth import smooth_rt
from hawkesflow.inference.stored_work import Labels, StackPlan, StudyTask, fingerprint
from hawkesflow.inference.tasks import StudyOptions, run_alone, run_tasks
from hawkesflow.spec.sections.rt import Rt
from hawkesflow.store.attributes import store_attrs
from hawkesflow.store.writer import store_path
from hawkesflow.text import say, suggestion

LONGEST_LAG = 1000
_SECONDS = {False: 0.05, True: 0.4}  # about what a series takes, and what it takes the smoother
_MOST_QUICK_GROUPS = 50_000
_ASSUMED = {
    False: "the imported cases are taken to be among the counts. If not, give --imported-apart.",
    True: "the counts are taken to leave out the imported cases. If not, give --imported-within.",
}


class _DefaultInt(int):
    """A default that can be told from the same number when a caller gives it."""


class _DefaultFloat(float):
    """The same for a float."""


_WINDOW, _PRIOR = _DefaultInt(7), _DefaultFloat(5)


def estimate_rt(
    counts: FileOrFrame | sources.Series,
    column: str | None = None,
    *,
    method: str = "wallinga-teunis",
    mean: float | None = None,
    sd: float | None = None,
    lags: str | os.PathLike[str] | ArrayLike | None = None,
    discretisation: str | None = None,
    imported: str | sources.Series | None = None,
    imported_apart: bool | None = None,
    level: float = 0.95,
    window: int = _WINDOW,
    prior_mean: float = _PRIOR,
    prior_sd: float = _PRIOR,
    out: str | os.PathLike[str] | None = None,
    name: str = "rt",
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    progress: bool = True,
    **reading: Any,
) -> xr.Dataset:
    """Estimate R by day, by Wallinga and Teunis's method, by Cori's, or by `forecast`'s smoother.

    >>> import hawkesflow as hf
    >>> ds = hf.estimate_rt([100] * 60, mean=5, sd=2, method="cori")
    >>> round(float(ds.rt.sel(day=40)), 2)
    1.0

    `counts` is a file or a DataFrame (with the arguments of `read_counts`), what `read_counts`
    returned, a Series by date, or one number a day. The generation time is a gamma with `mean` and
    `sd`, put on days as "r0" (the default) or "epiestim" does by `discretisation`; or it is `lags`:
    weights for the lags 0, 1, 2 ..., or a file of lags and weights.

    `imported` is the column of imported cases, "COLUMN=VALUE" for the rows that are imported, or a
    series of them. They are among the counts unless `imported_apart`, which is the default if the
    counts' column has "local" in its name.

    R is taken over the `window` days that end on each day: by default 7 for Cori, and 1 for
    Wallinga-Teunis. The prior belongs to Cori's method.

    Returns `rt`, the interval `rt_low` to `rt_high` at `level`, `rt_flag` and `observed_count`.
    With `out`, they are also written as the store `out/name.zarr`. With `by`, each value of
    that column is a `group`, whose task goes where `workers`, `client` or `scheduler` say.
    """
    known = [*signature(estimate_rt).parameters, *signature(read_counts).parameters]
    for key in reading.keys() - known:
        raise TypeError(f"estimate_rt() has no argument {key!r}. {suggestion(key, known)}")
    settings = settings_of(**{k: v for k, v in locals().items() if k in Rt.model_fields})
    request = Request(column, reading, settings, imported, imported_apart, name)
    return run_rt(
        counts, request, out, overwrite, Where(workers, scheduler, client=client), progress
    )


class Request(NamedTuple):
    """What to estimate from a table or series, which holds for all its groups."""

    column: str | None
    reading: dict[str, Any]
    settings: Rt
    imported: str | sources.Series | None
    imported_apart: bool | None
    name: str


def run_rt(
    counts: Any,
    request: Request,
    out: str | os.PathLike[str] | None,
    overwrite: bool,
    where: Where,
    progress: bool,
) -> xr.Dataset:
    warn_of_idle_overwrite(out, overwrite)
    store = None if out is None else store_path(out, request.name)
    is_smooth = request.settings.method == "smooth"
    if is_smooth and request.imported is not None:
        raise InputError("The smoother takes no imported cases. Use --method cori with --imported.")
    if request.imported is None and request.imported_apart is not None:
        warn_of([_unused("imported_apart", "there are no imported cases. Give --imported.")])
    reading, options = dict(request.reading), StudyOptions(where, store, overwrite, progress)
    if (by := reading.pop("by", None)) is None:
        alone = partial(_estimated, counts, request._replace(reading=reading))
        return run_alone(alone, options, "series is estimated")
    if not isinstance(request.imported, str | None):
        raise InputError("With by, imported must name a column of the same table.")
    most = MOST_GROUPS if is_smooth else _MOST_QUICK_GROUPS
    parts, reading["origin"] = groups_of(*reading_of(counts, request.column, reading), by, most)
    request = request._replace(reading=reading | {"refresh": False})

    def tasks(labels: Labels) -> Iterator[StudyTask]:
        for label in labels["group"]:
            given = parts[label], request
            yield StudyTask({"group": label}, partial(_estimated, *given), fingerprint(*given))

    labels, seconds = {"group": list(parts)}, _SECONDS[is_smooth]
    kind = "rt.smooth" if is_smooth else "rt"
    plan = StackPlan(kind, request.name, labels, tasks, seconds, reading["origin"])
    return run_tasks(plan, options)


def _estimated(counts: Any, request: Request) -> xr.Dataset:
    column, reading, settings, imported, imported_apart, name = request
    if settings.method == "smooth":
        series, by_delay = sources.read_known(counts, column, reading)
    else:
        series, by_delay = sources.read_cases(counts, column, reading), None
    imports, remarks = None, []
    if imported is not None:
        are_rows = sources.chooses_rows(imported)
        if imported_apart is None and are_rows:
            imported_apart = sources.are_left_out(str(imported), reading)
        elif imported_apart is None:
            imported_apart = "local" in str(column).lower()
            remarks.append(_ASSUMED[imported_apart])
        from_abroad = sources.read_imports(imported, series, counts, column, reading)
        imports = Imports(from_abroad, bool(imported_apart), leaves_out_zeros=are_rows)
    found = find_rt(series, settings, imports, by_delay)
    result, doubts = rt_dataset(found)
    last_doubts, last_remarks = notes.on_last_days(found)
    warn_of(doubts := doubts + last_doubts)
    observed = {"observed_count": series.by_period(found.days)} | uneven_periods(series, found.days)
    result = result.merge(labelled(observed, found.days, series.origin), compat="override")
    spec: dict[str, Any] = {"data": series.place, "rt": settings.resolved()}
    if imports is not None:
        spec |= {"imported": imports.counts.place, "imported_apart": imports.apart}
    result.attrs |= store_attrs("rt", name, f"R from {series.place}, by {settings.method}", spec)
    said = [*series.notes, *(imports.counts.notes if imports else ()), *doubts]
    result.attrs |= {
        "period": series.period,
        "warnings": list(dict.fromkeys(said)),
        "remarks": remarks + last_remarks,
    }
    return result


def find_rt(
    counts: Counts, settings: Rt, imports: Imports | None = None, by_delay: np.ndarray | None = None
) -> notes.Findings:
    """Estimate R and flag it."""
    if settings.method == "smooth":
        return smooth_rt(KnownSeries(counts, by_delay), settings)
    lags = _lag_weights(settings)
    days, cases = daily_cases(counts, imports, lags @ np.arange(len(lags)))

    def estimated(cases: renewal.Cases) -> renewal.Estimate:
        shared = (cases, lags, settings.level, settings.days_in_window)
        if settings.method == "cori":
            return renewal.cori(*shared, (settings.prior_mean, settings.prior_sd))
        return renewal.wallinga_teunis(*shared)

    estimate = estimated(cases)
    if not np.isfinite(estimate.values["rt"]).any():
        raise InputError(
            f"{counts.place}: {len(days)} days with {cases.total.sum():g} cases are too few to "
            "estimate R. It needs cases on some day, and a generation time and a window after it."
        )
    from_evened = estimated(cases._replace(local=reporting.evened(cases.local)))
    estimate.flags["reporting"] = reporting.moved(cases.local, estimate, from_evened)
    return notes.Findings(counts, settings, lags, days, cases, estimate)


def rt_dataset(found: notes.Findings) -> tuple[xr.Dataset, list[str]]:
    """The estimates, and what to tell the user about them."""
    settings, (values, flags, _) = found.settings, found.estimate
    result = labelled(values | {"rt_flag": flags}, found.days, found.counts.origin).assign_attrs(
        rt_method=settings.method, rt_level=settings.level, rt_window=settings.days_in_window
    )
    if settings.method == "smooth":
        return result, list(found.cautions)
    return result, [*notes.on_lags(settings, found.lags), *notes.on_flags(found)]


def _unused(key: str, advice: str) -> str:
    return f"--{key.replace('_', '-')} ({key} in Python) is not used: {advice}"


def settings_of(**arguments: Any) -> Rt:
    """The settings that the arguments of `estimate_rt` stand for."""
    if isinstance(arguments["lags"], str | os.PathLike):
        arguments["lags"] = _read_lags(arguments["lags"])
    given = {
        key: value
        for key, value in arguments.items()
        if not isinstance(value, _DefaultInt | _DefaultFloat)
        and (value is not None or key != "discretisation")
    }
    check_ranges(given)
    try:
        settings = Rt(**given)
    except ValidationError as error:
        first = error.errors()[0]
        where = f"{first['loc'][0]}: " if first["loc"] else ""
        raise InputError(f"{where}{first['msg'].removeprefix('Value error, ')}.") from None
    warn_of(_unused(key, advice) for key, advice in settings.unused().items())
    return settings


def _read_lags(path: str | os.PathLike[str]) -> np.ndarray:
    table = read_column(Source(path), whole=False)
    warn_of(table.notes)
    if table.choice:
        say(table.choice)
    lags = table.days
    if (lags % 1).any() or lags[0] < 0 or lags[-1] > LONGEST_LAG or not (table.values >= 0).all():
        raise InputError(
            f"{table.place}: a table of lags needs a column `lag` of whole days from 0 to "
            f"{LONGEST_LAG}, and a column of weights with none missing or negative."
        )
    return np.bincount(lags.astype(int), table.values)


def _lag_weights(settings: Rt) -> np.ndarray:
    """The share of generation times at each lag from 0."""
    if settings.mean and settings.sd:
        shifted = settings.discretisation == "epiestim"
        on_days = renewal.shifted_gamma_lags if shifted else renewal.gamma_lags
        return on_days(settings.mean, settings.sd)
    later = np.array(settings.lags)[1:]
    return np.r_[0, later] / later.sum()
