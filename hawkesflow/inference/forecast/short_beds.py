"""The options of `forecast` that are about beds, as parts of a spec."""

import math
from collections.abc import Mapping
from typing import Any

from hawkesflow.errors import InputError
from hawkesflow.inference.option_ranges import flag

OPTIONS = (
    *("beds", "beds_file", "admissions", "capacity"),
    *("beds_delay_mean", "beds_delay_sd", "stay_mean", "stay_sd"),
)
# In days, and about those of COVID-19. Beds follow a change only after these delays, so with
# beds a case's delay cannot be left at none.
CASE_DELAY = {"delay_mean": 7, "delay_sd": 3}
_AFTER_REPORT, _STAY, _STAY_SCATTER = 4.0, 10.0, 0.8
_FIRST_GUESS = 0.05  # of beds for each case. The data replace it.


def add_beds(spec: dict[str, Any], options: Mapping[str, Any]) -> None:
    """Add the outcome `beds` to a spec of `cases`, or in their place if they have no column."""
    if "beds" not in options:
        for key in (key for key in OPTIONS if key in options):
            raise InputError(f"{flag(key)} needs --beds, the column of beds in use. Add that.")
        return
    model, data = spec["model"], spec["data"]
    delay = options.get("beds_delay_mean", options["delay_mean"] + _AFTER_REPORT)
    scatter = delay * math.hypot(CASE_DELAY["delay_sd"], _AFTER_REPORT)
    scatter /= CASE_DELAY["delay_mean"] + _AFTER_REPORT
    stay, chance = options.get("stay_mean", _STAY), options.get("probability", 1)
    beds = model["outcomes"]["beds"] = {
        "probability": chance * _FIRST_GUESS if "column" in options else chance,
        "delay": duration(delay, options.get("beds_delay_sd", scatter)),
        "stay": duration(stay, options.get("stay_sd", _STAY_SCATTER * stay)),
    }
    if "column" not in options:
        del model["outcomes"]["cases"], data["cases"]
    own_file = {"path": options["beds_file"]} if "beds_file" in options else {}
    if own_file and "where" in options:
        own_file["where"] = options["where"]
    if "admissions" in options:
        data["beds"] = {"column": options["admissions"], **own_file}
    data["beds_current"] = {"column": options["beds"], **own_file}
    for group, capacity in _capacities(options).items():
        if group:
            changes = model.setdefault("groups", {}).setdefault(group, {})
            changes["outcomes"] = {"beds": {"capacity": capacity}}
        else:
            beds["capacity"] = capacity


def duration(mean: float, sd: float | None) -> dict[str, Any]:
    return {"type": "gamma", "mean": mean, "sd": sd} if sd else {"type": "fixed", "value": mean}


def _capacities(options: Mapping[str, Any]) -> dict[str, float]:
    """By group, and under no name for all. The command gives texts, such as `North=100`."""
    given, found = options.get("capacity", {}), {}
    if isinstance(given, list | tuple | str):
        texts = [given] if isinstance(given, str) else given
        given = dict(str(each).rpartition("=")[::2] for each in texts)
    for group, value in (given if hasattr(given, "items") else {"": given}).items():
        try:
            found[str(group).strip()] = number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not 0 < number < math.inf:
            raise InputError(
                f"{flag('capacity')} is {value!r}. Give a number of beds above 0, such as 2000, "
                "or with --by one for each group, such as North=500."
            )
    if found.keys() - {""} and "by" not in options:
        raise InputError(f"{flag('capacity')} names groups. Add --by, with their column.")
    return found
