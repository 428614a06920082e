"""What-if sweeps for epidemics as time-modulated, marked Hawkes processes."""

from importlib import import_module
from typing import Any

from hawkesflow import registering

__version__ = "1.0.0"

# Each name is imported when first used, so that the command line and workers start quickly.
_EXPORTS = {
    "HawkesflowWarning": "errors",
    "InputError": "errors",
    "RunError": "errors",
    "Model": "sweep.direct",
    "solve": "sweep.direct",
    "simulate": "sweep.direct",
    "cumulants": "sweep.one_day",
    "mgf": "sweep.one_day",
    "size_probabilities": "sweep.one_day",
    "family_tree": "sweep.direct",
    "run": "sweep.running",
    "open": "store.opening",
    "save_plot": "analysis.plots.saving",
    "read_counts": "inference.reading",
    "estimate_rt": "inference.rt",
    "fit": "inference.fitting",
    "invert": "inference.inverting",
}
# `open` is left out so that `import *` does not hide the built-in.
__all__ = sorted(set(_EXPORTS) - {"open"})

registering.register_accessor()


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'hawkesflow' has no attribute {name!r}")
    value = getattr(import_module(f"hawkesflow.{_EXPORTS[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted([*_EXPORTS, "__version__"])
