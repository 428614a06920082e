"""A model as the tables from which the exact engine draws each case's life."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.curve import (
    BEFORE,
    BEGIN,
    END,
    POWERS,
    cell_maxima,
    fit_curve,
    profile_curves,
)
from hawkesflow.engines.numerics.lookup import Lookup, with_guide
from hawkesflow.engines.result import INSTANT
from hawkesflow.model.durations import Exponential, Gamma, Triangular
from hawkesflow.model.fields import Array
from hawkesflow.model.laws import Law
from hawkesflow.model.process import Kernel, Model
from hawkesflow.model.shapes import Shape

NO_LAW = -1
TABLE, EXPONENTIAL, TRIANGLE = range(3)
# Curves with up to this many are read in SIMD.
FEW_PIECES = 10
_BOUND_CELLS = 128
_NO_CURVE = np.array([[0.0, 1, 0, 0, 0, 0, 0, 0], [1, np.inf, 0, 0, 0, 0, 0, 0]])


class Biography(NamedTuple):
    """A kernel. A shape is one class with one stage, which lasts while the kernel has mass."""

    laws: Lookup  # at n + u, the time that a share u of law number n exceeds
    first_piece: NDArray[np.int64]  # law n has the pieces from this to that of law n + 1
    formulas: Array  # by law: TABLE, or EXPONENTIAL and its mean, or TRIANGLE and its corners
    thresholds: Array  # class c takes the uniform draws from this to that of class c + 1
    detected_at_end: NDArray[np.bool_]
    first_stage: NDArray[np.int64]  # class c has the stages from this to that of class c + 1
    stage_law: NDArray[np.int64]
    stage_days: Array  # the length of a stage that has no law
    stage_rate: Array  # for a shape, r0
    timing_law: int  # a shape's generation time
    factor_law: int  # a shape's dispersion


class RunTables(NamedTuple):
    """Everything else about a run."""

    start: float
    end: float
    burst: float
    poisson_burst: bool
    imports: Array  # the curve of σ
    modulation: Lookup
    never_rises: bool  # μ is a few lines, and highest where a spell begins
    bounds: Array  # bounds[a, b] is at least μ, from cell a to cell b
    bound_cells_per_day: float
    detection: Lookup
    testing: bool
    bins: Lookup  # piece d holds the times that output day d is the first to count
    days_per_bin: float  # if the output days are evenly spaced, and otherwise 0
    longest: float  # no spell of infectiousness need be followed for longer


def _formula(law: Law) -> tuple[float, float, float, float]:
    """Quantile functions with a closed form run in SIMD, several times faster than a table."""
    if isinstance(law, Exponential):
        return EXPONENTIAL, law.mean, 0, 0
    if isinstance(law, Triangular):
        return TRIANGLE, law.low, law.corners()[0], law.high
    return TABLE, 0, 0, 0


def _quantile_curve(law: Law) -> Array:
    if _formula(law)[0] != TABLE:
        return _NO_CURVE.copy()
    shares = law.survival(np.array(law.corners(), dtype=float))
    # Nearly all of a law's mean may lie in a sliver of its tail, which samples would miss.
    tail = 0.5 ** np.arange(1, 40) if law.support()[1] == math.inf else ()
    edges = np.unique(np.concatenate(([0.0, 1.0], shares, tail)))
    return fit_curve(law.outlived_by, edges, tolerance=1e-7, small=law.expectation() / 100)


@lru_cache(maxsize=32)
def biography(kernel: Kernel) -> Biography:
    """The tables of a kernel."""
    expanded = kernel.expand()
    laws: dict[Law, int] = {}

    def number(law: Law) -> int:
        return laws.setdefault(law, len(laws))

    timing_law = factor_law = NO_LAW
    if isinstance(expanded, Shape):
        timing_law = number(expanded.generation_time())
        if expanded.dispersion is not None:
            factor_law = number(Gamma(shape=expanded.dispersion, rate=expanded.dispersion))
        life = min(expanded.generation_time().support()[1], 1e100)
        classes, stages = [(1.0, False, 1)], [(NO_LAW, life, expanded.r0)]
    else:
        classes, stages = [], []
        for each in expanded.present().values():
            classes.append((each.probability, each.detected_at_end, len(each.stages)))
            for stage in each.stages:
                law = NO_LAW if stage.duration.is_fixed() else number(stage.duration)
                stages.append((law, stage.duration.expectation(), stage.rate))
    curves = [_quantile_curve(law) for law in laws] or [_NO_CURVE.copy()]
    for position, curve in enumerate(curves):
        curve[:, [BEGIN, END]] += position
    joined = np.concatenate([curve[:-1] for curve in curves] + [curves[-1][-1:]])
    probabilities, detected_at_end, counts = zip(*classes, strict=True)
    stage_law, stage_days, stage_rate = zip(*stages, strict=True)
    return Biography(
        laws=with_guide(joined, 4096 * len(curves)),
        first_piece=np.cumsum([0] + [len(curve) - 1 for curve in curves]),
        formulas=np.array([_formula(law) for law in laws], dtype=float).reshape(-1, 4),
        thresholds=np.array([0.0, *np.cumsum(probabilities)[:-1], 1.0]),
        detected_at_end=np.array(detected_at_end),
        first_stage=np.concatenate(([0], np.cumsum(counts))),
        stage_law=np.array(stage_law),
        stage_days=np.array(stage_days, dtype=float),
        stage_rate=np.array(stage_rate, dtype=float),
        timing_law=timing_law,
        factor_law=factor_law,
    )


def day_lookup(start: float, days: Array) -> Lookup:
    """Piece d holds the times that output day d is the first to count."""
    edges = np.concatenate([[start], days + INSTANT, [np.inf]])
    pieces = np.zeros((len(days) + 1, 2))
    pieces[:, BEGIN], pieces[:, END] = edges[:-1], edges[1:]
    return with_guide(pieces, max(4096, 8 * len(days)))


def _never_rises(curve: Array) -> bool:
    level, slope = curve[:, POWERS], curve[:-1, POWERS + 1]
    jumps = np.diff(level) - slope * np.diff(curve[:, BEGIN])
    is_simple = len(curve) <= FEW_PIECES and not curve[:, POWERS + 2 :].any()
    return bool(is_simple and (slope <= 0).all() and (jumps <= 1e-14 * level[:-1]).all())


def world(model: Model, start: float, days: Array, span: float) -> RunTables:
    """The tables of a run to the last of `days`. Runs with one `span` share their history."""
    end = float(days[-1]) + INSTANT
    modulation, detection, imports = profile_curves(model, start, float(days[-1]))
    # The cells reach a little past the end, where μ is read for an infection on the last instant.
    cell = (end - start + 1e-6) / _BOUND_CELLS
    maxima = cell_maxima(modulation, cell, _BOUND_CELLS)
    spacing = float(days[-1] - days[0]) / (len(days) - 1) if len(days) > 1 else 1.0
    is_even = np.abs(days - days[0] - spacing * np.arange(len(days))).max() < INSTANT / 10
    return RunTables(
        start=start,
        end=end,
        burst=float(model.immigrants.count),
        poisson_burst=model.immigrants.poisson,
        imports=imports,
        modulation=with_guide(modulation),
        never_rises=_never_rises(modulation),
        bounds=np.maximum.accumulate(np.triu(np.tile(maxima, (_BOUND_CELLS, 1))), axis=1),
        bound_cells_per_day=1 / cell,
        detection=with_guide(detection),
        testing=bool(detection[-1, BEFORE] > 0),
        bins=day_lookup(start, days),
        days_per_bin=spacing if is_even else 0.0,
        longest=2.0 ** math.ceil(math.log2(max(span, 1.0) + 1)),
    )
