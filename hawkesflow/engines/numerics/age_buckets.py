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

from hawkesflow.engines.numerics.course import TAIL, cell_survival, course
from hawkesflow.engines.result import INSTANT
from hawkesflow.model.durations import Exponential
from hawkesflow.model.fields import Array
from hawkesflow.model.laws import Law
from hawkesflow.model.process import Kernel
from hawkesflow.model.shapes import Shape
from hawkesflow.model.staged import CaseClass

Indices = NDArray[np.int64]
BIRTH, BURST = -1, -2


class Buckets(NamedTuple):
    """Stages, each after the one that leads to it, and their buckets, one a step of age.

    If a class has no random stage, the burst's cases of that class all end on one instant, which
    rounding would smear. The burst then has a copy of the stages to itself, with that instant.
    """

    parent: Indices  # the stage before, or BIRTH, or BURST
    share: Array  # of those who finish the parent, the share that enters this stage
    onset_share: Array  # of those who finish this stage, the share that is then detected
    skip: Array  # the chance that the stage is rounded to no time at all
    first: Indices  # stage s has the buckets from first[s] to first[s + 1]
    rate: Array  # by bucket, per day
    leaving: Array  # by bucket: the chance of finishing at the cell's end. The last keeps the rest.
    fixed_end: Array  # by stage: when the burst finishes it, in steps, if that is known; or NaN
    burst_entry: int = BIRTH  # BURST, if there is such a copy


@dataclass
class _StagePath:
    parent: int
    law: Law
    rate: float
    fixed_end: float  # the age at its end, or NaN if that is random
    probability: float = 0.0
    onset_probability: float = 0.0
    children: dict[tuple[Law, float], int] = field(default_factory=dict)


@lru_cache(maxsize=64)
def buckets(kernel: Kernel, step: float, cells: int) -> Buckets:
    """The buckets that a run of `cells` steps can reach."""
    expanded = kernel.expand()
    if isinstance(expanded, Shape):
        life = expanded.generation_time().support()[1]
        tables = _shape_buckets(kernel, step, cells)
        return tables if life == math.inf else _with_burst_copy(tables, np.array([life]), step)
    branches: list[_StagePath] = []
    roots: dict[tuple[Law, float], int] = {}
    for each in expanded.present().values():
        _add_class(each, roots, branches)
    tables = _staged_buckets(branches, step, cells)
    if not any(each.fixed_length() for each in expanded.present().values()):
        return tables
    return _with_burst_copy(tables, np.array([branch.fixed_end for branch in branches]), step)


def _staged_buckets(branches: list[_StagePath], step: float, cells: int) -> Buckets:
    tables = [_leaving(branch.law, step, cells) for branch in branches]
    sizes = [len(leaving) for _, leaving in tables]
    before = [branches[b.parent].probability if b.parent != BIRTH else 1.0 for b in branches]
    probabilities = np.array([branch.probability for branch in branches])
    return Buckets(
        parent=np.array([branch.parent for branch in branches]),
        share=np.minimum(probabilities / before, 1.0),
        onset_share=np.array([branch.onset_probability for branch in branches]) / probabilities,
        skip=np.array([skip for skip, _ in tables]),
        first=np.concatenate(([0], np.cumsum(sizes))),
        rate=np.repeat([float(branch.rate) for branch in branches], sizes),
        leaving=np.concatenate([leaving for _, leaving in tables]),
        fixed_end=np.full(len(branches), np.nan),
    )


def _with_burst_copy(tables: Buckets, fixed_ends: Array, step: float) -> Buckets:
    parents = np.where(tables.parent == BIRTH, BURST, tables.parent + len(tables.parent))
    return Buckets(
        parent=np.append(tables.parent, parents),
        share=np.tile(tables.share, 2),
        onset_share=np.tile(tables.onset_share, 2),
        skip=np.tile(tables.skip, 2),
        first=np.append(tables.first, tables.first[1:] + tables.first[-1]),
        rate=np.tile(tables.rate, 2),
        leaving=np.tile(tables.leaving, 2),
        fixed_end=np.append(tables.fixed_end, (fixed_ends - INSTANT) / step),
        burst_entry=BURST,
    )


def entry_chances(tables: Buckets) -> Array:
    """The chance that a case enters each stage on the very node of its infection."""
    chances = np.where(tables.parent == BURST, 0.0, tables.share)
    for stage, parent in enumerate(tables.parent):
        if parent >= 0:
            chances[stage] *= chances[parent] * tables.skip[parent]
    return chances


def entry_rate(tables: Buckets) -> float:
    """The mean rate of a case in its first cell."""
    return float(entry_chances(tables) * (1 - tables.skip) @ tables.rate[tables.first[:-1]])


def _add_class(
    each: CaseClass, roots: dict[tuple[Law, float], int], branches: list[_StagePath]
) -> None:
    parent, siblings, age = BIRTH, roots, 0.0
    for stage in each.stages:
        age += stage.duration.expectation() if stage.duration.is_fixed() else math.nan
        index = siblings.setdefault((stage.duration, stage.rate), len(branches))
        if index == len(branches):
            branches.append(_StagePath(parent, stage.duration, stage.rate, age))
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
        first=np.array([0, len(leaving)]),
        rate=exposure / step,
        leaving=leaving,
        fixed_end=np.full(1, np.nan),
    )
