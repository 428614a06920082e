"""What a run will cost, for `auto` to choose by. Nothing here is timed, compiled or solved.

The constants were measured on the models of benchmarks/random_models.py, which checks the choice.
"""

import math
from collections import Counter
from functools import lru_cache

import numpy as np

from hawkesflow.engines.numerics.course import total_offspring
from hawkesflow.engines.numerics.time_scale import generation_scale, kernels, spreading_factors
from hawkesflow.engines.simulators.exact.plain.engine import SECONDS_PER_INFECTION
from hawkesflow.model.durations import Exponential
from hawkesflow.model.laws import Law
from hawkesflow.model.population import Population
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import BaseProfile, Constant
from hawkesflow.model.shapes import Shape

_PLAIN_DAY = 150e-9
# Of an exact run in a population: an infection, a contact that may fail, and a group's day.
ORDERED_INFECTION, _CONTACT, _DAY = 90e-9, 20e-9, 60e-9
# Of a group in one of its cells: the doses, and each age of immunity without and with doses.
_DOSES, _AGE, _DOSED_AGE = 200e-9, 4e-9, 14e-9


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


def plain_seconds(model: Model, span: float, infections: float) -> float:
    """An exact run with no feedback. Tests make an infection take twice as long."""
    return infections * SECONDS_PER_INFECTION * (1 + _is_tested(model)) + span * _PLAIN_DAY


def ordered_seconds(model: Model, start: float, end: float, infections: float) -> float:
    """An exact run with people or rules. Doses and waning cost the same whatever its size."""
    span, groups = end - start, model.members()
    seconds = infections * (
        ORDERED_INFECTION + _CONTACT * min(most_contacts(model, start, end), 20)
    )
    step = min(min(map(generation_scale, kernels(model))) / 8, 0.5)
    step = 2.0 ** math.floor(math.log2(max(step, 1e-3)))
    for (has_doses, reach), count in Counter(_flows(each.population) for each in groups).items():
        # Immunity is no older than the run.
        ages = min(reach, span) * (1 - min(reach / max(span, step), 1) / 2) / step
        a_cell = _DOSES + ages * _DOSED_AGE if has_doses else ages * _AGE
        seconds += count * span / step * a_cell
    return seconds + idle_seconds(model, span)


def idle_seconds(model: Model, span: float) -> float:
    """What such a run takes with nobody infected, and no doses or waning."""
    return span * (len(model.members()) + 6) * _DAY


def cohort_share(model: Model) -> float:
    """About what a run by cohorts takes, over its engine's own figure.

    That counts a draw for every age, though few cases last long, and least where tests find them.
    """
    if not model.has_feedback:
        return 0.2 if isinstance(model.kernel, Shape) else 0.4
    has_factors = any(isinstance(each, Shape) and each.dispersion for each in kernels(model))
    return 0.5 if _is_tested(model) else 3.0 if has_factors else 1.3


def _is_tested(model: Model) -> bool:
    return any(each.detection != Constant(value=0) for each in model.members())


def _flows(people: Population | None) -> tuple[bool, float]:
    """Whether a group has doses, and for how many days the age of its immunity is followed."""
    law = people and people.waning
    reach = 0.0 if law is None or isinstance(law, Exponential) else _reach(law)
    return bool(people and people.vaccination), reach


@lru_cache(maxsize=64)
def _reach(law: Law) -> float:
    return law.reach(1e-7)
