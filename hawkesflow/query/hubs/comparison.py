"""Score a forecast beside each model in a hub's folder, on the weeks that both forecast."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.data.hubs.config import HubRound, read_hub
from hawkesflow.data.hubs.files import OUTPUT_COLUMNS, model_files, read_table, target_data
from hawkesflow.errors import InputError, warn_of
from hawkesflow.query.hubs.outputs import at_levels, within_bounds
from hawkesflow.query.hubs.rounds import by_round, some_of
from hawkesflow.query.hubs.table import weekly_outcomes
from hawkesflow.query.hubs.tasks import AnsweredTask, TargetChoice, answered, choices_of
from hawkesflow.query.interval_scores import scores_of
from hawkesflow.text import suggestion

_MOST_REVISED = 1.5  # a factor between the hub's numbers and the data's, beyond which they differ


def weeks_beside_models(
    forecast: xr.Dataset,
    folder: str | os.PathLike[str],
    models: Sequence[str] = (),
    target: TargetChoice = None,
    task_ids: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """A row for each model and week, with our scores and its own. `attrs` name the `truth`."""
    hub = read_hub(folder)
    if not (files := model_files(hub)):
        raise InputError(f"{hub.output} holds no model's forecasts. Clone the hub with them.")
    for name in (name for name in models if name not in files):
        raise InputError(f"The hub has no model {name!r}. {suggestion(name, files)}")
    rounds, notes = by_round(forecast, hub), list[str]()
    choices = choices_of(forecast, list(weekly_outcomes(forecast)), target, task_ids)
    answers = [
        (weeks.round, each)
        for weeks, dated in rounds
        for each in answered(weeks, dated, choices, notes)
        if "quantile" in each.task.outputs
    ]
    if not answers:
        raise InputError("The hub takes no quantiles of this target, and the score needs them.")
    source, truths = _truths(target_data(hub), answers, notes)
    tables, flawed = [], dict.fromkeys(models or files, 0)
    for (round, answer), truth in zip(answers, truths, strict=True):
        output = answer.task.outputs["quantile"]
        levels = np.sort(np.array(output.ids.required or output.ids.allowed, float))
        ours = scores_of(
            within_bounds(at_levels(answer, levels), output, answer, notes), levels, truth
        )
        labels = {"outcome": answer.outcome, "as_of": pd.Timestamp(round.date)}
        labels |= {"group": answer.cells[answer.by]} if answer.by else {}
        if "horizon" in answer.cells:
            labels["horizon"] = pd.to_numeric(answer.cells["horizon"], errors="coerce")
        for model in (each for each in flawed if round.name in files[each]):
            try:
                values = _quantiles_in(files[model][round.name], answer.cells, levels)
            except InputError as error:
                notes.append(f"a file is left out. {error}")
                continue
            is_sound = (np.isfinite(values) & (values >= 0)).all(axis=1)
            flawed[model] += (~is_sound & ~np.isnan(values).all(axis=1)).sum()
            theirs = scores_of(np.where(is_sound[:, None], values, np.nan), levels, truth)
            rows = labels | {"model": model} | ours | {f"model_{k}": v for k, v in theirs.items()}
            tables.append(pd.DataFrame(rows).dropna(subset=["wis", "model_wis"]))
    if lacking := [f"{count:,} of {model}" for model, count in flawed.items() if count]:
        notes.append(
            f"forecasts that lack a level or are negative are left out: {some_of(lacking)}."
        )
    tables = [each for each in tables if len(each)]
    if idle := [name for name in models if not any(name == t["model"].iloc[0] for t in tables)]:
        notes.append(f"{some_of(idle)} has no forecast of these weeks.")
    warn_of(dict.fromkeys(notes))
    if not tables:
        is_known = any(np.isfinite(each).any() for each in truths)
        raise InputError(
            "No model of the hub has a forecast of these rounds, targets and places."
            if is_known
            else "Neither the hub's target data nor the forecast knows what came in these weeks. "
            "Update the hub's clone, or backtest earlier rounds with `forecast --rounds`."
        )
    weeks = pd.concat(tables).sort_values("model", kind="stable", ignore_index=True)
    weeks.attrs["truth"] = source
    return weeks


def _quantiles_in(path: Path, cells: pd.DataFrame, levels: np.ndarray) -> np.ndarray:
    """A model's values by cell and level, and NaN where it has none."""
    table, columns = read_table(path), list(cells.columns)
    for name in (name for name in (*columns, *OUTPUT_COLUMNS) if name not in table):
        raise InputError(f"{path} has no column {name}.")
    table = table[table["output_type"] == "quantile"]
    if "horizon" in table:
        table = table.assign(horizon=table["horizon"].str.removesuffix(".0"))
    rows = table.merge(cells.assign(_cell=cells.index), on=columns)
    ids = pd.to_numeric(rows["output_type_id"], errors="coerce").to_numpy(float)
    row, level = np.nonzero(np.isclose(ids[:, None], levels))
    at = rows["_cell"].to_numpy()[row], level
    if pd.MultiIndex.from_arrays(at).has_duplicates:
        raise InputError(f"{path} has a quantile twice.")
    values = np.full((len(cells), len(levels)), np.nan)
    values[at] = pd.to_numeric(rows["value"], errors="coerce").to_numpy(float)[row]
    return values


def _truths(
    tables: list[tuple[Path, pd.DataFrame]],
    answers: list[tuple[HubRound, AnsweredTask]],
    notes: list[str],
) -> tuple[str, list[np.ndarray]]:
    """What came in each answer's cells: by the hub's fullest table, or else by the backtest."""
    own = [answer.weekly.came for _, answer in answers]
    found = {}
    for path, table in tables:
        latest: dict[tuple[str, ...], pd.DataFrame] = {}
        found[str(path)] = [_looked_up(table, latest, *pair) for pair in answers]
    known = {name: np.isfinite(np.concatenate(each)).sum() for name, each in found.items()}
    if not any(known.values()):
        notes += [f"{name} has none of these weeks, so it is not used." for name in known]
        return "the backtest's own data", own
    source = max(known, key=known.__getitem__)
    ours, theirs = np.concatenate(own), np.concatenate(found[source])
    if (both := (ours > 0) & (theirs > 0)).any():
        ratio = np.median(theirs[both] / ours[both])
        if not 1 / _MOST_REVISED < ratio < _MOST_REVISED:
            notes.append(
                f"{source} has about {ratio:.3g} times the numbers that were forecast from. "
                "Check --target, and the data's unit."
            )
    return source, found[source]


def _looked_up(
    table: pd.DataFrame,
    latest: dict[tuple[str, ...], pd.DataFrame],
    round: HubRound,
    answer: AnsweredTask,
) -> np.ndarray:
    """`latest` keeps the table's last versions, which serve every round."""
    steps = (round.column, "horizon", answer.task.end_column, "date")
    keys = [name for name in answer.cells if name in table and name not in steps]
    # Without the column, the table might be of another place or target.
    targets = [each for task in round.tasks for each in task.targets if not each.unfit]
    needed = {*answer.target.keys} if len({each.name for each in targets}) > 1 else set()
    if not needed | ({answer.by} if answer.by else set()) <= {*keys}:
        return np.full(len(answer.cells), np.nan)
    if (key := (*keys, "date")) not in latest:
        latest[key] = table.drop_duplicates(list(key), keep="last")[[*key, "came"]]
    cells = answer.cells[keys].assign(date=answer.ends.astype(str)).astype(object)
    return cells.merge(latest[key], how="left", on=list(key))["came"].to_numpy(float)
