"""Populations beside epydemix, MEmilio and tick, on one core: an SEIR model of 16 ages for a year.

With HAWKESFLOW_TEST_DATA set to a folder that has Italy's files in populations/, the ages and their
contacts are Italy's. Otherwise they are invented. The peers are given these arrays, and download
nothing.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd
from timing import beside, beside_tick, best, row

import hawkesflow as hf
from hawkesflow.engines.solvers.solver import solve

DAYS, FIRST, LATENT, INFECTIOUS, R0 = 365, 10, 3, 5, 2.5
STAGES = [
    {"duration": {"type": "exponential", "mean": LATENT}, "rate": 0},
    {"duration": {"type": "exponential", "mean": INFECTIOUS}, "rate": R0 / INFECTIOUS},
]
SEIR = {"type": "staged", "classes": {"all": {"probability": 1, "stages": STAGES}}}
BEDS = {"probability": 0.03, "delay": {"type": "gamma", "mean": 11, "sd": 5}}
BEDS["stay"] = {"type": "gamma", "mean": 9, "sd": 7}


def ages():
    """The sizes of 16 ages, and their contacts."""
    if "HAWKESFLOW_TEST_DATA" not in os.environ:
        gaps = np.abs(np.subtract.outer(np.arange(16), np.arange(16)))
        return np.full(16, 3_750_000.0), 0.3 + 4 * np.exp(-gaps)
    folder = Path(os.environ["HAWKESFLOW_TEST_DATA"], "populations")
    sizes = pd.read_csv(folder / "population_italy_wpp2020.csv")["population"].to_numpy(float)
    settings = (pd.read_csv(path, index_col=0) for path in folder.glob("prem2021_italy_*.csv"))
    return sizes, sum(each.to_numpy() for each in settings)


SIZES, CONTACTS = ages()
RATE = R0 / INFECTIOUS / np.linalg.eigvals(CONTACTS).real.max()


def model(regions=1, people=None, neighbours=2, **more):
    """The ages in each of a ring of regions, whose people meet so many of the others."""
    ring = np.eye(regions)
    for shift in range(1, min(neighbours, regions - 1) + 1):
        ring += 0.01 * np.roll(np.eye(regions), shift, axis=1)
    sizes = np.tile(SIZES, regions) * (people or SIZES.sum()) / SIZES.sum() / regions
    groups = {
        f"g{number}": {"population": round(size), "immigrants": {"count": FIRST}}
        for number, size in enumerate(sizes)
    }
    contacts = np.kron(ring, CONTACTS)
    return hf.Model(
        kernel=SEIR, groups=groups, contacts={"matrix": contacts, "transpose": False}, **more
    )


def epydemix_runs(count):
    from epydemix import EpiModel
    from epydemix.population import Population

    people = Population("local")
    people.add_population(SIZES, [str(age) for age in range(16)])
    people.add_contact_matrix(CONTACTS, "all")
    peer = EpiModel(compartments=list("SEIR"), use_default_population=True)
    peer.set_population(people)
    peer.add_transition(source="S", target="E", params=(RATE, "I"), kind="mediated")
    peer.add_transition(source="E", target="I", params=1 / LATENT, kind="spontaneous")
    peer.add_transition(source="I", target="R", params=1 / INFECTIOUS, kind="spontaneous")
    nobody = np.zeros(16, int)
    first = {"S": SIZES.astype(int) - FIRST, "E": nobody + FIRST, "I": nobody, "R": nobody}
    return lambda: peer.run_simulations("2020-01-01", "2020-12-31", first, Nsim=count, rng=1)


def memilio_mean():
    import memilio.simulation as mio
    from memilio.simulation import oseir

    mio.set_log_level(mio.LogLevel.Off)
    peer, states = oseir.Model(16), oseir.InfectionState
    for age, size in enumerate(SIZES):
        group = mio.AgeGroup(age)
        peer.parameters.TimeExposed[group] = LATENT
        peer.parameters.TimeInfected[group] = INFECTIOUS
        peer.parameters.TransmissionProbabilityOnContact[group] = RATE
        peer.populations[group, states.Exposed] = FIRST
        peer.populations[group, states.Susceptible] = size - FIRST
    peer.parameters.ContactPatterns.cont_freq_mat[0].baseline = CONTACTS

    def run():
        path = oseir.interpolate_simulation_result(oseir.simulate(0, DAYS, 0.1, peer))
        return 1 - path.as_ndarray()[1::4, -1].sum() / SIZES.sum()

    return run


def runs(of, engine, count):
    return lambda: hf.simulate(of, 0, DAYS, count, engine=engine, threads=1)


def mean(of):
    """The solver's arrays, as a sweep takes them."""
    return lambda: solve(of, 0, np.arange(DAYS + 1), ["mean"]).values["infected_mean"][-1]


