"""The exact engine: runs the branching loops within limits on memory and on infections."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.biography import Biography, World, biography, world
from hawkesflow.engines.branching import (
    BATCH,
    DETECTED,
    INFECTED,
    OVER,
    STACK_FULL,
    TOO_MANY,
    Tree,
    empty_spells,
    empty_tree,
    run_replicates,
    scratch,
)
from hawkesflow.engines.streams import Keys
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

SECONDS_PER_INFECTION = 25e-9


class Runs(NamedTuple):
    """What `run_replicates` fills in."""

    tallies: Array
    latest: Array
    outcomes: NDArray[np.int64]


def run(life: Biography, tables: World, keys: Keys, most: float, tree: Tree) -> Runs:
    """Run each key to its end or to `most` infections, with as deep a stack as that takes."""
    shape = (len(keys), 3, len(tables.bins.curve))
    born, work = scratch(life)
    depth = 8 * BATCH * (len(work.clock) + 8)
    while True:
        runs = Runs(np.zeros(shape), np.empty(len(keys)), np.empty(len(keys), np.int64))
        run_replicates(life, tables, keys, most, empty_spells(depth), born, work, tree, *runs)
        if not (runs.outcomes == STACK_FULL).any():
            return runs
        depth *= 4


class ExactEngine:
    """Simulates every case of a model, on the given days."""

    name = "exact"
    warnings: tuple[str, ...] = ()

    def __init__(self, model: Model, start: float, days: Array, span: float, most: float) -> None:
        self._model, self._start, self._days, self._span, self._most = (
            model,
            start,
            days,
            span,
            most,
        )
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

    def _salvage(self, key: Keys, counts: Array) -> None:
        """Fill in the early days of a run that grew too large, by running it for less long."""
        days = self._days
        while len(days := days[: 2 * len(days) // 3]):
            tables = world(self._model, self._start, days, self._span)
            runs = run(self._life, tables, key, self._most, empty_tree(0))
            if runs.outcomes[0] != TOO_MANY:
                counts[:, : len(days)] = _counts(runs.tallies)[:, 0]
                return


def _counts(tallies: Array) -> Array:
    totals = tallies[..., :-1].cumsum(axis=-1)
    infected, detected = totals[:, INFECTED], totals[:, DETECTED]
    return np.stack((infected, detected, infected - detected - totals[:, OVER]))
