"""Large changes of R that may have been sudden, which a delay makes look gradual.

Around each, the smoother's own course competes with ramps of every start and of several lengths.
Each draw takes one of them by its evidence, so the draws hold the doubt about when and how fast.
"""

import numpy as np

from hawkesflow.inference.forecast.smoothing.steadiness import chosen
from hawkesflow.model.fields import Array

REACH = 10  # days on each side of a change
_LENGTHS = (1, 1, 1, 3, 7, 11)  # in days, equally likely
_SIZE = 0.5  # the sd of a ramp's whole change of log R
_CHANCE = 0.95  # of a ramp, before the data
# A what-if that moves a change to its branch is off in one direction, whichever way the date errs.
_WIDER = 2.2


def with_ramps(
    covariance: Array,
    prior: Array,
    usual: Array,
    mode: Array,
    moves: Array,
    normals: Array,
    is_over: bool,
) -> Array:
    """Draws of some days' changes, by day and draw, for those that are `moves` from the `mode`.

    The changes had the `prior` variances, and beside a ramp have the `usual` ones. `normals`, one
    for each draw, give the ramps' sizes. `is_over` if all the days are measured.
    """
    days, precision = np.arange(len(mode)), np.linalg.inv(covariance)
    pull = precision @ mode
    rest = np.linalg.inv(precision + np.diag(1 / usual - 1 / prior))
    ramps = np.array(
        [((days >= s) & (days < s + n)) / n for n in _LENGTHS for s in range(len(days) - n + 1)]
    )
    leaning = ramps / usual
    sure = ((ramps - leaning @ rest) * leaning).sum(axis=1) + 1 / _SIZE**2
    sizes = leaning @ rest @ pull / sure
    own_root, rest_root = np.linalg.cholesky(covariance), np.linalg.cholesky(rest)
    evidence = (
        np.log(rest_root.diagonal() / own_root.diagonal() * np.sqrt(prior / usual)).sum()
        + (pull @ rest @ pull - pull @ mode + sure * sizes**2 - np.log(sure * _SIZE**2)) / 2
    )
    taken = chosen(evidence, _CHANCE, 1.0, moves.shape[1], 2**0.5)
    ramp, wider = taken.clip(max=len(ramps) - 1), _WIDER if is_over else 1.0
    size = sizes[ramp] + wider * normals / np.sqrt(sure[ramp])
    centre = rest @ (pull[:, None] + leaning[ramp].T * size)
    ramped = centre + wider * rest_root @ np.linalg.solve(own_root, moves)
    return np.where(taken < len(ramps), ramped, mode[:, None] + moves)
