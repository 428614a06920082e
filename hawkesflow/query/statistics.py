"""Summarise runs: mean, spread, quantiles, intervals, shares and the replicates that they need.

No statistic skips a NaN. The runs that hit the size limit are the largest ones, so the mean of
the others would be too low.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.engines.passage import day_quantile
from hawkesflow.errors import InputError, warn_of
from hawkesflow.query.chunks import in_blocks, reduced
from hawkesflow.query.measures import DAY_ATTRS, draw_axes, is_day
from hawkesflow.query.populations import has_groups
from hawkesflow.query.selection import did_you_mean
from hawkesflow.query.tables import Columns
from hawkesflow.query.variables import Selection, needs, replicates_of
from hawkesflow.store.variables.names import SIMULATED, parse_name
from hawkesflow.text import suggestion

_NAMED_QUANTILES = {"min": 0.0, "median": 0.5, "max": 1.0}
STATISTICS = ("mean", "sd", "ci", *_NAMED_QUANTILES)


def quantile_of(statistic: str) -> float | None:
    """0.05 for `q5` or `5%`, 0.5 for `median`, and None for mean, sd and ci."""
    if statistic in STATISTICS:
        return _NAMED_QUANTILES.get(statistic)
    match = re.fullmatch(r"q(\d+\.?\d*)|(\d+\.?\d*)%", statistic)
    if match and (percent := float(match[1] or match[2])) <= 100:
        if match[1] and 0 < percent < 1:
            raise InputError(
                f"{statistic} could be a share or a percentage. Write q{100 * percent:g} for the "
                f"{percent:g} quantile, or {percent:g}% if you mean so far out in the tail."
            )
        return percent / 100
    raise InputError(
        f"There is no statistic {statistic!r}.{did_you_mean(statistic, STATISTICS)} Use "
        f"{', '.join(STATISTICS)}, or a percentile such as q5 or q97.5."
    )


def summarise(
    selection: Selection,
    name: str,
    statistics: str | Sequence[str] | None,
    level: float = 0.95,
    over: str | None = None,
) -> Columns:
    """Statistics of a variable's runs, pooled `over` an axis if one is named.

    Without runs, they are what the store holds in their place.
    """
    if statistics is None:
        return summarise(selection, name, _usual(selection, name, over), level, over)
    wanted = statistics.replace(",", " ").split() if isinstance(statistics, str) else statistics
    array = selection.read(name)
    if axes := pooled_axes(selection, name, over):
        if "ci" in wanted and "replicate" in array.dims:
            raise InputError(
                f"Runs pooled over {axes[0]} are not independent, so ci would mislead. "
                "Use q5 and q95."
            )
        array = pooled(array, axes)
    if "replicate" in array.dims:
        return summarise_runs(array, wanted, level)
    return _stored_statistics(selection, array, wanted, level)


def typical(selection: Selection, name: str) -> xr.DataArray:
    """One figure a scenario: the mean of its runs or, of days that may never come, the median."""
    statistic = "median" if is_day(selection.read(name)) else "mean"
    return summarise(selection, name, statistic)[statistic]


def pooled_axes(selection: Selection, name: str, over: str | None) -> list[str]:
    """The axes that a question pools with the runs: `over`, and the draws of a measure."""
    array, measure = selection.read(name), selection.measure(name)
    axes = draw_axes(array) if measure else []
    if over in (None, "replicate", *axes):
        return axes
    if over == "draw" and _band_of(selection, str(array.name)):
        return []
    if measure and measure.percentile is not None:
        if over in draw_axes(selection.dataset):
            return axes
        raise InputError(
            f"{name} is a quantile already, so {over} cannot be pooled with its runs. "
            f"Ask for --stat q{measure.percentile:g} of the measure inside it."
        )
    if over == "group" and has_groups(selection.dataset):
        raise InputError("Groups add up, and are not pooled. Leave --over out for their total.")
    dimensions = [str(each) for each in array.dims if each not in ("day", "replicate")]
    if over not in dimensions:
        raise InputError(f"{name} has no axis {over!r} to pool. {suggestion(over, dimensions)}")
    return [*axes, over]


def pooled(array: xr.DataArray, axes: Sequence[str]) -> xr.DataArray:
    """The points along some axes, with all of their runs, as one set of runs."""
    over = [*axes, *(["replicate"] if "replicate" in array.dims else [])]
    values = array.drop_vars([name for name, c in array.coords.items() if {*c.dims} & {*over}])
    return values.stack(_pooled=over, create_index=False).rename(_pooled="replicate")


def summarise_runs(runs: xr.DataArray, statistics: Sequence[str], level: float = 0.95) -> Columns:
    """One variable a statistic; `ci` gives `ci_low` and `ci_high`, Student's interval."""
    shares = {name: share for name in statistics if (share := quantile_of(name)) is not None}
    quantile: Any = day_quantile if is_day(runs) else np.quantile
    if shares:
        runs = in_blocks(runs, "replicate")
        # numpy's quantile is one partition for all shares; xarray's dask path sorts, far slower.
        quantiles = reduced(
            lambda block: np.moveaxis(quantile(block, list(shares.values()), axis=-1), 0, -1),
            ["replicate"],
            runs,
            _share=len(shares),
        )
    mean = runs.mean("replicate", skipna=False, dtype=float)
    result = {}
    for name in statistics:
        if name == "mean":
            result[name] = mean
        elif name == "sd":
            result[name] = spread(runs)
        elif name == "ci":
            half = half_width(runs, level)
            result |= {"ci_low": mean - half, "ci_high": mean + half}
        else:
            result[name] = quantiles.isel(_share=list(shares).index(name))
    return {name: _like(value, runs, name != "sd") for name, value in result.items()}


