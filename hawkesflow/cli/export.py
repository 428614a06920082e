"""`hawkesflow export`: write a selection in a form that others can open."""

from typing import Annotated

import typer

from hawkesflow.cli import selection_options
from hawkesflow.cli.hub_options import TargetOption, TaskIdOption, task_ids
from hawkesflow.cli.options import StoreArgument
from hawkesflow.cli.output import show
from hawkesflow.errors import InputError
from hawkesflow.text import say


def command(
    store: StoreArgument,
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="TARGET",
            help="A .zip (Zarr), .nc, .parquet or .csv file, or a folder for a store and catalog.",
        ),
    ],
    var: selection_options.Variables = None,
    where: selection_options.Conditions = None,
    day: selection_options.Days = None,
    by: selection_options.Split = None,
    per: selection_options.Per = None,
    hub: Annotated[
        str | None,
        typer.Option(metavar="TEAM-MODEL", help="Write a forecast's rounds into a hub's folder."),
    ] = None,
    target: TargetOption = None,
    round: Annotated[
        str | None, typer.Option(metavar="DATE", help="The hub's round. By default, the next due.")
    ] = None,
    task_id: TaskIdOption = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the target.")] = False,
) -> None:
    """Write a selection as a folder with its catalog, a zipped Zarr, NetCDF, Parquet or CSV."""
    from hawkesflow.query.export import export
    from hawkesflow.query.hubs.submission import export_hub

    selection = selection_options.choose(store, where, day, by, per).checked()
    names = selection_options.split_names(var)
    if hub is not None:
        if names or day or per:
            raise InputError("A hub's files hold weekly counts. Leave out --var, --day and --per.")
        files = export_hub(
            selection.everything(),
            output,
            hub,
            target=target,
            round=round,
            task_ids=task_ids(task_id),
            overwrite=overwrite,
        )
        show(str(files[0].parent))
        return
    if target or round or task_id:
        raise InputError("--target, --round and --task-id are for a hub. Add --hub TEAM-MODEL.")
    for note in selection.days_used(names):
        say(note)
    show(export(selection.about(names), output, names, overwrite))
