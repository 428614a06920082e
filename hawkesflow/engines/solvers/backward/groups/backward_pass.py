"""The generating functions of the clusters of all groups, solved together backward in time.

A delta kernel's time is rounded to its two nearest nodes, as stages are. That would smear the
families of its first cases, which keep to certain instants, the atoms. Those are followed exactly.
"""

from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.age_buckets import Indices
from hawkesflow.engines.numerics.compiled import compiled, inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.group_tables import People
from hawkesflow.engines.numerics.mixing import Mixing, modulate
from hawkesflow.engines.solvers.backward.complex_lanes import (
    ROW,
    Complex,
    Lanes,
    get,
    lanes_from,
    passes,
    put,
    scaled,
)
from hawkesflow.engines.solvers.backward.groups.cases import (
    DELTA,
    OWN_ROWS,
    SHAPE,
    STAGED,
    KernelTables,
    add_delta_case,
    ages_of,
    mend_shape_node,
    shape_node,
    staged_node,
    stages_of,
    values_of,
)
from hawkesflow.engines.solvers.backward.staged_pass import step_back
from hawkesflow.model.fields import Array


class Blocks(NamedTuple):
    """Lane q·n + m of a block of n groups is question q about its group m."""

    groups: Indices  # block after block
    first_group: Indices
    first_row: Indices
    lanes: Lanes  # each array by block


class ProfileSteps(NamedTuple):
    """The profiles, by their numbers in `People`. Times are in steps."""

    step: float
    factors: Array  # by profile, after cell and then atom: the cell's mean, or the instant's value
    found: Array  # by profile and cell: 1 − exp(−∫ρ)
    hazards: Array  # by profile and node: ∫ρ from the start
    atoms: Array  # in order
    atom_hazards: Array  # by profile and atom
    next_atom: Indices  # by kernel and atom: the one a generation later, or −1


class PassTables(NamedTuple):
    people: People
    mixing: Mixing
    kernels: KernelTables
    blocks: Blocks
    timeline: ProfileSteps
    horizons: Array  # a node for each question, the latest first


class _PassState(NamedTuple):
    rows: Array
    born: Complex  # G − 1 by group and question, on this node
    later: Complex  # and on the next
    caught: Complex  # by group: 1, and then G − 1 by question, times its susceptible people
    mixed: Complex  # the same, summed over those whom each group meets
    entries: Array
    layer_factors: Array  # as they are in `entries`
    unscaled: Array  # ones, by layer and group: there are no rules
    numbers: Indices  # 0, 1, 2, ...


@inlined
def _block(world: PassTables, state: _PassState, block: int) -> tuple[Indices, Array, Lanes]:
    """Only for `inner` functions: one that counts references would free these arrays."""
    blocks, each = world.blocks, world.blocks.lanes
    groups = blocks.groups[blocks.first_group[block] : blocks.first_group[block + 1]]
    used = len(groups) * len(world.horizons)
    return (
        groups,
        state.rows[blocks.first_row[block] : blocks.first_row[block + 1]],
        Lanes(
            used, each.horizon[block], each.infected[block], each.detected[block], each.afterwards
        ),
    )


@inlined
def _reaching(horizons: Array, time: float) -> int:
    """How many questions have their horizon at or after this time."""
    count = 0
    while count < len(horizons) and horizons[count] >= time:
        count += 1
    return count


@inner
def _gather(row: Array, groups: Indices, questions: int, out: Complex) -> None:
    for member, group in enumerate(groups):
        for question in range(questions):
            out[group, question] = get(row, unsigned(question * len(groups) + member))


@inner
def _meet(mixing: Mixing, state: _PassState, columns: int) -> None:
    """Fill in `mixed`. If all mix alike, the first group's serves for every group."""
    is_alike = len(mixing.first) == 0
    for source in range(1 if is_alike else len(state.mixed)):
        low = 0 if is_alike else mixing.first[source]
        high, mixed = (
            len(state.mixed) if is_alike else mixing.first[source + 1],
            state.mixed[source],
        )
        for column in range(columns):
            mixed[column] = 0j
        for entry in range(low, high):
            weight = state.entries[0 if is_alike else entry]
            caught = state.caught[entry if is_alike else mixing.target[entry]]
            # A group that is never reached may diverge without harm.
            if weight != 0 and caught[0] != 0:
                for column in range(columns):
                    mixed[column] += scaled(weight, caught[column])