def spread(runs: xr.DataArray) -> xr.DataArray:
    """The sample standard deviation, which one run does not have."""
    if runs.sizes["replicate"] < 2:
        return runs.isel(replicate=0, drop=True) * np.nan
    runs = runs.where(runs != np.inf) if is_day(runs) else runs
    return runs.std("replicate", ddof=1, skipna=False, dtype=float)


def half_width(runs: xr.DataArray, level: float) -> xr.DataArray:
    """Half of Student's confidence interval for the mean: t·sd/√n."""
    return (
        critical_value(level, runs.sizes["replicate"])
        * spread(runs)
        / runs.sizes["replicate"] ** 0.5
    )


def critical_value(level: float, count: float = np.inf) -> float:
    """Student's t for a two-sided interval from `count` values; by default, the normal's z."""
    from scipy import special

    if not 0 < level < 1:
        raise InputError(f"The level is {level}. Give a share between 0 and 1, such as 0.95.")
    if np.isinf(count):
        return float(special.ndtri((1 + level) / 2))
    return float(special.stdtrit(count - 1, (1 + level) / 2))


def share_of(happened: xr.DataArray, name: str, level: float, axes: Sequence[str] = ()) -> Columns:
    """The share of runs that hold 1 and not 0, with Wilson's interval, which is sound at 0 too.

    Runs that are pooled over `axes` count for fewer, since those of one point are alike, and so
    are those that share their random numbers. The count is then p(1 − p) over the variance of
    the share, which is the sum of those of the means along each dimension.
    """
    over = [*axes, *(["replicate"] if "replicate" in happened.dims else [])]
    share = happened.mean(over, skipna=False).drop_attrs(deep=False)
    sizes = {each: happened.sizes[each] for each in over if happened.sizes[each] > 1}
    count: Any = min(sizes.values(), default=1)
    if len(sizes) > 1:
        variance: Any = sum(
            happened.mean([other for other in over if other != each]).var(each, ddof=1) / size
            for each, size in sizes.items()
        )
        worth = (share * (1 - share) / variance.where(variance > 0)).drop_attrs(deep=False)
        count = worth.fillna(count).clip(max=math.prod(sizes.values()))
    pull = critical_value(level) ** 2 / count
    centre = (share + pull / 2) / (1 + pull)
    half = (pull * share * (1 - share) + pull**2 / 4) ** 0.5 / (1 + pull)
    low = (centre - half).where(share != 0, 0)
    high = (centre + half).where(share != 1, 1)
    return {name: share, f"{name}_low": low, f"{name}_high": high}


def chance_above(
    selection: Selection, name: str, threshold: float, level: float, over: str | None = None
) -> Columns:
    if np.isnan(threshold):
        raise InputError("The threshold is NaN. Give a number.")
    runs, axes = selection.read(name), pooled_axes(selection, name, over)
    if not axes:
        needs(runs, "replicate", "The chance of passing a threshold")
    return share_of((runs > threshold).where(runs.notnull()), "chance", level, axes)


