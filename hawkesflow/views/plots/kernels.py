"""How infectious a case is at each age of its infection."""

from __future__ import annotations

from typing import Any

import numpy as np

from hawkesflow.engines.numerics.course import course, reach, total_offspring
from hawkesflow.model.process import Kernel
from hawkesflow.model.staged import Staged
from hawkesflow.query.scenario_models import ScenarioKernels
from hawkesflow.views.plots import marks
from hawkesflow.views.plots.charts import Frame, chart, limits_of

_CELLS = 500
_SHOWN_MASS = 0.97
_AGE, _RATE = "Time since infection (days)", "Infections caused (per day)"


def kernel_chart(chosen: ScenarioKernels, log: bool = False) -> Any:
    """Several kernels by name; or one, with each of its classes if it is staged."""
    kernels = chosen.named
    note = "The mean over the stages' lengths, before modulation and testing."
    palette = marks.colours_of(chosen.values)
    if len(kernels) == 1 and isinstance(staged := next(iter(kernels.values())).expand(), Staged):
        classes = staged.present()
        if len(classes) > 1:
            kernels = {
                f"{name} ({100 * each.probability:.3g}%)": Staged(
                    classes={name: each.model_copy(update={"probability": 1.0})}
                )
                for name, each in classes.items()
            }
            kernels["All cases"] = staged
            palette = [*marks.colours(len(classes)), marks.INK]
    if not any(isinstance(kernel.expand(), Staged) for kernel in kernels.values()):
        note = "Before modulation and testing."
    end = 1.15 * max(_age_of_most(kernel) for kernel in kernels.values())
    lines, spikes = [], []
    for (label, kernel), colour in zip(kernels.items(), palette, strict=True):
        expanded = kernel.expand()
        if not isinstance(expanded, Staged) and expanded.generation_time().is_fixed():
            spikes.append((expanded.generation_time().expectation(), colour, label))
        else:
            ages = (np.arange(_CELLS) + 0.5) * end / _CELLS
            lines.append(marks.line(ages, _rates(kernel, end), colour, label))
    low, high = limits_of(lines, log)
    for age, colour, label in spikes:
        lines.append(marks.line([0, age, age, age, end], [low, low, high, low, low], colour, label))
    note += " A spike: all infections happen at that instant." * bool(spikes)
    return chart(lines, Frame("Kernel ν", _AGE, _RATE, note, log=log, limits=(low, high)))


def _rates(kernel: Kernel, end: float) -> np.ndarray:
    """The mean rate in each of equal cells from age 0 to `end`."""
    mass = course(kernel, end / _CELLS, _CELLS).offspring[:_CELLS]
    return np.pad(mass, (0, _CELLS - mass.size)) * _CELLS / end


def _age_of_most(kernel: Kernel) -> float:
    """The age by which nearly all of a case's infections have happened."""
    end = reach(kernel)
    # A long tail leaves few cells for the bulk, so look again more closely.
    for _ in range(3):
        mass = np.cumsum(_rates(kernel, end)) * end / _CELLS
        end *= (
            min(int(np.searchsorted(mass, _SHOWN_MASS * total_offspring(kernel))) + 2, _CELLS)
            / _CELLS
        )
    return end if total_offspring(kernel) else reach(kernel)
