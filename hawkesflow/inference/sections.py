"""The keys of a spec's `data`, `fit` and `invert` sections, with their types and defaults."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hawkesflow.inference.rt import Rt
from hawkesflow.model.durations import Duration
from hawkesflow.model.fields import Day, Part, Positive
from hawkesflow.sweep.sections import FileOptions, NearDay, Seed, Text, Whole, as_list


def _bare_name_is_column(value: Any) -> Any:
    return {"column": value} if isinstance(value, str | list) else value


class CountOptions(FileOptions):
    """What a file's counts mean. Under `data` these hold for every column; one may give its own."""

    cumulative: bool = Field(False, description="The column is a running total.")
    from_: NearDay | None = Field(None, alias="from", description="The first day to use.")
    to: NearDay | None = Field(None, description="The last day to use.")
    spread_back: bool = Field(False, description="Move backlogs and negative counts earlier.")
    week_start: bool | None = Field(None, description="A date names the first day of its week.")


class CountColumn(CountOptions):
    """A column of counts."""

    column: Text | None = None


class Mobility(FileOptions):
    """A series to show beside μ: the mean of one column or several, from a file of its own."""

    column: Annotated[tuple[Text, ...], Field(min_length=1), BeforeValidator(as_list)]


_BARE = BeforeValidator(_bare_name_is_column)


class Data(CountOptions):
    """The observations."""

    credit: Text | None = Field(None, description="Who published the data, and under what licence.")
    detected: Annotated[CountColumn, _BARE]
    deaths: Annotated[CountColumn | None, _BARE] = None
    infected: Annotated[CountColumn | None, _BARE] = Field(
        None, description="An estimate of all infections, which `invert` uses in place of deaths."
    )
    mobility: Annotated[Mobility | None, _BARE] = None


class Anchor(Part):
    """An outside estimate of the cumulative infections on a day, such as a serological survey."""

    day: NearDay
    infected: Positive
    sd: Positive | None = Field(None, description="Without it, the anchor is held tightly.")


class Parameter(Part):
    """A number in the model to estimate."""

    set: str = Field(description="A dotted path into the model.")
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


class Fit(Part):
    """What to estimate, and how."""

    objective: Literal["least_squares", "negative_binomial"] = "least_squares"
    parameters: dict[str, Parameter] = Field(min_length=1, max_length=50)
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


class Invert(Part):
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
