"""The explorer's widgets, and how they redraw the page."""

from __future__ import annotations

import io
from html import escape
from typing import Any

import panel as pn
import xarray as xr

from hawkesflow.errors import HawkesflowError
from hawkesflow.query.export import write_csv
from hawkesflow.query.populations import has_groups, has_population, levels_of
from hawkesflow.query.scenario_models import reference_position
from hawkesflow.query.variables import Selection
from hawkesflow.store import reader
from hawkesflow.store.axes import axes_of, is_sampled
from hawkesflow.store.checked_reads import StoreWatch
from hawkesflow.store.folder import Folder
from hawkesflow.store.swap import storage_errors
from hawkesflow.store.variables.names import parse_name
from hawkesflow.views.explorer.plot_pane import PlotPane
from hawkesflow.views.explorer.view import View, showable
from hawkesflow.views.kinds import has_evidence
from hawkesflow.views.phrases import axis_name, axis_value
from hawkesflow.views.plots.fans import Look
from hawkesflow.views.report.page import cautions_html, style_sheet, table_html
from hawkesflow.views.store_report import cautions_of, facts_of, with_small_variables_loaded

_WIDTH = 250
_BANDS = {"Spread of runs": "runs", "Uncertainty of the mean": "mean", "None": ""}
_LOG, _COMPARE, _PER = "Log scale", "Compare with a baseline", "Per 100,000 people"
_ALL = -1
_SIDE = {"background": "#f5f7f9", "padding": "16px 10px", "flex": "1 0 290px"}
_MAIN = {
    "padding": "16px min(24px, 2vw)",
    "flex": "1000 1 340px",
    "min-width": "0",
    "max-width": "1100px",
}


