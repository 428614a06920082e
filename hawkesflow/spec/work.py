"""What a sweep computes at every point, and the variables that it stores."""

from collections.abc import Iterable
from dataclasses import dataclass

from hawkesflow.engines import SOLVERS
from hawkesflow.engines.arguments import (
    NO_TRACED_COHORTS,
    QUANTILES,
    law_problem,
    quantiles_problem,
)
from hawkesflow.model.counts import CASES, Count
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model
from hawkesflow.spec.document import Document
from hawkesflow.spec.grid import Grid
from hawkesflow.spec.sections.simulate import Simulate
from hawkesflow.spec.sections.time import Time
from hawkesflow.spec.sections.top_level import Spec
from hawkesflow.store.variables.names import BY_GROUP, SOLVED
from hawkesflow.store.variables.registry import STATISTICS, variables_of
from hawkesflow.text import name_taken, suggestion

MAX_QUANTILE_VALUES = 20_000_000
_ONE_BY_ONE = "an outbreak goes on from its cases one by one"


@dataclass(frozen=True, eq=False)
class Work:
    """What is computed at each point."""

    start: float
    end: float
    days: Array
    solve: tuple[str, ...]
    simulate: Simulate | None
    tolerance: float
    quantiles: tuple[float, ...]
    counts: dict[str, Count]  # all that the model has
    groups: tuple[str, ...] = ()
    family: str = "plain"  # of the engines, as in `NUMBERS_VERSIONS`

    def variables(self) -> dict[str, tuple[str, ...]]:
        """The stored variables of each kind of task."""
        solved: list[str] = []
        for item in self.solve:
            solved += variables_of(item)
            if item == "mean":
                solved += [count + SOLVED for count in self.counts if count not in CASES]
                solved += self._by_group(solved)
        if "susceptible" in self.counts:
            solved += ["population", *self._by_group(["population"])]
        found = {"solve": tuple(solved)}
        if self.simulate is not None:
            asked, names = self.simulate, self.simulate.counts
            if asked.summary:
                suffixes = [STATISTICS[each] for each in STATISTICS if each in asked.summary]
                names = tuple(count + suffix for count in names for suffix in suffixes)
            names += tuple(self._by_group(names if asked.by_group is not False else ()))
            found |= (
                {"summary": names} if asked.summary else {"simulate": (*names, "last_infection")}
            )
        return {kind: names for kind, names in found.items() if names}

    def _by_group(self, names: Iterable[str]) -> list[str]:
        return [name + BY_GROUP for name in names] if self.groups else []


def work_of(document: Document, spec: Spec, time: Time, model: Model) -> Work:
    is_listed = document.source is not None and document.source.is_outbreak
    if model.tracing:
        spec = _exact_alone(document, spec, law_problem(model, spec.solve), NO_TRACED_COHORTS)
    elif is_listed:
        unsolved = f"{_ONE_BY_ONE}, which no solver can. Use `simulate`" * bool(spec.solve)
        spec = _exact_alone(document, spec, unsolved, f"{_ONE_BY_ONE}. Choose the engine exact")
    if not spec.solve and spec.simulate is None:
        raise document.error(("solve",), "is empty, and nothing is simulated. Ask for one of them.")
    days = time.recorded()
    if document.source and document.source.is_forecast and time.days is None:
        # A forecast's draws begin with weeks of which its data say nothing.
        days = days[days >= document.source.first_day]
    summarises = spec.simulate is not None and "quantiles" in spec.simulate.summary
    simulate, groups = _simulate(document, spec.simulate, model), tuple(model.groups or ())
    lanes = 1 + len(groups) * bool(simulate and simulate.by_group is not False)
    if simulate and summarises and simulate.replicates * len(days) * lanes > MAX_QUANTILE_VALUES:
        raise document.error(
            ("simulate", "summary"),
            f"holds a point's runs in memory for quantiles, up to {MAX_QUANTILE_VALUES:,} "
            f"replicates times days{' times groups' * (lanes > 1)}. "
            "Record fewer days, or keep only the mean and sd.",
        )
    has_levels = summarises or "distribution" in spec.solve
    levels = tuple(sorted(spec.quantiles or QUANTILES)) if has_levels else ()
    if "distribution" in spec.solve and (problem := quantiles_problem(levels)):
        raise document.error(("quantiles",), problem)
    items = tuple(item for item in SOLVERS if item in spec.solve)
    counts = model.counts
    family = "groups" if model.has_feedback else "outcomes" if model.outcomes else "plain"
    family = "tracing" if model.tracing else "listed" if is_listed else family
    return Work(
        time.start, time.last, days, items, simulate, spec.tolerance, levels, counts, groups, family
    )


def _exact_alone(document: Document, spec: Spec, unsolved: str | None, no_cohorts: str) -> Spec:
    """Where only the exact engine will do, it is the default. The texts say why no other does."""
    if document.get(("solve",)) is not None and unsolved:
        raise document.error(("solve",), f": {unsolved}, with `solve: []`.")
    asked = spec.simulate or Simulate.model_validate({})
    if asked.engine == "cohort":
        raise document.error(("simulate", "engine"), f": {no_cohorts}.")
    exact = asked.model_copy(update={"engine": "exact"})
    return spec.model_copy(update={"solve": (), "simulate": exact})


def _simulate(document: Document, asked: Simulate | None, model: Model) -> Simulate | None:
    """The section, with the counts that it keeps written out."""
    if asked is None:
        return None
    for number, name in enumerate(asked.keep):
        if name not in (choices := (*model.counts, "last_infection")):
            problem = (
                f"names {name!r}, which this model does not count. {suggestion(name, choices)}"
            )
            raise document.error(("simulate", "keep", number), problem)
    if asked.by_group is not None and model.groups is None:
        raise document.error(("simulate", "by_group"), "does nothing without groups. Remove it.")
    keep = asked.keep if "keep" in asked.model_fields_set else model.count_names
    return asked.model_copy(update={"keep": keep})


def check_against_the_model(document: Document, grid: Grid, work: Work) -> None:
    """Refuse what no point could compute, and names that the model's own variables have."""
    if work.counts == CASES:
        return
    for point in grid.spread(64):
        if problem := law_problem(grid.scenario(point), work.solve):
            raise document.error(("solve",), f": {problem}.")
    stored = (name for names in work.variables().values() for name in names)
    taken = {x.casefold(): x for x in (*stored, *work.counts, *["group"] * bool(work.groups))}
    for axis in grid.axes:
        for name in (axis.name, *axis.parameters):
            if other := taken.get(name.casefold()):
                spelling = f", {name_taken(name, other)}" * (name != other)
                problem = f": {name} is the name of a variable of the store{spelling}. Rename it."
                raise document.error(("sweep", axis.name), problem)
