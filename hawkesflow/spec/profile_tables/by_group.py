"""A table with `by`: each group gets the profile of its own rows."""

import datetime as dt
from dataclasses import replace
from typing import Any

import numpy as np

from hawkesflow.data.groups.labels import match_groups, why_unmatched
from hawkesflow.errors import InputError
from hawkesflow.model.groups import Group
from hawkesflow.model.merging import overlaid
from hawkesflow.model.population import bare_number_is_size
from hawkesflow.model.profiles import TableProfile
from hawkesflow.spec.document import Document
from hawkesflow.spec.messages import Keys, dotted
from hawkesflow.spec.paths import split
from hawkesflow.spec.populations.ages import AgeStructure, spans_of
from hawkesflow.spec.populations.groups import WrittenGroups, file_keys, opened
from hawkesflow.spec.populations.regions_by_ages import COUNTS, SIDES, pair_name, sizes_of
from hawkesflow.spec.profile_tables.points import profiles_of
from hawkesflow.spec.sections.files import TABLE_FILE_KEYS, TableFile
from hawkesflow.spec.unused_keys import value_at

Shares = dict[str, dict[str, float]]  # of each label's people, by group
_LEVELS = ("modulation", "detection", "susceptibility", "probability", "capacity")


def with_groups_tables(
    document: Document,
    model: dict[str, Any],
    steps: Keys,
    rest: dict[str, Any],
    groups: WrittenGroups,
    origin: dt.date | None,
) -> dict[str, Any]:
    """The model with the table at `steps` given out to its groups. `rest` are its other keys."""
    from hawkesflow.data.by_group import groups_of
    from hawkesflow.data.counts import Reading

    keys, is_count = ("model", *steps), steps in COUNTS
    if not groups.changes:
        raise document.error((*keys, "by"), "needs groups. Add `groups`, or give `sum: true`.")
    if steps[0] not in Group.model_fields or not (is_count or steps[-1] in _LEVELS):
        problem = "is for a profile of the model that groups may change. Choose rows with `where`."
        raise document.error((*keys, "by"), problem)
    _refuse_axes(document, steps)
    node = document.get(keys)
    options = document.checked(TableFile, file_keys(node, TABLE_FILE_KEYS), keys, origin)
    with opened(document, keys, node, options) as (source, notes):
        parts, _ = groups_of(source, Reading(), origin or dt.date.min, str(options.by))
        shares = _shares(document, list(parts), groups, notes)
        sources = {label: replace(source, path=parts[label]) for label in shares}
        profiles = profiles_of(document, node, steps, options, sources, origin, notes)
        own = {
            name: {k: v[name] for k, v in shares.items() if v.get(name)} for name in groups.changes
        }
        own = {name: labels for name, labels in own.items() if model["groups"][name] is not None}
        if is_count and (absent := [name for name in own if not own[name]]):
            notes.append(f"no rows are for {', '.join(map(repr, absent))}, so they get none.")
        written = dict(model["groups"])
        for name, labels in own.items():
            if value_at(written[name], steps) is not None:
                if labels:
                    notes.append(f"{name!r} keeps its own {steps[-1]}, and its rows are not used.")
            elif labels or not is_count:
                profile = _combined(name, labels, profiles, is_count or steps[-1] == "capacity")
                written[name] = _with(written[name], steps, rest | profile)
    # A capacity of the whole is then the sum of the groups'.
    return overlaid(model, _nested(steps, 0 if is_count else None)) | {"groups": written}


def _shares(document: Document, labels: list[str], groups: WrittenGroups, notes: list) -> Shares:
    """A label names a group, a region or an age of crossed groups, or ages in other bands."""
    names = list(groups.changes)
    found: Shares = {label: {name: 1} for label, name in match_groups(labels, names).items()}
    if groups.sides and not found:
        regions, ages = (groups.sides[side] for side in SIDES)
        everywhere, all_ages = (
            {k: v / sum(x.values()) for k, v in x.items()} for x in (regions, ages)
        )
        pairs = {k: ({v: 1.0}, all_ages) for k, v in match_groups(labels, list(regions)).items()}
        pairs = pairs or {
            label: (everywhere, shares)
            for label, shares in _by_age(labels, ages, groups.ages, notes).items()
        }
        found = {
            label: {pair_name(r, a): rows[r] * columns[a] for r in rows for a in columns}
            for label, (rows, columns) in pairs.items()
        }
    elif not groups.sides and spans_of(labels).keys() - found.keys():
        sizes = sizes_of(document, ("model", "groups"), groups.changes)
        found = _by_age(labels, sizes, groups.ages, notes)
    if not found:
        raise InputError(why_unmatched(labels[0], names))
    if others := [label for label in labels if label not in found]:
        notes.append(f"the rows of {', '.join(map(repr, others[:6]))} fit no group: left out.")
    return found


def _by_age(
    labels: list[str], sizes: dict[str, float], ages: AgeStructure | None, notes: list
) -> Shares:
    if ages is None and len(spans_of(sizes)) < len(sizes):
        return {label: {name: 1} for label, name in match_groups(labels, list(sizes)).items()}
    return (ages or AgeStructure.of(sizes, (), notes)).shares(labels, notes)


def _combined(name: str, shares: dict[str, float], profiles: dict[str, Any], adds_up: bool) -> Any:
    """Counts and beds add up over a group's labels. Any other level needs just one."""
    if not shares or (len(shares) > 1 and not adds_up):
        found = f"the rows of {' and '.join(map(repr, shares))}" if shares else "no rows"
        raise InputError(f"the group {name!r} has {found}. Give it rows of its own.")
    first = profiles[next(iter(shares))]
    if not adds_up:
        return first
    days = np.unique([day for label in shares for day, _ in profiles[label]["points"]])
    values = sum(share * TableProfile(**profiles[label])(days) for label, share in shares.items())
    return first | {"points": np.c_[days, values].tolist()}


def _with(changes: Any, steps: Keys, profile: Any) -> Any:
    if isinstance(changes, dict) and "population" in changes:
        changes = changes | {"population": bare_number_is_size(changes["population"])}
    return overlaid(changes, _nested(steps, profile), keep_nulls=True)


def _nested(steps: Keys, value: Any) -> Any:
    return {steps[0]: _nested(steps[1:], value)} if steps else value


def _refuse_axes(document: Document, steps: Keys) -> None:
    """An axis would set the model's profile, and leave those of the groups as they are."""
    sweep = document.get(("sweep",))
    for name, axis in sweep.items() if isinstance(sweep, dict) else ():
        parts = [value_at(axis, (key,)) for key in ("cases", "parameters")]
        cases, sampled = (list(each.values()) if isinstance(each, dict) else [] for each in parts)
        paths = [value_at(each, ("set",)) for each in (axis, *sampled)]
        paths += [path for case in cases if isinstance(case, dict) for path in case]
        for path in (split(path) for path in paths if isinstance(path, str)):
            if path[: len(steps)] == steps[: len(path)]:
                raise document.error(
                    ("sweep", name),
                    f"sets {dotted(path)}, but its table is read `by` group, so each group has its "
                    f"own. Set groups.NAME.{dotted(steps)}"
                    f"{', or population.vaccination.coverage' * ('doses' in steps)}.",
                )
