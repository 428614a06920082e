"""A spec's `fit` section."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hawkesflow.model.counts import of_outcome
from hawkesflow.model.fields import Day, Part, Positive
from hawkesflow.model.process import Model
from hawkesflow.spec.document import Document
from hawkesflow.spec.messages import Keys
from hawkesflow.spec.paths import split
from hawkesflow.spec.sections.data import Data
from hawkesflow.spec.sections.rt import Rt
from hawkesflow.spec.sections.values import NearDay, Seed, Whole, as_list
from hawkesflow.spec.sections.with_data import unused_with_data
from hawkesflow.spec.unused_keys import SpecSection, Unused, value_at

_MOST_PARAMETERS = 50


class Anchor(Part):
    """An outside estimate of the cumulative infections on a day, such as a serological survey."""

    day: NearDay
    infected: Positive
    sd: Positive | None = Field(None, description="Without it, the anchor is held tightly.")


class FittedParameter(Part):
    """A number in the model to estimate."""

    set: str = Field(description="A dotted path into the model. `groups.*` is each group in turn.")
    low: Day
    high: Day

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        if self.high <= self.low:
            raise ValueError(
                f"high ({self.high:g}) must be above low ({self.low:g}). "
                "To fix the value, write it in the model instead"
            )
        return self


class Fit(SpecSection):
    """What to estimate, and how."""

    objective: Literal["least_squares", "negative_binomial"] = "least_squares"
    parameters: dict[str, FittedParameter] = Field(min_length=1, max_length=_MOST_PARAMETERS)
    anchors: Annotated[tuple[Anchor, ...], BeforeValidator(as_list)] = ()
    weekday_effects: bool = Field(False, description="Estimate a factor for each weekday.")
    starts: Annotated[Whole, Field(ge=1, le=1000)] = 5
    draws: Annotated[Whole, Field(ge=0, le=100_000)] = Field(
        200, description="Simulated epidemics to refit, with the negative binomial."
    )
    seed: Seed = 0
    rt: Rt | None = Field(None, description="Also estimate R from the cases alone, to compare.")

    @model_validator(mode="after")
    def _suits_the_objective(self) -> Self:
        if self.weekday_effects and self.objective == "least_squares":
            raise ValueError("weekday_effects needs objective: negative_binomial")
        if 0 < self.draws < 20:
            raise ValueError("an interval needs 20 draws or more. Give 0 for none")
        return self

    @property
    def draws_made(self) -> int:
        return self.draws if self.objective == "negative_binomial" else 0

    def unused(self, tree: Mapping[str, Any], at: Keys) -> Iterator[Unused]:
        outcomes = value_at(tree, ("model", "outcomes")) or ()
        names = ("detected", *(c.name for name in outcomes for c in of_outcome(str(name), True)))
        read = tuple(name for name in names if value_at(tree, ("data", name)) is not None)
        yield from unused_with_data(tree, "fit", read or ("detected",))
        for key in (key for key in ("deaths", "infected", "mobility") if key not in outcomes):
            advice = (
                "a fit reads data.detected and the model's outcomes. Remove it, "
                f"{'add it to model.outcomes, ' * (key == 'deaths')}or use `hawkesflow invert`."
            )
            yield Unused(("data", key), advice, at, stock=True)
        if self.objective == "least_squares":
            advice = "least squares gives no draws. Remove it, or set objective: negative_binomial."
            is_default = self.draws == Fit.model_fields["draws"].default
            yield Unused((*at, "draws"), advice, (*at, "objective"), is_default)
        for key, advice in (self.rt.unused() if self.rt else {}).items():
            yield Unused((*at, "rt", key), advice, (*at, "rt", "method"))

    def for_groups(self, document: Document, model: Model) -> Self:
        """The same, with a parameter for each group in place of one whose path has `groups.*`."""
        found: list[tuple[str, FittedParameter]] = []
        for name, parameter in self.parameters.items():
            if (steps := split(parameter.set))[:2] != ("groups", "*") or not model.groups:
                found.append((name, parameter))
                continue
            for group in model.groups:
                path = ".".join(("groups", group.replace(".", ""), *steps[2:]))
                own = "_".join([name, *re.findall(r"\w+", group)])
                found.append((own, parameter.model_copy(update={"set": path})))
        keys = ("fit", "parameters")
        if len(found) > _MOST_PARAMETERS:
            problem = f"are {len(found):,} with one for each group, and the limit is"
            raise document.error(keys, f"{problem} {_MOST_PARAMETERS}. Let groups share some.")
        for name, _ in (each for at, each in enumerate(found) if each[0] in dict(found[:at])):
            raise document.error(keys, f"would have two named {name}. Rename one, or a group.")
        return self.model_copy(update={"parameters": dict(found)})

    def resolved(self) -> dict[str, Any]:
        """The settings with their defaults, which give the same fit when they are read again."""
        return self.model_dump(mode="json") | {"rt": self.rt and self.rt.resolved()}


def fitted_names(document: Document, data: Data, model: Model) -> list[str]:
    """The series of `data` that the model counts."""
    if names := [name for name in data.series if name != "infected" and name in model.counts]:
        return names
    raise document.error(
        ("data",),
        "has nothing to fit. Name the column of `detected` cases or that of an outcome, such as "
        "deaths, which model.outcomes must then describe.",
    )
