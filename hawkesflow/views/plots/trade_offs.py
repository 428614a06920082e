"""Scenarios as dots: the trade-off between aims and limits, and the trials of a search."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from hawkesflow.errors import InputError
from hawkesflow.policy.goal import Choice
from hawkesflow.text import suggestion
from hawkesflow.views.plots import marks
from hawkesflow.views.plots.charts import Frame, chart, spans_decades

_MOST_DOTS = 3000
_PALE = "#b4bcc6"


def choice_chart(choice: Choice, x: str | None = None, y: str | None = None) -> Any:
    """Two columns of a choice. By default the two aims, or else the aim and what holds it back."""
    goal, table = choice.goal, choice.table
    names = [aim.name for aim in goal.aims] + [str(each.measure) for each in goal.constraints]
    varied = [name for name in choice.settings if table[name].nunique() > 1]
    names = list(dict.fromkeys([*names, *varied, *choice.settings]))
    for given in (x, y):
        if given is not None and given not in names:
            raise InputError(f"{given!r} is no setting or measure here. {suggestion(given, names)}")
    if len(names) < 2:
        raise InputError("There is one scenario and one measure, which is too little to plot.")
    # A setting is a cause, and so belongs on the horizontal axis.
    spare = sorted(
        [n for n in names if n not in (x, y)][: (x, y).count(None)], key=goal.measures.__contains__
    )
    x, y = x or spare.pop(0), y or spare.pop(0)
    if table[y].dtype.kind not in "iuf":
        raise InputError(f"{y} has labels, so it can only be `x`.")
    is_labelled = table[x].dtype.kind not in "iuf"
    xs = table[x].map(str).to_numpy() if is_labelled else goal.figures(table, x)
    ys = goal.figures(table, y)
    violation = goal.violation(table)
    kinds = [
        (np.isfinite(violation) & (violation > 0), _PALE, "Past a limit"),
        (violation == 0, marks.SKY, "Within the limits" if goal.constraints else "Others"),
    ]
    drawn = [
        marks.dots(xs[rows], ys[rows], colour, label, 5 if len(table) > 200 else 7)
        for is_kind, colour, label in kinds
        if (rows := _some(np.flatnonzero(is_kind))).size
    ]
    is_trade_off = len(goal.aims) > 1 and choice.front.size > 0
    if is_trade_off:
        front = _some(choice.front)
        if {x, y} == {aim.name for aim in goal.aims}:
            drawn.append(marks.line(xs[front], ys[front], marks.BLUE, "Pareto front"))
        drawn.append(marks.dots(xs[front], ys[front], marks.BLUE, "Pareto front", 6))
    word = "Compromise" if is_trade_off else "Best" if choice.front.size else "Nearest miss"
    drawn.append(marks.dots(xs[[choice.winner]], ys[[choice.winner]], marks.VERMILION, word, 12))
    limits = [each.limit for each in goal.constraints if str(each.measure) == y]
    limits = [min(limit, goal.never) for limit in limits] if y in goal.days else limits
    note = f"{word}: {choice.scenario_text(choice.winner)}." + " Dotted: the limit." * bool(limits)
    note += f" Day {goal.never:g} stands for never." * bool({x, y} & {*goal.days})
    title = "The trade-off" if is_trade_off else "The scenarios that were tried"
    log, log_x = spans_decades(ys), not is_labelled and spans_decades(xs)
    frame = Frame(title, choice.labels[x], choice.labels[y], note, log, log_x)
    return chart(drawn + [marks.rule(limit) for limit in limits], frame)


def progress_chart(choice: Choice) -> Any:
    """The first aim of each trial in turn, and the best so far."""
    aim, trials = choice.goal.aims[0], choice.table.index.to_numpy()
    values, is_met = (
        choice.goal.figures(choice.table, aim.name),
        choice.goal.violation(choice.table) == 0,
    )
    best = pd.Series(np.where(is_met, aim.sign * values, np.nan)).cummin().ffill() * aim.sign
    within = "Within the limits" if choice.goal.constraints else "Trials"
    drawn = [
        marks.dots(trials[rows], values[rows], colour, label)
        for is_kind, colour, label in (
            (~is_met, _PALE, "Past a limit"),
            (is_met, marks.SKY, within),
        )
        if (rows := _some(np.flatnonzero(is_kind & np.isfinite(values)))).size
    ]
    if is_met.any():
        drawn.append(marks.line(trials, best, marks.VERMILION, "Best so far"))
    note = "A line that is level at its end says that more trials would gain little."
    frame = Frame("The search", "Trial", choice.labels[aim.name], note, spans_decades(values))
    return chart(drawn, frame)


def _some(rows: np.ndarray) -> np.ndarray:
    """A fair sample, in order, so that a page does not grow with the store."""
    if rows.size <= _MOST_DOTS:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(rows.size, _MOST_DOTS, replace=False))]
