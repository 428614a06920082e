"""The solvers' answers for a model with a population, rules or outcomes, named as in the store."""

from collections.abc import Iterator, Sequence

import numpy as np

from hawkesflow.engines.activity import report
from hawkesflow.engines.hints import (
    HUMANITY_HINT,
    idle_rules,
    lost_first_cases,
    outnumbers_humanity,
)
from hawkesflow.engines.numerics.group_tables import GroupTables, group_tables
from hawkesflow.engines.numerics.rule_tables import DETECTION, MODULATION, scales_on_days
from hawkesflow.engines.result import Result, accuracy_warning
from hawkesflow.engines.solvers.groups.jumps import DELTA_ADVICE
from hawkesflow.engines.solvers.groups.limit import COUNTS
from hawkesflow.engines.solvers.groups.mean import (
    GroupMean,
    chance_warning,
    ruled_mean,
    solve_group_mean,
)
from hawkesflow.engines.solvers.groups.rule_calls import ruled_tables
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import Constant


def total_of(model: Model, name: str, counts: Array, axis: int) -> Array:
    """A count's sum over the groups or, for a rule's days, the mean over their people."""
    if model.rules is None or (count := model.counts[name]).part != "rules":
        return counts.sum(axis=axis)
    counts = np.moveaxis(counts, axis, -1)
    if not model.rules[count.of].each_group:
        return counts[..., 0].copy()
    # Taken from the first group's, so that days which all groups share stay exact.
    others = (counts - counts[..., :1]) * group_tables(model).people.share
    return counts[..., 0] + others.sum(axis=-1)


def _named(model: Model, counts: dict[str, Array]) -> dict[str, Array]:
    """The means that the model has, as totals and, if there are groups, by group."""
    counts = {name: counts[name] for name in model.counts if name in counts}
    # The groups lie side by side here, and `sum` is slow over so few values at a time.
    values = {
        f"{name}_mean": total_of(model, name, each, 0) if model.rules else np.einsum("ij->j", each)
        for name, each in counts.items()
    }
    by_group = {f"{name}_mean_by_group": each for name, each in counts.items()}
    return values | (by_group if model.groups else {})


def _doubt(model: Model, what: str, error: float, tolerance: float) -> tuple[str, ...]:
    warnings = accuracy_warning(what, error, tolerance)
    has_delta = bool(warnings) and bool(group_tables(model).people.is_delta.any())
    return warnings + (DELTA_ADVICE,) * has_delta


def population_sizes(model: Model) -> dict[str, Array]:
    sizes = group_tables(model).people.size.copy()  # Users may change a result in place.
    return {"population": sizes.sum()} | ({"population_by_group": sizes} if model.groups else {})


def _while_spreading(tables: GroupTables, mean: GroupMean, start: float) -> GroupMean:
    """The mean without the cells before μ first leaves 0, whose few imports decide nothing."""
    modulations = [tables.profiles[number] for number in set(tables.people.modulation.tolist())]
    if all(isinstance(each, Constant) for each in modulations):
        return mean
    middles = start + mean.step * (np.arange(len(mean.infections)) + 0.5)
    spreads = sum(each(middles) for each in modulations)
    return mean._replace(infections=mean.infections[np.argmax(np.asarray(spreads) > 0) :])


def solve_outcomes(model: Model, start: float, days: Array, tolerance: float) -> Result:
    """The mean of the outcomes alone, for a model whose other counts the plain solver gives."""
    mean = solve_group_mean(model, start, days, tolerance)
    counts = {name: each for name, each in mean.counts.items() if name not in COUNTS}
    warnings = _doubt(model, "the outcomes' mean", mean.error, tolerance)
    return Result(_named(model, counts), warnings=warnings)


def solve_population(
    model: Model, start: float, days: Array, what: Sequence[str], tolerance: float
) -> Iterator[Result]:
    """The population's size and, as far as they are asked for, the mean, R and growth."""
    if model.has_people:
        yield Result(population_sizes(model))
    yield Result({}, warnings=idle_rules(model) + lost_first_cases(model))
    epidemic = model.without_outcomes()
    if "mean" in what:
        report("mean")
        yield _mean(model, start, days, tolerance)
    if "reproduction" in what:
        from hawkesflow.engines.solvers.groups.reproduction import group_reproduction

        report("reproduction number")
        numbers, error = group_reproduction(epidemic, start, days, tolerance)
        warnings = _doubt(model, "the reproduction number", error, tolerance)
        yield Result({"reproduction_number": numbers}, warnings=warnings)
    if "growth" in what:
        from hawkesflow.engines.solvers.groups.growth import group_growth

        report("growth rate")
        tables = ruled_tables(epidemic, start, float(days[-1]), tolerance)
        susceptible, warnings = np.repeat(tables.people.susceptible[:, None], len(days), 1), ()
        if tables.people.depletes.any():
            mean = solve_group_mean(epidemic, start, days, tolerance)
            susceptible = mean.counts["susceptible"]
            warnings = _doubt(model, "the growth rate", mean.error, tolerance)
        rates = group_growth(tables, start, days, susceptible)
        yield Result({"growth_rate": rates}, warnings=warnings)


def _mean(model: Model, start: float, days: Array, tolerance: float) -> Result:
    tables = ruled_tables(model, start, float(days[-1]), tolerance)
    mean = ruled_mean(tables, start, days, tolerance)
    values, people = _named(model, mean.counts), tables.people
    for name, target, numbers in (
        ("modulation", MODULATION, people.modulation),
        ("detection_rate", DETECTION, people.detection),
    ):
        distinct = {number: tables.profiles[number](days) for number in set(numbers.tolist())}
        levels = np.empty((len(numbers), len(days)))
        for number, own in distinct.items():
            levels[numbers == number if len(distinct) > 1 else ...] = own
        if model.rules:
            levels *= scales_on_days(tables, start, days, target)
        is_shared = len(distinct) == 1 and not model.rules
        others = 0.0 if is_shared else np.einsum("i,ij->j", people.share, levels - levels[0])
        values[name] = levels[0] + others
        values |= {f"{name}_by_group": levels} if model.groups else {}
    warnings = _doubt(model, "the mean", mean.error, tolerance)
    warnings += chance_warning(tables, _while_spreading(tables, mean, start))
    if not model.has_people:
        warnings += (HUMANITY_HINT,) * bool(outnumbers_humanity(values["infected_mean"]))
    elif (
        not people.depletes.all()
        and ((people.susceptible < mean.counts["infected"].T) & ~people.depletes).any()
    ):
        warnings += (
            "with `depletion: false`, more people are infected than there are. It suits only "
            "an outbreak's early days: end the run sooner, or remove it",
        )
    return Result(values, bool(np.isnan(values["infected_mean"][-1])), warnings)
