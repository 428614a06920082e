"""A model at one step of the cohort engine: its calibrated scheme, and the bias that is left."""

import math
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.age_buckets import buckets, entry_rate
from hawkesflow.engines.numerics.course import total_offspring
from hawkesflow.engines.numerics.curve import cell_integrals, profile_curve
from hawkesflow.engines.numerics.delta_kernel import relative_gap
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.cohort.plain.calibration import calibrate
from hawkesflow.engines.simulators.cohort.plain.moves import Scheme
from hawkesflow.engines.simulators.samplers import normal_quantiles
from hawkesflow.engines.solvers.plain.mean import march_model
from hawkesflow.engines.solvers.plain.volterra import ACTIVE, INFECTED, ONSETS, TESTED
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model
from hawkesflow.model.shapes import Shape


class CohortPlan(NamedTuple):
    scheme: Scheme
    step: float
    day_cells: Array
    day_shares: Array
    totals: Array  # the scheme's mean infected, detected and ended undetected, by node
    bias: float


def make_plan(model: Model, start: float, days: Array, truth: Array, step: float) -> CohortPlan:
    """`truth` is the mean infected, detected and active by day."""
    cells = max(math.ceil((days[-1] - start - INSTANT) / step), 1)
    tables, kernel = buckets(model.kernel, step, cells), model.kernel.expand()
    # The target comes from fixed steps, not from the solver's own choice, which depends on the
    # whole run. Scenarios therefore get the very same rates for as long as they are the same.
    half = march_model(model, start, step / 2, 2 * cells)
    quarter = march_model(model, start, step / 4, 4 * cells)
    scheme = Scheme(
        tables,
        normal_quantiles(),
        (kernel.dispersion if isinstance(kernel, Shape) else None) or math.inf,
        float(model.immigrants.count),
        model.immigrants.poisson,
        cell_integrals(
            profile_curve(model.immigrants.rate, start, start + step * cells), step, cells
        ),
        _early_births(half[INFECTED], _roundings(model)),
        *np.zeros((4, cells)),
    )
    target = np.nan_to_num((4 * quarter[:, ::4] - half[:, ::2]) / 3)
    totals = calibrate(scheme, np.ascontiguousarray(target), entry_rate(tables))

    day_cells, shares = _place_days(quarter, (days - start) / step)
    later = np.minimum(day_cells + 1, cells)
    infected, detected, ended = (1 - shares) * totals[:, day_cells] + shares * totals[:, later]
    bias = relative_gap(np.array([infected, detected, infected - detected - ended]), truth)
    return CohortPlan(scheme, step, day_cells.astype(float), shares, totals, bias)


def _early_births(infected: Array, roundings: float) -> Array:
    """The share of each cell's infections to round to its start, from the counts by half cell.

    Rounding a time speeds up growth g a step by g²/12, and so does ignoring that a growing cell's
    infections come late in it. Rounding more of them late makes up for both. Left to the contact
    rate, that would take offspring from every case, and so add to the chance of dying out.
    """
    first, second = np.nan_to_num(np.diff(infected)).reshape(-1, 2).T
    growth = 4 * (second - first) / np.maximum(first + second, 1e-300)
    return np.clip(0.5 - growth * (2 + roundings) / 12, 0.2, 0.8)


def _roundings(model: Model) -> float:
    """How many random durations come before an infection, on average. A stage's own is half."""
    kernel, total = model.kernel.expand(), total_offspring(model.kernel)
    if isinstance(kernel, Shape) or total == 0:
        return 0.0
    weighted = 0.0
    for each in kernel.present().values():
        before = 0.0
        for stage in each.stages:
            own = not stage.duration.is_fixed()
            weighted += (
                each.probability * stage.rate * stage.duration.expectation() * (before + own / 2)
            )
            before += own
    return weighted / total


def _place_days(quarter: Array, positions: Array) -> tuple[np.ndarray, Array]:
    """The cell of each day, and the share of the cell's events of each kind that precede it."""
    on_node = np.abs(positions - np.round(positions)) <= 1e3 * INSTANT
    cells = np.where(on_node, np.round(positions), np.floor(positions)).astype(np.int64)
    shares = np.zeros((3, len(positions)))
    if not on_node.all():
        inside, detected = cells[~on_node], quarter[TESTED] + quarter[ONSETS]
        ended = quarter[INFECTED] - detected - quarter[ACTIVE]
        for share, events in zip(shares, (quarter[INFECTED], detected, ended), strict=True):
            so_far = np.interp(4 * positions[~on_node], np.arange(len(events)), events)
            whole = np.maximum(events[4 * inside + 4] - events[4 * inside], 1e-300)
            share[~on_node] = np.clip(np.nan_to_num((so_far - events[4 * inside]) / whole), 0, 1)
    return cells, shares
