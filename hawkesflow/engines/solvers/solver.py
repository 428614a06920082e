"""The solvers' one entry point."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hawkesflow.engines import SOLVERS
from hawkesflow.engines.activity import report
from hawkesflow.engines.arguments import QUANTILES, checked_days, law_problem
from hawkesflow.engines.hints import HUMANITY_HINT, outnumbers_humanity
from hawkesflow.engines.result import Result, accuracy_warning
from hawkesflow.engines.solvers.plain.mean import Mean, solve_means
from hawkesflow.errors import InputError
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import BaseProfile

# The solvers of the whole law cost far more than the mean, and are allowed this much more error.
# The deviation's estimate is mostly of its error before extrapolation, which is far larger.
_LAW_SLACK = 10
_DEVIATION_SLACK = 40


class Solved(NamedTuple):
    """`Result` for several models, which are the first dimension of each field."""

    values: dict[str, Array]
    capped: list[bool]
    warnings: list[tuple[str, ...]]


class _SolveRequest(NamedTuple):
    start: float
    days: Array
    what: Sequence[str]
    quantiles: Sequence[float]
    tolerance: float


def solve(
    model: Model,
    start: float,
    days: ArrayLike,
    what: Sequence[str],
    *,
    quantiles: Sequence[float] = QUANTILES,
    tolerance: float = 1e-4,
) -> Result:
    """`solve_each` for one model."""
    solved = solve_each([model], start, days, what, quantiles=quantiles, tolerance=tolerance)
    values = {name: each[0] for name, each in solved.values.items()}
    return Result(values, solved.capped[0], solved.warnings[0])


def solve_each(
    models: Sequence[Model],
    start: float,
    days: ArrayLike,
    what: Sequence[str],
    *,
    quantiles: Sequence[float] = QUANTILES,
    tolerance: float = 1e-4,
) -> Solved:
    """Solve models that share a kernel, for each item of `what` on the given days.

    No number depends on the other items or on the other models.
    """
    for item in what:
        if item not in SOLVERS:
            raise InputError(f"cannot solve for {item!r}. Choose from {', '.join(SOLVERS)}")
    if not 1e-10 <= tolerance <= 0.01:
        raise InputError(f"tolerance must lie between 1e-10 and 0.01, not at {tolerance:g}")
    request = _SolveRequest(float(start), checked_days(start, days), what, quantiles, tolerance)
    if models[0].is_plain:
        return _solve_plain(models, request)
    from hawkesflow.engines.solvers.groups.solver import solve_outcomes, solve_population

    if models[0].has_feedback:
        solved = Solved({}, [False] * len(models), [()] * len(models))
    else:
        solved = _solve_plain([model.without_outcomes() for model in models], request)
    for number, model in enumerate(models):
        if problem := law_problem(model, what):
            raise InputError(problem)
        if model.has_feedback:
            results = solve_population(model, *request[:3], tolerance)
            _add(solved, number, results, may_keep=len(models) == 1)
            _add(solved, number, _law_of_population(model, request))
        elif "mean" in what:
            _add(solved, number, [solve_outcomes(model, *request[:2], tolerance)])
    return solved


def _solve_plain(models: Sequence[Model], request: _SolveRequest) -> Solved:
    start, days, what, _, tolerance = request
    solved, means = Solved({}, [False] * len(models), [()] * len(models)), None
    if "mean" in what or "variance" in what or "distribution" in what:
        report("mean")
        means = solve_means(models, start, days, tolerance)
        solved.capped[:] = np.isnan(means.counts[:, 0, -1]).tolist()
        errors = means.errors.tolist()
        solved.warnings[:] = [accuracy_warning("the mean", error, tolerance) for error in errors]
        if "mean" in what:
            for number in np.flatnonzero(outnumbers_humanity(means.counts[:, 0])).tolist():
                solved.warnings[number] += (HUMANITY_HINT,)
            solved.values.update(
                infected_mean=means.counts[:, 0],
                detected_mean=means.counts[:, 1],
                active_mean=means.counts[:, 2],
                modulation=_levels([model.modulation for model in models], days),
                detection_rate=_levels([model.detection for model in models], days),
            )
    for number, model in enumerate(models if set(what) - {"mean"} else ()):
        _add(solved, number, _beyond_the_mean(model, means.of(number) if means else None, request))
    return solved


def _law_of_population(model: Model, request: _SolveRequest) -> Iterator[Result]:
    start, days, what, _, tolerance = request
    if not (items := [item for item in what if item in ("variance", "extinction", "distribution")]):
        return
    from hawkesflow.engines.solvers.backward.branching import branching_model, total_mean

    model, mean = branching_model(model, items[0]), None
    if "variance" in items or "distribution" in items:
        report("mean")
        mean = total_mean(model, start, days, tolerance)
        doubt = accuracy_warning("the mean of the total", mean.error, _LAW_SLACK * tolerance)
        yield Result({}, bool(np.isnan(mean.infected[-1])), doubt)
    yield from _beyond_the_mean(model, mean, request._replace(what=items))


def _add(solved: Solved, number: int, results: Iterable[Result], may_keep: bool = False) -> None:
    """`may_keep` is for a single model's arrays that nothing else holds."""
    for result in results:
        solved.warnings[number] += result.warnings
        solved.capped[number] |= result.capped
        for name, values in result.values.items():
            if may_keep:
                solved.values[name] = values[None]
                continue
            if not number:
                solved.values[name] = np.empty((len(solved.capped), *values.shape))
            solved.values[name][number] = values


