"""What a brief page holds, and its form as HTML."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from hawkesflow.views.plots.charts import Chart
from hawkesflow.views.report.page import Section, write_page

MOST_ROWS = 12
_MOST_LETTERS = 48
ASSUMED, DOUBTS = "What was assumed", "Take care"


class Brief(NamedTuple):
    title: str
    subtitle: str
    answer: Sequence[str]  # three sentences, the weightiest first
    chart: Chart
    caption: str
    table: pd.DataFrame  # of texts
    assumed: Sequence[str]
    doubts: Sequence[str]
    credit: str = ""


def shortened(text: object, most: int = _MOST_LETTERS) -> str:
    """On one line. The end stays, since that is where long names mostly differ."""
    line = " ".join(str(text).split())
    return line if len(line) <= most else f"{line[: most - most // 4 - 1]}…{line[-(most // 4) :]}"


def write_html(brief: Brief, path: Path) -> Path:
    section = Section("", brief.caption, plots={(): lambda: brief.chart}, table=brief.table)
    return write_page(
        path,
        brief.title,
        brief.subtitle,
        [section],
        findings=brief.answer,
        credit=brief.credit,
        lists={DOUBTS: brief.doubts, ASSUMED: brief.assumed},
    )
