"""The axes of a spec's `sweep` section."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hawkesflow.model.fields import Day, Part, Positive
from hawkesflow.spec.sections.values import MAX_POINTS, Seed, Text, Whole


class Range(Part):
    """Evenly spaced values, both ends included."""

    start: Day
    stop: Day
    num: Annotated[Whole, Field(ge=1, le=MAX_POINTS)] | None = None
    step: Positive | None = None
    log: bool = False

    @model_validator(mode="after")
    def _is_spaced(self) -> Self:
        if (self.num is None) == (self.step is None):
            raise ValueError("give either `num`, the number of values, or `step`")
        if self.log and (self.step is not None or min(self.start, self.stop) <= 0):
            raise ValueError("a log range needs `num`, and a start and a stop above 0")
        if self.step is not None and abs(self.stop - self.start) / self.step > MAX_POINTS:
            raise ValueError(f"this is over {MAX_POINTS:,} values. Take a longer step")
        return self


class SampledParameter(Part):
    """A number in the model that a sampled design varies."""

    set: str = Field(description="A dotted path into the model.")
    low: Day
    high: Day
    log: bool = Field(False, description="Sample evenly in the logarithm.")

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        if self.high <= self.low:
            raise ValueError(f"high ({self.high:g}) must be above low ({self.low:g})")
        if self.log and self.low <= 0:
            raise ValueError("with log: true, low must be above 0")
        return self


class AxisSpec(Part):
    """One dimension: `set` with `values` or a `range`; `cases`; a `design`; or a fit's `draws`."""

    set: str | None = Field(None, description="A dotted path into the model.")
    values: Any = Field(None, description="A list, or a mapping from labels to values.")
    range: Range | None = None
    cases: Annotated[dict[str, dict[str, Any] | None], Field(min_length=1)] | None = Field(
        None, description="For each label, paths and the values that they take together."
    )
    design: Literal["saltelli", "sobol", "lhs", "morris"] | None = None
    n: Annotated[Whole, Field(ge=1)] | None = Field(None, description="The design's base size.")
    seed: Seed = 0
    levels: Annotated[Whole, Field(ge=2, le=1000, multiple_of=2)] = 4
    parameters: dict[str, SampledParameter] = Field(default_factory=dict, max_length=100)
    draws: Annotated[Whole, Field(ge=1)] | Literal["all"] | None = Field(
        None, description="How many draws to take from the fit named by `from`."
    )
    long_name: Text | None = Field(None, description="The axis's title in plots.")
    units: Text | None = None
