"""Draw each of the paper's result figures from our stores.

Where the paper gives a figure two y axes, each has a chart of its own here.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from hawkesflow.paper.claims import ALPHA, BOTH, CONSTANT, FIRST, FIT, GROWTH, SECOND, WAVES
from hawkesflow.query.scenario_models import kernels_of
from hawkesflow.query.variables import Selection
from hawkesflow.query.wording import value_text
from hawkesflow.views.estimates.charts import evidence_charts
from hawkesflow.views.plots import marks
from hawkesflow.views.plots.charts import Frame, chart
from hawkesflow.views.plots.fans import Look, fan_chart
from hawkesflow.views.plots.kernels import kernel_chart
from hawkesflow.views.plots.maps import response_chart
from hawkesflow.views.plots.scenarios import time_axis
from hawkesflow.views.report.page import Plots

_ACTUAL = {"delta": 0, "alpha": ALPHA}


class Figure(NamedTuple):
    title: str
    text: str
    needs: tuple[str, ...]
    draw: Callable[..., Plots]


def _fan(store: xr.Dataset, var: str, where: Any = None, **options: Any) -> Callable[[], Any]:
    """As in the paper, time is in days and a band is the uncertainty of the mean."""
    look = Look(band="mean", dates=False, **options)
    return partial(fan_chart, Selection.of(store, where), var, None, look)


def _constant(store: xr.Dataset) -> Plots:
    mean = store["infected_mean"].sel(day=slice(None, 200)).compute()
    kernels = mean["kernel"].values
    lines = [
        marks.line(
            mean["day"],
            mean.sel(kernel=kernel, mu=mu),
            colour,
            f"{kernel}, μ = {value_text(mu)}",
            "solid" if mu > 1 else "dashed",
        )
        for mu in sorted(mean["mu"].values, reverse=True)
        for kernel, colour in zip(kernels, marks.colours(len(kernels)), strict=True)
    ]
    frame = Frame(
        "Mean infections at a constant μ", "Day", "Cumulative infections (cases)", log=True
    )
    return {("Infections",): partial(chart, lines, frame)}


def _two_waves(store: xr.Dataset) -> Plots:
    return {
        ("Infections",): _fan(store, "infected", log=True, solver=True),
        ("Modulation μ",): _fan(store, "modulation"),
        ("Chance of no later infection",): _fan(store, "extinction_probability"),
    }


def _profiles(first: xr.Dataset) -> Plots:
    return {
        ("Modulation μ",): _fan(first, "modulation", where=_ACTUAL),
        ("Detection rate ρ",): _fan(first, "detection_rate", where=_ACTUAL),
    }


def _detected(first: xr.Dataset, fit: xr.Dataset) -> Plots:
    return {
        ("Cumulative",): _fan(first, "detected", where=_ACTUAL, observed=fit["observed_total"]),
        ("Daily",): _fan(first, "daily_detected", where=_ACTUAL, observed=fit["observed_count"]),
        ("Cumulative, our own fit",): evidence_charts(fit, dates=False)["totals"][1],
    }


def _infected(first: xr.Dataset) -> Plots:
    return {
        ("Cumulative",): _fan(first, "infected", where=_ACTUAL),
        ("Daily",): _fan(first, "daily_infected", where=_ACTUAL),
    }


def _reproduction(first: xr.Dataset, fit: xr.Dataset) -> Plots:
    theirs = first["reproduction_number"].sel(_ACTUAL, drop=True)
    both = fit.assign(reproduction_number=theirs)
    return {
        ("The paper's values",): evidence_charts(both, dates=False)["reproduction"][1],
        ("Our own fit",): evidence_charts(fit, dates=False)["reproduction"][1],
    }


def _lockdown(first: xr.Dataset) -> Plots:
    return {
        ("Linear scale",): _fan(first, "infected", where={"alpha": ALPHA}),
        ("Log scale",): _fan(first, "infected", where={"alpha": ALPHA}, log=True),
    }


def _testing(first: xr.Dataset) -> Plots:
    return {
        ("Infections",): _fan(first, "infected", where={"delta": 0}),
        ("Detected cases",): _fan(first, "detected", where={"delta": 0}),
    }


def _both_waves(both: xr.Dataset) -> Plots:
    charts = evidence_charts(both, dates=False)
    x, label = time_axis(both, dates=False)
    deaths = Frame("Daily deaths", label, "Deaths (per day)")
    return {
        ("Infections and detected cases",): charts["infections"][1],
        ("Deaths",): partial(chart, [marks.dots(x, both["deaths"])], deaths),
    }


def _modulations(first: xr.Dataset, second: xr.Dataset, both: xr.Dataset) -> Plots:
    fitted = first["modulation"].sel(_ACTUAL).sel(day=slice(None, 120))
    trusted = second["modulation"].where(second["inversion_flag"] == 0)
    lines = [
        marks.line(fitted["date"], fitted, marks.INK, "First wave, fitted"),
        marks.line(second["date"], trusted, marks.BLUE, "Second wave, inverted"),
        marks.line(second["date"], second["modulation"], marks.BLUE, "The same, flagged", "dotted"),
    ]
    note = "Mobility is skipped: give Apple's trends with MOBILITY=FILE."
    if "mobility" in both:
        lines.insert(
            0, marks.line(both["date"], both["mobility"] / 100, marks.ORANGE, "Mobility / 100")
        )
        note = "Mobility: Apple's trends, the mean of driving, transit and walking."
    frame = Frame("Modulation μ and mobility", "Date", "Modulation μ", note)
    return {("Modulation",): partial(chart, lines, frame)}


def _second_wave(second: xr.Dataset) -> Plots:
    charts = evidence_charts(second.sel(day=slice(0, None)), dates=False)
    return {
        ("Detection rate ρ",): charts["detection"][1],
        ("Infections and detected cases",): charts["infections"][1],
    }


FIGURES = (
    Figure(
        "Fig. 1: kernel shapes",
        "The same mean generation time gives the same final size below the threshold, but "
        "different growth above it.",
        (CONSTANT,),
        _constant,
    ),
    Figure(
        "Fig. 2: two waves",
        "When μ changes within a few generations, the kernel's shape decides the outcome.",
        (WAVES,),
        _two_waves,
    ),
    Figure(
        "Fig. 3: COVID-19 kernels",
        "The paper draws them for one choice of the stages' lengths; these are their means. "
        "Its Fig. 4 is a diagram of the stages, and no result.",
        (FIRST,),
        lambda first: {("Kernels",): partial(kernel_chart, kernels_of(Selection.of(first)))},
    ),
    Figure("Fig. 5: μ and ρ", "The profiles of Italy's first wave.", (FIRST,), _profiles),
    Figure("Fig. 6: detected cases", "The model against the data.", (FIRST, FIT), _detected),
    Figure("Fig. 7: infections", "All infections, detected or not.", (FIRST,), _infected),
    Figure(
        "Fig. 8: R(t)",
        "The model's R is dated by infection and Wallinga and Teunis's by report, so theirs lags.",
        (FIRST, FIT),
        _reproduction,
    ),
    Figure("Fig. 9: lockdown", "Had the lockdown come δ days later.", (FIRST,), _lockdown),
    Figure("Fig. 10: testing", "With no testing, and with twice as much.", (FIRST,), _testing),
    Figure(
        "Fig. 11: both waves",
        "Infections spread back from deaths, at a mortality of 1% throughout.",
        (BOTH,),
        _both_waves,
    ),
    Figure(
        "Fig. 12: μ and mobility",
        "The modulation of both waves, on one calendar.",
        (FIRST, SECOND, BOTH),
        _modulations,
    ),
    Figure(
        "Fig. 13: second wave's ρ",
        "Testing fell behind the epidemic in September 2020.",
        (SECOND,),
        _second_wave,
    ),
    Figure(
        "Appendix: growth rates",
        "With more variable generation times, one family's growth levels off, and the other's not.",
        (GROWTH,),
        lambda store: {
            ("Growth",): partial(
                response_chart, Selection.of(store), "growth_rate", "z", None, False
            )
        },
    ),
)
