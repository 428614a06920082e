"""When each row became known: from a column of report dates, or from a table by delay."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hawkesflow.data.tables.cells import each, fold
from hawkesflow.data.tables.endings import strays
from hawkesflow.data.tables.header import Table, listing
from hawkesflow.data.tables.long_tables import part_keys, without_copies
from hawkesflow.data.tables.numbers import is_missing, settle_mark, to_numbers
from hawkesflow.data.tables.options import Source
from hawkesflow.data.tables.timeline import timeline_of
from hawkesflow.errors import InputError

_NUMBERED = re.compile(r"(\D*?) ?(>?)(\d{1,3})(\D*)")
_NO_DELAY = re.compile(r"(d|.*(delay|lag|verzug|retard|ritardo|[ae]tras)\D*|\+)? ?0|\D*0 ?[dw]")
_SNAPSHOT = re.compile(r"as.?of|snapshot|version|vintage|issue|download|extract|stand\b")
_WEEKS = "the rows are weeks, so each column of delays is taken as a week later than the last."
_REPLACE = "--revised (revised: true in a spec)"
_ADD = "--added (revised: false in a spec)"


def with_report_dates(table: Table, source: Source) -> Table:
    """The table with `known` in place of its report dates, or as it is if it has none."""
    if table.known is None and source.reported:
        return _from_column(table, source)
    if table.known is not None or table.part_of or source.column or source.count_rows:
        return table
    # Columns of delays have one name but for a number, which counts up from 0 or 1.
    families: dict[str, dict[int, int]] = defaultdict(dict)
    for i, title in enumerate(table.header):
        if found := _NUMBERED.fullmatch(fold(title)):
            families[found[1]][int(found[3]) + len(found[2])] = i
    for delays in (dict(sorted(family.items())) for family in families.values()):
        if len(delays) > 2 and min(delays) < 2 and set(np.diff(list(delays))) in ({1}, {7}):
            return _from_delays(table, source, delays) or table
    return table


def _from_column(table: Table, source: Source) -> Table:
    at = table.index(str(source.reported))
    title, rest, notes = table.header[at], table.without(at), list(table.notes)
    if fold(source.date or "") == fold(title):
        raise InputError(
            f"{table.name}: {title!r} is given both as the date of the cases and as the date on "
            "which they became known. Leave out --reported (reported: in a spec), or name another."
        )
    timeline, alone = timeline_of(rest, source)[1], table.without(*table.others(at))
    known, reports = timeline_of(alone, replace(source, column=None, date=title, count_rows=False))
    days, is_named = timeline.written, timeline.written is timeline.days
    if (timeline.dated and not reports.dated) or re.search("delay|lag", fold(title)):
        known = days + known
    if (early := known < days - 6 * (is_named and timeline.unit == "week")).mean() > 0.5:
        raise InputError(
            f"{table.name}: most dates in {title!r} come before those of the cases. "
            "Check --reported and --date (reported: and date: in a spec)."
        )
    absent = np.isnan(known) & ~np.isnan(days)
    known = np.where(early | absent, days, known)
    # The last report says how complete the last days are, so one stray date would spoil them all.
    late, _ = strays(known, source.count_rows)
    for rows, what in (early & ~late, "too early a"), (absent & ~late, "no"), (late, "a stray"):
        if lines := listing(table.lines[rows], 4):
            when = "the last day of the other reports" if rows is late else "their own date"
            taken = f"and are taken as known on {when}"
            notes.append(f"lines {lines} have {what} date in {title!r}, {taken}.")
    today = np.nanmax(known[~late], initial=-np.inf)
    return replace(rest, known=known.clip(max=today), notes=tuple(notes))


def _from_delays(table: Table, source: Source, delays: dict[int, int]) -> Table | None:
    rest, cells = table.without(*delays.values()), table.texts[:, list(delays.values())]
    first, *_, last = (table.header[i] for i in delays.values())
    values = to_numbers(cells, source.decimal or settle_mark(list(cells.flat), (), whole=True)[0])
    if not rest.header or np.isnan(values[:, 0]).all():
        return None
    days, notes = timeline_of(rest, source)[0], list(table.notes)
    # Some tables have zeros, and not blanks, for the days that are still to come.
    values[values == 0] = np.nan
    reach = pd.Series((np.isfinite(values) * np.arange(1, len(delays) + 1)).max(axis=1))
    stairs, gaps = -np.diff(reach.groupby(days).max()), np.diff(np.unique(days[np.isfinite(days)]))
    is_triangle = len(stairs) > 2 and stairs[-2:].min() > 0 and reach.median() > 2
    if not (_NO_DELAY.fullmatch(fold(first)) or is_triangle or source.revised is not None):
        return None
    if not re.search("^d ?0$|delay|lag", fold(first)):
        notes.append(f"columns {first!r} to {last!r} are taken as delays. If not, give --column.")
    is_weekly = len(gaps) and not (gaps % 7).any() and stairs[-1] != 7
    step = 7 if 2 in delays and (is_weekly or re.search(r"\d ?w|\bw(eek)? ?\d", fold(first))) else 1
    notes += [_WEEKS] * bool(step == 7 and is_weekly)
    changes, level, are_totals = np.diff(values), np.nansum(values, axis=0), source.revised
    if are_totals is None and level[-1] > level.max() / 2 * (reach == len(delays)).mean():
        # Totals hardly ever fall, and what is added fades away.
        are_totals = np.nansum(changes) > 0.7 * np.nansum(np.abs(changes)) and "+" not in last
        totals = f"each column of delays is taken as the total so far. If they add up, give {_ADD}."
        added = f"the columns of delays are added up. If each is the total so far, give {_REPLACE}."
        notes.append(totals if are_totals else added)
    values[:, 1:][(changes == 0) & bool(are_totals)] = np.nan
    known = days[:, None] + step * np.array(list(delays))
    is_due = ~(known > np.nanmax(np.r_[days, known[np.isfinite(values)]]))
    is_blank = each(is_missing, cells, bool)
    if lines := listing(table.lines[(is_blank & is_due).any(axis=1) & np.isfinite(days)], 4):
        notes.append(f"lines {lines} have no value for a delay that has passed. It adds nothing.")
    table = replace(rest.extended({"all delays": cells}), known=known.ravel(), notes=tuple(notes))
    table.by_delay = "totals" if are_totals else "added"
    return table.only((is_due & ~is_blank).ravel())


def collapsed(
    table: Table, rows: pd.DataFrame, labels: pd.DataFrame, source: Source, show: Any, notes: list
) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    """One row for each day and part, what each report added, and whether reports are revisions."""
    assert table.known is not None
    rows = rows.assign(known=table.known[rows.index]).dropna()
    reports = rows.assign(day=rows.groupby(["day", "known"]).ngroup())

    def show_report(report: float) -> str:
        day, known = rows.loc[reports.day == report, ["day", "known"]].iloc[0]
        return f"{show(day)}, as reported on {show(known)},"

    labels, revised = labels.loc[rows.index], source.revised
    rows = rows if source.sum else rows[without_copies(reports, labels, table.name, show_report)]
    keys = part_keys(reports, labels) if source.sum else []
    rows = rows.assign(part=labels.groupby(keys).ngroup() if keys else 0)
    same = (rows := rows.sort_values("known", kind="stable")).groupby(["day", "part"]).value
    rows = rows.assign(before=same.shift(), turn=same.cumcount())
    if revised is None or table.by_delay:
        revised = table.by_delay == "totals" or _are_revisions(rows, table, source, notes)
    latest = rows.loc[same.tail(1).index].sort_index()
    if not revised:
        return latest.assign(value=same.transform("sum")), rows, False
    # A date is absent until its first report, so that report says nothing of how late counts are.
    known = rows.known.where(rows.turn > 0, rows.day)
    return latest, rows.assign(value=rows.value - rows.before.fillna(0), known=known), True


def _are_revisions(rows: pd.DataFrame, table: Table, source: Source, notes: list[str]) -> bool:
    """Revised counts seldom fall by much, while a later report often adds less than the last."""
    if table.by_delay or not (rows.before > 0).any():
        return not table.by_delay
    # One late case after another looks like a count that stands, unless zeros are written too.
    is_clear = (rows.before > 2).sum() >= 3
    pairs = rows[rows.before > (2 if is_clear else 0)]
    falls = (pairs.value < 0.85 * pairs.before).mean()
    is_revised = falls < 0.1 and (is_clear or (rows.before == 0).any())
    # Counts that are revised down settle at a level, while what late reports add fades away.
    dates = rows[rows.groupby(["day", "part"]).turn.transform("max") >= pairs.turn.median()]
    last, peak = dates.groupby(["day", "part"]).value.agg(["last", "max"]).mean()
    if is_lasting := last >= peak / 2 >= 5:
        turns = pairs.groupby("turn")
        ratio = turns.value.transform("sum") / turns.before.transform("sum")
        # Separate counts would scatter by chance, which makes this 1 or more.
        due = ratio * pairs.before
        scatter = (pairs.value - due) ** 2 / (pairs.value + ratio * due)
        is_revised |= len(pairs) >= 10 and scatter.mean() < 0.3 and ratio.max() > 0.8
        is_revised |= pairs.turn.max() >= 6 or bool(_SNAPSHOT.search(fold(source.reported or "")))
    if not is_revised and falls < 0.2:
        raise InputError(
            f"{table.name}: a date has several reports, and the counts do not show how to take "
            f"them. If each replaces the one before, give {_REPLACE}; if they add up, {_ADD}."
        )
    if is_revised:
        notes.append(f"a date's later report replaces the earlier. If they add up, give {_ADD}.")
    elif is_lasting or not source.sum:
        notes.append(f"a date's reports are added up. If each replaces the last, give {_REPLACE}.")
    return bool(is_revised)
