"""What a hub accepts, from its `hub-config/`, in any version of the hubverse's schema.

Every value of a task's column is kept as the text that a CSV file has for it.
"""

import datetime
import json
import math
import os
import re
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from hawkesflow.errors import InputError
from hawkesflow.text import is_url, local_path

MISSING = "NA"
TASKS = Path("hub-config", "tasks.json")
_ROUND_COLUMNS = ("reference_date", "origin_date", "forecast_date", "nowcast_date")
_END_COLUMNS = ("target_end_date", "target_date")


class HubValues(NamedTuple):
    """The values that a column must have, and all that it may have."""

    required: tuple[str, ...] = ()
    allowed: tuple[str, ...] = (MISSING,)


class HubOutput(NamedTuple):
    """An output type. Samples have `counts` in place of `ids`, but in the oldest schemas."""

    is_required: bool
    ids: HubValues
    is_whole: bool
    low: float
    high: float
    counts: tuple[int, int] | None
    longest_id: float
    apart: tuple[str, ...] | None  # the columns within whose values a sample is one path


class HubTarget(NamedTuple):
    """`keys` are its columns' values. `unfit` says why it is no series of weeks, if it is not."""

    name: str
    keys: dict[str, str]
    units: str
    unfit: str


class HubTask(NamedTuple):
    """One of a round's `model_tasks`."""

    columns: dict[str, HubValues]
    outputs: dict[str, HubOutput]
    targets: tuple[HubTarget, ...]

    @property
    def end_column(self) -> str | None:
        return next((name for name in _END_COLUMNS if name in self.columns), None)


class HubRound(NamedTuple):
    """`column` holds the round's `date`, if any does. `name` begins the names of its files."""

    name: str
    date: datetime.date
    due: datetime.date
    column: str | None
    tasks: tuple[HubTask, ...]
    formats: tuple[str, ...]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for task in self.tasks for name in task.columns))


class Hub(NamedTuple):
    """`types` are the hubverse's names for the types of a file's columns."""

    folder: Path
    output: Path
    rounds: tuple[HubRound, ...]
    types: dict[str, str]


class NoHubConfig(InputError):
    """A folder does not say what it accepts."""


def read_hub(folder: str | os.PathLike[str]) -> Hub:
    """The hub in a folder. Its rounds are in the order of their dates."""
    if is_url(local_path(folder)):
        raise InputError("A hub is read from this machine. Clone it, and give its folder.")
    root = Path(local_path(folder))
    if not (path := root / TASKS).is_file():
        raise NoHubConfig(f"{path} does not exist. Give the folder of the hub's clone.")
    tasks, admin = read_json(path), read_json(path.with_name("admin.json"))
    try:
        blocks = _resolved(tasks["rounds"], tasks)
        if blocks and all("model_tasks" in each and "round_id" not in each for each in blocks):
            raise NoHubConfig(f"{path} has no round_id. Take the hub's own file.")
        formats = admin.get("file_format") or ["csv"]
        rounds = [each for block in blocks for each in _rounds(block, formats)]
        types = _types(blocks, tasks.get("output_type_id_datatype"))
        output = Path(admin.get("model_output_dir") or "model-output")
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        what = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{path} does not follow the hubverse's schema: {what}. Take the hub's own file."
        ) from None
    if not rounds:
        raise InputError(f"{path} has no round with a date. Update the hub's clone.")
    if output.is_absolute() or ".." in output.parts:
        raise InputError(f"{path.parent}: model_output_dir, {output}, must lie within the hub.")
    return Hub(root, root / output, tuple(sorted(rounds, key=lambda each: each.date)), types)


def read_json(path: Path) -> dict[str, Any]:
    """A file of the hub's configuration, or nothing if there is none."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig")) if path.exists() else {}
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}. Take the hub's own file.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} is no JSON object. Take the hub's own file.")
    return content


def cell_text(value: Any) -> str:
    """A value as a hub's CSV file has it."""
    if value is None or value != value or value == "":
        return MISSING
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def date_in(text: str) -> datetime.date | None:
    try:
        return datetime.date.fromisoformat(text) if text[4:5] == "-" else None
    except ValueError:
        return None


