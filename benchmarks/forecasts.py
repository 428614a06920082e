"""Forecasts and nowcasts of real epidemics, scored beside the forecast hubs' own.

    python benchmarks/forecasts.py FOLDER [PART ...] [--every N]

FOLDER holds the files that docs/forecast-method.md describes. Each forecast is made by
`hf.forecast` with its defaults, from the last year of data as they were known on its date.
All parts take about half an hour of one core, and `--every 5` scores every fifth date.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hawkesflow as hf

COVID = {"mean": 4.8, "sd": 2.3}
INFLUENZA = {"mean": 3.2, "sd": 1.5}
CASES_AND_DEATHS = {
    "name": "europe",
    "model": {
        "kernel": {"type": "gamma", **COVID},
        "outcomes": {
            "cases": {"probability": 0.3, "delay": {"type": "gamma", "mean": 7, "sd": 3}},
            "deaths": {"probability": 0.005, "delay": {"type": "gamma", "mean": 22, "sd": 10}},
        },
    },
    "data": {"by": "location", "cases": {"column": "cases"}, "deaths": {"column": "deaths"}},
}
HERE = {"workers": 0, "progress": False}
KEYS = ["location", "round", "horizon"]


def read(folder, name):
    table = pd.read_csv(folder / f"{name}.csv", dtype={"location": str})
    table = table.rename(
        columns=dict.fromkeys(["as_of", "forecast_date", "reference_date"], "round")
    )
    return table.assign(**{key: pd.to_datetime(table[key]) for key in {"round", "date"} & {*table}})


def as_known(final, revised, day, last, weeks=53):
    """The `weeks` up to `last`, with the rows that were different on `day`."""
    rows = pd.concat([final, revised[revised["round"] == day].drop(columns="round")])
    rows = rows[(rows["date"] <= last) & (rows["date"] > last - pd.Timedelta(weeks=weeks))]
    return rows.drop_duplicates(["location", "date"], keep="last").sort_values(["location", "date"])


def interval_score(quantiles, observed):
    """Twice the mean pinball loss, of a table with a column for each level."""
    misses, levels = np.asarray(observed)[:, None] - quantiles.to_numpy(), quantiles.columns.values
    return 2 * np.maximum(levels * misses, (levels - 1) * misses).mean(axis=1)


def holds(quantiles, observed, low, high):
    return ((quantiles[low].values <= observed) & (observed <= quantiles[high].values)).mean()


def weeks(result, name, day, location=None):
    table = result[f"{name}_weekly"].to_series().unstack("quantile").reset_index()
    table = table.assign(location=location or table["group"], round=day).set_index(KEYS)
    return table.drop(columns="group", errors="ignore").rename(columns=float)


def each_alone(rows, column, day, disease):
    return pd.concat(
        weeks(hf.forecast(own, column, **disease), "cases", day, location)
        for location, own in rows.groupby("location")
    )


def report(title, forecasts, hub):
    """Scores over the baseline's on the same rows. Constants were chosen on every other place."""
    ours, places = pd.concat(forecasts), sorted(hub["location"].unique())
    theirs = hub[hub["model"] == "ensemble"].set_index(KEYS)
    for label, chosen in (("all", places), ("held out", places[1::2])):
        is_scored = hub["location"].isin(chosen) & hub["round"].isin(ours.index.unique("round"))
        baseline = hub[is_scored & (hub["model"] == "baseline")].set_index(KEYS)
        quantiles, observed = ours.loc[baseline.index], baseline["observed"].to_numpy()
        logs = interval_score(np.log1p(quantiles), np.log1p(observed.clip(0)))
        both = theirs.index.intersection(baseline.index)
        ensemble = [
            theirs.loc[both, key].sum() / baseline.loc[both, key].sum()
            for key in ("wis_log", "wis")
        ]
        print(
            f"{title + ', ' + label:<40} log {logs.sum() / baseline['wis_log'].sum():.3f}, natural "
            f"{interval_score(quantiles, observed).sum() / baseline['wis'].sum():.3f} (ensemble "
            f"{ensemble[0]:.2f}, {ensemble[1]:.2f}); 50% held "
            f"{holds(quantiles, observed, 0.25, 0.75):.1%}, 95% held "
            f"{holds(quantiles, observed, 0.025, 0.975):.1%}; {len(observed):,} weeks",
            flush=True,
        )


