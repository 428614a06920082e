"""The limit of the groups' passes as their step shrinks, and how far it can be trusted."""

import math

import numpy as np

from hawkesflow.engines.numerics.compiled import compiled, signed, unsigned
from hawkesflow.engines.numerics.group_tables import GroupTables
from hawkesflow.engines.numerics.jumps import (
    burst_errors,
    fixed_lengths,
    meeting_jumps,
    near_miss,
)
from hawkesflow.engines.numerics.time_scale import is_on_node, sharp_ages
from hawkesflow.engines.result import MOST_INFECTIONS, SMALL_SHARE
from hawkesflow.engines.solvers.groups.jumps import sudden_times, switches
from hawkesflow.model.fields import Array
from hawkesflow.model.outcomes import SOURCES

# The first rows of a pass's counts, which are by row, day and group. The outcomes' follow.
COUNTS = ("infected", "detected", "active", "susceptible")
_SUSCEPTIBLE = COUNTS.index("susceptible")


class Limit:
    """Takes passes at half the step of the one before. `counts` and `error` are for the last."""

    def __init__(self, tables: GroupTables, start: float, end: float, first_step: float) -> None:
        self._tables, self._start, self._end = tables, start, end
        self._is_smooth = _is_smooth(tables, start, end, first_step)
        self._floors, self._gap = _floors(tables), 0.0
        self._pass = self.counts = np.zeros(0)
        self.error = math.inf

    def add(self, fine: Array, step: float) -> None:
        coarse, self._pass, before = self._pass, fine, self.counts
        if not len(coarse):
            return
        people = self._tables.people
        if people.is_delta.any():
            self.counts = counts = 2 * fine - coarse
        else:
            self.counts = counts = np.empty_like(fine)
            _extrapolate(coarse.ravel(), fine.ravel(), counts.ravel())
            # What leaves the susceptible is infected, to the last digit.
            moved = ((4 * fine[0] - coarse[0]) / 3 - counts[0]) * people.depletes
            counts[_SUSCEPTIBLE] = (4 * fine[_SUSCEPTIBLE] - coarse[_SUSCEPTIBLE]) / 3 + moved
        infected = fine[0].sum(axis=1)
        days = int(np.count_nonzero(infected <= 10 * MOST_INFECTIONS))
        counts[:, days:] = np.nan
        if not len(before):
            return
        small = np.outer(infected[:days], people.share), np.tile(people.size, (days, 1))
        new, old, own = (each.reshape(len(each), -1) for each in (counts, before, fine))
        gap = _largest_gap(new, old, own, self._floors, small[0].ravel(), small[1].ravel())
        # An epidemic runs away at about the same time at both steps, or at neither.
        if days < len(infected) and coarse[0, days].sum() <= MOST_INFECTIONS / 10:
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
        model, start, end = self._tables.model, self._start, self._end
        sudden = sudden_times(self._tables, start, end, step)
        sudden = sudden[~is_on_node(sudden, step)]
        if not len(sudden):
            return 0.0
        meeting = meeting_jumps(model, start, end, step)
        return max(
            max(burst_errors(kernel, sudden, step).max(), near_miss(kernel, meeting, step))
            for kernel in self._tables.kernels
        )


def _is_smooth(tables: GroupTables, start: float, end: float, step: float) -> bool:
    """Whether every corner is on a node. Doses and imports stop at times that nobody chose."""
    if tables.is_vaccinated or tables.has_imports or tables.people.is_delta.any():
        return False
    outcomes = {each for g in tables.model.members() for each in (g.outcomes or {}).values()}
    laws = [law for each in outcomes for law in (each.delay, each.stay) if law is not None]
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
    counts = tables.model.counts
    for name in tables.model.outcome_names:
        name, floor = counts[name].of, SMALL_SHARE
        while name not in SOURCES:
            floor *= min(max(float(outcomes[name].probability(0.0)), 1e-2), 1.0)
            name = outcomes[name].after
        floors.append(floor)
    return np.array(floors)


@compiled
def _extrapolate(coarse: Array, fine: Array, out: Array) -> None:
    """`time_grid.extrapolate` in SIMD: the cube root is by two steps of Halley's method."""
    for at in range(unsigned(len(out))):
        ratio = fine[at] / coarse[at]
        root = (2 * ratio + 1) / (ratio + 2)
        root *= (2 * ratio + root * root * root) / (ratio + 2 * root * root * root)
        out[at] = fine[at] * (root if (ratio > 0.25) & (ratio < 4) else 1.0)


@compiled
def _largest_gap(
    counts: Array, before: Array, fine: Array, floors: Array, infected: Array, people: Array
) -> float:
    """The largest relative change from one extrapolation to the next."""
    # The bits of a positive number grow with it, and their maximum is found in SIMD.
    largest = 0
    for row in range(len(counts)):
        small, floor = people if row == _SUSCEPTIBLE else infected, floors[row]
        for at in range(unsigned(len(small))):
            value = counts[row, at]
            gap = abs(value - before[row, at])
            # Where extrapolation gains little, a jump lies off the grid, and its error is erratic
            # enough for two results to agree by chance.
            gap *= 3.0 if gap > 0.1 * abs(value - fine[row, at]) else 1.0
            gap /= max(value, floor * small[at] + 1e-300)
            largest = max(
                largest, signed(np.float64(gap if gap < np.inf else np.inf).view(np.int64))
            )
    return float(np.int64(largest).view(np.float64))
