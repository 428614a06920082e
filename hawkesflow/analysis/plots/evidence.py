"""Fits, inversions and estimates of R, against the data that they came from."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.analysis.plots import marks
from hawkesflow.analysis.plots.charts import Frame, chart
from hawkesflow.analysis.plots.scenarios import time_axis
from hawkesflow.analysis.wording import axis_label, long_name

_METHODS = {"cori": "Cori", "wallinga-teunis": "Wallinga-Teunis"}
_RATES = {"modulation", "detection_rate"}
_NEEDED = {
    "fit": {"observed_count", "fitted_count", "observed_total", "fitted_total", *_RATES}
    | {"infected_mean", "detected_mean"},
    "inversion": {"infections", "detections", "deaths", "deaths_fitted", *_RATES},
    "rt": {"observed_count", "rt", "rt_low", "rt_high"},
}
_FLAGGED = "Crosses: flagged days, on which the value is not to be trusted."


def has_evidence(dataset: xr.Dataset) -> bool:
    """Whether a dataset is a fit, an inversion or an estimate of R that still has its data."""
    return {*dataset.data_vars} >= _NEEDED.get(dataset.attrs.get("kind", ""), {""})


def evidence_charts(dataset: xr.Dataset, dates: bool = True, log: bool = False) -> dict[str, Any]:
    """The charts of a fit, an inversion or an estimate of R, by name."""
    data = dataset.compute()
    x, x_label = time_axis(data, dates)
    pictures = {"fit": _fit, "inversion": _inversion, "rt": _rt}[data.attrs["kind"]](data, x)
    return {
        name: chart(drawn, Frame(title, x_label, y, note, log=log and "cases" in y))
        for name, (drawn, title, y, note) in pictures.items()
    }


Picture = tuple[list[Any], str, str, str]


def _fit(data: xr.Dataset, x: xr.DataArray) -> dict[str, Picture]:
    period, units = _period(data)
    counts, counts_note = _quantile_bands(data, "count_band", x, "Model")
    known = data["fitted_count"].notnull().values
    counts += [
        marks.dots(x, data["observed_count"], label="Observed"),
        marks.line(x[known], data["fitted_count"][known], marks.BLUE, "Model"),
    ]
    totals = [
        marks.dots(x, data["observed_total"], label="Observed"),
        marks.line(x, data["fitted_total"], marks.BLUE, "Model"),
    ]
    infected, infected_note = _quantile_bands(data, "infected_band", x, "Infected")
    infected += [
        marks.line(x, data["infected_mean"], marks.BLUE, "Infected"),
        marks.line(x, data["detected_mean"], marks.VERMILION, "Detected"),
    ]
    if anchors := json.loads(data.attrs.get("anchors", "[]")):
        at = [np.abs(data["day"].values - anchor["day"]).argmin() for anchor in anchors]
        infected.append(marks.dots(x[at], [a["infected"] for a in anchors], label="Anchor", size=9))
    return {
        "counts": (
            counts,
            f"{period} detected cases, fitted and observed",
            f"Detected ({units})",
            counts_note and f"Band: where a new count is expected {counts_note}.",
        ),
        "totals": (totals, "Cumulative detected cases, fitted and observed", "Total (cases)", ""),
        "infections": (
            infected,
            "Infections behind the detected cases",
            "Total (cases)",
            infected_note and f"Band: uncertainty of the mean, from the fit {infected_note}.",
        ),
        "reproduction": _reproduction(data, x),
        "modulation": _rate(data, x, "modulation"),
        "detection": _rate(data, x, "detection_rate"),
    }


def _inversion(data: xr.Dataset, x: xr.DataArray) -> dict[str, Picture]:
    infections, note = [], ""
    if "infections_low" in data:
        low, high = data["infections_low"], data["infections_high"]
        infections, note = (
            marks.band(x, low, high, marks.BLUE, "Infections"),
            ("Band: uncertainty of the estimate (90% interval). "),
        )
    incomplete = _flagged(data, x, "infections", "inversion_flag", only=("incomplete",))
    infections += [
        marks.dots(x, data["detections"], marks.VERMILION, "Detected cases"),
        marks.line(x, data["infections"], marks.BLUE, "Infections"),
        *incomplete,
    ]
    note += "Crosses: days that the deaths so far cannot speak for." * bool(incomplete)
    deaths = [
        marks.dots(x, data["deaths"], label="Observed"),
        marks.line(x, data["deaths_fitted"], marks.BLUE, "From the infections"),
    ]
    daily = "Daily count (cases per day)"
    return {
        "infections": (infections, "Infections, worked back from deaths", daily, note),
        "deaths": (deaths, "Deaths, observed and implied", "Deaths (cases per day)", ""),
        "modulation": _rate(data, x, "modulation"),
        "detection": _rate(data, x, "detection_rate"),
        "reproduction": _reproduction(data, x),
    }


def _rt(data: xr.Dataset, x: xr.DataArray) -> dict[str, Picture]:
    period, units = _period(data)
    cases = [marks.dots(x, data["observed_count"])]
    return {
        "reproduction": _reproduction(data, x),
        "counts": (cases, f"{period} reported cases", f"Reported ({units})", ""),
    }


def _reproduction(data: xr.Dataset, x: xr.DataArray) -> Picture:
    drawn, notes, flagged = [marks.rule(1.0)], [], []
    if "rt" in data:
        method = _METHODS.get(data.attrs.get("rt_method", ""), "From cases")
        drawn += marks.band(x, data["rt_low"], data["rt_high"], marks.VERMILION, method)
        drawn.append(marks.line(x, data["rt"], marks.VERMILION, method))
        level = data.attrs.get("rt_level", 0.95)
        notes.append(f"Band: uncertainty of the estimate from cases ({level:.0%} interval).")
        flagged += _flagged(data, x, "rt", "rt_flag")
    if "reproduction_number" in data:
        drawn.append(marks.line(x, data["reproduction_number"], marks.BLUE, "Model"))
        flagged += _flagged(data, x, "reproduction_number", "inversion_flag")
    note = " ".join(notes + [_FLAGGED] * bool(flagged))
    return drawn + flagged, "Reproduction number R", "Reproduction number R", note


def _rate(data: xr.Dataset, x: xr.DataArray, name: str) -> Picture:
    flagged = _flagged(data, x, name, "inversion_flag")
    with_mobility = name == "modulation" and "mobility" in data
    drawn = [marks.line(x, data[name], marks.BLUE, "μ" * with_mobility), *flagged]
    if with_mobility:
        drawn.insert(0, marks.line(x, data["mobility"] / 100, marks.ORANGE, "Mobility / 100"))
    return drawn, long_name(data[name]), axis_label(data[name]), _FLAGGED * bool(flagged)


def _period(data: xr.Dataset) -> tuple[str, str]:
    period = data.attrs.get("period") or data["observed_count"].attrs.get("period", 1)
    return ("Weekly", "cases per week") if period == 7 else ("Daily", "cases per day")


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


def _flagged(
    data: xr.Dataset, x: xr.DataArray, name: str, flag: str, only: tuple[str, ...] = ()
) -> list[Any]:
    """Crosses on the days that carry a flag, if there are any."""
    if flag not in data:
        return []
    flags = data[flag]
    meanings = zip(flags.attrs["flag_masks"], flags.attrs["flag_meanings"].split(), strict=True)
    mask = sum(bit for bit, meaning in meanings if not only or meaning in only)
    at = (flags.values & mask).astype(bool) & data[name].notnull().values
    return [marks.crosses(x[at], data[name][at], "Flagged")] if at.any() else []
