"""The solvers' one entry point."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hawkesflow.engines import SOLVERS
from hawkesflow.engines.mean import solve_mean
from hawkesflow.engines.result import INSTANT, Result, accuracy_warning
from hawkesflow.errors import InputError
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
# Quantiles nearer to 0 or 1 than this would be lost in the error of `distribution`.
_RAREST_QUANTILE = 1e-4

# The solvers of the whole law cost far more than the mean, and are allowed this much more error.
# The deviation's estimate is mostly of its error before extrapolation, which is far larger.
_LAW_SLACK = 10
_DEVIATION_SLACK = 40


def checked_days(start: float, days: ArrayLike) -> Array:
    """The output days as the engines need them, or an error that says why they will not do."""
    days = np.array(days, dtype=float, ndmin=1)
    if not len(days) or not start - INSTANT <= days[0] <= days[-1] < np.inf:
        raise InputError(f"give at least one day, all finite and none before the start, {start:g}")
    if not (days[1:] > days[:-1]).all():
        raise InputError("the days must increase")
    days[0] = max(days[0], start)
    return days


def quantiles_problem(levels: Sequence[float]) -> str | None:
    """Why `distribution` cannot give these quantiles, if it cannot."""
    low, high = _RAREST_QUANTILE, 1 - _RAREST_QUANTILE
    if levels and all(low <= level <= high for level in levels):
        return None
    return f"must be one level or more, each from {low:g} to {high:g}, for `distribution`."


def solve(
    model: Model,
    start: float,
    days: ArrayLike,
    what: Sequence[str],
    *,
    quantiles: Sequence[float] = QUANTILES,
    tolerance: float = 1e-4,
) -> Result:
    """Solve for each item of `what` on the given days. No item's numbers depend on the others."""
    for item in what:
        if item not in SOLVERS:
            raise InputError(f"cannot solve for {item!r}. Choose from {', '.join(SOLVERS)}")
    if not 1e-10 <= tolerance <= 0.01:
        raise InputError(f"tolerance must lie between 1e-10 and 0.01, not at {tolerance:g}")
    start, days = float(start), checked_days(start, days)
    loose, looser = _LAW_SLACK * tolerance, _DEVIATION_SLACK * tolerance
    values: dict[str, Array] = {}
    warnings: tuple[str, ...] = ()
    capped = False
    if "mean" in what or "variance" in what or "distribution" in what:
        mean = solve_mean(model, start, days, tolerance)
        capped = bool(np.isnan(mean.infected[-1]))
        warnings += accuracy_warning("the mean", mean.error, tolerance)
    if "mean" in what:
        values["infected_mean"], values["detected_mean"], values["active_mean"] = mean[:3]
        values["modulation"] = model.modulation(days)
        values["detection_rate"] = model.detection(days)
    # Each solver is imported when first asked for, so that nobody waits for those they never use.
    if "reproduction" in what:
        from hawkesflow.engines.reproduction import reproduction_number

        values["reproduction_number"], error = reproduction_number(model, start, days, tolerance)
        warnings += accuracy_warning("the reproduction number", error, tolerance)
    if "growth" in what:
        from hawkesflow.engines.growth import growth_rate

        values["growth_rate"] = growth_rate(model, days)
    if "variance" in what:
        from hawkesflow.engines.variance import deviations

        (values["infected_sd"], values["detected_sd"]), error = deviations(
            model, start, days, mean, looser
        )
        warnings += accuracy_warning("the standard deviation", error, looser)
    if "extinction" in what:
        from hawkesflow.engines.extinction import extinction_probability

        values["extinction_probability"], error = extinction_probability(model, start, days, loose)
        warnings += accuracy_warning("the extinction probability", error, loose)
    if "distribution" in what:
        from hawkesflow.engines.distribution import size_quantiles

        values["infected_quantile"], error = size_quantiles(
            model, start, days, mean, np.array(quantiles, dtype=float), loose
        )
        warnings += accuracy_warning("the size distribution", error, loose)
    return Result(values, capped, warnings)
