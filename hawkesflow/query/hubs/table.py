"""Weekly forecasts as the hubverse's table of model output, for no hub in particular."""

import datetime
from pathlib import Path

import pandas as pd
import xarray as xr

from hawkesflow.errors import InputError
from hawkesflow.query.output_files import written
from hawkesflow.store.attributes import json_attribute
from hawkesflow.store.stacks import origin_of
from hawkesflow.store.variables.kinds import FORECAST, kind_of
from hawkesflow.store.variables.meaning import series_with
from hawkesflow.text import spreadsheet_text, terminal_text


def dated_origin(forecast: xr.Dataset) -> datetime.date:
    """The date of day 0, if this is a forecast that a hub could take."""
    if kind_of(forecast) is not FORECAST or "week_last_day" not in forecast:
        raise InputError("Only a forecast has the hubs' table. Make one: `hawkesflow forecast`.")
    if (origin := origin_of(forecast)) is None:
        raise InputError(
            "The hubs' table needs dates, and this forecast has day numbers. Make it with "
            "time.origin, or export its variables with --var."
        )
    return origin


def weekly_outcomes(forecast: xr.Dataset) -> dict[str, tuple[str, str, str]]:
    """By count, the names of the expected future's quantiles and samples, and of what came."""
    return {
        name: (f"{name}_weekly", f"{name}_weekly_draws", f"{name}_weekly_observed")
        for name in series_with(forecast, "_weekly")
    }


def rows_chosen(forecast: xr.Dataset) -> dict[str, str]:
    """The columns of the data that `where` held to one value."""
    data = json_attribute(forecast, "spec").get("data", {})
    own = data.get(forecast.attrs.get("series", [""])[0]) or {}
    where = (data.get("where") or {}) | (own.get("where") or {})
    values = {name: each if isinstance(each, list) else [each] for name, each in where.items()}
    return {name.casefold(): str(each[0]) for name, each in values.items() if len(each) == 1}


def hub_table(forecast: xr.Dataset) -> pd.DataFrame:
    """A row for each date, group, outcome, week and quantile. What failed has no rows."""
    origin, place = dated_origin(forecast), rows_chosen(forecast).get("location", "all")

    def dates(days: pd.Series) -> pd.Series:
        return (pd.Timestamp(origin) + pd.to_timedelta(days, "D")).dt.date

    tables = []
    for series in series_with(forecast, "_weekly"):
        name = f"{series}_weekly"
        columns = [name, "week_last_day", *{"last_day"} & {*forecast.data_vars}]
        order = [d for d in ("as_of", "group", "horizon", "quantile") if d in forecast[name].dims]
        rows = forecast[columns].to_dataframe(order).reset_index().dropna(subset=name)
        if "last_day" not in rows:
            rows["last_day"] = forecast.attrs["last_day"]
        # Groups whose data end earlier are part of the same round.
        today = rows["as_of"] if "as_of" in rows else rows["last_day"] * 0 + rows["last_day"].max()
        table = {
            "reference_date": dates(today),
            "target": series,
            # Hubs count weeks from the round's date, which may be after the data's last day.
            "horizon": (-((today - rows["week_last_day"]) // 7)).astype("int32"),
            "location": rows.get("group", place),
            "target_end_date": dates(rows["week_last_day"]),
            "output_type": "quantile",
            "output_type_id": rows["quantile"],
            "value": rows[name],
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables).sort_values("reference_date", kind="stable", ignore_index=True)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """As Parquet or CSV, by the file's name."""
    with written(path) as draft:
        if path.suffix.lower() == ".parquet":
            table.to_parquet(draft, index=False)
            return
        safe = {name: spreadsheet_text(terminal_text(name)) for name in table["location"].unique()}
        table = table.assign(location=table["location"].map(safe))
        table.to_csv(draft, index=False, float_format="%.15g", lineterminator="\n")
