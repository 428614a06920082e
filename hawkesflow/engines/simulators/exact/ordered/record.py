"""What a run leaves: its counts by day, its events by cell, and its cases."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inlined, signed
from hawkesflow.engines.numerics.lookup import locate
from hawkesflow.engines.numerics.outcome_chain import ACTIVE, DETECTED, DOSED, INFECTED
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.exact.ordered.lives import LifeTables
from hawkesflow.model.fields import Array

# The last row of the tallies has the susceptible at the start, and what flows add to them.
JOINED = -1


class Record(NamedTuple):
    tallies: Array  # by row, group and output day
    events: Array  # as `Follower` has them
    tree: Array  # of `CASE`, parents first; empty unless it is wanted
    counts: Array  # infections, candidates and imports, and the time of the latest infection
    is_found: NDArray[np.bool_]  # by case: by a rule's test or with tracing; otherwise empty
    is_dosed: NDArray[np.bool_]  # as long as that: it had a dose before its infection


# The `kind` is the class, plus the group times the number of classes. Only tracing fills in when
# and by which route a case was `found`, and whether it `is_interviewed`.
CASE = np.dtype(
    [
        *((name, float) for name in ("time", "exit", "found")),
        *((name, np.uint64) for name in ("key", "parent")),
        ("kind", np.int64),
        *((name, bool) for name in ("detected", "is_interviewed", "is_dosed")),
        ("route", np.uint8),
    ],
    align=True,
)


@inlined
def tally_event(
    world: LifeTables,
    record: Record,
    group: int,
    time: float,
    row: int,
    count: float,
    is_dosed: bool,
) -> None:
    """Count an event. Under ACTIVE, that is a case that ends without being detected."""
    if time < world.end:
        record.tallies[row, group, locate(world.days, time)] += count
        if len(record.events):
            node = max(math.ceil((time - world.start - INSTANT) * world.cells_per_day), 0)
            node = min(node, record.events.shape[2] - 1)
            if row <= ACTIVE:
                record.events[ACTIVE, group, node] += count if row == INFECTED else -count
            if row != ACTIVE:
                record.events[row + DOSED * (is_dosed and row < ACTIVE), group, node] += count


@inlined
def detect(
    world: LifeTables, record: Record, case: int, group: int, leaves: float, row: int, time: float
) -> None:
    """Its end was counted in advance, under `row`. That never comes, or else is counted no more."""
    if time != leaves or row != DETECTED:
        tally_event(world, record, group, max(leaves, time), row, -1.0, record.is_dosed[case])
        tally_event(world, record, group, time, signed(DETECTED), 1.0, record.is_dosed[case])
    record.is_found[case] = True
    if case < len(record.tree):
        record.tree[case].exit, record.tree[case].detected = min(leaves, time), True
