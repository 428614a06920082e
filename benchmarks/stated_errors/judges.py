"""Each judge gives the largest error as a share of the one that docs/mathematics.md states."""

import math
from functools import partial

import numpy as np
from scipy import integrate

from hawkesflow.engines.arguments import QUANTILES
from hawkesflow.engines.numerics.course import course, reach
from hawkesflow.engines.result import accuracy_warning
from hawkesflow.engines.simulators.cohort.plain.engine import CohortEngine
from hawkesflow.engines.simulators.cohort.plain.plan import planner
from hawkesflow.engines.simulators.cohort.plain.spread import variances
from hawkesflow.engines.simulators.cohort.plain.steps import StepSizes
from hawkesflow.engines.solvers.backward.fourier_inversion import invert
from hawkesflow.engines.solvers.groups.mean import solve_group_mean
from hawkesflow.engines.solvers.groups.passes import mean_on_days
from hawkesflow.engines.solvers.groups.rule_calls import ruled_tables
from hawkesflow.engines.solvers.plain.mean import solve_mean
from hawkesflow.engines.solvers.solver import solve
from hawkesflow.model.process import Model
from hawkesflow.model.shapes import Shape
from stated_errors.cases import SPAN, in_groups, random_case
from stated_errors.references import EPSILON, extrapolated, logs, means, moments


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
    step = case.step / math.ceil(3 * case.step / engine.plan.sizes.shortest)
    least = np.minimum(1e-3 * truth[0, :, None], 1.0)
    own, better = (
        np.sqrt(np.maximum(variances(plan, every), least))
        for plan in (engine.plan, planner(case.model, 0.0, case.days, truth)(StepSizes(step)))
    )
    return np.abs(own / better - 1).max() / 0.03, engine.warnings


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
    fine = mean_on_days(tables, 0.0, case.step * np.arange(nodes[-1] + 1), tolerance, 4).counts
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
