"""Where the regressions start from: what held in other epidemics, 1 to 4 weeks ahead.

benchmarks/weekly_priors.py makes both tables. The season starts from nothing.
"""

from collections.abc import Iterable

import numpy as np

from hawkesflow.model.fields import Array

_SLOPES = {
    "height": (-0.04, -0.07, -0.11, -0.15),
    "above": (0.03, 0.05, 0.06, 0.01),
    "crest": (-0.02, -0.1, -0.18, -0.2),
    "apart": (-0.06, -0.12, -0.18, -0.23),
    "low": (-0.22, -0.62, -0.73, -0.9),
    "high": (0.18, 0.17, 0.21, 0.14),
    "own 0": (0.55, 0.9, 0.97, 1.02),
    "noisy own 0": (-0.88, -1.19, -1.18, -1.12),
    "own 1": (0.31, 0.47, 0.51, 0.5),
    "noisy own 1": (-0.4, -0.51, -0.48, -0.44),
    "own 2": (-0.12, -0.05, 0.03, 0.04),
    "noisy own 2": (0.22, 0.22, 0.13, 0.17),
    "shared 0": (0.22, 0.46, 0.78, 1.03),
    "noisy shared 0": (0.79, 1.04, 1.14, 1.15),
    "shared 1": (-0.19, -0.15, -0.01, 0.11),
    "noisy shared 1": (0.35, 0.5, 0.44, 0.39),
    "shared 2": (-0.06, -0.15, -0.18, -0.17),
    "noisy shared 2": (0.05, 0.02, -0.03, -0.05),
    "lone 0": (0.14, 0.16, 0.24, 0.2),
    "lone 1": (0.09, 0.16, 0.16, 0.21),
    "lone 2": (0.02, 0.01, 0.03, 0.04),
    "holiday 0": (-0.03, -0.29, -0.47, -0.55),
    "holiday 1": (-0.25, -0.41, -0.47, -0.43),
    "steady": (0.2, -0.01, -0.2, -0.31),
}
_POWERS = {
    "constant": (-0.65, -0.38, -0.26, -0.16),
    "long": (0.05, 0.2, 0.3, 0.42),
    "short": (0.56, 0.33, 0.14, -0.03),
    "chance": (0.53, 0.31, 0.27, 0.32),
    "new": (0.06, 0.12, 0.17, 0.27),
    "rise": (0.16, 0.4, 0.41, 0.36),
    "fall": (-0.08, 0.2, 0.38, 0.45),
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
