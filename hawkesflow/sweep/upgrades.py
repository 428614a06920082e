"""Tell which of a store's numbers this release would compute differently, and say so."""

from collections.abc import Mapping

from hawkesflow.engines import NUMBERS_VERSIONS
from hawkesflow.model.counts import SUSCEPTIBLE
from hawkesflow.model.merging import leaves
from hawkesflow.spec.experiment import Experiment
from hawkesflow.spec.grid import Grid
from hawkesflow.spec.messages import dotted
from hawkesflow.spec.paths import split
from hawkesflow.spec.work import Work
from hawkesflow.store.layout import Layout
from hawkesflow.store.variables.names import stored_form

Versions = dict[str, int]

# What the runs depend on, for each value of `simulate.engine`.
_SIMULATORS = {"exact": ("exact",), "cohort": ("cohort",), "auto": ("auto", "cohort", "exact")}
_ENGINES = frozenset({"exact", "cohort"})


def versions_for(experiment: Experiment) -> Versions:
    """The version of each solver and engine that a sweep uses, under its plain name."""
    work = experiment.work
    simulators = _SIMULATORS[work.simulate.engine] if work.simulate else ()
    names = sorted([*work.solve, *simulators])
    found = {n: NUMBERS_VERSIONS.get(f"{work.family}.{n}", NUMBERS_VERSIONS[n]) for n in names}
    if "exact" in found and _keeps_exact_runs(experiment.grid, work):
        # One less, and not 1, so that the engine's next change reaches these stores too.
        found["exact"] -= 1
    return found


def _keeps_exact_runs(grid: Grid, work: Work) -> bool:
    """Whether version 2 of the exact runs, which changed only some models, reaches no point."""
    if work.family not in ("groups", "outcomes"):
        return False
    if grid.branch and SUSCEPTIBLE.name in work.counts:
        return False
    cases = (case for axis in grid.axes for case in axis.cases or [dict.fromkeys(axis.paths, 0)])
    found = [leaf for tree in (grid.base, *cases) for leaf in leaves(tree) if leaf[1] is not None]
    paths = [(split(dotted(keys)), value) for keys, value in found]
    return not any(
        "vaccination" in path or "waning" in path or ("kernel" in path and value == "delta")
        for path, value in paths
    )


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
