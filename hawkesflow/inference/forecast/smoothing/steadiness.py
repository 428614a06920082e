"""The chance that nothing has changed for weeks, and the draws that take it so.

The smoother's prior lets R wander, so its last R rests on the last days alone, however long it has
held. Here each longer spell without a change is a model of its own, weighed by Savage and Dickey's
ratio. A draw is moved to its spell's posterior by Matheron's rule.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, logit

from hawkesflow.model.fields import Array

SHORTEST, LONGEST = 21, 84  # days of a spell, up to the last that the data speak for
_CHANCE = 0.7  # of any such spell, before the data
_MOST_CHANCE = 0.97  # and after them, since a change may only just have begun
_NOISIER = 1.4  # the counts' variance over its estimate, which sets large misses aside


def steadying(
    ages: np.ndarray, covariance: Array, prior: Array, slack: Array, mode: Array, draws: Array
) -> Array:
    """By change and draw, the multiples of each change's covariances to take from the unknowns.

    The changes go back in time, and `ages` are their days before the last measured one. They have
    the `prior` variances, and in a spell those of `slack`. `mode` and `draws` are their values,
    the latter by change and draw, and with a draw of the slack added.
    """
    root = np.linalg.cholesky(covariance + np.diag(slack))
    surprise = solve_triangular(root, mode, lower=True) ** 2 / _NOISIER
    log_ratios = np.cumsum(np.log(prior + slack) / 2 - np.log(root.diagonal()) - surprise / 2)
    (lasts,) = np.nonzero((ages >= SHORTEST) & (np.diff(ages, append=np.inf) > 0))
    if not len(lasts):
        return np.zeros_like(draws)
    taken = chosen(log_ratios[lasts], _CHANCE, _MOST_CHANCE, draws.shape[1], (1 + 5**0.5) / 2)
    lengths = np.r_[lasts + 1, 0][taken]
    whitened = solve_triangular(root, draws, lower=True)
    return solve_triangular(root.T, whitened * (np.arange(len(ages))[:, None] < lengths))


def chosen(log_ratios: Array, chance: float, most: float, draws: int, step: float) -> np.ndarray:
    """For each draw the number of a model, or their count for the smoother's own.

    `log_ratios` are their evidence over its. Together they had this `chance`, and get at `most`.
    Opposite draws share one. An irrational `step` makes the first few pairs a fair sample.
    """
    weights = np.exp(log_ratios - log_ratios.max())
    after = expit(logit(chance) + log_ratios.max() + np.log(weights.mean()))
    evenly = (np.arange(draws) // 2 * step + 0.5) % 1
    return np.searchsorted(min(after, most) * weights.cumsum() / weights.sum(), evenly)
