"""Seeded random models whose fixed lengths and jumps are whole numbers of a quantum."""

import math
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.solvers.plain.mean import solve_mean
from hawkesflow.model.process import Model

UNITS = (1 / 24, 1 / 4, 1, 1, 1, 2, 7, 30, 350)  # in days; a stage lasts a few
SPAN = 12


class Case(NamedTuple):
    model: Model
    days: np.ndarray
    unit: float
    step: float  # of the references; it divides the quantum
    is_markov: bool


def random_case(seed):
    rng = np.random.default_rng([12, seed])
    unit, parts = UNITS[seed % len(UNITS)], int(rng.choice([7, 10, 10, 13, 50]))
    kind = ("markov", "staged", "staged", "shape")[seed % 4]

    def length(low, high):
        return unit * max(round(rng.uniform(low, high) * parts), 1) / parts

    def duration():
        mean = length(0.2, 3)
        options = [
            {"type": "exponential", "mean": mean},
            {"type": "uniform", "low": mean, "high": mean + length(0.1, 2)},
            {"type": "gamma", "mean": mean, "sd": mean * rng.uniform(0.1, 0.9)},
            {"type": "lognormal", "mean": mean, "sd": mean * rng.uniform(0.1, 0.5)},
            *[mean] * 4,
        ]
        return options[0 if kind == "markov" else rng.integers(8)]

    def case_class(probability):
        rates = [*rng.uniform(0, 1, rng.integers(3)) * (rng.random() < 0.5), rng.uniform(0.2, 1.5)]
        rates = rng.permutation(rates) if rng.random() < 0.3 else rates
        stages = [{"duration": duration(), "rate": rate / unit} for rate in rates]
        return {"probability": probability, "detected_at_end": rng.random() < 0.5, "stages": stages}

    def profile(high, last=None):
        days = np.cumsum([0, length(0.5, 5), length(0.1, 5)])
        values = high * np.append(rng.uniform(0, 1, 2), rng.random() if last is None else last)
        points = np.c_[days, values].tolist()
        how = "step" if rng.random() < 0.7 else "linear"
        return {"type": "piecewise", "points": points, "interpolation": how}

    if kind == "shape":
        mean, lags = length(1, 4), np.cumsum([length(0, 1), length(0.3, 2), length(0.3, 2)])
        kernel = [
            {"type": "uniform", "mean": mean},
            {"type": "gamma", "mean": mean, "sd": mean * rng.uniform(0.1, 0.8)},
            {
                "type": "table",
                "points": np.c_[lags, rng.random(3)].tolist(),
                "interpolation": "step",
            },
        ][rng.integers(3)] | {"dispersion": rng.uniform(0.2, 2) if rng.random() < 0.4 else None}
    else:
        shares = [1.0] if kind == "markov" or rng.random() < 0.6 else [0.3, 0.7]
        kernel = {
            "type": "staged",
            "classes": dict(zip("ab", map(case_class, shares), strict=False)),
        }
    immigrants = {"count": float(rng.choice([1, 3, 3, 40])), "poisson": rng.random() < 0.3}
    if rng.random() < 0.4:
        immigrants["rate"] = profile(1 / unit, last=0)
    detection = profile(0.3 / unit) if rng.random() < 0.6 else 0
    modulation = profile(4) if rng.random() < 0.7 else {"type": "constant", "value": 2}
    stride = int(rng.choice([parts, parts, parts, 2 * parts, parts // 2 + 1]))
    days = unit * np.arange(0, SPAN * parts + 1, stride) / parts
    for scale in 0.8 ** np.arange(40):
        parts_of_model = {"kernel": kernel, "detection": detection, "immigrants": immigrants}
        model = Model(**parts_of_model, modulation=modulation | {"scale": scale})
        if solve_mean(model, 0.0, days[-1:], 1e-2).infected[0] < 300 * immigrants["count"]:
            break
    return Case(model, days, unit, unit / parts / math.ceil(48 / parts), kind == "markov")


def in_groups(model, seed, depletion):
    """The same process in three groups, whose cases all have as many children."""
    parts, sizes = model.model_dump(), (1e14, 2e14, 4e14)
    people, setting = {"depletion": depletion}, {"matrix": [[2, 2, 4], [1, 5, 2], [1, 1, 6]]}
    if seed % 3 == 1:
        people["susceptibility"] = parts.pop("modulation")
    elif seed % 3 == 2:
        setting["modulation"] = parts.pop("modulation")
    groups = {name: {"population": size} for name, size in zip("abc", sizes, strict=True)}
    return Model(**parts, population=people, groups=groups, contacts={"all": setting})
