"""Which column of a table tells the time, and the day of each row."""

import datetime
import re
from dataclasses import replace
from difflib import SequenceMatcher
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hawkesflow.data.tables import dates, weeks
from hawkesflow.data.tables.cells import each, fold
from hawkesflow.data.tables.dates import is_date, to_days, to_month, to_week
from hawkesflow.data.tables.header import Table, listing
from hawkesflow.data.tables.numbers import is_number, settle_mark, to_number, to_numbers
from hawkesflow.data.tables.options import MONTH, Source, unused
from hawkesflow.errors import InputError

_DATE = re.compile(r"\b(date|data|datum|fecha)\b")
_DAY = re.compile(r"^(days?|t|time|lag|giorno|jour|tag|dia|dag)\b")
_WEEK = re.compile(r"week|woche|semaine|settimana|semana|\b(kw|se|sem|(epi)?wk)\b")
_DIGIT = re.compile(r"\d")
_MONTH = re.compile(r"(^|year| )(month|mese|mois|monat|mes|maand|месяц|月)$")
_YEAR = re.compile(r"(year|anno|annee|jahr|ano|jaar)$|^year (iso|mmwr|cdc|epi)")
_CODE = re.compile(r"([12]\d{3})[-/_ ]?(\d\d?)|(\d\d?)[-/_ ]([12]\d{3})")
_WHOLE = re.compile(r"\d+[.,]00?|\d([.,]\d+)?[eE]\+?\d\d?")
_LAST = (28, 29, 30, 31, 365, 366)  # the numbers of a month's last day, and of a year's
_SPREADSHEET_DAY_ZERO = datetime.date(1899, 12, 30).toordinal()
_UNIX_DAY_ZERO = datetime.date(1970, 1, 1).toordinal()
_MILLISECONDS = 86_400_000  # in a day


class Timeline(NamedTuple):
    columns: list[int]
    cells: np.ndarray
    days: np.ndarray  # ordinals of dates if `dated`, else the file's own day numbers; or NaN
    dated: bool
    unit: str  # day, or week or month if the rows are named as such: their days are the last ones
    written: np.ndarray  # the days before a line list's were gathered into weeks or months


def show_day(day: float, dated: bool) -> str:
    return str(datetime.date.fromordinal(int(day))) if dated else f"day {day:g}"


def show_rows(lines: np.ndarray, days: np.ndarray, dated: bool = True) -> list[str]:
    return [f"line {line} ({show_day(day, dated)})" for line, day in zip(lines, days, strict=True)]


def timeline_of(table: Table, source: Source) -> tuple[np.ndarray, Timeline]:
    """The day of each row, or NaN, with nothing said or refused of single rows."""
    value = table.index(source.column) if source.column and not table.wide else None
    timeline = read_timeline(table, source, value, np.zeros(len(table.lines), bool), [])
    return timeline.days, timeline


def read_timeline(
    table: Table, source: Source, value: int | None, keep: np.ndarray, notes: list[str]
) -> Timeline:
    """The day of each row. `value` is a column that is not the time, and `keep` the rows in use."""
    titled = with_time_titles(table, value, source.period)
    if table.wide:
        column = len(table.header) - 2
        if source.date and fold(source.date) != table.header[column]:
            notes.append(unused("date", "the table has a column a date"))
    else:
        column = table.index(source.date) if source.date else _time_column(titled, value)
    columns, cells = _spelled_out(titled, column, source.period, notes)
    if titled.header[column] != table.header[column]:
        taken = listing(f"{table.header[i]!r} as {titled.header[i].split()[0]}s" for i in columns)
        mend = "If not, give --period month or --period day (period: in a spec)."
        notes.append(f"by their numbers, the columns are taken so: {taken}. {mend}")
    if source.dayfirst is not None and not any(map(dates.has_an_order, set(cells))):
        notes.append(unused("dayfirst", "no date is written like 01/02/2020"))
    if _holds(to_week, cells):
        system = source.week_system or weeks.system_of(table, columns, cells, notes)
        days = weeks.week_ends(cells, system)
        for i in np.flatnonzero(keep & np.isnan(days)):
            if week := to_week(cells[i]):
                weeks.refuse_week_53(f"{table.name}:{table.lines[i]}", week[0])
        return Timeline(columns, cells, days, True, "week", days)
    written, dated, unit = _days(titled, column, cells, source, notes)
    days, period = written, source.period if source.count_rows and dated and unit == "day" else None
    if period == 7:
        days, unit = weeks.gathered(days, source.week_system, notes), "week"
    elif source.week_system:
        notes.append(unused("week_system", "the rows are not named by year and week"))
    if period == MONTH:
        months = each(lambda day: show_day(day, True)[:7] if day else "", np.nan_to_num(days))
        days, unit = _month_ends(months), MONTH
    return Timeline(columns, cells, days, dated, unit, written)


