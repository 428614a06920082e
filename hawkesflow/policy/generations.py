"""Compute some trials as a sweep is computed, in blocks on a pool, but into memory.

Workers reduce each run over its days, so little more than a number a run comes back.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from hawkesflow.cluster.pool import Pool, WorkerDied
from hawkesflow.errors import RunError
from hawkesflow.policy.problem import from_day, stored_name, with_model
from hawkesflow.progress import Progress
from hawkesflow.spec.experiment import Experiment
from hawkesflow.spec.grid import Axis, Grid
from hawkesflow.spec.measures import Measure
from hawkesflow.spec.work import Work
from hawkesflow.store.layout import Block, Layout
from hawkesflow.store.variables.meaning import COUNTS_ATTR, data_variables
from hawkesflow.store.variables.registry import CAPPED, DONE, FAILED
from hawkesflow.sweep.block_results import Results
from hawkesflow.sweep.engine_calls import compute
from hawkesflow.sweep.task_size import plan_layout, refuse_too_many_tasks

# No file is written, so tasks can be short, and all workers finish a generation together.
_TASK_SECONDS = 0.05
# But each task sets its engine up anew, so a point's runs are parted only if they take this long.
_POINT_SECONDS = 1.0
# With fewer tasks in a generation, the search is over before local workers have paid their way.
_WORTH_WORKERS = 12


class TrialTask(NamedTuple):
    """With no `measures`, every variable comes back whole."""

    block: Block
    axes: tuple[Axis, ...]
    work: Work
    layout: Layout
    measures: Mapping[str, Measure] | None
    first_day: float | None = None  # of those that they cover


@dataclass
class Computed:
    """Arrays whose first dimensions are the axes. `errors` is by trial."""

    values: dict[str, np.ndarray]
    status: np.ndarray
    errors: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def perform(grid: Grid, task: TrialTask) -> Computed:
    """One task, as a worker does it. `grid` has no axes: each task brings its own stretch."""
    results = Results(task.layout, task.block)
    compute(task.work, replace(grid, axes=task.axes), results)
    values = results.values
    if task.measures is not None:
        values = _over_days(values, grid, task, task.measures)
    status, errors = np.full(len(results.known), DONE, np.int8), dict[int, str]()
    status[list(results.capped)] = CAPPED
    for message, points in results.errors.items():
        status[list(points)] = FAILED
        errors |= {int(np.unravel_index(point, results.box)[0]): message for point in points}
    boxed = {name: each.reshape(results.box + each.shape[1:]) for name, each in values.items()}
    return Computed(boxed, status.reshape(results.box), errors, list(results.warnings))


def _over_days(
    values: Mapping[str, np.ndarray], grid: Grid, task: TrialTask, measures: Mapping[str, Measure]
) -> dict[str, np.ndarray]:
    """Each run's value of those measures whose variables are here, just as a query gives it."""
    here = {name: each for name, each in measures.items() if stored_name(each) in values}
    work = task.work
    arrays = data_variables(values, work.counts, axes=("_point",))
    dataset = xr.Dataset(arrays, {"day": work.days}, {COUNTS_ATTR: work.counts})
    if any(each.reads_capacity for each in here.values()):
        dataset = with_model(dataset, grid, work)
    selection = from_day(dataset, task.first_day)
    return {
        name: selection.read(str(replace(each, percentile=None))).values
        for name, each in here.items()
    }


def layout_of(sweep: Experiment) -> Layout:
    layout = plan_layout(sweep, _TASK_SECONDS)
    if "simulate" in layout.boxes and layout.boxes["simulate"][-1] < layout.sizes["replicate"]:
        runs = plan_layout(sweep, _POINT_SECONDS).boxes["simulate"][-1]
        box = (*layout.boxes["simulate"][:-1], runs)
        layout = replace(layout, boxes=layout.boxes | {"simulate": box})
    refuse_too_many_tasks(sweep, layout)
    return layout


def tasks_of(
    sweep: Experiment,
    layout: Layout,
    measures: Mapping[str, Measure] | None,
    first_day: float | None = None,
) -> list[TrialTask]:
    """A task for each block that has something which the measures read."""
    needed = measures and set(map(stored_name, measures.values()))
    return [
        TrialTask(
            block,
            sweep.grid.cut(layout.windows(block)).axes,
            sweep.work,
            layout,
            measures,
            first_day,
        )
        for block in layout.blocks()
        if not needed or needed & {*layout.variables[block.kind]}
    ]


@dataclass
class Computer:
    """Computes sweeps of one model, on a pool that calls `perform`."""

    pool: Pool
    stages: Progress
    first_day: float | None = None

    def __call__(
        self, stage: str, sweep: Experiment, measures: Mapping[str, Measure] | None
    ) -> Computed:
        layout = layout_of(sweep)
        tasks = {
            task.block: ("trial", task)
            for task in tasks_of(sweep, layout, measures, self.first_day)
        }
        whole, parts = Computed({}, np.full(layout.grid, DONE, np.int8)), {}
        self.stages.begin(stage, len(tasks))
        for ended in self.pool.feed(deque(tasks), tasks.__getitem__, len(tasks) < _WORTH_WORKERS):
            for block, part in ended:
                if isinstance(part, WorkerDied):
                    raise RunError(f"A trial cannot be computed: {part}. Finished work is kept.")
                parts[block] = part
                self.stages.advance()
        # In the blocks' order, so that no message depends on which worker was first.
        for block in sorted(parts):
            _enter(whole, layout, block, parts.pop(block))
        return whole


def _enter(whole: Computed, layout: Layout, block: Block, part: Computed) -> None:
    windows = layout.windows(block)
    for name, values in part.values.items():
        if name not in whole.values:
            whole.values[name] = np.empty(layout.domain(block.kind) + values.shape[len(windows) :])
        whole.values[name][windows] = values
    points = windows[: len(layout.axes)]
    whole.status[points] = np.maximum(whole.status[points], part.status)
    whole.errors = {windows[0].start + at: text for at, text in part.errors.items()} | whole.errors
    whole.warnings += [text for text in part.warnings if text not in whole.warnings]
