"""`hf.export_hub`: a forecast as the files that a hub expects, checked against its tasks.json."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hawkesflow.data.hubs.config import MISSING, Hub, HubRound, NoHubConfig, read_hub
from hawkesflow.data.hubs.files import FORMATS, OUTPUT_COLUMNS, having, read_table
from hawkesflow.errors import InputError, warn_of
from hawkesflow.query.hubs.outputs import output_rows
from hawkesflow.query.hubs.rounds import by_round
from hawkesflow.query.hubs.rules import broken_rules
from hawkesflow.query.hubs.table import hub_table, weekly_outcomes, write_table
from hawkesflow.query.hubs.tasks import AnsweredTask, TargetChoice, answered, choices_of
from hawkesflow.query.output_files import written
from hawkesflow.store.reader import open as open_store
from hawkesflow.text import counted, local_path, say


def export_hub(
    forecast: xr.Dataset | str | os.PathLike[str],
    hub: str | os.PathLike[str],
    model: str,
    *,
    target: TargetChoice = None,
    round: Any = None,
    task_ids: Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write a forecast, or each round of a backtest, into the folder `hub` as `model`, TEAM-MODEL.

    The hub's `hub-config/tasks.json` gives the columns, round, horizons, levels and output types,
    and nothing is written unless every file keeps its rules. Where it leaves a choice, `target`
    names the target (or maps outcomes to targets), `round` the round, and `task_ids` the value of
    any other column. Returns the files.
    """
    if not re.fullmatch(r"[A-Za-z0-9_+]+-[A-Za-z0-9_+]+", model):
        raise InputError(f"--hub is {model!r}. Write it as TEAM-MODEL, such as mylab-hawkesflow.")
    folder = Path(local_path(hub))
    if folder.suffix.lower() in (".csv", ".parquet", ".nc", ".zip", ".zarr", ".json"):
        raise InputError(f"With --hub, the target is the hub's folder, not a file like {hub}.")
    dataset = forecast if isinstance(forecast, xr.Dataset) else open_store(forecast)
    try:
        config = read_hub(hub)
    except NoHubConfig as error:
        if target or round or task_ids:
            raise
        warn_of([f"the files have the plain table, and were checked against nothing: {error}"])
        return _write_unchecked(dataset, folder / "model-output" / model, overwrite)
    rounds = by_round(dataset, config, round, model)
    choices = choices_of(dataset, list(weekly_outcomes(dataset)), target, task_ids)
    tables, notes, told = {}, list[str](), []
    for weeks, dated in rounds:
        answers = answered(weeks, dated, choices, notes)
        path = _path(config, weeks.round, model)
        new = [output_rows(each, weeks.round, notes) for each in answers]
        kept = _other_targets(path, weeks.round, answers, overwrite)
        tables[path] = pd.concat([*kept, *new], ignore_index=True)
        if broken := list(broken_rules(tables[path], weeks.round)):
            raise InputError(
                f"Nothing was written, since the hub would refuse {path.name}: {'; '.join(broken)}."
            )
        told = [_summary(weeks.round, each, rows) for each, rows in zip(answers, new, strict=True)]
        told += [f"The {len(each):,} rows of the file's other targets are kept." for each in kept]
    about = config.folder / "model-metadata"
    if about.is_dir() and not any(about.glob(f"{model}.y*ml")):
        notes.append(f"the hub also wants a description of the model. Write {about / model}.yml.")
    warn_of(dict.fromkeys(notes))
    for path, table in tables.items():
        _write(table, path, config.types)
    say(f"Wrote {path.name}{f', the last of {len(tables)} files' * (len(tables) > 1)}.")
    say("\n".join(told))
    return list(tables)


def _summary(round: HubRound, answer: AnsweredTask, rows: pd.DataFrame) -> str:
    parts = [repr(answer.target.name)]
    if "location" in rows:
        places = rows["location"].unique()
        parts.append(
            f"location {places[0]}" if len(places) == 1 else counted(len(places), "location")
        )
    if "horizon" in rows:
        parts.append(
            f"horizons {', '.join(sorted(rows['horizon'].unique(), key=lambda h: (len(h), h)))}"
        )
    parts.append(" and ".join(rows["output_type"].unique()))
    return f"Round {round.name}, due by {round.due}: {'; '.join(parts)}."


def _path(hub: Hub, round: HubRound, model: str) -> Path:
    """A round has one file, so one that is there already keeps its format."""
    stem = hub.output / model / f"{round.name}-{model}"
    paths = [Path(f"{stem}.{each}") for each in FORMATS if each in round.formats]
    if not paths:
        raise InputError(f"The hub takes {', '.join(round.formats)}, but no CSV, Parquet or Arrow.")
    return next((path for path in paths if path.exists()), paths[0])


def _other_targets(
    path: Path, round: HubRound, answers: list[AnsweredTask], overwrite: bool
) -> list[pd.DataFrame]:
    """The rows of an earlier export that stay. To lose any other takes `overwrite`."""
    if not path.exists():
        return []
    columns, ours = [*round.columns, *OUTPUT_COLUMNS], [each.target.keys for each in answers]
    try:
        old = read_table(path)[columns]
    except (InputError, KeyError):
        old = pd.DataFrame(columns=columns)
    stays = pd.Series(False, old.index)
    for target in (each for task in round.tasks for each in task.targets if each.keys not in ours):
        stays |= having(old, target.keys)
    if not overwrite and (old.empty or not stays.all()):
        raise InputError(f"{path} exists. Add --overwrite to replace it, or choose with --where.")
    old = old[stays].assign(value=pd.to_numeric(old["value"][stays], errors="coerce"))
    return [old] if len(old) else []


def _write(table: pd.DataFrame, path: Path, types: dict[str, str]) -> None:
    with written(path) as draft:
        if path.suffix == ".csv":
            table.to_csv(draft, index=False, float_format="%.15g", lineterminator="\n")
            return
        import pyarrow as pa
        from pyarrow import feather, parquet

        known = {"integer": pa.int32(), "double": pa.float64(), "Date": pa.date32()}
        typed = {
            name: pa.array(column.mask(column == MISSING), from_pandas=True).cast(
                known.get(types[str(name)], pa.string())
            )
            for name, column in table.items()
        }
        write = parquet.write_table if path.suffix == ".parquet" else feather.write_feather
        write(pa.table(typed), draft)


def _write_unchecked(forecast: xr.Dataset, folder: Path, overwrite: bool) -> list[Path]:
    rounds = hub_table(forecast).groupby("reference_date")
    files = {folder / f"{date}-{folder.name}.csv": table for date, table in rounds}
    for path in (path for path in files if path.exists() and not overwrite):
        raise InputError(f"{path} exists. Add --overwrite to replace it, or choose with --where.")
    for path, table in files.items():
        write_table(table, path)
    return list(files)
