"""A forecast after its data, R and infections with their bands, and a backtest over what came."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from hawkesflow.query.capacity import declared_capacity
from hawkesflow.query.forecasts.cuts import futures_of, has_cuts
from hawkesflow.query.forecasts.levels import in_use, passing, shown_series
from hawkesflow.query.forecasts.rates import is_rate, subject, whole_of
from hawkesflow.store.variables.meaning import count_in, series_with
from hawkesflow.store.variables.registry import UNCHANGED
from hawkesflow.text import capital
from hawkesflow.views.phrases import noun
from hawkesflow.views.plots import landmarks, marks
from hawkesflow.views.plots.capacity import CAPACITY, capacity_line, passing_picture
from hawkesflow.views.plots.charts import Frame, limits_of
from hawkesflow.views.plots.cuts import futures_picture
from hawkesflow.views.plots.marks import Mark
from hawkesflow.views.plots.past_years import weekly_sums, year_marks

Picture = tuple[list[Mark], Frame]

_RECENT_DAYS, _MOST_FANS = 84, 40
_LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
_BANDS = "50% and 95% intervals"
_UNCHANGED = "If nothing changes"
# A forecast so many times the data's height would flatten them on a linear axis.
_TOWERING = 4


def forecast_pictures(data: xr.Dataset, x: xr.DataArray) -> dict[str, Picture]:
    """Each series lately and by week, R, infections, and each series from its start."""
    last = data.attrs["last_day"]
    end = landmarks.day_line(x, last, "Data end")
    weekly = series_with(data, "_weekly")
    names = [name for name in shown_series(data, weekly) if name in weekly]
    is_recent = x["day"].values > min(last, x["day"].values[-1]) - _RECENT_DAYS
    pictures = {}
    counts = sorted((count_in(data, name) for name in names), key=lambda count: not count.is_level)
    for count in counts if has_cuts(data) and x["day"].values[-1] > last else ():
        futures = futures_of(data, count if count.is_level else None)
        drawn, frame = futures_picture(futures, x, count.name, data_picture(data, x, count.name))
        pictures[f"cuts:{count.name}"] = drawn, replace(frame, title=f"{frame.title}, by cut")
    for name in names:
        recent = _reports(data.isel(day=is_recent), x[is_recent], name, end)
        pictures[f"counts:{name}"] = recent
        if (count := count_in(data, name)).is_level:
            if passing(data, count):
                pictures[f"capacity:{name}"] = passing_picture(data, x, count)
        elif not recent[1].title.startswith("Weekly"):
            pictures[f"weeks:{name}"] = _weeks(data, x, name, end)
    for name in (name for name in names if f"{name}_observed" in data):
        if not count_in(data, name).is_level and (years := year_marks(data, x, name)):
            pictures[f"years:{name}"] = _years(data, x, name, years + end)
    for name in names if not is_recent.all() else ():
        drawn, frame = _reports(data, x, name, end)
        pictures[f"history:{name}"] = drawn, replace(frame, title=f"{frame.title}, from the start")
    pictures["reproduction"] = _estimate(data.isel(day=is_recent), x[is_recent], "rt", end)
    if not is_recent.all():
        drawn, frame = _estimate(data, x, "rt", end)
        pictures["reproduction:all"] = drawn, replace(frame, title="R, from the start")
    pictures["infections"] = _estimate(data, x, "infections", end)
    return pictures


def data_picture(data: xr.Dataset, x: xr.DataArray, name: str) -> Picture:
    """A level by day, and any other series by week."""
    end = landmarks.day_line(x, data.attrs["last_day"], "Data end")
    return (_reports if count_in(data, name).is_level else _weeks)(data, x, name, end)


def readable(drawn: list[Mark], frame: Frame) -> Frame:
    """A scale on which the dots can be read, however high the lines and bands go."""
    # A capacity must be in the picture, but is no reason for a log scale.
    room = max((np.nanmax(m.y) for m in drawn if m.label.startswith(CAPACITY)), default=0)
    curves = [mark for mark in drawn if mark.label != CAPACITY]
    tops = {
        kind: np.nanmax(np.concatenate([[0.0], *(m.y for m in curves if m.kind == kind)]))
        for kind in ("dots", "line")
    }
    if not tops["dots"]:
        return frame
    is_counted = not any((np.nan_to_num(m.y) % 1).any() for m in curves if m.kind == "dots")
    if frame.log or tops["line"] > _TOWERING * max(tops["dots"], 10 * is_counted):
        low = limits_of([mark for mark in drawn if mark.kind == "dots"], log=True)[0]
        high = min(limits_of(drawn, log=True)[1], max(10 * max(tops.values()), 1.5 * room))
        return replace(frame, log=True, limits=(low, high), note=f"{frame.note} Log scale.".strip())
    top = max(2 * tops["dots"], 1.4 * tops["line"], 1.1 * room)
    low, high = limits_of(drawn, log=False)
    note = f"{frame.note} The band runs off the top.".strip() if high > 1.05 * top else frame.note
    return replace(frame, limits=(low, min(high, 1.05 * top)), note=note)


def _fan(x: np.ndarray, levels: np.ndarray, colour: str, label: str) -> list[Mark]:
    """The median between two bands, from rows at the five levels."""
    known = np.isfinite(levels).all(axis=0)
    x, (low, inner_low, median, inner_high, high) = x[known], levels[:, known]
    bands = marks.band(x, low, high, colour, label)
    bands += marks.band(x, inner_low, inner_high, colour, label)
    return [*bands, marks.line(x, median, colour, label)] if known.any() else []


def _levels(array: xr.DataArray) -> np.ndarray:
    return array.sel(quantile=_LEVELS).transpose("quantile", ...).values


def _past_and_future(
    x: xr.DataArray,
    levels: np.ndarray,
    unchanged: np.ndarray | None,
    last: float,
    is_shown: np.ndarray | bool = True,
) -> list[Mark]:
    days, known = x["day"].values, np.isfinite(levels).all(axis=0)
    joint = days[known & (days <= last)].max(initial=days[0])
    past, future = (days <= joint) & is_shown, days >= joint
    drawn = _fan(x.values[past], levels[:, past], marks.BLUE, "Estimate")
    if (known & (days > last)).any():
        drawn += _fan(x.values[future], levels[:, future], marks.VERMILION, "Expected")
        if unchanged is not None:
            drawn += _unchanged_fan(x.values[future], unchanged[:, future])
    return drawn


def _unchanged(data: xr.Dataset, name: str, days: np.ndarray | int = 1) -> np.ndarray | None:
    """A variable's levels in the unchanged future, if the forecast has one."""
    return _levels(data[name + UNCHANGED]) / days if name + UNCHANGED in data else None


