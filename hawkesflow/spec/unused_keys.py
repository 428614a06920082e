"""Decide which of the keys that a spec has no use for its author should hear about."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from hawkesflow.model.fields import Part
from hawkesflow.spec.messages import Keys

_STORED_SWEEP = {"description", "sweep", "simulate", "solve", "tolerance", "quantiles"}
_STORED_TIME = {"start", "end", "origin", "every", "days", "headline"}


class Unused(NamedTuple):
    """A key that changes nothing, if the spec has it."""

    keys: Keys
    advice: str  # why not, and what to do
    because: Keys | None = None  # the key that makes it so, if one does
    stock: bool = False  # a store's spec may have this value though nobody asked for it


class SpecSection(Part):
    """A part of a spec whose settings can leave other keys with no use."""

    @abstractmethod
    def unused(self, tree: Mapping[str, Any], at: Keys) -> Iterator[Unused]:
        """Those keys, for the section that stands at the keys `at` in the spec `tree`."""


def value_at(tree: Any, keys: Keys) -> Any:
    """The value at some keys, or None."""
    for key in keys:
        try:
            tree = None if isinstance(tree, str) else tree[key]
        except (KeyError, IndexError, TypeError):
            return None
    return tree


@dataclass(frozen=True)
class Lineage:
    """Who wrote what: the spec itself, then those that it extends, and the keys of `--set`."""

    trees: tuple[Mapping[str, Any], ...]
    overridden: tuple[Keys, ...] = ()

    def is_set(self, keys: Keys) -> bool:
        """Whether `--set` changed these keys, or anything in them or around them."""
        return any(keys[: len(each)] == each[: len(keys)] for each in self.overridden)

    def is_a_mistake(self, unused: Unused) -> bool:
        """Whether somebody wrote the key for a spec in which it already had no use.

        A key that a later spec's changes made idle served the earlier one, and is no mistake.
        """
        if self.is_set(unused.keys):
            return True
        written = self._generation(unused.keys)
        if written is None or (unused.stock and _is_from_a_store(self.trees[written])):
            return False
        cause = None if unused.because is None else self._generation(unused.because)
        return written == 0 or (cause is not None and cause >= written)

    def _generation(self, keys: Keys) -> int | None:
        if self.is_set(keys):
            return 0
        having = (n for n, tree in enumerate(self.trees) if value_at(tree, keys) is not None)
        return next(having, None)


def _is_from_a_store(tree: Mapping[str, Any]) -> bool:
    """A store's attribute `spec` writes out every key, even the ones that exclude each other."""
    time = tree.get("time")
    return tree.keys() >= _STORED_SWEEP or (isinstance(time, dict) and time.keys() >= _STORED_TIME)
