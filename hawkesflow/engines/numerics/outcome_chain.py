"""The moves that take infections and detections to their outcomes, for the mean and for runs.

Events are kept by row, group and node: a node has those of the cell that it ends, which may lie
anywhere in it. Those whose instant is known, such as the first cases and what follows them after
a fixed delay, keep it. A move takes a share of a row's events into another row, later.
"""

import math
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.course import cell_survival
from hawkesflow.engines.numerics.curve import cell_integrals, profile_curve
from hawkesflow.engines.result import INSTANT
from hawkesflow.errors import InputError
from hawkesflow.model.counts import CASES, TRACING
from hawkesflow.model.fields import Array
from hawkesflow.model.laws import Law
from hawkesflow.model.outcomes import Outcome, in_order
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import BaseProfile, Constant

# The rows that an engine fills in. The third has the change in the number of active cases.
INFECTED, DETECTED, ACTIVE, FIRST_FREE_ROW = range(4)
# With tracing, it fills in these too.
TRACED, UNTRACED = FIRST_FREE_ROW, FIRST_FREE_ROW + 1
# In a chain by dose, cases that had one before their infection are not in the first two rows, but
# in the last two: DOSED + INFECTED and DOSED + DETECTED.
DOSED = -2
# What is known of a move. It takes the nodes from LOW to HIGH, and its lags from FIRST to STOP.
SOURCE, TARGET, GROUP, LOW, HIGH, CHANCES, FIRST, STOP, PURPOSE = range(9)

# The share of a delay's law that is moved from its far end to where its table stops.
_TAIL = 1e-9
_ALL = Constant(value=1)


class Chain(NamedTuple):
    """A model's outcomes on one grid. Each move comes after those that feed it."""

    moves: NDArray[np.int64]
    chances: Array  # by profile and node
    lags: Array  # two rows: the chance of a longer lag than each, and that of just this one
    signs: Array  # by count and row. The counts are those of `chain_counts`.


class _Stream(NamedTuple):
    """Events of one row. With `instants`, each group's happen at that time since the start."""

    row: int
    instants: Sequence[float | None] | None = None
    at_ends: bool = False  # all that is in a cell happens on its last instant


def node_after(elapsed: float, step: float) -> int:
    """The first node that counts what happens at this time since the start."""
    return max(math.ceil((elapsed - INSTANT) / step), 0)


def chain_of(
    model: Model,
    start: float,
    step: float,
    cells: int,
    at_ends: bool,
    by_dose: bool,
    sudden: Sequence[float] = (),
) -> Chain:
    """`at_ends` is for infections that happen on nodes, as with the delta kernel.

    Detections at the `sudden` times since the start have a row each, from `FIRST_FREE_ROW`.
    """
    builder, members = (
        _ChainBuilder(
            start, step, cells, UNTRACED + 1 if model.tracing else FIRST_FREE_ROW + len(sudden)
        ),
        model.members(),
    )
    first = [0.0] * len(members)
    at_once = [_Stream(row, [at] * len(members)) for row, at in enumerate(sudden, FIRST_FREE_ROW)]
    streams = {
        "infected": [_Stream(INFECTED, at_ends=at_ends), _Stream(INFECTED, first)],
        "detected": [_Stream(DETECTED), _Stream(DETECTED, first), *at_once],
        "active": [_Stream(ACTIVE)],
        "traced": [_Stream(TRACED)],
        "untraced": [_Stream(UNTRACED)],
    }
    dosed = {
        "infected": [_Stream(DOSED + INFECTED, at_ends=at_ends)],
        "detected": [_Stream(DOSED + DETECTED)],
    }
    ends: dict[str, list[_Stream]] = {}
    for has_dose, own in enumerate([streams, dosed][: 1 + by_dose]):
        for name in in_order(model.outcomes or {}):
            outcomes = [(group.outcomes or {})[name] for group in members]
            delays = [(_chance(each, bool(has_dose)), each.delay) for each in outcomes]
            own[name] = builder.follow(name, 2 * has_dose, own[outcomes[0].after], delays)
            if stays := [(_ALL, each.stay) for each in outcomes if each.stay is not None]:
                leaving = builder.follow(name, 2 * has_dose + 1, own[name], stays)
                ends[name] = ends.get(name, []) + leaving
    if by_dose:
        streams |= {name: streams[name] + dosed[name] for name in dosed}
        builder.rows -= DOSED
    names = chain_counts(model)
    signs = np.zeros((len(names), builder.rows))
    for row, count in zip(signs, map(model.counts.__getitem__, names), strict=True):
        row[[stream.row for stream in streams[count.of if count.part else count.name]]] = 1
        row[[stream.row for stream in ends.get(count.of, ()) if count.is_level]] = -1
    return builder.chain(signs)


