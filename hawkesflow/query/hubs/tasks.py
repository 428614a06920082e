"""Which of a round's tasks a forecast answers: their targets, locations and weeks."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.data.hubs.config import MISSING, HubTarget, HubTask, HubValues
from hawkesflow.data.hubs.weeks import RoundWeeks
from hawkesflow.errors import InputError
from hawkesflow.query.hubs.rounds import DatedForecast, WeeklyOutcome, some_of
from hawkesflow.query.hubs.table import rows_chosen
from hawkesflow.text import suggestion

TargetChoice = str | Sequence[str] | Mapping[str, str] | None


class TaskChoices(NamedTuple):
    """What settles a file's columns, where the hub allows several values."""

    targets: dict[str, str | None]  # by outcome
    values: dict[str, str]  # by column
    where: dict[str, str]  # the rows that the forecast read
    is_fractional: dict[str, bool]  # by outcome


class AnsweredTask(NamedTuple):
    """A row of `cells` has the task's columns. The arrays of `weekly` have the same rows."""

    outcome: str
    task: HubTask
    target: HubTarget
    by: str | None  # the column of the groups
    cells: pd.DataFrame
    ends: np.ndarray
    levels: np.ndarray
    weekly: WeeklyOutcome


def choices_of(
    forecast: xr.Dataset,
    outcomes: list[str],
    target: TargetChoice,
    values: Mapping[str, str] | None,
) -> TaskChoices:
    """A target is `NAME`, or `OUTCOME=NAME` where the forecast has several series."""
    series = [name for name in forecast.attrs["series"] if name in outcomes] or outcomes
    targets: dict[str, str | None] = dict(target) if isinstance(target, Mapping) else {}
    texts = () if isinstance(target, Mapping) else [target] if isinstance(target, str) else target
    for text in texts or ():
        outcome, equals, name = text.partition("=")
        if not equals and len(series) > 1:
            raise InputError(
                f"The forecast has {', '.join(series)}. Say which is meant, as in "
                f"--target '{series[0]}={text}'."
            )
        outcome, name = (outcome.strip(), name.strip()) if equals else (series[0], text)
        if outcome in targets:
            raise InputError(f"--target is given twice for {outcome}. Remove one.")
        targets[outcome] = name
    for name in (name for name in targets if name not in outcomes):
        raise InputError(f"--target: the forecast has no {name!r}. {suggestion(name, outcomes)}")
    if not targets and len(series) > 1:
        raise InputError(
            f"The forecast has {', '.join(series)}. Name the hub's target for each that it takes, "
            f"as in --target '{series[0]}=NAME'."
        )
    targets = targets or {series[0]: None}
    seen = {name: forecast.get(f"{name}_observed") for name in targets}
    is_fractional = {k: each is not None and bool((each % 1 > 0).any()) for k, each in seen.items()}
    given = {name: str(value) for name, value in (values or {}).items()}
    return TaskChoices(targets, given, rows_chosen(forecast), is_fractional)


def answered(
    weeks: RoundWeeks, forecast: DatedForecast, choices: TaskChoices, notes: list[str]
) -> list[AnsweredTask]:
    """The tasks of each chosen outcome. What is left out is added to `notes`."""
    columns = weeks.round.columns
    for name in (name for name in choices.values if name not in columns):
        raise InputError(f"--task-id: the hub has no column {name!r}. {suggestion(name, columns)}")
    found = []
    for outcome in choices.targets:
        name = _target(weeks, forecast, outcome, choices, notes)
        pairs = [(t, each) for t in weeks.round.tasks for each in t.targets if each.name == name]
        # Hubs split a target among tasks, as by location, and a forecast need not suit them all.
        own, errors = [], []
        for task, target in (pair for pair in pairs if not pair[1].unfit):
            try:
                own.append(_answer(weeks, forecast, outcome, task, target, choices))
            except InputError as error:
                errors.append(error)
        if not own:
            raise errors[0]
        takes = [
            _matched(forecast.groups or [], each.task.columns[each.by]) for each in own if each.by
        ]
        if left := [g for g in forecast.groups or () if not any(g in each for each in takes)]:
            notes.append(f"the hub has no {own[0].by} {some_of(left)}, which is left out.")
        found += own
    return found


def _target(
    weeks: RoundWeeks, forecast: DatedForecast, outcome: str, choices: TaskChoices, notes: list[str]
) -> str:
    pairs = [(task, target) for task in weeks.round.tasks for target in task.targets]
    fit = [(task, target) for task, target in pairs if not target.unfit]
    names = list(dict.fromkeys(target.name for _, target in fit))
    quantiles = forecast.outcomes[outcome].quantiles
    usual = np.nanmedian(quantiles[..., np.abs(forecast.levels - 0.5).argmin()])
    doubts = {t.name: _unlike(task, t, usual, choices.is_fractional[outcome]) for task, t in fit}
    if (wanted := choices.targets[outcome]) is None:
        likely = [name for name in names if not doubts[name]]
        likely = [name for name in likely if _plain(name) == _plain(outcome)] or likely
        if len(likely) == 1:
            return likely[0]
        listed = ", ".join(repr(name) + f" ({doubts[name]})" * bool(doubts[name]) for name in names)
        raise InputError(f"Say with --target which of the hub's targets this is: {listed}.")
    for _, target in (*fit, *pairs):
        if _plain(wanted) in map(_plain, (target.name, " ".join(target.keys.values()))):
            if target.unfit:
                raise InputError(
                    f"{target.name!r} {target.unfit}, and a forecast gives weekly numbers. "
                    f"{suggestion('', names)}"
                )
            if doubts[target.name]:
                notes.append(f"{target.name!r} {doubts[target.name]}. Check --target and the unit.")
            return target.name
    raise InputError(
        f"The round {weeks.round.name} has no target {wanted!r}. {suggestion('', names)}"
    )


