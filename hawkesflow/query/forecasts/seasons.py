"""What applied to a forecast, in words: its season and dips, rates, and what pulls it."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.store.variables.meaning import count_in
from hawkesflow.text import counted

When = Callable[[xr.Dataset, float], str]
_LEAST_GAIN = 0.01  # the share of errors that past years must take away, to count
_AGAINST, _BEYOND = 0.1, 0.25  # changes of the weeks, on the log scale
_PULLS = {"season": "the season pulls", "groups": "the other groups pull"}


def learnt(forecast: xr.Dataset) -> dict[str, Any]:
    """Forecasts of 1.1.0 learnt nothing."""
    return json.loads(forecast.attrs.get("learnt", "{}"))


def is_seasonal(forecast: xr.Dataset) -> bool:
    return bool(learnt(forecast).get("gain", 0) >= _LEAST_GAIN)


def whole_of(forecast: xr.Dataset, name: str) -> float | None:
    return json.loads(forecast.attrs.get("wholes", "{}")).get(name)


def is_rate(forecast: xr.Dataset, name: str) -> bool:
    return name in forecast.attrs.get("rates", ())


def per_week(forecast: xr.Dataset, name: str) -> float:
    """The factor on a sum of 7 days. A week's share is the mean of its days' shares."""
    is_mean = whole_of(forecast, name) and not count_in(forecast, name).is_level
    return forecast.attrs["period"] / 7 if is_mean else 1.0


def pull(forecast: xr.Dataset, rate: float) -> tuple[str, str]:
    """Which way the expected weeks go against or beyond a growth `rate`, and why, if known.

    Both are empty if they do not.
    """
    about = learnt(forecast)
    change = about.get("change", 0.0)
    implied = np.sign(change) * rate * 7 * forecast.sizes["horizon"]
    if abs(change) < (_AGAINST if implied <= 0 else implied + _BEYOND):
        return "", ""
    sizes = {name: np.sign(change) * size for name, size in about.get("pulls", {}).items()}
    cause = max(sizes, key=sizes.__getitem__, default="")
    return "up" if change > 0 else "down", _PULLS[cause] if sizes.get(cause, 0) > 0.03 else ""


def pull_text(forecast: xr.Dataset, rate: float) -> str:
    way, cause = pull(forecast, rate)
    turn = f"go {way} faster" if (rate > 0) == (way == "up") else f"turn {way}"
    return way and (f"{cause} it {way}" if cause else f"it is expected to {turn}")


def basis_facts(forecasts: Sequence[xr.Dataset], when: When) -> Iterator[tuple[str, str]]:
    first, every = forecasts[0], list(map(learnt, forecasts))
    for name in (name for name in first.attrs["series"] if is_rate(first, name)):
        kind = f"a share of {whole:g}" if (whole := whole_of(first, name)) else "a rate"
        text = f"{name} is taken as {kind}, with a noise learnt from the series and no rounding"
        yield "Values", text + ". A week is the mean of its days" * (per_week(first, name) != 1)
    if not (about := max(every, key=lambda each: each.get("years", -1))):
        return
    years, gain = about.get("years", 0), about.get("gain", 0)
    if not about["season"]:
        text = "turned off"
    elif "years" not in about:
        text = "none. It needs a year of daily or weekly events, and over 100 of them"
    elif years < 1:
        text = "none, with under a year of history"
    elif gain < _LEAST_GAIN:
        text = f"little or none. In {years:.1f} years of history, past years hardly helped"
    else:
        text = f"learnt from {years:.1f} years, in which it cut the errors by {gain:.0%}"
    yield "Season", text
    if days := sorted({day for each in every for day in each.get("dips", ())}):
        weeks = ", ".join(when(first, day) for day in days[:6]) + " and more" * (len(days) > 6)
        groups = counted(sum(bool(each.get("dips")) for each in every), "group")
        text = f"reports are low in most years in the week{'s' * (len(days) > 1)} to {weeks}"
        yield "Yearly dips", text + f", in {groups}" * (len(every) > 1) + ". R allows for that"
