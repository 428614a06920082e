"""The Dataset of a search: the estimate, the winner's curves and figures, and every trial."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.inference.datasets import labelled
from hawkesflow.policy.generations import Computer, layout_of
from hawkesflow.policy.goal import Choice
from hawkesflow.policy.problem import SearchProblem
from hawkesflow.policy.trials import Trials
from hawkesflow.policy.winner import Check, bound_of, with_fresh_runs
from hawkesflow.spec.work import Work
from hawkesflow.store.attributes import store_attrs
from hawkesflow.store.variables.kinds import SEARCH
from hawkesflow.store.variables.meaning import data_variables
from hawkesflow.store.variables.names import parse_name
from hawkesflow.sweep.destination import coordinates_of

# The store is written from memory.
_MOST_BYTES = 256 * 2**20


def winner_curves(
    problem: SearchProblem, row: np.ndarray, computer: Computer
) -> tuple[xr.Dataset, list[str]]:
    """What a sweep of this one scenario would store, on the fresh runs; and notes on it."""
    work, notes = with_fresh_runs(_with_measured_counts(problem)), []
    layout = layout_of(problem.sweep(row[None], work))
    size = sum(layout.raw_bytes()[name] for name in layout.variables.get("simulate", ()))
    if work.simulate is not None and size > _MOST_BYTES:
        kept = max(1, work.simulate.replicates * _MOST_BYTES // size)
        notes.append(
            f"the store has the curves of only {kept:,} of the {work.simulate.replicates:,} runs "
            "behind the winner's figures. For all of them, run a spec that starts `from:` it."
        )
        work = replace(work, simulate=work.simulate.model_copy(update={"replicates": kept}))
    sweep = problem.sweep(row[None], work)
    computed, layout = computer("the winner's curves", sweep, None), layout_of(sweep)
    values = {
        name: each[0] for name, each in (computed.values | {"status": computed.status}).items()
    }
    variables = data_variables(values, work.counts, axes=layout.axes[1:])
    curves = xr.Dataset(variables, coordinates_of(replace(problem.experiment, work=work), layout))
    if work.simulate is not None:
        curves.attrs = {"replicates": work.simulate.replicates, "check_seed": work.simulate.seed}
    notes += [f"in the best scenario, {text}" for text in computed.warnings]
    notes += [f"some of the winner's curves are missing: {t}" for t in computed.errors.values()]
    return curves, notes


def result_of(
    trials: Trials, choice: Choice, checked: Check, curves: xr.Dataset, attrs: Mapping[str, Any]
) -> xr.Dataset:
    problem, table = trials.problem, choice.table
    levers, experiment = problem.levers, problem.experiment
    estimate = table[list(levers)].to_numpy()[choice.winner]
    violation = problem.goal.violation(table)
    values: dict[str, Any] = {
        "estimate": estimate,
        "parameter_flag": {
            "at_bound": np.array(list(map(bound_of, levers.values(), estimate)), bool),
            "poorly_determined": False,
        },
        "best_measures": checked.best,
        "trial_values": table[list(levers)].to_numpy(),
        "trial_measures": table[list(problem.measures)].to_numpy(),
        "trial_flag": {
            "best": table.index == choice.winner,
            "front": table.index.isin(choice.front) & (len(problem.goal.aims) > 1),
            "infeasible": (violation > 0) & np.isfinite(violation),
            "failed": np.isinf(violation),
        },
    }
    if problem.work.simulate is not None:
        values["trial_checked"] = fresh = np.full((len(table), len(problem.measures)), np.nan)
        fresh[checked.rows] = checked.figures
    if checked.interval is not None:
        values["best_measures_low"], values["best_measures_high"] = checked.interval
    if checked.late is not None:
        values["late_measures"] = checked.late
    coordinates = {
        "parameter": _texts(levers),
        "path": ("parameter", _texts(problem.paths)),
        "bound_low": ("parameter", [each.low for each in levers.values()]),
        "bound_high": ("parameter", [each.high for each in levers.values()]),
        "measure": _texts(problem.measures),
        "measure_title": ("measure", _texts(problem.titles.values())),
        "trial": np.arange(len(table)),
        "generation": ("trial", trials.generations),
    }
    result = curves.assign(labelled(values, experiment.work.days, experiment.origin).data_vars)
    spec = experiment.resolved | {"optimize": problem.settings.model_dump(mode="json")}
    span = {"start": experiment.work.start, "end": experiment.work.end, "origin": experiment.origin}
    result = result.assign_coords(coordinates).assign_attrs(
        store_attrs(SEARCH.name, experiment.name, experiment.description, spec)
        | experiment.source_attrs,
        model=problem.model(estimate).model_dump_json(),
        time=json.dumps(span, default=str),
        **attrs,
    )
    if experiment.headline is not None:
        result.attrs["headline_day"] = experiment.headline
    return result


def _with_measured_counts(problem: SearchProblem) -> Work:
    """The spec's work, keeping what the measures read even if `keep` leaves that out."""
    work, measured = problem.experiment.work, problem.work.simulate
    if work.simulate is None or measured is None:
        return work
    changes: dict[str, Any] = {"keep": tuple(dict.fromkeys(work.simulate.keep + measured.keep))}
    if any(parse_name(each.variable).by_group for each in problem.measures.values()):
        changes["by_group"] = None
    return replace(work, simulate=work.simulate.model_copy(update=changes))


def _texts(values: Any) -> np.ndarray:
    return np.array(list(values), dtype=object)
