"""`hawkesflow compile`: fill the cache of compiled code before it is needed."""

from pathlib import Path
from typing import Annotated

import typer

from hawkesflow.cli.options import OutOption, QuietOption, SetOption, WorkersOption, is_given
from hawkesflow.cli.output import print_facts
from hawkesflow.errors import InputError
from hawkesflow.text import counted


def command(
    context: typer.Context,
    specs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[SPEC]...", help="Compile only what these specs use."),
    ] = None,
    out: OutOption = "results",
    settings: SetOption = None,
    workers: WorkersOption = None,
    quiet: QuietOption = False,
) -> None:
    """Compile the engines now, so that no later run waits for that."""
    from hawkesflow import rehearsals
    from hawkesflow.cluster.connection import Where
    from hawkesflow.spec.loader import load, parse_overrides

    if not specs and (settings or is_given(context, "out")):
        raise InputError("--set and --out are for reading a spec. Name one, or remove them.")
    documents = [load(spec, parse_overrides(settings), out) for spec in specs or ()]
    filled = rehearsals.fill_cache(documents, Where(workers), not quiet)
    print_facts(
        [
            ("Compiled", counted(filled.new, "function")),
            ("There already", counted(filled.old, "function")),
            ("Processor", filled.processor),
            ("Cache", filled.folder),
        ]
    )
