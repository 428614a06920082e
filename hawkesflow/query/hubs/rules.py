"""The hubverse's rules for a round's file, checked on the table as it will be written."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hawkesflow.data.hubs.config import HubOutput, HubRound, HubTask, HubValues
from hawkesflow.query.hubs.rounds import some_of


def broken_rules(table: pd.DataFrame, round: HubRound) -> Iterator[str]:
    """What the hub would refuse. The cells are text, and `value` is a number."""
    columns, is_taken = round.columns, np.zeros(len(table), bool)
    for task in round.tasks:
        own = table["output_type"].isin(task.outputs)
        for name in columns:
            own &= table[name].isin(task.columns.get(name, HubValues()).allowed)
        is_taken |= own.to_numpy()
        if own.any():
            yield from _of_task(table[own], task, columns)
        elif _is_required(task):
            yield f"it requires {some_of([repr(target.name) for target in task.targets])} too"
    if not is_taken.all():
        yield f"it has no task for {_shown(table[~is_taken], [*columns, 'output_type'])}"
    if (is_repeat := table.duplicated([*columns, "output_type", "output_type_id"])).any():
        yield f"there are two forecasts for {_shown(table[is_repeat], columns)}"


def _is_required(task: HubTask) -> bool:
    """A task with a column that has only optional values may be left out whole."""
    chosen = (v for name, v in task.columns.items() if name != task.end_column and v != HubValues())
    has_output = any(each.is_required for each in task.outputs.values())
    return has_output and all(values.required for values in chosen)


def _shown(rows: pd.DataFrame, columns: list[str]) -> str:
    return ", ".join(f"{name} {rows[name].iloc[0]}" for name in columns)


def _of_task(rows: pd.DataFrame, task: HubTask, columns: list[str]) -> Iterator[str]:
    cells = rows[columns].drop_duplicates()
    free = [name for name in task.columns if name != task.end_column]
    for name in (name for name in free if task.columns[name].required):
        others = [each for each in free if each != name]
        for _, some in cells.groupby(others) if others else [(None, cells)]:
            if lacking := [v for v in task.columns[name].required if v not in {*some[name]}]:
                yield f"it requires the {name} {some_of(lacking)} too"
                break
    for kind, output in task.outputs.items():
        own = rows[rows["output_type"] == kind]
        if output.is_required and len(own.drop_duplicates(columns)) < len(cells):
            yield f"it requires the output type {kind} for every forecast"
        if len(own):
            yield from (f"its {kind} {rule}" for rule in _of_output(own, kind, output, columns))


def _of_output(
    rows: pd.DataFrame, kind: str, output: HubOutput, columns: list[str]
) -> Iterator[str]:
    values, ids = rows["value"], rows["output_type_id"]
    cell = rows.groupby(columns).ngroup()
    if not (np.isfinite(values) & values.between(output.low, output.high)).all():
        yield f"values lie from {output.low:g} to {output.high:g}"
    if output.is_whole and (values % 1 > 0).any():
        yield "values are whole numbers"
    if output.counts is not None:
        if not cell.value_counts().between(*output.counts).all():
            yield "paths number {:,} to {:,}".format(*output.counts)
        if ids.str.len().max() > output.longest_id:
            yield f"ids have at most {output.longest_id} characters"
        return
    if kind in ("quantile", "cdf"):
        levels = pd.to_numeric(ids, errors="coerce")
        ids = ids.where(levels.isna(), levels.map("{:.15g}".format))
        if (values[levels.dropna().sort_values().index].groupby(cell).diff() < 0).any():
            yield "values never fall"
    if not ids.isin(output.ids.allowed).all():
        yield f"ids are among {some_of(list(output.ids.allowed))}"
    if (ids.isin(output.ids.required).groupby(cell).sum() < len(output.ids.required)).any():
        yield f"ids include all of {some_of(list(output.ids.required))}"
