"""Load a spec with all that it builds on: `extends`, `from`, tables, and values set over it."""

import copy
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hawkesflow.errors import InputError, warn_of
from hawkesflow.model.process import Model
from hawkesflow.spec.document import Document, Place, document_of
from hawkesflow.spec.extends import merged, placed, without_rivals
from hawkesflow.spec.paths import PathError, dump_for, split, with_path
from hawkesflow.spec.sections.group_files import MatrixKind
from hawkesflow.spec.sections.time import Time
from hawkesflow.spec.sections.top_level import WITH_DATA
from hawkesflow.spec.sources.choice import From, bare_text_is_path
from hawkesflow.spec.sources.futures import began_as_expected
from hawkesflow.spec.sources.searches import source_behind
from hawkesflow.spec.sources.stores import SourceStore, open_source
from hawkesflow.spec.table_files import read_model
from hawkesflow.spec.unused_keys import Lineage
from hawkesflow.spec.yaml_parser import read_value, read_yaml
from hawkesflow.store.folder import Folder
from hawkesflow.store.variables.kinds import SEARCH, kind_of

MAX_EXTENDS = 16
Source = str | os.PathLike[str] | Mapping[str, Any]


def load(
    spec: Source,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Document:
    """One document from a file or a mapping. `out` is for its store, and is searched for `from`.

    A store of it that is there keeps the future that it began with, but for `overwrite`.
    """
    if not isinstance(spec, Mapping | str | os.PathLike):
        raise InputError(f"A spec is the path of a YAML file or a dict, not {type(spec).__name__}.")
    layers = ancestry(document_of(spec) if isinstance(spec, Mapping) else read_yaml(Path(spec)))
    settings = document_of(overrides or {}).tree
    if "extends" in settings:
        raise InputError("--set extends: this cannot be set from outside. Write it in the spec.")
    if out is not None and "name" not in layers[-1].tree | settings:
        _warn_of_a_shared_store(layers, out)
    out = out or "results"
    starts = [number for number, layer in enumerate(layers) if "from" in layer.tree]
    if "from.path" in settings:
        settings["from"] = settings.pop("from.path")
    chosen = {key[5:]: settings.pop(key) for key in list(settings) if key.startswith("from.")}
    if "from" in settings:
        # It takes the place of the spec's own `from`, so the spec's changes still apply to it.
        start = document_of({"from": settings.pop("from")}, "--set from")
        if not starts:
            layers.append(Document({}, {}, layers[-1].default_name))
            starts = [len(layers) - 1]
        last = layers[starts[-1]]
        layers[starts[-1]] = placed(last, last.tree | start.tree, ("from",), start.place(()))
    document, source = Document({}), None
    for number, layer in enumerate(layers):
        if number in starts[-1:] and layer.tree["from"] is not None:
            source = _source(layer, chosen, out)
            if source.is_forecast and source.choice.future is None:
                store = Folder.at(out) / f"{_name(layers, settings)}.zarr"
                source = source.with_future("unchanged" if overwrite else _future_of(store))
            document = _started(document, layer, source)
            if kind_of(source) is SEARCH:
                document, source = _after_a_search(document, layer, source, out)
        document = merged(document, layer)
    if chosen and source is None:
        raise InputError(f"--set from.{next(iter(chosen))}: the spec has no `from`. Set that too.")
    for key, value in settings.items():
        document = _overridden(document, key, value)
    document.tree.pop("extends", None)
    trees = tuple(layer.tree for layer in reversed(layers))
    document.lineage = Lineage(trees, tuple(map(_steps, settings)))
    document.source = source
    own_start = source.time["start"] if source else None
    if source and not document.is_branched and (moved := Time.of(document).start) != own_start:
        problem = (
            f"moves the beginning of the epidemic from day {own_start:g} to {moved:g}. "
            "To record other days of the same epidemic, give time.days instead."
        )
        warn_of([str(document.error(("time", "start"), problem))])
    return document


def parse_overrides(pairs: Iterable[str] | None) -> dict[str, Any]:
    """The mapping that `--set KEY=VALUE` options stand for. Values are YAML."""
    overrides: dict[str, Any] = {}
    for pair in pairs or ():
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals or not key or not text:
            raise InputError(f"--set {pair}: write KEY=VALUE, as in --set simulate.replicates=10.")
        if key in overrides:
            warn_of([f"--set {key} is given more than once, and only the last is used. Keep one."])
            del overrides[key]
        overrides[key] = read_value(text, f"--set {key}")
    return overrides


def ancestry(document: Document) -> list[Document]:
    """The specs that one extends, the oldest first, and then itself."""
    layers, seen = [document], list[Path]()
    while layers[0].get(("extends",)) is not None:
        child = layers[0]
        path = Path(child.location(("extends",)))
        if not path.is_file():
            raise child.error(("extends",), f"names {path}, which is not a file. Mend the path.")
        if path.resolve() in seen:
            raise child.error(("extends",), f"leads back to {path}, in a loop. Remove one link.")
        if len(seen) == MAX_EXTENDS:
            raise child.error(("extends",), f"goes over {MAX_EXTENDS} files deep. Merge some.")
        seen.append(path.resolve())
        layers.insert(0, read_yaml(path))
    return layers


def _source(layer: Document, chosen: dict[str, Any], out: str | os.PathLike[str]) -> SourceStore:
    """The store that a layer starts from. `chosen` has what `--set` gave to keys of `from`."""
    keys, written = ("from",), layer.tree["from"]
    store = Folder.at(layer.location((*keys, "path") if isinstance(written, dict) else keys))
    choice = layer.checked(From, bare_text_is_path(written) | chosen, keys)
    candidates = [store, Folder.at(out) / store.name]
    if store.is_local:
        candidates.insert(1, Folder.at(choice.path))
    try:
        return open_source(candidates, choice)
    except InputError as error:
        raise layer.error(keys, str(error)) from None


def _name(layers: list[Document], settings: dict[str, Any]) -> str:
    """What the spec will be called."""
    named = [tree for tree in (*(layer.tree for layer in layers), settings) if "name" in tree]
    return str((named and named[-1]["name"]) or layers[-1].default_name)


def _warn_of_a_shared_store(layers: list[Document], out: str | os.PathLike[str]) -> None:
    """A spec that inherits its name would extend or replace the store of the spec that gave it."""
    named = [layer for layer in layers if "name" in layer.tree]
    if not (named and named[-1].tree["name"]):
        return
    store, is_there = Folder.at(out) / f"{_name(layers, {})}.zarr", False
    with suppress(Exception):  # The run itself will say what is wrong with the name or the place.
        is_there = bool(store.names())
    if is_there:
        problem = (
            f"is inherited from {named[-1].place(('name',)).label}, so both specs have the store "
            f"{store}, which exists. This one would add to it or, with --overwrite, replace it. "
            "Give this spec a `name` of its own or, to share the store, the same one."
        )
        warn_of([f"{layers[-1].place(('extends',)).label}: name {problem}".lstrip(": ")])


def _future_of(store: Folder) -> str:
    if not began_as_expected(store):
        return "unchanged"
    told = (
        f"{store} began from the forecast's expected future, in which growth fades by itself, and "
        "keeps it. For a true no change, add --overwrite or give another `name`. To keep it "
        "without this warning, write `from: {path: ..., future: expected}`."
    )
    warn_of([told])
    return "expected"


def _started(inherited: Document, layer: Document, source: SourceStore) -> Document:
    """What was inherited, with the source's model in place of its own."""
    keys, time = ("from",), source.time
    origin = layer.get(("time", "origin")) or inherited.get(("time", "origin"))
    if origin and time.get("origin") and str(origin) != str(time["origin"]):
        raise layer.error(
            keys, f"counts its days from {time['origin']}, not {origin}. Leave time.origin out."
        )
    warn_of(source.cautions)
    layer.tree["from"] = source.store.url
    # The first cases arrive at time.start, so the start belongs to the model.
    own_time = inherited.get(("time",))
    if isinstance(own_time, dict):
        time = without_rivals(time, own_time, ("time",)) | own_time | {"start": time["start"]}
    with_data = ("data", *WITH_DATA)
    tree = {key: value for key, value in inherited.tree.items() if key not in with_data}
    tree |= {"model": copy.deepcopy(source.model), "time": dict(time)}
    return placed(inherited, tree, ("model",), layer.place(keys))


def _after_a_search(
    started: Document, layer: Document, search: SourceStore, out: str | os.PathLike[str]
) -> tuple[Document, SourceStore]:
    """The winner's model goes on from the draws and the branch that it was chosen for."""
    try:
        source = source_behind(search, Folder.at(out))
    except InputError as error:
        raise layer.error(("from",), str(error)) from None
    tree = {key: value for key, value in started.tree.items() if key != "optimize"}
    tree |= {"branch": search.attrs["branch"]} if "branch" in search.attrs else {}
    return placed(started, tree, ("branch",), layer.place(("from",))), source


def _steps(key: str) -> tuple[str, ...]:
    """The keys that `--set` names. Those in the model may leave `model` out."""
    steps = tuple(key.split("."))
    return ("model", *steps) if steps[0] in Model.model_fields else steps


def _overridden(document: Document, key: str, value: Any) -> Document:
    steps = _steps(key)
    try:
        if steps[0] == "model" and len(steps) > 1:
            tree = document.tree | {"model": _set_in_model(document, split(key), value)}
        else:
            tree = _set_elsewhere(document.tree, steps, value, 0)
    except PathError as error:
        raise InputError(f"--set {error}") from None
    keys = tuple(int(step) if step.isdecimal() else step for step in steps)
    # Mappings that had to be made on the way come from the option too.
    first_new = next((n for n in range(1, len(keys)) if document.get(keys[:n]) is None), None)
    return placed(document, tree, keys[:first_new], Place(f"--set {key}"))


def _set_in_model(document: Document, steps: tuple[str, ...], value: Any) -> dict[str, Any]:
    written = document.get(("model",)) or {}
    if steps[0] == "groups" and "columns" in steps[:-1]:
        # The keys of a table's columns are dotted paths themselves.
        at = steps.index("columns") + 1
        steps = (*steps[:at], ".".join(steps[at:]))
    if steps[:2] == ("contacts", "all") and steps[-1] in MatrixKind.model_fields:
        # These keys say how to read a bare matrix, so it must stay as it is written.
        contacts = written.get("contacts")
        if isinstance(contacts, list):
            written = written | {"contacts": {"all": {"matrix": contacts}}}
        elif isinstance(contacts, dict) and "all" not in contacts:
            steps = ("contacts", *steps[2:])
    with suppress(PathError):
        return with_path(written, steps, value)
    # The path may lead through defaults that the spec does not write out.
    model = read_model(document, Time.of(document).origin)
    dump = with_path(dump_for(model, steps), steps, value)
    # The other parts stay as written, so that later options can still change their files.
    parts = ("groups", "contacts") if steps[0] == "groups" else steps[:1]
    return written | {part: dump[part] for part in parts if part in dump}


def _set_elsewhere(node: Any, steps: tuple[str, ...], value: Any, depth: int) -> Any:
    if node is not None and not isinstance(node, dict):
        return with_path(node, steps, value, depth)
    step = steps[depth]
    mapping = without_rivals(node or {}, {step: value}, steps[:depth])
    if depth < len(steps) - 1:
        mapping[step] = _set_elsewhere(mapping.get(step), steps, value, depth + 1)
    elif value is None and step in mapping:
        del mapping[step]
    else:
        mapping[step] = value
    return mapping
