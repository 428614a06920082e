"""`hf.fit`: estimate a model's parameters from detected cases or from outcomes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.cluster.connection import Where
from hawkesflow.data.counts import spread_back
from hawkesflow.data.tables.options import FileOrFrame
from hawkesflow.engines.solvers.solver import solve
from hawkesflow.errors import InputError, RunError
from hawkesflow.inference.fit import bootstrap, diagnostics, least_squares, results
from hawkesflow.inference.fit.cost import predict_seconds
from hawkesflow.inference.fit.likelihood import Likelihood, first_likelihood, fit_likelihood
from hawkesflow.inference.fit.multistart import Minimum, rough_minima, with_step_for
from hawkesflow.inference.fit.parameters import parameters_of
from hawkesflow.inference.fit.problem import FitProblem
from hawkesflow.inference.fit.problem_setup import pose
from hawkesflow.inference.rt.estimate import find_rt, rt_dataset
from hawkesflow.inference.study import PathLike, Study, open_study
from hawkesflow.inference.tasks import StudyOptions, run_alone, run_tasks
from hawkesflow.progress import Progress
from hawkesflow.spec.loader import Source
from hawkesflow.spec.sections.fit import Fit, fitted_names
from hawkesflow.spec.table_files import read_model


def fit(
    spec: Source,
    out: PathLike | None = "results",
    *,
    data: FileOrFrame | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = True,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Fit the parameters that a spec's `fit` section names to its `data`.

    >>> import hawkesflow as hf
    >>> import pandas as pd
    >>> cases = pd.DataFrame({"day": range(1, 8), "new": [25, 24, 26, 25, 23, 27, 25]})
    >>> kernel = {"type": "delta", "mean": 100}
    >>> imports = {"set": "immigrants.rate.value", "low": 1, "high": 100}
    >>> spec = {
    ...     "time": {"start": -30, "end": 7},
    ...     "model": {"immigrants": {"rate": 10}, "kernel": kernel, "detection": 1},
    ...     "data": {"detected": {"column": "new"}},
    ...     "fit": {"parameters": {"imports": imports}},
    ... }
    >>> round(hf.fit(spec, out=None, data=cases).estimate.item())
    25

    `spec` is a YAML file or a dict, and `data` a file or a DataFrame to use in place of its
    `data.path`. The result is written as `out/NAME.zarr`, unless `out` is None. It holds
    `estimate`, the observed and fitted curves and, with the negative binomial, `draws` and bands.
    What the data leave undetermined is given as warnings, and kept in the attribute `warnings`. A
    fit that takes over a few seconds shows its `progress` on standard error.

    With `data.by`, each group is fitted where `workers`, `client` or `scheduler` say, as in `run`.
    """
    study = open_study(spec, "fit", out, data, overrides, overwrite)
    return run_fit(study, Where(workers, scheduler, client=client), progress)


def run_fit(study: Study, where: Where, progress: bool) -> xr.Dataset:
    settings = study.document.validate(Fit, ("fit",), study.origin)
    options = StudyOptions(where, study.store, study.overwrite, progress)
    if study.data.by is not None and not study.document.get(("model", "groups")):
        model = read_model(study.document, study.origin)
        parameters = parameters_of(study.document, settings, model)
        names = fitted_names(study.document, study.data, model)
        seconds = predict_seconds(parameters, names, settings, study.time, study.spec.tolerance)
        each = partial(_fitted, settings=settings)
        plan = study.by_group("fit", each, model.model_dump(mode="json"), seconds)
        return run_tasks(plan, options)
    with Progress(study.spec.name or "fit", progress) as stages:
        return run_alone(partial(_fitted, study, settings, stages), options, "fit is made")


