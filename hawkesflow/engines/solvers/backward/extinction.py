"""The chance that nobody is ever infected after a given day."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from hawkesflow.engines.numerics.course import reach
from hawkesflow.engines.numerics.curve import integral_at, profile_curve
from hawkesflow.engines.numerics.time_scale import kernel_step, kernels, plain_parts
from hawkesflow.engines.result import HOPELESS
from hawkesflow.engines.solvers.backward.complex_lanes import Complex
from hawkesflow.engines.solvers.backward.first_cases import (
    all_immigrants,
    expected_first_cases,
    log_transform,
)
from hawkesflow.engines.solvers.backward.generating_function import (
    GeneratingFunction,
    about_infections,
    has_lattices,
)
from hawkesflow.engines.solvers.backward.step_halving import Which, refined
from hawkesflow.engines.solvers.plain.reproduction import LOOK_AHEAD
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

# Imports are followed this far past the last day, and then taken to go on as they were going.
_IMPORTS_AHEAD = 20_000.0
# Days are first solved this many at a time, and then only where the chance moves between them.
_MOST_AT_ONCE = 256
# Once ∫ρ has risen by this much, nobody is left to infect.
_ALL_FOUND = 30.0


def extinction_probability(
    model: Model, start: float, days: Array, tolerance: float
) -> tuple[Array, float]:
    """The probability by day, and its estimated absolute error."""
    no_imports = np.exp(-_imports_after(model, start, days))
    if not no_imports.any():
        return no_imports, 0.0
    wanted = np.zeros(len(days), bool)
    wanted[:: math.ceil(len(days) / _MOST_AT_ONCE)] = wanted[-1] = True
    chances, error = np.zeros(len(days)), 0.0
    chances[wanted], error = _without_imports(model, start, days[wanted], tolerance)
    # The chance never falls, so between two days on which it is nearly the same, it is known.
    (solved,) = np.nonzero(wanted)
    moves = np.append(np.diff(chances[solved]) > tolerance / 10, False)
    missing = ~wanted & moves[np.cumsum(wanted) - 1]
    if missing.any():
        chances[missing], later_error = _without_imports(model, start, days[missing], tolerance)
        error = max(error, later_error)
    known = wanted | missing
    chances = np.interp(days, days[known], chances[known])
    chances = np.clip(chances * no_imports, 0.0, 1.0)
    return np.where(np.isnan(chances), np.nan, np.fmax.accumulate(chances)), error


def _without_imports(
    model: Model, start: float, days: Array, tolerance: float
) -> tuple[Array, float]:
    """The chance that those infected by each day infect nobody after it."""
    # Below this, a first case's own chance is lost in rounding.
    least = -30 * (expected_first_cases(model) + _imports_by(model, start, days[-1:])[0] + 1)

    def size(logs: Array, _: Which) -> Array:
        # With many cases, passes that are all far off agree on a chance of next to nothing. So its
        # logarithm must settle too, to within a twentieth.
        return np.minimum(np.exp(-logs), np.maximum(-logs, 1) / (20 * tolerance))

    def measure(logs: Complex, _: Which | None = None) -> Array:
        return np.maximum(logs.real, least)

    questions = about_infections(days, np.zeros(len(days)))

    def roughly(ahead: float) -> Array:
        values = GeneratingFunction(model, start, days, 1, ahead=ahead).clusters(questions, 0)
        with np.errstate(all="ignore"):
            return np.exp(measure(log_transform(model, values)))

    ahead, doubt = _look_ahead(model, days, roughly, tolerance)
    function = GeneratingFunction(model, start, days, 1, ahead=ahead)
    logs, errors = refined("extinction", function, questions, measure, size, tolerance)
    errors[(errors > tolerance) & (logs < math.log(tolerance))] = np.inf
    chances = np.where(errors < HOPELESS, np.exp(logs) * (logs > least), np.nan)
    return chances, max(float(errors.max()), doubt)


def _look_ahead(
    model: Model, days: Array, roughly: Callable[[float], Array], tolerance: float
) -> tuple[float, float]:
    """For how many days past each day to follow cases, and the error of stopping there."""
    if has_lattices(model):
        return reach(model.kernel), 0.0
    most = LOOK_AHEAD * max(map(kernel_step, kernels(model)))
    whole = max(_infectious_life(part, days, most) for part in plain_parts(model))
    ahead = min(max(reach(kernel, 1e-7) for kernel in kernels(model)), most)
    if whole <= min(4 * ahead, most):
        return whole, 0.0
    # A heavy tail is followed until going twice as far changes nothing.
    nearer = roughly(ahead / 2)
    while True:
        further = roughly(ahead)
        doubt = 2 * float(np.nan_to_num(np.abs(further - nearer)).max())
        if doubt <= tolerance / 4 or ahead >= most:
            return ahead, doubt
        nearer, ahead = further, 2 * ahead


def _infectious_life(model: Model, days: Array, most: float) -> float:
    """The kernel's reach or, if that is sooner, the time in which tests find everybody."""
    whole = reach(model.kernel)
    ages = min(whole, most) * np.linspace(0, 1, 65)
    curve = profile_curve(model.detection, float(days[0]), float(days[-1] + ages[-1]))
    hazards = integral_at(curve, (days[:, None] + ages).ravel()).reshape(len(days), -1)
    return float(ages[(hazards - hazards[:, :1]).min(axis=0) > _ALL_FOUND].min(initial=whole))


def _imports_by(model: Model, start: float, days: Array) -> Array:
    rates = Counter(each.rate for each in all_immigrants(model))
    each = [n * integral_at(profile_curve(r, start, days[-1]), days) for r, n in rates.items()]
    return np.asarray(np.sum(each, axis=0))


def _imports_after(model: Model, start: float, days: Array) -> Array:
    marks = days[-1] + _IMPORTS_AHEAD * np.array([0.5, 0.75, 1.0])
    totals = _imports_by(model, start, np.append(days, marks))
    earlier, later = np.diff(totals[-3:])
    if later > 0.9 * earlier + 1e-12:
        return np.full(len(days), np.inf)
    rest = later**2 / (earlier - later) if earlier > later else 0.0
    return totals[-1] + rest - totals[:-3]
