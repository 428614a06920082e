"""The simulators' one entry point: limits, the choice of engine, and threads."""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from hawkesflow.engines.activity import report
from hawkesflow.engines.arguments import NO_TRACED_COHORTS, checked_days
from hawkesflow.engines.hints import (
    HUMANITY_HINT,
    idle_rules,
    idle_tracing,
    lost_first_cases,
    outnumbers_humanity,
)
from hawkesflow.engines.numerics.delta_kernel import is_lattice
from hawkesflow.engines.numerics.streams import Keys, replicate_keys
from hawkesflow.engines.result import MOST_INFECTIONS, Result
from hawkesflow.engines.simulators.cohort.plain.delta_engine import LatticeCohortEngine
from hawkesflow.engines.simulators.cohort.plain.engine import CohortEngine
from hawkesflow.engines.simulators.costs import (
    ORDERED_INFECTION,
    cohort_share,
    idle_seconds,
    most_contacts,
    most_infections,
    ordered_seconds,
    plain_seconds,
)
from hawkesflow.engines.simulators.exact.plain.engine import ExactEngine
from hawkesflow.engines.solvers.plain.mean import solve_mean
from hawkesflow.errors import InputError
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

if TYPE_CHECKING:
    from hawkesflow.engines.simulators.exact.ordered.listed_cases import ListedCases

ENGINES = ("auto", "exact", "cohort")

# The exact engine stops before the day when it expects more infections than this: a few seconds
# a replicate. A single replicate may grow `_OVERSHOOT` times larger before it is cut short.
MOST_EXACT_INFECTIONS = 2e8
_OVERSHOOT = 4
# In a population, a case takes longer, and those that are yet to be infected wait in memory.
MOST_ORDERED_INFECTIONS = 6e7
# No cohorts can take over from listed cases, and an outbreak's draws of R may be large.
MOST_AFTER_A_LIST = 1e6
# With tracing, each run stops by itself at this many, which may take a gigabyte.
MOST_TRACED_INFECTIONS = 1e7
# A run whose size is not solved for starts with room for the first, and is timed as the second.
_UNSOLVED_ROOM, _UNSOLVED_SIZE = 2**21, 4e4
# Up to so many people, their number will do as the size of an exact run.
_MOST_UNSOLVED = 2**18

# If an exact run is this quick, planning cohorts costs about what it could save in a hundred runs.
_QUICK_PLAIN, _QUICK_ORDERED = 1.3e-4, 3e-4
# A town with rules runs exactly, in a few ms at most, up to so many contacts. It then compiles no
# solver, and its scenarios share their history, whatever size the rules leave them.
_TOWN_CONTACTS = 1e5

# Compiled code cannot be interrupted, so one call takes about this long at most.
_SECONDS_A_CALL = 0.25
_VALUES_A_CALL = 2**19


class _Engine(Protocol):
    name: str
    warnings: tuple[str, ...]

    def __call__(self, keys: Keys) -> tuple[Iterable[Array], Array]: ...


class _SimulationJob(NamedTuple):
    model: Model
    start: float
    days: Array
    truth: Array
    engine: str
    step: float | None
    span: float
    listed: "ListedCases | None" = None
    given_until: float = -math.inf


