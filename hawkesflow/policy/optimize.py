"""`hf.optimize`: search between the points for the best policy, and store what was found."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.catalog.publication import publish
from hawkesflow.cluster.connection import Where
from hawkesflow.cluster.pool import Pool
from hawkesflow.compiling import telling_of_compiling
from hawkesflow.errors import InputError, RunError, warn_of
from hawkesflow.inference.datasets import warn_of_idle_overwrite
from hawkesflow.policy import winner
from hawkesflow.policy.best import days_searched, has_trials, on_late_peaks
from hawkesflow.policy.generations import Computer, perform
from hawkesflow.policy.problem import SearchProblem, days_covered, from_day, problem_of, with_model
from hawkesflow.policy.result import result_of, winner_curves
from hawkesflow.policy.search import search
from hawkesflow.policy.summary import with_figures
from hawkesflow.policy.trials import Trials, journal_for, journals, read_journal
from hawkesflow.progress import Progress
from hawkesflow.query.tables import flag_texts
from hawkesflow.spec.loader import Source, load
from hawkesflow.store.folder import Folder
from hawkesflow.store.reader import open as open_store
from hawkesflow.store.swap import ROOT, claimed, storage_errors
from hawkesflow.store.variables.names import BY_GROUP
from hawkesflow.store.writer import store_path
from hawkesflow.sweep.recipe import fingerprint, recipe_of
from hawkesflow.sweep.run import Options
from hawkesflow.text import counted, say


def optimize(
    spec: Source,
    out: str | os.PathLike[str] | None = "results",
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Search for the parameters that best meet a spec's `optimize` section.

    >>> import hawkesflow as hf
    >>> spec = {
    ...     "time": {"end": 30},
    ...     "model": {"immigrants": {"count": 100}, "kernel": {"type": "delta", "mean": 20}},
    ...     "optimize": {
    ...         "parameters": {"r0": {"set": "kernel.r0", "low": 0, "high": 3, "step": 0.1}},
    ...         "maximize": "r0",
    ...         "subject_to": "last(infected) <= 255",
    ...     },
    ... }
    >>> hf.optimize(spec, out=None, workers=0)["estimate"].item()
    1.5

    The result is written as `out/NAME.zarr`, unless `out` is None. It holds `estimate`, the
    winner's `best_measures` and curves on fresh runs, and every trial. A search that was stopped
    goes on where it was. The other arguments are those of `run`.

    Raises RunError if nothing meets the constraints; the nearest miss is then stored.
    """
    warn_of_idle_overwrite(out, overwrite)
    problem = problem_of(load(spec, overrides, out, overwrite))
    store = None if out is None else store_path(out, problem.experiment.name)
    options = Options(Where(workers, scheduler, client=client), overwrite, progress=progress)
    result = find_best(problem, store, options)
    require_success(result, store)
    return result


def find_best(problem: SearchProblem, store: Folder | None, options: Options) -> xr.Dataset:
    """Search, unless the store holds this very search already. Doubts are given as warnings."""
    options.where.check()
    if store is None:
        return _searched(problem, None, options)
    try:
        with claimed(store) as lock:
            state = "new" if options.overwrite else state_of(problem, store)
            if state == "other":
                raise InputError(
                    f"{store} exists, and is not the result of this search. Give this one another "
                    "`name` or --out, or add --overwrite to replace that store."
                )
            if state != "complete":
                journal = lock.guard(journal_for(store, _trials_fingerprint(problem)))
                result = _searched(problem, journal, options)
    except KeyboardInterrupt:
        say("Stopped. Finished generations are kept: run the same command again to resume.")
        raise
    if state == "complete":
        result = open_store(store.url).load()
        if options.progress:
            say(f"{problem.experiment.name} is complete already: nothing to compute.")
        warn_of(result.attrs["warnings"])
        warn_of(() if "days" in result.attrs else days_searched(result, problem.goal))
    else:
        publish(result, store, overwrite=options.overwrite)
    # The journal outlives the search until the store is safe.
    with claimed(store) as lock:
        lock.guard(journal_for(store, _trials_fingerprint(problem))).remove_all()
        for other in journals(store):
            say(f"The unfinished trials of another spec are kept in {other}. They may be deleted.")
    result.encoding["source"] = store.url
    return result