def europe(folder, every):
    """The hub's scores, and each of its Mondays with the data up to the Saturday before."""
    final, revised, hub = (read(folder, f"europe_{n}") for n in ("daily", "as_known", "hub_scores"))
    days = sorted(hub["round"].unique())[::every]
    return hub, ((day, as_known(final, revised, day, day - pd.Timedelta(days=2))) for day in days)


def europe_together(folder, every):
    hub, rounds = europe(folder, every)
    found = {"cases": [], "deaths": []}
    for day, rows in rounds:
        result = hf.forecast(CASES_AND_DEATHS, data=rows, **HERE)
        for name, forecasts in found.items():
            forecasts.append(weeks(result, name, day))
    for name, forecasts in found.items():
        report(f"Europe's {name}, together", forecasts, hub[hub["target"] == name])


def europe_alone(folder, every, name="cases"):
    hub, rounds = europe(folder, every)
    forecasts = [each_alone(rows, name, day, COVID) for day, rows in rounds]
    report(f"Europe's {name}, each alone", forecasts, hub[hub["target"] == name])


def influenza(folder, every, is_alone=False):
    final, revised, hub = (read(folder, f"flu_{n}") for n in ("weekly", "as_known", "hub_scores"))
    hub["date"] = hub["round"] + pd.to_timedelta(7 * hub["horizon"], "D")
    hub = hub.merge(final.rename(columns={"admissions": "observed"}), on=["location", "date"])
    hub["horizon"] += 1
    forecasts = []
    for day in sorted(hub["round"].unique())[::every]:
        rows = as_known(final, revised, day, day - pd.Timedelta(weeks=1))
        if is_alone:
            forecasts.append(each_alone(rows, "admissions", day, INFLUENZA))
        else:
            result = hf.forecast(rows, "admissions", by="location", **INFLUENZA, **HERE)
            forecasts.append(weeks(result, "cases", day))
    report(f"Influenza, {'each alone' if is_alone else 'together'}", forecasts, hub)


def nowcasts(folder, every):
    """The 7-day sums that ended 0 to 28 days before each date, as known after 40 days."""
    wide = read(folder, "germany_admissions_by_delay").set_index("round").rename_axis("date")
    final = wide.sum(axis=1).rolling(7).sum()
    rows = wide.rename(columns=lambda name: int(name[1:])).stack().rename("admissions")
    rows = rows.rename_axis(["date", "delay"]).reset_index()
    rows["reported"] = rows["date"] + pd.to_timedelta(rows.pop("delay"), "D")
    levels, found, observed = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975], [], []
    for day in pd.date_range("2021-11-22", "2022-04-29")[::every]:
        known = rows[rows["reported"] <= day]
        result = hf.forecast(known, "admissions", date="date", reported="reported", **COVID)
        days = pd.date_range(end=day, periods=29)
        sums = result["cases_nowcast_7_days"].swap_dims(day="date").sel(date=days, quantile=levels)
        found.append(sums.to_series().unstack("quantile"))
        observed += list(final[days])
    quantiles, observed = pd.concat(found), np.array(observed)
    print(
        f"German nowcasts: WIS {interval_score(quantiles, observed).mean():.1f}; 50% held "
        f"{holds(quantiles, observed, 0.25, 0.75):.1%}, 95% held "
        f"{holds(quantiles, observed, 0.025, 0.975):.1%}; {len(found)} dates"
    )


def run_parts(parts, about):
    """Run the parts that the command line names, on its folder of files."""
    parser = argparse.ArgumentParser(description=about.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--every", type=int, default=1, help="score every Nth date")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", hf.HawkesflowWarning)
    for part in arguments.parts or parts:
        parts[part](arguments.folder, arguments.every)


PARTS = {
    "europe": europe_together,
    "cases-alone": europe_alone,
    "deaths-alone": lambda folder, every: europe_alone(folder, every, "deaths"),
    "influenza": influenza,
    "influenza-alone": lambda folder, every: influenza(folder, every, is_alone=True),
    "nowcasts": nowcasts,
}

if __name__ == "__main__":
    run_parts(PARTS, __doc__)
