"""Fits, inversions, estimates of R and forecasts, against the data that they came from."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.query.tables import flag_texts
from hawkesflow.query.variables import spec_of
from hawkesflow.query.wording import axis_label, long_name, period_name, period_range
from hawkesflow.store.variables.meaning import count_in
from hawkesflow.store.variables.names import BY_GROUP
from hawkesflow.store.variables.registry import FIT_ENDINGS
from hawkesflow.text import capital
from hawkesflow.views.phrases import noun
from hawkesflow.views.plots import landmarks, marks
from hawkesflow.views.plots.charts import Frame
from hawkesflow.views.plots.forecasts import Picture, readable
from hawkesflow.views.plots.scenarios import time_axis

_METHODS = {"cori": "Cori", "smooth": "Smoothed", "wallinga-teunis": "Wallinga-Teunis"}
_FLAGGED = "Grey: flagged days, not to be trusted."


def group_pictures(
    fit: xr.Dataset, dates: bool, most: int
) -> dict[str, tuple[dict[str, Picture], int]]:
    """For each series that was fitted by group: the first groups' pictures, and their number."""
    x, x_label = time_axis(fit, dates)
    found = {}
    for name in fit.attrs.get("series", ()):
        if (observed := fit.get(f"{name}_observed{BY_GROUP}")) is None or "group" not in fit.dims:
            continue
        groups = np.flatnonzero(observed.notnull().any("day").values)
        pictures = {}
        for one in (fit.isel(group=at) for at in groups[:most]):
            drawn, frame = _series(_own_series(one, name, BY_GROUP), x, name)
            frame = replace(frame, x=x_label, title=f"{frame.title}, by group")
            pictures[str(one["group"].item())] = drawn + _data_end(fit, x), readable(drawn, frame)
        if pictures:
            found[name] = pictures, groups.size
    return found


def last_data_day(result: xr.Dataset) -> float:
    if "last_day" in result.attrs:
        return result.attrs["last_day"]
    return result["day"].values[result["observed_count"].notnull().values].max(initial=-(2**31))


def _data_end(fit: xr.Dataset, x: xr.DataArray) -> list[marks.Mark]:
    """A line where the data end, if the model goes on."""
    last = last_data_day(fit)
    return landmarks.day_line(x, last, "Data end") if last < fit["day"].values[-1] else []


def _own_series(fit: xr.Dataset, name: str, ending: str = "") -> xr.Dataset:
    """One of several series, under the names that the first has."""
    own = {name + part + ending: common for part, common in FIT_ENDINGS.items()}
    own[f"{name}_period_days"] = "period_days"
    own = {stored: common for stored, common in own.items() if stored in fit}
    return fit[list(own)].rename(own).assign_attrs(period=1)


def _series(data: xr.Dataset, x: xr.DataArray, name: str) -> Picture:
    is_level = count_in(data, name).is_level
    data, period, units = (data, "", "") if is_level else _comparable_counts(data)
    counts, note = _quantile_bands(data, "count_band", x, "Model")
    known = data["fitted_count"].notnull().values
    counts += [
        marks.dots(x, data["observed_count"], label="Observed"),
        marks.line(x[known], data["fitted_count"][known], marks.BLUE, "Model"),
    ]
    title = capital(f"{period} {noun(name)}, fitted and observed".strip())
    y = f"Detected ({units})" if name == "detected" else f"{capital(noun(name))} ({units})"
    y = y if name == "detected" else y.replace("cases ", "").removesuffix(" ()")
    return counts, Frame(title, "", y, note and f"Band: where a new count is expected {note}.")


