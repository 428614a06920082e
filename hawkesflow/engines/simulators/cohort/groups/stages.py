"""Kernels as stages and ages, for the cohort engine in a population.

A case is taken to begin a stage anywhere in a cell, and to spend half of its first and last cells
in it. The first cases have a copy of the stages, which follows them exactly until the end of their
first random stage.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.group_tables import GroupTables, Indices
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.immunity import TAIL, hazards_by_age, hazards_of
from hawkesflow.model.durations import Exponential
from hawkesflow.model.fields import Array
from hawkesflow.model.laws import Law
from hawkesflow.model.process import Kernel
from hawkesflow.model.shapes import Shape
from hawkesflow.model.staged import CaseClass

# Where cases wait to be sent on: the newly infected, the first cases, then each stage's leavers.
BIRTH, BURST, FIRST_STAGE = range(3)
# What is known of a stage, and of an age in it. A weight is a case's kernel, summed over the cell.
SHARE, ONSET_SHARE, SKIP, ENTRY_WEIGHT, SKIP_WEIGHT = range(5)
LEAVING, STAY_WEIGHT, LEAVE_WEIGHT = range(3)


class GroupStages(NamedTuple):
    """The stages of all kernels, each after the one that leads to it."""

    first_stage: Indices  # kernel k has the stages from first_stage[k] to first_stage[k + 1]
    parent: Indices  # by stage: where its cases wait before it
    facts: Array  # by stage. The shares are of those whom no earlier stage has taken.
    first_age: Indices  # stage s has the ages from first_age[s] to first_age[s + 1]
    ages: Array  # the last age of a stage keeps those who stay
    dispersion: Array  # by kernel; infinite for none
    entry_weight: Array  # by kernel: a case's mean weight in the cell of its infection
    kernel: Indices  # by group


@dataclass
class _StageNode:
    skip: float
    entry_weight: float
    skip_weight: float
    ages: Array
    parent: int = BIRTH
    share: float = 1.0
    onset_share: float = 0.0


def stages_of(tables: GroupTables, step: float, cells: int) -> GroupStages:
    return _of_kernels(tables.kernels, step, cells)._replace(kernel=tables.people.kernel)


@lru_cache(maxsize=32)
def _of_kernels(kernels: tuple[Kernel, ...], step: float, cells: int) -> GroupStages:
    each = [_kernel_stages(kernel, step, cells) for kernel in kernels]
    stages = [stage for own, _ in each for stage in own]
    dispersions = [kernel.dispersion if isinstance(kernel, Shape) else None for kernel in kernels]
    return GroupStages(
        np.cumsum([0] + [len(own) for own, _ in each]),
        np.array([stage.parent for stage in stages]),
        np.array([(s.share, s.onset_share, s.skip, s.entry_weight, s.skip_weight) for s in stages]),
        np.cumsum([0] + [len(stage.ages) for stage in stages]),
        np.concatenate([stage.ages for stage in stages]),
        np.array([dispersion or math.inf for dispersion in dispersions]),
        np.array([weight for _, weight in each]),
        np.zeros(0, np.int64),
    )


def _kernel_stages(kernel: Kernel, step: float, cells: int) -> tuple[list[_StageNode], float]:
    expanded = kernel.expand()
    if isinstance(expanded, Shape):
        born, first = _shape_stages(expanded, step, cells)
        return [born, first], (1 - born.skip) * born.entry_weight + born.skip * born.skip_weight
    stages: list[_StageNode] = []
    classes = list(expanded.present().values())
    weight = sum(_add(stages, classes, 0, BIRTH, None, step, cells))
    sum(_add(stages, classes, 0, BURST, 0.0, step, cells))
    return stages, weight


def _add(
    stages: list[_StageNode],
    classes: list[CaseClass],
    depth: int,
    parent: int,
    age: float | None,
    step: float,
    cells: int,
) -> Iterator[float]:
    """Add the next stages of classes that are alike so far, and yield their mean entry weights.

    `age` is that at which they begin, if it is known.
    """
    branches: dict[tuple[Law, float], list[CaseClass]] = {}
    for each in classes:
        if depth < len(each.stages):
            branches.setdefault((each.stages[depth].duration, each.stages[depth].rate), []).append(
                each
            )
    total = left = sum(each.probability for each in classes)
    for (law, rate), members in branches.items():
        stage = (
            _spread(law, rate, step, cells) if age is None else _timed(law, rate, age, step, cells)
        )
        probability = sum(each.probability for each in members)
        ending = [each for each in members if len(each.stages) == depth + 1]
        found = sum(each.probability for each in ending if each.detected_at_end)
        stage.parent, stage.share = parent, _share(probability, left)
        stage.onset_share = _share(found, sum(each.probability for each in ending))
        stages.append(stage)
        left -= probability
        later = age + law.expectation() if age is not None and law.is_fixed() else None
        place = FIRST_STAGE + len(stages) - 1
        after = sum(_add(stages, members, depth + 1, place, later, step, cells))
        yield probability / total * ((1 - stage.skip) * stage.entry_weight + stage.skip * after)


def _share(part: float, whole: float) -> float:
    return 0.0 if part <= 0 else 1.0 if part > whole * (1 - 1e-9) else part / whole


def _spread(law: Law, rate: float, step: float, cells: int) -> _StageNode:
    """A stage that begins anywhere in a cell."""
    skip, leaving = hazards_by_age(law, step, cells)
    weights = np.full(len(leaving), rate * step)
    return _StageNode(skip, rate * step / 2, 0.0, np.stack([leaving, weights, weights / 2], axis=1))


def _timed(law: Law, rate: float, begins: float, step: float, cells: int) -> _StageNode:
    """A stage that begins at a known time since the start."""
    rest = max(math.ceil((begins - INSTANT) / step) * step - begins, 0.0)
    count = 1 if isinstance(law, Exponential) else min(math.ceil(law.reach(TAIL) / step), cells) + 1
    edges = np.append(0.0, rest + step * np.arange(count + 1))
    survival = np.append(1.0, law.survival(edges[1:] + INSTANT))
    widths, ending = np.diff(edges), -np.diff(survival)
    spent = -np.diff(law.excess(edges)) - widths * survival[1:]
    spent = np.clip(spent / np.maximum(ending, 1e-300), 0.0, widths)
    leaving = hazards_of(survival[1:])
    ages = np.stack(
        [leaving, rate * widths[1:][: len(leaving)], rate * spent[1:][: len(leaving)]], 1
    )
    return _StageNode(float(ending[0]), rate * rest, rate * float(spent[0]), ages)


def _shape_stages(shape: Shape, step: float, cells: int) -> tuple[_StageNode, _StageNode]:
    """One stage whose weight changes with age, and its copy for the first cases."""
    law = shape.generation_time()
    life, numbers = (
        law.support()[1] / step,
        np.arange(min(math.ceil(law.reach(TAIL) / step), cells) + 2),
    )
    life = round(life) if life < math.inf and abs(life - round(life)) * step < INSTANT else life

    def infecting(low: Array, high: Array) -> Array:
        """The mean weight in each cell of cases infected between these shares of cell 0."""
        ages = step * np.array(
            [numbers - high, numbers - low, numbers + 1 - high, numbers + 1 - low]
        )
        excess = law.excess(np.maximum(ages, 0.0)) - np.minimum(ages, 0.0)
        mass = np.maximum(excess[0] - excess[1] - excess[2] + excess[3], 0.0)
        return shape.r0 * np.where(high > low, mass / (step * np.maximum(high - low, 1e-300)), 0.0)

    # Those infected before these shares are over when the cell begins, and when it ends.
    over, over_after = np.clip(numbers - life, 0, 1), np.clip(numbers + 1 - life, 0, 1)
    leaving = np.where(over < 1, (over_after - over) / np.maximum(1 - over, 1e-300), 1.0)
    born = np.stack(
        [leaving, infecting(over_after, np.ones_like(over)), infecting(over, over_after)], 1
    )
    mass = -shape.r0 * np.diff(law.survival(step * (numbers + 1) + INSTANT), prepend=1.0)
    first = np.stack([(numbers + 1 >= life).astype(float), mass, mass], axis=1)
    # The last age keeps the cases of a kernel that never ends, and they infect no more.
    born[-1, 1:] = first[-1, 1:] = 0.0
    skip, entry_weight, skip_weight = born[0].tolist()
    return _StageNode(skip, entry_weight, skip_weight, born[1:]), _StageNode(
        0.0, 0.0, 0.0, first, BURST
    )
