"""Every variable that a store may hold, with its dimensions, type, name and units."""

from dataclasses import dataclass
from typing import Any

FORMAT = 1
STATUSES = ("pending", "done", "capped", "failed")
PENDING, DONE, CAPPED, FAILED = range(4)
ENGINES = ("none", "exact", "cohort")
COUNTS = ("infected", "detected", "active")
STATISTICS = {"mean": "mean", "sd": "sd", "quantiles": "quantile"}


@dataclass(frozen=True)
class Variable:
    """`dims` follow the sweep's axes. `asked_by` is the `solve` item or spec key that gives it."""

    dims: tuple[str, ...]
    long_name: str
    units: str
    asked_by: str
    flags: tuple[str, ...] = ()

    @property
    def dtype(self) -> str:
        if not self.flags:
            return "float64"
        # Where several flags can hold at once, each takes a bit.
        return "int8" if len(self.flags) < 8 else "int16"

    def attrs(self) -> dict[str, Any]:
        """The variable's attributes, after the CF conventions."""
        if not self.flags:
            return {"long_name": self.long_name, "units": self.units}
        return {
            "long_name": self.long_name,
            "flag_values": list(range(len(self.flags))),
            "flag_meanings": " ".join(self.flags),
        }


_DAY, _RUNS, _LEVELS = ("day",), ("replicate", "day"), ("quantile", "day")
_MEASURE = ("measure",)
_NAMES = {"infected": "infections", "detected": "detected cases", "active": "active cases"}

