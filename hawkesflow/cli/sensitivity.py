"""`hawkesflow sensitivity`: Sobol or Morris indices."""

from typing import Annotated

import typer

from hawkesflow.cli import selection_options
from hawkesflow.cli.options import StoreArgument
from hawkesflow.cli.output import Format
from hawkesflow.text import say


def command(
    store: StoreArgument,
    var: Annotated[
        str | None, typer.Option(metavar="NAME", help="The outcome. By default, infected.")
    ] = None,
    where: selection_options.Conditions = None,
    day: selection_options.Days = None,
    level: selection_options.Level = 0.95,
    form: selection_options.Form = Format.table,
) -> None:
    """Say which parameters of a saltelli or morris design an outcome depends on."""
    from hawkesflow.query.sensitivity import sensitivity
    from hawkesflow.query.tables import as_dataset, row_dimensions

    selection = selection_options.choose(store, where, day)
    indices = as_dataset(sensitivity(selection, var or selection.main_variable(), level))
    for note in selection.days_used([var] if var else []):
        say(note)
    others = [name for name in row_dimensions(indices, selection.dataset) if name != "parameter"]
    selection_options.print_dataset(indices, form, [*others, "parameter"])