def _unchanged_fan(x: np.ndarray, levels: np.ndarray) -> list[Mark]:
    """With its outer band alone, and faintly, so that the expected fan can be read through it."""
    outer, *_, line = _fan(x, levels, marks.PURPLE, _UNCHANGED)
    return [replace(outer, alpha=0.13), line]


def _what(data: xr.Dataset, name: str) -> str:
    return subject(data, name, noun(name))


def _axis(data: xr.Dataset, name: str, period: str = "week") -> str:
    whole = whole_of(data, name)
    return capital(_what(data, name)) + (" (%)" * (whole == 100) if whole else f" per {period}")


def _reports(data: xr.Dataset, x: xr.DataArray, name: str, end: list[Mark]) -> Picture:
    lengths = data[f"{name}_period_days"].values if f"{name}_period_days" in data else np.ones(1)
    usual = set(lengths[np.isfinite(lengths)])
    # Sums over periods of unlike lengths would zigzag, so they become means a day.
    period, days = ("week", np.ones(1)) if usual == {7} else ("day", lengths)
    levels, last = _levels(data[f"{name}_band"]) / days, data.attrs["last_day"]
    drawn, is_shown = [], np.ones(x.size, dtype=bool)
    if f"{name}_observed" in data:
        observed = data[f"{name}_observed"].values / days
        if f"{name}_nowcast" in data:
            late = _levels(data[f"{name}_nowcast"]) / days
            is_open = np.maximum.accumulate(
                late[-1] > 1.02 * observed + 0.5 * (not is_rate(data, name))
            )
            drawn = _fan(x.values[is_open], late[:, is_open], marks.GREEN, "Once all are reported")
            # There the nowcast takes the estimate's place.
            is_shown = ~np.r_[False, is_open[:-1]]
        drawn.append(marks.dots(x, observed, label="Reported"))
    drawn = (
        _past_and_future(x, levels, _unchanged(data, f"{name}_band", days), last, is_shown) + drawn
    )
    if (count := count_in(data, name)).is_level:
        drawn += capacity_line(x, declared_capacity(data, f"{name}_band"))
        words = capital(subject(data, name, in_use(count)))
        return drawn + end, Frame(words, "", words, f"Line: median. Bands: {_BANDS}.")
    title = f"{'Weekly' if period == 'week' else 'Daily'} {_what(data, name)}"
    mean = ", mean over each period" * (period == "day" and not usual <= {1})
    y = _axis(data, name, period) + mean
    return drawn + end, Frame(title, "", y, f"Line: median. Bands: {_BANDS} for the reports.")


def _weeks(data: xr.Dataset, x: xr.DataArray, name: str, end: list[Mark]) -> Picture:
    ends, levels = data["week_last_day"].values, _levels(data[f"{name}_weekly"])
    drawn, unchanged = [], _unchanged(data, f"{name}_weekly")
    if f"{name}_observed" in data:
        past = np.arange(ends[0] - _RECENT_DAYS, ends[0], 7)
        sums = weekly_sums(data, name, past)
        drawn.append(marks.dots(landmarks.place(x, past), sums, label="Reported", size=6))
        start = np.full((len(_LEVELS), 1), sums[-1])
        if f"{name}_nowcast_7_days" in data:
            late = _levels(data[f"{name}_nowcast_7_days"].reindex(day=past[-5:]))
            places = landmarks.place(x, past[-5:])
            drawn = _fan(places, late, marks.GREEN, "Once all are reported") + drawn
            start = late[:, -1:]
        ends, levels = np.r_[past[-1], ends], np.hstack([start, levels])
        unchanged = None if unchanged is None else np.hstack([start, unchanged])
    drawn = _fan(landmarks.place(x, ends), levels, marks.VERMILION, "Expected") + drawn
    if unchanged is not None:
        drawn += _unchanged_fan(landmarks.place(x, ends), unchanged)
    note = "Means" if whole_of(data, name) else "Sums"
    note += f" of 7 days, dated by the last. Line: median. Bands: {_BANDS}."
    return drawn + end, Frame(f"Weekly {_what(data, name)}", "", _axis(data, name), note)