def _chance(outcome: Outcome, has_dose: bool) -> BaseProfile:
    chance = outcome.probability
    if has_dose and outcome.protection:
        return chance.model_copy(update={"scale": chance.scale * outcome.left_by_a_dose})
    return chance


def chain_counts(model: Model) -> tuple[str, ...]:
    """The names of the counts that `signs` gives."""
    return (*CASES, *model.outcome_names, *(TRACING if model.tracing else ()))


class _ChainBuilder:
    """Collects moves. Those with the same profile or law share its table."""

    def __init__(self, start: float, step: float, cells: int, rows: int) -> None:
        self._start, self._step, self._cells, self.rows = start, step, cells, rows
        self._moves: list[tuple[int, ...]] = []
        self._chances: dict[tuple[BaseProfile, float | None, bool], tuple[int, Array]] = {}
        self._lags: dict[tuple[Law, float | None], tuple[int, Array]] = {}
        self._length = 0

    def follow(
        self, name: str, part: int, sources: list[_Stream], ways: Sequence[tuple[BaseProfile, Law]]
    ) -> list[_Stream]:
        """Add the moves of each group's probability and delay, and return where they lead."""
        step, is_fixed = self._step, [law.is_fixed() for _, law in ways]
        on_nodes = all(is_fixed) and all(
            abs(math.remainder(law.expectation(), step)) < INSTANT for _, law in ways
        )
        targets = [_Stream(self._new_row(), at_ends=sources[0].at_ends and on_nodes)]
        for number, source in enumerate(sources):
            # An outcome's random numbers do not depend on which others there are.
            purpose = (zlib.crc32(name.encode()) << 24) + (part << 22) + number
            later: list[float | None] = [None] * len(ways)
            if source.instants is not None and any(is_fixed):
                targets.append(_Stream(self._new_row(), later))
            for group, (profile, law) in enumerate(ways):
                row, nodes, age = targets[0].row, (1, self._cells), 0.0 if source.at_ends else None
                at = None if source.instants is None else source.instants[group]
                if at is not None:
                    nodes = (node_after(at, step),) * 2
                    age = max(nodes[0] * step - at, 0.0)
                    if is_fixed[group]:
                        row, later[group] = targets[-1].row, at + law.expectation()
                if (source.instants is None or at is not None) and nodes[0] <= self._cells:
                    chances = self._chance_row(name, profile, at, source.at_ends)
                    lags = self._lag_range(law, age)
                    self._moves.append((source.row, row, group, *nodes, chances, *lags, purpose))
        return targets

    def chain(self, signs: Array) -> Chain:
        chances = np.array([values for _, values in self._chances.values()])
        lags = np.concatenate([np.zeros((2, 0)), *(each for _, each in self._lags.values())], 1)
        moves = np.array(self._moves, np.int64).reshape(-1, PURPOSE + 1)
        return Chain(moves, chances.reshape(-1, self._cells + 1), lags, signs)

    def _new_row(self) -> int:
        self.rows += 1
        return self.rows - 1

    def _chance_row(self, name: str, profile: BaseProfile, at: float | None, at_ends: bool) -> int:
        key, start, step = (profile, at, at_ends), self._start, self._step
        if key not in self._chances:
            times = start + step * np.arange(self._cells + 1)
            if at is not None or at_ends or isinstance(profile, Constant):
                times = times if at is None else np.full_like(times, start + at)
                values = profile(times + INSTANT)
            else:
                curve = profile_curve(profile, start, times[-1])
                values = np.append(cell_integrals(curve, step, self._cells) / step, 0.0)
                values, times = np.roll(values, 1), times - step
            if values.max() > 1 + 1e-7:
                day = times[np.argmax(values > 1 + 1e-7)]
                raise InputError(
                    f"the probability of {name} passes 1 on day {day:g}. Keep it below"
                )
            self._chances[key] = len(self._chances), values
        return self._chances[key][0]

    def _lag_range(self, law: Law, age: float | None) -> tuple[int, int]:
        if (law, age) not in self._lags:
            self._lags[law, age] = self._length, _lag_table(law, self._step, self._cells, age)
            self._length += self._lags[law, age][1].shape[1]
        first, table = self._lags[law, age]
        return first, first + table.shape[1]


@lru_cache(maxsize=256)
def _lag_table(law: Law, step: float, cells: int, first_age: float | None) -> Array:
    """A delay's rows of `Chain.lags`. `first_age` is its age at the node where it is counted."""
    needed = math.ceil(law.reach(_TAIL) / step) + 2
    count = min(needed, cells + 2)
    if first_age is None:
        survival = cell_survival(law, step, count).copy()
    else:
        survival = law.survival(first_age + step * np.arange(count) + INSTANT)
    survival[-1] *= count < needed
    return np.array([survival, -np.diff(survival, prepend=1.0)])
