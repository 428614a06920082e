"""The cohort engine in a population: chooses a step at which it is accurate, and runs it."""

import math
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.activity import report
from hawkesflow.engines.numerics.group_tables import GroupTables, Levels, delta_time, group_tables
from hawkesflow.engines.numerics.mixing import unmodulated
from hawkesflow.engines.numerics.rule_tables import (
    CONTACTS,
    DETECTION,
    MODULATION,
    SUSCEPTIBILITY,
    Control,
)
from hawkesflow.engines.numerics.streams import Keys
from hawkesflow.engines.numerics.time_grid import grids
from hawkesflow.engines.numerics.time_scale import is_on_node
from hawkesflow.engines.result import INSTANT, MOST_INFECTIONS
from hawkesflow.engines.simulators.cohort.groups.first_families import family_shares, with_copy
from hawkesflow.engines.simulators.cohort.groups.lanes import lanes_of
from hawkesflow.engines.simulators.cohort.groups.moves import new_cases
from hawkesflow.engines.simulators.cohort.groups.stages import LEAVING, GroupStages, stages_of
from hawkesflow.engines.simulators.cohort.groups.steps import (
    IMPORTS,
    MU,
    OPENNESS,
    StepTables,
    run_groups,
)
from hawkesflow.engines.simulators.cohort.plain.engine import STEPS_A_DAY, step_warning
from hawkesflow.engines.simulators.cohort.plain.spread_check import (
    MOST_ROUNDING,
    MOST_TESTING,
    follows_growth,
    rounding_share,
)
from hawkesflow.engines.simulators.consequences import (
    Followed,
    Follower,
    follower_of,
    for_one_call,
    uniforms,
)
from hawkesflow.engines.simulators.given_past import given_past
from hawkesflow.engines.simulators.group_runs import Counts, all_counts, divides_a_day, rule_days
from hawkesflow.engines.simulators.immunity import (
    ImmunityFlows,
    beginning_of,
    flows_of,
    new_immunity,
)
from hawkesflow.engines.solvers.groups.march import march_groups
from hawkesflow.engines.solvers.groups.rule_calls import ruled_tables
from hawkesflow.errors import InputError
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Kernel, Model
from hawkesflow.model.profiles import Constant
from hawkesflow.model.shapes import Shape

_SECONDS_A_DRAW, _SECONDS_A_CELL = 7e-9, 300e-9
# The mean serves only to choose the engine and its step, and for the rules' course along it.
TRUTH_TOLERANCE = 1e-3

# The bias that is promised in infected, detected and active, with room for the solver's error.
# It is measured against the count, or against this share of the infections so far if that is more.
_BIAS = np.array([0.004, 0.008, 0.008])
_FLOOR = 0.05
# A run that strays from the solver's path keeps its corrections, so they must be small.
_MEAN_CORRECTION = 0.005

_MOST_DRAWS = 1e8
_MOST_VALUES = 2**22
_ONE_KEY = np.zeros(1, np.uint64)


class GroupScheme(NamedTuple):
    """A model at one step."""

    levels: Levels
    stages: GroupStages
    flows: ImmunityFlows
    loop: StepTables


class _GroupPlan(NamedTuple):
    scheme: GroupScheme
    step: float
    draws: float
    fault: str | None

    @property
    def seconds(self) -> float:
        return self.draws * _SECONDS_A_DRAW + len(self.scheme.loop.target) * _SECONDS_A_CELL