def checked_keys(seed: int, salt: int, replicates: range) -> Keys:
    """The replicates' keys, or an error if the seed or their numbers will not do."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number from 0, not {seed!r}")
    if not replicates or min(replicates[0], replicates[-1]) < 0:
        raise InputError("give at least one replicate; they are numbered from 0")
    return replicate_keys(int(seed), salt, replicates)


def simulate(
    model: Model,
    start: float,
    days: ArrayLike,
    *,
    replicates: range,
    seed: int,
    engine: str = "auto",
    end: float | None = None,
    salt: int = 0,
    step: float | None = None,
    max_infections: float | None = None,
    threads: int = 1,
    listed: "ListedCases | None" = None,
    given_until: float = -math.inf,
) -> Result:
    """Simulate from `start` to `end`, by default the last day, and report on `days`.

    Every replicate is NaN from the day when the *expected* infections pass `max_infections`, so
    that the cap does not favour small runs. No replicate depends on which others are asked for.
    Runs that go on from `listed` cases take the exact engine.

    So do those with tracing, which no solver knows: each is NaN from when its own infections pass
    the limit.

    Up to `given_until` the imports are a given past: in a population every run has as many, and
    tracing begins after them.
    """
    if engine not in ENGINES:
        raise InputError(f"there is no engine {engine!r}. Choose from {', '.join(ENGINES)}")
    if model.tracing and engine == "cohort":
        raise InputError(NO_TRACED_COHORTS)
    if step is not None and not 0.001 <= step < np.inf:
        raise InputError(f"step must be at least 0.001 days, not {step:g}")
    if max_infections is not None and not 1 <= max_infections <= MOST_INFECTIONS:
        raise InputError(f"max_infections must lie between 1 and {MOST_INFECTIONS:g}")
    start, days = float(start), checked_days(start, days)
    keys = checked_keys(seed, salt, replicates)
    times = np.append(days, end) if end is not None and end > days[-1] else days
    if listed is not None:
        engine, max_infections = "exact", max_infections or MOST_AFTER_A_LIST
    if model.tracing:
        engine, max_infections = "exact", max_infections or MOST_TRACED_INFECTIONS
    people = most_infections(model)
    is_bounded = people <= min(max_infections or math.inf, _MOST_UNSOLVED)
    is_free = engine == "auto" and step is None
    if is_free and is_bounded and _is_small(model, start, float(times[-1]), people):
        engine = "exact"
    if is_unsolved := model.tracing is not None or (engine == "exact" and is_bounded):
        truth = _first_cases(model, times)
    else:
        truth = _expected(model if listed is None else listed.as_imports(model), start, times)
    most_exact = MOST_ORDERED_INFECTIONS if model.has_feedback else MOST_EXACT_INFECTIONS
    limit = max_infections or (most_exact if engine == "exact" else MOST_INFECTIONS)
    within = int(np.count_nonzero(truth[0] <= limit))
    span = float(times[-1]) - start
    job = _SimulationJob(
        model, start, times[:within], truth[:, :within], engine, step, span, listed, given_until
    )

    names = model.count_names
    groups = (len(model.groups),) if model.groups else ()
    counts = np.empty((len(names), len(keys), *groups, len(times)))
    counts[..., within:] = np.nan
    latest = np.full(len(keys), np.nan)
    name, warnings = "exact" if engine == "exact" else "cohort", tuple[str, ...]()
    if within:
        if is_unsolved:
            most = limit if model.tracing else _OVERSHOOT * MOST_ORDERED_INFECTIONS
            runner, seconds = _of_unknown_size(job, most)
        else:
            is_plain = model.is_plain and listed is None
            runner, seconds = (_choose if is_plain else _choose_for_groups)(job, limit)
        _run(runner, keys, seconds, threads, counts[..., :within], latest)
        name, warnings = runner.name, runner.warnings
    values = dict(zip(names, counts[..., : len(days)], strict=True))
    is_cut = np.isnan(counts[0, ..., -1]).reshape(len(keys), -1).any(axis=1)
    if groups:
        from hawkesflow.engines.solvers.groups.solver import total_of

        by_group = {f"{count}_by_group": each for count, each in values.items()}
        values = {
            count: total_of(model, count, each, 1) for count, each in values.items()
        } | by_group
    values["last_infection"] = np.where(is_cut, np.nan, latest)
    if not model.has_people and outnumbers_humanity(job.truth[0]):
        warnings += (HUMANITY_HINT,)
    if model.tracing and is_cut.any():
        mend = "Raise max_infections" if model.has_people else "Add a population, or end sooner"
        warnings += (f"a run with tracing stops at {limit:,.0f} infections. {mend}",)
    warnings += idle_rules(model) + idle_tracing(model) + lost_first_cases(model)
    return Result(values, bool(is_cut.any()), warnings, name)


def _is_small(model: Model, start: float, end: float, people: float) -> bool:
    """Whether the exact engine will do even if all the people are infected."""
    if model.rules and people * max(most_contacts(model, start, end), 1.0) <= _TOWN_CONTACTS:
        return True
    return ordered_seconds(model, start, end, people) <= _QUICK_ORDERED


def _first_cases(model: Model, days: Array) -> Array:
    """What is known of `_expected` without a solver."""
    first = model.immigrants.count + sum(each.immigrants.count for each in model.members())
    return np.outer([first, 0, first], np.ones(len(days)))


def _expected(model: Model, start: float, days: Array) -> Array:
    """The mean infected, detected and active by day. Outcomes have no say in the runs."""
    if not model.has_feedback:
        return np.array(solve_mean(model.without_outcomes(), start, days)[:3])
    from hawkesflow.engines.simulators.cohort.groups.engine import TRUTH_TOLERANCE
    from hawkesflow.engines.solvers.groups.mean import solve_group_mean

    counts = solve_group_mean(model.without_outcomes(), start, days, TRUTH_TOLERANCE).counts
    return np.array([counts[name].sum(axis=0) for name in model.count_names[:3]])


def _of_unknown_size(job: _SimulationJob, limit: float) -> tuple[_Engine, float]:
    from hawkesflow.engines.numerics.group_tables import group_tables
    from hawkesflow.engines.simulators.exact.ordered.engine import OrderedEngine

    model, start, days, _, _, _, span, listed, given_until = job
    people = float(group_tables(model).people.size.sum()) if model.has_people else math.inf
    room = min(people, _UNSOLVED_ROOM)
    exact = OrderedEngine(model, start, days, span, float(limit), room, listed, given_until)
    return exact, min(people, _UNSOLVED_SIZE) * ORDERED_INFECTION


def _choose_for_groups(job: _SimulationJob, limit: float) -> tuple[_Engine, float]:
    """`_choose`, for a model with people, rules or outcomes. Others never load this code."""
    from hawkesflow.engines.simulators.cohort.groups.engine import GroupCohortEngine
    from hawkesflow.engines.simulators.exact.ordered.engine import OrderedEngine
    from hawkesflow.engines.simulators.plain_events import WithOutcomes

    model, start, days, truth, engine, step, span, listed, given_until = job
    if not model.has_feedback and listed is None:
        plain, seconds = _choose(job._replace(model=model.without_outcomes()), limit)
        followed = WithOutcomes(plain, model, start, days)
        return followed, seconds + followed.seconds
    size = float(truth[0, -1]) + (0 if listed is None else len(listed.days))
    seconds = ordered_seconds(model, start, float(days[-1]), size)
    # Without doses or waning, cohorts pay more than exact runs do for each day and group.
    is_quick = seconds <= _QUICK_ORDERED + 2 * idle_seconds(model, float(days[-1]) - start)
    if engine == "cohort" or (engine == "auto" and not is_quick):
        has_rival = engine == "auto" and size <= MOST_ORDERED_INFECTIONS
        rival = seconds / cohort_share(model) if has_rival else math.inf
        cohort = GroupCohortEngine(model, start, days, truth, step, rival, given_until)
        is_better = cohort.seconds < rival and (step is not None or not cohort.warnings)
        if is_better or not has_rival:
            return cohort, cohort.seconds
    most = _OVERSHOOT * max(limit if engine == "exact" else 0, MOST_ORDERED_INFECTIONS)
    exact = OrderedEngine(model, start, days, span, float(most), size, listed, given_until)
    return exact, seconds


def _choose(
    job: _SimulationJob, limit: float
) -> tuple[ExactEngine | CohortEngine | LatticeCohortEngine, float]:
    """The engine that was asked for, or the cheaper, and about how long it takes a replicate."""
    model, start, days, truth, engine, step, span, *_ = job
    size = float(truth[0, -1])
    seconds = plain_seconds(model, float(days[-1]) - start, size)
    if engine == "cohort" or (engine == "auto" and seconds > _QUICK_PLAIN):
        has_rival = engine == "auto" and size <= MOST_EXACT_INFECTIONS
        rival = seconds / cohort_share(model) if has_rival else math.inf
        cohort: CohortEngine | LatticeCohortEngine
        if is_lattice(model):
            cohort = LatticeCohortEngine(model, start, days, truth)
        else:
            cohort = CohortEngine(model, start, days, truth, step, rival)
        is_better = cohort.seconds < rival and (step is not None or not cohort.warnings)
        if is_better or not has_rival:
            return cohort, cohort.seconds
    most = _OVERSHOOT * max(limit if engine == "exact" else 0, MOST_EXACT_INFECTIONS)
    return ExactEngine(model, start, days, span, float(most)), seconds


def _run(
    runner: _Engine, keys: Keys, seconds: float, threads: int, counts: Array, latest: Array
) -> None:
    longest = int(_SECONDS_A_CALL / (seconds + 3e-8 * counts[:, 0].size + 1e-5))
    if counts.ndim > 3:
        # The groups' counts are many, and are copied sooner from the processor's cache.
        longest = min(longest, max(_VALUES_A_CALL // counts[:, 0].size, 4))
    # Several calls a thread even out replicates of unequal length.
    calls = 4 * threads if threads > 1 else 1
    size = max(min(longest, math.ceil(len(keys) / calls)), 1)
    if isinstance(runner, CohortEngine):
        size = max(size, min(runner.together, math.ceil(len(keys) / threads)))

    def run_some(first: int) -> None:
        some = slice(first, first + size)
        found, latest[some] = runner(keys[some])
        for row, each in zip(counts, found, strict=True):
            row[some] = each

    def follow(finished: Iterator[None]) -> None:
        for first in firsts:
            report(f"{first:,} of {len(keys):,} replicates")
            next(finished)

    firsts = range(0, len(keys), size)
    if threads == 1 or len(firsts) == 1:
        follow(map(run_some, firsts))
        return
    with ThreadPoolExecutor(threads) as pool:
        try:
            follow(pool.map(run_some, firsts))
        finally:
            # After a failure or Ctrl-C, what has not begun is dropped.
            pool.shutdown(cancel_futures=True)
