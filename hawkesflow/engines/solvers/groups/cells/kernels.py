"""The groups' kernels, and their laws of waning, as the filters of one pass."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.course import TAIL, cell_survival, course
from hawkesflow.engines.numerics.group_tables import GroupTables
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.solvers.groups.cells.filters import Filter, filter_of, shortened
from hawkesflow.engines.solvers.groups.cells.lanes import in_blocks, pace_of
from hawkesflow.model.durations import Exponential
from hawkesflow.model.fields import Array
from hawkesflow.model.laws import Law
from hawkesflow.model.process import Kernel
from hawkesflow.model.staged import Staged

# The tables of a kernel. The last is only for the first cases.
OFFSPRING, ONGOING, ONSETS, ONGOING_AFTER = range(4)
# The earliest of a law of waning, up to this share, are put off until the others begin.
_HEAD = 1e-9


class KernelFilters(NamedTuple):
    spread: Filter  # for cases infected anywhere in a cell
    burst: Array  # for the first cases, by cell, table and kernel; the last cell is empty
    endless: Array  # by block and lane: 1 if no case is ever over
    has_onsets: bool
    rounds: int  # how often a cell's infections are worked out from a guess of them


class Waning(NamedTuple):
    """The last law is that of groups whose immunity lasts, and the last cell is empty."""

    spread: Filter  # each block twice: for all the immune, and for those without a dose
    # By cell, end of the cell and law: the chance that immunity from the start ends there. A time
    # within a cell is shared between its ends so as to keep its mean. If half went to each, a
    # fixed time would leave an error of first order.
    at_start: Array


def kernel_tables(tables: GroupTables, step: float, cells: int) -> KernelFilters:
    return _kernel_tables(tables.kernels, tables.people.kernel.tobytes(), step, cells)


def waning_tables(tables: GroupTables, step: float, cells: int) -> Waning:
    kinds = tables.people.waning.tobytes(), tables.is_vaccinated, bool(tables.people.is_delta.any())
    return _waning_tables(tables.wanings, *kinds, step, cells)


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
    blocks = in_blocks(kind)
    endless = np.array([each.endless for each in courses], float)[blocks]
    has_onsets = any(len(each.onsets) + len(each.spread_onsets) for each in courses)
    spread = filter_of(short, blocks, pace_of(len(kind)))
    return KernelFilters(spread, burst, endless, has_onsets, rounds)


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
def _waning_tables(
    laws: tuple[Law, ...], packed: bytes, has_doses: bool, has_delta: bool, step: float, cells: int
) -> Waning:
    counts = [min(math.ceil(law.reach(TAIL) / step), cells) + 3 for law in laws]
    at_start, short = np.zeros((max(counts, default=0) + 1, 2, len(laws) + 1)), []
    for number, (law, ages) in enumerate(zip(laws, counts, strict=True)):
        within = cell_survival(law, step, ages)
        table = -np.diff(np.where(within > 1 - _HEAD, 1.0, within), prepend=1.0)
        ratios = [math.exp(-step / law.mean)] if isinstance(law, Exponential) else []
        short.append(shortened([table], ratios))
        after = law.survival(step * np.arange(1, ages + 1) + INSTANT)
        before = np.append(1.0, after[:-1])
        # A delta kernel's cases may come on the very instant, and then meet half of those people.
        within = (before + after) / 2 if has_delta else np.clip(within, after, before)
        at_start[:ages, 0, number], at_start[:ages, 1, number] = before - within, within - after
    kind = np.frombuffer(packed, np.int64)
    blocks = in_blocks(kind)
    both = np.vstack([blocks, blocks if has_doses else np.full_like(blocks, -1)])
    return Waning(filter_of([*short, ([np.zeros(0)], [])], both, pace_of(len(kind))), at_start)