@inner
def _mix(world: PassTables, state: _PassState, slot: int, lateness: float, live: int) -> float:
    """Give the blocks W for a cell or an atom. It is past the horizon of all but `live` questions.

    Returns the most that a change in G on this node could change G again.
    """
    people, kernels, factors = world.people, world.kernels, world.timeline.factors[slot]
    has_changed = False
    for layer, profile in enumerate(people.layer_modulation):
        has_changed |= state.layer_factors[layer] != factors[profile]
        state.layer_factors[layer] = factors[profile]
    if has_changed:
        modulate(world.mixing, state.layer_factors, state.unscaled, state.entries)
    for group in range(len(state.born)):
        weight = people.susceptible[group] * factors[people.susceptibility[group]]
        born, later, caught = state.born[group], state.later[group], state.caught[group]
        caught[0] = weight
        for question in range(unsigned(live)):
            value = born[question] + scaled(lateness, later[question] - born[question])
            caught[question + unsigned(1)] = scaled(weight, value)
    _meet(world.mixing, state, unsigned(1 + live))
    feedback, atom = 0.0, slot - world.timeline.found.shape[1]
    for block in range(len(world.blocks.first_row) - 1):
        groups, rows, lanes = _block(world, state, block)
        kernel = people.kernel[groups[0]]
        if atom >= 0 and kernels.kind[kernel] != DELTA:
            continue
        ring = kernels.ring[kernel]
        children = rows[ring + OWN_ROWS + atom if atom >= 0 else slot % ring]
        for member, group in enumerate(groups):
            mixed = state.mixed[group if len(world.mixing.first) else 0]
            modulation = factors[people.modulation[group]]
            feedback = max(feedback, kernels.newborn_weight[kernel] * modulation * mixed[0].real)
            for question in range(len(world.horizons) if lanes.afterwards else live):
                value = mixed[1 + question] if question < live else lanes.afterwards * mixed[0]
                put(children, unsigned(question * len(groups) + member), scaled(modulation, value))
    return feedback / 2


@inner
def _delta_values(world: PassTables, state: _PassState, block: int, cell: int, atom: int) -> None:
    """G − 1 for a case born on an atom or, if that is −1, anywhere in the cell."""
    groups, rows, lanes = _block(world, state, block)
    kernel, detection = world.people.kernel[groups[0]], world.people.detection[groups[0]]
    ages, timeline, count = ages_of(world.kernels, kernel), world.timeline, lanes_from(lanes, cell)
    ring, hazards = len(ages.early), timeline.hazards[detection]
    for lane in range(count):
        put(rows[ring], lane, 0j)
    if atom >= 0:
        later, at_atoms = timeline.next_atom[kernel, atom], timeline.atom_hazards[detection]
        life = at_atoms[atom], at_atoms[later] if later >= 0 else np.inf
        row = ring + OWN_ROWS + later if later >= 0 else -1
        add_delta_case(ages, hazards, lanes, rows, row, life, 1.0, count)
    lag = world.kernels.lag[kernel]
    for later in range(cell + int(lag), cell + int(np.ceil(lag)) + 1 if atom < 0 else 0):
        is_within = later + 1 < len(hazards)
        end = (hazards[later] + hazards[later + 1]) / 2 if is_within else np.inf
        life, row = (
            ((hazards[cell] + hazards[cell + 1]) / 2, end),
            later % ring if is_within else -1,
        )
        add_delta_case(ages, hazards, lanes, rows, row, life, 1 - abs(later - cell - lag), count)
    _gather(rows[ring], groups, _reaching(world.horizons, cell), state.born)
    _gather(rows[ring], groups, _reaching(world.horizons, cell), state.later)


@inner
def _open_cell(world: PassTables, state: _PassState, cell: int, margin: int) -> None:
    """Do all that needs no W of this cell. The next node's G is the first guess at this one's."""
    for group in range(len(state.born)):
        for question in range(unsigned(_reaching(world.horizons, cell))):
            state.later[group, question] = state.born[group, question]
    for block in range(len(world.blocks.first_row) - 1):
        groups, rows, lanes = _block(world, state, block)
        kernel = world.people.kernel[groups[0]]
        if world.kernels.kind[kernel] == STAGED:
            stages = stages_of(world.kernels, kernel)
            step_back(stages, values_of(stages, rows), cell, lanes_from(lanes, cell + 1 - margin))
        elif world.kernels.kind[kernel] == DELTA:
            _delta_values(world, state, block, cell, signed(-1))


