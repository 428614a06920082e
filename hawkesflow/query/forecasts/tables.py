"""A forecast's coming weeks as tables: of one place, of its regions, and for programs."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.query.forecasts import first_weeks, seasons
from hawkesflow.query.forecasts import levels as beds
from hawkesflow.query.forecasts.outlook import (
    INTERVAL,
    Rows,
    aligned,
    chance_of_growth,
    has_unchanged,
    measured,
    outcomes_of,
    trend_text,
    when,
)
from hawkesflow.query.forecasts.rates import per_week, subject
from hawkesflow.store import stacks
from hawkesflow.store.variables.meaning import count_in
from hawkesflow.store.variables.registry import CUT, SMALLEST_CUT, UNCHANGED
from hawkesflow.text import amount

_ENDS = ("", "_low", "_high")


def count_text(value: float) -> str:
    """Three digits say all that a forecast knows."""
    return amount(float(f"{value:.3g}"))


def _weeks(forecast: xr.Dataset, variable: str, levels: list[float]) -> list[list[str]]:
    """By week, these quantiles as text."""
    return [list(map(count_text, row)) for row in forecast[variable].sel(quantile=levels).values.T]


def weeks_rows(forecast: xr.Dataset) -> Rows:
    """Each outcome's weeks in both futures, after the last one reported."""
    titles = ["", "week ending", "reported", "expected", "50% interval", "95% interval"]
    titles += ["unchanged", "its 95% interval"] * has_unchanged(forecast)
    titles += ["chance of none"] * (is_new := first_weeks.is_new(forecast))
    rows = []
    for name in outcomes_of(forecast):
        label = subject(forecast, name)
        if (reported := last_week(forecast, name)) is not None:
            is_level = count_in(forecast, name).is_level
            counted_on = beds.last_count(forecast, name) if is_level else ()
            day = counted_on[0] if counted_on else forecast.attrs["last_day"]
            rows.append([label, when(forecast, day), *reported, "", "", ""][: len(titles)])
        expected = _weeks(forecast, f"{name}_weekly", [0.5, 0.25, 0.75, 0.025, 0.975])
        cells = [[each[0], " to ".join(each[1:3]), " to ".join(each[3:])] for each in expected]
        if has_unchanged(forecast):
            unchanged = _weeks(forecast, f"{name}_weekly{UNCHANGED}", INTERVAL)
            for own, (median, *ends) in zip(cells, unchanged, strict=True):
                own += [median, " to ".join(ends)]
        for own, chance in zip(cells, first_weeks.chances_of_none(forecast, name), strict=True):
            own += [chance] * is_new
        came = forecast.get(f"{name}_weekly_observed", forecast["horizon"] * np.nan).values
        for end, count, own in zip(forecast["week_last_day"].values, came, cells, strict=True):
            reported_then = "" if np.isnan(count) else amount(count)
            rows.append([label, when(forecast, end), reported_then, *own])
    return aligned(titles, rows, 2)


def last_week(forecast: xr.Dataset, name: str) -> list[str] | None:
    """The count of the data's last 7 days and, in a nowcast, what it will come to.

    Of a level, it is the last count.
    """
    last = forecast.attrs["last_day"]
    if count_in(forecast, name).is_level:
        reading = beds.last_count(forecast, name)
        return [amount(reading[1]), "", "", ""] if reading else None
    if f"{name}_observed" not in forecast:
        return None
    week = forecast.sel(day=slice(last - 6, last))
    counts = week[f"{name}_observed"].values
    lengths = week.get(f"{name}_period_days", xr.ones_like(week["day"])).values
    if lengths[~np.isnan(counts)].sum() != 7 or np.isnan(counts[-1]):
        return None
    cells = [amount(np.nansum(counts) * per_week(forecast, name)), "", "", ""]
    if odd := seasons.learnt(forecast).get("set_aside", {}).get(name):
        cells[0] += f" ({odd} set aside)"
    if f"{name}_nowcast_7_days" in forecast:
        levels = week[f"{name}_nowcast_7_days"].sel(quantile=[0.5, 0.25, 0.75, 0.025, 0.975])
        median, *bounds = map(count_text, levels.values[:, -1])
        cells[1:] = median, " to ".join(bounds[:2]), " to ".join(bounds[2:])
    return cells


