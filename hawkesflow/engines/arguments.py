"""Checks of what engines are asked for: the output days, and levels of quantiles."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hawkesflow.engines.result import INSTANT
from hawkesflow.errors import InputError
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
# Quantiles nearer to 0 or 1 than this would be lost in the error of `distribution`.
_RAREST_QUANTILE = 1e-4

NO_TRACED_COHORTS = "cohorts do not know who infected whom, as tracing must. Use the engine exact"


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


def law_problem(model: Model, what: Sequence[str]) -> str | None:
    """Why these solvers cannot serve the model, if some of them cannot."""
    if what and model.tracing:
        return (
            f"{what[0]} cannot allow for tracing, which follows who infected whom. No solver "
            "can: use `simulate`"
        )
    asked = [item for item in what if item not in ("mean", "reproduction", "growth")]
    if asked and model.rules:
        return (
            f"{asked[0]} cannot allow for rules, which each run calls at its own time. "
            "Use `simulate`, whose runs give the whole law"
        )
    if not asked or not model.has_people:
        return None
    if not any(group.population and group.population.depletion for group in model.members()):
        return None
    return (
        f"{asked[0]} is solved only for a population that never runs out. Add `depletion: false` "
        "to it for an outbreak's early days, or use `simulate`, whose runs give the whole law"
    )
