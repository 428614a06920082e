"""Write out a spec's matrices: from files, from DataFrames, and from regions by ages."""

from dataclasses import replace
from typing import Any

import numpy as np

from hawkesflow.data.groups.labels import age_bands, match_groups, why_unmatched
from hawkesflow.errors import InputError
from hawkesflow.model.contacts import Setting, is_bare_setting, matrix_problem
from hawkesflow.model.fields import Array
from hawkesflow.spec.document import Document, FrameRows
from hawkesflow.spec.messages import Keys, shown
from hawkesflow.spec.populations.ages import AgeStructure
from hawkesflow.spec.populations.groups import WrittenGroups, file_keys, opened
from hawkesflow.spec.populations.reciprocity import doubts_about
from hawkesflow.spec.populations.regions_by_ages import SIDES, pair_name, sizes_of
from hawkesflow.spec.sections.group_files import MatrixFile, MatrixKind, is_matrix_file

_SWITCHES = ("transpose", "shares", "reciprocal")
_KINDS = tuple(MatrixKind.model_fields)
_OPTIONS = (*(key for key in Setting.model_fields if key != "matrix"), *_KINDS)


def written_contacts(document: Document, keys: Keys, value: Any, groups: WrittenGroups) -> Any:
    """`contacts`, which is one setting or a mapping of them."""
    if not isinstance(value, dict) or is_bare_setting(value) or _is_bare_matrix(value, groups):
        return written_setting(document, keys, value, groups)
    groups = groups._replace(unjoined=[])
    written = {n: written_setting(document, (*keys, n), each, groups) for n, each in value.items()}
    if groups.ages and groups.unjoined and len(groups.unjoined) == len(value) > 1:
        settings, (labels, *others), given = zip(*groups.unjoined, strict=True)
        if {*others} == {labels}:
            sizes = groups.ages.people_in(labels)
            document.warn_at(keys, doubts_about(settings, labels, sizes, given, is_all=True))
    return written


def written_setting(document: Document, keys: Keys, value: Any, groups: WrittenGroups) -> Any:
    """A setting, which may be a bare matrix with its options beside the matrix's own keys."""
    if isinstance(value, str | list):
        rows = written_matrix(document, keys, value, groups, {})
        # Rows that stay as they were typed keep their keys, by which an error finds its line.
        return rows if rows is value else {"matrix": rows}
    if isinstance(value, dict) and "matrix" in value:
        for key in value.keys() & MatrixFile.model_fields.keys():
            raise document.error((*keys, key), "belongs inside `matrix`, beside its path. Move it.")
        options, matrix, keys = value, value["matrix"], (*keys, "matrix")
    elif _is_bare_matrix(value, groups):
        options = {key: item for key, item in value.items() if key in _OPTIONS}
        matrix = {key: item for key, item in value.items() if key not in options}
    else:
        return value
    setting = {key: item for key, item in options.items() if key not in _KINDS}
    if options.get("fill_diagonal"):
        setting = {"shares": True} | setting
    return setting | {"matrix": written_matrix(document, keys, matrix, groups, options)}


