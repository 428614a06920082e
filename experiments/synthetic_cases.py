"""Print synthetic_cases.csv: an invented outbreak's line list, with the gaps of a real one."""

import numpy as np

import hawkesflow as hf

ORIGIN, LAST_DAY = np.datetime64("2031-03-03"), 59
# R is 2 until measures begin to show on day 30, and 0.5 from then on.
MODEL = hf.Model(
    immigrants={"count": 2},
    kernel={"type": "gamma", "mean": 9, "sd": 4, "dispersion": 0.3},
    modulation={"type": "switch", "day": 29, "before": 2, "after": 0.5},
)
LABEL = "# SYNTHETIC: simulated by hawkesflow in synthetic_cases.py. These are not real people."


def rows():
    runs = (hf.family_tree(MODEL, end=LAST_DAY, seed=seed) for seed in range(100))
    cases, random = next(run for run in runs if 60 <= len(run) <= 120), np.random.default_rng(0)
    for case, parent, time in cases[["case", "parent", "infected_day"]].itertuples(index=False):
        onset = ORIGIN + int(np.ceil(time))
        report = min(onset + random.poisson(2), ORIGIN + LAST_DAY)
        source = f"{parent + 1:03}" if parent >= 0 and random.random() < 0.7 else ""
        known = "" if parent >= 0 and random.random() < 0.05 else onset
        yield f"{case + 1:03},{known},{report},{source},{'yes' if parent < 0 else 'no'}"


if __name__ == "__main__":
    print("\n".join([LABEL, "id,onset,report,source,abroad", *rows()]))
