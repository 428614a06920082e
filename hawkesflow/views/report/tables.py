"""A report's tables: with titles and units, dates, and only the digits that are known."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.query.forecasts import cuts, outlook, tables
from hawkesflow.query.forecasts.outlook import Rows
from hawkesflow.query.forecasts.rates import subject
from hawkesflow.query.headline import Headline
from hawkesflow.query.wording import value_text
from hawkesflow.store.variables.meaning import count_in
from hawkesflow.store.variables.names import SIMULATED, SOLVED, parse_name
from hawkesflow.store.variables.registry import FUTURES
from hawkesflow.text import capital
from hawkesflow.views.phrases import axis_title, axis_value, day_words, rough, with_margin
from hawkesflow.views.report.page import Section

Results = Mapping[str, xr.Dataset]  # by group
_DAY = re.compile(r"day (-?[\d.]+) \(.*?\)")


def results_section(results: Headline, dataset: xr.Dataset, title: str = "Results") -> Section:
    table, titles = results.table, list(results.titled().columns)
    if "variable" in table and results.keys == 1:
        table = table.assign(variable=results.titled().iloc[:, 0])
    is_solved = not any(parse_name(name).ending == SIMULATED for name in table)
    columns: list[tuple[str, list[str]]] = []
    for at, (name, heading) in enumerate(zip(table.columns, titles, strict=True)):
        values = table.iloc[:, at].tolist()
        if at < results.keys:
            columns += _key_column(dataset, name, heading, values)
        elif parse_name(name).ending == SOLVED and parse_name(name).beside(SIMULATED) in table:
            continue  # The solver's check on the runs has a plot of its own.
        elif name.endswith("_q5"):
            highs = table.iloc[:, at + 1]
            ranges = zip(columns[-1][1], values, highs, strict=True)
            texts = [
                f"{mid} ({_text(low, name)} to {_text(high, name)})" for mid, low, high in ranges
            ]
            columns[-1] = columns[-1][0], texts
        elif name.endswith("_q95"):
            continue
        elif name.endswith("_sim_margin"):
            means = table.iloc[:, at - 1]
            columns[-1] = columns[-1][0], list(map(with_margin, means, values))
        elif name == "day_below" and "date" in dataset.coords:
            dates = ["–" if np.isnan(day) else day_words(dataset, day, True) for day in values]
            columns.append(("R < 1 from", dates))
        else:
            heading = heading.removesuffix(", simulated").removesuffix(", solved" * is_solved)
            columns.append((heading, [_text(value, name) for value in values]))
    cells = pd.DataFrame(dict(enumerate(values for _, values in columns)))
    keys = results.keys - ("day" in table and "date" in dataset.coords)
    # A search's verdict opens the report already.
    caption = results.caption.removeprefix(dataset.attrs.get("verdict", ""))
    caption += " Counts are the solver's means." * (is_solved and "infected_mean" in table)
    if "date" in dataset.coords:
        caption = _DAY.sub(lambda day: day_words(dataset, float(day[1])), caption)
    return Section(title, caption, table=cells.set_axis([h for h, _ in columns], axis=1), keys=keys)


def weeks_section(forecasts: Results) -> Section:
    first, is_one = next(iter(forecasts.values())), len(forecasts) == 1
    rows = tables.weeks_rows(first) if is_one else tables.groups_rows(dict(forecasts))  # type: ignore[arg-type]
    when = f"With data up to {day_words(first, first.attrs['last_day'])}."
    counts = [count_in(first, name) for name in outlook.outcomes_of(first)]
    named = ((subject(first, each.name), each.is_level) for each in counts)
    what = [f"{x} on a week's last day" if is_level else f"weekly {x}" for x, is_level in named]
    are = "Values are the" if "rates" in first.attrs else "Counts are"
    text = when + f" {are} {', '.join(what)}." * (not is_one)
    text += f" Expected: {outlook.expected_text([*forecasts.values()])}."
    text += f" Unchanged: {FUTURES['unchanged']}." * outlook.has_unchanged(first)
    keys = 1 + (is_one or len(counts) > 1)
    return Section("The coming weeks", text, table=_as_table(rows), keys=keys)


def _as_table(rows: Rows) -> pd.DataFrame:
    titles, cells = rows
    columns = [capital(title.strip()) for title in titles]
    return pd.DataFrame([[cell.strip() for cell in row] for row in cells], columns=columns)


def cut_sections(forecasts: Results) -> list[Section]:
    """The answer's table first: that of a level, or of the groups."""
    first = next(iter(forecasts.values()))
    if not cuts.has_cuts(first):
        return []
    end = day_words(first, first["week_last_day"].values[-1])
    text = f"Up to {end}. With a cut, {cuts.meaning_text(first, day_words)}."
    sections = []
    for rows in cuts.tables_of(forecasts, partial(day_words, short=True)):
        table = _as_table(rows)
        keys = 1 if table.columns[0] == "Transmission" else 2
        title = "Cuts, week by week" if keys == 2 and len(forecasts) == 1 else "What a cut does"
        sections.append(Section(title, text, table=table, keys=keys))
    return sorted(sections, key=lambda section: section.keys)


def basis_section(forecasts: Results) -> Section:
    first, *others = forecasts.values()
    facts = outlook.groups_facts(dict(forecasts)) if others else outlook.facts(first)  # type: ignore[arg-type]
    facts += [] if others else outlook.futures_facts([first])
    return Section("What it rests on", table=pd.DataFrame(facts, columns=["Item", "Value"]))


def _key_column(
    dataset: xr.Dataset, name: str, heading: str, values: list[Any]
) -> list[tuple[str, list[str]]]:
    """A day's number is left out where it has a date."""
    if name == "day" and "date" in dataset.coords:
        return []
    if name == "date":
        return [("Date", [f"{each.day} {each:%b %Y}" for each in values])]
    if name in dataset.coords and name not in ("parameter", "path") and dataset[name].ndim:
        texts = {value: axis_value(dataset, name, value, units=False) for value in set(values)}
        return [(axis_title(dataset, name), [texts[value] for value in values])]
    return [(heading, list(map(value_text, values)))]


def _text(value: Any, name: str) -> str:
    if not isinstance(value, int | float):
        return value_text(value)
    if name == "observed_count":
        return f"{value:,.0f}" if np.isfinite(value) else "–"
    # The solver's means are good to four digits, and estimates to three at most.
    digits = 4 if parse_name(name).ending == SOLVED else 3
    return f"{float(f'{value:.{digits}g}'):,.0f}" if 1e6 <= value < 1e12 else rough(value, digits)
