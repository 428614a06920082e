"""Signs that a column is not what it is read as: a mistyped year, or totals taken for new cases."""

import re
from statistics import median_low

import numpy as np

from hawkesflow.data.tables.cells import fold
from hawkesflow.data.tables.column import Column
from hawkesflow.data.tables.header import listing
from hawkesflow.data.tables.timeline import show_rows
from hawkesflow.text import counted

RUNNING_TOTAL = re.compile(r"tot|[ck]um|gesamt")


def stray_dates(column: Column) -> tuple[np.ndarray, str, bool]:
    """The few rows that lie far from all others, a sentence on them, and whether it is a sure slip.

    It is sure if they are many years away, or stand in the midst of rows that are in order.
    """
    days, gaps = column.days, np.diff(column.days)
    stray = np.zeros(len(days), bool)
    if len(days) < 3 or not column.dated:
        return stray, "", False
    few = max(2 if len(days) > 7 else 1, len(days) // 20)
    # Where summers have no rows, the last one sets no row apart.
    usual = max(180, 20 * median_low(gaps), 1.5 * gaps[few:-few].clip(max=300).max(initial=0))
    for i in np.flatnonzero(gaps > usual):
        stray[: i + 1] |= i < few
        stray[i + 1 :] |= len(gaps) - i <= few
    if not stray.any():
        return stray, "", False
    rest, lines = days[~stray], column.lines[~stray]
    away = np.maximum(rest[0] - days[stray], days[stray] - rest[-1])
    rows = zip(show_rows(column.lines[stray], days[stray]), away, strict=True)
    sentence = listing(f"{row} is {_length(distance)} from the rest" for row, distance in rows)
    is_ordered = len(set(np.sign(np.diff(lines)))) == 1
    amid = (column.lines[stray] > lines.min()) & (column.lines[stray] < lines.max())
    return stray, sentence, bool(((away > 5 * 365) | (is_ordered & amid)).all())


def _length(days: float) -> str:
    length, unit = (30.4, "month") if days < 700 else (365.25, "year")
    return counted(round(days / length), unit)


def wrong_kind(values: np.ndarray, title: str, cumulative: bool) -> list[str]:
    """A warning if totals are read as new counts, or the reverse."""
    steps = np.diff(values)
    falls, rises = (steps < 0).sum(), (steps > 0).sum()
    if cumulative and falls > max(2, 0.3 * rises):
        return [f"is read as cumulative, but falls {falls} times. Is it a daily count or a stock?"]
    if cumulative or rises < 4 or falls > 0.06 * rises:
        return []
    if _is_growth(values) and not RUNNING_TOTAL.search(fold(title)):
        return []
    return [
        "looks cumulative, since it hardly ever falls, but is read as new counts. "
        "If it is a running total, give --cumulative (cumulative: true in a spec)."
    ]


def total_as_level(days: np.ndarray, values: np.ndarray) -> list[str]:
    """A warning if running totals are read as a level. A surge of beds does not fall either."""
    steps, gaps = np.diff(values), np.diff(days)
    if (steps > 0).sum() < 4 or (steps < 0).sum() > 0.03 * (steps > 0).sum():
        return []
    # Among people who stay a month, chance alone makes a level fall when it rises this slowly.
    is_slow = steps < 0.7 * np.sqrt(2 * values[1:].clip(0) * gaps / 30)
    weeks = np.diff(np.interp(np.arange(days[-1], days[0], -7)[::-1], days, values))
    # Once its rise has halved, a level is within a week or two of its peak.
    is_past_peak = len(weeks) > 5 and weeks[-3:].max() < weeks.max() / 2
    is_straight = len(weeks) > 9 and weeks[-3:].max() < 2 * weeks[-10:-7].max()
    if not (is_past_peak or is_straight or (is_slow & (values[1:] >= 30)).sum() >= 20):
        return []
    return [
        "looks like a running total, since it hardly ever falls, but is read as how many are "
        "there on the day. If it is the total of all who came, read it as new events: with "
        "--admissions and --cumulative, or in a spec without `_current` and with cumulative: true."
    ]


def _is_growth(values: np.ndarray) -> bool:
    """Whether new counts that grow at a steady rate explain the values as well as totals do."""
    third = len(values) // 3
    early, late = values[: third + 1], values[-third - 1 :]
    if values.min() <= 0 or early[-1] <= early[0] or late[-1] <= late[0]:
        return False
    # In steady growth the steps grow as the values do.
    steps = np.log((late[-1] - late[0]) / (early[-1] - early[0]))
    if not 0.7 < steps / (np.log(late.mean() / early.mean()) + 1e-12) < 1.4:
        return False
    # Totals then scatter too, but by less than chance would make counts of their size scatter.
    scatter = (values[1:-1] - np.sqrt(values[2:] * values[:-2])) ** 2
    return bool(scatter.mean() < 0.5 or (scatter / values[1:-1]).mean() > 0.4)
