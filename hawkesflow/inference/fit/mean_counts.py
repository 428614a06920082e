"""The means that a fit needs, solved with the step held, so that they are smooth in a parameter."""

from collections.abc import Collection

import numpy as np

from hawkesflow.engines.solvers.plain.mean import solve_mean
from hawkesflow.model.process import Model
from hawkesflow.store.variables.names import BY_GROUP, parse_name

_FREE_TOLERANCE = 1e-3  # while no step is held
_COARSEST, _FINEST = 2, 7
# A day's count may be off by this many tolerances: it is a difference of two running totals.
_SLACK = 10


def mean_counts(
    model: Model, names: Collection[str], start: float, days: np.ndarray, level: int | None
) -> dict[str, np.ndarray]:
    """The infections and the counts of these names, in all and by group."""
    model = _needed(model, names)
    if model.is_plain:
        plain = solve_mean(model, start, days, _FREE_TOLERANCE, level)
        return {"infected": plain.infected, "detected": plain.detected}
    from hawkesflow.engines.solvers.groups.mean import solve_group_mean

    counts = solve_group_mean(model, start, days, _FREE_TOLERANCE, level).counts
    totals = {name: counts[name].sum(axis=0) for name in ("infected", *names)}
    return totals | {name + BY_GROUP: counts[name] for name in names if model.groups}


def level_for(
    model: Model, names: Collection[str], start: float, days: np.ndarray, tolerance: float
) -> int:
    """How often the solver's step is to be halved.

    The solver's own choice would hold an outcome's first thousandth of a case to the tolerance, at
    ten times the cost. Here an error counts against the day's count, or a part of the peak's.
    """
    if (model := _needed(model, names)).is_plain:
        return solve_mean(model, start, days, tolerance).level

    def by_day(level: int) -> np.ndarray:
        found = mean_counts(model, names, start, days, level)
        levels = {name for name in found if model.counts[parse_name(name).stem].is_level}
        rows = [c if name in levels else np.diff(c, prepend=0) for name, c in found.items()]
        return np.nan_to_num(np.vstack(rows))

    finer = by_day(_COARSEST)
    for level in range(_COARSEST, _FINEST):
        own, finer = finer, by_day(level + 1)
        sizes = finer + 0.01 * finer.max(axis=1, keepdims=True) + 1
        if (np.abs(own - finer) <= _SLACK * tolerance * sizes).all():
            return level
    return _FINEST


def _needed(model: Model, names: Collection[str]) -> Model:
    return model.without_outcomes() if {*names} <= {"detected"} else model
