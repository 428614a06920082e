"""Write down all that decides a sweep's numbers, and tell whether one sweep extends another."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from hawkesflow.model.capacity import without_capacities
from hawkesflow.model.counts import counts_of
from hawkesflow.spec.experiment import Experiment
from hawkesflow.spec.grid import Axis
from hawkesflow.spec.messages import shown
from hawkesflow.sweep.upgrades import versions_for

Recipe = dict[str, Any]


def recipe_of(experiment: Experiment) -> Recipe:
    """Plain JSON. The name, the description and the titles of axes are no part of it."""
    work, simulate = experiment.work, None
    if work.simulate is not None:
        simulate = work.simulate.model_dump(mode="json")
        simulate |= {"keep": sorted(work.simulate.counts), "summary": sorted(simulate["summary"])}
    recipe = {
        "numbers": versions_for(experiment),
        "time": {
            "start": work.start,
            "end": work.end,
            "origin": experiment.origin,
            "days": work.days.tolist(),
        },
        "model": without_capacities(experiment.grid.base),
        "tolerance": work.tolerance,
        "quantiles": work.quantiles,
        "solve": work.solve,
        "simulate": simulate,
        "axes": [_axis_recipe(axis) for axis in experiment.grid.axes],
    }
    if work.groups:
        # Their order gives a matrix its meaning, and a mapping's order is not kept.
        recipe["groups"] = work.groups
    if experiment.grid.branch is not None:
        recipe["branch"] = experiment.grid.branch.recipe()
    return json.loads(json.dumps(recipe, default=str))


def fingerprint(recipe: Recipe) -> str:
    return hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()[:16]


def is_same_sweep(old: Recipe, new: Recipe) -> bool:
    """Whether two recipes ask for the same, whichever releases wrote them."""
    return fingerprint(old | {"numbers": None}) == fingerprint(new | {"numbers": None})


def differences(old: Recipe, new: Recipe, axes: tuple[Axis, ...]) -> list[str]:
    """Each way in which the new sweep, which has these axes, is not the old one or more of it."""
    found: list[str] = []
    new = _without_new_outcomes(old, new)
    for section in ("time", "model", "tolerance"):
        found += _changes(section, old[section], new[section])
    was, now = (each.get("branch", {}) for each in (old, new))
    if was and now and was.get("future") != now.get("future"):
        return list(_changes("from.future", *(e.get("future", "expected") for e in (was, now))))
    found += _changes("branch", was.get("day"), now.get("day"))
    if was and now and was["source"] != now["source"]:
        found.append("the store named by `from` has another past")
    if old.get("groups") != new.get("groups") and not found:
        found.append("the groups are in another order")
    if old["quantiles"]:
        found += _changes("quantiles", old["quantiles"], new["quantiles"])
    found += [f"solve no longer has {item}" for item in old["solve"] if item not in new["solve"]]
    if old["simulate"] and not new["simulate"]:
        found.append("simulate is gone")
    elif old["simulate"]:
        fewest = min(old["simulate"]["replicates"], new["simulate"]["replicates"])
        found += _changes("simulate", old["simulate"], new["simulate"] | {"replicates": fewest})
    before, after = ([axis["name"] for axis in each["axes"]] for each in (old, new))
    if before != after:
        return [*found, f"the axes were [{', '.join(before)}] and are now [{', '.join(after)}]"]
    for was, now, axis in zip(old["axes"], new["axes"], axes, strict=True):
        found += _axis_changes(was, now, axis)
    return found


def _without_new_outcomes(old: Recipe, new: Recipe) -> Recipe:
    """The new recipe less the outcomes that it adds, which change nothing that is stored."""
    added = (new["model"].get("outcomes") or {}).keys() - (old["model"].get("outcomes") or {})
    if not added:
        return new

    def without(part: dict[str, Any]) -> dict[str, Any]:
        kept = {name: each for name, each in part.get("outcomes", {}).items() if name not in added}
        rest = {key: value for key, value in part.items() if key != "outcomes"}
        return rest | ({"outcomes": kept} if kept else {})

    model, simulate = without(new["model"]), new["simulate"]
    if "groups" in model:
        model["groups"] = {name: without(group) for name, group in model["groups"].items()}
    if simulate:
        theirs = counts_of(new["model"]).keys() - counts_of(model)
        simulate = simulate | {"keep": [name for name in simulate["keep"] if name not in theirs]}
    return new | {"model": model, "simulate": simulate}


def old_positions(old: Recipe, new: Recipe) -> tuple[np.ndarray, ...]:
    """For each position on each axis of an extension, its position before, or -1 if it is new."""
    maps = []
    for was, now in zip(old["axes"], new["axes"], strict=True):
        if "rows" in now:
            positions = np.arange(now["rows"])
            maps.append(np.where(positions < was["rows"], positions, -1))
        else:
            before = {label: position for position, label in enumerate(was["labels"])}
            maps.append(np.array([before.get(label, -1) for label in now["labels"]]))
    return tuple(maps)


def _axis_recipe(axis: Axis) -> dict[str, Any]:
    if axis.table is None:
        return {"name": axis.name, "labels": axis.labels.tolist(), "cases": axis.cases}
    if not axis.parameters and not axis.draws:
        return {"name": axis.name, "labels": axis.labels.tolist(), "set": axis.paths[0]}
    about: dict[str, Any] = {
        key: axis.attrs[key] for key in ("design", "seed", "levels") if key in axis.attrs
    }
    named = {name: {"set": path} for name, path in zip(axis.parameters, axis.paths, strict=True)}
    about["parameters"] = json.loads(axis.attrs.get("parameters") or json.dumps(named))
    return {"name": axis.name, "rows": len(axis), "digest": _digest(axis, len(axis))} | about


def _digest(axis: Axis, rows: int) -> str:
    assert axis.table is not None
    if axis.draws:
        return hashlib.sha256("".join(d.digest for d in axis.draws[:rows]).encode()).hexdigest()
    return hashlib.sha256(np.ascontiguousarray(axis.table[:rows], "<f8").data).hexdigest()


def _axis_changes(was: dict[str, Any], now: dict[str, Any], axis: Axis) -> list[str]:
    name = f"sweep.{axis.name}"
    if "labels" in was and "labels" in now and ("set" in was) != ("set" in now):
        kinds = ["only numbers", "labels (dates, words or null)"][:: 1 if "set" in was else -1]
        return [f"{name} had {kinds[0]} and now has {kinds[1]}"]
    varying = ("labels", "cases", "rows", "digest")
    fixed = [{key: each[key] for key in each if key not in varying} for each in (was, now)]
    if found := list(_changes(name, *fixed)):
        return found
    if "rows" in was:
        if now["rows"] < was["rows"]:
            return [f"{name} had {was['rows']:,} points and now has {now['rows']:,}"]
        if _digest(axis, was["rows"]) != was["digest"]:
            return [f"{name} no longer begins with the {was['rows']:,} points that it had"]
        return []
    kept = set(now["labels"])
    if lost := [label for label in was["labels"] if label not in kept]:
        return [f"{name} no longer has {shown(lost)}"]
    cases = dict(zip(now["labels"], now.get("cases", ()), strict=False))
    for label, case in zip(was["labels"], was.get("cases", ()), strict=False):
        found += _changes(f"{name}.{label}", case, cases[label])
    return found


def _changes(name: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        keys = ["type"] if old.get("type") != new.get("type") else dict.fromkeys([*old, *new])
        for key in keys:
            yield from _changes(f"{name}.{key}", old.get(key), new.get(key))
    elif old != new:
        if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
            at = next(number for number in range(len(old)) if old[number] != new[number])
            yield from _changes(f"{name}.{at}", old[at], new[at])
        elif name == "time.days":
            yield f"{len(old):,} days were recorded, and now {len(new):,}"
        else:
            yield f"{name} was {shown(old)} and is now {shown(new)}"
