"""Compare scenarios with a baseline, run by run."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from hawkesflow.engines.passage import day_quantile
from hawkesflow.errors import InputError
from hawkesflow.query.chunks import reduced
from hawkesflow.query.conditions import Where
from hawkesflow.query.measures import is_day
from hawkesflow.query.passages import never_counts
from hawkesflow.query.statistics import (
    critical_value,
    half_width,
    pooled,
    pooled_axes,
    summarise_runs,
)
from hawkesflow.query.tables import Columns
from hawkesflow.query.variables import Selection

_ENDS = ("", "_low", "_high")
_NOTABLE_GAP = 0.05  # between two ratios


def compare(
    selection: Selection,
    name: str,
    baseline: Where,
    level: float,
    over: str | None = None,
    *,
    median: bool = True,
) -> Columns:
    """The difference and the ratio of means against a baseline, with intervals for runs.

    The baseline names one value of one or more axes. Along the other axes each scenario meets
    the baseline that shares its values. Run i is paired with the baseline's run i, with which
    it shares its early history. With r = mean(x) / mean(y), the intervals are Student's for
    x − y, and the delta method's for the ratio: that of (x − r·y) / mean(y), around r.

    Pooled `over` a fit's draws, each draw meets its own baseline. The intervals are then the
    quantiles of the draws' differences and ratios, widened by the runs' error, which they share.
    The figures are the middle draw's, which a few extreme draws cannot move out of that interval;
    without `median`, they are the difference and the ratio of the means.
    """
    fixed = _baseline_positions(selection.dataset, baseline)
    selection = selection.showing(name, *fixed)
    axes = pooled_axes(selection, name, over)
    if both := [axis for axis in axes if axis in fixed]:
        raise InputError(f"{both[0]} is pooled, so the baseline cannot name it. Name another axis.")
    values = selection.read(name)
    base = selection.at(**fixed).checked().read(name)
    base = base.isel({axis: 0 for axis in fixed if axis in base.dims}, drop=True)
    runs = ["replicate"] if "replicate" in values.dims else []
    if is_day(values):
        if counts := never_counts(selection, name, over):
            own = never_counts(selection.at(**fixed), name, over)["never"]
            counts["never_baseline"] = own.squeeze([*{*fixed} & {*own.dims}], drop=True)
        return _days_later(values, base, [*axes, *runs], level) | counts
    result = _paired(values.mean(axes, skipna=False), base.mean(axes, skipna=False), level)
    if any(values.sizes[axis] > 1 for axis in axes):
        by_draw = _paired(values.mean(runs, skipna=False), base.mean(runs, skipna=False), level)
        for key, each in by_draw.items():
            has_error = values.sizes.get("replicate", 1) > 1
            error = result[f"{key}_high"] - result[key] if has_error else 0.0
            if has_error and median:
                # One draw that runs away would decide the error of the means, too.
                each_draw = _paired(values, base, level)
                errors = pooled(each_draw[f"{key}_high"] - each_draw[key], axes)
                error = summarise_runs(errors, ["median"])["median"].clip(max=error)
            between = _between_draws(key, pooled(each, axes), error, level)
            result |= between if median else between | {key: result[key]}
    order = [key + end for key in ("difference", "ratio") for end in _ENDS]
    return {key: result[key].drop_attrs(deep=False) for key in order if key in result}


def _days_later(days: xr.DataArray, base: xr.DataArray, over: list[str], level: float) -> Columns:
    """How much later each run passes than its baseline: the median pair, and the middle `level`.

    A pair in which one never passes is infinitely far apart. One in which neither does is level.
    """
    critical_value(level)  # It refuses a level that is none.
    both_never = (days == np.inf) & (base == np.inf)
    later = (days.where(~both_never, 0) - base.where(~both_never, 0)).drop_attrs(deep=False)
    if not over:
        return {"difference": later}
    shares = zip(_ENDS, (0.5, (1 - level) / 2, (1 + level) / 2), strict=True)
    quantile = partial(day_quantile, axis=tuple(range(-len(over), 0)))
    return {
        f"difference{end}": reduced(partial(quantile, share=s), over, later) for end, s in shares
    }


def extreme_draws(
    selection: Selection, name: str, baseline: Where, over: str | None
) -> Iterator[str]:
    """A warning if the ratio of the means lies outside the middle half of the draws' ratios."""
    if math.prod(selection.along(axis).size for axis in pooled_axes(selection, name, over)) < 10:
        return
    usual = compare(selection, name, baseline, 0.5, over)
    mean = compare(selection, name, baseline, 0.5, over, median=False)["ratio"]
    both = xr.Dataset({"mean": mean, **usual})[["mean", "ratio", "ratio_low", "ratio_high"]]
    means, middle, low, high = (each.values.ravel() for each in both.compute().values())
    gaps = np.where((means < low) | (means > high), abs(means - middle), 0)
    if gaps.max(initial=0) > _NOTABLE_GAP:
        at = gaps.argmax()
        yield (
            f"a few extreme draws move the mean of {name}: a scenario's ratio is {means[at]:.2f}, "
            f"but {middle[at]:.2f} in the median draw. Leave the statistic mean out, for that."
        )


def averted(compared: Columns) -> Columns:
    """What each scenario has less than the baseline, from what `compare` gives."""
    opposite = dict(zip(_ENDS, ("", "_high", "_low"), strict=True))
    return {
        f"averted{end}": 0 - compared[f"difference{other}"]
        for end, other in opposite.items()
        if f"difference{other}" in compared
    }


def _paired(values: xr.DataArray, base: xr.DataArray, level: float) -> Columns:
    if "replicate" not in values.dims:
        return {"difference": values - base, "ratio": values / base.where(base != 0)}
    mean, base_mean = (runs.mean("replicate", skipna=False) for runs in (values, base))
    divisor = base_mean.where(base_mean != 0)
    difference, ratio = mean - base_mean, mean / divisor
    half = half_width(values - base, level)
    ratio_half = half_width(values - ratio * base, level) / abs(divisor)
    return {
        "difference": difference,
        "difference_low": difference - half,
        "difference_high": difference + half,
        "ratio": ratio,
        "ratio_low": ratio - ratio_half,
        "ratio_high": ratio + ratio_half,
    }


def _between_draws(
    key: str, draws: xr.DataArray, error: xr.DataArray | float, level: float
) -> Columns:
    """The draws' quantiles, each moved from their median as far as independent errors add up."""
    critical_value(level)  # It refuses a level that is none.
    ends = [f"{50 * (1 + sign * level):.10f}%" for sign in (-1, 1)]
    low, middle, high = summarise_runs(draws, [ends[0], "median", ends[1]]).values()
    return {
        key: middle,
        f"{key}_low": middle - ((middle - low) ** 2 + error**2) ** 0.5,
        f"{key}_high": middle + ((high - middle) ** 2 + error**2) ** 0.5,
    }


def _baseline_positions(dataset: xr.Dataset, baseline: Where) -> dict[str, int]:
    chosen = Selection.of(dataset, baseline).chosen
    axes = Selection.of(dataset).split().axes()
    if not axes:
        raise InputError("This store has one scenario, so there is nothing to compare it with.")
    if not chosen or any(name not in axes or at.size != 1 for name, at in chosen.items()):
        raise InputError(
            f"The baseline {baseline!r} must give one value to one or more of the axes "
            f"({', '.join(axes)}), as in '{axes[0]}={dataset[axes[0]].values[0]}'."
        )
    return {name: int(at[0]) for name, at in chosen.items()}
