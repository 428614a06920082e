"""Recover from a store's spec the kernels of its scenarios, and each axis's usual value."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hawkesflow.errors import InputError
from hawkesflow.model.process import Kernel, Model
from hawkesflow.query.stored_model import base_model, origin_of, setting_axes, settings_of
from hawkesflow.query.variables import Selection
from hawkesflow.query.wording import scenario_text
from hawkesflow.spec.paths import PathError, get_path, split, with_settings


class ScenarioKernels(NamedTuple):
    """`values` has each kernel's place on the one axis that tells them apart, or else its name."""

    named: dict[str, Kernel]
    values: np.ndarray


def kernel_grid(selection: Selection) -> xr.DataArray:
    """The kernels along the grid axes that change them. A sampled parameter keeps its own value.

    Each point has a mapping from its distinct kernels to the first group that has each.
    """
    dataset = selection.dataset
    base = base_model(dataset)
    if base is None:
        raise InputError("This dataset does not record its model, so its kernel is not known.")
    origin = origin_of(dataset)
    settings = {
        axis: [
            {path: value for path, value in each.items() if _sets_a_kernel(split(path))}
            for each in _settings(selection, axis)
        ]
        for axis in setting_axes(dataset)
    }
    settings = {axis: each for axis, each in settings.items() if any(each)}
    kernels = np.empty([len(each) for each in settings.values()], dtype=object)
    for point in np.ndindex(kernels.shape):
        chosen = [each[at] for each, at in zip(settings.values(), point, strict=True)]
        merged = {path: value for each in chosen for path, value in each.items()}
        try:
            model = with_settings(base, merged, origin)
            kernels[point] = _own_kernels(Model.model_validate(model, context={"origin": origin}))
        except (PathError, ValueError):
            raise InputError("This version of hawkesflow cannot read the store's model.") from None
    labels = {axis: np.atleast_1d(selection.coordinate(axis).values) for axis in settings}
    # After a plain `.sel`, an axis is a single value and no dimension.
    return xr.DataArray(kernels, labels, [*settings]).squeeze([*{*settings} - {*dataset.dims}])


def _sets_a_kernel(steps: tuple[str, ...]) -> bool:
    return steps[0] == "kernel" or (steps[0] == "groups" and steps[2:3] in ((), ("kernel",)))


def _own_kernels(model: Model) -> dict[Kernel, str]:
    found: dict[Kernel, str] = {}
    for name, group in zip(model.groups or [""], model.members(), strict=True):
        found.setdefault(group.kernel, name)
    return found


def kernels_of(selection: Selection, most: int = 8) -> ScenarioKernels:
    """The distinct kernels of the chosen scenarios by name; if they are many, an even choice."""
    for axis in setting_axes(selection.dataset):
        selection = selection.thinned(axis, most)
    grid = kernel_grid(selection)
    found: dict[Kernel, tuple[str, Any]] = {}
    by_group = any(len(each) > 1 for each in grid.values.flat)
    for point in np.ndindex(grid.shape):
        values = {
            str(axis): grid[axis].values[at] for axis, at in zip(grid.dims, point, strict=True)
        }
        words = [v if isinstance(v, str) else scenario_text({a: v}) for a, v in values.items()]
        for kernel, group in grid.values.item(point).items():
            name = ", ".join(words + [group] * by_group)
            place = next(iter(values.values())) if len(values) == 1 and not by_group else name
            found.setdefault(kernel, (name, place))
    kept = np.unique(np.linspace(0, len(found) - 1, most).round().astype(int))
    chosen = [(kernel, *about) for at, (kernel, about) in enumerate(found.items()) if at in kept]
    return ScenarioKernels(
        {name: k for k, name, _ in chosen}, np.array([place for *_, place in chosen])
    )


def reference_position(selection: Selection, axis: str) -> int:
    """Where along an axis the model is nearest to what the spec wrote; failing that, the middle."""
    at, base = selection.along(axis), base_model(selection.dataset)
    if base is not None and axis in setting_axes(selection.dataset):
        with suppress(PathError, KeyError, TypeError, ValueError):
            values = selection.coordinate(axis)
            if values.dtype.kind in "iuf":
                written = get_path(base, split(values.attrs["path"]))
                # A bare number may stand for a constant profile or a fixed duration.
                is_bare = isinstance(written, dict) and written["type"] in ("constant", "fixed")
                usual = float(written["value"] if is_bare else written)
                if values.min() <= usual <= values.max():
                    return int(at[np.abs(values.values - usual).argmin()])
            for position, settings in zip(at, _settings(selection, axis), strict=True):
                if all(get_path(base, split(path)) == value for path, value in settings.items()):
                    return int(position)
    is_labelled = selection.dataset[axis].dtype.kind not in "iuf"
    return int(at[0 if is_labelled else at.size // 2])


def _settings(selection: Selection, name: str) -> list[dict[str, Any]]:
    labels = np.atleast_1d(selection.coordinate(name).values).tolist()
    return settings_of(selection.dataset, name, labels)
