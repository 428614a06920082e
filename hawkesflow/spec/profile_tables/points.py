"""A table's column as the points of a profile: a level, or counts such as doses and imports."""

import datetime as dt
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from hawkesflow.errors import InputError, held_warnings
from hawkesflow.spec.document import Document
from hawkesflow.spec.messages import Keys
from hawkesflow.spec.populations.groups import file_keys, opened, written_groups
from hawkesflow.spec.populations.regions_by_ages import sizes_of
from hawkesflow.spec.sections.files import TABLE_FILE_KEYS, TableFile
from hawkesflow.spec.sections.time import Time
from hawkesflow.spec.unused_keys import value_at
from hawkesflow.text import say

if TYPE_CHECKING:
    from hawkesflow.data.tables.options import Source

_COUNTED = (("vaccination", "doses"), ("immigrants", "rate"))
_RATE = re.compile(r"\brate\b|per day|/ ?day|daily|average")
_AS_COUNTS = (
    "each row is read as the count of its period. Say so with `period`, or give `per_day: true` "
    "if it is a rate a day."
)
_AS_RATES = (
    "each row is read as a rate a day. Say so with `per_day: true`, or give `period` if it is the "
    "count of one."
)
Profiles = dict[str, dict[str, Any]]


def counts_people(steps: Keys) -> bool:
    """Whether a path in the model leads to doses or imports, or into them."""
    return any(steps[at : at + 2] in _COUNTED for at in range(len(steps)))


def profile_of(document: Document, keys: Keys, steps: Keys, origin: dt.date | None) -> Any:
    """The `points` of the table at `keys`, and any `interpolation` that they need."""
    node = document.get(keys)
    options = document.checked(TableFile, file_keys(node, TABLE_FILE_KEYS), keys, origin)
    with opened(document, keys, node, options) as (source, notes):
        return profiles_of(document, node, steps, options, {"": source}, origin, notes)[""]


def profiles_of(
    document: Document,
    node: dict[str, Any],
    steps: Keys,
    options: TableFile,
    sources: Mapping[str, "Source"],
    origin: dt.date | None,
    notes: list[str],
) -> Profiles:
    """The same for the parts of one table, which are all read alike."""
    from hawkesflow.data.tables.column import read_column
    from hawkesflow.spec.profile_tables import series

    is_counted = counts_people(steps)
    is_declared = options.cumulative or options.period is not None or options.per_day is False
    # A factor of a product may as well be a share or a prevalence.
    are_counts = is_counted and not options.per_day and (is_declared or "profiles" not in steps)
    columns = {
        label: read_column(source, whole=are_counts, totals=options.cumulative)
        for label, source in sources.items()
    }
    first = next(iter(columns.values()))
    if first.dated and origin is None:
        raise InputError(f"{first.place}: has dates, so day 0 needs one too. Set time.origin.")
    if first.choice:
        say(first.choice)
    if is_counted and options.per_day is None and not is_declared and series.is_sparse(first):
        is_rate = _RATE.search(first.title.casefold().replace("_", " ")) or (first.days % 1).any()
        are_counts = are_counts and not is_rate
        notes.append(_AS_COUNTS if are_counts else _AS_RATES)
    run = _run(document, node)
    if not are_counts:
        for key in ("cumulative", "spread_back", *["per_day"] * (not is_counted)):
            if getattr(options, key):
                raise InputError(f"`{key}` is for counts of doses or imports. Remove it.")
        is_step = node.get("interpolation") == "step"
        found = {
            label: series.levels(each, sources[label], options, origin, run, notes, steps=is_step)
            for label, each in columns.items()
        }
        kind = {"interpolation": "step"} if is_step else {}
        return {label: {"points": points} | kind for label, points in found.items()}
    if node.get("interpolation") == "linear":
        notes.append("`interpolation` is not used for counts. For rates, add `per_day: true`.")
    if "cumulative" not in options.model_fields_set and not options.count_rows:
        people = (lambda: _people(document)) if "doses" in steps else (lambda: float("inf"))
        if reason := series.why_totals(list(columns.values()), people):
            notes.append(
                f"{reason}, so it is read as a running total. Say which with `cumulative`."
            )
            options = options.model_copy(update={"cumulative": True})
    return {
        label: {
            "points": series.rates(each, sources[label], options, origin, run, notes),
            "interpolation": "step",
        }
        for label, each in columns.items()
    }


def _run(document: Document, node: dict[str, Any]) -> tuple[float, float] | None:
    """The run's first and last day, as the table counts them. A model on its own has none."""
    with suppress(InputError, TypeError):
        time, shift = Time.of(document), node.get("shift") or 0
        return time.start - shift, time.last - shift
    return None


def _people(document: Document) -> float:
    """How many the model has. Whatever is wrong with them is told when the model is read."""
    model, keys = document.get(("model",)), ("model", "groups")
    with suppress(InputError), held_warnings():
        groups = written_groups(document, keys, value_at(model, keys[1:]), model).changes
        kept = {name: each for name, each in (groups or {"": model}).items() if each is not None}
        return sum(sizes_of(document, keys, kept).values())
    return float("inf")
