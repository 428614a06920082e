"""Doses and waning in the mean: half of a cell's before its infections, and half after them."""

from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.compiled import inlined, inner, signed
from hawkesflow.engines.numerics.filters import (
    Filter,
    FilterMemory,
    convolve,
    feed,
    new_history,
    open_cell,
)
from hawkesflow.engines.numerics.group_tables import GroupTables, Indices, Levels
from hawkesflow.engines.solvers.groups.kernels import waning_tables
from hawkesflow.model.fields import Array

# What is kept for each group. The immune are followed as a whole, and while unvaccinated: the
# second row of each pair has the unvaccinated, over their share of the people.
_DEPLETES, _EFFICACY, _IMMUNE_AT_START, _UNVACCINATED = range(4)
_RETURNING, _NEWLY_IMMUNE, _ROWS = 4, 6, 8


class Flows(NamedTuple):
    is_used: bool
    undosed: Array  # `Levels.unvaccinated`
    law: Indices  # by group: of waning, or −1
    waning: Filter
    at_start: Array  # as in `Waning`; it has no rows if no immunity wanes
    histories: tuple[FilterMemory, FilterMemory]
    state: Array
    dosed: Array  # by node and group: the infections of those with a dose; no rows unless needed


def flows_of(
    tables: GroupTables, levels: Levels, susceptible: Array, step: float, cells: int
) -> Flows:
    """`susceptible` is what the first cases leave."""
    people, (waning, at_start) = tables.people, waning_tables(tables, step, cells)
    state = np.zeros((_ROWS, tables.count))
    state[:_RETURNING] = people.depletes, people.efficacy, people.size - susceptible, susceptible
    histories = new_history(waning, len(at_start)), new_history(waning, len(at_start))
    is_used = bool(tables.wanings) or tables.is_vaccinated
    dosed, undosed = (
        np.zeros(((cells + 1) * tables.is_protected, tables.count)),
        levels.unvaccinated,
    )
    return Flows(is_used, undosed, people.waning, waning, at_start, histories, state, dosed)


@inlined
def _undosed(undosed: Array, cell: int, group: int) -> tuple[float, float, float]:
    """The share of the people that has had no dose at the cell's start, middle and end."""
    if not len(undosed):
        return 1.0, 1.0, 1.0
    before, after = undosed[cell, group], undosed[cell + 1, group]
    return before, (before + after) / 2, after


@inlined
def _vaccinate(state: Array, susceptible: Array, group: int, before: float, after: float) -> float:
    """Give the doses that take that share from `before` to `after`. Returns the protected."""
    dosed = state[_UNVACCINATED, group] * (1 - after / before) if before > 0 else 0.0
    state[_UNVACCINATED, group] -= dosed
    susceptible[group] = max(susceptible[group] - state[_EFFICACY, group] * dosed, 0.0)
    return state[_EFFICACY, group] * dosed


@inner
def open_flows(flows: Flows, susceptible: Array, cell: int) -> None:
    """The first half of the cell's doses, and of those whose immunity ends."""
    state = flows.state
    for row in range(2 if len(flows.at_start) else 0):
        open_cell(flows.waning, flows.histories[row])
        convolve(flows.waning, signed(0), flows.histories[row], state[_RETURNING + row])
    for group in range(len(susceptible)):
        before, middle, _ = _undosed(flows.undosed, cell, group)
        state[_NEWLY_IMMUNE, group] = _vaccinate(state, susceptible, group, before, middle)
        if len(flows.at_start):
            oldest = state[_IMMUNE_AT_START, group] * flows.at_start[cell, flows.law[group]]
            state[_RETURNING, group] = max(state[_RETURNING, group], 0.0) + oldest
            state[_RETURNING + 1, group] = (
                max(state[_RETURNING + 1, group], 0.0) + oldest
            ) * middle
            susceptible[group] += state[_RETURNING, group] / 2
            state[_UNVACCINATED, group] += state[_RETURNING + 1, group] / 2


@inner
def close_flows(flows: Flows, susceptible: Array, infected: Array, cell: int) -> None:
    """Take out the infected, and then the second half of both flows."""
    state = flows.state
    for group in range(len(infected)):
        if not state[_DEPLETES, group]:
            continue
        _, middle, after = _undosed(flows.undosed, cell, group)
        undosed = state[_UNVACCINATED, group] * infected[group] / max(susceptible[group], 1e-300)
        if len(flows.dosed):
            flows.dosed[cell + 1, group] = max(infected[group] - undosed, 0.0)
        at_once = flows.waning.newest[0, group]
        back = state[_RETURNING, group] / 2 + at_once * infected[group]
        susceptible[group] = max(susceptible[group] - infected[group], 0.0) + back
        state[_UNVACCINATED, group] += state[_RETURNING + 1, group] / 2 - (1 - at_once) * undosed
        protected = state[_NEWLY_IMMUNE, group]
        protected += _vaccinate(state, susceptible, group, middle, after)
        susceptible[group] += at_once * protected
        state[_NEWLY_IMMUNE, group] = protected + infected[group]
        state[_NEWLY_IMMUNE + 1, group] = undosed / middle if middle > 0 else 0.0
    for row in range(2 if len(flows.at_start) else 0):
        feed(flows.waning, flows.histories[row], state[_NEWLY_IMMUNE + row])
