"""The cohort engine for the delta kernel: one cohort a lattice and a generation."""

import math

import numpy as np

from hawkesflow.engines.numerics.compiled import compiled
from hawkesflow.engines.numerics.delta_kernel import (
    Lattices,
    expected_counts,
    hazard_by,
    lattices,
    relative_gap,
)
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.streams import Keys, derive
from hawkesflow.engines.result import INSTANT, MOST_INFECTIONS
from hawkesflow.engines.simulators.cohort.plain.engine import WANTED_BIAS, bias_warning
from hawkesflow.engines.simulators.samplers import (
    binomial,
    burst_size,
    normal_quantiles,
    poisson,
    total_factor,
)
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

_SECONDS_PER_DRAW = 25e-9


class LatticeCohortEngine:
    """Exact for a burst; imports arrive on the nodes of the solver's Gauss rules."""

    name = "cohort"

    def __init__(self, model: Model, start: float, days: Array, truth: Array) -> None:
        self._days, self._immigrants = days, model.immigrants
        self._hazards = hazard_by(model, start, days)
        # Lattices that ignore the profiles' corners are the same in every scenario, and so keep
        # the scenarios' history common. They come first.
        for level, cut_at_corners in (0, False), (0, True), (1, True), (2, True), (3, True):
            self._tables = lattices(model, start, days, level, cut_at_corners)
            mean = expected_counts(self._tables, float(model.immigrants.count), days, self._hazards)
            self.bias = relative_gap(mean, truth)
            if self.bias <= WANTED_BIAS:
                break
        draws = 2 * self._tables.times.size + len(self._tables.times) * len(days)
        self.seconds = draws * _SECONDS_PER_DRAW
        self.warnings = bias_warning(self.bias, True, "these imports")

    def __call__(self, keys: Keys) -> tuple[Array, Array]:
        """Infected, detected and active by replicate and day, and each last infection."""
        counts, latest = np.zeros((3, len(keys), len(self._days))), np.full(len(keys), -np.inf)
        burst = float(self._immigrants.count), self._immigrants.poisson
        _run(
            self._tables, normal_quantiles(), burst, self._days, self._hazards, keys, counts, latest
        )
        counts[:, ~(counts[0] <= 8 * MOST_INFECTIONS)] = np.nan
        return counts, np.where(latest > -np.inf, latest, np.nan)


@compiled
def _run(
    tables: Lattices,
    normal: Lookup,
    burst: tuple[float, bool],
    days: Array,
    hazards: Array,
    keys: Keys,
    counts: Array,
    latest: Array,
) -> None:
    for replicate, root in enumerate(keys):
        for lattice in range(len(tables.times)):
            times, own_key = tables.times[lattice], derive(root, lattice)
            generation, cases, infected, detected, hazard = -1, 0.0, 0.0, 0.0, 0.0
            for day in range(len(days)):
                while times[generation + 1] <= days[day] + INSTANT:
                    generation += 1
                    key, expected = (
                        derive(own_key, 2 * generation),
                        tables.arrivals[lattice, generation],
                    )
                    if cases > 0:
                        chance = -math.expm1(hazard - tables.hazard[lattice, generation])
                        found = binomial(normal, derive(key, 0), cases, chance)
                        detected += found
                        factors = total_factor(
                            normal, derive(key, 1), cases - found, tables.dispersion
                        )
                        expected += factors * tables.fertility[lattice, generation - 1]
                    cases = poisson(normal, derive(key, 2), expected)
                    if lattice == generation == 0:
                        cases = burst_size(normal, derive(key, 2), burst[0], burst[1])
                    if cases > 0:
                        latest[replicate] = max(latest[replicate], times[generation])
                    infected, hazard = infected + cases, tables.hazard[lattice, generation]
                if cases > 0 and hazards[day] > hazard:
                    chance = -math.expm1(hazard - hazards[day])
                    found = binomial(normal, derive(own_key, 2 * day + 1), cases, chance)
                    cases, detected, hazard = cases - found, detected + found, hazards[day]
                counts[0, replicate, day] += infected
                counts[1, replicate, day] += detected
                counts[2, replicate, day] += cases
