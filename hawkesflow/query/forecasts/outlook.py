"""A forecast in words: the last measured R, how fast cases change, and what was assumed."""

import datetime
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.errors import InputError
from hawkesflow.query.forecasts import first_weeks, seasons
from hawkesflow.query.forecasts import levels as beds
from hawkesflow.query.forecasts.rates import subject
from hawkesflow.store import stacks
from hawkesflow.store.variables.meaning import count_in, series_with
from hawkesflow.store.variables.registry import FUTURES, UNCHANGED
from hawkesflow.text import counted

Rows = tuple[list[str], list[list[Any]]]
INTERVAL = [0.5, 0.025, 0.975]
_LIKELY = 0.75  # that R is above 1, for a rise to be worth a note
# Slower change than this is no news, however sure it is.
_LONGEST_DOUBLING = 365


def latest(dataset: xr.Dataset) -> dict[str | None, xr.Dataset | None]:
    """Each group's forecast of the last date with any, or None if it failed. No group is None."""
    if not stacks.is_stack(dataset):
        return {None: dataset}
    records = stacks.records_of(dataset)
    if not (done := [record for record in records if not record["error"]]):
        raise InputError(f"There is no result for {stacks.errors_of(dataset)[-1]}")
    day = done[-1]["labels"].get("as_of")
    return {
        record["labels"].get("group"): None
        if record["error"]
        else stacks.unstacked(dataset, record)
        for record in records
        if record["labels"].get("as_of") == day
    }


def when(forecast: xr.Dataset, day: float) -> str:
    """A day's date, if it has one."""
    origin = stacks.origin_of(forecast)
    return str(origin + datetime.timedelta(float(day))) if origin else f"day {day:g}"


def measured(forecast: xr.Dataset, name: str) -> np.ndarray:
    """The median and the 95% interval on the last day whose infections the data show."""
    return forecast[name].sel(day=forecast.attrs["last_seen"], quantile=INTERVAL).values


def chance_of_growth(forecast: xr.Dataset) -> float:
    return float(forecast["rt_above_1"].sel(day=forecast.attrs["last_seen"]))


def has_unchanged(forecast: xr.Dataset) -> bool:
    """Those of 1.1.0 have the expected future alone."""
    return "rt" + UNCHANGED in forecast


