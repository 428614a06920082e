"""When rules are called along the mean, and the mean that follows."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.activity import report
from hawkesflow.engines.numerics.compiled import in_place
from hawkesflow.engines.numerics.group_tables import GroupTables, group_tables
from hawkesflow.engines.numerics.rule_tables import Control, control_of, decide, time_in_force
from hawkesflow.engines.numerics.time_scale import kernel_step
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.solvers.groups.march import RuleWatch, march_groups
from hawkesflow.engines.solvers.groups.passes import GroupMean, chain_and_events, mean_on_days
from hawkesflow.model.counts import of_rule
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

Decisions = NDArray[np.bool_]  # as `GroupTables.called`

_ROUGHER = 100


def ruled_tables(
    model: Model, start: float, end: float, tolerance: float, level: int | None = None
) -> GroupTables:
    """The model's tables, with its rules' decisions up to `end`."""
    tables = group_tables(model)
    if model.rules is None:
        return tables
    days = int(end - start + INSTANT)
    decided, _ = _decided(model.without_outcomes(), start, days, tolerance, level)
    return tables.following(decided.called)


def mean_while_deciding(
    tables: GroupTables, start: float, days: Array, tolerance: float, level: int | None
) -> GroupMean | None:
    """The mean from which `ruled_tables` decided, if it is the one that is wanted."""
    model, last = tables.model, len(tables.called) - 1
    is_same = np.array_equal(days, start + np.arange(last + 1))
    if not is_same or model.outcome_names != model.without_outcomes().outcome_names:
        return None
    mean = _decided(model.without_outcomes(), start, last, tolerance, level)[1]
    return mean._replace(counts={name: each.copy() for name, each in mean.counts.items()})


def looking_ahead(tables: GroupTables, start: float, end: float, tolerance: float) -> GroupTables:
    """The same decisions, and those that would follow them up to `end`."""
    if tables.model.rules is None:
        return tables
    return _decide(tables, start, int(end - start) + 1, tolerance, None)[0]


@lru_cache(maxsize=4)
def _decided(
    model: Model, start: float, days: int, tolerance: float, level: int | None
) -> tuple[GroupTables, GroupMean]:
    return _decide(group_tables(model), start, days, tolerance, level)


def _decide(
    tables: GroupTables, start: float, days: int, tolerance: float, level: int | None
) -> tuple[GroupTables, GroupMean]:
    """One pass proposes the decisions, and the accurate mean under them checks each.

    Passes that each decided for themselves could differ by a day, and have no limit. Where the
    check finds a decision wrong, it is put right, and the later ones are proposed again.
    """
    rough = min(_ROUGHER * tolerance, 0.01) if level is None and tolerance < 0.003 else None
    proposed = _proposed(tables, start, days)
    while True:
        mean, right = _checked(tables, proposed, start, tolerance, level)
        if right is None:
            return tables.following(proposed), mean
        tables = tables.following(right)
        # Where one decision was wrong, more will be. A far cheaper mean finds most of those, but
        # has no last word on any.
        while right is not None:
            guess = tables.following(right)
            proposed = _proposed(guess, start, days)
            right = _checked(guess, proposed, start, rough, None)[1] if rough else None


def _proposed(tables: GroupTables, start: float, days: int) -> Decisions:
    """The decisions that `tables` has, and those of one pass after them."""
    report(f"rules, from day {start + len(tables.called):g}")
    step = tables.first_step(1.0)
    # A step that is short already, for a fixed time such as 3.9 days, needs no more halving.
    step /= min(math.ceil(4 * step / min(1, *map(kernel_step, tables.kernels))), 4)
    cells = max(round(days / step), 1)
    watch = RuleWatch(*chain_and_events(tables, start, step, cells))
    return march_groups(tables, start, step, cells, watch=watch)[1][: days + 1]


def _checked(
    tables: GroupTables, proposed: Decisions, start: float, tolerance: float, level: int | None
) -> tuple[GroupMean, Decisions | None]:
    """The mean under the decisions and, if any is wrong, the right ones up to the first such."""
    days = start + np.arange(float(len(proposed)))
    mean = mean_on_days(tables.following(proposed), start, days, tolerance, level)
    control = control_of(tables, None, start, len(proposed) - 1)
    for number, rule in enumerate((tables.model.rules or {}).values()):
        counts = mean.counts[rule.watch].T
        control.totals[:, number] = counts if rule.each_group else counts.sum(1, keepdims=True)
    _decide_all(control)
    (wrong,) = np.nonzero((control.called != proposed).any(axis=(1, 2)))
    return mean, control.called[: wrong[0] + 1] if len(wrong) else None


@in_place
def _decide_all(control: Control) -> None:
    for day in range(len(control.called)):
        decide(control, day)


def rule_days(tables: GroupTables, start: float, days: Array) -> dict[str, Array]:
    """Each rule's days in force so far, by group and day."""
    control = control_of(tables, None, start, days[-1] - start)
    found = time_in_force(control, control.called, days - start)
    return {
        of_rule(name).name: np.broadcast_to(each, (tables.count, len(days))).copy()
        for name, each in zip(tables.model.rules or (), found, strict=True)
    }
