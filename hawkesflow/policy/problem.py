"""A spec with `optimize`, validated: its scenarios, its goal, and what a trial must compute."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from pydantic import ValidationError

from hawkesflow.errors import InputError
from hawkesflow.model.process import Model
from hawkesflow.policy.goal import Goal
from hawkesflow.policy.search import first_points
from hawkesflow.query.spans import SLACK, span_text
from hawkesflow.query.variables import Selection
from hawkesflow.query.wording import axis_label
from hawkesflow.spec.document import Document
from hawkesflow.spec.experiment import Experiment, experiment_of
from hawkesflow.spec.grid import Axis, Grid
from hawkesflow.spec.measures import Measure, is_measure, parse_constraint, parse_measure
from hawkesflow.spec.messages import Keys, dotted, explain
from hawkesflow.spec.paths import PathError, split, with_settings
from hawkesflow.spec.sampled_axes import BESIDE_DRAWS
from hawkesflow.spec.sections.optimize import Lever, Optimize
from hawkesflow.spec.sources.searches import digest_of
from hawkesflow.spec.sources.splicing import change_of_the_past
from hawkesflow.spec.work import Work
from hawkesflow.store.attributes import day_coordinates
from hawkesflow.store.variables.meaning import COUNTS_ATTR, data_variables
from hawkesflow.store.variables.names import parse_name, split_period, stored_form

# The search runs this far past each bound and is held at it, so that it can land exactly there.
_OVERHANG = 0.03
# Values keep this many digits of their range, so that what is printed is what was tried.
_DIGITS = 4
_PROBES = 64
_DIMENSIONS = ("trial", "generation", "measure", "path")


@dataclass(frozen=True, eq=False)
class SearchProblem:
    """`experiment` is the spec as written, with a fit's draws as its only axis, if any.

    `work` is what a trial computes: no more than the goal's `measures` need. Those have the stored
    name of their variable, and go by the goal's names.
    """

    experiment: Experiment
    settings: Optimize
    levers: Mapping[str, Lever]
    goal: Goal
    measures: Mapping[str, Measure]
    titles: Mapping[str, str]
    work: Work
    first_day: float | None = None  # from which the measures are taken, if that leaves any out

    @property
    def paths(self) -> tuple[str, ...]:
        return tuple(".".join(split(each.set)) for each in self.levers.values())

    def values(self, points: np.ndarray) -> np.ndarray:
        """The parameters at points of the unit cube, a row each."""
        shares = np.clip(points * (1 + 2 * _OVERHANG) - _OVERHANG, 0, 1)
        levers = list(self.levers.values())
        return np.array([list(map(_value, levers, row)) for row in shares.tolist()])

    def sweep(self, rows: np.ndarray, work: Work) -> Experiment:
        """The sweep of some trials, each with all the draws."""
        grid = self.experiment.grid
        axes = (Axis("trial", np.arange(len(rows)), self.paths, rows), *grid.axes)
        return replace(self.experiment, grid=replace(grid, axes=axes), work=work)

    def model(self, row: np.ndarray) -> Model:
        """A trial's model, with a fit's estimates and not its draws, and with no branch's past."""
        grid = self.sweep(row[None], self.work).grid
        return replace(grid, axes=grid.axes[:1]).scenario((0,))

    def fault(self, row: np.ndarray) -> str | None:
        """Why these values make no model, if they do not."""
        return _fault(self.experiment.grid, dict(zip(self.paths, row.tolist(), strict=True)))


def problem_of(document: Document) -> SearchProblem:
    """Validate all that can be without computing, or raise an InputError that says where."""
    if document.get(("optimize",)) is None:
        mend = "`hawkesflow examples` lists specs for `optimize` to copy."
        raise document.error(("optimize",), f"is missing. {mend}")
    rest = {key: value for key, value in document.tree.items() if key not in ("optimize", "data")}
    experiment = experiment_of(replace(document, tree=rest))
    if document.source is not None:
        kept = experiment.source_attrs | {"source_digest": digest_of(document.source)}
        experiment = replace(experiment, source_attrs=kept)
    settings = document.validate(Optimize, ("optimize",), experiment.origin)
    _check_sweep(document, experiment)
    try:
        goal = Goal.of(
            settings.minimize, settings.maximize, settings.subject_to, settings.parameters
        )
    except InputError as error:
        raise document.error(("optimize", "minimize"), f": {error}") from None
    levers = _levers(document, experiment, settings)
    first_day = _first_day(document, experiment, settings)
    blank = from_day(_blank_result(experiment), first_day)
    try:
        goal = goal.on_days_of(blank.dataset)
    except InputError as error:
        raise document.error(("optimize", "subject_to"), f": {error}") from None
    measures = _measures(document, settings, goal, blank)
    titles = {name: axis_label(blank.read(name)) for name in measures}
    work = _trial_work(experiment.work, measures)
    problem = SearchProblem(experiment, settings, levers, goal, measures, titles, work, first_day)
    _require_a_model(document, problem)
    return problem


