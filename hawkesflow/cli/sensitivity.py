"""`hawkesflow sensitivity`: Sobol or Morris indices."""

from typing import Annotated

import typer

from hawkesflow.cli import choosing
from hawkesflow.cli.options import StoreArgument
from hawkesflow.cli.printing import Format


def command(
    store: StoreArgument,
    var: Annotated[
        str | None, typer.Option(metavar="NAME", help="The outcome. By default, infected.")
    ] = None,
    where: choosing.Conditions = None,
    day: choosing.Days = None,
    level: choosing.Level = 0.95,
    form: choosing.Form = Format.table,
) -> None:
    """Say which parameters of a saltelli or morris design an outcome depends on."""
    from hawkesflow.analysis.sensitivity import sensitivity
    from hawkesflow.analysis.tables import as_dataset, row_dimensions

    selection = choosing.choose(store, where, day)
    indices = as_dataset(sensitivity(selection, var or selection.main_variable(), level))
    others = [name for name in row_dimensions(indices, selection.dataset) if name != "parameter"]
    choosing.print_dataset(indices, form, [*others, "parameter"])