def _unlike(task: HubTask, target: HubTarget, usual: float, is_fractional: bool) -> str:
    """Why these numbers are hardly this target's."""
    most = max(each.high for kind, each in task.outputs.items() if kind != "pmf")
    if usual > most and task.outputs.keys() - {"cdf", "pmf"}:
        return f"is at most {most:g}, and the forecast is about {usual:,.4g}"
    if is_fractional and target.units.lower() in ("count", "counts"):
        return "is a count, and the data are not whole numbers"
    return ""


def _plain(text: str) -> str:
    """A label without its case and its leading zeros, which spreadsheets drop."""
    return re.sub(r"^0+(?=\d+$)", "", text.strip().casefold().replace("_", " "))


def _matched(labels: Sequence[str], values: HubValues) -> dict[str, str]:
    near = {_plain(value): value for value in values.allowed}
    found = {each: each if each in values.allowed else near.get(_plain(each)) for each in labels}
    return {label: value for label, value in found.items() if value is not None}


def _answer(
    weeks: RoundWeeks,
    forecast: DatedForecast,
    outcome: str,
    task: HubTask,
    target: HubTarget,
    choices: TaskChoices,
) -> AnsweredTask:
    weekly = forecast.outcomes[outcome]
    group, week = np.nonzero(~np.isnan(weekly.quantiles).any(axis=-1))
    ends = forecast.ends[group, week]
    days = (ends - np.datetime64(weeks.zero)).astype(int)
    if (days % 7).any():
        raise InputError(
            f"The hub's weeks end on {weeks.zero:%A}s, and this forecast has one that ends on "
            f"{ends[days % 7 != 0][0].item():%A %Y-%m-%d}. Forecast with --week-ends "
            f"{format(weeks.zero, '%A').lower()}."
        )
    steps = {"horizon": (days // 7).astype(str), task.end_column: ends.astype(str)}
    columns = {
        k: each
        for k, each in steps.items()
        if task.columns.get(k or "", HubValues()) != HubValues()
    }
    free = [name for name in task.columns if name not in (*columns, *target.keys)]
    by = _group_column(forecast.groups, task, [n for n in free if n != weeks.round.column])
    cells = pd.DataFrame(columns | target.keys, dtype=object)
    for name in (name for name in choices.values if name == by or name not in free):
        if name in task.columns:
            raise InputError(f"--task-id cannot set {name}, which the forecast gives. Remove it.")
    for name, value in _fixed(task, [name for name in free if name != by], choices):
        cells[name] = value
    if by is not None:
        assert forecast.groups is not None
        matched = _matched(forecast.groups, task.columns[by])
        cells[by] = [matched.get(forecast.groups[each], "") for each in group]
    is_taken = np.all([cells[name].isin(task.columns[name].allowed) for name in cells], axis=0)
    if not is_taken.any():
        raise InputError(
            f"The round {weeks.round.name} takes none of the forecast's weeks, which end from "
            f"{ends.min()} to {ends.max()}. Check --round, and forecast more --weeks."
        )
    at = group[is_taken], week[is_taken]
    parts = WeeklyOutcome(
        weekly.quantiles[at],
        None if weekly.samples is None else weekly.samples[at],
        weekly.came[at],
    )
    cells = cells[is_taken].reindex(columns=weeks.round.columns, fill_value=MISSING)
    cells = cells.reset_index(drop=True).astype(object)
    return AnsweredTask(outcome, task, target, by, cells, ends[is_taken], forecast.levels, parts)


def _group_column(groups: list[str] | None, task: HubTask, free: list[str]) -> str | None:
    """The column that has most of the groups among its values."""
    if groups is None:
        return None
    free = sorted(free, key=lambda name: name != "location")
    best = max(free, key=lambda name: len(_matched(groups, task.columns[name])), default=None)
    if best is None or not _matched(groups, task.columns[best]):
        known = f" Its {best} is one of {some_of([*task.columns[best].allowed])}." if best else ""
        raise InputError(
            f"The hub knows none of the groups {some_of(groups)}.{known} Forecast --by a column "
            "that has the hub's labels."
        )
    return best


def _fixed(task: HubTask, names: list[str], choices: TaskChoices) -> Iterator[tuple[str, str]]:
    """The columns that have one value in all rows."""
    for name in names:
        values = task.columns[name]
        given = choices.values.get(name, choices.where.get(name))
        # The data may call the column something else, such as `state`.
        hints = list(choices.where.values()) if name == "location" else []
        found = list(_matched(hints if given is None else [given], values).values())
        if not found and given is None and len(values.allowed) == 1:
            found = list(values.allowed)
        if len(set(found)) != 1:
            what = f"has no {name} {given!r}" if given else f"needs the {name} of this forecast"
            raise InputError(
                f"The hub {what}. Give --task-id {name}=VALUE, with one of "
                f"{some_of(list(values.allowed))}."
            )
        yield name, found[0]
