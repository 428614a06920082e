"""Contacts and rules, as the twins of the engines for groups see them. Groups are the last axis."""

import math

import numpy as np

from hawkesflow.model.profiles import Constant


def settings(model, size):
    """By name: the matrix, over the largest eigenvalue of the sum of all, and its modulation."""
    if not model.contacts:
        return {"all": (np.tile(size / size.sum(), (len(size), 1)), Constant(value=1))}
    radius = np.linalg.eigvals(sum(np.array(x.matrix) for x in model.contacts.values())).real.max()
    return {name: (np.array(x.matrix) / radius, x.modulation) for name, x in model.contacts.items()}


def unvaccinated(model, size, times):
    """By time and group: the share that has had no dose. The doses are linear between the times.

    Groups with priority come one at a time, and have no doses of their own.
    """
    middles, shares = (times[1:] + times[:-1]) / 2, np.ones((len(times), len(size)))

    def given(plan):
        return np.cumsum(plan.doses(middles) * np.diff(times)) if plan else 0 * middles

    shared = model.population and model.population.vaccination
    plans = [each.population and each.population.vaccination for each in model.members()]
    first = [list(model.groups).index(name) for name in (shared and shared.priority) or ()]
    left, others = given(shared), [n for n in range(len(size)) if n not in first]
    for group in first:
        doses = np.minimum(left, plans[group].coverage * size[group])
        shares[1:, group], left = 1 - doses / size[group], left - doses
    for group in (n for n in others if plans[n]):
        share = given(plans[group]) / size[group] + left / size[others].sum()
        shares[1:, group] -= np.minimum(share, plans[group].coverage)
    return shares


class Measures:
    """The rules of a run from day 0. They watch any count but an outcome."""

    def __init__(self, model, size):
        self.rules, self.groups, self.size = model.rules or {}, model.groups or [""], size
        self.counts = []  # by day
        self.lasted = {name: [] for name in self.rules}  # by day: the days called in a row

    def decide(self, counts):
        """Take the next whole day's counts, by name."""
        day = len(self.counts)
        self.counts.append(counts)
        for name, rule in self.rules.items():
            level, people, window = counts[rule.watch], self.size, rule.window or 7
            if rule.watch != "active" and day >= window:
                level = level - self.counts[day - window][rule.watch]
            if not rule.each_group:
                level, people = level.sum(axis=-1, keepdims=True), people.sum()
            level = level * rule.per / people if rule.per else level
            lasted = self.lasted[name][-1] if day else 0
            begins = (level > rule.above) & (day >= (rule.start or 0))
            ends = (level < (rule.below or 0)) & (lasted >= rule.min_days)
            self.lasted[name].append(np.where(lasted > 0, ~ends, begins) * (lasted + 1))

    def factors(self, rule, what):
        """What a rule multiplies a group's number, `tracing.KEY` or a setting by."""
        if what.startswith("tracing."):
            return np.full(len(self.groups), getattr(rule.scale.tracing, what[8:], 1))
        if what not in ("modulation", "detection", "susceptibility"):
            return np.full(len(self.groups), rule.scale.contacts.get(what, 1))
        own = [getattr(rule.scale.groups.get(group), what, 1) for group in self.groups]
        return getattr(rule.scale, what) * np.array(own)

    def scale(self, what, time):
        """The product of the factors in force."""
        scale = np.ones(len(self.groups))
        for name, rule in self.rules.items():
            if time > rule.delay:
                is_called = self.lasted[name][math.ceil(time - rule.delay) - 1] > 0
                scale = scale * np.where(is_called, self.factors(rule, what), 1)
        return scale

    def extreme(self, what, pick):
        """The most that the scale can be, with `np.maximum`, or the least."""
        each = (pick(self.factors(rule, what), 1) for rule in self.rules.values())
        return math.prod(each, start=np.ones(len(self.groups)))
