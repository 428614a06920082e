"""The unchanged future with less transmission, and the smallest cut that keeps under capacity.

Every cut goes on from the same draws. It is the sweep over `modulation.scale` that branches on the
day `cut_from`.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np
import xarray as xr

from hawkesflow.engines.passage import day_quantile
from hawkesflow.inference.forecast.epidemics import Futures
from hawkesflow.inference.forecast.levels.variables import over_capacity
from hawkesflow.inference.forecast.records import DrawnEpidemics
from hawkesflow.model.fields import Array
from hawkesflow.spec.sections.forecast import Forecast
from hawkesflow.store.variables.kinds import FORECAST
from hawkesflow.store.variables.meaning import count_in, counts_in, data_variables
from hawkesflow.store.variables.registry import COORDINATES, CUT, SMALLEST_CUT

CHANCE = 0.9
_LEAST_SCALE = 1e-9  # R's logarithm is taken
_AT_ONCE = (
    "with no delay from infection to report, a cut shows in the counts at once, which is too soon. "
    "Give --delay-mean (the outcome's delay in a spec)."
)

Values = dict[str, Array]


def after_cut(futures: Futures, day: float, cut: float) -> DrawnEpidemics:
    return futures.unchanged(np.where(futures.days > day, max(1 - cut, _LEAST_SCALE), 1.0))


def with_cuts(
    result: xr.Dataset,
    settings: Forecast,
    unchanged: DrawnEpidemics,
    after: Callable[[float, float], DrawnEpidemics],
    values_of: Callable[[DrawnEpidemics], Values],
) -> xr.Dataset:
    """`after` gives the future for a day and a cut, and `values_of` any future's variables."""
    day = unchanged.last_day if settings.cut_from is None else settings.cut_from
    draw = partial(after, day)
    cuts, chance = sorted({0.0, *(settings.cuts or ())}), settings.cut_chance or CHANCE
    is_ahead, levels = unchanged.days >= unchanged.last_day, result["quantile"].values

    @cache
    def described(cut: float) -> Values:
        draws = draw(cut) if cut else unchanged
        found = values_of(draws)
        for name, each in draws.levels.items():
            found[f"{name}_peak"] = day_quantile(each[:, is_ahead].max(axis=1), levels)
        if settings.draws_kept:
            found["infections_draws"] = draws.infections[: settings.draws_kept].copy()
        return found

    values = {key + CUT: np.array([described(cut)[key] for cut in cuts]) for key in described(0.0)}
    for level in (count_in(result, name) for name in unchanged.levels):
        if (capacity := result.get(f"{level.of}_capacity")) is None:
            continue
        over = f"{level.of}_over_capacity"
        known = {cut: described(cut)[over][-1] for cut in cuts}
        risk = partial(_risk, draw, level.name, capacity.values, is_ahead)
        found = values[level.of + SMALLEST_CUT] = np.array(smallest_cut(risk, chance, known))
        for key in (over, f"{level.name}_band", f"{level.name}_peak"):
            values[key + SMALLEST_CUT] = described(min(float(found), 1.0))[key]
    variables = data_variables(values, counts_in(result), FORECAST)
    result = result.assign_coords(cut=("cut", cuts, COORDINATES["cut"])).assign(variables)
    notes = [*result.attrs["warnings"], *[_AT_ONCE] * (unchanged.last_seen >= unchanged.last_day)]
    return result.assign_attrs(cut_from=float(day), cut_chance=chance, warnings=notes)


def _risk(
    draw: Callable[[float], DrawnEpidemics], name: str, capacity: Array, ahead: Array, cut: float
) -> float:
    return float(over_capacity(draw(cut).levels[name], capacity, ahead)[-1])


def smallest_cut(
    risk: Callable[[float], float], chance: float, known: Mapping[float, float]
) -> float:
    """To a whole percent, by bisection between the cuts whose risk is `known`. Infinity if none.

    >>> smallest_cut(lambda cut: max(0.63 - cut, 0), 0.9, {0.0: 0.63, 0.2: 0.43})
    0.53
    """

    def holds(value: float) -> bool:
        return 1 - value >= chance - 1e-9

    high = min((cut for cut in known if holds(known[cut])), default=math.inf)
    low = max((cut for cut in known if cut < high), default=high)
    while between := [step / 100 for step in range(101) if low < step / 100 < high]:
        cut = between[len(between) // 2]
        low, high = (low, cut) if holds(risk(cut)) else (cut, high)
    return high
