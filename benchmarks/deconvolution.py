"""How well deconvolution and spreading recover the infections of simulated epidemics.

    python benchmarks/deconvolution.py

Each epidemic is one run of experiments/synthetic_model.yaml, in which 1% of infections end in
death. Errors are summed over days 0 to 90, of 130 with data, as a share of those days' infections.
"""

import runpy
import tempfile
import warnings
from pathlib import Path

import numpy as np

import hawkesflow as hf

EXPERIMENTS = Path(__file__).parents[1] / "experiments"
EPIDEMICS = 40


def main():
    warnings.simplefilter("ignore", hf.HawkesflowWarning)
    outbreak = runpy.run_path(str(EXPERIMENTS / "synthetic_outbreak.py"))["outbreak"]
    errors, held = {"spread": [], "deconvolve": []}, []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(EPIDEMICS):
            (path := Path(folder, "outbreak.csv")).write_text(outbreak(seed))
            truth = hf.read_counts(path, "true_infections")["count"].sel(day=slice(0, 90))
            for method, found in errors.items():
                result = hf.invert(
                    EXPERIMENTS / "synthetic_inversion.yaml",
                    out=None,
                    data=path,
                    overrides={"invert.method": method, "invert.warm_up": 10},
                ).sel(day=truth["day"])
                found.append(abs(result["infections"] - truth).sum() / truth.sum())
            held.append((result["infections_low"] <= truth) & (truth <= result["infections_high"]))
    for method, found in errors.items():
        print(f"{method}: mean error {np.mean(found):.1%} over {EPIDEMICS} epidemics")
    print(f"the 90% band held the day's infections on {np.mean(held):.1%} of days")


if __name__ == "__main__":
    main()
