"""Write out the groups that a table, or regions by ages, stand for."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

from hawkesflow.data.groups.labels import match_groups, why_unmatched
from hawkesflow.errors import InputError
from hawkesflow.model.contacts import Setting
from hawkesflow.model.fields import Array, Part
from hawkesflow.model.groups import MOST_GROUPS
from hawkesflow.model.merging import overlaid
from hawkesflow.spec.document import Document, FrameRows, Place
from hawkesflow.spec.messages import Keys, shown
from hawkesflow.spec.paths import PathError, split, with_path
from hawkesflow.spec.populations.ages import AgeStructure
from hawkesflow.spec.populations.regions_by_ages import COUNTS, SIDES, SIZE, crossed, sizes_of
from hawkesflow.spec.sections.group_files import ColumnFile, GroupTable
from hawkesflow.spec.unused_keys import value_at
from hawkesflow.text import suggestion

if TYPE_CHECKING:
    from hawkesflow.data.tables.options import Source

_TYPES = ("table", "regions_by_ages")


class WrittenGroups(NamedTuple):
    """Each group's changes. `sides` has the sizes of the `regions` and `ages`, if they are so.

    `ages` has the people by age, if they were joined into `bands`. `unjoined` then collects each
    setting in its own bands, with their labels and its keys.
    """

    changes: Any
    sides: dict[str, dict[str, float]] | None = None
    ages: AgeStructure | None = None
    unjoined: list[tuple[Setting, tuple[str, ...], Any]] | None = None


def written_groups(document: Document, keys: Keys, value: Any, model: Any) -> WrittenGroups:
    """`value` stands at `keys`, and `model` has what the groups inherit."""
    if isinstance(value, FrameRows):
        columns = {str(title): str(title) for title in value.frame.columns}
        value = {"type": "table", "path": value, "columns": columns}
    if not isinstance(value, dict):
        if value is None:
            return WrittenGroups(None)
        forms = "{young: {population: 300}, ...} or {type: table, path: ..., columns: ...}"
        raise document.error(keys, f"must be a mapping like {forms}, not {shown(value)}.")
    kind = value.get("type")
    if kind == "table":
        return _from_table(document, keys, value, model)
    if kind == "regions_by_ages" and keys[-1] not in SIDES:
        return _from_sides(document, keys, value, model)
    if isinstance(kind, str):
        problem = f"has the unknown type {shown(kind)}. {suggestion(kind, _TYPES)}"
        raise document.error(keys, problem)
    if isinstance(value.get("path"), str | FrameRows):
        raise document.error(keys, "has a `path`, so it needs `type: table`. Add it.")
    # `type: null` lets a spec replace the table of the one that it extends.
    return WrittenGroups(
        {name: each for name, each in value.items() if (name, each) != ("type", None)}
    )


@contextmanager
def opened(
    document: Document, keys: Keys, value: dict[str, Any], options: Part
) -> Iterator[tuple["Source", list[str]]]:
    """The table that `value` names, and a list for notes. They and errors get the spec's line."""
    from hawkesflow.data.tables.loading import name_of
    from hawkesflow.data.tables.options import Source

    given, notes = value["path"], list[str]()
    path = given.frame if isinstance(given, FrameRows) else document.location((*keys, "path"))
    how = options.model_dump(include={each.name for each in fields(Source)} - {"path"})
    try:
        yield Source(path, **how), notes
    except InputError as error:
        raise document.error(keys, f": {error}") from None
    name = PurePath(name_of(path)).name
    document.warn_at(
        keys, dict.fromkeys(n if n.startswith(name) else f"{name}: {n}" for n in notes)
    )


def file_keys(value: dict[str, Any], known: Iterable[str] | None = None) -> dict[str, Any]:
    """The keys to validate, with a name in place of a DataFrame."""
    return {
        key: "DataFrame" if isinstance(item, FrameRows) else item
        for key, item in value.items()
        if item is not None and (known is None or key in known)
    }


