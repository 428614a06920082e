"""The twin of `engines/simulators/cohort/groups/`: counts by group, stage and age, from day 0.

With a random generator it simulates, and with None it gives the mean. It takes the
engine's tables of stages and of waning, and its corrections, and all else from the model. A cell's
cases infect in rounds, however many they are. Gamma factors and the delta kernel are left out.
"""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np

from twins.measures import Measures, settings, unvaccinated

BIRTH, BURST, FIRST_STAGE = range(3)
COUNTS = ("infected", "detected", "active", "susceptible")


def older(counts):
    """A cell later. Ages are the last axis, and the last age keeps those who stay."""
    moved = np.roll(counts, 1, axis=-1)
    moved[..., 0] = 0
    moved[..., -1] += counts[..., -1]
    return moved


class Cases:
    """A group's cases. `pressure` is the sum of their kernels over the cell, yet to infect."""

    def __init__(self, tables, group, runs, binomial):
        self.binomial, self.stages, kernel = binomial, {}, tables.kernel[group]
        self.infected, self.detected, self.pressure = np.zeros((3, runs))
        for place, n in enumerate(range(*tables.first_stage[kernel : kernel + 2]), FIRST_STAGE):
            ages = tables.ages[slice(*tables.first_age[n : n + 2])]
            self.stages[place] = s = SimpleNamespace(parent=tables.parent[n])
            s.share, s.onset_share, s.skip, s.entry_weight, s.skip_weight = tables.facts[n]
            s.leaving, s.stay_weight, s.leave_weight = ages.T
            s.counts = np.zeros((runs, len(ages)))

    def send_on(self, waiting):
        """Those who wait at a place enter a stage that follows it, or else end."""
        waiting = defaultdict(lambda: 0 * self.infected, waiting)
        for place, stage in self.stages.items():
            entering = self.binomial(waiting[stage.parent], stage.share)
            skipping = self.binomial(entering, stage.skip)
            waiting[stage.parent] = waiting[stage.parent] - entering
            waiting[place] = waiting[place] + skipping
            stage.counts[:, 0] += entering - skipping
            self.pressure += stage.entry_weight * (entering - skipping)
            self.pressure += stage.skip_weight * skipping
        for place, stage in self.stages.items():
            self.detected += self.binomial(waiting[place], stage.onset_share)

    def add(self, place, count):
        self.infected += count
        self.send_on({place: count})

    def move_on(self):
        waiting, self.pressure = {}, 0 * self.pressure
        for place, stage in self.stages.items():
            leaving = self.binomial(stage.counts, stage.leaving)
            staying = stage.counts - leaving
            self.pressure += staying @ stage.stay_weight + leaving @ stage.leave_weight
            stage.counts, waiting[place] = older(staying), leaving.sum(axis=1)
        self.send_on(waiting)

    def test(self, hazard):
        for stage in self.stages.values():
            found = self.binomial(stage.counts, -np.expm1(-hazard)[..., None])
            stage.counts -= found
            self.detected += found.sum(axis=1)

    def active(self):
        return sum(stage.counts.sum(axis=1) for stage in self.stages.values())


class People:
    """A group's people by run: row 0 has those without a dose, and row 1 those with one."""

    def __init__(self, population, flows, group, first, binomial, rounding):
        self.own, self.binomial, law = population, binomial, flows.law[group]
        self.rounding = rounding
        self.susceptible, self.newly, self.returning = np.zeros((3, 2, len(first)))
        self.susceptible[0] = round(population.susceptible) - first * population.depletion
        self.skip, self.leaving, self.oldest = 0, [0], np.zeros(flows.oldest_leaving.shape[1])
        if law >= 0:
            self.skip, self.oldest = flows.skip[law], flows.oldest_leaving[law]
            self.leaving = flows.leaving[slice(*flows.first[law : law + 2])]
        # Age 0 is for those who are immune from the start.
        self.immune = np.zeros((2, len(first), 1 + len(self.leaving)))
        self.immune[0, :, 0] = population.size - self.susceptible[0]

    def vaccinate(self, share, rng):
        """Leave this share without a dose. Those who get one are drawn from all who had none."""
        pools = self.susceptible, self.newly, self.returning, *np.moveaxis(self.immune, 2, 0)
        undosed = np.transpose([pool[0] for pool in pools])
        wanted = self.own.size * share
        if rng is None:
            dosed = undosed * (1 - wanted / undosed.sum(axis=1, keepdims=True))
        else:
            doses = (undosed.sum(axis=1) - np.floor(wanted + self.rounding)).astype(int)
            dosed = np.zeros_like(undosed)
            for n, some in enumerate(undosed.astype(int).T):
                others = undosed[:, n + 1 :].sum(axis=1).astype(int)
                dosed[:, n] = taken = rng.hypergeometric(some, others, doses)
                doses -= taken
        for pool, some in zip(pools, dosed.T, strict=True):
            pool += [-some, some]
        protected = self.binomial(dosed[:, 0], self.own.vaccination.efficacy)
        self.susceptible[1] -= protected
        self.newly[1] += protected

    def wane(self, cell):
        ended = self.binomial(self.immune, np.append(self.oldest[cell], self.leaving))
        self.immune -= ended
        self.immune[..., 1:], self.returning[:] = older(self.immune[..., 1:]), ended.sum(axis=-1)

    def rejoin(self, share):
        back = self.binomial(self.returning, share)
        self.returning -= back
        self.susceptible += back

    def settle(self):
        back = self.binomial(self.newly, self.skip)
        self.susceptible += back
        self.immune[..., 1] += self.newly - back
        self.newly[:] = 0

    def take(self, infected):
        self.susceptible -= infected
        self.newly += infected
        return infected.sum(axis=0)

    def infect(self, force, poisson):
        if not self.own.depletion:
            return poisson(force * self.susceptible[0])
        return self.take(self.binomial(self.susceptible, -np.expm1(-force)))

    def receive(self, imports):
        if not self.own.depletion:
            return imports
        (undosed, dosed), total = self.susceptible, self.susceptible.sum(axis=0)
        imports = np.minimum(imports, total)
        some = self.binomial(imports, dosed / np.maximum(total, 1e-300))
        some = np.clip(some, imports - undosed, dosed)
        return self.take(np.array([imports - some, some]))


