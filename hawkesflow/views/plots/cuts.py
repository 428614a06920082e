"""Several futures of a forecast after its data: no change, and each cut in transmission."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from hawkesflow.query.forecasts.cuts import RANGE, Future
from hawkesflow.store.variables.meaning import count_in
from hawkesflow.text import capital
from hawkesflow.views.plots import landmarks, marks
from hawkesflow.views.plots.capacity import CAPACITY
from hawkesflow.views.plots.charts import Frame
from hawkesflow.views.plots.marks import Mark

_PAST_DAYS, _MOST_LINES = 56, 6
_BETWEEN = (marks.ORANGE, marks.SKY, marks.GREEN, marks.VERMILION, marks.GREY)
# The scale ends at so many times the capacity, or the data's height, to keep those readable.
_OVER_CAPACITY, _OVER_DATA = 2.5, 15


def futures_picture(
    futures: Sequence[Future], x: xr.DataArray, name: str, usual: tuple[list[Mark], Frame]
) -> tuple[list[Mark], Frame]:
    """The data and landmarks are those of the series' `usual` picture: by week, or by day if it
    is a level. Two futures have bands: the first, and the smallest cut that will do or the last.
    """
    data, (drawn, frame) = futures[0].data, usual
    last, is_level = data.attrs["last_day"], count_in(data, name).is_level
    since = landmarks.place(x, last - _PAST_DAYS)
    past = [_from(mark, since) for mark in drawn if mark.kind == "dots"]
    guides = [mark for mark in drawn if mark.kind == "moment"]
    limits = [_from(mark, since) for mark in drawn if mark.label.startswith(CAPACITY)]
    if (start := data.attrs.get("cut_from", last)) > last:
        guides += [replace(m, dash="dotted") for m in landmarks.day_line(x, start, "Cuts begin")]
    banded = next((each for each in futures[1:] if each.is_smallest), futures[-1])
    spread = np.linspace(0, len(futures) - 1, _MOST_LINES - 1).round()
    shown = [each for at, each in enumerate(futures) if at in spread or each is banded]
    bands, lines, others = [], [], iter(_BETWEEN)
    for each in shown:
        places, (median, low, high) = _curves(each, x, name, is_level, past)
        is_first, label = each is futures[0], capital(each.label)
        colour = marks.PURPLE if is_first else marks.BLUE if each is banded else next(others)
        if is_first or each is banded:
            bands += [replace(m, alpha=0.15) for m in marks.band(places, low, high, colour, label)]
        lines.append(marks.line(places, median, colour, label))
    wanted = min(
        1.3 * _top(lines), _OVER_CAPACITY * _top(limits) or _OVER_DATA * _top(past) or np.inf
    )
    top = max(wanted, 1.15 * _top(past + limits + lines[-1:])) or 1
    note = "Lines: the middle estimate. Shaded: the range that holds with a chance of 90%."
    note += " Some run off the top." * (_top(lines + bands) > top)
    note += f" Shown: {len(shown)} of the {len(futures)}." * (len(shown) < len(futures))
    frame = replace(frame, note=note, limits=(0, top), log=False)
    return bands + lines + past + limits + guides, frame


def _curves(
    future: Future, x: xr.DataArray, name: str, is_level: bool, past: list[Mark]
) -> tuple[np.ndarray, np.ndarray]:
    """Places, and the median and its interval there. They set out from the last count."""
    data = future.data
    if is_level:
        band = future.of(f"{name}_band").sel(
            quantile=RANGE, day=slice(data.attrs["last_day"], None)
        )
        return landmarks.place(x, band["day"].values), band.values
    places = landmarks.place(x, data["week_last_day"].values)
    weeks = future.of(f"{name}_weekly").sel(quantile=RANGE).values
    for dots in (each for each in past if each.x.size and f"{name}_nowcast" not in data):
        return np.r_[dots.x[-1:], places], np.c_[np.full(3, dots.y[-1]), weeks]
    return places, weeks


def _from(mark: Mark, since: np.ndarray) -> Mark:
    if mark.kind == "level":
        return mark
    kept = (mark.x >= since) & np.isfinite(mark.y)
    return replace(mark, x=mark.x[kept], y=mark.y[kept])


def _top(drawn: Sequence[Mark]) -> float:
    return float(np.nanmax(np.concatenate([[0.0], *(np.r_[each.y, each.high] for each in drawn)])))
