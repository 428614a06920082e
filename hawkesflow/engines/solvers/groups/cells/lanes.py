"""The groups in blocks of eight, one to each lane of a vector: their state and their contacts."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.group_tables import GroupTables, Indices
from hawkesflow.engines.numerics.mixing import Mixing
from hawkesflow.engines.numerics.vectors.operations import aligned_zeros, vectors_of
from hawkesflow.model.fields import Array

WIDTH = 8
_GROUPS = vectors_of(WIDTH, as_written=False)
filled, load, store, gathered = _GROUPS.filled, _GROUPS.load, _GROUPS.store, _GROUPS.gathered

# All that is kept for a block lies together, in vectors that begin here.
(
    INFECTIONS,  # since the last node that was kept, or since the start
    DETECTIONS,
    ACTIVE_CASES,
    SUSCEPTIBLE,
    IS_GROUP,  # 1 or 0, as the next two. The last block's spare lanes have nobody.
    DEPLETES,
    IS_DELTA,
    SIZE,
    SHARE,  # of all people
    MOST_INFECTED,
    EFFICACY,
    IMMUNE_AT_START,  # the first cases included
    SPREADING,  # the cell's profiles: μ, the susceptibility and σ
    CATCHING,
    IMPORTS,
    KEPT,  # the share untested: the mean over the cell, or for the delta kernel at its end
    PER_KEPT,
    FOUND,
    MISSED,
    SCALE,  # turns the history into cases still untested at the start of the cell
    FIRST,  # the first cases still untested
    LATER,  # the other active cases
    PRESSURE,  # the summed kernels of earlier cells' cases over the cell, as if none were found
    GUESS,  # of the cell's infections
    BEFORE,  # those of the cell before
    SOURCE,
    UNVACCINATED,  # the susceptible who have had no dose
    RETURNING,  # half of those whose immunity ends in the cell, but for `IMMUNE_AT_START`
    RETURNING_UNDOSED,
    PROTECTED,  # by the first half of the cell's doses
    BLOCK,
) = range(0, 31 * WIDTH, WIDTH)
# The same for the numbers, in `GroupTables`, of a block's kernels, laws and profiles.
KERNEL, LAW, OF_MODULATION, OF_DETECTION, OF_SUSCEPTIBILITY, OF_IMPORTS, KINDS = range(
    0, 7 * WIDTH, WIDTH
)


class BlockMixing(NamedTuple):
    """`Mixing` in columns: a source's entries for a block of targets. Most zeros cost nothing."""

    first: Indices  # block b has the columns from first[b] to first[b + 1], in fours
    source: Indices  # by column
    place: Indices  # by column: that of its `SOURCE`
    layers: Array  # by layer, column and lane
    alike: float  # the one entry if all mix alike, or 0
    profiles: Indices  # by layer: its modulation


class GroupLanes(NamedTuple):
    state: Array  # at the start, by block, vector and lane
    kinds: Indices  # the same
    shared_imports: int
    has_delta: bool
    mixing: BlockMixing


def pace_of(groups: int) -> int:
    """The lanes that a block's groups take up in a history."""
    return min(1 << (groups - 1).bit_length(), WIDTH)


def in_blocks(numbers: Indices) -> Indices:
    """The last dimension as blocks and lanes. Spare lanes repeat the last group."""
    groups = numbers.shape[-1]
    return numbers[..., np.minimum(np.arange(groups + -groups % WIDTH), groups - 1)].reshape(
        *numbers.shape[:-1], -1, WIDTH
    )


@lru_cache(maxsize=4)
def lanes_of(tables: GroupTables) -> GroupLanes:
    people, groups, burst = tables.people, tables.count, tables.burst
    susceptible = people.susceptible - burst * people.depletes
    state = np.zeros((BLOCK // WIDTH, groups + -groups % WIDTH))
    for row, values in {
        INFECTIONS: burst,
        ACTIVE_CASES: burst,
        FIRST: burst,
        SUSCEPTIBLE: susceptible,
        UNVACCINATED: susceptible,
        IMMUNE_AT_START: people.size - susceptible,
        IS_GROUP: 1.0,
        DEPLETES: people.depletes,
        IS_DELTA: people.is_delta,
        SIZE: people.size,
        SHARE: people.share,
        MOST_INFECTED: np.where(people.depletes & (people.waning < 0), people.susceptible, np.inf),
        EFFICACY: people.efficacy,
    }.items():
        state[row // WIDTH, :groups] = values
    state[SCALE // WIDTH] = 1.0
    law = people.waning % (len(tables.wanings) + 1)
    profiles = people.modulation, people.detection, people.susceptibility, people.own_imports
    return GroupLanes(
        state.reshape(len(state), -1, WIDTH).swapaxes(0, 1).copy(),
        in_blocks(np.array([people.kernel, law, *profiles])).swapaxes(0, 1).copy(),
        people.shared_imports,
        bool(people.is_delta.any()),
        _block_mixing(tables.mixing, groups, people.layer_modulation),
    )


def _block_mixing(mixing: Mixing, groups: int, profiles: Indices) -> BlockMixing:
    blocks = -(-groups // WIDTH)
    if not len(mixing.first):
        first, none = np.zeros(blocks + 1, np.int64), np.zeros(0, np.int64)
        alike = float(mixing.layers[0, 0])
        return BlockMixing(first, none, none, np.zeros((0, 0, WIDTH)), alike, none)
    block, lane = np.divmod(mixing.target, WIDTH)
    is_met, sources = np.zeros((blocks, groups), bool), mixing.sources()
    is_met[block, sources] = True
    ranks = is_met.cumsum(axis=1)
    first = np.append(0, np.cumsum(ranks[:, -1] + -ranks[:, -1] % 4))
    column = first[block] + ranks[block, sources] - 1
    source = np.zeros(first[-1], np.int64)
    layers = aligned_zeros(len(mixing.layers), len(source), WIDTH)
    source[column], layers[:, column, lane] = sources, mixing.layers
    place = source // WIDTH * BLOCK + SOURCE + source % WIDTH
    return BlockMixing(first, source, place, layers, 0.0, profiles)