def has_rivals(table: Table, timeline: Timeline) -> bool:
    """Whether another column has dates too."""
    others = _sample(table.texts)[:, table.others(*timeline.columns)]
    return any(is_date(cell) and not cell.isdigit() for cell in others.flat)


def _month_ends(cells: np.ndarray) -> np.ndarray:
    return each(lambda cell: (end := to_month(cell)) and end.toordinal(), cells, float)


def _days(
    table: Table, column: int, cells: np.ndarray, source: Source, notes: list[str]
) -> tuple[np.ndarray, bool, str]:
    """The cells' days, whether they are dates, and the unit of time that each names."""
    title, place = fold(table.header[column]), f"{table.name}, column {table.header[column]!r}"
    if _holds(is_date, cells):
        dayfirst = dates.settle_order(cells, place) if source.dayfirst is None else source.dayfirst
        return to_days(cells, dayfirst), True, "day"
    if _holds(to_month, cells):
        return _month_ends(cells), True, MONTH
    if _MONTH.search(title):
        raise InputError(f"{place}: has months, but no year in full. Write them as 2020-03.")
    if not _holds(is_number, cells):
        raise InputError(
            f"{table.name}: column {table.header[column]!r} holds {[*_present(cells), ''][0]!r}, "
            "which is neither a full date nor a day number. Name another with --date (date: in a "
            "spec)."
        )
    days = to_numbers(cells, settle_mark(list(dict.fromkeys(cells)), (), whole=True)[0])
    numbers, low, high = days[~np.isnan(days)], np.nanmin(days), np.nanmax(days)
    if (_DATE.search(title) or not _DAY.search(title)) and 20_000 < low <= high < 70_000:
        if not _DATE.search(title):
            notes.append(
                f"times like {numbers[0]:g} are taken as a spreadsheet's dates. If they are day "
                "numbers, name their column `day`."
            )
        return days // 1 + _SPREADSHEET_DAY_ZERO, True, "day"
    if 1e11 < low <= high < 1e13:
        if (numbers % _MILLISECONDS).any():
            notes.append("the times are milliseconds since 1970, and are dated as in UTC.")
        return days // _MILLISECONDS + _UNIX_DAY_ZERO, True, "day"
    if _YEAR.search(title):
        raise InputError(f"{place}: years are too coarse. Give days, weeks or months.")
    if low >= 100_000:
        raise InputError(
            f"{place}: {low:.0f} is no day number. Write dates as 2020-03-31. If it is a year "
            "with a week or a month, give --period week or --period month (period: in a spec)."
        )
    # Numbers that do not count the days or weeks from one beginning would be put out of order.
    weekly = _WEEK.search(title) is not None
    falls = ({*np.diff(way).clip(max=0), 0} for way in (numbers, numbers[::-1]) if way[0] != 1)
    if high in ((52, 53) if weekly else _LAST) and {1 - high, 0} in falls:
        mend = "Add a column `year`" if weekly else "Write full dates"
        raise InputError(f"{place}: starts again from 1 after {high:g}. {mend}.")
    if not weekly and _named(table, _MONTH) and high <= 31:
        raise InputError(f"{place}: has days of the month, but no year. Add a column `year`.")
    return (7 * days, False, "week") if weekly else (days, False, "day")


