"""What an engine returns, and the limits that all engines share."""

from typing import NamedTuple

from hawkesflow.model.fields import Array

# Expected infections past which nothing is computed. Counts stay exact in a float64 up to 9e15.
MOST_INFECTIONS = 1e15

# Times this close are the same instant, so that ten generations of 4.7 days end on day 47.
INSTANT = 1e-9

# The error of a count is measured against the count, or against this share of the infections
# so far if that is more: a count that is about to leave zero has no useful relative error.
SMALL_SHARE = 1e-3

# A deviation or a chance whose estimated error is larger than this is given as NaN.
HOPELESS = 0.5


class Result(NamedTuple):
    """Arrays named as in the store, and what the user should be told about them."""

    values: dict[str, Array]
    capped: bool = False
    warnings: tuple[str, ...] = ()
    engine: str | None = None


def accuracy_warning(what: str, error: float, tolerance: float) -> tuple[str, ...]:
    """The warning, if one is due, for a result whose refinement ran into the limit on work."""
    if error <= tolerance:
        return ()
    size = f"about {error:.1g}" if error < HOPELESS else "unknown"
    return (
        f"{what} did not reach the accuracy of {tolerance:g}: its error is {size}. The model "
        "is too sharp for so long a run: shorten the run, or soften the sharpest duration "
        "or profile",
    )
