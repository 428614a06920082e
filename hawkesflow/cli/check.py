"""`hawkesflow check`: validate a spec, and predict what running it would take."""

from typing import TYPE_CHECKING

from hawkesflow.cli import optimize
from hawkesflow.cli.options import OutOption, SetOption, SpecArgument, WorkersOption
from hawkesflow.cli.output import print_facts, show
from hawkesflow.errors import InputError, warn_of
from hawkesflow.text import bytes_text, counted, duration_text, say

if TYPE_CHECKING:
    from pathlib import Path

    from hawkesflow.spec.document import Document

_ACTIONS = {
    "create": "new",
    "resume": "exists: a run computes only what it lacks",
    "extend": "exists: a run extends it",
}


def command(
    spec: SpecArgument,
    out: OutOption = "results",
    workers: WorkersOption = None,
    settings: SetOption = None,
) -> None:
    """Validate a spec, and predict its time and, for a sweep, its size. Nothing is written."""
    from hawkesflow.cluster.connection import local_workers
    from hawkesflow.direct.summary import people_facts
    from hawkesflow.spec.experiment import experiment_of
    from hawkesflow.spec.loader import load, parse_overrides
    from hawkesflow.spec.sections.top_level import WITH_DATA, Spec
    from hawkesflow.store.swap import storage_errors
    from hawkesflow.store.writer import store_path
    from hawkesflow.sweep.cost import predict_cost
    from hawkesflow.sweep.destination import decide
    from hawkesflow.sweep.task_size import plan_layout, refuse_too_many_tasks

    document = load(spec, parse_overrides(settings), out)
    if commands := [key for key in WITH_DATA if document.get((key,)) is not None]:
        if commands == ["forecast"]:
            facts = _check_forecast(spec, settings)
        else:
            facts = (_check_outbreak if commands == ["outbreak"] else _check_keys)(document)
        has_tasks = any(document.get(keys) for keys in (("data", "by"), ("forecast", "as_of")))
        if workers is not None:
            why = (
                "the time is that of all the work"
                if has_tasks
                else f"`{commands[0]}` works in one process"
            )
            warn_of([f"--workers is not used: {why}. Remove it."])
        show(f"The keys of {spec} are valid. `hawkesflow {commands[0]}` reads its data.")
        store = store_path(out, Spec.of(document).name or commands[0])
        with storage_errors(store):
            need = "what is new is added to it" if has_tasks else "it needs --overwrite"
            state = f"exists: {need}" if store.names() else "new"
        print_facts([("Store", f"{store} ({state})"), *facts])
        return
    if document.get(("optimize",)) is not None:
        optimize.check(document, out, workers)
        return
    experiment = experiment_of(document)
    store, layout = store_path(out, experiment.name), plan_layout(experiment)
    refuse_too_many_tasks(experiment, layout)
    expected = predict_cost(experiment, layout)
    cores = max(1, local_workers(workers, layout.task_count()))
    axes = " x ".join(f"{len(axis):,} {axis.name}" for axis in experiment.grid.axes)
    simulate = experiment.work.simulate
    swept = [path for axis in experiment.grid.axes for path in axis.paths]
    try:
        with storage_errors(store):
            action, _, notice = decide(experiment, store)
        state = "exists, from another release" if notice else _ACTIONS[action]
        warn_of([notice] if notice else [])
    except InputError as refusal:
        state = "exists: a run needs --overwrite"
        say(f"warning: {refusal}")
    print_facts(
        [
            ("Store", f"{store} ({state})"),
            ("Points", f"{experiment.grid.size:,}" + (f" ({axes})" if axes else "")),
            *people_facts(experiment.grid.model((0,) * len(experiment.grid.axes)), swept),
            ("Days", f"{len(experiment.work.days):,}"),
            ("Replicates", f"{simulate.replicates:,}" if simulate else "none"),
            ("Variables", ", ".join(layout.raw_bytes())),
            ("Tasks", f"{layout.task_count():,}"),
            ("Files", f"{expected.files:,}"),
            ("Bytes", f"about {bytes_text(expected.bytes)} on disk"),
            ("Time", optimize.time_text(expected, cores)),
        ]
    )
    if (free := store.free_bytes()) is not None and expected.bytes > free:
        say(f"warning: the disk has only {bytes_text(free)} free, so a run would be refused.")
    for message in expected.errors[:5]:
        say(f"warning: a point that was tried failed: {message}")


