"""What an outbreak's store says, in figures and in words."""

import json
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from hawkesflow.query.wording import when_text
from hawkesflow.store.stacks import origin_of
from hawkesflow.text import counted

LEVELS = (0.95, 0.99)


class DrawnRange(NamedTuple):
    """The median of some draws, and their 90% interval."""

    median: float
    low: float
    high: float

    def text(self, form: str = "#.3g") -> str:
        median, low, high = (format(each, form).removesuffix(".") for each in self)
        return f"{median} (90%: {low} to {high})"


def range_of(result: xr.Dataset, name: str) -> DrawnRange:
    """Of a parameter, or of a variable by draw."""
    draws = result[name] if name in result else result["draws"].sel(parameter=name)
    return DrawnRange(*np.quantile(draws.values, [0.5, 0.05, 0.95]))


def over_day(result: xr.Dataset, level: float) -> float | None:
    """The first day from which the chance that it is over stays at the level or above."""
    (short,) = np.nonzero(result["over_probability"].values < level)
    later = result["day"].values[short[-1] + 1 if len(short) else 0 :]
    return float(later[0]) if len(later) else None


def has_flag(result: xr.Dataset, meaning: str) -> np.ndarray:
    flags = result["case_flag"]
    return flags.values & (1 << flags.attrs["flag_meanings"].split().index(meaning)) > 0


def chance_text(chance: float) -> str:
    if not 0.001 <= chance <= 0.999:
        return "under 0.1%" if chance < 0.5 else "over 99.9%"
    return f"{chance:.1%}"


def facts(result: xr.Dataset) -> list[tuple[str, str]]:

    when = partial(when_text, origin=origin_of(result))
    end, onsets = result.attrs["last_day"], result["onset_day"].values
    imported, unknown, undated = (
        int(has_flag(result, each).sum()) for each in ("imported", "unknown_infector", "no_onset")
    )
    cases = f"{len(onsets):,}, from {when(onsets.min())} to {when(onsets.max())}"
    links = f"{len(onsets) - imported - unknown:,} known, {unknown:,} unknown"
    found = [
        ("Cases", cases + f"; the onsets of {undated:,} are estimated" * bool(undated)),
        ("Infectors", links + f", {imported:,} elsewhere" * bool(imported)),
    ]
    change = result.attrs.get("change_day")
    before = "" if change is None else f" before {when(change)}"
    found.append((f"R{before}", range_of(result, "r").text(".2f")))
    if change is not None:
        found.append(("R from then on", range_of(result, "r_after").text(".2f")))
    chance = chance_text(float(result["over_probability"].sel(day=end)))
    found += [
        ("Dispersion k", range_of(result, "dispersion").text("#.2g")),
        ("Cases that cause 80%", range_of(result, "spreader_share").text(".1%") + before),
        ("Serial interval", _serial_interval(result)),
        ("Chance that it is over", f"{chance} on {when(end)}"),
    ]
    for level in LEVELS:
        day = over_day(result, level)
        text = "not within these days" if day is None else when(day)
        found.append(
            (f"Over with {level:.0%}", text + ", if no case comes" * bool(day and day > end))
        )
    return found


def _serial_interval(result: xr.Dataset) -> str:
    kernel, free = json.loads(result.attrs["model"])["kernel"], result["parameter"].values
    parts = [
        f"{key} {range_of(result, key).text('.1f') if key in free else format(kernel[key], 'g')}"
        for key in ("mean", "sd")
    ]
    is_given = "mean" not in free and "sd" not in free
    basis = "as given" if is_given else f"from {counted(result.attrs['pairs'], 'known pair')}"
    return f"{' and '.join(parts)} days, {basis}"