def _years(data: xr.Dataset, x: xr.DataArray, name: str, years: list[Mark]) -> Picture:
    places = landmarks.place(x, data["week_last_day"].values)
    drawn = years + _fan(places, _levels(data[f"{name}_weekly"]), marks.VERMILION, "Expected")
    top = np.nanmax(np.concatenate([mark.y for mark in drawn if mark.kind in ("line", "dots")]))
    limits = 0, min(1.3 * top, limits_of(drawn, log=False)[1]) or 1
    title, y = f"Weekly {_what(data, name)}, over past years", _axis(data, name)
    note = f"Past years are drawn on this year's dates. Bands: {_BANDS}."
    return drawn, Frame(title, "", y, note, limits=limits)


def _estimate(data: xr.Dataset, x: xr.DataArray, name: str, end: list[Mark]) -> Picture:
    levels, days, attrs = _levels(data[name]), x["day"].values, data.attrs
    unchanged = _unchanged(data, name)
    drawn = _past_and_future(x, levels, unchanged, attrs["last_seen"])
    unseen = marks.shading(x, (days > attrs["last_seen"]) & (days <= attrs["last_day"]))
    note = f"Line: median. Bands: {_BANDS}."
    note += " Grey: too recent to show in the data, so a projection." * bool(unseen)
    past = np.nan_to_num(levels[:, days <= attrs["last_day"]])
    if name == "rt":
        # The first days' wide band would flatten the rest.
        top = max(1.2, past[2].max(initial=0), np.nanmax(levels[-1, -35:], initial=0))
        frame = Frame("Reproduction number R", "", "R", note, limits=(0, 1.1 * min(top, 20)))
        return [*drawn, *unseen, marks.rule(1.0), *end], frame
    top = max(2 * past[2].max(initial=0), np.nanmax(levels[2], initial=0), "rates" not in attrs)
    if unchanged is not None:
        top = max(top, min(np.nanmax(unchanged[2], initial=0), 2 * top))
    limits = (0, min(1.3 * top, limits_of(drawn, log=False)[1]))
    title = "Daily infections, by day of infection"
    y = "Infections per day" + ", in the data's unit" * is_rate(data, attrs["series"][0])
    return drawn + unseen + end, Frame(title, "", y, note, limits=limits)


def backtest_picture(backtest: xr.Dataset, name: str, x: xr.DataArray) -> Picture:
    """One group's forecasts of a series over what came: as many as fit side by side."""
    ends = backtest["week_last_day"].transpose("as_of", "horizon").values
    came = backtest[f"{name}_weekly_observed"].transpose("as_of", "horizon").values
    levels = _levels(backtest[f"{name}_weekly"].transpose("quantile", "as_of", "horizon"))
    known = np.isfinite(came + ends)
    days, first = np.unique(ends[known], return_index=True)
    counts = came[known][first]
    reported = dict(zip(days, counts, strict=True))
    drawn: list[Mark] = []
    shown, free = 0, -np.inf
    gap = (np.nanmax(ends, initial=0) - np.nanmin(ends, initial=0)) / _MOST_FANS
    for weeks, fan in zip(ends, levels.transpose(1, 0, 2), strict=True):
        if weeks[0] > free:
            start = np.full((len(_LEVELS), 1), reported.get(weeks[0] - 7, np.nan))
            places = landmarks.place(x, np.r_[weeks[0] - 7, weeks])
            drawn += _fan(places, np.hstack([start, fan]), marks.VERMILION, "Expected")
            shown, free = shown + 1, max(weeks[-1], weeks[0] + gap)
    drawn.append(marks.dots(landmarks.place(x, days), counts, label="What came", size=5))
    note = f"Line: median. Bands: {_BANDS}."
    note += f" Shown: {shown} of the {len(ends)} dates." * (shown < len(ends))
    top = 1.6 * counts.max(initial=0)
    limits = (0, min(top, limits_of(drawn, log=False)[1])) if top > 0 else None
    the, y = "the " * is_rate(backtest, name), _axis(backtest, name)
    title = f"Forecasts of {the}weekly {_what(backtest, name)}, and what came"
    if (count := count_in(backtest, name)).is_level:
        what = subject(backtest, name, in_use(count))
        title, y = f"Forecasts of {the}{what}, and what came", capital(what)
    return drawn, Frame(title, "Date" if x.dtype.kind == "M" else "Day", y, note, limits=limits)
