import numpy as np
import pytest

from hawkesflow.engines.mean import solve_mean
from hawkesflow.model.process import Model

KINDS = (
    "delta",
    "exponential",
    "uniform",
    "erlang",
    "gamma",
    "lognormal",
    "weibull",
    "hyperexponential",
    "table",
    "staged",
)


@pytest.fixture(params=KINDS)
def every_kind(request):
    return request.param


@pytest.fixture(scope="session")
def first_wave():
    def build(delta=0.0, alpha=0.000115, **parts):
        ramp = {"type": "ramp", "start": -3, "end": 30, "before": 3.71, "after": 0.315}
        defaults = {
            "immigrants": {"count": 370},
            "kernel": {"type": "covid19"},
            "modulation": ramp | {"shift": delta},
            "detection": {"type": "linear", "start": 0, "slope": alpha},
        }
        return Model(**(defaults | parts))

    return build


@pytest.fixture(scope="session")
def two_waves():
    def build(kernel):
        points = [[0, 3], [30, 0.3], [90, 0.3], [120, 3]]
        return Model(
            immigrants={"count": 1000},
            kernel={"type": kernel, "mean": 10},
            modulation={"type": "piecewise", "points": points},
        )

    return build


def _duration(rng):
    mean = rng.uniform(0.5, 6)
    spread = {"mean": mean, "sd": mean * rng.uniform(0.2, 1.3)}
    options = [
        round(mean, 1),
        mean,
        {"type": "uniform", "low": mean / 3, "high": 5 * mean / 3},
        {"type": "triangular", "low": 0, "high": 2 * mean, "mode": mean * rng.uniform(0, 2)},
        {"type": "exponential", "mean": mean},
        {"type": "gamma"} | spread,
        {"type": "lognormal"} | spread,
        {"type": "weibull"} | spread,
    ]
    return options[rng.integers(len(options))]


def _staged(rng):
    classes = {}
    for name, probability in zip(
        "abc", rng.dirichlet(np.full(rng.integers(1, 4), 2.0)), strict=False
    ):
        stages = [
            {"duration": _duration(rng), "rate": rng.uniform(0.02, 0.5) * (rng.random() < 0.8)}
            for _ in range(rng.integers(1, 4))
        ]
        stages[-1]["rate"] += 0.05
        at_end = bool(rng.random() < 0.5)
        classes[name] = {"probability": probability, "detected_at_end": at_end, "stages": stages}
    return {"type": "staged", "classes": classes}


def _shape(rng, kind):
    mean = rng.uniform(3, 9)
    extras = {
        "hyperexponential": {"family": int(rng.integers(1, 3)), "z": rng.uniform(1, 3)},
        "erlang": {"shape": int(rng.integers(1, 5))},
        "table": {
            "points": [[0.5, 1], [2, 3], [3, 0], [4.5, 0], [6, 1]],
            "interpolation": ("linear", "step")[rng.integers(2)],
        },
    }
    spread = (
        {"sd": mean * rng.uniform(0.3, 1.4)} if kind in ("gamma", "lognormal", "weibull") else {}
    )
    dispersion = rng.uniform(0.2, 3) if rng.random() < 0.5 else None
    return {"type": kind, "mean": mean, "dispersion": dispersion} | extras.get(kind, spread)


def _profile(rng, high):
    day, low = rng.uniform(3, 20), high * rng.uniform(0, 0.5)
    ramp = {
        "type": "ramp",
        "start": day,
        "end": day + rng.uniform(1, 15),
        "before": high,
        "after": low,
    }
    seasonal = {"type": "seasonal", "amplitude": rng.uniform(0, 1), "period": rng.uniform(7, 60)}
    steps = [[0, high], [day, low], [day + rng.uniform(2, 15), 0.7 * high]]
    options = [
        0.7 * high,
        ramp,
        {"type": "piecewise", "points": steps, "interpolation": "step"},
        {"type": "exponential", "value": high, "rate": -rng.uniform(0, 0.06)},
        {"type": "product", "profiles": [ramp, seasonal]},
    ]
    return options[rng.integers(len(options))]


@pytest.fixture(scope="session")
def random_model():
    """Build a model from a seed that expects at most `size` infections from day 0 to day 40."""

    def build(seed, kind="staged", size=600, testing=None, imports=None):
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        kernel = _staged(rng) if kind == "staged" else _shape(rng, kind)
        testing = rng.random() < 0.7 if testing is None else testing
        imports = rng.random() < 0.4 if imports is None else imports
        immigrants = {"count": size * rng.uniform(0.005, 0.05), "poisson": bool(rng.random() < 0.5)}
        if imports:
            fading = {"type": "ramp", "start": 5, "end": 25, "before": 1, "after": 0}
            immigrants["rate"] = {
                "type": "product",
                "profiles": [fading, _profile(rng, size / 500)],
            }
        parts = {"immigrants": immigrants, "kernel": kernel}
        parts["detection"] = _profile(rng, rng.uniform(0.02, 0.25)) if testing else 0
        modulation = _profile(rng, rng.uniform(1, 4))
        for scale in 0.8 ** np.arange(40):
            scaled = {"type": "product", "profiles": [modulation], "scale": scale}
            model = Model(**parts, modulation=scaled)
            if solve_mean(model, 0.0, np.array([40.0]), 1e-2).infected[0] <= size:
                return model
        raise AssertionError("no modulation is small enough")

    return build
