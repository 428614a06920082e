"""Find when things happen: the peak, the day R falls below 1, and the end of an outbreak."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

from hawkesflow.errors import HawkesflowWarning, InputError
from hawkesflow.model.counts import CASES
from hawkesflow.query.chunks import reduced
from hawkesflow.query.new_counts import period_starts
from hawkesflow.query.statistics import share_of
from hawkesflow.query.tables import Columns
from hawkesflow.query.variables import Selection, needs, spec_of
from hawkesflow.store.variables.meaning import is_cumulative
from hawkesflow.store.variables.names import DAILY, split_period

_SLIVER = 1e-3


def peak(selection: Selection, name: str) -> Columns:
    """The day and height of each curve's maximum; of its daily counts, if it is cumulative.

    `peak_at_end` is 1 where the maximum is on the last day, so that the true one may come later.
    """
    name = selection.resolve(name)
    name = DAILY + name if is_cumulative(selection.dataset, name) else name
    curves = needs(selection.ahead().read(name), "day", "A peak")
    days = _output_days(curves, "A peak")
    if prefix := split_period(name)[0]:
        # A run's first days have no such count, which hides nothing.
        is_early = period_starts(days, prefix) < 0
        curves = curves.where(curves.notnull() | xr.Variable("day", ~is_early), -np.inf)
    # Estimates from data are NaN on the days that the data cannot speak for. In a sweep, a NaN
    # may hide the peak.
    height = curves.max("day", skipna="status" not in selection.dataset)
    day = _along_days(lambda values: days[np.nan_to_num(values, nan=-np.inf).argmax(-1)], curves)
    day = day.where(height.notnull())
    return {
        "peak_day": day.assign_attrs(long_name="day of the peak"),
        "peak_height": height.assign_attrs(curves.attrs),
        "peak_at_end": (day == days[-1]).where(day.notnull()).drop_attrs(deep=False),
    }


def day_below(selection: Selection, name: str, threshold: float) -> xr.DataArray:
    """The first output day on which a curve is below a threshold, having been at or above it.

    A curve that is below from its start to its end gives its first day; one that never comes
    down gives NaN.
    """
    curves = needs(selection.ahead().read(name), "day", "The day of a fall")
    days = _output_days(curves, "The day of a fall")

    def first_fall(values: np.ndarray) -> np.ndarray:
        was_above = np.logical_or.accumulate(values >= threshold, axis=-1)
        fallen = (values < threshold) & (was_above | ~was_above[..., -1:])
        return np.where(fallen.any(-1), days[fallen.argmax(-1)], np.nan)

    return _along_days(first_fall, curves).rename("day_below")


def died_out(selection: Selection, level: float) -> Columns:
    """The share of runs that had no infection after a day, and were over when they ended.

    A run is over if no case is active. Under a kernel with an endless tail a case is active for
    good, so a run is over too if its newest case has outlived all but a sliver of the kernel.

    `undecided` is the share that had no infection after the day either, but was not over. Given
    more time, anything from none to all of those would have died out too.
    """
    from hawkesflow.engines.numerics.course import reach
    from hawkesflow.query.scenario_models import kernel_grid

    if "day" not in selection.dataset.dims:
        raise InputError("Dying out is judged by a run's end, so choose the day with `day=`.")
    if not selection.has("last_infection"):
        raise InputError(
            "To count the runs that died out, give the spec a `simulate` that keeps its runs. "
            "Or add `extinction` to its `solve`, and query extinction_probability."
        )
    dataset = selection.dataset
    selection = selection.whole()  # A run is over only when it is over in every group.
    latest = selection.read("last_infection")
    end = (spec_of(dataset).get("time") or {}).get("end") or float(dataset["day"].max())
    kernels = kernel_grid(selection)
    # The newest case's group is not stored, so the longest of the groups' kernels counts.
    longest = np.vectorize(lambda own: max(reach(kernel, _SLIVER) for kernel in own), [float])
    over = end - latest >= kernels.copy(data=longest(kernels.values))
    final = selection.at(day=dataset.sizes["day"] - 1)
    if selection.has("active"):
        active = final.read("active").squeeze("day", drop=True)
        over |= (active == 0) & ~(latest > dataset["day"].values[-1])
    # A run in which nobody was infected has no last infection, like one that is pending.
    count = next((name for name in CASES if selection.has(name)), None)
    known = (final.read(count).squeeze("day", drop=True) if count else latest).notnull()
    over, quiet = over | latest.isnull(), ~(latest > selection.coordinate("day"))
    undecided = share_of((~over & quiet).where(known), "undecided", level)["undecided"]
    return share_of((over & quiet).where(known), "died_out", level) | {"undecided": undecided}


def _output_days(curves: xr.DataArray, what: str) -> np.ndarray:
    days = curves["day"].values.astype(float)
    if days.size < 2:
        raise InputError(f"{what} is found among several days, and {days.size} is too few.")
    if (gap := np.diff(days).max()) > 1 + 1e-9:
        warnings.warn(
            f"{what} is found among the output days, which are up to {gap:g} days apart here.",
            HawkesflowWarning,
            stacklevel=4,
        )
    return days


def _along_days(function: Callable[[np.ndarray], np.ndarray], curves: xr.DataArray) -> xr.DataArray:
    return reduced(function, ["day"], curves).drop_attrs(deep=False)