def beside_peers():
    italy, peer = model(), memilio_mean()
    own, theirs = beside(runs(italy, "cohort", 200), epydemix_runs(3))
    own, theirs = own / 200, theirs / 3
    measured = f"{1e3 * own:.2f} ms = {1e3 * theirs:.0f} ms/{theirs / own:.0f}"
    row("A cohort run of 16 ages, beside epydemix", measured, "1/100", 100 * own <= theirs)
    shares = f"{mean(italy)() / SIZES.sum():.6f}, {peer():.6f}"
    row("The share infected, here and by MEmilio's ODE", shares)
    for name, work, target in (
        ("The mean of 16 ages, beside MEmilio", mean(italy), 1),
        ("  as a Dataset, from hf.solve", lambda: hf.solve(italy, 0, DAYS, "mean"), 2),
    ):
        own, theirs = beside(work, peer, 100)
        measured = f"{1e3 * own:.2f} ms = {own / theirs:.2f} x {1e3 * theirs:.2f} ms"
        row(name, measured, f"{target} x", own <= target * theirs)
    million = runs(model(people=1e6), "exact", 2)
    infections = float(million().infected[:, -1].sum())
    own, tick = beside_tick(million, 5)
    ratio = own / infections / (tick / 1.2e6)
    measured = f"{1e9 * own / infections:.0f} ns = {ratio:.1f} tick events"
    row("An exact infection, among a million people", measured, "1.5", ratio <= 1.5)


def with_rules():
    brake = {"per": 100_000, "above": 50, "below": 35, "delay": 3, "min_days": 14}
    cases = {
        "new infections": ({}, {"watch": "infected", "scale": {"modulation": 0.35}} | brake),
        "beds": (
            {"outcomes": {"beds": BEDS}},
            {"watch": "beds_current", "scale": {"modulation": 0.35}} | brake,
        ),
    }
    for name, (parts, rule) in cases.items():
        count = 40 if parts else 200
        # A rule that changes nothing leaves the same draws to be made, so that only it is timed.
        idle = rule | {"scale": {"modulation": 1 - 1e-9}}
        for label, each in ((f"A rule on {name}", idle), ("  that cuts μ to 0.35", rule)):
            ruled, plain = model(rules={"brake": each}, **parts), model(**parts)
            own, without = beside(runs(ruled, "cohort", count), runs(plain, "cohort", count))
            measured, is_idle = f"{own / without:.2f} cohort runs without it", each is idle
            row(label, measured, "1.2" * is_idle, own <= 1.2 * without if is_idle else None)


def by_groups():
    import tracemalloc

    for regions, neighbours in ((1, 0), (10, 2), (21, 2), (21, 20)):
        of = model(regions, neighbours=neighbours)
        entries = 256 * regions * (1 + min(neighbours, regions - 1))
        row(f"{16 * regions} groups, {entries:,} entries", "")
        million = model(regions, 1e6, neighbours)
        works = {"mean": (mean(of), 1), "cohort run": (runs(of, "cohort", 20), 20)}
        works["exact run, of a million"] = (runs(million, "exact", 1), 1)
        for name, (work, count) in works.items():
            seconds = best(work, 2) / count
            tracemalloc.start()
            work()
            megabytes = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            row(f"  {name}", f"{1e3 * seconds:.1f} ms, {megabytes:.0f} MB for {count}")


