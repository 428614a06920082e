"""Convolutions of many groups' histories at once, with exponential tails as running sums.

An exponential stage adds a geometric sequence to a table. Passing the history through the running
sum z[n] = y[n] + r·z[n − 1] takes that sequence out of the table, so the SEIR model needs a few
terms where it would need hundreds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import compiled, inlined, inner, unsigned
from hawkesflow.model.fields import Array

# The share of a table's sum that may be lost in shortening it.
_LOSS = 1e-9
# A loop over fewer values than this is too short for SIMD.
_WIDTH = 16
# Loops take so many rows of taps, and two running sums, at a time: short bodies are slow to start.
_ROWS = 4


class Filter(NamedTuple):
    """Tables by age and group. Ages are padded to rows of `width` values, and sums to pairs."""

    taps: Array  # by table, then age and group in one dimension
    lengths: NDArray[np.int64]  # by table: the values in use, a multiple of the width
    newest: Array  # by table and group: the weight of the cell's own events
    ratios: Array  # by running sum and group
    width: int


class FilterMemory(NamedTuple):
    """What a filter has been fed."""

    values: Array  # by cell and group in one dimension, the newest cell first
    now: NDArray[np.int64]  # one number: where that cell begins
    sums: Array  # by running sum and group
    partial: Array  # room for one row of products


def shortened(tables: Sequence[Array], ratios: Sequence[float]) -> tuple[list[Array], list[float]]:
    """Tables with these geometric sequences taken out, if that is accurate and saves work."""
    heads = []
    for table in tables:
        head = table.copy()
        for ratio in ratios:
            head[1:] = head[1:] - ratio * head[:-1]
        # The last entries of a table that was cut off follow no rule.
        head = head[: max(len(head) - 2, 0)]
        head = _trimmed(head, 1e-13 * table.max(initial=0.0))
        restored = _running_sums(np.pad(head, (0, len(table) - len(head))), np.array(ratios, float))
        if not np.abs(restored - table).sum() <= _LOSS * table.sum():
            break
        heads.append(head)
    plain = [_trimmed(table, 1e-13 * table.max(initial=0.0)) for table in tables]
    if len(heads) == len(tables) and 2 * sum(map(len, heads)) < sum(map(len, plain)):
        return heads, list(ratios)
    return plain, []


def _trimmed(table: Array, noise: float) -> Array:
    (used,) = np.nonzero(np.abs(table) > noise)
    return table[: used[-1] + 1 if len(used) else 0]


@compiled
def _running_sums(values: Array, ratios: Array) -> Array:
    for ratio in ratios:
        for age in range(1, len(values)):
            values[age] += ratio * values[age - 1]
    return values


def filter_of(kinds: Sequence[tuple[list[Array], list[float]]], kind: NDArray[np.int64]) -> Filter:
    """One filter from what `shortened` gave for each kind of group. Kind −1 has no tables."""
    groups, count = len(kind), len(kinds[0][0])
    ages_a_row = -(-_WIDTH // groups)
    ages = np.array([max(len(tables[n]) for tables, _ in kinds) for n in range(count)])
    ages += -ages % (_ROWS * ages_a_row)
    taps = np.zeros((count, max(ages.max(), _ROWS * ages_a_row), len(kinds) + 1))
    pairs = max(1, *((len(each) + 1) // 2 for _, each in kinds))
    ratios = np.zeros((2 * pairs, len(kinds) + 1))
    for number, (tables, own_ratios) in enumerate(kinds):
        ratios[: len(own_ratios), number] = own_ratios
        for row, table in zip(taps, tables, strict=True):
            row[: len(table), number] = table
    taps = np.ascontiguousarray(taps[..., kind])
    return Filter(
        taps.reshape(count, -1),
        ages * groups,
        taps[:, 0].copy(),
        np.ascontiguousarray(ratios[:, kind]),
        ages_a_row * groups,
    )


def new_history(tables: Filter, cells: int) -> FilterMemory:
    """With room for all the cells, or for a few times as many as the tables reach back."""
    groups, longest = tables.newest.shape[1], tables.taps.shape[1]
    room = min(cells, 3 * (longest // groups) + 64) * groups
    sums, partial = np.zeros(tables.ratios.shape), np.zeros(tables.width)
    return FilterMemory(np.zeros(room + _ROWS * tables.width), np.array([room]), sums, partial)


@inner
def _move_back(history: FilterMemory, kept: int) -> None:
    """Make room, by forgetting all but the newest values."""
    values = history.values
    now = history.now[0] = len(values) - _ROWS * len(history.partial) - kept
    for place in range(unsigned(kept)):
        values[unsigned(now) + place] = values[place]


@inlined
def open_cell(tables: Filter, history: FilterMemory) -> None:
    """Carry the running sums into a new cell, as if it had no events."""
    groups = unsigned(tables.newest.shape[1])
    if history.now[0] == 0:
        _move_back(history, tables.taps.shape[1])
    history.now[0] -= tables.newest.shape[1]
    cell = history.values[history.now[0] :]
    for row in range(0, len(tables.ratios), 2):
        ratios, sums = tables.ratios[row:], history.sums[row:]
        for group in range(groups):
            first = ratios[0, group] * sums[0, group] + (cell[group] if row else 0.0)
            second = first + ratios[1, group] * sums[1, group]
            sums[0, group], sums[1, group], cell[group] = first, second, second


@inlined
def feed(tables: Filter, history: FilterMemory, events: Array) -> None:
    """Add the events of the open cell."""
    cell = history.values[history.now[0] :]
    for row in range(0, len(tables.ratios), 2):
        sums = history.sums[row:]
        for group in range(unsigned(len(events))):
            first, second = sums[0, group] + events[group], sums[1, group] + events[group]
            sums[0, group], sums[1, group], cell[group] = first, second, second


@inlined
def _add_rows(taps: Array, values: Array, sums: Array, is_first: bool) -> None:
    width = unsigned(len(sums))
    for a in range(width):
        b = a + width
        c = b + width
        d = c + width
        four = taps[a] * values[a] + taps[b] * values[b] + taps[c] * values[c] + taps[d] * values[d]
        sums[a] = four if is_first else sums[a] + four


@inlined
def convolve(tables: Filter, table: int, history: FilterMemory, out: Array) -> None:
    """For each group, Σ table[k] · events[cell − k], over what has been fed."""
    taps, values, stride = (
        tables.taps[table],
        history.values[history.now[0] :],
        _ROWS * tables.width,
    )
    sums = out if len(out) == tables.width else history.partial
    for first in range(0, max(min(tables.lengths[table], len(values) - stride), 1), stride):
        _add_rows(taps[first:], values[first:], sums, first == 0)
    for group in range(0 if len(out) == tables.width else len(out)):
        out[group] = 0.0
        for lane in range(group, tables.width, len(out)):
            out[group] += sums[unsigned(lane)]


@inlined
def rescale_history(history: FilterMemory, group: int, factor: float) -> None:
    """Multiply all that a group has been fed."""
    for place in range(history.now[0] + group, len(history.values), history.sums.shape[1]):
        value = history.values[place] * factor
        history.values[place] = value if value > 1e-200 else 0.0
    for row in range(len(history.sums)):
        history.sums[row, group] *= factor
