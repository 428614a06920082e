"""The twin of `engines/solvers/plain/volterra.py`: the renewal equation as one linear system."""

import numpy as np
from scipy.linalg import toeplitz


def march(course, modulation, hazards, imports, burst):
    """Infected, found by tests, detected at onset and active, on each node after the first.

    The arrays are by cell: the mean of μ, ∫ρ and ∫σ. With H = ∫ρ, the unknown is
    y = λ·exp(H) = σ·exp(H) + μ·(burst·ν̄ + ν̄ ∗ y). A burst's fixed instant of onset is left out.
    """
    cells = len(hazards)

    def table(values):
        return np.pad(values, (0, cells))[:cells]

    def convolution(values):
        return np.tril(toeplitz(table(values)))

    untested, missed = np.exp(hazards - np.cumsum(hazards)), np.exp(-hazards)
    kept = np.divide(-np.expm1(-hazards), hazards, out=np.ones(cells), where=hazards > 0)
    renewal = np.eye(cells) - modulation[:, None] * convolution(course.spread_offspring)
    sources = imports / (untested * kept) + modulation * burst * table(course.offspring)
    y = np.linalg.solve(renewal, sources)

    ongoing = np.ones(cells) if course.endless else table(course.ongoing)
    ongoing_after = np.ones(cells) if course.endless else table(course.ongoing_after)
    after, newborn = convolution(ongoing) @ y, ongoing[0] * y
    during = (np.append(0, after[:-1]) + after - newborn) / 2 + burst * ongoing
    tested = untested * ((1 - missed) * during + (kept - missed) * newborn)
    onsets = (
        untested * kept * (convolution(course.spread_onsets) @ y + burst * table(course.onsets))
    )
    active = untested * missed * (after + burst * ongoing_after)
    return np.array(
        [burst + np.cumsum(untested * kept * y), tested.cumsum(), onsets.cumsum(), active]
    )
