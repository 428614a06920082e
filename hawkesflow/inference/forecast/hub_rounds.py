"""A backtest by a hub's rounds: their dates, and what a team had by each one's deadline."""

import datetime
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hawkesflow.data.as_known import ReportHistory
from hawkesflow.data.hubs.config import read_hub
from hawkesflow.data.hubs.weeks import WEEK, RoundWeeks, nearest_rounds, weeks_of_rounds
from hawkesflow.errors import InputError, warn_of
from hawkesflow.inference.study import Study
from hawkesflow.spec.sections.forecast import WEEKDAYS, Dates, Forecast


class Deadline(NamedTuple):
    """The day on which a round was due, and the end of the last week that was published by then."""

    due: int
    known: int

    def day_for(self, history: ReportHistory) -> int:
        """Rows without dates of report count as known on their own date, long before they were."""
        return self.known if history.table.known is None else self.due


def by_rounds(
    study: Study, settings: Forecast, histories: Iterable[ReportHistory]
) -> tuple[Forecast, dict[int, Deadline]]:
    """The settings with the hub's dates and weeks, and each round's deadline by its day."""
    dated = [each.days[~np.isnan(each.days)] for each in histories if each.dated]
    if (origin := study.origin) is None or not dated:
        raise InputError("--rounds (forecast.rounds in a spec) needs data with dates.")
    hub = read_hub(study.document.location(("forecast", "rounds")))
    weekday = settings.week_ends and WEEKDAYS.index(settings.week_ends)
    rounds = weeks_of_rounds(hub, weekday)
    first, last = (datetime.date.fromordinal(int(f(np.concatenate(dated)))) for f in (min, max))
    asked = _asked(rounds, settings, origin)
    if not (chosen := [each for each in asked if first < each.known < last + WEEK]):
        raise InputError(
            f"The data, from {first} to {last}, cover none of the rounds that were asked for. "
            f"{nearest_rounds(last, rounds)}"
        )
    notes = [each.doubt for each in chosen if each.doubt]
    if settings.as_of and (idle := len(asked) - len(chosen)):
        notes.append(f"{idle} of the {len(asked)} rounds lie outside the data, and are left out.")
    warn_of(dict.fromkeys(notes))
    ends = {WEEKDAYS[each.zero.weekday()] for each in chosen}
    if len(ends | {settings.week_ends} - {None}) > 1:
        raise InputError(
            f"The hub's weeks end on {' or '.join(sorted(ends))}. Leave out --week-ends, and "
            "choose rounds with one such day by --as-of."
        )
    days = [(each.round.date - origin).days for each in chosen]
    dates = tuple(Dates.model_construct(start=day, stop=day) for day in days)
    update: dict[str, Any] = {
        "as_of": dates,
        "week_ends": ends.pop(),
        "rounds": hub.folder.resolve().name,
    }
    reach = [(each.last - each.known) // WEEK for each in chosen if each.last]
    if reach and "weeks" not in settings.model_fields_set:
        update["weeks"] = int(np.clip(max(reach), 1, 52))
    deadlines = {
        (each.round.date - origin).days: Deadline(
            (each.round.due - origin).days, (each.known - origin).days
        )
        for each in rounds
    }
    return settings.model_copy(update=update), deadlines


def _asked(rounds: list[RoundWeeks], settings: Forecast, origin: datetime.date) -> list[RoundWeeks]:
    """Those within the ranges of `as_of`. A step of 14 days takes every second."""
    found = [] if settings.as_of else rounds
    for each in settings.as_of or ():
        start, stop = (origin + datetime.timedelta(day) for day in (each.start, each.stop))
        if not (within := [weeks for weeks in rounds if start <= weeks.round.date <= stop]):
            when = f"on {start}" if start == stop else f"from {start} to {stop}"
            raise InputError(f"The hub has no round {when}. {nearest_rounds(start, rounds)}")
        found += within[:: max(1, each.step // 7)]
    return found
