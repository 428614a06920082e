"""Predict a search's time by computing a few tasks of one generation."""

import time
from dataclasses import replace

import numpy as np

from hawkesflow.policy.generations import layout_of, perform, tasks_of
from hawkesflow.policy.problem import SearchProblem
from hawkesflow.policy.search import first_points, population_size
from hawkesflow.spec.experiment import Experiment
from hawkesflow.sweep.cost import Cost

_SAMPLE_SECONDS = 2.0
_CANDIDATES = 64


def first_generation(problem: SearchProblem) -> Experiment:
    """A sweep like that of a search's first trials."""
    parameters = len(problem.levers)
    rows = problem.values(first_points(_CANDIDATES, parameters, seed=0))
    rows = np.resize([row for row in rows if not problem.fault(row)], (_size(problem), parameters))
    return problem.sweep(rows, problem.work)


def _size(problem: SearchProblem) -> int:
    return population_size(
        len(problem.levers), len(problem.goal.aims), problem.settings.most_trials
    )


def predict_search(problem: SearchProblem) -> tuple[int, int, Cost]:
    """The trials and the tasks of a generation, and the cost of as many trials as may be made."""
    sweep, size, most = first_generation(problem), _size(problem), problem.settings.most_trials
    tasks, grid = tasks_of(sweep, layout_of(sweep), problem.measures), replace(sweep.grid, axes=())
    seconds, errors = 0.0, list[str]()
    for kind in dict.fromkeys(task.block.kind for task in tasks):
        alike = [task for task in tasks if task.block.kind == kind]
        # The first call compiles or loads the engines, which is not what is being timed.
        perform(grid, alike[-1])
        began, done = time.perf_counter(), 0
        for number in np.random.default_rng(0).permutation(len(alike)):
            errors += perform(grid, alike[number]).errors.values()
            done += 1
            if time.perf_counter() - began > _SAMPLE_SECONDS:
                break
        seconds += (time.perf_counter() - began) / done * len(alike)
    return size, len(tasks), Cost(0, 0, seconds * most / size, tuple(dict.fromkeys(errors)))
