"""Forecasts of Ebola and mpox from their tenth case on, beside a flat forecast and a damped trend.

    python benchmarks/first_weeks.py FILE

FILE has daily counts from each outbreak's first days, in the columns `disease`, `place`, `date`
and `cases`. It takes under a minute.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import hawkesflow as hf

GENERATIONS = {"ebola": {"mean": 15.3, "sd": 9.3}, "mpox": {"mean": 9, "sd": 6}}
WEEKS_AFTER = (1, 2, 3, 4, 6, 8, 12, 16, 20)
LEVELS = np.r_[0.01, 0.025, np.arange(5, 100, 5) / 100, 0.975, 0.99]
HORIZONS = np.arange(1, 5)


def questions(path):
    """Constants were chosen on every other place of each disease, in alphabetical order."""
    for disease, rows in pd.read_csv(path).groupby("disease"):
        for number, (place, own) in enumerate(rows.groupby("place")):
            cases = own["cases"].to_numpy(float)
            tenth = np.searchsorted(cases.cumsum(), 10)
            for week in WEEKS_AFTER:
                known = tenth + 7 * week + 1
                if len(later := cases[known : known + 28]) == 28:
                    about = {"disease": disease, "place": place, "week": week}
                    yield about | {"held_out": number % 2 == 1}, cases[:known], later


def simple(cases, kept):
    """Log quantiles by level and week, if each week keeps this share of the last one's growth.

    The intervals are Student's t, from the last 12 errors a week ahead.
    """
    logs = np.log1p(np.pad(cases, (-len(cases) % 7, 0)).reshape(-1, 7).sum(axis=1))
    growth = np.diff(logs, prepend=logs[0])
    errors = (growth[1:] - kept * growth[:-1])[-12:]
    scale = max(np.sqrt(np.mean(errors**2)), 0.1) * np.sqrt(HORIZONS)
    middle = logs[-1] + growth[-1] * np.cumsum(kept**HORIZONS)
    return (middle + np.outer(stats.t.ppf(LEVELS, max(len(errors), 4)), scale)).clip(0)


def scored(weekly, cases, later):
    """Of quantiles by level and week."""
    came = later.reshape(4, 7).sum(axis=1)

    def log_score(logs):
        misses, levels = np.log1p(came) - logs, LEVELS[:, None]
        return 2 * np.maximum(levels * misses, (levels - 1) * misses).mean()

    return {
        "own": log_score(np.log1p(weekly)),
        "flat": log_score(simple(cases, 0.0)),
        "damped": log_score(simple(cases, 0.6)),
        "50%": ((weekly[6] <= came) & (came <= weekly[16])).mean(),
        "95%": ((weekly[1] <= came) & (came <= weekly[-2])).mean(),
    }


def summary(rows):
    early = rows[rows["week"] <= 4]
    return (
        f"{rows['own'].sum() / rows['flat'].sum():.2f} of flat, "
        f"{rows['own'].sum() / rows['damped'].sum():.2f} of damped. In the first four weeks, "
        f"50% held {early['50%'].mean():.0%} and 95% held {early['95%'].mean():.0%}"
    )


def main(path):
    rows = []
    for about, cases, later in questions(path):
        weekly = hf.forecast(cases, **GENERATIONS[about["disease"]])["cases_weekly"].values
        rows.append(about | scored(weekly, cases, later))
    table = pd.DataFrame(rows)
    print("Log score. Target: at most 0.88 of both, and 90% in the first four weeks' 95% band.")
    print(f"  {'all':<10} {summary(table)}")
    for is_held_out, part in table.groupby("held_out"):
        print(f"  {'held out' if is_held_out else 'chosen on':<10} {summary(part)}")
    for disease, part in table.groupby("disease"):
        print(f"  {disease:<10} {summary(part)}")
    return table


if __name__ == "__main__":
    warnings.simplefilter("ignore", hf.HawkesflowWarning)
    main(sys.argv[1])
