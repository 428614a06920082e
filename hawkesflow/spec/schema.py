"""The JSON Schema of a spec, made from the classes that validate one."""

from typing import Any

from pydantic import create_model
from pydantic.json_schema import GenerateJsonSchema

from hawkesflow.model.contacts import MOST_SETTINGS
from hawkesflow.model.groups import Group
from hawkesflow.model.process import Model
from hawkesflow.spec.populations.regions_by_ages import SIDES
from hawkesflow.spec.sections.data import Data
from hawkesflow.spec.sections.files import TableFile
from hawkesflow.spec.sections.fit import Fit
from hawkesflow.spec.sections.forecast import Forecast
from hawkesflow.spec.sections.group_files import ColumnFile, GroupTable, MatrixFile, MatrixKind
from hawkesflow.spec.sections.invert import Invert
from hawkesflow.spec.sections.optimize import Optimize
from hawkesflow.spec.sections.outbreak import Outbreak
from hawkesflow.spec.sections.sweep import AxisSpec
from hawkesflow.spec.sections.time import Time
from hawkesflow.spec.sections.top_level import Spec

_DATE = {"type": "string", "pattern": r"^\d{4}-\d\d-\d\d"}


class _WithShortForms(GenerateJsonSchema):
    """Adds the short forms that validators expand, of which pydantic knows nothing.

    They are found by trying them on the validator, so this cannot fall out of step.
    """

    def function_before_schema(self, schema: Any) -> dict[str, Any]:
        written_out = super().function_before_schema(schema)
        if "json_schema_input_schema" in schema or schema["function"]["type"] != "no-info":
            return written_out
        expand, forms = schema["function"]["function"], []
        for kind, example in (("number", 1.5), ("string", "a"), ("boolean", True), ("array", [])):
            try:
                expanded = expand(example)
            except ValueError:
                continue
            if type(expanded) is type(example):
                continue
            if expanded == [example] and "items" in written_out:
                forms.append(written_out["items"])
            elif kind != "boolean" or isinstance(expanded, list):
                forms.append({"type": kind})
        unique = [form for number, form in enumerate(forms) if form not in forms[:number]]
        return {"anyOf": [written_out, *unique]} if unique else written_out


def spec_schema() -> dict[str, Any]:
    """A spec that builds on another may leave out or remove any key, so its schema is looser."""
    whole = create_model(
        "Whole",
        __base__=Spec,
        __doc__=Spec.__doc__,
        time=(Time, ...),
        model=(Model, ...),
        sweep=(dict[str, AxisSpec | None] | None, None),
        data=(Data | None, None),
        fit=(Fit | None, None),
        invert=(Invert | None, None),
        forecast=(Forecast | None, None),
        outbreak=(Outbreak | None, None),
        optimize=(Optimize | None, None),
    )
    strict = whole.model_json_schema(schema_generator=_WithShortForms)
    definitions = strict.pop("$defs") | {"Spec": strict}
    file_keys = TableFile.model_json_schema(schema_generator=_WithShortForms)["properties"]
    for each in definitions.values():
        if each.get("properties", {}).get("type", {}).get("const") == "table":
            each["properties"] |= file_keys
            each["required"].remove("points")
    changes = {key: definitions["Model"]["properties"][key] for key in Group.model_fields}
    group = {"type": "object", "properties": changes, "additionalProperties": False}
    groups = definitions["Model"]["properties"]["groups"]["anyOf"][0]
    groups["additionalProperties"] = {"anyOf": [_rewritten(group, True), {"type": "null"}]}
    _add_files_of_populations(definitions, groups)
    data = definitions["Data"]
    data["additionalProperties"] = data["properties"]["detected"]
    # A forecast's data say which days it has, and an outbreak's give its model too.
    strict["required"], strict["allOf"] = [], []
    for key, sections in (("time", ("forecast", "outbreak")), ("model", ("outbreak",))):
        absent = {"properties": {section: {"type": "null"} for section in sections}}
        strict["allOf"].append({"if": absent, "then": {"required": [key]}})
    # An inversion finds the immigrants itself.
    definitions["Model"]["required"].remove("immigrants")
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "hawkesflow spec",
        "if": {"anyOf": [{"required": ["extends"]}, {"required": ["from"]}]},
        "then": {"$ref": "#/$defs/Spec.partial"},
        "else": {"$ref": "#/$defs/Spec"},
        "$defs": {name: _rewritten(each, False) for name, each in definitions.items()}
        | {f"{name}.partial": _rewritten(each, True) for name, each in definitions.items()},
    }


