"""Turn the `sweep` section of a spec into axes."""

import datetime as dt
import json
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from hawkesflow.errors import warn_of
from hawkesflow.spec.document import Document
from hawkesflow.spec.grid import PARTS, Axis
from hawkesflow.spec.messages import Keys, shown
from hawkesflow.spec.paths import split
from hawkesflow.spec.sampled_axes import BESIDE_DRAWS, draws_axis, sampled_axis
from hawkesflow.spec.sections.files import TableFile
from hawkesflow.spec.sections.group_files import GroupTable, MatrixFile, is_matrix_file
from hawkesflow.spec.sections.sweep import AxisSpec, Range
from hawkesflow.spec.sections.values import MAX_POINTS
from hawkesflow.spec.table_files import axis_with_values
from hawkesflow.spec.unused_keys import Unused
from hawkesflow.store.variables.registry import COORDINATES, VARIABLES
from hawkesflow.text import name_taken, suggestion

MAX_AXES = 16
_NEEDS = {"values": {"set"}, "range": {"set"}, "design": {"n", "parameters"}}
_ALLOWS = {"design": {"seed", "levels"}}
_KINDS = ("values", "range", "cases", "design", "draws")


def read_axes(document: Document, origin: dt.date | None) -> tuple[Axis, ...]:
    """The axes of a spec, in its order."""
    names = [name for name, axis in (document.get(("sweep",)) or {}).items() if axis is not None]
    if len(names) > MAX_AXES:
        raise document.error(("sweep",), f"has over {MAX_AXES} axes. Use a sampled design.")
    axes: list[Axis] = []
    for name in names:
        axes.append(_read_axis(document, ("sweep", name), origin))
        points = math.prod(len(axis) for axis in axes)
        if points > MAX_POINTS:
            raise document.error(
                ("sweep", name),
                f"brings the grid to {points:,} points, and the limit is {MAX_POINTS:,}. "
                "Use fewer values, or a sampled design.",
            )
    _check_names(document, axes)
    _check_paths(document, axes)
    return tuple(axes)


def _read_axis(document: Document, keys: Keys, origin: dt.date | None) -> Axis:
    spec = document.validate(AxisSpec, keys, origin)
    given = {name for name in spec.model_fields_set if getattr(spec, name) is not None}
    kinds = [kind for kind in _KINDS if kind in given]
    if len(kinds) != 1:
        raise document.error(keys, f"needs exactly one of: {', '.join(_KINDS)}.")
    kind, name = kinds[0], str(keys[-1])
    needed = _NEEDS.get(kind, set())
    for key in sorted(needed - given):
        raise document.error((*keys, key), f"is missing, and `{kind}` needs it. Add it.")
    for key in sorted(given - needed - _ALLOWS.get(kind, set()) - {kind, "long_name", "units"}):
        raise document.error((*keys, key), f"does not go with `{kind}`. Remove it.")
    if kind == "design":
        if spec.design != "morris":
            advice = "only the design morris has levels. Remove it."
            document.warn_of_unused([Unused((*keys, "levels"), advice, (*keys, "design"))])
        axis = sampled_axis(document, keys, spec)
    elif kind == "draws":
        axis = draws_axis(document, keys, spec)
    elif kind == "cases":
        axis = _labelled(name, axis_with_values(document, name, origin)["cases"])
    elif spec.range is not None:
        axis = _numeric(document, (*keys, "range"), spec, _spaced(spec.range))
    else:
        axis = _listed(document, (*keys, "values"), spec, origin)
    titles = {key: text for key in ("long_name", "units") if (text := getattr(spec, key))}
    return replace(axis, attrs=axis.attrs | titles)


def _listed(document: Document, keys: Keys, spec: AxisSpec, origin: dt.date | None) -> Axis:
    name, values, path = str(keys[1]), spec.values, _canonical(spec.set or "")
    if not isinstance(values, list | dict) or not values:
        raise document.error(keys, "must list one value or more, as [1, 2] or {low: 1, high: 2}.")
    if isinstance(values, list) and all(type(value) in (int, float) for value in values):
        try:
            numbers = np.array(values, dtype=float)
        except OverflowError:
            raise document.error(keys, "has a number that is too large. Remove it.") from None
        is_whole = all(type(value) is int and abs(value) < 2**53 for value in values)
        return _numeric(document, keys, spec, numbers.astype(np.int64) if is_whole else numbers)
    if isinstance(values, dict):
        labelled = axis_with_values(document, name, origin)["values"]
    else:
        labelled = {}
        for number, value in enumerate(values):
            if isinstance(value, list | dict):
                mend = "Write them as a mapping: values: {first: ..., second: ...}."
                raise document.error(keys, f"are not plain values, so they need labels. {mend}")
            label = label_of(value)
            if label in labelled:
                raise document.error((*keys, number), f"repeats {shown(value)}. Keep one.")
            labelled[label] = value
    axis = _labelled(name, {label: {path: value} for label, value in labelled.items()})
    return replace(axis, attrs={"path": path})


def label_of(value: Any) -> str:
    """The label of a plain value in a list that is not all numbers."""
    return value if isinstance(value, str) else json.dumps(value, default=str)