def _from_table(document: Document, keys: Keys, value: dict[str, Any], model: Any) -> WrittenGroups:
    from hawkesflow.data.groups.group_tables import check_names, read_groups, rows_for
    from hawkesflow.data.tables.loading import name_of

    table = _table_options(document, keys, value)
    paths = {path: SIZE if split(path) == SIZE[:1] else split(path) for path in table.columns}
    own = {path: title for path, title in table.columns.items() if isinstance(title, str)}
    if table.sum and (shares := [path for path in own if paths[path] not in COUNTS]):
        problem = f"would add up {shares[0]}, which is not a count. Choose rows with `where`."
        raise document.error((*keys, "sum"), problem)
    size, ages = next((own[path] for path in own if paths[path] == SIZE), None), None
    with opened(document, keys, value, table) as (source, notes):
        counts = {title: paths[path] in COUNTS for path, title in own.items()}
        rows = read_groups(source, table.name, counts, notes)
        nulls = [key for key in value if value[key] is None and key not in GroupTable.model_fields]
        gone = match_groups(nulls, list(rows))
        rows = {name: row for name, row in rows.items() if name not in gone.values()}
        check_names(rows, size, notes)
        if table.bands:
            if size is None:
                raise InputError("`bands` needs the people. Give `columns` their population.size.")
            ages = AgeStructure.of(
                {n: row.values[size] for n, row in rows.items()}, table.bands, notes
            )
    value = {key: item for key, item in value.items() if key not in gone}
    every = [*(ages.groups if ages else rows)]
    changes = _named_changes(document, keys, value, every, GroupTable.model_fields)
    groups: dict[str, Any] = {name: {} for name in every if changes.get(name, {}) is not None}
    _check_number(document, keys, len(groups))
    chances: dict[str, Array] = {}
    # Only bands need the earlier outcomes first. Others keep the order that their stores have.
    for path in sorted(paths, key=lambda path: len(_before(model, paths[path])) if ages else 0):
        at, steps = (*keys, "columns", path), paths[path]
        names = [name for name in groups if value_at(changes.get(name), steps) is None]
        title, found = own.get(path, ""), rows
        file: tuple[Keys, Any, Part] = keys, value, table
        if path not in own:
            other = document.checked(ColumnFile, file_keys(value["columns"][path]), at)
            title, file = other.column, (at, value["columns"][path], other)
        with opened(document, *file) as (source, notes):
            if path not in own:
                found = read_groups(source, other.name, {title: steps in COUNTS}, notes)
            if ages:
                numbers = {label: row.values[title] for label, row in found.items()}
                by_age = ages.by_year(numbers, names, notes, is_count=steps in COUNTS)
                before = [chances[each] for each in _before(model, steps) if each in chances]
                numbers = ages.joined(by_age, None if steps in COUNTS else before)
                chances |= {steps[1]: by_age} if _is_a_chance(steps) else {}
                files = dict.fromkeys(names, name_of(source.path))
            else:
                if path not in own:
                    found = rows_for(names, found, name_of(source.path), is_count=steps in COUNTS)
                numbers = {name: found[name].values[title] for name in names}
                files = {name: found[name].place for name in names}
        place = document.place(at)
        for name in names:
            try:
                groups[name] = _with_number(groups[name], model, steps, numbers[name])
            except PathError as error:
                raise document.error(at, f": {error}") from None
            label = f"{place.label}: {files[name]}".removeprefix(": ")
            document.places[(*keys, name, *steps)] = Place(label, place.folder)
    written = {name: _changed(each, changes.get(name, {})) for name, each in groups.items()}
    return WrittenGroups(written, ages=ages and ages.only(written))


def _is_a_chance(steps: tuple[str, ...]) -> bool:
    return steps[0] == "outcomes" and steps[2:] == ("probability",)


