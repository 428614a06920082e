"""The model that an inversion finds, checked by running it forward."""

from typing import Any

import numpy as np

from hawkesflow.engines.solvers.plain.mean import solve_mean
from hawkesflow.inference.inversion.march import Controls, WarmUp, march
from hawkesflow.model.process import Kernel, Model


def inverted_model(
    kernel: Kernel, start: float, wanted: np.ndarray, warm_up: WarmUp, last: int
) -> tuple[Model, Controls]:
    """The model whose days up to number `last` have the `wanted` infections and detections.

    Under very fast testing the march's cells are too coarse, and its small errors compound over
    the generations. It is then repeated, aiming off by as much as the solver says that it missed.
    """
    aims, days = wanted.copy(), start + np.arange(1.0, last + 2)
    for _ in range(4):
        controls = march(kernel, aims[0], aims[1], warm_up)
        model = _model(kernel, start, controls, last)
        reached = np.diff(solve_mean(model, start, days)[:2], prepend=0)
        reachable = reached > 0.01
        reachable[1] &= ~(controls.too_few | controls.too_many)[: last + 1]
        reachable[:, : len(warm_up.detection)] = False
        misses = np.divide(wanted[:, : last + 1], reached, np.ones_like(reached), where=reachable)
        if np.abs(misses - 1).max() < 0.002:
            break
        aims[:, : last + 1] *= misses.clip(0.5, 2)
        aims[:, last + 1 :] *= misses[:, -1:].clip(0.5, 2)
    return model, controls


def _model(kernel: Kernel, start: float, controls: Controls, last: int) -> Model:
    """The model with these controls up to day number `last`.

    Outside those days, μ and ρ have the mean of the nearest week, and there are no imports.
    """

    def steps(values: np.ndarray, outside: float = 1.0) -> dict[str, Any]:
        values = values[: last + 1]
        held = np.r_[outside * values[:7].mean(), values, outside * values[-7:].mean()]
        changes = np.flatnonzero(np.diff(held, prepend=-1))
        points = np.c_[start - 1 + changes, held[changes]].tolist()
        return {"type": "piecewise", "interpolation": "step", "points": points}

    return Model.model_validate(
        {
            "immigrants": {"rate": steps(controls.imports, outside=0)},
            "kernel": kernel,
            "modulation": steps(controls.modulation),
            "detection": steps(controls.detection),
        }
    )
