"""The variables of an outbreak from a line list."""

from functools import partial

from hawkesflow.store.variables.registry import VARIABLES, Variable

_variable = partial(Variable, asked_by="outbreak")
_DAY, _CASE, _TREES = ("day",), ("case",), ("case", "draw")
_FLAGS = ("imported", "unknown_infector", "no_onset", "before_infector")

OUTBREAK_VARIABLES = {
    "estimate": VARIABLES["estimate"],
    "draws": VARIABLES["draws"],
    "spreader_share": _variable(("draw",), "Share of cases that cause 80% of the spread", "1"),
    "over_probability": _variable(_DAY, "Chance that no case is still to come", "1"),
    "onsets": _variable(_DAY, "Cases with this day of onset", "cases"),
    "estimated_onsets": _variable(_DAY, "Cases with no onset, by estimated day", "cases"),
    "onset_day": _variable(_CASE, "Day of onset", "1"),
    "infector_probability": _variable(_CASE, "Chance of the likeliest infector", "1"),
    "second_infector_probability": _variable(_CASE, "Chance of the next likeliest infector", "1"),
    "offspring": _variable(_CASE, "Offspring so far, with estimated links", "cases"),
    "known_offspring": _variable(_CASE, "Offspring that the list names", "cases"),
    "case_flag": _variable(_CASE, "What the list says of the case", "", flags=_FLAGS),
    "onset_draws": _variable(_TREES, "Draws of the day of onset", "1"),
    "infector_draws": _variable(_TREES, "Draws of the infector's place, or −1 for none", "1"),
}
