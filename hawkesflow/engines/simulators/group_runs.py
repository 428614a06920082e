"""What the engines for groups, rules and outcomes share: their cells, and their counts' form."""

import math
from collections.abc import Sequence

import numpy as np

from hawkesflow.engines.numerics.group_tables import GroupTables, delta_time
from hawkesflow.engines.numerics.rule_tables import Control, time_in_force
from hawkesflow.engines.numerics.time_grid import grids
from hawkesflow.engines.numerics.time_scale import generation_scale, is_on_node
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

Counts = list[Array]

_MOST_CELLS = 2**14
_FINE_CELLS = 256  # in a generation


def all_counts(model: Model, cases: Array, outcomes: Array, days: Sequence[Array] = ()) -> Counts:
    """A model's counts in the order of their names, each by replicate, group if any, and day.

    `cases` has infected, detected, active and the susceptible. It and `outcomes` are by replicate,
    count, group and day. `days` are the rules'.
    """
    counts = list(cases.swapaxes(0, 1)[: 3 + model.has_people])
    # Between nodes an outcome is interpolated, and could pass infections that are exact.
    counts += [np.minimum(each, counts[0]) for each in outcomes.swapaxes(0, 1)]
    is_cut = np.isnan(counts[0][..., -1]).any()
    counts += [np.where(np.isnan(counts[0]), np.nan, each) if is_cut else each for each in days]
    return counts if model.groups else [each[:, 0] for each in counts]


def rule_days(control: Control, called: Array, elapsed: Array) -> Counts:
    """Each rule's days in force, by replicate, lane and day."""
    return list(time_in_force(control, called, elapsed).swapaxes(0, 1)) if called.size else []


def outcome_cells(tables: GroupTables, start: float, days: Array) -> tuple[float, bool]:
    """The step in which an exact run's events are counted, so that their outcomes can be drawn.

    With it comes whether a cell's infections are taken to happen on its last instant.
    """
    step, people = _usual_step(tables, start, days), tables.people
    at_ends = bool(people.is_delta.all()) and not tables.has_imports
    if not (tables.model.outcomes and people.is_delta.any() and tables.burst.any()):
        return step, at_ends
    periods = np.array([period for kernel in tables.kernels if (period := delta_time(kernel))])
    if at_ends and is_on_node(periods, step).all():
        return step, True
    # The first cases' families come on nodes, and must keep those instants. That makes all other
    # infections half a cell late, so the cells are short.
    wanted = max(periods.min() / _FINE_CELLS, (days[-1] - start) / _MOST_CELLS)
    return step / math.ceil(step / wanted), True


def _usual_step(tables: GroupTables, start: float, days: Array) -> float:
    grid, *others = grids(start, days)
    wanted = min(min(map(generation_scale, tables.kernels)) / 10, 0.5)
    wanted = max(wanted / (4 if others else 1), (days[-1] - start) / _MOST_CELLS)
    step = 1.0 if others or (tables.model.rules and not divides_a_day(grid.step)) else grid.step
    step /= math.ceil(step / wanted)
    return tables.first_step(step) if tables.people.is_delta.any() else step


def divides_a_day(step: float) -> bool:
    """Whether every whole day, on which rules decide, is a node."""
    return abs(math.remainder(1.0, step)) < 1e-12
