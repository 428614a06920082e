"""One pass of the renewal equation for groups of people, who may run out, and for rules."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import in_place, inlined, inner, signed
from hawkesflow.engines.numerics.filters import (
    Filter,
    FilterMemory,
    convolve,
    feed,
    new_history,
    open_cell,
    rescale_history,
)
from hawkesflow.engines.numerics.group_tables import GroupTables, Levels, People
from hawkesflow.engines.numerics.mixing import Mixing, modulate, spread, unmodulated
from hawkesflow.engines.numerics.outcome_chain import (
    ACTIVE,
    DETECTED,
    DOSED,
    INFECTED,
    Chain,
    push_means,
)
from hawkesflow.engines.numerics.rule_tables import (
    CONTACTS,
    DETECTION,
    MODULATION,
    SUSCEPTIBILITY,
    Control,
    control_of,
    observe,
    rescale,
)
from hawkesflow.engines.result import MOST_INFECTIONS
from hawkesflow.engines.solvers.groups.flows import Flows, close_flows, flows_of, open_flows
from hawkesflow.engines.solvers.groups.kernels import (
    OFFSPRING,
    ONGOING,
    ONGOING_AFTER,
    ONSETS,
    KernelFilters,
    kernel_tables,
    waning_tables,
)
from hawkesflow.engines.solvers.plain.volterra import mean_survival
from hawkesflow.model.fields import Array
from hawkesflow.model.groups import MOST_GROUPS

# All that is kept for each group lies in one array, in rows that begin here. The compiler can
# then see that no two overlap, and turns the short loops over groups into SIMD.
(
    _SUSCEPTIBLE,
    _DEPLETES,  # 1 or 0, as the next two
    _IS_DELTA,
    _IS_ENDLESS,
    _OWN_OFFSPRING,  # the kernel's tables, for a case of the same cell
    _OWN_ONGOING,
    _OWN_ONSETS,
    _MODULATION,  # the cell's profiles
    _SUSCEPTIBILITY,
    _IMPORTS,
    _KEPT,  # the share untested: the mean over the cell, or for the delta kernel at its end
    _PER_KEPT,
    _FOUND,
    _MISSED,
    _FIRST_OFFSPRING,  # the kernel's tables at this cell, for the first cases
    _FIRST_DURING,
    _FIRST_ONSETS,
    _FIRST_AFTER,
    _SCALE,  # turns the history into cases still untested at the start of the cell
    _FIRST,  # the first cases still untested
    _LATER,  # the other active cases
    _PRESSURE,  # the summed kernels of earlier cells' cases over the cell, as if none were found
    _OLDER,  # how many of those cases are not over at its end
    _ONSETS,
    _GUESS,  # of the cell's infections
    _BEFORE,  # those of the cell before
    _SOURCE,
    _FORCE,
    _INFECTIONS,  # since the last node that was kept
    _DETECTIONS,
    _ACTIVE,
    _END,
) = range(0, 32 * (MOST_GROUPS + 8), MOST_GROUPS + 8)

# Up to this force in a cell, a series gives the share that it infects to the last digit.
_GENTLE = 0.125


class Pass(NamedTuple):
    """By node and group. A node has the events since the one before, and node 0 the first cases.

    All is NaN once infections run away.
    """

    infections: Array
    detections: Array  # less the first cases that are all detected on one instant
    active: Array
    susceptible: Array


class RuleWatch(NamedTuple):
    """What rules need if they are to decide along the pass. Otherwise `events` has no rows."""

    chain: Chain
    events: Array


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
) -> tuple[Pass, NDArray[np.bool_], Array]:
    """The expected counts at one step, with an error of second order in it, and the rules' calls.

    Only `every` so many nodes are kept. Rules follow the decisions that `tables` has. With a
    `watch`, they make the later ones. Last comes `Flows.dosed`.
    """
    return _one_pass(tables, tables.levels(start, step, cells), start, step, every, watch)


def detections_of(tables: GroupTables, start: float, step: float, infections: Array) -> Array:
    """By node and group, for some of a pass's infections: they are imports that infect nobody."""
    levels, none = tables.levels(start, step, len(infections) - 1), np.zeros(tables.count)
    zero, columns = len(tables.profiles), np.c_[np.zeros(len(infections) - 1), infections[1:]]
    people = tables.people._replace(
        depletes=none > 0,
        waning=np.full(tables.count, -1),
        modulation=np.full(tables.count, zero),
        shared_imports=zero,
        own_imports=zero + 1 + np.arange(tables.count),
    )
    first = tables.first_cases._replace(shared=0.0, own=none)
    alone = replace(tables, people=people, first_cases=first, wanings=())
    both = (np.hstack([each, columns]) for each in (levels.integrals, levels.factors))
    levels = Levels._make([*both, levels.unvaccinated])
    return _one_pass(alone, levels, start, step, 1, _NO_WATCH)[0].detections