class GroupCohortEngine:
    """Simulates a population by cohorts. The arguments are those of `CohortEngine`."""

    name = "cohort"

    def __init__(
        self,
        model: Model,
        start: float,
        days: Array,
        truth: Array,
        step: float | None,
        most_seconds: float = math.inf,
        given_until: float = -math.inf,
    ) -> None:
        tables = ruled_tables(model.without_outcomes(), start, float(days[-1]), TRUTH_TOLERANCE)
        if step is not None and model.rules and not divides_a_day(step):
            raise InputError(f"rules decide on whole days, so a step of {step:g} must divide a day")
        for size in _steps(tables, start, days) if step is None else [step]:
            report(f"trying a step of {size:.3g} days")
            plan = _plan(tables, start, days, truth, size)
            if plan.fault is None or plan.draws > _MOST_DRAWS:
                break
            if plan.scheme.loop.target.size > _MOST_VALUES or plan.seconds >= most_seconds:
                break
        loop = plan.scheme.loop._replace(
            past=given_past(tables, start, float(days[-1]), given_until)
        )
        if tables.called.any():
            # Until a run's first rule, it is then the same whatever the thresholds are.
            free, cells = tables.following(tables.called[:0]), len(plan.scheme.loop.target)
            unruled = _calibrated(free, start, days, plan.step, cells)[0].loop.corrections
            loop = loop._replace(unruled=unruled)
        self._tables, self._start, self._days = tables, start, days
        self._model, self._at_ends = model, bool(tables.people.is_delta.all())
        whole = group_tables(model)
        at_ends = self._at_ends and not tables.has_imports
        self._followers = follower_of(whole, start, days, plan.step, at_ends)
        if self._at_ends and tables.has_imports and tables.burst.any() and model.outcomes:
            chain = follower_of(whole, start, days, plan.step, True)[0].chain
            self._followers = with_copy(*self._followers, chain)
            shares = family_shares(tables, plan.step, loop.target, loop.levels[:, IMPORTS])
            loop = loop._replace(families=shares)
        self._plan = plan._replace(scheme=plan.scheme._replace(loop=loop))
        self._has_means = whole.is_vaccinated and whole.follows_detections
        self.step, self.seconds = plan.step, plan.seconds
        setting = f"a step of {plan.step:.3g} days"
        self.warnings = step_warning(setting, plan.fault) if plan.fault else ()

    def __call__(self, keys: Keys) -> tuple[Counts, Array]:
        """The counts, as `all_counts` has them, and each last infection."""
        follower, control, followed = for_one_call(*self._followers, len(keys))
        nodes, latest = _run(
            self._plan.scheme,
            follower,
            control,
            followed,
            keys,
            random=True,
            has_means=self._has_means,
        )
        cells, shares = latest.T
        shares = np.ones(len(keys)) if self._at_ends else self._within(cells, shares)
        last = self._start + self.step * np.where(cells < 0, 0.0, cells + shares)
        days = rule_days(control, followed.called, self._days - self._start)
        counts = all_counts(
            self._model, _on_days(nodes, keys, follower.places), followed.outcomes, days
        )
        return counts, np.minimum(last, self._days[-1])

    def _within(self, cells: Array, shares: Array) -> Array:
        """Where in its cell each last infection lies, given the share of the force before it.

        It is never where μ is 0 and nobody is imported.
        """
        tables, parts = self._tables, np.arange(65) / 64
        if all(isinstance(profile, Constant) for profile in tables.profiles):
            return shares
        people, placed = tables.people, shares.copy()
        distinct = np.unique(cells[cells >= 0])
        times = self._start + self.step * (distinct[:, None] + parts)
        # A part counts with the lower of its ends, so that none across a drop to 0 does.
        values = np.array([profile(times) for profile in tables.profiles])
        values = np.minimum(values[..., :-1], values[..., 1:])
        weights = values[np.unique(people.modulation)].sum(0)
        weights *= values[people.layer_modulation].sum(0)
        weights *= values[np.unique(people.susceptibility)].sum(0)
        imports = values[np.unique([people.shared_imports, *people.own_imports])].sum(0)
        for cell, weight, arriving in zip(distinct, weights, imports, strict=True):
            weight = weight if weight.any() else arriving
            sums = np.append(0.0, np.cumsum(weight if weight.any() else np.ones(len(weight))))
            placed[cells == cell] = np.interp(shares[cells == cell] * sums[-1], sums, parts)
        return placed


def _steps(tables: GroupTables, start: float, days: Array) -> list[float]:
    """The steps to try, the longest first. Those that have every day on a node are preferred."""
    steps, (grid, *others) = 1 / np.array(STEPS_A_DAY), grids(start, days)
    is_free = not tables.model.rules or divides_a_day(grid.step)
    if is_free and not others and not is_on_node(days - start, 1.0).all() and grid.step >= 0.04:
        steps = grid.step * steps
    if tables.people.is_delta.any():
        steps = tables.first_step(steps[0]) / np.array(STEPS_A_DAY)
    longest = min(delta_time(kernel) or math.inf for kernel in tables.kernels)
    return [step for step in steps.tolist() if step <= longest] or [float(steps[-1])]


