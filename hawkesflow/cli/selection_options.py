"""The options that choose from a store, and the printing of what was chosen."""

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import typer

from hawkesflow.cli.output import Format, print_rows
from hawkesflow.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from hawkesflow.query.variables import Selection

_MOST_TABLE_ROWS = 100_000

Variables = Annotated[
    list[str] | None,
    typer.Option(
        "--var",
        metavar="NAME",
        help="Such as infected, or a measure: max(active), 'first(active > 500)'. May be repeated.",
    ),
]
Conditions = Annotated[
    list[str] | None,
    typer.Option(
        "--where", metavar="CONDITION", help="Such as 'delta<=0 and alpha=0'. May be repeated."
    ),
]
Days = Annotated[
    list[str] | None,
    typer.Option(
        "--day", "--date", metavar="DAY", help="A day, a date or 'last'; several, with commas."
    ),
]
Split = Annotated[
    str | None,
    typer.Option("--by", metavar="group", help="Give each of the model's groups, not their total."),
]
Per = Annotated[
    float | None,
    typer.Option("--per", metavar="PEOPLE", help="Give counts for so many people, such as 100000."),
]
Level = Annotated[float, typer.Option("--level", help="The confidence of intervals.")]
Form = Annotated[Format, typer.Option("--format", help="How to print the rows.")]


def choose(
    store: str,
    where: list[str] | None,
    days: list[str] | None = None,
    by: str | None = None,
    per: float | None = None,
) -> "Selection":
    from hawkesflow.query.variables import Selection
    from hawkesflow.store import reader

    selection = Selection.of(reader.open(store), where, ",".join(days) if days else None)
    if by not in (None, "group"):
        raise InputError(f"--by takes only `group`, not {by!r}. Axes always have their own rows.")
    if by and "group" not in selection.dataset.dims:
        raise InputError("This store has no groups. Give the model `groups`, or remove --by.")
    return (selection.split() if by else selection).as_rates(per)


def split_names(variables: list[str] | None) -> list[str]:
    """At commas, but not within a measure."""
    return [name.strip() for each in variables or () for name in re.split(r",(?![^()]*\))", each)]


def with_days_written(
    rows: "pd.DataFrame", origins: Mapping[str, str | None], form: Format
) -> "pd.DataFrame":
    """For columns of days, with the date of day 0. Programs get the date beside the number."""
    from hawkesflow.query.wording import when_text

    rows = rows.copy(deep=False)
    for name, origin in origins.items():
        texts = [None if math.isnan(day) else when_text(day, origin) for day in rows[name]]
        if form == Format.table:
            rows[name] = texts
        elif origin and f"{name}_date" not in rows:
            rows.insert(list(rows.columns).index(name) + 1, f"{name}_date", texts)
    return rows


def print_dataset(
    data: "xr.Dataset", form: Format, dimensions: list[str], *, is_rough: bool = False
) -> None:
    """One row a point: coordinates first, values last. A table rounds values that are rough."""
    from itertools import chain

    from hawkesflow.query.measures import is_day
    from hawkesflow.query.tables import frames
    from hawkesflow.query.wording import rounded

    count = math.prod(data.sizes.values())
    if form == Format.table and count > _MOST_TABLE_ROWS:
        raise InputError(
            f"That is {count:,} rows, too many for a table. Choose fewer with --where and --day, "
            "or add --format csv."
        )
    origins = {str(name): each.attrs.get("origin") for name, each in data.items() if is_day(each)}
    parts = (with_days_written(part, origins, form) for part in frames(data, dimensions))
    first = next(parts)
    rows = (
        row for part in chain([first], parts) for row in part.itertuples(index=False, name=None)
    )
    if is_rough and form == Format.table:
        keys = first.shape[1] - len(data.data_vars)
        rows = ((*row[:keys], *map(rounded, row[keys:])) for row in rows)
    print_rows(list(first.columns), rows, form)
