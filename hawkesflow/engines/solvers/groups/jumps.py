"""Jumps between the nodes of the groups' passes, and the errors that halving does not show."""

import numpy as np

from hawkesflow.engines.numerics.group_tables import GroupTables, delta_time
from hawkesflow.engines.numerics.jumps import profile_jumps
from hawkesflow.engines.numerics.time_scale import is_on_node
from hawkesflow.engines.result import INSTANT
from hawkesflow.model.fields import Array

_MOST_PARTS = 100
# With a delta kernel off the nodes, a shorter step gains too little to be worth more work.
DELTA_WORK = 2e9
DELTA_ADVICE = (
    "with a delta kernel in a population, give its mean, and the days on which a profile jumps, "
    "with two decimals at most"
)


def switches(tables: GroupTables) -> Array:
    """The times since the start at which a rule comes into force, or ends."""
    if tables.model.rules is None:
        return np.zeros(0)
    day, rule = np.nonzero(np.diff(tables.called, axis=0, prepend=False).any(axis=2))
    return day + np.array([each.delay for each in tables.model.rules.values()])[rule]


def sudden_times(tables: GroupTables, start: float, end: float, step: float) -> Array:
    """The times since the start at which a profile jumps, or a rule switches."""
    return np.append(profile_jumps(tables.model, start, end, step), switches(tables))


def fitted_step(tables: GroupTables, start: float, end: float, longest: float) -> float:
    """A first step that also has the jumps on its nodes, if a delta kernel needs that."""
    step = tables.first_step(longest)
    if not _has_cases_off_the_lattice(tables):
        return step
    sudden, most = sudden_times(tables, start, end, step), round(_MOST_PARTS * step / longest)
    return step / next((n for n in range(1, most + 1) if is_on_node(sudden, step / n).all()), 1)


def delta_error(tables: GroupTables, start: float, end: float, step: float, edges: Array) -> float:
    """What a delta kernel leaves off the nodes: an error of first order that passes may share.

    `edges` are the output days, since the start. Rounding can carry a whole generation of the
    first cases' families past one of them, or past a jump.
    """
    error, periods = 0.0, _periods(tables)
    if not len(periods):
        return error
    sudden = sudden_times(tables, start, end, step)
    if _has_cases_off_the_lattice(tables) and not is_on_node(sudden, 2 * step).all():
        error = 2 * step / periods.min()
    for period in periods[~is_on_node(periods, 2 * step)]:
        times = np.append(edges, sudden)
        generations = np.round(times / period)
        is_near = (np.abs(times - generations * period) < 2 * step * generations).any()
        error = max(error, 1.0 if is_near and tables.burst.any() else 2 * step / period)
    return float(error)


def may_straddle_a_jump(
    tables: GroupTables, start: float, end: float, step: float, elapsed: Array
) -> bool:
    """Whether rounding may put the children of a case of one of these days past a jump."""
    periods = _periods(tables)
    births = np.sort(np.add.outer(elapsed, periods[~is_on_node(periods, 2 * step)]).ravel())
    sudden = sudden_times(tables, start, end, step)
    near = (np.searchsorted(births, sudden + gap) for gap in (2 * step, -2 * step - INSTANT))
    return bool(np.subtract(*near).any())


def _periods(tables: GroupTables) -> Array:
    return np.array([period for kernel in tables.kernels if (period := delta_time(kernel))])


def _has_cases_off_the_lattice(tables: GroupTables) -> bool:
    is_delta = tables.people.is_delta
    return bool(is_delta.any() and (tables.has_imports or not is_delta.all()))
