"""`hawkesflow outbreak`: R, superspreading and the end of an outbreak, from its line list."""

from typing import Annotated

from typer import Argument, Option

from hawkesflow.cli.options import OverwriteOption, QuietOption, SetOption
from hawkesflow.cli.output import print_facts, warnings_last
from hawkesflow.cli.reading_options import DataOption, conditions
from hawkesflow.text import say

Number = float | None


def _column(text: str) -> object:
    return Option(metavar="COLUMN", help=text)


def command(
    file: Annotated[str, Argument(help="A table with a row for each case, or a YAML spec.")],
    date: Annotated[str | None, _column("The dates or day numbers of onset.")] = None,
    id: Annotated[str | None, _column("The cases' ids.")] = None,
    infector: Annotated[str | None, _column("The id of each infector. Blank if unknown.")] = None,
    imported: Annotated[
        str | None, _column("Yes for a case infected elsewhere. Or COLUMN=VALUE.")
    ] = None,
    reported: Annotated[str | None, _column("The dates of report, for missing onsets.")] = None,
    end: Annotated[
        str | None, Option(metavar="DATE", help="The last day on which a case would be seen.")
    ] = None,
    change: Annotated[
        str | None, Option(metavar="DATE", help="Estimate a second R, for onsets from this day.")
    ] = None,
    mean: Annotated[Number, Option(help="The mean serial interval. Or it is estimated.")] = None,
    sd: Annotated[Number, Option(help="Its standard deviation. Or it is estimated.")] = None,
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep these rows. Repeatable.")
    ] = None,
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2020.")
    ] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook, or file of a zip.")] = None,
    refresh: Annotated[bool, Option("--refresh", help="Download a URL again.")] = False,
    seed: Annotated[int | None, Option(help="The seed of the draws.")] = None,
    data: DataOption = None,
    settings: SetOption = None,
    out: Annotated[
        str | None, Option(metavar="DIR", help="Write a store here. For a spec: results.")
    ] = None,
    name: Annotated[str | None, Option(help="The name of that store.")] = None,
    overwrite: OverwriteOption = False,
    quiet: QuietOption = False,
) -> None:
    """Estimate R, superspreading and when an outbreak is over, from a line list."""
    # The other options are the arguments of `outbreak`, by the same names.
    given = {k: v for k, v in locals().copy().items() if k not in ("file", "settings", "quiet")}
    from hawkesflow.inference.forecast.short_form import is_spec
    from hawkesflow.inference.outbreak.outbreak import outbreak
    from hawkesflow.query.outbreaks import facts
    from hawkesflow.spec.loader import parse_overrides
    from hawkesflow.store.writer import store_path

    out = "results" if out is None and is_spec(file) else out
    given |= {"out": out, "where": conditions(where or []) or None}
    with warnings_last():
        result = outbreak(file, overrides=parse_overrides(settings), progress=not quiet, **given)
        print_facts(facts(result))
    if out is not None:
        say(f"Store: {store_path(out, result.attrs['name'])}")
