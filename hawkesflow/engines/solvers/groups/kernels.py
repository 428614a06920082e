"""The groups' kernels, and their laws of waning, as the filters of one pass."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.course import TAIL, cell_survival, course
from hawkesflow.engines.numerics.filters import Filter, filter_of, shortened
from hawkesflow.engines.numerics.group_tables import GroupTables, Indices
from hawkesflow.engines.result import INSTANT
from hawkesflow.model.durations import Exponential
from hawkesflow.model.fields import Array
from hawkesflow.model.laws import Law
from hawkesflow.model.process import Kernel
from hawkesflow.model.staged import Staged

# The tables of a kernel. The last is only for the first cases.
OFFSPRING, ONGOING, ONSETS, ONGOING_AFTER = range(4)


class KernelFilters(NamedTuple):
    spread: Filter  # for cases infected anywhere in a cell
    burst: Array  # for the first cases, by cell, table and kernel; the last cell is empty
    is_endless: Array  # by group
    rounds: int  # how often a cell's infections are worked out from a guess of them


class Waning(NamedTuple):
    spread: Filter
    at_start: Array  # by cell and law: the chance that immunity from the start ends in it


def kernel_tables(tables: GroupTables, step: float, cells: int) -> KernelFilters:
    return _kernel_tables(tables.kernels, tables.people.kernel.tobytes(), step, cells)


def waning_tables(tables: GroupTables, step: float, cells: int) -> Waning:
    return _waning_tables(tables.wanings, tables.people.waning.tobytes(), step, cells)


@lru_cache(maxsize=12)
def _kernel_tables(
    kernels: tuple[Kernel, ...], packed: bytes, step: float, cells: int
) -> KernelFilters:
    kind, courses = np.frombuffer(packed, np.int64), [course(k, step, cells) for k in kernels]
    burst = np.zeros((max(len(each.offspring) for each in courses) + 1, 4, len(kernels)))
    short, rounds = [], 1
    for number, (kernel, each) in enumerate(zip(kernels, courses, strict=True)):
        for row, table in enumerate(
            (each.offspring, each.ongoing, each.onsets, each.ongoing_after)
        ):
            burst[: len(table), row, number] = table
        own = (each.spread_offspring, each.ongoing, each.spread_onsets)
        short.append(shortened(own, [math.exp(-step / mean) for mean in _tail_means(kernel)]))
        # A kernel that is above zero from the first instant makes a cell's cases infect within it.
        if each.spread_offspring[0] > 0.3 * each.spread_offspring[1:2].sum():
            rounds = 2
    is_endless = np.array([each.endless for each in courses])[kind]
    return KernelFilters(filter_of(short, kind), burst, is_endless, rounds)


def _tail_means(kernel: Kernel) -> list[float]:
    """The means of a kernel's exponential times, each as often as one case may meet it."""
    expanded = kernel.expand()
    if not isinstance(expanded, Staged):
        law = expanded.generation_time()
        return [law.mean] if isinstance(law, Exponential) else []
    found: list[float] = []
    for each in expanded.present().values():
        means = [s.duration.mean for s in each.stages if isinstance(s.duration, Exponential)]
        for mean in set(means):
            found += [mean] * (means.count(mean) - found.count(mean))
    return sorted(found)


@lru_cache(maxsize=12)
def _waning_tables(laws: tuple[Law, ...], packed: bytes, step: float, cells: int) -> Waning:
    at_start, short = np.zeros((cells * bool(laws), len(laws) + 1)), []
    for number, law in enumerate(laws):
        ages = min(math.ceil(law.reach(TAIL) / step), cells) + 3
        table = -np.diff(cell_survival(law, step, ages), prepend=1.0)
        ratios = [math.exp(-step / law.mean)] if isinstance(law, Exponential) else []
        short.append(shortened([table], ratios))
        ends = law.survival(step * np.arange(1, cells + 1) + INSTANT)
        at_start[:, number] = -np.diff(ends, prepend=1.0)
    kind: Indices = np.frombuffer(packed, np.int64)
    return Waning(filter_of(short or [([np.zeros(0)], [])], kind), at_start)
