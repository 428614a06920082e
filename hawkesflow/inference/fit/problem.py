"""What a fit compares: a model's mean, as a function of its parameters, and the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hawkesflow.errors import InputError
from hawkesflow.inference.fit.mean_counts import level_for, mean_counts
from hawkesflow.inference.fit.series import FittedSeries
from hawkesflow.model.counts import Count
from hawkesflow.model.process import Model
from hawkesflow.spec.sections.fit import Anchor, FittedParameter
from hawkesflow.store.variables.names import BY_GROUP

# An anchor with no sd is held as if it were known to this share.
TIGHT = 0.002


class Curves(NamedTuple):
    """An epidemic as the fit sees it, whether a mean or simulated runs."""

    infected: np.ndarray  # cumulative, on `Problem.days`
    counted: Sequence[np.ndarray]  # for each series: its running total, or its level


class ObservedCounts(NamedTuple):
    cases: Sequence[np.ndarray]  # for each series, in each span of its data
    anchors: np.ndarray


@dataclass(frozen=True)
class FitProblem:
    """The optimiser works in the unit cube, which `values` maps onto the parameters' bounds."""

    build: Callable[[Sequence[float]], Model | None]  # None if the values make no valid model
    parameters: tuple[FittedParameter, ...]
    series: tuple[FittedSeries, ...]
    anchors: tuple[Anchor, ...]
    start: float
    declared: dict[str, Count]  # the model's counts
    groups: tuple[str, ...] = ()  # the model's
    level: int | None = None  # of the solver's step

    @property
    def days(self) -> np.ndarray:
        return self.series[0].days

    @cached_property
    def names(self) -> tuple[str, ...]:
        """What the series count, each once."""
        return tuple(dict.fromkeys(each.name for each in self.series))

    @cached_property
    def last_day(self) -> float:
        """Of the data."""
        return float(max(each.counts.end[-1] for each in self.series))

    def until(self, end: float) -> "FitProblem":
        days = self.days[self.days <= end]
        return replace(self, series=tuple(replace(each, days=days) for each in self.series))

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        low, high = np.array([(each.low, each.high) for each in self.parameters]).T
        # Sizes and rates trade off by factors, so their ridges are straighter in logarithms.
        return low, high, low > 0

    @cached_property
    def observed(self) -> ObservedCounts:
        counts = [each.counts.count for each in self.series]
        return ObservedCounts(counts, np.array([each.infected for each in self.anchors]))

    @cached_property
    def anchor_errors(self) -> np.ndarray:
        """The anchors' standard deviations, as shares of them."""
        return np.array([max((each.sd or 0) / each.infected, TIGHT) for each in self.anchors])

    def values(self, point: np.ndarray) -> np.ndarray:
        """The parameters at a point of the unit cube, or at each row of several."""
        low, high, logged = self._scales
        ratio = np.divide(high, low, out=np.ones_like(high), where=logged)
        return np.where(logged, low * ratio**point, low + point * (high - low)).clip(low, high)

    def point(self, values: np.ndarray) -> np.ndarray:
        low, high, logged = self._scales
        ends = np.array([low, high, values.clip(low, high)])
        ends[:, logged] = np.log(ends[:, logged])
        return (ends[2] - ends[0]) / (ends[1] - ends[0])

    def model(self, point: np.ndarray) -> Model | None:
        return self.build(self.values(point).tolist())

    def level_for(self, model: Model, tolerance: float) -> int:
        """How often the solver halves its step to reach a tolerance."""
        return level_for(model, self.names, self.start, self.days, tolerance)

    def curves(self, point: np.ndarray) -> Curves:
        """The mean. It is NaN where the model is invalid or its epidemic runs away."""
        try:
            if (model := self.model(point)) is not None:
                found = mean_counts(model, self.names, self.start, self.days, self.level)
                return self.curves_of(found)
        except InputError:
            pass  # An outcome's probability passes 1, which only the run's days show.
        unknown = np.full(len(self.days), np.nan)
        return Curves(unknown, [unknown] * len(self.series))

    def curves_of(self, values: dict[str, np.ndarray], suffix: str = "") -> Curves:
        """From an engine's values."""
        counted = [
            values[each.name + suffix]
            if each.group is None
            else values[each.name + suffix + BY_GROUP][..., self.groups.index(each.group), :]
            for each in self.series
        ]
        return Curves(values["infected" + suffix], counted)

    def at_anchors(self, infected: np.ndarray) -> np.ndarray:
        return np.interp([each.day for each in self.anchors], self.days, infected)

    def anchor_residuals(self, infected: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        if not self.anchors:
            return wanted
        return np.log(np.maximum(self.at_anchors(infected), 1e-9) / wanted) / self.anchor_errors
