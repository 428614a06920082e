"""A model with a population as the tables from which the exact engine draws cases in time order."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inlined, unsigned
from hawkesflow.engines.numerics.curve import BEGIN, END, cell_maxima, profile_curve
from hawkesflow.engines.numerics.group_tables import GroupTables, Indices
from hawkesflow.engines.numerics.lookup import Lookup, with_guide
from hawkesflow.engines.numerics.rule_tables import CONTACTS, DETECTION, MODULATION, SUSCEPTIBILITY
from hawkesflow.engines.numerics.time_scale import generation_scale
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.exact.plain.life_tables import NO_LAW, biography
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Kernel
from hawkesflow.model.profiles import Constant

_GUIDE_CELLS = 256
_BOUND_CELLS = 64
_MOST_BINS = 2**18
_GUIDES_A_PAIR = 4


class Lives(NamedTuple):
    """The `Biography` of each kernel, end to end."""

    laws: Lookup
    formulas: Array
    classes: Array  # `threshold`: it takes the uniform draws below; and the range of its stages
    stages: Array


class Profiles(NamedTuple):
    """The curves of all profiles, end to end."""

    curves: Array
    first_piece: Indices  # profile p has the rows from this to that of profile p + 1
    guide: NDArray[np.uint32]  # by profile and cell: the piece in which the cell begins
    constant: Array  # by profile: its value, or NaN if that changes
    start: float
    cells_per_day: float


class Targets(NamedTuple):
    """Whom a case meets: pairs of a layer of contacts and a group that it reaches."""

    groups: Array  # see `targets_of`
    pairs: Array
    guide: NDArray[np.int32]  # by equal part of a group's uniform draws: the first pair it may give
    bounds: Array  # by μ's profile, 2 rows and cell: the most of all modulations; from then on
    bound_cells_per_day: float
    is_constant: bool  # no modulation or susceptibility changes, and all pairs have the same


def _table(**columns: Any) -> Array:
    """Records with these fields. Compiled code is quicker to build from few arrays."""
    arrays = np.broadcast_arrays(*columns.values())
    fields = [(name, each.dtype) for name, each in zip(columns, arrays, strict=True)]
    table = np.empty(len(arrays[0]), np.dtype(fields, align=True))
    for name, each in zip(columns, arrays, strict=True):
        table[name] = each
    return table


@lru_cache(maxsize=16)
def lives_of(kernels: tuple[Kernel, ...]) -> tuple[Lives, dict[str, Indices]]:
    """The tables, and where each kernel's are."""
    each = [biography(kernel) for kernel in kernels]
    # A kernel with no law has one idle curve.
    laws = np.cumsum([0] + [len(life.first_piece) - 1 for life in each])
    stages = np.cumsum([0] + [len(life.stage_law) for life in each])
    curves, formulas = [life.laws.curve.copy() for life in each], np.zeros((laws[-1], 4))
    for life, curve, first in zip(each, curves, laws, strict=False):
        curve[:, [BEGIN, END]] += first
        formulas[first : first + len(life.formulas)] = life.formulas
    joined = np.concatenate([curve[:-1] for curve in curves] + [curves[-1][-1:]])

    def numbered(name: str) -> Indices:
        own = [np.atleast_1d(getattr(life, name)) for life in each]
        shifted = (np.where(n == NO_LAW, n, n + first) for n, first in zip(own, laws, strict=False))
        return np.concatenate(list(shifted)).astype(np.int64)

    firsts = [life.first_stage[:-1] + first for life, first in zip(each, stages, strict=False)]
    first_stage = np.concatenate([*firsts, stages[-1:]]).astype(np.int64)
    classes = _table(
        threshold=np.concatenate([life.thresholds[1:] for life in each]).astype(float),
        first=first_stage[:-1],
        stop=first_stage[1:],
        is_detected=np.concatenate([life.detected_at_end for life in each]),
    )
    days, rate = (
        np.concatenate([getattr(life, name) for life in each]).astype(float)
        for name in ("stage_days", "stage_rate")
    )
    lookup = with_guide(joined, int(min(4096 * laws[-1], 2**20)))
    lives = Lives(
        lookup, formulas, classes, _table(law=numbered("stage_law"), days=days, rate=rate)
    )
    places = {name: numbered(name) for name in ("timing_law", "factor_law")}
    return lives, places | {"first_class": np.cumsum([0] + [len(x.detected_at_end) for x in each])}


