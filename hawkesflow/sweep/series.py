"""Read the files that `table` profiles and kernels name, so that a model needs them no more."""

import datetime as dt
from typing import Any

from hawkesflow.errors import InputError
from hawkesflow.model.process import Model
from hawkesflow.sweep.document import Document
from hawkesflow.sweep.explaining import Keys

_OPTIONS = {"column": str, "date": str, "where": dict, "dayfirst": bool}


def read_model(document: Document, origin: dt.date | None) -> Model:
    """The spec's model."""
    if document.get(("model",)) is None:
        raise document.error(("model",), "is missing. Add one, with `immigrants` and a `kernel`.")
    tree = document.tree | {"model": with_points(document, ("model",), origin)}
    return Document(tree, document.places).validate(Model, ("model",), origin)


def with_points(document: Document, keys: Keys, origin: dt.date | None) -> Any:
    """The value at some keys, with the points of each table in place of its file."""
    node = document.get(keys)
    if isinstance(node, list):
        return [
            with_points(document, (*keys, i), origin) if isinstance(item, dict) else item
            for i, item in enumerate(node)
        ]
    if not isinstance(node, dict):
        return node
    if node.get("type") != "table" or node.get("path") is None or "points" in node:
        return {key: with_points(document, (*keys, key), origin) for key in node}
    rest = {key: value for key, value in node.items() if key != "path" and key not in _OPTIONS}
    return rest | {"points": _points(document, keys, origin)}


def _points(document: Document, keys: Keys, origin: dt.date | None) -> list[list[float]]:
    from hawkesflow.store.tables.series import read_series

    options = {name: document.get((*keys, name)) for name in _OPTIONS}
    for name, kind in _OPTIONS.items():
        if kind is str and isinstance(options[name], int | float):
            options[name] = str(options[name])
        if not isinstance(options[name], kind | None):
            wanted = {str: "a column's name", dict: "like {column: value}", bool: "true or false"}
            raise document.error((*keys, name), f"must be {wanted[kind]}.")
    path = document.location((*keys, "path"))
    try:
        points = read_series(path, origin=origin, **options)
    except InputError as error:
        raise document.error(keys, f": {error}") from None
    for day, value in points:
        if value < 0:
            raise document.error(
                keys, f": {path} has {value:g} on day {day:g}. Use a column that is never negative."
            )
    return [[float(day), float(value)] for day, value in points]