def replicates_needed(
    selection: Selection, name: str, precision: float, level: float
) -> xr.DataArray:
    """n = (z·sd / (precision·mean))², so that the interval is the mean times 1 ± precision."""
    if not 0 < precision < 1:
        raise InputError(f"The precision is {precision}. Give a share, such as 0.01 for ±1%.")
    array, wanted = selection.read(name), ["mean", "sd"]
    if is_day(array):
        raise InputError(f"{name} is a day, and has no precision as a share. Name a count.")
    # More runs do nothing for a fit's doubt, so a measure's draws are not pooled here.
    if "replicate" in array.dims:
        moments = summarise_runs(array, wanted)
    else:
        moments = _stored_statistics(selection, array, wanted, level)
    mean, sd = moments["mean"], moments["sd"]
    variation = (sd / abs(mean).where(mean != 0)).where(sd != 0, 0)
    count = (critical_value(level) * variation / precision) ** 2
    return (-(-count // 1)).clip(min=1).drop_attrs(deep=False).rename("replicates_needed")


def _usual(selection: Selection, name: str, over: str | None) -> list[str]:
    """Those of the usual statistics that can be had."""
    possible = []
    moments = () if is_day(selection.read(name)) else ("mean", "sd", "ci")
    for statistic in (*moments, "q5", "median", "q95"):
        with suppress(InputError):
            summarise(selection, name, statistic, over=over)
            possible.append(statistic)
    return possible or ["mean"]


def _stored_statistics(
    selection: Selection, mean: xr.DataArray, statistics: Sequence[str], level: float
) -> Columns:
    """Without runs: the variable itself as the mean, and the sd and quantiles stored beside it."""
    parts = parse_name(mean.name)
    stem, sd, quantiles = parts.subject, parts.beside("_sd"), parts.beside("_quantile")
    quantiles = _band_of(selection, str(mean.name)) or quantiles
    measure = selection.measure(str(mean.name))
    own = {"mean", "median"} if is_day(mean) else {"mean"}
    if measure and measure.percentile is not None and (others := {*statistics} - own):
        raise InputError(
            f"{measure} is one number a scenario, so it has no {min(others)}. "
            f"Leave q{measure.percentile:g} out, or the statistic."
        )
    result = {}
    for name in statistics:
        share = quantile_of(name)
        if name in own:
            result[name] = mean
        elif name == "sd" and selection.has(sd):
            result[name] = selection.read(sd)
        elif name == "ci" and parts.ending == SIMULATED and selection.has(sd):
            count = replicates_of(selection.dataset)
            half = critical_value(level, count) * selection.read(sd) / count**0.5
            result |= {"ci_low": mean - half, "ci_high": mean + half}
        elif share is not None and selection.has(quantiles):
            stored = Selection.of(selection.dataset, {"quantile": share}).chosen["quantile"]
            quantile = selection.at(quantile=stored).read(quantiles)
            result[name] = quantile.squeeze("quantile", drop=True)
        else:
            solved = {"sd": "variance"}.get(name, "distribution")
            can_solve = stem == "infected" or (stem, name) == ("detected", "sd")
            can_solve &= parts.ending != SIMULATED and not parts.by_group
            other = f", or `{solved}` to its `solve`" if can_solve and name != "ci" else ""
            raise InputError(
                f"{mean.name} has no runs to take the {name} of. Name a simulated variable, or "
                f"add `simulate` to the spec{other}."
            )
    return result


def _band_of(selection: Selection, name: str) -> str | None:
    """A fit's quantiles of a variable over its draws. Its other bands are of reported counts."""
    band = parse_name(name).beside("_band")
    is_kept = band in ("infected_band", "reproduction_number_band") and selection.has(band)
    return band if is_kept else None


def warn_of_unused_level(columns: Iterable[Any]) -> None:
    """For a level that was given, if the answer in these columns has nothing that it sets."""
    if not any(re.search(r"_low(_result)?$|replicates_needed", str(name)) for name in columns):
        warn_of(
            [
                "--level (level in Python) is not used: this answer has no confidence interval. "
                "Ask for the statistic ci of a simulated variable, or remove it."
            ]
        )


def _like(value: xr.DataArray, source: xr.DataArray, is_a_place: bool) -> xr.DataArray:
    """The mean of days is a day too, but their spread is not."""
    value, keys = value.copy(deep=False), ("long_name", "units", *DAY_ATTRS * is_a_place)
    value.attrs = {key: source.attrs[key] for key in keys if key in source.attrs}
    return value
