"""Look hard at the winner of a search: on fresh runs, at its bounds, and a week late.

The search picked it for doing well on certain runs, partly by luck, so those figures flatter it.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hawkesflow.engines.passage import day_quantile
from hawkesflow.policy.goal import Choice
from hawkesflow.policy.problem import SearchProblem
from hawkesflow.policy.trials import TrialRuns, Trials
from hawkesflow.query.wording import value_text
from hawkesflow.spec.sections.optimize import Lever
from hawkesflow.spec.work import Work

LATE_DAYS = 7
MOST_CHECKED = 12
_RESAMPLES = 400
_NEAR_BOUND = 0.005


@dataclass(frozen=True)
class Check:
    """The figures, by measure, of the `rows` that were checked; and of the winner among them.

    `interval` has the low and high ends, if there are runs. `late` is there if a day is searched.
    """

    rows: np.ndarray
    figures: np.ndarray
    best: np.ndarray
    interval: np.ndarray | None
    late: np.ndarray | None
    notes: list[str]


def with_fresh_runs(work: Work) -> Work:
    """The same work with the next seed, whose runs the search has never seen."""
    if work.simulate is None:
        return work
    seed = (work.simulate.seed + 1) % 2**63
    return replace(work, simulate=work.simulate.model_copy(update={"seed": seed}))


def check(trials: Trials, choice: Choice) -> Check:
    """Compute the winner again, and with it some of the front, if there is one."""
    problem, rows = trials.problem, choice.spread_front(MOST_CHECKED)
    values = choice.table[list(problem.levers)].to_numpy()[rows]
    at = rows.tolist().index(choice.winner)
    delay = LATE_DAYS * np.array([lever.is_timing for lever in problem.levers.values()])
    notes = []
    if delay.any() and (fault := problem.fault(values[at] + delay)):
        notes.append(f"what being a week late costs is not known, since then {fault}")
    elif delay.any():
        values = np.vstack([values, values[at] + delay])
    work = with_fresh_runs(problem.work)
    runs = TrialRuns.of(problem, values, work, trials.computer, "checking the winner")
    figures = runs.figures()
    has_runs = work.simulate is not None and work.simulate.replicates > 1
    interval = _interval(runs, at) if has_runs else None
    if choice.front.size:
        notes += _on_fresh_misses(problem, figures[at], interval)
    notes += _on_few_runs(problem)
    late = figures[-1] if len(values) > len(rows) else None
    return Check(rows, figures[: len(rows)], figures[at], interval, late, notes)


def bound_of(lever: Lever, value: float) -> str | None:
    """`low` or `high`, if the value is at that end of its range or very near it."""
    scale = math.log if lever.log else float
    share = (scale(value) - scale(lever.low)) / (scale(lever.high) - scale(lever.low))
    is_last_step = lever.step is not None and value + lever.step * (1 - 1e-9) > lever.high
    if share > 1 - _NEAR_BOUND or is_last_step:
        return "high"
    return "low" if share < _NEAR_BOUND else None


def on_search(trials: Trials, choice: Choice, was_cut_short: bool) -> Iterator[str]:
    """What the user must know of how the search went."""
    problem, winner = trials.problem, choice.table.iloc[choice.winner]
    for name, lever in problem.levers.items():
        if bound := bound_of(lever, winner[name]):
            yield (
                f"{name} = {value_text(winner[name])} sits on its bound, so a better policy may "
                f"lie beyond. If one could be had, move optimize.parameters.{name}.{bound}."
            )
    if was_cut_short:
        yield "the search was still gaining when its trials ran out. Raise optimize.trials."
    if trials.faults:
        reason = Counter(trials.faults.values()).most_common(1)[0][0].rstrip(".")
        yield (
            f"{len(trials.faults):,} of the {len(trials.figures):,} trials have no figures, and "
            f"were passed over. For one: {reason}."
        )
    known = choice.table[list(problem.measures)].dropna()
    if len(known) > 1 and (known.nunique() == 1).all():
        yield (
            "every trial has the same figures, so this one is no better than any other. "
            "Check that the parameters act on the measures, within their bounds and the days."
        )


def _interval(runs: TrialRuns, trial: int) -> np.ndarray:
    """The bootstrap's 95% interval for chance. A run is drawn again with all of its draws."""
    ends = []
    for name, values in runs.values.items():
        own, random = values[trial : trial + 1], np.random.default_rng(0)
        count = own.shape[2]
        again = [
            runs.figure(name, own[:, :, random.integers(count, size=count)])[0]
            for _ in range(_RESAMPLES)
        ]
        quantile: Any = day_quantile if runs.problem.measures[name].is_day else np.quantile
        ends.append(quantile(np.array(again), [0.025, 0.975]) if count > 1 else [np.nan] * 2)
    return np.array(ends).T


def _on_fresh_misses(
    problem: SearchProblem, figures: np.ndarray, interval: np.ndarray | None
) -> Iterator[str]:
    names = list(problem.measures)
    for each in problem.goal.misses(pd.DataFrame([figures], columns=names)):
        at = names.index(str(each.measure))
        low, high = (np.nan, np.nan) if interval is None else interval[:, at]
        verdict = "narrowly" if low <= each.limit <= high else "clearly"
        text = partial(problem.goal.text, names[at])
        within = f" (95%: {text(low)} to {text(high)})" * bool(np.isfinite(low))
        yield (
            f"on fresh runs the winner {verdict} misses {each}, with {text(figures[at])}"
            f"{within}. A search goes as near to a limit as its own runs allow. To be safe, "
            "tighten the limit by that much, or raise simulate.replicates."
        )


def _on_few_runs(problem: SearchProblem) -> Iterator[str]:
    """A quantile with hardly any value beyond it is really the worst of a few runs."""
    simulate = problem.work.simulate
    count = problem.experiment.grid.size * (simulate.replicates if simulate else 1)
    for name, measure in problem.goal.measures.items():
        tail = min(percent := measure.percentile or 0, 100 - percent) / 100
        if 0 < tail * count < 1 - 1e-9:
            yield (
                f"{name} is taken from only {count:,} runs or draws, too few to show so rare a "
                f"case. Use {math.ceil(round(5 / tail, 6)):,} or more."
            )