def fixed_times():
    """Two years in which half of the people are immune at first."""

    def two_years(waning):
        people = {"size": 1e6, "immune": 0.5, "waning": waning}
        kernel = {"type": "gamma", "mean": 5, "sd": 2, "r0": 2.5}
        of = hf.Model(immigrants={"count": 10}, kernel=kernel, population=people)
        return lambda: solve(of, 0, np.arange(731), ["mean", "reproduction"])

    for waning in (180, 180.3):
        own, broad = beside(two_years(waning), two_years({"type": "gamma", "mean": 180, "sd": 60}))
        measured = f"{1e3 * own:.0f} ms = {own / broad:.1f} x a gamma's"
        row(f"The mean and R, with a waning of {waning} days", measured, "3 x", own <= 3 * broad)


def random_model(seed, people, first):
    """Two groups, with a kernel of each kind in turn."""
    rng = np.random.default_rng(seed)
    mean, r0 = rng.uniform(4, 8), rng.uniform(1.8, 4)
    spell = {"type": "gamma", "mean": mean, "sd": mean * rng.uniform(0.3, 0.8)}
    stages = [{"duration": rng.uniform(1, 4), "rate": 0}, {"duration": spell, "rate": r0 / mean}]
    kernels = [
        SEIR,
        spell | {"r0": r0, "dispersion": rng.uniform(0.3, 2)},
        {"type": "staged", "classes": {"all": {"probability": 1, "stages": stages}}},
    ]
    young = round(people * rng.uniform(0.2, 0.5))
    return hf.Model(
        immigrants={"count": first},
        kernel=kernels[seed % 3],
        detection=rng.uniform(0.01, 0.08) * bool(seed % 3),
        groups={"young": {"population": young}, "old": {"population": people - young}},
        contacts={"matrix": rng.uniform(0.5, 2, (2, 2)), "reciprocal": True, "transpose": False},
    )


def cohort_bias():
    """Cohorts less the exact engine, ± a standard error, over the runs that infect a fifth."""
    cases = [(200, 1, 20_000)] * 3 + [(5000, 1, 3000)] * 3 + [(5000, 50, 2000)] * 3
    for seed, (people, first, count) in enumerate(cases):
        of, means, variances = random_model(seed, people, first), [], []
        for engine in ("cohort", "exact"):
            ds = hf.simulate(of, 0, 200, count, seed, engine, threads=1, progress=False)
            size, active = ds.infected.values[:, -1], ds.active.values
            is_large = size > people / 5
            figures = size[is_large], active[is_large].max(1), active[is_large].argmax(1), is_large
            means.append([each.mean() for each in figures])
            variances.append([each.var() / len(each) for each in figures])
        scale = np.array([means[1][0], means[1][1], 1, 1])
        gaps, errors = np.subtract(*means) / scale, np.sqrt(np.add(*variances)) / scale
        text = "size {:+.2%} ± {:.2%}, peak {:+.2%} ± {:.2%}, day {:+.2f} ± {:.2f}, "
        text += "take-off {:+.3f} ± {:.3f}"
        is_met = bool((np.abs(gaps) <= [0.005, 0.01, 0.5, 0] + 3 * errors).all())
        row(f"{people:,} people, {first} first", text.format(*np.c_[gaps, errors].flat), "", is_met)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--accuracy", action="store_true", help="cohorts against the exact engine")
    if parser.parse_args().accuracy:
        cohort_bias()
    else:
        beside_peers()
        with_rules()
        fixed_times()
        by_groups()
