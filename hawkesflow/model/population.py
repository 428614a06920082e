"""The people whom an epidemic spreads among: how many, who is immune, and for how long."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from hawkesflow.model.durations import Duration
from hawkesflow.model.fields import Part, Positive, Probability, problem_at, unless_given
from hawkesflow.model.profiles import Constant, Profile
from hawkesflow.text import suggestion

MOST_PEOPLE = 1e15


def _as_names(value: Any) -> Any:
    """YAML reads a group named 80 as a number."""
    if isinstance(value, list | tuple):
        return [_as_names(each) for each in value]
    return str(value) if type(value) is int else value


Priority = Annotated[tuple[str | tuple[str, ...], ...], BeforeValidator(_as_names)]


class Vaccination(Part):
    """Doses go at random to the unvaccinated, whatever their past.

    A dose makes nobody immune who is not susceptible when it comes.
    """

    doses: Profile = Field(default=Constant(value=0), description="People vaccinated a day.")
    coverage: Probability = Field(
        default=1.0, description="The share of people at which doses stop."
    )
    efficacy: Probability = Field(
        default=1.0, description="The chance that a dose protects, fully."
    )
    priority: Priority | None = unless_given(
        "The groups that get the model's doses in turn. Those of an inner list share a turn."
    )

    def turns(self, groups: Sequence[str]) -> list[int]:
        """Each group's turn. A region or an age stands for all groups crossed from it."""
        order, place = self.priority or (), ("population", "vaccination", "priority")
        found: dict[str, int] = {}
        for turn, names in enumerate(order):
            for name in [names] if isinstance(names, str) else names:
                crossed = (x for x in groups if x.startswith(f"{name} ") or x.endswith(f" {name}"))
                if not (meant := [name] if name in groups else list(crossed)):
                    mend = suggestion(name, groups) if groups else "Add `groups`, or remove it"
                    raise problem_at((*place, turn), f"there is no group {name!r}. {mend}")
                if all(each in found for each in meant):
                    raise problem_at((*place, turn), f"{name!r} has had its turn. Remove it here")
                found = dict.fromkeys(meant, turn) | found
        return [found.get(name, len(order)) for name in groups]


class Population(Part):
    """Each infection is aimed at one of `size` people, and takes if that one is susceptible."""

    size: Annotated[Positive, Field(ge=1, le=MOST_PEOPLE)] | None = Field(
        default=None, description="The number of people. With groups, each has its own."
    )
    immune: Probability = Field(
        default=0.0, description="The share that is not susceptible at the start."
    )
    susceptibility: Profile = Field(
        default=Constant(value=1), description="Scales what they catch."
    )
    vaccination: Vaccination | None = None
    waning: Duration | None = Field(default=None, description="The time until susceptible again.")
    depletion: bool = Field(
        default=True, description="If false, the susceptible share never changes."
    )

    @model_validator(mode="after")
    def _can_change(self) -> Self:
        if not self.depletion and (self.vaccination or self.waning):
            raise ValueError(
                "depletion: false keeps the susceptible share as at the start, so "
                f"{'vaccination' if self.vaccination else 'waning'} would do nothing. "
                "Remove one, and give those who are protected already as `immune`"
            )
        if self.waning is not None and self.waning.expectation() < 1:
            raise ValueError("waning must take a day or more on average. Give it in days")
        return self

    @property
    def susceptible(self) -> float:
        """How many people are susceptible at the start."""
        assert self.size is not None
        return self.size - self.size * self.immune


def bare_number_is_size(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return {"size": value} if is_number else value


People = Annotated[Population, BeforeValidator(bare_number_is_size)]