def run(model, scheme, first, rng):
    """`COUNTS` by run, count, group and day. `first` has the first cases, by run and group."""
    binomial = (lambda count, p: rng.binomial(count.astype(int), p)) if rng else np.multiply
    poisson = rng.poisson if rng else lambda mean: mean
    members, step, cells = model.members(), scheme.loop.step, len(scheme.loop.corrections)
    size = np.array([member.population.size for member in members])
    rules, contacts, is_ruled = Measures(model, size), settings(model, size), False
    undosed = unvaccinated(model, size, step * np.arange(cells + 1))
    cases = [Cases(scheme.stages, n, len(first), binomial) for n in range(len(size))]
    people = [
        People(
            member.population,
            scheme.flows,
            n,
            first[:, n],
            binomial,
            rng and rng.random(len(first)),
        )
        for n, member in enumerate(members)
    ]

    def end_day():
        counts = [
            (c.infected, c.detected, c.active(), p.susceptible.sum(axis=0))
            for c, p in zip(cases, people, strict=True)
        ]
        rules.decide(dict(zip(COUNTS, np.transpose(counts, (1, 2, 0)), strict=True)))

    for n, own in enumerate(cases):
        own.add(BURST, first[:, n])
    for cell in range(cells):
        if cell * step % 1 == 0:
            end_day()
        time, has_doses = step * (cell + 0.5), undosed[cell + 1] < undosed[cell]
        scaled = ("modulation", "detection", "susceptibility", *contacts)
        scale = {x: rules.scale(x, time) for x in scaled}
        for each in scale.values():
            is_ruled = is_ruled | (each != 1).any(axis=-1, keepdims=True)
        testing = step / 2 * scale["detection"].T
        for n, own in enumerate(members):
            cases[n].test(testing[n] * own.detection(time - step / 4))
            cases[n].move_on()
            if has_doses[n]:
                people[n].vaccinate(undosed[cell : cell + 2, n].mean(), rng)
            people[n].wane(cell)
            people[n].rejoin(0.5)
            rate = own.immigrants.rate(time) + model.immigrants.rate(time) * size[n] / size.sum()
            cases[n].add(BIRTH, people[n].receive(poisson(np.full(len(first), step * rate))))
        spreading = scale["modulation"] * [own.modulation(time) for own in members] / size
        catching = np.where(is_ruled, scheme.loop.corrections[cell], scheme.loop.unruled[cell])
        catching = catching * [own.population.susceptibility(time) for own in members]
        catching = catching * scale["susceptibility"]
        while (pressure := np.transpose([own.pressure for own in cases])).max() > 1e-13:
            force = catching * sum(
                modulation(time) * (scale[name] * spreading * pressure) @ matrix.T
                for name, (matrix, modulation) in contacts.items()
            )
            for n, own in enumerate(cases):
                own.pressure[:] = 0
                own.add(BIRTH, people[n].infect(force[:, n], poisson))
        for n, own in enumerate(members):
            people[n].rejoin(1.0)
            if has_doses[n]:
                people[n].vaccinate(undosed[cell + 1, n], rng)
            people[n].settle()
            cases[n].test(testing[n] * own.detection(time + step / 4))
    end_day()
    return np.array([list(day.values()) for day in rules.counts]).transpose(2, 1, 3, 0)
