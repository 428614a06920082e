"""A task's rows of model output: quantiles, samples and whatever else a hub takes of a forecast."""

import numpy as np
import pandas as pd

from hawkesflow.data.hubs.config import MISSING, HubOutput, HubRound
from hawkesflow.errors import InputError
from hawkesflow.inference.forecast.results import quantiles
from hawkesflow.query.hubs.rounds import WeeklyOutcome, some_of
from hawkesflow.query.hubs.tasks import AnsweredTask

_OLD = "this forecast keeps no samples. Make it again"


class _CannotGive(InputError):
    """Why a forecast has no values of some output type."""


def output_rows(answer: AnsweredTask, round: HubRound, notes: list[str]) -> pd.DataFrame:
    """Every output type that can be given. The cells are text, and `value` is a number."""
    answer, tables = _with_required_weeks(answer, notes), []
    for kind, output in answer.task.outputs.items():
        try:
            own = _alike(answer, output, notes) if kind == "sample" else answer
            ids, values = _values(kind, output, own, round, notes)
        except _CannotGive as why:
            if output.is_required:
                what = f"The hub requires the output type {kind} for {answer.target.name!r}"
                raise InputError(f"{what}, but {why}.") from None
            notes += [f"there is no {kind}: {why}."] * (kind != "pmf")
            continue
        rows = own.cells.loc[own.cells.index.repeat(values.shape[1])]
        ids, values = np.broadcast_to(ids, values.shape), within_bounds(values, output, own, notes)
        tables.append(
            rows.assign(output_type=kind, output_type_id=ids.ravel(), value=values.ravel())
        )
    if not tables:
        raise InputError(f"Nothing can be written for {answer.target.name!r}: {notes[-1]}")
    return pd.concat(tables, ignore_index=True)


def at_levels(answer: AnsweredTask, levels: np.ndarray) -> np.ndarray:
    """By cell and level: the stored quantiles, and the samples' for any other level."""
    same = np.isclose(levels[:, None], answer.levels)
    values = answer.weekly.quantiles[:, same.argmax(axis=1)]
    if (other := ~same.any(axis=1)).any():
        if answer.weekly.samples is None:
            raise _CannotGive(f"the hub's level {levels[other][0]:g} is not stored, and {_OLD}")
        values[:, other] = quantiles(answer.weekly.samples.T, levels[other]).T
    return values


def within_bounds(
    values: np.ndarray, output: HubOutput, answer: AnsweredTask, notes: list[str]
) -> np.ndarray:
    """The values in the hub's type. Tails are cut at its bounds, but not the bulk."""
    values = values.round() if output.is_whole else values
    if (beyond := (values < output.low) | (values > output.high)).any():
        what = f"{answer.target.name!r} lies from {output.low:g} to {output.high:g}"
        if beyond.mean() > 0.5:
            raise InputError(
                f"{what}, and this forecast is about {np.median(values):,.4g}. Check --target, "
                "and the data's unit."
            )
        notes.append(f"{what}, so values beyond that are set to the bound.")
    return values.clip(output.low, output.high)