def _resolved(node: Any, whole: dict[str, Any]) -> Any:
    """Early hubs name their lists once, under `$defs`."""
    if isinstance(node, list):
        return [_resolved(each, whole) for each in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        return _resolved(reduce(dict.__getitem__, node["$ref"].split("/")[1:], whole), whole)
    return {key: _resolved(value, whole) for key, value in node.items()}


def _listed(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]


def _given(values: dict[str, Any]) -> list[Any]:
    return [*_listed(values.get("required")), *_listed(values.get("optional"))]


def _values(values: dict[str, Any]) -> HubValues:
    required = tuple(map(cell_text, _listed(values.get("required"))))
    return HubValues(required, tuple(dict.fromkeys(map(cell_text, _given(values)))) or (MISSING,))


def _ids(output: dict[str, Any]) -> dict[str, Any]:
    return output.get("output_type_id") or output.get("type_id") or {}


def _output(given: dict[str, Any]) -> HubOutput:
    ids, value = _values(_ids(given)), given["value"]
    samples = given.get("output_type_id_params") or {}
    counts = (samples.get("min_samples_per_task", 1), samples.get("max_samples_per_task", 100))
    apart = samples.get("compound_taskid_set")
    return HubOutput(
        # Before version 4, an output type was required if any of its ids was.
        is_required=given.get("is_required", samples.get("is_required", bool(ids.required))),
        ids=ids,
        is_whole=value.get("type") == "integer",
        low=-math.inf if value.get("minimum") is None else float(value["minimum"]),
        high=math.inf if value.get("maximum") is None else float(value["maximum"]),
        counts=(int(counts[0]), int(counts[1])) if samples else None,
        longest_id=samples.get("max_length") or math.inf,
        apart=None if apart is None else tuple(apart),
    )


def _task(given: dict[str, Any]) -> HubTask:
    columns = {name: _values(values) for name, values in given["task_ids"].items()}
    kinds = {k: each for k, each in given["output_type"].items() if k != "target_metadata"}
    task = HubTask(columns, {kind: _output(each) for kind, each in kinds.items()}, ())
    described = given.get("target_metadata") or [
        {"target_id": name, "target_keys": {"target": name} if "target" in columns else None}
        for name in columns.get("target", HubValues()).allowed
    ]
    return task._replace(targets=tuple(_target(each, task) for each in described))


def _target(given: dict[str, Any], task: HubTask) -> HubTarget:
    keys = {k: cell_text(_listed(v)[0]) for k, v in (given.get("target_keys") or {}).items()}
    name, unit, unfit = str(given["target_id"]), given.get("time_unit") or "week", ""
    steps = [task.columns.get(each or "", HubValues()) for each in ("horizon", task.end_column)]
    if not given.get("is_step_ahead", True) or all(each == HubValues() for each in steps):
        unfit = "has no horizons"
    elif unit != "week":
        unfit = f"is by {unit}"
    elif re.search(r"\bcum", name.replace("_", " ").lower()):
        unfit = "is a running total"
    elif task.outputs.keys() <= {"pmf"}:
        unfit = "takes only the chances of categories (pmf)"
    return HubTarget(name, keys, str(given.get("target_units") or ""), unfit)


def _rounds(block: dict[str, Any], formats: Any) -> Iterator[HubRound]:
    tasks, key = [_task(each) for each in block["model_tasks"]], block["round_id"]
    named: dict[str, list[HubTask]] = {key: tasks}
    if block.get("round_id_from_variable", key in tasks[0].columns):
        named = {}
        for task in tasks:
            for name in task.columns[key].allowed:
                own = task.columns | {key: HubValues((name,), (name,))}
                named.setdefault(name, []).append(task._replace(columns=own))
    for name, some in named.items():
        columns = some[0].columns
        dates = {
            column: date_in(columns[column].allowed[0])
            for column in (key, *_ROUND_COLUMNS)
            if column in columns and len(columns[column].allowed) == 1
        }
        column = next((column for column, date in dates.items() if date), None)
        date = dates[column] if column else date_in(name)
        if date and re.fullmatch(r"[\w-]+", name):
            due = _due(block.get("submissions_due") or {}, date)
            own_formats = tuple(_listed(block.get("file_format") or formats))
            yield HubRound(name, date, due, column, tuple(some), own_formats)


def _due(window: dict[str, Any], date: datetime.date) -> datetime.date:
    end = window.get("end", 0)
    due = date_in(end) if isinstance(end, str) else date + datetime.timedelta(end)
    # A hub that stays open for late or practice entries still means a forecast of its date.
    return due if due and (due - date).days < 7 else date


def _types(blocks: list[Any], id_type: str | None) -> dict[str, str]:
    """For each column, the simplest type that holds its values in every round."""
    found: dict[str, set[str]] = {"output_type": set(), "output_type_id": set(), "value": set()}
    for task in (task for block in blocks for task in block["model_tasks"]):
        for name, values in task["task_ids"].items():
            found.setdefault(name, set()).update(_types_in(values))
        for output in (each for each in task["output_type"].values() if isinstance(each, dict)):
            samples = output.get("output_type_id_params")
            found["output_type_id"] |= {samples["type"]} if samples else _types_in(_ids(output))
            found["value"].add("integer" if output["value"].get("type") == "integer" else "double")
    if id_type not in (None, "auto"):
        found["output_type_id"] = {str(id_type)}
    types = {k: "double" if kinds == {"integer", "double"} else "" for k, kinds in found.items()}
    return {k: types[k] or (min(v) if len(v) == 1 else "character") for k, v in found.items()}


def _types_in(values: dict[str, Any]) -> set[str]:
    names = {int: "integer", float: "double"}
    return {
        names.get(type(value)) or ("Date" if date_in(str(value)) else "character")
        for value in _given(values)
        if value != MISSING
    }
