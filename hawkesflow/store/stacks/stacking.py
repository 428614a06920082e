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
import zarr

from hawkesflow.errors import HawkesflowError
from hawkesflow.store.layout import Shape
from hawkesflow.store.stacks import NUMBERS, origin_of
from hawkesflow.store.stacks.shelf import ShelvedResult
from hawkesflow.store.variables.registry import COORDINATES, DONE, FAILED, VARIABLES

_OF_THE_WHOLE = ("hawkesflow_format", "kind", "name", "description", "spec", "versions")
_CHUNK_VALUES = 2_000_000
_LARGE, _SMALL = 20_000_000, 500_000  # values of a variable


class StackEntry(NamedTuple):
    """A result or an error. Results with the same `fingerprint` had the same input."""

    labels: dict[str, Any]
    outcome: ShelvedResult | HawkesflowError
    fingerprint: str = ""

    @property
    def result(self) -> ShelvedResult | None:
        return self.outcome if isinstance(self.outcome, ShelvedResult) else None


def stacked(entries: Sequence[StackEntry], to_write: bool = False) -> xr.Dataset:
    """There is an entry for each combination of labels, in order. Raises if all have failed.

    Large variables are put together only as they are read. `to_write`, all but small ones are.
    """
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
            (entry.result.variables[name].read, [place[dim] for dim in model.dims])
            if place and entry.result is not None and name in entry.result.variables
            else None
            for entry, place in zip(entries, places, strict=True)
        ]
        if any(name in each.coords for each in results):
            values = np.zeros(inner, model.dtype)
            for piece in filter(None, pieces):
                values[_window(piece[1])] = piece[0]()
            coordinates[name] = (model.dims, values, model.attrs)
        else:
            values, encoding = _dense(pieces, shape, inner, model.dtype, to_write)
            variables[name] = (outer + model.dims, values, model.attrs, encoding)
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


def _index(result: ShelvedResult, dim: Any) -> pd.Index:
    return pd.Index(
        result.variables[dim].read() if dim in result.coords else range(result.sizes[dim])
    )


def _indexes(results: list[ShelvedResult]) -> dict[Any, pd.Index]:
    found: dict[Any, pd.Index] = {}
    for result in results:
        for dim in result.sizes:
            own = _index(result, dim)
            found[dim] = found.get(dim, own).union(own, sort=None if dim == "day" else False)
    return found


def _places(result: ShelvedResult, indexes: dict[Any, pd.Index]) -> dict[Any, Any]:
    return {dim: _short(indexes[dim].get_indexer(_index(result, dim))) for dim in result.sizes}


def _window(places: list[Any]) -> tuple[Any, ...]:
    if not any(isinstance(p, list) for p in places):
        return tuple(slice(p["first"], p["first"] + p["size"]) for p in places)
    return np.ix_(
        *(p if isinstance(p, list) else np.arange(p["size"]) + p["first"] for p in places)
    )


def _filled(pieces: list[Any], outer: Shape, inner: Shape, dtype: np.dtype) -> np.ndarray:
    values = np.full((len(pieces), *inner), np.nan if dtype.kind == "f" else 0, dtype)
    for number, piece in enumerate(pieces):
        if piece is not None:
            values[number, ...][_window(piece[1])] = piece[0]()
    return values.reshape(outer + inner)


def _dense(
    pieces: list[Any], outer: Shape, inner: Shape, dtype: np.dtype, to_write: bool
) -> tuple[Any, dict[str, Shape]]:
    """A variable's values and encoding. Zarr chooses the files' chunks, unless it is large."""
    size, encoding = len(pieces) * math.prod(inner), {}
    if size > _LARGE:
        steps = (*[1] * (len(outer) - 1), max(1, _CHUNK_VALUES // math.prod(inner)))
    elif size > _SMALL and to_write:
        steps = encoding["chunks"] = zarr.create_array({}, shape=outer + inner, dtype=dtype).chunks
    else:
        return _filled(pieces, outer, inner, dtype), encoding
    import dask
    import dask.array as da

    def joined(numbers: np.ndarray, axis: int) -> Any:
        if axis < len(outer):
            parts = np.split(numbers, range(steps[axis], outer[axis], steps[axis]), axis)
            return da.concatenate([joined(part, axis + 1) for part in parts], axis)
        fill = partial(_filled, [pieces[n] for n in numbers.flat], numbers.shape, inner, dtype)
        return da.from_delayed(dask.delayed(fill, pure=False)(), numbers.shape + inner, dtype)

    return joined(np.arange(len(pieces)).reshape(outer), 0), encoding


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
                "places": place,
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