def fit_pictures(data: xr.Dataset, x: xr.DataArray) -> dict[str, Picture]:
    first, *others = data.attrs.get("series", ["detected"])
    pictures = {"counts": _series(data, x, first)}
    for name in (name for name in others if f"{name}_fitted" in data):
        pictures[f"counts:{name}"] = _series(_own_series(data, name), x, name)
    total = "Cumulative count (cases)"
    if "observed_total" in data:
        totals = [
            marks.dots(x, data["observed_total"], label="Observed"),
            marks.line(x, data["fitted_total"], marks.BLUE, "Model"),
        ]
        title = f"Cumulative {noun(first)}, fitted and observed"
        pictures["totals"] = totals, Frame(title, "", total)
    infected, infected_note = _quantile_bands(data, "infected_band", x, "Infected")
    infected.append(marks.line(x, data["infected_mean"], marks.BLUE, "Infected"))
    detects = bool(data["detected_mean"].any())
    infected += [marks.line(x, data["detected_mean"], marks.VERMILION, "Detected")] * detects
    if anchors := json.loads(data.attrs.get("anchors", "[]")):
        at = [np.abs(data["day"].values - anchor["day"]).argmin() for anchor in anchors]
        infected.append(marks.dots(x[at], [a["infected"] for a in anchors], label="Anchor", size=9))
    infected_note = infected_note and f"Band: uncertainty of this epidemic's size {infected_note}."
    pictures |= {
        "infections": (infected, Frame("Infections behind the cases", "", total, infected_note)),
        "reproduction": _reproduction(data, x),
        "modulation": _rate(data, x, "modulation"),
    }
    if detects:
        pictures["detection"] = _rate(data, x, "detection_rate")
    end = _data_end(data, x)
    return {name: (drawn + end, frame) for name, (drawn, frame) in pictures.items()}


def inversion_pictures(data: xr.Dataset, x: xr.DataArray) -> dict[str, Picture]:
    infections, note = [], ""
    if "infections_low" in data:
        low, high = data["infections_low"], data["infections_high"]
        infections = marks.band(x, low, high, marks.BLUE, "Infections")
        note = "Band: uncertainty of the estimate (90% interval). "
    incomplete = marks.shading(x, flagged_days(data, "inversion_flag", only="incomplete"))
    smooth = (spec_of(data).get("invert") or {}).get("smooth") or 1
    detected = "Detected cases" + f", smoothed over {smooth} days" * (smooth > 1)
    infections += [
        marks.line(x, data["infections"], marks.BLUE, "Infections"),
        marks.dots(x, data["detections"], marks.VERMILION, detected),
        *incomplete,
    ]
    note += "Grey: days that the deaths so far cannot speak for." * bool(incomplete)
    deaths = [
        marks.dots(x, data["deaths"], label="Observed"),
        marks.line(x, data["fitted_deaths"], marks.BLUE, "From the infections"),
    ]
    daily = "Daily count (cases per day)"
    return {
        "infections": (infections, Frame("Infections, worked back from deaths", "", daily, note)),
        "deaths": (deaths, Frame("Deaths, observed and implied", "", "Deaths (per day)")),
        "modulation": _rate(data, x, "modulation"),
        "detection": _rate(data, x, "detection_rate"),
        "reproduction": _reproduction(data, x),
    }


def rt_pictures(data: xr.Dataset, x: xr.DataArray) -> dict[str, Picture]:
    data, period, units = _comparable_counts(data)
    cases = [marks.dots(x, data["observed_count"])]
    return {
        "reproduction": _reproduction(data, x),
        "counts": (cases, Frame(f"{period} reported cases", "", f"Reported ({units})")),
    }


def _reproduction(data: xr.Dataset, x: xr.DataArray) -> Picture:
    drawn, note, trusted = [], "", [np.ones(1)]
    flagged, why = flagged_days(data, "inversion_flag"), _FLAGGED
    if "rt" in data:
        flagged, why = doubted_estimates(data)
        method = _METHODS.get(data.attrs.get("rt_method", ""), "From cases")
        drawn += marks.band(x, data["rt_low"], data["rt_high"], marks.VERMILION, method)
        if flagged.any():
            drawn.append(marks.line(x, data["rt"], marks.GREY, "Flagged", "dotted"))
        drawn.append(marks.line(x, data["rt"].where(~flagged), marks.VERMILION, method))
        level = data.attrs.get("rt_level", 0.95)
        note = f"Orange band: uncertainty of the estimate from cases ({level:.0%} interval). "
        sound = data["rt_high"].where(~flagged).dropna("day").values
        trusted.append(sound if sound.size else 2 * data["rt"].median().values[None])
    if "reproduction_number" in data:
        label = "Model" * ("rt" in data)
        bands, levels = _quantile_bands(data, "reproduction_number_band", x, label)
        note += f"Blue band: uncertainty of the model's R {levels}. " * bool(bands)
        drawn += [*bands, marks.line(x, data["reproduction_number"], marks.BLUE, label)]
        trusted.append(data["reproduction_number"].values)
    title = "Reproduction number R"
    frame = Frame(
        title, "", title, (note + why * bool(flagged.any())).strip(), limits=_room(trusted)
    )
    return [*drawn, marks.rule(1.0), *marks.shading(x, flagged)], frame


