"""Say in plain words what pydantic found wrong, and under which keys."""

import json
import re
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from hawkesflow.model.groups import Group
from hawkesflow.text import suggestion

Keys = tuple[str | int, ...]

_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "at most"),
}
_WANTED = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "date": "a date like 2020-02-24",
    "list": "a list like [a, b]",
    "tuple": "a list like [a, b]",
    "dict": "a mapping like {key: value}",
    "model": "a mapping like {key: value}",
}
# What to write in place of a value that is no mapping, by how its keys end.
_EXAMPLES = {
    r"\bpopulation$": "a number of people, or a mapping like {size: 50000, immune: 0.8}",
    r"\bvaccination$": "a mapping like {doses: 1000, coverage: 0.8}",
    r"\bgroups\.[^.]+$": "a mapping like {population: 50000}",
    r"\bprotection$": "a mapping like {vaccinated: 0.8}",
    r"\boutcomes$": "a mapping like {deaths: {probability: 0.01}}",
    r"\boutcomes\.[^.]+$": "a mapping like {probability: 0.01, delay: 20}",
    r"\bcontacts(\.[^.]+)?$": "a matrix like [[2, 1], [1, 3]], or a file like {path: home.csv}",
    r"\bmatrix\.[^.]+$": "a mapping like {group: contacts}",
}


def dotted(keys: Keys) -> str:
    return ".".join(map(str, keys))


def shown(value: Any) -> str:
    """A value as it might be written in a spec, cut short."""
    text = repr(value) if isinstance(value, str) else json.dumps(value, default=str)
    return text if len(text) <= 60 else text[:57] + "..."


def explain(
    error: ValidationError, kind: type[BaseModel], value: Any, keys: Keys
) -> tuple[Keys, str]:
    """The keys at fault, and the rest of a sentence that begins with them."""
    # A misspelt key also shows up as a missing one. The misspelling is the more useful of the two.
    detail = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    inner = keys + _written_keys(detail, value)
    return inner, _problem(detail, kind, inner)


def _written_keys(detail: ErrorDetails, node: Any) -> Keys:
    """pydantic's location, without the steps that it adds for members of unions."""
    keys: list[str | int] = []
    tag_passed = False
    for number, step in enumerate(detail["loc"], 1):
        if isinstance(node, dict) and not tag_passed and node.get("type") == step:
            tag_passed = True
        elif (isinstance(node, dict) and step in node) or (
            isinstance(node, list) and isinstance(step, int) and step < len(node)
        ):
            keys.append(step)
            node, tag_passed = node[step], False  # type: ignore[index]
        elif paths := _paths_through(node, detail["loc"][number - 1 :]):
            return (*keys, paths[0])
        elif detail["type"] == "missing" and number == len(detail["loc"]):
            keys.append(step)
    return tuple(keys)


def _paths_through(node: Any, steps: Keys) -> list[str]:
    """The keys that are written as paths, such as a rule's `contacts.school`, and lead this way."""
    paths = [key for key in node if "." in str(key)] if isinstance(node, dict) else []
    return [key for key in paths if f"{key}.".startswith(f"{dotted(steps)}.")]


def _problem(detail: ErrorDetails, kind: type[BaseModel], keys: Keys) -> str:
    code, found, about = detail["type"], detail["input"], detail.get("ctx", {})
    if code == "extra_forbidden":
        return _unknown_key(detail, kind, keys)
    if code == "missing":
        return "is missing. Add it."
    if code in ("union_tag_invalid", "union_tag_not_found"):
        tags = [t for each in _classes_at(kind, detail["loc"]) if (t := _tag(each))]
        if "tag" not in about:
            return f"needs a type. {suggestion('', tags)}"
        return f"has the unknown type {shown(about['tag'])}. {suggestion(about['tag'], tags)}"
    if code in _BOUNDS:
        name, words = _BOUNDS[code]
        is_percent = about.get("le") == 1 and type(found) in (int, float) and 2 <= found <= 100
        hint = f" Write {found:g}% as {found / 100:g}." if is_percent else ""
        return f"must be {words} {about[name]:,.12g}, not {shown(found)}.{hint}"
    if code == "literal_error":
        return f"must be {about['expected']}, not {shown(found)}."
    if code == "too_short":
        return f"needs {about['min_length']} or more entries. Add some."
    if code == "too_long":
        return f"may have at most {about['max_length']:,} entries. Remove some."
    if code == "value_error":
        reason = str(about["error"]).rstrip(".")
        reason += "" if reason.endswith("?") else "."
        return reason if reason.startswith("must ") else f": {reason}"
    wanted = _WANTED.get(code.partition("_")[0])
    if wanted is None:
        return f": {detail['msg']}."
    if code == "model_attributes_type":
        wanted = "a mapping like {type: ..., key: value}"
    elif wanted == _WANTED["dict"]:
        examples = (text for form, text in _EXAMPLES.items() if re.search(form, dotted(keys)))
        wanted = next(examples, wanted)
    return f"must be {wanted}, not {shown(found)}.{_spelling_hint(found)}"


def _unknown_key(detail: ErrorDetails, kind: type[BaseModel], keys: Keys) -> str:
    *parents, key = detail["loc"]
    owners = _classes_at(kind, tuple(parents))
    fields = [field.alias or name for each in owners for name, field in each.model_fields.items()]
    owner = (owners and _tag(owners[0])) or dotted(keys[:-1]) or "a spec"
    mend = suggestion(key, [name for name in fields if name != "type"])
    if detail["input"] is None and re.fullmatch(r"\d[\d.e-]*", str(key)):
        mend = "Write numbers with a decimal point, and no comma."
    elif detail["input"] is None and re.search("[:=]", str(key)):
        mend = "Write `key: value`, with a space after the colon."
    elif detail["input"] is None and " " in str(key):
        mend = "Inside { }, put text that has a comma in quotes."
    return f"is not a field of {owner}. {mend}"


def _spelling_hint(found: Any) -> str:
    if not isinstance(found, str):
        return ""
    if re.fullmatch(r"-?[\d.]+(,\d+)+", found):
        return " Write numbers with a decimal point, and no comma."
    if re.match("[−–—]", found):
        return " Write the minus sign as a plain hyphen."
    return " Write a share as a fraction, such as 0.06." if found.endswith("%") else ""


def _classes_at(kind: type[BaseModel], location: Keys) -> list[type[BaseModel]]:
    """The classes that may stand at one of pydantic's locations."""
    classes, in_mapping = [kind], False
    for step in location:
        if in_mapping or isinstance(step, int):
            in_mapping = False
        elif len(classes) > 1 and (tagged := [each for each in classes if _tag(each) == step]):
            classes = tagged
        elif step == "groups" and classes and "groups" in classes[0].model_fields:
            classes, in_mapping = [Group], True
        elif classes and (field := classes[0].model_fields.get(step)):
            classes = _classes_in(field.annotation)
            in_mapping = _is_mapping(field.annotation)
    return classes


def _is_mapping(annotation: Any) -> bool:
    """Whether it is a dict, perhaps an annotated or optional one."""
    if get_origin(annotation) in (Annotated, Union, UnionType):
        return _is_mapping(get_args(annotation)[0])
    return get_origin(annotation) is dict


def _classes_in(annotation: Any) -> list[type[BaseModel]]:
    if arguments := get_args(annotation):
        return [each for argument in arguments for each in _classes_in(argument)]
    is_class = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    return [annotation] if is_class else []


def _tag(kind: type[BaseModel]) -> str | None:
    field = kind.model_fields.get("type")
    return field.default if field is not None and isinstance(field.default, str) else None
