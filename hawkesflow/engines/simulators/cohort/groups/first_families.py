"""With a delta kernel, which of a cell's infections descend from the first cases.

Those come on the cell's last instant, and the imports' families anywhere in it. Cohorts mix the
two, so a cell's infections are shared out as they are in the mean. The first cases' families then
go through a second copy of the outcomes' chain.
"""

import numpy as np

from hawkesflow.engines.numerics.compiled import inner
from hawkesflow.engines.numerics.group_tables import GroupTables, delta_time
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.outcome_chain import (
    CHANCES,
    DOSED,
    FIRST,
    INFECTED,
    PURPOSE,
    SOURCE,
    STOP,
    TARGET,
    Chain,
)
from hawkesflow.engines.numerics.rule_tables import Control
from hawkesflow.engines.numerics.streams import Key, derive
from hawkesflow.engines.simulators.consequences import Follower
from hawkesflow.engines.simulators.immunity import part_of
from hawkesflow.model.fields import Array

# A bit that no move's purpose has.
_COPY = 1 << 21


def family_shares(tables: GroupTables, step: float, infections: Array, imports: Array) -> Array:
    """By cell and group, from the means. Every group takes its sources to be those of all."""
    periods = np.array([delta_time(kernel) for kernel in tables.kernels])[tables.people.kernel]
    lags, groups = np.maximum(np.round(periods / step), 1).astype(int), np.arange(tables.count)
    # Node 0 comes after as many empty ones as the longest generation has.
    total, families = np.zeros((2, lags.max() + 1 + len(infections), tables.count))
    total[lags.max() :], families[lags.max()] = [tables.burst, *infections], tables.burst
    for node, caught in enumerate(np.maximum(infections - imports, 0.0), lags.max() + 1):
        if sources := families[node - lags, groups].sum():
            families[node] = caught * sources / total[node - lags, groups].sum()
    return families[lags.max() + 1 :] / np.maximum(infections, 1e-300)


def with_copy(follower: Follower, control: Control, at_ends: Chain) -> tuple[Follower, Control]:
    """Add the same outcomes' chain for infections on nodes. Its rows are half of all further on."""
    own, moves = follower.chain, at_ends.moves.copy()
    moves[:, [SOURCE, TARGET]] += len(follower.events)
    moves[:, [FIRST, STOP]] += own.lags.shape[1]
    moves[:, [CHANCES, PURPOSE]] += len(own.chances), _COPY
    chain = Chain(
        np.vstack([own.moves, moves]),
        np.vstack([own.chances, at_ends.chances]),
        np.hstack([own.lags, at_ends.lags]),
        np.tile(own.signs, 2),
    )
    follower = follower._replace(chain=chain, events=np.tile(follower.events, (2, 1, 1)))
    return follower, control._replace(signs=np.tile(control.signs, 2))


@inner
def split_by_family(
    normal: Lookup, shares: Array, events: Array, key: Key, node: int, by_dose: bool
) -> None:
    """Move the first cases' families among a node's infections to the copy's rows."""
    for has_dose in range(1 + by_dose):
        row = DOSED * has_dose + INFECTED
        for group in range(len(shares)):
            ask = derive(key, 2 * group + has_dose)
            count = part_of(normal, ask, events[row, group, node], shares[group], True)
            events[row, group, node] -= count
            events[len(events) // 2 + row, group, node] = count
