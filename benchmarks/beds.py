"""Forecasts of beds in use, on real epidemics, each with only the rows up to its date.

    python benchmarks/beds.py FOLDER [PART ...] [--every N]

FOLDER holds the files that docs/forecast-method.md describes. The scores are of weeks 1 to 4 from
every second Sunday, over those of a flat forecast. All parts take about ten minutes of one core,
and `--every 3` scores every third of those dates. The part `constant` is of simulated epidemics.
"""

import numpy as np
import pandas as pd
from forecast_accuracy import COVID, LATE, steady_growth
from forecasts import run_parts

import hawkesflow as hf


def gamma(mean, sd):
    return {"type": "gamma", "mean": mean, "sd": sd}


OUTCOMES = {
    "cases": {"probability": 0.3, "delay": gamma(7, 3)},
    "deaths": {"probability": 0.005, "delay": gamma(22, 10)},
    "ward": {"probability": 0.02, "delay": gamma(11, 5), "stay": gamma(10, 8)},
    "icu": {"probability": 0.002, "delay": gamma(12, 5), "stay": gamma(14, 10)},
}
BELGIUM = {
    "cases": "CASES",
    "ward": "NEW_IN",
    "ward_current": "TOTAL_IN",
    "icu_current": "TOTAL_IN_ICU",
}


def spec(series, data, forecast, **model):
    outcomes = {k: v for k, v in OUTCOMES.items() if {k, f"{k}_current"} & series.keys()}
    model = {"kernel": gamma(4.8, 2.3), "outcomes": outcomes, **model}
    return {"name": "beds", "model": model, "data": data | series, "forecast": forecast}


def belgian_rows(folder):
    hospitals, cases = (pd.read_csv(folder / f"belgium/{n}.csv") for n in ("hospitals", "cases"))
    return hospitals.merge(cases, how="outer")


def october(folder, every):
    """The nation's intensive care, if nothing changes. It passed 1,000 beds on 29 October."""
    rows = belgian_rows(folder).groupby("DATE", as_index=False).sum(min_count=1, numeric_only=True)
    when, people, results = {"weeks": 6, "as_of": "2020-10-12"}, {"population": 11_500_000}, {}
    for names in (("cases", "icu_current"), BELGIUM, ("icu_current",)):
        results[", ".join(names), "icu"] = hf.forecast(
            spec({name: BELGIUM[name] for name in names}, {}, when, **people),
            data=rows,
            overrides={"model.outcomes.icu.capacity": 1000},
        )
    results["the short form", "beds"] = hf.forecast(
        rows, "CASES", beds="TOTAL_IN_ICU", capacity=1000, **COVID, **when
    )
    for (title, name), by_day in results.items():
        result = by_day.swap_dims(day="date")
        start = result[f"{name}_current_band_unchanged"].sel(quantile=0.5, date="2020-10-12").item()
        counted = rows.set_index("DATE")["TOTAL_IN_ICU"]["2020-10-12"]
        chances = result[f"{name}_over_capacity_unchanged"].to_series()
        days = [chances.index[chances >= share][:1] for share in (0.05, 0.5, 0.95)]
        early, middle, late = (f"{day[0]:%d %b}" if len(day) else "later" for day in days)
        print(
            f"Belgium from {title}: starts at {start:.0f} for {counted:.0f} counted; "
            f"1,000 beds on {middle} (90%: {early} to {late})",
            flush=True,
        )


