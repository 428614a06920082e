"""R and what-ifs on simulated epidemics, and the time that a forecast takes.

    python benchmarks/forecast_accuracy.py [rt] [unchanged] [what-if] [speed]

The epidemics come from a daily renewal equation written here, which shares no code with the method.
"""

import sys
import tempfile
import time
import warnings
from collections import defaultdict
from functools import cache

import numpy as np
import pandas as pd
from scipy.stats import gamma
from timing import row, tick_seconds

import hawkesflow as hf

DAYS = np.arange(100)
COURSES_OF_R = {
    "random walk": lambda rng: np.exp(rng.normal(0, 0.085, len(DAYS)).cumsum()),
    "sine": lambda rng: 1 + 0.5 * np.sin(2 * np.pi * DAYS / 21),
    "steps": lambda rng: np.where((DAYS + 1) // 28 % 2, 3 / 2, 2 / 3),
}
WEEKDAYS = np.array([0.7, 1.1, 1.2, 1.2, 1.2, 1.0, 0.6])
EPIDEMICS = 30
COVID, LATE = {"mean": 4.8, "sd": 2.3}, {"delay_mean": 7, "delay_sd": 3}
END = 90  # of a what-if


@cache
def shares(mean, sd):
    """A gamma law's shares of 0 to 59 whole days."""
    density = gamma.pdf(np.arange(60), (mean / sd) ** 2, scale=sd**2 / mean)
    return density / density.sum()


def renewal(past, numbers, generation, draw=lambda mean: mean):
    """The infections that follow `past` under these daily values of R."""
    infections = [past[0]] * 60 + list(past)
    for number in numbers:
        infections.append(draw(np.minimum(number * (generation[1:] @ infections[:-60:-1]), 1e15)))
    return np.array(infections[60 + len(past) :])


def reproduction_numbers():
    generation, rng = shares(6.5, 4), np.random.default_rng(1)
    print("R on 100 days of about 15 to 300 cases a day. Target: 0.06, and 90% in the 95% band.")
    found = []
    for name, course in COURSES_OF_R.items():
        rows = []
        while len(rows) < EPIDEMICS:
            truth = course(rng)
            cases = renewal([100] * 60, truth, generation, rng.poisson)
            if cases.min() >= 10 and cases.max() <= 300:
                rt = hf.forecast(cases, mean=6.5, sd=4)["rt"].sel(day=DAYS)
                low, middle, high = rt.sel(quantile=[0.025, 0.5, 0.975]).values
                rows.append([abs(middle - truth), (low <= truth) & (truth <= high)])
        found.append((name, np.mean(rows, axis=0)))
    for name, (error, held) in [*found, ("all", np.mean([each for _, each in found], axis=0))]:
        print(
            f"  {name:<12} error {error.mean():.3f} ({error[14:].mean():.3f} from day 14), "
            f"held {held.mean():.0%}"
        )


def steady_growth(rng, noise, most_cases):
    """Daily cases and beds, and the last R. After a wave, R holds for 5 to 10 weeks and 4 more.

    Reports come 7 ± 3 days late, with weekday effects and gamma `noise`. One infection in 50 takes
    a bed after 11 ± 5 days, for 10 ± 7.
    """
    number, days = rng.uniform(1.1, 1.5), rng.integers(35, 71)
    numbers = np.r_[[1.4] * 30, [0.75] * 50, [number] * (days + 28)]
    generation, days = shares(4.8, 2.3), np.arange(len(numbers))
    first = rng.uniform(0.1, 1) * most_cases / 0.3 / renewal([1] * 60, numbers, generation)[-35]
    infections = renewal([max(first, 30)] * 60, numbers, generation, rng.poisson)
    infections = np.r_[[infections[0]] * 60, infections]
    mean = 0.3 * np.convolve(infections, shares(7, 3))[60:-59] * WEEKDAYS[days % 7]
    cases = rng.poisson(mean * rng.gamma(noise**-2, noise**2, len(mean)))
    admitted = rng.poisson(0.02 * np.convolve(infections, shares(11, 5))[:-59])
    stays = rng.multinomial(admitted, shares(10, 7))
    left = sum(np.r_[np.zeros(stay), stays[: len(stays) - stay, stay]] for stay in range(60))
    return pd.DataFrame(
        {"day": days, "cases": cases, "beds": (admitted - left).cumsum()[60:]}
    ), number


def unchanged(epidemics=60):
    print("Steady growth after a wave. Target: R within 5%, week 4 within 25%, 85 to 97% held.")
    rng = np.random.default_rng(4)
    beds = {
        "beds": "beds",
        "beds_delay_mean": 11,
        "beds_delay_sd": 5,
        "stay_mean": 10,
        "stay_sd": 7,
    }
    for name, setting, more in (
        ("thousands a day, 2% noise", (0.02, 10_000), {}),
        ("thousands a day, 10% noise", (0.1, 10_000), {}),
        ("hundreds a day, 20% noise", (0.2, 1000), {}),
        ("hundreds, 5% noise, and beds", (0.05, 1000), beds),
    ):
        errors, misses, held = [], defaultdict(list), defaultdict(list)
        for _ in range(epidemics):
            table, number = steady_growth(rng, *setting)
            found = hf.forecast(table[:-28], "cases", **COVID, **LATE, **more)
            errors.append(found["rt"].sel(day=found.attrs["last_seen"], quantile=0.5) / number - 1)
            weeks = table[-28:].groupby(np.arange(28) // 7)
            came = {"cases": weeks["cases"].sum(), "beds_current": weeks["beds"].last()}
            for series in found.attrs["series"]:
                levels = found[f"{series}_weekly_unchanged"].sel(quantile=[0.05, 0.5, 0.95]).values
                misses[series].append(levels[1, 3] / came[series][3] - 1)
                held[series].append((levels[0] <= came[series]) & (came[series] <= levels[2]))
        errors = np.abs(errors)
        print(f"  {name}: R off by {errors.mean():.1%} ({(errors < 0.05).mean():.0%} within 5%)")
        for series, each in misses.items():
            print(
                f"    {series}: week 4 off by {np.abs(each).mean():.1%} "
                f"({(np.abs(each) < 0.25).mean():.0%} within 25%); "
                f"90% held {np.mean(held[series]):.0%}"
            )


def earlier_over_actual(past, numbers, branch):
    """Infections from the branch to day `END`, with the daily `numbers` 14 days early or not."""
    early, actual = (
        renewal(past, numbers[branch + 1 + shift : END + 1 + shift], shares(4.8, 2.3)).sum(axis=0)
        for shift in (14, 0)
    )
    return early / actual


def what_if(rng, fall_days, delay, branch, out):
    """The true ratio of infections with measures 14 days earlier, and that of each draw."""
    days = np.arange(130)
    numbers = np.interp(days, [59, 59 + fall_days], [rng.uniform(1.2, 1.5), rng.uniform(0.7, 0.9)])
    infections = np.r_[[200] * 60, renewal([200] * 60, numbers, shares(4.8, 2.3), rng.poisson)]
    mean = np.convolve(infections, shares(7, 3) if delay else [1])[60:180]
    mean = 0.3 * mean * WEEKDAYS[days[:120] % 7] * rng.gamma(200, 1 / 200, 120)
    found = hf.forecast(rng.poisson(mean), **COVID, probability=0.3, **delay, out=out)
    pasts = found["infections_draws"].sel(day=slice(branch)).values
    courses = found["modulation_draws"].sel(day=slice(0, None)).values
    draws = earlier_over_actual(pasts.T, courses.T, branch)
    return earlier_over_actual(infections[: 61 + branch], numbers, branch), draws


def swept(folder, branch, draws=10):
    """The first draws' ratios, as a sweep gives them."""
    axes = {"earlier": {"set": "modulation.shift", "values": [-14, 0]}, "draw": {"draws": draws}}
    spec = {"name": "earlier", "from": f"{folder}/forecast.zarr", "branch": branch, "sweep": axes}
    spec |= {"time": {"end": END}, "solve": ["mean"]}
    total = hf.run(spec, out=folder, workers=0, progress=False)["infected_mean"]
    since = (total.sel(day=END) - total.sel(day=branch)).transpose("earlier", "draw").values
    return since[0] / since[1]


def what_ifs(epidemics=100):
    """A sweep costs far more than a forecast, so it checks only each kind's first epidemic."""
    print("Infections with measures 14 days earlier. Target: within 10%, and 85% in the 90%.")
    rng = np.random.default_rng(2)
    for name, *setting in (
        ("R falls in a day, reports 7 days late", 1, LATE, 45),
        ("the same, branching a week before that", 1, LATE, 38),
        ("R falls over a week, reports 7 days late", 7, LATE, 45),
        ("R falls in a day, no delay", 1, {}, 45),
    ):
        with tempfile.TemporaryDirectory() as folder:
            found = [what_if(rng, *setting, None if n else folder) for n in range(epidemics)]
            ratios = swept(folder, setting[-1])
        gap = np.abs(ratios / found[0][1][: len(ratios)] - 1).max()
        errors = np.array([np.median(draws) / truth - 1 for truth, draws in found])
        ranks = np.array([abs((draws < truth).mean() - 0.5) for truth, draws in found])
        print(
            f"  {name:<42} error {abs(errors).mean():.1%} (bias {errors.mean():+.1%}), 90% held "
            f"{(ranks <= 0.45 + 1e-9).mean():.0%}; a sweep's ratios differ by up to {gap:.1%}",
            flush=True,
        )


def speed():
    def seconds(work):
        began = time.process_time()
        work()
        return time.process_time() - began

    days = np.arange(3650)
    cases = np.random.default_rng(3).poisson(np.exp(6 + 2 * np.sin(days / 25)) * WEEKDAYS[days % 7])
    options = {"mean": 4.8, "sd": 2.3, "delay_mean": 7, "delay_sd": 3}
    works = [tick_seconds, *(lambda n=n: hf.forecast(cases[:n], **options) for n in (365, 3650))]
    tick, year, decade = np.min([[seconds(work) for work in works] for _ in range(5)], axis=0)
    row(
        "A forecast from one year",
        f"{year:.2f} s = {year / tick:.1f} T",
        "1.5 T",
        bool(year <= 1.5 * tick),
    )
    row(
        "  from ten years", f"{decade / year:.1f} times that", "15 times", bool(decade <= 15 * year)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", hf.HawkesflowWarning)
    parts = {
        "rt": reproduction_numbers,
        "unchanged": unchanged,
        "what-if": what_ifs,
        "speed": speed,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
