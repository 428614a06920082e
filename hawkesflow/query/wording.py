"""Put values, variables and scenarios into words."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.model.counts import CASES, count_named
from hawkesflow.store.variables.names import SIMULATED, SOLVED, parse_name
from hawkesflow.store.variables.registry import VARIABLES
from hawkesflow.text import capital

_LEVELS = {"median": "", "q5": ", 5%", "q95": ", 95%"}
_SHORT = {
    **{name: name.capitalize() for name in (*CASES, "infections", "deaths", "estimate", "status")},
    **{f"{count}_mean": f"{count.capitalize()}, solved" for count in CASES},
    **{f"{count}_sim_mean": f"{count.capitalize()}, simulated" for count in CASES},
    **{f"{count}_sim_margin": "±" for count in CASES},
    **dict.fromkeys(("inversion_flag", "rt_flag", "parameter_flag"), "Flags"),
    "reproduction_number": "R",
    "rt": "R",
    "rt_low": "Low",
    "rt_high": "High",
    "modulation": "μ",
    "detection_rate": "ρ",
    "detections": "Detected",
    "observed_count": "Cases",
    "parameter": "Parameter",
    "path": "Sets",
    "infected_ratio": "Infected / baseline",
    "attack_rate": "Infected per 100 people",
    "day_below": "R < 1 from day",
    "min": "Least",
    "q5": "5%",
    "median": "Median",
    "q95": "95%",
    "max": "Most",
}
_NAMES = {name: variable.long_name for name, variable in VARIABLES.items()} | _SHORT
# The headings of headline tables, by the names of their columns.
TITLES = _NAMES | {
    f"{name}_{level}": _NAMES[name] + end for name in VARIABLES for level, end in _LEVELS.items()
}


def column_title(name: str) -> str:
    """The heading of a headline table's column, also for outcomes, rules and their peaks."""
    if name in TITLES:
        return TITLES[name]
    if name.endswith("_margin"):
        return "±"
    rest, _, level = name.rpartition("_")
    parts = parse_name(rest if level in _LEVELS else name)
    peak = count_named(parts.subject.removeprefix("peak_"))
    is_peak = peak.is_level and peak.name != parts.subject
    words = f"peak of {peak.noun}" if is_peak else count_named(parts.subject).noun
    source = {SIMULATED: ", simulated", SOLVED: ", solved"}.get(parts.ending, "")
    return capital(words) + source + ", by group" * parts.by_group + _LEVELS.get(level, "")


def value_text(value: Any, digits: int = 10) -> str:
    """A coordinate's value as people write it: 3 and not 3.0, a date without its midnight."""
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float | np.floating):
        return f"{value + 0.0:.{digits}g}"
    return str(value)


def rounded(value: Any) -> Any:
    """A result with the digits that `number_text` shows. Other values stay as they are."""
    if not isinstance(value, float) or not np.isfinite(value):
        return value
    return float(number_text(value).replace(",", ""))


def number_text(value: float) -> str:
    """A result for reading: whole with separators when large, else four significant digits."""
    if np.isnan(value):
        return "–"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value + 0.0:.4g}"


def scenario_text(point: Mapping[str, Any]) -> str:
    """`delta = -7, alpha = 0`."""
    return ", ".join(f"{name} = {value_text(value, 4)}" for name, value in point.items())


def day_text(data: xr.Dataset | xr.DataArray) -> str:
    """`day 120 (2020-06-23)`, for data of one day."""
    date = f" ({value_text(data['date'].values.ravel()[0])})" if "date" in data.coords else ""
    return f"day {value_text(data['day'].values.ravel()[0])}{date}"


def when_text(day: float, origin: dt.date | str | None) -> str:
    """The day on which something happens: its date if day 0 has one, or `never`."""
    if not np.isfinite(day):
        return "never" if day > 0 else "–"
    if origin is None:
        return f"day {round(day, 2):g}"
    return str(np.datetime64(origin, "D") + int(np.floor(day + 1e-9)))


def period_name(result: xr.Dataset) -> str:
    """What one of the counts behind a fit or an estimate of R covers, such as `week`."""
    shortest, longest = period_range(result)
    if shortest >= 28 and longest <= 31 and (shortest < longest or longest == 31):
        return "month"
    return {1: "day", 7: "week"}.get(shortest, "period") if shortest == longest else "period"


def period_range(result: xr.Dataset) -> tuple[int, int]:
    """The fewest and the most days that one of those counts covers."""
    if "period_days" in result:
        lengths = result["period_days"].values[result["observed_count"].notnull().values]
        if lengths.size:
            return int(lengths.min()), int(lengths.max())
    usual = result.attrs.get("period", 1)
    return usual, usual


def long_name(array: xr.DataArray) -> str:
    return str(array.attrs.get("long_name") or array.name)


def axis_label(array: xr.DataArray) -> str:
    """The long name with its units."""
    units = array.attrs.get("units", "")
    units = {"1": "", "1/day": "per day", "cases/day": "cases per day"}.get(units, units)
    name = long_name(array).replace(f", from {array.attrs.get('since')}", "")
    # Deaths and beds are not cases, and the name says what they are.
    if not re.search("infections|count", name) or name.endswith("cases"):
        units = re.sub("^(cases|people)", "", units).strip()
    return f"{name} ({units})" if units else name


def swept_label(coordinate: xr.DataArray) -> str:
    """An axis's own name, with its title or else the path that it sets."""
    if coordinate.name in str(coordinate.attrs.get("long_name", "")).split():
        return axis_label(coordinate)
    if "long_name" in coordinate.attrs:
        return f"{coordinate.name}: {axis_label(coordinate)}"
    about = [coordinate.attrs[key] for key in ("path", "units") if key in coordinate.attrs]
    return f"{coordinate.name} ({', '.join(about)})" if about else str(coordinate.name)
