"""`hawkesflow best`: pick the best of a store's scenarios."""

from pathlib import Path
from typing import Annotated

import typer

from hawkesflow.cli import selection_options
from hawkesflow.cli.options import StoreArgument
from hawkesflow.cli.output import Format, print_rows
from hawkesflow.errors import RunError
from hawkesflow.text import counted, say

_AIM = "A measure such as 'last(deaths)', or an axis. Two aims give their trade-off."
_LIMIT = "Such as 'q95(max(admissions_current)) <= 5000'. May be repeated."


def command(
    store: StoreArgument,
    minimize: Annotated[list[str] | None, typer.Option(metavar="MEASURE", help=_AIM)] = None,
    maximize: Annotated[
        list[str] | None, typer.Option(metavar="MEASURE", help="An aim that should be high.")
    ] = None,
    subject_to: Annotated[list[str] | None, typer.Option(metavar="LIMIT", help=_LIMIT)] = None,
    where: selection_options.Conditions = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also draw the choice, as .png, .svg, .pdf or .html."),
    ] = None,
    form: selection_options.Form = Format.table,
) -> None:
    """Pick the scenario that best meets an aim within limits, or the trade-off of two aims."""
    from hawkesflow.policy.best import choose

    choice = choose(selection_options.choose(store, where), minimize, maximize, subject_to)
    if plot is not None:
        from hawkesflow.views.plots.trade_offs import choice_chart
        from hawkesflow.views.rendering.holoviews_objects import as_holoviews
        from hawkesflow.views.rendering.plot_files import save_plot

        save_plot(as_holoviews(choice_chart(choice)), plot)
    goal, table = choice.goal, choice.table
    if choice.front.size:
        is_met = goal.violation(table) == 0
        among = counted(len(table), "scenario")
        among += f" ({is_met.sum():,} within the limits)" * bool(goal.constraints)
        what = "the trade-off between" if len(goal.aims) > 1 else "this has"
        say(f"Of {among}, {what} {goal}:")
        costs = goal.costs(table)[:, 0]
        if len(goal.aims) == 1 and (ties := (costs[is_met] == costs[choice.winner]).sum() - 1):
            spare = " This one has the most to spare." * bool(goal.constraints)
            say(f"It ties with {counted(ties, 'other')}.{spare}")
    for note in choice.notes:
        say(note)
    origins = dict.fromkeys(goal.days, str(goal.origin) if goal.origin else None)
    rows = selection_options.with_days_written(choice.rows, origins, form)
    print_rows(list(rows.columns), rows.itertuples(index=False, name=None), form)
    if not choice.front.size:
        raise RunError(choice.refusal("scenario"))
