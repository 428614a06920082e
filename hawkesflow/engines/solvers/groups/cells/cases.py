"""What happens to a block of groups in one cell of time: its profiles, infections and tests."""

import numpy as np

from hawkesflow.engines.numerics.compiled import inlined, inner, unsigned
from hawkesflow.engines.numerics.group_tables import Indices, Levels
from hawkesflow.engines.numerics.rule_tables import CONTACTS, DETECTION, MODULATION, SUSCEPTIBILITY
from hawkesflow.engines.numerics.vectors.operations import (
    Floats,
    any_lane,
    folded,
    greater,
    lesser,
    where,
)
from hawkesflow.engines.solvers.groups.cells.filters import (
    FilterMemory,
    convolve,
    feed,
    rescale_history,
)
from hawkesflow.engines.solvers.groups.cells.kernels import (
    OFFSPRING,
    ONGOING,
    ONGOING_AFTER,
    ONSETS,
    KernelFilters,
)
from hawkesflow.engines.solvers.groups.cells.lanes import (
    ACTIVE_CASES,
    BEFORE,
    BLOCK,
    CATCHING,
    DEPLETES,
    DETECTIONS,
    FIRST,
    FOUND,
    GUESS,
    IMPORTS,
    INFECTIONS,
    IS_DELTA,
    IS_GROUP,
    KEPT,
    KERNEL,
    KINDS,
    LATER,
    MISSED,
    OF_DETECTION,
    OF_IMPORTS,
    OF_MODULATION,
    OF_SUSCEPTIBILITY,
    PER_KEPT,
    PRESSURE,
    SCALE,
    SHARE,
    SOURCE,
    SPREADING,
    SUSCEPTIBLE,
    WIDTH,
    BlockMixing,
    filled,
    gathered,
    load,
    store,
)
from hawkesflow.model.fields import Array

# Up to this hazard, a series gives the share that it takes to the last digit.
_GENTLE = 0.125
# A scale below this is put into the history, before it can underflow.
_FAINT = 1e-50


@inlined
def _decay(x: Floats) -> tuple[Floats, Floats]:
    """1 − exp(−x) and exp(−x)."""
    halvings = 0
    while any_lane(x > _GENTLE):
        x, halvings = lesser(800.0, x) * 0.5, halvings + 1
    square = x * x
    near = 1.0 - x * (1 / 2) + square * (1 / 6 - x * (1 / 24))
    far = 1 / 120 - x * (1 / 720) + square * (1 / 5040 - x * (1 / 40320) + square * (1 / 362880))
    gone = x * (near + square * square * far)
    left = 1.0 - gone
    while halvings:
        gone, left, halvings = gone * (2.0 - gone), left * left, halvings - 1
    return gone, left


@inner
def read_profiles(
    levels: Levels, cell: int, shared_imports: int, kinds: Indices, scales: Array, lanes: Array
) -> None:
    """For all blocks. `scales` are those of `Control`, and spare rows that a vector may reach."""
    factors, integrals, groups = levels.factors, levels.integrals, scales.shape[1]
    row, shared = cell * factors.shape[1], integrals[unsigned(cell), unsigned(shared_imports)]
    for block in range(len(lanes)):
        at, own, group = block * BLOCK, block * KINDS, block * WIDTH
        is_group = load(lanes, at + IS_GROUP)
        spreading = gathered(factors, row, kinds, own + OF_MODULATION) * is_group
        store(lanes, at + SPREADING, spreading * load(scales, MODULATION * groups + group))
        catching = gathered(factors, row, kinds, own + OF_SUSCEPTIBILITY)
        store(lanes, at + CATCHING, catching * load(scales, SUSCEPTIBILITY * groups + group))
        imports = gathered(integrals, row, kinds, own + OF_IMPORTS) * is_group
        store(lanes, at + IMPORTS, imports + shared * load(lanes, at + SHARE))
        hazard = gathered(integrals, row, kinds, own + OF_DETECTION) * is_group
        hazard = hazard * load(scales, DETECTION * groups + group)
        found, missed = _decay(hazard)
        missed = where(found > 0.5, missed, 1.0 - found)
        kept = where(hazard > 1e-100, found / hazard, 1.0)
        kept = where(load(lanes, at + IS_DELTA) > 0.0, missed, kept)
        store(lanes, at + KEPT, kept)
        store(lanes, at + PER_KEPT, 1.0 / greater(1e-200, kept))
        store(lanes, at + FOUND, found)
        store(lanes, at + MISSED, missed)


@inner
def modulate(mixing: BlockMixing, factors: Array, cell: int, scales: Array, entries: Array) -> None:
    """Sum the layers, each times its profile and what the rules make of its sources."""
    columns = len(mixing.source)
    for layer in range(len(mixing.profiles)):
        factor = factors[unsigned(cell), unsigned(mixing.profiles[layer])]
        for column in range(columns):
            own = factor * scales[CONTACTS + layer, unsigned(mixing.source[column])]
            value = own * load(mixing.layers, (layer * columns + column) * WIDTH)
            store(
                entries, column * WIDTH, value + load(entries, column * WIDTH) if layer else value
            )


@inlined
def _of_first_cases(burst: Array, kinds: Indices, cell: int, block: int, table: int) -> Floats:
    age = cell if cell < len(burst) else len(burst) - 1
    if burst.shape[2] == 1:
        return filled(burst[unsigned(age), unsigned(table), 0])
    return gathered(burst, (4 * age + table) * burst.shape[2], kinds, block * KINDS + KERNEL)


