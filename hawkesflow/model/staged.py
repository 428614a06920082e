"""Staged kernels: classes of people who pass through stages, each at a constant rate."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hawkesflow.model.durations import Duration
from hawkesflow.model.fields import NonNegative, Part, Probability


class Stage(Part):
    """A spell of random length in which a case infects at `rate` a day, before modulation."""

    name: str | None = None
    duration: Duration
    rate: NonNegative


class CaseClass(Part):
    """A kind of case. With `detected_at_end`, whoever finishes the last stage is detected."""

    probability: Probability
    detected_at_end: bool = False
    stages: tuple[Stage, ...] = Field(min_length=1, max_length=50)

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [stage.name for stage in self.stages if stage.name is not None]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two stages are named {name!r}. Rename one")
        return self

    @model_validator(mode="after")
    def _takes_time(self) -> Self:
        if not any(stage.duration.support()[1] > 0 for stage in self.stages):
            raise ValueError("every stage lasts 0 days. Give one of them a duration")
        return self

    def fixed_length(self) -> float | None:
        """The total of the stages' lengths if none of them is random."""
        if all(stage.duration.is_fixed() for stage in self.stages):
            return sum(stage.duration.expectation() for stage in self.stages)
        return None


class Staged(Part):
    """Each case falls into one of `classes` at random, and its stages' lengths are independent."""

    type: Literal["staged"] = "staged"
    classes: dict[str, CaseClass] = Field(min_length=1, max_length=100)

    @model_validator(mode="after")
    def _probabilities_sum_to_one(self) -> Self:
        total = sum(each.probability for each in self.classes.values())
        if abs(total - 1) > 1e-9:
            raise ValueError(f"the classes' probabilities sum to {total:.10g}. Make them sum to 1")
        return self

    def __hash__(self) -> int:
        return hash(frozenset(self.classes.items()))

    def present(self) -> dict[str, CaseClass]:
        """The classes that occur, by name, so that the order of a mapping changes no result."""
        return {name: each for name, each in sorted(self.classes.items()) if each.probability > 0}

    def expand(self) -> "Staged":
        """The kernel as the engines see it."""
        return self
