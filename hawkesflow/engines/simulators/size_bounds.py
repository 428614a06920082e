"""Bounds on a run that need no solver, which takes far longer to compile than a town to run."""

import math

import numpy as np

from hawkesflow.engines.numerics.course import total_offspring
from hawkesflow.engines.numerics.time_scale import kernels, spreading_factors
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import BaseProfile


def most_infections(model: Model) -> float:
    """The susceptible people, if nobody can be infected twice, and otherwise infinity."""
    total = 0.0
    for group in model.members() if model.has_people else ():
        if group.population is None or group.population.waning or not group.population.depletion:
            return math.inf
        total += group.population.susceptible
    return total if model.has_people else math.inf


def most_contacts(model: Model, start: float, end: float) -> float:
    """About how many a case infects at most, if all are susceptible and no rule is in force."""

    def highest(profile: BaseProfile) -> float:
        return float(profile(np.r_[start, profile.breaks(start, end), end]).max())

    factors = (max(map(highest, set(kind)), default=1.0) for kind in spreading_factors(model))
    return max(map(total_offspring, kernels(model))) * math.prod(factors)
