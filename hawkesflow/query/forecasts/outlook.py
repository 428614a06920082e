"""A forecast in words and tables: R now, how fast cases change, and the coming weeks."""

import datetime
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.errors import InputError
from hawkesflow.query.forecasts import levels as beds
from hawkesflow.store import stacks
from hawkesflow.store.variables.meaning import count_in, series_with
from hawkesflow.text import counted

Rows = tuple[list[str], list[list[Any]]]
_INTERVAL = [0.5, 0.025, 0.975]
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


def _now(forecast: xr.Dataset, name: str) -> np.ndarray:
    """The median and the 95% interval on the last day of the data."""
    return forecast[name].sel(day=forecast.attrs["last_day"], quantile=_INTERVAL).values


def _chance(forecast: xr.Dataset) -> str:
    chance = float(forecast["rt_above_1"].sel(day=forecast.attrs["last_day"]))
    return beds.chance_text(chance)


def _days(rate: float) -> str:
    days = math.log(2) / max(abs(rate), 1e-9)
    return (
        f"over {_LONGEST_DOUBLING}" if days > _LONGEST_DOUBLING else f"{days:.{int(days < 9.95)}f}"
    )


def _pace(rate: float) -> str:
    if abs(rate) * _LONGEST_DOUBLING < math.log(2):
        return "level"
    return f"{'doubling' if rate > 0 else 'halving'} in {_days(rate)} days"


def _count(value: float) -> str:
    """Three digits say all that a forecast knows."""
    return f"{float(f'{value:.3g}'):,.0f}"


def _outcomes(forecast: xr.Dataset) -> list[str]:
    weekly = sorted(series_with(forecast, "_weekly"))
    return beds.shown_series(forecast, weekly)


def facts(forecast: xr.Dataset) -> list[tuple[str, str]]:
    """What one forecast says of now, and what it assumed."""
    rt, low, high = _now(forecast, "rt")
    rate, slow, fast = _now(forecast, "growth_rate")
    if slow * fast > 0:
        pace = " to ".join(map(_days, sorted((slow, fast), key=abs, reverse=True)))
    else:
        pace = f"from {_pace(slow)} to {_pace(fast)}"
    today = when(forecast, forecast.attrs["last_day"])
    return [
        (
            "R now",
            f"{rt:.2f} (95%: {low:.2f} to {high:.2f}), on {today}",
        ),
        ("Chance above 1", _chance(forecast)),
        ("Doubling time" if rate > 0 else "Halving time", f"{_days(rate)} days (95%: {pace})"),
        *_capacity([beds.capacity_text(forecast, x, when) for x in beds.levels_of(forecast)]),
        ("Generation time", forecast.attrs["generation_time"]),
        ("Delay", _delay_text(forecast)),
        *beds.basis_facts([forecast]),
        *_ahead([forecast]),
    ]


def _capacity(texts: list[str]) -> list[tuple[str, str]]:
    return [("Capacity", text) for text in texts if text]


def assumed_turn(forecasts: Sequence[xr.Dataset]) -> str:
    """What to tell a reader if a sure rise is forecast to turn, which no data have shown."""
    turning = [
        each
        for each in forecasts
        if _now(each, "rt")[1] > 1 > each["rt"].sel(quantile=0.5).values[-1]
    ]
    if not turning:
        return ""
    where = f" in {counted(len(turning), 'group')}" * (len(forecasts) > 1)
    return (
        f"the median turns down{where} because past surges mostly did, often after measures. "
        "The data show no turn yet"
    )


def _ahead(forecasts: Sequence[xr.Dataset]) -> list[tuple[str, str]]:
    return [("Ahead", text)] if (text := assumed_turn(forecasts)) else []


def _delay_text(forecast: xr.Dataset) -> str:
    attrs, first = forecast.attrs, count_in(forecast, forecast.attrs["series"][0]).of
    outcome = (json.loads(attrs["model"]).get("outcomes") or {}).get(first, {})
    if outcome.get("after") == "infected" and outcome["delay"] == {"type": "fixed", "value": 0}:
        return "none given, so R is dated by the reports. The infections came earlier"
    seen = when(forecast, attrs["last_seen"])
    if attrs["last_seen"] >= attrs["last_day"]:
        return f"the data show infections up to {seen}"
    return f"the data show infections up to {seen}, so later R follows their trend"


def weeks_rows(forecast: xr.Dataset) -> Rows:
    """Each outcome's weeks, after the last one reported."""
    rows = []
    for name in _outcomes(forecast):
        if (reported := last_week(forecast, name)) is not None:
            counted_on = (
                beds.last_count(forecast, name) if count_in(forecast, name).is_level else ()
            )
            day = counted_on[0] if counted_on else forecast.attrs["last_day"]
            rows.append([name, when(forecast, day), *reported])
        weekly = forecast[f"{name}_weekly"].sel(quantile=[0.5, 0.25, 0.75, 0.025, 0.975]).values
        came = forecast.get(f"{name}_weekly_observed", forecast["horizon"] * np.nan).values
        for end, levels, count in zip(
            forecast["week_last_day"].values, weekly.T, came, strict=True
        ):
            median, *bounds = map(_count, levels)
            intervals = (f"{low} to {high}" for low, high in (bounds[:2], bounds[2:]))
            seen = "" if np.isnan(count) else f"{count:,.0f}"
            rows.append([name, when(forecast, end), seen, median, *intervals])
    return aligned(
        ["", "week ending", "reported", "forecast", "50% interval", "95% interval"], rows, 2
    )


