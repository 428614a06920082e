"""Pick the best of a store's points, or of the trials of a search."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.errors import InputError, RunError, warn_of
from hawkesflow.policy.goal import Choice, Goal, Texts
from hawkesflow.query.measures import day_attrs, draw_axes
from hawkesflow.query.passages import on_never, with_dates
from hawkesflow.query.statistics import typical
from hawkesflow.query.tables import frames
from hawkesflow.query.variables import Selection, spec_of
from hawkesflow.query.wording import axis_label, swept_label, value_text
from hawkesflow.store.axes import axes_of, parameters_of
from hawkesflow.store.variables.meaning import is_cumulative
from hawkesflow.text import counted

# A curve that ends this near its highest value, and rising, may not have had its peak.
_NEAR_PEAK = 0.98
_FEW_RUNS = 0.05


def has_trials(dataset: xr.Dataset) -> bool:
    """Whether a dataset is the result of `optimize`, with all that the search found."""
    return {"trial_values", "trial_measures", "best_measures", "estimate"} <= {*dataset.data_vars}


def choose(selection: Selection, minimize: Texts, maximize: Texts, subject_to: Texts) -> Choice:
    """Judge the chosen points, and warn of what makes the answer doubtful."""
    if has_trials(selection.dataset):
        return among_trials(selection, minimize, maximize, subject_to)
    dataset = selection.dataset
    axes = [axis for axis in axes_of(dataset) if axis not in draw_axes(dataset)]
    if "status" not in dataset and not axes:
        raise InputError("This store has no scenarios to choose from. Name the store of a sweep.")
    settings = [name for axis in axes for name in (axis, *parameters_of(dataset, axis))]
    numbers = [name for name in settings if dataset[name].dtype.kind in "iuf"]
    goal = Goal.of(minimize, maximize, subject_to, numbers).on_days_of(dataset)
    selection.checked().about(goal.measures, also=axes)
    figures = xr.Dataset(
        {name: _figure(selection, goal, name, axes) for name in goal.measures},
        {name: selection.coordinate(name).variable for name in settings},
    )
    table = pd.concat(frames(figures, axes), ignore_index=True)[[*settings, *goal.measures]]
    labels = {name: swept_label(dataset[name]) for name in settings}
    labels |= {name: axis_label(selection.read(name)) for name in goal.measures}
    choice = Choice(goal, table, labels, selection.days_used(goal.measures))
    unknown = int(np.isinf(goal.violation(table)).sum())
    if unknown == len(table):
        raise RunError(f"No point has all of {', '.join(goal.measures)}. See `hawkesflow status`.")
    if unknown:
        warn_of([f"{counted(unknown, 'point')} with a figure missing cannot be chosen."])
    at = np.unravel_index(choice.winner, [figures.sizes[axis] for axis in axes])
    winner = selection.at(**{a: selection.along(a)[n] for a, n in zip(axes, at, strict=True)})
    warn_of([*_on_edges(choice, winner, axes), *on_late_peaks(winner, goal)])
    return choice


def among_trials(
    selection: Selection, minimize: Texts = None, maximize: Texts = None, subject_to: Texts = None
) -> Choice:
    """The trials of a search, by its own goal but for the aims or constraints that are given."""
    dataset, asked = selection.dataset, spec_of(selection.dataset)["optimize"]
    if not (minimize or maximize):
        minimize, maximize = asked["minimize"], asked["maximize"]
    names, measures = dataset["parameter"].values.tolist(), dataset["measure"].values.tolist()
    goal = Goal.of(minimize, maximize, subject_to or asked["subject_to"], names).on_days_of(dataset)
    if others := [name for name in goal.measures if name not in measures]:
        raise InputError(
            f"The trials kept only {', '.join(measures)}. For {others[0]}, put it in the spec's "
            "`optimize`, and search again."
        )
    selection.heeding(["trial"], "the trials")
    values = np.hstack([selection.read("trial_values"), selection.read("trial_measures")])
    table = pd.DataFrame(values, selection.coordinate("trial").values, [*names, *measures])
    labels = {
        name: f"{name} ({path})" for name, path in zip(names, dataset["path"].values, strict=True)
    }
    labels |= dict(zip(measures, dataset["measure_title"].values, strict=True))
    return Choice(goal, table[[*names, *goal.measures]], labels, days_searched(dataset, goal))


def days_searched(search: xr.Dataset, goal: Goal) -> list[str]:
    """A search of 1.1.0 does not say which days its measures cover."""
    if "days" in search.attrs:
        return [search.attrs["days"]]
    return [
        "This search's measures cover the whole course, also before the branch. For those from "
        "the branch on, search again with --overwrite."
    ] * ("branch" in search.attrs and goal.spans_days)


def as_answer(choice: Choice) -> xr.Dataset:
    """The best scenario, or the front along `choice`. Raises if nothing meets the constraints."""
    if not choice.front.size:
        raise RunError(choice.refusal("scenario"))
    rows = choice.rows if len(choice.goal.aims) > 1 else choice.rows.iloc[:1]
    data = xr.Dataset({name: ("choice", rows[name].to_numpy()) for name in rows.columns})
    for name in choice.goal.days:
        data[name].attrs = day_attrs(choice.goal.origin)
    data = with_dates(data.set_coords(choice.settings))
    return data if len(choice.goal.aims) > 1 else data.isel(choice=0)


def on_late_peaks(scenario: Selection, goal: Goal) -> Iterator[str]:
    """A policy can look good by putting a peak off until after the last day."""
    for name, measure in goal.measures.items():
        if measure.is_day and scenario.offers(name):
            yield from (f"for {name} in the best scenario, {t}." for t in on_never(scenario, name))
        if measure.reduction != "max" or not scenario.offers(measure.variable):
            continue
        curves = scenario.curves_of(measure)
        if curves.sizes["day"] < 3 or is_cumulative(scenario.dataset, str(curves.name)):
            continue
        last, earlier = curves.isel(day=-1), curves.isel(day=max(-8, -curves.sizes["day"]))
        is_rising = (last >= _NEAR_PEAK * curves.max("day")) & (last > earlier)
        if (share := float(is_rising.mean())) > _FEW_RUNS:
            runs = f" in {share:.0%} of its curves" * (share < 1)
            yield (
                f"in the best scenario, {measure.variable} is at its height and still rising on "
                f"the last day{runs}, so {name} may miss the true peak. Make time.end later."
            )


def _figure(selection: Selection, goal: Goal, name: str, axes: list[str]) -> xr.Variable:
    """A measure at each point. Of one by group, the worst of the chosen groups counts."""
    values = typical(selection, name)
    if "group" in values.dims and "group" not in axes:
        sign = goal.worst_sign(name)
        values = sign * (sign * values).max("group", skipna=False)
    if others := [str(each) for each in values.dims if each not in axes]:
        if any(values.sizes[each] > 1 for each in others):
            raise InputError(f"{name} has a value for each {others[0]}. Choose one with --where.")
        values = values.squeeze(others)
    return values.variable


def _on_edges(choice: Choice, winner: Selection, axes: list[str]) -> Iterator[str]:
    """The ends of a front lie on edges as a rule, so only a single winner is looked at."""
    for axis in axes if len(choice.goal.aims) == 1 else ():
        tried, value = choice.table[axis], choice.table[axis].iloc[choice.winner]
        is_ordered = tried.dtype.kind in "iuf" and not parameters_of(winner.dataset, axis)
        # Only a shift can go below 0.
        is_floor = value == 0 and not winner.dataset[axis].attrs.get("path", "").endswith("shift")
        if (
            is_ordered
            and not is_floor
            and tried.nunique() > 2
            and value in (tried.min(), tried.max())
        ):
            end = "lowest" if value == tried.min() else "highest"
            yield (
                f"{axis} = {value_text(value)} is the {end} value of those compared, so a better "
                "scenario may lie beyond it."
            )
