"""Solve and simulate scenarios that branch, and give each the very same past.

The engines draw a past's cases anew in each run, and solve it anew for each scenario. What is
stored up to the branch is the past itself, and later counts go on from there.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from hawkesflow.engines.result import INSTANT, Result
from hawkesflow.engines.solvers import solver
from hawkesflow.model.counts import Count
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model
from hawkesflow.spec.sources.branch import Branched, SharedPast
from hawkesflow.store.variables.names import BY_GROUP, stored_form

Counts = dict[str, Array]  # by name, with last dimensions of group and day

# The past's counts serve every scenario, whatever its tolerance, and the runs too.
_TOLERANCE = 1e-4


def solve_each(
    models: Sequence[Model], start: float, days: Array, what: Sequence[str], **options: Any
) -> solver.Solved:
    """The solver's, for models that may branch."""
    if not isinstance(models[0], Branched):
        return solver.solve_each(models, start, days, what, **options)
    results = [_solve(model, start, days, what, options) for model in models]
    values = {name: np.array([each.values[name] for each in results]) for name in results[0].values}
    return solver.Solved(values, [r.capped for r in results], [r.warnings for r in results])


def simulate(model: Model, start: float, days: Array, **options: Any) -> Result:
    """The simulator's, for a model that may branch."""
    from hawkesflow.engines.simulators import simulator

    if not isinstance(model, Branched):
        return simulator.simulate(model, start, days, **options)
    if model.past.listed is not None:
        from hawkesflow.engines.simulators.exact.ordered.listed_cases import ListedCases

        # An outbreak's cases are the same in every run already.
        listed = ListedCases._make((*model.past.listed, model.past.day))
        return simulator.simulate(
            model, start, days, listed=listed, given_until=listed.until, **options
        )
    before, later = _divided(days, model.past.day)
    result = simulator.simulate(model, start, later, given_until=model.past.day, **options)
    latest = result.values["last_infection"]
    is_quiet = ~(latest > model.past.day) & ~np.isnan(result.values["infected"][:, -1])
    values = _with_past(model, start, before, later, result.values, "")
    values["last_infection"] = np.where(is_quiet, model.past.last_infection, latest)
    return result._replace(values=values)


def _solve(
    model: Model, start: float, days: Array, what: Sequence[str], options: dict[str, Any]
) -> Result:
    assert isinstance(model, Branched)
    before, later = _divided(days, model.past.day)
    result = solver.solve(model, start, later, what, **options)
    rates = tuple(item for item in what if item in ("reproduction", "growth"))
    known = _past_rates(model.past, start, before, rates, options["tolerance"])
    values = (
        _with_past(model, start, before, later, result.values, "_mean") if "mean" in what else {}
    )
    for name, each in result.values.items():
        if stored_form(name).asked_by == "population":
            values[name] = each
        elif name not in values:
            # The chance of no later infection has no value in a past that is given.
            earlier = np.broadcast_to(known.get(name, np.nan), (*each.shape[:-1], len(before)))
            values[name] = np.concatenate([earlier, each[..., 1:]], axis=-1)
    return result._replace(values=values)


def _divided(days: Array, branch: float) -> tuple[tuple[float, ...], Array]:
    """The days up to the branch; and the branch itself with the days after it."""
    is_later = days > branch + INSTANT
    return tuple(days[~is_later].tolist()), np.r_[branch, days[is_later]]


@lru_cache(maxsize=256)
def _past_rates(
    past: SharedPast, start: float, days: tuple[float, ...], what: tuple[str, ...], tolerance: float
) -> dict[str, Array]:
    """μ, ρ, R and growth as the source has them. R looks ahead, but not to any scenario."""
    if not days:
        return {}
    if past.rates.rules:
        # Only the mean tells when the source's rules scaled its μ and ρ.
        return solver.solve(past.rates, start, days, (*what, "mean"), tolerance=tolerance).values
    values = solver.solve(past.rates, start, days, what, tolerance=tolerance).values
    groups = past.model.members()
    sizes = [(each.population and each.population.size) or 1.0 for each in groups]
    for name, part in (("modulation", "modulation"), ("detection_rate", "detection")):
        levels = np.array([getattr(each, part)(days) for each in groups])
        if name == "modulation" and past.factor is not None:
            levels *= past.factor(days)
        values |= {name: np.average(levels, axis=0, weights=sizes), name + BY_GROUP: levels}
    return values


