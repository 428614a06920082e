"""One pass of the renewal equation for groups of people, who may run out, and for rules."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import in_place, inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.group_tables import GroupTables, Indices, Levels
from hawkesflow.engines.numerics.outcome_chain import ACTIVE, DETECTED, DOSED, INFECTED, Chain
from hawkesflow.engines.numerics.rule_tables import Control, control_of, observe, rescale
from hawkesflow.engines.numerics.vectors.operations import aligned_zeros, any_lane
from hawkesflow.engines.result import MOST_INFECTIONS
from hawkesflow.engines.solvers.groups.cells.cases import (
    find_source,
    follow_cases,
    infect,
    modulate,
    read_profiles,
)
from hawkesflow.engines.solvers.groups.cells.filters import (
    FIRST_CELL,
    FilterMemory,
    new_history,
    next_cell,
)
from hawkesflow.engines.solvers.groups.cells.flows import (
    NO_FLOWS,
    Flows,
    close_flows,
    close_span,
    flows_of,
    open_flows,
)
from hawkesflow.engines.solvers.groups.cells.kernels import (
    KernelFilters,
    kernel_tables,
    waning_tables,
)
from hawkesflow.engines.solvers.groups.cells.lanes import (
    BLOCK,
    DEPLETES,
    GUESS,
    SUSCEPTIBLE,
    WIDTH,
    GroupLanes,
    filled,
    lanes_of,
    load,
    store,
)
from hawkesflow.engines.solvers.groups.outcomes import push_means
from hawkesflow.model.fields import Array
from hawkesflow.model.profiles import Constant

# Counts by node, row and group are read and written in vectors, and so have spare nodes at the end.
SPARE = 2


class Pass(NamedTuple):
    """By node and group. A node has the events since the one before, and node 0 the first cases.

    All is NaN once infections run away.
    """

    counts: Array  # by node, row and group: the four below, and `SPARE` nodes

    @property
    def infections(self) -> Array:
        return self.counts[:-SPARE, 0]

    @property
    def detections(self) -> Array:
        """Less the first cases that are all detected on one instant."""
        return self.counts[:-SPARE, 1]

    @property
    def active(self) -> Array:
        return self.counts[:-SPARE, 2]

    @property
    def susceptible(self) -> Array:
        return self.counts[:-SPARE, 3]


class RuleWatch(NamedTuple):
    """What rules need if they are to decide along the pass. Otherwise `events` has no rows."""

    chain: Chain
    events: Array


class _PassPlan(NamedTuple):
    step: float
    number: int
    every: int  # so many make one node of the result
    has_totals: bool
    has_flows: bool
    is_tested: bool


class _SteadyParts(NamedTuple):
    """What all passes share."""

    profiles: Array | None  # `Levels.factors` in one row, if they never change
    control: Control  # for a model without rules
    scales: Array  # all 1, with spare rows


_NO_DOSES = np.zeros((0, 0))
_NO_WATCH = RuleWatch(
    Chain(np.zeros((0, 0), np.int64), *np.zeros((3, 0, 0))),
    np.zeros((0, 0, 0)),
)


def march_groups(
    tables: GroupTables,
    start: float,
    step: float,
    cells: int,
    every: int = 1,
    watch: RuleWatch = _NO_WATCH,
    totals: bool = False,
) -> tuple[Pass, NDArray[np.bool_], Array]:
    """The expected counts at one step, with an error of second order in it, and the rules' calls.

    Only `every` so many nodes are kept. With `totals`, they have all events since the start. Rules
    follow the decisions that `tables` has. With a `watch`, they make the later ones. Last comes
    `Flows.dosed`.
    """
    steady = _steady_parts(tables).profiles
    if steady is None:
        levels = tables.levels(start, step, cells)
    else:
        levels = Levels(step * steady, steady, _NO_DOSES)
    has_flows = bool(tables.wanings) or tables.is_vaccinated
    grid = _PassPlan(float(step), int(cells), int(every), totals, has_flows, tables.is_tested)
    return _one_pass(tables, levels, start, grid, watch)


def mean_susceptible(tables: GroupTables, start: float, step: float, cells: int) -> Array:
    """By cell and group, over the cell, with an error of second order."""
    people = tables.people
    if not people.depletes.any():
        return np.tile(people.susceptible, (cells, 1))
    path = march_groups(tables, start, step, cells)[0].susceptible
    means = (path[:-1] + path[1:]) / 2
    if tables.wanings:
        early, late = waning_tables(tables, step, cells).at_start[:cells].swapaxes(0, 1)
        means[: len(early)] += (early - late)[:, people.waning] * (people.size - path[0]) / 2
    return means


def detections_of(tables: GroupTables, start: float, step: float, infections: Array) -> Array:
    """By node and group, for some of a pass's infections: they are imports that infect nobody."""
    cells, none = len(infections) - 1, np.zeros(tables.count)
    zero, columns = len(tables.profiles), np.c_[np.zeros(cells), infections[1:]]
    people = tables.people._replace(
        depletes=none > 0,
        waning=np.full(tables.count, -1),
        modulation=np.full(tables.count, zero),
        shared_imports=zero,
        own_imports=zero + 1 + np.arange(tables.count),
    )
    first, levels = (
        tables.first_cases._replace(shared=0.0, own=none),
        tables.levels(start, step, cells),
    )
    alone = replace(tables, people=people, first_cases=first, wanings=())
    both = (np.hstack([each, columns]) for each in (levels.integrals, levels.factors))
    levels, grid = (
        Levels._make([*both, levels.unvaccinated]),
        _PassPlan(step, cells, 1, False, False, tables.is_tested),
    )
    return _one_pass(alone, levels, start, grid, _NO_WATCH)[0].detections