def _run(
    scheme: GroupScheme,
    follower: Follower,
    control: Control,
    followed: Followed,
    keys: Keys,
    *,
    random: bool,
    has_means: bool = False,
) -> tuple[Array, Array]:
    """The counts by replicate, count, group and node, and `latest`."""
    loop, flows = scheme.loop, scheme.flows
    (cells, groups), lanes = loop.target.shape, loop.lanes
    nodes, latest = np.empty((len(keys), 4, groups, cells + 1)), np.empty((len(keys), 3))
    state = new_cases(lanes), new_immunity(flows), follower, control, *unmodulated(loop.mixing)
    work = loop, *state, keys, 8 * MOST_INFECTIONS, random, nodes, latest, followed
    is_dispersed = bool(np.isfinite(lanes.dispersion).any())
    if is_dispersed or flows.is_used:
        factors = np.zeros((2 * (is_dispersed and random), lanes.ages.shape[1]))
        means = new_cases(lanes, has_means), new_cases(lanes, has_means)
        run_groups(*work, factors, flows, means)
    else:
        run_groups(*work, None, None, None)
    for replicate in np.flatnonzero(latest[:, 0]):
        nodes[replicate, ..., int(latest[replicate, 0]) :] = np.nan
    return nodes, latest[:, 1:]


def _on_days(nodes: Array, keys: Keys, places: Array) -> Array:
    """Between two nodes a count changes evenly, and is rounded at random."""
    if np.array_equal(places, np.arange(nodes.shape[-1])):
        return nodes
    before = nodes[..., places.astype(np.int64)]
    if not (places % 1).any():
        return before
    change = nodes[..., np.ceil(places).astype(np.int64)] - before
    offsets = uniforms(keys, 0, 1).reshape(-1, 1, 1, 1)
    return before + np.sign(change) * np.floor(np.abs(change) * (places % 1) + offsets)


def scheme_of(tables: GroupTables, start: float, step: float, cells: int) -> GroupScheme:
    """The scheme before it is calibrated."""
    people, levels = tables.people, tables.levels(start, step, cells)
    testing = np.zeros((0, 2, tables.count))
    if tables.is_tested:
        halves = tables.levels(start, step / 2, 2 * cells).integrals[:, people.detection]
        halves = halves.reshape(cells, 2, -1)
        # The delta kernel's cases begin and end on nodes, so all tests come before that.
        halves[:, 0] += halves[:, 1] * people.is_delta
        halves[:, 1] *= ~people.is_delta
        testing = np.ascontiguousarray(halves)
    # The target comes from fixed steps, not from the solver's own choice, which depends on the
    # whole run. Scenarios therefore get the very same corrections for as long as they are the same.
    half, quarter = (
        march_groups(tables, start, step / n, n * cells, n)[0].infections[1:] for n in (2, 4)
    )
    target = quarter + (quarter - half) / (1 if people.is_delta.any() else 3)
    stages, flows = (
        stages_of(tables, step, cells),
        flows_of(tables, levels.unvaccinated, step, cells),
    )
    by_group = np.empty((cells, 3, tables.count))
    by_group[:, MU] = levels.factors[:, people.modulation]
    by_group[:, OPENNESS] = levels.factors[:, people.susceptibility]
    by_group[:, IMPORTS] = levels.integrals[:, people.own_imports]
    by_group[:, IMPORTS] += levels.integrals[:, people.shared_imports, None] * people.share
    corrections = np.ones((cells, tables.count))
    loop = StepTables(
        beginning_of(tables),
        flows.normal,
        tables.mixing,
        lanes_of(stages),
        by_group,
        np.ascontiguousarray(levels.factors[:, people.layer_modulation]),
        testing,
        tables.has_imports,
        step,
        1e-6 if people.is_delta.any() else step,
        np.ascontiguousarray(np.maximum(np.nan_to_num(target), 0.0)),
        corrections,
        corrections,
        past=np.zeros((2, tables.count)),
        families=np.zeros((0, tables.count)),
    )
    return GroupScheme(levels, stages, flows, loop)


def _calibrated(
    tables: GroupTables, start: float, days: Array, step: float, cells: int
) -> tuple[GroupScheme, Array]:
    """The scheme with its corrections, and its mean."""
    scheme = scheme_of(tables, start, step, cells)
    followers = for_one_call(*follower_of(tables, start, days, step, False), 1)
    mean = _run(scheme, *followers, _ONE_KEY, random=False)[0][0]
    return scheme, mean