def _levels(profiles: list[BaseProfile], days: Array) -> Array:
    """Each profile on the days. A sweep's points share theirs, and each is evaluated once."""
    distinct = {id(profile): profile for profile in profiles}
    levels = {address: profile(days) for address, profile in distinct.items()}
    return np.array([levels[id(profile)] for profile in profiles])


def _beyond_the_mean(model: Model, mean: Mean | None, request: _SolveRequest) -> Iterator[Result]:
    """Each solver is imported when first asked for, so nobody waits for those they never use."""
    start, days, what, quantiles, tolerance = request
    loose, looser = _LAW_SLACK * tolerance, _DEVIATION_SLACK * tolerance
    if "reproduction" in what:
        from hawkesflow.engines.solvers.plain.reproduction import reproduction_number

        report("reproduction number")
        numbers, error = reproduction_number(model, start, days, tolerance)
        doubt = accuracy_warning("the reproduction number", error, tolerance)
        yield Result({"reproduction_number": numbers}, warnings=doubt)
    if "growth" in what:
        from hawkesflow.engines.solvers.plain.growth import growth_rate

        report("growth rate")
        yield Result({"growth_rate": growth_rate(model, days)})
    if "variance" in what:
        from hawkesflow.engines.solvers.backward.variance import deviations

        assert mean is not None
        report("variance")
        (infected, detected), error = deviations(model, start, days, mean, looser)
        doubt = accuracy_warning("the standard deviation", error, looser)
        yield Result({"infected_sd": infected, "detected_sd": detected}, warnings=doubt)
    if "extinction" in what:
        from hawkesflow.engines.solvers.backward.extinction import extinction_probability

        report("extinction")
        chances, error = extinction_probability(model, start, days, loose)
        doubt = accuracy_warning("the extinction probability", error, loose)
        yield Result({"extinction_probability": chances}, warnings=doubt)
    if "distribution" in what:
        from hawkesflow.engines.solvers.backward.distribution import size_quantiles

        assert mean is not None
        report("distribution")
        counts, error = size_quantiles(model, start, days, mean, np.array(quantiles, float), loose)
        doubt = accuracy_warning("the size distribution", error, loose)
        yield Result({"infected_quantile": counts}, warnings=doubt)
