"""One series of the data, and how a model's count on each day becomes its periods' numbers."""

from dataclasses import dataclass
from functools import cached_property
from statistics import median_low

import numpy as np

from hawkesflow.data.counts import Counts
from hawkesflow.model.counts import Count


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """The new events of each period or, for a level, how many there are on its last day."""

    counted: Count  # `detected`, an outcome, or an outcome's level
    counts: Counts
    days: np.ndarray  # on which the model is solved
    group: str | None = None  # None for the whole population
    has_weekdays: bool = False  # whether each weekday has a factor of its own

    @property
    def name(self) -> str:
        return self.counted.name

    @property
    def is_level(self) -> bool:
        return self.counted.is_level

    @property
    def noun(self) -> str:
        return self.counted.noun

    @property
    def label(self) -> str:
        return self.noun + f" of {self.group}" * (self.group is not None)

    @cached_property
    def period_ends(self) -> np.ndarray:
        """The last day of each of the data's periods, continued to both ends of `days`."""
        edges = self.counts.edges
        first, last = (median_low(np.diff(each)) for each in (edges[:4], edges[-4:]))
        earlier = (self.days < edges[0]) & ((self.days - edges[0]) % first == 0)
        later = (self.days > edges[-1]) & ((self.days - edges[-1]) % last == 0)
        return self.days[earlier | np.isin(self.days, edges) | later]

    @cached_property
    def _span_edges(self) -> tuple[np.ndarray, np.ndarray]:
        return (
            np.searchsorted(self.period_ends, self.counts.begin, side="right"),
            np.searchsorted(self.period_ends, self.counts.end, side="right"),
        )

    @cached_property
    def _period_nodes(self) -> np.ndarray:
        return np.searchsorted(self.days, self.period_ends)

    def by_period(self, curve: np.ndarray) -> np.ndarray:
        """From the model's running total, or its level, along a last dimension of `days`."""
        at_ends = curve[..., self._period_nodes]
        return at_ends if self.is_level else np.diff(at_ends, prepend=0)

    def by_span(self, by_period: np.ndarray) -> np.ndarray:
        """Counts by period, summed over the data's spans. A level is that of a span's end."""
        begin, end = self._span_edges
        if self.is_level:
            return by_period[end - 1]
        running = np.concatenate(([0], by_period.cumsum()))
        return running[end] - running[begin]
