"""What an empty cache of compiled code costs.

python benchmarks/compiling.py          # a part of `make bench`
python benchmarks/compiling.py --all    # and `hawkesflow compile`
"""

import argparse
import io
import os
import re
import subprocess
import sys
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from timing import row, seconds

RELEASE, COMMIT, ROOT = "1.1.0", "101e9e9", Path(__file__).parents[1]

COLD_DEMO = """
import time, hawkesflow as hf
from numba.core import event
class Clock(event.Listener):
    depth = seconds = 0
    def on_start(self, _):
        self.seconds -= 0 if self.depth else time.process_time()
        self.depth += 1
    def on_end(self, _):
        self.depth -= 1
        self.seconds += 0 if self.depth else time.process_time()
run = hf.run
with event.install_listener("numba:compiler_lock", clock := Clock()):
    run("experiments/italy_first_wave.yaml", {out!r}, workers=0, progress=False)
print(clock.seconds)"""


def python(*arguments, folder, cache, tree=ROOT):
    environment = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": f"{cache}/numba"}
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, env=environment, text=True, cwd=folder)


def town(rounds=3):
    """The command on the clock, with its workers, first with an empty cache and then again."""
    spec = re.search(r"# town\.yaml\n.*?(?=```)", (ROOT / "README.md").read_text("utf-8"), re.S)[0]

    def pair():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "town.yaml").write_text(spec, "utf-8")

            def run(out):
                command = "-m", "hawkesflow", "run", "town.yaml", "--quiet", "--out", out
                return seconds(lambda: python(*command, folder=folder, cache=folder))

            return run("cold"), run("warm")

    cold, warm = map(min, zip(*(pair() for _ in range(rounds)), strict=True))
    measured = f"{cold:.1f} s = {cold / warm:.1f} x {warm:.1f} s"
    row(
        "The town, with an empty cache and a full one",
        measured,
        "3 times",
        cold <= 3 * warm,
    )


def compiling_seconds(tree):
    """The processor time that the demo of this source tree spends in numba, with no cache."""
    with tempfile.TemporaryDirectory() as out:
        return float(python("-c", COLD_DEMO.format(out=out), folder=tree, cache=out, tree=tree))


def demo():
    work = f"Compiling for the demo, beside {RELEASE}"
    try:
        command = ["git", "archive", "--format=zip", COMMIT]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        row(f"{work}, which git lacks", f"{compiling_seconds(ROOT):.1f} s")
        return
    # Both at once, so that they meet the same noise.
    with tempfile.TemporaryDirectory() as released, ThreadPoolExecutor(2) as pool:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(released)
        now, then = pool.map(compiling_seconds, (ROOT, released))
    row(work, f"{now:.1f} s = {now / then:.2f} x {then:.1f} s", "0.6 times", now <= 0.6 * then)


def everything():
    with tempfile.TemporaryDirectory() as folder:
        command = "-m", "hawkesflow", "compile", "--quiet"
        taken = seconds(lambda: python(*command, folder=folder, cache=folder))
        size = sum(path.stat().st_size for path in Path(folder).rglob("*.nbc"))
    row("hawkesflow compile", f"{taken:.0f} s, {size / 1e6:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--all", action="store_true")
    is_all = parser.parse_args().all
    row("Work", "Measured", "Target")
    town()
    demo()
    if is_all:
        everything()
