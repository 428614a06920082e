"""What a curve is read against: the data, the branch, measures, rules in force and limits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from pydantic import TypeAdapter

from hawkesflow.errors import InputError
from hawkesflow.model.profiles import BaseProfile, Product, Profile
from hawkesflow.query.populations import rules_of
from hawkesflow.query.stored_model import model_at, origin_of
from hawkesflow.query.variables import Selection, spec_of
from hawkesflow.spec.measures import parse_constraint
from hawkesflow.store.attributes import json_attribute
from hawkesflow.store.variables.meaning import count_in
from hawkesflow.store.variables.names import DAILY, PERIODS, SIMULATED, parse_name, split_period
from hawkesflow.text import capital
from hawkesflow.views.phrases import day_words, listed, rough, spoken
from hawkesflow.views.plots import marks
from hawkesflow.views.plots.capacity import capacity_line
from hawkesflow.views.plots.marks import Mark

# A line's colour, and its curves with the coordinates of its scenario.
Lines = list[tuple[str, xr.Dataset]]
_IN_FORCE = "_in_force_"
_MOST_RULES, _MOST_CORNERS, _MOST_MEASURES = 3, 12, 5
_PROFILE: TypeAdapter[Any] = TypeAdapter(Profile)


def place(x: xr.DataArray, day: Any) -> np.ndarray:
    """Where days lie on an axis of days or of dates."""
    days = np.asarray(day, dtype=float)
    if x.dtype.kind != "M":
        return days
    return x.values[0] + np.round((days - x["day"].values[0]) * 86400).astype("timedelta64[s]")


def day_line(x: xr.DataArray, day: float | None, label: str) -> list[Mark]:
    """An upright line with its date, if the day is in the picture."""
    if day is None or not x["day"].values[0] <= day <= x["day"].values[-1]:
        return []
    when = day_words(x, day, short=True) if x.dtype.kind == "M" else f"day {day:g}"
    return [marks.moment(place(x, day), f"{label}, {when}", marks.INK)]


def source_data(selection: Selection, name: str, x: xr.DataArray) -> list[Mark]:
    """The counts that a sweep's source was made from, if they are of this variable."""
    prefix, total = split_period(name)
    stem = parse_name(total).subject
    series = json_attribute(selection.dataset, "observed").get(stem)
    is_shown = prefix or count_in(selection.dataset, stem).is_level
    if not series or selection.is_split or selection.per or not is_shown:
        return []
    days, counts = np.array(series["day"]), np.array(series["count"], dtype=float)
    if prefix not in ("", DAILY):
        weeks = days[:, None] - days[None]
        within = (weeks >= 0) & (weeks < PERIODS[prefix])
        counts = PERIODS[prefix] * (within @ counts) / within.sum(axis=1)
    inside = (days >= x["day"].values[0]) & (days <= x["day"].values[-1])
    label = "Observed" + f", smoothed over {series['smoothed']} days" * bool(series["smoothed"])
    return [marks.dots(place(x, days[inside]), counts[inside], label=label)] * bool(inside.any())


def checked_capacity(given: Any) -> float | None:
    with suppress(TypeError, ValueError):
        if given is None or 0 < float(given) < np.inf:
            return given and float(given)
    raise InputError(f"The capacity is {given!r}. Give a number above 0, such as 5000.")


def capacity_of(selection: Selection, name: str) -> float | None:
    """The limit that the spec's search puts on a variable's peak, if it has no capacity."""
    search = spec_of(selection.dataset).get("optimize") or {}
    for each in map(parse_constraint, search.get("subject_to", ())):
        is_same = parse_name(each.measure.variable).subject == parse_name(name).subject
        is_whole = not selection.is_split and not selection.per
        if is_same and is_whole and each.is_upper and each.measure.reduction == "max":
            return each.limit if selection.capacity(name) is None else None
    return None


def capacities(selection: Selection, name: str, lines: Lines, x: xr.DataArray) -> list[Mark]:
    """Those that the model gives a level: in a line's own colour where they differ."""
    if (declared := selection.capacity(name)) is None:
        return []
    found: dict[bytes, tuple[np.ndarray, list[str]]] = {}
    for colour, curve in lines:
        point = {axis: at for axis, at in _point(selection, curve).items() if axis in declared.dims}
        for sizes in declared.sel(point).transpose(..., "day").values.reshape(-1, x.size):
            found.setdefault(sizes.tobytes(), (sizes, []))[1].append(colour)
    return [
        mark
        for sizes, colours in found.values()
        for mark in capacity_line(
            x, x.copy(data=sizes), marks.INK if len({*colours}) == len(lines) else colours[0]
        )
    ]


def shares_in_force(
    selection: Selection, name: str, pooled: tuple[str, ...]
) -> dict[str, xr.DataArray]:
    """For each rule, the share of runs in which it held since the day before.

    The solver's curves go with the solver's rules, and the runs' with the runs'.
    """
    shares = {}
    is_solved = (
        parse_name(name).ending != SIMULATED and "replicate" not in selection.read(name).dims
    )
    for rule in rules_of(selection.dataset)[:_MOST_RULES]:
        own = f"{DAILY}{rule}_mean"
        days = selection.read(own if is_solved and selection.offers(own) else DAILY + rule)
        over = [each for each in (*pooled, "replicate") if each in days.dims]
        shares[_IN_FORCE + count_in(selection.dataset, rule).of] = days.mean(over)
    return shares