def _check_forecast(spec: "Path", settings: list[str] | None) -> list[tuple[str, str]]:
    from hawkesflow.inference.forecast.forecast import SECONDS
    from hawkesflow.inference.forecast.generation_times import described
    from hawkesflow.inference.forecast.questions import forecast_model
    from hawkesflow.inference.study import ANY_ORIGIN, open_study
    from hawkesflow.spec.loader import parse_overrides
    from hawkesflow.spec.sections.forecast import Forecast

    study = open_study(spec, "forecast", None, None, parse_overrides(settings), overwrite=False)
    study.columns.origin = study.origin or ANY_ORIGIN
    asked = study.document.validate(Forecast, ("forecast",), study.origin)
    model, dates = forecast_model(study, asked), len(asked.days()) or 1
    each = f" for each {study.data.by}" if study.data.by else ""
    return [
        ("Series", ", ".join(study.data.series)),
        ("Generation time", described(model.kernel, asked.mean_error, asked.sd_error)),
        ("Forecast", f"{counted(asked.weeks, 'week')} from {counted(dates, 'date')}{each}"),
        ("Time", f"about {duration_text(SECONDS * dates * len(study.data.series))} of work{each}"),
    ]


def _check_outbreak(document: "Document") -> list[tuple[str, str]]:
    from hawkesflow.inference.study import ANY_ORIGIN
    from hawkesflow.spec.sections.outbreak import CaseFile, Outbreak

    document.validate(CaseFile, ("data",))
    asked = document.validate(Outbreak, ("outbreak",), ANY_ORIGIN)
    return [("Serial interval", "as given" if asked.mean and asked.sd else "to be estimated")]


def _check_keys(document: "Document") -> list[tuple[str, str]]:
    """Check all of a spec with data that can be checked without the data, and cost its fit."""
    from hawkesflow.direct.summary import people_facts
    from hawkesflow.inference.fit.cost import predict_seconds
    from hawkesflow.inference.fit.parameters import parameters_of
    from hawkesflow.inference.study import refuse_tracing
    from hawkesflow.spec.sections.data import Data
    from hawkesflow.spec.sections.fit import Fit, fitted_names
    from hawkesflow.spec.sections.invert import Invert
    from hawkesflow.spec.sections.time import Time
    from hawkesflow.spec.sections.top_level import Spec
    from hawkesflow.spec.table_files import read_model

    spec, time = Spec.of(document), Time.of(document)
    refuse_tracing(document, "invert" if spec.fit is None else "fit")
    origin = time.origin
    data = Data.of(document, origin)
    if spec.invert is not None:
        document.validate(Invert, ("invert",), origin)
        if spec.fit is None and spec.model is not None:
            # An inversion finds the immigrants itself.
            document.tree["model"].setdefault("immigrants", {"count": 0})
    model = read_model(document, origin)
    if spec.fit is None:
        return []
    fit = document.validate(Fit, ("fit",), origin).for_groups(document, model)
    parameters, names = parameters_of(document, fit, model), fitted_names(document, data, model)
    seconds = predict_seconds(parameters, names, fit, time, spec.tolerance)
    work = [(len(fit.parameters), "parameter"), (fit.starts, "start"), (fit.draws_made, "draw")]
    return [
        *people_facts(model),
        ("Fit", ", ".join(counted(*each) for each in work)),
        ("Time", f"about {duration_text(seconds)} of work; the data can halve or double that"),
    ]
