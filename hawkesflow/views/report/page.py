"""Lay out sections of plots and tables as one HTML page, with its scripts inside it."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

import hawkesflow
from hawkesflow.query.output_files import written
from hawkesflow.query.wording import number_text, value_text
from hawkesflow.text import terminal_text
from hawkesflow.views.rendering import browser

_NUMBER = re.compile(r"(over|under)?([-+–%±(),.\d\s]|to|e[-+]|[mb]illion)*")

Plots = dict[tuple[str, ...], Callable[[], Any]]


@dataclass(eq=False)
class Section:
    """A part of a page. `plots` maps a choice for each of the `controls` to what draws it.

    `table` holds whatever is chosen. One that depends on the choice goes in `tables`, with a
    caption. Their first `keys` columns say what a row is about, and are not rounded.
    """

    title: str
    text: str = ""
    controls: tuple[str, ...] = ()
    plots: Plots = field(default_factory=dict)
    table: pd.DataFrame | None = None
    keys: int = 1
    code: str = ""
    skipped: str = ""
    tables: dict[tuple[str, ...], tuple[str, pd.DataFrame]] = field(default_factory=dict)


def write_page(
    path: Path,
    title: str,
    description: str,
    sections: Sequence[Section],
    *,
    findings: Sequence[str] = (),
    facts: Sequence[str] = (),
    cautions: Sequence[str] = (),
    credit: str = "",
    lists: Mapping[str, Sequence[str]] | None = None,
) -> Path:
    """Write the page. The template escapes every text, so that markup in one stays text.

    With `lists`, by their headings, it is a brief: one section, and then those.
    """
    libraries = [browser.bokeh_script(name) for name in ("bokeh", "bokeh-api")]
    with written(path) as draft:
        page = _template("brief.html" if lists else "page.html").render(
            lists=lists,
            title=title,
            description=description,
            findings=findings,
            facts=facts,
            credit=credit,
            cautions=cautions,
            sections=[_prepared(section) for section in sections],
            style=style_sheet(),
            scripts=[*libraries, browser.chart_script(), _asset("page.js")],
            version=hawkesflow.__version__,
        )
        draft.write_text(page, encoding="utf-8")
    return path


def table_html(section: Section) -> str:
    """A section's table alone, with its texts escaped."""
    return _template("table.html").render(table=_cells(section.table, section.keys))


def cautions_html(cautions: Sequence[str]) -> str:
    return _template("cautions.html").render(cautions=cautions)


def style_sheet() -> str:
    return _asset("page.css") + browser.asset("charts.css")


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: terminal_text(value) if type(value) is str else value,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(name)


def _prepared(section: Section) -> dict[str, Any]:
    options = [list(dict.fromkeys(choices)) for choices in zip(*section.plots, strict=True)]

    def code(key: tuple[str, ...]) -> str:
        return ",".join(str(each.index(one)) for each, one in zip(options, key, strict=True))

    return vars(section) | {
        "controls": list(zip(section.controls, options, strict=False)),
        "figures": {code(key): browser.as_json(draw()) for key, draw in section.plots.items()},
        "tables": [
            (code(key), caption, _cells(table, section.keys))
            for key, (caption, table) in section.tables.items()
        ],
        "table": None if section.table is None else _cells(section.table, section.keys),
    }


def _cells(table: pd.DataFrame, keys: int) -> dict[str, Any]:
    def text(value: Any, column: int) -> str:
        is_result = column >= keys and isinstance(value, int | float | np.number)
        return number_text(float(value)) if is_result else value_text(value)

    rows = [[text(v, i) for i, v in enumerate(row)] for row in table.itertuples(index=False)]
    numeric = [
        all(_NUMBER.fullmatch(row[column]) for row in rows) for column in range(table.shape[1])
    ]
    columns = [str(name) for name in table]
    return {"columns": columns, "numeric": numeric, "rows": rows, "keys": keys}
