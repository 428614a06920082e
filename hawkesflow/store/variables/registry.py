"""Every variable that a store may hold: those with fixed names, and those that a count has."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from hawkesflow.model.counts import CASES, Count
from hawkesflow.text import capital

FORMAT = 1
UNCHANGED, CUT, SMALLEST_CUT = "_unchanged", "_cut", "_smallest_cut"
FUTURES = {
    "expected": "growth fades and waves end, as they mostly have once people and governments react",
    "unchanged": "transmission stays as it was last measured",
}
STATUSES = ("pending", "done", "capped", "failed")
PENDING, DONE, CAPPED, FAILED = range(4)
ENGINES = ("none", "exact", "cohort")
STATISTICS = {"mean": "_sim_mean", "sd": "_sim_sd", "quantiles": "_sim_quantile"}


@dataclass(frozen=True)
class Variable:
    """`dims` follow the sweep's axes. `asked_by` is the `solve` item or spec key that gives it."""

    dims: tuple[str, ...]
    long_name: str
    units: str
    asked_by: str
    flags: tuple[str, ...] = ()
    of_level: str = ""  # an ending's title for a level, if that differs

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

    def about(self, count: Count) -> "Variable":
        """What an ending means for this count."""
        if self.asked_by == "fit":
            return as_series(self, count)
        short, name = count.title if count.part else count.noun, count.name.replace("_", " ")
        title = (count.is_level and self.of_level) or self.long_name
        title = title.format(title=count.title, short=short, name=name)
        return replace(self, long_name=capital(title), units=self.units or count.units)


def as_series(variable: Variable, count: Count) -> Variable:
    """A fit's variable of detected cases, with another count's words in their place."""
    if count.name == "detected":
        return variable
    noun = "reports" if count.noun == "reported" else count.noun
    title = variable.long_name.replace("reported cases", "cases").replace("cases", noun)
    title = title.replace("Reported", "Observed")
    return replace(variable, long_name=title.removesuffix(" in the period" * count.is_level))


def _flags(dim: str, long_name: str, asked_by: str, meanings: str) -> Variable:
    return Variable((dim,), long_name, "", asked_by, tuple(meanings.split()))


_DAY, _RUNS, _LEVELS = ("day",), ("replicate", "day"), ("quantile", "day")
_MEASURE, _DRAWS = ("measure",), ("draw", "day")

# What a count has in a sweep, by the ending of the name. The units are the count's.
SWEEP_ENDINGS = {
    "": Variable(_RUNS, "{title}", "", "simulate"),
    "_mean": Variable(_DAY, "Mean {title}", "", "mean"),
    "_sd": Variable(_DAY, "Sd of {title}", "", "variance"),
    "_quantile": Variable(_LEVELS, "Quantile of {short}", "", "distribution"),
    "_sim_mean": Variable(_DAY, "Mean of simulated {short}", "", "summary"),
    "_sim_sd": Variable(_DAY, "Sd of simulated {short}", "", "summary"),
    "_sim_quantile": Variable(_LEVELS, "Quantile of simulated {short}", "", "summary"),
}

