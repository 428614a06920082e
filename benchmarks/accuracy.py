"""Every `solve` item on seeded random models: is it within its stated error, or does it warn?

    python benchmarks/accuracy.py --models 300

The models have fixed stages, jumps, and generations from hours to years. All their fixed lengths
and jumps are whole numbers of a quantum, such as a thirteenth of a week. The solvers are not told
that, but the references put a node on every quantum:

- A quarter of the models have exponential stages. Their variance, extinction and distribution, and
  their mean infected and detected, come from Kolmogorov's backward equations by Runge-Kutta.
- The others' come from two passes with about 50 and 100 steps to a unit, extrapolated.
- R is a midpoint sum, and the growth rate is put into the Euler-Lotka equation by quadrature.

The row `cohort spread` compares the variance that the cohort engine has at the step it chooses with
that at a far shorter one, on all days. The row `population` puts the model in a small town, and
compares every mean with that from far shorter steps. With `--groups`, each model is solved as
three groups that together are the same process, and judged against the same references.
"""

import argparse
import time
from collections import defaultdict

import numpy as np
from stated_errors.cases import UNITS
from stated_errors.judges import judged

from hawkesflow.engines import SOLVERS


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--tolerance", type=float, default=1e-4)
    parser.add_argument("--items", nargs="+", default=[*SOLVERS, "cohort spread", "population"])
    parser.add_argument("--groups", action="store_true", help="solve each model as three groups")
    options = parser.parse_args()
    shares, warned, seconds = defaultdict(list), defaultdict(int), defaultdict(float)
    for seed in range(options.first, options.first + options.models):
        for item in options.items:
            # The cohort engine's step is a day at most, which is far too short for the slow models.
            if item == "cohort spread" and UNITS[seed % len(UNITS)] > 2:
                continue
            # Rules act on whole days, which only these models' references have as nodes.
            if item == "population" and UNITS[seed % len(UNITS)] != 1:
                continue
            began = time.process_time()
            share, warnings = judged(seed, item, options.tolerance, options.groups)
            seconds[item] += time.process_time() - began
            if warnings:
                warned[item] += 1
                print(f"seed {seed}, {item}: {warnings[0].split('. ')[0]}", flush=True)
                continue
            shares[item].append(share)
            if share > 1:
                print(f"seed {seed}, {item}: WRONG by {share:.2f} stated errors", flush=True)
    print(
        f"\n{'Item':<16}{'Within':>8}{'Warned':>8}{'Wrong':>8}{'Median':>8}{'Worst':>8}{'CPU':>8}"
    )
    for item, each in shares.items():
        wrong = sum(share > 1 for share in each)
        print(
            f"{item:<16}{len(each) - wrong:>8}{warned[item]:>8}{wrong:>8}"
            f"{np.median(each):>8.2f}{max(each):>8.2f}{seconds[item]:>6.0f} s"
        )
    return any(max(each) > 1 for each in shares.values())


if __name__ == "__main__":
    raise SystemExit(main())
