"""Jumps between the nodes of the groups' passes, and the errors that halving does not show."""

from functools import lru_cache

import numpy as np

from hawkesflow.engines.numerics.group_tables import GroupTables, delta_time
from hawkesflow.engines.numerics.jumps import meeting_jumps, profile_jumps
from hawkesflow.engines.numerics.time_scale import is_on_node
from hawkesflow.engines.result import INSTANT
from hawkesflow.model.fields import Array
from hawkesflow.model.laws import Law
from hawkesflow.model.outcomes import in_order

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


def is_narrow(law: Law, step: float) -> bool:
    """Whether a law is as good as fixed at this step."""
    return law.is_fixed() or _deviation(law) < step / 2


@lru_cache(maxsize=256)
def _deviation(law: Law) -> float:
    """About the sd, from the quartiles."""
    return float(np.ptp(law.outlived_by(np.array([0.25, 0.75])))) / 1.35


def sudden_returns(tables: GroupTables, elapsed: float, step: float) -> Array:
    """The times since the start at which all who were immune then are susceptible again."""
    times = (law.expectation() for law in tables.wanings if is_narrow(law, step))
    return np.array([time for time in times if time < elapsed + step])


def sudden_times(tables: GroupTables, start: float, end: float, step: float) -> Array:
    """The times since the start at which a profile or the susceptible jump, or a rule switches."""
    jumps = profile_jumps(tables.model, start, end, step)
    return np.concatenate([jumps, switches(tables), sudden_returns(tables, end - start, step)])


def meeting_times(tables: GroupTables, start: float, end: float, step: float) -> Array:
    """`meeting_jumps`, with the susceptible as one more factor."""
    returns = sudden_returns(tables, end - start, step)
    is_near = np.abs(returns[:, None] - sudden_times(tables, start, end, step)) < step / 2
    return np.append(meeting_jumps(tables.model, start, end, step), returns[is_near.sum(1) > 1])


@lru_cache(maxsize=4)
def fitted_step(tables: GroupTables, start: float, end: float, longest: float) -> float:
    """A first step that also has the jumps on its nodes, if a delta kernel needs that."""
    step = tables.first_step(longest)
    if not _has_cases_off_the_lattice(tables):
        return step
    sudden, most = sudden_times(tables, start, end, step), round(_MOST_PARTS * step / longest)
    return step / next((n for n in range(1, most + 1) if is_on_node(sudden, step / n).all()), 1)


@lru_cache(maxsize=4)
def step_for_outcomes(tables: GroupTables, start: float, end: float, longest: float) -> float:
    """`fitted_step`, with fixed delays on its nodes too if they carry a jump onto one together.

    Each delay that ends between nodes blurs the corner that a jump makes in a count. If the corner
    is then on an output day, as after 6.3 and 8.7 days, the error there is of first order.
    """
    step = fitted_step(tables, start, end, longest)
    for chain in _fixed_chains(tables, step):
        if is_on_node(np.array(chain), step / 8).all():
            continue
        jumps = np.append(0.0, sudden_times(tables, start, end, step))
        times = np.append(chain, carried := jumps[is_on_node(jumps + sum(chain), longest)])
        most = round(20 * step / longest) if len(carried) else 0
        step /= next((n for n in range(1, most + 1) if is_on_node(times, step / n).all()), 1)
    return step


def _fixed_chains(tables: GroupTables, step: float) -> list[tuple[float, ...]]:
    """The delays on the way to each outcome, and to the end of its stay, where all are narrow."""
    chains: dict[tuple[Law, ...], None] = {}
    for outcomes in filter(None, dict.fromkeys(each.outcomes for each in tables.model.members())):
        ways: dict[str, tuple[Law, ...]] = {}
        for name in in_order(outcomes):
            outcome = outcomes[name]
            way = ways[name] = (*ways.get(outcome.after, ()), outcome.delay)
            chains |= dict.fromkeys([way, (*way, outcome.stay) if outcome.stay else way])
    narrow = (way for way in chains if all(is_narrow(law, step / 8) for law in way))
    return [tuple(law.expectation() for law in way) for way in narrow]


def delta_error(tables: GroupTables, start: float, end: float, step: float, edges: Array) -> float:
    """What a delta kernel leaves off the nodes: an error of first order that passes may share.

    `edges` are the output days, since the start. Rounding can carry a whole generation of the
    first cases' families past one of them, or past a jump.
    """
    if not tables.people.is_delta.any():
        return 0.0
    error, periods = 0.0, _periods(tables)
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
