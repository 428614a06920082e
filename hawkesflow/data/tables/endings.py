"""Signs that the data do not end where they seem to. R and forecasts lean most on the last days."""

import re
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hawkesflow.data.tables.cells import each, fold
from hawkesflow.data.tables.dates import is_date, to_days, to_month
from hawkesflow.data.tables.header import Doubt, Table, listing
from hawkesflow.data.tables.timeline import Timeline, show_day, show_rows

_PROVISIONAL = re.compile(
    r"provis|provvis|prelim|(in|un|not )complet|par[tc]ial|unvollst|vorlaufig|voorlopig|pending"
    r"|[暫暂]定|速報|предвар|^[(\[]?p[)\]]?$"
)
_OF_COMPLETENESS = re.compile(_PROVISIONAL.pattern + r"|delay|\blag|complet|vollst|final|definiti")
_SIGN = re.compile(r"(?is)^.*?([*†‡]+|[(\[]p[)\]]|)$")


def strays(days: np.ndarray, are_cases: bool) -> tuple[np.ndarray, float]:
    """The few last rows that come after too long a silence, and the rows a day before it."""
    distinct, rows = np.unique(days[~np.isnan(days)], return_counts=True)
    gaps, later = np.diff(distinct), rows.sum() - rows.cumsum()
    for i in np.flatnonzero(later[:-1] <= max(2, rows.max(initial=0) / 4)):
        if i < 7 or later[i] > max(2, rows[i - 6 : i + 1].mean() / 4):
            continue
        rate = min(rows[i - 2 : i + 1].sum() / gaps[i - 3 : i].sum(), rows[i] / gaps[i - 1])
        overdue = gaps[i] - gaps[max(i - 28, 0) : i].max()
        # With no long silence, only a busy line list can show it.
        margin = 5 if overdue >= 3 else 15 if are_cases else np.inf
        if rate * (overdue + 1) > margin * (1 + later[i]):
            return days > distinct[i], rate
    return np.zeros(len(days), bool), 0


def doubts_of(
    table: Table, timeline: Timeline, keep: np.ndarray, are_cases: bool, notes: list[str]
) -> tuple[Doubt, ...]:
    """Stray dates after the end, and a line list's last week or month if it stops within it."""
    written, days = np.where(keep, timeline.written, np.nan), timeline.days
    if table.part_of or not timeline.dated or np.isnan(written).all():
        return table.doubts
    (late, rate), doubts = strays(written, are_cases), []
    if table.known is not None:
        late, rate = written > table.today + 31 * (timeline.unit != "day"), np.inf
    if not (is_sound := ~np.isnan(written) & ~late).any():
        return ()
    end, last = max(written[is_sound].max(), table.today), days[is_sound].max()
    if late.any():
        which = listing(show_rows(table.lines[late], written[late]), 4)
        reason = f"the data seem to end on {show_day(end, True)}, but for {which}"
        # A late case of a small outbreak may well be true. Far dates have a check of their own.
        if rate >= 3:
            doubts.append((max(last, end), f"{reason}, which may be mistyped"))
        elif written[late].min() - end <= 180:
            notes.append(f"{reason}. Is the date mistyped?")
    # The days that the last period lacks had cases in the period before.
    if end < last and len(periods := np.unique(days[is_sound])) > 2:
        missed = (days == periods[-2]) & (written > periods[-2] - (last - end))
        if missed.sum() >= 4:
            reason = f"the rows end on {show_day(end, True)}, before their {timeline.unit} does"
            doubts.append((periods[-2], reason))
    return tuple(doubts)


def provisional(
    table: Table, timeline: Timeline, value: int, rows: pd.DataFrame, notes: list[str]
) -> tuple[Doubt, ...]:
    """The last days, if a column or a footnote's sign marks them as incomplete."""
    days, place = np.unique(rows.day, return_inverse=True)
    texts, others = table.texts[rows.index], table.others(value, *timeline.columns)
    marks = {f"column {table.header[i]!r}": texts[:, i] for i in others}
    for i in value, timeline.columns[0]:
        marks[f"a sign in {table.header[i]!r}"] = each(partial(_SIGN.sub, r"\1"), texts[:, i])
    for title, cells in marks.items() if len(days) > 5 else ():
        codes, words = pd.factorize(cells)
        said = [word for word in words[:9] if len(word) < 40 and _PROVISIONAL.search(fold(word))]
        usual, mark = words[np.bincount(codes).argmax()], cells[place.argmax()]
        marked = np.bincount(place, np.isin(cells, said) if said else cells != usual) > 0
        if not marked[-1] or marked.mean() > 0.5:
            continue
        run, sums = int(marked[::-1].argmin()), np.bincount(place, rows.value.fillna(0))
        reason = f"{title} marks the counts from {show_day(days[-run], timeline.dated)} on"
        is_short = days[-2] - days[-3] == 7 and usual == "7" and mark in tuple("123456")
        is_said = said or is_short or _OF_COMPLETENESS.search(fold(title))
        if is_said and (run <= 8 or days[-1] - days[-run] < 28):
            return ((days[-run - 1], f"{reason} as incomplete"),)
        # In another language only the shape shows it: one mark, on the last days, and a fall.
        is_flag = len(words) == 2 and run == marked.sum() and not re.search(r"[2-9]|\d\d", mark)
        has_fallen = sums[-1] < 0.6 * np.median(sums[:-run][-7:])
        if is_said or (is_flag and has_fallen and not to_month(f"{mark} 2000")):
            mend = "If they are incomplete, end before them with --to (to: in a spec)."
            notes.append(f"{reason}. {mend}")
    return ()


def other_edge(table: Table, timeline: Timeline, rows: pd.DataFrame) -> tuple[Any, tuple]:
    """Whether the dates begin their periods, if a column beside them has the other end of each.

    The doubt is of a last period that is shorter than all others.
    """
    days, first = np.unique(rows.day, return_index=True)
    is_spaced = timeline.unit == "day" and len(days) > 1 and np.median(np.diff(days)) > 1
    for i in table.others(*timeline.columns) if is_spaced else ():
        title, cells = table.header[i], table.texts[rows.index[first], i]
        if not is_date(cells[0]) or re.search("publi|updat|releas|as.?of|report date", fold(title)):
            continue
        for other, starts in product((to_days(cells, True), to_days(cells, False)), (True, False)):
            begins, ends = (days, other) if starts else (other, days)
            if np.mean(begins[1:] == ends[:-1] + 1) > 0.7:
                *lengths, last = ends - begins + 1
                reason = f"column {title!r} shows that the last period has only {last:g} days"
                return starts, ((days[-2], reason),) * bool(last < min(np.nanmin(lengths), 28))
    return None, ()
