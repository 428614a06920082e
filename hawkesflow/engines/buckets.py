"""A kernel as counts by stage and age: the state of the cohort engine and the backward solver.

Every duration is rounded to one of its two nearest nodes, with the weights that keep its mean,
which makes both methods of second order. Classes that begin alike share those stages.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.course import TAIL, cell_survival, course
from hawkesflow.model.durations import Exponential
from hawkesflow.model.fields import Array
from hawkesflow.model.laws import Law
from hawkesflow.model.process import Kernel
from hawkesflow.model.shapes import Shape
from hawkesflow.model.staged import CaseClass, Staged

Indices = NDArray[np.int64]
BIRTH = -1


class Buckets(NamedTuple):
    """Stages, each after the one that leads to it, and their buckets, one a step of age."""

    parent: Indices  # the stage before, or BIRTH
    share: Array  # of those who finish the parent, the share that enters this stage
    onset_share: Array  # of those who finish this stage, the share that is then detected
    skip: Array  # the chance that the stage is rounded to no time at all
    fixed_days: Array  # its length before rounding if that is not random, or NaN
    first: Indices  # stage s has the buckets from first[s] to first[s + 1]
    rate: Array  # by bucket, per day
    leaving: Array  # by bucket: the chance of finishing at the cell's end. The last keeps the rest.


@dataclass
class _Branch:
    parent: int
    law: Law
    rate: float
    probability: float = 0.0
    onset_probability: float = 0.0
    children: dict[tuple[Law, float], int] = field(default_factory=dict)


@lru_cache(maxsize=64)
def buckets(kernel: Kernel, step: float, cells: int) -> Buckets:
    """The buckets that a run of `cells` steps can reach."""
    expanded = kernel.expand()
    if isinstance(expanded, Shape):
        return _shape_buckets(kernel, step, cells)
    return staged_buckets([expanded], step, cells)[0]


def staged_buckets(kernels: list[Staged], step: float, cells: int) -> tuple[Buckets, Indices]:
    """The buckets of several kernels side by side, and the first stage of each."""
    branches: list[_Branch] = []
    starts = []
    for kernel in kernels:
        starts.append(len(branches))
        roots: dict[tuple[Law, float], int] = {}
        for each in kernel.present().values():
            _add_class(each, roots, branches)
    tables = [_leaving(branch.law, step, cells) for branch in branches]
    sizes = [len(leaving) for _, leaving in tables]
    before = [branches[b.parent].probability if b.parent != BIRTH else 1.0 for b in branches]
    probabilities = np.array([branch.probability for branch in branches])
    return Buckets(
        parent=np.array([branch.parent for branch in branches]),
        share=np.minimum(probabilities / before, 1.0),
        onset_share=np.array([branch.onset_probability for branch in branches]) / probabilities,
        skip=np.array([skip for skip, _ in tables]),
        fixed_days=np.array(
            [b.law.expectation() if b.law.is_fixed() else np.nan for b in branches]
        ),
        first=np.concatenate(([0], np.cumsum(sizes))),
        rate=np.repeat([float(branch.rate) for branch in branches], sizes),
        leaving=np.concatenate([leaving for _, leaving in tables]),
    ), np.array(starts)


def entry_chances(tables: Buckets) -> Array:
    """The chance that a case enters each stage on the very node of its infection."""
    chances = tables.share.copy()
    for stage, parent in enumerate(tables.parent):
        if parent != BIRTH:
            chances[stage] *= chances[parent] * tables.skip[parent]
    return chances


def entry_rate(tables: Buckets) -> float:
    """The mean rate of a case in its first cell."""
    return float(entry_chances(tables) * (1 - tables.skip) @ tables.rate[tables.first[:-1]])


def _add_class(
    each: CaseClass, roots: dict[tuple[Law, float], int], branches: list[_Branch]
) -> None:
    parent, siblings = BIRTH, roots
    for stage in each.stages:
        index = siblings.setdefault((stage.duration, stage.rate), len(branches))
        if index == len(branches):
            branches.append(_Branch(parent, stage.duration, stage.rate))
        branches[index].probability += each.probability
        parent, siblings = index, branches[index].children
    if each.detected_at_end:
        branches[parent].onset_probability += each.probability


def _leaving(law: Law, step: float, cells: int) -> tuple[float, Array]:
    """The chance of skipping a stage, and of leaving it after each cell."""
    if isinstance(law, Exponential):
        # Memoryless, so one bucket holds every age.
        leaving = -math.expm1(-step / law.mean)
        return 1 - leaving * law.mean / step, np.array([leaving])
    count = min(math.ceil(law.reach(TAIL) / step), cells) + 1
    return _from_survival(cell_survival(law, step, count + 1))


def _from_survival(survival: Array) -> tuple[float, Array]:
    count = max(min(int(np.count_nonzero(survival)), len(survival) - 1), 1)
    return 1 - survival[0], 1 - survival[1 : count + 1] / np.maximum(survival[:count], 1e-300)


def _shape_buckets(kernel: Kernel, step: float, cells: int) -> Buckets:
    """One stage, whose rate changes with age."""
    tables = course(kernel, step, cells)
    if tables.endless:
        skip, leaving = 0.0, np.zeros(len(tables.offspring) + 1)
        exposure = np.append(tables.offspring, 0.0)
    else:
        skip, leaving = _from_survival(np.append(tables.ongoing, tables.ongoing[-1]))
        exposure = tables.offspring[: len(leaving)] / tables.ongoing[: len(leaving)]
    return Buckets(
        parent=np.array([BIRTH]),
        share=np.ones(1),
        onset_share=np.zeros(1),
        skip=np.array([skip]),
        fixed_days=np.full(1, np.nan),
        first=np.array([0, len(leaving)]),
        rate=exposure / step,
        leaving=leaving,
    )
