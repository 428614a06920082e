"""Axes, and the models at the points of the grid that they span."""

import datetime as dt
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from operator import itemgetter
from typing import Any, Self, cast

import numpy as np

from hawkesflow.model.fields import Array, Part
from hawkesflow.model.process import Model
from hawkesflow.spec.paths import split, with_settings
from hawkesflow.spec.sources.branch import Branch
from hawkesflow.spec.sources.stores import Draw

PARTS = tuple(Model.model_fields)
Point = tuple[int, ...]

# Groups inherit from every part, and a population limits the first cases. A model with any of these
# is therefore validated as one part, which has this name.
WHOLE = "model"
_TIED = {"population", "groups", "contacts", "outcomes", "rules", "tracing"}


def lies_in(path: str, part: str) -> bool:
    return part in (WHOLE, split(path)[0])


@dataclass(frozen=True, eq=False)
class Axis:
    """A dimension of a sweep: a `table` of numbers with a column for each path, or `cases`.

    A sampled axis names its columns in `parameters`. In a sweep that branches, the source's
    `draws` set nothing in a scenario: each gives it another past.
    """

    name: str
    labels: np.ndarray
    paths: tuple[str, ...]
    table: Array | None = None
    cases: tuple[dict[str, Any], ...] = ()
    parameters: tuple[str, ...] = ()
    attrs: dict[str, Any] = field(default_factory=dict)
    draws: tuple[Draw, ...] = ()

    def __len__(self) -> int:
        return len(self.labels)

    def settings(self, position: int) -> dict[str, Any]:
        """The values that one position gives to paths."""
        if self.table is None:
            return self.cases[position]
        return dict(zip(self.paths, self.table[position].tolist(), strict=True))

    def ends(self) -> list[int]:
        """The positions at which a column of numbers is least or greatest; of cases, all."""
        if self.table is None:
            return list(range(len(self)))
        return np.unique([self.table.argmin(axis=0), self.table.argmax(axis=0)]).tolist()

    def cut(self, window: slice) -> Self:
        table = None if self.table is None else self.table[window]
        cases, draws = self.cases[window], self.draws[window]
        return replace(self, labels=self.labels[window], table=table, cases=cases, draws=draws)


@dataclass(frozen=True, eq=False)
class Grid:
    """A model's dump, and the axes that vary it."""

    base: dict[str, Any]
    origin: dt.date | None
    axes: tuple[Axis, ...] = ()
    branch: Branch | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def cut(self, windows: tuple[slice, ...]) -> "Grid":
        """A box of the grid."""
        axes = tuple(axis.cut(window) for axis, window in zip(self.axes, windows, strict=False))
        return replace(self, axes=axes)

    def points(self) -> Iterator[Point]:
        return itertools.product(*map(range, self.shape))

    def by_kernel(self) -> list[tuple[int, Point]]:
        """The points with their numbers, those that share a kernel, and so its tables, together."""
        numbered = list(enumerate(self.points()))
        if axes := self.kernel_axes:
            numbered.sort(key=lambda pair: [pair[1][axis] for axis in axes])
        return numbered

    def spread(self, count: int) -> list[Point]:
        """Up to `count` points that cover each axis evenly, always the same ones."""
        if self.size <= count:
            return list(self.points())
        random = np.random.default_rng(0)
        columns = [
            random.permutation((np.arange(count) + 0.5) * length // count).astype(int).tolist()
            for length in self.shape
        ]
        return list(zip(*columns, strict=True))

    def describe(self, point: Point) -> str:
        """Such as `delta=-7, alpha=0`."""
        return ", ".join(
            f"{axis.name}={axis.labels[at]}" for axis, at in zip(self.axes, point, strict=True)
        )

    def model(self, point: Point) -> Model:
        """The model at a point, with its past if the sweep branches."""
        if self.branch is None:
            return self.scenario(point)
        draws = (axis.draws[at] for axis, at in zip(self.axes, point, strict=True) if axis.draws)
        return self.branch.model(self.scenario(point), next(draws, None))

    def models(self, points: Sequence[Point]) -> list[Model]:
        """`model` for many points, in less time."""
        return self._scenarios(points) if self.branch is None else list(map(self.model, points))

    def scenario(self, point: Point) -> Model:
        """What the axes make of the model. Each distinct part is validated once."""
        return self._scenarios([point])[0]

    def _scenarios(self, points: Sequence[Point]) -> list[Model]:
        if WHOLE in self.varied:
            return [cast(Model, self.part(WHOLE, self.settings(WHOLE, point))) for point in points]
        fields = [self._state["__dict__"].copy() for _ in points]
        for name, positions, built in self._built:
            for parts, point, key in zip(fields, points, map(positions, points), strict=True):
                if (part := built.get(key)) is None:
                    part = built[key] = self.part(name, self.settings(name, point))
                parts[name] = part
        # As pickle makes models. `model_copy` would add a tenth to the time of a light point.
        models = list(map(object.__new__, itertools.repeat(Model, len(points))))
        for slot, value in self._state.items():
            values = fields if slot == "__dict__" else itertools.repeat(value)
            list(map(object.__setattr__, models, itertools.repeat(slot), values))
        return models

    @cached_property
    def kernel_axes(self) -> list[int]:
        """The numbers of the axes that may change the kernel, or the solver that a model needs."""
        return [n for n, each in enumerate(self._touched) if each & (_TIED | {"kernel"})]

    @cached_property
    def varied(self) -> dict[str, tuple[int, ...]]:
        """For each part of the model that varies, the numbers of the axes that vary it."""
        touched = self._touched
        if _TIED & self.base.keys() or any(_TIED & each for each in touched):
            numbers = tuple(number for number, each in enumerate(touched) if each)
            return {WHOLE: numbers} if numbers else {}
        found = {name: tuple(n for n, each in enumerate(touched) if name in each) for name in PARTS}
        return {name: numbers for name, numbers in found.items() if numbers}

    def settings(self, name: str, point: Point) -> dict[str, Any]:
        """The values that a point gives to paths in one part."""
        return {
            path: value
            for number in self.varied[name]
            for path, value in self.axes[number].settings(point[number]).items()
            if lies_in(path, name)
        }

    def part(self, name: str, settings: dict[str, Any]) -> Part:
        """One part with values set in it. Raises PathError or pydantic's ValidationError."""
        dump = with_settings(self.base, settings, self.origin)
        changed = {split(path)[0] for path in settings} if name == WHOLE else {name}
        fields = dict(self._unvaried) | {each: dump.get(each) for each in changed}
        model = Model.model_validate(fields, context={"origin": self.origin})
        if name == WHOLE:
            return model
        return _interned(model.kernel) if name == "kernel" else getattr(model, name)

    @cached_property
    def _unvaried(self) -> Model:
        model = Model.model_validate(self.base)
        return model.model_copy(update={name: _interned(part) for name, part in model})

    @cached_property
    def _state(self) -> dict[str, Any]:
        return self._unvaried.__getstate__()

    @cached_property
    def _touched(self) -> list[set[str]]:
        return [{split(path)[0] for path in axis.paths} for axis in self.axes]

    @cached_property
    def _built(self) -> list[tuple[str, Callable[[Point], Any], dict[Any, Part]]]:
        """Each part that varies: its name, the positions that decide it, and those made so far."""
        return [(name, itemgetter(*numbers), {}) for name, numbers in self.varied.items()]


@lru_cache(maxsize=1024)
def _interned(part: Part) -> Part:
    """One object for equal parts in all tasks: the engines' caches then find it by identity."""
    return part
