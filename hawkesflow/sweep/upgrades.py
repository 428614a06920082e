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
# Their first change since 1.1.0 was only for some models: see `_spared`.
_ENGINES = frozenset({"exact", "cohort"})


def versions_for(experiment: Experiment) -> Versions:
    """The version of each solver and engine that a sweep uses, under its plain name."""
    work = experiment.work
    simulators = _SIMULATORS[work.simulate.engine] if work.simulate else ()
    names = sorted([*work.solve, *simulators])
    found = {n: NUMBERS_VERSIONS.get(f"{work.family}.{n}", NUMBERS_VERSIONS[n]) for n in names}
    if work.family == "groups" and experiment.grid.branch and SUSCEPTIBLE.name in work.counts:
        found = {name: each + _BRANCH_AHEAD.get(name, 0) for name, each in found.items()}
    spared = _spared(experiment.grid, work.family)
    return {name: each - (name in spared) for name, each in found.items()}


def _spared(grid: Grid, family: str) -> frozenset[str]:
    """The engines whose change, to doses, waning or a delta kernel's outcomes, reaches no point."""
    if family not in ("groups", "outcomes"):
        return frozenset()
    cases = (case for axis in grid.axes for case in axis.cases or [dict.fromkeys(axis.paths, 0)])
    found = [leaf for tree in (grid.base, *cases) for leaf in leaves(tree) if leaf[1] is not None]
    paths = [(split(dotted(keys)), value) for keys, value in found]
    if any("vaccination" in path for path, _ in paths):
        return frozenset()
    has_delta = any("kernel" in path and value == "delta" for path, value in paths)
    has_waning = any("waning" in path for path, _ in paths)
    # The plain cohorts changed for every kernel. Those of groups follow the mean of waning.
    cohort = frozenset({"cohort"} if family == "groups" and not has_waning else ())
    if has_delta and any("outcomes" in path for path, _ in paths):
        return cohort
    return cohort | {"exact"}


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
    engines = sorted(outdated & _ENGINES)
    if runs and engines:
        parts.append(f"the {' and '.join(engines)} engine's {', '.join(runs)}")
    elif runs and "auto" in outdated:
        parts.append(f"{', '.join(runs)} wherever `auto` takes another engine")
    return ", ".join(parts)