VARIABLES: dict[str, Variable] = {
    **{
        name + ending: each.about(count)
        for ending, each in SWEEP_ENDINGS.items()
        for name, count in CASES.items()
        if name + ending not in ("active_sd", "detected_quantile", "active_quantile")
    },
    "last_infection": Variable(("replicate",), "Day of the last infection", "1", "simulate"),
    "modulation": Variable(_DAY, "Modulation μ", "1", "mean"),
    "detection_rate": Variable(_DAY, "Detection rate ρ", "1/day", "mean"),
    "reproduction_number": Variable(_DAY, "Reproduction number R", "1", "reproduction"),
    "growth_rate": Variable(_DAY, "Growth rate", "1/day", "growth"),
    "extinction_probability": Variable(_DAY, "Chance of no later infection", "1", "extinction"),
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
    "parameter_flag": _flags(
        "parameter", "Doubts on the estimate", "fit", "at_bound poorly_determined"
    ),
    "count_band": Variable(_LEVELS, "Predicted cases in the period", "cases", "fit"),
    "infected_band": Variable(_LEVELS, "Estimated cumulative infections", "cases", "fit"),
    "reproduction_number_band": Variable(_LEVELS, "Reproduction number R", "1", "fit"),
    "weekday_effect": Variable(("weekday",), "Weekday's factor on reported cases", "1", "fit"),
    "rt": Variable(_DAY, "R from reported cases", "1", "rt"),
    "rt_sd": Variable(_DAY, "Sd of R from reported cases", "1", "rt"),
    "rt_low": Variable(_DAY, "Lower end of R's interval", "1", "rt"),
    "rt_high": Variable(_DAY, "Upper end of R's interval", "1", "rt"),
    "rt_flag": _flags(
        "day",
        "Doubts on R",
        "rt",
        "few_cases early censored filled no_infectors prior reporting coarse",
    ),
    "infections": Variable(_DAY, "Daily infections", "cases", "invert"),
    "infections_low": Variable(_DAY, "Daily infections, 5% quantile", "cases", "invert"),
    "infections_high": Variable(_DAY, "Daily infections, 95% quantile", "cases", "invert"),
    "detections": Variable(_DAY, "Daily detected cases", "cases", "invert"),
    "deaths": Variable(_DAY, "Daily deaths", "cases", "invert"),
    "fitted_deaths": Variable(_DAY, "Daily deaths that the infections imply", "cases", "invert"),
    "mobility": Variable(_DAY, "Mobility", "1", "invert"),
    "inversion_flag": _flags(
        "day",
        "Doubts on the inversion",
        "invert",
        "warm_up incomplete too_few_detections too_many_detections no_source filled after_too_many",
    ),
    # Searches for the best policy.
    "best_measures": Variable(_MEASURE, "The winner's figure", "1", "optimize"),
    "best_measures_low": Variable(_MEASURE, "Lower end of its 95% interval", "1", "optimize"),
    "best_measures_high": Variable(_MEASURE, "Upper end of its 95% interval", "1", "optimize"),
    "late_measures": Variable(_MEASURE, "The winner's figure, a week late", "1", "optimize"),
    "trial_values": Variable(("trial", "parameter"), "Value that was tried", "1", "optimize"),
    "trial_measures": Variable(("trial", "measure"), "Figure in the search", "1", "optimize"),
    "trial_checked": Variable(("trial", "measure"), "Figure on fresh runs", "1", "optimize"),
    "trial_flag": _flags("trial", "How the trial did", "optimize", "best front infeasible failed"),
}

# What a fit's series has under its own name, and the variable that says the same of the first.
FIT_ENDINGS = {
    "_observed": "observed_count",
    "_fitted": "fitted_count",
    "_band": "count_band",
    "_period_days": "period_days",
    "_weekday_effect": "weekday_effect",
}

