"""A forecast's cuts beside no change, and the smallest that keeps under capacity, in words."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from hawkesflow.model.counts import Count
from hawkesflow.query.forecasts import levels as beds
from hawkesflow.query.forecasts.levels import When
from hawkesflow.query.forecasts.outlook import Rows, aligned, outcomes_of, when
from hawkesflow.query.forecasts.rates import subject
from hawkesflow.query.forecasts.tables import count_text
from hawkesflow.store.variables.meaning import count_in
from hawkesflow.store.variables.registry import CUT, SMALLEST_CUT

RANGE = [0.5, 0.05, 0.95]
_RISE = 1.02  # over a week, beyond the draws' own scatter


class Future(NamedTuple):
    """A variable's name and the `ending` give it in `data`."""

    label: str
    data: xr.Dataset
    ending: str
    cut: float = math.nan
    is_smallest: bool = False

    def of(self, name: str) -> xr.DataArray:
        return self.data[name + self.ending]


def has_cuts(forecast: xr.Dataset) -> bool:
    return "rt" + CUT in forecast and "cut" in forecast.dims


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def smallest(forecast: xr.Dataset, level: Count) -> float | None:
    """Infinity if no cut will do, and None if none was sought."""
    found = float(forecast.get(level.of + SMALLEST_CUT, math.nan))
    return None if math.isnan(found) else found


def futures_of(forecast: xr.Dataset, level: Count | None = None) -> list[Future]:
    """No change and each cut, in order, with the smallest that keeps this level under capacity."""
    found = {
        cut: Future(f"{percent(cut)} cut" if cut else "no change", forecast.sel(cut=cut), CUT, cut)
        for cut in forecast["cut"].values.tolist()
    }
    if level is not None and (least := smallest(forecast, level)):
        cut, label = min(least, 1), "just enough" if least <= 1 else "not enough"
        found[cut] = Future(f"{percent(cut)} cut, {label}", forecast, SMALLEST_CUT, cut, True)
    return [found[cut] for cut in sorted(found)]


def is_rising(future: Future, level: Count) -> bool:
    """Whether its median still is, in the forecast's last week."""
    median = future.of(f"{level.name}_band").sel(quantile=0.5).dropna("day").values
    return bool(median[-1] > _RISE * median[-8:][0] and median[-1] > median[-4:][0])


def smallest_text(forecast: xr.Dataset, level: Count, when: When, what: str = "") -> str:
    """One sentence, or nothing if no cut was sought. `what` names the level."""
    if (cut := smallest(forecast, level)) is None:
        return ""
    what, attrs = what or beds.in_use(level), forecast.attrs
    start = when(forecast, attrs["cut_from"])
    end = when(forecast, forecast["week_last_day"].values[-1])
    future, chance = Future("", forecast, SMALLEST_CUT), percent(attrs["cut_chance"])
    risks = future.of(f"{level.of}_over_capacity").dropna("day").values
    if risks[0] >= 0.95:
        return f"no cut can keep {what} under capacity, since they are over it already"
    if cut > 1:
        text = f"no cut after {start} keeps {what} under capacity with a chance of {chance}: "
        text += "those infected by then are enough to fill it, with a chance of "
        is_late = attrs["cut_from"] > attrs["last_day"]
        return text + beds.chance_text(risks[-1]) + ", though an earlier cut might do" * is_late
    if cut:
        text = f"a cut in transmission of {percent(cut)} after {start} is the smallest that keeps "
        text += f"{what} under capacity up to {end}, with a chance of {chance}"
    else:
        text = (
            f"no cut is needed to keep {what} under capacity up to {end} with a chance of {chance}"
        )
    rising = ", but they are still rising then, and may pass it later"
    return text + rising * is_rising(future, level)


def groups_smallest_text(forecasts: Mapping[str, xr.Dataset], level: Count, when: When) -> str:
    """The cut that is enough in every group, each with the stated chance."""
    found = {k: cut for k, each in forecasts.items() if (cut := smallest(each, level)) is not None}
    if not found:
        return ""
    worst = max(found, key=found.__getitem__)
    text = f"in {worst}, {smallest_text(forecasts[worst], level, when)}"
    if (beyond := sum(cut > 1 for cut in found.values())) > 1:
        return f"{text}. No cut is enough in {beyond} of the {len(found)} groups"
    return text + ". No other group needs more" * (not beyond and len(found) > 1)


def ranged(quantiles: xr.DataArray) -> str:
    return "{} ({} to {})".format(*map(count_text, quantiles.sel(quantile=RANGE).values))


