"""The stages of all groups side by side, so that one loop takes every group through a stage.

Kernels' stages are matched by their place in the tree. A group that lacks a stage sends nobody
there, and one with fewer ages repeats its last.
"""

from typing import NamedTuple

import numpy as np

from hawkesflow.engines.simulators.cohort.groups.stages import (
    BIRTH,
    BURST,
    FIRST_STAGE,
    LEAVING,
    ONSET_SHARE,
    SHARE,
    GroupStages,
)
from hawkesflow.model.fields import Array

# A stage's ages run from `first` to `stop`, and nobody leaves before `first_leaving`. All three
# count ages times groups.
_STAGE = np.dtype(
    [(name, np.int64) for name in ("parent", "first", "first_leaving", "stop")]
    + [("has_share", bool), ("has_onsets", bool)],
    align=True,
)


class StageLanes(NamedTuple):
    """`GroupStages`, by group."""

    stages: Array
    facts: Array  # by stage, fact and group
    ages: Array  # by fact, and then by age and group in one dimension
    entry_weight: Array
    dispersion: Array


def lanes_of(stages: GroupStages) -> StageLanes:
    kernel, groups = stages.kernel, len(stages.kernel)
    found = [_paths(stages, number) for number in range(len(stages.dispersion))]
    # In this order a stage follows its parent, and its elder siblings.
    paths = sorted({path for own in found for path in own})
    places = {(BIRTH,): BIRTH, (BURST,): BURST} | {p: n for n, p in enumerate(paths, FIRST_STAGE)}
    numbers = np.array([[own.get(path, -1) for own in found] for path in paths])[:, kernel]
    facts = (stages.facts[numbers] * (numbers >= 0)[..., None]).transpose(0, 2, 1)
    table, ages, first = np.zeros(len(paths), _STAGE), [], 0
    for place, (path, own) in enumerate(zip(paths, numbers, strict=True)):
        own = np.where(own < 0, own.max(), own)
        low, count = stages.first_age[own], stages.first_age[own + 1] - stages.first_age[own]
        ages.append(
            stages.ages[(low + np.minimum(np.arange(count.max())[:, None], count - 1)).ravel()]
        )
        idle = np.append(ages[-1][:, LEAVING] > 0, True).argmax() // groups * groups
        is_drawn = (facts[place, SHARE] < 1).any(), facts[place, ONSET_SHARE].any()
        table[place] = (places[path[:-1]], first, first + idle, first + len(ages[-1]), *is_drawn)
        first += len(ages[-1])
    by_age = np.ascontiguousarray(np.concatenate(ages).T)
    by_group = stages.entry_weight[kernel], stages.dispersion[kernel]
    return StageLanes(table, np.ascontiguousarray(facts), by_age, *by_group)


def _paths(stages: GroupStages, kernel: int) -> dict[tuple[int, ...], int]:
    """A kernel's stages, by where their cases first wait and by which child they go on."""
    first, stop = stages.first_stage[kernel : kernel + 2].tolist()
    paths: list[tuple[int, ...]] = [(BIRTH,), (BURST,)]
    parents = stages.parent[first:stop].tolist()
    for number, parent in enumerate(parents):
        paths.append((*paths[parent], parents[:number].count(parent)))
    return {path: number for number, path in enumerate(paths[FIRST_STAGE:], first)}
