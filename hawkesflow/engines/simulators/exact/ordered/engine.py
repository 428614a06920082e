"""The exact engine with feedback: runs the calendar within limits on memory and infections."""

import math

import numpy as np

from hawkesflow.engines.numerics.curve import BEFORE
from hawkesflow.engines.numerics.group_tables import group_tables
from hawkesflow.engines.numerics.outcome_chain import ACTIVE, DETECTED, INFECTED, TRACED
from hawkesflow.engines.numerics.rule_tables import DETECTION
from hawkesflow.engines.numerics.streams import Keys
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.consequences import follower_of, for_one_call
from hawkesflow.engines.simulators.exact.ordered.batch import new_batch
from hawkesflow.engines.simulators.exact.ordered.calendar import WAITING, new_calendar
from hawkesflow.engines.simulators.exact.ordered.events import NEARLY_ALL_FAIL, TRIES_A_CASE
from hawkesflow.engines.simulators.exact.ordered.listed_cases import ARRIVAL, ListedCases
from hawkesflow.engines.simulators.exact.ordered.lives import LifeTables
from hawkesflow.engines.simulators.exact.ordered.loop import (
    PAST_INTEGRAL,
    STREAM,
    Arrivals,
    OrderedRuns,
    run_in_order,
)
from hawkesflow.engines.simulators.exact.ordered.record import CASE, JOINED
from hawkesflow.engines.simulators.exact.ordered.tables import (
    bin_width,
    lives_of,
    profiles_of,
    targets_of,
)
from hawkesflow.engines.simulators.exact.ordered.team import factors_with_tracing, with_team
from hawkesflow.engines.simulators.exact.plain.branching import FINISHED, STACK_FULL, TOO_MANY
from hawkesflow.engines.simulators.exact.plain.life_tables import day_lookup
from hawkesflow.engines.simulators.given_past import given_past
from hawkesflow.engines.simulators.group_runs import Counts, all_counts, outcome_cells, rule_days
from hawkesflow.engines.simulators.immunity import beginning_of, flows_of, new_immunity
from hawkesflow.errors import InputError, RunError
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

# A waiting candidate takes 32 bytes, or 56 with notes.
_MOST_WAITING = 2**28
# Most of them can infect nobody if they are over twice the people. They are then refused past the
# first number if they are also over `TRIES_A_CASE` for each case, and past the second if they are
# so many for each person.
_CROWDED, _MOST_IDLE, _IDLE_A_PERSON = 2**20, 2**25, 12


