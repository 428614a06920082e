"""Where the regressions start from: what held in other epidemics, 1 to 4 weeks ahead.

docs/forecast-method.md says which. The season starts from nothing.
"""

from collections.abc import Iterable

import numpy as np

from hawkesflow.model.fields import Array

_SLOPES = {
    "height": (-0.03, -0.06, -0.1, -0.14),
    "above": (0.0, -0.03, -0.08, -0.14),
    "apart": (-0.08, -0.16, -0.25, -0.32),
    "low": (-0.07, -0.21, -0.33, -0.32),
    "high": (0.07, -0.06, -0.03, -0.05),
    "own 0": (0.53, 0.74, 0.79, 0.76),
    "noisy own 0": (-0.77, -0.9, -0.78, -0.65),
    "own 1": (0.3, 0.44, 0.48, 0.47),
    "noisy own 1": (-0.35, -0.39, -0.34, -0.22),
    "own 2": (0.02, 0.14, 0.21, 0.21),
    "noisy own 2": (0.07, 0.02, 0.03, 0.07),
    "shared 0": (0.24, 0.52, 0.78, 0.9),
    "noisy shared 0": (0.56, 0.67, 0.79, 0.79),
    "shared 1": (-0.13, -0.02, 0.05, 0.18),
    "noisy shared 1": (0.28, 0.34, 0.23, 0.21),
    "shared 2": (-0.13, -0.21, -0.23, -0.21),
    "noisy shared 2": (0.08, -0.04, -0.13, -0.13),
    "steady": (0.21, 0.11, -0.01, -0.02),
}
_POWERS = {
    "constant": (-0.88, -0.57, -0.41, -0.3),
    "long": (0.01, 0.11, 0.18, 0.27),
    "short": (0.48, 0.3, 0.17, 0.02),
    "chance": (0.53, 0.27, 0.15, 0.16),
    "new": (0.19, 0.21, 0.23, 0.31),
    "rise": (0.27, 0.51, 0.54, 0.53),
    "fall": (0.11, 0.3, 0.4, 0.41),
}
_NONE = (0.0,) * 4


def of_changes(names: Iterable[str], ahead: int) -> Array:
    return np.array([_SLOPES.get(name, _NONE)[min(ahead, 4) - 1] for name in names])


def of_errors(names: Iterable[str], ahead: int) -> Array:
    """The constant's comes first. After four weeks, errors grow as a random walk's do."""
    powers = np.array(
        [_POWERS.get(name, _NONE)[min(ahead, 4) - 1] for name in ("constant", *names)]
    )
    powers[0] += np.log(max(ahead / 4, 1)) / 2
    return powers
