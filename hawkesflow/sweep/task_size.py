"""Choose the size of tasks from a rough model of their cost.

Nothing here is timed or depends on the cluster, so one spec always gives the same files.
"""

import math

import numpy as np

from hawkesflow.errors import InputError
from hawkesflow.model.counts import CASES
from hawkesflow.spec.experiment import Experiment
from hawkesflow.store.layout import Layout, box_of
from hawkesflow.store.variables.names import stored_form

MAX_TASKS = 1_000_000
_WANTED_TASKS = 200
_SHORTEST, _SHORT, _USUAL_LONGEST, _LONGEST = 0.25, 1.0, 5.0, 60.0
_WANTED_FILES = 4000
_BLOCK_BYTES = 64 * 2**20

# Seconds on one core for the first wave's 175 days: in all, and for each day that is recorded.
_SOLVE_SECONDS = {
    "mean": (9e-5, 3e-7),
    "reproduction": (1e-4, 5e-7),
    "growth": (5e-3, 0.0),
    "variance": (1e-3, 3e-5),
    "extinction": (2e-3, 6e-5),
    "distribution": (3e-3, 2e-3),
}
_KERNEL_SECONDS = 3e-3
_SET_UP_SECONDS = 2e-3
_COHORT_SECONDS = 1e-3
# The plain model's cohorts draw many runs at once, which takes longer to set up.
_PLAIN_SET_UP_SECONDS, _PLAIN_COHORT_SECONDS = 6e-3, 3e-4
_INFECTION_SECONDS = 3e-8
_ORDERED_INFECTION_SECONDS = 1.5e-7
_POPULATION_SECONDS, _LANE_SECONDS = 2e-3, 2e-4
_TRACED_INFECTIONS = 2**17
_MOST_EXACT_INFECTIONS = 1e9
# If a sweep can have no more in all, compiling a solver to size its tasks would not pay.
_UNSOLVED_INFECTIONS = 2e8


def plan_layout(experiment: Experiment, shortest: float = _SHORTEST) -> Layout:
    """Tasks of 0.25 to 5 s, or of up to a minute where that keeps a large store to few files."""
    costs = _unit_seconds(experiment)
    layout = _layout(experiment, costs, shortest)
    total = sum(cost * math.prod(layout.domain(kind)) for kind, cost in costs.items())
    # Sending and storing a task is a large share of a short one, so there are half as many.
    seconds = max(total / _WANTED_TASKS, min(2 * total / _WANTED_TASKS, _SHORT), shortest)
    seconds = min(seconds, _USUAL_LONGEST)
    layout = _layout(experiment, costs, seconds)
    while layout.task_files() > _WANTED_FILES and seconds < _LONGEST:
        seconds = min(1.3 * seconds, _LONGEST)
        layout = _layout(experiment, costs, seconds)
    return layout


def refuse_too_many_tasks(experiment: Experiment, layout: Layout) -> None:
    if layout.task_count() > MAX_TASKS:
        raise InputError(
            f"{experiment.name} needs {layout.task_count():,} tasks, and the limit is "
            f"{MAX_TASKS:,}. Use fewer points, days or replicates."
        )


def _layout(experiment: Experiment, costs: dict[str, float], seconds: float) -> Layout:
    work, grid = experiment.work, experiment.grid
    axes, variables = tuple(axis.name for axis in grid.axes), work.variables()
    sizes = dict(zip(axes, grid.shape, strict=True)) | {"day": len(work.days)}
    if work.groups:
        sizes["group"] = len(work.groups)
    if work.quantiles:
        sizes["quantile"] = len(work.quantiles)
    if work.simulate is not None and "simulate" in variables:
        sizes["replicate"] = work.simulate.replicates
    boxes = {}
    for kind, names in variables.items():
        inner = ([sizes[d] for d in stored_form(name).dims if d != "replicate"] for name in names)
        cells = min(seconds / costs[kind], _BLOCK_BYTES / (8 * sum(map(math.prod, inner))))
        domain = grid.shape + ((sizes["replicate"],) if kind == "simulate" else ())
        boxes[kind] = box_of(domain, cells)
    return Layout.of(axes, sizes, variables, boxes)


def _unit_seconds(experiment: Experiment) -> dict[str, float]:
    """The cost of solving or summarising a point, and of simulating a replicate."""
    work, grid = experiment.work, experiment.grid
    length = max((work.end - work.start) / 175, 0.25)
    items = (_SOLVE_SECONDS[item] for item in work.solve)
    costs = {"solve": length * sum(fixed + daily * len(work.days) for fixed, daily in items)}
    # A task builds the tables of each kernel that it meets, and holds about a thousand points.
    kernels = math.prod(grid.shape[axis] for axis in grid.varied.get("kernel", ()))
    costs["solve"] += _KERNEL_SECONDS * min(1, (kernels - 1) / min(grid.size, 1000))
    # A population is solved point by point, and each group and each outcome adds to the work.
    feedback = [
        each for each in work.counts.values() if each.part in ("population", "rules", "tracing")
    ]
    outcomes = len(work.counts) - len(CASES) - len(feedback)
    lanes = max(len(work.groups), 1) * (1 + outcomes)
    if len(work.counts) > len(CASES):
        costs["solve"] += length * len(work.solve) * (_POPULATION_SECONDS + _LANE_SECONDS * lanes)
        costs["solve"] += _SET_UP_SECONDS
    if work.simulate is not None:
        is_quick = work.family == "plain" and work.simulate.engine != "exact"
        scale = length * math.ceil(lanes / 4)
        set_up = scale * (_PLAIN_SET_UP_SECONDS if is_quick else _SET_UP_SECONDS)
        replicate = scale * (_PLAIN_COHORT_SECONDS if is_quick else _COHORT_SECONDS)
        if work.simulate.engine == "exact":
            each = _ORDERED_INFECTION_SECONDS if feedback else _INFECTION_SECONDS
            replicate = 2e-5 + each * _typical_size(experiment)
        costs["summary"] = set_up + replicate * work.simulate.replicates
        costs["simulate"] = costs["summary"] / work.simulate.replicates
    return {kind: costs[kind] for kind in work.variables()}


def _typical_size(experiment: Experiment) -> float:
    """The mean number of infections at a few points, to the nearest power of 2."""
    from hawkesflow.engines.simulators.costs import most_infections
    from hawkesflow.engines.solvers.solver import solve

    work, sizes = experiment.work, []
    assert work.simulate is not None
    most = min(work.simulate.max_infections or math.inf, _MOST_EXACT_INFECTIONS)
    if work.family in ("tracing", "listed"):
        # No solver knows whether tracing holds or a chain goes on, so plan for a large outbreak.
        model = experiment.grid.scenario((0,) * len(experiment.grid.axes))
        people = (each.population.size or 0 for each in model.members() if each.population)
        return min(sum(people) or math.inf, most, _TRACED_INFECTIONS)
    runs = experiment.grid.size * work.simulate.replicates
    for point in experiment.grid.spread(16):
        try:
            model = experiment.grid.model(point)
            if (size := most_infections(model)) * runs > _UNSOLVED_INFECTIONS:
                size = solve(model, work.start, [work.end], ["mean"]).values["infected_mean"][0]
            sizes.append(np.fmin(size, most))
        except Exception:  # The point's own task will record what is wrong with it.
            sizes.append(1.0)
    return 2.0 ** round(math.log2(1 + np.mean(sizes)))
