"""Standard deviations of the numbers infected and detected."""

import numpy as np

from hawkesflow.engines.result import HOPELESS, SMALL_SHARE
from hawkesflow.engines.solvers.backward.complex_lanes import Complex
from hawkesflow.engines.solvers.backward.generating_function import GeneratingFunction, Questions
from hawkesflow.engines.solvers.backward.step_halving import Refinement, Which
from hawkesflow.engines.solvers.plain.mean import Mean
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

# log E[exp(iεN)] = iε·mean − ε²·variance/2, and at this ε nothing else, for any count in range.
EPSILON = 1e-40
_EARLY = 2  # generations
_PROBES = 8


def deviations(
    model: Model, start: float, days: Array, mean: Mean, tolerance: float
) -> tuple[Array, float]:
    """The sd of infected and of detected by day, and their estimated relative error."""
    means = np.array([mean.infected, mean.detected])
    variances = np.where(np.isnan(means), np.nan, 0.0)
    is_detected, day = np.nonzero(means > 0)
    if not len(day):
        return variances, 0.0
    questions = Questions(days[day], 1j * EPSILON * (1 - is_detected), 1j * EPSILON * is_detected)
    small, expected = SMALL_SHARE * mean.infected[day], means[is_detected, day]

    def variance(logs: Complex, which: Which) -> Array:
        # Most of the step's error is one of scale, which the accurate mean takes out. The
        # variance goes with the mean where it is Poisson's, and with its square beyond that.
        own_mean, own_variance = logs.imag / EPSILON, -2 * logs.real / EPSILON**2
        scale = expected[which] / own_mean
        mended = scale * own_variance + scale * (scale - 1) * np.maximum(own_variance - own_mean, 0)
        return np.where(own_mean > 0, mended, own_variance)

    def size(estimates: Array, which: Which) -> Array:
        return 2 * np.maximum(estimates, small[which])

    function = GeneratingFunction(model, start, days[np.unique(day)], 2, negligible=tolerance / 100)
    found = Refinement("variance", function, questions, variance, size)
    # A third pass costs twice the first two. It goes to the early days, where it is cheap and
    # errors are erratic, and to a few others, which show whether the rest need it. With a jump
    # between nodes, no day speaks for another.
    is_early = function.is_erratic | (questions.days <= start + _EARLY * max(function.generations))
    later = np.flatnonzero(~is_early)
    probes = later[np.linspace(0, len(later) - 1, min(_PROBES, len(later))).round().astype(int)]
    found.halve(np.append(np.flatnonzero(is_early), probes))
    if (found.errors[probes] > tolerance / 2).any():
        found.halve(np.setdiff1d(later, probes))
    found.reach(tolerance)
    variances[is_detected, day] = np.where(found.errors < HOPELESS, found.answers, np.nan)
    return np.sqrt(np.maximum(variances, 0.0)), float(found.errors.max())
