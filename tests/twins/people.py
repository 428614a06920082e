"""The twin of `engines/simulators/exact/ordered/`: people with names, and a heap of events.

It agrees draw for draw if first cases are whole and fixed, and no two settings share a modulation.
With doses or waning it agrees in law: here people queue for doses, and wane on their instant.
So it does where a fixed delay of tracing brings several cases to the day's last interview at once.
"""

import heapq
import math
from collections import Counter
from itertools import count
from types import SimpleNamespace

import numpy as np

from hawkesflow.model.population import Population
from twins.keyed import choose, derive, draw, exponential, life, longest, passes, table, uniform
from twins.measures import Measures, settings, unvaccinated

PERSON, TARGET, TIMING, CLASS, TEST, FACTOR, LATER_TESTS, STAGES = range(8)
FILE, ROUNDING, FORWARD, BACKWARD = 1 << 32, 0, 6, 8
COUNTS = ("infected", "detected", "active", "susceptible", "traced", "untraced")


class Town:
    """A model from day 0 to the whole day `end`."""

    def __init__(self, model, end):
        self.model, self.end, self.groups = model, end, model.members()
        self.people = [x.population or Population(size=1, depletion=False) for x in self.groups]
        self.size = size = np.array([each.size for each in self.people])
        self.settings, rules = settings(model, size), Measures(model, size)
        # Whom a case of group j may meet, and how often: C[i][j] · size[i] / size[j].
        self.pairs = [(i, name) for i in range(len(size)) for name in self.settings]
        meetings = [self.settings[name][0][i] * size[i] / size for i, name in self.pairs]
        self.meetings = np.transpose(meetings).tolist()
        # Candidates and tests come at the highest rate that there can be, and are thinned.
        self.least, self.most = (rules.extreme("detection", x) for x in (np.minimum, np.maximum))
        self.highest = (
            np.array([table(group.modulation, end)[2] for group in self.groups])
            * max(table(each.susceptibility, end)[2] for each in self.people)
            * max(table(profile, end)[2] for _, profile in self.settings.values())
            * rules.extreme("modulation", np.maximum)
            * rules.extreme("susceptibility", np.maximum).max()
            * max(rules.extreme(name, np.maximum).max() for name in self.settings)
        )

    def run(self, root):
        """The replicate with this key: `COUNTS` by group and day; the last two with tracing."""
        self.events, self.order, self.rng = [], count(), np.random.default_rng(root)
        self.rules, self.counts = Measures(self.model, self.size), np.zeros((5, len(self.size)))
        self.interviews, self.rounding = Counter(), {}
        self.dosed, self.cases = set(), []
        self.susceptible = [list(range(round(each.susceptible))) for each in self.people]
        shares = np.cumsum([0, *self.size]) / self.size.sum()
        shared = np.diff(np.floor(self.model.immigrants.count * shares + uniform(root, 0, 0)))
        times = np.linspace(0, self.end, 16 * self.end + 1)
        for group, dosed in enumerate(1 - unvaccinated(self.model, self.size, times).T):
            size = int(self.size[group])
            for person in range(len(self.susceptible[group]), size):
                self.make_immune(0.0, group, person)
            queue = (self.rng.permutation(size) + self.rng.random()) / size
            for person, time in enumerate(np.interp(queue, dosed, times, right=np.inf)):
                self.plan(time, self.dose, group, person)
            for n in range(int(shared[group] + self.groups[group].immigrants.count)):
                self.arrive(0.0, group, derive(root, 1, group, n))
        for group, part in enumerate([self.model, *self.groups], -1):
            time, stream = 0.0, derive(root, 3, 1 + group)
            for n in count(0, 2):
                time = passes(part.immigrants.rate, self.end, time, exponential(stream, n))
                if time > self.end:
                    break
                key = derive(stream, n + 3)
                target = choose(self.size, uniform(key, TARGET)) if group < 0 else group
                self.plan(time, self.arrive, target, key)
        for day in range(self.end + 1):
            while self.events and self.events[0][0] <= day:
                time, _, happen, details = heapq.heappop(self.events)
                happen(time, *details)
            counts = np.insert(self.counts, 3, list(map(len, self.susceptible)), axis=0)
            self.rules.decide(
                dict(zip(COUNTS, counts[: 6 if self.model.tracing else 4], strict=False))
            )
        return np.array([list(day.values()) for day in self.rules.counts]).transpose(1, 2, 0)

    def undosed(self):
        """Of the last run, by group and day: the infections and detections without a dose."""
        counts = np.zeros((2, len(self.size), self.end + 1))
        for case in (each for each in self.cases if not each.is_dosed):
            counts[:, case.group] += np.arange(self.end + 1) >= np.c_[[case.time, case.found]]
        return counts

    def plan(self, time, happen, *details):
        if time <= self.end:
            heapq.heappush(self.events, (time, next(self.order), happen, details))

    def arrive(self, time, group, key):
        """A first case or an import is one of the susceptible, if there are any."""
        if susceptible := self.susceptible[group]:
            self.infect(time, group, susceptible[int(uniform(key, PERSON) * len(susceptible))], key)

    def infect(self, time, group, person, key, infector=None):
        own, case = self.groups[group], SimpleNamespace(group=group, is_active=True, is_found=False)
        case.time, case.key, case.infector, case.offspring = time, key, infector, []
        case.is_dosed, case.found = (group, person) in self.dosed, math.inf
        self.cases.append(case)
        if infector:
            infector.offspring.append(case)
        if self.people[group].depletion:
            self.susceptible[group].remove(person)
            self.make_immune(time, group, person)
        self.counts[:3, group] += 1, 0, 1
        stages, is_detected, generation = life(own.kernel, key, CLASS, FACTOR, STAGES)
        begins = time
        for ask, (length, rate) in zip(count(STAGES + 1, 2), stages):
            spread, stream = 1 if generation else min(length, longest(self.end)), derive(key, ask)
            mean, total, n = rate * spread * sum(self.meetings[group]), exponential(stream, 0), 1
            while total < mean * self.highest[group]:
                child = derive(stream, n)
                age = draw(generation, uniform(child, TIMING)) if generation else uniform(child)
                self.plan(begins + spread * age, self.meet, case, total / mean, child)
                total, n = total + exponential(stream, n + 1), n + 2
            begins += length
        self.plan(begins, self.leave, case, is_detected)
        hazard = exponential(key, TEST) / self.least[group]
        self.plan(passes(own.detection, self.end, time, hazard), self.leave, case, True)
        if self.most[group] > self.least[group]:
            self.plan_test(time, case, derive(key, LATER_TESTS))

    def meet(self, time, case, height, key):
        """A candidate infects if it lies under all modulations, and hits somebody susceptible."""
        if not case.is_active:
            return
        group, setting = self.pairs[choose(self.meetings[case.group], uniform(key, TARGET))]
        place, susceptible = int(uniform(key, PERSON) * self.size[group]), self.susceptible[group]
        if place < len(susceptible):
            level = self.groups[case.group].modulation(time) * self.settings[setting][1](time)
            level *= self.people[group].susceptibility(time)
            scales = self.rules.scale("modulation", time) * self.rules.scale(setting, time)
            level *= self.rules.scale("susceptibility", time)[group]
            if height < level * scales[case.group]:
                self.infect(time, group, susceptible[place], key, case)

    def plan_test(self, time, case, key):
        """The next of the tests that are made only under some rules."""
        hazard = exponential(key, TEST) / (self.most - self.least)[case.group]
        time = passes(self.groups[case.group].detection, self.end, time, hazard)
        self.plan(time, self.test, case, derive(key, LATER_TESTS))

    def test(self, time, case, key):
        height = self.least + uniform(key, PERSON) * (self.most - self.least)
        if (height < self.rules.scale("detection", time))[case.group]:
            self.leave(time, case, True)
        elif case.is_active:
            self.plan_test(time, case, key)

    def leave(self, time, case, is_detected):
        if case.is_active:
            case.is_active = False
            self.counts[2, case.group] -= 1
            if is_detected:
                self.find(time, case, False)

    def find(self, time, case, is_traced):
        """Tracing finds a case even if it has ended."""
        if not case.is_found:
            case.is_found, case.found = True, time
            self.leave(time, case, False)
            self.counts[[1, 3], case.group] += 1, is_traced
            if self.model.tracing:
                self.interview(time, case, self.model.tracing)

    def interview(self, time, case, tracing):
        def scale(key):
            return self.rules.scale(f"tracing.{key}", time)[case.group]

        day = math.ceil(time)
        rounding = self.rounding.setdefault(day, uniform(case.key, FILE, ROUNDING))
        capacity = tracing.capacity(time) * scale("capacity") if tracing.capacity else math.inf
        if self.interviews[day] >= np.ceil(capacity - rounding):
            self.counts[4, case.group] += 1
            return
        self.interviews[day] += 1
        links = [(each, each, "probability", FORWARD) for each in case.offspring]
        for contact, infectee, key, ask in [*links, (case.infector, case, "backward", BACKWARD)]:
            is_recent = time - infectee.time <= tracing.window * scale("window")
            chance = getattr(tracing, key)(time) * scale(key)
            if contact and is_recent and uniform(infectee.key, FILE, ask) < chance:
                delay = draw(tracing.delay, uniform(infectee.key, FILE, ask + 1)) * scale("delay")
                self.plan(time + delay, self.find, contact, True)

    def dose(self, time, group, person):
        self.dosed.add((group, person))
        works = self.rng.random() < self.people[group].vaccination.efficacy
        if works and person in self.susceptible[group]:
            self.susceptible[group].remove(person)
            self.make_immune(time, group, person)

    def make_immune(self, time, group, person):
        if law := self.people[group].waning:
            self.plan(time + draw(law, self.rng.random()), self.wane, group, person)

    def wane(self, time, group, person):
        self.susceptible[group].append(person)
