"""A sweep, validated from end to end and ready to run."""

import datetime as dt
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkesflow.errors import warn_of
from hawkesflow.model.process import Model
from hawkesflow.model.shapes import Shape
from hawkesflow.spec.axes import read_axes
from hawkesflow.spec.document import Document
from hawkesflow.spec.grid import Grid
from hawkesflow.spec.grid_validation import validate_grid
from hawkesflow.spec.loader import Source, load
from hawkesflow.spec.populations.idle_parts import idle_parts
from hawkesflow.spec.sections.branch import branch_of, check_branch, hints
from hawkesflow.spec.sections.time import Time
from hawkesflow.spec.sections.top_level import WITH_DATA, Spec
from hawkesflow.spec.sources.observed import observed_of
from hawkesflow.spec.sources.stores import SourceStore
from hawkesflow.spec.table_files import axis_with_values, read_model
from hawkesflow.spec.unused_keys import Unused
from hawkesflow.spec.work import Work, check_against_the_model, work_of
from hawkesflow.store.attributes import dates_problem, day_coordinates
from hawkesflow.store.folder import Folder
from hawkesflow.text import without_credentials


@dataclass(frozen=True, eq=False)
class Experiment:
    """`resolved` is the spec with every default and table written out, and no `extends`."""

    name: str
    description: str
    origin: dt.date | None
    headline: float | None
    grid: Grid
    work: Work
    resolved: dict[str, Any]
    source_attrs: dict[str, Any]  # what its store keeps of the store that it starts from


def read_experiment(
    spec: Source,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] = "results",
    overwrite: bool = False,
) -> Experiment:
    """Load and validate a sweep, or raise an InputError that says where it is wrong."""
    return experiment_of(load(spec, overrides, out, overwrite))


def experiment_of(document: Document) -> Experiment:
    for section in WITH_DATA:
        if document.get((section,)) is not None:
            mend = f"Use `hawkesflow {section}`, or add `--set {section}=null` to run its model."
            mend = mend if section in ("fit", "invert") else f"Use `hawkesflow {section}`."
            raise document.error((section,), f"makes this a spec with data, not a sweep. {mend}")
    if document.get(("optimize",)) is not None:
        mend = "Use `hawkesflow optimize`, or add `--set optimize=null` to run its model."
        raise document.error(("optimize",), f"makes this a search, not a sweep. {mend}")
    spec, time = Spec.of(document), Time.of(document)
    base = read_model(document, time.origin)
    model = base.model_dump(mode="json")
    branch = branch_of(document, time, model)
    grid = Grid(model, time.origin, read_axes(document, time.origin), branch)
    validate_grid(document, grid)
    check_branch(document, grid, spec.solve)
    work = work_of(document, spec, time, grid.scenario((0,) * len(grid.axes)))
    check_against_the_model(document, grid, work)
    dated = day_coordinates(work.days, time.origin).get("date")
    if dated and (problem := dates_problem(dated[1])):
        raise document.error(("time", "origin"), f": {problem}")
    resolved = {
        "name": spec.name,
        "description": spec.description or "",
        **({"from": _short_from(document.source)} if document.source else {}),
        **({"branch": branch.day} if branch else {}),
        "time": time.model_dump(mode="json", exclude_none=True),
        "model": model,
        "sweep": {
            axis.name: axis_with_values(document, axis.name, time.origin) for axis in grid.axes
        },
        "simulate": work.simulate and work.simulate.model_dump(mode="json"),
        "solve": list(work.solve),
        "tolerance": work.tolerance,
        "quantiles": list(work.quantiles) or None,
    }
    name, description = spec.name or "", spec.description or ""
    headline = None
    if time.headline is not None and np.isclose(work.days, time.headline, rtol=0).any():
        headline = time.headline
    kept = _source_attrs(document, grid, time)
    experiment = Experiment(name, description, time.origin, headline, grid, work, resolved, kept)
    document.warn_of_unused(_unused(document, experiment, base))
    return experiment


def _short_from(source: SourceStore) -> str | dict[str, Any]:
    """`from`, with no folder or credentials."""
    name = Folder(without_credentials(source.store.url)).name
    choice = source.choice.model_dump(mode="json", exclude={"path"}, exclude_none=True)
    return {"path": name} | choice if choice else name


def _source_attrs(document: Document, grid: Grid, time: Time) -> dict[str, Any]:
    if document.source is None:
        return {}
    warn_of(hinted := list(hints(document, grid, time)))
    attrs = {
        "warnings": document.source.cautions + hinted,
        "observed": observed_of(document.source),
        "future": document.source.choice.future,
    }
    attrs = {name: value for name, value in attrs.items() if value}
    return attrs | ({"branch": grid.branch.day} if grid.branch else {})


def _unused(document: Document, experiment: Experiment, model: Model) -> Iterator[Unused]:
    """What only the whole sweep shows to have no use."""
    lineage, simulate, kernel = document.lineage, experiment.work.simulate, model.kernel
    # `--set fit=null` is the way to run the model of a spec with data.
    if not (lineage and any(lineage.is_set((key,)) for key in ("fit", "invert"))):
        advice = "a sweep reads no counts. Remove it, or add `fit` and use `hawkesflow fit`."
        yield Unused(("data",), advice)
    if not model.is_plain:
        yield from idle_parts(model, (path for axis in experiment.grid.axes for path in axis.paths))
    if experiment.work.family == "tracing":
        advice = "tracing needs the exact engine, which takes no steps. Remove it."
        yield Unused(("simulate", "step"), advice, ("model", "tracing"))
        advice = "it is the solvers', and they cannot allow for tracing. Remove it."
        yield Unused(("tolerance",), advice, ("model", "tracing"), stock=True)
    elif experiment.work.family == "listed":
        advice = "an outbreak's chains go on in the exact engine alone. Remove it."
        yield Unused(("simulate", "step"), advice, ("from",))
        yield Unused(("tolerance",), advice, ("from",), stock=True)
    if experiment.headline is None:
        advice = "it is not among the recorded days, so tables show the last. Choose one of them."
        yield Unused(("time", "headline"), advice, stock=True)
    is_fixed = isinstance(kernel, Shape) and kernel.generation_time().is_fixed()
    is_fixed &= not experiment.grid.kernel_axes and not model.has_feedback
    if is_fixed and simulate and simulate.engine != "exact":
        advice = "with a fixed generation time, cohorts go a generation at a time. Remove it."
        yield Unused(("simulate", "step"), advice, ("model", "kernel"))
