"""What a variable means. That follows from the result's kind, its model and the name."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, reduce
from typing import Any, NamedTuple

from hawkesflow.errors import InputError
from hawkesflow.model.counts import CASES, Count, count_named, counts_of
from hawkesflow.store.variables.kinds import SWEEP, Kind, kind_of
from hawkesflow.store.variables.names import (
    DAILY,
    OWN_ENDINGS,
    Name,
    for_groups,
    parse_name,
    split_rate,
)
from hawkesflow.store.variables.registry import Variable
from hawkesflow.text import capital

# A dataset that is never stored may have its counts in this attribute, in place of a model.
COUNTS_ATTR = "hawkesflow_counts"


class Meaning(NamedTuple):
    name: Name
    variable: Variable
    counted: Count | None = None  # what it is about

    @property
    def is_total(self) -> bool:
        """Whether it is about a running total, as that total's sd is too."""
        return self.counted is not None and not self.counted.is_level and not self.name.period

    @property
    def is_cumulative(self) -> bool:
        """Whether it is a running total itself, in each run or in the mean."""
        return self.is_total and self.name.ending in OWN_ENDINGS


def meaning(dataset: Any, name: str) -> Meaning:
    """Raises an InputError for a name that neither the registry nor the model declares."""
    return describe(name, counts_in(dataset), kind_of(dataset))


def meaning_if_any(dataset: Any, name: object) -> Meaning | None:
    """Users may add variables of their own, which are only numbers to us."""
    with suppress(InputError):
        return meaning(dataset, str(name))
    return None


def describe(name: str, counts: Mapping[str, Count], kind: Kind = SWEEP) -> Meaning:
    """The same as `meaning`, for a result that is still to be made."""
    parts = parse_name(name, kind)
    if fixed := kind.variables.get(parts.stem + parts.ending):
        found = Meaning(parts, fixed, CASES.get(parts.stem))
    elif (count := counts.get(parts.stem)) and parts.ending in kind.endings:
        found = Meaning(parts, kind.endings[parts.ending].about(count), count)
    elif per := split_rate(name)[1]:
        found = describe(split_rate(name)[0], counts, kind)
        return found._replace(
            variable=replace(found.variable, units=f"{found.variable.units} per {per}")
        )
    else:
        raise InputError(
            f"It is not known what {name} means. The model counts {', '.join(counts)}."
        )
    variable = _new_counts(found) if parts.period else found.variable
    return found._replace(variable=for_groups(variable) if parts.by_group else variable)


def data_variables(
    values: Mapping[str, Any],
    counts: Mapping[str, Count],
    kind: Kind = SWEEP,
    axes: tuple[str, ...] = (),
) -> dict[str, Any]:
    """Arrays with their dimensions and attributes, as a Dataset takes them."""
    found = {name: describe(name, counts, kind).variable for name in values}
    return {name: (axes + v.dims, values[name], v.attrs()) for name, v in found.items()}


def _new_counts(found: Meaning) -> Variable:
    (stem, ending, _, period), total = found.name, found.variable
    if not found._replace(name=Name(stem, ending)).is_cumulative:
        raise InputError(f"There is no {found.name}, since {stem}{ending} is not cumulative.")
    what = f"{period[:-1]} {CASES[stem].noun if stem in CASES else stem.replace('_', ' ')}"
    units = f"{total.units} per {'day' if period == DAILY else 'week'}"
    return replace(total, long_name=capital("mean " * bool(ending) + what), units=units)


def is_cumulative(dataset: Any, name: str) -> bool:
    """Whether a stored variable is a running total."""
    found = meaning_if_any(dataset, name) if name in dataset.data_vars else None
    return found is not None and found.is_cumulative


def series_with(dataset: Any, ending: str) -> list[str]:
    """The counts that have a variable with this ending."""
    names = (parse_name(name, kind_of(dataset)) for name in dataset.data_vars)
    return [name.stem for name in names if name == Name(name.stem, ending)]


def count_in(dataset: Any, name: str) -> Count:
    return counts_in(dataset).get(name) or count_named(name)


def counts_in(dataset: Any) -> Mapping[str, Count]:
    """Those of its model. If that is lost, only a title shows that a name is one of ours."""
    texts = (str(dataset.attrs.get(key, "{}")) for key in ("model", "spec"))
    if declared := dataset.attrs.get(COUNTS_ATTR) or _recorded(*texts):
        return declared
    found = dict(CASES)
    for name, each in dataset.variables.items():
        count = count_named(parse_name(split_rate(str(name))[0]).stem)
        if count.is_level or count.title.lower() in str(each.attrs.get("long_name")).lower():
            found[count.name] = count
    return found


@lru_cache(maxsize=8)
def _recorded(model: str, spec: str) -> dict[str, Count]:
    found: dict[str, Count] = {}
    # Users may have put words of their own in either attribute.
    with suppress(ValueError, TypeError, AttributeError):
        found |= counts_of(parts) if (parts := json.loads(model)) else {}
    with suppress(ValueError, TypeError, AttributeError):
        for parts in _first_scenario(json.loads(spec)):
            found |= counts_of(parts)
    return found


def _first_scenario(spec: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The spec's model, and each part that an axis sets. All scenarios have the same counts."""
    yield from filter(None, [spec.get("model")])
    for axis in (spec.get("sweep") or {}).values():
        values = axis.get("values") or [1]
        first = next(iter(values.values() if isinstance(values, dict) else values))
        paths = (
            each["set"]
            for each in (axis, *(axis.get("parameters") or {}).values())
            if each.get("set")
        )
        case = next(iter((axis.get("cases") or {}).values()), None)
        for path, value in (case or dict.fromkeys(paths, first)).items():
            steps = path.strip().removeprefix("model.").split(".")
            yield reduce(lambda inner, step: {step: inner}, reversed(steps), value)
