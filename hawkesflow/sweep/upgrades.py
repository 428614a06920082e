"""Tell which of a store's numbers this release would compute differently, and say so."""

from collections.abc import Mapping

from hawkesflow.engines import NUMBERS_VERSIONS
from hawkesflow.model.counts import SUSCEPTIBLE
from hawkesflow.model.merging import leaves
from hawkesflow.spec.experiment import Experiment
from hawkesflow.spec.grid import Grid
from hawkesflow.spec.messages import dotted
from hawkesflow.spec.paths import split
from hawkesflow.store.layout import Layout
from hawkesflow.store.variables.names import stored_form

Versions = dict[str, int]

# What the runs depend on, for each value of `simulate.engine`.
_SIMULATORS = {"exact": ("exact",), "cohort": ("cohort",), "auto": ("auto", "cohort", "exact")}
# The runs of a branch in a population change with those of `groups.`, and so many times besides.
_BRANCH_AHEAD = {"exact": 1, "cohort": 1}
# And so many of their changes were only for models with vaccination.
_ONLY_WITH_DOSES = {"exact": 1, "cohort": 1}


def versions_for(experiment: Experiment) -> Versions:
    """The version of each solver and engine that a sweep uses, under its plain name."""
    work = experiment.work
    simulators = _SIMULATORS[work.simulate.engine] if work.simulate else ()
    names = sorted([*work.solve, *simulators])
    found = {n: NUMBERS_VERSIONS.get(f"{work.family}.{n}", NUMBERS_VERSIONS[n]) for n in names}
    if work.family != "groups":
        return found
    if experiment.grid.branch and SUSCEPTIBLE.name in work.counts:
        found = {name: each + _BRANCH_AHEAD.get(name, 0) for name, each in found.items()}
    if not _may_vaccinate(experiment.grid):
        found = {name: each - _ONLY_WITH_DOSES.get(name, 0) for name, each in found.items()}
    return found


def _may_vaccinate(grid: Grid) -> bool:
    """Whether the model or any point has a `vaccination`."""
    cases = (case for axis in grid.axes for case in axis.cases or [dict.fromkeys(axis.paths, 0)])
    found = (leaf for tree in (grid.base, *cases) for leaf in leaves(tree))
    return any("vaccination" in split(dotted(keys)) and value is not None for keys, value in found)


def changed(stored: int | Mapping[str, int], versions: Versions) -> frozenset[str]:
    """The solvers and engines of `versions` that a store has in another version.

    A store may have one number for them all.
    """
    if isinstance(stored, int):
        stored = dict.fromkeys(versions, stored)
    return frozenset(name for name, now in versions.items() if stored.get(name, now) != now)


def outdated_text(layout: Layout, outdated: frozenset[str]) -> str:
    """Name the variables of a store that these solvers and engines give. It may have none."""
    solved = layout.variables.get("solve", ())
    parts = [name for name in solved if stored_form(name).asked_by in outdated]
    runs = [name for kind, names in layout.variables.items() if kind != "solve" for name in names]
    engines = sorted(outdated & {"cohort", "exact"})
    if runs and engines:
        parts.append(f"the {' and '.join(engines)} engine's {', '.join(runs)}")
    elif runs and "auto" in outdated:
        parts.append(f"{', '.join(runs)} wherever `auto` takes another engine")
    return ", ".join(parts)
