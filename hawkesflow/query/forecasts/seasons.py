"""What applied to a forecast, in words: its season and dips, rates, and what pulls it."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.query.forecasts.rates import is_rate, per_week, whole_of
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
    faster = " faster" * bool((rate > 0) == (way == "up") and abs(rate) * 365 > np.log(2))
    turn = f"go {way} faster" if faster else f"turn {way}"
    return way and (f"{cause} it {way}{faster}" if cause else f"it is expected to {turn}")


def basis_facts(forecasts: Sequence[xr.Dataset], when: When) -> Iterator[tuple[str, str]]:
    first, every = forecasts[0], list(map(learnt, forecasts))
    for name in (name for name in first.attrs["series"] if is_rate(first, name)):
        kind = f"a share of {whole:g}" if (whole := whole_of(first, name)) else "a rate"
        text = f"{name} is " * (len(first.attrs["series"]) > 1)
        text += f"taken as {kind}, with a noise learnt from the series and no rounding"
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
    later = [name for name, gain in about.get("later", {}).items() if gain >= _LEAST_GAIN]
    yield "Season", text + f". Past years also helped for {', '.join(later)}" * bool(later)
    if days := sorted({day for each in every for day in each.get("dips", ())}):
        weeks = ", ".join(when(first, day) for day in days[:6]) + " and more" * (len(days) > 6)
        groups = counted(sum(bool(each.get("dips")) for each in every), "group")
        text = f"reports are low in most years in the week{'s' * (len(days) > 1)} to {weeks}"
        yield "Yearly dips", text + f", in {groups}" * (len(every) > 1) + ". R allows for that"
