"""`hawkesflow query`: answer a question about a store."""

from typing import Annotated

import typer

from hawkesflow.cli import selection_options
from hawkesflow.cli.forecast import print_forecast
from hawkesflow.cli.options import StoreArgument, is_given
from hawkesflow.cli.output import Format, print_rows
from hawkesflow.errors import InputError, warn_of
from hawkesflow.text import say

_STATISTICS = (
    "mean (the default), sd, ci (of the mean), min, median, max, q5, q97.5 ...; runs (each one); "
    "peak; above:N (the chance of passing N); below:1 (the day R falls below 1); died-out; "
    "replicates:1% (how many that precision needs); with --baseline, difference, ratio or "
    "averted. Several, with commas."
)


def command(
    context: typer.Context,
    store: StoreArgument,
    var: selection_options.Variables = None,
    where: selection_options.Conditions = None,
    day: selection_options.Days = None,
    by: selection_options.Split = None,
    per: selection_options.Per = None,
    stat: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_STATISTICS)] = None,
    daily: Annotated[bool, typer.Option("--daily", help="New cases a day, not totals.")] = False,
    weekly: Annotated[bool, typer.Option("--weekly", help="New cases in the last 7 days.")] = False,
    baseline: Annotated[
        list[str] | None,
        typer.Option(metavar="AXIS=VALUE", help="Give paired differences and ratios against this."),
    ] = None,
    over: Annotated[
        str | None,
        typer.Option(metavar="AXIS", help="Pool this axis, such as draws, with the runs."),
    ] = None,
    level: selection_options.Level = 0.95,
    form: selection_options.Form = Format.table,
) -> None:
    """Print a store's values, or statistics of its runs. With no --var, its headline table."""
    from hawkesflow.query.headline import headline, headline_dimensions
    from hawkesflow.query.new_counts import per_period
    from hawkesflow.query.questions import Question, answer, notes_on
    from hawkesflow.query.statistics import warn_of_unused_level
    from hawkesflow.query.tables import row_dimensions
    from hawkesflow.query.variables import variable_names
    from hawkesflow.query.wording import rounded
    from hawkesflow.store.stacks import DIMENSIONS
    from hawkesflow.store.variables.names import DAILY, WEEKLY, parse_name

    selection = selection_options.choose(store, where, day, by, per).checked()
    is_plain = not (var or stat or daily or weekly or baseline or over)
    if is_plain and not (day or per) and "week_last_day" in selection.dataset:
        selection.heeding(DIMENSIONS, "a forecast's summary")
        chosen = {name: at for name, at in selection.chosen.items() if name in DIMENSIONS}
        print_forecast(selection.dataset.isel(chosen), form)
        return
    # A headline table is about one day of a sweep, or about the whole of a fit.
    suits = not day or ("status" in selection.dataset and selection.along("day").size == 1)
    if suits and is_plain:
        selection.heeding(headline_dimensions(selection.dataset), "the headline table")
        if is_given(context, "level"):
            warn_of(["--level is not used: the headline table has its own. Add --stat mean,ci."])
        caption, table, keys = results = headline(selection)
        say(caption)
        if form == Format.table:
            table = results.titled()
            table.iloc[:, keys:] = table.iloc[:, keys:].map(rounded)
        print_rows(list(table.columns), table.itertuples(index=False, name=None), form)
        names = variable_names(selection.dataset)
        totals = [name for name in names if not parse_name(name).by_group] or names
        groups = " --by group gives each group." * (totals != names and not selection.is_split)
        say(f"For more, add --var and one of: {', '.join(totals)}.{groups}")
        return
    names = selection_options.split_names(var)
    if daily and weekly:
        raise InputError("--daily and --weekly exclude each other. Use --var daily_X,weekly_X.")
    has_own = (baseline and over) or any(each.startswith(("below", "died")) for each in stat or ())
    if not names and not has_own:
        say(f"Of {selection.resolve(selection.main_variable())}. --var chooses another variable.")
    if daily or weekly:
        prefix = DAILY if daily else WEEKLY
        names = [per_period(prefix, name) for name in names or [selection.main_variable()]]
    question = Question(stat or (), baseline, level, over)
    result = answer(selection, names, question)
    for note in notes_on(selection, names, question):
        say(note)
    if is_given(context, "level"):
        warn_of_unused_level(result.data_vars if stat or baseline else ())
    dimensions = row_dimensions(result, selection.dataset)
    selection_options.print_dataset(result, form, dimensions, is_rough=bool(stat or baseline))
