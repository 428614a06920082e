"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

SpecArgument = Annotated[Path, typer.Argument(metavar="SPEC", help="A YAML spec.")]
StoreArgument = Annotated[str, typer.Argument(metavar="STORE", help="A store's path or URL.")]
OutOption = Annotated[str, typer.Option(metavar="DIR", help="The folder or URL for results.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the spec. May be repeated."),
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace the store if it exists.")
]
WorkersOption = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Local worker processes: by default one a core; 0 works without dask."
    ),
]
