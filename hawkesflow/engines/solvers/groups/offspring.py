"""A case's expected offspring along each route of the next-generation matrix, at one step."""

from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.compiled import in_place, unsigned
from hawkesflow.engines.numerics.course import course, total_offspring
from hawkesflow.engines.numerics.group_tables import GroupTables, Indices
from hawkesflow.engines.numerics.rule_tables import (
    CONTACTS,
    DETECTION,
    MODULATION,
    SUSCEPTIBILITY,
    control_of,
    scales_between,
)
from hawkesflow.engines.solvers.groups.march import mean_susceptible
from hawkesflow.engines.solvers.groups.routes import Routes
from hawkesflow.model.fields import Array


class Integrand(NamedTuple):
    """The factors on a case's offspring, but for the entries of the contact matrix."""

    kernels: Array  # by kernel and age
    kernel: Indices  # by source
    spreading: Array  # by source and cell: μ, the contacts, and the share untested within the cell
    missed: Array  # by kind and cell: the share that no test finds in it; no rows without tests
    kind: Indices  # by source
    exposed: Array  # by target and cell: the susceptible, times their susceptibility


def integrand_of(
    tables: GroupTables, routes: Routes, start: float, step: float, cells: int, ages: int
) -> Integrand:
    people, levels = tables.people, tables.levels(start, step, cells)
    (kernel, modulation, detection, example), (kind, layer) = routes.kinds.T, routes.sources.T
    factors, hazards = (
        levels.factors.T,
        levels.integrals.T[detection[: len(kernel) * tables.is_tested]],
    )
    exposed = factors[people.susceptibility] * mean_susceptible(tables, start, step, cells).T
    spreading = factors[modulation[kind]] * factors[people.layer_modulation[layer]]
    if tables.model.rules:
        control, ends = (
            control_of(tables, None, start, step * cells),
            step * np.arange(1, cells + 1),
        )
        begins = ends - (1e-4 if people.is_delta.any() else step)
        for target in np.flatnonzero((control.factors != 1).any(axis=(0, 2))).tolist():
            scales = scales_between(control, target, begins, ends)
            if target == SUSCEPTIBILITY:
                exposed *= scales
            elif target == DETECTION:
                hazards = hazards * scales[example[: len(hazards)]]
            else:
                is_scaled = (layer == target - CONTACTS) | (target == MODULATION)
                spreading[is_scaled] *= scales[example[kind[is_scaled]]]
    missed = np.exp(-hazards)
    if tables.is_tested:
        kept = np.divide(-np.expm1(-hazards), hazards, np.ones_like(hazards), where=hazards > 0)
        spreading *= np.where(people.is_delta[example, None], missed, kept)[kind]
    kernels = np.zeros((len(tables.kernels), ages))
    for row, each in zip(kernels, tables.kernels, strict=True):
        own = course(each, step, ages).offspring[:ages]
        row[: len(own)] = own
        row[len(own) - 1] += max(total_offspring(each) - own.sum(), 0.0)
    parts = kernels, kernel[kind], spreading, missed, kind, exposed
    return Integrand._make(map(np.ascontiguousarray, parts))


def _is_dense(routes: Routes, groups: int) -> bool:
    """Whether a product of matrices is the quicker way, as when each group has its own rules."""
    return len(routes.sources) >= 32 and 8 * len(routes.routes) >= len(routes.sources) * groups


def work_of(routes: Routes, integrand: Integrand) -> float:
    """About how many multiplications a day takes. Those of a product of matrices count little."""
    share = 1 / 32 if _is_dense(routes, len(integrand.exposed)) else 1
    return share * len(routes.routes) * integrand.kernels.shape[1]


def offspring(routes: Routes, integrand: Integrand, nodes: Indices) -> Array:
    """By node and route, for a case that was infected on that node."""
    (groups, _), ages = integrand.exposed.shape, integrand.kernels.shape[1]
    numbers = np.empty((len(nodes), len(routes.routes)))
    weights = np.empty((len(routes.sources), ages))
    if not _is_dense(routes, groups):
        _integrate(integrand, routes.routes, nodes, weights, numbers)
        return numbers
    places = routes.routes[:, 0] * groups + routes.routes[:, 1]
    for day, node in enumerate(nodes.tolist()):
        _integrate(integrand, routes.routes[:0], nodes[day : day + 1], weights, numbers)
        numbers[day] = (weights @ integrand.exposed[:, node : node + ages].T).take(places)
    return numbers


@in_place
def _integrate(
    integrand: Integrand, routes: Indices, nodes: Indices, weights: Array, numbers: Array
) -> None:
    """`weights` is left with the last node's integrands, by source and age, but for `exposed`."""
    kernels, kernel, spreading, missed, kind, exposed = integrand
    ages = unsigned(weights.shape[1])
    for day in range(len(nodes)):
        node = unsigned(nodes[day])
        for source in range(len(weights)):
            own, tested, untested = unsigned(kernel[source]), unsigned(kind[source]), 1.0
            for age in range(ages):
                weights[source, age] = kernels[own, age] * spreading[source, node + age]
            for age in range(ages if len(missed) else unsigned(0)):
                weights[source, age] *= untested
                untested *= missed[tested, node + age]
                if untested < 1e-200:
                    untested = 0.0
        for route in range(len(routes)):
            source, target, total = routes[route, 0], unsigned(routes[route, 1]), 0.0
            for age in range(ages):
                total += weights[source, age] * exposed[target, node + age]
            numbers[day, route] = total