@lru_cache(maxsize=256)
def _past_counts(past: SharedPast, start: float, days: tuple[float, ...]) -> Counts:
    """On the days, then a day before the branch, and last on the branch."""
    distinct, places = np.unique(_days_of(past, start, days), return_inverse=True)
    values = solver.solve(past.given, start, distinct, ["mean"], tolerance=_TOLERANCE).values
    found = _by_group(past.given, values, "_mean")
    return {name: each[:, places] for name, each in found.items()}


def _counted_level(past: SharedPast, start: float, days: tuple[float, ...], level: Count) -> Array:
    """On the days of `_past_counts`. Its last gap from the model's own closes as people leave."""
    known, values = past.levels[level.name]
    means, end = _past_counts(past, start, days), min(known[-1], past.day)
    wanted, own = _days_of(past, start, days), means[level.name]
    at_end = own[0, -1] if end == past.day else _past_counts(past, start, (end,))[level.name][0, 0]
    gap = (np.interp(end, known, values) - at_end) * _staying(means, level) ** abs(wanted - end)
    modelled = (own + gap * (wanted > end)).clip(0)
    return np.where(
        (wanted >= known[0]) & (wanted <= end), np.interp(wanted, known, values), modelled
    )


def _days_of(past: SharedPast, start: float, days: tuple[float, ...]) -> Array:
    return np.r_[days, max(past.day - 1, start), past.day]


def _by_group(model: Model, values: dict[str, Array], suffix: str) -> Counts:
    names = [name for name in model.counts if name + suffix in values]
    return {
        name: values.get(name + suffix + BY_GROUP, values[name + suffix][..., None, :])
        for name in names
    }


def _with_past(
    model: Branched,
    start: float,
    before: tuple[float, ...],
    later: Array,
    values: dict[str, Array],
    suffix: str,
) -> dict[str, Array]:
    """All counts on all days, from `values` on the `later` ones. Runs have no `suffix`."""
    means, own = _past_counts(model.past, start, before), _by_group(model, values, suffix)
    whole = (lambda counts: counts) if suffix else np.round
    # A rule that the spec adds has no days in the past.
    past = {name: whole(means.get(name, np.zeros((1, len(before) + 2)))) for name in own}
    for name in own.keys() & model.past.levels:
        past[name] = whole(_counted_level(model.past, start, before, model.counts[name]))
    ended = whole(means["infected"] - means["detected"] - means["active"])
    past["active"] = (past["infected"] - past["detected"] - ended).clip(0)
    joined = {}
    for name, counts in own.items():
        gap = past[name][:, -1:] - counts[..., :1]
        if (count := model.counts[name]).is_level and count.of:
            gap = whole(gap * _staying(means, count) ** (later - later[0]))
        joined[name] = counts + gap
    _keep_order(model, joined, own)
    found = {}
    for name, counts in joined.items():
        earlier = np.broadcast_to(past[name][:, :-2], (*counts.shape[:-1], len(before)))
        counts = np.concatenate([earlier, counts[..., 1:]], axis=-1)
        found[name + suffix] = _total(model, name, counts)
        if model.groups:
            found[name + suffix + BY_GROUP] = counts
    return found


def _total(model: Model, name: str, counts: Array) -> Array:
    if not model.groups:
        return counts[..., 0, :]
    from hawkesflow.engines.solvers.groups.solver import total_of

    return total_of(model, name, counts, -2)


def _staying(means: Counts, level: Count) -> Array:
    """By group, the share of a level that is still there a day later, as at the branch."""
    present = means[level.name][:, -2:]
    left = np.diff(means[level.of][:, -2:] - present).clip(0)
    return np.exp(-left / present.mean(axis=1, keepdims=True).clip(1e-300))


def _keep_order(model: Model, counts: Counts, own: Counts) -> None:
    """A run that drew fewer past cases than are stored must not count more than there can be."""
    if "susceptible" in counts:
        lacking = np.minimum(counts["susceptible"], 0.0)
        counts["infected"] = np.maximum.accumulate(counts["infected"] + lacking, axis=-1)
        counts["susceptible"] -= lacking
    infected = counts["infected"]
    for name in ("detected", *model.outcome_names):
        if (count := model.counts[name]).is_level:
            counts[name] = counts[name].clip(0, counts[count.of])
        else:
            counts[name] = np.minimum(counts[name], infected)
    undetected = infected - counts["detected"]
    none_ended = own["active"] == own["infected"] - own["detected"]
    counts["active"] = np.where(none_ended, undetected, counts["active"].clip(0, undetected))