@inner
def _sweep(
    world: PassTables, state: _PassState, cell: int, margin: int, is_first: bool, is_last: bool
) -> None:
    """G on the node from W in its cell. Only the last sweep need serve the older cases too."""
    kernels, questions = world.kernels, _reaching(world.horizons, cell)
    for block in range(len(world.blocks.first_row) - 1):
        groups, rows, lanes = _block(world, state, block)
        kernel = world.people.kernel[groups[0]]
        found, ring = world.timeline.found[world.people.detection[groups[0]]], kernels.ring[kernel]
        if kernels.kind[kernel] == STAGED:
            stages, count = stages_of(kernels, kernel), lanes_from(lanes, cell + 1 - margin)
            rates, which = stages.newborn_rates, stages.newborn
            if is_last:
                rates = state.numbers[: len(stages.rates)]
                which = state.numbers[: len(stages.buckets.parent)]
            values = values_of(stages, rows)
            staged_node(stages, rates, which, values, lanes, found[cell], cell, count)
        elif kernels.kind[kernel] == SHAPE and questions:
            ages, count = ages_of(kernels, kernel), lanes_from(lanes, cell)
            # The mending is exact for a plain exponential, but with a gamma factor only nearly so.
            if is_first or (is_last and ages.dispersion < np.inf):
                shape_node(ages, found, lanes, rows, cell, count)
            else:
                mend_shape_node(kernels.newborn_weight[kernel], ring, rows, cell, count)
        if kernels.kind[kernel] != DELTA:
            _gather(rows[ring], groups, questions, state.born)


@inner
def _add_imports(
    world: PassTables, state: _PassState, cell: int, live: int, imported: Complex
) -> None:
    people, factors = world.people, world.timeline.factors[cell]
    for group in range(len(state.born)):
        shared = factors[people.shared_imports] * people.share[group]
        weight = (shared + factors[people.own_imports[group]]) * world.timeline.step / 2
        for question in range(live if weight > 0 else 0):
            ends = state.born[group, question] + state.later[group, question]
            imported[question] += scaled(weight, ends)


@inner
def _pass_atom(world: PassTables, state: _PassState, cell: int, atom: int) -> None:
    for block, first in enumerate(world.blocks.first_group[:-1]):
        if world.people.is_delta[world.blocks.groups[first]]:
            _delta_values(world, state, block, cell, atom)
    time, slot = world.timeline.atoms[atom], world.timeline.found.shape[1] + atom
    _mix(world, state, slot, time - cell, _reaching(world.horizons, time))


@inner
def _gather_bursts(world: PassTables, state: _PassState) -> None:
    """A staged kernel may have a copy of its stages for the burst."""
    for block in range(len(world.blocks.first_row) - 1):
        groups, rows, _ = _block(world, state, block)
        kernel = world.people.kernel[groups[0]]
        if world.kernels.kind[kernel] == STAGED:
            births = values_of(stages_of(world.kernels, kernel), rows).births
            _gather(births[-1], groups, len(world.horizons), state.born)


@compiled
def group_clusters(world: PassTables, margin: int) -> Complex:
    """By question: G − 1 for a case of each group's burst, and then Σ ∫σ(G − 1).

    Each question starts `margin` cells or more past its horizon.
    """
    people, kernels, timeline, horizons = (
        world.people,
        world.kernels,
        world.timeline,
        world.horizons,
    )
    count, cells, atom = len(people.size), timeline.found.shape[1], len(timeline.atoms) - 1
    result = np.zeros((count + 1, len(horizons)), np.complex128)
    state = _PassState(
        np.zeros((world.blocks.first_row[-1], ROW)),
        result[:count],
        np.zeros((count, len(horizons)), np.complex128),
        np.zeros((count, 1 + len(horizons)), np.complex128),
        np.zeros((count, 1 + len(horizons)), np.complex128),
        np.zeros(world.mixing.layers.shape[1]),
        np.full(len(people.layer_modulation), -1.0),
        np.ones((len(people.layer_modulation), count)),
        np.arange(kernels.stages.rate_index.shape[1]),
    )
    for cell in range(cells - 1, -1, -1):
        live = _reaching(horizons, cell + 1)
        _open_cell(world, state, cell, margin)
        feedback = _mix(world, state, cell, 0.5, live)
        last = passes(feedback) if live else 0
        for sweep in range(last + 1):
            if sweep:
                _mix(world, state, cell, 0.5, live)
            _sweep(world, state, cell, margin, sweep == 0, sweep == last)
        _add_imports(world, state, cell, live, result[count])
        while atom >= 0 and timeline.atoms[atom] >= cell:
            _pass_atom(world, state, cell, atom)
            atom -= 1
    _gather_bursts(world, state)
    return result
