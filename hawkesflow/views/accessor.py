"""`ds.hawkes`: the questions, plots and exports that a dataset offers.

Each method imports its own code, so that opening a store does not import a plotting library.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hawkesflow.errors import warn_of
from hawkesflow.query.conditions import Where
from hawkesflow.query.variables import Selection
from hawkesflow.query.wording import day_text, long_name
from hawkesflow.store.axes import axes_of
from hawkesflow.views.query_methods import QueryMethods


def _drawn(plot: Any) -> Any:
    from hawkesflow.views.rendering.holoviews_objects import as_holoviews

    return as_holoviews(plot)


class Hawkes(QueryMethods):
    """Questions about an ensemble. Answers are lazy where the dataset is.

    `var` names a variable, the counts of a cumulative one such as `daily_infected` and
    `weekly_infected`, or a measure such as `max(active)` and `q95(max(active))`. `where` is a text
    such as "delta <= 0 and alpha = 0", or a mapping such as {"delta": [-7, 0]}. `day` is a day, a
    date, "last", or a list or slice of these. `level` is the confidence of an interval.
    With groups, `where="group=old"` or a name such as `deaths_by_group` tells them apart, and
    `per=100_000` gives counts for so many people.
    """

    def _one_day(self, where: Where, day: Any, var: str, per: float | None) -> Selection:
        """The same for a plot that shows a single day."""
        selection = self._selection(where, day, var, per=per)
        if (
            day is not None
            and not selection.measure(var)
            and (days := selection.along("day").size) > 1
        ):
            shown = day_text(selection.on_headline_day().coordinate("day"))
            warn_of([f"of the {days:,} days chosen, only {shown} is used. Choose one."])
        return selection

    def plot_best(
        self,
        minimize: str | Sequence[str] = (),
        subject_to: str | Sequence[str] = (),
        *,
        maximize: str | Sequence[str] = (),
        where: Where = None,
        x: str | None = None,
        y: str | None = None,
    ) -> Any:
        """Every scenario as a dot, with the one that `best` picks, or the front of two aims.

        `x` and `y` each name an aim, a limit's measure, an axis or a parameter of a search.
        """
        from hawkesflow.policy.best import choose
        from hawkesflow.views.plots.trade_offs import choice_chart

        choice = choose(Selection.of(self._dataset, where), minimize, maximize, subject_to)
        return _drawn(choice_chart(choice, x, y))

    def plot(
        self,
        var: str | None = None,
        *,
        by: str | None = None,
        where: Where = None,
        band: str | None = "runs",
        log: bool = False,
        observed: Any = None,
        solver: bool = False,
        dates: bool = True,
        per: float | None = None,
        capacity: float | None = None,
    ) -> Any:
        """A fan chart over time, one colour for each value of the axis `by`.

        `band` is "runs" (their spread), "mean" (its confidence interval) or None. `observed` is
        what `read_counts` returned, or a Series by date or day. `solver` adds the solver's mean,
        and `capacity` a line in place of the outcome's own.
        `by="group"` tells groups apart.
        With no `var`, a forecast, fit, inversion or estimate of R is drawn against its data.
        """
        from hawkesflow.views.estimates.charts import charts_of, chosen_results
        from hawkesflow.views.kinds import has_evidence
        from hawkesflow.views.plots import charts, fans
        from hawkesflow.views.plots.landmarks import checked_capacity

        selection = self._selection(where, per=per)
        if var is None and has_evidence(self._dataset):
            given = {"by": by, "band": band != "runs", "observed": observed is not None}
            warn_of(
                f"{name} is not used: with no variable, the result is drawn against its own data. "
                "Name a variable, or remove it."
                for name, is_given in (
                    given | {"solver": solver, "per": per, "capacity": capacity}
                ).items()
                if is_given
            )
            drawn = [
                d() for _, d in charts_of(selection, chosen_results(selection), dates, log).values()
            ]
            # Small charts of many groups cannot lie within a column of others.
            singles = [each for each in drawn if isinstance(each, charts.Chart)]
            return _drawn(
                charts.layout(singles, 1) if isinstance(drawn[0], charts.Chart) else drawn[0]
            )
        look = fans.Look(band, log, solver, dates, observed, checked_capacity(capacity))
        var = var or selection.main_variable()
        return _drawn(fans.fan_chart(selection.about([var], also=["quantile"]), var, by, look))

    def plot_comparison(
        self, var: str, baseline: Where, *, by: str | None = None, where: Where = None
    ) -> Any:
        """The ratio of each scenario's mean to a baseline's, over time."""
        from hawkesflow.views.plots.fans import comparison_chart

        return _drawn(comparison_chart(self._selection(where, None, var), var, baseline, by))

    def plot_heatmap(
        self,
        var: str = "infected",
        x: str | None = None,
        y: str | None = None,
        *,
        where: Where = None,
        day: Any = None,
        log: bool | None = None,
        per: float | None = None,
    ) -> Any:
        """A variable's mean on one day over two axes; on a log scale if its range calls for one."""
        from hawkesflow.views.plots.maps import heat_map

        return _drawn(heat_map(self._one_day(where, day, var, per), var, x, y, log))

    def plot_response(
        self,
        var: str,
        x: str,
        *,
        by: str | None = None,
        where: Where = None,
        day: Any = None,
        log: bool = False,
        per: float | None = None,
    ) -> Any:
        """A variable on one day against an axis or a sampled parameter."""
        from hawkesflow.views.plots.maps import response_chart

        return _drawn(response_chart(self._one_day(where, day, var, per), var, x, by, log))

    def plot_attack_rates(
        self,
        var: str = "infected",
        *,
        by: str | None = None,
        where: Where = None,
        day: Any = None,
        per: float = 100,
    ) -> Any:
        """Each group's infections, or another count, for every `per` of its people."""
        from hawkesflow.views.plots.groups import attack_rate_chart

        return _drawn(attack_rate_chart(self._one_day(where, day, var, per), var, by))

    def plot_contacts(self, setting: str | None = None, *, where: Where = None) -> Any:
        """The contact matrix of one setting, such as "school", or the sum of all."""
        from hawkesflow.views.plots.groups import contact_chart

        selection = Selection.of(self._dataset, where)
        heeded = [*axes_of(self._dataset), "group"]
        return _drawn(contact_chart(selection.heeding(heeded, "the contacts"), setting))

    def plot_rates(self, *, by: str | None = None, where: Where = None, dates: bool = True) -> Any:
        """R(t), μ(t) and ρ(t)."""
        from hawkesflow.views.plots.fans import rates_chart

        selection = self._selection(where).heeding([*axes_of(self._dataset), "day"], "the rates")
        return _drawn(rates_chart(selection, by, dates))

    def plot_kernel(self, *, where: Where = None, log: bool = False) -> Any:
        """The kernels of the chosen scenarios; a single staged kernel class by class."""
        from hawkesflow.query.scenario_models import kernels_of
        from hawkesflow.views.plots.kernels import kernel_chart

        selection = Selection.of(self._dataset, where).heeding(axes_of(self._dataset), "a kernel")
        return _drawn(kernel_chart(kernels_of(selection), log))

    def plot_sensitivity(
        self,
        var: str = "infected",
        index: str | None = None,
        *,
        where: Where = None,
        day: Any = None,
    ) -> Any:
        """An index (by default `total`, or `mu_star`) over time, or on one day by parameter."""
        from hawkesflow.query.sensitivity import sensitivity
        from hawkesflow.views.plots.indices import index_chart

        indices = sensitivity(Selection.of(self._dataset, where, day), var, level=0.95)
        about = long_name(Selection.of(self._dataset).read(var))
        return _drawn(index_chart(indices, about, index))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        where: Where = None,
        capacity: float | Mapping[str, float] | None = None,
        brief: bool = False,
    ) -> Path:
        """Write one HTML file that works offline: findings, plots, tables, spec and provenance.

        `capacity` is a limit on beds or another outcome that lasts; or several, by name.
        With `brief`, it is one page for somebody who is no modeller, as .html or .pdf.
        """
        from hawkesflow.views.store_report import write_brief, write_report

        write = write_brief if brief else write_report
        return write(self._selection(where), Path(path), capacity)

    def export(
        self,
        target: str | os.PathLike[str],
        variables: str | Sequence[str] = (),
        *,
        where: Where = None,
        day: Any = None,
        overwrite: bool = False,
        per: float | None = None,
    ) -> str:
        """Write a selection as .zip (Zarr), .nc, .parquet, .csv, or a folder with its catalog."""
        from hawkesflow.query.export import export

        names = [variables] if isinstance(variables, str) else variables
        return export(self._selection(where, day, *names, per=per), target, names, overwrite)
