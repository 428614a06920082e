"""An outbreak's findings, and the sections that only its report has."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.query.outbreaks import LEVELS, chance_text, facts, over_day, range_of
from hawkesflow.query.variables import Selection
from hawkesflow.views.phrases import day_words, share_text
from hawkesflow.views.plots.outbreaks import offspring_chart
from hawkesflow.views.report.page import Section
from hawkesflow.views.report.tables import Results

_MOST_ROWS = 200


def outbreak_findings(result: xr.Dataset) -> Iterator[str]:
    end, change = result.attrs["last_day"], result.attrs.get("change_day")
    chance = chance_text(float(result["over_probability"].sel(day=end)))
    text = f"The chance that it is over is {chance} on {day_words(result, end)}."
    days = {level: over_day(result, level) for level in LEVELS}
    if to_come := [f"{p:.0%} on {day_words(result, d)}" for p, d in days.items() if d and d > end]:
        text += f" If no case comes, it reaches {', and '.join(to_come)}."
    yield text
    text = f"R is {range_of(result, 'r').text('.2f')}"
    if change is not None:
        later = range_of(result, "r_after").text(".2f")
        text += f" before {day_words(result, change)}, and {later} from then on"
    yield text + "."
    share, k = range_of(result, "spreader_share"), range_of(result, "dispersion")
    yield f"{share.median:.1%} of the cases cause 80% of the spread: k is {k.text('#.2g')}."


def facts_section(results: Results) -> Section:
    (result,) = results.values()
    return Section("Results", table=pd.DataFrame(facts(result), columns=["Item", "Value"]))


def case_sections(_: Selection, results: Results) -> list[Section]:
    (result,) = results.values()
    cases = result.isel(case=np.argsort(-result["offspring"].values, kind="stable")[:_MOST_ROWS])

    def infectors(name: str) -> list[str]:
        pairs = zip(cases[name].values, cases[f"{name}_probability"].values, strict=True)
        return [
            f"{each or 'not listed'}{f' ({share_text(chance)})' * int(chance < 1)}"
            * int(chance > 0)
            for each, chance in pairs
        ]

    columns = {
        "Case": cases["case"].values,
        "Onset": [day_words(result, day, short=True) for day in cases["onset_day"].values],
        "Infector": infectors("infector"),
        "Or else": infectors("second_infector"),
        "Known offspring": [f"{each:.0f}" for each in cases["known_offspring"].values],
        "With estimated links": [f"{each:.1f}" for each in cases["offspring"].values],
    }
    text = "Those with the most offspring first."
    text += f" Shown: {_MOST_ROWS} of {result.sizes['case']:,}." * (
        result.sizes["case"] > _MOST_ROWS
    )
    return [
        Section("Offspring", plots={(): partial(offspring_chart, result)}),
        Section("Cases", text, table=pd.DataFrame(columns)),
    ]
