"""The brief page of a sweep, a what-if or a search: its scenarios along the first axis."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from hawkesflow.errors import InputError
from hawkesflow.query.passages import over_capacity
from hawkesflow.query.populations import outcomes_of
from hawkesflow.query.stored_model import model_at
from hawkesflow.query.variables import Selection, replicates_of
from hawkesflow.store.axes import is_sampled
from hawkesflow.store.variables.names import DAILY
from hawkesflow.text import capital
from hawkesflow.views.brief import assumptions
from hawkesflow.views.brief.doubts import in_plain_words
from hawkesflow.views.brief.page import Brief, shortened
from hawkesflow.views.findings.capacity import capacity_findings
from hawkesflow.views.findings.sweeps import spread_of, sweep_findings
from hawkesflow.views.phrases import (
    axis_title,
    axis_value,
    day_words,
    noun,
    people,
    scenario_words,
    since_words,
)
from hawkesflow.views.plots.charts import Chart
from hawkesflow.views.plots.fans import Look, fan_chart
from hawkesflow.views.plots.scenarios import MOST_LINES, grid_axes, held_words, holding, point_of
from hawkesflow.views.report.populations import Capacity, capacities, peaks_table

_PAST_DAYS, _MOST_DAYS = 56, 400


def sweep_brief(selection: Selection, capacity: Capacity, warnings: list[str]) -> Brief:
    dataset = selection.dataset
    by = next(iter(grid_axes(selection)), None)
    view = holding(selection, by)
    counts = [name for name in ("infected", *outcomes_of(dataset)[::-1]) if view.offers(name)]
    if not counts or "day" not in dataset.dims or view.along("day").size < 2:
        raise InputError(
            "A brief page needs counts on several days, and this choice has none. Leave --brief "
            "out for the full report, or run the spec with `mean` in `solve` and more days."
        )
    limits = capacities(view, capacity)
    level = max(
        limits, key=lambda name: bool(over_capacity(view, name, limits[name])), default=None
    )
    limit = limits[level] if level else None
    given = limits if capacity is not None else {}
    passing = list(capacity_findings(view, {level: given.get(level)} if level else {}))
    plain = _in_plain_words(view, by)
    answer = [*passing[:1], *sweep_findings(view), *passing[1:]][:3]
    if by and len(answer) < 3:
        answer += sweep_findings(holding(view))[1:2]  # The baseline's peak follows its total.
    table = _table(view, by, counts[: 1 if level else 3], level, limit)
    last = day_words(dataset, view.on_headline_day().coordinate("day").item())
    caption = f"Totals are up to {last}."
    caption += f" Peaks are those{since_words(view)}." * bool(level and since_words(view))
    if by and view.along(by).size > len(table):
        caption += f" These are {len(table)} of the {view.along(by).size:,} scenarios."
    return Brief(
        capital(shortened(dataset.attrs.get("name") or "Results", 60)),
        shortened(dataset.attrs.get("description") or "", 240),
        [capital(plain(each)) for each in answer],
        _chart(view, by, level or counts[0], limit, plain),
        caption,
        table.map(shortened),
        list(_assumed(view, by)),
        in_plain_words({"": warnings}),
    )


def _changes(view: Selection, by: str | None) -> dict[float, str]:
    """If the axis scales transmission after a branch, what each of its values does."""
    dataset = view.dataset
    if by is None or "branch" not in dataset.attrs:
        return {}
    own = (model_at(dataset, {}).get("modulation") or {}).get("scale", 1)
    if dataset[by].attrs.get("path") != "modulation.scale" or dataset[by].dtype.kind not in "iuf":
        return {}
    return {
        value: "no change"
        if value == own
        else f"{100 * abs(value / own - 1):.3g}% {'less' if value < own else 'more'} transmission"
        for value in (dataset[by].values.tolist() if own else ())
    }


def _in_plain_words(view: Selection, by: str | None) -> Callable[[str], str]:
    """Says `20% less transmission` for `scale = 0.8`."""
    changes = _changes(view, by)
    words = {scenario_words(view.dataset, {str(by): at}): each for at, each in changes.items()}
    pattern = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
    return lambda text: re.sub(pattern, lambda found: words[found[0]], text) if words else text


def _chart(
    view: Selection, by: str | None, name: str, capacity: float | None, plain: Callable[[str], str]
) -> Chart:
    days = view.coordinate("day").values
    is_recent = days >= view.dataset.attrs.get("branch", -np.inf) - _PAST_DAYS
    if is_recent.sum() > 1 and not view.has_start:
        view = view.at(day=view.along("day")[is_recent])
    is_daily = view.offers(DAILY + name) and np.diff(view.dataset["day"].values).max() <= 7
    look = Look(capacity=capacity, context=True)
    drawn = fan_chart(view.thinned("day", _MOST_DAYS), DAILY * bool(is_daily) + name, by, look)
    changes = _changes(view, by)
    labels = {
        mark.label: changes[mark.at] for mark in drawn.marks if mark.label and mark.at in changes
    }
    marks = [replace(m, label=shortened(labels.get(m.label, m.label))) for m in drawn.marks]
    frame = replace(drawn.frame, title=plain(drawn.frame.title), size=(860, 340))
    return replace(drawn, marks=marks, frame=replace(frame, key="") if changes else frame)


def _table(
    view: Selection, by: str | None, counts: list[str], level: str | None, capacity: float | None
) -> pd.DataFrame:
    rows, changes = [], _changes(view, by)
    for one in (
        [view.at(**{by: at}) for at in view.thinned(by, MOST_LINES).along(by)] if by else [view]
    ):
        row = {}
        if by:
            value = point_of(one, [by])[by]
            heading = "Scenario" if changes else axis_title(view.dataset, by)
            row[heading] = capital(changes.get(value, "")) or axis_value(
                view.dataset, by, value, False
            )
        for name in counts:
            row[capital(noun(name))] = people(spread_of(one.on_headline_day(), name)[0])
        rows.append(row)
    if level is None:
        return pd.DataFrame(rows)
    peaks = peaks_table(view, by, level, capacity)
    peaks = peaks.iloc[:, 1 if by else 0 :].drop(columns="Around")
    names = {"5% to 95%": "Its 90% range", "First over (median)": "First over, typically"}
    return pd.concat([pd.DataFrame(rows), peaks.rename(columns=names)], axis=1)


def _assumed(view: Selection, by: str | None) -> Iterator[str]:
    dataset = view.dataset
    if "branch" in dataset.attrs:
        text = (
            f"The scenarios share their past up to {day_words(dataset, dataset.attrs['branch'])}."
        )
        yield text + {
            "unchanged": " With no change, transmission stays as it was last measured.",
            "expected": " Even with no change, growth is taken to fade, as it mostly has.",
        }.get(dataset.attrs.get("future", ""), "")
    if held := held_words(view, by):
        yield f"In every scenario here, {shortened(held, 200)}."
    model = model_at(dataset, point_of(holding(view), view.axes()))
    yield from assumptions.of_model(model)
    doubts = ["chance"] * (replicates_of(dataset) > 1)
    doubts += ["the doubt in the inputs"] * any(is_sampled(dataset, axis) for axis in view.axes())
    if doubts:
        yield f"The ranges cover {' and '.join(doubts)}. They do not cover a wrong assumption."
    else:
        yield "These are the model's averages. Chance, and doubt in its inputs, are not shown."
