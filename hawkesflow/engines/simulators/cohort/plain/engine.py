"""The cohort engine: chooses a step at which the scheme is accurate, and runs it."""

import math

import numpy as np

from hawkesflow.engines.activity import report
from hawkesflow.engines.numerics.curve import integral_at, profile_curves
from hawkesflow.engines.numerics.streams import Keys
from hawkesflow.engines.result import MOST_INFECTIONS
from hawkesflow.engines.simulators.cohort.plain.output_days import FOR_NODES, read_cells, read_days
from hawkesflow.engines.simulators.cohort.plain.plan import CohortPlan, place_days, planner
from hawkesflow.engines.simulators.cohort.plain.spread_check import is_short, spread_errors
from hawkesflow.engines.simulators.cohort.plain.step_loop import run_cohorts
from hawkesflow.engines.simulators.cohort.plain.steps import StepSizes, places_among
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

# The bias that is promised, and that which a step must reach, with room for the solver's error.
PROMISED_BIAS = 0.005
WANTED_BIAS = 0.004
# Of a draw that a run may need, and of one among cases with gamma factors.
_SECONDS_PER_DRAW, _SECONDS_WITH_FACTORS = 5e-9, 25e-9

# Steps a day. Fifths and tenths put durations such as 2.3 days on the grid.
STEPS_A_DAY = (1, 2, 3, 4, 5, 8, 10, 16, 20, 32, 40, 64, 100, 160, 250, 500, 1000)
_MOST_DRAWS = 3e7
_MOST_CELLS = 2**17
_MOST_PARTS, _MOST_ENTRIES = 16, 1e6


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
        plan_for = planner(model, start, days, truth)
        for size in steps:
            report(f"trying a step of {size:.3g} days")
            plan = plan_for(StepSizes(size))
            draws, is_right = _draws(plan), False
            is_last = size == steps[-1] or draws > _MOST_DRAWS or len(plan.nodes) > _MOST_CELLS
            if _seconds(plan) >= most_seconds:
                break
            tried = plan if is_short(model, start, plan) else None
            while tried is not None and not is_right:
                errors = tried.biases / (PROMISED_BIAS if is_last else WANTED_BIAS)
                if errors.max() <= 1:
                    errors = spread_errors(model, start, days, tried, plan_for)
                if is_right := bool(errors.max() <= 1):
                    plan = tried
                else:
                    sizes = _shorter_at_first(tried, days - start, errors)
                    tried = plan_for(sizes) if sizes and step is None else None
            if is_right or is_last:
                break
        self.plan, self._start, self._end = plan, start, float(days[-1])
        self._times = start + plan.sizes.shortest * plan.nodes
        self._curves = profile_curves(model, start, float(self._times[-1]))[::2]
        self.step, self.bias = plan.sizes.step, float(plan.biases.max())
        self.seconds = _seconds(plan)
        # Runs are several times quicker together. A call then takes about a second at most.
        self.together = int(min(64, 2 / self.seconds, 2**22 / len(plan.nodes)))
        self.warnings = bias_warning(self.bias, is_right, f"a step of {self.step:.3g} days")

    def __call__(self, keys: Keys) -> tuple[Array, Array]:
        """Infected, detected and active by replicate and day, and each last infection."""
        return self._run(keys)[:2]

    def with_nodes(self, keys: Keys) -> tuple[Array, Array, Array]:
        """The same, and then infected and detected by replicate, at every shortest step."""
        plan, (counts, latest, totals) = self.plan, self._run(keys)
        if not plan.sizes.early:
            return counts, latest, totals[:, :2].swapaxes(0, 1)
        places = places_among(plan.nodes, np.arange(plan.nodes[-1] + 1.0))
        cells, shares = place_days(plan.quarters, places)
        shares[2] = 0.0  # Nothing follows an undetected end.
        return counts, latest, read_cells(keys, FOR_NODES, totals, cells.astype(float), shares)[:2]

    def _run(self, keys: Keys) -> tuple[Array, Array, Array]:
        plan = self.plan
        totals, latest = run_cohorts(plan.scheme, keys, 8 * MOST_INFECTIONS)
        counts = read_days(keys, totals, plan.day_cells, plan.day_shares)
        later = latest > 0
        latest[later] = self._within_cells(latest[later])
        latest[~later] += self._start
        return counts, np.minimum(latest, self._end), totals

    def _within_cells(self, places: Array) -> Array:
        """The times by which a share of a cell's infections have come, if they follow μ and σ."""
        plan, cells = self.plan, np.ceil(places).astype(np.intp) - 1
        begins, imports = self._times[cells], plan.scheme.cells["imports"][cells]
        widths = plan.sizes.shortest * np.diff(plan.nodes)[cells]
        births = np.maximum(np.diff(plan.totals[0])[cells] - imports, 0.0), imports
        before = [integral_at(curve, begins) for curve in self._curves]

        def integrals(times: Array) -> Array:
            return np.array([integral_at(curve, times) for curve in self._curves]) - before

        whole = integrals(begins + widths)
        weights = np.divide(births, whole, out=np.zeros_like(whole), where=whole > 0)
        wanted, times = (places - cells) * (weights * whole).sum(axis=0), begins
        for halving in range(1, 25):
            later = times + widths / 2**halving
            times = np.where((weights * integrals(later)).sum(axis=0) < wanted, later, times)
        # The cell's beginning itself belongs to the cell before.
        return np.maximum(times, begins + widths / 2**25)


def _draws(plan: CohortPlan) -> int:
    """The most that a run takes: two a bucket in each cell."""
    cells, scheme = len(plan.scheme.cells), plan.scheme
    return 2 * cells * min(scheme.rate.shape[1], cells * len(scheme.stages))


def _seconds(plan: CohortPlan) -> float:
    has_factors = plan.scheme.dispersion < math.inf
    return _draws(plan) * (_SECONDS_WITH_FACTORS if has_factors else _SECONDS_PER_DRAW)


def _shorter_at_first(plan: CohortPlan, elapsed: Array, errors: Array) -> StepSizes | None:
    """The steps to try next, if errors above 1 come only in the first days.

    Powers of two make it likely that similar scenarios get the same, and so share their history.
    """
    step, early, parts = plan.sizes
    wrong = elapsed / step * (errors > 1)
    # Errors fall with the square of the step.
    worst = errors[wrong <= early].max(initial=0.0) if early else errors.max()
    if worst > 1:
        parts *= 2 ** math.ceil(math.log2(min(worst, 16.0)) / 2)
    early = max(early, 2 ** math.ceil(math.log2(max(2 * wrong.max(), 1.0))))
    steps, scheme = elapsed[-1] / step, plan.scheme
    # The tables have a row for each cell, until the cases of the short cells are gone.
    ages, more = (scheme.stages["last"] - scheme.stages["first"] + 1), early * parts
    entries = (ages.max() + more) * (ages + more).sum()
    if early > steps / 2 or parts > _MOST_PARTS or entries > _MOST_ENTRIES:
        return None
    return StepSizes(step, early, parts)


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
