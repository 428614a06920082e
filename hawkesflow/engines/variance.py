"""Standard deviations of the numbers infected and detected."""

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.backward.clusters import Questions, refine
from hawkesflow.engines.backward.lanes import Complex
from hawkesflow.engines.mean import Mean
from hawkesflow.engines.result import SMALL_SHARE
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

# log E[exp(iεN)] = iε·mean − ε²·variance/2, and at this ε nothing else, for any count in range.
EPSILON = 1e-40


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

    def variance(logs: Complex, which: NDArray[np.intp]) -> Array:
        # Most of the step's error is one of scale, which the accurate mean takes out. The
        # variance goes with the mean where it is Poisson's, and with its square beyond that.
        own_mean, own_variance = logs.imag / EPSILON, -2 * logs.real / EPSILON**2
        scale = expected[which] / own_mean
        mended = scale * own_variance + scale * (scale - 1) * np.maximum(own_variance - own_mean, 0)
        return np.where(own_mean > 0, mended, own_variance)

    variances[is_detected, day], errors = refine(
        model,
        start,
        questions,
        measure=variance,
        size=lambda estimates, which: 2 * np.maximum(estimates, small[which]),
        tolerance=tolerance,
    )
    return np.sqrt(np.maximum(variances, 0.0)), float(errors.max())