def _one_pass(
    tables: GroupTables, levels: Levels, start: float, step: float, every: int, watch: RuleWatch
) -> tuple[Pass, NDArray[np.bool_], Array]:
    people, groups, cells = tables.people, tables.count, len(levels.factors)
    kernels = kernel_tables(tables, step, cells)
    lanes, out = np.empty(_END), Pass._make(np.empty((4, cells // every + 1, groups)))
    out.infections[0] = out.active[0] = tables.burst
    out.detections[0], out.susceptible[0] = 0.0, people.susceptible - tables.burst * people.depletes
    rows = lanes.reshape(-1, MOST_GROUPS + 8)[:, :groups]
    rows[:] = 0.0
    rows[:4] = out.susceptible[0], people.depletes, people.is_delta, kernels.is_endless
    rows[4:7] = kernels.spread.newest
    lanes[_SCALE : _SCALE + groups], lanes[_FIRST : _FIRST + groups] = 1.0, tables.burst
    flows = flows_of(tables, levels, out.susceptible[0], step, cells)
    control = control_of(tables, watch.chain if len(watch.events) else None, start, cells * step)
    history, mixing = new_history(kernels.spread, cells), tables.mixing
    state = history, flows, control, watch, step, lanes, *unmodulated(mixing)
    done = _march(people, mixing, levels, kernels, *state, out)
    for values in out:
        values[done // every + 1 :] = np.nan
    return out, control.called, flows.dosed


def pass_work(tables: GroupTables, step: float, cells: int) -> float:
    """About how many multiplications a pass takes."""
    kernels, waning = kernel_tables(tables, step, cells), waning_tables(tables, step, cells)
    taps = kernels.spread.lengths.sum() + 2 * waning.spread.lengths.sum()
    return float(cells * (taps + kernels.rounds * tables.mixing.layers.size + 200 * tables.count))


@in_place
def _march(
    people: People,
    mixing: Mixing,
    levels: Levels,
    kernels: KernelFilters,
    history: FilterMemory,
    flows: Flows,
    control: Control,
    watch: RuleWatch,
    step: float,
    lanes: Array,
    factors: Array,
    entries: Array,
    out: Pass,
) -> int:
    """Fill in `out`, and return the number of cells that were done."""
    cells, groups, node = len(levels.factors), signed(len(people.size)), 0
    every = cells // (len(out.infections) - 1)
    susceptible, guess = lanes[:groups], lanes[_GUESS : _GUESS + groups]
    source, force = lanes[_SOURCE : _SOURCE + groups], lanes[_FORCE : _FORCE + groups]
    total, a_day, is_delta = 0.0, round(1 / step), False
    for each in people.is_delta:
        is_delta |= each
    for cell in range(cells):
        is_ruled = False
        if len(watch.events) and cell % a_day == 0:
            _watch(watch, control, out, flows.dosed, cell, a_day)
        if len(control.facts):
            ends = step * (cell + 1)
            is_ruled = rescale(control, ends - (1e-6 if is_delta else step), ends)
        has_changed = is_ruled or cell == 0
        for profile in range(0 if has_changed else levels.factors.shape[1]):
            has_changed |= levels.factors[cell, profile] != levels.factors[cell - 1, profile]
            has_changed |= levels.integrals[cell, profile] != levels.integrals[cell - 1, profile]
        if has_changed:
            _read_profiles(people, levels, control.scales, lanes, cell)
            for layer, profile in enumerate(people.layer_modulation):
                is_ruled |= factors[layer] != levels.factors[cell, profile]
                factors[layer] = levels.factors[cell, profile]
            if is_ruled:
                modulate(mixing, factors, control.scales[CONTACTS:], entries)
        _from_earlier_cells(kernels.spread, history, lanes)
        _from_first_cases(kernels.burst, people.kernel, lanes, cell)
        if flows.is_used:
            open_flows(flows, susceptible, cell)
        for _ in range(kernels.rounds):
            _find_sources(lanes, groups)
            spread(mixing, entries, source, force)
            infected = _infect(lanes, groups)
        total += infected
        if not total <= 1e6 * MOST_INFECTIONS:
            return cell
        if flows.is_used:
            close_flows(flows, susceptible, guess, cell)
        is_faint = _follow_cases(lanes, groups, 0.0 if flows.is_used else 1.0)
        feed(kernels.spread, history, source)
        for group in range(groups if is_faint else 0):
            if lanes[_SCALE + group] < 1e-50:
                rescale_history(history, group, lanes[_SCALE + group])
                lanes[_SCALE + group] = 1.0
        if cell + 1 == every * (node + 1):
            node += 1
            _keep(lanes, out, node)
    if len(watch.events) and cells % a_day == 0:
        _watch(watch, control, out, flows.dosed, cells, a_day)
    return cells


@inlined
def _keep(lanes: Array, out: Pass, node: int) -> None:
    for values, row in zip(out, (_INFECTIONS, _DETECTIONS, _ACTIVE, _SUSCEPTIBLE)):  # noqa: B905
        for group in range(values.shape[1]):
            values[node, group] = lanes[row + group]
    for group in range(out.active.shape[1]):
        lanes[_INFECTIONS + group] = lanes[_DETECTIONS + group] = 0.0


@inner
def _watch(
    watch: RuleWatch, control: Control, out: Pass, dosed: Array, last: int, a_day: int
) -> None:
    day, first, stop = last // a_day, max(last - a_day + 1, 0), last + 1
    for group in range(watch.events.shape[1]):
        for node in range(first, stop):
            before = out.active[node - 1, group] if node else 0.0
            watch.events[INFECTED, group, node] = out.infections[node, group]
            watch.events[DETECTED, group, node] = out.detections[node, group]
            watch.events[ACTIVE, group, node] = out.active[node, group] - before
            # Decisions are only proposed here, so detections may take the infections' share.
            for row in range(2 if len(dosed) else 0):
                share = dosed[node, group] / max(out.infections[node, group], 1e-300)
                watch.events[DOSED + row, group, node] = share * watch.events[row, group, node]
                watch.events[row, group, node] *= 1 - share
    push_means(watch.chain, watch.events, first, stop)
    observe(control, watch.events, day, first, stop)


@inlined
def _read_profiles(people: People, levels: Levels, scales: Array, lanes: Array, cell: int) -> None:
    factors, integrals = levels.factors[cell], levels.integrals[cell]
    hazard = kept = found = missed = np.nan
    for group in range(len(people.size)):
        lanes[_MODULATION + group] = factors[people.modulation[group]] * scales[MODULATION, group]
        catching = factors[people.susceptibility[group]]
        lanes[_SUSCEPTIBILITY + group] = catching * scales[SUSCEPTIBILITY, group]
        shared = integrals[people.shared_imports] * people.share[group]
        lanes[_IMPORTS + group] = shared + integrals[people.own_imports[group]]
        own = integrals[people.detection[group]] * scales[DETECTION, group]
        if own != hazard:
            hazard, kept = own, mean_survival(own)
            found = min(hazard * kept, 1.0)
            missed = 1 - found if found < 0.5 else math.exp(-hazard)
        lanes[_KEPT + group] = missed if people.is_delta[group] else kept
        lanes[_PER_KEPT + group] = 1 / max(lanes[_KEPT + group], 1e-200)
        lanes[_FOUND + group], lanes[_MISSED + group] = found, missed


@inlined
def _from_earlier_cells(tables: Filter, history: FilterMemory, lanes: Array) -> None:
    open_cell(tables, history)
    for table, row in enumerate((_PRESSURE, _OLDER, _ONSETS)):
        if tables.lengths[table]:
            convolve(tables, table, history, lanes[row : row + tables.newest.shape[1]])


@inlined
def _from_first_cases(burst: Array, kernel: NDArray[np.int64], lanes: Array, cell: int) -> None:
    """Add their part to the pressure, and guess the cell's infections from the last two cells'."""
    tables, groups = burst[min(cell, len(burst) - 1)], len(kernel)
    if tables.shape[1] == 1:
        offspring, during = tables[OFFSPRING, 0], tables[ONGOING, 0]
        onsets, after = tables[ONSETS, 0], tables[ONGOING_AFTER, 0]
        for group in range(groups):
            lanes[_FIRST_OFFSPRING + group], lanes[_FIRST_DURING + group] = offspring, during
            lanes[_FIRST_ONSETS + group], lanes[_FIRST_AFTER + group] = onsets, after
    else:
        for table, row in enumerate((_FIRST_OFFSPRING, _FIRST_DURING, _FIRST_ONSETS, _FIRST_AFTER)):
            for group in range(groups):
                lanes[row + group] = tables[table, kernel[group]]
    onward = 1.0 if cell > 1 else 0.0
    for group in range(groups):
        earlier = lanes[_SCALE + group] * max(lanes[_PRESSURE + group], 0.0)
        lanes[_PRESSURE + group] = earlier + lanes[_FIRST + group] * lanes[_FIRST_OFFSPRING + group]
        last = lanes[_GUESS + group]
        lanes[_GUESS + group] = max(last + onward * (last - lanes[_BEFORE + group]), 0.0)
        lanes[_BEFORE + group] = last


@inlined
def _find_sources(lanes: Array, groups: int) -> None:
    for group in range(groups):
        own = lanes[_OWN_OFFSPRING + group] * lanes[_GUESS + group]
        earlier = lanes[_KEPT + group] * lanes[_PRESSURE + group]
        lanes[_SOURCE + group] = lanes[_MODULATION + group] * (earlier + own)


@inlined
def _infect(lanes: Array, groups: int) -> float:
    """Replace the guess by S·(1 − exp(−force)), with half of the imports on either side.

    Returns the sum over the groups.
    """
    fierce = total = 0.0
    for group in range(groups):
        force = lanes[_FORCE + group] = lanes[_FORCE + group] * lanes[_SUSCEPTIBILITY + group]
        x = force * lanes[_DEPLETES + group]
        far = 1 / 120 - x * (1 / 720 - x * (1 / 5040 - x * (1 / 40320 - x / 362880)))
        lanes[_GUESS + group] = force * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * far))))
        fierce += 1.0 if x > _GENTLE else 0.0
    for group in range(groups if fierce else 0):
        if lanes[_FORCE + group] * lanes[_DEPLETES + group] > _GENTLE:
            lanes[_GUESS + group] = -math.expm1(-lanes[_FORCE + group])
    for group in range(groups):
        susceptible, imports = lanes[_SUSCEPTIBLE + group], lanes[_IMPORTS + group]
        exposed = max(susceptible - lanes[_DEPLETES + group] * imports / 2, 0.0)
        most = susceptible if lanes[_DEPLETES + group] else np.inf
        infected = lanes[_GUESS + group] = min(imports + exposed * lanes[_GUESS + group], most)
        total += infected
    return total


