"""Time grids that have a node on every output day, and extrapolation between their steps."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inlined
from hawkesflow.engines.result import INSTANT
from hawkesflow.model.fields import Array


class TimeGrid(NamedTuple):
    """The coarsest grid for some of the days: which they are, the step, and their nodes."""

    days: NDArray[np.intp]
    step: float
    nodes: NDArray[np.int64]


def grids(start: float, days: Array) -> tuple[TimeGrid, ...]:
    """One grid from `start` through all the days if they allow it, or else one for each day."""
    return _grids((days - start).tobytes())


@lru_cache(maxsize=64)
def _grids(packed: bytes) -> tuple[TimeGrid, ...]:
    elapsed = np.frombuffer(packed)
    steps = [1 / parts for parts in range(1, 25)]
    if (elapsed > INSTANT).any():
        first = elapsed[elapsed > INSTANT][0]
        if elapsed[-1] / first <= 4 * len(elapsed):
            steps.append(first / math.ceil(first))
    for step in steps:
        nodes = np.round(elapsed / step)
        if np.abs(nodes * step - elapsed).max() <= INSTANT:
            return (TimeGrid(np.arange(len(elapsed)), float(step), nodes.astype(np.int64)),)
    cells = np.ceil(elapsed - INSTANT).astype(np.int64)
    return tuple(
        TimeGrid(np.array([day]), float(elapsed[day] / count) if count else 1.0, np.array([count]))
        for day, count in enumerate(cells)
    )


@inlined
def extrapolate(coarse: float, fine: float) -> float:
    """Richardson's limit of a second-order method, from a step and its half.

    It works on logarithms, because an error in the growth rate compounds.
    """
    ratio = fine / coarse
    if abs(ratio - 1) < 0.02:
        gap = ratio - 1
        return fine * (1 + gap * (1 / 3 + gap * (-1 / 9 + gap * (5 / 81 - gap * 10 / 243))))
    return fine * ratio ** (1 / 3) if 0.25 < ratio < 4 else fine
