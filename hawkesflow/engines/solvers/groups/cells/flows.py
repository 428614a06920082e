"""Doses and waning in the mean: half of a cell's before its infections, and half after them.

The immune are followed as a whole, and while unvaccinated, over the share of the people who are.
"""

from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.compiled import inlined, inner, signed
from hawkesflow.engines.numerics.group_tables import GroupTables, Indices
from hawkesflow.engines.numerics.vectors.operations import Floats, aligned_zeros, greater, where
from hawkesflow.engines.solvers.groups.cells.filters import (
    FilterMemory,
    convolve,
    feed,
    filter_of,
    new_history,
    next_cell,
)
from hawkesflow.engines.solvers.groups.cells.kernels import Waning, waning_tables
from hawkesflow.engines.solvers.groups.cells.lanes import (
    BLOCK,
    DEPLETES,
    EFFICACY,
    GUESS,
    IMMUNE_AT_START,
    KINDS,
    LAW,
    PROTECTED,
    RETURNING,
    RETURNING_UNDOSED,
    SUSCEPTIBLE,
    UNVACCINATED,
    WIDTH,
    gathered,
    load,
    store,
)
from hawkesflow.model.fields import Array


class Flows(NamedTuple):
    """The arrays by node and group have room for a vector after their last."""

    waning: Waning
    history: FilterMemory
    spans: FilterMemory  # that of `Waning.broad`
    # By block of the filters: those who return in each cell of this span, and its newly immune.
    in_span: Array
    undosed: Array  # `Levels.unvaccinated`, in one dimension
    stride: int  # from node to node in it: 0 if nobody is vaccinated
    dosed: Array  # by node and group: the infections of those with a dose; no rows unless needed


_NO_FILTER = filter_of([([np.zeros(0)], [])], np.zeros((1, WIDTH), np.int64), 1)
NO_FLOWS = Flows(
    Waning(_NO_FILTER, np.zeros((0, 0, 0)), _NO_FILTER, 0),
    new_history(_NO_FILTER, 0),
    new_history(_NO_FILTER, 0),
    np.zeros((0, 0)),
    np.zeros(0),
    0,
    np.zeros((0, 0)),
)


def flows_of(tables: GroupTables, unvaccinated: Array, step: float, cells: int) -> Flows:
    waning = waning_tables(tables, step, cells)
    undosed = np.append(unvaccinated, np.ones(tables.count + WIDTH))
    dosed = np.zeros(((cells + 1 + WIDTH) * tables.is_protected, tables.count))
    stride = tables.count * tables.is_vaccinated
    histories = new_history(waning.spread, cells), new_history(waning.broad, cells)
    in_span = aligned_zeros(len(waning.broad.newest), 2 * WIDTH)
    return Flows(waning, *histories, in_span, undosed, stride, dosed)


@inlined
def _from_the_start(at_start: Array, kinds: Indices, cell: int, end: int, block: int) -> Floats:
    """The share of `IMMUNE_AT_START` that returns at the cell's first end, or at its second."""
    age = cell if cell < len(at_start) else len(at_start) - 1
    return gathered(at_start, (2 * age + end) * at_start.shape[2], kinds, block * KINDS + LAW)


@inlined
def _returning(flows: Flows, now: int, block: int) -> Floats:
    near = convolve(flows.waning.spread, flows.history, now, block, signed(0))
    return greater(0.0, near + load(flows.in_span, 2 * block * WIDTH))


@inlined
def _make_immune(flows: Flows, now: int, block: int, people: Floats) -> None:
    feed(flows.waning.spread, flows.history, now, block, people)
    at = (2 * block + 1) * WIDTH
    store(flows.in_span, at, load(flows.in_span, at) + people)


@inner
def close_span(flows: Flows, now: int) -> int:
    """Find who returns in the next span of cells, and give its place in `Flows.spans`."""
    broad = flows.waning.broad
    for block in range(len(flows.in_span)):
        at = 2 * block * WIDTH
        feed(broad, flows.spans, now, block, load(flows.in_span, at + WIDTH))
        store(flows.in_span, at, convolve(broad, flows.spans, now, block, signed(0)))
        store(flows.in_span, at + WIDTH, 0.0)
    return next_cell(flows.spans, now + broad.pace)


@inner
def open_flows(flows: Flows, now: int, kinds: Indices, lanes: Array, cell: int, block: int) -> None:
    """The first half of the cell's doses, and of those whose immunity ends."""
    at, node = block * BLOCK, cell * flows.stride + block * WIDTH
    before = load(flows.undosed, node)
    middle = (before + load(flows.undosed, node + flows.stride)) * 0.5
    oldest = _from_the_start(flows.waning.at_start, kinds, cell, signed(0), block)
    oldest = oldest * load(lanes, at + IMMUNE_AT_START)
    unvaccinated = load(lanes, at + UNVACCINATED) + oldest * before
    dosed = where(before > 0.0, unvaccinated * (before - middle) / before, 0.0)
    protected = load(lanes, at + EFFICACY) * dosed
    susceptible = greater(0.0, load(lanes, at + SUSCEPTIBLE) + oldest - protected)
    back = _returning(flows, now, block) * 0.5
    undosed = _returning(flows, now, block + len(lanes)) * middle * 0.5
    store(lanes, at + SUSCEPTIBLE, susceptible + back)
    store(lanes, at + UNVACCINATED, unvaccinated - dosed + undosed)
    store(lanes, at + RETURNING, back)
    store(lanes, at + RETURNING_UNDOSED, undosed)
    store(lanes, at + PROTECTED, protected)


@inner
def close_flows(
    flows: Flows, now: int, kinds: Indices, lanes: Array, cell: int, block: int
) -> None:
    """Take out the infected, and then the second half of both flows."""
    at, node, waning = block * BLOCK, cell * flows.stride + block * WIDTH, flows.waning.spread
    after = load(flows.undosed, node + flows.stride)
    middle = (load(flows.undosed, node) + after) * 0.5
    infected = load(lanes, at + GUESS) * load(lanes, at + DEPLETES)
    susceptible, unvaccinated = load(lanes, at + SUSCEPTIBLE), load(lanes, at + UNVACCINATED)
    undosed = unvaccinated * infected / greater(1e-300, susceptible)
    if len(flows.dosed):
        store(flows.dosed, node + flows.stride, greater(0.0, infected - undosed))
    at_once = load(waning.newest, block * WIDTH)
    back = load(lanes, at + RETURNING) + at_once * infected
    susceptible = greater(0.0, susceptible - infected) + back
    unvaccinated = unvaccinated + load(lanes, at + RETURNING_UNDOSED) - (1.0 - at_once) * undosed
    dosed = where(middle > 0.0, unvaccinated * (middle - after) / middle, 0.0)
    protected = load(lanes, at + EFFICACY) * dosed
    susceptible = greater(0.0, susceptible - protected)
    protected = protected + load(lanes, at + PROTECTED)
    oldest = _from_the_start(flows.waning.at_start, kinds, cell, signed(1), block)
    oldest = oldest * load(lanes, at + IMMUNE_AT_START)
    store(lanes, at + SUSCEPTIBLE, susceptible + at_once * protected + oldest)
    store(lanes, at + UNVACCINATED, unvaccinated - dosed + oldest * after)
    _make_immune(flows, now, block, protected + infected)
    undosed = where(middle > 0.0, undosed / middle, 0.0)
    _make_immune(flows, now, block + len(lanes), undosed)