def _plan(tables: GroupTables, start: float, days: Array, truth: Array, step: float) -> _GroupPlan:
    cells = max(math.ceil((days[-1] - start - INSTANT) / step), 1)
    scheme, mean = _calibrated(tables, start, days, step, cells)
    totals = mean[:3].sum(axis=1)
    found = np.array(
        [np.interp((days - start) / step, np.arange(cells + 1), each) for each in totals]
    )
    gaps = np.abs(found - truth) / np.maximum(truth, _FLOOR * truth[0] + 1e-300)
    bias = np.nan_to_num(gaps, nan=np.inf).max(axis=1)
    # The corrections act on the force, and imports need none.
    caught = np.maximum(scheme.loop.target - scheme.loop.levels[:, IMPORTS], 0.0)
    weights = caught / np.maximum(mean[0, :, 1:].sum(axis=0), 1e-300)[:, None]
    weights = np.nan_to_num(weights)
    correction = abs(((scheme.loop.corrections - 1) * weights).sum()) / max(weights.sum(), 1e-300)
    fault = None
    if (bias > _BIAS).any():
        fault = f"has a bias of {min(bias.max(), 9.99):.1%} in the mean"
    elif correction > _MEAN_CORRECTION:
        fault = f"may have a bias of {correction:.1%} in the R of runs that stray from the mean"
    elif not _keeps_spread(tables, scheme, mean, step):
        fault = "may get the spread of the runs wrong"
    return _GroupPlan(scheme, step, _draws(scheme, cells), fault)


def _draws(scheme: GroupScheme, cells: int) -> float:
    loop, lanes = scheme.loop, scheme.loop.lanes
    # An age with nothing to draw costs a third as much, and the first cases' copy soon empties.
    by_age = (0.3 + (lanes.ages[LEAVING] > 0) + 3 * bool(len(loop.testing))).sum() / 2
    waning = scheme.flows.leaving.size * (scheme.flows.law >= 0).sum()
    by_stage = len(lanes.stages) * len(lanes.dispersion)
    return cells * float(by_age + by_stage + waning + loop.mixing.layers.shape[1] / 20)


def _keeps_spread(tables: GroupTables, scheme: GroupScheme, mean: Array, step: float) -> bool:
    """Whether the step is short beside every time scale. Corrections mend only the mean."""
    people, factors = tables.people, scheme.levels.factors
    active = mean[2, :, :-1].T + scheme.loop.target
    matters = active.sum(axis=1) > 1e-3 * np.minimum(mean[0, :, 1:].sum(axis=0), 1.0)
    if not matters.any() or people.is_delta.all():
        return True
    # How far μ, contacts, susceptibility and the susceptible share multiply a kernel.
    open_share = np.nan_to_num(mean[3, :, :-1].T) * factors[:, people.susceptibility]
    contacts = (
        factors[:, people.layer_modulation].max(axis=1) * open_share.sum(axis=1) / people.size.sum()
    )
    scales = (factors[:, people.modulation] * contacts[:, None])[matters].max(axis=0)
    # A run may call a rule that the mean does not.
    highest = np.maximum(tables.rule_factors, 1).prod(axis=0)
    scales *= highest[MODULATION] * highest[CONTACTS:].max(axis=0) * highest[SUSCEPTIBILITY].max()
    hazard = (scheme.levels.integrals[matters][:, people.detection] * highest[DETECTION]).max()
    return bool(hazard <= MOST_TESTING) and all(
        _suits(kernel, step, float(scales[people.kernel == number].max()), len(factors))
        for number, kernel in enumerate(tables.kernels)
    )


def _suits(kernel: Kernel, step: float, scale: float, cells: int) -> bool:
    """The plain engine's limits on growth and rounding, and one on each stage's own offspring."""
    if not follows_growth(kernel, step, scale, cells):
        return False
    if isinstance(expanded := kernel.expand(), Shape):
        return True
    in_a_step = [
        (each.probability, scale * stage.rate * step)
        for each in expanded.present().values()
        for stage in each.stages
    ]
    is_abrupt = any(own > 0.5 and probability * own > 0.1 for probability, own in in_a_step)
    return not is_abrupt and rounding_share(kernel, step, scale) <= MOST_ROUNDING