def require_success(result: xr.Dataset, store: Folder | None) -> None:
    if any("best infeasible" in flags for flags in flag_texts(result["trial_flag"])):
        kept = f" {store} holds it." if store else ""
        raise RunError(f"{result.attrs['verdict']}{kept} Widen the bounds, or ease a limit.")


def state_of(problem: SearchProblem, store: Folder) -> str:
    """One of new, begun, complete and other, for a store that holds something else."""
    with storage_errors(store):
        if not store.names():
            return "begun" if journal_for(store, _trials_fingerprint(problem)).names() else "new"
        if store.read(ROOT) is None:
            return "other"
    found = open_store(store.url)
    is_same = has_trials(found) and found.attrs.get("fingerprint") == _fingerprint(problem)
    return "complete" if is_same and "exported" not in found.attrs else "other"


def _searched(problem: SearchProblem, journal: Folder | None, options: Options) -> xr.Dataset:
    known = {} if journal is None else read_journal(journal)
    if known and options.progress:
        say(f"Resuming, with {counted(len(known), 'trial')} done.")
    with (
        telling_of_compiling(options.progress),
        Pool(options.where, replace(problem.experiment.grid, axes=()), perform) as pool,
        Progress(problem.experiment.name, options.progress) as stages,
    ):
        computer = Computer(pool, stages, problem.first_day)
        trials, settings = Trials(problem, computer, journal, known), problem.settings
        shape = len(problem.levers), len(problem.goal.aims)
        was_cut_short = search(trials.judge, *shape, settings.most_trials, settings.seed)
        if len(trials.faults) == len(trials.figures):
            raise RunError(f"Every trial failed. For one: {next(iter(trials.faults.values()))}")
        choice = trials.choice()
        checked = winner.check(trials, choice)
        row = np.array(list(trials.figures)[choice.winner])
        curves, notes = winner_curves(problem, row, computer)
    whole = with_model(curves, problem.experiment.grid, problem.experiment.work)
    notes = [
        *checked.notes,
        *winner.on_search(trials, choice, was_cut_short),
        *on_late_peaks(from_day(whole, problem.first_day), problem.goal),
        *notes,
    ]
    warn_of(notes)
    notes += problem.experiment.source_attrs.get("warnings", ())
    days = days_covered(problem, curves)
    attrs = {"verdict": " ".join([with_figures(choice, checked), *days]), "warnings": notes}
    attrs |= {"days": days[0]} if days else {}
    attrs["fingerprint"] = _fingerprint(problem)
    attrs["numbers_versions"] = json.dumps(recipe_of(problem.experiment)["numbers"])
    return result_of(trials, choice, checked, curves, attrs)


def _fingerprint(problem: SearchProblem) -> str:
    """Of all that was asked for. A finished search stays finished under a later release."""
    asked = {"numbers": None, "optimize": problem.settings.model_dump(mode="json")}
    return fingerprint(recipe_of(problem.experiment) | asked | _capacities(problem))


def _capacities(problem: SearchProblem) -> dict[str, Any]:
    """A recipe leaves them out, since they change no curve. A measure may read them, though."""
    is_read = any(each.reads_capacity for each in problem.measures.values())
    return {"model": json.dumps(problem.experiment.grid.base, default=str)} if is_read else {}


def _trials_fingerprint(problem: SearchProblem) -> str:
    """Of all that decides a trial's figures. Bounds, limits and the number of trials do not."""
    blank = np.zeros((1, len(problem.levers)))
    worst = [problem.goal.worst_sign(name) for name in problem.measures if BY_GROUP in name]
    asked = {"paths": problem.paths, "measures": list(map(str, problem.measures.values()))}
    if problem.first_day is not None and problem.goal.spans_days:
        asked["first_day"] = [str(problem.first_day)]
    asked |= _capacities(problem)
    return fingerprint(recipe_of(problem.sweep(blank, problem.work)) | asked | {"worst": worst})
