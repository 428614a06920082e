"""The shipped experiments: run one with what it builds on, and list them as an intake catalog.

`python -m hawkesflow.paper.experiments` prints catalogs/experiments.yaml.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
import yaml

import hawkesflow as hf
from hawkesflow.spec.examples import describe_examples, example_paths, needs_own_files
from hawkesflow.spec.loader import ancestry, load
from hawkesflow.spec.yaml_parser import read_yaml
from hawkesflow.store.writer import store_path
from hawkesflow.text import is_url

_KINDS = {
    "run": "sweep",
    "fit": "fit",
    "invert": "inversion",
    "forecast": "forecast",
    "optimize": "optimization",
    "outbreak": "outbreak",
}
_HEADER = """\
# An intake 2 catalog of the shipped experiments. Reading an entry runs it, if its store is not
# in results/ yet. Made by: python -m hawkesflow.paper.experiments > catalogs/experiments.yaml
"""


@dataclass(frozen=True)
class Shipped:
    """`source` names the experiment that `from` starts from; `downloads` is about its own data."""

    name: str
    path: Path
    command: str
    description: str
    source: str | None
    downloads: bool
    keys: dict[str, Any]


@dataclass(frozen=True)
class Locations:
    """Where stores go, and the local files that stand in for published data."""

    out: str | os.PathLike[str] = "results"
    data: str | os.PathLike[str] | None = None
    mobility: str | os.PathLike[str] | None = None
    workers: int | None = None


def shipped() -> dict[str, Shipped]:
    """The experiments that run where they are, by their stores' names, each after its source."""
    found = []
    for stem, command, description in describe_examples():
        path = example_paths()[stem]
        if needs_own_files(path):
            continue
        keys = {k: v for layer in ancestry(read_yaml(path)) for k, v in layer.tree.items()}
        source = Path(keys["from"]).stem if keys.get("from") else None
        # A spec may change one key of `data` and inherit the path, so only the loader knows it.
        downloads = "data" in keys and command != "run" and is_url(load(path).tree["data"]["path"])
        found.append(Shipped(keys["name"], path, command, description, source, downloads, keys))
    return {each.name: each for each in sorted(found, key=lambda each: each.source is not None)}


def produce(experiment: Shipped, setting: Locations, *, overwrite: bool = False) -> xr.Dataset:
    """Run an experiment whose source, if it has one, is in the same folder already."""
    options: dict[str, Any] = {"overwrite": overwrite}
    if experiment.command in ("run", "optimize"):
        options["workers"] = setting.workers
    if experiment.source:
        options["overrides"] = {"from": store_path(setting.out, experiment.source).url}
    if experiment.downloads:
        options["data"] = setting.data
        if experiment.command == "invert":
            options["mobility"] = setting.mobility
    getattr(hf, experiment.command)(experiment.path, out=setting.out, **options)
    return hf.open(store_path(setting.out, experiment.name).url)


def obtain(name: str, setting: Locations) -> xr.Dataset:
    """An experiment's store, after running whatever part of it, or of its source, is missing."""
    experiment, store = shipped()[name], store_path(setting.out, name)
    if store.names():
        dataset = hf.open(store.url)
        status = dataset.get("status")
        pending = status is not None and (status == status.flag_values[0]).any()
        if not pending:
            return dataset
    if experiment.source:
        obtain(experiment.source, setting)
    return produce(experiment, setting)


def catalog_text() -> str:
    entries = {
        name: {
            "reader": "hawkesflow.analysis.intake_reader:ExperimentReader",
            "kwargs": {"experiment": name, "out": "results"},
            "output_instance": "xarray:Dataset",
            "metadata": {
                "description": each.description,
                "kind": _KINDS[each.command],
                **_contents(each),
                "provenance": {"spec": f"experiments/{each.path.name}"},
            },
            "user_parameters": {},
        }
        for name, each in sorted(shipped().items())
    }
    catalog = {"version": 2, "aliases": {name: name for name in entries}, "entries": entries}
    catalog |= {"data": {}, "metadata": {}, "user_parameters": {}}
    return _HEADER + yaml.safe_dump(catalog, sort_keys=False, default_flow_style=None, width=100)


def _contents(experiment: Shipped) -> dict[str, Any]:
    """The axes and variables, as far as they are known without data."""
    from hawkesflow.spec.experiment import read_experiment

    if experiment.command != "run":
        return {}
    if experiment.source:
        return {"axes": {name: {} for name in experiment.keys.get("sweep") or ()}}
    sweep = read_experiment(experiment.path)
    axes = {
        axis.name: {"size": len(axis)}
        | ({"parameters": list(axis.parameters)} if axis.parameters else {})
        for axis in sweep.grid.axes
    }
    variables = sorted(name for names in sweep.work.variables().values() for name in names)
    return {"axes": axes, "variables": variables}


if __name__ == "__main__":
    print(catalog_text(), end="")
