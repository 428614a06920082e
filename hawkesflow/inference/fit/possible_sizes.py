"""The fewest infections that the data allow, and the most that the population does."""

from collections.abc import Sequence

import numpy as np

from hawkesflow.inference.fit.problem import FitProblem
from hawkesflow.inference.fit.series import FittedSeries
from hawkesflow.model.process import Model


def fewest_infections(problem: FitProblem, cases: Sequence[np.ndarray] = ()) -> np.ndarray:
    """By day, for the data or for other `cases`. No series counts one twice, or too early."""
    sums: dict[str, np.ndarray] = {}
    for series, counts in zip(problem.series, cases or problem.observed.cases, strict=True):
        sums[series.name] = sums.get(series.name, 0) + _counted_by_day(series, counts)
    return np.max(list(sums.values()), axis=0)


def _counted_by_day(series: FittedSeries, counts: np.ndarray) -> np.ndarray:
    if series.is_level:
        totals = np.maximum.accumulate(counts)
    else:
        # What a later correction takes back was never a case.
        totals = np.minimum.accumulate(counts.cumsum()[::-1])[::-1]
    return np.r_[0, totals.clip(0)][np.searchsorted(series.counts.end, series.days, side="right")]


def most_infections(model: Model | None, group: str | None = None) -> float:
    """In one group or in all. There is a limit only where nobody is infected twice."""
    if model is None or not model.has_people:
        return np.inf
    members = zip(model.groups or [None], model.members(), strict=True)
    people = [each.population for name, each in members if group in (None, name)]
    return sum(p.susceptible if p and p.depletion and not p.waning else np.inf for p in people)


def infections_per_case(
    problem: FitProblem, infected: np.ndarray, reports: Sequence[np.ndarray]
) -> np.ndarray:
    """By day, an epidemic's infections for each case that its reports by period have counted."""
    counted = fewest_infections(problem, [*map(FittedSeries.by_span, problem.series, reports)])
    return (infected + 1) / (counted + 1)


def possible(problem: FitProblem, infected: np.ndarray, most: np.ndarray | float) -> np.ndarray:
    """Cumulative infections, with days last, held to those limits. NaN stands for very many."""
    bounded = np.where(np.isnan(infected) & np.isfinite(most), most, infected)
    return np.minimum(np.maximum(bounded, fewest_infections(problem)), most)
