"""A forecast with three cuts and its brief page, over a plain forecast and its report.

python benchmarks/cuts.py                     # on the example's invented country
python benchmarks/cuts.py --data DIR          # on Belgium up to 2020-10-12
python benchmarks/cuts.py --release CHECKOUT  # also over another version's forecast of the cases

Each command is a new process, whose CPU time counts. They take turns so that all meet the same
noise. The cuts include the search for the smallest that keeps under capacity.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import row

from hawkesflow.spec.examples import example_paths

TARGET = 2
CUTS = ["--cut", "20%,40%,60%"]


def cpu_seconds(folder, code, *words):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    env = os.environ | {"PYTHONPATH": str(code)}
    command = [sys.executable, "-m", "hawkesflow", *map(str, words)]
    subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def options(data):
    """Those for the cases, and those that add the beds."""
    if data is None:
        file = example_paths()["synthetic_beds"].with_suffix(".csv")
        return [file, "--column", "cases"], ["--beds", "beds", "--capacity", 600]
    cases = [data / "belgium/cases.csv", "--column", "CASES", "--sum", "--to", "2020-10-12"]
    beds = ["--beds-file", data / "belgium/hospitals.csv", "--beds", "TOTAL_IN_ICU"]
    return cases, [*beds, "--capacity", 1000]


def main(data, release, rounds):
    cases, beds = options(data and data.resolve())
    here = Path(__file__).resolve().parents[1]
    plain = {"the same with no cuts, and its report": (here, beds)}
    plain |= {"the other version's cases and report": (release.resolve(), [])} if release else {}
    times = {}
    for _ in range(rounds):
        for name, (code, more) in {"cuts": (here, beds + CUTS), **plain}.items():
            with tempfile.TemporaryDirectory() as out:
                given = [*cases, *more, "--mean", 4.8, "--sd", 2.3, "--weeks", 6, "--out", out]
                first = cpu_seconds(out, code, "forecast", *given)
                pages = {"HTML": ["--brief"], "PDF": ["--brief", "-o", "a.pdf"]}
                for key, flags in (pages if name == "cuts" else {name: []}).items():
                    both = first + cpu_seconds(out, code, "report", "forecast.zarr", *flags)
                    times[key] = min(both, times.get(key, both))
    for form in ("HTML", "PDF"):
        row(f"Three cuts and the brief page, as {form}", f"{times[form]:.1f} s")
        for name in plain:
            ratio = times[form] / times[name]
            row(f"  over {name}", f"{ratio:.2f} times", f"{TARGET} times", ratio <= TARGET)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder that holds belgium/")
    parser.add_argument("--release", type=Path, help="a checkout of another version")
    parser.add_argument("--rounds", type=int, default=3)
    main(**vars(parser.parse_args()))