def _one_pass(
    tables: GroupTables, levels: Levels, start: float, cells: _PassPlan, watch: RuleWatch
) -> tuple[Pass, NDArray[np.bool_], Array]:
    given, kernels = lanes_of(tables), kernel_tables(tables, cells.step, cells.number)
    flows, (_, control, scales) = NO_FLOWS, _steady_parts(tables)
    if cells.has_flows:
        flows = flows_of(tables, levels.unvaccinated, cells.step, cells.number)
    if tables.model.rules:
        chain, scales = watch.chain if len(watch.events) else None, scales.copy()
        control = control_of(tables, chain, start, cells.number * cells.step)
        control = control._replace(scales=scales[:-WIDTH])
    lanes, entries = (
        aligned_zeros(*given.state.shape),
        aligned_zeros(len(given.mixing.source), WIDTH),
    )
    lanes[:] = given.state
    out = np.empty((cells.number // cells.every + 1 + SPARE, 4, tables.count))
    state = new_history(kernels.spread, cells.number), flows, control, scales, watch, entries
    nodes = _march(given, levels, kernels, cells, *state, lanes, lanes.ravel(), out)
    out[nodes:] = np.nan
    return Pass(out), control.called, flows.dosed[: cells.number + 1]


@lru_cache(maxsize=4)
def _steady_parts(tables: GroupTables) -> _SteadyParts:
    values = [each.scale * each.value for each in tables.profiles if isinstance(each, Constant)]
    is_steady = len(values) == len(tables.profiles) and not tables.is_vaccinated
    control = control_of(tables, None, 0.0, 0.0)
    scales = np.ones((len(control.scales) + WIDTH, tables.count))
    return _SteadyParts(np.array([values], float) if is_steady else None, control, scales)


def pass_work(tables: GroupTables, step: float, cells: int) -> float:
    """About how many multiplications a pass takes."""
    kernels = kernel_tables(tables, step, cells)
    taps = kernels.spread.work
    if tables.wanings:
        waning = waning_tables(tables, step, cells)
        taps += waning.spread.work + waning.broad.work // max(waning.span, 1)
    return float(cells * (taps + kernels.rounds * tables.mixing.layers.size + 200 * tables.count))


@in_place
def _march(
    given: GroupLanes,
    levels: Levels,
    kernels: KernelFilters,
    cells: _PassPlan,
    history: FilterMemory,
    flows: Flows,
    control: Control,
    scales: Array,
    watch: RuleWatch,
    entries: Array,
    lanes: Array,
    flat: Array,
    out: Array,
) -> int:
    """Fill in `out`, and return the number of its nodes that were reached."""
    step, kinds, mixing, pace = cells.step, given.kinds, given.mixing, kernels.spread.pace
    a_day, infected = signed(1 / step + 0.5), filled(0.0)
    now = waning_now = span_now = signed(FIRST_CELL)
    cell = node = signed(0)
    while True:
        if cell == node * cells.every:
            _keep(lanes, out, node, cells.has_totals)
            node += 1
        if len(watch.events) and cell % a_day == 0:
            _watch(watch, control, out, flows.dosed, cell, a_day)
        if cell == cells.number:
            return node
        is_new = cell == 0
        if len(control.facts):
            ends = step * (cell + 1)
            is_new |= rescale(control, ends - (1e-6 if given.has_delta else step), ends)
        if is_new or cell < len(levels.factors):
            row = cell if cell < len(levels.factors) else 0
            read_profiles(levels, row, given.shared_imports, kinds, scales, lanes)
            if is_new or _has_changed(levels.factors, row, mixing.profiles):
                modulate(mixing, levels.factors, row, scales, entries)
        for block in range(len(lanes) if cells.has_flows else 0):
            open_flows(flows, waning_now, kinds, lanes, cell, block)
        before = infected
        for turn in range(kernels.rounds):
            sources = filled(0.0)
            for block in range(len(lanes)):
                own = find_source(kernels, history, now, kinds, lanes, cell, block, turn > 0)
                sources = sources + own
            infected = before + infect(mixing, entries, sources, lanes, flat)
        if any_lane(infected > 1e6 * MOST_INFECTIONS):
            return node
        is_seen = cells.is_tested or kernels.has_onsets or cell + 1 == node * cells.every
        for block in range(len(lanes)):
            if cells.has_flows:
                close_flows(flows, waning_now, kinds, lanes, cell, block)
            else:
                at = block * BLOCK
                leaving = load(lanes, at + DEPLETES) * load(lanes, at + GUESS)
                store(lanes, at + SUSCEPTIBLE, load(lanes, at + SUSCEPTIBLE) - leaving)
            follow_cases(kernels, history, now, kinds, lanes, cell, block, is_seen)
        now = next_cell(history, now + pace)
        if cells.has_flows:
            waning_now = next_cell(flows.history, waning_now + pace)
        cell += 1
        if flows.waning.span and cell % flows.waning.span == 0:
            span_now = close_span(flows, span_now)


@inlined
def _has_changed(factors: Array, cell: int, profiles: Indices) -> bool:
    for profile in profiles:  # noqa: SIM110
        if factors[cell, profile] != factors[cell - 1, profile]:
            return True
    return False


@inlined
def _keep(lanes: Array, out: Array, node: int, has_totals: bool) -> None:
    """What a last block writes past its row is overwritten by the next."""
    for row in range(4):
        for block in range(len(lanes)):
            at = block * BLOCK + row * WIDTH
            store(out, (4 * node + row) * out.shape[2] + block * WIDTH, load(lanes, at))
            if row <= DETECTED and not has_totals:
                store(lanes, at, 0.0)


@inner
def _watch(
    watch: RuleWatch, control: Control, out: Array, dosed: Array, last: int, a_day: int
) -> None:
    events, first, stop = watch.events, last - a_day + 1 if last else 0, last + 1
    for group in range(events.shape[1]):
        for node in range(unsigned(first), unsigned(stop)):
            infected, detected = out[node, INFECTED, group], out[node, DETECTED, group]
            before = out[node - unsigned(1), ACTIVE, group] if node else 0.0
            events[ACTIVE, group, node], share = out[node, ACTIVE, group] - before, 0.0
            if len(dosed) and infected > 0:
                # Decisions are only proposed here, so detections may take the infections' share.
                share = dosed[node, group] / infected
                events[DOSED + INFECTED, group, node] = share * infected
                events[DOSED + DETECTED, group, node] = share * detected
            events[INFECTED, group, node] = (1 - share) * infected
            events[DETECTED, group, node] = (1 - share) * detected
    push_means(watch.chain, events, first, stop)
    observe(control, events, last // a_day, first, stop)
