"""`hawkesflow run`: run a sweep, and print its headline numbers."""

import itertools
from typing import TYPE_CHECKING, Annotated

import typer

from hawkesflow.cli.cluster_options import on_clusters
from hawkesflow.cli.options import (
    OutOption,
    OverwriteOption,
    QuietOption,
    SetOption,
    SpecArgument,
)
from hawkesflow.cli.output import print_facts, print_rows, show
from hawkesflow.garbage import import_for_good

if TYPE_CHECKING:
    import xarray as xr

    from hawkesflow.cluster.connection import Where

_ROWS = 30
_FEW_ROWS = 10
_MOST_RUNS = 10_000
_DETECTED = {"detected_mean", "detected_sim_mean"}


@on_clusters
def command(
    context: typer.Context,
    spec: SpecArgument,
    out: OutOption = "results",
    settings: SetOption = None,
    overwrite: OverwriteOption = False,
    upgrade: Annotated[
        bool,
        typer.Option("--upgrade", help="Compute again the numbers that this release has changed."),
    ] = False,
    fail_fast: Annotated[
        bool, typer.Option("--fail-fast", help="Stop at the first point that fails.")
    ] = False,
    quiet: QuietOption = False,
    *,
    place: "Where",
) -> None:
    """Run a sweep into DIR/NAME.zarr, computing only what that store lacks."""
    if context.obj:
        from hawkesflow.cluster.connection import expect_workers

        expect_workers(place, "hawkesflow.sweep.preload")
    import_for_good("hawkesflow.sweep.run")
    from hawkesflow.compiling import telling_of_compiling
    from hawkesflow.spec.experiment import read_experiment
    from hawkesflow.spec.loader import parse_overrides
    from hawkesflow.store.reader import open as open_store
    from hawkesflow.store.variables.registry import FUTURES
    from hawkesflow.store.writer import store_path
    from hawkesflow.sweep.run import Options, run_experiment

    with telling_of_compiling(not quiet):
        experiment = read_experiment(spec, parse_overrides(settings), out, overwrite)
        store = store_path(out, experiment.name)
        run_experiment(experiment, store, Options(place, overwrite, fail_fast, not quiet, upgrade))
    _print_headline(result := open_store(store.url))
    future = [("Future", FUTURES[result.attrs["future"]])] if "future" in result.attrs else []
    print_facts([*future, ("Store", store), ("Catalog", store.parent / "catalog.yaml")])


def _print_headline(dataset: "xr.Dataset") -> None:
    """One row a scenario, on the headline day or the last."""
    import numpy as np

    from hawkesflow.query.headline import headline
    from hawkesflow.query.measures import draw_axes
    from hawkesflow.query.variables import Selection
    from hawkesflow.query.wording import column_title, rounded

    if any(dataset.sizes[axis] > 1 for axis in draw_axes(dataset)):
        # Draws are no scenarios, so they are pooled.
        results = headline(Selection.of(dataset))
        table = results.titled()
        table.iloc[:, results.keys :] = table.iloc[:, results.keys :].map(rounded)
        show(f"{dataset.attrs['name']}. {results.caption}\n")
        print_rows(list(table.columns), table.itertuples(index=False, name=None))
        show()
        return
    day = dataset.sel(day=dataset.attrs.get("headline_day", dataset["day"][-1]), method="nearest")
    axes, total = dataset["status"].dims, dataset["status"].size
    every = itertools.product(*(range(dataset.sizes[axis]) for axis in axes))
    points = np.array(list(itertools.islice(every, total if total <= _ROWS else _FEW_ROWS)))
    day = day.isel({axis: slice(points[:, n].max() + 1) for n, axis in enumerate(axes)})
    titles, columns = (
        list(map(str, axes)),
        [day[a].values[points[:, n]] for n, a in enumerate(axes)],
    )
    shown = {
        name: np.atleast_1d(values.values[tuple(points.T)])
        for name, values in _headline_columns(day).items()
    }
    for name, numbers in shown.items():
        # A model that detects nobody needs no column of zeros.
        if numbers.any() or name not in _DETECTED or {*shown} <= _DETECTED:
            titles.append(column_title(name))
            columns.append(np.array([rounded(float(each)) for each in numbers]))
    date = f" ({day['date'].values.astype('datetime64[D]')})" if "date" in day.coords else ""
    show(f"{dataset.attrs['name']}, day {day['day'].item():g}{date}:\n")
    print_rows(titles, zip(*columns, strict=True))
    if len(points) < total:
        show(f"... and {total - len(points):,} more scenarios: see `hawkesflow query`.")
    show()


def _headline_columns(day: "xr.Dataset") -> dict[str, "xr.DataArray"]:
    from hawkesflow.query.populations import outcomes_of, rules_of, tracing_of

    columns = {}
    for count in ("infected", "detected"):
        if f"{count}_mean" in day:
            columns[f"{count}_mean"] = day[f"{count}_mean"]
        if count in day and day.sizes["replicate"] <= _MOST_RUNS:
            columns[f"{count}_sim_mean"] = day[count].mean("replicate", skipna=False)
        elif f"{count}_sim_mean" in day:
            columns[f"{count}_sim_mean"] = day[f"{count}_sim_mean"]
    if not columns and "quantile" in day.dims:
        names = [name for name, each in day.items() if "quantile" in each.dims]
        day = day.sel(quantile=0.5, method="nearest")
        day = day.rename({name: f"{name} {day['quantile'].item():g}" for name in names})
    # Of an outcome, one figure is enough here: the runs' if there are any.
    for name in (*outcomes_of(day), *tracing_of(day), *rules_of(day)):
        if name in day and day.sizes["replicate"] <= _MOST_RUNS:
            columns[f"{name}_sim_mean"] = day[name].mean("replicate", skipna=False)
        elif stored := [each for each in (f"{name}_sim_mean", f"{name}_mean") if each in day]:
            columns[stored[0]] = day[stored[0]]
    by_point = [n for n in day.data_vars if day[n].dims == day["status"].dims]
    return columns or {str(name): day[name] for name in by_point if day[name].dtype.kind == "f"}
