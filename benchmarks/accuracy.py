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
import math
import time
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import integrate

from hawkesflow.engines import SOLVERS
from hawkesflow.engines.arguments import QUANTILES
from hawkesflow.engines.numerics.course import course, reach
from hawkesflow.engines.result import accuracy_warning
from hawkesflow.engines.simulators.cohort.plain.engine import CohortEngine
from hawkesflow.engines.simulators.cohort.plain.plan import make_plan
from hawkesflow.engines.simulators.cohort.plain.spread import variances
from hawkesflow.engines.solvers.backward.first_cases import log_transform
from hawkesflow.engines.solvers.backward.fourier_inversion import invert
from hawkesflow.engines.solvers.backward.one_pass import one_pass
from hawkesflow.engines.solvers.groups.mean import solve_group_mean
from hawkesflow.engines.solvers.groups.passes import mean_on_days
from hawkesflow.engines.solvers.groups.rule_calls import ruled_tables
from hawkesflow.engines.solvers.plain.mean import march_model, solve_mean
from hawkesflow.engines.solvers.solver import solve
from hawkesflow.model.process import Model
from hawkesflow.model.shapes import Shape

UNITS = (1 / 24, 1 / 4, 1, 1, 1, 2, 7, 30, 350)  # in days; a stage lasts a few
SPAN, EPSILON = 12, 1e-40


class Case(NamedTuple):
    model: Model
    days: np.ndarray
    unit: float
    step: float  # of the references; it divides the quantum
    is_markov: bool


