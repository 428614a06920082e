"""Dates as people write them, with day or month first settled from the whole column."""

import calendar
import datetime
import re
from functools import lru_cache

import numpy as np

from hawkesflow.data.tables.cells import each, fold
from hawkesflow.errors import InputError

# English, Italian, French, German, Spanish, Portuguese and Dutch, as `fold` leaves them.
_MONTHS = [
    "january gennaio janvier januar janner enero janeiro januari",
    "february febbraio fevrier februar febrero fevereiro februari",
    "march marzo mars marz maerz mrz marco maart mrt",
    "april aprile avril abril",
    "may maggio mai mayo maio mei",
    "june giugno juin juni junio junho",
    "july luglio juillet juli julio julho",
    "august agosto aout augustus",
    "september settembre septembre septiembre setembro",
    "october ottobre octobre oktober octubre outubro",
    "november novembre noviembre novembro",
    "december dicembre decembre dezember diciembre dezembro",
]
_CLOCK = re.compile(r"(t|,? |:)\d{1,2}:\d\d.*$|(?<=\d{8})t\d{4,6}.*$|(?<=\d)z$")
_WEEKDAY = re.compile(r"^[a-z]{2,10}\.?,? (?=\d+[-/.]\d+[-/.]\d)| \(?[a-z]{2,10}\)?$")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. 年] ?(\d\d?)[-/. 月] ?(\d\d?)[.日]?")
_COMPACT = re.compile(r"(1[89]\d\d|20\d\d)(0[1-9]|1[0-2])([0-3]\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_SHORT = re.compile(r"(\d\d[-/.]\d\d)[-/.](\d\d)")
_WEEK = re.compile(r"(\d{4})[-/ ]?(?:w|kw|cw|ew|se?|week) ?(\d\d?)(?:-?([1-7]))?")
_WEEK_FIRST = re.compile(r"(?:w|kw|cw|ew|se|week) ?(\d\d?)[-/, ]+(\d{4})")
_MONTH = re.compile(r"([12]\d{3})(?:[-/]|[- ]?m)(\d\d?)|([12]\d{3})[-/ ]([a-z]{3,})\.?")
_MONTH_FIRST = re.compile(r"(\d\d?)[-/]([12]\d{3})|([a-z]{3,})\.?[-/, ]+(?:de )?([12]\d{3})")


@lru_cache(maxsize=2**16)
def _bare(cell: str) -> str:
    """The cell without its time of day. A timestamp's date is the one written, in any zone."""
    text = re.sub("[‐-―−]", "-", fold(cell)).strip("'=\"*† ")
    return _WEEKDAY.sub("", _CLOCK.sub("", text))


@lru_cache(maxsize=2**16)
def to_week(cell: str) -> tuple[int, int] | None:
    """The year and the number of the week that the cell names, in whichever system."""
    if not 5 < len(cell) < 60:
        return None
    found = _WEEK.fullmatch(_bare(cell)) or _WEEK_FIRST.fullmatch(_bare(cell))
    if not found or found.lastindex == 3:
        return None
    week, year = sorted(map(int, found.group(1, 2)))
    return (year, week) if 1 <= week <= 53 and 1000 < year < 3000 else None


@lru_cache(maxsize=2**16)
def to_month(cell: str) -> datetime.date | None:
    """The last day of the month that the cell names."""
    text = fold(cell) if 5 < len(cell) < 30 else ""
    if not (found := _MONTH.fullmatch(text) or _MONTH_FIRST.fullmatch(text)):
        return None
    year, name = [*filter(None, found.groups())][:: 1 if found.re is _MONTH else -1]
    month = int(name) if name.isdecimal() else _month_named(name)
    if not month or month > 12:
        return None
    return datetime.date(int(year), month, calendar.monthrange(int(year), month)[1])


@lru_cache(maxsize=2**16)
def to_date(cell: str, dayfirst: bool) -> datetime.date | None:
    """The cell's date, or None if it names no single day."""
    if not 5 < len(cell) < 60:
        return None
    text = _bare(cell)
    try:
        if found := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
            return datetime.date(*map(int, found.groups()))
        if found := _YEAR_LAST.fullmatch(text):
            day, month = (found[1], found[3]) if dayfirst else (found[3], found[1])
            return datetime.date(_year(found[4]), int(month), int(day))
        if (found := _WEEK.fullmatch(text)) and found[3]:
            return datetime.date.fromisocalendar(*map(int, found.groups()))
        return _with_month_name(text)
    except (ValueError, OverflowError):
        return None


def to_days(cells: np.ndarray, dayfirst: bool) -> np.ndarray:
    """The ordinal of each cell's date, or NaN."""
    return each(lambda cell: (date := to_date(cell, dayfirst)) and date.toordinal(), cells, float)


def is_date(cell: str) -> bool:
    """Whether the cell names a day or a week."""
    return bool(to_date(cell, True) or to_date(cell, False) or to_week(cell))


def has_an_order(cell: str) -> bool:
    """Whether the cell is a date that may be written day first or month first."""
    return _YEAR_LAST.fullmatch(_bare(cell)) is not None


def _year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else datetime.datetime.strptime(digits, "%y").year


def _with_month_name(text: str) -> datetime.date | None:
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[a-z]{3,}", text)
    if len(numbers) != 2 or not 1 <= len(words) <= 2:
        return None
    # The month is the last word: a weekday comes before it, and "mar" can be either.
    month = _month_named(words[-1])
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    if month is None or len(year) not in (2, 4):
        return None
    return datetime.date(_year(year), month, int(day))


def _month_named(word: str) -> int | None:
    months = [number for number, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 else None


def settle_order(column: np.ndarray, place: str) -> bool:
    """Whether the day comes first in the column's dates."""
    cells = list(dict.fromkeys(column))
    short = [found for cell in cells if (found := _SHORT.fullmatch(_bare(cell)))]
    if len({each[2] for each in short}) > 2 * len({each[1] for each in short}):
        problem = f"{short[0][0]!r} may have the year first or last"
        raise InputError(f"{place}: {problem}. Write years in full.")
    differing = [cell for cell in cells if to_date(cell, True) != to_date(cell, False)]
    day_only = [cell for cell in differing if not to_date(cell, False)]
    month_only = [cell for cell in differing if not to_date(cell, True)]
    if day_only and month_only:
        raise InputError(
            f"{place}: {day_only[0]!r} has the day first, and {month_only[0]!r} the month. "
            "Write all dates one way, best as 2020-03-31."
        )
    # Nobody writes the month first with dots.
    if not differing or day_only or month_only or re.match(r"\d+\.", differing[0]):
        return not month_only
    cell = differing[0]
    raise InputError(
        f"{place}: {cell!r} is {to_date(cell, True)} if the day comes first, and "
        f"{to_date(cell, False)} if the month does; no date in the file settles it. "
        "Give --dayfirst or --monthfirst (dayfirst: true or false in a spec)."
    )
