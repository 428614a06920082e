"""Tables whose columns come with names and types: DataFrames and JSON records."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hawkesflow.data.tables.cells import as_text
from hawkesflow.data.tables.header import Sheets, Table
from hawkesflow.errors import InputError


def frame_sheet(frame: pd.DataFrame) -> Table:
    """The names as line 0, and then the rows. An index that is not just row numbers is a column."""
    header = [
        " ".join(map(as_text, name)).strip() if isinstance(name, tuple) else as_text(name)
        for name in frame.columns
    ]
    columns = [column for _, column in frame.items()]
    for index in map(frame.index.get_level_values, reversed(range(frame.index.nlevels))):
        # In JSON, pandas writes its dates as milliseconds.
        is_time = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
        is_time |= any(re.fullmatch(r"\d{12,13}", str(first)) for first in index[:1])
        title = as_text(index.name or ("date" if is_time else ""))
        if (title or not pd.api.types.is_numeric_dtype(index)) and title not in header:
            header, columns = [title, *header], [index.to_series(), *columns]
    texts = np.full((len(frame) + 1, len(header) or 1), "", object)
    for i, column in enumerate(columns):
        try:
            codes, values = pd.factorize(column)
        except (TypeError, NotImplementedError):  # its cells are lists, or the like
            codes, values = pd.factorize(column.astype(object).map(str, na_action="ignore"))
        texts[0, i] = header[i]
        texts[1:, i] = np.array([*map(as_text, values.tolist()), ""], object)[codes]
    return Table("", [], np.arange(len(texts)), texts)


def json_sheets(text: str, name: str) -> Sheets:
    """Each list of records in a JSON file, under its key. There may also be a record a line."""
    with suppress(RecursionError):
        return {key: frame_sheet(frame) for key, frame in _frames(_parsed(text, name), "")}
    return {}


def _parsed(text: str, name: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        with suppress(json.JSONDecodeError):
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        problem = f"is JSON that is damaged or cut short ({error.msg})"
        raise InputError(
            f"{name}:{error.lineno}: {problem}. Correct it, or get it again."
        ) from None


def _frames(node: Any, key: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if _is_list_of(node, dict):
        yield key, pd.json_normalize(node)
    elif _is_grid(node) and _is_list_of(node[0], str):
        yield key, pd.DataFrame(node[1:], columns=node[0])
    elif not isinstance(node, dict) or not node:
        return
    elif isinstance(node.get("data"), list) and isinstance(node.get("columns"), list):
        index = node.get("index")
        for _, frame in _frames([[*map(str, node["columns"])], *node["data"]], key):
            fits = isinstance(index, list) and len(index) == len(frame)
            yield key, frame.set_axis(index) if fits else frame
    elif _has_columns(list(node.values())):
        # The outer keys may be those of the rows: their dates, or their numbers.
        is_by_row = all(each[:1].isdigit() for each in node) and _is_list_of([*node.values()], dict)
        yield key, pd.DataFrame.from_dict(node, "index" if is_by_row else "columns")
    else:
        # A schema describes the records, in a list that looks like more of them.
        for inner in (each for each in node if each not in ("schema", "fields", "meta")):
            yield from _frames(node[inner], f"{key}.{inner}".lstrip("."))


def _is_list_of(node: Any, kind: type) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(each, kind) for each in node)


def _is_grid(node: Any) -> bool:
    return _is_list_of(node, list) and len(set(map(len, node))) == 1


def _has_columns(parts: list[Any]) -> bool:
    """Whether these are lists of equal length, or mappings with the same keys, of plain values."""
    if _is_list_of(parts, dict) and all(each.keys() == parts[0].keys() for each in parts):
        parts = [list(each.values()) for each in parts]
    return _is_grid(parts) and not any(isinstance(x, dict | list) for each in parts for x in each)