def profiles_of(tables: GroupTables, start: float, end: float) -> Profiles:
    curves = [profile_curve(profile, start, end) for profile in tables.profiles]
    first, step = (
        np.cumsum([0] + [len(curve) for curve in curves]),
        (end + 1 - start) / _GUIDE_CELLS,
    )
    guide = [with_guide(curve, _GUIDE_CELLS).guide for curve in curves]
    constant = [p.scale * p.value if isinstance(p, Constant) else np.nan for p in tables.profiles]
    guides = (np.array(guide) + first[:-1, None]).astype(np.uint32)
    return Profiles(np.concatenate(curves), first, guides, np.array(constant), start, 1 / step)


@inlined
def piece_at(profiles: Profiles, profile: int, time: float) -> int:
    """The row that holds a time of the run."""
    cell = unsigned((time - profiles.start) * profiles.cells_per_day)
    piece = unsigned(profiles.guide[profile, cell])
    while time >= profiles.curves[piece, END]:
        piece += unsigned(1)
    return piece


def targets_of(tables: GroupTables, profiles: Profiles, start: float, end: float) -> Targets:
    people, mixing, groups = tables.people, tables.mixing, tables.count
    if len(mixing.first):
        entry, layer = np.nonzero(mixing.layers.T)
        row, source, target = np.arange(groups), mixing.sources()[entry], mixing.target[entry]
        weights = mixing.layers[layer, entry] * people.size[target]
    else:
        row, target, weights = np.zeros(groups, np.int64), np.arange(groups), people.share
        source = layer = row
    first = np.searchsorted(source, np.arange(row[-1] + 2))
    totals, thresholds = np.zeros(len(first) - 1), np.ones(len(target))
    guide = np.empty((len(target), _GUIDES_A_PAIR), np.int32)
    for number in np.flatnonzero(np.diff(first)):
        pairs = slice(first[number], first[number + 1])
        sums = np.cumsum(weights[pairs])
        totals[number], thresholds[pairs] = sums[-1], sums / sums[-1]
        parts = np.arange(guide[pairs].size).reshape(-1, _GUIDES_A_PAIR) / guide[pairs].size
        guide[pairs] = first[number] + np.searchsorted(thresholds[pairs], parts)
    # The cells reach a little past the end, where μ is read for an infection on the last instant.
    cell = (end - start + 1e-6) / _BOUND_CELLS
    curves = np.split(profiles.curves, profiles.first_piece[1:-1])
    maxima = np.array([cell_maxima(curve, cell, _BOUND_CELLS) for curve in curves])
    others = np.append(people.layer_modulation, people.susceptibility)
    bounds = maxima * maxima[people.layer_modulation].max(0) * maxima[people.susceptibility].max(0)
    onward = np.maximum.accumulate(bounds[:, ::-1], axis=1)[:, ::-1]
    is_constant = all(np.ptp(profiles.constant[each]) == 0 for each in np.split(others, [-groups]))
    least, most = (each(tables.rule_factors, 1).prod(axis=0) for each in (np.minimum, np.maximum))
    by_group = _table(
        size=people.size,
        reach=totals[row],  # the people met for a unit of its kernel, before any modulation
        highest=onward[people.modulation, 0],  # of all its modulations together
        # The highest factor on its contacts that rules can bring.
        most_scale=most[MODULATION] * most[CONTACTS:].max(axis=0) * most[SUSCEPTIBILITY].max(),
        least_testing=least[DETECTION],
        most_testing=most[DETECTION],
        first_guide=_GUIDES_A_PAIR * first[row],
        guides=_GUIDES_A_PAIR * np.diff(first)[row].astype(float),
        modulation=people.modulation,
        detection=people.detection,
        susceptibility=people.susceptibility,
        **{name: each[people.kernel] for name, each in lives_of(tables.kernels)[1].items()},
        depletes=people.depletes,
        wanes=people.waning >= 0,
        is_shielded=least[SUSCEPTIBILITY] < most[SUSCEPTIBILITY],  # by some rule, or exposed
    )
    by_pair = _table(
        threshold=thresholds,  # it takes the uniform draws below this
        group=target,
        layer=layer,
        modulation=people.layer_modulation[layer],
    )
    is_constant = is_constant and not np.isnan(profiles.constant[people.modulation]).any()
    bounds = np.stack([bounds, onward], axis=1)
    return Targets(by_group, by_pair, guide.ravel(), bounds, 1 / cell, is_constant)


def bin_width(tables: GroupTables, span: float) -> float:
    """The calendar's step: a power of two, short beside a generation, and a quarter day at most."""
    wanted = min(min(map(generation_scale, tables.kernels)) / 16, 0.25)
    return 2.0 ** math.floor(math.log2(max(wanted, 2 * span / _MOST_BINS, INSTANT)))
