"""One pass of the renewal equation for the mean, at a given step."""

import math

import numpy as np

from hawkesflow.engines.numerics.compiled import inlined, unsigned
from hawkesflow.engines.numerics.course import Course
from hawkesflow.engines.result import INSTANT, MOST_INFECTIONS
from hawkesflow.model.fields import Array

# The rows that `march` fills in. All but the last are cumulative.
INFECTED, TESTED, ONSETS, ACTIVE = range(4)


@inlined
def _convolve(table: Array, history: Array, newest: int) -> float:
    """Σ table[k] · history[newest + k], where the history is stored newest first."""
    total = 0.0
    for k in range(unsigned(min(len(table), len(history) - newest))):
        total += table[k] * history[unsigned(newest) + k]
    return total


@inlined
def _convolve_both(one: Array, other: Array, history: Array, newest: int) -> tuple[float, float]:
    """`_convolve` with two tables of one length, in one pass over the history."""
    first = second = 0.0
    for k in range(unsigned(min(len(one), len(history) - newest))):
        first += one[k] * history[unsigned(newest) + k]
        second += other[k] * history[unsigned(newest) + k]
    return first, second


@inlined
def _entry(table: Array, cell: int) -> float:
    return table[cell] if cell < len(table) else 0.0


@inlined
def mean_survival(hazard: float) -> float:
    """(1 − exp(−hazard)) / hazard: the mean of exp(−H) over a cell in which H rises by `hazard`."""
    if hazard < 0.01:
        return 1 - hazard * (
            1 / 2 - hazard * (1 / 6 - hazard * (1 / 24 - hazard * (1 / 120 - hazard / 720)))
        )
    return -math.expm1(-hazard) / hazard


@inlined
def march(
    course: Course,
    modulations: Array,
    hazards: Array,
    arrivals: Array,
    atom_hazards: Array,
    burst: float,
    step: float,
    history: Array,
    counts: Array,
) -> None:
    """Fill in the expected counts at each node, from the integrals of μ, ρ and σ over each cell.

    With H = ∫ρ, y = λ·exp(H) obeys  y(t) = σ(t)·exp(H(t)) + μ(t) ∫ ν̄(t − s) y(s) ds,  a
    convolution. The unknowns are the integrals of y over cells, and the error is of second order.
    They go in `history`, which comes as zeros. `atom_hazards` is H at the course's atoms.
    Counts are NaN once they run away, or once μ is too large for the step.
    """
    cells = len(history)
    counts[INFECTED, 0] = counts[ACTIVE, 0] = burst
    counts[TESTED, 0] = counts[ONSETS, 0] = 0
    scale = 1.0  # turns the history into cases still untested at the start of this cell
    first = burst  # the first cases still untested
    later = 0.0  # the other active cases
    newborn_ongoing = 1.0 if course.endless else course.ongoing[0]
    head = course.spread_offspring[: course.head]
    tail = 0.0  # the sum of the history past the head
    offspring_tail = _entry(course.spread_offspring, course.head)
    ongoing_tail = _entry(course.ongoing, course.head)
    for cell in range(cells):
        now = cells - 1 - cell
        factor, kept = modulations[cell] / step, mean_survival(hazards[cell])
        found = min(hazards[cell] * kept, 1.0)
        missed = 1 - found if found < 0.5 else math.exp(-hazards[cell])

        tail = course.tail_ratio * tail + _entry(history, now + course.head)
        if course.endless:
            pressure, older = _convolve(head, history, now), later
            first_during = first_after = first
        else:
            pressure, older = _convolve_both(head, course.ongoing, history, now)
            older = scale * (older + tail * ongoing_tail)
            first_during = first * _entry(course.ongoing, cell)
            first_after = first * _entry(course.ongoing_after, cell)
        onsets = scale * _convolve(course.spread_onsets, history, now)

        pressure = scale * (pressure + tail * offspring_tail)
        pressure += first * _entry(course.offspring, cell)
        born = factor * pressure + arrivals[cell] / kept
        feedback = factor * course.spread_offspring[0]
        if (born > 0 and feedback > 0.5) or counts[INFECTED, cell] > 1e6 * MOST_INFECTIONS:
            for row in range(len(counts)):
                for node in range(cell + 1, cells + 1):
                    counts[row, node] = np.nan
            return
        born /= max(1 - feedback, 0.5)

        history[now] = born / scale
        tested = found * ((later + older) / 2 + first_during)
        tested += born * newborn_ongoing * (kept - missed)
        onsets = kept * (
            onsets + born * _entry(course.spread_onsets, 0) + first * _entry(course.onsets, cell)
        )
        for atom in range(len(atom_hazards)):
            if max(math.ceil((course.atom_ages[atom] - INSTANT) / step), 1) == cell + 1:
                onsets += burst * course.atom_shares[atom] * math.exp(-atom_hazards[atom])

        later = missed * (older + born * newborn_ongoing)
        counts[INFECTED, cell + 1] = counts[INFECTED, cell] + born * kept
        counts[TESTED, cell + 1] = counts[TESTED, cell] + tested
        counts[ONSETS, cell + 1] = counts[ONSETS, cell] + onsets
        counts[ACTIVE, cell + 1] = later + missed * first_after
        first *= missed
        scale *= missed
        if scale < 1e-100:
            for k in range(now, cells):
                history[k] = history[k] * scale if history[k] * scale > 1e-200 else 0.0
            tail, scale = tail * scale, 1.0
