"""Whether a forecast's series is a rate or a share, and the words for one."""

import json

import xarray as xr

from hawkesflow.store.variables.meaning import count_in


def whole_of(forecast: xr.Dataset, name: str) -> float | None:
    return json.loads(forecast.attrs.get("wholes", "{}")).get(name)


def is_rate(forecast: xr.Dataset, name: str) -> bool:
    return name in forecast.attrs.get("rates", ())


def per_week(forecast: xr.Dataset, name: str) -> float:
    """The factor on a sum of 7 days. A week's share is the mean of its days' shares."""
    is_mean = whole_of(forecast, name) and not count_in(forecast, name).is_level
    return forecast.attrs["period"] / 7 if is_mean else 1.0


def subject(forecast: xr.Dataset, name: str, things: str = "") -> str:
    """Such as `deaths`, `rate of deaths` or `share`. `things` are what it counts, in words."""
    things = things or name
    if not is_rate(forecast, name):
        return things
    kind = "share" if whole_of(forecast, name) else "rate"
    # A file's one column is named `cases`, whatever it holds.
    return kind if forecast.attrs["series"] == [name] == ["cases"] else f"{kind} of {things}"


def so_many(forecast: xr.Dataset, name: str, number: str, things: str) -> str:
    """Such as `about 70 cases`, or `a share of about 4.2%`."""
    if not is_rate(forecast, name):
        return f"{number} {things}"
    return f"a {subject(forecast, name, things)} of {with_sign(forecast, name, number)}"


def with_sign(forecast: xr.Dataset, name: str, number: str) -> str:
    return number + "%" * (whole_of(forecast, name) == 100 and number[-1:].isdigit())
