"""`hf.solve`, `hf.simulate` and `hf.family_tree`: one model's course over time."""

import datetime as dt
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hawkesflow.direct.dataset import dataset_of
from hawkesflow.direct.model import DayOrDate, ModelLike, checked_whole, prepared
from hawkesflow.direct.progress import showing_progress
from hawkesflow.engines.result import Result
from hawkesflow.errors import HawkesflowWarning, InputError
from hawkesflow.model import process
from hawkesflow.spec.document import document_of
from hawkesflow.spec.sections.simulate import Simulate
from hawkesflow.spec.sections.top_level import Spec

if TYPE_CHECKING:
    import pandas as pd


def solve(
    model: ModelLike,
    start: DayOrDate = 0,
    end: DayOrDate | None = None,
    what: str | Sequence[str] = ("mean", "reproduction"),
    *,
    every: float | None = None,
    days: Sequence[DayOrDate] | None = None,
    origin: str | dt.date | None = None,
    quantiles: Sequence[float] | None = None,
    tolerance: float = 1e-4,
    progress: bool = True,
) -> xr.Dataset:
    """Solve a model from `start` to `end`, for the items that a spec's `solve` may list.

    >>> import hawkesflow as hf
    >>> model = hf.Model(immigrants={"count": 100}, kernel={"type": "influenza"}, population=50_000)
    >>> ds = hf.solve(model, end=200)
    >>> print(f"{ds.infected_mean.sel(day=200) / 50_000:.0%} are infected")
    56% are infected

    The items are mean, variance, reproduction, growth, extinction and distribution. A call that
    takes over a few seconds says how far it is on standard error, unless `progress` is False.
    """
    from hawkesflow.engines.solvers import solver

    model, time = prepared(model, origin, start=start, end=end, every=every, days=days)
    settings: dict[str, Any] = {
        "time": {},
        "solve": what,
        "tolerance": tolerance,
        "quantiles": quantiles,
    }
    spec = document_of(settings).validate(Spec, ())
    levels = tuple(sorted(spec.quantiles or solver.QUANTILES))
    recorded = time.recorded()
    with showing_progress("solve", progress):
        result = solver.solve(
            model, time.start, recorded, spec.solve, quantiles=levels, tolerance=spec.tolerance
        )
    inner = {"quantile": np.array(levels)} if "distribution" in spec.solve else {}
    return _dataset(model, result, recorded, time.origin, inner)


def simulate(
    model: ModelLike,
    start: DayOrDate = 0,
    end: DayOrDate | None = None,
    replicates: int = 100,
    seed: int = 0,
    engine: str = "auto",
    *,
    every: float | None = None,
    days: Sequence[DayOrDate] | None = None,
    origin: str | dt.date | None = None,
    step: float | None = None,
    max_infections: float | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Simulate a model. A sweep with the same seed gives the same numbers.

    >>> import hawkesflow as hf
    >>> model = hf.Model(immigrants={"count": 10}, kernel={"type": "influenza"})
    >>> runs = hf.simulate(model, end=20, replicates=50, seed=1)
    >>> dict(runs.infected.sizes)
    {'replicate': 50, 'day': 21}

    By default all cores work, or one inside a dask worker. `threads` changes no number.
    """
    from hawkesflow.engines.simulators import simulator

    model, time = prepared(model, origin, start=start, end=end, every=every, days=days)
    settings = {"replicates": replicates, "seed": seed, "engine": engine, "step": step}
    asked = document_of(settings | {"max_infections": max_infections}).validate(Simulate, ())
    threads = default_threads() if threads is None else checked_whole("threads", threads, 1)
    recorded = time.recorded()
    _refuse_if_too_large(model, asked.replicates, len(recorded))
    with showing_progress("simulate", progress):
        result = simulator.simulate(
            model,
            time.start,
            recorded,
            replicates=range(asked.replicates),
            seed=asked.seed,
            engine=asked.engine,
            end=time.last,
            step=asked.step,
            max_infections=asked.max_infections,
            threads=threads,
        )
    if model.has_people:
        from hawkesflow.engines.solvers.groups.solver import population_sizes

        result.values.update(population_sizes(model))
    dataset = _dataset(
        model, result, recorded, time.origin, {"replicate": np.arange(asked.replicates)}
    )
    dataset.attrs |= {"engine": result.engine, "seed": asked.seed}
    return dataset


def family_tree(
    model: ModelLike,
    start: DayOrDate = 0,
    end: DayOrDate | None = None,
    seed: int = 0,
    replicate: int = 0,
    *,
    max_infections: int = 1_000_000,
) -> "pd.DataFrame":
    """The cases of one run of the exact engine: who infected whom, and when.

    >>> import hawkesflow as hf
    >>> model = hf.Model(immigrants={"count": 10}, kernel={"type": "influenza"})
    >>> cases = hf.family_tree(model, end=10, seed=1)
    >>> len(cases.query("generation == 0"))
    10

    The columns are `case`, `parent` (−1 for an immigrant), `generation`, `infected_day`,
    `detected_day`, `ended_day` and, for a staged kernel, `case_class`. Groups add `group`, and
    each outcome `NAME_day` and, if it has a stay, `NAME_ended_day`. Outcomes are drawn case by
    case, so their counts are not those of `simulate`. Days after `end` are NaN.
    Tracing adds `interviewed`, and `found_by`: symptoms, test, forward tracing or backward tracing.
    A run with more than `max_infections` is an error.
    """
    import pandas as pd

    from hawkesflow.engines.simulators import event_log

    model, time = prepared(model, None, start=start, end=end)
    seed = document_of({"seed": seed}).validate(Simulate, ()).seed
    replicate = checked_whole("replicate", replicate, 0)
    max_infections = checked_whole("max_infections", max_infections, 0)
    with showing_progress("family_tree"):
        columns = event_log.family_tree(
            model, time.start, time.last, seed, replicate, max_infections=max_infections
        )
    return pd.DataFrame(columns)


def default_threads() -> int:
    """The cores that this process may use, or 1 inside a dask worker, which has its own threads."""
    if "distributed" in sys.modules:
        from distributed.worker import thread_state

        if hasattr(thread_state, "execution_state"):
            return 1
    from dask.system import CPU_COUNT

    return CPU_COUNT


def _refuse_if_too_large(model: process.Model, replicates: int, days: int) -> None:
    import psutil

    needed = 8 * len(model.counts) * (1 + len(model.groups or ())) * replicates * days
    if needed > 2**30 and needed > psutil.virtual_memory().available:
        raise InputError(
            f"{replicates:,} replicates of {days:,} days do not fit in memory. "
            "Record fewer days, or use hawkesflow.run, which writes them to a store."
        )


def _dataset(
    model: process.Model,
    result: Result,
    days: np.ndarray,
    origin: dt.date | None,
    inner: dict[str, np.ndarray],
) -> xr.Dataset:
    messages = list(result.warnings)
    if result.capped:
        messages.append("the epidemic passed the size limit, so its later values are NaN")
    for message in messages:
        warnings.warn(message, HawkesflowWarning, stacklevel=3)
    status = "capped" if result.capped else "done"
    return dataset_of(model, result.values, days, origin, inner, status)
