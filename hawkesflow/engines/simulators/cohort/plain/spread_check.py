"""Whether a step of the cohort engine keeps the spread. Calibration mends only the mean."""

import math
from collections.abc import Callable

import numpy as np

from hawkesflow.engines.numerics.age_buckets import entry_rate
from hawkesflow.engines.numerics.course import course
from hawkesflow.engines.numerics.curve import cell_integrals, profile_curve
from hawkesflow.engines.numerics.jumps import has_jump_between_nodes
from hawkesflow.engines.numerics.time_scale import is_on_node
from hawkesflow.engines.result import INSTANT, SMALL_SHARE
from hawkesflow.engines.simulators.cohort.plain.plan import CohortPlan
from hawkesflow.engines.simulators.cohort.plain.spread import variances
from hawkesflow.model.fields import Array
from hawkesflow.model.laws import Law
from hawkesflow.model.process import Kernel, Model
from hawkesflow.model.shapes import Shape

# The error that a step must reach, with a little room for that of the estimate.
_WANTED_ERROR = 0.028
# The spread is checked on all days, or on as many as take this many updates of a bucket.
_CHECKING_WORK = 3e5
_FEWEST_CHECKED = 15
# The most for the tests of one step, and for `rounding_share`.
MOST_TESTING, MOST_ROUNDING = 0.25, 0.03


def keeps_spread(
    model: Model,
    start: float,
    days: Array,
    plan: CohortPlan,
    plan_at: Callable[[float], CohortPlan],
) -> bool:
    """Whether the sd of each count, and of its rise since the output day before, is within 3%."""
    return (
        _is_short(model, start, plan)
        and _spread_error(model, start, days, plan, plan_at(plan.step / 2)) <= _WANTED_ERROR
    )


def _spread_error(
    model: Model, start: float, days: Array, plan: CohortPlan, finer: CohortPlan
) -> float:
    """The largest relative error in the sd of a count, from that at half the step."""
    chosen = _days_to_check(plan)
    own, better = variances(plan, chosen), variances(finer, chosen)
    # An sd far below one case is no spread to speak of.
    least = np.minimum(SMALL_SHARE * plan.totals[0, plan.day_cells[chosen].astype(int), None], 1.0)
    own, better = (np.sqrt(np.maximum(each, np.maximum(least, 1e-6))) for each in (own, better))
    # Halving the step takes three quarters of the error, but maybe only half if something sudden
    # happens between nodes.
    is_erratic = has_jump_between_nodes(model, start, float(days[-1]), plan.step)
    factor = 2 if is_erratic or not is_on_node(days - start, plan.step).all() else 4 / 3
    return factor * float(np.nan_to_num(np.abs(own / better - 1), nan=np.inf).max())


def _days_to_check(plan: CohortPlan) -> np.ndarray:
    """In turn the earliest days, those with the most sudden changes, and evenly spread ones."""
    cells, tables = plan.day_cells.astype(np.intp), plan.scheme.buckets
    events = np.diff(plan.totals)
    changes = np.abs(np.diff(events, prepend=0.0)) / (events + np.roll(events, 1, axis=1) + 1)
    so_far = np.append(0.0, changes.max(axis=0).cumsum())[cells]
    suddenness = np.diff(so_far, prepend=0.0)
    spread = ((1 - np.arange(len(cells)) * (5**0.5 - 1) / 2 % 1) * (len(cells) - 1)).round()
    turns = np.c_[np.arange(len(cells)), np.argsort(-suddenness, kind="stable"), spread].ravel()
    order = turns[np.sort(np.unique(turns, return_index=True)[1])].astype(np.intp)
    work = np.cumsum(cells[order] * (len(tables.rate) + 5 * len(tables.parent)))
    return np.sort(order[: max(np.count_nonzero(work <= _CHECKING_WORK), _FEWEST_CHECKED)])


def _is_short(model: Model, start: float, plan: CohortPlan) -> bool:
    """Whether the step is short beside every time scale, so that its half tells its error."""
    scheme, step, totals = plan.scheme, plan.step, plan.totals
    # A day inside a cell takes a random part of its events, which must not be the burst's end.
    inside = plan.day_cells[plan.day_shares.any(axis=0)]
    if np.isin(inside, np.floor(scheme.buckets.fixed_end)).any():
        return False
    cells = len(scheme.imports)
    active = totals[0, :-1] - totals[1, :-1] - totals[2, :-1] + np.diff(totals[0])
    matters = active > SMALL_SHARE * np.minimum(totals[0, 1:], 1.0)
    if not matters.any():
        return True
    curve = profile_curve(model.modulation, start, start + step * cells)
    modulation = cell_integrals(curve, step, cells)[matters].max() / step
    return bool(
        scheme.testing[matters].max() <= MOST_TESTING
        and modulation * step * entry_rate(scheme.buckets) <= 0.5
        and rounding_share(model.kernel, step, modulation) <= MOST_ROUNDING
        and follows_growth(model.kernel, step, modulation, cells)
    )


def follows_growth(kernel: Kernel, step: float, modulation: float, cells: int) -> bool:
    """Whether growth is at most 30% a step, and a generation has four steps or more."""
    offspring = course(kernel, step, 4 * cells).offspring
    ages = np.arange(len(offspring)) + 0.5
    return bool(
        modulation * (offspring * np.exp(-0.3 * ages)).sum() <= 1
        and (len(offspring) > 4 * cells or (offspring * ages).sum() >= 4 * offspring.sum())
    )


def rounding_share(given: Kernel, step: float, modulation: float) -> float:
    """The variance that rounding the durations adds to a case's offspring, as a share of it."""
    kernel = given.expand()
    if isinstance(kernel, Shape):
        life = kernel.generation_time().support()[1]
        if life == math.inf or kernel.r0 == 0:
            return 0.0
        part = life / step % 1
        last = kernel.generation_time().survival(np.array([life - part * step]))[0]
        return float(modulation * kernel.r0 * last**2 * (1 - part) / max(part, INSTANT))
    added = mean = square = 0.0
    for each in kernel.present().values():
        class_mean = class_variance = 0.0
        for stage in each.stages:
            law, rate = stage.duration, modulation * stage.rate
            added += each.probability * rate**2 * step**2 * _rounding_variance(law, step)
            class_mean += rate * law.expectation()
            class_variance += rate**2 * law.variance()
        mean += each.probability * class_mean
        square += each.probability * (class_mean**2 + class_variance)
    return added / max(mean + square - mean**2, 1e-300)


def _rounding_variance(law: Law, step: float) -> float:
    """The variance, in steps squared, that rounding to the two nearest nodes adds."""
    parts = law.outlived_by((np.arange(32) + 0.5) / 32) / step % 1
    return float(np.mean(parts * (1 - parts)))