def stored_name(measure: Measure) -> str:
    """The stored variable that a measure is worked out from."""
    return split_period(measure.variable)[1]


def from_day(curves: xr.Dataset, first_day: float | None) -> Selection:
    """A trial's curves, whose measures begin on that day."""
    return Selection(curves if first_day is None else curves.assign_attrs(branch=first_day), {})


def with_model(curves: xr.Dataset, grid: Grid, work: Work) -> xr.Dataset:
    """A trial's curves, with what says their capacities."""
    named = {"group": list(work.groups)} if "group" in curves.dims else {}
    return curves.assign_coords(named).assign_attrs(model=json.dumps(grid.base, default=str))


def days_covered(problem: SearchProblem, curves: xr.Dataset) -> list[str]:
    """A sentence on them, if there is a past that they might have left out."""
    has_past = problem.experiment.grid.branch is not None or problem.first_day is not None
    days = from_day(curves, problem.first_day).ahead().coordinate("day")
    return [f"The measures cover {span_text(days)}."] * (has_past and problem.goal.spans_days)


def _first_day(document: Document, experiment: Experiment, settings: Optimize) -> float | None:
    day, days = settings.first_day, experiment.work.days
    if day is not None and day > days[-1]:
        raise document.error(("optimize", "first_day"), "is after the last day. Make it earlier.")
    if day is None and experiment.grid.branch is not None:
        day = experiment.grid.branch.day
    return day if day is not None and day - SLACK > days[0] else None


def _value(lever: Lever, share: float) -> float:
    low, high = lever.low, lever.high
    value = low * (high / low) ** share if lever.log else low + (high - low) * share
    if lever.step is not None:
        steps = min(round((value - low) / lever.step), int((high - low) / lever.step + 1e-9))
        return round(low + steps * lever.step, 12 - math.floor(math.log10(lever.step)))
    scale = min(high - low, value) if lever.log else high - low
    if share in (0, 1):
        return high if share else low
    return min(max(round(value, _DIGITS - math.floor(math.log10(scale))), low), high) + 0.0


def _check_sweep(document: Document, experiment: Experiment) -> None:
    for axis in experiment.grid.axes:
        if axis.attrs.get("design") != "draws":
            raise document.error(
                ("sweep", axis.name),
                "is no axis of a fit's draws, and a search has no other. Make it one of "
                f"optimize.parameters, or remove it with `sweep: {{{axis.name}: null}}`.",
            )
    if experiment.work.simulate and experiment.work.simulate.independent:
        problem = "would let chance pick the winner: trials must share their random numbers."
        raise document.error(("simulate", "independent"), f"{problem} Remove it.")
    named = [name for axis in experiment.grid.axes for name in (axis.name, *axis.parameters)]
    for name in (*named, *experiment.work.counts):
        if name in _DIMENSIONS or name.startswith(("trial_", "best_", "late_measures")):
            problem = f": the store of a search has its own {name}. Rename that in the model."
            raise document.error(("optimize",), problem)


def _levers(document: Document, experiment: Experiment, settings: Optimize) -> dict[str, Lever]:
    """The parameters, with a step of 1 for those that the model wants whole."""
    grid, levers = experiment.grid, {}
    owners = {path: "the fit's draws" for axis in grid.axes for path in axis.paths}
    for name, lever in settings.parameters.items():
        keys, path = ("optimize", "parameters", name), ".".join(split(lever.set))
        if not re.fullmatch(r"[^\W\d_][\w-]{0,59}", name):
            raise document.error(keys, "is not a usable name. Use letters, digits and `_`.")
        for other, owner in owners.items():
            if other == path or other.startswith(f"{path}.") or path.startswith(f"{other}."):
                mend = "Keep one." if owner.startswith("optimize") else BESIDE_DRAWS
                raise document.error(keys, f"sets {path}, which is set by {owner} too. {mend}")
        owners[path] = dotted(keys)
        fraction = lever.low + (lever.high - lever.low) / math.pi
        if lever.step is None and "whole number" in (_fault(grid, {path: fraction}) or ""):
            low, high = float(math.ceil(lever.low)), float(math.floor(lever.high))
            if low >= high:
                raise document.error(keys, "takes whole numbers, and has under two. Widen it.")
            lever = lever.model_copy(update={"low": low, "high": high, "step": 1.0})
        levers[name] = lever
    return levers