# A forecast has quantiles where other results have one curve, and so a table of its own.
_forecast = partial(Variable, asked_by="forecast")
FORECAST_VARIABLES = {
    "rt": _forecast(_LEVELS, "Reproduction number R", "1"),
    "rt_above_1": _forecast(_DAY, "Chance that R is above 1", "1"),
    "growth_rate": _forecast(_LEVELS, "Growth rate", "1/day"),
    "infections": _forecast(_LEVELS, "Daily infections", "cases"),
    "infections_draws": _forecast(_DRAWS, "Draws of daily infections", "cases"),
    "modulation_draws": _forecast(_DRAWS, "Draws of the modulation μ", "1"),
    "extinction_probability": _forecast(_DAY, "Chance of no later infection", "1"),
    "die_out_probability": _forecast((), "Chance of dying out, if nothing changes", "1"),
    "week_last_day": _forecast(("horizon",), "Last day of the week", "1"),
    "status": VARIABLES["status"],
}
FORECAST_ENDINGS = {
    "_weekly_observed": _forecast(
        ("horizon",),
        "Reported {name} in the week, as known in the end",
        "",
        of_level="Reported {title} on the week's last day, as known in the end",
    ),
    "_weekly_none": _forecast(("horizon",), "Chance of no {name} in the week", "1"),
    "_weekly": _forecast(
        ("quantile", "horizon"),
        "Predicted {name} in the week",
        "",
        of_level="Predicted {title} on the week's last day",
    ),
    "_band": _forecast(_LEVELS, "Predicted {name} in the period", "", of_level="Predicted {title}"),
    "_observed": _forecast(_DAY, "Reported {name} in the period", "", of_level="Reported {title}"),
    "_period_days": _forecast(_DAY, "Days in the period of {name}", "days"),
    "_nowcast": _forecast(_LEVELS, "The period's {name}, once all are reported", ""),
    "_nowcast_7_days": _forecast(_LEVELS, "The last 7 days' {name}, once all are reported", ""),
    "_weekly_draws": _forecast(("sample", "horizon"), "Draws of the week's {name}", ""),
    "_drift_draws": _forecast(_DRAWS, "Draws of the factor on the probability of {name}", "1"),
    "_draws": _forecast(_DRAWS, "Draws of {title}", ""),
    "_over_capacity": _forecast(_DAY, "Chance that current {name} have passed capacity", "1"),
    "_capacity": _forecast(_DAY, "Capacity for current {name}", ""),
    "_peak": _forecast(("quantile",), "Peak of {title} from the data's end on", ""),
    "_stay": _forecast(("quantile",), "Mean stay of {name}", "days"),
}

# An outbreak from a line list.
_outbreak = partial(Variable, asked_by="outbreak")
_CASE, _TREES = ("case",), ("case", "draw")
_CASE_FLAGS = ("imported", "unknown_infector", "no_onset", "before_infector")

OUTBREAK_VARIABLES = {
    "estimate": VARIABLES["estimate"],
    "draws": VARIABLES["draws"],
    "spreader_share": _outbreak(("draw",), "Share of cases that cause 80% of the spread", "1"),
    "over_probability": _outbreak(_DAY, "Chance that no case is still to come", "1"),
    "onsets": _outbreak(_DAY, "Cases with this day of onset", "cases"),
    "estimated_onsets": _outbreak(_DAY, "Cases with no onset, by estimated day", "cases"),
    "onset_day": _outbreak(_CASE, "Day of onset", "1"),
    "infector_probability": _outbreak(_CASE, "Chance of the likeliest infector", "1"),
    "second_infector_probability": _outbreak(_CASE, "Chance of the next likeliest infector", "1"),
    "offspring": _outbreak(_CASE, "Offspring so far, with estimated links", "cases"),
    "known_offspring": _outbreak(_CASE, "Offspring that the list names", "cases"),
    "case_flag": _outbreak(_CASE, "What the list says of the case", "", flags=_CASE_FLAGS),
    "onset_draws": _outbreak(_TREES, "Draws of the day of onset", "1"),
    "infector_draws": _outbreak(_TREES, "Draws of the infector's place, or −1 for none", "1"),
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
    "sample": {"long_name": "Sample path"},
    "cut": {"long_name": "Cut in transmission"},
}


def in_every_future(expected: dict[str, Variable]) -> dict[str, Variable]:
    futures = {
        UNCHANGED: ("if nothing changes", ()),
        CUT: ("after a cut", ("cut",)),
        SMALLEST_CUT: ("after the smallest cut that keeps under capacity", ()),
    }
    return expected | {
        name + ending: replace(
            each,
            dims=dims + each.dims,
            long_name=f"{each.long_name}, {words}",
            of_level=each.of_level and f"{each.of_level}, {words}",
        )
        for ending, (words, dims) in futures.items()
        for name, each in expected.items()
    }


THE_SMALLEST_CUT = _forecast((), "Smallest cut that keeps current {name} under capacity", "1")


def variables_of(*asked_by: str) -> dict[str, Variable]:
    """The variables with fixed names that some `solve` items or spec keys give."""
    return {name: each for name, each in VARIABLES.items() if each.asked_by in asked_by}
