"""A spec's `invert` section."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from hawkesflow.model.durations import Duration
from hawkesflow.model.fields import Positive
from hawkesflow.spec.messages import Keys
from hawkesflow.spec.sections.values import Whole
from hawkesflow.spec.sections.with_data import unused_with_data
from hawkesflow.spec.unused_keys import SpecSection, Unused, value_at


class Invert(SpecSection):
    """How deaths become infections."""

    mortality: Annotated[Positive, Field(le=1)] | None = Field(
        None, description="The share of all infections that end in death."
    )
    onset_to_death: Duration | None = None
    infection_to_onset: Duration | None = Field(
        None, description="By default, the length of the kernel's `detected_at_end` classes."
    )
    method: Literal["deconvolve", "spread"] = "deconvolve"
    warm_up: Annotated[Whole, Field(ge=1)] | None = Field(
        None, description="The first days, for which no μ is found."
    )
    smooth: Annotated[Whole, Field(ge=1, le=61)] = Field(
        1, description="Average the detections over this many days first."
    )

    def unused(self, tree: Mapping[str, Any], at: Keys) -> Iterator[Unused]:
        infected = ("data", "infected")
        has_infections = value_at(tree, infected) is not None
        columns = ("detected", "infected" if has_infections else "deaths")
        yield from unused_with_data(tree, "invert", columns)
        for part in ("immigrants", "modulation", "detection"):
            advice = "an inversion finds it from the data, and takes only the kernel. Remove it."
            yield Unused(("model", part), advice, at)
        for part in ("population", "groups", "contacts", "outcomes", "rules"):
            advice = "an inversion takes only the kernel. Remove it" + (
                ", and add it in a spec that has `from:` and `branch:`."
                if part in ("population", "outcomes", "rules")
                else ". For each group by itself, give data.by."
            )
            yield Unused(("model", part), advice, at)
        if has_infections:
            advice = "data.infected gives the infections, in place of deaths. Remove one of them."
            yield Unused(("data", "deaths"), advice, infected, stock=True)
            for key in ("mortality", "onset_to_death", "infection_to_onset", "method"):
                yield Unused((*at, key), advice, infected, stock=True)
