"""`hawkesflow export`: write a selection in a form that others can open."""

from typing import Annotated

import typer

from hawkesflow.cli import choosing
from hawkesflow.cli.options import StoreArgument
from hawkesflow.cli.printing import show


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
    var: choosing.Variables = None,
    where: choosing.Conditions = None,
    day: choosing.Days = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the target.")] = False,
) -> None:
    """Write a selection as a folder with its catalog, a zipped Zarr, NetCDF, Parquet or CSV."""
    from hawkesflow.analysis.exporting import export

    selection = choosing.choose(store, where, day).checked()
    show(export(selection, output, choosing.split_names(var), overwrite))
