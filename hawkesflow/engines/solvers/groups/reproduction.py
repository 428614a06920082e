"""R and the growth rate in a population: the spectral radius of the next-generation matrix."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.compiled import compiled, unsigned
from hawkesflow.engines.numerics.course import course, reach, total_offspring
from hawkesflow.engines.numerics.group_tables import GroupTables, Indices
from hawkesflow.engines.numerics.jumps import (
    has_jump_between_nodes,
    kernel_miss,
    meeting_jumps,
    near_miss,
)
from hawkesflow.engines.numerics.mixing import SpectralRadius
from hawkesflow.engines.numerics.rule_tables import (
    CONTACTS,
    DETECTION,
    MODULATION,
    SUSCEPTIBILITY,
    control_of,
    scales_between,
    scales_on_days,
)
from hawkesflow.engines.numerics.time_grid import TimeGrid, grids
from hawkesflow.engines.numerics.time_scale import is_on_node
from hawkesflow.engines.solvers.groups.jumps import (
    DELTA_WORK,
    delta_error,
    fitted_step,
    may_straddle_a_jump,
    sudden_times,
    switches,
)
from hawkesflow.engines.solvers.groups.march import march_groups, pass_work
from hawkesflow.engines.solvers.groups.rule_calls import looking_ahead, ruled_tables
from hawkesflow.engines.solvers.plain.growth import log_transform, rates_at
from hawkesflow.engines.solvers.plain.reproduction import LOOK_AHEAD
from hawkesflow.engines.solvers.plain.volterra import mean_survival
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

# The share of a kernel that is taken to meet the same people as its last part does.
_TAIL = 1e-8
_MOST_VALUES = 2**24
_MOST_WORK = 3e10
# Matrices are built for so many entries at a time.
_ENTRIES_AT_ONCE = 2**22


class _Routes(NamedTuple):
    """The distinct ways in which one group's case infects another group.

    Groups with the same kernel, μ, ρ and rules are one kind. If all mix alike, the matrix is
    between kinds. A term is a route's part in one entry of the matrix.
    """

    kinds: Indices  # by kind: its kernel, modulation and detection, and one of its groups
    routes: Indices  # by route: its source's kind, its layer of contacts and its target
    term_route: Indices
    term_weight: Array
    entry_starts: Indices  # the terms are in the order of their entries
    entry_kind: Indices
    radius: SpectralRadius

    def radii(self, by_route: Array, by_kind: Array | None = None) -> Array:
        """The spectral radius for each row of factors on the routes, and on the sources' kinds."""
        size, found = max(_ENTRIES_AT_ONCE // len(self.term_route), 1), []
        for first in range(0, len(by_route), size):
            terms = by_route[first : first + size, self.term_route] * self.term_weight
            entries = np.add.reduceat(terms, self.entry_starts, axis=1)
            if by_kind is not None:
                entries *= by_kind[first : first + size, self.entry_kind]
            found.append(self.radius.each(entries))
        return np.concatenate(found)


def _routes(tables: GroupTables) -> _Routes:
    people, mixing, groups = tables.people, tables.mixing, tables.count
    traits = np.stack([people.kernel, people.modulation, people.detection], axis=1)
    alike = [traits, tables.rule_factors.reshape(-1, groups).T]
    alike += [np.arange(groups)[:, None]] * (tables.called.shape[2] > 1)
    _, example, kind = np.unique(np.hstack(alike), axis=0, return_index=True, return_inverse=True)
    kinds = np.column_stack([traits[example], example])
    if len(mixing.first):
        entry, layer = np.nonzero(mixing.layers.T)
        source, target = mixing.sources()[entry], mixing.target[entry]
        weight, row, size = mixing.layers[layer, entry], target, groups
        source_kind = kind[source]
    else:
        source, target = np.divmod(np.arange(len(kinds) * groups), groups)
        layer, weight = np.zeros_like(source), np.full(len(source), mixing.layers[0, 0])
        row, size, source_kind = kind[target], len(kinds), source
    order = np.argsort(source * size + row, kind="stable")
    places, starts = np.unique((source * size + row)[order], return_index=True)
    codes = (source_kind * len(mixing.layers) + layer) * groups + target
    distinct, route = np.unique(codes[order], return_inverse=True)
    routes = np.stack(np.unravel_index(distinct, (len(kinds), len(mixing.layers), groups)), axis=1)
    radius = SpectralRadius(places // size, places % size, size)
    entry_kind = source_kind[order][starts]
    return _Routes(kinds, routes, route, weight[order], starts, entry_kind, radius)


def group_reproduction(
    model: Model, start: float, days: Array, tolerance: float
) -> tuple[Array, float]:
    """R(t) and its estimated error.

    Entry (i, j) of the matrix is the infections in group i by a case of j that was infected on day
    t: ∫ μⱼ(t + a) · exp(−∫ρⱼ) · ν̄ⱼ(a) · C[i][j](t + a) · susceptibilityᵢ · Sᵢ(t + a) / sizeⱼ da.
    """
    tables = ruled_tables(model, start, float(days[-1]), tolerance)
    tables = looking_ahead(tables, start, days[-1] + _longest(tables) + 2, tolerance)
    routes = _routes(tables)
    parts = [_refine(tables, routes, start, grid, tolerance) for grid in grids(start, days)]
    error = max(_unseen_share(tables), *(error for _, error in parts))
    return np.concatenate([numbers for numbers, _ in parts]), error


def _longest(tables: GroupTables) -> float:
    """A kernel of years is followed further than others, but only while a millionth is left."""
    whole, most = (max(reach(each, tail) for each in tables.kernels) for tail in (_TAIL, 1e-6))
    return max(min(whole, LOOK_AHEAD), min(most, 4 * LOOK_AHEAD))


def _unseen_share(tables: GroupTables) -> float:
    """The most of a kernel that lies past `_longest`, where the people that it meets may change."""
    ages = _longest(tables)
    slow = [each for each in tables.kernels if reach(each, 1e-6) > ages and total_offspring(each)]
    seen = [course(k, ages / 256, 256).offspring[:256].sum() / total_offspring(k) for k in slow]
    return 1 - min(seen, default=1.0)


def _refine(
    tables: GroupTables, routes: _Routes, start: float, grid: TimeGrid, tolerance: float
) -> tuple[Array, float]:
    end = start + grid.step * grid.nodes[-1] + _longest(tables)
    first_step = fitted_step(tables, start, end, grid.step)
    is_erratic = has_jump_between_nodes(tables.model, start, end, first_step)
    is_erratic |= not is_on_node(switches(tables), first_step).all()
    first_nodes = grid.nodes * round(grid.step / first_step)
    first_ages = math.ceil(_longest(tables) / first_step) + 1
    gain, passes, level = 1 if tables.people.is_delta.any() else 3, list[Array](), 0
    change = 0.0
    while True:
        step, nodes, ages = first_step / 2**level, first_nodes << level, first_ages << level
        passes = [*passes[-2:], _offspring(tables, routes, start, step, nodes, ages)]
        if len(passes) == 3:
            before, limit = (b + (b - a) / gain for a, b in (passes[:2], passes[1:]))
            # The radius grows with each entry, and in proportion to them all.
            small = np.maximum(1e-3 * tables.people.size[routes.routes[:, 2]], 1e-300)
            with np.errstate(invalid="ignore"):
                gaps = np.abs([limit - before, limit - passes[2]]) / np.maximum(limit, small)
            earlier, (change, correction) = change, np.nanmax(gaps, axis=(1, 2), initial=0).tolist()
            error, rounding = change, 0.0
            if tables.people.is_delta.any():
                rounding = delta_error(tables, start, end, step, np.zeros(0))
                rounding += may_straddle_a_jump(tables, start, end, step, step * nodes)
                error = max(error, rounding)
            elif is_erratic:
                # Extrapolation may then gain nothing, and two of them agree by chance.
                error = max(
                    2 * change, earlier / 4, 2 * correction, _near_miss(tables, start, end, step)
                )
            cells = int(nodes[-1]) + ages
            work = pass_work(tables, step, cells) + limit.size * ages
            is_last = 2 * cells * (tables.count + 8) > _MOST_VALUES
            is_last |= 4 * work > (DELTA_WORK if rounding else _MOST_WORK)
            if error <= tolerance or is_last:
                return routes.radii(np.maximum(limit, 0.0)), error
        level += 1


def _near_miss(tables: GroupTables, start: float, end: float, step: float) -> float:
    """The error that passes have in common, where two factors of the integrand jump in one cell."""
    sudden = sudden_times(tables, start, end, step)
    meeting = meeting_jumps(tables.model, start, end, step)
    return max(
        max(
            min(near_miss(each, sudden, step), kernel_miss(each, step)),
            near_miss(each, meeting, step),
        )
        for each in tables.kernels
    )


def _offspring(
    tables: GroupTables, routes: _Routes, start: float, step: float, nodes: Indices, ages: int
) -> Array:
    """By day and route: a case's offspring, but for the entry of the contact matrix."""
    people, cells = tables.people, int(nodes[-1]) + ages
    levels = tables.levels(start, step, cells)
    susceptible = np.tile(people.susceptible, (cells, 1))
    if people.depletes.any():
        path = march_groups(tables, start, step, cells)[0].susceptible
        susceptible = np.where(people.depletes, (path[:-1] + path[1:]) / 2, susceptible)
    exposed = (susceptible * levels.factors[:, people.susceptibility]).T.copy()
    offspring = np.zeros((len(tables.kernels), ages))
    for row, kernel in zip(offspring, tables.kernels, strict=True):
        own = course(kernel, step, ages).offspring[:ages]
        row[: len(own)] = own
        row[len(own) - 1] += max(total_offspring(kernel) - own.sum(), 0.0)
    is_delta = np.zeros(len(tables.kernels), bool)
    is_delta[people.kernel] = people.is_delta
    numbers = np.empty((len(nodes), len(routes.routes)))
    scales = np.zeros((0, 0, 0))
    if tables.model.rules:
        control, ends = (
            control_of(tables, None, start, step * cells),
            step * np.arange(1, cells + 1),
        )
        begins, targets = ends - (1e-4 if is_delta.any() else step), range(len(control.scales))
        scales = np.array(
            [scales_between(control, n, begins, ends)[routes.kinds[:, 3]] for n in targets]
        )
        exposed *= scales_between(control, SUSCEPTIBILITY, begins, ends)
    profiles = levels.factors.T.copy(), levels.integrals.T.copy(), people.layer_modulation, scales
    _integrate(routes.kinds, routes.routes, offspring, is_delta, profiles, exposed, nodes, numbers)
    return numbers


@compiled
def _integrate(
    kinds: Indices,
    routes: Indices,
    offspring: Array,
    is_delta: Array,
    profiles: tuple[Array, Array, Indices, Array],
    exposed: Array,
    nodes: Indices,
    numbers: Array,
) -> None:
    factors, integrals, layer_modulation, scales = profiles
    ages = offspring.shape[1]
    own, weights = np.empty(ages), np.empty(ages)
    for day, node in enumerate(nodes):
        last_kind = last_layer = -1
        for route in range(len(routes)):
            kind, layer, target = routes[route, 0], routes[route, 1], routes[route, 2]
            kernel, modulation, detection = kinds[kind, 0], kinds[kind, 1], kinds[kind, 2]
            untested = 1.0
            for age in range(ages if kind != last_kind else 0):
                hazard, kept = integrals[detection, node + age], 1.0
                factor = factors[modulation, node + age]
                if len(scales):
                    hazard *= scales[DETECTION, kind, node + age]
                    factor *= scales[MODULATION, kind, node + age]
                if hazard > 0:
                    kept = mean_survival(hazard)
                missed = max(1 - hazard * kept, 0.0)
                kept = untested * (missed if is_delta[kernel] else kept)
                own[age] = offspring[kernel, age] * factor * kept
                untested = untested * missed if untested > 1e-200 else 0.0
            contacts, people = factors[layer_modulation[layer], node:], exposed[target, node:]
            for age in range(unsigned(ages if kind != last_kind or layer != last_layer else 0)):
                weights[age] = own[age] * contacts[age]
                if len(scales):
                    weights[age] *= scales[CONTACTS + layer, kind, unsigned(node) + age]
            total = 0.0
            for age in range(unsigned(ages)):
                total += weights[age] * people[age]
            numbers[day, route], last_kind, last_layer = total, kind, layer


def group_growth(tables: GroupTables, start: float, days: Array, susceptible: Array) -> Array:
    """The growth rate that each day's profiles and susceptible, by group, would give for good.

    It is the η at which the matrix of the kernels' Laplace transforms has a spectral radius of 1.
    """
    routes, people = _routes(tables), tables.people
    values = np.stack([profile(days) for profile in tables.profiles], axis=1)
    kind, layer, target = routes.routes.T
    by_route = susceptible.T[:, target] * values[:, people.susceptibility[target]]
    by_route *= values[:, people.layer_modulation[layer]] * values[:, routes.kinds[kind, 1]]
    transforms = [log_transform(kernel.expand()) for kernel in tables.kernels]
    detection = values[:, routes.kinds[:, 2]]
    if tables.model.rules:
        scaled = range(tables.rule_factors.shape[1])
        scales = np.array(
            [scales_on_days(tables, start, days, n)[routes.kinds[:, 3]] for n in scaled]
        )
        by_route *= (scales[MODULATION, kind] * scales[CONTACTS + layer, kind]).T
        by_route *= scales_on_days(tables, start, days, SUSCEPTIBILITY)[target].T
        detection = detection * scales[DETECTION].T
    with np.errstate(all="ignore"):
        # The root if every case were of one kind. The true one lies among these.
        targets = -np.log(routes.radii(by_route))
        own = np.stack([rates_at(*each, targets) for each in transforms], axis=1)
        own = own[:, routes.kinds[:, 0]] - detection
        if (own == own[:, :1]).all() or (len(transforms) == 1 and np.ptp(detection, 1).max() == 0):
            return own[:, 0]
        kinds = [transforms[kernel] for kernel in routes.kinds[:, 0]]
        return _root_among(own, kinds, detection, by_route, routes)


def _root_among(
    own: Array,
    kinds: list[tuple[Callable[[Array], Array], float]],
    detection: Array,
    by_route: Array,
    routes: _Routes,
) -> Array:
    from scipy.optimize.elementwise import find_root

    def log_radius(rate: Array, day: Array) -> Array:
        day = day.astype(int)
        logs = np.stack([each(rate + detection[day, n]) for n, (each, _) in enumerate(kinds)], 1)
        top = logs.max(axis=1)
        return top + np.log(routes.radii(by_route[day], np.exp(logs - top[:, None])))

    diverges = (np.array([lowest for _, lowest in kinds]) - detection).max(axis=1)
    high = np.fmax.reduce(own, axis=1)
    low = np.where(np.isnan(own).any(axis=1), high - 100, np.fmin.reduce(own, axis=1))
    low = np.maximum(low - 1e-9, diverges + 1e-12)
    rates = np.full(len(own), np.nan)
    if len(wanted := np.flatnonzero(low < high)):
        bracket, tolerances = (low[wanted], high[wanted] + 1e-9), {"xatol": 1e-11, "xrtol": 1e-9}
        found = find_root(log_radius, bracket, args=(wanted,), tolerances=tolerances)
        rates[wanted] = np.where(found.success, found.x, np.nan)
    return rates
