"""The mean in a population, by group and with its outcomes and rules, to a stated accuracy."""

import math
from functools import lru_cache
from itertools import dropwhile

import numpy as np

from hawkesflow.engines.numerics.group_tables import GroupTables
from hawkesflow.engines.numerics.time_scale import generation_scale
from hawkesflow.engines.solvers.groups.passes import GroupMean, mean_on_days
from hawkesflow.engines.solvers.groups.rule_calls import (
    mean_while_deciding,
    rule_days,
    ruled_tables,
)
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Kernel, Model
from hawkesflow.model.shapes import Shape


def solve_group_mean(
    model: Model, start: float, days: Array, tolerance: float = 1e-4, level: int | None = None
) -> GroupMean:
    """Halve the step until the estimated error is within `tolerance`.

    Given a `level` from an earlier result, the step is held there, as an optimiser needs.
    """
    tables = ruled_tables(model, start, float(days[-1]), tolerance, level)
    return ruled_mean(tables, start, days, tolerance, level)


def ruled_mean(
    tables: GroupTables, start: float, days: Array, tolerance: float, level: int | None = None
) -> GroupMean:
    """The same from what `ruled_tables` gave."""
    if tables.model.rules is None:
        return mean_on_days(tables, start, days, tolerance, level)
    mean = mean_while_deciding(tables, start, days, tolerance, level)
    mean = mean or mean_on_days(tables, start, days, tolerance, level)
    for name, values in rule_days(tables, start, days).items():
        mean.counts[name] = np.where(np.isnan(mean.counts["infected"]), np.nan, values)
    return mean


def chance_warning(tables: GroupTables, mean: GroupMean) -> tuple[str, ...]:
    """The warning, if one is due, that the mean with depletion is not the average of the runs.

    A generation of Z cases adds about 1/Z to the squared relative spread of all that follows, and
    more if cases differ. Without depletion that spread would leave the average as it is.
    """
    people, kernel = tables.people, tables.kernels[0]
    infected = mean.counts["infected"][:, -1]
    if not (people.depletes & (infected > 0.05 * people.susceptible + tables.burst)).any():
        return ()
    cells = max(round(generation_scale(kernel) / mean.step), 1)
    sizes = np.add.reduceat(mean.infections, np.arange(0, len(mean.infections), cells)).tolist()
    sizes[0] += tables.burst.sum()
    spread, so_far, most = 0.0, 0.0, 0.9 * sum(sizes)
    for size in dropwhile(lambda size: size <= 0, sizes):
        spread, so_far = spread + 1 / max(size, 1e-9), so_far + size
        if so_far >= most:
            break
    if (1 + _unevenness(kernel)) * spread < 0.1:
        return ()
    return (
        "the epidemic passes through so few cases that chance decides when it takes off, and "
        "whether it does. The solver's mean is that of a large population, and not the average of "
        "the runs that `simulate` gives",
    )


@lru_cache(maxsize=64)
def _unevenness(kernel: Kernel) -> float:
    """The squared coefficient of variation of a case's expected offspring."""
    expanded = kernel.expand()
    if isinstance(expanded, Shape):
        return 1 / (expanded.dispersion or math.inf)
    mean = square = 0.0
    for each in expanded.present().values():
        own = sum(stage.rate * stage.duration.expectation() for stage in each.stages)
        variance = sum(stage.rate**2 * stage.duration.variance() for stage in each.stages)
        mean, square = (
            mean + each.probability * own,
            square + each.probability * (own**2 + variance),
        )
    return square / mean**2 - 1 if mean > 0 else 0.0
