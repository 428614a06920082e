"""Whether a step of the cohort engine keeps the spread. Calibration mends only the mean."""

import math
from collections.abc import Callable

import numpy as np

from hawkesflow.engines.numerics.course import course
from hawkesflow.engines.numerics.curve import cell_integrals, profile_curve
from hawkesflow.engines.numerics.jumps import has_jump_between_nodes
from hawkesflow.engines.numerics.time_scale import is_on_node
from hawkesflow.engines.result import INSTANT, SMALL_SHARE
from hawkesflow.engines.simulators.cohort.plain.plan import CohortPlan
from hawkesflow.engines.simulators.cohort.plain.spread import variances
from hawkesflow.engines.simulators.cohort.plain.steps import StepSizes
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


def spread_errors(
    model: Model,
    start: float,
    days: Array,
    plan: CohortPlan,
    plan_for: Callable[[StepSizes], CohortPlan],
) -> Array:
    """By day, the largest error in the sd of a count or of its rise, as a share of that allowed.

    It comes from the sd at half the step. Days that are not checked have 0; and if the first
    days fail, which is quick to find, the others are not checked.
    """
    # Halving the step takes three quarters of the error, but maybe only half if something sudden
    # happens between nodes.
    step, finer = plan.sizes.step, plan_for(plan.sizes.halved())
    is_erratic = has_jump_between_nodes(model, start, float(days[-1]), step)
    factor = 2 if is_erratic or not is_on_node(days - start, step).all() else 4 / 3
    checked, errors = _days_to_check(plan), np.zeros(len(days))
    is_early = plan.day_cells[checked] <= len(plan.nodes) / 8
    for chosen in checked[is_early], checked[~is_early]:
        if len(chosen) and errors.max() <= 1:
            # An sd far below one case is no spread to speak of.
            infected = plan.totals[0, plan.day_cells[chosen].astype(int), None]
            least = np.clip(SMALL_SHARE * infected, 1e-6, 1.0)
            own, better = (np.sqrt(np.maximum(variances(p, chosen), least)) for p in (plan, finer))
            errors[chosen] = factor * np.abs(own / better - 1).max(axis=1) / _WANTED_ERROR
            errors[np.isnan(errors)] = np.inf
    return errors


def _days_to_check(plan: CohortPlan) -> np.ndarray:
    """In turn the earliest days, those with the most sudden changes, and evenly spread ones.

    If the first cells are short, the days that follow them take turns too.
    """
    cells, scheme = plan.day_cells.astype(np.intp), plan.scheme
    in_order = np.arange(len(cells))
    events = np.diff(plan.totals) / np.diff(plan.nodes)
    changes = np.abs(np.diff(events, prepend=0.0)) / (events + np.roll(events, 1, axis=1) + 1)
    so_far = np.append(0.0, changes.max(axis=0).cumsum())[cells]
    suddenness = np.diff(so_far, prepend=0.0)
    spread = ((1 - in_order * (5**0.5 - 1) / 2 % 1) * (len(cells) - 1)).round()
    kinds = [in_order, np.argsort(-suddenness, kind="stable"), spread]
    fewest = _FEWEST_CHECKED
    if short_cells := plan.sizes.early * plan.sizes.parts:
        kinds.append(np.roll(in_order, -np.count_nonzero(cells <= short_cells)))
        fewest += _FEWEST_CHECKED // 3
    turns = np.column_stack(kinds).ravel()
    order = turns[np.sort(np.unique(turns, return_index=True)[1])].astype(np.intp)
    work = np.cumsum(cells[order] * (scheme.rate.shape[1] + 5 * len(scheme.stages)))
    return np.sort(order[: max(np.count_nonzero(work <= _CHECKING_WORK), fewest)])


def is_short(model: Model, start: float, plan: CohortPlan) -> bool:
    """Whether equal steps are short beside every time scale, so that halving tells the error."""
    scheme, step, totals = plan.scheme, plan.sizes.step, plan.totals
    # A day inside a cell takes a random part of its events, which must not be the burst's end.
    inside = plan.day_cells[plan.day_shares.any(axis=0)]
    if np.isin(inside, np.floor(scheme.stages["fixed_end"])).any():
        return False
    cells = len(scheme.cells)
    active = totals[0, :-1] - totals[1, :-1] - totals[2, :-1] + np.diff(totals[0])
    matters = active > SMALL_SHARE * np.minimum(totals[0, 1:], 1.0)
    if not matters.any():
        return True
    curve = profile_curve(model.modulation, start, start + step * cells)
    modulation = cell_integrals(curve, step, cells)[matters].max() / step
    return bool(
        scheme.cells["testing"][matters].max() <= MOST_TESTING
        and modulation * step * scheme.cells["entry_rate"][0] <= 0.5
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
