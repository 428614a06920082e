"""`hawkesflow forecast`: R and the coming weeks, from a file of counts or a spec."""

import re
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hawkesflow.cli.cluster_options import on_clusters
from hawkesflow.cli.options import OverwriteOption, QuietOption, SetOption
from hawkesflow.cli.output import Format, print_facts, print_rows, show, warnings_last
from hawkesflow.cli.reading_options import DataOption, reads_counts
from hawkesflow.text import say

if TYPE_CHECKING:
    import xarray as xr

    from hawkesflow.cluster.connection import Where

Number = float | None
Column = str | None


@reads_counts
@on_clusters
def command(
    file: str,
    reading: dict[str, Any],
    *,
    mean: Annotated[Number, Option(help="The mean generation time, in days.")] = None,
    sd: Annotated[Number, Option(help="Its standard deviation.")] = None,
    mean_error: Annotated[Number, Option(help="The standard error of --mean.")] = None,
    sd_error: Annotated[Number, Option(help="The standard error of --sd.")] = None,
    delay_mean: Annotated[Number, Option(help="The mean days from infection to report.")] = None,
    delay_sd: Annotated[Number, Option(help="That delay's standard deviation.")] = None,
    probability: Annotated[Number, Option(help="The share of infections reported.")] = None,
    dispersion: Annotated[
        Number, Option(help="A new outbreak's k: less is more superspreading. By default 0.5.")
    ] = None,
    imported: Annotated[
        Column, Option(metavar="COLUMN", help="The imported cases, or COLUMN=VALUE for their rows.")
    ] = None,
    imported_apart: Annotated[
        bool | None,
        Option("--imported-apart/--imported-within", help="Whether the counts leave those out."),
    ] = None,
    true_zeros: Annotated[
        bool, Option("--true-zeros", help="A 0 is never a day without a report.")
    ] = False,
    beds: Annotated[Column, Option(metavar="COLUMN", help="The column of beds in use.")] = None,
    beds_file: Annotated[
        str | None, Option(metavar="FILE", help="Where beds and admissions are, if not in FILE.")
    ] = None,
    admissions: Annotated[
        Column, Option(metavar="COLUMN", help="The column of new admissions to those beds.")
    ] = None,
    capacity: Annotated[
        list[str] | None,
        Option(metavar="[GROUP=]BEDS", help="How many beds there are. Repeat it for each group."),
    ] = None,
    beds_delay_mean: Annotated[
        Number, Option(help="The mean days from infection to a bed. By default, a report's and 4.")
    ] = None,
    beds_delay_sd: Annotated[Number, Option(help="That delay's standard deviation.")] = None,
    stay_mean: Annotated[Number, Option(help="The mean days in a bed. By default 10.")] = None,
    stay_sd: Annotated[Number, Option(help="That stay's standard deviation.")] = None,
    population: Annotated[Number, Option(help="How many people there are to infect.")] = None,
    total: Annotated[bool, Option("--total", help="With --by, add the groups' total.")] = False,
    no_season: Annotated[
        bool, Option("--no-season", help="Do not lean on the same weeks of past years.")
    ] = False,
    whole: Annotated[Number, Option(help="For a share, its whole, such as 1 or 100.")] = None,
    weeks: Annotated[int | None, Option(help="The weeks to forecast. By default 4.")] = None,
    week_ends: Annotated[
        str | None, Option(metavar="WEEKDAY", help="Forecast calendar weeks that end on this day.")
    ] = None,
    as_of: Annotated[
        list[str] | None,
        Option(metavar="DATE", help="See only what was known then. START:STOP gives every week."),
    ] = None,
    rounds: Annotated[
        str | None,
        Option(metavar="HUB", help="Backtest a hub's rounds, as known at their deadlines."),
    ] = None,
    cut: Annotated[
        list[str] | None,
        Option(metavar="20%,40%", help="Also show transmission falling by these shares."),
    ] = None,
    cut_from: Annotated[
        str | None,
        Option(metavar="DATE", help="Cuts begin as it ends. By default, the data's last."),
    ] = None,
    cut_chance: Annotated[
        str | None,
        Option(metavar="90%", help="With which the smallest cut must keep under capacity."),
    ] = None,
    seed: Annotated[int | None, Option(help="The seed of the draws.")] = None,
    data: DataOption = None,
    settings: SetOption = None,
    out: Annotated[
        str | None,
        Option(metavar="DIR", help="Write a store here. For a spec or a backtest: results."),
    ] = None,
    name: Annotated[str | None, Option(help="The name of that store.")] = None,
    overwrite: OverwriteOption = False,
    form: Annotated[
        Format, Option("--format", help="A summary, or the weeks' rows with R beside them.")
    ] = Format.table,
    quiet: QuietOption = False,
    place: "Where",
) -> None:
    """Measure R and forecast the coming weeks, from a file of counts or a YAML spec."""
    from hawkesflow.inference.forecast.forecast import open_forecast, run_forecast
    from hawkesflow.inference.forecast.short_form import is_spec
    from hawkesflow.spec.loader import parse_overrides
    from hawkesflow.store.stacks import raise_if_any_failed

    flags_off = ("sum", "count_rows", "cumulative", "spread_back", "absent_zero", "where")
    options = {key: value for key, value in reading.items() if value or key not in flags_off}
    options |= {"mean": mean, "sd": sd, "mean_error": mean_error, "sd_error": sd_error}
    options |= {"delay_mean": delay_mean, "delay_sd": delay_sd, "probability": probability}
    options |= {"cuts": cut or None, "cut_from": cut_from, "cut_chance": cut_chance}
    options |= {"dispersion": dispersion, "true_zeros": true_zeros or None}
    options |= {"imported": imported, "imported_apart": imported_apart}
    options |= {"beds": beds, "beds_file": beds_file, "admissions": admissions}
    options |= {"beds_delay_mean": beds_delay_mean, "beds_delay_sd": beds_delay_sd}
    options |= {"stay_mean": stay_mean, "stay_sd": stay_sd, "capacity": capacity or None}
    options |= {"weeks": weeks, "week_ends": week_ends, "seed": seed, "name": name}
    options |= {"rounds": rounds, "population": population, "total": total or None}
    options |= {"season": False if no_season else None, "whole": whole}
    options["as_of"] = (as_of and [date for each in as_of for date in each.split(",")]) or None
    is_backtest = bool(rounds or re.search(r"[,:]|\.\.", ",".join(as_of or ())))
    out = "results" if out is None and (is_spec(file) or is_backtest) else out
    study = open_forecast(file, options, out, data, parse_overrides(settings), overwrite)
    with warnings_last():
        result = run_forecast(study, place, not quiet)
        print_forecast(result, form)
    if study.store is not None:
        say(f"Store: {study.store}")
        if "as_of" in result.dims:
            against = f" --against {rounds}" if rounds else ""
            say(f"To see how well it did: hawkesflow score {study.store}{against}")
        elif "cut" in result.dims:
            say(f"For one page to send on: hawkesflow report {study.store} --brief -o brief.pdf")
    raise_if_any_failed(result)


def print_forecast(result: "xr.Dataset", form: Format) -> None:
    """A summary of the latest date or, as CSV or JSON, the weeks of every date."""
    from hawkesflow.query.forecasts import cuts, outlook, tables

    if form != Format.table:
        table = tables.weeks_table(result)
        print_rows(list(table.columns), table.itertuples(index=False), form)
        return
    if "as_of" in result.dims:
        show(f"{outlook.backtest_text(result)}\n")
    latest = outlook.latest(result)
    if "group" in result.dims:
        print_rows(*tables.groups_rows(latest))
        show()
        print_facts(outlook.groups_facts(latest))
    elif (only := latest[None]) is not None:
        print_facts(outlook.facts(only))
        show()
        print_rows(*tables.weeks_rows(only))
        show()
        print_facts(outlook.futures_facts([only]))
    done = {str(label): each for label, each in latest.items() if each is not None}
    if cuts.has_cuts(first := next(iter(done.values()))):
        for rows in cuts.tables_of(done):
            show()
            print_rows(*rows)
        show()
        answers = [("Smallest cut", text) for text in cuts.answers(done)]
        print_facts([("With a cut", cuts.meaning_text(first, outlook.when)), *answers])
