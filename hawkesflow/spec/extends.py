"""Lay one spec over another, as `extends` does."""

from typing import Any

from hawkesflow.model.contacts import Setting
from hawkesflow.spec.document import Document, Place
from hawkesflow.spec.messages import Keys
from hawkesflow.spec.sections.files import TABLE_FILE_KEYS
from hawkesflow.spec.sections.group_files import MatrixFile, MatrixKind, is_matrix_file

_AXIS_KINDS = {
    "values": ("set",),
    "range": ("set",),
    "cases": (),
    "draws": (),
    "design": ("n", "seed", "levels", "parameters"),
}


def merged(base: Document, over: Document) -> Document:
    """Mappings merge key by key, and `null` removes a key. All else is replaced whole.

    So are a part whose `type` changes, and the values or cases of an axis.
    """
    whole: list[Keys] = []
    tree = _merge(base.tree, over.tree, (), whole)
    return Document(tree, _places(base, whole) | over.places, over.default_name)


def placed(document: Document, tree: dict[str, Any], keys: Keys, place: Place) -> Document:
    """A document with a new tree, in which all that lies under `keys` comes from one place."""
    return Document(tree, _places(document, [keys]) | {keys: place}, document.default_name)


def without_rivals(old: dict[str, Any], new: dict[str, Any], keys: Keys) -> dict[str, Any]:
    """The old mapping, less the keys that cannot stand beside the new ones."""
    dropped: set[str] = set()
    if keys == ("time",):
        dropped = {rival for key, rival in (("days", "every"), ("every", "days")) if key in new}
    elif old.get("type") == "table" and new.keys() & {"points", "path"}:
        dropped = set(TABLE_FILE_KEYS) if "points" in new else {"points"}
    elif keys[:2] == ("model", "contacts") and "modulation" not in keys:
        dropped = _other_matrix(old, new)
    elif len(keys) == 2 and keys[0] == "sweep":
        for kind in _AXIS_KINDS.keys() & new.keys():
            dropped = old.keys() - {kind, *_AXIS_KINDS[kind], "long_name", "units"}
    return {key: value for key, value in old.items() if key not in dropped}


def _other_matrix(old: dict[str, Any], new: dict[str, Any]) -> set[str]:
    """A file takes the place of a matrix that is written out, and the other way round."""
    options = {*Setting.model_fields, *MatrixKind.model_fields} - {"matrix"}
    has_entries = any(
        isinstance(new[key], dict | list)
        for key in new.keys() - options - {*MatrixFile.model_fields}
    )
    is_other = has_entries if is_matrix_file(old) else is_matrix_file(new)
    return old.keys() - options if is_other else set()


def _merge(old: Any, new: Any, keys: Keys, whole: list[Keys]) -> Any:
    both_mappings = isinstance(old, dict) and isinstance(new, dict)
    is_axis_list = len(keys) == 3 and keys[0] == "sweep" and keys[2] in ("values", "cases")
    if not both_mappings or is_axis_list or new.get("type", old.get("type")) != old.get("type"):
        whole.append(keys)
        return new
    result = without_rivals(old, new, keys)
    for key, value in new.items():
        if value is None and key in old:
            result.pop(key, None)
        else:
            result[key] = _merge(result.get(key), value, (*keys, key), whole)
    return result


def _places(document: Document, replaced: list[Keys]) -> dict[Keys, Place]:
    gone = set(replaced)
    return {
        keys: place
        for keys, place in document.places.items()
        if not any(keys[:length] in gone for length in range(len(keys) + 1))
    }