def _before(model: Any, steps: tuple[str, ...]) -> list[str]:
    """The outcomes that a person must have had, for this probability to apply."""
    found: list[str] = []
    name = steps[1] if _is_a_chance(steps) else None
    while isinstance(name := value_at(model, ("outcomes", name or "", "after")), str):
        if name in found:
            break
        found.append(name)
    return found


def _table_options(document: Document, keys: Keys, value: dict[str, Any]) -> GroupTable:
    known = [key for key in GroupTable.model_fields if key != "type"]
    for key, item in value.items():
        is_group = item is None or isinstance(item, dict)
        mend = suggestion(key, known)
        is_misspelt = "columns" not in value and mend == "Did you mean 'columns'?"
        if key not in GroupTable.model_fields and (is_misspelt or not is_group):
            raise document.error((*keys, key), f"is not a field of a table of groups. {mend}")
    example = "as in `columns: {population.size: population}`"
    if not isinstance(columns := value.get("columns"), dict):
        raise document.error((*keys, "columns"), f"must name a column for each number, {example}.")
    for path, title in columns.items():
        if isinstance(title, list) or (isinstance(title, dict) and "path" not in title):
            problem = f"must be a column's name. Write the number's whole path, {example}."
            raise document.error((*keys, "columns", path), problem)
    given = file_keys(value, GroupTable.model_fields) | {"columns": file_keys(columns)}
    return document.checked(GroupTable, given, keys)


def _with_number(
    changes: Any, inherited: Any, steps: tuple[str, ...], number: float, depth: int = 0
) -> Any:
    """A group's changes with one more. A list does not merge, so it is copied whole."""
    if depth == len(steps):
        return number
    if isinstance(inherited, list):
        return with_path(changes or inherited, steps, number, depth)
    changes, step = changes if isinstance(changes, dict) else {}, steps[depth]
    inner = _with_number(changes.get(step), value_at(inherited, (step,)), steps, number, depth + 1)
    return changes | {step: inner}


def _from_sides(document: Document, keys: Keys, value: dict[str, Any], model: Any) -> WrittenGroups:
    written = {s: written_groups(document, (*keys, s), value.get(s), model) for s in SIDES}
    sides = {side: written[side].changes for side in SIDES}
    for side in SIDES:
        if not sides[side]:
            raise document.error((*keys, side), "is missing. Give them as groups, or as a table.")
    sizes = {side: sizes_of(document, (*keys, side), sides[side]) for side in SIDES}
    _check_number(document, keys, len(sides["regions"]) * len(sides["ages"]))
    groups = crossed(document, keys, sides, sizes)
    changes = _named_changes(document, keys, value, list(groups), ("type", *SIDES))
    for name in (name for name, change in changes.items() if change is None):
        raise document.error((*keys, name), "cannot be removed alone. Remove its region or age.")
    groups = {name: _changed(each, changes.get(name, {})) for name, each in groups.items()}
    return WrittenGroups(groups, sizes, written["ages"].ages)


def _named_changes(
    document: Document, keys: Keys, value: dict[str, Any], names: list[str], known: Iterable[str]
) -> dict[str, Any]:
    """What the spec writes under the names of single groups."""
    labels = [key for key in value if key not in known]
    matched, changes = match_groups(labels, names), {}
    for label in labels:
        if label not in matched:
            raise document.error((*keys, label), f": {why_unmatched(label, names)}")
        if matched[label] in changes:
            raise document.error((*keys, label), f"changes {matched[label]!r} again. Keep one.")
        changes[matched[label]] = value[label]
    return changes


def _changed(group: dict[str, Any], changes: Any) -> Any:
    """A null stays, since it also removes what the group would inherit."""
    if not isinstance(changes, dict):
        return changes
    if isinstance(size := changes.get("population"), int | float):
        changes = changes | {"population": {"size": size}}
    return overlaid(group, changes, keep_nulls=True)


def _check_number(document: Document, keys: Keys, number: int) -> None:
    if number > MOST_GROUPS:
        problem = f"makes {number:,} groups, and the limit is {MOST_GROUPS:,}. Merge some."
        raise document.error(keys, problem)
