"""Fill the cache of compiled code, by doing a little of each kind of work."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from hawkesflow.cluster.connection import Where
from hawkesflow.cluster.pool import Pool, WorkerDied
from hawkesflow.compiling import telling_of_compiling
from hawkesflow.engines import SOLVERS
from hawkesflow.engines.arguments import law_problem
from hawkesflow.engines.compiler import dispatch
from hawkesflow.engines.compiler.cache import config
from hawkesflow.engines.simulators.simulator import simulate
from hawkesflow.engines.solvers.solver import solve
from hawkesflow.errors import HawkesflowError, HawkesflowWarning, RunError
from hawkesflow.model.process import Model
from hawkesflow.spec.document import Document
from hawkesflow.spec.experiment import experiment_of
from hawkesflow.spec.sections.top_level import WITH_DATA
from hawkesflow.sweep.cost import try_points
from hawkesflow.sweep.task_size import plan_layout

# It returns the errors of any points that failed.
Rehearsal = Callable[[], Sequence[str] | None]
# Whether each file of compiled code is new.
_Files = dict[str, bool]

_DAYS = [6, 10.5, 12]
_KERNELS = [
    {"type": "gamma", "mean": 5, "sd": 2, "r0": 1.5},
    {"type": "covid19"},
    {"type": "delta", "mean": 4, "r0": 1.5},
]
_BASE = {"immigrants": {"count": 5, "rate": 0.5}, "detection": 0.03}
_OUTCOMES = {"outcomes": {"beds": {"probability": 0.2, "delay": 3, "stay": 4}}}
_GROUPS = {"groups": {name: {"population": 500} for name in "ab"}, "contacts": [[2, 1], [1, 2]]}
_DOSES = {"population": {"vaccination": {"doses": 10, "efficacy": 0.8}}}
_RULES = {"rules": {"brake": {"watch": "infected", "above": 5, "scale": {"modulation": 0.5}}}}
_TRACING = {"tracing": {"probability": 0.7, "delay": 1}}
_EARLY = {"population": {"depletion": False}}
_MEANS = ["mean", "reproduction", "growth"]


class FilledCache(NamedTuple):
    new: int
    old: int
    processor: str
    folder: str


def fill_cache(documents: Sequence[Document], where: Where, progress: bool) -> FilledCache:
    """Compile what these specs use, or with none everything."""
    where.check()
    _require_a_cache()
    with telling_of_compiling(progress):
        jobs = [job for each in documents for job in _for_spec(each)] if documents else _for_all()
        # Reading a spec may have compiled something in this process.
        outcomes = [_rehearse(None, lambda: None)]
        with Pool(where, None, _rehearse) as pool:
            for ended in pool.feed(deque(range(len(jobs))), lambda at: ("compile", jobs[at])):
                outcomes += [outcome for _, outcome in ended]
    for outcome in outcomes:
        if isinstance(outcome, WorkerDied):
            raise RunError(f"Compiling failed: {outcome}. Try --workers 0.")
        if isinstance(outcome, str):
            raise RunError(outcome)
    files = [pair for outcome in outcomes for pair in cast(_Files, outcome).items()]
    every, new = {path for path, _ in files}, {path for path, is_new in files if is_new}
    folder = os.path.commonpath([Path(path).parent for path in every])
    return FilledCache(len(new), len(every - new), dispatch.processor(), folder)


def _require_a_cache() -> None:
    from hawkesflow.engines.numerics.curve import integral_at

    if config.DISABLE_JIT:
        raise RunError("Nothing is compiled while NUMBA_DISABLE_JIT is set. Unset it.")
    any_entry: Any = integral_at
    folder, asked = any_entry.stats.cache_path, config.CACHE_DIR
    # A run would go on with numba's next choice, but an image would then lack the code.
    if folder is None or not folder.startswith(asked):
        places = f"NUMBA_CACHE_DIR, {asked}," if asked else "Both the package and your cache folder"
        mend = "Set NUMBA_CACHE_DIR to a folder that can."
        raise RunError(f"{places} cannot be written. {mend}")


def _rehearse(_: None, job: Rehearsal) -> _Files | str:
    """The files of all the code that this process has used, or what went wrong."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HawkesflowWarning)
        try:
            errors = job()
        except HawkesflowError as error:
            errors = [str(error)]
    if errors:
        return f"A point that was tried failed, so some code may be missing: {errors[0]}"
    files = {}
    for entry in dispatch.ENTRIES:
        for types in entry.overloads:
            if (path := entry.file_of(types)) is None:
                return f"Compiled code could not be saved in {entry.stats.cache_path}. Is it full?"
            files[str(path)] = types in entry.stats.cache_misses
    return files


def _for_all() -> list[Rehearsal]:
    """The longest come first, so that workers end together."""
    kinds: list[Any] = [_GROUPS | _DOSES | _OUTCOMES | _RULES, _GROUPS, _OUTCOMES, {}]
    return [
        partial(_simulate, _TRACING, "exact"),
        *(partial(_simulate, parts, engine) for parts in kinds for engine in ("exact", "cohort")),
        *_for_means(),
        *(partial(_solve, parts, SOLVERS) for parts in (_GROUPS | _EARLY, {})),
        _analyse_a_list,
        _grow_trees,
    ]


def _for_means() -> list[Rehearsal]:
    kinds: list[Any] = [_GROUPS | _DOSES | _OUTCOMES | _RULES, _OUTCOMES]
    return [partial(_solve, parts, _MEANS) for parts in kinds]


def _for_spec(document: Document) -> Iterator[Rehearsal]:
    """A spec's data need not exist yet, so one with data gets all that such work may use."""
    if document.get(("outbreak",)) is not None:
        yield _analyse_a_list
        return
    if any(document.get((key,)) is not None for key in WITH_DATA):
        yield from _for_means()
        return
    if document.get(("optimize",)) is not None:
        from hawkesflow.policy.cost import first_generation
        from hawkesflow.policy.problem import problem_of

        experiment = first_generation(problem_of(document))
    else:
        experiment = experiment_of(document)
    layout = plan_layout(experiment)
    yield from (partial(try_points, experiment, layout, kind) for kind in layout.variables)


def _models(parts: dict[str, Any]) -> Iterator[Model]:
    return (Model.model_validate(_BASE | parts | {"kernel": kernel}) for kernel in _KERNELS)


def _solve(parts: dict[str, Any], items: Sequence[str]) -> None:
    for model in _models(parts):
        solve(model, 0, _DAYS, [item for item in items if not law_problem(model, [item])])


def _simulate(parts: dict[str, Any], engine: str) -> None:
    for model in _models(parts):
        simulate(model, 0, _DAYS, replicates=range(2), seed=0, engine=engine)


def _grow_trees() -> None:
    from hawkesflow.direct.curves import family_tree

    for model in (*_models(_OUTCOMES), *_models(_GROUPS | _OUTCOMES)):
        family_tree(model, 0, _DAYS[-1], seed=0)


def _analyse_a_list() -> None:
    import pandas as pd

    from hawkesflow.inference.outbreak.outbreak import outbreak

    cases = pd.DataFrame({"onset": np.arange(0, 24, 3)})
    outbreak(cases, "onset", end=40, mean=5, sd=2, progress=False)