def backtest(title, rows, series, data, first, last, every, is_unseen=False):
    """Constants were chosen on the first place in alphabetical order, the third, and so on."""
    dates = {"as_of": {"start": first, "stop": last, "step": 14 * every}, "draws": 0}
    result = hf.forecast(spec(series, data, dates), data=rows, workers=0, progress=False)
    scores = hf.score(result, by="group")
    places = sorted(scores["group"].unique())
    for name in (name for name in series if name.endswith("_current")):
        for label, chosen in [("all", places), ("held out", places[1::2])][: 2 - is_unseen]:
            own = scores[(scores["outcome"] == name) & scores["group"].isin(chosen)]
            weeks = own["forecasts"]
            mean = own.select_dtypes("number").mul(weeks, axis=0).sum() / weeks.sum()
            print(
                f"{f'{title}, {name}, {label}':<52} log "
                f"{mean['log_wis'] / mean['flat_log_wis']:.3f}, natural "
                f"{mean['wis'] / mean['flat_wis']:.3f}; 50% held {mean['coverage_50']:.1%}, 95% "
                f"held {mean['coverage_95']:.1%}; {weeks.sum():,} weeks",
                flush=True,
            )


def belgium(folder, every, series=BELGIUM, title="Belgium"):
    rows = belgian_rows(folder)
    backtest(title, rows, series, {"by": "PROVINCE"}, "2020-04-05", "2020-10-25", every)


def belgium_alone(folder, every):
    belgium(folder, every, {"ward_current": "TOTAL_IN"}, "Belgium, beds alone")


def belgium_winter(folder, every):
    """The second peak and its decline, when the file of cases has ended."""
    rows, dates = belgian_rows(folder), ("2020-11-01", "2020-12-27", every)
    for title, names in (("admissions", list(BELGIUM)[1:]), ("beds", list(BELGIUM)[2:])):
        series = {name: BELGIUM[name] for name in names}
        backtest(f"Belgium's winter, {title}", rows, series, {"by": "PROVINCE"}, *dates, True)


def italy(folder, every):
    rows = pd.read_csv(folder / "populations/italy_regions_2020.csv")
    series = {"cases": "nuovi_positivi", "ward_current": "ricoverati_con_sintomi"}
    series["icu_current"] = "terapia_intensiva"
    data = {"by": "denominazione_regione"}
    backtest("Italy", rows, series, data, "2020-03-22", "2020-11-29", every)


def france(folder, every):
    """Every third department. The file has no cases."""
    rows = pd.read_csv(folder / "france_spf_hospit.csv", sep=";", dtype={"dep": str})
    rows = rows[(rows["sexe"] == 0) & rows["dep"].isin(sorted(set(rows["dep"].dropna()))[::3])]
    series = {"ward_current": "hosp", "icu_current": "rea"}
    backtest("France", rows, series, {"by": "dep"}, "2020-04-05", "2020-05-31", every)


def constant(folder, every, epidemics=180):
    """The unchanged future, where μ and the chance of a bed truly stay as they are."""
    beds = {"beds": "beds", "beds_delay_sd": 5, "stay_mean": 10, "stay_sd": 7, **COVID, **LATE}
    rng, sizes = np.random.default_rng(5), [(0.05, 1000), (0.1, 10_000), (0.15, 300)]
    for title, column, count in (("with cases", "cases", epidemics), ("alone", None, 60)):
        held, misses = [], []
        for number in range(count // every):
            table, _ = steady_growth(rng, *sizes[number % 3])
            weeks = hf.forecast(table[:-28], column, **beds)["beds_current_weekly_unchanged"]
            low, middle, high = weeks.sel(quantile=[0.05, 0.5, 0.95]).values
            came = table["beds"].to_numpy()[-22::7]
            held.append(np.mean((low <= came) & (came <= high)))
            misses.append(abs(middle[-1] / came[-1] - 1))
        print(
            f"Constant μ, beds {title}: 90% held {np.mean(held):.1%} ± "
            f"{np.std(held) / len(held) ** 0.5:.1%}, week 4 off by {np.mean(misses):.1%}; "
            f"{len(held)} epidemics",
            flush=True,
        )


PARTS = {
    "october": october,
    "belgium": belgium,
    "belgium-alone": belgium_alone,
    "belgium-winter": belgium_winter,
    "italy": italy,
    "france": france,
    "constant": constant,
}

if __name__ == "__main__":
    run_parts(PARTS, __doc__)
