"""`hawkesflow report`: one HTML file about a store, or its main plot as a picture."""

import gc
from pathlib import Path
from typing import Annotated, Any

import typer

from hawkesflow.cli import selection_options
from hawkesflow.cli.options import StoreArgument
from hawkesflow.cli.output import show


def command(
    store: StoreArgument,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="By default NAME.html, here. Without --brief, a picture is of the first plot.",
        ),
    ] = None,
    where: selection_options.Conditions = None,
    capacity: Annotated[
        list[str] | None,
        typer.Option(metavar="N", help="Draw this limit on beds. For several outcomes: NAME=N."),
    ] = None,
    brief: Annotated[
        bool,
        typer.Option("--brief", help="One page for somebody who is no modeller, as .html or .pdf."),
    ] = False,
) -> None:
    """Write a page that works offline, with a store's findings, plots, tables and spec."""
    selection = selection_options.choose(store, where).checked()
    # Plots are many small objects that live to the end, so scanning for garbage only costs time.
    gc.disable()
    try:
        from hawkesflow.views.store_report import write_brief, write_report

        limits: Any = {n: value for n, _, value in (c.rpartition("=") for c in capacity or ())}
        path = output or Path(f"{Path(store).absolute().stem}{'-brief' * brief}.html")
        write = write_brief if brief else write_report
        show(str(write(selection, path, limits or None)))
    finally:
        gc.enable()