class OrderedEngine:
    """Simulates every case in a population. `size` is about how many there will be.

    The imports up to `given_until` are a given past. Tracing starts then, and finds their sources.
    """

    name = "exact"
    warnings: tuple[str, ...] = ()

    def __init__(
        self,
        model: Model,
        start: float,
        days: Array,
        span: float,
        most: float,
        size: float,
        listed: ListedCases | None = None,
        given_until: float = -math.inf,
    ) -> None:
        tables, end = group_tables(model), float(days[-1])
        self._team = None
        if model.tracing:
            tables, self._team = with_team(tables, start, end, given_until)
        self._tables, self._days, self._most, self._listed = tables, days, most, listed
        self._room, self._width = int(min(size, most)) + 2**14, bin_width(tables, span)
        self._people = tables.people.size.sum() if tables.people.depletes.all() else math.inf
        needed = max(_MOST_IDLE, _IDLE_A_PERSON * self._people, 4 * self._room)
        self._most_room = int(min(needed, _MOST_WAITING))
        self._bins = int((end + INSTANT - start) / self._width) + 1
        step, at_ends = outcome_cells(tables, start, days)
        follower, control = follower_of(tables, start, days, step, at_ends)
        if model.tracing:
            control = control._replace(factors=factors_with_tracing(tables))
        self._followers = follower, control
        cells = self._bins // 2 + 1
        unvaccinated = np.ones((0, tables.count))
        if tables.is_vaccinated:
            unvaccinated = tables.levels(start, 2 * self._width, cells).unvaccinated
        profiles, people = profiles_of(tables, start, end), tables.people
        importers = np.stack(
            [[people.shared_imports, *people.own_imports], np.arange(-1, tables.count)], 1
        )
        totals = profiles.curves[profiles.first_piece[1:] - 1, BEFORE]
        self._flows = flows = flows_of(tables, unvaccinated, 2 * self._width, cells)
        importers, shares = importers[totals[importers[:, 0]] > 0], np.cumsum(people.share)
        self._streams = np.zeros((len(importers), STREAM))
        # With groups, a past is each group's own, and the imports that they share come later.
        is_own = (importers[:, 1] >= 0) | (model.groups is None)
        past = given_past(tables, start, end, given_until).T[importers[:, 1]]
        self._streams[is_own, PAST_INTEGRAL:] = past[is_own]
        nobody = np.zeros((0, 0), ARRIVAL)
        self._arrivals = Arrivals(beginning_of(tables), flows.normal, importers, shares, nobody)
        self._world = LifeTables(
            lives_of(tables.kernels)[0],
            profiles,
            targets_of(tables, profiles, start, end),
            start,
            end + INSTANT,
            2.0 ** math.ceil(math.log2(max(span, 1.0) + 1)),
            day_lookup(start, days),
            1 / step,
            model.rules is not None,
            given_until - INSTANT if model.tracing else -math.inf,
        )

    def __call__(self, keys: Keys) -> tuple[Counts, Array]:
        """The counts, as `all_counts` has them, and each last infection.

        A run that passes the limit on infections is NaN from that day.
        """
        runs, model = self._run(keys, np.empty(0, CASE)), self._tables.model
        counts = runs.tallies[..., :-1].cumsum(axis=-1)
        counts[:, ACTIVE] = counts[:, INFECTED] - counts[:, DETECTED] - counts[:, ACTIVE]
        counts[:, JOINED] -= counts[:, INFECTED] * self._tables.people.depletes[:, None]
        for replicate in np.flatnonzero(runs.outcomes == TOO_MANY):
            counts[replicate, ..., self._days + INSTANT >= runs.latest[replicate]] = np.nan
        days = rule_days(self._followers[1], runs.followed.called, self._days - self._world.start)
        outcomes = runs.followed.outcomes
        if model.tracing:
            # Its counts follow the outcomes, but are known on the very instant.
            outcomes[:, -2:] = counts[:, TRACED:JOINED]
            counts[:, TRACED] = counts[:, JOINED]
        return all_counts(model, counts, outcomes, days), runs.latest

    def tree(self, key: Keys) -> np.recarray | None:
        """The cases of one run, as `CASE` has them, unless it passes the limit."""
        runs = self._run(key, np.empty(0, CASE))
        if runs.outcomes[0] == TOO_MANY:
            return None
        self._run(key, cases := np.zeros(int(runs.tallies[0, INFECTED].sum()), CASE))
        return cases.view(np.recarray)

    def _run(self, keys: Keys, tree: Array) -> OrderedRuns:
        """With as much room as it takes."""
        world, tables, arrivals, team = self._world, self._tables, self._arrivals, self._team
        if self._listed is not None:
            listed = self._listed.arrivals(keys).compress(self._listed.days < world.end, axis=1)
            arrivals = arrivals._replace(listed=listed)
        has_notes = bool(world.has_rules or len(tree) or team or self._listed)
        rules_test = tables.is_tested and bool((tables.rule_factors[:, DETECTION] != 1).any())
        follower, control, followed = for_one_call(*self._followers, len(keys))
        flows = self._flows if team or self._flows.is_used else None
        tallies = np.zeros((len(keys), 6 if team else 4, tables.count, len(self._days) + 1))
        runs = OrderedRuns(tallies, np.empty(len(keys)), np.full(len(keys), FINISHED), followed)
        scratch = np.zeros(tables.count), self._streams.copy(), np.zeros(3)
        deepest = int((world.lives.classes["stop"] - world.lives.classes["first"]).max())
        done, people, most_room = 0, self._people, self._most_room
        while done < len(keys):
            room = min(self._room, most_room)
            calendar = new_calendar(world.start, self._width, self._bins, room, has_notes)
            done = run_in_order(
                world,
                arrivals,
                calendar,
                new_batch(deepest, room),
                new_immunity(self._flows),
                follower,
                control,
                keys,
                done,
                self._most,
                tree,
                np.empty((2, room if rules_test or team else 0), bool),
                scratch,
                runs,
                flows,
                team.with_room(room) if team else None,
            )
            outcome = runs.outcomes[done] if done < len(keys) else FINISHED
            if outcome == NEARLY_ALL_FAIL:
                raise _in_vain(f"over {TRIES_A_CASE:,} of them fail for each that takes")
            if outcome == STACK_FULL:
                waiting = calendar.counters[WAITING]
                is_crowded = waiting > max(_CROWDED, TRIES_A_CASE * scratch[2][0], 2 * people)
                if is_crowded or room == most_room < _MOST_WAITING:
                    raise _in_vain(f"{waiting:,} of them wait for only {people:,.0f} people")
                if room == _MOST_WAITING:
                    mend = "Lower max_infections" if team else "Use engine: cohort"
                    raise RunError(f"a run has too many infections waiting. {mend}")
                self._room, tallies[done] = 4 * room, 0.0
        return runs


def _in_vain(fault: str) -> InputError:
    """Time and memory would follow the contacts, and not the few infections that take."""
    return InputError(
        "the exact engine draws every contact and import that would infect a susceptible person, "
        f"and {fault}. Check r0, the modulation, the imports and the rules' factors, or use "
        "engine: cohort"
    )