def written_matrix(
    document: Document, keys: Keys, value: Any, groups: WrittenGroups, setting: dict[str, Any]
) -> Any:
    """Contacts a day between the groups themselves. `setting` has the keys beside the matrix."""
    from hawkesflow.engines.numerics.mixing import matrix_of

    at = keys[:-1] if keys[-1] == "matrix" else keys
    kind = document.checked(MatrixKind, file_keys(setting, _KINDS), at)
    rows, labels = _as_given(document, keys, value, groups, kind)
    names = list(groups.changes)
    is_banded = groups.ages is not None and not groups.sides
    if not (is_banded or kind.per_capita or kind.fill_diagonal):
        return rows
    if groups.sides and isinstance(value, dict) and value.keys() & {*SIDES}:
        key, side = ("per_capita", "ages") if kind.per_capita else ("fill_diagonal", "regions")
        raise document.error((*at, key), f"belongs under `{side}`, with its matrix. Move it.")
    is_turned = bool(setting.get("transpose"))
    plain = document.checked(Setting, {"matrix": rows, "transpose": is_turned}, at)
    if found := matrix_problem(plain, labels):
        raise document.error((*keys, *found[0]), f": {found[1].rstrip('.')}.")
    ages, notes = groups.ages if labels != names else None, list[str]()
    sizes = np.array([*sizes_of(document, ("model", "groups"), groups.changes).values()])
    try:
        sizes = ages.people_in(labels) if ages else sizes
        matrix = matrix_of(plain, tuple(labels), sizes) * (sizes if kind.per_capita else 1)
        if kind.fill_diagonal:
            matrix = _with_those_who_stay(matrix, sizes, labels)
        if is_banded:
            own: Any = {key: bool(setting[key]) for key in _SWITCHES if key in setting}
            own = {"shares": True} | own if kind.fill_diagonal else own
            mended = Setting(matrix=(matrix.T if is_turned else matrix).tolist(), **own)
            is_all = at[-1] != "ages" and (at[-1] == "contacts" or len(document.get(at[:-1])) == 1)
            notes += doubts_about([mended], tuple(labels), sizes, [setting], is_all=is_all)
            if groups.unjoined is not None and not notes:
                groups.unjoined.append((mended, tuple(labels), setting))
        if ages and setting.get("shares", kind.fill_diagonal):
            matrix = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-300)
        matrix = ages.joined_matrix(matrix, labels, notes) if ages else matrix
    except InputError as error:
        raise document.error(keys, f": {error}") from None
    document.warn_at(keys, notes)
    # The setting keeps its `transpose`, which turns the matrix again.
    return _by_name(matrix.T if is_turned else matrix, names)


def _with_those_who_stay(matrix: Array, sizes: Array, names: list[str]) -> Array:
    """The rows are people or, if none comes to over 1, shares of their group."""
    away = matrix - np.diag(np.diag(matrix))
    leaving = away.sum(axis=1)
    staying = (sizes if leaving.max() > 1 else 1) - leaving
    if staying[at := staying.argmin()] < 0:
        raise InputError(
            f"{leaving[at]:,.10g} leave {names[at]!r}, which has {sizes[at]:,.10g} people. "
            "`fill_diagonal` needs rows of people, or of shares up to 1, by where they live."
        )
    return away + np.diag(staying)


def _by_name(matrix: Array, groups: list[str]) -> dict[str, dict[str, float]]:
    """In the groups' order and without zeros, so that a file's layout leaves no trace."""
    names = np.array(groups, dtype=object)
    return {
        name: dict(zip(names[row != 0], row[row != 0].tolist(), strict=True))
        for name, row in zip(names, matrix, strict=True)
    }


def _as_given(
    document: Document, keys: Keys, value: Any, groups: WrittenGroups, kind: MatrixKind
) -> tuple[Any, list[str]]:
    """Rows or entries by name, and what they are about: the groups, or other bands of age."""
    if not groups.changes:
        raise document.error(keys, ": contacts are between groups. Add `groups`.")
    if isinstance(value, str):
        problem = f"must be a matrix, not {shown(value)}. For a file, write {{path: {value}}}."
        raise document.error(keys, problem)
    names = list(groups.changes)
    if isinstance(value, FrameRows):
        value = {"path": value}
    ages = None if groups.sides else groups.ages
    if not isinstance(value, dict):
        is_fine = ages and isinstance(value, list) and len(value) == len(ages.rows) != len(names)
        return value, list(ages.rows) if ages and is_fine else names
    for key in (key for key in _OPTIONS if key in value and key not in names):
        raise document.error((*keys, key), "belongs beside `matrix`, and not in it. Move it.")
    if is_matrix_file(value):
        try:
            return _from_file(document, keys, value, names, ages, kind)
        except InputError as error:
            if groups.sides is None:
                raise
            mend = "If it is between ages or regions only, put it under `ages` or `regions`."
            raise InputError(f"{error} {mend}") from None
    if groups.sides and value.keys() & {*SIDES}:
        return _crossed(document, keys, value, groups), names
    if not any(isinstance(row, dict) for row in value.values()) and not value.keys() & {*names}:
        document.checked(MatrixFile, value, keys)
    rows = _renamed(document, keys, value, names)
    return {
        name: _renamed(document, (*keys, label), row, names) if isinstance(row, dict) else row
        for (name, row), label in zip(rows.items(), value, strict=True)
    }, names


