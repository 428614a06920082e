"""A spec's `outbreak` section, and the `data` that goes with it."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from hawkesflow.model.fields import Part, Positive
from hawkesflow.spec.messages import Keys
from hawkesflow.spec.sections.values import NearDay, Seed, Text
from hawkesflow.spec.sections.with_data import unused_with_data
from hawkesflow.spec.unused_keys import SpecSection, Unused


class CaseFile(Part):
    """The keys of `data` that say how to read a line list."""

    path: str | None = None
    date: Text | None = None
    reported: Text | None = None
    where: dict[str, Text | bool | list[Text] | None] = Field(default_factory=dict)
    dayfirst: bool | None = None
    sheet: Text | None = None
    encoding: Text | None = None
    credit: Text | None = None


class Outbreak(SpecSection):
    """What the line list of `data` says of each case, and what is known besides."""

    id: Text | None = Field(None, description="The column of the cases' ids.")
    infector: Text | None = Field(None, description="The column with the id of each infector.")
    imported: Text | None = Field(
        None, description="A column of yes and no, or COLUMN=VALUE: who was infected elsewhere."
    )
    end: NearDay | None = Field(None, description="The last day on which a case would be seen.")
    change: NearDay | None = Field(None, description="The first day of onset with another R.")
    mean: Annotated[Positive, Field(ge=0.5, le=365)] | None = Field(
        None, description="The serial interval's, in days. By default it is estimated."
    )
    sd: Annotated[Positive, Field(ge=0.1, le=365)] | None = None
    seed: Seed = 0

    @model_validator(mode="after")
    def _is_an_interval(self) -> Self:
        if self.mean and self.sd and self.sd > 10 * self.mean:
            raise ValueError("sd is over ten times the mean. Give both in days")
        return self

    def unused(self, tree: Mapping[str, Any], at: Keys) -> Iterator[Unused]:
        yield from unused_with_data(tree, "outbreak", ("date",))
        advice = "the line list gives the model. Change it in a spec that starts `from:` the store."
        yield from (Unused((key,), advice, at) for key in ("model", "tolerance", "from"))
        for key in ("start", "end", "days"):
            yield Unused(("time", key), "the days are set by the list and outbreak.end.", at)
