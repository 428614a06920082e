"""A spec's `optimize` section."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hawkesflow.model.fields import Day, Positive, problem_at, unless_given
from hawkesflow.spec.measures import parse_constraint, parse_measure
from hawkesflow.spec.messages import Keys
from hawkesflow.spec.sections.sweep import SampledParameter
from hawkesflow.spec.sections.values import Seed, Whole, as_list
from hawkesflow.spec.unused_keys import SpecSection, Unused

_TRIALS_A_PARAMETER = 300


class Lever(SampledParameter):
    """A number in the model that a policy may choose."""

    step: Positive | None = Field(None, description="Try only low, low + step, and so on.")

    @model_validator(mode="after")
    def _has_two_values(self) -> Self:
        if self.step is not None and self.step > self.high - self.low:
            raise problem_at(("step",), "is more than high − low, so only low is left. Lower it")
        return self

    @property
    def is_day(self) -> bool:
        return bool(re.search(r"\.(start|end|day|peak|points\.\d+\.0)$", self.set))

    @property
    def is_timing(self) -> bool:
        """Whether a higher value means that something happens later."""
        return self.is_day or self.set.endswith(".shift")


def _constraint(text: str) -> str:
    return str(parse_constraint(text))


_ONE_OR_MORE = BeforeValidator(as_list)


class Optimize(SpecSection):
    """What a policy may choose, what it aims at, and the limits that it must keep."""

    parameters: dict[str, Lever] = Field(min_length=1, max_length=20)
    minimize: Annotated[tuple[str, ...], _ONE_OR_MORE] = Field(
        (), description="A measure such as last(deaths), or a parameter. Two give a trade-off."
    )
    maximize: Annotated[tuple[str, ...], _ONE_OR_MORE] = Field(
        (), description="The same for an aim that is better when it is higher."
    )
    subject_to: Annotated[tuple[Annotated[str, AfterValidator(_constraint)], ...], _ONE_OR_MORE] = (
        Field((), description="Limits such as 'q95(max(admissions_current)) <= 5000'.")
    )
    first_day: Day | None = unless_given(
        "The day or date from which measures are taken. By default the branch, or else the start."
    )
    trials: Annotated[Whole, Field(ge=20, le=100_000)] | None = Field(
        None, description="The most scenarios to try. By default, 300 for each parameter."
    )
    seed: Seed = Field(0, description="It fixes the search's own random choices.")

    @model_validator(mode="after")
    def _has_aims(self) -> Self:
        for key in ("minimize", "maximize"):
            for number, aim in enumerate(getattr(self, key)):
                try:
                    if aim.strip() not in self.parameters:
                        parse_measure(aim)
                except ValueError as error:
                    raise problem_at((key, number), str(error)) from None
        return self

    @property
    def most_trials(self) -> int:
        return self.trials or _TRIALS_A_PARAMETER * len(self.parameters)

    def unused(self, tree: Mapping[str, Any], at: Keys) -> Iterator[Unused]:
        advice = "a search reads no counts. Fit first, and start `from:` that fit's store."
        yield Unused(("data",), advice, at)
