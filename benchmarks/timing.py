"""The yardstick and the models that the benchmarks share."""

import time
from concurrent.futures import ThreadPoolExecutor

import psutil

import hawkesflow as hf

FIRST_WAVE = {
    "immigrants": {"count": 370},
    "kernel": {"type": "covid19"},
    "modulation": {"type": "ramp", "start": -3, "end": 30, "before": 3.71, "after": 0.315},
    "detection": {"type": "linear", "start": 0, "slope": 0.000115},
}
TIMES = {"start": -20, "end": 154}


def first_wave(**parts):
    return hf.Model(**(FIRST_WAVE | parts))


def seconds(work, clock=time.perf_counter):
    began = clock()
    work()
    return clock() - began


def best(work, rounds=5):
    """The least time of several rounds, after one that compiles."""
    work()
    return min(seconds(work) for _ in range(rounds))


def added_megabytes(work):
    """The most that the work adds to this process's memory, sampled each ms, and its result."""
    process = psutil.Process()
    before = peak = process.memory_info().rss
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        while not running.done():
            time.sleep(0.001)
            peak = max(peak, process.memory_info().rss)
    return (peak - before) / 1e6, running.result()


def tick_seconds(clock=time.perf_counter):
    """T: one run of tick's exponential Hawkes process, which makes about 1.2 million events."""
    from tick.hawkes import SimuHawkesExpKernels

    process = SimuHawkesExpKernels(
        adjacency=[[0.9]], decays=[[0.1]], baseline=[1000.0], end_time=200, seed=1, verbose=False
    )
    return seconds(process.simulate, clock)


def beside(work, peer, rounds=7):
    """The least times of the work and of a peer, run in turn so that both meet the same noise."""
    work(), peer()
    pairs = [(seconds(work), seconds(peer)) for _ in range(rounds)]
    return min(own for own, _ in pairs), min(other for _, other in pairs)


def beside_tick(work, rounds=7):
    """The same beside tick, whose set-up is not timed."""
    work()
    pairs = [(seconds(work), tick_seconds()) for _ in range(rounds)]
    return min(own for own, _ in pairs), min(tick for _, tick in pairs)


def row(work, measured, target="", is_met=None):
    verdict = {None: "", True: "met", False: "MISSED"}[is_met]
    print(f"{work:<58}{measured:>32}  {target:<14}{verdict}".rstrip(), flush=True)
