"""The growth rate in a population, from the next-generation matrix of Laplace transforms."""

from collections.abc import Callable

import numpy as np

from hawkesflow.engines.numerics.group_tables import GroupTables, Indices
from hawkesflow.engines.numerics.rule_tables import (
    CONTACTS,
    DETECTION,
    MODULATION,
    SUSCEPTIBILITY,
    scales_on_days,
)
from hawkesflow.engines.solvers.groups.routes import routes_of
from hawkesflow.engines.solvers.plain.growth import log_transform, rates_at
from hawkesflow.model.fields import Array


def group_growth(tables: GroupTables, start: float, days: Array, susceptible: Array) -> Array:
    """The growth rate that each day's profiles and susceptible, by group, would give for good.

    It is the η at which the matrix of the kernels' Laplace transforms has a spectral radius of 1.
    """
    routes, people = routes_of(tables), tables.people
    values = np.stack([profile(days) for profile in tables.profiles], axis=1)
    (kind, layer), (source, target) = routes.sources.T, routes.routes.T.copy()
    by_target = susceptible.T * values[:, people.susceptibility]
    by_source = values[:, people.layer_modulation[layer]] * values[:, routes.kinds[kind, 1]]
    transforms = [log_transform(kernel.expand()) for kernel in tables.kernels]
    detection = values[:, routes.kinds[:, 2]]
    if tables.model.rules:
        scaled = range(tables.rule_factors.shape[1])
        scales = np.array([scales_on_days(tables, start, days, n) for n in scaled])
        example = routes.kinds[kind, 3]
        by_source *= (scales[MODULATION, example] * scales[CONTACTS + layer, example]).T
        by_target *= scales[SUSCEPTIBILITY].T
        detection = detection * scales[DETECTION, routes.kinds[:, 3]].T

    def radii(day: Indices, by_kind: Array | None = None) -> Array:
        def by_route(part: slice) -> Array:
            some = day[part]
            return by_source[some].take(source, axis=1) * by_target[some].take(target, axis=1)

        return routes.radii(len(day), by_route, by_kind)

    with np.errstate(all="ignore"):
        # The root if every case were of one kind. The true one lies among these.
        targets = -np.log(radii(np.arange(len(days))))
        own = np.stack([rates_at(*each, targets) for each in transforms], axis=1)
        own = own[:, routes.kinds[:, 0]] - detection
        if (own == own[:, :1]).all() or (len(transforms) == 1 and np.ptp(detection, 1).max() == 0):
            return own[:, 0]
        kinds = [transforms[kernel] for kernel in routes.kinds[:, 0]]
        return _root_among(own, kinds, detection, radii)


def _root_among(
    own: Array,
    kinds: list[tuple[Callable[[Array], Array], float]],
    detection: Array,
    radii: Callable[[Indices, Array], Array],
) -> Array:
    from scipy.optimize.elementwise import find_root

    def log_radius(rate: Array, day: Array) -> Array:
        day = day.astype(int)
        logs = np.stack([each(rate + detection[day, n]) for n, (each, _) in enumerate(kinds)], 1)
        top = logs.max(axis=1)
        return top + np.log(radii(day, np.exp(logs - top[:, None])))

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