def _blank_result(experiment: Experiment) -> xr.Dataset:
    """A dataset with the variables that a trial could have, on which measures can be tried."""
    work = experiment.work
    if work.simulate is not None:
        every = {"summary": (), "keep": tuple(work.counts), "by_group": None}
        work = replace(work, simulate=work.simulate.model_copy(update=every))
    axes = {axis.name: (axis.name, [0], axis.attrs) for axis in experiment.grid.axes}
    sizes = {"day": len(work.days), "group": len(work.groups)}
    zeros = {
        name: np.zeros([sizes.get(d, 1) for d in (*axes, *stored_form(name).dims)])
        for names in work.variables().values()
        for name in names
    }
    variables = data_variables(zeros, work.counts, axes=tuple(axes))
    days = day_coordinates(work.days, experiment.origin)
    blank = xr.Dataset(variables, axes | days, {COUNTS_ATTR: work.counts})
    return with_model(blank, experiment.grid, work)


def _measures(
    document: Document, settings: Optimize, goal: Goal, blank: Selection
) -> dict[str, Measure]:
    written: dict[str, Keys] = {}
    for key in ("minimize", "maximize", "subject_to"):
        for number, text in enumerate(getattr(settings, key)):
            if is_measure(text):
                is_limit = key == "subject_to"
                measure = parse_constraint(text).measure if is_limit else parse_measure(text)
                is_list = isinstance(document.get(("optimize", key)), list)
                written.setdefault(str(measure), ("optimize", key, *[number] * is_list))
    measures = {}
    for name in goal.measures:
        try:
            values = blank.read(name)
            if "quantile" in values.dims:
                raise InputError(f"{name} has a value for each quantile. Name a variable of runs.")
            if "group" in values.dims:
                goal.worst_sign(name)
            is_searched = any("capacity" in split(p.set) for p in settings.parameters.values())
            if goal.measures[name].reads_capacity and is_searched:
                raise InputError("a capacity cannot be searched for. It is the peak, max(...).")
        except InputError as error:
            problem = str(error).replace("This store has", "This spec gives")
            raise document.error(written[name], f": {problem}") from None
        measures[name] = parse_measure(str(values.name))
    blank.about(measures)
    return measures


def _trial_work(work: Work, measures: Mapping[str, Measure]) -> Work:
    """Only the solvers that the measures need, and runs only if they need those."""
    needed = {stored_name(each) for each in measures.values()}
    sources = {name: stored_form(name).asked_by for name in needed}
    runs = sorted(name for name in needed if sources[name] == "simulate")
    simulate = None
    if runs and work.simulate is not None:
        keep = tuple(dict.fromkeys(parse_name(name).stem for name in runs))
        by_group = any(parse_name(name).by_group for name in runs)
        simulate = work.simulate.model_copy(
            update={"summary": (), "keep": keep, "by_group": by_group}
        )
    solve = tuple(item for item in work.solve if item in sources.values())
    return replace(work, solve=solve, simulate=simulate, quantiles=())


def _require_a_model(document: Document, problem: SearchProblem) -> None:
    """Part of the box may make no model, as where an end comes before its start, but not all."""
    rows = problem.values(first_points(_PROBES, len(problem.levers), seed=0))
    if not all(map(problem.fault, rows)):
        return
    grid = problem.experiment.grid
    for name, path, column in zip(problem.levers, problem.paths, rows.T, strict=True):
        faults = [_fault(grid, {path: value}) for value in column.tolist()]
        if all(faults):
            raise document.error(("optimize", "parameters", name), f": {faults[0]}")
    raise document.error(
        ("optimize", "parameters"), f"make no model together: {problem.fault(rows[0])}"
    )


def _fault(grid: Grid, settings: dict[str, float]) -> str | None:
    dump = grid.base
    try:
        dump = with_settings(grid.base, settings, grid.origin)
        model = Model.model_validate(dump, context={"origin": grid.origin})
    except PathError as error:
        return str(error)
    except ValidationError as error:
        keys, problem = explain(error, Model, dump, ())
        return f"{dotted(keys)}{'' if problem.startswith(':') else ' '}{problem}".lstrip(": ")
    change = grid.branch and change_of_the_past(grid.branch.past().model, model)
    return f"{dotted(change[0])} cannot change at a branch: {change[1]}." if change else None
