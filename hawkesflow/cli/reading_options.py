"""The options that say which file of counts to read, and how."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

from hawkesflow.errors import InputError

DataOption = Annotated[
    str | None, Option("--data", metavar="FILE", help="A file to use in place of data.path.")
]
ByOption = Annotated[
    str | None, Option(metavar="COLUMN", help="Treat each value of this column as a group.")
]


def _reading(
    file: Annotated[
        str, Argument(help="A CSV, JSON, Parquet or spreadsheet file, a zip, or a URL.")
    ],
    column: Annotated[str | None, Option(help="The column of counts.")] = None,
    date: Annotated[str | None, Option(help="The column of dates or day numbers.")] = None,
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep these rows. Repeatable.")
    ] = None,
    by: ByOption = None,
    sum: Annotated[bool, Option("--sum", help="Add up the rows that share a date.")] = False,
    count_rows: Annotated[
        bool, Option("--count-rows", help="Each row is one case: count them by date.")
    ] = False,
    cumulative: Annotated[
        bool, Option("--cumulative", help="The column is a running total.")
    ] = False,
    start: Annotated[str | None, Option("--from", help="The first date or day to use.")] = None,
    end: Annotated[str | None, Option("--to", help="The last date or day to use.")] = None,
    spread_back: Annotated[
        bool, Option("--spread-back", help="Move backlogs and negative counts to earlier days.")
    ] = False,
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2020.")
    ] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook, or file of a zip.")] = None,
    encoding: Annotated[str | None, Option(help="A text file's, such as cp1251.")] = None,
    period: Annotated[
        str | None,
        Option(help="What a count covers: day, week, month, since-last, or a number of days."),
    ] = None,
    week_system: Annotated[
        str | None, Option(help="Numbered weeks are iso (from Monday) or mmwr (from Sunday).")
    ] = None,
    week_start: Annotated[
        bool | None, Option("--week-start/--week-end", help="Which end of its period a date names.")
    ] = None,
    absent_zero: Annotated[
        bool, Option("--absent-zero", help="The file leaves out rows whose count is 0.")
    ] = False,
    reported: Annotated[
        str | None, Option(metavar="COLUMN", help="The dates on which the rows became known.")
    ] = None,
    revised: Annotated[
        bool | None,
        Option("--revised/--added", help="A date's later report replaces the earlier, or adds."),
    ] = None,
    refresh: Annotated[bool, Option("--refresh", help="Download a URL again.")] = False,
) -> None:
    """Only its signature is used."""


def reads_counts(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options. It receives the file, and `read_counts`' other arguments."""
    shared = inspect.signature(_reading).parameters
    own = list(inspect.signature(command).parameters.values())[2:]

    @functools.wraps(command)
    def with_options(**given: Any) -> None:
        reading = {name: given.pop(name) for name in shared}
        reading["where"] = conditions(reading["where"] or [])
        command(reading.pop("file"), reading, **given)

    parameters = [*shared.values(), *own]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_options


def conditions(texts: list[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in texts:
        column, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--where {text}: write it as COLUMN=VALUE, such as region=Lazio.")
        found.setdefault(column.strip(), []).append(value.strip())
    return found
