"""The explorer's widgets, and how they redraw the page."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from html import escape
from typing import Any

import panel as pn
import xarray as xr

from hawkesflow.errors import HawkesflowError, HawkesflowWarning, held_warnings
from hawkesflow.query.populations import has_groups, has_population, levels_of
from hawkesflow.query.scenario_models import reference_position
from hawkesflow.query.variables import Selection
from hawkesflow.query.wording import long_name, value_text
from hawkesflow.store import reader
from hawkesflow.store.axes import axes_of, is_sampled
from hawkesflow.store.folder import Folder
from hawkesflow.store.reader import StoreWatch
from hawkesflow.store.swap import storage_errors
from hawkesflow.store.variables.names import parse_name
from hawkesflow.views.explorer.address import AddressPart, restore
from hawkesflow.views.explorer.plot_pane import PlotPane
from hawkesflow.views.explorer.plotted import csv_text
from hawkesflow.views.explorer.view import View, showable
from hawkesflow.views.kinds import has_evidence
from hawkesflow.views.phrases import axis_value, day_words
from hawkesflow.views.plots.charts import Plot
from hawkesflow.views.plots.fans import Look
from hawkesflow.views.plots.readings import charts_in
from hawkesflow.views.report.page import Section, cautions_html, style_sheet, table_html
from hawkesflow.views.store_report import cautions_of, facts_of, with_small_variables_loaded

_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}
_ROOMY = "label { padding: 5px 0; font-size: 14px; }"  # for a finger
_BANDS = {"Spread of runs": "runs", "Uncertainty of the mean": "mean", "None": ""}
_LOG, _COMPARE, _PER = "Log scale", "Compare with a baseline", "Per 100,000 people"
_PLAIN = (
    ":host { font-size: 15px; min-width: 0; } section { margin: 14px 0; padding: 0; border: 0; }"
)
_ALL = -1
_SIDE = {"background": "#f5f7f9", "padding": "16px 10px", "flex": "1 0 290px"}
_MAIN = {
    "padding": "16px min(24px, 2vw)",
    "flex": "1000 1 340px",
    "min-width": "0",
    "max-width": "1100px",
}


class Explorer:
    """One visitor's page. It opens on the view in `address`, and gives `on_move` each new one."""

    def __init__(
        self,
        stores: dict[str, str],
        address: Mapping[str, str] | None = None,
        on_move: Callable[[dict[str, str]], None] = lambda address: None,
    ) -> None:
        self.stores, self.on_move, wanted = stores, on_move, dict(address or {})
        self.store = _menu("Store", list(stores))
        self.controls = pn.Column(margin=0, sizing_mode="stretch_width")
        self.heading, self.table = _text(), _text()
        self.plots = pn.Column(sizing_mode="stretch_width", margin=0)
        # On a narrow screen the two wrap, and the widgets come first.
        side = pn.Column(self.store, self.controls, margin=0, styles=_SIDE)
        main = pn.Column(self.heading, self.plots, self.table, margin=0, styles=_MAIN)
        self.page = pn.FlexBox(side, main, align_items="stretch", sizing_mode="stretch_width")
        name = wanted.pop("store", self.store.value)
        if name in stores:
            self.store.value = name
            self._open(wanted)
        else:
            self._open({}, [f"The address asks for the store {name}, which is not here."])
        self.store.param.watch(lambda _: self._respond(lambda: self._open({})), "value")

    def address(self) -> dict[str, str]:
        """The store, and the settings that are not as it opens."""
        texts = {key: each.text() for key, each in self.settings.items()}
        moved = {key: text for key, text in texts.items() if text != self.usual[key]}
        return {"store": self.store.value} | moved

    def _respond(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            # The terminal gets the traceback, and the page must not keep the old view's numbers.
            self._refuse(f"This view could not be made ({error!r}). Choose another.")
            raise
        self.on_move(self.address())

    def _refuse(self, reason: str) -> None:
        self.plots.objects, self.table.object = [], ""
        self.heading.object = f"<h1>{escape(self.store.value)}</h1>{cautions_html([reason])}"

    def _open(self, address: Mapping[str, str], notes: Sequence[str] = ()) -> None:
        self.settings: dict[str, AddressPart] = {}
        self.controls.objects = []
        try:
            store = Folder.at(self.stores[self.store.value])
            with storage_errors(store):
                self.watch = StoreWatch(store)
            whole = Selection.of(reader.open(store.url))
            # A store that is still being written is read anew each time.
            is_final = not whole.unfinished()
            self.dataset = (with_small_variables_loaded(whole) if is_final else whole).dataset
        except HawkesflowError as error:
            self._refuse(str(error))
            return
        self.settings = self._widgets()
        self.usual = {key: each.text() for key, each in self.settings.items()}
        # Which charts there are to show depends on the other settings.
        notes = [*notes, *restore(self.settings, {k: v for k, v in address.items() if k != "show"})]
        if self.is_estimate and "show" in address:
            with suppress(HawkesflowError):
                self._offer(self.view())
        notes += restore(self.settings, {k: v for k, v in address.items() if k == "show"})
        self._redraw(notes)
        widgets = [each.widget for each in self.settings.values()]
        for widget in widgets:
            # A slider that is being dragged passes many values, and only the last matters.
            moved = "value_throttled" if isinstance(widget, pn.widgets.DiscreteSlider) else "value"
            widget.param.watch(lambda _: self._respond(self._follow), moved)
        self.controls.objects = [*widgets, self.download]

    def _widgets(self) -> dict[str, AddressPart]:
        """Make them, and give each its key in the address."""
        dataset, whole = self.dataset, Selection.of(self.dataset)
        self.is_estimate = has_evidence(dataset)
        grid = [axis for axis in axes_of(dataset) if not is_sampled(dataset, axis)]
        grid = [] if self.is_estimate else grid
        self.shown = _menu("Show", {} if self.is_estimate else showable(dataset))
        lines = {long_name(dataset[axis]): axis for axis in grid}
        lines |= {"Group": "group"} if has_groups(dataset) and not self.is_estimate else {}
        self.by = _menu("One line for each", lines | {"(one line)": ""}, visible=bool(lines))
        self.axes = {axis: _chooser(whole, axis, long_name(dataset[axis])) for axis in grid}
        self.parts = {
            name: _part_menu(dataset, name, title)
            for name, title in (("group", "Group"), ("as_of", "As of"))
            if name in dataset.dims and name not in grid and (self.is_estimate or name == "group")
        }
        self.day = _day_menu(whole, self.is_estimate)
        self.band = _menu("Band", _BANDS)
        has_rates = has_population(dataset) and not self.is_estimate
        options = {_LOG: "log"} | ({_PER: "per"} if has_rates else {})
        options |= {_COMPARE: "compare"} if grid else {}
        self.options = pn.widgets.CheckBoxGroup(options=list(options), stylesheets=[_ROOMY])
        self.capacity = pn.widgets.FloatInput(label="Capacity (people)", value=None, **_WIDE)
        self.baseline = {a: _chooser(whole, a, f"Baseline {long_name(dataset[a])}") for a in grid}
        self.download = pn.widgets.FileDownload(
            callback=self._csv, label="Download what is plotted (CSV)", margin=(20, 10), **_WIDE
        )
        self.shown_words = {name: name for name in self.shown.values}

        def along(name: str, widget: Any) -> AddressPart:
            values = dataset[name].values.ravel() if name in dataset.coords else ()
            return AddressPart(widget, {_ALL: ""} | dict(enumerate(map(value_text, values))))

        return {
            "show": AddressPart(self.shown, self.shown_words),
            "by": AddressPart(self.by, {name: name for name in self.by.values}),
            **{f"at.{name}": along(name, each) for name, each in (self.axes | self.parts).items()},
            "day": along("day", self.day),
            "band": AddressPart(self.band, {name: name for name in _BANDS.values()}),
            "capacity": AddressPart(self.capacity),
            "options": AddressPart(self.options, options),
            **{f"baseline.{name}": along(name, each) for name, each in self.baseline.items()},
        }

    def view(self) -> View:
        by, options, dataset = self.by.value or None, self.options.value, self.dataset
        widgets = self.axes | self.parts
        held = {a: each.value for a, each in widgets.items() if a != by and each.value != _ALL}
        day = None if self.day.value == _ALL else dataset["day"].values[self.day.value].item()
        # Sentences, tables and plots of one day all go by the headline day.
        dataset = dataset if self.is_estimate else dataset.assign_attrs(headline_day=day)
        selection = Selection.of(dataset).at(**held).showing("", by)
        baseline = {a: dataset[a].values[widget.value] for a, widget in self.baseline.items()}
        capacity = self.capacity.value if self._is_level() else None
        return View(
            selection.as_rates(100_000 if _PER in options else None),
            self.shown.value,
            by,
            Look(self.band.value or None, _LOG in options, capacity=capacity, context=True),
            baseline if _COMPARE in options else None,
            day,
        )

    def _is_level(self) -> bool:
        shown = parse_name(self.shown.value or "").subject
        return not self.is_estimate and shown in levels_of(self.dataset)

    def _follow(self) -> None:
        if self.watch.is_stale():
            self._open({key: text for key, text in self.address().items() if key != "store"})
        else:
            self._redraw()

    def _redraw(self, notes: Sequence[str] = ()) -> None:
        view = self.view()
        findings, plots, tables, above = list[str](), list[Plot](), "", ""
        cautions = [*notes, *cautions_of(view.selection)]
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", HawkesflowWarning)
            try:
                if self.is_estimate and self._offer(view):
                    view = self.view()
                plots = view.drawn()
                cautions[:0] = view.unheeded()
                findings, results = view.findings(), _html(view.table())
                # Whoever looks for one region should not have to pass the charts of all.
                if self.is_estimate and len(view.results) > 1:
                    above, results = results, ""
                tables = "".join(map(_html, view.day_values())) + results
            except HawkesflowError as error:
                cautions.insert(0, str(error))
        cautions[:0] = (str(each.message) for each in doubts if each.category is HawkesflowWarning)
        self._fit_widgets(view, plots)
        self.heading.object = (
            f"<h1>{escape(self.store.value)}</h1>"
            f"<p class='lead'>{escape(str(self.dataset.attrs.get('description', '')))}</p>"
            f"{_list('findings', findings)}{cautions_html(list(dict.fromkeys(cautions)))}{above}"
        )
        self.plots.objects = [PlotPane(plot) for plot in plots]
        self.table.object = tables + _list("facts", facts_of(Selection.of(self.dataset)))

    def _fit_widgets(self, view: View, plots: list[Plot]) -> None:
        """Offer only what can change this view."""
        for axis, widget in (self.axes | self.parts).items():
            widget.visible = axis != self.by.value
        for widget in self.baseline.values():
            widget.visible = _COMPARE in self.options.value
        self.capacity.visible, self.band.visible = self._is_level(), view.is_curve
        drawn = {mark.kind for plot in plots[:1] for each in charts_in(plot) for mark in each.marks}
        self.band.label = "Band" + " (this plot has none)" * ("band" not in drawn)
        name = f"{self.store.value} {view.shown}" + " against a baseline" * (len(plots) > 1)
        self.download.filename = re.sub(r"\W+", "-", name) + ".csv"
        self.download.visible = bool(plots)

    def _offer(self, view: View) -> bool:
        """List the charts of the chosen groups. True if that changed the choice."""
        before, titles = self.shown.value, {t: name for name, (t, _) in view.evidence.items()}
        value = before if before in titles.values() else next(iter(titles.values()))
        self.shown_words |= {name: name for name in titles.values()}
        self.shown.param.update(options=titles, value=value)
        return value != before

    def _csv(self) -> io.BytesIO:
        with held_warnings():
            return io.BytesIO(csv_text(self.view().numbers()).encode())


def _html(section: Section) -> str:
    table = "" if section.table is None else table_html(section)
    return f"<section><p>{escape(section.text)}</p>{table}</section>"


def _day_menu(whole: Selection, is_estimate: bool) -> pn.widgets.Select:
    """A sweep opens on its headline day. An estimate's sentences name their own."""
    dataset = whole.dataset
    if "day" not in dataset.dims:
        return _menu("Day", {"(none)": _ALL}, visible=False)
    days = {day_words(dataset, day, True): at for at, day in enumerate(dataset["day"].values)}
    if is_estimate:
        return _menu("Day", {"(none)": _ALL} | days)
    if len(days) < dataset.sizes["day"]:  # Several fall on one date.
        days = {f"day {day:g}": at for at, day in enumerate(dataset["day"].values)}
    return _menu("Day", days, value=int(whole.on_headline_day().along("day")[0]))


def _menu(name: str, options: Any, **settings: Any) -> pn.widgets.Select:
    return pn.widgets.Select(label=name, options=options, **_WIDE, **settings)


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
    # Unlike a menu's, a slider's words are HTML.
    options = {escape(text): at for text, at in options.items()}
    return pn.widgets.DiscreteSlider(label=escape(name), options=options, value=start, **_WIDE)


def _text() -> pn.pane.HTML:
    return pn.pane.HTML(
        sizing_mode="stretch_width",
        stylesheets=[style_sheet(), _PLAIN],
        disable_math=True,
        margin=(0, 5),
    )


def _list(style: str, texts: list[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return items and f"<ul class='{style}'>{items}</ul>"
