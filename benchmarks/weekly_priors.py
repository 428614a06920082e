"""Remake the slopes and powers that the weekly regressions start from.

    python benchmarks/weekly_priors.py FOLDER

FOLDER holds the files that docs/forecast-method.md describes. This prints the two tables of
hawkesflow/inference/forecast/weekly/priors.py. It sees every other place of each hub, up to the
hub's middle round; of Europe's ILI, up to its first. The rest is left for the other benchmarks.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from forecasts import read

from hawkesflow.data.counts import Counts
from hawkesflow.inference.forecast.units import event_size
from hawkesflow.inference.forecast.weekly import priors, regression
from hawkesflow.inference.forecast.weekly.predictors import Predictors
from hawkesflow.inference.forecast.weekly.seasons import at_turn_of_year, moved

# The counts, their column, the hub, the share of its rounds that is seen, and the weight.
SETS = [
    ("us_covid_weekly", "cases", "us_covid", 0.5, 1),
    ("europe_ili_weekly", "cases", "europe_ili", 0, 1),
    ("flu_weekly", "admissions", "flu", 0.5, 1),
    ("europe_daily", "cases", "europe", 0.5, 1),
    ("europe_daily", "deaths", "europe", 0.5, 0.5),
]
ROWS, STIFFNESS, ERROR_ROWS = 15_000, 40.0, 3000  # what all rows count as, beside the ridges


def in_events(rates):
    ends = 7.0 * np.flatnonzero(rates.notna())
    counts = Counts("", ends, ends, ends - 7, ends, rates.dropna().to_numpy(), None, None)
    return rates / (event_size(counts) or 1)


def weeks_seen(folder, name, column, hub, share):
    """Events by week and place."""
    scores = read(folder, f"{hub}_hub_scores")
    places, days = (sorted(scores[key].unique()) for key in ("location", "round"))
    table = read(folder, name).pivot(index="date", columns="location", values=column)
    table = table.reindex(columns=places[::2]).clip(lower=0)
    table = table.resample("W-SAT").sum()[1:] if "daily" in name else table.asfreq("7D")
    table = table[: days[int(share * len(days))]].dropna(axis=1, how="all")
    return table.apply(in_events) if "ili" in name else table


def lessons(folder):
    """Predictors and their weight: of all places, of some alone, and of short files."""
    for *about, weight in SETS:
        table = weeks_seen(folder, *about)
        alone = [table[[place]] for place in table.columns[::2]]
        short = [table[first : first + 8] for first in range(0, len(table) - 8, len(table) // 12)]
        short = [each.dropna(axis=1, how="all") for each in short]
        for parts, share in (([table], 0.6), (alone, 0.3), (short, 0.1)):
            for part in (each for each in parts if each.size):
                holidays = at_turn_of_year(part.index.to_numpy("datetime64[D]"))
                known = Predictors(part.to_numpy(float).T, holidays, has_season=False)
                yield known, weight * share / len(parts)


def pooled(columns, targets, weights):
    """The rows that have a target, with weights that add up to 1."""
    rows = [
        (np.stack(list(own.values()), axis=-1)[used], target[used], weight / used.sum())
        for own, target, weight in zip(columns, targets, weights, strict=True)
        if (used := np.isfinite(target)).any()
    ]
    designs, values, shares = zip(*rows, strict=True)
    shares = np.repeat(shares, list(map(len, values)))
    return np.concatenate(designs), np.concatenate(values), shares / shares.sum()


def fitted(folder):
    every, weights = zip(*lessons(folder), strict=True)
    slopes, powers, records = {}, {}, None
    for ahead in range(1, 5):
        changes = [moved(each.logs, -ahead) - each.logs for each in every]
        design, change, shares = pooled([each.always for each in every], changes, weights)
        none = np.zeros(design.shape[1])
        found = regression.median_slopes(design, change, ROWS * shares, none, none + STIFFNESS)
        slopes[ahead] = pd.Series(found, list(every[0].always))
        told = [np.tensordot(found, list(each.always.values()), 1) for each in every]
        misses = [np.abs(a - b) for a, b in zip(changes, told, strict=True)]
        records = records or [*map(regression.record_of, every, (moved(m, 1) for m in misses))]
        sizes = map(regression.sizes_of_horizon, every, told, misses)
        sizes = [record | each for record, each in zip(records, sizes, strict=True)]
        design, missed, shares = pooled(sizes, misses, weights)
        logs, found = np.c_[np.ones(len(design)), np.log(design)], priors.of_errors(sizes[0], ahead)
        # Each fit starts from the last, until where the first started plays no part.
        for _ in range(20):
            found = regression.error_powers(logs, missed, ERROR_ROWS * shares, found)
        powers[ahead] = pd.Series(found, ["constant", *sizes[0]])
    return {"_SLOPES": pd.DataFrame(slopes), "_POWERS": pd.DataFrame(powers)}


if __name__ == "__main__":
    for title, table in fitted(Path(sys.argv[1])).items():
        print(f"{title} = {{")
        for name, row in (table.round(2) + 0.0).iterrows():
            print(f'    "{name}": {tuple(row.tolist())},')
        print("}")