def doubted_estimates(data: xr.Dataset) -> tuple[np.ndarray, str]:
    """The days whose R from cases is flagged, and a sentence that names their flags."""
    known = data["rt"].notnull().values
    texts = flag_texts(data["rt_flag"])[known] if "rt_flag" in data else [""] * known.sum()
    flags = [set(text.split()) for text in texts]
    # Weekly counts fill in every day, and grey all over would hide the days that are in doubt.
    if all("filled" in each for each in flags):
        flags = [each - {"filled"} for each in flags]
    flagged = known.copy()
    flagged[known] = [bool(each) for each in flags]
    names = dict.fromkeys(name for each in flags for name in sorted(each))
    return flagged, f"{_FLAGGED[:-1]} ({', '.join(names)})."


def _rate(data: xr.Dataset, x: xr.DataArray, name: str) -> Picture:
    flagged = flagged_days(data, "inversion_flag")
    with_mobility = name == "modulation" and "mobility" in data
    drawn = [marks.line(x, data[name], marks.BLUE, "μ" * with_mobility)]
    trusted = [data[name].values[~flagged]]
    if with_mobility:
        drawn.insert(0, marks.line(x, data["mobility"] / 100, marks.ORANGE, "Mobility / 100"))
        trusted.append(data["mobility"].values / 100)
    note = _FLAGGED * bool(flagged.any())
    frame = Frame(long_name(data[name]), "", axis_label(data[name]), note, limits=_room(trusted))
    return drawn + marks.shading(x, flagged), frame


def _room(trusted: list[np.ndarray]) -> tuple[float, float] | None:
    """Limits that suit the trusted values, so that a wild flagged one does not flatten them."""
    top = np.nanmax(np.concatenate([[0.0], *trusted]))
    return (0.0, 1.15 * top) if top > 0 else None


def _comparable_counts(data: xr.Dataset) -> tuple[xr.Dataset, str, str]:
    """The data, with an adjective and units for their counts.

    Sums over periods of unlike lengths would zigzag, so they become means a day.
    """
    adjectives = {"day": "Daily", "week": "Weekly", "month": "Monthly"}
    if (name := period_name(data)) in adjectives:
        return data, adjectives[name], f"cases per {name}"
    days, longest = period_range(data)
    if days == longest:
        return data, f"{days}-day sums of", f"cases per {days} days"
    sums = [each for each in ("observed_count", "fitted_count", "count_band") if each in data]
    means = {each: data[each] / data["period_days"] for each in sums}
    return data.assign(means), "Daily", "mean cases per day"


def _quantile_bands(
    data: xr.Dataset, name: str, x: xr.DataArray, label: str
) -> tuple[list[Any], str]:
    if name not in data:
        return [], ""
    known = data[name].notnull().all("quantile").values
    levels = data[name].transpose("quantile", "day").values[:, known]
    bands = marks.band(x[known], levels[0], levels[-1], marks.BLUE, label)
    bands += marks.band(x[known], levels[1], levels[-2], marks.BLUE, label)
    low, inner_low, *_, inner_high, high = (f"{share:.0%}" for share in data["quantile"].values)
    return bands, f"({low} to {high}; darker, {inner_low} to {inner_high})"


def flagged_days(data: xr.Dataset, flag: str, only: str | None = None) -> np.ndarray:
    """The days that carry any flag, or a certain one."""
    if flag not in data:
        return np.zeros(data.sizes["day"], dtype=bool)
    return np.array(
        [only in text.split() if only else bool(text) for text in flag_texts(data[flag])]
    )