@inlined
def _follow_cases(lanes: Array, groups: int, leave: float) -> bool:
    """Count the detected and the active, and put the new cases, for the history, in the sources.

    With `leave`, they leave the susceptible. Returns whether a scale is close to underflow.
    """
    faint = 0.0
    for group in range(groups):
        scale, first, later = lanes[_SCALE + group], lanes[_FIRST + group], lanes[_LATER + group]
        kept, missed, infected = lanes[_KEPT + group], lanes[_MISSED + group], lanes[_GUESS + group]
        # The tables of ongoing cases are empty for a kernel that never ends.
        endless, born = lanes[_IS_ENDLESS + group], infected * lanes[_PER_KEPT + group]
        older = scale * max(lanes[_OLDER + group], 0.0) + endless * later
        newborn = born * (lanes[_OWN_ONGOING + group] + endless)
        # The delta kernel's cases begin and end on the cell's last instant.
        present = later if lanes[_IS_DELTA + group] else (later + older) / 2
        present += first * (lanes[_FIRST_DURING + group] + endless)
        onsets = scale * max(lanes[_ONSETS + group], 0.0) + born * lanes[_OWN_ONSETS + group]
        onsets += first * lanes[_FIRST_ONSETS + group]
        tested = lanes[_FOUND + group] * present + newborn * (kept - missed)
        lanes[_INFECTIONS + group] += infected
        lanes[_DETECTIONS + group] += tested + kept * onsets
        later = lanes[_LATER + group] = missed * (older + newborn)
        lanes[_ACTIVE + group] = later + missed * first * (lanes[_FIRST_AFTER + group] + endless)
        lanes[_SOURCE + group] = born / scale
        lanes[_FIRST + group], lanes[_SCALE + group] = first * missed, scale * missed
        lanes[_SUSCEPTIBLE + group] -= leave * lanes[_DEPLETES + group] * infected
        faint += 1.0 if scale * missed < 1e-50 else 0.0
    return faint > 0