def last_week(forecast: xr.Dataset, name: str) -> list[str] | None:
    """The count of the data's last 7 days and, in a nowcast, what it will come to.

    Of a level, it is the last count.
    """
    last = forecast.attrs["last_day"]
    if count_in(forecast, name).is_level:
        reading = beds.last_count(forecast, name)
        return [f"{reading[1]:,.0f}", "", "", ""] if reading else None
    if f"{name}_observed" not in forecast:
        return None
    week = forecast.sel(day=slice(last - 6, last))
    counts = week[f"{name}_observed"].values
    lengths = week.get(f"{name}_period_days", xr.ones_like(week["day"])).values
    if lengths[~np.isnan(counts)].sum() != 7 or np.isnan(counts[-1]):
        return None
    cells = [f"{np.nansum(counts):,.0f}", "", "", ""]
    if f"{name}_nowcast_7_days" in forecast:
        levels = week[f"{name}_nowcast_7_days"].sel(quantile=[0.5, 0.25, 0.75, 0.025, 0.975])
        median, *bounds = map(_count, levels.values[:, -1])
        cells[1:] = median, " to ".join(bounds[:2]), " to ".join(bounds[2:])
    return cells


def aligned(titles: list[str], rows: list[list[str]], first: int) -> Rows:
    """Numbers that are text already, set to the right from the column `first` on."""
    widths = [max(map(len, column)) for column in zip(titles, *rows, strict=True)]
    titles, *rows = (
        [cell.rjust(widths[i] * (i >= first)) for i, cell in enumerate(row)]
        for row in (titles, *rows)
    )
    return titles, rows


def groups_rows(forecasts: dict[str | None, xr.Dataset | None]) -> Rows:
    """A row for each group, with the first series' first and last week."""
    some = next(each for each in forecasts.values() if each is not None)
    name, weeks = some.attrs["series"][0], sorted({1, some.sizes["horizon"]})
    titles = ["group", "R now (95%)", "above 1", "trend", "last week"]
    titles += [f"week {week} (95%)" for week in weeks]
    done = [each for each in forecasts.values() if each is not None]
    limited = [x for x in beds.levels_of(some) if any(beds.passing(each, x) for each in done)]
    titles += [f"{level.of} over capacity, unchanged" for level in limited]
    rows = []
    for label, each in forecasts.items():
        if each is None:
            rows.append([str(label), "failed", *[""] * (len(titles) - 2)])
            continue
        weekly = each[f"{name}_weekly"].sel(quantile=_INTERVAL, horizon=weeks).values.T
        rows.append(
            [
                str(label),
                "{:.2f} ({:.2f} to {:.2f})".format(*_now(each, "rt")),
                _chance(each),
                _pace(_now(each, "growth_rate")[0]),
                (last_week(each, name) or ["-"])[0],
                *("{} ({} to {})".format(*map(_count, levels)) for levels in weekly),
                *(beds.capacity_cell(each, level, when) for level in limited),
            ]
        )
    return aligned(titles, rows, 1)


def groups_facts(forecasts: dict[str | None, xr.Dataset | None]) -> list[tuple[str, str]]:
    """What the table of groups rests on."""
    done = [each for each in forecasts.values() if each is not None]
    newest = max(done, key=lambda each: each.attrs["last_day"])
    ends = sorted({each.attrs["last_day"] for each in done})
    now = " to ".join(when(newest, day) for day in dict.fromkeys((ends[0], ends[-1])))
    times = dict.fromkeys(each.attrs["generation_time"] for each in done)
    named = {str(label): each for label, each in forecasts.items() if each is not None}
    return [
        ("Counts", f"{newest.attrs['series'][0]}, with data up to {now}"),
        *_capacity([beds.groups_capacity_text(named, x, when) for x in beds.levels_of(newest)]),
        ("Generation time", "; ".join(times)),
        ("Delay", _delay_text(newest)),
        *beds.basis_facts(done),
        *_ahead(done),
    ]


def backtest_text(dataset: xr.Dataset) -> str:
    first, last = (when(dataset, day) for day in dataset["as_of"].values[[0, -1]])
    if first == last:
        return f"As of {last}:"
    return f"{counted(dataset.sizes['as_of'], 'date')} from {first} to {last}. The last of them:"


def weeks_table(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each date, group, outcome and week, with R on the data's last day beside it."""
    records = stacks.records_of(dataset) if stacks.is_stack(dataset) else [None]
    rows = []
    for record in (each for each in records if each is None or not each["error"]):
        one = dataset if record is None else stacks.unstacked(dataset, record)
        labels = {} if record is None else dict(record["labels"])
        if "as_of" in labels:
            labels["as_of"] = when(one, labels["as_of"])
        now = dict(zip(("rt", "rt_low", "rt_high"), _now(one, "rt").round(4), strict=True))
        now["rt_above_1"] = float(one["rt_above_1"].sel(day=one.attrs["last_day"]))
        for name in _outcomes(one):
            weekly = one[f"{name}_weekly"].sel(quantile=_INTERVAL).values.T
            for week, (end, levels) in enumerate(
                zip(one["week_last_day"].values, weekly, strict=True)
            ):
                row = {"outcome": name, "horizon": week + 1, "week_ending": when(one, end)}
                rows.append(
                    labels | row | dict(zip(("median", "low", "high"), levels, strict=True)) | now
                )
    return pd.DataFrame(rows)
