"""Convolutions of many groups' histories at once, with exponential tails as running sums.

An exponential stage adds a geometric sequence to a table. Passing the history through the running
sum z[n] = y[n] + r·z[n − 1] takes that sequence out of the table, so the SEIR model needs a few
terms where it would need hundreds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.compiled import in_place, inlined, unsigned
from hawkesflow.engines.numerics.group_tables import Indices
from hawkesflow.engines.numerics.vectors.operations import Floats, aligned_zeros, folded, where
from hawkesflow.engines.solvers.groups.cells.lanes import WIDTH, filled, load, store
from hawkesflow.model.fields import Array

# The share of a table's sum that may be lost in shortening it.
_LOSS = 1e-9
# A convolution takes four vectors at a time. A history begins with so many zeros.
_STRIDE = 4 * WIDTH


class Filter(NamedTuple):
    """Tables for blocks of eight groups. Under five groups share a vector with several ages."""

    taps: Array  # each table by falling age and group, without the zeros at either end
    # By block and each of three tables, in one dimension: its first tap, its end, and how far a
    # tap's place in the history is from its own plus `now`.
    spans: Indices
    newest: Array  # by block, table and lane: the weight of the cell's own events
    ratios: Array  # by block, running sum and lane
    pace: int  # the values that a cell adds to a block's history
    reach: int  # the most values of it that a table needs

    @property
    def work(self) -> int:
        """The multiplications of a cell."""
        return int((self.spans[1::3] - self.spans[::3]).sum())


class FilterMemory(NamedTuple):
    """What a filter has been fed. Its user keeps `now`, the place of the open cell."""

    values: Array  # by block, then cell and group in one dimension
    sums: Array  # as `Filter.ratios`
    room: int  # so many values are forgotten at a time


FIRST_CELL = _STRIDE


def shortened(tables: Sequence[Array], ratios: Sequence[float]) -> tuple[list[Array], list[float]]:
    """Tables with these geometric sequences taken out, if that is accurate and saves work."""
    plain, heads = [_trimmed(table, 1e-13 * table.max(initial=0.0)) for table in tables], []
    for table in tables if ratios else ():
        head = table.copy()
        for ratio in ratios:
            head[1:] = head[1:] - ratio * head[:-1]
        # The last entries of a table that was cut off follow no rule.
        head = head[: max(len(head) - 2, 0)]
        head = _trimmed(head, 1e-13 * table.max(initial=0.0))
        restored = np.append(head, np.zeros(len(table) - len(head)))
        for ratio in ratios:
            _running_sum(restored, ratio)
        if not np.abs(restored - table).sum() <= _LOSS * table.sum():
            break
        heads.append(head)
    if len(heads) == len(tables) and 2 * sum(map(len, heads)) < sum(map(len, plain)):
        return heads, list(ratios)
    return plain, []


def _trimmed(table: Array, noise: float) -> Array:
    (used,) = np.nonzero(np.abs(table) > noise)
    return table[: used[-1] + 1 if len(used) else 0]


@in_place
def _running_sum(values: Array, ratio: float) -> None:
    carry = 0.0
    for age in range(unsigned(len(values))):
        carry = values[age] = values[age] + ratio * carry


def filter_of(kinds: Sequence[tuple[list[Array], list[float]]], kind: Indices, pace: int) -> Filter:
    """One filter from what `shortened` gave for each kind. `kind` is by block and lane."""
    count = len(kinds[0][0])
    ratios = np.zeros((max(len(each) for _, each in kinds), len(kinds)))
    newest = np.zeros((count, len(kinds)))
    for number, (tables, own_ratios) in enumerate(kinds):
        ratios[: len(own_ratios), number] = own_ratios
        newest[:, number] = [table[:1].sum() for table in tables]
    # Blocks whose groups are of the same kinds share their taps.
    patterns = [tuple(row) for row in kind[:, :pace].tolist()]
    spans, parts, used, reach = {each: [(0, 0, 0)] * 3 for each in patterns}, [], 0, 0
    for pattern, own in spans.items():
        for table in range(count):
            taps, skipped = _taps([kinds[each][0][table] for each in pattern])
            parts.append(taps)
            used, reach = used + len(taps), max(reach, len(taps) + skipped)
            own[table] = used - len(taps), used, pace - skipped - used
    newest, ratios = (each[:, kind].swapaxes(0, 1).copy() for each in (newest, ratios))
    all_taps = np.concatenate(parts, out=aligned_zeros(used))
    all_spans = np.array([spans[each] for each in patterns]).ravel()
    return Filter(all_taps, all_spans, newest, ratios, pace, reach)


def _taps(tables: list[Array]) -> tuple[Array, int]:
    """One table for each lane as taps, and how many zeros were left out at the youngest ages."""
    pace, ages = len(tables), max(map(len, tables))
    by_age = np.zeros((ages + _STRIDE, pace))
    for lane, table in enumerate(tables):
        by_age[: len(table), lane] = table
    first = int(np.argmax(by_age != 0)) // pace
    stop = ages + (first - ages) % (_STRIDE // pace)
    return by_age[first:stop][::-1].ravel(), first * pace


def new_history(tables: Filter, cells: int) -> FilterMemory:
    """With room for all the cells, or for a few times as many as the tables reach back."""
    kept = -(-tables.reach // WIDTH)
    room = 3 * kept + 64
    vectors = min(kept + room, (FIRST_CELL + cells * tables.pace) // WIDTH + 1) + 2
    values = aligned_zeros(len(tables.newest), WIDTH * vectors)
    return FilterMemory(values, aligned_zeros(*tables.ratios.shape), WIDTH * room)


@inlined
def convolve(tables: Filter, history: FilterMemory, now: int, block: int, table: int) -> Floats:
    """Σ table[k] · events[cell − k], as if the open cell had no events."""
    taps, values, spans, span = tables.taps, history.values, tables.spans, 9 * block + 3 * table
    tap, stop, a = spans[unsigned(span)], spans[unsigned(span + 1)], filled(0.0)
    if tap == stop:
        return a
    gap = now + spans[unsigned(span + 2)]
    if tap + gap < 0:
        tap += (_STRIDE - 1 - tap - gap) & -_STRIDE
    gap += block * values.shape[1]
    b = c = d = a
    while tap < stop:
        at = tap + gap
        a = a + load(taps, tap) * load(values, at)
        b = b + load(taps, tap + WIDTH) * load(values, at + WIDTH)
        c = c + load(taps, tap + 2 * WIDTH) * load(values, at + 2 * WIDTH)
        d = d + load(taps, tap + 3 * WIDTH) * load(values, at + 3 * WIDTH)
        tap += _STRIDE
    a = (a + b) + (c + d)
    return a if tables.pace == WIDTH else folded(a, tables.pace)


@inlined
def feed(tables: Filter, history: FilterMemory, now: int, block: int, events: Floats) -> None:
    """Add the events of the open cell, and carry the running sums into the next."""
    at, size = block * history.values.shape[1] + now, WIDTH * tables.ratios.shape[1]
    store(history.values, at, load(history.values, at) + events)
    carry, place = filled(0.0), block * size
    while place < (block + 1) * size:
        carry = carry + load(tables.ratios, place) * (load(history.sums, place) + events)
        store(history.sums, place, carry)
        place += WIDTH
    store(history.values, at + tables.pace, carry)


@inlined
def next_cell(history: FilterMemory, place: int) -> int:
    """The new `now`, which is this place unless the oldest values must make room."""
    values = history.values
    if place + 2 * WIDTH <= values.shape[1]:
        return place
    at = 0
    while at < values.size - history.room:
        store(values, at, load(values, at + history.room))
        at += WIDTH
    return place - history.room


@inlined
def rescale_history(history: FilterMemory, now: int, block: int, factor: Floats) -> None:
    """Multiply all that a block has been fed. `factor` repeats with the filter's pace."""
    values, sums = history.values, history.sums
    at = block * values.shape[1]
    while at <= block * values.shape[1] + now + WIDTH:
        value = load(values, at) * factor
        store(values, at, where(value > 1e-200, value, 0.0))
        at += WIDTH
    at = block * sums.shape[1] * WIDTH
    while at < (block + 1) * sums.shape[1] * WIDTH:
        store(sums, at, load(sums, at) * factor)
        at += WIDTH
