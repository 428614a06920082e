"""Harm runs at seeded random moments, and check that resuming gives the same bytes.

    python benchmarks/crashes.py --rounds 50

Each round harms a first run, an extension or an overwrite in one of six ways:

- SIGKILL of a worker, of the scheduler or of the whole run.
- A lost file: the run is killed, and then a finished task's file is removed or cut short.
- A full disk. It is a small tmpfs in a mount namespace of the round's own; where those are not
  allowed, a limit on file sizes stands in.
- A pause: SIGSTOP until another run, as if on another machine, has taken the lock and is replacing
  the store, and then SIGCONT.
"""

import argparse
import contextlib
import itertools
import json
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from unittest import mock

import psutil

import hawkesflow as hf
from hawkesflow.spec.examples import example_paths
from hawkesflow.store import locks

HARMS = ("worker", "scheduler", "lost file", "disk", "pause", "run")
NEW = {
    "extends": str(example_paths()["italy_first_wave"]),
    "name": "wave",
    "simulate": {"replicates": 100},
    "solve": ["mean", "reproduction"],
}
OLD = {
    "first run": None,
    "extension": {"sweep.delta.values": [0, 7], "simulate.replicates": 50, "solve": ["mean"]},
    "overwrite": {"modulation.after": 0.2, "simulate.replicates": 5},
}
PRIVATE = ["unshare", "--map-root-user", "--mount"]


def contents(out):
    root = out / "wave.zarr"
    return {str(p.relative_to(root)): p.read_bytes() for p in root.rglob("*") if p.is_file()}


def require_same(out, expected, fault):
    """Name the files that differ, and keep both stores to look into."""
    ours, theirs = contents(out), contents(expected)
    if keys := sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key)):
        kept = Path(tempfile.mkdtemp(prefix="crashes-"))
        shutil.copytree(out, kept / "harmed")
        shutil.copytree(expected, kept / "expected")
        raise AssertionError(f"{fault} in {', '.join(keys)}. See {kept}")


def start(stack, *arguments, **options):
    """A process group that ends with the round."""
    process = subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)], start_new_session=True, **options
    )
    stack.callback(process.wait)
    stack.callback(signal_group, process)
    return process


def signal_group(process, sent=signal.SIGKILL):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, sent)


