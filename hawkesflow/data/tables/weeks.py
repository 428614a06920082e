"""Numbered weeks: ISO's from Monday, or the CDC's (MMWR) from Sunday, and which a file has."""

import re
from functools import lru_cache

import numpy as np
from epiweeks import Week, Year

from hawkesflow.data.tables.cells import each, fold
from hawkesflow.data.tables.dates import to_days, to_week
from hawkesflow.data.tables.header import Table
from hawkesflow.errors import InputError

_OTHER = {"iso": "mmwr", "mmwr": "iso"}
_SHOWN = {"iso": "ISO weeks, Monday to Sunday", "mmwr": "MMWR (CDC) weeks, Sunday to Saturday"}
_NAMED = {"mmwr": r"mmwr|\bcdc", "iso": r"\biso(\b|week|year)"}
# The Americas' "epidemiological week" is the CDC's, but elsewhere it may be ISO's.
_EPIDEMIOLOGICAL = re.compile(r"\bepi(\b|week|wk|year|demiologic)|\b(se|sem)\b")
_FLUVIEW = {"ilitotal", "total specimens"}


def refuse_week_53(place: str, year: int) -> None:
    """Stop at a week 53 that its year lacks, in the system that was taken."""
    for system, other in _OTHER.items():
        if _end(year, 53, other):
            mend = f"Check --week-system (week_system: in a spec): it has one in {_SHOWN[other]}."
            raise InputError(f"{place}: {year} has no week 53 in {system.upper()} weeks. {mend}")
    mend = "Check its year: a week that spans New Year belongs to just one."
    raise InputError(f"{place}: {year} has no week 53 in ISO or MMWR weeks. {mend}")


def gathered(days: np.ndarray, system: str | None, notes: list[str]) -> np.ndarray:
    """The last day of the week that each date is in. The ordinal of a Sunday is a multiple of 7."""
    if system is None:
        notes.append(_assumed("iso", "the weeks are"))
    return days + (-days - (system == "mmwr")) % 7


def _assumed(system: str, subject: str) -> str:
    other = _OTHER[system]
    return (
        f"{subject} taken as {_SHOWN[system]}. For {_SHOWN[other]}, give --week-system {other} "
        f"(week_system: {other} in a spec)."
    )


@lru_cache(maxsize=2**14)
def _end(year: int, week: int, system: str) -> int | None:
    system = system.replace("mmwr", "cdc")
    exists = week <= Year(year, system).totalweeks()
    return Week(year, week, system).enddate().toordinal() if exists else None


def week_ends(cells: np.ndarray, system: str) -> np.ndarray:
    return each(lambda cell: (week := to_week(cell)) and _end(*week, system), cells, float)


def system_of(table: Table, columns: list[int], cells: np.ndarray, notes: list[str]) -> str:
    """The file's system. `columns` are those that the cells came from."""
    titles = " ".join(fold(table.header[i]) for i in columns)
    for system, pattern in _NAMED.items():
        if re.search(pattern, titles):
            return system
    named = set(filter(None, map(to_week, set(cells))))
    # The systems have a week 53 in different years.
    lacking = {system: sum(not _end(*week, system) for week in named) for system in _SHOWN}
    if lacking["iso"] != lacking["mmwr"]:
        return min(lacking, key=lacking.__getitem__)
    if len(agreeing := [one for one in _SHOWN if _has_its_dates(table, cells, one)]) == 1:
        return agreeing[0]
    # Week 1 straight after week 52 speaks against a week 53, unless that row is missing.
    turns = [y for y, week in named if week == 52 and (y + 1, 1) in named and (y, 53) not in named]
    gaps = {system: sum(bool(_end(year, 53, system)) for year in turns) for system in _SHOWN}
    is_american = _EPIDEMIOLOGICAL.search(titles) or _FLUVIEW & set(map(fold, table.header))
    system = min(("mmwr", "iso") if is_american else ("iso", "mmwr"), key=gaps.__getitem__)
    notes.append(_assumed(system, "the file does not say which weeks it has. They are"))
    return system


def _has_its_dates(table: Table, cells: np.ndarray, system: str) -> bool:
    """Whether some column has a date in each row's week, as this system has the weeks."""
    step = len(cells) // 200 + 1
    dates = np.hstack([to_days(table.texts[::step], dayfirst) for dayfirst in (True, False)])
    lags = week_ends(cells[::step], system)[:, None] - dates
    return bool(((np.isfinite(lags).mean(axis=0) > 0.5) & ~((lags < 0) | (lags > 6)).any(0)).any())
