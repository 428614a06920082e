"""Print synthetic_outbreak.csv: one run of synthetic_model.yaml, as an agency might report it."""

from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

import hawkesflow as hf

LAST_DAY = 130
MORTALITY = 0.01
WEEKDAYS = np.array([0.9, 1.15, 1.15, 1.1, 1.1, 0.9, 0.7])
LABEL = "# SYNTHETIC: simulated by hawkesflow from synthetic_model.yaml. These are not real people."


def outbreak(seed):
    spec = YAML(typ="safe").load(Path(__file__).with_name("synthetic_model.yaml"))
    start, origin = spec["time"]["start"], np.datetime64(spec["time"]["origin"])
    run = hf.simulate(hf.Model(**spec["model"]), start=start, end=LAST_DAY, replicates=1, seed=seed)
    days = run["day"].values
    infections, detected = (
        np.diff(run[name].values[0], prepend=0).astype(int) for name in ("infected", "detected")
    )
    random = np.random.default_rng(seed)
    cases = detected * WEEKDAYS[days % 7] * random.gamma(100, 1 / 100, len(days))
    fatal = np.repeat(days, random.binomial(infections, MORTALITY))
    fatal = fatal - random.random(len(fatal))
    to_onset = random.triangular(2, 4, 12, len(fatal)) + 2
    died = np.ceil(fatal + to_onset + random.gamma(1.65, 8.45, len(fatal)))
    rows = [
        f"{origin + day},{reported:.0f},{(died == day).sum()},{infected}"
        for day, reported, infected in zip(days, cases, infections, strict=True)
        if day >= 0
    ]
    return "\n".join([LABEL, "date,cases,deaths,true_infections", *rows])


if __name__ == "__main__":
    print(outbreak(seed=1))
