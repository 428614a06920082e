"""A forecast's levels in words: the last count, the capacity, and what was taken for the stay."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from hawkesflow.model.counts import Count
from hawkesflow.model.outcomes import Outcome
from hawkesflow.store.variables.meaning import count_in, series_with
from hawkesflow.store.variables.registry import UNCHANGED
from hawkesflow.text import amount

When = Callable[[xr.Dataset, float], str]


class Passing(NamedTuple):
    """Of a capacity, in one future."""

    chance: float  # by the last day
    days: tuple[float | None, ...]  # by which that is 5%, 50% and 95%; None if it never is


def levels_of(forecast: xr.Dataset) -> list[Count]:
    """Those that are data come first."""
    counts = (count_in(forecast, name) for name in series_with(forecast, "_weekly"))
    levels = (count for count in counts if count.is_level)
    return sorted(levels, key=lambda count: count.name not in forecast.attrs["series"])


def shown_series(forecast: xr.Dataset, names: Sequence[str]) -> list[str]:
    """The data and then the `names`, but for admissions that only a level's assumed stay gives."""
    series = forecast.attrs["series"]
    implied = {count.of for count in levels_of(forecast) if count.name in series}
    return list(dict.fromkeys([*series, *(name for name in names if name not in implied)]))


def in_use(level: Count) -> str:
    """Such as `beds in use`, or `current admissions`."""
    words = level.of.replace("_", " ")
    return f"{words} in use" if words.endswith("beds") else level.noun


def last_count(forecast: xr.Dataset, name: str) -> tuple[float, float] | None:
    """The day and the value of a level's last reading that was not set aside."""
    if f"{name}_observed" not in forecast:
        return None
    observed, used = forecast[f"{name}_observed"], forecast[f"{name}_band"].sel(quantile=0.5)
    known = observed[observed.values == used.values]
    return (float(known["day"][-1]), float(known[-1])) if known.size else None


def passing(forecast: xr.Dataset, level: Count, future: str = UNCHANGED) -> Passing | None:
    """`future` is the ending of its variables. None if the level has no capacity."""
    chances = forecast.get(f"{level.of}_over_capacity{future}")
    if chances is None or not (chances := chances.dropna("day")).size:
        return None
    reached = (chances["day"].values[chances.values >= each] for each in (0.05, 0.5, 0.95))
    return Passing(float(chances[-1]), tuple(float(d[0]) if len(d) else None for d in reached))


def chance_text(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def capacity_text(forecast: xr.Dataset, level: Count, when: When) -> str:
    """Whether and when the capacity is passed, in both futures. Empty if there is none."""
    unchanged, expected = (passing(forecast, level, each) for each in (UNCHANGED, ""))
    if unchanged is None or expected is None:
        return ""
    today, end = forecast.attrs["last_day"], forecast["week_last_day"].values[-1]
    sizes = forecast[f"{level.of}_capacity"].sel(day=slice(today, end)).values
    size = amount(sizes[0]) + f" (later {amount(sizes[-1])})" * bool(sizes[-1] != sizes[0])
    early, middle, late = unchanged.days
    if late == today:
        return (
            f"{in_use(level)} are over the capacity of {size} already, on {when(forecast, today)}"
        )
    text = f"if nothing changes, {in_use(level)} pass the capacity of {size} "
    text += f"by {when(forecast, end)} with a chance of {chance_text(unchanged.chance)}"
    if early is not None and middle is not None:
        last = when(forecast, late) if late is not None else "later or never"
        text += f", around {when(forecast, middle)} (90%: {when(forecast, early)} to {last})"
    return f"{text}. In the expected future the chance is {chance_text(expected.chance)}"


def groups_capacity_text(forecasts: dict[str, xr.Dataset], level: Count, when: When) -> str:
    """In how many groups the capacity is likely to be passed, and where first."""
    known = {group: found for group, each in forecasts.items() if (found := passing(each, level))}
    if not known:
        return ""
    days = {group: day for group, each in known.items() if (day := each.days[1]) is not None}
    some = forecasts[next(iter(known))]
    text = f"if nothing changes, {in_use(level)} are likely to pass capacity "
    text += f"by {when(some, some['week_last_day'].values[-1])} in "
    text += f"{len(days) or 'none'} of the {len(known)} groups that have one"
    if not days:
        group = max(known, key=lambda group: known[group].chance)
        highest = f". The chance is highest in {group}, at {chance_text(known[group].chance)}"
        return text + highest * (known[group].chance >= 0.01)
    group = min(days, key=days.__getitem__)
    if known[group].days[2] == forecasts[group].attrs["last_day"]:
        return f"{text}. {group} is over it already"
    return f"{text}, first in {group} around {when(some, days[group])}"


def capacity_cell(forecast: xr.Dataset, level: Count, when: When, future: str = UNCHANGED) -> str:
    """For a row of a table."""
    if (found := passing(forecast, level, future)) is None:
        return "-"
    if found.days[2] == forecast.attrs["last_day"]:
        return "already"
    middle = found.days[1]
    return chance_text(found.chance) + ("" if middle is None else f", {when(forecast, middle)}")


def basis_facts(forecasts: Sequence[xr.Dataset]) -> Iterator[tuple[str, str]]:
    """What each level rests on, and which of that came from the data."""
    first = forecasts[0]
    series = first.attrs["series"]
    for level in levels_of(first):
        outcomes = [_outcome(each, level) for each in forecasts]
        stay = _range([each.stay.expectation() for each in outcomes if each.stay])
        how = "assumed"
        if f"{level.of}_stay" in first and first[f"{level.of}_stay"].notnull().any():
            low, high = first[f"{level.of}_stay"].sel(quantile=[0.025, 0.975]).values
            how = "estimated" + f"; 95%: {low:.1f} to {high:.1f}" * (len(forecasts) == 1)
        delay, after = _range([each.delay.expectation() for each in outcomes]), outcomes[0].after
        after = {"infected": "infection", "detected": "detection"}.get(after, after)
        own = [name for name in series if name in (level.of, level.name)]
        is_learnt = own and own[0] != next(n for n in series if n != level.name or len(own) < 2)
        yield (
            level.name,
            f"counted on each week's last day. On average they come {delay} days after {after} "
            f"(assumed) and stay {stay} days ({how}). How many come for each infection is "
            + ("estimated" if is_learnt else "assumed"),
        )


def _outcome(forecast: xr.Dataset, level: Count) -> Outcome:
    return Outcome.model_validate(json.loads(forecast.attrs["model"])["outcomes"][level.of])


def _range(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{each:.3g}" for each in np.quantile(values, [0, 1])))
