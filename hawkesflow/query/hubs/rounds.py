"""Which of a hub's rounds each date of a forecast answers."""

import datetime
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.data.hubs.config import Hub, cell_text
from hawkesflow.data.hubs.weeks import WEEK, RoundWeeks, nearest_rounds, weeks_of_rounds
from hawkesflow.errors import InputError, warn_of
from hawkesflow.query.hubs.table import dated_origin, weekly_outcomes
from hawkesflow.store import stacks
from hawkesflow.store.attributes import json_attribute


class WeeklyOutcome(NamedTuple):
    """By group and week, and then by level or sample."""

    quantiles: np.ndarray
    samples: np.ndarray | None
    came: np.ndarray


class DatedForecast(NamedTuple):
    """The forecasts of one date. `groups` is None for a single series."""

    as_of: datetime.date | None
    data_end: datetime.date
    groups: list[str] | None
    ends: np.ndarray  # by group and week; NaT where a forecast failed
    levels: np.ndarray
    outcomes: dict[str, WeeklyOutcome]


def by_round(
    forecast: xr.Dataset, hub: Hub, wanted: Any = None, model: str = ""
) -> list[tuple[RoundWeeks, DatedForecast]]:
    """Each round with the latest forecast that was in time for it, or only the `wanted` round."""
    dated = list(_dated(forecast))
    if not dated:
        raise InputError("Every forecast that was chosen has failed. `hawkesflow status` says why.")
    ends = pd.DatetimeIndex(dated[-1].ends.ravel()).dropna()
    rounds = weeks_of_rounds(hub, int(pd.Series(ends.day_of_week).mode()[0]), model)
    matched = [(_round_of(each, rounds), each) for each in dated]
    found = {weeks.round.name: (weeks, each) for weeks, each in matched if weeks}
    if wanted is not None:
        named = _named(cell_text(wanted), rounds)
        name = named.round.name
        if len(dated) > 1 and name not in found:
            raise InputError(
                f"No date of this backtest answers the round {name}. Choose one with "
                "--where as_of=DATE."
            )
        found = {name: found.get(name, (named, dated[0]))}
    elif not found:
        raise InputError(
            f"{hub.folder} has no round for data that end on {dated[-1].data_end}. "
            f"{nearest_rounds(dated[-1].data_end, rounds)} Update the hub's clone, or give --round."
        )
    elif idle := len(dated) - len(found):
        why = "the hub had no round then, or a later date answers the same one"
        warn_of([f"{idle} of the {len(dated)} dates are left out: {why}."])
    pairs = list(found.values())
    warn_of(dict.fromkeys(weeks.doubt for weeks, _ in pairs if weeks.doubt))
    spec = json_attribute(forecast, "spec")
    has_reports = bool(spec.get("data", {}).get("reported"))
    is_by_date = has_reports and not spec.get("forecast", {}).get("rounds")
    if late := [w.round.name for w, each in pairs if _saw_more(each, w, is_by_date)]:
        warn_of(
            [
                f"the forecast for {some_of(late)} saw data that no team had by the deadline. "
                "For a fair test, forecast with --rounds."
            ]
        )
    return pairs


def some_of(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _saw_more(forecast: DatedForecast, weeks: RoundWeeks, has_revisions: bool) -> bool:
    is_later = has_revisions and forecast.as_of is not None and forecast.as_of > weeks.round.due
    return (
        is_later or forecast.data_end >= weeks.known + WEEK or forecast.data_end > weeks.round.due
    )


def _round_of(forecast: DatedForecast, rounds: list[RoundWeeks]) -> RoundWeeks | None:
    """The round that `as_of` names, or else the first that was open and had these data."""
    today = forecast.as_of or forecast.data_end
    for weeks in (each for each in rounds if each.round.date == forecast.as_of):
        if today <= weeks.round.due or not _saw_more(forecast, weeks, False):
            return weeks
    for weeks in rounds:
        if today <= weeks.round.due and not _saw_more(forecast, weeks, False):
            return weeks if weeks.known < today + WEEK else None
    return None


def _named(name: str, rounds: list[RoundWeeks]) -> RoundWeeks:
    for weeks in (each for each in rounds if name in (each.round.name, str(each.round.date))):
        return weeks
    near = pd.to_datetime(name, format="ISO8601", errors="coerce")
    date = rounds[-1].round.date if pd.isna(near) else near.date()
    raise InputError(f"The hub has no round {name!r}. {nearest_rounds(date, rounds)}")


def _dated(forecast: xr.Dataset) -> Iterator[DatedForecast]:
    origin, outcomes = dated_origin(forecast), weekly_outcomes(forecast)
    names = ["week_last_day", "last_day", *(n for each in outcomes.values() for n in each)]
    whole = forecast[[name for name in names if name in forecast]]
    for dim in ("as_of", "group", "horizon", "quantile"):
        whole = whole if dim in whole.dims else whole.expand_dims(dim)
    is_dated, has_groups = ("as_of" in forecast.coords), ("group" in forecast.coords)
    for number in np.argsort(whole["as_of"].values):
        one = whole.isel(as_of=number).compute()

        def values(name: str, *inner: str, one: xr.Dataset = one) -> np.ndarray:
            extra = {dim: 0 for dim in one[name].dims if dim not in ("group", "horizon", *inner)}
            return one[name].isel(extra).transpose("group", "horizon", *inner).values

        days = values("week_last_day")
        if np.isnan(days).all():
            continue
        last = float(one["last_day"].max()) if "last_day" in one else forecast.attrs["last_day"]
        if not is_dated and stacks.is_stack(forecast):
            # A group whose data end earlier is part of the same round, even if it is chosen alone.
            every = stacks.records_of(forecast.drop_vars("group", errors="ignore"))
            last = max(each["attrs"].get("last_day", last) for each in every)
        yield DatedForecast(
            as_of=origin + datetime.timedelta(int(one["as_of"])) if is_dated else None,
            data_end=origin + datetime.timedelta(last),
            groups=list(map(str, one["group"].values)) if has_groups else None,
            ends=np.datetime64(origin) + days.astype("timedelta64[D]"),
            levels=one["quantile"].values,
            outcomes={
                name: WeeklyOutcome(
                    values(weekly, "quantile"),
                    values(samples, "sample") if samples in one else None,
                    values(came) if came in one else days * np.nan,
                )
                for name, (weekly, samples, came) in outcomes.items()
            },
        )
