"""What a model counts. Engines, stores, queries and reports all go by this one list."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Count(NamedTuple):
    """A running total or, if it `is_level`, how many there are on the day."""

    name: str
    noun: str
    of: str = ""  # the event that it counts, or that its members came by; or its rule
    part: str = ""  # the key of the model that brings it
    is_level: bool = False
    units: str = "cases"

    @property
    def title(self) -> str:
        if self.part == "rules":
            return f"days with {self.of.replace('_', ' ')} in force"
        return self.noun if self.is_level else f"cumulative {self.noun}"


CASES = {
    "infected": Count("infected", "infections", "infected"),
    "detected": Count("detected", "detected cases", "detected"),
    "active": Count("active", "active cases", "infected", is_level=True),
}
SUSCEPTIBLE = Count("susceptible", "susceptible people", "", "population", True, "people")
TRACING = {
    "traced": Count("traced", "traced cases", "traced", "tracing"),
    "untraced": Count("untraced", "dropped interviews", "untraced", "tracing"),
}


def of_outcome(name: str, has_stay: bool) -> list[Count]:
    words = name.replace("_", " ")
    level = Count(f"{name}_current", f"current {words}", name, "outcomes", is_level=True)
    return [Count(name, words, name, "outcomes"), *[level] * has_stay]


def of_rule(name: str) -> Count:
    return Count(f"{name}_days", f"days of {name.replace('_', ' ')}", name, "rules", units="days")


def counts_of(parts: Mapping[str, Any]) -> dict[str, Count]:
    """In the engines' order, for a model's parts. These may be plain values, and not checked."""
    found = [SUSCEPTIBLE] if parts.get("population") or parts.get("groups") else []
    outcomes, rules = parts.get("outcomes"), parts.get("rules")
    for name, each in outcomes.items() if isinstance(outcomes, Mapping) else ():
        stay = each.get("stay") if isinstance(each, dict) else getattr(each, "stay", None)
        found += of_outcome(str(name), stay is not None)
    found += TRACING.values() if parts.get("tracing") else ()
    found += map(of_rule, rules if isinstance(rules, Mapping) else ())
    return CASES | {count.name: count for count in found}


def count_named(name: str) -> Count:
    """The count that a name suggests: for wording, and for a dataset that has lost its model."""
    stem = name.rpartition("_")[0]
    known = (*CASES.values(), SUSCEPTIBLE, of_rule(stem), *of_outcome(stem, True))
    return next((each for each in known if each.name == name), of_outcome(name, False)[0])