@inlined
def find_source(
    kernels: KernelFilters,
    history: FilterMemory,
    now: int,
    kinds: Indices,
    lanes: Array,
    cell: int,
    block: int,
    has_guess: bool,
) -> Floats:
    """μ times the summed kernels over the cell. The first guess is from the last two cells."""
    at, tables = block * BLOCK, kernels.spread
    pressure, guess = load(lanes, at + PRESSURE), load(lanes, at + GUESS)
    if not has_guess:
        first = _of_first_cases(kernels.burst, kinds, cell, block, OFFSPRING)
        earlier = greater(0.0, convolve(tables, history, now, block, OFFSPRING))
        pressure = load(lanes, at + SCALE) * earlier + load(lanes, at + FIRST) * first
        store(lanes, at + PRESSURE, pressure)
        change = guess - load(lanes, at + BEFORE)
        store(lanes, at + BEFORE, guess)
        if cell > 1:
            guess = greater(0.0, guess + change)
    own = load(tables.newest, (3 * block + OFFSPRING) * WIDTH) * guess
    source = load(lanes, at + SPREADING) * (load(lanes, at + KEPT) * pressure + own)
    store(lanes, at + SOURCE, source)
    return source


@inlined
def infect(
    mixing: BlockMixing, entries: Array, sources: Floats, lanes: Array, flat: Array
) -> Floats:
    """Replace each guess by S·(1 − exp(−force)), with half of the imports on either side.

    `flat` is `lanes` in one dimension. `sources` and the result are sums over the blocks.
    """
    everybody = filled(0.0)
    alike = mixing.alike * folded(sources, 1) if mixing.alike else filled(0.0)
    for block in range(len(lanes)):
        at, place, column = block * BLOCK, mixing.place, mixing.first[block]
        a, stop = alike, mixing.first[block + 1]
        b = c = d = filled(0.0)
        while column < stop:
            entry = column * WIDTH
            a = a + load(entries, entry) * flat[unsigned(place[unsigned(column)])]
            b = b + load(entries, entry + WIDTH) * flat[unsigned(place[unsigned(column + 1)])]
            c = c + load(entries, entry + 2 * WIDTH) * flat[unsigned(place[unsigned(column + 2)])]
            d = d + load(entries, entry + 3 * WIDTH) * flat[unsigned(place[unsigned(column + 3)])]
            column += 4
        force, depletes = (a + b + (c + d)) * load(lanes, at + CATCHING), load(lanes, at + DEPLETES)
        chance = where(depletes > 0.0, _decay(force * depletes)[0], force)
        susceptible, imports = load(lanes, at + SUSCEPTIBLE), load(lanes, at + IMPORTS)
        exposed = greater(0.0, susceptible - depletes * imports * 0.5)
        most = where(depletes > 0.0, susceptible, np.inf)
        infected = lesser(most, imports + exposed * chance)
        store(lanes, at + GUESS, infected)
        everybody = everybody + infected
    return everybody


@inlined
def follow_cases(
    kernels: KernelFilters,
    history: FilterMemory,
    now: int,
    kinds: Indices,
    lanes: Array,
    cell: int,
    block: int,
    is_seen: bool,
) -> None:
    """Count the infected, the detected and the active, and put the new cases in the history.

    Unless the cell `is_seen`, nobody is detected in it, and the active are not asked for.
    """
    at, tables, burst = block * BLOCK, kernels.spread, kernels.burst
    # The tables of ongoing cases are empty for a kernel that never ends.
    infected, endless = load(lanes, at + GUESS), load(kernels.endless, block * WIDTH)
    store(lanes, at + INFECTIONS, load(lanes, at + INFECTIONS) + infected)
    if not is_seen:
        store(lanes, at + LATER, load(lanes, at + LATER) + infected)
        feed(tables, history, now, block, infected)
        return
    scale, first, later = load(lanes, at + SCALE), load(lanes, at + FIRST), load(lanes, at + LATER)
    kept, missed = load(lanes, at + KEPT), load(lanes, at + MISSED)
    born = infected * load(lanes, at + PER_KEPT)
    older = scale * greater(0.0, convolve(tables, history, now, block, ONGOING)) + endless * later
    newborn = born * (load(tables.newest, (3 * block + ONGOING) * WIDTH) + endless)
    # The delta kernel's cases begin and end on the cell's last instant.
    present = where(load(lanes, at + IS_DELTA) > 0.0, later, (later + older) * 0.5)
    present = present + first * (_of_first_cases(burst, kinds, cell, block, ONGOING) + endless)
    onsets = scale * greater(0.0, convolve(tables, history, now, block, ONSETS))
    onsets = onsets + born * load(tables.newest, (3 * block + ONSETS) * WIDTH)
    onsets = onsets + first * _of_first_cases(burst, kinds, cell, block, ONSETS)
    detected = load(lanes, at + FOUND) * present + newborn * (kept - missed) + kept * onsets
    later, first = missed * (older + newborn), missed * first
    lasting = _of_first_cases(burst, kinds, cell, block, ONGOING_AFTER) + endless
    store(lanes, at + DETECTIONS, load(lanes, at + DETECTIONS) + detected)
    store(lanes, at + ACTIVE_CASES, later + first * lasting)
    store(lanes, at + LATER, later)
    store(lanes, at + FIRST, first)
    feed(tables, history, now, block, born / scale)
    scale = scale * missed
    if any_lane(scale < _FAINT):
        factor = folded(scale * load(lanes, at + IS_GROUP), tables.pace)
        rescale_history(history, now, block, factor)
        scale = filled(1.0)
    store(lanes, at + SCALE, scale)