def rules_in_force(lines: Lines, x: xr.DataArray) -> tuple[list[Mark], str]:
    """Shading for one scenario's one rule; otherwise a bar for each, above the curves."""
    names = [str(name) for name in lines[0][1].data_vars if str(name).startswith(_IN_FORCE)]
    pairs = [(colour, curve[name].values[1:]) for name in names for colour, curve in lines]
    if not pairs:
        return [], ""
    rules = [spoken(name.removeprefix(_IN_FORCE)) for name in names]
    is_mixed = any((np.abs(shares - 0.5) < 0.49).mean() > 0.02 for _, shares in pairs)
    darker = " (darker: in more of the runs)" * is_mixed
    share = " in about {share} of the runs" * is_mixed
    says = [f"{capital(rule)} in force{share}" for rule in rules for _ in lines]
    if len(pairs) == 1:
        note = f"Shaded: {rules[0]} in force{darker}."
        return marks.periods(x, pairs[0][1], marks.ORANGE, says[0]), note
    bars = [
        marks.periods(x, shares, colour, says[lane], lane)
        for lane, (colour, shares) in enumerate(pairs)
    ]
    order = ", from the top" * (len(rules) > 1)
    note = f"Bars above{order}: {listed(rules)} in force{darker}."
    return [mark for each in bars for mark in each], note


def thresholds(selection: Selection, name: str, lines: Lines) -> list[Mark]:
    """The levels of this variable at which rules are called."""
    prefix, total = split_period(name)
    found: dict[tuple[str, float], list[str]] = {}
    for colour, curve in lines if rules_of(selection.dataset) else ():
        for title, rule in (_model(selection, curve).get("rules") or {}).items():
            is_level = count_in(selection.dataset, rule["watch"]).is_level
            is_watched = rule["watch"] == parse_name(total).subject and is_level != bool(prefix)
            if is_watched and bool(rule.get("each_group")) == selection.is_split:
                level = rule["above"] * (
                    PERIODS[prefix] / (rule.get("window") or 7) if prefix else 1
                )
                if rule.get("per") != selection.per:
                    size = _people(selection, curve)
                    level *= (selection.per or size) / (rule.get("per") or size)
                found.setdefault((spoken(title), level), []).append(colour)
    drawn = []
    for (title, level), colours in found.items():
        is_shared = len(colours) == len(lines)
        label = f"{capital(title)} is called" + f" above {rough(level)}" * is_shared
        drawn.append(marks.limit(level, label, marks.GREY if is_shared else colours[0]))
    return drawn


def measures(selection: Selection, lines: Lines, x: xr.DataArray) -> tuple[list[Mark], str]:
    """The days on which transmission, contacts or vaccination begin to change."""
    dataset, found = selection.dataset, dict[tuple[str, float], list[str]]()
    first, last = x["day"].values[[0, -1]]
    first = max(first, dataset.attrs.get("branch", -np.inf) - 1e-9)
    for colour, curve in lines:
        for change in set(_changes(_model(selection, curve), origin_of(dataset), first, last)):
            found.setdefault(change, []).append(colour)
    if len({words for words, _ in found}) > _MOST_MEASURES or len(found) > 2 * _MOST_CORNERS:
        return [], ""
    drawn, moved = [], []
    for (words, day), colours in sorted(found.items(), key=lambda item: item[0][::-1]):
        if len(colours) == len(lines):
            label = f"{capital(words)}, {day_words(x, day, short=True)}"
            drawn.append(marks.moment(place(x, day), label, dash="dotted"))
        else:
            drawn.append(marks.moment(place(x, day), colour=colours[0], dash="dotted"))
            moved.append(words)
    note = f"Dotted, in a scenario's colour: when {', or '.join(dict.fromkeys(moved))}."
    return drawn, note * bool(moved)


def _point(selection: Selection, curve: xr.Dataset) -> dict[str, Any]:
    held = [axis for axis in selection.axes() if axis in curve.coords and curve[axis].size == 1]
    return {axis: curve[axis].values.flat[0] for axis in held}


def _model(selection: Selection, curve: xr.Dataset) -> Mapping[str, Any]:
    return model_at(selection.dataset, _point(selection, curve))


def _people(selection: Selection, curve: xr.Dataset) -> float:
    sizes = selection.read("population")
    point = {axis: value for axis, value in _point(selection, curve).items() if axis in sizes.dims}
    return float(sizes.sel(point).mean())


def _changes(
    model: Mapping[str, Any], origin: Any, first: float, last: float
) -> Iterator[tuple[str, float]]:
    profiles = {("transmission", "s"): model.get("modulation")}
    for name, setting in (model.get("contacts") or {}).items():
        if isinstance(setting, dict):
            profiles[f"{name} contacts".removeprefix("all "), ""] = setting.get("modulation")
    profiles["doses", ""] = ((model.get("population") or {}).get("vaccination") or {}).get("doses")
    for (what, ending), dump in profiles.items():
        # A store of a later release may hold a profile that this one cannot read.
        with suppress(ValueError):
            profile = _PROFILE.validate_python(dump, context={"origin": origin})
            for day, verb, is_sudden in _onsets(profile, first, last):
                yield f"{what} {verb + ending if is_sudden else f'start{ending} to {verb}'}", day


def _onsets(profile: BaseProfile, first: float, last: float) -> Iterator[tuple[float, str, bool]]:
    """The days on which a profile leaves a level. A curve with many corners has no such dates."""
    if isinstance(profile, Product):
        for part in profile.profiles:
            yield from _onsets(
                part.model_copy(update={"shift": part.shift + profile.shift}), first, last
            )
        return
    corners = profile.breaks(first, last)
    for day in corners if corners.size <= _MOST_CORNERS else ():
        earlier, before, on, after = profile(day + np.array([-2e-3, -1e-3, 1e-9, 1e-3]))
        if earlier == before != after:
            yield float(day), "rise" if after > before else "fall", not np.isclose(on, before)