def _numeric(document: Document, keys: Keys, spec: AxisSpec, values: np.ndarray) -> Axis:
    order = np.argsort(values, kind="stable")
    repeats = order[1:][values[order[1:]] == values[order[:-1]]]
    if len(repeats):
        at = (*keys, int(repeats[0])) if keys[-1] == "values" else keys
        raise document.error(at, f"repeats the value {values[repeats[0]]:g}. Keep one.")
    path = _canonical(spec.set or "")
    table = values.astype(float)[:, None]
    return Axis(str(keys[1]), values, (path,), table, attrs={"path": path})


def _labelled(name: str, cases: dict[str, dict[str, Any] | None]) -> Axis:
    settings = tuple(
        {_canonical(path): value for path, value in (case or {}).items()} for case in cases.values()
    )
    paths = tuple(dict.fromkeys(path for each in settings for path in each))
    return Axis(name, np.array(list(cases), dtype=object), paths, cases=settings)


def _spaced(spec: Range) -> np.ndarray:
    """The values, rounded to 12 digits so that they equal what a person would type."""
    if spec.log:
        values = np.geomspace(spec.start, spec.stop, spec.num or 1)
        scale = values
    else:
        if spec.step is None:
            values = np.linspace(spec.start, spec.stop, spec.num or 1)
        else:
            count = int(abs(spec.stop - spec.start) / spec.step + 1e-9) + 1
            values = spec.start + math.copysign(spec.step, spec.stop - spec.start) * np.arange(
                count
            )
        scale = np.full_like(values, max(abs(spec.start), abs(spec.stop)) or 1.0)
    decimals = np.clip(11 - np.floor(np.log10(scale)), -290, 290).astype(int)
    for places in np.unique(decimals):
        chosen = decimals == places
        if abs(places) <= 22:
            values[chosen] = np.round(values[chosen], places)
        else:
            # 10^23 is not exact in a float, so NumPy's rounding would miss the typed value.
            values[chosen] = [round(value, int(places)) for value in values[chosen].tolist()]
    return values + 0.0


def _canonical(path: str) -> str:
    return ".".join(split(path))


def _check_names(document: Document, axes: list[Axis]) -> None:
    """Names become folders, which some file systems do not tell apart by case."""
    # These two are taken only in a model that has them, which the experiment checks.
    names = {*VARIABLES, *COORDINATES, "parameter"} - {"population", "group"}
    names.remove("sample")  # Only a forecast has it, and it is the usual name of a sampled axis.
    taken = {name: ("a variable of the store", name) for name in names}
    for axis in axes:
        keys: Keys = ("sweep", axis.name)
        for name, at in [
            (axis.name, keys),
            *((p, (*keys, "parameters", p)) for p in axis.parameters),
        ]:
            if not re.fullmatch(r"[^\W\d_][\w-]{0,59}", name):
                raise document.error(at, "is not a usable name. Use letters, digits and `_`.")
            if name.casefold() in taken:
                owner, other = taken[name.casefold()]
                spelling = f", {name_taken(name, other)}" * (name != other)
                raise document.error(at, f"has the name of {owner}{spelling}. Rename it.")
            taken[name.casefold()] = "another axis or parameter", name


def _check_paths(document: Document, axes: list[Axis]) -> None:
    owners: dict[str, str] = {}
    for axis in [axis for axis in axes if axis.draws][1:]:
        raise document.error(("sweep", axis.name), "is a second axis of draws. Keep one.")
    drawn = [path for axis in axes if axis.attrs.get("design") == "draws" for path in axis.paths]
    for axis in axes:
        keys = ("sweep", axis.name)
        if not axis.paths and not axis.draws and len(axis) > 1:
            warn_of([str(document.error(keys, "sets nothing, so all its points are the same."))])
        for path in axis.paths:
            if (first := split(path)[0]) not in PARTS:
                problem = f": {path} sets nothing, since the model has no {first!r}."
                raise document.error((*keys, "set"), f"{problem} {suggestion(first, PARTS)}")
            if _names_a_file_option(document, path):
                whole = "path: ..." if split(path)[0] == "contacts" else "type: table, ..."
                mend = f"Give whole tables instead: values: {{first: {{{whole}}}, ...}}."
                raise document.error(keys, f"sets {path}, but a table is read only once. {mend}")
            for fitted in (each for each in drawn if each.startswith(f"{path}.")):
                problem = f"sets {path}, but the fit's draws would set {fitted} in it. "
                raise document.error(keys, problem + BESIDE_DRAWS)
            if path in owners:
                problem = f"sets {path}, and so does {owners[path]}. Keep one."
                raise document.error(keys, problem)
            owners[path] = f"sweep.{axis.name}"
            label = document.place(("model", *split(path))).label
            is_set_here = label.removeprefix("--set ").removeprefix("model.") == path
            if is_set_here and all(path in case for case in axis.cases):
                warn_of([f"{label} does nothing, since {owners[path]} sets it at every point."])


def _names_a_file_option(document: Document, path: str) -> bool:
    steps = tuple(int(step) if step.isdecimal() else step for step in split(path))
    owners = (document.get(("model", *steps[:at])) for at in range(len(steps)))
    options = {*TableFile.model_fields, *MatrixFile.model_fields, *GroupTable.model_fields} - {
        "type"
    }
    return any(
        step in options
        and isinstance(owner, dict)
        and (owner.get("type") == "table" or is_matrix_file(owner))
        for step, owner in zip(steps, owners, strict=True)
    )
