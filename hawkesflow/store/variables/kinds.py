"""The kinds of result: what each may hold, and what can be done with it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hawkesflow.engines import SOLVERS
from hawkesflow.store.variables import registry
from hawkesflow.store.variables.registry import VARIABLES, Variable, variables_of

_SWEPT = variables_of(*SOLVERS, "simulate", "summary", "flags", "population")


class Kind(NamedTuple):
    name: str  # as in a store's attribute `kind`
    title: str
    variables: Mapping[str, Variable] = _SWEPT  # those with fixed names
    endings: Mapping[str, Variable] = registry.SWEEP_ENDINGS  # those that a count has
    # What a question is about if it names nothing: the first of these that is there.
    main: tuple[str, ...] = ("infected", "detected", "active", "reproduction_number")
    is_estimate: bool = False  # made from data, and so NaN on days that those cannot speak for
    is_source: bool = False  # a spec can start `from` it
    has_parameters: bool = False  # its headline table is that of `estimate`
    by_day: str = ""  # or of these variables, day by day
    inner: tuple[str, ...] = ()  # dimensions of its own, which in a sweep could be axes


SWEEP = Kind("sweep", "Sweep")
FIT = Kind(
    "fit",
    "Fit",
    _SWEPT | variables_of("fit", "rt"),
    registry.SWEEP_ENDINGS | {end: VARIABLES[name] for end, name in registry.FIT_ENDINGS.items()},
    is_estimate=True,
    is_source=True,
    has_parameters=True,
)
INVERSION = Kind(
    "inversion",
    "Inversion",
    _SWEPT | variables_of("fit", "rt", "invert"),
    is_estimate=True,
    is_source=True,
    by_day="infections detections deaths modulation detection_rate reproduction_number "
    "inversion_flag",
)
RT = Kind(
    "rt",
    "R from cases",
    FIT.variables,
    is_estimate=True,
    by_day="observed_count rt rt_low rt_high rt_flag",
)
FORECAST = Kind(
    "forecast",
    "Forecast",
    registry.in_every_future(registry.FORECAST_VARIABLES),
    registry.in_every_future(registry.FORECAST_ENDINGS)
    | {registry.SMALLEST_CUT: registry.THE_SMALLEST_CUT},
    is_estimate=True,
    is_source=True,
    inner=("cut",),
)
OUTBREAK = Kind(
    "outbreak",
    "Outbreak from a line list",
    registry.OUTBREAK_VARIABLES,
    main=("over_probability",),
    is_estimate=True,
    is_source=True,
    has_parameters=True,
    inner=("case",),
)
SEARCH = Kind(
    "optimization",
    "Search for the best policy",
    _SWEPT | variables_of("fit", "optimize"),
    is_source=True,
    has_parameters=True,
)
KINDS = {kind.name: kind for kind in (SWEEP, FIT, INVERSION, RT, FORECAST, OUTBREAK, SEARCH)}


def kind_of(result: Any) -> Kind:
    """Of anything with `attrs`. With no kind that is known, it is read as a sweep is."""
    name = str(result.attrs.get("kind", ""))
    return KINDS.get(name) or Kind(name or "sweep", name.capitalize() or "Results", is_source=True)
