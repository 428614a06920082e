"""Read the files that a model names, so that it needs them no more."""

import datetime as dt
from functools import cache
from typing import Any

import numpy as np
from pydantic import ValidationError

from hawkesflow.model import profiles, shapes
from hawkesflow.model.process import Model
from hawkesflow.spec.document import Document, FrameRows
from hawkesflow.spec.messages import Keys
from hawkesflow.spec.paths import split
from hawkesflow.spec.populations.groups import WrittenGroups, written_groups
from hawkesflow.spec.populations.matrices import written_contacts, written_matrix, written_setting
from hawkesflow.spec.populations.reciprocity import warn_of_doubtful_contacts
from hawkesflow.spec.profile_tables.by_group import with_groups_tables
from hawkesflow.spec.profile_tables.points import profile_of
from hawkesflow.spec.sections.files import TABLE_FILE_KEYS
from hawkesflow.text import suggestion

_MODEL = ("model",)
_GROUP_TABLES = (("groups",), ("groups", "regions"), ("groups", "ages"))
_TABLE_KEYS = (
    *TABLE_FILE_KEYS,
    *profiles.TableProfile.model_fields,
    *shapes.TableShape.model_fields,
)


def read_model(document: Document, origin: dt.date | None) -> Model:
    """The spec's model."""
    if document.get(("model",)) is None:
        raise document.error(("model",), "is missing. Add one, with `immigrants` and a `kernel`.")
    by_group: dict[Keys, dict[str, Any]] = {}
    tree = _with_points(document, _MODEL, origin, (), by_group)
    groups = WrittenGroups(None)
    if isinstance(tree, dict):
        groups = written_groups(document, (*_MODEL, "groups"), tree.get("groups"), tree)
        contacts = written_contacts(document, (*_MODEL, "contacts"), tree.get("contacts"), groups)
        written = {"groups": groups.changes, "contacts": contacts}
        tree |= {key: value for key, value in written.items() if value is not None}
        for steps, rest in by_group.items():
            tree = with_groups_tables(document, tree, steps, rest, groups, origin)
    model = document.checked(Model, tree, _MODEL, origin)
    # Matrices that were joined into bands have been checked in their own, where more shows.
    if groups.ages is None or groups.sides:
        warn_of_doubtful_contacts(document, model)
    return model


def axis_with_values(document: Document, name: str, origin: dt.date | None) -> dict[str, Any]:
    """An axis of the sweep, with values in place of the files that its cases name."""
    keys, axis = ("sweep", name), document.get(("sweep", name))

    @cache
    def model() -> Any:
        return _with_points(document, _MODEL, origin, (), {})

    @cache
    def inherited() -> WrittenGroups:
        return written_groups(document, (*_MODEL, "groups"), model().get("groups"), model())

    def written(places: dict[str, Keys]) -> dict[str, Any]:
        """The values that one case gives to paths. Its matrices are about its own groups."""
        values, groups = {}, None
        for path in sorted(places, key=lambda path: split(path) != ("groups",)):
            at, steps = places[path], split(path)
            value = _with_points(document, at, origin, steps, None)
            if steps == ("groups",):
                groups = written_groups(document, at, value, model())
                value = groups.changes
            elif steps[0] == "contacts" and steps[2:] == ("matrix",):
                given = document.get((*_MODEL, *steps[:2])) or document.get((*_MODEL, "contacts"))
                setting = given if isinstance(given, dict) else {}
                value = written_matrix(document, at, value, groups or inherited(), setting)
            elif steps[0] == "contacts" and len(steps) < 3:
                write = written_setting if steps[1:] else written_contacts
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


def _with_points(
    document: Document,
    keys: Keys,
    origin: dt.date | None,
    steps: Keys,
    by_group: dict[Keys, Any] | None,
) -> Any:
    """The value at some keys, with the points of each table of days in place of its file.

    `steps` is its path in the model. A table with `by` waits in `by_group` until groups are known.
    """
    node = document.get(keys)

    def inner(key: str | int) -> Any:
        return _with_points(document, (*keys, key), origin, (*steps, key), by_group)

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
    rest = {key: value for key, value in node.items() if key not in TABLE_FILE_KEYS}
    file = {key: value for key, value in node.items() if key not in rest and value is not None}
    if "points" in node and not file:
        return _as_meant(document, keys, steps, rest)
    if "points" in node or "path" not in file:
        raise document.error(keys, "needs either `points`, or a `path` and a `column`. Give one.")
    if "by" not in file:
        return _as_meant(document, keys, steps, rest | profile_of(document, keys, steps, origin))
    if by_group is None:
        problem = "cannot be used in an axis. Set each group's own, with `where`, in `cases`."
        raise document.error((*keys, "by"), problem)
    by_group[steps] = rest
    return 0


def _as_meant(document: Document, keys: Keys, steps: Keys, table: dict[str, Any]) -> dict[str, Any]:
    """The table, with a warning if it is a kernel that looks like shares by day, and is not."""
    if steps[-1:] != ("kernel",):
        return table
    try:
        kernel = shapes.TableShape.model_validate(table)
    except ValidationError:  # The whole model's check will say where.
        return table
    lags, weights = kernel.columns()
    is_daily = kernel.interpolation == "linear" and bool((np.diff(lags) == 1).all())
    shares, lines = np.average(lags, weights=weights), kernel.expectation()
    if is_daily and kernel.mean is None and abs(lines - shares) > 0.01 * shares:
        note = (
            "its points are joined by lines and cut off at both ends, which gives a mean of "
            f"{lines:.3g} days. As shares of whole days, their mean is {shares:.3g}. Add a weight "
            "of 0 a day beyond each end, or give the `mean` that you want."
        )
        document.warn_at(keys, [note])
    return table
