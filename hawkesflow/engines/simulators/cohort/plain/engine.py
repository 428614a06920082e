"""The cohort engine: chooses a step at which the scheme is accurate, and runs it."""

import math
from functools import lru_cache, partial

import numpy as np

from hawkesflow.engines.activity import report
from hawkesflow.engines.numerics.curve import integral_at, profile_curves
from hawkesflow.engines.numerics.streams import Keys
from hawkesflow.engines.result import MOST_INFECTIONS
from hawkesflow.engines.simulators.cohort.plain.plan import make_plan
from hawkesflow.engines.simulators.cohort.plain.spread_check import keeps_spread
from hawkesflow.engines.simulators.cohort.plain.step_loop import read_days, run_cohorts
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

# The bias that is promised, and that which a step must reach, with room for the solver's error.
PROMISED_BIAS = 0.005
WANTED_BIAS = 0.004
SECONDS_PER_DRAW = 25e-9

# Steps a day. Fifths and tenths put durations such as 2.3 days on the grid.
STEPS_A_DAY = (1, 2, 3, 4, 5, 8, 10, 16, 20, 32, 40, 64, 100, 160, 250, 500, 1000)
_MOST_DRAWS = 3e7
_MOST_CELLS = 2**17


class CohortEngine:
    """Simulates a model by cohorts. `truth` is its mean infected, detected and active by day.

    The search for a step ends once a replicate would take `most_seconds`.
    """

    name = "cohort"

    def __init__(
        self,
        model: Model,
        start: float,
        days: Array,
        truth: Array,
        step: float | None,
        most_seconds: float = math.inf,
    ) -> None:
        steps = [1 / count for count in STEPS_A_DAY] if step is None else [step]
        plan_at = lru_cache(4)(partial(make_plan, model, start, days, truth))
        for size in steps:
            report(f"trying a step of {size:.3g} days")
            plan = plan_at(size)
            cells, tables = len(plan.scheme.imports), plan.scheme.buckets
            draws = 2 * cells * min(len(tables.rate), cells * len(tables.skip))
            self.seconds = draws * SECONDS_PER_DRAW
            is_last = size == steps[-1] or draws > _MOST_DRAWS or cells > _MOST_CELLS
            is_right = (
                self.seconds < most_seconds
                and plan.bias <= (PROMISED_BIAS if is_last else WANTED_BIAS)
                and keeps_spread(model, start, days, plan, plan_at)
            )
            if is_right or is_last or self.seconds >= most_seconds:
                break
        self.plan, self._start, self._end = plan, start, float(days[-1])
        self._curves = profile_curves(model, start, start + plan.step * cells)[::2]
        self.step, self.bias = plan.step, plan.bias
        self.warnings = bias_warning(plan.bias, is_right, f"a step of {plan.step:.3g} days")

    def __call__(self, keys: Keys) -> tuple[Array, Array]:
        """Infected, detected and active by replicate and day, and each last infection."""
        return self.with_nodes(keys)[:2]

    def with_nodes(self, keys: Keys) -> tuple[Array, Array, Array]:
        """The same, and then infected and detected by replicate and node."""
        plan = self.plan
        totals = np.full((len(keys), 3, len(plan.scheme.imports) + 1), np.nan)
        latest = np.empty(len(keys))
        run_cohorts(plan.scheme, keys, 8 * MOST_INFECTIONS, totals, latest)
        counts = read_days(plan.scheme.normal, keys, totals, plan.day_cells, plan.day_shares)
        later = latest > 0
        latest[later] = self._within_cells(latest[later])
        latest[~later] += self._start
        return counts, np.minimum(latest, self._end), totals[:, :2].swapaxes(0, 1)

    def _within_cells(self, places: Array) -> Array:
        """The times by which a share of a cell's infections have come, if they follow μ and σ."""
        plan, cells = self.plan, np.ceil(places).astype(np.intp) - 1
        begins, imports = self._start + plan.step * cells, plan.scheme.imports[cells]
        births = np.maximum(np.diff(plan.totals[0])[cells] - imports, 0.0), imports
        before = [integral_at(curve, begins) for curve in self._curves]

        def integrals(times: Array) -> Array:
            return np.array([integral_at(curve, times) for curve in self._curves]) - before

        whole = integrals(begins + plan.step)
        weights = np.divide(births, whole, out=np.zeros_like(whole), where=whole > 0)
        wanted, times = (places - cells) * (weights * whole).sum(axis=0), begins
        for halving in range(1, 25):
            later = times + plan.step / 2**halving
            times = np.where((weights * integrals(later)).sum(axis=0) < wanted, later, times)
        # The cell's beginning itself belongs to the cell before.
        return np.maximum(times, begins + plan.step / 2**25)


def bias_warning(bias: float, has_right_spread: bool, setting: str) -> tuple[str, ...]:
    """The warning, if one is due, for a cohort simulation that is too coarse for its model."""
    if bias > PROMISED_BIAS:
        fault = f"has a bias of {min(bias, 9.99):.1%} in the mean"
    elif not has_right_spread:
        fault = "may get the spread of the runs wrong"
    else:
        return ()
    return step_warning(setting, fault)


def step_warning(setting: str, fault: str) -> tuple[str, ...]:
    return (f"with {setting}, the cohort engine {fault}. Use a smaller step, or engine: exact",)
