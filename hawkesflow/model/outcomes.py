"""Outcomes: what follows from infection, such as reports, beds and deaths, without spreading it."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from hawkesflow.model.durations import Duration, Fixed
from hawkesflow.model.fields import FROZEN, Part, Probability, problem_at, unless_given
from hawkesflow.model.profiles import Constant, Profile, check_chance
from hawkesflow.text import name_taken, suggestion

MOST_OUTCOMES = 50
SOURCES = ("infected", "detected")

# An outcome's variables are its name with these endings, and the others are every sweep's.
_ENDINGS = (
    r"_(mean|sd|quantile|sim|current|by_group|days|band|observed|fitted|weekly|draws|flag"
    r"|effect|ended)$"
)
_TAKEN = (
    *SOURCES,
    *("active", "susceptible", "last_infection", "modulation", "detection_rate", "growth_rate"),
    *("reproduction_number", "extinction_probability", "engine", "status", "estimate", "draws"),
    *("day", "date", "replicate", "quantile", "group", "parameter", "draw", "weekday", "horizon"),
    *("rt", "infections", "detections", "mobility", "population", "as_of"),
)


class Protection(Part):
    """The share of an outcome's probability that some cases are spared."""

    vaccinated: Probability = Field(description="Of a case that had a dose before its infection.")


class Outcome(Part):
    """An event that follows another with some probability, after a delay."""

    after: str = Field("infected", description="`infected`, `detected` or another outcome.")
    probability: Profile = Field(
        Constant(value=1), description="Read on the day of the event that it follows."
    )
    delay: Duration = Fixed(value=0)
    stay: Duration | None = Field(None, description="How long it lasts, such as a bed's use.")
    capacity: Profile | None = unless_given("How many its stay has room for. It changes no number.")
    protection: Protection | None = unless_given("What a vaccine takes off the probability.")

    @property
    def left_by_a_dose(self) -> float:
        """The factor on the probability, for a case that had a dose before its infection."""
        return 1 - self.protection.vaccinated if self.protection else 1.0

    @model_validator(mode="after")
    def _capacity_has_a_level(self) -> Self:
        if self.capacity is not None and self.stay is None:
            raise problem_at(
                ("capacity",),
                "is for a level, such as beds in use, and this outcome has only new events. Add "
                "its `stay`, such as {type: gamma, mean: 10, sd: 8}, or remove the capacity",
            )
        return self

    @model_validator(mode="after")
    def _is_a_chance(self) -> Self:
        check_chance("probability", self.probability)
        return self


def in_order(outcomes: Mapping[str, Outcome]) -> list[str]:
    """The outcomes' names, each after the one that it follows."""
    ordered: dict[str, None] = {}
    for name in outcomes:
        chain: list[str] = []
        while name not in SOURCES and name not in ordered:
            if name in chain:
                circle = " follows ".join([*chain[chain.index(name) :], name])
                problem = f"{circle}, in a circle. Let one of them follow `infected`"
                raise problem_at((name, "after"), problem)
            chain.append(name)
            if (name := outcomes[name].after) not in (*SOURCES, *outcomes):
                mend = suggestion(name, [n for n in (*SOURCES, *outcomes) if n != chain[-1]])
                raise problem_at((chain[-1], "after"), f"there is no {name!r} to follow. {mend}")
        ordered |= dict.fromkeys(reversed(chain))
    return list(ordered)


def check_usable_name(name: str) -> None:
    """Raise unless variables can be named after this."""
    if not re.fullmatch(r"[^\W\d_]\w{0,39}", name):
        raise problem_at((name,), "this is not a usable name. Use letters, digits and `_`")


def check_distinct(names: Iterable[str], noun: str) -> None:
    """Names become folders, which some file systems do not tell apart by case."""
    spellings: dict[str, str] = {}
    for name in names:
        if (other := spellings.setdefault(name.casefold(), name)) != name:
            problem = f"another {noun} is named {name_taken(name, other)}. Rename one of the two"
            raise problem_at((name,), problem)


def _checked(outcomes: dict[str, Outcome]) -> dict[str, Outcome]:
    check_distinct(outcomes, "outcome")
    for name in outcomes:
        check_usable_name(name)
        plain = name.casefold()
        is_taken = re.search(_ENDINGS, plain) or re.match(
            "(daily|weekly|observed|fitted|rt|infections)_", plain
        )
        if is_taken or plain in _TAKEN:
            problem = "a variable of the store has this name"
            if is_taken:
                problem += f", or may have: {is_taken[0]!r} is kept for them"
            elif plain != name:
                problem += f", as {name_taken(name, plain)}"
            raise problem_at((name,), f"{problem}. Rename the outcome")
    in_order(outcomes)
    return outcomes


Outcomes = Annotated[
    dict[str, Outcome],
    Field(min_length=1, max_length=MOST_OUTCOMES),
    AfterValidator(_checked),
    FROZEN,
]
