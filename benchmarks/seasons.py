"""Forecasts of seasonal diseases, over the hubs' ensembles, and the time that they take.

    python benchmarks/seasons.py FOLDER [ili] [covid] [covid-unrevised] [speed] [--every N]

FOLDER holds the files that docs/forecast-method.md describes. Each forecast is made by
`hf.forecast` with its defaults and `by`, from all the weeks that were known in its round.
"""

import time
from functools import partial

import numpy as np
import pandas as pd
from forecasts import COVID, HERE, INFLUENZA, KEYS, as_known, interval_score, read, run_parts
from timing import row, seconds, tick_seconds

import hawkesflow as hf

WEEK = pd.Timedelta(weeks=1)
LATEST = 8  # weeks by which a place's data may lag, and still be forecast for all horizons


def known_in(final, revised, day):
    return as_known(final, revised, day, day, weeks=1000).dropna()


def snapshots(final, revised, days):
    """Each round's rows that were new or changed, dated by the Wednesday of its deadline."""
    rows = pd.concat(known_in(final, revised, day).assign(known=day) for day in days)
    rows["known"] += pd.Timedelta(days=4)
    return rows[rows.groupby(["location", "date"])["cases"].diff() != 0]


def coming_weeks(rows, day, options):
    """Quantiles by location, round and the hub's horizon."""
    behind = (day - rows.groupby("location")["date"].max()) // WEEK
    weeks = 4 + int(behind[behind <= LATEST].max())
    result = hf.forecast(rows, "cases", date="date", by="location", weeks=weeks, **options, **HERE)
    table = result["cases_weekly"].to_series().unstack("quantile").dropna().reset_index()
    table["horizon"] -= table["group"].map(behind)
    table = table.assign(round=day).rename(columns={"group": "location"})
    return table.set_index(KEYS).rename(columns=float)


def scored(quantiles, final, hub):
    """A row for each week that the ensemble forecast too."""
    theirs = hub[(hub["model"] == "ensemble") & hub["round"].isin(quantiles.index.unique("round"))]
    theirs = theirs.assign(date=theirs["round"] + theirs["horizon"] * WEEK).merge(final)
    rows = theirs.set_index(KEYS)
    rows = rows[rows.index.isin(quantiles.index)]
    if len(rows) < len(theirs):
        print(
            f"  {len(theirs) - len(rows)} of the ensemble's {len(theirs):,} weeks have no forecast"
        )
    ours, came = quantiles.loc[rows.index], rows["cases"].to_numpy()
    return rows.assign(
        weight=1.0,
        log=interval_score(np.log1p(ours), np.log1p(came)),
        natural=interval_score(ours, came),
        held_50=(ours[0.25] <= came) & (came <= ours[0.75]),
        held_95=(ours[0.025] <= came) & (came <= ours[0.975]),
    ).reset_index()


def ratios(rows):
    sums = rows["weight"] @ rows[["log", "wis_log", "natural", "wis"]]
    return sums["log"] / sums["wis_log"], sums["natural"] / sums["wis"]


def held(rows, column):
    return np.average(rows[column], weights=rows["weight"])


def report(title, rows, hub, targets):
    """The constants were chosen on every other place, and the priors on its earlier rounds."""
    places, days = sorted(hub["location"].unique()), sorted(hub["round"].unique())
    is_unseen = rows["location"].isin(places[1::2])
    print(f"{title}, {rows['round'].nunique()} of {len(days)} rounds. Targets: {targets}.")
    for label, own in (
        ("all", rows),
        ("places held out", rows[is_unseen]),
        ("those, in the later half", rows[is_unseen & (rows["round"] > days[len(days) // 2])]),
    ):
        print(
            "  {:<26} log {:.3f}, natural {:.3f}; ".format(label, *ratios(own))
            + f"50% held {held(own, 'held_50'):.0%}, 95% held {held(own, 'held_95'):.0%}"
        )
    by_round = pd.DataFrame({str(d)[:10]: ratios(own) for d, own in rows.groupby("round")}).T
    worst = (f"{by_round[k].max():.2f} ({by_round[k].idxmax()})" for k in by_round)
    print("  the worst round: log {}, natural {}".format(*worst), flush=True)


def tables(folder, name):
    return (read(folder, f"{name}_{part}") for part in ("weekly", "as_known", "hub_scores"))


def ili(folder, every):
    final, revised, hub = tables(folder, "europe_ili")
    days = sorted(hub["round"].unique())[::every]
    found = pd.concat(coming_weeks(known_in(final, revised, day), day, INFLUENZA) for day in days)
    report("Europe's ILI", scored(found, final, hub), hub, "log 0.92, natural 1.1")


def covid(folder, every, has_revisions=True):
    final, revised, hub = tables(folder, "us_covid")
    days, found = sorted(hub["round"].unique()), []
    history = snapshots(final, revised, days)
    # The first rounds are unlike the others, so a sample takes them all and weighs the rest.
    firsts, later = days[:3], days[3:][every // 2 :: every]
    for day in firsts + later:
        rows, options = known_in(final, revised, day), COVID
        if has_revisions:
            rows = history[history["known"] < day + WEEK]
            options = COVID | {"reported": "known", "revised": True}
        found.append(coming_weeks(rows, day, options))
    title = f"US COVID-19 admissions, {'with' if has_revisions else 'without'} earlier revisions"
    targets = "log 1.15, natural 1.3, no round over 2"
    rows = scored(pd.concat(found), final, hub)
    rows.loc[rows["round"].isin(later), "weight"] = len(days[3:]) / len(later)
    report(title, rows, hub, targets)


def speed(*_):
    rng, weeks = np.random.default_rng(5), np.arange(522)
    season = np.exp(5 + 1.5 * np.cos(2 * np.pi * weeks / 52.18) + rng.normal(0, 0.1, (50, 522)))
    dates = pd.date_range("2020-01-05", periods=len(weeks), freq="7D")
    table = pd.DataFrame(rng.poisson(season).T, pd.Index(dates, name="date"))
    table = table.melt(var_name="region", value_name="cases", ignore_index=False).reset_index()
    hf.forecast(table[:104], "cases", **INFLUENZA)
    before = min(tick_seconds(time.process_time) for _ in range(3))
    work = partial(hf.forecast, table, "cases", by="region", **INFLUENZA, **HERE)
    taken = seconds(work, time.process_time)
    tick = (before + min(tick_seconds(time.process_time) for _ in range(3))) / 2
    measured = f"{taken:.1f} s = {taken / tick:.0f} T"
    row("Fifty regions with ten years of weeks", measured, "100 T", taken <= 100 * tick)


PARTS = {
    "ili": ili,
    "covid": covid,
    "covid-unrevised": partial(covid, has_revisions=False),
    "speed": speed,
}

if __name__ == "__main__":
    run_parts(PARTS, __doc__)