def start_cluster(stack, folder):
    """`dask scheduler` and two `dask worker` processes, on loopback."""
    file = folder / "scheduler.json"
    file.unlink(missing_ok=True)
    common = ["--host", "127.0.0.1", "--scheduler-file", file, "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    quiet = {"stderr": subprocess.DEVNULL}
    scheduler = start(stack, "dask", "scheduler", "--port", 0, *common, **quiet)
    for _ in range(2):
        start(stack, "dask", "worker", "--nthreads", 1, "--no-nanny", *common, **quiet)
    while not file.exists() or not file.stat().st_size:
        time.sleep(0.05)
    return scheduler, ["--scheduler-file", file]


def workers_of(run):
    found = []
    with contextlib.suppress(psutil.NoSuchProcess):
        for child in psutil.Process(run.pid).children():
            command = " ".join(child.cmdline())
            found += child.children() if "forkserver" in command else []
            found += [child] * ("spawn_main" in command)
    return found


def receipts(out):
    return {
        Path(top, name)
        for top, _, names in os.walk(out)
        for name in names
        if name.startswith("simulate.")
    }


def fill(out):
    with contextlib.suppress(OSError), (out / "filler").open("wb", buffering=0) as filler:
        while filler.write(bytes(4096)):
            pass


def take_over(run, out, dice):
    """Pause a run past its lease, and wake it while or after another one replaces its store."""
    signal_group(run, signal.SIGSTOP)
    lock, delay = out / ".wave.zarr.work/lock.1", dice.uniform(0, 3)

    def wake():
        deadline = time.monotonic() + 120
        while lock.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        time.sleep(delay)
        signal_group(run, signal.SIGCONT)

    waking = threading.Thread(target=wake, daemon=True)
    waking.start()
    # Here a paused run would keep its lock. From elsewhere it looks dead, after a shortened lease.
    with mock.patch.multiple(locks, _machine=lambda: "elsewhere", HEARTBEAT_SECONDS=0.5):
        hf.run(NEW, out, overrides=OLD["overwrite"], overwrite=True, workers=0, progress=False)
    waking.join()


def lose_file(out, dice):
    """Harm a finished file of the store or of its draft, and see that reading it fails."""
    receipt = dice.choice(sorted(path for path in receipts(out) if "/lock." not in str(path)))
    key = dice.choice(sorted(json.loads(receipt.read_text())["content"]["files"]))
    path = receipt.parents[1] / key
    if dice.random() < 0.5:
        path.unlink()
    else:
        os.truncate(path, dice.randrange(path.stat().st_size))
    with contextlib.suppress(hf.RunError):
        hf.open(receipt.parents[1])[key.partition("/")[0]].compute()
        raise AssertionError(f"{key} was read without a word")


def play(number, seed, folder, has_own_disk):
    """One round. Returns what happened, or raises AssertionError."""
    dice = random.Random(f"{seed} {number}")
    lap, turn = divmod(number, len(HARMS))
    harm, stage = HARMS[turn], list(OLD)[(lap + turn) % len(OLD)]
    out = Path(tempfile.mkdtemp(dir=folder))
    if has_own_disk:
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", out], check=True)
    if OLD[stage]:
        shutil.copytree(folder / stage, out, dirs_exist_ok=True)
    tasks, before = len(receipts(folder / "undisturbed")), receipts(out)
    wanted, delay = dice.randrange(tasks), dice.uniform(0, 0.15)
    wanted = max(wanted, int(harm in ("lost file", "pause")))
    with contextlib.ExitStack() as stack:
        scheduler, where = (
            start_cluster(stack, folder) if harm == "scheduler" else (None, ["--workers", 2])
        )
        flags = ["--out", out, "--quiet", *where, *["--overwrite"] * (stage == "overwrite")]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        run = start(stack, "hawkesflow", "run", folder / "spec.yaml", *flags, **pipes)
        while run.poll() is None and not (
            (out / ".wave.zarr.work").exists()
            and len(receipts(out) - before) >= wanted
            and (harm != "worker" or workers_of(run))
        ):
            time.sleep(0.01)
        time.sleep(delay)
        with contextlib.suppress(psutil.NoSuchProcess):
            if harm == "worker":
                for worker in workers_of(run)[:1]:
                    worker.kill()
            elif harm == "pause":
                take_over(run, out, dice)
            elif harm != "disk":
                signal_group(scheduler or run)
            elif has_own_disk:
                fill(out)
            else:
                for process in (psutil.Process(run.pid), *workers_of(run)):
                    process.rlimit(resource.RLIMIT_FSIZE, (100, 100))
        said = run.communicate(timeout=180)[1]
    assert "Traceback" not in said, said
    killed = dict.fromkeys(["run", "lost file"], (0, -signal.SIGKILL))
    assert run.returncode in {"worker": [0], **killed}.get(harm, [0, 1]), said
    if harm == "pause":
        assert not run.returncode or "lost its lock" in said or "was replaced" in said, said
        require_same(out, folder / "overwrite", "the woken run harmed the store")
    elif OLD[stage]:
        left = hf.open(out / "wave.zarr")
        either = [hf.open(folder / each / "wave.zarr") for each in (stage, "undisturbed")]
        assert any(map(left.identical, either)), "neither the old data nor the new is whole"
    (out / "filler").unlink(missing_ok=True)
    if harm == "lost file":
        lose_file(out, dice)
    if run.returncode or harm in ("lost file", "pause"):
        overwrite = stage == "overwrite" or harm == "pause"
        hf.run(NEW, out, workers=0, overwrite=overwrite, progress=False)
    require_same(out, folder / "undisturbed", "the resumed store differs")
    how = "file size limit" if harm == "disk" and not has_own_disk else harm
    return f"{stage}, {how} after {wanted} of {tasks} tasks: exit {run.returncode}, identical"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rounds", type=int, default=50)
    parser.add_argument("--only", choices=HARMS, action="append", help="play just these harms")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--inside", nargs=2, help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if asked.inside:
        print(play(int(asked.inside[0]), asked.seed, Path(asked.inside[1]), has_own_disk=True))
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        trial = [*PRIVATE, "mount", "-t", "tmpfs", "tmpfs", name]
        can_mount = (
            shutil.which("unshare") and not subprocess.run(trial, capture_output=True).returncode
        )
        (folder / "spec.yaml").write_text(json.dumps(NEW))
        for stage, overrides in {**OLD, "undisturbed": {}}.items():
            if overrides is not None:
                hf.run(NEW, folder / stage, overrides=overrides, workers=0, progress=False)
        numbers = (n for n in itertools.count() if HARMS[n % len(HARMS)] in (asked.only or HARMS))
        for number in itertools.islice(numbers, asked.rounds):
            print(f"round {number + 1}: ", end="", flush=True)
            if HARMS[number % len(HARMS)] == "disk" and can_mount:
                again = [__file__, "--seed", str(asked.seed), "--inside", str(number), name]
                subprocess.run([*PRIVATE, sys.executable, *again], check=True)
            else:
                print(play(number, asked.seed, folder, has_own_disk=False))
    print(f"All {asked.rounds} rounds ended with the bytes of an undisturbed run.")


if __name__ == "__main__":
    main()