def _add_files_of_populations(definitions: dict[str, Any], groups: dict[str, Any]) -> None:
    """Tables of groups, regions by ages, and matrices in files, which the model never sees."""

    def named(name: str) -> dict[str, str]:
        return {"$ref": f"#/$defs/{name}"}

    for kind in (GroupTable, ColumnFile, MatrixFile):
        definitions[kind.__name__] = kind.model_json_schema(schema_generator=_WithShortForms)
    changes = {"additionalProperties": groups["additionalProperties"]}
    table = definitions["GroupTable"] = definitions["GroupTable"] | changes
    table["required"].append("type")
    table["properties"]["columns"]["additionalProperties"] = {
        "anyOf": [{"type": ["string", "number", "null"]}, named("ColumnFile")]
    }
    sides: dict[str, Any] = {side: {"anyOf": [groups, named("GroupTable")]} for side in SIDES}
    sides["type"] = {"const": "regions_by_ages"}
    crossed = {"type": "object", "properties": sides, "required": list(sides)} | changes
    model, setting = definitions["Model"]["properties"], definitions["Setting"]["properties"]
    model["groups"]["anyOf"] += [named("GroupTable"), crossed]
    setting |= MatrixKind.model_json_schema()["properties"]
    options = {key: each for key, each in setting.items() if key != "matrix"}
    definitions["MatrixFile"]["properties"]["type"] = {"const": "table"}
    forms = {
        "MatrixFile": definitions["MatrixFile"],
        "CrossedMatrix": {
            "type": "object",
            "properties": {side: named("AnySetting") for side in SIDES},
            "additionalProperties": False,
        },
    }
    for name, form in forms.items():
        definitions[name] = form
        definitions[f"Bare{name}"] = form | {"properties": form["properties"] | options}
    rows, by_name = setting["matrix"].pop("oneOf")
    setting["matrix"]["anyOf"] = [rows, by_name, *map(named, forms)]
    definitions["AnySetting"] = {
        "anyOf": [named("Setting"), rows, by_name, *(named(f"Bare{n}") for n in forms)]
    }
    several = {"type": "object", "minProperties": 1, "maxProperties": MOST_SETTINGS}
    several["additionalProperties"] = named("AnySetting")
    model["contacts"]["anyOf"] = [several, named("AnySetting"), {"type": "null"}]


def _rewritten(node: Any, is_partial: bool) -> Any:
    """Standard JSON Schema in place of pydantic's keywords, and loosened if it is partial."""
    if isinstance(node, list):
        return [_rewritten(item, is_partial) for item in node]
    if not isinstance(node, dict):
        return node
    if node.get("format") in ("date", "date-time"):
        return _DATE
    renamed = {"oneOf": "anyOf", "ge": "minimum", "le": "maximum", "multiple_of": "multipleOf"}
    renamed |= {"gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
    result: dict[str, Any] = {}
    for key, value in node.items():
        if key == "properties":
            result[key] = {name: _property(each, is_partial) for name, each in value.items()}
        elif key == "$ref":
            result[key] = value + ".partial" * (is_partial and not value.endswith(".partial"))
        elif key == "default":
            result[key] = value
        elif key not in ("discriminator", "title") and (key != "required" or not is_partial):
            result[renamed.get(key) or key] = _rewritten(value, is_partial)
    if "discriminator" in node and not is_partial:
        result |= {"type": "object", "required": ["type"]}
    return result


def _property(schema: dict[str, Any], is_partial: bool) -> dict[str, Any]:
    rewritten = _rewritten(schema, is_partial)
    return {"anyOf": [rewritten, {"type": "null"}]} if is_partial else rewritten