def _is_bare_matrix(value: Any, groups: WrittenGroups) -> bool:
    if not isinstance(value, dict):
        return False
    if is_matrix_file(value) or (groups.sides and value.keys() & {*SIDES}):
        return True
    # Rows by name hold numbers under groups' names, and no setting does.
    rows = {key: row for key, row in value.items() if key not in _OPTIONS}
    if not rows or not all(isinstance(row, dict) and "matrix" not in row for row in rows.values()):
        return False
    labels = {label for row in rows.values() for label in row if not isinstance(row[label], dict)}
    return bool(match_groups(labels, list(groups.changes or ())))


def _from_file(
    document: Document,
    keys: Keys,
    value: dict[str, Any],
    names: list[str],
    ages: AgeStructure | None,
    kind: MatrixKind,
) -> tuple[Any, list[str]]:
    from hawkesflow.data.groups.matrices import read_matrix
    from hawkesflow.data.tables.loading import load_table
    from hawkesflow.data.tables.long_tables import choose_rows

    # Profiles and groups say `type: table` of their files, so people say it here too.
    given = {
        key: item for key, item in file_keys(value).items() if (key, item) != ("type", "table")
    }
    options = document.checked(MatrixFile, given, keys)
    pair = options.person, options.contact
    with opened(document, keys, value, options) as (source, notes):
        # A table of commuters may leave its diagonal blank.
        source = replace(source, absent_zero=source.absent_zero or kind.fill_diagonal)
        table = load_table(source, [*names, *filter(None, pair)], dated=False)
        tries = [names]
        if ages:
            chosen = table.only(choose_rows(table, source.where, []))
            sides = [chosen.header, *map(chosen.cells, chosen.others())]
            own = max((age_bands(dict.fromkeys(side)) for side in sides), key=len)
            tries = [sorted(own, key=own.__getitem__)] if len(own) > 1 else [[*ages.rows], names]
        errors = []
        for labels in tries:
            try:
                matrix, is_named = read_matrix(table, source, labels, pair, notes)
            except InputError as error:
                errors.append(error)
            else:
                return _by_name(matrix, labels) if is_named else matrix.tolist(), labels
        raise errors[0]


def _renamed(document: Document, keys: Keys, value: dict[str, Any], names: list[str]) -> Any:
    if not value.keys() - names:
        return value
    matched, renamed = match_groups(value, names), {}
    for label, item in value.items():
        if label not in matched:
            raise document.error((*keys, label), f": {why_unmatched(label, names)}")
        if matched[label] in renamed:
            raise document.error((*keys, label), f"names {matched[label]!r} again. Keep one.")
        renamed[matched[label]] = item
    return renamed


def _crossed(
    document: Document, keys: Keys, value: dict[str, Any], groups: WrittenGroups
) -> dict[str, dict[str, float]]:
    """A person's contacts with an age are shared among regions as their region's row is."""
    for key in sorted(value.keys() - {*SIDES}):
        raise document.error((*keys, key), "does not go with `regions` and `ages`. Remove it.")
    assert groups.sides is not None
    regions, ages = (groups.sides[side] for side in SIDES)
    between, within = np.eye(len(regions)), np.tile([*ages.values()], (len(ages), 1))
    within = within / sum(ages.values())
    if value.get("regions") is not None:
        between = _side(document, (*keys, "regions"), value["regions"], regions, None)
    if value.get("ages") is not None:
        within = _side(document, (*keys, "ages"), value["ages"], ages, groups.ages)
    names = [pair_name(region, age) for region in regions for age in ages]
    return _by_name(np.kron(between, within), names)


def _side(
    document: Document, keys: Keys, value: Any, sizes: dict[str, float], ages: AgeStructure | None
) -> Array:
    from hawkesflow.engines.numerics.mixing import matrix_of

    side = WrittenGroups({name: {"population": size} for name, size in sizes.items()}, ages=ages)
    written = written_setting(document, keys, value, side)
    written = {"matrix": written} if isinstance(written, list) else written
    if keys[-1] == "regions" and isinstance(written, dict):
        written = {"shares": True} | written
    setting = document.checked(Setting, written, keys)
    if "modulation" in setting.model_fields_set:
        raise document.error((*keys, "modulation"), "belongs to the whole setting. Move it there.")
    if found := matrix_problem(setting, list(sizes)):
        raise document.error((*keys, *found[0]), f": {found[1].rstrip('.')}.")
    people = np.array([*sizes.values()])
    if ages is None:
        document.warn_at(keys, doubts_about([setting], tuple(sizes), people, [value], is_all=False))
    return matrix_of(setting, tuple(sizes), people)
