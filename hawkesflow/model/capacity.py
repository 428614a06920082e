"""Capacities: whose they are, and a model without them, since they change no number."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hawkesflow.model.process import Model
from hawkesflow.model.profiles import BaseProfile


class Capacities(NamedTuple):
    """Of one outcome's level."""

    whole: tuple[BaseProfile, ...]  # they add up to that of all groups together, if it is known
    by_group: Mapping[str, BaseProfile]


def capacities_of(model: Model, outcome: str) -> Capacities:
    """The model's capacity is the whole's, unless only some groups have their own.

    Then it is that of each other group. Failing one of its own, the whole has the groups' sum.
    """
    common = (model.outcomes or {})[outcome].capacity
    changes = [(each or {}).get("outcomes") or {} for each in (model.groups or {}).values()]
    is_own = ["capacity" in each.get(outcome, ()) for each in changes]
    if not any(is_own):
        return Capacities((common,) if common else (), {})
    own = {
        name: capacity
        for name, member in zip(model.groups or (), model.members(), strict=True)
        if (capacity := (member.outcomes or {})[outcome].capacity)
    }
    if common and all(is_own):
        return Capacities((common,), own)
    return Capacities(tuple(own.values()) if len(own) == len(is_own) else (), own)


def without_capacities(dump: Mapping[str, Any]) -> dict[str, Any]:
    """A model's dump as it would be had none been written: for seeds and fingerprints."""
    found = dict(dump)
    if outcomes := dump.get("outcomes"):
        found["outcomes"] = {
            name: {key: value for key, value in each.items() if key != "capacity"}
            for name, each in outcomes.items()
            if each.keys() != {"capacity"}
        }
        if not found["outcomes"]:
            del found["outcomes"]
    if groups := dump.get("groups"):
        found["groups"] = {name: each and without_capacities(each) for name, each in groups.items()}
    return found