def groups_rows(forecasts: dict[str | None, xr.Dataset | None]) -> Rows:
    """A row for each group and outcome, with the first week and the last. R is in a group's first.

    The title of the column `series` is there only if there are several.
    """
    done = [each for each in forecasts.values() if each is not None]
    some, last = done[0], done[0].sizes["horizon"]
    names = list(dict.fromkeys(name for each in done for name in outcomes_of(each)))
    columns = {f"expected week {week} (95%)": (week, "") for week in (1, last)}
    columns |= {f"unchanged week {last} (95%)": (last, UNCHANGED)} if has_unchanged(some) else {}
    limited = [x for x in beds.levels_of(some) if any(beds.passing(each, x) for each in done)]
    is_one_day = len({each.attrs["last_seen"] for each in done}) == 1
    r_title = f"R on {when(some, some.attrs['last_seen'])}" if is_one_day else "last measured R"
    keys = ["group", "series"][: 1 + (len(names) > 1)]
    titles = [*keys, f"{r_title} (95%)", "above 1", "trend", "last week", *columns]
    titles += ["over capacity, unchanged"] * bool(limited)
    titles += ["none in week 1", "dies out"] * (any_new := any(map(first_weeks.is_new, done)))
    rows = []
    for label, each in forecasts.items():
        if each is None:
            rows.append([str(label), "failed", *[""] * (len(titles) - 2)])
            continue
        growth = [
            "{:.2f} ({:.2f} to {:.2f})".format(*measured(each, "rt"))
            + f", on {when(each, each.attrs['last_seen'])}" * (not is_one_day),
            beds.chance_text(chance_of_growth(each)),
            trend_text(each),
        ]
        for name in outcomes_of(each):
            row = [str(label), subject(each, name)][: len(keys)] + growth
            row += (last_week(each, name) or ["-"])[:1]
            for week, future in columns.values():
                levels = _weeks(each, f"{name}_weekly{future}", INTERVAL)[week - 1]
                row.append("{} ({} to {})".format(*levels))
            if limited:
                level = count_in(each, name)
                row.append(beds.capacity_cell(each, level, when) if level in limited else "")
            if any_new:
                row += [first_weeks.chances_of_none(each, name)[0], first_weeks.dying_out(each)]
            rows.append(row)
            growth = [""] * len(growth)
    return aligned(titles, rows, len(keys))


def weeks_table(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each date, group, outcome and week.

    `rt` is of the data's last day, and so may be a projection. `rt_measured` never is.
    """
    records = stacks.records_of(dataset) if stacks.is_stack(dataset) else [None]
    rows = []
    for record in (each for each in records if each is None or not each["error"]):
        one = dataset if record is None else stacks.unstacked(dataset, record)
        labels = {} if record is None else dict(record["labels"])
        if "as_of" in labels:
            labels["as_of"] = when(one, labels["as_of"])
        now = _r(one, "rt", "last_day") | _r(one, "rt_measured", "last_seen")
        now["rt_measured_on"] = when(one, one.attrs["last_seen"])
        for name in outcomes_of(one):
            expected, unchanged = (
                _columns(one, f"{name}_weekly", future) for future in ("", UNCHANGED)
            )
            cuts = _cut_columns(one, name)
            for week, end in enumerate(one["week_last_day"].values):
                row = {"outcome": name, "horizon": week + 1, "week_ending": when(one, end)}
                rows.append(labels | row | expected[week] | now | unchanged[week] | cuts[week])
                if f"{name}_weekly_none" in one:
                    rows[-1]["none_probability"] = float(one[f"{name}_weekly_none"][week])
                    rows[-1]["die_out_probability"] = float(one["die_out_probability"])
    return pd.DataFrame(rows)


def _cut_columns(forecast: xr.Dataset, name: str) -> list[dict[str, float]]:
    """By week, such as `median_cut_20`. A level with a capacity has its `smallest_cut`."""
    count = count_in(forecast, name)
    least = forecast.get(count.of + SMALLEST_CUT) if count.is_level else None
    weeks = [{} if least is None else {"smallest_cut": float(least)} for _ in forecast["horizon"]]
    for cut in filter(None, forecast["cut"].values if "cut" in forecast.dims else ()):
        columns = _columns(forecast.sel(cut=cut), f"{name}_weekly", CUT)
        for week, own in zip(weeks, columns, strict=True):
            week |= {f"{key}_{100 * cut:.6g}": value for key, value in own.items()}
    return weeks


def _r(forecast: xr.Dataset, column: str, attribute: str) -> dict[str, Any]:
    day = forecast.attrs[attribute]
    levels = forecast["rt"].sel(day=day, quantile=INTERVAL).values.round(4)
    found = {column + end: each for end, each in zip(_ENDS, levels, strict=True)}
    return found | {f"{column}_above_1": float(forecast["rt_above_1"].sel(day=day))}


def _columns(forecast: xr.Dataset, variable: str, future: str) -> list[dict[str, float]]:
    """By week. They are empty for a future that the forecast lacks."""
    if variable + future not in forecast:
        return [{}] * forecast.sizes["horizon"]
    weeks = forecast[variable + future].sel(quantile=INTERVAL).values.T
    names = [name + future for name in ("median", "low", "high")]
    return [dict(zip(names, levels, strict=True)) for levels in weeks]
