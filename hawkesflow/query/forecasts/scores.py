"""`hf.score`: how well a backtest's forecasts did, beside a flat forecast."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.errors import InputError, warn_of
from hawkesflow.query.forecasts.rates import per_week
from hawkesflow.query.forecasts.subsets import scorable
from hawkesflow.query.hubs.comparison import weeks_beside_models
from hawkesflow.query.hubs.tasks import TargetChoice
from hawkesflow.query.interval_scores import scores_of
from hawkesflow.store import stacks
from hawkesflow.store.reader import open as open_store
from hawkesflow.store.variables.kinds import FORECAST, kind_of
from hawkesflow.store.variables.meaning import count_in, series_with
from hawkesflow.store.variables.registry import FUTURES, UNCHANGED
from hawkesflow.text import suggestion

_LABELS = ("as_of", "group", "horizon")
_WALKS = 2000
_FEW = 20


def score(
    backtest: xr.Dataset | str | os.PathLike[str],
    by: str | Sequence[str] = "horizon",
    *,
    against: str | os.PathLike[str] | None = None,
    models: str | Sequence[str] = (),
    target: TargetChoice = None,
    task_ids: Mapping[str, str] | None = None,
    future: str = "expected",
) -> pd.DataFrame:
    """Score the weekly forecasts of a backtest, or of its store, against what came.

    There is a row for each outcome and each value of `by`: any of "horizon", "group" and "as_of".
    `wis` is the mean weighted interval score, of which less is better, and `log_wis` the same after
    log(1 + x). `flat_wis` and `flat_log_wis` are those of a forecast that repeats the last week,
    and `ratio` and `log_ratio` are ours over them. `coverage_50` and `coverage_95` are the shares
    of weeks that those intervals held. `future` is "expected" or "unchanged". The groups' total
    is scored only by group, or alone.

    `against` is a hub's folder. Each of its `models` (by default all) then takes the flat
    forecast's place, in columns such as `model_wis`, on the weeks that it forecast too. `as_of`
    and `horizon` are the hub's, and `target` and `task_ids` are as in `export_hub`.
    """
    models, by = ([each] if isinstance(each, str) else list(each) for each in (models, by))
    weeks = scored_weeks(to_score(backtest, future, by), against, models, target, task_ids)
    scores = summed_up(weeks, by)
    scores.attrs = weeks.attrs
    return scores


def to_score(
    backtest: xr.Dataset | str | os.PathLike[str], future: str, by: list[str]
) -> xr.Dataset:
    """With that future's weeks as its own, and no total that would count each case twice."""
    dataset = backtest if isinstance(backtest, xr.Dataset) else open_store(backtest)
    if future not in FUTURES:
        raise InputError(f"There is no future {future!r}. {suggestion(future, FUTURES)}")
    if future == "unchanged" and (names := series_with(dataset, "_weekly")):
        if not series_with(dataset, "_weekly" + UNCHANGED):
            raise InputError("This backtest has no unchanged future. Make it again, to get one.")
        dataset = dataset.assign({f"{n}_weekly": dataset[f"{n}_weekly{UNCHANGED}"] for n in names})
    if "group" in by or dataset.sizes.get("group", 1) < 2 or not stacks.is_stack(dataset):
        return dataset
    totals = (r for r in stacks.records_of(dataset) if "total_of" in r["attrs"])
    return dataset.drop_sel(group=list({record["labels"]["group"] for record in totals}))


