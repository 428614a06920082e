"""The variables of a forecast, some of whose names follow from its outcomes."""

from dataclasses import replace

import numpy as np

from hawkesflow.store.variables.registry import Variable

# The forecast hubs' levels.
QUANTILES = np.r_[0.01, 0.025, np.arange(5, 100, 5) / 100, 0.975, 0.99]
UNCHANGED = "_unchanged"

_DAY, _LEVELS, _DRAWS = ("day",), ("quantile", "day"), ("draw", "day")
_FIXED = {
    "rt": (_LEVELS, "Reproduction number R", "1"),
    "rt_above_1": (_DAY, "Chance that R is above 1", "1"),
    "growth_rate": (_LEVELS, "Growth rate", "1/day"),
    "infections": (_LEVELS, "Daily infections", "cases"),
    "infections_draws": (_DRAWS, "Draws of daily infections", "cases"),
    "modulation_draws": (_DRAWS, "Draws of the modulation μ", "1"),
    "week_last_day": (("horizon",), "Last day of the week", "1"),
}
_BY_ENDING = {
    "_weekly_observed": (("horizon",), "Reported {} in the week, as known in the end", "cases"),
    "_weekly": (("quantile", "horizon"), "Predicted {} in the week", "cases"),
    "_band": (_LEVELS, "Predicted {} in the period", "cases"),
    "_observed": (_DAY, "Reported {} in the period", "cases"),
    "_period_days": (_DAY, "Days in the period of {}", "days"),
    "_nowcast": (_LEVELS, "The period's {}, once all are reported", "cases"),
    "_nowcast_7_days": (_LEVELS, "The last 7 days' {}, once all are reported", "cases"),
    "_drift_draws": (_DRAWS, "Draws of the factor on the probability of {}", "1"),
}


def forecast_variable(name: str) -> Variable:
    """What a name means in a forecast."""
    if name.endswith(UNCHANGED):
        expected = forecast_variable(name.removesuffix(UNCHANGED))
        return replace(expected, long_name=f"{expected.long_name}, if nothing changes")
    if name in _FIXED:
        return Variable(*_FIXED[name], "forecast")
    ending = next(each for each in _BY_ENDING if name.endswith(each))
    variable = Variable(*_BY_ENDING[ending], "forecast")
    words = name.removesuffix(ending).replace("_", " ")
    return replace(variable, long_name=variable.long_name.format(words))
