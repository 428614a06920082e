"""The exact engine: runs the branching loops within limits on memory and on infections."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hawkesflow.engines.numerics.streams import Keys
from hawkesflow.engines.simulators.exact.plain.branching import (
    ROOM,
    STACK_FULL,
    TOO_MANY,
    Queues,
    Tree,
    run_replicates,
)
from hawkesflow.engines.simulators.exact.plain.life_tables import (
    Biography,
    RunTables,
    biography,
    world,
)
from hawkesflow.engines.simulators.exact.plain.lives import (
    DETECTED,
    INFECTED,
    OVER,
    Scratch,
    Spells,
    Tallies,
)
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

SECONDS_PER_INFECTION = 12e-9
_FIRST_DEPTH = 40 * ROOM


class PlainRuns(NamedTuple):
    """What `run_replicates` fills in."""

    tallies: Tallies
    latest: Array
    outcomes: NDArray[np.int64]


def empty_tree(size: int) -> Tree:
    """Room for a family tree."""
    (time, exit), (key, parent) = np.empty((2, size)), np.empty((2, size), np.uint64)
    return Tree(time, exit, key, parent, np.empty(size, np.int64), np.empty(size, bool))


def _aligned(*shape: int, dtype: DTypeLike = float) -> Array:
    """An empty array that begins on a cache line, so that no vector of it lies across two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + 64, np.uint8)
    first = -room.ctypes.data % 64
    return room[first : first + size].view(dtype).reshape(shape)


def run(life: Biography, tables: RunTables, keys: Keys, most: float, tree: Tree) -> PlainRuns:
    """Run each key to its end or to `most` infections, with as deep a stack as that takes."""
    classes, stages = len(life.detected_at_end), int(np.diff(life.first_stage).max())
    traced = len(tree.time) > 0
    queues = Queues(
        size=np.zeros(classes, np.int64),
        time=_aligned(classes, ROOM),
        key=_aligned(classes, ROOM, dtype=np.uint64),
        parent=np.empty((classes * traced, ROOM), np.uint64),
    )
    rows = _aligned(stages + 9, ROOM)
    rows[7], rows[3] = 0.0, tables.end
    work = Scratch(
        clock=rows[8:],
        stop=rows[3],
        numbers=rows[:3],
        zeros=rows[7],
        times=rows[4],
        keys=rows[5].view(np.uint64),
        parents=rows[6].view(np.uint64),
        indices=_aligned(2 * ROOM, dtype=np.uint64),
    )
    depth = _FIRST_DEPTH
    while True:
        owners = np.empty(depth * traced, np.uint64)
        *columns, spell_keys = _aligned(7, depth)
        stack = Spells._make([*columns, spell_keys.view(np.uint64), owners])
        tallies = np.zeros((len(keys), 3, len(tables.bins.curve)), np.int64)
        runs = PlainRuns(tallies, np.empty(len(keys)), np.empty(len(keys), np.int64))
        run_replicates(life, tables, keys, most, stack, queues, work, tree, *runs)
        if not (runs.outcomes == STACK_FULL).any():
            return runs
        depth *= 8


class ExactEngine:
    """Simulates every case of a model, on the given days."""

    name = "exact"
    warnings: tuple[str, ...] = ()

    def __init__(self, model: Model, start: float, days: Array, span: float, most: float) -> None:
        self._model, self._start, self._days = model, start, days
        self._span, self._most = span, most
        self._life = biography(model.kernel)
        self._world = world(model, start, days, span)

    def __call__(self, keys: Keys) -> tuple[Array, Array]:
        """Infected, detected and active by replicate and day, and each last infection."""
        counts = np.full((3, len(keys), len(self._days)), np.nan)
        runs = run(self._life, self._world, keys, self._most, empty_tree(0))
        finished = runs.outcomes != TOO_MANY
        counts[:, finished] = _counts(runs.tallies[finished])
        for replicate in np.flatnonzero(~finished):
            self._salvage(keys[replicate : replicate + 1], counts[:, replicate])
        return counts, np.where(finished, runs.latest, np.nan)

    def on_days(self, days: Array) -> "ExactEngine":
        """The same runs, counted on other days."""
        return ExactEngine(self._model, self._start, days, self._span, self._most)

    def _salvage(self, key: Keys, counts: Array) -> None:
        """Fill in the early days of a run that grew too large, by running it for less long."""
        days = self._days
        while len(days := days[: 2 * len(days) // 3]):
            tables = world(self._model, self._start, days, self._span)
            runs = run(self._life, tables, key, self._most, empty_tree(0))
            if runs.outcomes[0] != TOO_MANY:
                counts[:, : len(days)] = _counts(runs.tallies)[:, 0]
                return


def _counts(tallies: Tallies) -> Array:
    totals = tallies[..., :-1].cumsum(axis=-1)
    infected, detected = totals[:, INFECTED], totals[:, DETECTED]
    return np.stack((infected, detected, infected - detected - totals[:, OVER]))
