"""Lay changes over a part of a model, as a group does: by the rules of `extends`."""

from collections.abc import Iterator
from typing import Any


def merges(old: Any, new: Any) -> bool:
    """Mappings merge key by key, unless their `type` changes. All else is replaced whole."""
    both_mappings = isinstance(old, dict) and isinstance(new, dict)
    return both_mappings and new.get("type", old.get("type")) == old.get("type")


def overlaid(old: Any, new: Any, *, keep_nulls: bool = False) -> Any:
    """The old value with the new one laid over it. None removes a key, unless it is kept."""
    if not merges(old, new):
        return new
    result = old | {
        key: overlaid(old.get(key), value, keep_nulls=keep_nulls) for key, value in new.items()
    }
    if keep_nulls:
        return result
    return {key: value for key, value in result.items() if new.get(key, key) is not None}


def leaves(tree: Any, keys: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The keys that lead to each value of nested mappings, and the value."""
    if isinstance(tree, dict) and tree:
        for key, child in tree.items():
            yield from leaves(child, (*keys, str(key)))
    else:
        yield keys, tree


def as_checked(old: Any, new: Any, dump: Any) -> Any:
    """The same changes as `new`, with the values of the validated result: days for dates."""
    if not merges(old, new):
        return dump
    return {
        key: None if value is None else as_checked(old.get(key), value, dump[key])
        for key, value in new.items()
    }
