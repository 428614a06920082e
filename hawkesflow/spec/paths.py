"""Get and set values in a model by dotted paths such as `kernel.incubation.mean`."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

from hawkesflow.model.contacts import Setting
from hawkesflow.model.process import Model
from hawkesflow.text import suggestion


class PathError(ValueError):
    """A path leads nowhere. The message is a whole sentence, with the remedy."""


def split(path: str) -> tuple[str, ...]:
    """The steps of a path into the model, which may or may not begin with `model.`."""
    return tuple(path.strip().removeprefix("model.").split("."))


def get_path(tree: Any, steps: tuple[str, ...]) -> Any:
    """The value at the end of a path that must exist."""
    for depth in range(len(steps)):
        tree = tree[_key(tree, steps, depth, may_be_new=False)]
    return tree


def with_path(tree: Any, steps: tuple[str, ...], value: Any, depth: int = 0) -> Any:
    """A tree with one value changed, sharing all the rest. Only the last step may be new."""
    if depth == len(steps):
        return value
    is_last = depth == len(steps) - 1
    key = _key(tree, steps, depth, may_be_new=is_last)
    changed = tree.copy()
    changed[key] = value if is_last else with_path(tree[key], steps, value, depth + 1)
    return changed


def with_settings(
    dump: dict[str, Any], settings: Mapping[str, Any], origin: dt.date | None = None
) -> dict[str, Any]:
    """A model's dump with values set at paths. Whole parts are set before what lies in them."""
    paths = ((split(path), value) for path, value in settings.items())
    for steps, value in sorted(paths, key=lambda pair: len(pair[0])):
        try:
            dump = with_path(dump, steps, value)
        except PathError:
            # A part that was just replaced may leave out defaults, or be a bare number.
            model = Model.model_validate(dump, context={"origin": origin})
            dump = with_path(dump_for(model, steps), steps, value)
    return dump


def dump_for(model: Model, steps: tuple[str, ...]) -> dict[str, Any]:
    """A model's dump in which a path can be set, even through what a group only inherits."""
    dump = model.model_dump(mode="json")
    if steps[0] != "groups" or len(steps) < 4:
        return dump
    whole = full_dump(model)
    for depth in range(3, len(steps)):
        written, inherited = get_path(dump, steps[: depth - 1]), get_path(whole, steps[:depth])
        if isinstance(written, dict) and written.get(steps[depth - 1]) is None:
            # A mapping merges with what is inherited, so that all else in it still follows that.
            merges = isinstance(_common(dump, steps[2:depth]), dict) and steps[2] != "immigrants"
            written[steps[depth - 1]] = {} if merges else inherited
    return dump


def _common(dump: dict[str, Any], steps: tuple[str, ...]) -> Any:
    """What the whole model has at a path, or None: a group may have a part that it lacks."""
    try:
        return get_path(dump, steps)
    except PathError:
        return None


def full_dump(model: Model) -> dict[str, Any]:
    """A model's dump in which each group has all its parts, to read values from."""
    dump = model.model_dump(mode="json")
    if model.groups is not None:
        groups = (group.model_dump(mode="json") for group in model.members())
        dump["groups"] = dict(zip(model.groups, groups, strict=True))
    return dump


def changed(model: Model, settings: Mapping[str, Any], origin: dt.date | None = None) -> Model:
    """The model with values set at paths. Raises PathError or pydantic's ValidationError."""
    dump = with_settings(model.model_dump(mode="json"), settings, origin)
    return Model.model_validate(dump, context={"origin": origin})


def _key(node: Any, steps: tuple[str, ...], depth: int, *, may_be_new: bool) -> str | int:
    """An entry of a list is named by its position, or by its `name` as stages are."""
    step = steps[depth]
    choices: list[Any] = []
    if isinstance(node, dict):
        if (
            steps[:depth] == ("contacts",)
            and list(node) == ["all"]
            and step in Setting.model_fields
        ):
            mend = (
                f"A bare matrix is the setting `all`, so write contacts.all.{'.'.join(steps[1:])}."
            )
            raise PathError(f"{'.'.join(steps)} sets nothing. {mend}")
        # A name such as `P.A. Trento` is written without its dots.
        dotted = [] if step in node else [key for key in node if key.replace(".", "") == step]
        if dotted or may_be_new or step in node:
            return dotted[0] if dotted else step
        choices = list(node)
    elif isinstance(node, list):
        if step.isdecimal() and int(step) < len(node):
            return int(step)
        names = [item.get("name") if isinstance(item, dict) else None for item in node]
        if step in names:
            return names.index(step)
        choices = [name or position for position, name in enumerate(names)]
    owner = ".".join(steps[:depth]) or "the model"
    mend = suggestion(step, choices) if choices else f"Set {owner} itself."
    raise PathError(f"{'.'.join(steps)} sets nothing, since {owner} has no {step!r}. {mend}")
