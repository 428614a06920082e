"""The part of a forecast's report that is about its cuts."""

from __future__ import annotations

from functools import partial

import pandas as pd

from hawkesflow.query.forecasts import cuts
from hawkesflow.query.forecasts.outlook import Rows
from hawkesflow.text import capital
from hawkesflow.views.phrases import day_words
from hawkesflow.views.report.page import Section
from hawkesflow.views.report.tables import Results


def as_table(rows: Rows) -> pd.DataFrame:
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
        table = as_table(rows)
        keys = 1 if table.columns[0] == "Transmission" else 2
        title = "Cuts, week by week" if keys == 2 and len(forecasts) == 1 else "What a cut does"
        sections.append(Section(title, text, table=table, keys=keys))
    return sorted(sections, key=lambda section: section.keys)
