"""R(t): the expected offspring of a case infected on day t."""

import math

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import compiled
from hawkesflow.engines.numerics.course import TAIL, course, reach, total_offspring
from hawkesflow.engines.numerics.curve import cell_integrals, profile_curve
from hawkesflow.engines.numerics.delta_kernel import hazard_by, is_lattice
from hawkesflow.engines.numerics.jumps import (
    has_jump_between_nodes,
    kernel_miss,
    near_miss,
    profile_jumps,
)
from hawkesflow.engines.numerics.time_scale import generation_scale, kernel_step
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.solvers.plain.volterra import mean_survival
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

# For how many first steps past the last day the profiles are followed, if the tail is heavy.
LOOK_AHEAD = 4000.0
_MOST_CELLS = 2**20


def reproduction_number(
    model: Model, start: float, days: Array, tolerance: float
) -> tuple[Array, float]:
    """R(t) = ∫ μ(t + a) · exp(−∫ρ from t to t + a) · ν̄(a) da, and its estimated error."""
    if is_lattice(model):
        later = days + reach(model.kernel)
        survival = np.exp(hazard_by(model, start, days) - hazard_by(model, start, later))
        return total_offspring(model.kernel) * model.modulation(later + INSTANT) * survival, 0.0
    numbers, error = np.empty(len(days)), 0.0
    is_long = reach(model.kernel, 1e-6) > LOOK_AHEAD
    unit = max(kernel_step(model.kernel), 1.0) if is_long else 1.0
    # R does not depend on the start, so days that are whole steps apart share a grid of their own.
    phases = np.round((days - days[0] + INSTANT) % unit, 8)
    for phase in np.unique(phases):
        (chosen,) = np.nonzero(phases == phase)
        first = float(days[chosen[0]])
        nodes = np.round((days[chosen] - first) / unit).astype(np.int64)
        numbers[chosen], phase_error = _refine(model, first, unit, nodes, tolerance)
        error = max(error, phase_error)
    return numbers, error


def _refine(
    model: Model, start: float, unit: float, days: NDArray[np.int64], tolerance: float
) -> tuple[Array, float]:
    ages = math.ceil(min(reach(model.kernel) / unit, LOOK_AHEAD)) + 1
    end = start + unit * int(days[-1]) + unit * ages
    modulation = profile_curve(model.modulation, start, end)
    detection = profile_curve(model.detection, start, end)
    total = total_offspring(model.kernel)
    passes: list[Array] = []
    is_erratic = has_jump_between_nodes(model, start, end, unit)
    level, change = 0, 0.0
    while True:
        step, nodes = unit / 2**level, days << level
        offspring = course(model.kernel, step, ages << level).offspring[: ages << level]
        numbers, doubt = _integrate(offspring, total, modulation, detection, step, nodes)
        passes.append(numbers)
        if level >= 2:
            before, limit = ((4 * passes[i + 1] - passes[i]) / 3 for i in (-3, -2))
            size = np.maximum(limit, 1e-3)
            earlier, change = change, float((np.abs(limit - before) / size).max())
            error = change if step <= generation_scale(model.kernel) / 4 else max(change, 1.0)
            if is_erratic:
                # Extrapolation may then gain nothing, and two of them agree by chance.
                correction = float((np.abs(limit - numbers) / size).max())
                sudden = profile_jumps(model, start, end, step)
                miss = near_miss(model.kernel, sudden, step)
                hidden = min(miss, kernel_miss(model.kernel, step))
                error = max(error, earlier / 4, 2 * correction, hidden)
            if error <= tolerance / 2 or 2 * (nodes[-1] + len(offspring)) > _MOST_CELLS:
                return np.maximum(limit, 0.0), max(error, float((doubt / size).max()))
        level += 1


@compiled
def _integrate(
    offspring: Array,
    total: float,
    modulation: Array,
    detection: Array,
    step: float,
    nodes: NDArray[np.int64],
) -> tuple[Array, Array]:
    """R at each node, and how much the part of the kernel past the table could change it."""
    ages = len(offspring)
    cells = nodes[-1] + ages
    modulations = cell_integrals(modulation, step, cells)
    hazards = cell_integrals(detection, step, cells)
    within = 0.0
    for age in range(ages):
        within += offspring[age]
    tail = max(total - within, 0.0)
    numbers, doubt = np.empty(len(nodes)), np.empty(len(nodes))
    # μ·exp(−H) over each cell and exp(−H) at its start, with H counted from a recent node.
    weights, survivals = np.empty(cells), np.zeros(cells + 1)
    filled = 0
    for day in range(len(nodes)):
        node = nodes[day]
        if node > filled or survivals[node] < 1e-100:
            filled, survivals[node] = node, 1.0
        for cell in range(filled, node + ages):
            kept = mean_survival(hazards[cell])
            weights[cell] = survivals[cell] * kept * modulations[cell] / step
            survival = survivals[cell] * max(1 - hazards[cell] * kept, 0.0)
            survivals[cell + 1] = survival if survival > 1e-200 else 0.0
        filled = node + ages
        ahead = weights[node:filled]
        number = tail * ahead[-1]
        for age in range(ages):
            number += offspring[age] * ahead[age]
        numbers[day] = number / survivals[node]
        change = abs(ahead[-1] - ahead[ages // 2]) if offspring[-1] > 0 else 0.0
        # Weights that keep growing make the tail fade that much more slowly.
        growth = math.log(max(ahead[-1] / max(ahead[ages // 2], 1e-300), math.e))
        doubt[day] = max(tail, TAIL * total) * change * min(growth, 30.0) / survivals[node]
    return numbers, doubt
