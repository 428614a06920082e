"""Seeded random models that a user might well write, with every kind of part among them."""

import numpy as np

from hawkesflow.engines.numerics.course import total_offspring
from hawkesflow.model.process import Model

SHAPES = ("gamma", "lognormal", "weibull", "exponential", "erlang", "uniform", "delta")
KERNELS = (*SHAPES, "hyperexponential", "table", "staged", "staged", "covid19", "preset")
LAWS = ("fixed", "uniform", "triangular", "exponential", "gamma", "gamma", "lognormal", "weibull")
PROFILES = ("constant", "ramp", "jump", "steps", "table", "exponential", "seasonal", "product")


class Dice:
    """Numbers have two digits, as people write them."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def between(self, low, high):
        return float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.2g}")

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return bool(self.rng.random() < probability)


def duration(dice, low, high):
    mean, kind = dice.between(low, high), dice.one_of(*LAWS)
    keys = {
        "fixed": {"value": mean},
        "uniform": {"low": mean / 2, "high": 1.5 * mean},
        "triangular": {"low": mean / 2, "high": 2 * mean, "mode": mean},
        "exponential": {"mean": mean},
    }
    return {"type": kind} | keys.get(kind, {"mean": mean, "sd": mean * dice.between(0.2, 1.2)})


def kernel(dice, r0):
    kind, mean = dice.one_of(*KERNELS), dice.between(2.5, 15)
    if kind == "preset":
        return {"type": dice.one_of("influenza", "measles", "ebola"), "r0": r0}
    if kind == "covid19":
        scale = r0 / total_offspring(Model(immigrants={"count": 1}, kernel={"type": kind}).kernel)
        return {"type": kind, "low_rate": 0.05 * scale, "high_rate": scale}
    if kind == "staged":
        classes, count = {}, dice.one_of(1, 2, 2, 4)
        for number in range(count):
            laws = [duration(dice, 1, 8) for _ in range(dice.one_of(2, 2, 3))]
            days = sum(law.get("mean") or law.get("value") or 0.6 * law["high"] for law in laws[1:])
            stages = [{"duration": law, "rate": bool(n) * r0 / days} for n, law in enumerate(laws)]
            found = {"detected_at_end": dice.chance(0.4), "stages": stages}
            classes[f"class {number}"] = {"probability": 1 / count} | found
        return {"type": kind, "classes": classes}
    keys = {"sd": mean * dice.between(0.25, 1.1)} if kind in SHAPES[:3] else {}
    if kind == "hyperexponential":
        keys = {"means": [mean / 2, 3 * mean]}
    if kind == "table":
        last = round(2.5 * mean)
        keys, mean = {"points": [[n, n * (last - n) ** 2] for n in range(last + 1)]}, None
    keys |= {"dispersion": dice.between(0.1, 2)} if dice.chance(0.25) else {}
    return {"type": kind, "mean": mean, "r0": r0} | keys


def profile(dice, high, low, end):
    """From `high` to about `low`, if it changes."""
    kind, day = dice.one_of(*PROFILES), round(dice.between(10, min(end, 80)))
    ramp = {"type": "ramp", "start": day, "end": day + 14, "before": high, "after": low}
    seasons = {"type": "seasonal", "amplitude": 0.2, "peak": day}
    if kind in ("steps", "table"):
        days = np.arange(0, end, 1 if kind == "table" else dice.one_of(7, 30))
        values = low + (high - low) * np.exp(-days / day)
        points = np.c_[days, values * dice.rng.uniform(0.85, 1.15, len(days))].tolist()
        joins = "step" if kind == "steps" or dice.chance(0.5) else "linear"
        return {"type": "piecewise", "points": points, "interpolation": joins}
    return {
        "constant": (high + low) / 2,
        "ramp": ramp,
        "jump": {"type": "switch", "day": day, "before": high, "after": low},
        "exponential": {"type": "exponential", "value": high, "rate": np.log(low / high) / end},
        "seasonal": seasons | {"mean": (high + low) / 2},
        "product": {"type": "product", "profiles": [ramp, seasons]},
    }[kind]


def people(dice, end):
    size, count = dice.between(500, 1e8), dice.one_of(1, 1, 1, 2, 5, 16, 16, 60)
    population = {"immune": dice.between(0.05, 0.6)} if dice.chance(0.4) else {}
    if dice.chance(0.3):
        population["waning"] = duration(dice, 60, 700)
    if dice.chance(0.3):
        doses = profile(dice, size / 1000, size / 200, end)
        population["vaccination"] = {"doses": doses, "coverage": 0.8, "efficacy": 0.85}
    if count == 1:
        return {"population": population | {"size": size}}
    sizes = np.ceil(size * dice.rng.dirichlet(np.full(count, 5))) + 100
    groups = {f"g{n}": {"population": {"size": each}} for n, each in enumerate(sizes.tolist())}
    for group in groups.values() if dice.chance(0.3) else ():
        group["modulation"] = {"scale": dice.between(0.7, 1.3)}
    matrix = dice.rng.random((count, count)) + count / 4 * np.eye(count)
    contacts = {"home": matrix.tolist()}
    if dice.chance(0.4):
        school = np.diag(dice.rng.random(count) * count / 2).tolist()
        contacts["school"] = {"matrix": school, "modulation": profile(dice, 1, 0.3, end)}
    return {"population": population or None, "groups": groups, "contacts": contacts}


def outcomes(dice):
    found = {
        "cases": {"probability": 0.4, "delay": duration(dice, 2, 9)},
        "beds": {
            "probability": 0.03,
            "delay": duration(dice, 5, 14),
            "stay": duration(dice, 4, 20),
        },
        "deaths": {"after": "beds", "probability": 0.2, "delay": duration(dice, 5, 25)},
    }
    return dict(list(found.items())[: dice.one_of(1, 2, 3)])


def rules(dice, model):
    rule = {"watch": dice.one_of("infected", "active", *model.get("outcomes", ()))}
    above = dice.between(20, 500)
    rule |= {"above": above, "below": above / 4, "delay": dice.one_of(0, 3, 7)}
    if "population" in model:
        rule |= {"per": 1e5, "each_group": "groups" in model and dice.chance(0.4)}
    return {"lockdown": rule | {"scale": {"modulation": dice.between(0.25, 0.6)}}}


def ordinary_model(seed):
    """A model's parts, and the days to record. It starts on day 0."""
    dice = Dice(seed)
    end = dice.one_of(60, 120, 180, 365, 365, 730, 1825)
    r0, has_people = dice.between(1.1, 4), dice.chance(0.6)
    if has_people and dice.chance(0.1):
        r0 = dice.between(5, 18)
    model = people(dice, end) if has_people else {}
    model["kernel"] = kernel(dice, r0)
    model["immigrants"] = {"count": round(dice.between(1, 100 if has_people else 1e4))}
    if dice.chance(0.5):
        rate = dice.between(0.1, 10)
        model["immigrants"]["rate"] = profile(dice, rate, rate / 5, end)
    model["modulation"] = profile(dice, 1, dice.between(0.5, 1) / (1 if has_people else r0), end)
    if dice.chance(0.5):
        rate = dice.between(0.01, 0.2)
        model["detection"] = profile(dice, rate / 3, rate, end)
    if dice.chance(0.5 if has_people else 0.2):
        model["outcomes"] = outcomes(dice)
    if dice.chance(0.35 if has_people else 0.08):
        model["rules"] = rules(dice, model)
    if has_people and "detection" in model and dice.chance(0.15):
        limit = {"capacity": dice.between(5, 500)} if dice.chance(0.5) else {}
        model["tracing"] = {"probability": 0.6, "delay": duration(dice, 0.5, 3)} | limit
    return model, np.unique(np.r_[0 : end : dice.one_of(1, 1, 7), end]).astype(float)


def description(model, days):
    population = model.get("population") or {}
    words = [model["kernel"]["type"], f"{days[-1]:g} days"]
    words += [f"{len(model['groups'])} groups"] if "groups" in model else []
    words += ["people"] if "size" in population else []
    words += [f"{population['waning']['type']} waning"] if "waning" in population else []
    words += [key for key in ("immune", "vaccination") if key in population]
    words += [key for key in ("detection", "outcomes", "rules", "tracing") if key in model]
    return ", ".join(words)