def random_case(seed):
    rng = np.random.default_rng([12, seed])
    unit, parts = UNITS[seed % len(UNITS)], int(rng.choice([7, 10, 10, 13, 50]))
    kind = ("markov", "staged", "staged", "shape")[seed % 4]

    def length(low, high):
        return unit * max(round(rng.uniform(low, high) * parts), 1) / parts

    def duration():
        mean = length(0.2, 3)
        options = [
            {"type": "exponential", "mean": mean},
            {"type": "uniform", "low": mean, "high": mean + length(0.1, 2)},
            {"type": "gamma", "mean": mean, "sd": mean * rng.uniform(0.1, 0.9)},
            {"type": "lognormal", "mean": mean, "sd": mean * rng.uniform(0.1, 0.5)},
            *[mean] * 4,
        ]
        return options[0 if kind == "markov" else rng.integers(8)]

    def case_class(probability):
        rates = [*rng.uniform(0, 1, rng.integers(3)) * (rng.random() < 0.5), rng.uniform(0.2, 1.5)]
        rates = rng.permutation(rates) if rng.random() < 0.3 else rates
        stages = [{"duration": duration(), "rate": rate / unit} for rate in rates]
        return {"probability": probability, "detected_at_end": rng.random() < 0.5, "stages": stages}

    def profile(high, last=None):
        days = np.cumsum([0, length(0.5, 5), length(0.1, 5)])
        values = high * np.append(rng.uniform(0, 1, 2), rng.random() if last is None else last)
        points = np.c_[days, values].tolist()
        how = "step" if rng.random() < 0.7 else "linear"
        return {"type": "piecewise", "points": points, "interpolation": how}

    if kind == "shape":
        mean, lags = length(1, 4), np.cumsum([length(0, 1), length(0.3, 2), length(0.3, 2)])
        kernel = [
            {"type": "uniform", "mean": mean},
            {"type": "gamma", "mean": mean, "sd": mean * rng.uniform(0.1, 0.8)},
            {
                "type": "table",
                "points": np.c_[lags, rng.random(3)].tolist(),
                "interpolation": "step",
            },
        ][rng.integers(3)] | {"dispersion": rng.uniform(0.2, 2) if rng.random() < 0.4 else None}
    else:
        shares = [1.0] if kind == "markov" or rng.random() < 0.6 else [0.3, 0.7]
        kernel = {
            "type": "staged",
            "classes": dict(zip("ab", map(case_class, shares), strict=False)),
        }
    immigrants = {"count": float(rng.choice([1, 3, 3, 40])), "poisson": rng.random() < 0.3}
    if rng.random() < 0.4:
        immigrants["rate"] = profile(1 / unit, last=0)
    detection = profile(0.3 / unit) if rng.random() < 0.6 else 0
    modulation = profile(4) if rng.random() < 0.7 else {"type": "constant", "value": 2}
    stride = int(rng.choice([parts, parts, parts, 2 * parts, parts // 2 + 1]))
    days = unit * np.arange(0, SPAN * parts + 1, stride) / parts
    for scale in 0.8 ** np.arange(40):
        parts_of_model = {"kernel": kernel, "detection": detection, "immigrants": immigrants}
        model = Model(**parts_of_model, modulation=modulation | {"scale": scale})
        if solve_mean(model, 0.0, days[-1:], 1e-2).infected[0] < 300 * immigrants["count"]:
            break
    return Case(model, days, unit, unit / parts / math.ceil(48 / parts), kind == "markov")


def kolmogorov(case, days, z, extinct):
    """G − 1 and ∫σ(G − 1) for one class of exponential stages, by Runge-Kutta back in time."""
    model, step, (infected, detected) = case.model, case.step, np.expm1(z)
    (only,) = model.kernel.classes.values()
    leaving, rates = np.array([(1 / s.duration.mean, s.rate) for s in only.stages]).T[..., None]
    cells = round((SPAN * case.unit if extinct else days.max()) / step)
    times = step * (np.arange(cells)[:, None] + [1 - 1e-9, 0.5, 1e-9])
    profiles = np.stack([model.modulation(times), model.detection(times)], axis=-1)
    imports, state = model.immigrants.rate(times), np.zeros((len(rates) + 1, len(days)), complex)
    for stage in reversed(range(len(rates) if extinct else 0)):
        # The profiles are level from the end on, so the chance of no more infections is too.
        mu, rho = profiles[-1, 0]
        onward = leaving[stage] * state[stage + 1] - mu * rates[stage]
        state[stage] = onward / (leaving[stage] + rho + mu * rates[stage])

    def slope(state, cell, point):
        (mu, rho), own, before = profiles[cell, point], state[:-1], times[cell, 1] < days
        child = np.where(before, own[0] + infected + own[0] * infected, -1.0 * extinct)
        onward = np.vstack([own[1:], before * detected * only.detected_at_end])
        change = mu * rates * child * (1 + own) + leaving * (onward - own)
        change += rho * (before * detected - own)
        return np.vstack([change, before * imports[cell, point] * child])

    for cell in reversed(range(cells)):
        a = slope(state, cell, 0)
        b = slope(state + step / 2 * a, cell, 1)
        c = slope(state + step / 2 * b, cell, 1)
        state = state + step / 6 * (a + 2 * b + 2 * c + slope(state + step * c, cell, 2))
    return np.array([state[0] + infected + state[0] * infected, state[-1]])


def extrapolated(at, step, first_order_too=False):
    if first_order_too:
        return (8 * at(step / 4) - 6 * at(step / 2) + at(step)) / 3
    return (4 * at(step / 2) - at(step)) / 3


def logs(case, days, infected, detected=0.0, extinct=False):
    """The reference's log E[exp(z₁·infected + z₂·detected)]."""
    days, *z = np.broadcast_arrays(days, infected + 0j, detected + 0j)
    # Rounding would count some of the onsets on the very start, where there are none.
    z[1] = z[1] * (days > 0)
    model, z, ahead = case.model, np.array(z), reach(case.model.kernel, 1e-7) if extinct else None

    def at(step):
        return one_pass(model, 0.0, step, np.round(days / step), z, ahead)

    if case.is_markov:
        values = kolmogorov(case, days, z, extinct)
    else:
        # Where the rate of onsets jumps on the day itself, detections have an error of first order.
        values = extrapolated(at, case.step, first_order_too=z[1].any())
    with np.errstate(all="ignore"):
        return log_transform(model, values)


def moments(case):
    """The means, and the variances, of infected and detected by day."""
    z = 1j * EPSILON * np.repeat(np.eye(2), len(case.days), axis=1)
    found = logs(case, np.tile(case.days, 2), *z).reshape(2, -1)
    return found.imag / EPSILON, -2 * found.real / EPSILON**2


def means(case):
    def at(step):
        nodes = np.round(case.days / step).astype(int)
        infected, tested, onsets, active = march_model(case.model, 0.0, step, nodes[-1])[:, nodes]
        return np.array([infected, tested + onsets, active])

    counts = extrapolated(at, case.step / 4)
    return np.vstack([moments(case)[0], counts[2]]) if case.is_markov else counts


# Each judge gives the largest error as a share of the one that docs/mathematics.md states.


def judge_mean(case, values, tolerance):
    truth = means(case)
    found = np.array([values[f"{name}_mean"] for name in ("infected", "detected", "active")])
    return np.abs(found - truth) / np.maximum(truth, 1e-3 * truth[0]) / tolerance


def judge_variance(case, values, tolerance):
    mean, truth = moments(case)
    found = np.array([values["infected_sd"], values["detected_sd"]]) ** 2
    return np.abs(found - truth) / np.maximum(truth, 1e-3 * mean[0]) / (80 * tolerance)


def judge_reproduction(case, values, tolerance):
    model = case.model

    def at(step):
        offspring = course(model.kernel, step, math.ceil(reach(model.kernel) / step)).offspring
        times = case.days[:, None] + step * (np.arange(len(offspring)) + 0.5)
        hazards = step * model.detection(times)
        weights = model.modulation(times) * np.exp(hazards / 2 - hazards.cumsum(axis=1))
        return (weights * offspring).sum(axis=1)

    truth = extrapolated(at, case.step / 2)
    return np.abs(values["reproduction_number"] - truth) / np.maximum(truth, 1e-3) / tolerance


def judge_growth(case, values, tolerance):
    model, kernel, day = case.model, case.model.kernel.expand(), case.days[1]

    def spell(law, rate):
        """∫ exp(−rate·a) P(D > a) da."""

        def integrand(age):
            return math.exp(-rate * age) * law.survival(np.array([age]))[0]

        if law.type == "exponential":
            return 1 / (rate + 1 / law.mean)
        top = law.reach(1e-60 if rate < 0 and law.tail_rate() else 1e-15)
        cuts = [law.support()[0], law.expectation(), law.reach(1e-3), *law.corners()]
        return integrate.quad(integrand, 0, top, points=cuts, epsabs=0, epsrel=1e-10, limit=200)[0]

    def transform(rate):
        if isinstance(kernel, Shape):
            return kernel.r0 * (1 - rate * spell(kernel.generation_time(), rate))
        total = 0.0
        for each in kernel.present().values():
            reached = each.probability
            for stage in each.stages:
                own = spell(stage.duration, rate)
                total, reached = total + reached * stage.rate * own, reached * (1 - rate * own)
        return total

    root = values["growth_rate"][1] + model.detection(day)
    if np.isnan(root):
        # There is no root only in decline, under a tail heavier than exponential.
        return np.array(0.0 if model.modulation(day) * transform(0.0) < 1 else np.inf)
    here, further = (math.log(transform(root + shift / case.unit)) for shift in (0, 1e-3))
    return np.abs((here + np.log(model.modulation(day))) / (further - here)) * 1e-3 / 1e-6


def judge_extinction(case, values, tolerance):
    some = np.linspace(0, len(case.days) - 1, 8).round().astype(int)
    times = case.step * (np.arange(round(SPAN * case.unit / case.step)) + 0.5)
    later = (times > case.days[some, None]) * case.model.immigrants.rate(times) * case.step
    truth = np.exp(logs(case, case.days[some], 0.0, extinct=True).real - later.sum(axis=1))
    return np.abs(values["extinction_probability"][some] - truth) / (10 * tolerance)


def judge_distribution(case, values, tolerance):
    """The least share of the stated error that, in size and in probability, explains each count."""
    index = len(case.days) // 3
    day, found, levels = (
        case.days[index],
        values["infected_quantile"][:, index],
        np.array(QUANTILES),
    )
    if found[-1] < 250:
        length = 2 * int(found[-1]) + 16
        z = (-14 + 2j * np.pi * np.arange(length // 2 + 1)) / length
        chances = np.fft.irfft(np.exp(logs(case, day, z)).conj(), length)
        sums = np.append(0, np.cumsum(chances * np.exp(-z[0].real * np.arange(length))))
        below, through = sums[found.astype(int)], sums[found.astype(int) + 1]
        return np.maximum(np.maximum(below - levels, levels - through), 0) / (10 * tolerance)
    shares = np.linspace(0, 5, 51)[:, None]
    slack = 10 * tolerance * shares
    first = logs(case, np.array([day]), 1j * EPSILON)[0]
    mean, sd = first.imag / EPSILON, math.sqrt(-2 * first.real) / EPSILON
    near = np.array([levels - slack, levels + slack])
    counts = invert(partial(logs, case, day), 0, mean, sd, near.ravel(), tolerance)[0]
    low, high = counts.reshape(near.shape)
    fits = (np.floor(low * (1 - slack)) <= found) & (found <= np.ceil(high * (1 + slack)))
    return np.where(fits, shares, np.inf).min(axis=0)


def cohort_spread(case):
    """The error as a share of 3%, and the engine's warnings."""
    truth, every = means(case), np.arange(len(case.days))
    engine = CohortEngine(case.model, 0.0, case.days, truth, None)
    step = case.step / math.ceil(3 * case.step / engine.step)
    least = np.minimum(1e-3 * truth[0, :, None], 1.0)
    own, better = (
        np.sqrt(np.maximum(variances(plan, every), least))
        for plan in (engine.plan, make_plan(case.model, 0.0, case.days, truth, step))
    )
    return np.abs(own / better - 1).max() / 0.03, engine.warnings


def in_groups(model, seed, depletion):
    """The same process in three groups, whose cases all have as many children."""
    parts, sizes = model.model_dump(), (1e14, 2e14, 4e14)
    people, setting = {"depletion": depletion}, {"matrix": [[2, 2, 4], [1, 5, 2], [1, 1, 6]]}
    if seed % 3 == 1:
        people["susceptibility"] = parts.pop("modulation")
    elif seed % 3 == 2:
        setting["modulation"] = parts.pop("modulation")
    groups = {name: {"population": size} for name, size in zip("abc", sizes, strict=True)}
    return Model(**parts, population=people, groups=groups, contacts={"all": setting})


def population_mean(case, seed, tolerance):
    """In a town that the epidemic runs through, with doses, waning, beds and a rule."""
    rng, unit = np.random.default_rng([13, seed]), case.unit
    size = solve_mean(case.model, 0.0, case.days[-1:]).infected[0] * rng.uniform(0.3, 2) + 50
    quanta = case.step * rng.integers(10, 150, 4)
    people = {"size": size, "immune": 0.1}
    if rng.random() < 0.5:
        people["vaccination"] = {"doses": 0.1 * size / unit, "coverage": rng.uniform(0.2, 0.9)}
    if rng.random() < 0.3:
        people["waning"] = [1 + quanta[0], {"type": "exponential", "mean": 4 * unit}][seed % 2]
    delay = [quanta[1], {"type": "gamma", "mean": quanta[1], "sd": quanta[1] / 2}][seed // 2 % 2]
    parts = {"outcomes": {"beds": {"probability": 0.1, "delay": delay, "stay": quanta[2]}}}
    if rng.random() < 0.5:
        rule = {"watch": "infected", "window": 2, "above": size / 30, "below": size / 60}
        parts["rules"] = {"stop": rule | {"delay": quanta[3], "scale": {"modulation": 0.3}}}
    model = Model(**case.model.model_dump(), **parts, population=people)
    tables = ruled_tables(model, 0.0, case.days[-1], tolerance, None)
    found = solve_group_mean(model, 0.0, case.days, tolerance)
    if found.error > tolerance:
        return math.nan, accuracy_warning("the mean", found.error, tolerance)
    nodes = np.round(case.days / case.step).astype(int)
    # A fixed time of waning converges slowly, in the reference too.
    level = 7 if isinstance(people.get("waning"), float) else 4
    fine = mean_on_days(tables, 0.0, case.step * np.arange(nodes[-1] + 1), tolerance, level).counts
    truth = {name: each[0, nodes] for name, each in fine.items()}
    floors = {"susceptible": size} | dict.fromkeys(
        ["beds", "beds_current"], 0.1 * truth["infected"]
    )
    gaps = [
        np.abs(found.counts[name][0] - each)
        / np.maximum(each, 1e-3 * floors.get(name, truth["infected"]))
        for name, each in truth.items()
    ]
    return float(np.max(gaps)) / tolerance, ()


def judged(seed, item, tolerance=1e-4, groups=False):
    """The error of an item as a share of the stated one, and the warnings that came with it."""
    case = random_case(seed)
    if item == "cohort spread":
        return cohort_spread(case)
    if item == "population":
        return population_mean(case, seed, tolerance)
    depletion = item in ("mean", "reproduction", "growth")
    model = in_groups(case.model, seed, depletion) if groups else case.model
    result = solve(model, 0, case.days, [item], tolerance=tolerance)
    if result.warnings:
        return math.nan, result.warnings
    shares = globals()[f"judge_{item}"](case, result.values, tolerance)
    return float(np.nan_to_num(shares, nan=np.inf).max()), ()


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
