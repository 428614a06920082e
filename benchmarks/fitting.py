"""The time of the first wave's least-squares fit, against 20 exact replicates of it.

    python benchmarks/fitting.py [ITALY_CSV]

The file is the Protezione Civile's national series; by default, italy_national.csv in
$HAWKESFLOW_TEST_DATA. Without one, the cases are one simulated first wave. The fit's time includes
reading the spec and the file, all starts and the diagnostics. Both run on one core, compiled.
"""

import os
import sys
import tempfile
import timeit
import warnings
from pathlib import Path

from ruamel.yaml import YAML

import hawkesflow as hf

EXPERIMENTS = Path(__file__).parents[1] / "experiments"


def cases_file(model, folder):
    if len(sys.argv) > 1:
        return Path(sys.argv[1])
    if real := os.environ.get("HAWKESFLOW_TEST_DATA"):
        return Path(real, "italy_national.csv")
    run = hf.simulate(model, start=-20, end=120, replicates=1, seed=1).sel(day=slice(0, None))
    path = Path(folder, "simulated.csv")
    run["detected"].isel(replicate=0).to_series().rename("totale_casi").to_csv(path)
    return path


def main():
    warnings.simplefilter("ignore", hf.HawkesflowWarning)
    model = hf.Model(**YAML(typ="safe").load(EXPERIMENTS / "italy_model.yaml")["model"])
    with tempfile.TemporaryDirectory() as folder:
        data = cases_file(model, folder)
        jobs = [
            lambda: hf.fit(EXPERIMENTS / "italy_first_wave_fit.yaml", out=None, data=data),
            lambda: hf.simulate(
                model, start=-20, end=154, replicates=20, seed=1, engine="exact", threads=1
            ),
        ]
        fit, replicates = (min(timeit.repeat(job, number=1, repeat=4)) for job in jobs)
    print(f"least-squares fit to {data.name}: {fit:.3f} s")
    print(f"20 exact replicates: {replicates:.3f} s")
    print(f"ratio: {fit / replicates:.2f} (target: under 1)")


if __name__ == "__main__":
    main()
