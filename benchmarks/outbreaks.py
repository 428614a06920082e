"""`hf.outbreak`: its speed, and how often its intervals and its calls of the end are right.

    python benchmarks/outbreaks.py speed MERS.csv
    python benchmarks/outbreaks.py calibration [--outbreaks 200] [--truths prior|usual]

The outbreaks come from the simulator below, which shares no code with hawkesflow.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from timing import row, tick_seconds

import hawkesflow as hf

FEWEST, MOST = 30, 300


def truth(random, kind):
    """R and k from the priors, or from ranges that are usual in outbreaks; a serial interval."""
    if kind == "prior":
        r, k = random.lognormal(np.log([1, 0.5]), [1, 1.5])
    else:
        r, k = np.exp(random.uniform(np.log([0.5, 0.1]), np.log([3, 2])))
    mean = random.uniform(4, 15)
    return r, k, mean, mean * random.uniform(0.3, 0.6)


def grow(random, r, k, mean, sd, until):
    """Times, infectors and marks, with every case up to `until`. None if they are too many."""
    times, infectors, marks = random.random(1), np.array([-1]), np.zeros(0)
    while len(marks) < len(times):
        if (times < until).sum() > MOST:
            return None
        new = np.arange(len(marks), len(times))
        marks = np.r_[marks, random.gamma(k, r / k, len(new)) * (times[new] < until)]
        parents = new.repeat(random.poisson(marks[new]))
        later = times[parents] + random.gamma((mean / sd) ** 2, sd**2 / mean, len(parents))
        times, infectors = np.r_[times, later], np.r_[infectors, parents]
    return times, infectors, marks


def outbreaks(count, kind, is_ended):
    """The end is drawn beforehand, and a list is chosen only by what is on it."""
    random = np.random.default_rng([int(is_ended), int(kind == "prior")])
    while count:
        _, _, mean, sd = values = truth(random, kind)
        end = int(mean * random.uniform(2, 30 if is_ended else 12))
        if (grown := grow(random, *values, end + 1)) is None:
            continue
        seen = grown[0][grown[0] < end + 1]
        if len(seen) >= FEWEST and (end - seen.max() > mean + 3 * sd) == is_ended:
            count -= 1
            yield values, end, grown, random.random(len(grown[0]))


def judged(values, end, grown, dice, known):
    """Whether each interval holds; and if it is called over, then goes on, and those chances."""
    (r, k, mean, sd), (times, infectors, marks) = values, grown
    links = np.where((dice < known) & (infectors >= 0), infectors.astype(str), "")
    table = pd.DataFrame({"id": np.arange(len(times)), "day": np.floor(times), "by": links})
    given = {} if known else {"mean": mean, "sd": sd}
    ds = hf.outbreak(
        table[times < end + 1], "day", id="id", infector="by", end=end, progress=False, **given
    )
    low, high = ds.draws.quantile([0.05, 0.95], "draw").values[:, :3]
    held = (low < (r, k, mean)[: len(low)]) & (high > (r, k, mean)[: len(low)])
    later = ds.over_probability.sel(day=slice(end, None))
    day = later.day.values[(later >= 0.95).values][0]
    first = times[times >= end + 1].min(initial=np.inf)
    law = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    left = [marks @ law.sf(each + 1 - times) for each in (end, day)]
    called, over = np.exp(left[1] - left[0]), np.exp(-left[0])
    mean_held = held[2] if known else np.nan
    return *held[:2], mean_held, first >= day + 1, day + 1 <= first < np.inf, called, called - over


def calibration(count, kind):
    for is_ended in (False, True):
        lists = list(outbreaks(count, kind, is_ended))
        for known in (1, 0.6, 0):
            found = np.array([judged(*each, known) for each in lists], dtype=float)
            r, k, mean = found[:, :3].mean(axis=0)
            called, went_on, expected, expected_on = found[:, 3:].sum(axis=0)
            name = f"{'Ended' if is_ended else 'Going'}, {known:.0%} of links"
            held = f"R {r:.1%}, k {k:.1%}" + f", mean {mean:.1%}" * bool(known)
            row(f"{name}: intervals", held, "85 to 96%", min(r, k) >= 0.85 and max(r, k) <= 0.96)
            # The true marks give each outbreak's chances, which scatter less than the count.
            share = expected_on / expected
            text = f"{went_on:.0f} of {called:.0f}; expected {share:.1%}"
            row(f"{name}: called over, and went on", text, "at most 7%", share <= 0.07)


def cpu(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def copies(table, count):
    """So many like outbreaks at once, in one list."""
    ids = ["id", "infector"]
    return pd.concat(table.assign(**{c: table[c] + f"/{n}" for c in ids}) for n in range(count))


def speed(path):
    table = pd.read_csv(path)

    def seconds(cases):
        options = {"id": "id", "infector": "infector", "reported": "dt_report", "progress": False}
        return cpu(lambda: hf.outbreak(cases, "dt_onset", **options))

    seconds(path)
    rounds = [(seconds(path), seconds(copies(table, 10)), tick_seconds()) for _ in range(3)]
    one, ten, tick = np.min(rounds, axis=0)
    row("MERS in Korea", f"{one / tick:.1f} T ({one:.2f} s)", "20 T", one <= 20 * tick)
    row("Ten times the cases", f"{ten / one:.1f} times as long", "15 times", ten <= 15 * one)
    many = copies(table, 100_000 // len(table) + 1)
    row(f"{len(many):,} cases", f"{seconds(many) / tick:.0f} T")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "calibration"])
    parser.add_argument("file", nargs="?", help="mers_korea_2015 of the R package `outbreaks`")
    parser.add_argument("--outbreaks", type=int, default=200)
    parser.add_argument("--truths", choices=["prior", "usual"], default="prior")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", hf.HawkesflowWarning)
    if arguments.what == "speed":
        speed(arguments.file or parser.error("give the file"))
    else:
        calibration(arguments.outbreaks, arguments.truths)
