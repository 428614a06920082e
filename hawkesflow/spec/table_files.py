"""Read the files that a model names, so that it needs them no more."""

import datetime as dt
from contextlib import suppress
from functools import cache
from typing import Any

from hawkesflow.errors import InputError
from hawkesflow.model import profiles, shapes
from hawkesflow.model.process import Model
from hawkesflow.spec.document import Document, FrameRows
from hawkesflow.spec.messages import Keys
from hawkesflow.spec.paths import split
from hawkesflow.spec.populations.groups import WrittenGroups, written_groups
from hawkesflow.spec.populations.matrices import written_contacts, written_matrix, written_setting
from hawkesflow.spec.populations.reciprocity import warn_of_doubtful_contacts
from hawkesflow.spec.sections.files import TableFile
from hawkesflow.spec.sections.time import Time
from hawkesflow.text import suggestion

_MODEL = ("model",)
_GROUP_TABLES = (("groups",), ("groups", "regions"), ("groups", "ages"))
_TABLE_KEYS = (
    *TableFile.model_fields,
    *profiles.TableProfile.model_fields,
    *shapes.TableShape.model_fields,
)


def read_model(document: Document, origin: dt.date | None) -> Model:
    """The spec's model."""
    if document.get(("model",)) is None:
        raise document.error(("model",), "is missing. Add one, with `immigrants` and a `kernel`.")
    tree = _with_points(document, _MODEL, origin, ())
    if isinstance(tree, dict):
        groups = written_groups(document, (*_MODEL, "groups"), tree.get("groups"), tree)
        contacts = written_contacts(document, (*_MODEL, "contacts"), tree.get("contacts"), groups)
        written = {"groups": groups.changes, "contacts": contacts}
        tree |= {key: value for key, value in written.items() if value is not None}
    model = document.checked(Model, tree, _MODEL, origin)
    warn_of_doubtful_contacts(document, model)
    return model


def axis_with_values(document: Document, name: str, origin: dt.date | None) -> dict[str, Any]:
    """An axis of the sweep, with values in place of the files that its cases name."""
    keys, axis = ("sweep", name), document.get(("sweep", name))

    @cache
    def model() -> Any:
        return _with_points(document, _MODEL, origin, ())

    @cache
    def inherited() -> WrittenGroups:
        return written_groups(document, (*_MODEL, "groups"), model().get("groups"), model())

    def written(places: dict[str, Keys]) -> dict[str, Any]:
        """The values that one case gives to paths. Its matrices are about its own groups."""
        values, groups = {}, None
        for path in sorted(places, key=lambda path: split(path) != ("groups",)):
            at, steps = places[path], split(path)
            value = _with_points(document, at, origin, steps)
            if steps == ("groups",):
                groups = written_groups(document, at, value, model())
                value = groups.changes
            elif steps[0] == "contacts" and steps[2:] in ((), ("matrix",)):
                write = (written_contacts, written_setting, written_matrix)[len(steps) - 1]
                value = write(document, at, value, groups or inherited())
            values[path] = value
        return {path: values[path] for path in places}

    if isinstance(cases := axis.get("cases"), dict):
        return axis | {
            "cases": {
                label: case and written({path: (*keys, "cases", label, path) for path in case})
                for label, case in cases.items()
            }
        }
    if isinstance(labels := axis.get("values"), dict):
        path = axis["set"]
        values = {label: written({path: (*keys, "values", label)})[path] for label in labels}
        return axis | {"values": values}
    return dict(axis)


def _with_points(document: Document, keys: Keys, origin: dt.date | None, steps: Keys) -> Any:
    """The value at some keys, with the points of each table of days in place of its file.

    `steps` is its path in the model.
    """
    node = document.get(keys)

    def inner(key: str | int) -> Any:
        return _with_points(document, (*keys, key), origin, (*steps, key))

    if isinstance(node, FrameRows) or not isinstance(node, list | dict):
        return node
    if isinstance(node, list):
        return [inner(i) if isinstance(item, dict) else item for i, item in enumerate(node)]
    has_no_days = steps in _GROUP_TABLES or (
        steps[:1] == ("contacts",) and "modulation" not in steps
    )
    if node.get("type") != "table" or has_no_days:
        return {
            key: inner(key) if isinstance(item, dict | list) else item for key, item in node.items()
        }
    for key in node:
        if key not in _TABLE_KEYS:
            mend = suggestion(key, dict.fromkeys(_TABLE_KEYS))
            raise document.error((*keys, key), f"is not a field of table. {mend}")
    rest = {key: value for key, value in node.items() if key not in TableFile.model_fields}
    file = {key: value for key, value in node.items() if key not in rest and value is not None}
    if "points" in node and not file:
        return rest
    if "points" in node or "path" not in file:
        raise document.error(keys, "needs either `points`, or a `path` and a `column`. Give one.")
    return rest | {"points": _points(document, keys, file, origin)}


def _points(
    document: Document, keys: Keys, file: dict[str, Any], origin: dt.date | None
) -> list[list[float]]:
    from hawkesflow.data.tables.column import read_series
    from hawkesflow.data.tables.options import Source

    options = document.checked(TableFile, file, keys)
    path = document.location((*keys, "path"))
    span = None
    # A model on its own has no time.
    with suppress(InputError):
        time = Time.of(document)
        span = (time.start, time.last)
    try:
        source = Source(path, options.column, **options.reading())
        steps = document.get((*keys, "interpolation")) == "step"
        points = read_series(source, origin, span, steps=steps)
    except InputError as error:
        raise document.error(keys, f": {error}") from None
    for day, value in points:
        if value < 0:
            raise document.error(
                keys, f": {path} has {value:g} on day {day:g}. Use a column that is never negative."
            )
    return [[float(day), float(value)] for day, value in points]
