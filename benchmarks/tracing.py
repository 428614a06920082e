"""Contact tracing on one core: its cost for an infection, and a town beside Covasim."""

import time

from scipy.optimize import brentq
from timing import added_megabytes, row

import hawkesflow as hf

TOWN, DAYS, FIRST = 100_000, 180, 100
LATENT = {"duration": {"type": "lognormal", "mean": 4.5, "sd": 1.5}, "rate": 0}
SPREADING = {"duration": {"type": "lognormal", "mean": 8, "sd": 2}, "rate": 1 / 8}
KERNEL = {"type": "staged", "classes": {"all": {"probability": 1, "stages": [LATENT, SPREADING]}}}
DELAY = {"type": "gamma", "mean": 2, "sd": 1}


def model(people, r0, tracing, detection=0.05, **more):
    first = {"count": FIRST * people / TOWN}
    parts = {"modulation": r0, "detection": detection, "tracing": tracing, "population": people}
    return hf.Model(immigrants=first, kernel=KERNEL, **parts, **more)


def run(of, count=1):
    return hf.simulate(of, 0, DAYS, count, engine="exact", threads=1, progress=False)


def cpu_seconds(work):
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def per_infection():
    """Each team against the same model without one, in turn. The team also leaves fewer cases."""
    every = {"probability": 0.6, "backward": 0.3, "delay": DELAY}
    hiring = {"watch": "untraced", "above": 100, "scale": {"tracing.capacity": 2}}
    models = {
        "without tracing": model(1e6, 4, None, 0.1),
        "with all who are found interviewed": model(1e6, 4, every, 0.1),
        "with a capacity and a rule": model(
            1e6, 4, every | {"capacity": 2000}, 0.1, rules={"hiring": hiring}
        ),
    }
    costs = {name: [] for name in models}
    for _ in range(4):
        for name, of in models.items():
            seconds, found = cpu_seconds(lambda of=of: run(of))
            costs[name].append(seconds / found.infected[0, -1].item())
    without = min(costs.pop("without tracing"))
    row("An infection among a million, without tracing", f"{1e9 * without:.0f} ns")
    for name, each in costs.items():
        ratio = min(each) / without
        row(f"  {name}", f"{1e9 * min(each):.0f} ns = {ratio:.2f} times", "3 times", ratio <= 3)


def covasim_town():
    """The time of a run, without making its people, and the share infected."""
    import covasim as cv

    measures = [
        cv.test_prob(symp_prob=0.1, asymp_prob=0.001),
        cv.contact_tracing(trace_probs=0.3, trace_time=2),
    ]
    sizes = {"pop_size": TOWN, "pop_infected": FIRST, "n_days": DAYS, "pop_type": "hybrid"}
    sim = cv.Sim(**sizes, interventions=measures, use_waning=False, rand_seed=1, verbose=0)
    sim.initialize()
    return cpu_seconds(sim.run)[0], float(sim.results["cum_infections"][-1]) / TOWN


def beside_covasim():
    """R0 is chosen to infect Covasim's share. Our time is of a whole call, with its tables."""
    theirs, share = min(covasim_town() for _ in range(2))

    def town(r0):
        return model(TOWN, r0, {"probability": 0.3, "delay": 2})

    def infected(r0):
        return run(town(r0)).infected[0, -1].item() / TOWN

    r0 = brentq(lambda each: infected(each) - share, 1, 6, xtol=0.005)
    own = min(cpu_seconds(lambda: run(town(r0)))[0] for _ in range(7))
    row("The share of a town infected, here and in Covasim", f"{infected(r0):.3f}, {share:.3f}")
    measured = f"{1e3 * own:.1f} ms = {theirs:.2f} s/{theirs / own:.0f}"
    row("A run of that town, beside Covasim", measured, "1/50", 50 * own <= theirs)


def memory():
    """What a run touches, which is less than the room that it asks for."""
    of = model(1e7, 4, {"probability": 0.6, "delay": 2}, 0.1)
    megabytes, found = added_megabytes(lambda: run(of))
    row(f"Memory added by {found.infected[0, -1].item():,.0f} infections", f"{megabytes:.0f} MB")


if __name__ == "__main__":
    per_infection()
    memory()
    beside_covasim()
