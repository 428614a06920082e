"""Check what a forecast asks of cuts against its model and its data, before any work is done."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from hawkesflow.errors import InputError
from hawkesflow.inference.forecast.questions import GroupRows, series_as_of
from hawkesflow.inference.forecast.results import ForecastQuestion, last_day_of, week_ends
from hawkesflow.model.process import Model
from hawkesflow.spec.document import Document
from hawkesflow.spec.sections.forecast import Forecast

_FROM = "--cut-from (cut_from in a spec or in Python)"


def settled_cuts(
    document: Document,
    settings: Forecast,
    model: Model,
    groups: Mapping[Any, GroupRows | InputError],
) -> Forecast:
    """With one `cut_from` for all groups, since none can act before the newest data are in."""
    if not settings.has_cuts:
        return settings
    outcomes = (each for member in model.members() for each in (member.outcomes or {}).values())
    if not any(each.capacity for each in outcomes):
        if settings.cut_chance is not None:
            mend = "Give --beds and --capacity (an outcome's capacity in a spec), or remove it."
            raise document.error(("forecast", "cut_chance"), f"needs a capacity. {mend}")
        if not any(settings.cuts or ()):
            mend = "Give some, as in --cut 20%,40% (forecast.cuts in a spec)."
            raise document.error(("forecast",), f"has no cuts to make. {mend}")
    if len(days := settings.days()) > 1:
        if settings.cut_from is not None:
            raise InputError(f"In a backtest, cuts begin on each of its dates. Remove {_FROM}.")
        return settings
    known = []
    for group in (each for each in groups.values() if isinstance(each, GroupRows)):
        # A group that cannot be read says so in its own turn.
        with suppress(InputError):
            series = series_as_of(group, days[0] if days else None)
            known.append(ForecastQuestion(series, group.disease, settings, None, {}))
    if not known:
        return settings
    return settings.model_copy(update={"cut_from": _first_day(max(known, key=last_day_of))})


def _first_day(newest: ForecastQuestion) -> float:
    last_day, day = last_day_of(newest), newest.settings.cut_from
    if day is None:
        return float(last_day)
    end, counts = week_ends(newest, last_day)[-1], next(iter(newest.series.values())).counts
    given, last, final = (counts.show(np.array([each])) for each in (day, last_day, end))
    if day < last_day:
        raise InputError(
            f"{_FROM} is {given}, but the data go on to {last}, and already show what was done. "
            f"Give {last} or later. To ask what an earlier cut would have done, end the data "
            "then with --to."
        )
    if day >= end:
        raise InputError(
            f"{_FROM} is {given}, but the forecast ends on {final}. Give an earlier day, or more "
            "--weeks."
        )
    return day
