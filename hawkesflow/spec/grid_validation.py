"""Make sure that every point of a grid is a valid model, before any work starts.

A model's parts are valid or not each by itself, so only distinct parts are looked at. Where even
those are too many, the corners stand for the rest: the model's rules on numbers (bounds, orders,
sums) hold throughout a box if they hold at its corners. The rule that a number be whole is not of
that kind, so a fraction is tried from each column that has one.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from pydantic import ValidationError

from hawkesflow.errors import InputError
from hawkesflow.model.process import Model
from hawkesflow.spec.document import Document
from hawkesflow.spec.grid import Axis, Grid, Point, lies_in
from hawkesflow.spec.messages import Keys, dotted, explain
from hawkesflow.spec.paths import PathError, split, with_settings

EXHAUSTIVE = 10_000
_MOST_CORNERS = 4096


def validate_grid(document: Document, grid: Grid) -> None:
    """Raise for the first point found that is no model, naming the value at fault."""
    for name, numbers in grid.varied.items():
        every = [range(len(axis) if n in numbers else 1) for n, axis in enumerate(grid.axes)]
        if math.prod(map(len, every)) > EXHAUSTIVE:
            _try_points(document, grid, name, _fractions(grid, numbers))
            _try_points(document, grid, name, _extreme_points(grid, numbers))
            if _corners_hold(grid, name):
                continue
        _try_points(document, grid, name, itertools.product(*every))


def _try_points(document: Document, grid: Grid, name: str, points: Iterable[Point]) -> None:
    first = None
    for point in itertools.chain([(0,) * len(grid.axes)], points):
        try:
            part = grid.part(name, grid.settings(name, point))
        except (PathError, ValidationError) as error:
            raise _blame(document, grid, name, point, error) from None
        if isinstance(part, Model) and (problem := _other_variables(first := first or part, part)):
            raise document.error(("sweep",), f"at {grid.describe(point)}: {problem}")


def _other_variables(first: Model, model: Model) -> str | None:
    """Why two models cannot share a store, if they cannot."""
    if list(first.groups or ()) != list(model.groups or ()):
        return "the groups are not those of the first point. Give every point the same groups."
    if first.has_people != model.has_people:
        return (
            "only some points have a population. Give them all one, with `depletion: false` where "
            "it should not run out."
        )
    if differing := sorted(first.counts.keys() ^ model.counts.keys()):
        return (
            f"only some points have {differing[0]}. Give them all the same outcomes, stays, rules "
            "and tracing. For none, use `probability: 0`, or a threshold that is never reached."
        )
    return None


def _fractions(grid: Grid, numbers: tuple[int, ...]) -> Iterator[Point]:
    """For each column of numbers, its first fraction, with every labelled value."""
    labelled = [
        range(len(axis) if n in numbers and axis.table is None else 1)
        for n, axis in enumerate(grid.axes)
    ]
    for number in numbers:
        if (table := grid.axes[number].table) is not None:
            firsts = np.unique((table % 1 != 0).argmax(axis=0)).tolist()
            yield from itertools.product(*labelled[:number], firsts, *labelled[number + 1 :])


def _extreme_points(grid: Grid, numbers: tuple[int, ...]) -> Iterator[Point]:
    """The real points at the ends of numeric axes, with every labelled value."""
    return itertools.product(*(a.ends() if n in numbers else [0] for n, a in enumerate(grid.axes)))


def _corners_hold(grid: Grid, name: str) -> bool:
    """Whether the box around a sampled design is valid. Its corners need not be points of it."""
    choices: list[list[dict[str, Any]]] = []
    for axis in (grid.axes[number] for number in grid.varied[name]):
        if axis.table is None:
            choices.append(list(axis.cases))
        else:
            for path, column in zip(axis.paths, axis.table.T, strict=True):
                if lies_in(path, name):
                    choices.append([{path: float(column.min())}, {path: float(column.max())}])
    corners: Iterable[Iterable[dict[str, Any]]] = itertools.product(*choices)
    if math.prod(map(len, choices)) > _MOST_CORNERS:
        # A rule ties only a few numbers together, so random corners meet all their combinations.
        random = np.random.default_rng(0)
        corners = ([c[random.integers(len(c))] for c in choices] for _ in range(_MOST_CORNERS))
    try:
        for corner in corners:
            settings = {p: v for each in corner for p, v in each.items() if lies_in(p, name)}
            grid.part(name, settings)
    except (PathError, ValidationError):
        return False
    return True


def _blame(document: Document, grid: Grid, name: str, point: Point, error: Exception) -> InputError:
    settings = grid.settings(name, point)
    is_path = isinstance(error, PathError)
    if isinstance(error, ValidationError):
        try:
            dump = with_settings(grid.base, settings, grid.origin)
        except (PathError, ValidationError):
            whole = {path: value for path, value in settings.items() if "." not in path}
            dump = with_settings(grid.base, whole, grid.origin)
        keys, problem = explain(error, Model, dump, ())
        at_fault = dotted(keys)
        is_path = "is not a field" in problem and at_fault in settings
        problem = f"{at_fault}{'' if problem.startswith(':') else ' '}{problem}"
    else:
        at_fault, problem = str(error).partition(" ")[0], str(error)
    suspects = [
        (number, path)
        for number in grid.varied[name]
        for path in grid.axes[number].settings(point[number])
        if path in settings
    ]
    number, path = max(suspects, key=lambda each: _shared_steps(each[1], at_fault))
    axis = grid.axes[number]
    where = ", ".join(
        f"{grid.axes[n].name}={grid.axes[n].labels[point[n]]}" for n in grid.varied[name]
    )
    written = _written_at(document, axis, point[number], path, is_path)
    label = document.place(written).label
    at = "" if is_path and len(grid.varied[name]) == 1 and "path" in axis.attrs else f" at {where}"
    return InputError(f"{label}{': ' if label else ''}sweep.{axis.name}{at}: {problem}")


def _shared_steps(path: str, other: str) -> int:
    pairs = zip(split(path), split(other), strict=False)
    return sum(1 for _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))


def _written_at(document: Document, axis: Axis, position: int, path: str, is_path: bool) -> Keys:
    keys: Keys = ("sweep", axis.name)
    if axis.parameters:
        return (*keys, "parameters", axis.parameters[axis.paths.index(path)])
    if document.get((*keys, "cases")) is not None:
        return (*keys, "cases", axis.labels[position], path)
    values = document.get((*keys, "values"))
    if is_path or values is None:
        return (*keys, "set" if is_path else "range")
    return (*keys, "values", axis.labels[position] if isinstance(values, dict) else position)
