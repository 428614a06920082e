"""The limit of the groups' passes as their step shrinks, and how far it can be trusted."""

import math
from functools import lru_cache

import numpy as np

from hawkesflow.engines.numerics.compiled import in_place, inlined
from hawkesflow.engines.numerics.group_tables import GroupTables
from hawkesflow.engines.numerics.jumps import burst_errors, fixed_lengths, near_miss
from hawkesflow.engines.numerics.time_scale import is_on_node, sharp_ages
from hawkesflow.engines.numerics.vectors.operations import greater, lesser, total, where
from hawkesflow.engines.result import MOST_INFECTIONS, SMALL_SHARE
from hawkesflow.engines.solvers.groups.cells.lanes import (
    BLOCK,
    DEPLETES,
    IS_GROUP,
    MOST_INFECTED,
    SHARE,
    SIZE,
    SUSCEPTIBLE,
    WIDTH,
    filled,
    lanes_of,
    load,
    store,
)
from hawkesflow.engines.solvers.groups.jumps import is_narrow, meeting_times, sudden_times, switches
from hawkesflow.engines.solvers.groups.march import SPARE
from hawkesflow.model.fields import Array
from hawkesflow.model.outcomes import SOURCES

# The first rows of a pass's counts, which are by day, row and group. The outcomes' follow.
COUNTS = ("infected", "detected", "active", "susceptible")
_SUSCEPTIBLE = COUNTS.index("susceptible")


class Limit:
    """Takes passes at half the step of the one before. `counts` and `error` are for the last.

    All have `SPARE` days at their end.
    """

    def __init__(self, tables: GroupTables, start: float, end: float, first_step: float) -> None:
        self._tables, self._start, self._end = tables, start, end
        self._is_smooth = _is_smooth(tables, start, end, first_step)
        self._given = lanes_of(tables).state, lanes_of(tables).has_delta, _floors(tables)
        self._pass = self.counts = np.zeros(0)
        self._gap, self.error = 0.0, math.inf

    def add(self, fine: Array, step: float) -> None:
        coarse, self._pass, has_limit = self._pass, fine, len(self.counts) > 0
        if not len(coarse):
            return
        before, gaps = self.counts if has_limit else fine, np.empty(WIDTH)
        self.counts = np.empty_like(fine)
        days = _extrapolate(coarse, fine, before, *self._given, self.counts, gaps)
        self.counts[days:] = np.nan
        if not has_limit:
            return
        gap = max(gaps.tolist())
        # An epidemic runs away at about the same time at both steps, or at neither.
        if days < len(fine) - SPARE and coarse[days, 0].sum() <= MOST_INFECTIONS / 10:
            gap = math.inf
        # No halving gains more than 16-fold; one that seems to is luck.
        self.error = max(gap, self._gap / 16)
        if self._is_smooth and 0 < 10 * gap <= self._gap:
            # The gaps shrink as they should, so those still to come add up to about half of this.
            self.error *= 2 / (self._gap / self.error - 1)
        elif not self._is_smooth:
            self.error = max(self.error, self._hidden_error(step))
        self._gap = gap if math.isfinite(gap) else 0.0

    def _hidden_error(self, step: float) -> float:
        """The error that passes have in common, where two things jump in one cell."""
        start, end = self._start, self._end
        sudden = sudden_times(self._tables, start, end, step)
        sudden = sudden[~is_on_node(sudden, step)]
        if not len(sudden):
            return 0.0
        meeting = meeting_times(self._tables, start, end, step)
        return max(
            max(burst_errors(kernel, sudden, step).max(), near_miss(kernel, meeting, step))
            for kernel in self._tables.kernels
        )


@lru_cache(maxsize=4)
def _is_smooth(tables: GroupTables, start: float, end: float, step: float) -> bool:
    """Whether every corner is on a node. Doses and imports stop at times that nobody chose."""
    if tables.is_vaccinated or tables.has_imports or tables.people.is_delta.any():
        return False
    outcomes = {each for g in tables.model.members() for each in (g.outcomes or {}).values()}
    laws = [law for each in outcomes for law in (each.delay, each.stay) if law is not None]
    if any(is_narrow(law, step) and not law.is_fixed() for law in (*laws, *tables.wanings)):
        return False
    times = np.concatenate(
        [
            *(np.append(sharp_ages(each), fixed_lengths(each, step)) for each in tables.kernels),
            *(each.breaks(start, end) - start for each in tables.profiles),
            *(each.probability.breaks(start, end) - start for each in outcomes),
            *([*law.support(), *law.corners()] for law in (*laws, *tables.wanings)),
            switches(tables),
        ]
    )
    return bool(is_on_node(times[np.isfinite(times)], step).all())


