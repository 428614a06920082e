"""One backward pass for a model with groups: its blocks, its tables, and its cost."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from hawkesflow.engines.numerics.age_buckets import Buckets, Indices
from hawkesflow.engines.numerics.curve import integral_at, profile_curve
from hawkesflow.engines.numerics.group_tables import GroupTables, delta_time, group_tables
from hawkesflow.engines.numerics.time_scale import is_on_node
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.solvers.backward.complex_lanes import ROW, WIDTH, Complex, Lanes
from hawkesflow.engines.solvers.backward.groups.backward_pass import (
    Blocks,
    PassTables,
    ProfileSteps,
    group_clusters,
)
from hawkesflow.engines.solvers.backward.groups.cases import (
    DELTA,
    OWN_ROWS,
    SHAPE,
    STAGED,
    KernelTables,
)
from hawkesflow.engines.solvers.backward.one_pass import (
    margin_of,
    pass_work,
    shape_tables,
    staged_tables,
)
from hawkesflow.engines.solvers.backward.shape_pass import Ages
from hawkesflow.engines.solvers.backward.staged_pass import StageBuckets
from hawkesflow.errors import InputError
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Kernel, Model
from hawkesflow.model.shapes import Shape

# Questions go through a pass in batches whose rows take this many bytes, if they can.
_BATCH_BYTES = 2**25
_MOST_BYTES = 2**30
# Compiled code cannot be interrupted, so a batch is at most this much work.
_WORK_A_CALL = 1e9
_MOST_ATOMS = 20_000

_NONE, _NO_INDICES = np.zeros(0), np.zeros(0, np.int64)
_NO_AGES = Ages(_NONE, _NONE, _NONE, _NONE, False, math.inf)
_NO_BUCKETS = Buckets(_NO_INDICES, _NONE, _NONE, _NONE, _NO_INDICES, _NONE, _NONE, _NONE)
_NO_STAGES = StageBuckets(_NO_BUCKETS, _NONE, _NO_INDICES, 0.0, _NO_INDICES, _NO_INDICES)


class GroupPasses:
    """`one_pass` and `pass_work` for groups, up to the day `end` and `ahead` days past it."""

    def __init__(self, model: Model, start: float, end: float, ahead: float | None) -> None:
        self._tables, self._start, self._ahead = group_tables(model), start, ahead
        people = self._tables.people
        kinds = np.unique([people.kernel, people.detection], axis=1, return_inverse=True)[1].ravel()
        self._order, self._sizes = np.argsort(kinds, kind="stable"), np.bincount(kinds)
        self._kernel = people.kernel[self._order[self._sizes.cumsum() - 1]]
        self._seeded = np.append(np.flatnonzero(self._tables.burst), self._tables.count)
        self._periods = np.array([delta_time(each) or np.inf for each in self._tables.kernels])
        self.rows, self.has_delta = len(self._seeded), bool(people.is_delta.any())
        self.atoms = np.zeros(0)
        if self._tables.burst[people.is_delta].any():
            periods = np.unique(self._periods[np.isfinite(self._periods)])
            self.atoms = _sums_of(periods, end - start + (periods[-1] if ahead else 0.0))
        self._timeline = lru_cache(4)(self._new_timeline)

    def work(self, steps: Array, days: Array) -> Array:
        """About how many values a question updates. It is infinite if they do not fit in memory."""
        tables, ahead = self._tables, self._ahead or 0.0
        cells = (days + ahead) / steps + 1
        # An entry of the matrix is used in three sweeps, and costs a quarter of a bucket.
        entries = np.count_nonzero(tables.mixing.layers.any(axis=0))
        work = (cells + len(self.atoms)) * (entries + 30 * tables.count)
        size = 32 * len(tables.profiles) * (cells + len(self.atoms))
        for number, kernel in enumerate(tables.kernels):
            sizes = self._sizes[self._kernel == number]
            if math.isfinite(period := self._periods[number]):
                own, rows = 50 * (cells + len(self.atoms)), period / steps + len(self.atoms)
            else:
                own = pass_work(kernel, steps, days, ahead, tables.is_tested)
                rows = 2 * pass_work(kernel, steps, days, ahead, False) / cells
            work, size = (
                work + sizes.sum() * own,
                size + np.ceil(sizes / WIDTH).sum() * rows * 8 * ROW,
            )
        return np.where(size <= _MOST_BYTES, work, np.inf)

    def one_pass(self, step: float, horizons: Array, z: Complex) -> Complex:
        """G − 1 for a first case of each group that has some, and then Σ ∫σ(G − 1)."""
        tables, order = self._tables, np.argsort(-horizons, kind="stable")
        margin = max(margin_of(kernel, step, self._ahead) for kernel in tables.kernels)
        # Tables are built for a round number of cells, so that other horizons find them cached.
        enough = 2 ** math.ceil(math.log2(horizons.max() + margin))
        kernels = _kernels(tables, step, enough)
        rows = self._rows(kernels)
        work = self.work(np.array([step]), step * horizons.max(keepdims=True))[0]
        size = self._batch_size(rows, int(np.clip(_WORK_A_CALL / work, 8, WIDTH)), len(order))
        values = np.empty((len(self._seeded), len(order)), complex)
        for first in range(0, len(order), size):
            chosen = order[first : first + size]
            timeline = self._timeline(step, int(horizons[chosen[0]]) + margin)
            blocks = self._blocks(rows, horizons[chosen], z[:, chosen])
            world = PassTables(
                tables.people, tables.mixing, kernels, blocks, timeline, horizons[chosen]
            )
            values[:, chosen] = group_clusters(world, margin)[self._seeded]
        return values

    def _rows(self, kernels: KernelTables) -> Indices:
        """How many rows a block of each kind of group has."""
        stages, buckets, rates = kernels.sizes.T[:3]
        own = OWN_ROWS + len(self.atoms) * (kernels.kind == DELTA)
        own = np.where(kernels.kind == STAGED, 2 + buckets + stages + 2 * rates, own)
        return np.asarray((kernels.ring + own)[self._kernel])

    def _batch_size(self, rows: Indices, most: int, questions: int) -> int:
        """With fewer questions, more groups share a block."""

        def memory(size: int) -> int:
            return int(8 * ROW * (rows * -(-self._sizes // (WIDTH // size))).sum())

        size = min(most, questions)
        while size > 1 and memory(size) > max(_BATCH_BYTES, 1.5 * memory(1)):
            size //= 2
        return size

    def _blocks(self, rows: Indices, horizons: Array, z: Complex) -> Blocks:
        most, ends = WIDTH // len(horizons), self._sizes.cumsum()
        firsts = [range(end - size, end, most) for size, end in zip(self._sizes, ends, strict=True)]
        first_group = np.concatenate([*firsts, ends[-1:]])
        # The lanes that a block has left over ask nothing, and have no horizon.
        question = np.minimum(np.arange(WIDTH) // np.diff(first_group)[:, None], len(horizons))
        factors = np.pad(special.expm1(z), ((0, 0), (0, 1)))[:, question]
        infected, detected = np.ascontiguousarray(np.concatenate([factors.real, factors.imag], 2))
        afterwards = 0.0 if self._ahead is None else -1.0
        lanes = Lanes(0, np.append(horizons, -1.0)[question], infected, detected, afterwards)
        first_row = np.append(0, np.repeat(rows, list(map(len, firsts))).cumsum())
        return Blocks(self._order, first_group, first_row, lanes)

    def _new_timeline(self, step: float, cells: int) -> ProfileSteps:
        tables, start = self._tables, self._start
        integrals = tables.levels(start, step, cells).integrals
        atoms = self.atoms[self.atoms < step * cells - 2 * INSTANT]
        factors, hazards = np.zeros((2, len(tables.profiles), len(atoms)))
        for number, profile in enumerate(tables.profiles if len(atoms) else ()):
            factors[number] = profile(start + atoms + INSTANT)
            curve = profile_curve(profile, start, start + step * cells)
            hazards[number] = integral_at(curve, start + atoms)
        later = np.searchsorted(atoms, atoms + self._periods[:, None] - 10 * INSTANT)
        by_profile = np.ascontiguousarray(integrals.T)
        return ProfileSteps(
            step=step,
            factors=np.ascontiguousarray(np.vstack([integrals / step, factors.T])),
            found=-np.expm1(-by_profile),
            hazards=np.ascontiguousarray(np.pad(by_profile.cumsum(axis=1), ((0, 0), (1, 0)))),
            atoms=np.where(is_on_node(atoms, step), np.round(atoms / step), atoms / step),
            atom_hazards=hazards,
            next_atom=np.where(later < len(atoms), later, -1),
        )


def _sums_of(periods: Array, span: float) -> Array:
    """The times up to `span` that some number of generations of these lengths add up to."""
    times = np.zeros(1)
    for period in periods.tolist():
        for doubling in range(int((span + INSTANT) / period).bit_length()):
            times = np.sort(np.append(times, times + period * 2**doubling))
            times = times[(np.diff(times, prepend=-1) > 10 * INSTANT) & (times <= span + INSTANT)]
            if len(times) > _MOST_ATOMS:
                raise InputError(
                    f"the groups' delta kernels put infections on over {_MOST_ATOMS:,} instants. "
                    "Round their means to a tenth of a day, shorten the run, or use `simulate`"
                )
    return times


@lru_cache(maxsize=8)
def _kernels(tables: GroupTables, step: float, cells: int) -> KernelTables:
    kinds, stages, ages, *numbers = zip(
        *(_kernel_tables(kernel, step, cells) for kernel in tables.kernels), strict=True
    )
    sized = [
        (s.buckets.parent, s.buckets.rate, s.rates, s.newborn, s.newborn_rates) for s in stages
    ]
    sizes = np.array([list(map(len, each)) for each in sized])
    return KernelTables(
        np.array(kinds), _stacked(stages), sizes, _stacked(ages), *map(np.array, numbers)
    )


def _kernel_tables(
    kernel: Kernel, step: float, cells: int
) -> tuple[int, StageBuckets, Ages, int, float, float]:
    """One kernel's entries in `KernelTables`, but for its sizes."""
    if not isinstance(kernel, Shape):
        stages = staged_tables(kernel, step, cells)
        return STAGED, stages, _NO_AGES, 1, stages.entry_rate, 0.0
    if (period := delta_time(kernel)) is None:
        ages = shape_tables(kernel, step, cells)
        return SHAPE, _NO_STAGES, ages, len(ages.early), ages.early[0] + ages.late[0], 0.0
    # A step longer than the generation gives an answer that is never trusted.
    lag = max(round(period / step) if is_on_node(np.array(period), step) else period / step, 1)
    ring = np.zeros(min(math.ceil(lag), cells) + 1)
    ages = Ages(
        ring, ring, np.array([float(kernel.r0)]), ring, False, kernel.dispersion or math.inf
    )
    return DELTA, _NO_STAGES, ages, len(ring), 0.0, float(lag)


def _stacked(items: Sequence[Any]) -> Any:
    """Named tuples as one, whose fields have a first dimension more. Arrays are padded."""
    if isinstance(items[0], tuple):
        return type(items[0])(*map(_stacked, zip(*items, strict=True)))
    if not isinstance(items[0], np.ndarray):
        return np.array(items)
    stack = np.zeros((len(items), max(1, *map(len, items))), items[0].dtype)
    for row, item in zip(stack, items, strict=True):
        row[: len(item)] = item
    return stack
