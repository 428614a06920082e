"""How a hub counts weeks from a round's date, and which of them a team could have seen."""

import datetime
from collections import Counter
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import pandas as pd

from hawkesflow.data.hubs.config import Hub, HubRound, date_in
from hawkesflow.data.hubs.files import model_files, read_table
from hawkesflow.errors import InputError

WEEK = datetime.timedelta(7)
_SUNDAY = 6
_FILES_ASKED = 5


class RoundWeeks(NamedTuple):
    """Weeks are named by their last days."""

    round: HubRound
    zero: datetime.date  # the week of horizon 0
    known: datetime.date  # the last week that had been published when the round was due
    last: datetime.date | None  # the last one that the round takes
    doubt: str


def weeks_of_rounds(hub: Hub, weekday: int | None, but: str = "") -> list[RoundWeeks]:
    """For each round with a weekly target.

    `weekday` ends the weeks of a hub that lists no dates for them. `but` is a model whose files
    are no evidence, since they are our own.
    """
    shifts = _shifts_in_files(hub, but)
    rounds = [_weeks(each, shifts, weekday) for each in hub.rounds]
    if not any(rounds):
        targets = {t.name: t.unfit for task in hub.rounds[-1].tasks for t in task.targets}
        why = "; ".join(f"{name!r} {unfit}" for name, unfit in targets.items())
        raise InputError(f"{hub.folder} takes no forecast of weekly numbers: {why}.")
    return [each for each in rounds if each]


def nearest_rounds(date: datetime.date, rounds: list[RoundWeeks]) -> str:
    near = sorted(rounds, key=lambda each: abs(each.round.date - date))[:2]
    return f"The nearest rounds: {' and '.join(sorted(each.round.name for each in near))}."


def _weeks(round: HubRound, shifts: list[int], weekday: int | None) -> RoundWeeks | None:
    tasks = [task for task in round.tasks if not all(each.unfit for each in task.targets)]
    if not tasks:
        return None
    listed = (task.columns[task.end_column].allowed for task in tasks if task.end_column)
    ends = [date for each in listed for date in map(date_in, each) if date]
    if ends:
        weekday = Counter(date.weekday() for date in ends).most_common(1)[0][0]
    since = 0 if weekday is None else (round.date.weekday() - weekday) % 7
    # tasks.json lists dates and horizons, but does not say which go together.
    shown = next((shift for shift in shifts if (shift + since) % 7 == 0), None)
    # Europe's weekly figures take ten days, so its midweek rounds begin with the week just over.
    usual = -since - 7 * (weekday == _SUNDAY and since >= 3)
    zero = round.date + datetime.timedelta(usual if shown is None else shown)
    steps = (task.columns["horizon"].allowed for task in tasks if "horizon" in task.columns)
    horizons = [int(text) for each in steps for text in each if text.lstrip("-").isdigit()]
    known = zero
    while known > round.due or (known == round.due and min(horizons, default=0) <= 0):
        known -= WEEK
    doubt = ""
    if since and shown is None and horizons:
        days = (zero + WEEK - round.date).days
        doubt = (
            f"no file of another model shows how the hub counts weeks, so horizon 1 is taken to "
            f"end {abs(days)} days {'after' if days > 0 else 'before'} the round's date. To settle "
            "it, put any team's file in the hub's model-output."
        )
    return RoundWeeks(round, zero, known, zero + max(horizons) * WEEK if horizons else None, doubt)


def _shifts_in_files(hub: Hub, but: str) -> list[int]:
    """Days from a round's date to the end of horizon 0 in some models' files, commonest first."""
    rounds = {each.name: each for each in hub.rounds}
    latest = (
        (rounds[name], files[name])
        for model, files in model_files(hub).items()
        if model != but and (name := max(files.keys() & rounds.keys(), default=""))
    )
    found: Counter[int] = Counter()
    for round, path in islice(latest, _FILES_ASKED):
        with suppress(InputError, KeyError):
            rows = read_table(path)[["horizon", round.tasks[0].end_column]].drop_duplicates()
            ends = pd.to_datetime(rows.iloc[:, 1], format="ISO8601", errors="coerce")
            steps = pd.to_numeric(rows["horizon"], errors="coerce")
            shifts = (ends - pd.Timestamp(round.date)).dt.days - 7 * steps
            found.update(shifts.dropna().astype(int).mode()[:1].tolist())
    return [shift for shift, _ in found.most_common()]
