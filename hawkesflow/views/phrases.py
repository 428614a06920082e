"""Numbers, days and scenarios as a reader would say them, with no more digits than are known."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.model.counts import count_named
from hawkesflow.query.spans import start_of
from hawkesflow.query.variables import Selection
from hawkesflow.query.wording import long_name, value_text
from hawkesflow.store.variables.names import parse_name

_NUMBERS = "one two three four five six seven eight nine ten eleven twelve".split()  # noqa: SIM905
_SETS_A_DAY = re.compile(r"\.(start|end|peak|day|points\.\d+\.0)$")
# Endings that are surely plural. An s is not enough: think of rabies, sepsis and ards.
_PLURAL = re.compile(
    r"(case|death|[st]ion|visit|test|bed|patient|day|dose|call|stay|report|onset|discharge|contact"
    r"|absence|fatalitie|recoverie|positive|survivor|burial|transfer|interview)s\b|\bpeople\b",
    re.IGNORECASE,
)


def rough(value: float, digits: int = 3) -> str:
    """Such as `0.41`, `309,000` or `1.5 million`."""
    if not math.isfinite(value):
        return "–"
    value = float(f"{value:.{digits}g}") + 0.0
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if size <= abs(value) < 1e12:
            return f"{value / size:g} {word}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:g}"


def people(value: float, digits: int = 3) -> str:
    """The same for a count, of which nobody wants tenths unless it is small."""
    return rough(value, min(digits, 2) if abs(value) < 100 else digits)


def with_margin(value: float, margin: float) -> str:
    """`1,599,000 ± 23,000`: the margin has two digits, and the value stops where that does."""
    if not (math.isfinite(value) and math.isfinite(margin) and margin > 0) or abs(value) > 1e15:
        return rough(value, 4)
    places = 1 - math.floor(math.log10(margin))
    return " ± ".join(f"{round(each, places):,.{max(places, 0)}f}" for each in (value, margin))


def between(low: float, high: float, digits: int = 3) -> str:
    """`1.3 to 1.7 million`, with up to two more digits if the ends would look alike."""
    first, second = people(low, digits), people(high, digits)
    for more in (1, 2):
        if first == second:
            first, second = rough(low, digits + more), rough(high, digits + more)
    word = second.partition(" ")[2]
    return f"{first.removesuffix(f' {word}')} to {second}"


def share_text(share: float) -> str:
    """A share that is never rounded to all or none."""
    if 0 < share < 0.01 or 0.99 < share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{share:.0%}"


def date_of(data: xr.Dataset | xr.DataArray, day: float) -> pd.Timestamp | None:
    if "date" not in data.coords:
        return None
    date, first = (data[name].values.flat[0] for name in ("date", "day"))
    return pd.Timestamp(date) + pd.Timedelta(days=float(day - first))


def day_words(data: xr.Dataset | xr.DataArray, day: float, short: bool = False) -> str:
    """`23 June 2020`, or `day 120` if there are no dates."""
    if (date := date_of(data, day)) is None:
        return f"day {day:g}"
    month = date.month_name()
    return f"{date.day} {month[:3] if short else month} {date.year}"


def since_words(selection: Selection) -> str:
    """` from 12 October 2020 on`, for a peak or a chance that leaves a what-if's past out."""
    if start_of(selection.dataset) is None:
        return ""
    return f" from {day_words(selection.dataset, selection.ahead().coordinate('day').values[0])} on"


def noun(name: str) -> str:
    """What a variable counts, as a plural whatever its name: `deaths`, `current icu cases`."""
    words = count_named(parse_name(name).subject).noun
    return words if _PLURAL.search(words) else f"{words} cases"


def spoken(name: str) -> str:
    """The name of something that is not counted, such as a rule."""
    return name.replace("_", " ")


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def axis_title(dataset: xr.Dataset, axis: str) -> str:
    """An axis's name with its units, for a heading."""
    units = "" if _holds_days(dataset, axis) else _units(dataset[axis])
    return f"{long_name(dataset[axis])} ({units})" if units else long_name(dataset[axis])


def axis_value(dataset: xr.Dataset, axis: str, value: Any, units: bool = True) -> str:
    """A value of an axis with its units, or its date if the axis sets a day."""
    if _holds_days(dataset, axis):
        return day_words(dataset, value, short=True)
    text = value_text(value, 4)
    values = np.atleast_1d(dataset[axis].values)
    if values.dtype.kind == "f" and sum(f"{each:.4g}" == text for each in values.tolist()) > 1:
        text = value_text(value)
    is_number = values.dtype.kind in "iuf"
    return f"{text} {_units(dataset[axis])}".strip() if units and is_number else text


def scenario_words(dataset: xr.Dataset, point: Mapping[str, Any]) -> str:
    """`Lockdown shift = -7 days, alpha = 0`."""
    return ", ".join(
        f"{long_name(dataset[axis])} = {axis_value(dataset, axis, value)}"
        for axis, value in point.items()
    )


def change_words(dataset: xr.Dataset, axis: str, value: Any, baseline: Any) -> str:
    """What a scenario does that the baseline does not, such as `seven days earlier`."""
    path = str(dataset[axis].attrs.get("path", ""))
    if path == "modulation.shift" and dataset[axis].dtype.kind in "iuf":
        days = abs(value - baseline)
        number = _NUMBERS[int(days) - 1] if days in range(1, 13) else f"{days:g}"
        return f"{number} day{'s' * bool(days != 1)} {'earlier' if value < baseline else 'later'}"
    return f"with {scenario_words(dataset, {axis: value})}"


def _units(coordinate: xr.DataArray) -> str:
    units = str(coordinate.attrs.get("units", ""))
    return "" if units == "1" else re.sub("^1/", "per ", units)


def _holds_days(dataset: xr.Dataset, axis: str) -> bool:
    sets_a_day = axis == "as_of" or _SETS_A_DAY.search(str(dataset[axis].attrs.get("path", "")))
    return bool(sets_a_day) and dataset[axis].dtype.kind in "iuf" and "date" in dataset.coords
