"""The chance that nobody is ever infected after a given day."""

import numpy as np

from hawkesflow.engines.backward.clusters import Questions
from hawkesflow.engines.backward.refining import refined
from hawkesflow.engines.curve import integral_at, profile_curve
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

# Imports that still arrive this many days after the last one are taken to go on for ever.
_IMPORTS_FOREVER = 20_000.0


def extinction_probability(
    model: Model, start: float, days: Array, tolerance: float
) -> tuple[Array, float]:
    """The probability by day, and its estimated absolute error."""
    no_imports = np.exp(-_imports_after(model, start, days))
    if not no_imports.any():
        return no_imports, 0.0
    nothing = np.zeros(len(days), complex)
    chances, errors = refined(
        model,
        start,
        Questions(days, nothing, nothing, extinct=True),
        measure=lambda logs, which: np.exp(logs.real),
        size=lambda estimates, which: 1 / no_imports[which],
        tolerance=tolerance,
    )
    return np.maximum.accumulate(np.clip(chances * no_imports, 0.0, 1.0)), float(errors.max())


def _imports_after(model: Model, start: float, days: Array) -> Array:
    last = float(days[-1]) + _IMPORTS_FOREVER
    curve = profile_curve(model.immigrants.rate, start, last)
    *totals, halfway, total = integral_at(
        curve, np.append(days, (last - _IMPORTS_FOREVER / 2, last))
    )
    return total - np.array(totals) if total - halfway < 1e-9 else np.full(len(days), np.inf)