def without_total(forecasts: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    return {label: each for label, each in forecasts.items() if "total_of" not in each.attrs}


def _days(rate: float) -> str:
    days = math.log(2) / max(abs(rate), 1e-9)
    return (
        f"over {_LONGEST_DOUBLING}" if days > _LONGEST_DOUBLING else f"{days:.{int(days < 9.95)}f}"
    )


def pace_text(rate: float) -> str:
    if abs(rate) * _LONGEST_DOUBLING < math.log(2):
        return "level"
    return f"{'doubling' if rate > 0 else 'halving'} in {_days(rate)} days"


def trend_text(forecast: xr.Dataset) -> str:
    """The measured pace, and what takes the expected weeks the other way."""
    rate = measured(forecast, "growth_rate")[0]
    return ", but ".join(filter(None, (pace_text(rate), seasons.pull_text(forecast, rate))))


def outcomes_of(forecast: xr.Dataset) -> list[str]:
    weekly = sorted(series_with(forecast, "_weekly"))
    return beds.shown_series(forecast, weekly)


def facts(forecast: xr.Dataset) -> list[tuple[str, str]]:
    """What one forecast says of now, and what it assumed."""
    rt, low, high = measured(forecast, "rt")
    rate, slow, fast = measured(forecast, "growth_rate")
    if slow * fast > 0:
        pace = " to ".join(map(_days, sorted((slow, fast), key=abs, reverse=True)))
    else:
        pace = f"from {pace_text(slow)} to {pace_text(fast)}"
    day = when(forecast, forecast.attrs["last_seen"])
    return [
        ("Last measured R", f"{rt:.2f} (95%: {low:.2f} to {high:.2f}), on {day}"),
        ("Chance above 1", beds.chance_text(chance_of_growth(forecast))),
        ("Doubling time" if rate > 0 else "Halving time", f"{_days(rate)} days (95%: {pace})"),
        *first_weeks.ending_facts(forecast),
        *_capacity([beds.capacity_text(forecast, x, when) for x in beds.levels_of(forecast)]),
        ("Generation time", forecast.attrs["generation_time"]),
        ("Delay", _delay_text(forecast)),
        *beds.basis_facts([forecast]),
        *first_weeks.basis_facts([forecast]),
    ]


def _capacity(texts: list[str]) -> list[tuple[str, str]]:
    return [("Capacity", text) for text in texts if text]


def assumed_turn(forecasts: Sequence[xr.Dataset]) -> str:
    """What to tell a reader if a rise is expected to turn, which no data have shown."""
    turning = [
        each
        for each in forecasts
        if measured(each, "rt")[0] > 1 and _turn(each, "rt") < _turn(each, "rt" + UNCHANGED)
    ]
    if not any(chance_of_growth(each) >= _LIKELY for each in turning):
        return ""
    where = f" in {counted(len(turning), 'group')}" * (len(forecasts) > 1)
    pulls = [seasons.learnt(each).get("pulls", {}).get("season", 0) for each in turning]
    if np.median(pulls) < -0.03:
        return f"the expected median turns down{where} as past years did. The data show no turn yet"
    return (
        f"the expected median turns down{where} because past surges mostly did, often after "
        "measures. The data show no turn yet"
    )


def _turn(forecast: xr.Dataset, name: str) -> float:
    """The first projected day on which the median of this R is under 1."""
    if name not in forecast:
        return math.inf
    days, median = forecast["day"].values * 1.0, forecast[name].sel(quantile=0.5).values
    return days[(days > forecast.attrs["last_seen"]) & (median < 1)].min(initial=math.inf)


def expected_text(forecasts: Sequence[xr.Dataset]) -> str:
    is_seasonal = any(map(seasons.is_seasonal, forecasts))
    return "the weeks lean on past years. Beyond that, " * is_seasonal + FUTURES["expected"]


def futures_facts(forecasts: Sequence[xr.Dataset]) -> list[tuple[str, str]]:
    """What each future assumes."""
    first, expected = forecasts[0], expected_text(forecasts)
    if len(forecasts) == 1 and (last := first.attrs["last_day"]) > first.attrs["last_seen"]:
        projected = float(first["rt"].sel(day=last, quantile=0.5))
        expected += f". That projects an R of {projected:.2f} for {when(first, last)}"
    found = [("Expected", expected)]
    if has_unchanged(first):
        found.append(("Unchanged", f"{FUTURES['unchanged']}, {_people_text(forecasts)}"))
    found += seasons.basis_facts(forecasts, when)
    turn = assumed_turn(forecasts)
    if len(forecasts) == 1 and not turn and ", but " in (trend := trend_text(first)):
        turn = f"the measured trend is {trend}"
    return found + [("Ahead", turn)] * bool(turn)


def _people_text(forecasts: Sequence[xr.Dataset]) -> str:
    model = json.loads(forecasts[0].attrs["model"])
    if not (people := model.get("population")):
        return "and with no population given, nothing slows it"
    size = f"{people['size']:,.0f} people" if len(forecasts) == 1 else "each group's people"
    first = (model.get("outcomes") or {}).get(forecasts[0].attrs["series"][0], {})
    is_all = first.get("after") == "infected" and first["probability"].get("value") == 1
    return f"slowed by immunity among {size}" + " (taking every infection as reported)" * is_all


def _delay_text(forecast: xr.Dataset) -> str:
    attrs, first = forecast.attrs, count_in(forecast, forecast.attrs["series"][0]).of
    outcome = (json.loads(attrs["model"]).get("outcomes") or {}).get(first, {})
    if outcome.get("after") == "infected" and outcome["delay"] == {"type": "fixed", "value": 0}:
        return "none given, so R is dated by the reports. The infections came earlier"
    seen = when(forecast, attrs["last_seen"])
    if attrs["last_seen"] >= attrs["last_day"]:
        return f"the data show infections up to {seen}"
    return f"the data show infections up to {seen}, so any later R is a projection"


def aligned(titles: list[str], rows: list[list[str]], first: int) -> Rows:
    """Numbers that are text already, set to the right from the column `first` on."""
    widths = [max(map(len, column)) for column in zip(titles, *rows, strict=True)]
    titles, *rows = (
        [cell.rjust(widths[i] * (i >= first)) for i, cell in enumerate(row)]
        for row in (titles, *rows)
    )
    return titles, rows


def groups_facts(forecasts: dict[str | None, xr.Dataset | None]) -> list[tuple[str, str]]:
    """What the table of groups rests on."""
    done = [each for each in forecasts.values() if each is not None]
    newest = max(done, key=lambda each: each.attrs["last_day"])
    ends = sorted({each.attrs["last_day"] for each in done})
    now = " to ".join(when(newest, day) for day in dict.fromkeys((ends[0], ends[-1])))
    times = dict.fromkeys(each.attrs["generation_time"] for each in done)
    named = without_total({str(k): each for k, each in forecasts.items() if each is not None})
    series = ", ".join(subject(newest, name) for name in newest.attrs["series"])
    return [
        ("Data" if "rates" in newest.attrs else "Counts", f"{series}, with data up to {now}"),
        *_capacity([beds.groups_capacity_text(named, x, when) for x in beds.levels_of(newest)]),
        ("Generation time", "; ".join(times)),
        ("Delay", _delay_text(newest)),
        *beds.basis_facts(done),
        *first_weeks.basis_facts(done),
        *futures_facts(list(named.values()) or done),
    ]


def backtest_text(dataset: xr.Dataset) -> str:
    first, last = (when(dataset, day) for day in dataset["as_of"].values[[0, -1]])
    if first == last:
        return f"As of {last}:"
    return f"{counted(dataset.sizes['as_of'], 'date')} from {first} to {last}. The last of them:"
