"""Axes whose points are rows of parameters: a sampled design, or the draws of a fit."""

import json
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from hawkesflow.errors import warn_of
from hawkesflow.model.fields import Array
from hawkesflow.spec.document import Document
from hawkesflow.spec.grid import Axis
from hawkesflow.spec.messages import Keys, dotted
from hawkesflow.spec.paths import PathError, get_path, split
from hawkesflow.spec.sections.sweep import AxisSpec

MAX_SAMPLED_VALUES = 30_000_000
BESIDE_DRAWS = (
    "Change a number that is not fitted, such as a `scale` or `shift`, add `branch` to change it "
    "from a day on, or drop the draws."
)


def sampled_axis(document: Document, keys: Keys, spec: AxisSpec) -> Axis:
    """The axis of a `design`. Its attributes say all that an analysis of it needs."""
    assert spec.design is not None and spec.n is not None
    count = len(spec.parameters)
    if not count:
        raise document.error((*keys, "parameters"), "is empty. Add one, with set, low and high.")
    rows = rows_of(spec.design, spec.n, count)
    if rows * count > MAX_SAMPLED_VALUES:
        raise document.error(
            (*keys, "n"),
            f"gives {rows:,} points of {count} parameters, and the limit is "
            f"{MAX_SAMPLED_VALUES:,} values. Lower it.",
        )
    if spec.design in ("saltelli", "sobol") and spec.n & (spec.n - 1):
        problem = f"is not a power of 2. {1 << spec.n.bit_length()} would cover the space better."
        warn_of([str(document.error((*keys, "n"), problem))])
    table = unit_design(spec.design, spec.n, count, spec.seed, spec.levels)
    for column, each in zip(table.T, spec.parameters.values(), strict=True):
        if each.log:
            column[:] = each.low * (each.high / each.low) ** column
        else:
            column[:] = each.low + (each.high - each.low) * column
        np.clip(column, each.low, each.high, out=column)
    paths = tuple(".".join(split(each.set)) for each in spec.parameters.values())
    attrs = {
        "design": spec.design,
        "n": spec.n,
        "seed": spec.seed,
        "parameters": json.dumps({name: p.model_dump() for name, p in spec.parameters.items()}),
    } | ({"levels": spec.levels} if spec.design == "morris" else {})
    names = tuple(spec.parameters)
    return Axis(str(keys[-1]), np.arange(rows), paths, table, parameters=names, attrs=attrs)


def rows_of(design: str, n: int, parameters: int) -> int:
    """How many points a design has."""
    return n * {"saltelli": parameters + 2, "morris": parameters + 1}.get(design, 1)


def unit_design(design: str, n: int, parameters: int, seed: int, levels: int) -> Array:
    """A row for each point and a column for each parameter, all between 0 and 1.

    The rows are in the order that SALib analyses. Its own samplers loop over them in Python, which
    takes minutes for a million. In all designs but `lhs`, a larger `n` keeps the earlier rows, so
    that a store can be extended.
    """
    from scipy.stats import qmc

    random = np.random.default_rng(seed)
    if design == "lhs":
        return qmc.LatinHypercube(parameters, rng=random).random(n)
    if design == "morris":
        return _morris(random.random((n, 3, parameters)), levels)
    width = 2 * parameters if design == "saltelli" else parameters
    with warnings.catch_warnings():
        # The spec's reader warns of an n that is no power of 2, and says where it was written.
        warnings.filterwarnings("ignore", "The balance properties")
        sequence = qmc.Sobol(width, rng=random).random(n)
    return _saltelli(*np.hsplit(sequence, 2)) if design == "saltelli" else sequence


def _saltelli(first: Array, second: Array) -> Array:
    """For each base row: A, then A with each column in turn taken from B, then B."""
    count = first.shape[1]
    from_second = np.vstack([np.zeros(count), np.eye(count), np.ones(count)]).astype(bool)
    return np.where(from_second, second[:, None], first[:, None]).reshape(-1, count)


def _morris(uniform: Array, levels: int) -> Array:
    """Trajectories that move each parameter once, by half the levels, in random order."""
    count = uniform.shape[2]
    jump = levels // 2
    lower = np.floor(uniform[:, 0] * jump)
    starts_high = uniform[:, 1] < 0.5
    turn = uniform[:, 2].argsort(axis=1)
    has_moved = np.arange(count + 1)[:, None] > turn[:, None]
    level = lower[:, None] + jump * (has_moved != starts_high[:, None])
    return (level / (levels - 1)).reshape(-1, count)


def draws_axis(document: Document, keys: Keys, spec: AxisSpec) -> Axis:
    """The first draws of the fit or the forecast that the spec starts from."""
    at, source, name = (*keys, "draws"), document.source, str(keys[-1])
    if source is None:
        mend = "Add `from: results/NAME.zarr` to the spec."
        raise document.error(at, f"needs a fit or a forecast. {mend}")
    if not (most := source.draw_count):
        mend = "Fit with `objective: negative_binomial`, which gives them."
        raise document.error(at, f": the store named by `from` has no draws. {mend}")
    count = most if spec.draws == "all" else int(spec.draws or 0)
    if count > most:
        kind = "forecast" if source.is_forecast else "outbreak" if source.is_outbreak else "fit"
        raise document.error(at, f"is {count}, but the {kind} has {most}. Lower it, or use `all`.")
    labels, attrs = np.arange(count), {"design": "draws", "n": count}
    if document.is_branched:
        return Axis(name, labels, (), np.empty((count, 0)), attrs=attrs, draws=source.draws(count))
    draws = source.dataset["draws"].transpose("draw", "parameter")
    paths = tuple(str(path) for path in source.dataset["path"].values)
    _refuse_changes(document, keys, source.model, paths)
    table = np.ascontiguousarray(draws.values[:count], dtype=float)
    parameters = tuple(str(name) for name in draws["parameter"].values)
    return Axis(name, labels, paths, table, parameters=parameters, attrs=attrs)


def _refuse_changes(document: Document, keys: Keys, fitted: Any, paths: tuple[str, ...]) -> None:
    """The draws would silently undo a scenario that gives a fitted number another value."""
    for path in paths:
        with suppress(PathError):
            if get_path(document.get(("model",)), split(path)) == get_path(fitted, split(path)):
                continue
        problem = f"is changed here, but {dotted(keys)} sets it at every point. {BESIDE_DRAWS}"
        raise document.error(("model", *split(path)), problem)