class Explorer:
    """One visitor's page."""

    def __init__(self, stores: dict[str, str]) -> None:
        self.stores = stores
        self.store = _menu("Store", list(stores))
        self.controls = pn.Column(margin=0)
        self.heading, self.table = _text(), _text()
        self.plots = pn.Column(sizing_mode="stretch_width")
        # On a narrow screen the two wrap, and the widgets come first.
        side = pn.Column(self.store, self.controls, margin=0, styles=_SIDE)
        main = pn.Column(self.heading, self.plots, self.table, margin=0, styles=_MAIN)
        self.page = pn.FlexBox(side, main, align_items="stretch", sizing_mode="stretch_width")
        self.store.param.watch(lambda _: self._open(), "value")
        self._open()

    def _open(self) -> None:
        try:
            store = Folder.at(self.stores[self.store.value])
            with storage_errors(store):
                self.watch = StoreWatch(store)
            whole = Selection.of(reader.open(store.url))
            # A store that is still being written is read anew each time.
            is_final = not whole.unfinished()
            self.dataset = (with_small_variables_loaded(whole) if is_final else whole).dataset
        except HawkesflowError as error:
            self.controls.objects, self.plots.objects, self.table.object = [], [], ""
            self.heading.object = (
                f"<h1>{escape(self.store.value)}</h1>{cautions_html([str(error)])}"
            )
            return
        self.findings: list[str] | None = None
        self.controls.objects = self._widgets()
        for widget in self.controls.objects:
            if isinstance(widget, pn.widgets.Widget) and widget is not self.download:
                # A slider that is being dragged passes many values, and only the last matters.
                moved = "value_throttled" if "value_throttled" in widget.param else "value"
                widget.param.watch(lambda _: self._redraw(), moved)
        self._redraw()

    def _widgets(self) -> list[Any]:
        dataset, whole = self.dataset, Selection.of(self.dataset)
        self.is_estimate = has_evidence(dataset)
        grid = [axis for axis in axes_of(dataset) if not is_sampled(dataset, axis)]
        grid = [] if self.is_estimate else grid
        self.shown = _menu("Show", {} if self.is_estimate else showable(dataset))
        lines = {axis_name(dataset[axis]): axis for axis in grid}
        lines |= {"Group": "group"} if has_groups(dataset) and not self.is_estimate else {}
        self.by = _menu("One line for each", lines | {"(one line)": ""}, visible=bool(lines))
        self.axes = {axis: _chooser(whole, axis, axis_name(dataset[axis])) for axis in grid}
        self.parts = {
            name: _part_menu(dataset, name, title)
            for name, title in (("group", "Group"), ("as_of", "As of"))
            if name in dataset.dims and name not in grid and (self.is_estimate or name == "group")
        }
        self.band = _menu("Band", _BANDS, visible=not self.is_estimate)
        has_rates = has_population(dataset) and not self.is_estimate
        options = [_LOG] + [_PER] * has_rates + [_COMPARE] * bool(grid)
        self.options = pn.widgets.CheckBoxGroup(options=options)
        self.capacity = pn.widgets.FloatInput(label="Capacity", value=None, start=0, width=_WIDTH)
        self.baseline = {a: _chooser(whole, a, f"Baseline {axis_name(dataset[a])}") for a in grid}
        self.download = pn.widgets.FileDownload(
            callback=self._csv, label="Download the selection (CSV)", width=_WIDTH, margin=(20, 10)
        )
        self.download.filename = f"{self.store.value}.csv"
        choices = [self.shown, self.by, *self.axes.values(), *self.parts.values(), self.band]
        return [*choices, self.capacity, self.options, *self.baseline.values(), self.download]

    def view(self) -> View:
        by, options = self.by.value or None, self.options.value
        widgets = self.axes | self.parts
        held = {a: each.value for a, each in widgets.items() if a != by and each.value != _ALL}
        selection = Selection.of(self.dataset).at(**held).showing("", by)
        baseline = {a: self.dataset[a].values[widget.value] for a, widget in self.baseline.items()}
        capacity = self.capacity.value if self._is_level() else None
        return View(
            selection.as_rates(100_000 if _PER in options else None),
            self.shown.value,
            by,
            Look(self.band.value or None, _LOG in options, capacity=capacity, context=True),
            baseline if _COMPARE in options else None,
        )

    def _is_level(self) -> bool:
        shown = parse_name(self.shown.value or "").subject
        return not self.is_estimate and shown in levels_of(self.dataset)

    def _redraw(self) -> None:
        if self.watch.is_stale():
            self._open()
            return
        for axis, widget in (self.axes | self.parts).items():
            widget.visible = axis != self.by.value
        for widget in self.baseline.values():
            widget.visible = _COMPARE in self.options.value
        self.capacity.visible = self._is_level()
        view = self.view()
        cautions, charts, table = cautions_of(view.selection), [], ""
        try:
            if self.is_estimate and self._offer(view):
                return
            if self.findings is None or self.is_estimate:
                self.findings = view.findings()
            charts = view.charts() if view.shown else []
            results = view.table()
            table = f"<p>{escape(results.text)}</p>{table_html(results)}"
        except HawkesflowError as error:
            cautions.insert(0, str(error))
        self.heading.object = (
            f"<h1>{escape(self.store.value)}</h1>"
            f"<p class='lead'>{escape(str(self.dataset.attrs.get('description', '')))}</p>"
            f"{_list('findings', self.findings or [])}{cautions_html(cautions)}"
        )
        self.plots.objects = [PlotPane(chart) for chart in charts]
        self.table.object = table + _list("facts", facts_of(Selection.of(self.dataset)))

    def _offer(self, view: View) -> bool:
        """List the charts of the chosen groups. True if that changed the choice, and so redrew."""
        before, titles = self.shown.value, {t: name for name, (t, _) in view.evidence.items()}
        value = before if before in titles.values() else next(iter(titles.values()))
        self.shown.param.update(options=titles, value=value)
        return value != before

    def _csv(self) -> io.BytesIO:
        text = io.StringIO()
        write_csv(self.view().numbers(), text)
        return io.BytesIO(text.getvalue().encode())


def _menu(name: str, options: Any, **settings: Any) -> pn.widgets.Select:
    return pn.widgets.Select(label=name, options=options, width=_WIDTH, **settings)


def _part_menu(dataset: xr.Dataset, name: str, title: str) -> pn.widgets.Select:
    """A menu of groups or of a backtest's dates, which opens on all of them."""
    options = {axis_value(dataset, name, each): at for at, each in enumerate(dataset[name].values)}
    return _menu(title, {"(all)": _ALL} | options)


def _chooser(whole: Selection, axis: str, name: str) -> Any:
    """A slider for numbers or a menu for labels. Its value is a position along the axis."""
    values, start = whole.dataset[axis].values, reference_position(whole, axis)
    options = {axis_value(whole.dataset, axis, value): at for at, value in enumerate(values)}
    if values.dtype.kind not in "iuf" or values.size < 2:
        return _menu(name, options, value=start)
    # Unlike a menu's, a slider's name is HTML.
    return pn.widgets.DiscreteSlider(label=escape(name), options=options, value=start, width=_WIDTH)


def _text() -> pn.pane.HTML:
    return pn.pane.HTML(
        sizing_mode="stretch_width", stylesheets=[style_sheet()], disable_math=True, margin=(0, 5)
    )


def _list(style: str, texts: list[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return items and f"<ul class='{style}'>{items}</ul>"
