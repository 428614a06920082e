"""A model's contact tracing as tables, and room for the cases that it must remember."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.group_tables import GroupTables, Indices
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.simulators.exact.plain.life_tables import NO_LAW, biography
from hawkesflow.errors import InputError
from hawkesflow.model.fields import Array
from hawkesflow.model.kernels import Kernel
from hawkesflow.model.profiles import CEILING, Constant, Switch
from hawkesflow.model.rules import TracingFactors
from hawkesflow.model.shapes import Shape
from hawkesflow.model.staged import CaseClass, Stage, Staged

# The numbers of `tracing`. The first three are profiles.
_KEYS = ("probability", "backward", "capacity", "delay", "window")
PROBABILITY, BACKWARD, CAPACITY, DELAY, WINDOW = range(5)

# μ in a given past. The more candidates there are, the fewer infections share one as their source.
_PAST_MODULATION = Constant(value=4)

# A case. `leaves` and `row` are when and how it stops being active, unless it is found first.
# Its offspring are a list, from its `youngest` through each one's `elder`.
FILE = np.dtype(
    [
        *((name, float) for name in ("time", "leaves")),
        ("key", np.uint64),
        *((name, np.int32) for name in ("parent", "youngest", "elder")),
        *((name, np.uint16) for name in ("group", "row")),
    ],
    align=True,
)


class Team(NamedTuple):
    """Who traces. The last four fields change in a run."""

    first_profile: int
    first_factor: int  # of the rules
    window: float
    delay: float  # if it has no law
    law: int
    laws: Lookup
    formulas: Array
    given_until: float  # imports before this stand for infections by the run's own cases
    spent_before: float  # cases from before this are not interviewed
    files: Array  # of `FILE`, by case
    today: Array  # the day, and the interviews on it
    now: Array  # at an interview: the profiles under the rules, and the other numbers' factors
    sources: Indices  # by group: the last case to have met one of it in the given past

    def with_room(self, cases: int) -> "Team":
        """A copy that a thread can write to."""
        today, now, sources = self.today.copy(), self.now.copy(), self.sources.copy()
        return self._replace(files=np.empty(cases, FILE), today=today, now=now, sources=sources)


def with_team(
    tables: GroupTables, start: float, end: float, given_until: float
) -> tuple[GroupTables, Team]:
    """The tables with the profiles of tracing after their own, and the team that reads those."""
    tracing, people = tables.model.tracing, tables.people
    assert tracing is not None
    for key in ("probability", "backward"):
        profile = getattr(tracing, key)
        days = np.union1d(np.linspace(start, end, 1025), profile.breaks(start, end))
        if len(over := days[profile(days) > 1 + 1e-7]):
            raise InputError(f"tracing.{key} passes 1 on day {over[0]:g}. Keep it below")
    capacity = tracing.capacity or Constant(value=CEILING)
    profiles = (*tables.profiles, tracing.probability, tracing.backward, capacity)
    if given_until > start:
        own, places = np.unique(people.modulation, return_inverse=True)
        people = people._replace(modulation=len(profiles) + places)
        past = {"day": given_until, "before": _PAST_MODULATION}
        profiles += tuple(Switch.model_validate(past | {"after": profiles[n]}) for n in own)
    # The delay is drawn as a stage's length is.
    stages = Stage(duration=tracing.delay, rate=1), Stage(duration=1, rate=1)  # type: ignore[arg-type]
    wait = biography(Staged(classes={"all": CaseClass(probability=1, stages=stages)}))
    team = Team(
        len(tables.profiles),
        tables.rule_factors.shape[1],
        float(tracing.window),
        float(tracing.delay.expectation()),
        NO_LAW if tracing.delay.is_fixed() else int(wait.stage_law[0]),
        wait.laws,
        wait.formulas,
        float(given_until),
        float(given_until - max(map(_last_age, tables.kernels))),
        np.empty(0, FILE),
        np.zeros(2),
        np.zeros(len(_KEYS)),
        np.zeros(tables.count, np.int64),
    )
    return replace(tables, people=people, profiles=profiles), team


def _last_age(kernel: Kernel) -> float:
    """A kernel with no end keeps all of a past's cases, and tests would swamp a team with them."""
    shape = kernel.expand()
    if isinstance(shape, Shape) and shape.generation_time().support()[1] == np.inf:
        return shape.generation_time().reach(0.01)
    return np.inf


def factors_with_tracing(tables: GroupTables) -> Array:
    """The rules' factors, followed by those on the numbers of tracing."""
    factors = np.ones((len(tables.rule_factors), len(_KEYS), tables.count))
    for rows, rule in zip(factors, (tables.model.rules or {}).values(), strict=True):
        rows[:] = [[getattr(rule.scale.tracing or TracingFactors(), key)] for key in _KEYS]
    return np.concatenate([tables.rule_factors, factors], axis=1)
