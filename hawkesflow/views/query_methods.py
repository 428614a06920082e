"""The methods of `ds.hawkes` that answer with numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import xarray as xr

from hawkesflow.query import comparison, milestones, statistics
from hawkesflow.query.conditions import Where
from hawkesflow.query.passages import never_counts, with_dates
from hawkesflow.query.selection import conditions_of, positions
from hawkesflow.query.tables import Columns, as_dataset
from hawkesflow.query.variables import Selection
from hawkesflow.store.variables.names import DAILY, WEEKLY


def _answer(columns: Columns, level: float) -> xr.Dataset:
    """For the questions that have intervals only if they are asked for, and there are runs."""
    if level != 0.95:
        statistics.warn_of_unused_level(columns)
    return as_dataset(columns)


def _with_days(answer: xr.Dataset, notes: list[str]) -> xr.Dataset:
    """In a what-if, the attribute `days` says which of them an answer covers."""
    return answer.assign_attrs(days=" ".join(notes)) if notes else answer


class QueryMethods:
    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def _selection(
        self, where: Where, day: Any = None, *names: str, per: float | None = None
    ) -> Selection:
        """What was chosen, for a question about the variables in `names`."""
        return Selection.of(self._dataset, where, day).as_rates(per).checked().about(names)

    def select(self, where: Where = None, *, day: Any = None, **axes: Any) -> xr.Dataset:
        """The chosen scenarios and days, also as `delta=0`. Every dimension stays."""
        conditions = conditions_of(where, day) + conditions_of(axes)
        return Selection(self._dataset, positions(self._dataset, conditions)).checked().everything()

    def daily(
        self,
        var: str = "infected",
        *,
        where: Where = None,
        day: Any = None,
        per: float | None = None,
    ) -> xr.DataArray:
        """New cases per day since the output day before. The first day has none, and is NaN."""
        return self._selection(where, day, DAILY + var, per=per).read(DAILY + var)

    def weekly(
        self,
        var: str = "infected",
        *,
        where: Where = None,
        day: Any = None,
        per: float | None = None,
    ) -> xr.DataArray:
        """New cases in the seven days up to each day. The first week has none, and is NaN."""
        return self._selection(where, day, WEEKLY + var, per=per).read(WEEKLY + var)

    def summary(
        self,
        var: str = "infected",
        stat: str | Sequence[str] | None = None,
        *,
        where: Where = None,
        day: Any = None,
        level: float = 0.95,
        over: str | None = None,
        per: float | None = None,
    ) -> xr.Dataset:
        """Statistics of the runs: mean, sd, ci (of the mean), min, median, max, q5, q97.5 …

        `over` names an axis, such as a fit's draws, whose points are pooled with the runs.
        With no `stat`, it gives those of mean, sd, ci, q5, median and q95 that the store allows.
        For a `first(...)`, never is infinity, and the answer has dates and the count `never`.
        """
        selection = self._selection(where, day, var, per=per)
        answer = _answer(statistics.summarise(selection, var, stat, level, over), level)
        # hvplot takes variables with one label for the same, and would draw q5 in place of q95.
        for name, each in answer.items():
            each.attrs["long_name"] = f"{each.attrs.get('long_name', var)}, {name}"
        counts = as_dataset(never_counts(selection, var, over))
        return _with_days(with_dates(answer).assign(counts.data_vars), selection.days_used([var]))

    def peak(
        self,
        var: str = "infected",
        *,
        where: Where = None,
        day: Any = None,
        per: float | None = None,
    ) -> xr.Dataset:
        """Each curve's `peak_day`, `peak_height` and `peak_at_end`; for totals, of daily counts."""
        selection = self._selection(where, day, var, per=per)
        found = as_dataset(milestones.peak(selection, var))
        return _with_days(found, selection.days_used([], ["The peak"]))

    def chance_above(
        self,
        var: str,
        threshold: float,
        *,
        where: Where = None,
        day: Any = None,
        level: float = 0.95,
        over: str | None = None,
        per: float | None = None,
    ) -> xr.Dataset:
        """The share of runs above a threshold: `chance`, from `chance_low` to `chance_high`.

        For "max(active)", it is the chance that the active cases ever pass the threshold.
        """
        selection = self._selection(where, day, var, per=per)
        found = as_dataset(statistics.chance_above(selection, var, threshold, level, over))
        return _with_days(found, selection.days_used([var]))

    def day_below(
        self,
        var: str = "reproduction_number",
        threshold: float = 1.0,
        *,
        where: Where = None,
        per: float | None = None,
    ) -> xr.DataArray:
        """The first output day on which a curve has fallen below a threshold; NaN if none."""
        return milestones.day_below(self._selection(where, None, var, per=per), var, threshold)

    def died_out(self, *, where: Where = None, day: Any = None, level: float = 0.95) -> xr.Dataset:
        """The share of runs that are over and had no infection after a day, with its interval."""
        return as_dataset(milestones.died_out(self._selection(where, day), level))

    def compare(
        self,
        var: str,
        baseline: Where,
        *,
        where: Where = None,
        day: Any = None,
        level: float = 0.95,
        over: str | None = None,
        per: float | None = None,
        mean: bool = False,
    ) -> xr.Dataset:
        """`difference` and `ratio` against a baseline such as "delta=0", paired run by run.

        With `over="draw"`, they are paired by draw too, and the intervals hold the fit's doubt.
        The figures are then the median draw's, or with `mean` those of the means.
        """
        selection = self._selection(where, day, var, per=per)
        found = _answer(
            comparison.compare(selection, var, baseline, level, over, median=not mean), level
        )
        return _with_days(found, selection.days_used([var]))

    def replicates_needed(
        self,
        var: str = "infected",
        precision: float = 0.01,
        *,
        where: Where = None,
        day: Any = None,
        level: float = 0.95,
    ) -> xr.DataArray:
        """How many runs bring the mean's confidence interval within ± `precision` of the mean."""
        selection = self._selection(where, day, var)
        return statistics.replicates_needed(selection, var, precision, level)

    def sensitivity(
        self, var: str = "infected", *, where: Where = None, day: Any = None, level: float = 0.95
    ) -> xr.Dataset:
        """Sobol's `first` and `total`, or Morris's `mu`, `sigma` and `mu_star`, with intervals."""
        from hawkesflow.query.sensitivity import sensitivity

        selection = Selection.of(self._dataset, where, day)
        found = as_dataset(sensitivity(selection, var, level))
        return _with_days(found, selection.days_used([var]))

    def best(
        self,
        minimize: str | Sequence[str] = (),
        subject_to: str | Sequence[str] = (),
        *,
        maximize: str | Sequence[str] = (),
        where: Where = None,
    ) -> xr.Dataset:
        """The scenario that best meets an aim, such as "last(deaths)", within some limits.

        A limit is such as "max(active) <= 5000". Two aims give their Pareto front, along `choice`.
        Raises RunError, with the nearest miss, if no scenario keeps the limits.
        """
        from hawkesflow.policy.best import as_answer, choose

        choice = choose(Selection.of(self._dataset, where), minimize, maximize, subject_to)
        return _with_days(as_answer(choice), choice.notes)