def _floors(tables: GroupTables) -> Array:
    """By row: the share of a group's part of all infections, below which errors are absolute.

    An outcome's is smaller by the chance of coming to it. The susceptible's is of the people.
    """
    floors, outcomes = [SMALL_SHARE] * len(COUNTS), tables.model.outcomes or {}
    for name in tables.model.outcome_names if outcomes else ():
        name, floor = tables.model.counts[name].of, SMALL_SHARE
        while name not in SOURCES:
            floor *= min(max(float(outcomes[name].probability(0.0)), 1e-2), 1.0)
            name = outcomes[name].after
        floors.append(floor)
    return np.array(floors)


def tidy_counts(tables: GroupTables, values: Array) -> dict[str, Array]:
    """A limit's counts by name, each by group and day.

    What is past `MOST_INFECTIONS` is blank, and what errors within the tolerance did to the order
    is undone.
    """
    counts = tables.model.counts.values() if tables.model.outcomes else ()
    outcomes = {each.name: not each.is_level for each in counts if each.part == "outcomes"}
    is_total = np.array([True, True, False, False, *outcomes.values()])
    values[_tidy(values, lanes_of(tables).state, is_total) :] = np.nan
    return dict(zip((*COUNTS, *outcomes), values[:-SPARE].transpose(1, 2, 0), strict=True))


@inlined
def _of_all_groups(counts: Array, first: int, lanes: Array) -> float:
    sums = filled(0.0)
    for block in range(len(lanes)):
        own = load(counts, first + block * WIDTH)
        sums = sums + where(load(lanes, block * BLOCK + IS_GROUP) > 0.0, own, 0.0)
    return total(sums)


@in_place
def _tidy(counts: Array, lanes: Array, is_total: Array) -> int:
    """Returns the number of days before the first that is past the limit."""
    rows, groups = counts.shape[1], counts.shape[2]
    for day in range(len(counts) - SPARE):
        first = day * rows * groups
        if not _of_all_groups(counts, first, lanes) <= MOST_INFECTIONS:
            return day
        for block in range(len(lanes)):
            cases, lane = first + block * WIDTH, block * BLOCK
            for row in range(rows):
                at = cases + row * groups
                given = load(counts, at)
                least = load(counts, at - rows * groups) if day and is_total[row] else filled(0.0)
                most = load(counts, cases) if row else load(lanes, lane + MOST_INFECTED)
                if row == _SUSCEPTIBLE:
                    depletes, fixed = load(lanes, lane + DEPLETES), load(lanes, lane + SUSCEPTIBLE)
                    least = where(depletes > 0.0, least, fixed)
                    most = where(depletes > 0.0, load(lanes, lane + SIZE), fixed)
                value = lesser(most, greater(least, given))
                store(counts, at, where(load(lanes, lane + IS_GROUP) > 0.0, value, given))
    return len(counts) - SPARE


@in_place
def _extrapolate(
    coarse: Array,
    fine: Array,
    before: Array,
    lanes: Array,
    has_delta: bool,
    floors: Array,
    counts: Array,
    gaps: Array,
) -> int:
    """Fill in `counts` until the epidemic runs away, and return the number of those days.

    `gaps` gets each lane's largest relative change from the extrapolation `before`.
    """
    rows, groups, largest, day = fine.shape[1], fine.shape[2], filled(0.0), 0
    while day < len(fine) - SPARE:
        first = day * rows * groups
        infected = _of_all_groups(fine, first, lanes)
        if not infected <= 10 * MOST_INFECTIONS:
            break
        for row in range(rows):
            small, of = (1.0, SIZE) if row == _SUSCEPTIBLE else (infected, SHARE)
            small *= floors[row]
            for block in range(len(lanes)):
                at, lane = first + row * groups + block * WIDTH, block * BLOCK
                old, new = load(coarse, at), load(fine, at)
                if has_delta:
                    value = 2.0 * new - old
                elif row == _SUSCEPTIBLE:
                    # What leaves the susceptible is infected, to the last digit.
                    cases = first + block * WIDTH
                    moved = load(fine, cases) - load(counts, cases)
                    moved = moved + (load(fine, cases) - load(coarse, cases)) * (1 / 3)
                    value = new + (new - old) * (1 / 3) + moved * load(lanes, lane + DEPLETES)
                else:
                    # `time_grid.extrapolate`, with two steps of Halley's method for the cube root.
                    root = (2.0 * new + old) / (new + 2.0 * old)
                    cube = old * root * root * root
                    value = new * (root * (2.0 * new + cube) / (new + 2.0 * cube))
                    value = where(root > 2 / 3, where(root < 1.5, value, new), new)
                store(counts, at, value)
                gap, gain = value - load(before, at), value - new
                gap, gain = greater(0.0 - gap, gap), greater(0.0 - gain, gain)
                # Where extrapolation gains little, a jump lies off the grid, and its error is
                # erratic enough for two results to agree by chance.
                gap = where(gap > 0.1 * gain, 3.0 * gap, gap)
                gap = gap / greater(small * load(lanes, lane + of) + 1e-300, value)
                gap = where(gap < np.inf, gap, np.inf)
                gap = where(load(lanes, lane + IS_GROUP) > 0.0, gap, 0.0)
                largest = greater(gap, largest)
        day += 1
    store(gaps, 0, largest)
    return day