def _sample(cells: np.ndarray) -> np.ndarray:
    return cells[:: len(cells) // 200 + 1]


def _present(cells: np.ndarray) -> list[str]:
    """A sample of the cells that could be a time. Notes with no digit have no vote."""
    return [cell for cell in _sample(cells) if _DIGIT.search(cell)]


def _holds(test: Any, cells: np.ndarray) -> bool:
    votes = [bool(test(cell)) for cell in _present(cells)]
    return 2 * sum(votes) >= len(votes) > 0


def _named(table: Table, pattern: re.Pattern[str]) -> list[int]:
    return [i for i, title in enumerate(table.header) if pattern.search(fold(title))]


def with_time_titles(table: Table, value: int | None = None, period: Any = None) -> Table:
    """The table with English titles for a column of years, and for the weeks, or the months and
    days, beside it. Their numbers show them in any language."""

    def counts_up(i: int, low: int, high: int) -> np.ndarray:
        """The column's numbers, if they stay within bounds and mostly go one by one."""
        cells = _present(table.texts[:, i]) if i in table.others(value) else []
        if not cells or not all(low <= (to_number(cell, ".") or 0) <= high for cell in cells):
            return np.array([])
        numbers = pd.Series(to_numbers(table.texts[:, i], ".")).dropna().to_numpy()
        steps = np.abs(np.diff(numbers))
        return numbers if 2 * (steps == 1).sum() >= (steps > 0).sum() else np.array([])

    header = list(table.header)
    timed = [i for pattern in (_DAY, _WEEK, _MONTH) for i in _named(table, pattern)]
    for year in table.others(value) if period != 1 else []:
        years = counts_up(year, 1900, 2100)
        for side in (1, -1) if 0 < 2 * len(set(years)) <= len(years) else ():
            near, far = counts_up(year + side, 1, 53), counts_up(year + 2 * side, 1, 31)
            if not len(near) or (timed and year + side not in timed):
                continue
            header[year] = header[year] if year in _named(table, _YEAR) else "year"
            if not timed and near.max() <= 12 and len(set(far)) > len(set(near)):
                header[year + side], header[year + 2 * side] = "month", "day"
            elif not timed:
                is_monthly = near.max() == 12 and (np.abs(np.diff(near)) == 11).any()
                header[year + side] = "month" if period == MONTH or is_monthly else "week"
            return replace(table, header=header)
    return table


def time_columns(table: Table, value: int | None = None) -> list[int]:
    """The columns that are likeliest to tell the time. There is at least one."""
    cells = {i: table.texts[:, i] for i in table.others(value)}
    dated = [i for i in cells if _holds_dates(cells[i])]
    if len(dated) > 1:
        # A column with one date throughout says when the file was made.
        dated = [i for i in dated if sum(map(is_date, pd.unique(cells[i])[:99])) > 1] or dated
    if dated:
        return [i for i in dated if not to_week(_present(cells[i])[0])] or dated
    numeric = [i for i in cells if _present(cells[i])]
    found = [i for pattern in (_DATE, _DAY, _WEEK) for i in _named(table, pattern) if i in numeric]
    found += [i for i in _named(table, _MONTH) if i != value]
    if not (found := found or [i for i in numeric if _holds(to_month, cells[i])]):
        raise InputError(
            f"{table.name}: no column holds dates, or is named as a day, a week or a month. Name "
            f"one of {listing(map(repr, table.header), 25)} with --date (date: in a spec)."
        )
    return found[:1]


def _time_column(table: Table, value: int | None) -> int:
    first, *others = found = time_columns(table, value)
    times = (each(lambda c: dates.to_date(c, True) or to_week(c), _plain(table, i)) for i in found)
    if others and len(set(map(tuple, times))) > 1:
        names = listing(repr(table.header[i]) for i in found)
        mend = "Choose one with --date (date: in a spec)."
        raise InputError(f"{table.name}: several columns hold dates: {names}. {mend}")
    return first


def _holds_dates(cells: np.ndarray) -> bool:
    # Every cell must pass where they are plain numbers, or a total near 20,200,000 would do.
    present = _present(cells)
    is_full = 4 * len(present) > len(_sample(cells))
    return is_full and all(map(is_date, filter(str.isdigit, present))) and _holds(is_date, cells)


def _spelled_out(
    table: Table, column: int, period: int | str | None, notes: list[str]
) -> tuple[list[int], np.ndarray]:
    """The time column's cells, completed from the year and month columns where it needs them."""
    cells, title = _plain(table, column), fold(table.header[column])
    is_week = _WEEK.search(title) is not None
    if _holds(lambda cell: len(cell) >= 6 - is_week and _CODE.fullmatch(cell), cells):
        return [column], _decoded(cells, title, period, notes)

    def kinship(year: int) -> tuple[float, int]:
        """MMWR_WEEK goes with MMWR_YEAR, and not with ISO_YEAR."""
        other = re.sub("year|anno|annee|jahr|ano|jaar", "", fold(table.header[year])).strip()
        likeness = SequenceMatcher(None, _WEEK.sub("", title).strip(), other).ratio()
        return likeness, -abs(year - column)

    year = max((i for i in _named(table, _YEAR) if i != column), key=kinship, default=None)
    months, is_short = _named(table, _MONTH), _holds(lambda cell: len(cell) <= 3, cells)
    if year is None and column in months:
        # This is how a spreadsheet shows a month.
        return [column], each(lambda c: re.sub(r"^([^\W\d]{3,})-([0-6]\d)$", r"\1 20\2", c), cells)
    if year is not None and column in months and (is_short or not _present(cells)):
        columns, joined = [column, year], _plain(table, year) + "-" + cells
    elif year is not None and is_short and is_week:
        numbers = each(lambda cell: cell.lstrip("Ww"), cells)
        columns, joined = [column, year], _plain(table, year) + "-W" + numbers
    elif year is not None and is_short and months:
        columns = [column, year, months[0]]
        joined = _plain(table, year) + "-" + _plain(table, months[0]) + "-" + cells
    else:
        return [column], cells
    return columns, np.where(cells != "", joined, "")


def _plain(table: Table, column: int) -> np.ndarray:
    """A column with no times of day, and 2025 for the 2025.0 that programs write beside a gap."""
    cells = table.texts[:, column]
    if any(":" in cell for cell in _sample(cells)):
        texts = pd.Series(cells, dtype="string[pyarrow]")
        cells = texts.str.replace(r"(T|,? +)\d\d?:\d\d.*", "", regex=True).array

    def whole(cell: str) -> str:
        number = float(cell.replace(",", ".")) if _WHOLE.fullmatch(cell) else np.nan
        return f"{number:.0f}" if number.is_integer() else cell

    return each(whole, cells)


def _decoded(cells: np.ndarray, title: str, period: Any, notes: list[str]) -> np.ndarray:
    """Codes such as 202301 and 2023-01, written out as the weeks or months that they are."""
    matches = filter(None, map(_CODE.fullmatch, dict.fromkeys(cells)))
    codes = {found[0]: (found[1] or found[4], int(found[2] or found[3])) for found in matches}
    example, largest = next(iter(codes)), max(number for _, number in codes.values())
    is_month = not _WEEK.search(title) and (_MONTH.search(title) or period == MONTH)
    is_week = largest > 12 and not (example.isdigit() and _DATE.search(title))
    unit = "W" if not is_month and (is_week or period == 7 or _WEEK.search(title)) else "M"
    if unit == "M" and not is_month:
        if example.isdigit():
            return cells
        mend = "If it is a week, give --period week (period: week in a spec)."
        notes.append(f"{example} is taken as a month. {mend}")
    return each(lambda c: f"{codes[c][0]}-{unit}{codes[c][1]:02}" if c in codes else c, cells)
