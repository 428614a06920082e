"""A spec's `simulate` section."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hawkesflow.model.counts import CASES
from hawkesflow.model.fields import Number, unless_given
from hawkesflow.spec.messages import Keys
from hawkesflow.spec.sections.values import LIST, Seed, Whole
from hawkesflow.spec.unused_keys import SpecSection, Unused
from hawkesflow.store.variables.registry import STATISTICS

MAX_REPLICATES = 10_000_000


def _all_statistics(value: Any) -> Any:
    return {True: list(STATISTICS), False: []}[value] if isinstance(value, bool) else value


def _with_mean(statistics: tuple[str, ...]) -> tuple[str, ...]:
    """A question about `infected` finds a summary by its mean."""
    return statistics if not statistics or "mean" in statistics else ("mean", *statistics)


class Simulate(SpecSection):
    """Random runs of each point."""

    replicates: Annotated[Whole, Field(ge=1, le=MAX_REPLICATES)] = Field(
        100, description="Runs of each point."
    )
    seed: Seed = Field(0, description="With a replicate's number, it fixes the random numbers.")
    engine: Literal["auto", "exact", "cohort"] = "auto"
    keep: Annotated[
        tuple[Literal["infected", "detected", "active", "last_infection"] | str, ...],
        Field(min_length=1),
        *LIST,
    ] = Field(
        tuple(CASES),
        description="The counts to store or to summarise. By default these three, and with them "
        "`susceptible` and the outcomes if the model has them.",
    )
    summary: Annotated[
        tuple[Literal["mean", "sd", "quantiles"], ...],
        *LIST,
        BeforeValidator(_all_statistics),
        AfterValidator(_with_mean),
    ] = Field((), description="Statistics to store in place of the replicates.")
    independent: bool = Field(False, description="Give each point random numbers of its own.")
    step: Annotated[Number, Field(ge=0.001)] | None = Field(
        None, description="The cohort engine's step, in days."
    )
    max_infections: Annotated[Number, Field(ge=1, le=1e15)] | None = Field(
        None, description="Days on which more infections are expected are NaN."
    )

    by_group: bool | None = unless_given("If false, only the totals of the groups' runs are kept.")

    @model_validator(mode="after")
    def _can_be_summarised(self) -> Self:
        if "sd" in self.summary and self.replicates < 2:
            raise ValueError("an sd needs 2 replicates or more")
        if self.summary and not self.counts:
            raise ValueError("a summary is of infected, detected or active. Add one to `keep`")
        return self

    def unused(self, tree: Mapping[str, Any], at: Keys) -> Iterator[Unused]:
        if self.engine == "exact":
            advice = "the exact engine takes no steps. Remove it, or choose the engine cohort."
            yield Unused((*at, "step"), advice, (*at, "engine"))
        if self.summary and "last_infection" in self.keep:
            advice = "a summary has no last_infection. Remove it, or `summary` to keep the runs."
            entry = (*at, "keep", self.keep.index("last_infection"))
            yield Unused(entry, advice, (*at, "summary"))

    @property
    def counts(self) -> tuple[str, ...]:
        others = sorted(set(self.keep) - {*CASES, "last_infection"})
        return (*(name for name in CASES if name in self.keep), *others)
