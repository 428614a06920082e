"""Put the results of groups and dates together, as one Dataset."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.errors import HawkesflowError
from hawkesflow.store.stacks import NUMBERS, origin_of
from hawkesflow.store.variables.registry import COORDINATES, DONE, FAILED, VARIABLES

_OF_THE_WHOLE = ("hawkesflow_format", "kind", "name", "description", "spec", "versions")
_CHUNK_VALUES = 2_000_000
_MOST_IN_MEMORY = 20_000_000


class StackEntry(NamedTuple):
    """A result or an error. Results with the same `fingerprint` had the same input."""

    labels: dict[str, Any]
    outcome: xr.Dataset | HawkesflowError
    fingerprint: str = ""

    @property
    def result(self) -> xr.Dataset | None:
        return self.outcome if isinstance(self.outcome, xr.Dataset) else None


def stacked(entries: Sequence[StackEntry]) -> xr.Dataset:
    """There is an entry for each combination of labels, in order. Raises if all have failed."""
    results = [entry.result for entry in entries if entry.result is not None]
    if not results:
        raise next(e.outcome for e in entries[::-1] if isinstance(e.outcome, HawkesflowError))
    labels = {d: list(dict.fromkeys(e.labels[d] for e in entries)) for d in entries[0].labels}
    outer, shape = tuple(labels), tuple(map(len, labels.values()))
    indexes = _indexes(results)
    places = [entry.result and _places(entry.result, indexes) for entry in entries]
    models = {name: each.variables[name] for each in results for name in each.variables}
    coordinates: dict[Any, Any] = {}
    variables: dict[Any, Any] = {}
    for name, model in models.items():
        inner = tuple(len(indexes[dim]) for dim in model.dims)
        pieces = [
            (entry.result.variables[name].values, [place[dim] for dim in model.dims])
            if place and entry.result is not None and name in entry.result.variables
            else None
            for entry, place in zip(entries, places, strict=True)
        ]
        if any(name in each.coords for each in results):
            values = np.zeros(inner, model.dtype)
            for piece in filter(None, pieces):
                values[np.ix_(*piece[1])] = piece[0]
            coordinates[name] = (model.dims, values, model.attrs)
        else:
            values = _dense(pieces, shape, inner, model.dtype)
            variables[name] = (outer + model.dims, values, model.attrs)
    for key in (key for key in NUMBERS if any(key in each.attrs for each in results)):
        numbers = [e.result.attrs.get(key, np.nan) if e.result else np.nan for e in entries]
        variables[key] = (outer, np.reshape(numbers, shape) * 1.0, {"long_name": NUMBERS[key]})
    status = np.array([FAILED if entry.result is None else DONE for entry in entries], np.int8)
    variables["status"] = (outer, status.reshape(shape), VARIABLES["status"].attrs())
    for dim, each in labels.items():
        coordinates[dim] = (
            dim,
            np.array(each, object if dim == "group" else int),
            COORDINATES[dim],
        )
    whole = xr.Dataset(variables, coordinates, _attrs(entries, places, set(models)))
    if "as_of" in labels and (origin := origin_of(whole)):
        dates = np.datetime64(origin, "s") + whole["as_of"].values.astype("timedelta64[D]")
        whole.coords["as_of_date"] = ("as_of", dates, COORDINATES["as_of_date"])
    return whole


def _indexes(results: list[xr.Dataset]) -> dict[Any, pd.Index]:
    found: dict[Any, pd.Index] = {}
    for result in results:
        for dim in result.dims:
            own = result.get_index(dim)
            found[dim] = found.get(dim, own).union(own, sort=None if dim == "day" else False)
    return found


def _places(result: xr.Dataset, indexes: dict[Any, pd.Index]) -> dict[Any, np.ndarray]:
    return {dim: indexes[dim].get_indexer(result.get_index(dim)) for dim in result.dims}


def _filled(pieces: list[Any], inner: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    values = np.full((len(pieces), *inner), np.nan if dtype.kind == "f" else 0, dtype)
    for number, piece in enumerate(pieces):
        if piece is not None:
            values[(number, *np.ix_(*piece[1]))] = piece[0]
    return values


def _dense(
    pieces: list[Any], shape: tuple[int, ...], inner: tuple[int, ...], dtype: np.dtype
) -> Any:
    """A long backtest is mostly blank, so its values are put together only as they are read."""
    if len(pieces) * math.prod(inner) <= _MOST_IN_MEMORY:
        return _filled(pieces, inner, dtype).reshape(shape + inner)
    import dask
    import dask.array as da

    def chunk(some: list[Any]) -> Any:
        filled = dask.delayed(partial(_filled, some, inner, dtype), pure=False)()
        return da.from_delayed(filled, (len(some), *inner), dtype)

    step = max(1, _CHUNK_VALUES // math.prod(inner))
    rows = [pieces[first : first + shape[-1]] for first in range(0, len(pieces), shape[-1])]
    joined = [
        da.concatenate([chunk(row[i : i + step]) for i in range(0, len(row), step)]) for row in rows
    ]
    return da.stack(joined) if len(shape) > 1 else joined[0]


def _attrs(entries: Sequence[StackEntry], places: list[Any], names: set[Any]) -> dict[str, Any]:
    every = [entry.result.attrs for entry in entries if entry.result is not None]
    common = {
        key: value
        for key, value in every[0].items()
        if key in _OF_THE_WHOLE
        or (key not in (*NUMBERS, "warnings") and all(a.get(key) == value for a in every))
    }
    # Many results share a warning or a model, so each is written once and named by its number.
    texts: dict[str, int] = {}
    records = []
    for entry, place in zip(entries, places, strict=True):
        record: dict[str, Any] = {"labels": entry.labels, "error": ""}
        if entry.result is None:
            record["error"] = str(entry.outcome)
        else:
            own = {k: json.dumps(v) for k, v in entry.result.attrs.items() if k not in common}
            record |= {
                "fingerprint": entry.fingerprint,
                "attrs": {key: texts.setdefault(text, len(texts)) for key, text in own.items()},
                "lacks": sorted(names - set(entry.result.variables)),
                "places": {dim: _short(at) for dim, at in place.items()},
            }
        records.append(record)
    results = json.dumps(
        {
            "records": records,
            "values": list(map(json.loads, texts)),
            "variables": sorted(names),
            "shared": sorted(common),
        }
    )
    return common | {"warnings": _warnings(entries), "results": results}


def _short(at: np.ndarray) -> Any:
    is_stretch = (np.diff(at) == 1).all()
    return {"first": int(at[0]), "size": len(at)} if is_stretch else at.tolist()


def _warnings(entries: Sequence[StackEntry]) -> list[str]:
    """Those of the latest date, each once, behind its groups unless it is about all."""
    done = [(entry.labels, entry.result) for entry in entries if entry.result is not None]
    latest = [pair for pair in done if pair[0].get("as_of") == done[-1][0].get("as_of")]
    groups = defaultdict(list)
    for labels, result in latest:
        for note in dict.fromkeys(result.attrs.get("warnings", ())):
            groups[note].append(labels.get("group", ""))
    return [
        note if len(some) == len(latest) else f"{_few(some)}: {note}"
        for note, some in sorted(groups.items(), key=lambda pair: -len(pair[1]))
    ]


def _few(groups: list[str]) -> str:
    return ", ".join(groups[:4]) + (f" and {len(groups) - 4} more" if len(groups) > 4 else "")