def _fitted(study: Study, settings: Fit, stages: Progress | None = None) -> xr.Dataset:
    stages = stages or Progress("fit", shown=False)
    given = read_model(study.document, study.origin)
    settings = settings.for_groups(study.document, given)
    problem, guess = pose(study, settings, given)
    likelihood, found = _optimise(problem, guess, settings, study.spec.tolerance, stages)
    problem, point = likelihood.problem, found[0].point
    model = problem.model(point)
    assert model is not None
    solved = solve(
        model, problem.start, problem.days, ["mean", "reproduction"], tolerance=study.spec.tolerance
    )
    study.note(*solved.warnings)
    curves = problem.curves_of(solved.values, "_mean")
    names, ranges, draws = list(settings.parameters), None, None
    if settings.objective == "least_squares":
        ranges = least_squares.nearly_as_good(problem, point)
    elif settings.draws:
        draws = bootstrap.draw(likelihood, point, settings.draws, settings.seed, stages)
        study.note(*diagnostics.on_draws(problem, draws))
        ranges = results.ranges(problem, draws)
    flags, notes = diagnostics.on_parameters(problem, names, point, ranges)
    if "detected" in problem.names:
        seen = problem.days <= problem.last_day
        rates, detected = (solved.values[n][seen] for n in ("detection_rate", "detected_mean"))
        study.note(*diagnostics.on_late_detection(model, rates, detected))
    study.note(
        *diagnostics.on_misfit(problem, likelihood.span_means(curves, problem.observed.cases)),
        *diagnostics.on_rules(model),
        *diagnostics.on_search(problem, names, found, 1 if draws is None else 4),
        *notes,
        *diagnostics.on_size(problem, point, ranges),
    )
    values = solved.values | {"estimate": problem.values(point), "parameter_flag": flags}
    result = results.dataset(likelihood, names, values, draws, study.origin)
    result.attrs |= results.attributes(likelihood, model, curves, settings)
    sections = {"model": given.model_dump(mode="json"), "fit": settings.resolved()}
    return study.finish(_with_rt(result, study, problem, settings), "fit", model, sections)


def _optimise(
    problem: FitProblem, guess: np.ndarray, settings: Fit, tolerance: float, stages: Progress
) -> tuple[Likelihood, list[Minimum]]:
    # Days past the data cost time, and an epidemic that runs away there is no fault of the fit.
    short = problem.until(max([problem.last_day, *(np.ceil(a.day) for a in problem.anchors)]))
    points = rough_minima(short, guess, settings.starts, settings.seed, stages)
    _refuse_if_never_counted(short, points[0])
    stages.begin("refining the best fits")
    short = with_step_for(short, points[0], tolerance)
    if settings.objective == "least_squares":
        likelihood = first_likelihood(short)
        found = least_squares.fit_squares(short, [*points, guess])
    else:
        likelihood, found = fit_likelihood(short, points)
    if not np.isfinite(found[0].cost):
        raise RunError("the solver fails near the best points. Narrow the parameters' bounds.")
    return replace(likelihood, problem=replace(problem, level=short.level)), found


def _refuse_if_never_counted(problem: FitProblem, point: np.ndarray) -> None:
    pairs = zip(problem.series, problem.curves(point).counted, strict=True)
    counted = {series.name for series, curve in pairs if curve.any()}
    if "detected" in problem.names and "detected" not in counted:
        raise InputError(
            "the model detects nobody, so it cannot be fitted to detected cases. "
            f"Give model.detection a rate, if tests find them. {diagnostics.FOR_REPORTED_CASES}"
        )
    for series in (each for each in problem.series if each.name not in counted):
        raise InputError(
            f"the model has no {series.noun} in the data's days, so it cannot be fitted to them. "
            "Check the outcome's probability and delay, and what it comes `after`."
        )


def _with_rt(result: xr.Dataset, study: Study, problem: FitProblem, settings: Fit) -> xr.Dataset:
    if settings.rt is None:
        return result
    counts = problem.series[0].counts
    counts = spread_back(counts, counts.count < 0)
    estimates, notes = rt_dataset(find_rt(counts, settings.rt))
    study.note(*notes)
    aligned = estimates.drop_vars("date", errors="ignore").reindex(
        day=result["day"], fill_value={"rt_flag": 0}
    )
    return result.assign(aligned.data_vars).assign_attrs(estimates.attrs)