def _values(
    kind: str, output: HubOutput, answer: AnsweredTask, round: HubRound, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The output type's ids, and its values by cell and id."""
    ids, samples = np.array(output.ids.allowed, object), answer.weekly.samples
    numbers = pd.to_numeric(ids, errors="coerce").astype(float)
    if kind == "median":
        return np.array([MISSING], object), at_levels(answer, np.array([0.5]))
    if kind in ("quantile", "cdf") and not np.isnan(numbers).any():
        ids, numbers = ids[numbers.argsort()], np.sort(numbers)
        if kind == "quantile":
            is_given = np.isclose(numbers[:, None], answer.levels).any(axis=1)
            is_given |= np.isin(ids, output.ids.required) | (samples is not None)
            return ids[is_given], at_levels(answer, numbers[is_given])
    elif kind not in ("mean", "sample"):
        raise _CannotGive("a forecast gives numbers, and tasks.json does not define its categories")
    if samples is None:
        raise _CannotGive(_OLD)
    if kind == "mean":
        return np.array([MISSING], object), samples.mean(axis=1, keepdims=True)
    if kind == "cdf":
        return ids, (samples[..., None] <= numbers).mean(axis=1)
    least, most = output.counts or (len(output.ids.required), len(ids))
    if (count := min(most, samples.shape[1])) < least:
        raise _CannotGive(f"the hub takes {least:,} or more, and the forecast has {count:,}")
    if output.counts is not None:
        ids = _sample_ids(answer, output, round, count, notes)
    return ids[..., :count], samples[:, :count]


def _sample_ids(
    answer: AnsweredTask, output: HubOutput, round: HubRound, count: int, notes: list[str]
) -> np.ndarray:
    """A path's weeks share a number, which no other target or place has unless the hub asks."""
    paths = np.zeros(len(answer.cells), int)
    apart = round.columns if output.apart is None else output.apart
    steps = ("horizon", answer.task.end_column, round.column, *answer.target.keys)
    for name in (name for name in answer.task.columns if name not in steps):
        labels = pd.Index(answer.task.columns[name].allowed)
        if name in apart:
            paths = paths * len(labels) + labels.get_indexer(answer.cells[name])
        elif answer.cells[name].nunique() > 1:
            why = f"the hub joins samples across each {name}, and they were forecast one by one"
            if not output.is_required:
                raise _CannotGive(why)
            notes.append(f"{why}. A sum of samples need not have the right spread.")
    # Numbered by the hub's lists, so that another export can add a target to the file.
    targets = [(task, target) for task in round.tasks for target in task.targets]
    is_joint = not {*answer.target.keys} & {*apart}
    own = (answer.task, answer.task.targets[0] if is_joint else answer.target)
    paths = paths * len(targets) + targets.index(own)
    return (paths[:, None] * count + np.arange(count) + 1).astype(str).astype(object)


def _weeks_by_group(answer: AnsweredTask) -> pd.Series:
    """For each cell, the horizons or dates that its group has."""
    step = answer.cells["horizon" if "horizon" in answer.cells else answer.task.end_column]
    groups = answer.cells[answer.by] if answer.by else pd.Series("", step.index)
    return groups.map({label: frozenset(each) for label, each in step.groupby(groups)})


def _only(answer: AnsweredTask, kept: pd.Series) -> AnsweredTask:
    at, (levels, samples, came) = kept.to_numpy(bool), answer.weekly
    weekly = WeeklyOutcome(levels[at], None if samples is None else samples[at], came[at])
    cells = answer.cells[at].reset_index(drop=True)
    return answer._replace(cells=cells, ends=answer.ends[at], weekly=weekly)


def _with_required_weeks(answer: AnsweredTask, notes: list[str]) -> AnsweredTask:
    """Without the groups that lack a required horizon, as those with older data may."""
    if (horizons := answer.task.columns.get("horizon")) is None or MISSING in horizons.allowed:
        return answer
    weeks = _weeks_by_group(answer)
    is_whole = weeks.map(frozenset(horizons.required).issubset)
    if not is_whole.any():
        has = sorted(map(int, weeks.iloc[0]))
        lacks = sorted({*map(int, horizons.required)} - {*has})
        mend = "End the data earlier with --to" if lacks[0] < has[0] else "Forecast more --weeks"
        raise InputError(
            f"The hub requires horizon {', '.join(map(str, lacks))}, and the forecast has "
            f"{has[0]} to {has[-1]}. {mend}, or check --round."
        )
    if not is_whole.all():
        left = some_of(list(answer.cells[answer.by][~is_whole].unique()))
        notes.append(
            f"{left}: a required horizon is lacking, so it is left out. Give more --weeks."
        )
    last = str(max(map(int, horizons.allowed)))
    if (is_short := is_whole & weeks.map(lambda own: last not in own)).any():
        whose = (
            f" for {some_of([*answer.cells[answer.by][is_short].unique()])}" if answer.by else ""
        )
        notes.append(f"the hub takes horizons up to {last}. To reach it{whose}, give more --weeks.")
    return _only(answer, is_whole)


def _alike(answer: AnsweredTask, output: HubOutput, notes: list[str]) -> AnsweredTask:
    """The groups with the commonest weeks, since all paths of a file must have the same."""
    weeks = _weeks_by_group(answer)
    is_usual = weeks.map(weeks.value_counts().index[0].__eq__)
    if not is_usual.all():
        left = some_of(list(answer.cells[answer.by][~is_usual].unique()))
        why = f"{left} has other weeks than the rest, and all paths must have the same"
        if output.is_required:
            raise _CannotGive(f"{why}. Forecast more --weeks, or leave it out with --where")
        notes.append(f"{why}, so it has no samples.")
    return _only(answer, is_usual)