VARIABLES: dict[str, Variable] = {
    "infected": Variable(_RUNS, "Cumulative infections", "cases", "simulate"),
    "detected": Variable(_RUNS, "Cumulative detected cases", "cases", "simulate"),
    "active": Variable(_RUNS, "Active cases", "cases", "simulate"),
    "last_infection": Variable(("replicate",), "Day of the last infection", "1", "simulate"),
    "infected_mean": Variable(_DAY, "Mean cumulative infections", "cases", "mean"),
    "detected_mean": Variable(_DAY, "Mean cumulative detected cases", "cases", "mean"),
    "active_mean": Variable(_DAY, "Mean active cases", "cases", "mean"),
    "modulation": Variable(_DAY, "Modulation μ", "1", "mean"),
    "detection_rate": Variable(_DAY, "Detection rate ρ", "1/day", "mean"),
    "infected_sd": Variable(_DAY, "Sd of cumulative infections", "cases", "variance"),
    "detected_sd": Variable(_DAY, "Sd of cumulative detected cases", "cases", "variance"),
    "reproduction_number": Variable(_DAY, "Reproduction number R", "1", "reproduction"),
    "growth_rate": Variable(_DAY, "Growth rate", "1/day", "growth"),
    "extinction_probability": Variable(_DAY, "Chance of no later infection", "1", "extinction"),
    "infected_quantile": Variable(_LEVELS, "Quantile of infections", "cases", "distribution"),
    **{
        f"{count}_sim_{suffix}": Variable(
            _LEVELS if suffix == "quantile" else _DAY,
            f"{suffix.capitalize()} of simulated {_NAMES[count]}",
            "cases",
            "summary",
        )
        for count in COUNTS
        for suffix in STATISTICS.values()
    },
    "population": Variable((), "Population", "people", "population"),
    "engine": Variable((), "Simulator used", "", "flags", ENGINES),
    "status": Variable((), "Status of the point", "", "flags", STATUSES),
    # Fits, inversions and estimates of R.
    "observed_count": Variable(_DAY, "Reported cases in the period", "cases", "fit"),
    "period_days": Variable(_DAY, "Days in the period", "days", "fit"),
    "observed_total": Variable(_DAY, "Cumulative reported cases", "cases", "fit"),
    "fitted_count": Variable(_DAY, "Fitted cases in the period", "cases", "fit"),
    "fitted_total": Variable(_DAY, "Fitted cumulative cases", "cases", "fit"),
    "estimate": Variable(("parameter",), "Estimate", "1", "fit"),
    "draws": Variable(("parameter", "draw"), "Draws of the parameters", "1", "fit"),
    "parameter_flag": Variable(
        ("parameter",), "Doubts on the estimate", "", "fit", ("at_bound", "poorly_determined")
    ),
    "count_band": Variable(_LEVELS, "Predicted cases in the period", "cases", "fit"),
    "infected_band": Variable(_LEVELS, "Estimated cumulative infections", "cases", "fit"),
    "reproduction_number_band": Variable(_LEVELS, "Reproduction number R", "1", "fit"),
    "weekday_effect": Variable(("weekday",), "Weekday's factor on reported cases", "1", "fit"),
    "rt": Variable(_DAY, "R from reported cases", "1", "rt"),
    "rt_sd": Variable(_DAY, "Sd of R from reported cases", "1", "rt"),
    "rt_low": Variable(_DAY, "Lower end of R's interval", "1", "rt"),
    "rt_high": Variable(_DAY, "Upper end of R's interval", "1", "rt"),
    "rt_flag": Variable(
        _DAY,
        "Doubts on R",
        "",
        "rt",
        (
            "few_cases",
            "early",
            "censored",
            "filled",
            "no_infectors",
            "prior",
            "reporting",
            "coarse",
        ),
    ),
    "infections": Variable(_DAY, "Daily infections", "cases", "invert"),
    "infections_low": Variable(_DAY, "Daily infections, 5% quantile", "cases", "invert"),
    "infections_high": Variable(_DAY, "Daily infections, 95% quantile", "cases", "invert"),
    "detections": Variable(_DAY, "Daily detected cases", "cases", "invert"),
    "deaths": Variable(_DAY, "Daily deaths", "cases", "invert"),
    "fitted_deaths": Variable(_DAY, "Daily deaths that the infections imply", "cases", "invert"),
    "mobility": Variable(_DAY, "Mobility", "1", "invert"),
    "inversion_flag": Variable(
        _DAY,
        "Doubts on the inversion",
        "",
        "invert",
        (
            "warm_up",
            "incomplete",
            "too_few_detections",
            "too_many_detections",
            "no_source",
            "filled",
            "after_too_many",
        ),
    ),
    # Searches for the best policy.
    "best_measures": Variable(_MEASURE, "The winner's figure", "1", "optimize"),
    "best_measures_low": Variable(_MEASURE, "Lower end of its 95% interval", "1", "optimize"),
    "best_measures_high": Variable(_MEASURE, "Upper end of its 95% interval", "1", "optimize"),
    "late_measures": Variable(_MEASURE, "The winner's figure, a week late", "1", "optimize"),
    "trial_values": Variable(("trial", "parameter"), "Value that was tried", "1", "optimize"),
    "trial_measures": Variable(("trial", "measure"), "Figure in the search", "1", "optimize"),
    "trial_checked": Variable(("trial", "measure"), "Figure on fresh runs", "1", "optimize"),
    "trial_flag": Variable(
        ("trial",), "How the trial did", "", "optimize", ("best", "front", "infeasible", "failed")
    ),
}

COORDINATES: dict[str, dict[str, str]] = {
    "day": {"long_name": "Day"},
    "date": {"long_name": "Date"},
    "replicate": {"long_name": "Replicate"},
    "quantile": {"long_name": "Quantile"},
    "group": {"long_name": "Group"},
    "as_of": {"long_name": "Day of the forecast"},
    "as_of_date": {"long_name": "Date of the forecast"},
    "horizon": {"long_name": "Weeks ahead"},
}


def variables_of(asked_by: str) -> tuple[str, ...]:
    """The names of the variables that a `solve` item gives."""
    return tuple(name for name, each in VARIABLES.items() if each.asked_by == asked_by)
