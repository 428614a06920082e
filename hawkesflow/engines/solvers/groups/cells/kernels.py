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
from hawkesflow.model.shapes import ExponentialShape, Hyperexponential
from hawkesflow.model.staged import Staged

# The tables of a kernel. The last is only for the first cases.
OFFSPRING, ONGOING, ONSETS, ONGOING_AFTER = range(4)
# The earliest of a law of waning, up to this share, are put off until the others begin.
_HEAD = 1e-9
# A law of waning whose quartiles lie so many days apart is followed in spans of so many cells.
_BROAD = ((64, 8), (32, 4))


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
    # What `spread` leaves out of broad laws: from a span of cells to each cell of the next spans.
    # That saves the square of their number, and its error is of second order as the others are.
    broad: Filter
    span: int  # 0 if no law is broad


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
        own = (_exactly(kernel, step, each.spread_offspring), each.ongoing, each.spread_onsets)
        short.append(shortened(own, [math.exp(-step / mean) for mean in _tail_means(kernel)]))
        # A kernel that is above zero from the first instant makes a cell's cases infect within it.
        if each.spread_offspring[0] > 0.3 * each.spread_offspring[1:2].sum():
            rounds = 2
    blocks = in_blocks(kind)
    endless = np.array([each.endless for each in courses], float)[blocks]
    has_onsets = any(len(each.onsets) + len(each.spread_onsets) for each in courses)
    spread = filter_of(short, blocks, pace_of(len(kind)))
    return KernelFilters(spread, burst, endless, has_onsets, rounds)


def _exactly(kernel: Kernel, step: float, offspring: Array) -> Array:
    """A mixture's table from its exponentials. Rounding errors would hide their geometric tails."""
    if not isinstance(kernel, Hyperexponential):
        return offspring
    parts = (
        share * course(ExponentialShape(mean=mean), step, len(offspring)).spread_offspring
        for share, mean in zip(*kernel.mixture(), strict=True)
    )
    padded = [np.pad(each, (0, len(offspring)))[: len(offspring)] for each in parts]
    return kernel.r0 * np.sum(padded, axis=0)


def _tail_means(kernel: Kernel) -> list[float]:
    """The means of a kernel's exponential times, each as often as one case may meet it."""
    expanded = kernel.expand()
    if not isinstance(expanded, Staged):
        law = expanded.generation_time()
        if isinstance(law, Hyperexponential):
            return sorted(law.mixture()[1].tolist())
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
    span, broad = min(filter(None, map(_span_of, laws)), default=0), []
    counts = [min(math.ceil(law.reach(TAIL) / step), cells + 2 * span) + 3 for law in laws]
    at_start, short = np.zeros((max(counts, default=0) + 1, 2, len(laws) + 1)), []
    for number, (law, ages) in enumerate(zip(laws, counts, strict=True)):
        within = cell_survival(law, step, ages)
        table = -np.diff(np.where(within > 1 - _HEAD, 1.0, within), prepend=1.0)
        ratios = [math.exp(-step / law.mean)] if isinstance(law, Exponential) else []
        table, later = _in_spans(table, span) if _span_of(law) else (table, np.zeros(0))
        short.append(shortened([table], ratios))
        broad.append(shortened([later], []))
        after = law.survival(step * np.arange(1, ages + 1) + INSTANT)
        before = np.append(1.0, after[:-1])
        # A delta kernel's cases may come on the very instant, and then meet half of those people.
        within = (before + after) / 2 if has_delta else np.clip(within, after, before)
        at_start[:ages, 0, number], at_start[:ages, 1, number] = before - within, within - after
    kind = np.frombuffer(packed, np.int64)
    blocks = in_blocks(kind)
    both = np.vstack([blocks, blocks if has_doses else np.full_like(blocks, -1)])
    near, far = (
        filter_of([*each, ([np.zeros(0)], [])], both, pace_of(len(kind))) for each in (short, broad)
    )
    return Waning(near, at_start, far, span)


@lru_cache(maxsize=64)
def _span_of(law: Law) -> int:
    width = 0 if isinstance(law, Exponential) else np.ptp(law.outlived_by(np.array([0.25, 0.75])))
    return next((cells for days, cells in _BROAD if width >= days), 0)


def _in_spans(table: Array, span: int) -> tuple[Array, Array]:
    """Share each lag between the two whole spans around it. That of none stays with the cells."""
    by_span = np.append(table, np.zeros(span - len(table) % span + span)).reshape(-1, span)
    onward = by_span * np.arange(span) / span
    rest = by_span - onward
    return rest[0], (onward[:-1] + rest[1:]).sum(axis=1) / span
