"""Where a column is, and the options that settle what its file leaves open."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd

from hawkesflow.data.tables.header import Table
from hawkesflow.errors import InputError

FileOrFrame: TypeAlias = str | os.PathLike[str] | pd.DataFrame
MONTH, SINCE_LAST = "month", "since-last"
_PERIODS: dict[str, int | str] = {"day": 1, "week": 7, MONTH: MONTH, SINCE_LAST: SINCE_LAST}
_WEEK_SYSTEMS = {"iso": "iso", "mmwr": "mmwr", "cdc": "mmwr"}
_FLAGS = {
    "dayfirst": "--dayfirst or --monthfirst",
    "week_start": "--week-start or --week-end",
    "revised": "--revised or --added",
}


@dataclass
class Source:
    """`period` ends up as a number of days, `MONTH` or `SINCE_LAST`, if it is given."""

    path: FileOrFrame | Table
    column: str | None = None
    date: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    sum: bool = False
    absent_zero: bool = False
    dayfirst: bool | None = None
    decimal: str | None = None
    sheet: str | None = None
    refresh: bool = False
    count_rows: bool = False
    week_system: str | None = None
    period: int | str | None = None
    reported: str | None = None
    revised: bool | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike | pd.DataFrame | Table):
            raise InputError(
                f"Give a file, a URL or a pandas DataFrame, not a {type(self.path).__name__}."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is {self.decimal!r}. Give '.' or ','.")
        if self.count_rows and self.column:
            raise InputError(
                f"--count-rows (count_rows) counts rows, and reads no column {self.column!r}. "
                "Leave one of the two out. The column of dates is named with --date (date)."
            )
        if self.week_system is not None:
            if str(self.week_system).lower() not in _WEEK_SYSTEMS:
                raise InputError(f"week_system is {self.week_system!r}. Give iso or mmwr.")
            self.week_system = _WEEK_SYSTEMS[self.week_system.lower()]
        if self.period is not None:
            self.period = as_period(self.period, "period is")

    @property
    def leaves_out_zeros(self) -> bool:
        return self.absent_zero or self.count_rows


def as_period(given: int | str, subject: str) -> int | str:
    """A number of days, `MONTH` or `SINCE_LAST`. A refusal begins with `subject`."""
    text = str(given).lower().replace("_", "-")
    if text.isdecimal() and 1 <= int(text) <= 366:
        return int(text)
    if text not in _PERIODS:
        raise InputError(
            f"{subject} {given!r}. Give {', '.join(_PERIODS)}, or a number of days up to 366."
        )
    return _PERIODS[text]


def unused(option: str, reason: str) -> str:
    """The note for an option that was given and changes nothing."""
    flag = _FLAGS.get(option, f"--{option.replace('_', '-')}")
    return f"{flag} ({option}) is not used, since {reason}."
