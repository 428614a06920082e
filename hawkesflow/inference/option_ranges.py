"""The numbers that the short forms' options can have, so that a refusal names the option."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from hawkesflow.errors import InputError

_DAYS = "a number of days"
# Delays are followed for a year, and counts over a smaller probability would be no epidemic's.
_RANGES = {
    "mean": (0.1, 365, _DAYS),
    "sd": (0.001, 365, _DAYS),
    **dict.fromkeys(("mean_error", "sd_error"), (0, 365, _DAYS)),
    **dict.fromkeys(("delay_mean", "delay_sd"), (0, 365, _DAYS)),
    **dict.fromkeys(("beds_delay_mean", "beds_delay_sd", "stay_sd"), (0, 365, _DAYS)),
    "stay_mean": (0.1, 365, _DAYS),
    "probability": (1e-6, 1, "a share"),
    "population": (1, 1e15, "a number of people"),
    "weeks": (1, 52, "a number of weeks"),
    "window": (1, 1000, _DAYS),
    "prior_mean": (0.001, 1000, "a value of R"),
    "prior_sd": (0.001, 1e6, "a value of R"),
}
# A spread, the mean that it belongs to, and how many times that it may be.
_SPREADS = (
    ("sd", "mean", 10),
    ("delay_sd", "delay_mean", 10),
    ("beds_delay_sd", "beds_delay_mean", 10),
    ("stay_sd", "stay_mean", 10),
    ("mean_error", "mean", 1),
    ("sd_error", "mean", 1),
)


def flag(key: str) -> str:
    return f"--{key.replace('_', '-')} ({key} in Python)"


def check_ranges(options: Mapping[str, Any]) -> None:
    """Refuse an absurd number. What is no number at all is left to the spec's own checks."""
    given: dict[str, Any] = {k: v for k, v in options.items() if isinstance(v, Real)}
    for key, (low, high, kind) in _RANGES.items():
        if not low <= given.get(key, low) <= high:
            raise InputError(
                f"{flag(key)} is {given[key]:g}. Give {kind} from {low:g} to {high:g}."
            )
    for spread, mean, most in _SPREADS:
        if given.get(spread, 0) > most * given.get(mean, 0) > 0:
            raise InputError(
                f"{flag(spread)} is {given[spread]:g}, which is over {'ten times ' * (most > 1)}"
                f"the mean of {given[mean]:g}. Give both in days."
            )