def passing_cells(future: Future, level: Count, when: When) -> list[str]:
    """The chance of passing capacity, and the day with its 90% interval."""
    found = beds.passing(future.data, level, future.ending)
    assert found is not None
    early, middle, late = (day if day is None else when(future.data, day) for day in found.days)
    if found.days[2] == future.data.attrs["last_day"]:
        return [beds.chance_text(found.chance), "already"]
    days = f"{early} to {late}" if late else f"from {early}, if at all"
    days = f"{middle} ({days})" if middle else days
    return [beds.chance_text(found.chance), days if early else "-"]


def level_rows(forecast: xr.Dataset, level: Count, when: When) -> Rows:
    """A row for each cut: whether and when the level passes its capacity, and its peak."""
    has_capacity = beds.passing(forecast, level) is not None
    titles = ["transmission", *["passes capacity", "on (90%)"] * has_capacity]
    titles += [f"peak of {beds.in_use(level)} (90%)", "at the end"]
    rows = [
        [
            each.label,
            *(passing_cells(each, level, when) if has_capacity else ()),
            ranged(each.of(f"{level.name}_peak")),
            "still rising" if is_rising(each, level) else "not rising",
        ]
        for each in futures_of(forecast, level)
    ]
    return aligned(titles, rows, 1)


def weeks_rows(forecast: xr.Dataset) -> Rows:
    """Each outcome's weeks, with a column for each cut."""
    futures = futures_of(forecast)
    rows = [
        [subject(forecast, name), when(forecast, end)]
        + [ranged(each.of(f"{name}_weekly")[:, at]) for each in futures]
        for name in outcomes_of(forecast)
        for at, end in enumerate(forecast["week_last_day"].values)
    ]
    return aligned(["", "week ending", *(f"{each.label} (90%)" for each in futures)], rows, 2)


def groups_rows(forecasts: Mapping[str, xr.Dataset]) -> Rows:
    """For each group: its outcomes' last week, and whether its levels pass capacity."""
    some = next(iter(forecasts.values()))
    is_sought = any(
        smallest(e, x) is not None for e in forecasts.values() for x in beds.levels_of(e)
    )
    titles = ["group", "of", *(each.label for each in futures_of(some))]
    titles += ["smallest cut"] * is_sought
    rows = [
        [label, *row, ""][: len(titles)]
        for label, each in forecasts.items()
        for row in _group_rows(each)
    ]
    return aligned(titles, rows, 2)


def _group_rows(forecast: xr.Dataset) -> Iterator[list[str]]:
    futures, week = futures_of(forecast), forecast.sizes["horizon"]
    for count in (count_in(forecast, name) for name in outcomes_of(forecast)):
        if count.is_level and smallest(forecast, count) is not None:
            cells = [beds.capacity_cell(each.data, count, when, CUT) for each in futures]
            yield [f"{count.of} over capacity", *cells, smallest_cell(forecast, count)]
        else:
            lasts = (each.of(f"{count.name}_weekly")[:, -1] for each in futures)
            yield [f"{subject(forecast, count.name)}, week {week} (90%)", *map(ranged, lasts)]


def smallest_cell(forecast: xr.Dataset, level: Count) -> str:
    if (cut := smallest(forecast, level)) is None:
        return "-"
    if cut > 1:
        return "none is enough"
    rising = ", still rising" * is_rising(Future("", forecast, SMALLEST_CUT), level)
    return (percent(cut) if cut else "none needed") + rising


def meaning_text(forecast: xr.Dataset, when: When) -> str:
    day = when(forecast, forecast.attrs["cut_from"])
    return f"transmission is that much lower than with no change, from the end of {day} on"


def answers(forecasts: Mapping[str, xr.Dataset], when: When = when) -> list[str]:
    """The smallest cut for each level: of one place, or of groups and their total."""
    first = next(iter(forecasts.values()))
    if len(forecasts) == 1:
        return [t for level in beds.levels_of(first) if (t := smallest_text(first, level, when))]
    parts = {label: each for label, each in forecasts.items() if "total_of" not in each.attrs}
    totals = [each for label, each in forecasts.items() if label not in parts]
    texts = [f"in total, {text}" for each in totals for text in answers({"": each}, when)]
    texts += [groups_smallest_text(parts, level, when) for level in beds.levels_of(first)]
    return list(filter(None, texts))


def tables_of(forecasts: Mapping[str, xr.Dataset], when: When = when) -> list[Rows]:
    first, *others = forecasts.values()
    if others:
        return [groups_rows(forecasts)]
    weeks = [weeks_rows(first)] if np.any(first["cut"].values) else []
    return [*weeks, *(level_rows(first, level, when) for level in beds.levels_of(first))]