def scored_weeks(
    backtest: xr.Dataset | str | os.PathLike[str],
    against: str | os.PathLike[str] | None = None,
    models: Sequence[str] = (),
    target: TargetChoice = None,
    task_ids: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """A row for each forecast of a week whose count is known, and for each model of a hub."""
    dataset = backtest if isinstance(backtest, xr.Dataset) else open_store(backtest)
    if against is not None:
        weeks = weeks_beside_models(dataset, against, models, target, task_ids)
    elif models or target or task_ids:
        raise InputError("--model, --target and --task-id are for a hub. Add --against HUB.")
    else:
        weeks = _weeks_beside_flat(dataset)
    if (dates := weeks["as_of"].nunique()) < _FEW:
        warn_of(
            [f"forecasts from only {dates} of the {_FEW} or more dates that a fair score needs."]
        )
    return weeks


def summed_up(weeks: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The means of `scored_weeks`, for each outcome, model and value of the columns `by`."""
    known = [name for name in (*_LABELS, "model") if name in weeks]
    for name in (name for name in by if name not in known):
        raise InputError(f"The scores cannot be split by {name!r}. {suggestion(name, known)}")
    other, first = ("model", ["model"]) if "model" in weeks else ("flat", [])
    rows = weeks.groupby(["outcome", *dict.fromkeys([*first, *by])], sort=False)
    names = [f"{whose}{name}" for name in ("wis", "log_wis") for whose in ("", f"{other}_")]
    names += [f"{whose}coverage_{percent}" for whose in ("", f"{other}_") for percent in (50, 95)]
    means = rows[names].mean()
    means.insert(0, "forecasts", rows.size())
    means.insert(3, "ratio", means["wis"] / means[f"{other}_wis"])
    means.insert(6, "log_ratio", means["log_wis"] / means[f"{other}_log_wis"])
    order = {name: number for number, name in enumerate(weeks["outcome"].unique())}
    return means.reset_index().sort_values(
        "outcome", key=lambda names: names.map(order), kind="stable", ignore_index=True
    )


def _weeks_beside_flat(dataset: xr.Dataset) -> pd.DataFrame:
    names = [n for n in dataset.attrs.get("series", ()) if f"{n}_weekly_observed" in dataset]
    if kind_of(dataset) is not FORECAST or not names:
        raise InputError(
            "Only a backtest can be scored, since it knows what came. Make one with `hawkesflow "
            "forecast --as-of START:STOP` (forecast.as_of in a spec)."
        )
    dataset = scorable(dataset, names)
    weeks = pd.concat([_scored(dataset, name) for name in names], ignore_index=True)
    if weeks.empty:
        raise InputError("No week that was forecast lies within the data. Use an earlier as_of.")
    return weeks


def _scored(dataset: xr.Dataset, name: str) -> pd.DataFrame:
    came, levels = dataset[f"{name}_weekly_observed"], dataset["quantile"].values
    observed = dataset[f"{name}_observed"]
    lengths = dataset.get(f"{name}_period_days", xr.ones_like(observed)).fillna(1)
    past = zip(
        *(each.values.reshape(-1, each.shape[-1]) for each in (observed, lengths)), strict=True
    )
    # The walk starts at the first week, whichever horizons were selected.
    horizons = dataset["horizon"].values
    is_level = count_in(dataset, name).is_level
    factor = per_week(dataset, name)
    flat = [
        flat_forecast(seen, days, horizons.max(), levels, is_level)[horizons - 1] * factor
        for seen, days in past
    ]
    weekly = dataset[f"{name}_weekly"].values
    ours, theirs = (np.reshape(each, (-1, len(levels))) for each in (weekly, flat))
    rows = came.to_dataframe("came").reset_index()
    columns = {"outcome": name, "as_of": rows.get("as_of_date", rows["as_of"])}
    columns |= {label: rows[label] for label in _LABELS[1:] if label in rows}
    for whose, each in (("", ours), ("flat_", theirs)):
        scores = scores_of(each, levels, rows["came"].to_numpy())
        columns |= {whose + key: values for key, values in scores.items()}
    return pd.DataFrame(columns).dropna(subset=["wis", "flat_wis"])


def flat_forecast(
    counts: np.ndarray, lengths: np.ndarray, weeks: int, levels: np.ndarray, is_level: bool = False
) -> np.ndarray:
    """By week and level: the last week again, give or take a random walk of past weekly changes.

    Each change counts upward and downward alike, and nothing falls below 0. `counts` are by day,
    on the last day of periods of `lengths`. A week of a level is its reading on the last day.
    """
    (ends,) = np.nonzero(~np.isnan(counts))
    if not len(ends):
        return np.full((weeks, len(levels)), np.nan)
    back = np.arange(ends[-1], -1, -1)
    period = ends[np.searchsorted(ends, back)]
    daily = np.where(period - back < lengths[period], (counts / lengths)[period], np.nan)
    sums = 7 * pd.Series(daily).groupby(np.arange(len(daily)) // 7).mean().clip(0)
    if is_level:
        sums = pd.Series(np.interp(back[::7], ends, counts[ends], left=np.nan)).clip(0)
    changes = sums.diff().dropna().to_numpy() if sums.count() > 1 else np.zeros(0)
    rng = np.random.default_rng(0)
    steps = rng.choice(np.r_[changes, -changes] if len(changes) else [0.0], (weeks, _WALKS))
    walks = steps.cumsum(axis=0)
    return (sums[0] + np.quantile(np.c_[walks, -walks], levels, axis=1).T).clip(0)
