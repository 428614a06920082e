"""What reading a line list of 400,000 rows costs, beside pandas reading and counting the same file.

python benchmarks/reading.py
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import row

import hawkesflow as hf

ROWS = 400_000
# Each in a process of its own, so that neither reuses what the other has freed.
MEMORY = """
import sys, reading
def peak():
    return int(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
work, before = getattr(reading, sys.argv[1]), (reading.hf.read_counts, peak())[1]
work(sys.argv[2])
print((peak() - before) / 1000)
"""


def line_lists():
    random = np.random.default_rng(0)
    onset = pd.Timestamp("2030-01-01") + pd.to_timedelta(random.uniform(0, 365, ROWS), "D")
    cases = pd.DataFrame(
        {
            "id": np.char.add("C", np.arange(ROWS).astype(str)),
            "onset": onset.to_numpy().astype("M8[D]").astype(str),
            "age": random.integers(95, size=ROWS),
            "sex": random.choice(["f", "m"], ROWS),
            "region": random.choice(["Île-de-France", "Bretagne", "Nord, Est"], ROWS),
        }
    )
    yield "five columns", cases
    yield "two columns", cases[["id", "onset"]]
    yield "times of day", cases.assign(onset=onset.to_numpy().astype("M8[s]").astype(str))


def with_hawkesflow(path):
    return hf.read_counts(path, count_rows=True, date="onset")["count"].to_numpy()


def with_pandas(path):
    days = pd.to_datetime(pd.read_csv(path)["onset"]).dt.normalize()
    return days.value_counts().sort_index().to_numpy()


def cpu_seconds(work, path):
    began = time.process_time()
    work(path)
    return time.process_time() - began


def megabytes(work, path):
    command = [sys.executable, "-c", MEMORY, work.__name__, path]
    return float(subprocess.check_output(command, cwd=Path(__file__).parent))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hf.HawkesflowWarning)
    both = with_hawkesflow, with_pandas
    with tempfile.TemporaryDirectory() as folder:
        for name, cases in line_lists():
            cases.to_csv(path := Path(folder, f"{name}.csv"), index=False)
            np.testing.assert_array_equal(with_hawkesflow(path), with_pandas(path))
            own, peer = np.min([[cpu_seconds(work, path) for work in both] for _ in range(3)], 0)
            measured = f"{own:.2f} s, {own / peer:.1f} times pandas"
            row(f"A line list with {name}", measured, "10", bool(own <= 10 * peer))
        own, peer = (megabytes(work, Path(folder, "five columns.csv")) for work in both)
        row("Memory added, with five columns", f"{own:.0f} MB, {own / peer:.1f} times pandas")
