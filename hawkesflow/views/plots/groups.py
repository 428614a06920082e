"""Groups side by side: their attack rates, and who meets whom."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.errors import InputError
from hawkesflow.query.populations import has_groups
from hawkesflow.query.scenario_models import reference_position
from hawkesflow.query.stored_model import model_at, origin_of
from hawkesflow.query.variables import Selection
from hawkesflow.query.wording import axis_label, long_name
from hawkesflow.store.axes import axes_of
from hawkesflow.store.variables.names import parse_name
from hawkesflow.text import suggestion
from hawkesflow.views.phrases import day_words
from hawkesflow.views.plots import marks
from hawkesflow.views.plots.charts import WIDE, Chart, Frame, Plot, facets, spans_decades
from hawkesflow.views.plots.fans import centre_and_band
from hawkesflow.views.plots.maps import colour_scale, tiles
from hawkesflow.views.plots.scenarios import (
    arrange,
    legend_title,
    lines_of,
    panels_of,
    with_widgets,
)

_MOST_ROWS, _MOST_CELLS = 40, 112


def attack_rate_chart(selection: Selection, name: str, by: str | None) -> Plot:
    """Each group's count for its size, on one day: a row a group, or many groups by their rank."""
    _check_groups(selection)
    selection = selection.split()
    if "group" not in selection.read(name).dims:
        raise InputError(f"This store has no {name} by group. Name a count, such as infected.")
    if "day" in selection.read(name).dims:
        selection = selection.on_headline_day()
    arrangement = arrange(selection, by, used=["group"])
    moving = with_widgets(arrangement, lambda one: attack_rate_chart(one, name, arrangement.by))
    if moving is not None:
        return moving
    array, count = selection.read(name), selection.along("group").size
    is_few = count <= _MOST_ROWS
    rates, note = centre_and_band(arrangement, name, "runs" if is_few else None)
    rates = (rates.squeeze("day") if "day" in rates.dims else rates).compute()
    title, scale = long_name(array).removesuffix(", by group"), axis_label(array)
    scale = scale.replace(", by group", "")
    if parse_name(name).subject == "infected":
        title, scale = "Attack rate", f"Infections per {selection.per:,.10g} people"
    when = f", up to {day_words(array, array['day'].item())}" if "day" in array.dims else ""
    note = note.replace("Line:", "Dot:").replace("Band:", "Bar:").split("; darker")[0]
    note = f"{note + ').' * (note.count('(') > note.count(')'))} {arrangement.note}".strip()
    frame = Frame(f"{title} by group{when}", f"The {count:,} groups, highest first", scale, note)
    frame = replace(frame, key=legend_title(arrangement))
    panels, lines = {}, 1
    for point, panel in panels_of(rates.rename(group="_group"), arrangement).items():
        each = lines_of(panel, arrangement)
        panels[point], lines = (_rows if is_few else _ranks)(each), len(each)
    if is_few:
        height = 110 + count * max(20, 6 + 7 * lines, 130 // count)
        names = [str(group) for group in rates["group"].values[::-1]]
        frame = replace(frame, x=scale, y="", rows=names, limits=(-0.6, count - 0.4))
        top = np.nanmax(rates.get("_high", rates["_centre"]).values, initial=0)
        top = np.nanmax(rates["_centre"].values, initial=top)
        frame = replace(frame, size=(WIDE[0], height), reach=float(1.05 * top or 1))
    return facets(panels, frame)


def _rows(lines: list[tuple[str, str, xr.Dataset]]) -> list[marks.Mark]:
    drawn = []
    for number, (label, colour, rates) in enumerate(lines):
        offset = min(0.15 * len(lines), 0.7) * ((number + 0.5) / len(lines) - 0.5)
        rows = np.arange(rates.sizes["_group"])[::-1] - offset
        if "_low" in rates:
            ends = np.column_stack([rates[end] for end in ("_low", "_high", "_high")])
            drawn.append(marks.line(ends.ravel(), (rows[:, None] + [0, 0, np.nan]).ravel(), colour))
        drawn.append(marks.dots(rates["_centre"], rows, colour, label, size=8))
    return drawn


def _ranks(lines: list[tuple[str, str, xr.Dataset]]) -> list[marks.Mark]:
    drawn = []
    for label, colour, rates in lines:
        ranked = rates["_centre"].sortby(-rates["_centre"])
        names = ranked["_group"].values.tolist()
        drawn.append(marks.dots(np.arange(len(names)) + 1, ranked, colour, label, names=names))
    return drawn


def contact_settings(selection: Selection) -> dict[str, Any]:
    """The settings of the scenario that is nearest to the spec's own, by name."""
    if not has_groups(selection.dataset):
        return {}
    contacts = model_at(selection.dataset, _usual_point(selection)).get("contacts") or {}
    return {"all": contacts} if isinstance(contacts, list) or "matrix" in contacts else contacts


def contact_chart(selection: Selection, setting: str | None) -> Chart:
    """The daily contacts of a person with each group, in one setting or in all."""
    from pydantic import TypeAdapter

    from hawkesflow.engines.numerics.mixing import matrix_of
    from hawkesflow.model.contacts import Contacts

    _check_groups(selection)
    dataset, settings = selection.dataset, contact_settings(selection)
    if not settings:
        raise InputError("This model has no `contacts`: everybody mixes alike.")
    if setting is not None and setting not in settings:
        raise InputError(f"There is no setting {setting!r}. {suggestion(setting, settings)}")
    wanted = settings if setting is None else {setting: settings[setting]}
    parsed = TypeAdapter(Contacts).validate_python(wanted, context={"origin": origin_of(dataset)})
    point = _usual_point(selection)
    groups = model_at(dataset, point)["groups"]
    sizes = _sizes(dataset, point, list(groups))
    matrix = np.sum([matrix_of(each, tuple(groups), sizes) for each in parsed.values()], axis=0)
    kept = [list(groups).index(group) for group in selection.coordinate("group").values]
    matrix, names = matrix[np.ix_(kept, kept)], selection.coordinate("group").values
    note = "As given, before any modulation and the scaling to R0."
    if (step := -(-len(kept) // _MOST_CELLS)) > 1:
        starts, people = np.arange(0, len(kept), step), sizes[kept]
        totals = np.add.reduceat(np.add.reduceat(matrix * people[:, None], starts), starts, axis=1)
        matrix, names = totals / np.add.reduceat(people, starts)[:, None], names[starts]
        note += f" Each cell joins {step} groups, and is named after the first."
    log = spans_decades(matrix[matrix > 0], factor=300) or (matrix == 0).mean() > 0.75
    where = f": {setting}" if setting else ", in all settings" * (len(settings) > 1)
    frame = Frame(f"Contacts between groups{where}", "Group of the person", "Group of the contact")
    frame = replace(frame, note=note + " Grey: none." * bool(log and not matrix.all()))
    cells = xr.DataArray(matrix, {"_x": names, "_y": names})
    scale = colour_scale(matrix, bool(log), "Contacts per person per day")
    return tiles(cells, scale, replace(frame, size=(WIDE[0], 560 if len(names) > 6 else 380)))


def _usual_point(selection: Selection) -> dict[str, Any]:
    dataset = selection.dataset
    return {a: dataset[a].values[reference_position(selection, a)] for a in axes_of(dataset)}


def _sizes(dataset: xr.Dataset, point: dict[str, Any], groups: list[str]) -> np.ndarray:
    if "population_by_group" not in dataset or dataset.sizes["group"] < len(groups):
        raise InputError("The contact matrix needs the sizes of all groups. Open the whole store.")
    return dataset["population_by_group"].sel(point).values


def _check_groups(selection: Selection) -> None:
    if not has_groups(selection.dataset):
        raise InputError("This store has no groups. Give the model `groups`.")
